//! What a core works on while it takes a turn.

use super::interpreter::Pipelines;
use super::mode::Mode;
use super::system::MemorySystem;
use crate::model::Model;
use crate::sim::{Config, Number, Rng, Spent};

pub struct Turn<'t, 'a, N, P> {
    pub system: &'t mut MemorySystem<'a, N>,
    pub pipelines: P,
    pub config: &'t Config,
    pub rng: Rng<N>,
    pub spent: Spent<N>,
    pub instructions: N,
}

impl<'t, 'a, N: Number, P: Pipelines> Turn<'t, 'a, N, P> {
    #[inline(always)]
    pub fn new(system: &'t mut MemorySystem<'a, N>, pipelines: P, config: &'t Config, rng: Rng<N>) -> Self {
        Self { system, pipelines, config, rng, spent: Spent::default(), instructions: N::ZERO }
    }

    #[inline(always)]
    pub fn mode(&self) -> Mode {
        P::MODEL.map_or(self.system.mode, |model| Mode { model, is_traced: false })
    }

    #[inline(always)]
    pub fn model(&self) -> Model {
        self.mode().model
    }
}
