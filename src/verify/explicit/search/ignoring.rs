//! Checks that [reduction](super::reduction) ignores no core: that it puts off none of its moves for ever.
//!
//! It is enough that every state leads to one at which all moves are tried (Valmari 1991). Take an execution
//! from some state, and follow the path from there to such a state. If the set at a state of the path has a move of
//! the execution, that move can be made first, and a shorter execution is left. If not, the path's next move
//! commutes with the whole execution, which is then still possible, and still ends in its fault or hang. The last
//! state has every move, so the first case comes in the end.
//!
//! A speculative move may never commit, and would then hide the fault. So its edge is *optional*, and no part of
//! such a path, if the state has an edge in program order. If the set's moves in program order are all dead ends,
//! every execution that commits has a move of the set, and the first case applies. So a path may go on from such a
//! state by any edge, or stop there if it has none. A state that is yet to be expanded is checked later.
//!
//! With `loop_exits` off, the condition is the stronger cycle proviso (Peled 1993): no cycle may consist of
//! reduced states alone. Either condition fails only on a cycle, and every cycle has a backward jump.

use super::frontier::insert;
use super::graph::{Adjacency, Along, GlobalId, StateGraph};
use crate::program::Pc;
use crate::verify::explicit::budget::{push, vec_bytes};
use fixedbitset::FixedBitSet;
use std::collections::BTreeSet;

/// The backward jumps that a pass has made from reduced states, on the assumption that they ignore no core.
#[derive(Default)]
pub struct TrustedLoops {
    /// The states that have an edge, and leave out some move.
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

    /// The sites of the jumps that are on a cycle which breaks the condition, or between two such cycles.
    pub fn ignoring(&self, graph: &StateGraph, trusts_exits: bool) -> BTreeSet<Pc> {
        let mut left = self.reduced.clone();
        if trusts_exits && !self.is_empty() {
            let goals = graph.ids().filter(|id| !left.contains(id.index()));
            left.difference_with(&graph.leading_to(goals, Along::NoOptionalEdge));
        }
        let suspects = left.clone();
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
        let cyclic = self
            .jumps
            .iter()
            .filter(|&&(from, to, _)| is_within(if from == to { &suspects } else { &left }, from, to));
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
