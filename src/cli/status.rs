//! Exit statuses, and the failures that end a job.

use crate::analysis::{FenceResult, Fencing, Finding, JobError, RaceReport, Trace, Verdict};
use crate::syntax::Diagnostics;
use clap::ValueEnum;
use std::process::ExitCode;

/// In order of precedence: where several apply, take the `max`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    #[default]
    Done,
    Partial,
    Violated,
    BadInput,
    Interrupted,
    Bug,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        status.code().into()
    }
}

/// What `--check` judges by: all that the model allows, or the iterations alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Check {
    Allowed,
    Observed,
}

impl Status {
    pub const fn code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Violated => 1,
            Self::BadInput => 2,
            Self::Partial => 3,
            Self::Bug => 70,
            Self::Interrupted => 130,
        }
    }

    /// The status that one finding earns. That there is something to check is the caller's concern.
    pub fn of(finding: &Finding, check: Option<Check>) -> Self {
        let allowed = finding.allowed();
        let is_refuted = finding.is_refuted();
        let program = &finding.subject.program;
        let is_testable = program.property_ids().all(|id| program.can_test_in_a_run(id));
        match check {
            _ if finding.is_inconsistent() => Self::Bug,
            _ if finding.interrupted => Self::Interrupted,
            None if finding.run.is_none() && !allowed.is_settled() => Self::Partial,
            None => Self::Done,
            Some(_) if finding.is_misread() => Self::BadInput,
            Some(_) if is_refuted => Self::Violated,
            Some(Check::Allowed) => match finding.verdict() {
                Verdict::Violated => Self::Violated,
                Verdict::Proved => Self::Done,
                _ if finding.is_vacuous()
                    || (finding.has_no_outcome() && finding.subject.quantifier().is_some()) =>
                {
                    Self::BadInput
                }
                _ if finding.subject.has_claim() || !allowed.is_complete() => Self::Partial,
                _ => Self::Done,
            },
            Some(Check::Observed) => {
                if finding.failures().or(finding.timeouts()).is_some() {
                    Self::Violated
                } else if !finding.is_tested() {
                    Self::BadInput
                } else if !is_testable || (finding.hardware.is_some() && !finding.fits_hardware()) {
                    Self::Partial
                } else {
                    Self::Done
                }
            }
        }
    }

    pub fn of_trace(trace: &Trace, is_check: bool) -> Self {
        match trace.verdict() {
            _ if is_check && !trace.misreadings().is_empty() => Self::BadInput,
            Verdict::Violated if is_check => Self::Violated,
            Verdict::NotSeen | Verdict::Unknown if is_check => Self::Partial,
            _ if trace.is_complete() => Self::Done,
            _ => Self::Partial,
        }
    }

    pub fn of_fencing(fencing: &Fencing, is_check: bool) -> Self {
        match &fencing.result {
            _ if !fencing.misreadings.is_empty() => Self::BadInput,
            FenceResult::Beyond(_) => Self::Violated,
            FenceResult::Repaired(repair) if is_check && !repair.fences.is_empty() => Self::Violated,
            _ if fencing.is_verified() => Self::Done,
            _ => Self::Partial,
        }
    }

    pub fn of_races(report: &RaceReport, is_check: bool) -> Self {
        match report.is_complete() {
            _ if is_check && !report.misreadings().is_empty() => Self::BadInput,
            _ if is_check && report.fails() => Self::Violated,
            true => Self::Done,
            false => Self::Partial,
        }
    }
}

/// Why a command, or its work on one file, gave no result. A plain message converts to bad input.
#[derive(Debug)]
pub enum Failure {
    /// A sentence without its `error:`. Later lines are indented under it.
    Message(Status, String),
    Syntax(Diagnostics),
}

impl Failure {
    pub const fn status(&self) -> Status {
        match self {
            Self::Message(status, _) => *status,
            Self::Syntax(_) => Status::BadInput,
        }
    }
}

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self::Message(Status::BadInput, message)
    }
}

impl From<&str> for Failure {
    fn from(message: &str) -> Self {
        message.to_owned().into()
    }
}

impl From<Diagnostics> for Failure {
    fn from(diagnostics: Diagnostics) -> Self {
        Self::Syntax(diagnostics)
    }
}

impl From<JobError> for Failure {
    fn from(error: JobError) -> Self {
        match error {
            JobError::Syntax(diagnostics) => Self::Syntax(diagnostics),
            JobError::Unsuitable(message) => Self::Message(Status::BadInput, message),
            JobError::Limit(message) => Self::Message(Status::Partial, message),
            JobError::Interrupted(message) => Self::Message(Status::Interrupted, message),
        }
    }
}
