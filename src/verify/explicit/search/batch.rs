//! Expands many states at once, on several OS threads.
//!
//! The threads only read the tables, and each result has a place of its own. So a batch comes out the same
//! however many threads share it. A state that needs a new entry is left for the pass to expand again, and an
//! edge that needs a new state of memory is left for it to finish.

use super::graph::{GlobalId, StateHash};
use super::reduction::{Expansion, Reducer, Unknown};
use super::space::{NewResponse, StateSpace, Transition, set_memory};
use super::workers::Workers;
use crate::program::Pc;
use crate::verify::Cut;
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::vec_bytes;
use crate::verify::explicit::machine::CoreMachine;
use crate::verify::explicit::rules::Rules;
use parking_lot::Mutex;
use std::ops::Range;

/// All that an expansion reads.
pub struct Tables<'t, C: CoreMachine> {
    pub space: &'t StateSpace<C>,
    pub reducer: &'t Reducer,
    pub rules: &'t Rules<'t>,
    /// The actor whose transitions the search should follow first.
    pub preferred: usize,
}

pub struct Visit {
    pub id: GlobalId,
    pub is_first: bool,
    /// Whether the state may show something, such as an outcome.
    pub is_notable: bool,
    pub result: Result<Expanded, Option<Unknown>>,
}

/// Where the results of a visit are in its chunk.
pub struct Expanded {
    edges: Range<usize>,
    cuts: Range<usize>,
    pub is_reduced: bool,
}

#[derive(Clone, Copy)]
pub struct OutEdge {
    pub hash: StateHash,
    /// The instruction that it starts at, if it goes on to jump backwards.
    pub loop_site: Option<Pc>,
    pub is_speculative: bool,
}

/// The visits that one thread makes in a row, with their states and their successors.
#[derive(Default)]
pub struct Chunk {
    pub visits: Vec<Visit>,
    width: usize,
    states: Vec<u32>,
    edges: Vec<OutEdge>,
    /// The state that each edge leads to.
    targets: Vec<u32>,
    /// The edges whose targets have yet to be given their memory, and so their true hashes.
    new_responses: Vec<(usize, NewResponse)>,
    cuts: Vec<Cut>,
    expansion: Expansion,
}

impl Chunk {
    const VISITS: usize = 64;

    pub fn state(&self, index: usize) -> &[u32] {
        &self.states[index * self.width..][..self.width]
    }

    pub fn edges(&self, visit: &Expanded) -> impl Iterator<Item = (OutEdge, &[u32])> + Clone {
        visit
            .edges
            .clone()
            .map(|index| (self.edges[index], &self.targets[index * self.width..][..self.width]))
    }

    pub fn cuts(&self, visit: &Expanded) -> &[Cut] {
        &self.cuts[visit.cuts.clone()]
    }

    fn expand_all<C: CoreMachine>(&mut self, tables: &Tables<C>) {
        for index in 0..self.visits.len() {
            let is_notable = tables.space.is_notable(self.state(index), tables.rules);
            self.visits[index].is_notable = is_notable;
            self.expand(index, tables);
        }
    }

    /// Sets the result of one visit.
    pub fn expand<C: CoreMachine>(&mut self, index: usize, tables: &Tables<C>) {
        let edges = self.edges.len();
        self.visits[index].result = self.add_successors(index, tables).map_err(|unknown| {
            self.edges.truncate(edges);
            self.targets.truncate(edges * self.width);
            while self.new_responses.pop_if(|(edge, _)| *edge >= edges).is_some() {}
            Some(unknown)
        });
    }

    /// Finishes the edges that needed a new state of memory.
    pub fn add_responses<C: CoreMachine>(&mut self, space: &mut StateSpace<C>, context: &mut Context) {
        for (edge, write) in self.new_responses.drain(..) {
            let target = &mut self.targets[edge * self.width..][..self.width];
            set_memory(
                target,
                space.add_response(write, context).expect("a write that has to wait is no transition"),
            );
            self.edges[edge].hash = StateHash::of(target);
        }
    }

    fn add_successors<C: CoreMachine>(
        &mut self,
        index: usize,
        tables: &Tables<C>,
    ) -> Result<Expanded, Unknown> {
        let &Tables { space, reducer, rules, preferred } = tables;
        let state = &self.states[index * self.width..][..self.width];
        reducer.expand(space, state, &mut self.expansion, rules)?;
        let Expansion { transitions, cuts, is_reduced, .. } = &self.expansion;
        let (first_edge, first_cut) = (self.edges.len(), self.cuts.len());
        let first = transitions.iter().position(|it| it.actor(state) >= preferred).unwrap_or(0);
        // The last edge is the first followed. A core lists its drains first, and they lead soonest to an end.
        for transition in transitions[first..].iter().chain(&transitions[..first]).rev() {
            let start = self.targets.len();
            self.targets.extend_from_slice(state);
            if space.move_cores(state, transition, &mut self.targets[start..], rules)? {
                match space.memory_after(transition) {
                    Ok(memory) => set_memory(&mut self.targets[start..], memory),
                    Err(write) => {
                        self.new_responses.push((self.edges.len(), space.compute_write(write, rules)))
                    }
                }
                let is_speculative = matches!(*transition, Transition::Core { core, id, .. }
                    if C::RUNS_AHEAD && space.is_speculative(state, core, id));
                let (hash, loop_site) = (StateHash::of(&self.targets[start..]), space.loop_site(transition));
                self.edges.push(OutEdge { hash, loop_site, is_speculative });
            } else {
                self.targets.truncate(start);
            }
        }
        self.cuts.extend_from_slice(cuts);
        let (edges, cuts) = (first_edge..self.edges.len(), first_cut..self.cuts.len());
        Ok(Expanded { edges, cuts, is_reduced: *is_reduced })
    }
}

#[derive(Default)]
pub struct Batch {
    /// Those that are not in use are kept for their memory.
    chunks: Vec<Chunk>,
    visits: usize,
}

impl Batch {
    pub fn len(&self) -> usize {
        self.visits
    }

    pub fn chunks(&mut self) -> &mut [Chunk] {
        &mut self.chunks[..self.visits.div_ceil(Chunk::VISITS)]
    }

    pub fn bytes(&self) -> usize {
        let of_chunk = |it: &Chunk| {
            vec_bytes(&it.visits)
                + vec_bytes(&it.states)
                + vec_bytes(&it.edges)
                + vec_bytes(&it.targets)
                + vec_bytes(&it.new_responses)
                + vec_bytes(&it.cuts)
        };
        self.chunks.iter().map(of_chunk).sum()
    }

    pub fn clear(&mut self) {
        for chunk in self.chunks() {
            chunk.visits.clear();
            chunk.states.clear();
            chunk.edges.clear();
            chunk.targets.clear();
            chunk.new_responses.clear();
            chunk.cuts.clear();
        }
        self.visits = 0;
    }

    pub fn add(&mut self, id: GlobalId, is_first: bool, state: &[u32]) {
        let index = self.visits / Chunk::VISITS;
        if index == self.chunks.len() {
            self.chunks.push(Chunk { width: state.len(), ..Chunk::default() });
        }
        self.chunks[index].visits.push(Visit { id, is_first, is_notable: false, result: Err(None) });
        self.chunks[index].states.extend_from_slice(state);
        self.visits += 1;
    }

    /// Expands every state that the tables are enough for. The calling thread does `other_work` first.
    pub fn expand<C: CoreMachine>(
        &mut self,
        tables: &Tables<C>,
        workers: &Workers,
        other_work: impl FnOnce(),
    ) {
        /// A thread takes as long to wake as a few chunks take to expand.
        const CHUNKS_PER_HELPER: usize = 4;
        let helpers = self.chunks().len() / CHUNKS_PER_HELPER;
        let chunks = Mutex::new(self.chunks().iter_mut());
        let work = || std::iter::from_fn(|| chunks.lock().next()).for_each(|chunk| chunk.expand_all(tables));
        workers.run(helpers, work, other_work);
    }
}
