//! The timed simulator: pipelines, buffers and caches, driven by a seeded random number generator.
//!
//! [`machine`] is the whole timing model, and [`accel`] gets the same results sooner. [`batch`],
//! [`threads`] and [`replay`](mod@replay) drive them.

mod accel;
mod batch;
mod claims;
mod config;
mod cycle;
mod machine;
mod number;
mod profile;
mod random;
mod recorder;
mod replay;
mod settings;
mod tally;
mod threads;

#[cfg(test)]
pub use batch::simulate_in_lanes;
pub use batch::{MOST_AFFORDABLE, affordable_iterations, simulate};
pub use claims::Exposure;
pub use config::Config;
pub use cycle::Cycle;
pub use profile::{AccessCounts, CoreTime, FalseSharing, Passes, Profile, profile};
pub use replay::replay;
pub use settings::{Control, Refusal, Settings, Shortcuts};
pub use tally::{Cycles, Ending, Seen, Spent, Tally};
pub use threads::simulate_on_threads;

use number::{Number, NumberOp};
use random::{Rng, RngKey, SeedStream};
use tally::Account;

/// This is raised whenever the rules of timing change what an iteration does. Counts from different versions
/// of the machine cannot be added, and their iterations cannot be replayed.
pub const MACHINE_VERSION: u32 = 2;
