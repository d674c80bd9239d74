//! Relations on any number of events, with the operators in which axioms are written.

use super::EventId;
use smallvec::{SmallVec, smallvec};
use std::collections::VecDeque;
use std::ops::{BitAnd, BitOr, Sub};

/// A square matrix of bits, row by row. It is not a `FixedBitSet`, since a search builds millions of
/// small ones, and those must not allocate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relation {
    events: usize,
    /// The words in a row.
    width: usize,
    words: SmallVec<[u64; INLINE]>,
}

const INLINE: usize = 32;

const fn bit(event: usize) -> u64 {
    1 << (event % 64)
}

impl Relation {
    #[inline(always)]
    pub fn empty(events: usize) -> Self {
        let width = events.div_ceil(64);
        let words = if events <= INLINE {
            SmallVec::from_buf_and_len([0; INLINE], events)
        } else {
            smallvec![0; events * width]
        };
        Self { events, width, words }
    }

    #[inline(always)]
    fn row(&self, from: usize) -> &[u64] {
        &self.words[from * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn insert(&mut self, from: EventId, to: EventId) {
        self.words[from.0 * self.width + to.0 / 64] |= bit(to.0);
    }

    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(EventId, EventId)) {
        for (index, &(mut word)) in self.words.iter().enumerate() {
            while word != 0 {
                let (from, column) =
                    if self.width == 1 { (index, 0) } else { (index / self.width, index % self.width) };
                visit(EventId(from), EventId(64 * column + word.trailing_zeros() as usize));
                word &= word - 1;
            }
        }
    }

    /// The pairs of which both ends are among `events`.
    pub fn within(&self, events: &[EventId]) -> Self {
        let (mut result, width) = (Self::empty(self.events), self.width);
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
        let mut result = Self::empty(self.events);
        result.add_seq(self, next);
        result
    }

    /// Adds the pairs of `first ; next`.
    pub fn add_seq(&mut self, first: &Self, next: &Self) {
        let (words, rows, width) = (&mut self.words[..], &next.words[..], self.width);
        if width == 1 {
            return first.for_each(|from, middle| words[from.0] |= rows[middle.0]);
        }
        first.for_each(|from, middle| {
            let row = &mut words[from.0 * width..];
            row.iter_mut().zip(next.row(middle.0)).for_each(|(word, more)| *word |= more);
        });
    }

    /// Becomes `a` and `b` combined word by word. Moving a relation costs more than that does.
    #[inline(always)]
    pub fn combine(&mut self, a: &Self, b: &Self, by: impl Fn(u64, u64) -> u64) {
        let operands = a.words.iter().zip(b.words.iter());
        self.words.iter_mut().zip(operands).for_each(|(word, (&a, &b))| *word = by(a, b));
    }

    #[inline(always)]
    pub fn clear(&mut self) -> &mut Self {
        self.words.fill(0);
        self
    }

    #[inline(always)]
    pub fn contains(&self, from: EventId, to: EventId) -> bool {
        self.words[from.0 * self.width + to.0 / 64] & bit(to.0) != 0
    }

    pub fn inverse(&self) -> Self {
        let mut result = Self::empty(self.events);
        self.for_each(|from, to| result.insert(to, from));
        result
    }

    /// The identity on the events that lead anywhere.
    pub fn domain(&self) -> Self {
        let mut result = Self::empty(self.events);
        let sources = (0..self.events).filter(|&from| self.row(from).iter().any(|&word| word != 0));
        sources.for_each(|from| result.insert(EventId(from), EventId(from)));
        result
    }

    /// Every pair from a source of `self` to a target of `other`.
    pub fn product(&self, other: &Self) -> Self {
        let mut targets: SmallVec<[u64; 4]> = smallvec![0; self.width];
        other.for_each(|_, to| targets[to.0 / 64] |= bit(to.0));
        let mut result = Self::empty(self.events);
        self.for_each(|from, _| result.words[from.0 * self.width..][..self.width].copy_from_slice(&targets));
        result
    }

    /// The transitive closure (Warshall 1962).
    pub fn closure(&self) -> Self {
        let (mut result, width) = (self.clone(), self.width);
        let words = &mut result.words[..];
        for middle in 0..self.events {
            for from in 0..self.events {
                if words[from * width + middle / 64] & bit(middle) != 0 {
                    (0..width).for_each(|at| words[from * width + at] |= words[middle * width + at]);
                }
            }
        }
        result
    }

    /// The events on a shortest path of at least one pair, with both its ends.
    pub fn path(&self, from: EventId, to: EventId) -> Option<Vec<EventId>> {
        let (mut reached_from, mut frontier) = (vec![None; self.events], VecDeque::from([from]));
        while reached_from[to.0].is_none() {
            let at = frontier.pop_front()?;
            for next in (0..self.events).map(EventId).filter(|&next| self.contains(at, next)) {
                reached_from[next.0].get_or_insert_with(|| {
                    frontier.push_back(next);
                    at
                });
            }
        }
        let back = |at: &EventId| reached_from[at.0].filter(|_| *at != from);
        let mut path: Vec<_> =
            [to].into_iter().chain(std::iter::successors(reached_from[to.0], back)).collect();
        path.reverse();
        Some(path)
    }

    pub fn is_irreflexive(&self) -> bool {
        (0..self.events).all(|event| !self.contains(EventId(event), EventId(event)))
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|&word| word == 0)
    }

    pub fn is_acyclic(&self) -> bool {
        // With a constant width, the compiler drops the loops over a row.
        if self.width == 1 { self.peels_away(&mut [0]) } else { self.peels_away(&mut vec![0; self.width]) }
    }

    /// Whether no event is `left` after repeatedly removing those that lead to none that is left.
    #[inline(always)]
    fn peels_away(&self, left: &mut [u64]) -> bool {
        let (words, width) = (&self.words[..], left.len());
        left.fill(u64::MAX);
        left.last_mut().into_iter().for_each(|last| *last >>= 64 * width - self.events);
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
        impl $name<&Self> for Relation {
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
