//! The one verdict. A wrong "proved" is the worst thing that we can print, so each job states its
//! [`Evidence`], and one rule judges that for every printer, the exit status and the library.

use super::{End, Fencing, Finding, Trace};
use crate::fence::{Assurance, Goal};
use crate::program::{Misreading, Outcome, PropertyId, Quantifier};
use crate::sim::Ending;
use crate::verify;
use serde::Serialize;

/// The verdict on a program's claims and assertions.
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
    /// The verdict on several claims is the gravest of theirs.
    pub(crate) const fn gravity(self) -> u8 {
        match self {
            Self::Proved => 0,
            Self::NotSeen => 1,
            Self::Unknown => 2,
            Self::Violated => 3,
        }
    }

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

/// Something that gets a verdict of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClaimKind {
    /// The `forall` or `~exists` on final states.
    Condition,
    Property(PropertyId),
    /// No assertion fails, and nothing else faults.
    Assertions,
    /// Every reachable state can still finish. This is claimed unless the program is endless.
    CanFinish,
}

/// What a job has learnt about a claim.
#[derive(Clone, Copy, Debug, Default)]
struct Evidence {
    /// Some execution breaks the claim, faults or hangs.
    fails: bool,
    has_claim: bool,
    /// The absence of a failure means nothing: the program was misread or has no execution, or our
    /// own results contradict each other.
    is_unsound: bool,
    /// Every execution was examined.
    is_exhaustive: bool,
    /// Some executions were run to their end.
    is_tested: bool,
}

impl Evidence {
    const fn verdict(self) -> Verdict {
        match self {
            Self { fails: true, .. } => Verdict::Violated,
            Self { has_claim: false, .. } | Self { is_unsound: true, .. } => Verdict::Unknown,
            Self { is_exhaustive: true, .. } => Verdict::Proved,
            Self { is_tested: true, .. } => Verdict::NotSeen,
            _ => Verdict::Unknown,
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

impl Finding {
    pub fn verdict(&self) -> Verdict {
        let verdicts = self.claims().into_iter().map(|(_, verdict)| verdict);
        verdicts.max_by_key(|verdict| verdict.gravity()).unwrap_or(Verdict::Unknown)
    }

    /// Each claim with its verdict. A program that claims nothing has only those that it breaks.
    pub fn claims(&self) -> Vec<(ClaimKind, Verdict)> {
        let (program, allowed) = (&self.subject.program, self.allowed());
        let shared = Evidence {
            fails: false,
            has_claim: self.subject.has_claim(),
            is_unsound: self.is_vacuous() || self.is_inconsistent() || self.is_misread(),
            is_exhaustive: allowed.is_complete(),
            is_tested: self.is_tested(),
        };
        let evidence = |kind| match kind {
            ClaimKind::Condition => Evidence {
                fails: self.can_violate(),
                is_unsound: shared.is_unsound || self.has_no_outcome(),
                is_tested: self.seen_outcomes().next().is_some(),
                ..shared
            },
            // No run of finite length can refute a claim on executions that never end.
            ClaimKind::Property(id) if program.property(id).kind.is_liveness() => Evidence {
                fails: self.breach(id).is_some(),
                is_exhaustive: allowed.is_settled(),
                is_tested: false,
                ..shared
            },
            ClaimKind::Property(id) => Evidence {
                fails: self.breach(id).is_some(),
                is_tested: shared.is_tested && program.can_test_in_a_run(id),
                ..shared
            },
            ClaimKind::Assertions => Evidence { fails: self.can_fault(), ..shared },
            ClaimKind::CanFinish => Evidence {
                fails: self.can_hang(),
                is_exhaustive: allowed.is_complete() && allowed.can_hang == Some(false),
                ..shared
            },
        };
        let has_condition = self.subject.quantifier().is_some_and(|word| word != Quantifier::Exists);
        (has_condition.then_some(ClaimKind::Condition).into_iter())
            .chain(program.property_ids().map(ClaimKind::Property))
            .chain([ClaimKind::Assertions])
            .chain((!program.is_endless).then_some(ClaimKind::CanFinish))
            .map(|kind| (kind, evidence(kind).verdict()))
            .filter(|&(_, verdict)| shared.has_claim || verdict == Verdict::Violated)
            .collect()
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
            _ if self.is_refuted() => Standing::Refuted,
            (Verdict::Violated, _) => Standing::Violated,
            _ if self.is_vacuous() || self.is_misread() || (asks && self.has_no_outcome()) => {
                Standing::Unknown
            }
            (Verdict::Unknown, _) if !self.subject.program.properties.is_empty() => Standing::Unknown,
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
        let seen = self.seen_outcomes().map(|(outcome, _)| outcome);
        searched.chain(seen.filter(|_| self.simulated.is_none()))
    }

    pub fn can_violate(&self) -> bool {
        let claim = self.subject.program.claim.as_ref();
        claim.is_some_and(|claim| self.possible_outcomes().any(|outcome| claim.is_violated_by(outcome)))
    }

    pub fn can_fault(&self) -> bool {
        self.search.answers().any(|(_, allowed)| !allowed.faults.is_empty())
            || (self.simulated.is_none()
                && self.endings().any(|(ending, _)| matches!(ending, Ending::Fault(_))))
    }

    /// Whether a fault is possible; `None` if the search was cut before it could tell.
    pub fn admits_a_fault(&self) -> Option<bool> {
        (self.can_fault() || self.allowed().is_complete()).then_some(self.can_fault())
    }

    /// Whether the program is meant to finish, and can reach a state from which it cannot.
    pub fn can_hang(&self) -> bool {
        !self.subject.program.is_endless
            && self.search.answers().any(|(_, allowed)| allowed.can_hang == Some(true))
    }

    pub fn has_no_outcome(&self) -> bool {
        self.allowed().is_complete() && self.possible_outcomes().next().is_none()
    }

    /// Whether every execution is dropped, so that any claim holds vacuously.
    pub fn is_vacuous(&self) -> bool {
        self.has_no_outcome() && self.allowed().can_hang != Some(true) && !self.can_fault()
    }

    /// Why the program that was checked is not the one that its author meant.
    pub fn misreadings(&self) -> Vec<Misreading> {
        verify::misreadings(&self.subject.program, self.allowed())
    }

    pub fn is_misread(&self) -> bool {
        !self.misreadings().is_empty()
    }
}

impl Trace {
    /// The verdict on the program's own claim, whatever execution was asked for.
    pub fn verdict(&self) -> Verdict {
        if let Some(finding) = self.finding() {
            return finding.verdict();
        }
        let claim = self.subject.program.claim.as_ref();
        let evidence = Evidence {
            fails: match self.end() {
                Some(End::Outcome(outcome)) => claim.is_some_and(|claim| claim.is_violated_by(outcome)),
                Some(End::Hang(_)) => !self.subject.program.is_endless,
                end => matches!(end, Some(End::Fault(_) | End::Breach(_))),
            },
            has_claim: self.subject.has_claim(),
            is_unsound: !self.misreadings().is_empty(),
            is_exhaustive: false,
            is_tested: self.iteration().is_some()
                && matches!(self.end(), Some(End::Outcome(_) | End::Lasted)),
        };
        evidence.verdict()
    }
}

impl Fencing<'_> {
    /// The verdict on the claim of the edited file. The other goals say nothing of the claim.
    pub fn verdict(&self) -> Verdict {
        if self.job.goal == Goal::Claim { self.verdict_on_goal() } else { Verdict::Unknown }
    }

    /// Whether the edited file is proved to meet the goal.
    pub fn is_verified(&self) -> bool {
        self.verdict_on_goal() == Verdict::Proved
    }

    fn verdict_on_goal(&self) -> Verdict {
        let is_unsound = !self.misreadings.is_empty();
        let evidence = Evidence {
            fails: self.edited().is_none() && !is_unsound,
            has_claim: true,
            is_unsound,
            is_exhaustive: matches!(self.edited(), Some((_, Assurance::Proved, _))),
            is_tested: true,
        };
        evidence.verdict()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::{Baseline, Run, RunEngine, SearchResult, SearchSettings, Subject};
    use crate::model::Model;
    use crate::sim::{Config, Seen, Settings, Tally};
    use crate::syntax::{Source, parse};
    use crate::verify::{Allowed, Cut, Engine, Limit, Limits, Reductions};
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
            machine_version: crate::sim::MACHINE_VERSION,
            machine: "default".into(),
            flags: Vec::new(),
            planned: simulated.len() as u64,
            shard: None,
            tally: Tally { endings: simulated.iter().map(ending).collect(), ..Tally::default() },
        };
        let settings = SearchSettings {
            model: Model::Tso.into(),
            engine: Engine::Operational,
            limits: Limits::QUICK,
            reductions: Reductions::ALL,
            topology: None,
        };
        Finding {
            subject: Arc::new(Subject { source, program, compiled: None }),
            search: Arc::new(SearchResult {
                settings,
                allowed,
                baseline: Baseline::Skipped,
                others: Vec::new(),
            }),
            run: Some(run),
            simulated: None,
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
