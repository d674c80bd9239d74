//! The limits of the current pass, and the arithmetic for counting memory against them.
//!
//! A core adds to [`SearchBudget::steps`], but never asks whether the budget is exhausted. Only the
//! search asks, between moves. So a move has the same result whenever it is made, which is what lets
//! a path be replayed after a search was cut or interrupted.

use crate::verify::{Limit, Limits, Options};

pub struct SearchBudget<'a> {
    /// These can be tighter than the user's: see `search/widening.rs`.
    pub limits: Limits,
    /// The instructions interpreted so far, in all passes. Copying a state is charged as instructions.
    pub steps: u64,
    options: &'a Options,
}

impl<'a> SearchBudget<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self { limits: options.limits, steps: 0, options }
    }

    /// Whether the search is out of steps, or has been interrupted.
    #[inline]
    pub fn is_exhausted(&self) -> bool {
        self.steps > self.limits.steps || self.options.is_stopped()
    }
}

/// What a search has used.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub states: u64,
    pub bytes: u64,
    pub steps: u64,
}

impl Usage {
    /// The first of `limits` that is exceeded, with its value. States and moves have 32-bit ids,
    /// which caps the first two.
    pub fn exceeds(self, limits: Limits) -> Option<(Limit, u64)> {
        let Limits { states, memory, steps, .. } = limits;
        (self.states > states.min(1 << 30))
            .then_some((Limit::States, states))
            .or((self.bytes > memory.min(16 << 30)).then_some((Limit::Memory, memory)))
            .or((self.steps > steps).then_some((Limit::Steps, steps)))
    }
}

pub fn vec_bytes<T>(list: &Vec<T>) -> usize {
    list.capacity() * size_of::<T>()
}

/// The size of a hash table of `T`, which has a control byte for each slot and is at most 7/8 full.
pub fn table_bytes<T>(capacity: usize) -> usize {
    capacity * (size_of::<T>() + 1) * 8 / 7
}

/// Makes room for more items. A large list grows by an eighth, since doubling would take it far past
/// the limit on memory in one step.
#[inline]
pub fn reserve<T>(list: &mut Vec<T>, additional: usize) {
    const LARGE: usize = 16 << 20;
    if list.len() + additional > list.capacity() && vec_bytes(list) >= LARGE {
        list.reserve_exact(additional + list.len() / 8);
    }
}

/// Pushes onto a list that may become large.
#[inline]
pub fn push<T>(list: &mut Vec<T>, item: T) {
    reserve(list, 1);
    list.push(item);
}
