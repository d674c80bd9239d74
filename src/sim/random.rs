//! Seeded random numbers, from a counter-based generator (Salmon, Moraes, Dror and Shaw, "Parallel random numbers:
//! as easy as 1, 2, 3", 2011).
//!
//! A draw is a keyed hash of two counters: the number of its iteration, and its own number in that iteration. So it
//! depends on no other iteration. The hash works on 32 bits, so that a vector instruction can make eight draws.

use super::number::{Number, NumberOp};
use rand::{Rng as _, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// 2³² divided by the golden ratio. Its multiples are spread evenly.
const GOLDEN: u32 = 0x9e37_79b9;

/// The key of the 2³² iterations whose numbers have the same upper half. It comes from the seed's ChaCha8 stream.
#[derive(Clone, Copy)]
pub struct RngKey([u32; 2]);

impl RngKey {
    pub fn new(seed: u64, iteration: u64) -> Self {
        let mut chacha = ChaCha8Rng::seed_from_u64(seed);
        chacha.set_word_pos(2 * u128::from(iteration >> 32));
        Self([chacha.next_u32(), chacha.next_u32()])
    }

    pub fn is_shared(iteration: u64, other: u64) -> bool {
        iteration >> 32 == other >> 32
    }

    /// The generator of the iteration whose number has this lower half.
    #[inline(always)]
    pub fn rng(self, iteration: u32) -> Rng {
        Rng(u64::from(self.0[1]) << 32 | u64::from(self.stream(iteration)))
    }

    /// What that generator's `n`th draw from `choices` would be, counted from 1.
    #[inline(always)]
    pub fn sample(self, iteration: u32, n: u32, choices: u32) -> u32 {
        sample(self.stream(iteration), self.0[1].wrapping_add(n.wrapping_mul(GOLDEN)), choices)
    }

    /// This is one to one, so no two iterations share a stream.
    #[inline(always)]
    fn stream(self, iteration: u32) -> u32 {
        let product = (iteration ^ self.0[0]).wrapping_mul(0xed5a_d4bb);
        product ^ product >> 15
    }
}

/// Mixes with Chris Wellons's hash `lowbias32`, and scales to `0..choices`. The last step of that hash changes only
/// the low bits, which hardly affect the scaled result, so it is left out.
#[inline(always)]
fn sample(stream: u32, counter: u32, choices: u32) -> u32 {
    let bits = stream ^ counter;
    let bits = (bits ^ bits >> 16).wrapping_mul(0x7feb_352d);
    let bits = (bits ^ bits >> 15).wrapping_mul(0x846c_a68b);
    ((u64::from(bits) * u64::from(choices)) >> 32) as u32
}

/// Draws from a generator's `state`, whose upper half is its counter, and whose lower half is its stream.
#[inline(always)]
pub fn draw(state: &mut u64, choices: u32) -> u64 {
    *state = state.wrapping_add(u64::from(GOLDEN) << 32);
    sample(*state as u32, (*state >> 32) as u32, choices).into()
}

/// Gives a generator to each iteration in turn.
pub struct SeedStream {
    seed: u64,
    next: u64,
    key: RngKey,
}

impl SeedStream {
    pub fn new(seed: u64, first_iteration: u64) -> Self {
        Self { seed, next: first_iteration, key: RngKey::new(seed, first_iteration) }
    }

    #[inline]
    pub fn next_iteration(&mut self) -> Rng {
        let (iteration, rng) = (self.next, self.key.rng(self.next as u32));
        self.next = iteration.wrapping_add(1);
        if !RngKey::is_shared(iteration, self.next) {
            self.key = RngKey::new(self.seed, self.next);
        }
        rng
    }
}

/// The random number generator of one iteration. Its draws repeat after 2³² of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rng<N = u64>(pub N);

impl<N: Number> Rng<N> {
    /// A number from 0 to `most`, uniformly to within 2⁻³². No setting allows a `most` of `u32::MAX`.
    #[inline(always)]
    pub fn up_to(&mut self, most: u32) -> N {
        self.0.draw(most + 1)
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

    /// A number of `count` random bits, which is at most 64.
    #[inline(always)]
    pub fn bits(&mut self, count: u32) -> u64 {
        let part = |from: u32| self.0.draw(1 << (count - from).min(16)).decide() << from;
        (0..count).step_by(16).map(part).sum()
    }

    pub fn split(&mut self) -> Rng {
        Rng(self.bits(64))
    }
}

impl Rng {
    /// What its `n`th draw from `choices` would be, counted from 1.
    pub fn nth(self, n: u64, choices: u32) -> u64 {
        draw(&mut self.0.wrapping_add(n.wrapping_sub(1).wrapping_mul(u64::from(GOLDEN) << 32)), choices)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pearson's statistic for 2¹⁸ pairs of numbers below 64 must be within five standard deviations of its mean.
    fn assert_independent(pair: impl Fn(u32) -> [u32; 2], what: &str) {
        let mut counts = [0u32; 4096];
        (0..1 << 18).map(pair).for_each(|[a, b]| counts[(64 * a + b) as usize] += 1);
        let statistic: f64 = counts.iter().map(|&count| (f64::from(count) - 64.0).powi(2) / 64.0).sum();
        assert!((statistic - 4095.0).abs() < 5.0 * 8190f64.sqrt(), "{statistic} for {what}");
    }

    #[test]
    fn neighbouring_draws_iterations_and_seeds_are_independent() {
        for (seed, step) in (0..).zip([1, 2, 3, 4, 8, 13, 16, 64]) {
            let (key, other) = (RngKey::new(seed, 0), RngKey::new(seed + 1, 0));
            let draw = |iteration, n| key.sample(iteration, n, 64);
            assert_independent(|at| [draw(at, 1), draw(at, 1 + step)], "two draws");
            assert_independent(|at| [draw(at, 1), draw(at + step, 1)], "two iterations");
            assert_independent(|at| [draw(step, at), draw(step, at + step)], "one long iteration");
            assert_independent(|at| [draw(at, step), other.sample(at, step, 64)], "two seeds");
        }
    }

    #[test]
    fn any_iteration_and_any_draw_can_be_found_directly() {
        let first = (1 << 32) - 2;
        let mut stream = SeedStream::new(7, first);
        for iteration in first..first + 4 {
            let (mut rng, key) = (stream.next_iteration(), RngKey::new(7, iteration));
            assert_ne!(rng, SeedStream::new(7, iteration + (1 << 32)).next_iteration());
            for n in 1..10 {
                assert_eq!(rng.up_to(999), u64::from(key.sample(iteration as u32, n, 1000)));
            }
        }
    }
}
