//! The jobs of `equiv`: compares two commands by their pomsets, or two programs by their outcomes.

use super::pomsets::denotable;
use super::{Analyser, Finding, JobError, PomsetRequest, Subject};
use crate::model::AnyModel;
use crate::pomset::{self, Bounds, Budget, Comparison};
use crate::program::Value;
use crate::program::command::{Expression, Operator, Phrase, WhileProgram};
use std::collections::BTreeSet;
use std::sync::Arc;

#[derive(Debug)]
pub struct Equivalence<'a> {
    pub subjects: [&'a Subject; 2],
    pub bounds: Bounds,
    /// The most writes in a starting buffer.
    pub buffer: usize,
    pub comparison: Comparison,
}

/// The values of the locations that are compared.
pub type State = Vec<Value>;

#[derive(Debug)]
pub struct OutcomeComparison {
    pub findings: [Finding; 2],
    /// The locations that are compared.
    pub names: Vec<String>,
    /// How many states both programs can end in.
    pub common: usize,
    /// For each program, the states that were found for it alone.
    pub only: [BTreeSet<State>; 2],
}

impl Analyser<'_> {
    /// Without values, reads guess 0, 1 and the numbers in either command, with the neighbours of any bound.
    pub fn equivalence<'s>(
        &self,
        subjects: [&'s Subject; 2],
        request: &PomsetRequest,
        buffer: usize,
    ) -> Result<Equivalence<'s>, JobError> {
        let with_hint = |subject: &'s Subject| {
            let hint = "--outcomes compares any two programs by their outcomes";
            denotable(&subject.program).map_err(|why| JobError::Unsuitable(format!("{why}\n{hint}")))
        };
        let programs = [with_hint(subjects[0])?, with_hint(subjects[1])?];
        let starts = programs.iter().flat_map(|it| &it.locals).map(|local| local.start);
        let numbers = programs
            .iter()
            .flat_map(|it| it.constants())
            .chain(starts)
            .chain(programs.into_iter().flat_map(around_bounds))
            .chain([0, 1]);
        let values = request.values.clone().unwrap_or_else(|| numbers.collect());
        let bounds = Bounds { values, size: request.size_for(&programs), rounds: None };
        let budget = Budget::new(request.limit, self.caller.stop_flag());
        let compared =
            self.caller.wait_for("comparing pomsets", || pomset::compare(programs, &bounds, buffer, &budget));
        let comparison =
            compared.map_err(|it| request.failure(it, "--buffer, --size or the number of --values"))?;
        Ok(Equivalence { subjects, bounds, buffer, comparison })
    }

    pub fn compare_outcomes(
        &self,
        subjects: &[Arc<Subject>; 2],
        model: AnyModel,
    ) -> Result<OutcomeComparison, JobError> {
        let names = compared_names(subjects)?;
        let find = |subject: &Arc<Subject>| -> Result<_, JobError> {
            Ok(Finding::new(Arc::clone(subject), self.search(&subject.program, model, &mut None)?))
        };
        let findings = [find(&subjects[0])?, find(&subjects[1])?];
        let [left, right] = findings.each_ref().map(|finding| {
            let state = |outcome| {
                let values: Vec<_> = finding.subject.program.state(outcome).collect();
                let value =
                    |name: &String| values.iter().find(|(known, _)| known == name).map(|it| it.1.clone());
                names.iter().filter_map(value).collect::<State>()
            };
            finding.allowed().outcomes.iter().map(state).collect::<BTreeSet<_>>()
        });
        let (common, only) = (left.intersection(&right).count(), [&left - &right, &right - &left]);
        Ok(OutcomeComparison { findings, names, common, only })
    }
}

/// The values on each side of a number that `<`, `<=`, `>` or `>=` compares with.
fn around_bounds(program: &WhileProgram) -> impl Iterator<Item = i32> {
    use Operator::{Greater, GreaterOrEqual, Less, LessOrEqual};
    let operands = program.phrases().flat_map(|phrase| match phrase {
        Phrase::Expression(Expression::Binary(Less | LessOrEqual | Greater | GreaterOrEqual, operands)) => {
            &operands[..]
        }
        _ => &[],
    });
    let bounds =
        operands.filter_map(|it| if let Expression::Number(bound) = it { Some(bound) } else { None });
    bounds.flat_map(|bound| [bound.saturating_sub(1), bound.saturating_add(1)])
}

/// The locations that both programs observe. One that only one of them observes could hide a difference,
/// so it is left out only if the user has chosen what to observe.
fn compared_names(subjects: &[Arc<Subject>; 2]) -> Result<Vec<String>, JobError> {
    let names =
        subjects.each_ref().map(|it| Vec::from_iter(it.program.observed().iter().map(|it| it.name.clone())));
    let common: Vec<_> = names[0].iter().filter(|name| names[1].contains(name)).cloned().collect();
    let is_chosen = !subjects[0].source.overrides.observe.is_empty() && !common.is_empty();
    let lone = (0..2).find_map(|side| Some((side, names[side].iter().find(|name| !common.contains(name))?)));
    match lone {
        Some((side, name)) if !is_chosen => Err(JobError::Unsuitable(format!(
            "only {} observes `{name}`, so the outcomes cannot be compared\n--observe names the locations to compare",
            subjects[side].source.path
        ))),
        _ => Ok(common),
    }
}

impl Equivalence<'_> {
    pub const fn is_equivalent(&self) -> bool {
        self.comparison.difference.is_none()
    }

    /// Whether no run finished within the bounds, so that nothing was compared.
    pub const fn is_vacuous(&self) -> bool {
        self.is_equivalent() && self.comparison.runs == 0
    }

    /// Whether a difference was found, or else every guarded statement took part in some run.
    pub fn is_conclusive(&self) -> bool {
        !self.is_vacuous() && self.comparison.unreached.iter().all(Option::is_none)
    }
}

impl OutcomeComparison {
    pub fn model(&self) -> AnyModel {
        self.findings[0].model()
    }

    /// Whether one program can fault, and whether it can hang. Each is `None` if a limit hid the answer.
    pub fn failures(&self, side: usize) -> [Option<bool>; 2] {
        [self.findings[side].admits_a_fault(), self.findings[side].allowed().can_hang]
    }

    /// Whether one program surely has an outcome, a fault or a hang that the other lacks.
    pub fn has_more(&self, side: usize) -> bool {
        let mut failures = self.failures(side).into_iter().zip(self.failures(1 - side));
        (!self.only[side].is_empty() && self.findings[1 - side].allowed().is_complete())
            || failures.any(|pair| pair == (Some(true), Some(false)))
    }

    pub fn is_misread(&self) -> bool {
        self.findings.iter().any(Finding::is_misread)
    }

    /// Whether neither program has any outcome, as with two that never end.
    pub fn is_vacuous(&self) -> bool {
        self.findings
            .iter()
            .all(|finding| finding.allowed().is_complete() && finding.allowed().outcomes.is_empty())
    }

    /// `None` if a search was cut before it could tell, a program is misread, or neither has an outcome.
    pub fn is_equivalent(&self) -> Option<bool> {
        let is_known =
            |side: usize| self.findings[side].allowed().is_complete() && !self.failures(side).contains(&None);
        if self.has_more(0) || self.has_more(1) {
            return Some(false);
        }
        (is_known(0) && is_known(1) && !self.is_misread() && !self.is_vacuous()).then_some(true)
    }
}
