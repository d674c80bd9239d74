//! The states that iterations have reached, and for each a tree of what its turn can do.

use super::recipe::{Recipe, Recipes};
use super::scout::Arrival;
use super::state::{Cores, State};
use super::tape::{Tape, Term};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StateId(pub u32);

impl StateId {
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

/// A recipe, and what becomes of its results.
#[derive(Clone)]
pub struct Block {
    pub recipe: Recipe,
    pub exit: Exit,
}

#[derive(Clone)]
pub enum Exit {
    /// There is a way for each result, which is taken if that is the least.
    Fork(BlockId),
    /// The results are its variables.
    State(StateId),
    /// The results are those of [`Arrival::End`].
    End(EndId),
    /// Not scouted yet. It counts the lanes that have come.
    Unknown(Cell<u32>),
    /// The lanes cannot follow.
    Elsewhere,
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
pub struct Graph<'t> {
    states: IndexSet<State<'t>, FxBuildHasher>,
    cores: Cores<'t>,
    /// For each state.
    pub vertices: Vec<Vertex>,
    successors: Vec<Vec<StateId>>,
    blocks: Vec<Block>,
    pub recipes: Recipes,
    /// The final value of each location.
    ends: IndexSet<Vec<u64>, FxBuildHasher>,
    /// The bytes in `states`, `cores` and `ends`.
    held: usize,
    blocks_when_ranked: usize,
}

impl<'t> Graph<'t> {
    /// A turn with more forks is rarely taken twice.
    const DEEPEST: usize = 64;

    pub fn new() -> Self {
        let mut graph = Self::default();
        graph.add_state(State::start(), 0);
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
        self.held + size_of_val(&self.blocks[..]) + self.recipes.size()
    }

    pub fn state(&self, id: StateId) -> &State<'t> {
        &self.states[id.index()]
    }

    /// The same answers lead to the same questions, so the known part of the tree is only followed.
    pub fn add_turn(&mut self, from: StateId, tape: &Tape, arrival: Arrival<'t>) {
        let mut at = self.vertices[from.index()].turn;
        for fork in tape.forks.iter().take(Self::DEEPEST) {
            self.fill(at, tape, &fork.terms, |graph| Exit::Fork(graph.add_blocks(fork.terms.len())));
            let Exit::Fork(first) = self.block(at).exit else { return };
            at = first.way(fork.way);
        }
        match if tape.forks.len() > Self::DEEPEST { Arrival::Elsewhere } else { arrival } {
            Arrival::Elsewhere => self.fill(at, tape, &[], |_| Exit::Elsewhere),
            Arrival::End(values, results) => self.fill(at, tape, &results, |graph| {
                graph.held += size_of_val(&values[..]);
                Exit::End(EndId(graph.ends.insert_full(values).0 as u32))
            }),
            Arrival::State(state, variables) => self.fill(at, tape, &variables, |graph| {
                let to = graph.add_state(*state, graph.vertices[from.index()].rank);
                Exit::State(*graph.successors[from.index()].push_mut(to))
            }),
        }
    }

    /// Gives a block its recipe and its exit, if it is still unknown.
    fn fill(&mut self, block: BlockId, tape: &Tape, results: &[Term], exit: impl FnOnce(&mut Self) -> Exit) {
        let Exit::Unknown(_) = self.block(block).exit else { return };
        self.blocks[block.0 as usize] = match self.recipes.add(tape, results) {
            Some(recipe) => Block { recipe, exit: exit(self) },
            None => Block { recipe: Recipe::default(), exit: Exit::Elsewhere },
        };
    }

    fn add_blocks(&mut self, count: usize) -> BlockId {
        let first = self.blocks.len();
        self.blocks
            .resize(first + count, Block { recipe: Recipe::default(), exit: Exit::Unknown(Cell::new(0)) });
        BlockId(first as u32)
    }

    fn add_state(&mut self, mut state: State<'t>, rank: u32) -> StateId {
        self.held += state.share_cores(&mut self.cores);
        let (size, variables) = (state.size(), state.variables() as u8);
        let (index, is_new) = self.states.insert_full(state);
        if is_new {
            let turn = self.add_blocks(1);
            self.vertices.push(Vertex { turn, variables, rank });
            self.successors.push(Vec::new());
            self.held += size;
        }
        StateId(index as u32)
    }

    /// Ranks the states in reverse postorder, if the graph has grown enough to be worth it.
    pub fn rank(&mut self) {
        if self.blocks.len() <= self.blocks_when_ranked + self.blocks_when_ranked / 32 {
            return;
        }
        self.blocks_when_ranked = self.blocks.len();
        let mut is_seen = vec![false; self.vertices.len()];
        let (mut path, mut rank) = (vec![(StateId::START, 0)], self.vertices.len() as u32);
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
