//! The timed simulator: pipelines, buffers and caches, driven by seeded chance.

mod batch;
mod cache;
mod config;
mod core;
mod cycle;
mod dice;
mod fusion;
mod lanes;
mod machine;
mod memory;
mod number;
mod order;
mod pipeline;
mod recorder;
mod replay;
mod schedule;
mod scoreboard;
mod script;
mod tally;
mod threads;
mod world;

#[cfg(test)]
pub use batch::simulate_in_lanes;
pub use batch::{affordable_iterations, simulate};
pub use config::Config;
pub use cycle::Cycle;
pub use replay::replay;
pub use tally::{Cycles, Ending, Seen, Spent, Tally};
pub use threads::simulate_on_threads;

use crate::model::{Model, Topology};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// Everything but the program that decides what iteration K does.
#[derive(Clone, Debug)]
pub struct Settings {
    /// One that [`Model::can_run`].
    pub model: Model,
    pub config: Config,
    /// For `tree`; neighbours are paired if there is none.
    pub topology: Option<Topology>,
    pub seed: u64,
    /// An iteration that passes this is a timeout.
    pub max_cycles: Cycle,
    pub shortcuts: Shortcuts,
}

/// Ways of saving work, none of which changes a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shortcuts {
    /// Run straight arithmetic as one step, timed in advance.
    pub fusion: bool,
    /// Remember what each pipeline does between accesses. Those below rest on this.
    pub pipeline_cache: bool,
    /// Jump over the laps of a spin loop in which nothing can happen.
    pub spin_skipping: bool,
    /// Take many iterations through each turn together.
    pub lanes: bool,
    /// Do that with AVX2, if the host has it.
    pub simd: bool,
}

impl Shortcuts {
    pub const ALL: Self =
        Self { fusion: true, pipeline_cache: true, spin_skipping: true, lanes: true, simd: true };
    pub const NONE: Self =
        Self { fusion: false, pipeline_cache: false, spin_skipping: false, lanes: false, simd: false };
}

impl Settings {
    pub const DEFAULT_SEED: u64 = 1;
    pub const DEFAULT_MAX_CYCLES: Cycle = Cycle(10_000_000);
    /// The most that `max_cycles` may be.
    pub const CYCLE_LIMIT: Cycle = Cycle(1 << 48);

    pub fn new(model: Model, config: Config) -> Self {
        let (seed, max_cycles) = (Self::DEFAULT_SEED, Self::DEFAULT_MAX_CYCLES);
        Self { model, config, topology: None, seed, max_cycles, shortcuts: Shortcuts::ALL }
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
    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the run reached the limit of {0} distinct outcomes; observe fewer locations")]
    TooManyOutcomes(usize),
    #[error("the host would not start {0} threads, one for each core")]
    NoThreads(usize),
}
