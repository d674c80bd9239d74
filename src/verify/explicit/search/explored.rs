//! The part of the state graph that a pass has found, and what it has yet to visit.

use super::batch::{Batch, Chunk, Visit};
use super::frontier::Frontier;
use super::graph::{Along, GlobalId, StateGraph};
use super::ignoring::TrustedLoops;
use crate::verify::Cut;
use crate::verify::explicit::budget::vec_bytes;
use fixedbitset::FixedBitSet;
use std::collections::BTreeSet;

pub struct Explored {
    pub graph: StateGraph,
    pub frontier: Frontier,
    pub trusted_loops: TrustedLoops,
    /// The states with a move that a limit withholds.
    cut_states: Vec<GlobalId>,
    /// The states at which an execution ends.
    pub ends: Vec<GlobalId>,
}

impl Explored {
    pub fn new(first: &[u32], is_breadth_first: bool) -> Self {
        Self {
            graph: StateGraph::new(first),
            frontier: Frontier::new(is_breadth_first),
            trusted_loops: TrustedLoops::default(),
            cut_states: Vec::new(),
            ends: Vec::new(),
        }
    }

    /// Moves up to `count` states from the frontier to `batch`.
    pub fn take(&mut self, count: usize, batch: &mut Batch) {
        for (id, is_first) in std::iter::from_fn(|| self.frontier.pop()).take(count) {
            batch.add(id, is_first, self.graph.state(id));
        }
    }

    /// Adds the successors in `batch` to the graph and the frontier, and empties it. The first cut by each limit
    /// goes to `cuts`.
    pub fn link(&mut self, batch: &mut Batch, cuts: &mut BTreeSet<Cut>) {
        let visits = batch.chunks().iter().flat_map(|chunk| chunk.visits.iter().map(move |it| (chunk, it)));
        // The successors of the state that was taken first are to be visited first.
        if self.frontier.is_breadth_first() {
            visits.for_each(|(chunk, visit)| self.link_visit(chunk, visit, cuts));
        } else {
            visits.rev().for_each(|(chunk, visit)| self.link_visit(chunk, visit, cuts));
        }
        batch.clear();
    }

    fn link_visit(&mut self, chunk: &Chunk, visit: &Visit, cuts: &mut BTreeSet<Cut>) {
        let id = visit.id;
        let Ok(expanded) = &visit.result else { return self.frontier.reopen(id) };
        if !visit.is_first {
            for (edge, state) in chunk.edges(expanded) {
                if let Some(target) = self.graph.find(state) {
                    self.frontier.push(target, false, edge.loop_site.is_some());
                }
            }
            return;
        }
        self.cut_states.extend(chunk.cuts(expanded).first().map(|_| id));
        for &cut in chunk.cuts(expanded) {
            if !cuts.iter().any(|known| known.limit == cut.limit) {
                cuts.insert(cut);
            }
        }
        let edges = chunk.edges(expanded);
        let has_in_order_edge = edges.clone().any(|(edge, _)| !edge.is_speculative);
        if expanded.is_reduced && edges.clone().next().is_some() {
            self.trusted_loops.add_reduced_state(id);
        }
        for (edge, state) in edges {
            let (target, is_new) =
                self.graph.link(id, state, edge.hash, edge.is_speculative && has_in_order_edge);
            self.frontier.push(target, is_new, edge.loop_site.is_some());
            if let Some(site) = edge.loop_site.filter(|_| expanded.is_reduced) {
                self.trusted_loops.add_jump(id, target, site);
            }
        }
        self.graph.finish_edges(id);
    }

    /// The states that lead to an end or to something that is left unexplored.
    pub fn may_end(&self) -> FixedBitSet {
        let known = self.ends.iter().chain(&self.cut_states).copied();
        self.graph.leading_to(known.chain(self.frontier.unexpanded()), Along::AnyEdge)
    }

    pub fn bytes(&self) -> usize {
        self.graph.bytes()
            + self.frontier.bytes()
            + self.trusted_loops.bytes()
            + vec_bytes(&self.cut_states)
            + vec_bytes(&self.ends)
    }
}
