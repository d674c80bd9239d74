//! The timed simulator: pipelines, buffers and caches, driven by seeded chance.

mod config;
mod tally;

pub use config::Config;
pub use tally::{Cycles, Ending, Seen, Spent, Tally};

use crate::model::{Model, Topology};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// A moment, or a span, of simulated time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cycle(pub u64);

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
}

impl Settings {
    pub const DEFAULT_SEED: u64 = 1;
    pub const DEFAULT_MAX_CYCLES: Cycle = Cycle(10_000_000);
    /// The most that `max_cycles` may be.
    pub const CYCLE_LIMIT: Cycle = Cycle(1 << 48);

    pub fn new(model: Model, config: Config) -> Self {
        Self { model, config, topology: None, seed: Self::DEFAULT_SEED, max_cycles: Self::DEFAULT_MAX_CYCLES }
    }
}

/// How a run is watched and stopped from outside.
#[derive(Debug, Default)]
pub struct Control {
    pub stop: Arc<AtomicBool>,
    /// Iterations finished so far.
    pub done: AtomicU64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the run reached the limit of {0} distinct outcomes; observe fewer locations")]
    TooManyOutcomes(usize),
}
