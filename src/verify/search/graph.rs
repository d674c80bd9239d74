//! The states found so far, stored whole and packed, and the moves between them.

use hashbrown::HashTable;
use rustc_hash::FxHasher;
use std::hash::Hasher;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct StateId(pub u32);

impl StateId {
    pub const FIRST: Self = Self(0);

    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

pub struct Graph {
    /// Words in a state: one for each core, and one for memory.
    width: usize,
    words: Vec<u32>,
    /// Each state with part of its hash, so that growing the table reads no states.
    table: HashTable<(StateId, u32)>,
    /// The state from which each was first reached.
    parents: Vec<StateId>,
    /// The states that were expanded, each with where its run of `targets` ends.
    sources: Vec<(StateId, u32)>,
    targets: Vec<StateId>,
}

fn hash(state: &[u32]) -> u32 {
    let mut hasher = FxHasher::default();
    state
        .chunks(2)
        .for_each(|pair| hasher.write_u64(u64::from(pair[0]) << 32 | u64::from(pair[pair.len() - 1])));
    hasher.finish() as u32
}

/// Spreads a stored hash over the bits that the table uses.
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32) ^ u64::from(hash) << 32
}

impl Graph {
    pub fn new(width: usize) -> Self {
        let (words, parents, sources, targets) = Default::default();
        Self { width, words, table: HashTable::new(), parents, sources, targets }
    }

    pub fn len(&self) -> usize {
        self.parents.len()
    }

    #[inline]
    pub fn state(&self, id: StateId) -> &[u32] {
        &self.words[id.index() * self.width..][..self.width]
    }

    pub fn find(&self, state: &[u32]) -> Option<StateId> {
        self.find_hashed(state, hash(state))
    }

    #[inline]
    fn find_hashed(&self, state: &[u32], hash: u32) -> Option<StateId> {
        let is_same = |&(id, other): &(StateId, u32)| other == hash && self.state(id) == state;
        self.table.find(widen(hash), is_same).map(|&(id, _)| id)
    }

    /// Adds a move from `parent` to `state`, and returns the state's id if it is new.
    #[inline]
    pub fn link(&mut self, parent: StateId, state: &[u32]) -> Option<StateId> {
        let hash = hash(state);
        if let Some(known) = self.find_hashed(state, hash) {
            self.targets.extend((known != parent).then_some(known));
            return None;
        }
        let id = StateId(self.parents.len() as u32);
        self.table.insert_unique(widen(hash), (id, hash), |&(_, hash)| widen(hash));
        self.words.extend_from_slice(state);
        self.parents.push(parent);
        self.targets.push(id);
        Some(id)
    }

    /// Closes the run of moves that [`Graph::link`] has added for `source`.
    pub fn expanded(&mut self, source: StateId) {
        self.sources.push((source, self.targets.len() as u32));
    }

    pub fn path_to(&self, goal: StateId) -> Vec<StateId> {
        let parent = |&id: &StateId| (id != StateId::FIRST).then(|| self.parents[id.index()]);
        let mut path: Vec<_> = std::iter::successors(Some(goal), parent).collect();
        path.reverse();
        path
    }

    /// For each state, whether it leads to one of `goals`.
    pub fn leading_to(&self, goals: impl IntoIterator<Item = StateId>) -> Vec<bool> {
        let mut starts = vec![0u32; self.len() + 1];
        self.targets.iter().for_each(|target| starts[target.index()] += 1);
        (1..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        let mut predecessors = vec![StateId::FIRST; self.targets.len()];
        let mut begin = 0;
        for &(source, end) in &self.sources {
            for target in &self.targets[begin..end as usize] {
                starts[target.index()] -= 1;
                predecessors[starts[target.index()] as usize] = source;
            }
            begin = end as usize;
        }
        let mut leads = vec![false; self.len()];
        let mut pending: Vec<_> = goals.into_iter().collect();
        pending.iter().for_each(|goal| leads[goal.index()] = true);
        while let Some(id) = pending.pop() {
            for &source in &predecessors[starts[id.index()] as usize..starts[id.index() + 1] as usize] {
                if !std::mem::replace(&mut leads[source.index()], true) {
                    pending.push(source);
                }
            }
        }
        leads
    }

    /// Bytes held, with what [`Graph::leading_to`] will need.
    pub fn size(&self) -> usize {
        4 * self.words.len() + 9 * self.table.capacity() * 8 / 7 + 20 * self.len() + 8 * self.targets.len()
    }
}
