//! Enumerates `rf` and `co` for one set of events, by backtracking. It knows no model: the only graphs
//! that it leaves out are those in which a load's source has another value, and those that a
//! [`Consistency`] rules out.

use super::Quota;
use crate::cpu::Start;
use crate::model::{ExecutionGraph, SharedLocation, Write};
use crate::program::{Action, FREED};

/// A memory model, as the judge of the graphs on one set of events.
pub trait Consistency {
    /// Whether no way of deciding the rest of `rf` and `co` can be allowed, after a decision at the
    /// location `changed`. This may use only monotone checks, and `false` is always a safe answer.
    fn rules_out(&self, partial: &ExecutionGraph, changed: usize) -> bool;

    /// The verdict on a complete graph, of which no part was ruled out on the way.
    fn allows(&self, complete: &ExecutionGraph) -> bool;

    /// Charges for the work since the last call, if that can be much more than the size of a graph suggests.
    fn charge(&self, _: &mut Quota) {}
}

/// One choice of the search, which is made by picking one of a location's writes.
#[derive(Clone, Copy)]
pub enum Decision {
    /// What the read with this index reads from.
    Source(usize),
    /// Which write has this rank in `co`. All lower ranks are taken.
    Rank(usize),
    /// Which write is last in `co`.
    Last,
}

/// The decisions that complete a graph, each with the index of its location.
pub fn rf_and_co(graph: &ExecutionGraph) -> Vec<(usize, Decision)> {
    let mut decisions = Vec::new();
    for (at, SharedLocation { reads, writes, .. }) in graph.locations.iter().enumerate() {
        decisions.extend((0..reads.len()).map(|read| (at, Decision::Source(read))));
        decisions.extend((1..writes.len() - 1).map(|rank| (at, Decision::Rank(rank))));
    }
    decisions
}

/// Calls `visit` for each way of making `decisions`, until it returns true. Leaves `graph` as it was.
pub fn search<'a>(
    start: &Start,
    graph: &mut ExecutionGraph<'a>,
    decisions: &[(usize, Decision)],
    model: &impl Consistency,
    quota: &mut Quota,
    mut visit: impl FnMut(&mut ExecutionGraph<'a>, &mut Quota) -> bool,
) {
    // For each decision that stands: the write that was picked, and its rank before that.
    let mut made: Vec<(usize, usize)> = Vec::with_capacity(decisions.len());
    let (mut untried, mut is_done) = (0, false);
    loop {
        model.charge(quota);
        match decisions.get(made.len()) {
            _ if is_done || quota.is_spent => {}
            None => is_done = visit(graph, quota),
            Some(&(at, decision)) => {
                if let Some(write) = decision.next_option(start, graph, &graph.locations[at], untried) {
                    let location = &mut graph.locations[at];
                    made.push((write, location.writes[write].rank));
                    match decision {
                        Decision::Source(read) => location.reads[read].source = Some(write),
                        Decision::Rank(rank) => location.writes[write].rank = rank,
                        Decision::Last => location.writes[write].rank = Write::LAST,
                    }
                    if quota.take_graph(graph.size()) && !model.rules_out(graph, at) {
                        untried = 0;
                        continue;
                    }
                }
            }
        }
        let Some((write, rank)) = made.pop() else { return model.charge(quota) };
        let (at, decision) = decisions[made.len()];
        graph.locations[at].writes[write].rank = rank;
        if let Decision::Source(read) = decision {
            graph.locations[at].reads[read].source = None;
        }
        untried = write + 1;
    }
}

impl Decision {
    /// The first write that can be picked, from the index `from` on.
    fn next_option(
        self,
        start: &Start,
        x: &ExecutionGraph,
        at: &SharedLocation,
        from: usize,
    ) -> Option<usize> {
        let (ranks, mut options) = (at.writes.iter().map(|write| write.rank), from..at.writes.len());
        let rank = match self {
            Self::Source(read) => {
                let read = at.reads[read].event;
                let agrees =
                    |write| (value(start, x, at, write) ^ x.execution.event(read).found) & at.bytes.0 == 0;
                return options.find(|&write| at.writes[write].event != read && agrees(write));
            }
            Self::Rank(rank) => ranks.filter(|&other| other >= rank).min(),
            Self::Last => ranks.max(),
        };
        options.find(|&write| Some(at.writes[write].rank) == rank)
    }
}

/// A word that holds, in the bytes of `location`, what its write with this index wrote.
pub fn value(start: &Start, x: &ExecutionGraph, location: &SharedLocation, write: usize) -> u64 {
    match write {
        0 => start.word(location.word),
        _ => x.execution.event(location.writes[write].event).stored_bytes(),
    }
}

/// Puts in `co` that a store which found its block freed follows the `free`, and any other precedes it.
/// Returns false if the stores disagree on whether there is a `free`.
pub fn order_frees(start: &Start, graph: &mut ExecutionGraph) -> bool {
    let is_live_block =
        |it: &&mut SharedLocation| it.word.address().is_heap() && start.word(it.word) != FREED;
    graph.locations.iter_mut().filter(is_live_block).all(|location| {
        let (mut frees, mut is_used_late) = (0, false);
        for write in &mut location.writes[1..] {
            let event = graph.execution.event(write.event);
            if event.found == FREED {
                (write.rank, is_used_late) = (Write::UNPLACED + 2, true);
            } else if event.access.action == Action::Store(FREED) {
                (write.rank, frees) = (Write::UNPLACED + 1, frees + 1);
            }
        }
        frees == 1 || (frees == 0 && !is_used_late)
    })
}
