//! What a finding amounts to. A wrong "proved" is the worst thing that we can print, so every
//! printer and the exit status take their judgement from here.

use super::Finding;
use crate::program::{Misreading, Outcome, Quantifier};
use crate::sim::{Ending, Seen};
use crate::verify::{self, Allowed, Engine};
use serde::Serialize;

/// The verdict on a program's claim and assertions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// The search was complete, and no execution breaks the claim, faults or hangs.
    Proved,
    /// The claim can fail, or an execution can fault or hang.
    Violated,
    /// The search was cut, and no iteration failed.
    NotSeen,
    /// Also where nothing is claimed.
    Unknown,
}

impl Verdict {
    /// As JSON spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Proved => "proved",
            Self::Violated => "violated",
            Self::NotSeen => "not-seen",
            Self::Unknown => "unknown",
        }
    }
}

/// A finding in one word, for a table. Unlike a verdict, it also answers an `exists`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Our own results contradict each other.
    Bug,
    /// Real hardware did what the model forbids.
    Refuted,
    Violated,
    Proved,
    Possible,
    Impossible,
    NotSeen,
    Unknown,
    Unclaimed,
}

/// Something that one engine found, and another ruled out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disagreement {
    pub finds: Engine,
    pub denies: Engine,
    /// [`Ending::Timeout`] stands for a hang.
    pub ending: Ending,
}

impl Finding {
    pub fn verdict(&self) -> Verdict {
        if self.can_fail() {
            Verdict::Violated
        } else if !self.subject.has_claim()
            || self.is_vacuous()
            || self.is_inconsistent()
            || self.is_misread()
        {
            Verdict::Unknown
        } else if self.allowed().is_complete() && self.allowed().can_hang == Some(false) {
            Verdict::Proved
        } else if self.seen_outcomes().next().is_some() {
            Verdict::NotSeen
        } else {
            Verdict::Unknown
        }
    }

    /// The answer to an `exists`; `None` without one, or if the search was cut before it could tell.
    pub fn exists(&self) -> Option<bool> {
        let program = &self.subject.program;
        self.subject.quantifier().filter(|&word| word == Quantifier::Exists)?;
        let found = self.possible_outcomes().any(|outcome| program.satisfies(outcome) == Some(true));
        (found || (self.allowed().is_complete() && !self.is_inconsistent() && !self.is_misread()))
            .then_some(found)
    }

    pub fn standing(&self) -> Standing {
        let asks = self.subject.quantifier() == Some(Quantifier::Exists);
        match (self.verdict(), self.exists()) {
            _ if self.is_inconsistent() => Standing::Bug,
            _ if self.refuted().next().is_some() => Standing::Refuted,
            (Verdict::Violated, _) => Standing::Violated,
            _ if self.is_vacuous() || self.is_misread() => Standing::Unknown,
            (_, Some(true)) => Standing::Possible,
            (_, Some(false)) => Standing::Impossible,
            (Verdict::Proved, _) => Standing::Proved,
            (Verdict::NotSeen, _) => Standing::NotSeen,
            _ if asks && self.seen_outcomes().next().is_some() => Standing::NotSeen,
            _ if asks || self.subject.has_claim() || !self.allowed().is_complete() => Standing::Unknown,
            _ => Standing::Unclaimed,
        }
    }

    /// The outcomes that the search found or the run showed, some of them twice.
    pub fn possible_outcomes(&self) -> impl Iterator<Item = &Outcome> {
        let searched = self.search.answers().flat_map(|(_, allowed)| &allowed.outcomes);
        searched.chain(self.seen_outcomes().map(|(outcome, _)| outcome))
    }

    pub fn can_violate(&self) -> bool {
        let claim = self.subject.program.claim.as_ref();
        claim.is_some_and(|claim| self.possible_outcomes().any(|outcome| claim.is_violated_by(outcome)))
    }

    pub fn can_fault(&self) -> bool {
        self.search.answers().any(|(_, allowed)| !allowed.faults.is_empty())
            || self.endings().any(|(ending, _)| matches!(ending, Ending::Fault(_)))
    }

    /// The same, but `None` if the search was cut before it could tell.
    pub fn admits_a_fault(&self) -> Option<bool> {
        (self.can_fault() || self.allowed().is_complete()).then_some(self.can_fault())
    }

    pub fn can_hang(&self) -> bool {
        self.search.answers().any(|(_, allowed)| allowed.can_hang == Some(true))
    }

    fn can_fail(&self) -> bool {
        self.can_violate() || self.can_fault() || self.can_hang()
    }

    /// Whether no execution has an outcome, so that any claim would hold for want of a case.
    pub fn is_vacuous(&self) -> bool {
        self.allowed().is_complete() && self.possible_outcomes().next().is_none()
    }

    /// Why the program that was checked is not the one that its author meant.
    pub fn misreadings(&self) -> Vec<Misreading> {
        verify::misreadings(&self.subject.program, self.allowed())
    }

    pub fn is_misread(&self) -> bool {
        !self.misreadings().is_empty()
    }

    /// The iterations that broke the claim or faulted.
    pub fn failures(&self) -> Option<Seen> {
        let claim = self.subject.program.claim.as_ref();
        self.seen_where(|ending| match ending {
            Ending::Outcome(outcome) => claim.is_some_and(|claim| claim.is_violated_by(outcome)),
            Ending::Fault(_) => true,
            Ending::Timeout | Ending::Filtered => false,
        })
    }

    /// The iterations that broke the claim, or that `exists` asks about.
    pub fn singled_out(&self) -> Option<Seen> {
        let claim = self.subject.program.claim.as_ref()?;
        self.seen_where(|ending| matches!(ending, Ending::Outcome(outcome) if claim.singles_out(outcome)))
    }

    pub fn timeouts(&self) -> Option<Seen> {
        self.run.as_ref()?.tally.seen(&Ending::Timeout)
    }

    pub fn seen_where(&self, wanted: impl Fn(&Ending) -> bool) -> Option<Seen> {
        let chosen = self.endings().filter(|(ending, _)| wanted(ending)).map(|(_, seen)| seen);
        chosen.reduce(|mut sum, seen| {
            sum.add(seen);
            sum
        })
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

    /// What the simulator did though the model forbids it, which is always our bug.
    pub fn forbidden(&self) -> impl Iterator<Item = (&Ending, Seen)> {
        self.endings().filter(|(ending, _)| match ending {
            Ending::Outcome(outcome) => self.allowed().admits(outcome) == Some(false),
            Ending::Fault(fault) => self.search.admits_fault(fault) == Some(false),
            Ending::Timeout | Ending::Filtered => false,
        })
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
}

fn first_surplus(having: &Allowed, lacking: &Allowed) -> Option<Ending> {
    let outcome = having.outcomes.difference(&lacking.outcomes).next().cloned().map(Ending::Outcome);
    let fault = having.faults.difference(&lacking.faults).next().copied().map(Ending::Fault);
    let hang = (having.can_hang == Some(true) && lacking.can_hang == Some(false)).then_some(Ending::Timeout);
    outcome.or(fault).or(hang)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::report::{Baseline, Run, RunEngine, Search, SearchSettings, Subject};
    use crate::sim::{Config, Settings, Tally};
    use crate::syntax::{Source, parse};
    use crate::verify::{Cut, Limit, Limits, Reductions};
    use std::sync::Arc;

    fn allowing(values: &[u64]) -> Allowed {
        let outcomes = values.iter().map(|&value| Outcome([value].into())).collect();
        Allowed { outcomes, can_hang: Some(false), ..Allowed::default() }
    }

    fn cut(allowed: Allowed) -> Allowed {
        let cuts = [Cut { limit: Limit::States, bound: 1, culprit: None }].into();
        Allowed { cuts, can_hang: None, ..allowed }
    }

    /// A made-up result for a program with one location, `x`.
    fn finding(condition: &str, allowed: Allowed, simulated: &[u64]) -> Finding {
        let source = Source::new("test.s", format!("!@ {condition}\n.data\nx: .word 0\n.text\nP0: nop\n"));
        let program = parse(&source).unwrap().program;
        let ending = |&value| (Ending::Outcome(Outcome([value].into())), Seen { count: 1, first: 0 });
        let run = Run {
            engine: RunEngine::Batch,
            seed: 1,
            max_cycles: Settings::DEFAULT_MAX_CYCLES,
            config: Config::default(),
            machine: "default".into(),
            flags: Vec::new(),
            planned: simulated.len() as u64,
            shard: None,
            tally: Tally { endings: simulated.iter().map(ending).collect(), ..Tally::default() },
        };
        let settings = SearchSettings {
            model: Model::Tso,
            engine: Engine::Operational,
            limits: Limits::QUICK,
            reductions: Reductions::ALL,
            topology: None,
        };
        Finding {
            subject: Arc::new(Subject { source, program, compiled: None }),
            search: Arc::new(Search { settings, allowed, baseline: Baseline::Skipped, others: Vec::new() }),
            run: Some(run),
            hardware: None,
            interrupted: false,
        }
    }

    #[test]
    fn only_a_complete_search_of_a_program_that_finishes_proves() {
        let verdict = |allowed, simulated| finding("forall x=0", allowed, simulated).verdict();
        assert_eq!(verdict(allowing(&[0]), &[0]), Verdict::Proved);
        assert_eq!(verdict(allowing(&[0, 1]), &[0]), Verdict::Violated);
        assert_eq!(verdict(cut(allowing(&[0])), &[0]), Verdict::NotSeen);
        assert_eq!(verdict(cut(allowing(&[0])), &[]), Verdict::Unknown);
        assert_eq!(verdict(cut(allowing(&[0])), &[1]), Verdict::Violated);
        assert_eq!(verdict(allowing(&[]), &[]), Verdict::Unknown);
        assert_eq!(verdict(Allowed { can_hang: None, ..allowing(&[0]) }, &[]), Verdict::Unknown);
        assert_eq!(verdict(Allowed { can_hang: Some(true), ..allowing(&[0]) }, &[0]), Verdict::Violated);
    }

    #[test]
    fn a_question_is_answered_but_never_proved() {
        for (allowed, answer) in
            [(allowing(&[1]), Some(true)), (allowing(&[0]), Some(false)), (cut(allowing(&[0])), None)]
        {
            let finding = finding("exists x=1", allowed, &[]);
            assert_eq!((finding.exists(), finding.verdict()), (answer, Verdict::Unknown));
        }
    }

    #[test]
    fn a_forbidden_outcome_is_a_bug_and_voids_the_proof() {
        let finding = finding("~exists x=1", allowing(&[0]), &[0, 2]);
        assert_eq!((finding.standing(), finding.verdict()), (Standing::Bug, Verdict::Unknown));
    }

    #[test]
    fn engines_differ_only_where_the_one_that_lacks_something_was_complete() {
        for (other, differences) in [
            (allowing(&[0, 1]), 0),
            (cut(allowing(&[0])), 0),
            (allowing(&[0]), 1),
            (cut(allowing(&[2])), 1),
            (Allowed { can_hang: None, ..allowing(&[0, 1]) }, 0),
            (Allowed { can_hang: Some(true), ..allowing(&[0, 1]) }, 1),
        ] {
            let mut finding = finding("observe x", allowing(&[0, 1]), &[]);
            Arc::make_mut(&mut finding.search).others.push((Engine::Axiomatic, other));
            assert_eq!(finding.disagreements().len(), differences);
        }
    }
}
