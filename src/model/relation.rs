//! Relations on any number of events, with the operators in which axioms are written.

use super::EventId;
use smallvec::{SmallVec, smallvec};
use std::ops::{BitAnd, BitOr, Sub};

/// A square matrix of bits, row by row. It is not a `FixedBitSet`, since a search builds millions of
/// small ones, and those must not allocate.
#[derive(Clone, Debug)]
pub struct BitRelation {
    events: usize,
    words: SmallVec<[u64; 32]>,
}

const fn bit(event: usize) -> u64 {
    1 << (event % 64)
}

/// Calls `visit` with each event in a row.
#[inline(always)]
fn for_each_in(row: &[u64], mut visit: impl FnMut(usize)) {
    for (index, mut word) in row.iter().copied().enumerate() {
        while word != 0 {
            visit(64 * index + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}

impl BitRelation {
    pub fn empty(events: usize) -> Self {
        Self { events, words: smallvec![0; events * events.div_ceil(64)] }
    }

    #[inline(always)]
    fn row(&self, from: usize) -> &[u64] {
        let width = self.events.div_ceil(64);
        &self.words[from * width..][..width]
    }

    #[inline(always)]
    pub fn insert(&mut self, from: EventId, to: EventId) {
        self.words[from.0 * self.events.div_ceil(64) + to.0 / 64] |= bit(to.0);
    }

    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(EventId, EventId)) {
        (0..self.events).for_each(|from| for_each_in(self.row(from), |to| visit(EventId(from), EventId(to))));
    }

    /// The pairs of which both ends are among `events`.
    pub fn within(&self, events: &[EventId]) -> Self {
        let (mut result, width) = (Self::empty(self.events), self.events.div_ceil(64));
        for column in 0..width {
            let set = events.iter().filter(|to| to.0 / 64 == column).fold(0, |set, to| set | bit(to.0));
            for from in events {
                result.words[from.0 * width + column] = self.words[from.0 * width + column] & set;
            }
        }
        result
    }

    /// Sequential composition, `self ; next`.
    pub fn seq(&self, next: &Self) -> Self {
        let (mut result, width) = (Self::empty(self.events), self.events.div_ceil(64));
        self.for_each(|from, middle| {
            let row = &mut result.words[from.0 * width..];
            row.iter_mut().zip(next.row(middle.0)).for_each(|(word, more)| *word |= more);
        });
        result
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|&word| word == 0)
    }

    /// Removes events that lead to none of those that are left, until only cycles would remain.
    pub fn is_acyclic(&self) -> bool {
        let (words, width) = (&self.words[..], self.events.div_ceil(64));
        let mut left: SmallVec<[u64; 2]> = smallvec![0; width];
        let left = &mut left[..];
        (0..self.events).for_each(|event| left[event / 64] |= bit(event));
        loop {
            let mut has_shrunk = false;
            // Program order leads to higher ids, so going downwards removes a whole chain in one pass.
            for column in (0..width).rev() {
                let mut waiting = left[column];
                while let Some(highest) = waiting.checked_ilog2() {
                    waiting ^= 1 << highest;
                    let row = &words[(64 * column + highest as usize) * width..];
                    if (0..width).all(|at| row[at] & left[at] == 0) {
                        left[column] ^= 1 << highest;
                        has_shrunk = true;
                    }
                }
            }
            let is_empty = left.iter().all(|&word| word == 0);
            if is_empty || !has_shrunk {
                return is_empty;
            }
        }
    }
}

macro_rules! word_by_word {
    ($($name:ident $method:ident $combine:expr;)*) => {$(
        impl $name<&Self> for BitRelation {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, other: &Self) -> Self {
                self.words.iter_mut().zip(&other.words).for_each(|(a, &b)| *a = $combine(*a, b));
                self
            }
        }
    )*};
}

word_by_word! {
    BitOr bitor |a, b| a | b;
    BitAnd bitand |a, b| a & b;
    Sub sub |a, b: u64| a & !b;
}
