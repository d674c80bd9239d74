//! A set of the moves of one state, as bits. Its width is a constant, so that the usual set is one register.

use std::array::from_fn;
use std::ops::{BitAnd, BitOr, Range, Sub};

#[derive(Clone, Copy)]
pub struct MoveSet<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> MoveSet<WORDS> {
    pub const EMPTY: Self = Self([0; WORDS]);

    #[inline]
    pub fn of_range(Range { start, end }: Range<usize>) -> Self {
        let below =
            |index: usize, word: usize| !u64::MAX.unbounded_shl(index.saturating_sub(64 * word) as u32);
        Self(from_fn(|word| below(end, word) & !below(start, word)))
    }

    /// Takes the condition as a value, since a branch on it could not be predicted.
    #[inline]
    pub fn add_if(&mut self, condition: bool, index: usize) {
        self.0[index / 64 % WORDS] |= u64::from(condition) << (index % 64);
    }

    /// This set, or else none.
    #[inline]
    pub fn only_if(self, condition: bool) -> Self {
        Self(self.0.map(|word| word * u64::from(condition)))
    }

    #[inline]
    pub fn contains(&self, index: usize) -> bool {
        self.0[index / 64 % WORDS] >> (index % 64) & 1 == 1
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn first(&self) -> Option<usize> {
        let word = self.0.iter().position(|&word| word != 0)?;
        Some(64 * word + self.0[word].trailing_zeros() as usize)
    }

    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || self.first().inspect(|index| self.0[index / 64] &= !(1 << (index % 64))))
    }
}

impl<const WORDS: usize> BitOr for MoveSet<WORDS> {
    type Output = Self;
    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl<const WORDS: usize> BitAnd for MoveSet<WORDS> {
    type Output = Self;
    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl<const WORDS: usize> Sub for MoveSet<WORDS> {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(from_fn(|word| self.0[word] & !other.0[word]))
    }
}

#[cfg(test)]
mod tests {
    use super::MoveSet;

    #[test]
    fn ranges_and_operators_work_across_words() {
        let range = MoveSet::<3>::of_range;
        for (start, end) in [(0, 0), (0, 64), (63, 65), (64, 128), (5, 192), (130, 131)] {
            assert!(range(start..end).iter().eq(start..end), "{start}..{end}");
            assert_eq!(range(start..end).len(), end - start);
        }
        assert!((range(60..140) - range(62..139)).iter().eq([60, 61, 139]));
        assert!((range(0..70) & (range(68..69) | range(3..4))).iter().eq([3, 68]));
    }
}
