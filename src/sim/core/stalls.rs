//! The rare long stalls that chance deals to a core.

use super::{Core, Turn};
use crate::sim::dice::Throw;
use crate::sim::number::Number;
use crate::sim::{Config, Cycle};

impl<N: Number> Core<N> {
    /// More accesses than any iteration makes. A lane that makes more seems to have missed a stall.
    const ENDLESS: u64 = N::LARGEST / 4;

    #[inline(always)]
    pub(super) fn start_countdown(&mut self, throw: &mut Throw<N>, turn: &Turn<N>) {
        // An ignored countdown runs on past zero, so it starts from high up.
        let lift = if turn.ignores_stalls { Self::ENDLESS } else { 0 };
        self.countdown = Self::accesses_until_a_stall(throw, turn.config).plus(lift);
    }

    #[inline(always)]
    fn accesses_until_a_stall(throw: &mut Throw<N>, config: &Config) -> N {
        match config.chance.stall_every {
            0 => Self::ENDLESS.into(),
            mean => throw.up_to(2 * (mean - 1)),
        }
    }

    #[inline(always)]
    pub(super) fn risk_a_stall(&mut self, turn: &mut Turn<N>) {
        self.hindrance = Cycle::ZERO;
        if (N::IS_SYMBOL && turn.ignores_stalls) || N::ZERO.is_below(self.countdown) {
            self.countdown = self.countdown.minus(1u64);
        } else {
            self.stall(turn);
        }
    }

    pub fn missed_a_stall(&self) -> bool {
        self.countdown.is_below(Self::ENDLESS.into())
    }

    #[inline(never)]
    fn stall(&mut self, turn: &mut Turn<N>) {
        let (mut throw, longest) = (turn.dice.throw(), turn.config.chance.stall);
        self.countdown = Self::accesses_until_a_stall(&mut throw, turn.config);
        self.hindrance = Cycle(turn.dice.throw().any_size_up_to(longest).times(2));
        self.wait(self.clock + Cycle(throw.any_size_up_to(longest)), &mut turn.spent.stall);
    }
}
