//! The job of `allowed`: asks the engines, and compares with `sc` to learn what is weak.

use super::cores::with_enough_cores;
use super::pomsets::denotable;
use super::{Analyser, Baseline, Finding, JobError, SearchResult, SearchSettings, Subject};
use crate::model::{AnyModel, Model};
use crate::pomset;
use crate::program::{Place, Program};
use crate::verify::{self, Allowed, Engine, GiveUp, Limit, Limits, Options};
use parking_lot::RwLock;
use std::sync::Arc;

impl Analyser<'_> {
    /// Finds all that each model allows. After an interruption, the later models are left out.
    pub fn allowed(&self, subject: &Arc<Subject>, models: &[AnyModel]) -> Result<Vec<Finding>, JobError> {
        self.for_each_model(subject, models, Ok)
    }

    /// A brief search that shows at which widths the program stores to the locations in its condition.
    /// It serves the jobs whose own searches stop at the first thing that they find.
    pub fn probe_widths(&self, program: &Program, model: AnyModel) -> Result<Option<Allowed>, JobError> {
        let options =
            Options { limits: Limits { states: 50_000, ..Limits::QUICK }, ..self.options(program, model)? };
        let tests_memory = program.claim.is_some()
            && program.locations.iter().any(|location| matches!(location.place, Place::Memory(_)));
        Ok(tests_memory.then(|| verify::allowed(program, model, &options)))
    }

    /// Searches under each model, and lets `extend` add to the finding.
    pub(super) fn for_each_model(
        &self,
        subject: &Arc<Subject>,
        models: &[AnyModel],
        extend: impl Fn(Finding) -> Result<Finding, JobError>,
    ) -> Result<Vec<Finding>, JobError> {
        let (mut findings, mut under_sc) = (Vec::new(), None);
        for &model in models {
            let search = |subject: &Arc<Subject>| {
                under_sc
                    .take_if(|known: &mut Allowed| known.cuts.iter().any(|cut| cut.limit == Limit::Threads));
                self.search(&subject.program, model, &mut under_sc)
            };
            let (subject, search) = with_enough_cores(subject, search, |search| Some(&search.allowed))?;
            let finding = extend(Finding::new(subject, search))?;
            let interrupted = self.caller.is_stopped();
            findings.push(Finding { interrupted, ..finding });
            if interrupted {
                break;
            }
        }
        Ok(findings)
    }

    /// `under_sc` caches the answer under `sc` from one model of a program to the next.
    pub(super) fn search(
        &self,
        program: &Program,
        model: AnyModel,
        under_sc: &mut Option<Allowed>,
    ) -> Result<SearchResult, JobError> {
        let options = self.options(program, model)?;
        if !program.properties.is_empty()
            && let [engine @ (Engine::Axiomatic | Engine::Pomset)] = self.engines[..]
        {
            let claim = &program.properties[0];
            return Err(JobError::Unsuitable(format!(
                "the {engine} engine sees only final states, so it cannot check `{claim}`"
            )));
        }
        if self.engines == [Engine::Unbounded] && !verify::can_decide(program) {
            return Err(JobError::Unsuitable("the unbounded engine cannot run the thread library".into()));
        }
        let checks_claims = |engine: &&Engine| {
            program.properties.is_empty() || !matches!(engine, Engine::Axiomatic | Engine::Pomset)
        };
        let (denotable, form) = (denotable(program), model.suited_to(program));
        let suits =
            |engine: &&Engine| engine.covers_any(form) && (**engine != Engine::Pomset || denotable.is_ok());
        let engines = self.engines.iter().filter(suits).filter(checks_claims);
        let is_cat = form.is_cat();
        let engines: Vec<_> =
            if is_cat { engines.take(1).map(|_| &Engine::Axiomatic).collect() } else { engines.collect() };
        let answer = |&engine| (engine, self.ask(program, model, &Options { engine, ..options.clone() }));
        let mut others: Vec<_> = engines.into_iter().map(answer).collect();
        if others.is_empty() {
            let uncovered = JobError::Unsuitable(format!("{model} {}", self.engines[0].limitation(form)));
            return Err(denotable.err().filter(|_| self.engines[0].covers_any(form)).unwrap_or(uncovered));
        }
        let best = others.iter().position(|(_, answer)| answer.is_settled()).unwrap_or(0);
        let (engine, allowed) = others.remove(best);

        // Every built-in model allows all that `sc` does, and `sc` allows something. So a sole outcome is not weak.
        let has_one_ending = !is_cat
            && allowed.is_complete()
            && allowed.outcomes.len() == 1
            && allowed.faults.is_empty()
            && allowed.can_hang == Some(false)
            && program.filter.is_none();
        let has_no_outcome = allowed.is_complete() && allowed.outcomes.is_empty();
        let baseline = if model == Model::Sc || has_one_ending || has_no_outcome {
            Baseline::Same
        } else if self.finds_weak {
            let options = Options { topology: None, give_up: GiveUp::AtOnce, ..options };
            let has_given_up = allowed.cuts.iter().any(|cut| cut.limit == Limit::Abandoned);
            Baseline::Searched(Box::new(if has_given_up {
                // What made that search give up is likely to defeat this one, which is not worth the wait.
                let memory = options.limits.memory.min(Limits::QUICK.memory);
                let steps = options.limits.steps.min(Limits::QUICK.steps);
                let limits = Limits { memory, steps, ..options.limits };
                self.ask(program, Model::Sc.into(), &Options { limits, ..options })
            } else {
                under_sc.get_or_insert_with(|| self.ask(program, Model::Sc.into(), &options)).clone()
            }))
        } else {
            Baseline::Skipped
        };
        if model == Model::Sc && engine == Engine::Operational {
            under_sc.get_or_insert_with(|| allowed.clone());
        }
        Ok(SearchResult {
            settings: SearchSettings { engine, ..self.settings(model) },
            allowed,
            baseline,
            others,
        })
    }

    /// Searches that run at one time share the limit on memory. One that would outgrow its share
    /// starts again when it can have all of it, so that no answer depends on `--jobs`.
    fn ask(&self, program: &Program, model: AnyModel, options: &Options) -> Allowed {
        const LEAST_SHARE: u64 = 256 << 20;
        static MEMORY: RwLock<()> = RwLock::new(());
        let within = |memory: u64| {
            let options = Options { limits: Limits { memory, ..options.limits }, ..options.clone() };
            let search = || match &program.translation {
                Some(translation) if options.engine == Engine::Pomset => {
                    pomset::allowed(program, &translation.source, &options)
                }
                _ => verify::allowed(program, model, &options),
            };
            self.caller.wait_for(&format!("searching under {model}"), search)
        };
        let whole = options.limits.memory;
        let share = (whole / self.parallel_searches as u64).max(LEAST_SHARE).min(whole);
        let sharing = MEMORY.read();
        let answer = within(share);
        drop(sharing);
        if share == whole
            || answer.cuts.iter().all(|cut| !matches!(cut.limit, Limit::Memory | Limit::Abandoned))
        {
            return answer;
        }
        drop(answer);
        let _alone = MEMORY.write();
        within(whole)
    }
}
