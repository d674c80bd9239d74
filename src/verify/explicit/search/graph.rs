//! The states found so far, and the edges between them.

use super::interner::spread;
use crate::verify::explicit::budget::{push, reserve, table_bytes, vec_bytes};
use fixedbitset::FixedBitSet;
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
    targets: Vec<Target>,
}

/// The end of an edge. The top bit, which no id uses, marks an [optional](super::ignoring) edge.
#[derive(Clone, Copy)]
struct Target(u32);

impl Target {
    const OPTIONAL: u32 = 1 << 31;

    fn id(self) -> GlobalId {
        GlobalId(self.0 & !Self::OPTIONAL)
    }
}

/// Which edges a path may take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Along {
    AnyEdge,
    NoOptionalEdge,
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StateHash(u32);

impl StateHash {
    #[inline]
    pub fn of(state: &[u32]) -> Self {
        let mut hasher = FxHasher::default();
        state
            .chunks(2)
            .for_each(|pair| hasher.write_u64(u64::from(pair[0]) << 32 | u64::from(pair[pair.len() - 1])));
        Self(hasher.finish() as u32)
    }
}

impl StateGraph {
    pub fn new(first: &[u32]) -> Self {
        let (words, table, parents, sources, targets) = Default::default();
        let mut graph = Self { width: first.len(), words, table, parents, sources, targets };
        graph.insert(GlobalId::FIRST, first, StateHash::of(first));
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
        self.find_hashed(state, StateHash::of(state))
    }

    #[inline]
    fn find_hashed(&self, state: &[u32], StateHash(hash): StateHash) -> Option<GlobalId> {
        let is_same = |&(id, other): &(GlobalId, u32)| other == hash && self.state(id) == state;
        self.table.find(spread(hash), is_same).map(|&(id, _)| id)
    }

    /// Adds an edge from `parent` to `state`. Returns the state's id, and whether it is new.
    #[inline]
    pub fn link(
        &mut self,
        parent: GlobalId,
        state: &[u32],
        hash: StateHash,
        is_optional: bool,
    ) -> (GlobalId, bool) {
        let known = self.find_hashed(state, hash);
        let id = known.unwrap_or_else(|| self.insert(parent, state, hash));
        if id != parent {
            push(&mut self.targets, Target(id.0 | if is_optional { Target::OPTIONAL } else { 0 }));
        }
        (id, known.is_none())
    }

    #[inline]
    fn insert(&mut self, parent: GlobalId, state: &[u32], StateHash(hash): StateHash) -> GlobalId {
        let id = GlobalId(self.parents.len() as u32);
        self.table.insert_unique(spread(hash), (id, hash), |&(_, hash)| spread(hash));
        reserve(&mut self.words, state.len());
        self.words.extend_from_slice(state);
        push(&mut self.parents, parent);
        id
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

    /// The state that was expanded in this turn, and where its edges lead.
    #[inline]
    fn expansion(&self, turn: u32, along: Along) -> (GlobalId, impl Iterator<Item = GlobalId>) {
        let (source, end) = self.sources[turn as usize];
        let start = turn.checked_sub(1).map_or(0, |before| self.sources[before as usize].1);
        let is_taken = move |target: &&Target| along == Along::AnyEdge || target.0 & Target::OPTIONAL == 0;
        (source, self.targets[start as usize..end as usize].iter().filter(is_taken).map(|target| target.id()))
    }

    fn edges_of(
        &self,
        turns: impl Iterator<Item = u32>,
        along: Along,
    ) -> impl Iterator<Item = (GlobalId, GlobalId)> {
        turns.flat_map(move |turn| {
            let (source, targets) = self.expansion(turn, along);
            targets.map(move |target| (source, target))
        })
    }

    /// Every edge but those from a state to itself.
    pub fn edges(&self) -> impl Iterator<Item = (GlobalId, GlobalId)> {
        self.edges_of(0..self.sources.len() as u32, Along::AnyEdge)
    }

    /// The states that lead to one of `goals`.
    ///
    /// A search along the reversed edges finds them, but reversing takes a cache miss for each edge. So most are
    /// found first by reading the edges in order, back and forth, for as long as that finds many.
    pub fn leading_to(&self, goals: impl IntoIterator<Item = GlobalId>, along: Along) -> FixedBitSet {
        const LEAST_SWEEPS: usize = 4;
        let mut leads = FixedBitSet::with_capacity(self.len());
        leads.extend(goals.into_iter().map(GlobalId::index));
        let mut turns = Vec::from_iter(0..self.sources.len() as u32);
        for sweep in 0.. {
            let before = turns.len();
            turns.reverse();
            turns.retain(|&turn| {
                let (source, mut targets) = self.expansion(turn, along);
                let does_lead = leads[source.index()] || targets.any(|target| leads[target.index()]);
                leads.set(source.index(), does_lead);
                !does_lead
            });
            if turns.is_empty() || turns.len() == before {
                return leads;
            }
            if sweep >= LEAST_SWEEPS && turns.len() > before - before / 4 {
                break;
            }
        }
        let reversed = || self.edges_of(turns.iter().copied(), along).map(|(from, to)| (to, from));
        let predecessors = Adjacency::new(self.len(), reversed);
        let mut pending: Vec<_> =
            self.ids().filter(|&id| leads[id.index()] && !predecessors.of(id).is_empty()).collect();
        while let Some(id) = pending.pop() {
            pending.extend(predecessors.of(id).iter().filter(|source| !leads.put(source.index())));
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
