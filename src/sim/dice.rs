//! Seeded chance. Iteration K's dice come from word 2K of the seed's ChaCha stream, and nothing else.

use super::number::{Number, Operator};
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The dice of one iteration after another.
pub struct Stream(ChaCha8Rng);

impl Stream {
    pub fn new(seed: u64, first_iteration: u64) -> Self {
        let mut chacha = ChaCha8Rng::seed_from_u64(seed);
        chacha.set_word_pos(2 * u128::from(first_iteration));
        Self(chacha)
    }

    #[inline]
    pub fn next_iteration(&mut self) -> Dice {
        Dice(self.0.next_u64())
    }

    pub fn fill(&mut self, seeds: &mut [u64]) {
        self.0.fill(seeds);
    }
}

/// Wang Yi's wyrand: a counter, and one multiplication a throw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Dice<N = u64>(pub N);

impl Dice {
    pub const STRIDE: u64 = 0xa076_1d64_78bd_642f;

    /// The bits of a throw that is still to come. The next is number 1.
    #[inline(always)]
    pub fn throw_number(self, number: u64) -> u64 {
        let counter = self.0.wrapping_add(number.wrapping_mul(Self::STRIDE));
        let product = u128::from(counter) * u128::from(counter ^ 0xe703_7ed1_a0b4_28db);
        (product >> 64) as u64 ^ product as u64
    }
}

impl<N: Number> Dice<N> {
    #[inline(always)]
    pub fn throw(&mut self) -> Throw<N> {
        Throw(self.0.throw())
    }

    pub fn split(&mut self) -> Self {
        Self(self.throw().0)
    }
}

/// Sixty-four random bits, which serve for several small numbers.
pub struct Throw<N>(pub N);

impl<N: Number> Throw<N> {
    /// From 0 to `most`, evenly.
    #[inline(always)]
    pub fn up_to(&mut self, most: u32) -> N {
        let (bits, choices) = (self.0, u64::from(most) + 1);
        self.0 = bits.times(choices);
        bits.apply(Operator::MultiplyHigh, choices.into())
    }

    #[inline(always)]
    pub fn percent(&mut self, chance: u32) -> bool {
        self.up_to(99).is_below(u64::from(chance).into())
    }

    /// From 0 to `most`, with each power of two about as likely as the next.
    #[inline]
    pub fn any_size_up_to(&mut self, most: u32) -> N {
        let halvings = self.up_to(most.max(1).ilog2());
        self.up_to(most).apply(Operator::ShiftRight, halvings)
    }
}
