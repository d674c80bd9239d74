//! From a bad execution to the sites at which a fence would forbid it.

use super::hitting::Clause;
use super::sites::Sites;
use crate::model::{Barrier, Edge, EdgeLabel, EventId, Execution, Model, Objects, Pair, is_acyclic};
use crate::program::{CoreId, Fence, Kind, Line, Program, SourceFrame};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};

/// An access, as a report names it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Party {
    pub kind: Kind,
    pub location: String,
    pub line: Line,
    /// The location's name in C, and where in the C the access is.
    #[serde(skip)]
    pub c_location: Option<String>,
    #[serde(skip)]
    pub frames: Vec<SourceFrame>,
}

/// Two accesses of one core that a bad execution needs out of order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Overtaking {
    pub core: CoreId,
    pub first: Party,
    pub second: Party,
    /// False if the two ran in order under `tree`, but the store that `first` read had not reached memory.
    #[serde(skip)]
    pub is_overtaken: bool,
}

impl Overtaking {
    fn new(program: &Program, execution: &Execution, edge: Edge) -> Self {
        let objects = Objects::of(program, execution);
        let [first, second] =
            [edge.from, edge.to].map(|id| (id, execution.event(id))).map(|(id, event)| Party {
                kind: event.access.kind(),
                location: program.address_name(event.access.address()),
                line: program.line(event.pc),
                c_location: objects
                    .names(program, execution, id)
                    .location(event.access.address(), event.access.width()),
                frames: program.source_map.frames(event.pc).to_vec(),
            });
        Self {
            core: execution.event(edge.from).core,
            first,
            second,
            is_overtaken: execution.is_reordered(edge.from, edge.to),
        }
    }

    /// The pair that matters most. Given a `fence`, as its site and mask, it is a pair that the fence orders.
    pub fn find(sites: &Sites, execution: &Execution, fence: Option<(usize, Fence)>) -> Option<Self> {
        let (site, mask) = fence.unzip();
        let spans = |edge: &Edge| {
            let between = execution.barriers.iter().filter(|barrier| separates(execution, barrier, edge));
            site.is_none() || between.map(|barrier| sites.at(barrier.pc)).any(|found| found == site)
        };
        let (kept, mut reordered) = split_program_order(execution)?;
        reordered.retain(spans);
        // If the mask names no pair, it orders one by way of a private access, which is not an event.
        let is_named = |edge: &Edge| mask.is_none_or(|mask| names(mask, execution, edge));
        if reordered.iter().any(is_named) {
            reordered.retain(is_named);
        }
        reordered.sort_by_key(|edge| edge.to.0 - edge.from.0);
        let base = [kept, global_communication(execution)].concat();
        let closes_a_cycle =
            |edge: &&Edge| !is_acyclic(execution.events.len(), &[&base[..], &[**edge]].concat());
        let edge = reordered.iter().take(64).find(closes_a_cycle).or(reordered.first()).copied();
        // Under `tree` a fence may wait for a neighbour's store, with no pair out of order at all.
        let edge = edge.or_else(|| {
            execution.shortest_cycle()?.into_iter().find(|edge| edge.relation == EdgeLabel::Po && spans(edge))
        })?;
        Some(Self::new(&sites.program, execution, edge))
    }
}

/// Whether a `membar` with `mask` between the two accesses keeps them in order.
fn names(mask: Fence, execution: &Execution, pair: &Edge) -> bool {
    let [first, second] = [pair.from, pair.to].map(|id| execution.event(id).access);
    match execution.topology {
        Some(_) => Model::tree_waits_at(mask),
        None => Pair::of(&first, &second, mask).is_fenced(),
    }
}

fn separates(execution: &Execution, barrier: &Barrier, pair: &Edge) -> bool {
    barrier.core == execution.event(pair.from).core && pair.from < barrier.before && barrier.before <= pair.to
}

/// A longer execution has too many pairs to test, so it gets a larger clause that is quicker to find.
const PAIRWISE_EVENTS: usize = 400;

/// Every pair in program order: those performed in that order, and those that were not.
fn split_program_order(execution: &Execution) -> Option<(Vec<Edge>, Vec<Edge>)> {
    let earlier =
        |to: EventId| (0..to.0).map(move |from| Edge { from: EventId(from), relation: EdgeLabel::Po, to });
    let pairs =
        execution.ids().flat_map(earlier).filter(|edge| execution.in_program_order(edge.from, edge.to));
    (execution.events.len() <= PAIRWISE_EVENTS)
        .then(|| pairs.partition(|edge| !execution.is_reordered(edge.from, edge.to)))
}

/// All but the `rf` edges within a core, which forwarding lets run against memory order.
fn global_communication(execution: &Execution) -> Vec<Edge> {
    let mut edges = execution.communication();
    edges.retain(|edge| edge.relation != EdgeLabel::Rf || !execution.in_program_order(edge.from, edge.to));
    edges
}

/// Sites of which one must have a fence, if `execution` is to be forbidden.
///
/// Fences are added to it one by one for as long as its accesses can still be put in some memory
/// order with the same `rf` and `co`. The sites that are left are the clause: with fences at all the
/// others, the execution is still legal.
pub fn clause(sites: &Sites, execution: &Execution) -> Clause {
    let Some((kept, reordered)) = split_program_order(execution) else {
        return overtaken_sites(sites, execution).into_iter().collect();
    };
    let mut restored = BTreeMap::<usize, BTreeSet<Edge>>::new();
    for barrier in &execution.barriers {
        let Some(site) = sites.at(barrier.pc) else { continue };
        restored
            .entry(site)
            .or_default()
            .extend(reordered.iter().filter(|edge| separates(execution, barrier, edge)));
    }
    let mut edges = [kept, global_communication(execution)].concat();
    let mut forbids = |pairs: &BTreeSet<Edge>| {
        let before = edges.len();
        edges.extend(pairs);
        let forbids = !pairs.is_empty() && !is_acyclic(execution.events.len(), &edges);
        edges.truncate(if forbids { before } else { edges.len() });
        forbids
    };
    restored.into_iter().filter(|(_, pairs)| forbids(pairs)).map(|(site, _)| site).collect()
}

/// Every site that lies between two accesses which were performed out of order.
fn overtaken_sites(sites: &Sites, execution: &Execution) -> BTreeSet<usize> {
    let mut overtaken = BTreeSet::new();
    for core in sites.program.core_ids() {
        let own: Vec<_> = execution.ids().filter(|&id| execution.event(id).core == core).collect();
        let mut latest_before: Vec<_> = own.iter().map(|&id| execution.event(id).performed).collect();
        let mut earliest_after = latest_before.clone();
        (1..own.len()).for_each(|at| latest_before[at] = latest_before[at].max(latest_before[at - 1]));
        (1..own.len())
            .rev()
            .for_each(|at| earliest_after[at - 1] = earliest_after[at - 1].min(earliest_after[at]));
        for barrier in execution.barriers.iter().filter(|barrier| barrier.core == core) {
            let at = own.partition_point(|&id| id < barrier.before);
            if at > 0 && at < own.len() && earliest_after[at] < latest_before[at - 1] {
                overtaken.extend(sites.at(barrier.pc));
            }
        }
    }
    overtaken
}
