//! The job of `trace`: finds the execution that a request names, by replaying an iteration or by a search.

use super::cores::with_enough_cores;
use super::essential::without_harmless_cycles;
use super::{Analyser, Answer, Caller, Finding, Iteration, JobError, Request, Subject, Trace};
use crate::model::{AnyModel, Model};
use crate::program::{Outcome, Program, Quantifier};
use crate::sim;
use crate::verify::{self, Allowed, Find, Options, Witness};
use std::sync::Arc;

impl Analyser<'_> {
    pub fn trace(
        &self,
        subject: &Arc<Subject>,
        model: AnyModel,
        request: Request,
    ) -> Result<Trace, JobError> {
        let job = |subject: &Arc<Subject>| self.trace_once(subject, model, request.clone());
        with_enough_cores(subject, job, Trace::search_without_a_witness).map(|(_, trace)| trace)
    }

    fn trace_once(
        &self,
        subject: &Arc<Subject>,
        model: AnyModel,
        mut request: Request,
    ) -> Result<Trace, JobError> {
        let program = &subject.program;
        if let Some(asked) = program.claim.as_ref().filter(|claim| claim.quantifier == Quantifier::Exists)
            && matches!(request, Request::Failure)
            && program.properties.is_empty()
        {
            request = Request::Outcome { text: asked.text.clone(), condition: asked.condition.clone() };
        }
        if let Request::Iteration(iteration) = &mut request {
            iteration.machine = iteration.machine.suited_to(program);
        }
        let search = WitnessSearch {
            caller: self.caller,
            subject,
            program,
            model,
            options: self.options(program, model)?,
        };
        let answer = match &request {
            Request::Iteration(iteration) => self.replay(program, model, iteration)?,
            Request::Outcome { condition, .. } => {
                let is_wanted = |outcome: &Outcome| condition.holds(&outcome.0);
                search.answer(search.seek_outcome(&is_wanted), Some(&is_wanted))
            }
            Request::Fault => search.answer(search.seek(&|find| matches!(find, Find::Fault(_))), None),
            Request::Hang => search.answer(search.seek(&|find| matches!(find, Find::Hang(_))), None),
            Request::Failure => search.failure(),
        };
        Ok(Trace { subject: Arc::clone(subject), settings: self.settings(model), request, answer })
    }

    fn replay(&self, program: &Program, model: AnyModel, iteration: &Iteration) -> Result<Answer, JobError> {
        let Iteration { number, machine } = iteration;
        let settings = self.simulation(program, model, machine)?;
        let replay =
            self.caller.wait_for("replaying", || sim::replay(program, &settings, *number, &self.control()));
        let replay =
            replay.ok_or_else(|| JobError::Interrupted(format!("iteration {number} was interrupted")))?;
        Ok(Answer::Shown { end: replay.ending.into(), execution: replay.execution, cycles: replay.cycles })
    }
}

struct WitnessSearch<'a> {
    caller: &'a dyn Caller,
    subject: &'a Subject,
    program: &'a Program,
    model: AnyModel,
    options: Options,
}

impl WitnessSearch<'_> {
    fn seek(&self, wanted: &dyn Fn(&Find) -> bool) -> Result<Witness, Box<Allowed>> {
        let model = self.model;
        let search = || {
            let witness = verify::witness(self.program, model, &self.options, wanted)?;
            Ok(without_harmless_cycles(self.subject, model, &self.options, wanted, witness))
        };
        self.caller.wait_for(&format!("searching under {model}"), search)
    }

    fn seek_outcome(&self, is_wanted: &dyn Fn(&Outcome) -> bool) -> Result<Witness, Box<Allowed>> {
        self.seek(&|find| matches!(find, Find::Outcome(outcome) if is_wanted(outcome)))
    }

    /// Prefers a broken claim to a fault or a hang.
    fn failure(&self) -> Answer {
        if !self.program.properties.is_empty() {
            let violates =
                |outcome: &Outcome| self.program.claim.as_ref().is_some_and(|it| it.is_violated_by(outcome));
            let breaks = |find: &Find| {
                matches!(find, Find::Breach(_)) || matches!(find, Find::Outcome(it) if violates(it))
            };
            return self.answer(self.seek(&breaks).or_else(|allowed| self.or_fault_or_hang(allowed)), None);
        }
        let Some(claim) = &self.program.claim else { return self.answer(self.seek_fault_or_hang(), None) };
        let violates = |outcome: &Outcome| claim.is_violated_by(outcome);
        let found = self.seek_outcome(&violates).or_else(|allowed| self.or_fault_or_hang(allowed));
        self.answer(found, Some(&violates))
    }

    fn seek_fault_or_hang(&self) -> Result<Witness, Box<Allowed>> {
        self.seek(&|find| find.is_failure(self.program))
    }

    /// A fault or a hang, if the search that found `allowed` met one.
    fn or_fault_or_hang(&self, allowed: Box<Allowed>) -> Result<Witness, Box<Allowed>> {
        let hangs = allowed.can_hang == Some(true) && !self.program.is_endless;
        if allowed.faults.is_empty() && !hangs { Err(allowed) } else { self.seek_fault_or_hang() }
    }

    /// Only an outcome that is proved impossible is explained.
    fn answer(
        &self,
        found: Result<Witness, Box<Allowed>>,
        sought: Option<&dyn Fn(&Outcome) -> bool>,
    ) -> Answer {
        let model = self.model;
        match found {
            Ok(witness) => witness.into(),
            Err(allowed) => {
                let refutation =
                    sought.filter(|_| allowed.is_complete() && model != Model::Tree).and_then(|sought| {
                        let refute = || verify::refute(self.program, model, &self.options, sought);
                        self.caller.wait_for("looking for the cycle", refute)
                    });
                Answer::Absent { allowed, refutation }
            }
        }
    }
}

/// Finds the executions behind a finding for a page: the first at any cost, and the rest while a budget lasts.
pub fn budgeted_tracer(caller: &dyn Caller) -> impl FnMut(&Finding, Request) -> Option<Trace> {
    /// The budget counts states searched and accesses replayed.
    const BUDGET: u64 = 1_500_000;
    /// A refutation enumerates executions, of which there are far more than states.
    const EXECUTIONS_PER_STATE: u64 = 100;
    let mut spent = 0u64;
    move |finding, request| {
        let states = finding.allowed().states;
        let searches = if matches!(request, Request::Iteration(_)) { 0 } else { states };
        if caller.is_stopped() || (spent > 0 && spent.saturating_add(searches) > BUDGET) {
            return None;
        }
        let trace = Analyser::repeating(caller, &finding.search.settings)
            .trace(&finding.subject, finding.model(), request)
            .ok()?;
        spent +=
            searches + trace.execution().map_or(states * EXECUTIONS_PER_STATE, |it| it.events.len() as u64);
        trace.is_complete().then_some(trace)
    }
}
