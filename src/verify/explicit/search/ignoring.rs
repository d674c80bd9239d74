//! Checks the [cycle proviso](super::reduction): no cycle may consist of reduced states alone.

use super::frontier::insert;
use super::graph::{Adjacency, GlobalId, StateGraph};
use crate::program::Pc;
use crate::verify::explicit::budget::{push, vec_bytes};
use fixedbitset::FixedBitSet;
use std::collections::BTreeSet;

/// The backward jumps that a pass has made from reduced states, on the assumption that they close no cycle.
#[derive(Default)]
pub struct TrustedLoops {
    reduced: FixedBitSet,
    jumps: Vec<(GlobalId, GlobalId, Pc)>,
}

impl TrustedLoops {
    pub fn add_reduced_state(&mut self, id: GlobalId) {
        insert(&mut self.reduced, id);
    }

    pub fn add_jump(&mut self, from: GlobalId, to: GlobalId, site: Pc) {
        push(&mut self.jumps, (from, to, site));
    }

    pub fn is_empty(&self) -> bool {
        self.jumps.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.reduced.len() / 8 + vec_bytes(&self.jumps)
    }

    /// The sites of the jumps that are on a cycle of reduced states, or between two such cycles.
    pub fn on_cycles(&self, graph: &StateGraph) -> BTreeSet<Pc> {
        let mut left = self.reduced.clone();
        let is_within = |set: &FixedBitSet, from: GlobalId, to: GlobalId| {
            set.contains(from.index()) && set.contains(to.index())
        };
        for is_reversed in [false, true] {
            if !self.jumps.iter().any(|&(from, to, _)| is_within(&left, from, to)) {
                break;
            }
            let edges = || {
                let within = graph.edges().filter(|&(from, to)| is_within(&left, from, to));
                within.map(|(from, to)| if is_reversed { (to, from) } else { (from, to) })
            };
            let successors = Adjacency::new(graph.len(), edges);
            remove_sources(graph, &successors, &mut left);
        }
        let cyclic = self.jumps.iter().filter(|&&(from, to, _)| from == to || is_within(&left, from, to));
        cyclic.map(|&(.., site)| site).collect()
    }
}

/// Removes each state that no cycle leads to, as a topological sort does (Kahn 1962).
fn remove_sources(graph: &StateGraph, successors: &Adjacency, states: &mut FixedBitSet) {
    let mut degrees = vec![0u32; graph.len()];
    graph.ids().flat_map(|id| successors.of(id)).for_each(|to| degrees[to.index()] += 1);
    let mut sources: Vec<_> =
        graph.ids().filter(|id| states.contains(id.index()) && degrees[id.index()] == 0).collect();
    while let Some(source) = sources.pop() {
        states.remove(source.index());
        for &to in successors.of(source) {
            degrees[to.index()] -= 1;
            sources.extend((degrees[to.index()] == 0).then_some(to));
        }
    }
}
