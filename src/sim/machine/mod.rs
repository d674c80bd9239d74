//! The timed machine of `docs/machine.md`, as a discrete-event simulation.
//!
//! An event is called a turn. In one turn a core either meets its pipeline's demand on memory, or performs
//! an access that it has buffered. Turns are taken in the order of simulated time.
//!
//! | file | what it decides |
//! |---|---|
//! | [`iteration`], [`schedule`], [`hang`] | whose turn is next, and when an iteration ends |
//! | [`pipeline`], [`scoreboard`] | the cycles that instructions take between two demands |
//! | [`threads`] | when a blocked core is woken, and when a program with `main` is over |
//! | [`core`] | what each demand waits for, and to which account the wait is charged |
//! | [`order`] | when the memory model lets an access be performed |
//! | [`system`], [`memory`] | what an access finds |
//! | [`cache`], [`capacity`] | which cores hold a line, and which line a full set evicts |
//! | [`transfer`] | how long a miss queues and takes |
//! | [`observation`] | nothing: it is what a profile is told |
//!
//! Nothing here depends on the accelerators. They replace the two traits [`interpreter::Pipelines`] and
//! [`schedule::TurnScheduler`], or the type of number, and must give the same results.

mod cache;
mod capacity;
mod core;
mod hang;
mod interpreter;
pub mod iteration;
mod memory;
mod mode;
mod observation;
mod order;
mod pipeline;
mod reservations;
pub mod schedule;
mod scoreboard;
mod system;
pub mod threads;
mod transfer;
mod turn;

pub use self::core::TimedCore;
pub use cache::{CacheLine, Lookup};
pub use interpreter::{Interpreter, PipelineId, PipelineOutput, Pipelines};
pub use iteration::{Finish, TimedMachine};
pub use memory::{MemoryIndex, Overwrite, TimedMemory, WriteHistory};
pub use mode::Mode;
pub use observation::{Observation, Observer};
pub use order::{EntryStage, LoadStoreQueue, gap, store_delay};
pub use pipeline::{DecodedProgram, Demand, InFlight, Pipeline, PipelineSegment, Tags};
pub use schedule::{LinearScan, NextTurn, TurnScheduler, next_turn};
pub use scoreboard::{Cost, Scoreboard};
pub use system::{IssuedAccess, MemorySystem, SharedStore};
pub use transfer::LineQueue;
pub use turn::Turn;
