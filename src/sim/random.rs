//! Seeded random numbers. Iteration K's generator is seeded from word 2K of the run's ChaCha8 stream, so it
//! depends on no other iteration.

use super::number::{Number, NumberOp};
use rand::{Rng as _, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Gives a generator to each iteration in turn.
pub struct SeedStream(ChaCha8Rng);

impl SeedStream {
    pub fn new(seed: u64, first_iteration: u64) -> Self {
        let mut chacha = ChaCha8Rng::seed_from_u64(seed);
        chacha.set_word_pos(2 * u128::from(first_iteration));
        Self(chacha)
    }

    #[inline]
    pub fn next_iteration(&mut self) -> Rng {
        Rng(self.0.next_u64())
    }

    pub fn fill(&mut self, seeds: &mut [u64]) {
        self.0.fill(seeds);
    }
}

/// The random number generator of one iteration: the state of [wyrand](super::number::wyrand).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rng<N = u64>(pub N);

impl<N: Number> Rng<N> {
    #[inline(always)]
    pub fn draw(&mut self) -> Draw<N> {
        Draw(self.0.draw())
    }

    pub fn split(&mut self) -> Self {
        Self(self.draw().0)
    }
}

/// Sixty-four random bits, from which several small numbers can be taken.
pub struct Draw<N>(pub N);

impl<N: Number> Draw<N> {
    /// A number from 0 to `most`, uniformly.
    #[inline(always)]
    pub fn up_to(&mut self, most: u32) -> N {
        let (bits, choices) = (self.0, u64::from(most) + 1);
        self.0 = bits.times(choices);
        bits.apply(NumberOp::MultiplyHigh, choices.into())
    }

    #[inline(always)]
    pub fn percent(&mut self, chance: u32) -> bool {
        self.up_to(99).is_below(u64::from(chance).into())
    }

    /// A number from 0 to `most`, roughly log-uniformly.
    #[inline]
    pub fn log_uniform(&mut self, most: u32) -> N {
        let halvings = self.up_to(most.max(1).ilog2());
        self.up_to(most).apply(NumberOp::ShiftRight, halvings)
    }
}
