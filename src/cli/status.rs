//! Exit statuses, and the failures that end a job.

use crate::report::{Finding, Verdict};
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
        let is_refuted = finding.refuted().next().is_some();
        match check {
            _ if finding.is_inconsistent() => Self::Bug,
            _ if finding.interrupted => Self::Interrupted,
            None if finding.run.is_none() && !allowed.is_complete() => Self::Partial,
            None => Self::Done,
            Some(_) if finding.is_misread() => Self::BadInput,
            Some(_) if is_refuted => Self::Violated,
            Some(Check::Allowed) => match finding.verdict() {
                Verdict::Violated => Self::Violated,
                Verdict::Proved => Self::Done,
                _ if finding.is_vacuous() => Self::BadInput,
                _ if finding.subject.has_claim() || !allowed.is_complete() => Self::Partial,
                _ => Self::Done,
            },
            Some(Check::Observed) => {
                if finding.failures().or(finding.timeouts()).is_some() {
                    Self::Violated
                } else if finding.seen_outcomes().next().is_none() {
                    Self::BadInput
                } else if finding.hardware.is_some() && !finding.fits_hardware() {
                    Self::Partial
                } else {
                    Self::Done
                }
            }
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
