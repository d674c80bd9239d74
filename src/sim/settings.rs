//! What a caller gives to a run, and why a run can be refused.

use super::config::Config;
use super::cycle::Cycle;
use crate::model::{Model, Topology};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// Everything but the program that decides what iteration K does.
#[derive(Clone, Debug)]
pub struct Settings {
    /// It must be a model that [can run](Model::can_run).
    pub model: Model,
    /// With `rmo`: keep the further orders that RVWMO demands, and run `lr` and `sc`.
    pub is_rvwmo: bool,
    pub config: Config,
    /// The shared buffers of `tree`. If it is absent, neighbouring cores are paired.
    pub topology: Option<Topology>,
    pub seed: u64,
    /// An iteration that passes this is a timeout.
    pub max_cycles: Cycle,
    pub shortcuts: Shortcuts,
}

/// The switches of the [accelerators](super::accel), none of which changes a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shortcuts {
    /// Run straight arithmetic as one step, timed in advance.
    pub fusion: bool,
    /// Memoise what each pipeline does between accesses. Spin skipping and lanes need this.
    pub pipeline_cache: bool,
    /// Skip the iterations of a spin loop that have no effect.
    pub spin_skipping: bool,
    /// Let a core run ahead through its hits while no other has a turn.
    pub decoupling: bool,
    /// Take many iterations through each turn together.
    pub lanes: bool,
    /// Run the lanes with AVX2, if the host has it.
    pub simd: bool,
}

impl Shortcuts {
    pub const ALL: Self = Self {
        fusion: true,
        pipeline_cache: true,
        spin_skipping: true,
        decoupling: true,
        lanes: true,
        simd: true,
    };
    pub const NONE: Self = Self {
        fusion: false,
        pipeline_cache: false,
        spin_skipping: false,
        decoupling: false,
        lanes: false,
        simd: false,
    };
}

impl Settings {
    pub const DEFAULT_SEED: u64 = 1;
    pub const DEFAULT_MAX_CYCLES: Cycle = Cycle(10_000_000);
    /// What an iteration of an endless program gets by default.
    pub const ENDLESS_CYCLES: Cycle = Cycle(20_000);
    /// The most that `max_cycles` may be.
    pub const CYCLE_LIMIT: Cycle = Cycle(1 << 48);

    pub fn new(model: Model, config: Config) -> Self {
        let (seed, max_cycles) = (Self::DEFAULT_SEED, Self::DEFAULT_MAX_CYCLES);
        Self { model, is_rvwmo: false, config, topology: None, seed, max_cycles, shortcuts: Shortcuts::ALL }
    }
}

/// How a run is watched and stopped from outside.
#[derive(Debug, Default)]
pub struct Control {
    pub stop: Arc<AtomicBool>,
    /// Iterations finished so far.
    pub done: AtomicU64,
    /// The most instructions that an iteration has been seen to run, whether or not it finished.
    pub longest: AtomicU64,
    #[cfg(test)]
    pub ended_in_lanes: AtomicU64,
}

impl Control {
    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the run reached the limit of {0} distinct outcomes; observe fewer locations")]
    TooManyOutcomes(usize),
    #[error("the host would not start {0} threads, one for each core")]
    NoThreads(usize),
    #[error("only the batch engine runs an endless program, or tests claims on every state")]
    Watched,
}
