//! Rare long stalls, which stand for interrupts and the like. A core counts its accesses down from a random
//! number, and stalls at zero.

use super::TimedCore;
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::turn::Turn;
use crate::sim::{Account, Config, Cycle, Number, Rng, Settings};

impl<N: Number> TimedCore<N> {
    #[inline(always)]
    pub(super) fn accesses_until_a_stall(rng: &mut Rng<N>, config: &Config) -> N {
        match config.chance.stall_every {
            // No iteration has time for this many accesses.
            0 => (4 * Settings::CYCLE_LIMIT.0).into(),
            mean => rng.up_to(2 * (mean - 1)),
        }
    }

    #[inline(always)]
    pub(super) fn count_down_to_a_stall(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        self.extra_latency = Cycle::ZERO;
        if N::ZERO.is_below(self.countdown) {
            self.countdown = self.countdown.minus(1u64);
        } else {
            self.stall(turn);
        }
    }

    #[inline(never)]
    fn stall(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        let longest = turn.config.chance.stall;
        self.countdown = Self::accesses_until_a_stall(&mut turn.rng, turn.config);
        self.extra_latency = Cycle(turn.rng.log_uniform(longest).times(2));
        self.wait(self.clock + Cycle(turn.rng.log_uniform(longest)), Account::Stall, turn);
    }
}
