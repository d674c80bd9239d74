//! Cross-checks within a finding: the engines against each other, and a run or a hardware log against the model.

use super::Finding;
use crate::program::Outcome;
use crate::sim::{Ending, Seen};
use crate::verify::{Allowed, Engine};

/// Something that one engine found, and another ruled out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disagreement {
    pub finds: Engine,
    pub denies: Engine,
    /// [`Ending::Timeout`] stands for a hang.
    pub ending: Ending,
}

impl Finding {
    /// What the simulator did though the model forbids it, which is always our bug.
    pub fn forbidden(&self) -> impl Iterator<Item = (&Ending, Seen)> {
        self.endings().filter(|(ending, _)| self.simulated.is_none() && self.rules_out(ending))
    }

    pub(super) fn rules_out(&self, ending: &Ending) -> bool {
        match ending {
            Ending::Outcome(outcome) => self.allowed().admits(outcome) == Some(false),
            Ending::Fault(fault) => self.search.admits_fault(fault) == Some(false),
            Ending::Breach(breach) => {
                self.allowed().is_complete() && self.allowed().breach(breach.property).is_none()
            }
            Ending::Timeout | Ending::Filtered | Ending::Lasted => false,
        }
    }

    /// For each pair of engines, the first thing that one has and a complete other lacks.
    pub fn disagreements(&self) -> Vec<Disagreement> {
        let answers = self.search.answers();
        let pairs = answers.clone().flat_map(|first| answers.clone().map(move |second| (first, second)));
        pairs
            .filter(|((finds, _), (denies, lacking))| finds != denies && lacking.is_complete())
            .filter_map(|((finds, having), (denies, lacking))| {
                Some(Disagreement { finds, denies, ending: first_surplus(having, lacking)? })
            })
            .collect()
    }

    pub fn is_inconsistent(&self) -> bool {
        self.forbidden().next().is_some() || !self.disagreements().is_empty()
    }

    /// The outcomes in the hardware log that the model forbids.
    pub fn refuted(&self) -> impl Iterator<Item = &(Outcome, u64)> {
        let logged = self.hardware.iter().flat_map(|hardware| &hardware.counts);
        logged.filter(|(outcome, _)| self.allowed().admits(outcome) == Some(false))
    }

    /// Whether there is a hardware log, and the model is known to allow all of it.
    pub fn fits_hardware(&self) -> bool {
        let is_allowed = |(outcome, _): &(Outcome, u64)| self.allowed().outcomes.contains(outcome);
        self.hardware.as_ref().is_some_and(|hardware| hardware.counts.iter().all(is_allowed))
    }
}

fn first_surplus(having: &Allowed, lacking: &Allowed) -> Option<Ending> {
    let outcome = having.outcomes.difference(&lacking.outcomes).next().cloned().map(Ending::Outcome);
    let fault = having.faults.difference(&lacking.faults).next().copied().map(Ending::Fault);
    let hang = (having.can_hang == Some(true) && lacking.can_hang == Some(false)).then_some(Ending::Timeout);
    let breach =
        having.breaches.iter().find(|it| lacking.is_settled() && lacking.breach(it.property).is_none());
    outcome.or(fault).or(hang).or(breach.cloned().map(Ending::Breach))
}
