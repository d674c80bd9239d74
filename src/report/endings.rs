//! The ways in which an execution can end without an outcome. Every table lists them after its outcomes.

use super::histogram::Mark;
use crate::analysis::Finding;
use crate::program::PropertyId;
use crate::sim::{Ending, Seen};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherEnding {
    Fault,
    Hang,
    Timeout,
    Breach,
    /// An endless program ran for all its cycles.
    Lasted,
    Filtered,
}

impl OtherEnding {
    /// In the order of a table's rows.
    pub const ALL: [Self; 6] =
        [Self::Fault, Self::Hang, Self::Timeout, Self::Breach, Self::Lasted, Self::Filtered];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Fault => "fault",
            Self::Hang => "hang",
            Self::Timeout => "timeout",
            Self::Breach => "broke a claim",
            Self::Lasted => "ran on",
            Self::Filtered => "filtered",
        }
    }

    pub const fn mark(self) -> Option<Mark> {
        match self {
            Self::Fault | Self::Hang | Self::Breach => Some(Mark::Fails),
            Self::Timeout | Self::Lasted | Self::Filtered => None,
        }
    }

    /// Whether the model allows it. `None` if the search was cut, or if only a run can tell.
    pub fn allowed(self, finding: &Finding) -> Option<bool> {
        let allowed = finding.allowed();
        match self {
            Self::Fault => finding.admits_a_fault(),
            Self::Hang => allowed.can_hang.filter(|_| !finding.subject.program.is_endless),
            Self::Breach if allowed.breaches.is_empty() => allowed.is_settled().then_some(false),
            Self::Breach => Some(true),
            Self::Timeout | Self::Lasted | Self::Filtered => None,
        }
    }

    /// The iterations that ended this way. A run meets a hang as a timeout.
    pub fn seen(self, finding: &Finding) -> Option<Seen> {
        finding.seen_where(|ending| match ending {
            Ending::Outcome(_) => false,
            Ending::Fault(_) => self == Self::Fault,
            Ending::Timeout => self == Self::Timeout,
            Ending::Breach(_) => self == Self::Breach,
            Ending::Lasted => self == Self::Lasted,
            Ending::Filtered => self == Self::Filtered,
        })
    }

    pub fn count(self, finding: &Finding) -> u64 {
        self.seen(finding).map_or(0, |seen| seen.count)
    }
}

/// The iterations that broke one property.
pub fn breaches_of(finding: &Finding, property: PropertyId) -> Option<Seen> {
    finding.seen_where(|ending| matches!(ending, Ending::Breach(breach) if breach.property == property))
}
