//! Finds the execution that a request names: by replaying an iteration, or by a search.

use super::console::Console;
use super::status::{Failure, Status};
use crate::fence::{Goal, Obstacle};
use crate::model::{Model, Topology};
use crate::program::{Outcome, Program, Quantifier};
use crate::report::fence::{Fenced, Fencing};
use crate::report::trace::{Answer, Iteration, Request, Trace};
use crate::report::{SearchSettings, Subject};
use crate::sim::{self, Control, Settings};
use crate::verify::{self, Allowed, Engine, Find, Options, Robustness, Witness};
use std::sync::Arc;

pub struct Tracer<'a> {
    console: &'a Console,
    subject: &'a Arc<Subject>,
    settings: SearchSettings,
    options: Options,
}

impl<'a> Tracer<'a> {
    /// The topology in `settings` must be known to fit.
    pub fn new(console: &'a Console, subject: &'a Arc<Subject>, settings: SearchSettings) -> Self {
        let parse = |text: &String| Topology::parse(text, subject.program.cores.len()).ok();
        let options = Options {
            engine: Engine::Operational,
            limits: settings.limits,
            reductions: settings.reductions,
            topology: settings.topology.as_ref().and_then(parse),
            stop: Arc::clone(&console.stop),
        };
        Self { console, subject, settings, options }
    }

    fn program(&self) -> &Program {
        &self.subject.program
    }

    pub fn trace(&self, mut request: Request) -> Result<Trace, Failure> {
        let claim = self.program().claim.as_ref();
        if let Some(asked) = claim.filter(|claim| claim.quantifier == Quantifier::Exists)
            && matches!(request, Request::Failure)
        {
            request = Request::Outcome { text: asked.text.clone(), condition: asked.condition.clone() };
        }
        let answer = match &request {
            Request::Iteration(iteration) => self.replay(iteration)?,
            Request::Outcome { condition, .. } => {
                let is_wanted = |outcome: &Outcome| condition.holds(&outcome.0);
                self.answer(self.seek_outcome(&is_wanted), Some(&is_wanted))
            }
            Request::Fault => self.answer(self.seek(&|find| matches!(find, Find::Fault(_))), None),
            Request::Hang => self.answer(self.seek(&|find| matches!(find, Find::Hang(_))), None),
            Request::Failure => self.failure(),
        };
        Ok(Trace { subject: Arc::clone(self.subject), settings: self.settings.clone(), request, answer })
    }

    fn replay(&self, iteration: &Iteration) -> Result<Answer, Failure> {
        let Iteration { number, seed, max_cycles, ref config, .. } = *iteration;
        let (model, topology) = (self.settings.model, self.options.topology.clone());
        let settings = Settings { topology, seed, max_cycles, ..Settings::new(model, config.clone()) };
        let control = Control { stop: Arc::clone(&self.console.stop), ..Control::default() };
        let replay = || sim::replay(self.program(), &settings, number, &control);
        let replay = self.console.wait_for("replaying", replay).ok_or_else(|| {
            Failure::Message(Status::Interrupted, format!("iteration {number} was interrupted"))
        })?;
        Ok(Answer::Shown { end: replay.ending.into(), execution: replay.execution, cycles: replay.cycles })
    }

    fn seek(&self, wanted: &dyn Fn(&Find) -> bool) -> Result<Witness, Box<Allowed>> {
        let model = self.settings.model;
        let search = || verify::witness(self.program(), model, &self.options, wanted);
        self.console.wait_for(&format!("searching under {model}"), search)
    }

    fn seek_outcome(&self, is_wanted: &dyn Fn(&Outcome) -> bool) -> Result<Witness, Box<Allowed>> {
        self.seek(&|find| matches!(find, Find::Outcome(outcome) if is_wanted(outcome)))
    }

    fn failure(&self) -> Answer {
        let stops = || self.seek(&|find| matches!(find, Find::Fault(_) | Find::Hang(_)));
        let Some(claim) = &self.program().claim else { return self.answer(stops(), None) };
        let violates = |outcome: &Outcome| claim.is_violated_by(outcome);
        let found = self.seek_outcome(&violates).or_else(|allowed| {
            if allowed.faults.is_empty() && allowed.can_hang != Some(true) { Err(allowed) } else { stops() }
        });
        self.answer(found, Some(&violates))
    }

    /// Only an outcome that is proved impossible is explained.
    fn answer(
        &self,
        found: Result<Witness, Box<Allowed>>,
        sought: Option<&dyn Fn(&Outcome) -> bool>,
    ) -> Answer {
        let model = self.settings.model;
        match found {
            Ok(witness) => witness.into(),
            Err(allowed) => {
                let refutation =
                    sought.filter(|_| allowed.is_complete() && model != Model::Tree).and_then(|sought| {
                        let refute = || verify::refute(self.program(), model, &self.options, sought);
                        self.console.wait_for("looking for the cycle", refute)
                    });
                Answer::Absent { allowed, refutation }
            }
        }
    }
}

/// An execution of the unedited file that misses the goal, if there is one.
pub fn failure_before_fencing(fencing: &Fencing) -> Option<Trace> {
    let (program, options, mut settings) =
        (&fencing.subject.program, &fencing.job.options, fencing.search.clone());
    let witness = match (&fencing.result, fencing.job.goal) {
        (Fenced::Beyond(Obstacle::WrongUnderSc(witness)), _) => {
            (settings.model, settings.topology) = (Model::Sc, None);
            (**witness).clone()
        }
        (Fenced::Beyond(Obstacle::AlreadyBroken(witness)), _) => (**witness).clone(),
        (Fenced::Audited(_), _) => return None,
        (Fenced::Repaired(repair), _) if repair.fences.is_empty() => return None,
        (_, Goal::Robust) => match verify::robustness(program, settings.model, options) {
            Robustness::Fragile(execution) => Witness { find: Find::Cycle, execution: *execution },
            _ => return None,
        },
        (_, goal) => {
            let sequential = (goal == Goal::Sc).then(|| verify::allowed(program, Model::Sc, options));
            let misses = |find: &Find| match (find, &sequential) {
                (Find::Outcome(outcome), Some(sequential)) => sequential.admits(outcome) == Some(false),
                (Find::Outcome(outcome), None) => {
                    program.claim.as_ref().is_some_and(|it| it.singles_out(outcome))
                }
                _ => true,
            };
            verify::witness(program, settings.model, options, &misses).ok()?
        }
    };
    Some(Trace::of_witness(Arc::new(fencing.subject.clone()), settings, witness))
}
