//! The order in which states are visited. It changes what is found first, and never a complete answer.
//!
//! Depth-first search reaches final states soonest. But a loop with endlessly many states, such as a
//! spin that counts its tries, keeps it for ever and starves the other cores. So once a long loop is
//! seen, the search becomes *fair*, and runs in time slices of two kinds:
//!
//! - The depth-first search goes on, and prefers another core in each slice (round robin).
//! - A *sweep* visits states from the start, in order of the number of backward jumps needed to reach
//!   them (0-1 breadth-first search). Only finitely many states need any given number, so it reaches
//!   every state in the end, and those that need few iterations first.
//!
//! The sweep passes through states that are already expanded, since what lies behind them may not be.

use super::graph::GlobalId;
use crate::verify::explicit::budget::vec_bytes;
use fixedbitset::FixedBitSet;
use std::collections::VecDeque;

#[derive(Default)]
pub struct Frontier {
    is_breadth_first: bool,
    /// Every state that is yet to be expanded, and some that the sweep has expanded since.
    open: VecDeque<GlobalId>,
    expanded: FixedBitSet,
    unexpanded_count: usize,
    /// The number of the present time slice, which is zero until the search is fair.
    slice: usize,
    slice_end: u64,
    is_sweeping: bool,
    swept: FixedBitSet,
    /// The states for the sweep to visit now, and those that need one more backward jump.
    level: Vec<GlobalId>,
    next_level: Vec<GlobalId>,
}

/// Adds a state to a set, and says whether it is new there.
#[inline]
pub fn insert(set: &mut FixedBitSet, id: GlobalId) -> bool {
    if id.index() >= set.len() {
        set.grow(2 * id.index() + 64);
    }
    !set.put(id.index())
}

impl Frontier {
    /// The length of a time slice, in the units of `Pass::work`.
    const SLICE: u64 = 512;
    /// The sweep has every other slice at first, and after this many it has one in [`Self::LATE_SHARE`].
    const EARLY_SLICES: usize = 128;
    const LATE_SHARE: usize = 17;

    pub fn new(is_breadth_first: bool) -> Self {
        let first = [GlobalId::FIRST];
        Self {
            is_breadth_first,
            open: first.into(),
            unexpanded_count: 1,
            level: first.into(),
            ..Self::default()
        }
    }

    /// Starts the next time slice if it is due. The first call makes the search fair.
    pub fn share_time(&mut self, work: u64) {
        if work >= self.slice_end && !self.is_breadth_first {
            (self.slice, self.slice_end) = (self.slice + 1, work + Self::SLICE);
            let share = if self.slice < Self::EARLY_SLICES { 2 } else { Self::LATE_SHARE };
            self.is_sweeping = self.slice % share == 1;
        }
    }

    /// Makes the depth-first search go on from another open state, which `chance` picks.
    pub fn jump(&mut self, chance: usize) {
        if !self.open.is_empty() {
            self.open.swap(chance % self.open.len(), self.open.len() - 1);
        }
    }

    pub fn is_breadth_first(&self) -> bool {
        self.is_breadth_first
    }

    pub fn is_fair(&self) -> bool {
        self.slice > 0
    }

    /// Which of so many actors should move first.
    pub fn preferred(&self, actors: usize) -> usize {
        if self.slice == 0 { 0 } else { self.slice / 2 % actors }
    }

    /// The next state to visit, and whether this is the first visit to it.
    #[inline]
    pub fn pop(&mut self) -> Option<(GlobalId, bool)> {
        while !self.is_empty() {
            let swept = if self.is_sweeping { self.pop_sweep() } else { None };
            let id = swept.or_else(|| {
                if self.is_breadth_first { self.open.pop_front() } else { self.open.pop_back() }
            })?;
            let is_first = insert(&mut self.expanded, id);
            self.unexpanded_count -= usize::from(is_first);
            if is_first || swept.is_some() {
                return Some((id, is_first));
            }
        }
        None
    }

    fn pop_sweep(&mut self) -> Option<GlobalId> {
        loop {
            if self.level.is_empty() {
                std::mem::swap(&mut self.level, &mut self.next_level);
            }
            let id = self.level.pop()?;
            if insert(&mut self.swept, id) {
                return Some(id);
            }
        }
    }

    /// Adds a successor of the state being visited. The move to it `looped` if it jumped backwards.
    #[inline]
    pub fn push(&mut self, id: GlobalId, is_new: bool, looped: bool) {
        self.unexpanded_count += usize::from(is_new);
        match (is_new, self.is_sweeping) {
            (true, false) => self.open.push_back(id),
            // At the bottom of the stack, it does not interrupt the depth-first search.
            (true, true) => self.open.push_front(id),
            (false, _) => {}
        }
        if self.is_sweeping && !self.swept.contains(id.index()) {
            if looped { &mut self.next_level } else { &mut self.level }.push(id);
        }
    }

    /// Takes back the first visit to a state, which could not be finished.
    pub fn reopen(&mut self, id: GlobalId) {
        self.expanded.remove(id.index());
        self.push(id, true, false);
    }

    pub fn is_empty(&self) -> bool {
        self.unexpanded_count == 0
    }

    pub fn is_expanded(&self, id: GlobalId) -> bool {
        self.expanded.contains(id.index())
    }

    pub fn unexpanded(&self) -> impl Iterator<Item = GlobalId> {
        self.open.iter().copied().filter(|id| !self.expanded.contains(id.index()))
    }

    pub fn bytes(&self) -> usize {
        let sets = (self.expanded.len() + self.swept.len()) / 8;
        self.open.capacity() * size_of::<GlobalId>()
            + sets
            + vec_bytes(&self.level)
            + vec_bytes(&self.next_level)
    }
}
