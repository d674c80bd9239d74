//! A cycle-approximate SPARC multiprocessor simulator and exact checker for weak memory.
//!
//! The `simcpu` command is the main way in. This library does its four main jobs from Rust:
//! [`parse`], [`allowed`], [`simulate`] and [`fence`](fn@fence). A [`Search`] sets the engine and
//! the limits, and also finds witnesses and races. With `default-features = false`, the crate leaves
//! out the command and the crates that only it needs.
//!
//! Here a test checks a spinlock:
//!
//! ```
//! use simcpu::{Model, Simulation, Verdict};
//!
//! let lock = simcpu::parse("lock.s", "
//!     !@ cores worker worker
//!     !@ forall count=2
//!             .data
//!     count:  .word 0
//!     held:   .byte 0
//!             .text
//!     worker: ldstub  [held], %l0
//!             brnz    %l0, worker
//!              nop
//!             ld      [count], %l1
//!             inc     %l1
//!             st      %l1, [count]
//!             stb     %g0, [held]
//! ")?;
//! assert_eq!(simcpu::allowed(&lock, Model::Tso).verdict, Verdict::Proved);
//!
//! // Under PSO the release can overtake the store to `count`.
//! assert_eq!(simcpu::allowed(&lock, Model::Pso).verdict, Verdict::Violated);
//! let run = simcpu::simulate(&lock, Model::Pso, &Simulation::new(10_000).machine("stress")?)?;
//! assert!(run.outcomes.iter().any(|(outcome, _)| outcome.get("count") == Some("1")));
//!
//! let fenced = simcpu::fence(&lock, Model::Pso)?;
//! assert!(fenced.verified && fenced.text.contains("#StoreStore"));
//! # Ok::<(), simcpu::Error>(())
//! ```
#![warn(missing_docs)]
#![forbid(unsafe_code)]
// Much of the crate serves only the commands. The default build still reports dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod analysis;
mod api;
#[cfg(feature = "cli")]
mod cli;
mod cpu;
mod fence;
mod generate;
mod model;
mod parallel;
mod pomset;
mod program;
mod report;
mod sim;
mod syntax;
#[cfg(test)]
mod tests;
mod verify;

pub use analysis::Verdict;
pub use api::{Access, Allowed, Error, ErrorKind, Fault, Fence, Fenced, Histogram, Outcome, Program};
pub use api::{Race, Races, Search, Simulation, Wanted, Witness};
pub use api::{allowed, fence, parse, simulate};
pub use model::Model;
pub use verify::Engine;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main;
#[cfg(fuzzing)]
pub use syntax::fuzz::check_any_input;
