//! The states that iterations have reached, and for each a tree of what its turn can do.

use super::compile::{CompiledTrace, CompiledTraces};
use super::state::{CorePool, LaneState};
use super::tape::{Tape, Term};
use super::tracer::TurnResult;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LaneStateId(pub u32);

impl LaneStateId {
    pub const START: Self = Self(0);

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy)]
pub struct BlockId(u32);

impl BlockId {
    /// The ways of a fork are numbered in order, from its first.
    #[inline(always)]
    pub fn way(self, way: usize) -> Self {
        Self(self.0 + way as u32)
    }
}

#[derive(Clone, Copy)]
pub struct EndId(u32);

/// A trace, and what becomes of its results.
#[derive(Clone)]
pub struct Block {
    pub trace: CompiledTrace,
    pub exit: Exit,
}

#[derive(Clone)]
pub enum Exit {
    /// There is a successor for each result, and a lane takes that of the least.
    Fork(BlockId),
    /// The results are the next state's variables.
    State(LaneStateId),
    /// The results are those of [`TurnResult::End`].
    End(EndId),
    /// This path is not traced yet. The cell counts the lanes that have come to it.
    Unknown(Cell<u32>),
    /// The iterations that come here are run again alone.
    Side,
}

/// What the lanes need to know of a state.
#[derive(Clone, Copy)]
pub struct Vertex {
    pub turn: BlockId,
    pub variables: u8,
    /// A state comes before those that it leads to, except round a loop.
    pub rank: u32,
}

#[derive(Default)]
pub struct LaneGraph<'t> {
    states: IndexSet<LaneState<'t>, FxBuildHasher>,
    cores: CorePool<'t>,
    /// There is one for each state.
    pub vertices: Vec<Vertex>,
    successors: Vec<Vec<LaneStateId>>,
    blocks: Vec<Block>,
    pub traces: CompiledTraces,
    /// The final value of each location.
    ends: IndexSet<Vec<u64>, FxBuildHasher>,
    /// The bytes in `states`, `cores` and `ends`.
    held: usize,
    blocks_when_ranked: usize,
}

impl<'t> LaneGraph<'t> {
    /// A turn with more forks is rarely taken twice.
    const DEEPEST: usize = 64;

    pub fn new() -> Self {
        let mut graph = Self::default();
        graph.add_state(LaneState::start(), 0);
        graph
    }

    #[inline(always)]
    pub fn block(&self, id: BlockId) -> &Block {
        &self.blocks[id.0 as usize]
    }

    pub fn end(&self, id: EndId) -> &[u64] {
        &self.ends[id.0 as usize]
    }

    /// The bytes that it takes, roughly.
    pub fn size(&self) -> usize {
        self.held + size_of_val(&self.blocks[..]) + self.traces.size()
    }

    pub fn state(&self, id: LaneStateId) -> &LaneState<'t> {
        &self.states[id.index()]
    }

    /// Adds the path on `tape` to the tree of `from`. The machine is deterministic, so the part of the path
    /// that is already known is only followed.
    pub fn add_turn(&mut self, from: LaneStateId, tape: &Tape, result: TurnResult<'t>) {
        let mut at = self.vertices[from.index()].turn;
        for fork in tape.forks.iter().take(Self::DEEPEST) {
            self.fill(at, tape, &fork.terms, |graph| Exit::Fork(graph.add_blocks(fork.terms.len())));
            let Exit::Fork(first) = self.block(at).exit else { return };
            at = first.way(fork.way);
        }
        match if tape.forks.len() > Self::DEEPEST { TurnResult::SideExit } else { result } {
            TurnResult::SideExit => self.fill(at, tape, &[], |_| Exit::Side),
            TurnResult::End(values, results) => self.fill(at, tape, &results, |graph| {
                graph.held += size_of_val(&values[..]);
                Exit::End(EndId(graph.ends.insert_full(values).0 as u32))
            }),
            TurnResult::State(state, variables) => self.fill(at, tape, &variables, |graph| {
                let to = graph.add_state(*state, graph.vertices[from.index()].rank);
                Exit::State(*graph.successors[from.index()].push_mut(to))
            }),
        }
    }

    /// Gives a block its trace and its exit, if it is still unknown.
    fn fill(&mut self, block: BlockId, tape: &Tape, results: &[Term], exit: impl FnOnce(&mut Self) -> Exit) {
        let Exit::Unknown(_) = self.block(block).exit else { return };
        self.blocks[block.0 as usize] = match self.traces.add(tape, results) {
            Some(trace) => Block { trace, exit: exit(self) },
            None => Block { trace: CompiledTrace::default(), exit: Exit::Side },
        };
    }

    fn add_blocks(&mut self, count: usize) -> BlockId {
        let first = self.blocks.len();
        self.blocks.resize(
            first + count,
            Block { trace: CompiledTrace::default(), exit: Exit::Unknown(Cell::new(0)) },
        );
        BlockId(first as u32)
    }

    fn add_state(&mut self, mut state: LaneState<'t>, rank: u32) -> LaneStateId {
        self.held += state.share_cores(&mut self.cores);
        let (size, variables) = (state.size(), state.variables() as u8);
        let (index, is_new) = self.states.insert_full(state);
        if is_new {
            let turn = self.add_blocks(1);
            self.vertices.push(Vertex { turn, variables, rank });
            self.successors.push(Vec::new());
            self.held += size;
        }
        LaneStateId(index as u32)
    }

    /// Ranks the states in reverse postorder, if the graph has grown enough to be worth it.
    pub fn rank(&mut self) {
        if self.blocks.len() <= self.blocks_when_ranked + self.blocks_when_ranked / 32 {
            return;
        }
        self.blocks_when_ranked = self.blocks.len();
        let mut is_seen = vec![false; self.vertices.len()];
        let (mut path, mut rank) = (vec![(LaneStateId::START, 0)], self.vertices.len() as u32);
        while let Some((state, followed)) = path.pop() {
            if let Some(&next) = self.successors[state.index()].get(followed) {
                path.push((state, followed + 1));
                path.extend((!std::mem::replace(&mut is_seen[next.index()], true)).then_some((next, 0)));
            } else {
                rank -= 1;
                self.vertices[state.index()].rank = rank;
            }
        }
    }
}
