//! What a core works on while it takes a turn.

use super::interpreter::Pipelines;
use super::mode::Mode;
use super::system::MemorySystem;
use crate::model::Model;
use crate::program::{Annotation, Pc};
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
        let mode = self.system.mode;
        P::MODEL.map_or(mode, |model| Mode {
            model,
            is_rvwmo: model == Model::Rmo && mode.is_rvwmo,
            is_traced: false,
        })
    }

    #[inline(always)]
    pub fn annotation(&self, site: Pc) -> Annotation {
        if self.mode().is_rvwmo {
            self.system.memory.start.program.annotation(site)
        } else {
            Annotation::default()
        }
    }

    #[inline(always)]
    pub fn model(&self) -> Model {
        self.mode().model
    }
}
