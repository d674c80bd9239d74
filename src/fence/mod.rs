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
    /// Whether many rates share about as many iterations as two would get, since the program is long.
    pub shares_iterations: bool,
    /// For testing a program that is too large to explore.
    pub stress_iterations: u64,
    pub jobs: usize,
    pub best: Arc<Mutex<BestSoFar>>,
}

impl Job {
    /// With `iterations`, or as many as suit the program's length.
    pub fn new(
        program: &Program,
        goal: Goal,
        settings: Settings,
        options: Options,
        iterations: Option<u64>,
        jobs: usize,
    ) -> Self {
        let stress_iterations = iterations.unwrap_or_else(|| sim::affordable_iterations(program, &settings));
        let shares_iterations = iterations.is_none() && stress_iterations < sim::MOST_AFFORDABLE;
        let iterations = iterations.unwrap_or(stress_iterations.div_ceil(5));
        Self {
            goal,
            settings,
            options,
            iterations,
            shares_iterations,
            stress_iterations,
            jobs,
            best: Arc::default(),
        }
    }

    /// The iterations for each of so many failure `rates`.
    fn iterations_for(&self, rates: usize) -> u64 {
        let share = [10, 5, 2].into_iter().find(|&share| self.shares_iterations && 2 * share <= rates);
        self.iterations.div_ceil(share.unwrap_or(1) as u64)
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
