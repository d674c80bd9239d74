//! What a core needs to take a turn.

use crate::model::Model;
use crate::sim::dice::Dice;
use crate::sim::number::Number;
use crate::sim::script::Script;
use crate::sim::world::{Hardware, Mode, World, backdates};
use crate::sim::{Config, Settings, Spent};
use std::marker::PhantomData;

pub struct Turn<'t, 'a, N, H> {
    pub mode: Mode,
    pub hardware: PhantomData<H>,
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

impl<'t, 'a, N: Number, H: Hardware> Turn<'t, 'a, N, H> {
    #[inline(always)]
    pub fn mode(&self) -> Mode {
        H::MODE.unwrap_or(self.mode)
    }

    #[inline(always)]
    pub fn model(&self) -> Model {
        self.mode().model
    }

    #[inline(always)]
    pub fn backdates(&self) -> bool {
        backdates(self.model())
    }

    #[inline(always)]
    pub fn new(
        world: &'t mut World<'a, N>,
        script: &'t mut Script<'a>,
        settings: &'t Settings,
        dice: Dice<N>,
    ) -> Self {
        let (config, skips_spins) = (&settings.config, settings.shortcuts.spin_skipping);
        Self {
            mode: Mode { model: settings.model, is_traced: script.timing.lists_slots },
            hardware: PhantomData,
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
