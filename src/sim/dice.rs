//! Seeded chance. Iteration K's dice come from word 2K of the seed's ChaCha stream, and nothing else.

use rand::{Rng, SeedableRng};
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
}

/// Wang Yi's wyrand: one multiplication a throw.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dice(u64);

impl Dice {
    #[inline(always)]
    pub fn throw(&mut self) -> Throw {
        self.0 = self.0.wrapping_add(0xa076_1d64_78bd_642f);
        let product = u128::from(self.0) * u128::from(self.0 ^ 0xe703_7ed1_a0b4_28db);
        Throw((product >> 64) as u64 ^ product as u64)
    }

    pub fn split(&mut self) -> Self {
        Self(self.throw().0)
    }
}

/// Sixty-four random bits, which serve for several small numbers.
pub struct Throw(pub u64);

impl Throw {
    /// From 0 to `most`, evenly.
    #[inline(always)]
    pub fn up_to(&mut self, most: u32) -> u64 {
        let product = u128::from(self.0) * (u128::from(most) + 1);
        self.0 = product as u64;
        (product >> 64) as u64
    }

    #[inline(always)]
    pub fn percent(&mut self, chance: u32) -> bool {
        self.up_to(99) < u64::from(chance)
    }

    /// From 0 to `most`, with each power of two about as likely as the next.
    #[inline]
    pub fn any_size_up_to(&mut self, most: u32) -> u64 {
        let halvings = self.up_to(most.max(1).ilog2());
        self.up_to(most) >> halvings
    }
}
