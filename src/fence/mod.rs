//! Inserting the cheapest fences that make a program right, and auditing those that it has.

mod audit;
mod blame;
mod hitting;
mod insert;
mod judge;
mod sites;

pub use audit::{Audit, Audited, Standing, audit};
pub use blame::{Overtaking, Party};
pub use insert::{Inserted, Repair, repair};
pub use judge::{Assurance, Measure};

use crate::program::Program;
use crate::sim::{Refusal, Settings};
use crate::syntax::Diagnostics;
use crate::verify::{Options, Witness};
use serde::Serialize;

/// What the fenced program must do, beside never faulting or hanging.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Goal {
    /// Keep its claim; for `exists`, make the condition impossible.
    Claim,
    /// Have only the outcomes that it has under `sc`.
    Sc,
    Robust,
}

impl Goal {
    pub fn usual_for(program: &Program) -> Self {
        if program.claim.is_some() { Self::Claim } else { Self::Sc }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Priority {
    /// The fewest lines, then the fewest cycles.
    Count,
    Cycles,
}

#[derive(Clone, Debug)]
pub struct Job {
    pub goal: Goal,
    /// The model, and the machine on which fences are priced.
    pub settings: Settings,
    pub options: Options,
    /// For each failure rate that is reported.
    pub iterations: u64,
    pub jobs: usize,
}

#[derive(Debug)]
pub enum Obstacle {
    /// The program misses the goal even under `sc`.
    WrongUnderSc(Box<Witness>),
    /// A bad execution needs only reorderings that have no line between them for a fence.
    NoRoom(Option<Overtaking>),
    /// An audit found that the fences which are there do not meet the goal.
    AlreadyBroken(Box<Witness>),
    /// New lines change what the program does, as when it counts instructions in a branch target.
    PositionDependent,
    Syntax(Diagnostics),
    Refused(Refusal),
    Interrupted,
}

impl From<Diagnostics> for Obstacle {
    fn from(diagnostics: Diagnostics) -> Self {
        Self::Syntax(diagnostics)
    }
}
