//! Puts the events of an execution graph in an order of time, so that a trace can show it as steps.
//!
//! This is a topological sort of `rf`, `co` and `fr` that follows program order wherever it can. Where it
//! cannot, it breaks no pair that the model orders, and makes the reordering that the most models allow.

use crate::model::{Edge, EdgeLabel, EventId, Execution, ExecutionGraph, Moment, Pair, Relation};
use crate::program::{Fence, Kind};

/// `None` if no order gives each load its value, which can only be so without coherence or atomicity.
pub fn timed(x: &ExecutionGraph, ordered: &Relation) -> Option<Execution> {
    let communication = x.immediate_communication();
    let is_forwarding =
        |edge: &Edge| edge.relation == EdgeLabel::Rf && x.execution.in_program_order(edge.from, edge.to);
    let mut awaited = vec![Vec::new(); x.execution.events.len()];
    communication
        .iter()
        .filter(|edge| !is_forwarding(edge))
        .for_each(|edge| awaited[edge.to.0].push(edge.from));

    let mut clock = Clock { execution: x.execution.clone(), time: 0 };
    let mut waiting: Vec<_> = x.execution.ids().collect();
    while !waiting.is_empty() {
        let is_done = |id: &EventId| clock.execution.event(*id).performed != Moment::NEVER;
        let ready = (0..waiting.len()).filter(|&at| awaited[waiting[at].0].iter().all(is_done));
        let passed = |at: usize| {
            let next = waiting[at];
            waiting[..at].iter().rev().take_while(move |&&it| x.execution.in_program_order(it, next))
        };
        let in_order = ready.clone().find(|&at| passed(at).next().is_none());
        let oddity = |&at: &usize| passed(at).map(|&it| oddity(x, ordered, it, waiting[at])).max();
        let next = in_order.or_else(|| ready.min_by_key(oddity))?;
        clock.perform(waiting.remove(next));
    }
    let mut execution = clock.execution;
    for barrier in execution.barriers.iter_mut().filter(|it| it.issued == 0) {
        barrier.issued = clock.time + 1;
    }
    (execution.communication() == communication).then_some(execution)
}

/// How unusual it is that `second` overtakes `first`.
fn oddity(x: &ExecutionGraph, ordered: &Relation, first: EventId, second: EventId) -> [bool; 6] {
    let (a, b) = (x.execution.event(first), x.execution.event(second));
    let between = x
        .execution
        .barriers
        .iter()
        .filter(|it| it.core == a.core && first < it.before && it.before <= second);
    let pair = Pair::of(&a.access, &b.access, between.fold(Fence::NONE, |all, it| all | it.fence));
    let depends = x.addr.iter().chain(&x.data).chain(&x.ctrl).any(|&it| it == (first, second));
    let has_atomic = pair.first == Kind::Atomic || pair.second == Kind::Atomic;
    // Coherence orders a store before a load of its address, which forwarding does not break.
    let may_forward = pair.same_address && (pair.first, pair.second) == (Kind::Store, Kind::Load);
    let is_ordered = ordered.contains(first, second) && !may_forward;
    [is_ordered, pair.is_fenced(), depends, pair.first.loads(), pair.second.stores(), has_atomic]
}

/// Gives out times to events and barriers. An `issued` of zero means that none is given yet.
struct Clock {
    execution: Execution,
    time: u64,
}

impl Clock {
    /// The core goes on to `id`, past stores but not past a load that is still to be performed.
    fn perform(&mut self, id: EventId) {
        let Execution { events, barriers, .. } = &mut self.execution;
        let core = events[id.0].core;
        for (at, event) in events.iter_mut().enumerate().filter(|(_, it)| it.core == core && it.issued == 0) {
            let is_waiting = event.performed == Moment::NEVER && at != id.0;
            if is_waiting && (at > id.0 || event.access.kind().loads()) {
                break;
            }
            for barrier in barriers.iter_mut().filter(|it| it.core == core && it.before.0 == at) {
                self.time += 1;
                barrier.issued = self.time;
            }
            self.time += 1;
            event.issued = self.time;
            if at == id.0 {
                event.performed = Moment { order: self.time, time: self.time };
            }
        }
        if events[id.0].performed == Moment::NEVER {
            self.time += 1;
            events[id.0].performed = Moment { order: self.time, time: self.time };
        }
    }
}
