//! The job of `fence`: inserts or audits fences, and finds the failure that they prevent.

use super::{Analyser, InC, JobError, Machine, SearchSettings, Subject, Trace};
use crate::fence::{self, Assurance, Audit, BestSoFar, Goal, Job, Measure, Obstacle, Priority, Repair};
use crate::model::{AnyModel, Model};
use crate::program::{Misread, Misreading, Program};
use crate::verify::{self, Find, Limit, Robustness, Witness};
use parking_lot::Mutex;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct FenceRequest {
    /// Without one, the claim is the goal, or the outcomes of `sc` if there is no condition.
    pub goal: Option<Goal>,
    /// Test the fences that are there, instead of adding any.
    pub audit: bool,
    pub priority: Priority,
    /// The machine on which fences are priced.
    pub machine: Machine,
    /// The iterations for each failure rate. Without a number, a long program gets fewer.
    pub iterations: Option<u64>,
    /// Whether the failure rates before and after are wanted.
    pub measures_rates: bool,
    pub jobs: usize,
    /// The job keeps its best result so far here, for a caller to print if it ends in an error.
    pub best: Arc<Mutex<BestSoFar>>,
}

#[derive(Debug)]
pub struct Fencing<'a> {
    pub subject: &'a Subject,
    pub job: Job,
    pub search: SearchSettings,
    pub priority: Priority,
    /// The machine's name.
    pub machine: String,
    pub result: FenceResult,
    pub misreadings: Vec<Misreading>,
    /// The caller sets this when it saves the edited text.
    pub output: Saved,
    /// The same job on the C that the program came from. [`Analyser::carry_to_c`] sets it.
    pub in_c: Option<InC>,
    /// The caller sets this when it saves the patch.
    pub patch: Saved,
}

#[derive(Debug)]
pub enum FenceResult {
    Repaired(Repair),
    Audited(Audit),
    /// No fence can help, or an audit found too few.
    Beyond(Obstacle),
}

/// What became of the edited file.
#[derive(Debug)]
pub enum Saved {
    NotAsked,
    To(String),
    Failed,
}

impl Analyser<'_> {
    pub fn fence<'s>(
        &self,
        subject: &'s Subject,
        model: AnyModel,
        request: &FenceRequest,
    ) -> Result<Fencing<'s>, JobError> {
        let (source, program, path) = (&subject.source, &subject.program, &subject.source.path);
        let &FenceRequest { goal, priority, ref machine, iterations, jobs, .. } = request;
        if goal == Some(Goal::Claim) && program.claim.is_none() && !subject.has_claim() {
            return Err(JobError::Unsuitable(format!(
                "--goal claim: {path} has no condition and no assertion"
            )));
        }
        let options = self.options(program, model)?;
        let settings = self.simulation(program, model, &machine.suited_to(program))?;
        if model.is_cat() {
            refuse_for_axioms(subject, model, goal, &options)?;
        }
        let mut misreadings = verify::search_for_misreadings(program, model, &options);
        misreadings.extend(vacuity(program, &options));
        let goal = goal.unwrap_or_else(|| Goal::usual_for(program));
        let mut job = Job::new(program, goal, settings, options, iterations, jobs);
        *request.best.lock() = BestSoFar::default();
        job.best = Arc::clone(&request.best);
        if !request.measures_rates {
            job.iterations = 1;
        }
        let result = self.caller.wait_for(&format!("fencing for {model}"), || match request.audit {
            true => fence::audit(source, program, &job).map(FenceResult::Audited),
            false => fence::repair(source, program, &job, priority).map(FenceResult::Repaired),
        });
        let result = result.or_else(|obstacle| match obstacle {
            Obstacle::Syntax(diagnostics) => Err(JobError::Syntax(diagnostics)),
            Obstacle::Interrupted => Err(JobError::Interrupted(obstacle.to_string())),
            Obstacle::Refused(_) | Obstacle::Unconfirmed | Obstacle::FailsInOrder => {
                Err(JobError::Limit(format!("{path}: {obstacle}")))
            }
            Obstacle::PositionDependent => {
                Err(JobError::Unsuitable(format!("cannot edit {path}: {obstacle}")))
            }
            Obstacle::WrongUnderSc(_) | Obstacle::NoRoom(_) | Obstacle::AlreadyBroken(_) => {
                Ok(FenceResult::Beyond(obstacle))
            }
        })?;
        let (search, machine) = (self.settings(model), machine.name.clone());
        Ok(Fencing {
            subject,
            job,
            search,
            priority,
            machine,
            result,
            misreadings,
            output: Saved::NotAsked,
            in_c: None,
            patch: Saved::NotAsked,
        })
    }
}

/// The axiomatic engine has no monitor for robustness, and proves nothing of a loop that it must unroll.
fn refuse_for_axioms(
    subject: &Subject,
    model: AnyModel,
    goal: Option<Goal>,
    options: &verify::Options,
) -> Result<(), JobError> {
    if goal == Some(Goal::Robust) {
        return Err(JobError::Unsuitable(format!(
            "--goal robust is not supported under {model}; try --goal sc"
        )));
    }
    let (program, path) = (&subject.program, &subject.source.path);
    let cuts = verify::allowed(program, model, options).cuts;
    match cuts.iter().find(|cut| cut.limit == Limit::Unroll).and_then(|cut| cut.culprit) {
        Some((_, pc)) => Err(JobError::Unsuitable(format!(
            "{path}: line {} is in a loop that may go on, and under {model} `fence` takes only programs without one",
            program.line(pc)
        ))),
        None => Ok(()),
    }
}

/// Why a proof would be vacuous. Fences bring a program towards `sc`, so that is the model to ask.
fn vacuity(program: &Program, options: &verify::Options) -> Option<Misreading> {
    if !program.is_endless && program.properties.is_empty() {
        return None;
    }
    let allowed = verify::baseline(program, options);
    let reason = match allowed.can_hang {
        _ if !allowed.is_complete() || !allowed.outcomes.is_empty() || !allowed.faults.is_empty() => {
            return None;
        }
        Some(true) if program.is_endless && program.claim.is_some() => {
            "no execution finishes, so the condition on final states is never tested"
        }
        Some(true) => return None,
        _ => "every execution is dropped",
    };
    Some(Misreading { part: Misread::Condition, reason: reason.into() })
}

impl Fencing<'_> {
    pub const fn model(&self) -> AnyModel {
        self.search.model
    }

    /// The edited file, how sure it is, and the simulations before and after.
    pub fn edited(&self) -> Option<(&str, &Assurance, [Measure; 2])> {
        match &self.result {
            FenceResult::Repaired(Repair { text, assurance, before, after, .. })
            | FenceResult::Audited(Audit { text, assurance, before, after, .. }) => {
                Some((text, assurance, [*before, *after]))
            }
            FenceResult::Beyond(_) => None,
        }
    }

    /// Whether it is proved that no fewer or weaker new fences would do.
    pub fn is_minimal(&self) -> bool {
        self.is_verified() && matches!(&self.result, FenceResult::Repaired(repair) if repair.is_minimal)
    }

    /// An execution of the unedited file that misses the goal, if there is one.
    pub fn failure_before_fencing(&self) -> Option<Trace> {
        let (program, options, mut settings) =
            (&self.subject.program, &self.job.options, self.search.clone());
        let witness = match (&self.result, self.job.goal) {
            (FenceResult::Beyond(Obstacle::WrongUnderSc(witness)), _) => {
                (settings.model, settings.topology) = (Model::Sc.into(), None);
                (**witness).clone()
            }
            (FenceResult::Beyond(Obstacle::AlreadyBroken(witness)), _) => (**witness).clone(),
            (FenceResult::Audited(_), _) => return None,
            (FenceResult::Repaired(repair), _) if repair.fences.is_empty() => return None,
            (_, Goal::Robust) => match verify::robustness(program, self.job.settings.model, options) {
                Robustness::Fragile(execution) => Witness { find: Find::Cycle, execution: *execution },
                _ => return None,
            },
            (_, goal) => {
                let under_sc = (goal == Goal::Sc).then(|| verify::baseline(program, options));
                let misses = |find: &Find| match (find, &under_sc) {
                    (Find::Outcome(outcome), Some(under_sc)) => under_sc.admits(outcome) == Some(false),
                    (Find::Outcome(outcome), None) => {
                        program.claim.as_ref().is_some_and(|claim| claim.singles_out(outcome))
                    }
                    _ => find.is_failure(program),
                };
                verify::witness(program, settings.model, options, &misses).ok()?
            }
        };
        Some(Trace::of_witness(Arc::new(self.subject.clone()), settings, witness))
    }
}
