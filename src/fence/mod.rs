//! Inserting the cheapest fences that make a program right, and auditing those that it has.

mod audit;
mod blame;
mod hitting;
mod insert;
mod judge;
mod progress;
mod sites;

pub use audit::{Audit, Audited, Necessity, audit};
pub use blame::{Overtaking, Party};
pub use insert::{Inserted, Repair, missing, repair};
pub use judge::{Assurance, Measure};
pub use progress::BestSoFar;

use crate::model::AnyModel;
use crate::program::Program;
use crate::sim::{self, Refusal, Settings};
use crate::syntax::Diagnostics;
use crate::verify::{Options, Witness};
use parking_lot::Mutex;
use serde::Serialize;
use std::sync::Arc;

/// What the fenced program must do, beside keeping its properties, and never faulting or hanging.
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
        let claims_assertions = program.threads.is_some() && program.assertions > 0;
        if program.claim.is_some() || !program.properties.is_empty() || claims_assertions {
            Self::Claim
        } else {
            Self::Sc
        }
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
    /// For testing a program that is too large to explore.
    pub stress_iterations: u64,
    pub jobs: usize,
    pub best: Arc<Mutex<BestSoFar>>,
}

impl Job {
    /// A program that can afford fewer iterations than this is long.
    const SHORT_PROGRAM_ITERATIONS: u64 = 1_000_000;

    /// With `iterations`, or as many as suit the program's length and the number of `rates` to measure.
    pub fn new(
        program: &Program,
        goal: Goal,
        settings: Settings,
        options: Options,
        (iterations, rates): (Option<u64>, usize),
        jobs: usize,
    ) -> Self {
        let stress_iterations = iterations.unwrap_or_else(|| sim::affordable_iterations(program, &settings));
        // The rates of a long program share about as many iterations as two of them would get.
        let is_long = stress_iterations < Self::SHORT_PROGRAM_ITERATIONS;
        let share = [10, 5, 2].into_iter().find(|&share| is_long && 2 * share <= rates as u64).unwrap_or(1);
        let iterations = iterations.unwrap_or(stress_iterations.div_ceil(5 * share));
        Self { goal, settings, options, iterations, stress_iterations, jobs, best: Arc::default() }
    }

    /// The model that the searches are under.
    fn model(&self) -> AnyModel {
        if self.settings.is_rvwmo { AnyModel::rvwmo() } else { self.settings.model.into() }
    }

    /// How far `program` is known to meet the goal as it stands, or `None` if it does not.
    pub fn assess(&self, program: &Program) -> Result<Option<Assurance>, Obstacle> {
        match judge::Judge::new(program, self).and_then(|mut judge| judge.judge(program)) {
            Ok(judge::Judgement::Passes(assurance)) => Ok(Some(assurance)),
            Ok(judge::Judgement::Fails(_)) | Err(Obstacle::WrongUnderSc(_)) => Ok(None),
            Err(obstacle) => Err(obstacle),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Obstacle {
    #[error("the program fails even under sc, so no fence can help")]
    WrongUnderSc(Box<Witness>),
    #[error("two accesses must stay in order, and no new line can go between them")]
    NoRoom(Option<Box<Overtaking>>),
    #[error("the fences that are there do not meet the goal")]
    AlreadyBroken(Box<Witness>),
    #[error("new lines change what it does; give each jump a label in place of an offset such as `.+8`")]
    PositionDependent,
    #[error(
        "the edited file failed its last check, and a limit cut the search for better fences; nothing \
         was written. Raise the limits of the search, such as --max-states and --max-steps"
    )]
    Unconfirmed,
    #[error(
        "it fails with nothing reordered, so no fence can help. A limit cut the search under sc, which \
         would show how; nothing was written. Raise --max-states or --max-steps"
    )]
    FailsInOrder,
    #[error(transparent)]
    Syntax(#[from] Diagnostics),
    #[error(transparent)]
    Refused(Refusal),
    #[error("interrupted; nothing was written")]
    Interrupted,
}
