//! The states found so far, and the edges between them.

use super::interner::spread;
use crate::verify::explicit::budget::{push, reserve, table_bytes, vec_bytes};
use hashbrown::HashTable;
use rustc_hash::FxHasher;
use std::hash::Hasher;

/// A state of the whole machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GlobalId(u32);

impl GlobalId {
    pub const FIRST: Self = Self(0);

    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

pub struct StateGraph {
    /// The length of a state: one id for each core, and one for memory.
    width: usize,
    words: Vec<u32>,
    /// Each state with part of its hash, so that growing the table reads no states.
    table: HashTable<(GlobalId, u32)>,
    /// The state from which each was first reached.
    parents: Vec<GlobalId>,
    /// The states that were expanded, each with where its run of `targets` ends.
    sources: Vec<(GlobalId, u32)>,
    targets: Vec<GlobalId>,
}

/// The edges of a graph, sorted by the state that they leave.
pub struct Adjacency {
    starts: Vec<u32>,
    targets: Vec<GlobalId>,
}

impl Adjacency {
    pub fn new<I: Iterator<Item = (GlobalId, GlobalId)>>(states: usize, edges: impl Fn() -> I) -> Self {
        let mut starts = vec![0u32; states + 1];
        edges().for_each(|(from, _)| starts[from.index()] += 1);
        (1..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        let mut targets = vec![GlobalId::FIRST; starts[states] as usize];
        edges().for_each(|(from, to)| {
            starts[from.index()] -= 1;
            targets[starts[from.index()] as usize] = to;
        });
        Self { starts, targets }
    }

    pub fn of(&self, id: GlobalId) -> &[GlobalId] {
        &self.targets[self.starts[id.index()] as usize..self.starts[id.index() + 1] as usize]
    }
}

fn hash(state: &[u32]) -> u32 {
    let mut hasher = FxHasher::default();
    state
        .chunks(2)
        .for_each(|pair| hasher.write_u64(u64::from(pair[0]) << 32 | u64::from(pair[pair.len() - 1])));
    hasher.finish() as u32
}

impl StateGraph {
    pub fn new(first: &[u32]) -> Self {
        let (words, table, parents, sources, targets) = Default::default();
        let mut graph = Self { width: first.len(), words, table, parents, sources, targets };
        graph.link(GlobalId::FIRST, first);
        graph
    }

    pub fn ids(&self) -> impl Iterator<Item = GlobalId> + use<> {
        (0..self.len() as u32).map(GlobalId)
    }

    pub fn newest(&self) -> GlobalId {
        GlobalId(self.len() as u32 - 1)
    }

    pub fn len(&self) -> usize {
        self.parents.len()
    }

    #[inline]
    pub fn state(&self, id: GlobalId) -> &[u32] {
        &self.words[id.index() * self.width..][..self.width]
    }

    pub fn find(&self, state: &[u32]) -> Option<GlobalId> {
        self.find_hashed(state, hash(state))
    }

    #[inline]
    fn find_hashed(&self, state: &[u32], hash: u32) -> Option<GlobalId> {
        let is_same = |&(id, other): &(GlobalId, u32)| other == hash && self.state(id) == state;
        self.table.find(spread(hash), is_same).map(|&(id, _)| id)
    }

    /// Adds an edge from `parent` to `state`. Returns the state's id, and whether it is new.
    #[inline]
    pub fn link(&mut self, parent: GlobalId, state: &[u32]) -> (GlobalId, bool) {
        let hash = hash(state);
        if let Some(known) = self.find_hashed(state, hash) {
            if known != parent {
                push(&mut self.targets, known);
            }
            return (known, false);
        }
        let id = GlobalId(self.parents.len() as u32);
        self.table.insert_unique(spread(hash), (id, hash), |&(_, hash)| spread(hash));
        reserve(&mut self.words, state.len());
        self.words.extend_from_slice(state);
        push(&mut self.parents, parent);
        push(&mut self.targets, id);
        (id, true)
    }

    /// Notes that the edges added since the last call are all those of `source`.
    pub fn finish_edges(&mut self, source: GlobalId) {
        push(&mut self.sources, (source, self.targets.len() as u32));
    }

    pub fn path_to(&self, goal: GlobalId) -> Vec<GlobalId> {
        let parent = |&id: &GlobalId| (id != GlobalId::FIRST).then(|| self.parents[id.index()]);
        let mut path: Vec<_> = std::iter::successors(Some(goal), parent).collect();
        path.reverse();
        path
    }

    /// Every edge but those from a state to itself.
    pub fn edges(&self) -> impl Iterator<Item = (GlobalId, GlobalId)> {
        let starts = std::iter::once(0).chain(self.sources.iter().map(|&(_, end)| end));
        self.sources.iter().zip(starts).flat_map(|(&(source, end), start)| {
            let targets = self.targets[start as usize..end as usize].iter();
            targets.filter(move |&&target| target != source).map(move |&target| (source, target))
        })
    }

    /// For each state, whether it leads to one of `goals`. This is a search along the reversed edges.
    pub fn leading_to(&self, goals: impl IntoIterator<Item = GlobalId>) -> Vec<bool> {
        let predecessors = Adjacency::new(self.len(), || self.edges().map(|(from, to)| (to, from)));
        let mut leads = vec![false; self.len()];
        let mut pending: Vec<_> = goals.into_iter().collect();
        pending.iter().for_each(|goal| leads[goal.index()] = true);
        while let Some(id) = pending.pop() {
            for &source in predecessors.of(id) {
                if !std::mem::replace(&mut leads[source.index()], true) {
                    pending.push(source);
                }
            }
        }
        leads
    }

    /// The memory held, and what [`Self::leading_to`] will need.
    pub fn bytes(&self) -> usize {
        let lists = vec_bytes(&self.words)
            + vec_bytes(&self.parents)
            + vec_bytes(&self.sources)
            + vec_bytes(&self.targets);
        lists
            + table_bytes::<(GlobalId, u32)>(self.table.capacity())
            + 9 * self.len()
            + 4 * self.targets.len()
    }
}
