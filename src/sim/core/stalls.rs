//! The rare long stalls that chance deals to a core.

use super::{Core, Turn};
use crate::sim::dice::Throw;
use crate::sim::number::Number;
use crate::sim::world::Hardware;
use crate::sim::{Config, Cycle};

impl<N: Number> Core<N> {
    /// More accesses than a whole iteration makes, or for a symbol than one turn does.
    const ENDLESS: u64 = N::LARGEST / 4;

    #[inline(always)]
    pub(super) fn start_countdown(&mut self, throw: &mut Throw<N>, turn: &Turn<N, impl Hardware>) {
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
    pub(super) fn risk_a_stall(&mut self, turn: &mut Turn<N, impl Hardware>) {
        self.hindrance = Cycle::ZERO;
        if (N::IS_SYMBOL && turn.ignores_stalls) || N::ZERO.is_below(self.countdown) {
            self.countdown = self.countdown.minus(1u64);
        } else {
            self.stall(turn);
        }
    }

    pub fn missed_a_stall(&self) -> bool {
        // This turn may have taken even a lifted countdown below zero, where it would compare as huge.
        self.countdown.plus(Self::ENDLESS).is_below((2 * Self::ENDLESS).into())
    }

    #[inline(never)]
    fn stall(&mut self, turn: &mut Turn<N, impl Hardware>) {
        let (mut throw, longest) = (turn.dice.throw(), turn.config.chance.stall);
        self.countdown = Self::accesses_until_a_stall(&mut throw, turn.config);
        self.hindrance = Cycle(turn.dice.throw().any_size_up_to(longest).times(2));
        self.wait(self.clock + Cycle(throw.any_size_up_to(longest)), &mut turn.spent.stall);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::sim::Settings;
    use crate::sim::pipeline::Timing;
    use crate::syntax::{Source, parse};

    #[test]
    fn a_countdown_that_has_used_up_its_lift_has_missed_a_stall() {
        let program = parse(&Source::new("test.s", "P0: nop")).ok().unwrap().program;
        let timing = Timing::new(&program, &Settings::new(Model::Tso, Config::default()));
        let core = Core::<u64>::new(program.core_ids().next().unwrap(), &timing);
        let lift = Core::<u64>::ENDLESS;
        let missed = [lift, lift - 1, 0, 0u64.wrapping_sub(3)]
            .map(|countdown| Core { countdown, ..core.clone() }.missed_a_stall());
        assert_eq!(missed, [false, true, true, true]);
    }
}
