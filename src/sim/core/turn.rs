//! What a core needs to take a turn.

use crate::sim::dice::Dice;
use crate::sim::number::Number;
use crate::sim::script::Script;
use crate::sim::world::World;
use crate::sim::{Config, Settings, Spent};

pub struct Turn<'t, 'a, N = u64> {
    pub world: &'t mut World<'a, N>,
    pub script: &'t mut Script<'a>,
    pub config: &'t Config,
    pub skips_spins: bool,
    /// Whether to go on as if no stall were due, and ask [`super::Core::missed_a_stall`] afterwards.
    pub ignores_stalls: bool,
    pub dice: Dice<N>,
    pub spent: Spent<N>,
    pub instructions: N,
}

impl<'t, 'a, N: Number> Turn<'t, 'a, N> {
    #[inline(always)]
    pub fn new(
        world: &'t mut World<'a, N>,
        script: &'t mut Script<'a>,
        settings: &'t Settings,
        dice: Dice<N>,
    ) -> Self {
        let (config, skips_spins) = (&settings.config, settings.shortcuts.spin_skipping);
        Self {
            world,
            script,
            config,
            skips_spins,
            ignores_stalls: false,
            dice,
            spent: Spent::default(),
            instructions: N::ZERO,
        }
    }
}
