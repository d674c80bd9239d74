//! Calls the engines on one program, as the flags say, and gathers what they find.

use super::console::Console;
use super::flags::{LimitFlags, Machine, ModelFlags};
use super::status::{Failure, Status};
use crate::model::Model;
use crate::program::{Location, Place, Program};
use crate::report::{Baseline, Run, RunEngine, Search, SearchSettings, Shard, Subject, notes};
use crate::sim::{self, Control};
use crate::verify::{self, Allowed, Engine, Limit, Limits, Options};
use parking_lot::RwLock;
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub struct Searcher<'a> {
    pub console: &'a Console,
    pub model_flags: &'a ModelFlags,
    /// Those that cover a model are all asked.
    pub engines: Vec<Engine>,
    pub options: Options,
    /// Whether to search under `sc` as well, to learn what is weak.
    pub finds_weak: bool,
    /// How many programs are searched at one time.
    pub sharers: usize,
}

impl<'a> Searcher<'a> {
    /// With the operational engine, and `usual` limits where the flags set none.
    pub fn new(console: &'a Console, model_flags: &'a ModelFlags, flags: &LimitFlags, usual: Limits) -> Self {
        let (limits, reductions) = (flags.limits(usual), flags.reductions());
        let options = Options { limits, reductions, stop: Arc::clone(&console.stop), ..Options::default() };
        Self {
            console,
            model_flags,
            engines: vec![Engine::Operational],
            options,
            finds_weak: true,
            sharers: 1,
        }
    }

    pub fn options(&self, program: &Program, model: Model) -> Result<Options, Failure> {
        Ok(Options { topology: self.model_flags.topology(model, program)?, ..self.options.clone() })
    }

    /// What a report records of `options`.
    pub fn settings(&self, model: Model, options: &Options) -> SearchSettings {
        let topology = options.topology.as_ref().and(self.model_flags.topology.clone());
        SearchSettings {
            model,
            engine: options.engine,
            limits: options.limits,
            reductions: options.reductions,
            topology,
        }
    }

    /// Searches that run at one time share the limit on memory. One that outgrows its share starts
    /// again when it can have all of it, so that no answer depends on `--jobs`.
    fn ask(&self, program: &Program, model: Model, options: &Options) -> Allowed {
        const LEAST_SHARE: u64 = 256 << 20;
        static MEMORY: RwLock<()> = RwLock::new(());
        let share = (options.limits.memory / self.sharers as u64).max(LEAST_SHARE);
        let within = |memory: u64| {
            let limits = Limits { memory: memory.min(options.limits.memory), ..options.limits };
            let search = || verify::allowed(program, model, &Options { limits, ..options.clone() });
            self.console.wait_for(&format!("searching under {model}"), search)
        };
        let sharing = MEMORY.read();
        let answer = within(share);
        drop(sharing);
        if share >= options.limits.memory || answer.cuts.iter().all(|cut| cut.limit != Limit::Memory) {
            return answer;
        }
        drop(answer);
        let _alone = MEMORY.write();
        within(options.limits.memory)
    }

    /// `sequential` keeps the answer under `sc` from one model of a program to the next.
    pub fn search(
        &self,
        program: &Program,
        model: Model,
        sequential: &mut Option<Allowed>,
    ) -> Result<Search, Failure> {
        let options = self.options(program, model)?;
        let engines = self.engines.iter().filter(|engine| engine.covers(model));
        let answer = |&engine| (engine, self.ask(program, model, &Options { engine, ..options.clone() }));
        let mut others: Vec<_> = engines.map(answer).collect();
        let best = others.iter().position(|(_, answer)| answer.is_complete()).unwrap_or(0);
        let (engine, allowed) = others.remove(best);

        // `sc` allows nothing that another model forbids, and something always happens under it.
        let has_one_ending = allowed.is_complete()
            && allowed.outcomes.len() == 1
            && allowed.faults.is_empty()
            && allowed.can_hang == Some(false)
            && program.filter.is_none();
        let baseline = if model == Model::Sc || has_one_ending {
            Baseline::Same
        } else if self.finds_weak {
            Baseline::Searched(
                sequential.get_or_insert_with(|| self.ask(program, Model::Sc, &self.options)).clone(),
            )
        } else {
            Baseline::Skipped
        };
        if model == Model::Sc && engine == Engine::Operational {
            sequential.get_or_insert_with(|| allowed.clone());
        }
        let settings = SearchSettings { engine, ..self.settings(model, &options) };
        Ok(Search { settings, allowed, baseline, others })
    }
}

/// For a command whose own searches stop at the first thing that they find.
pub fn warn_of_widths(console: &Console, subject: &Subject, model: Model, options: &Options) {
    let limits = Limits { states: 50_000, ..Limits::QUICK };
    let is_in_memory = |location: &Location| matches!(location.place, Place::Memory(_));
    if subject.program.claim.is_some() && subject.program.locations.iter().any(is_in_memory) {
        let allowed = verify::allowed(&subject.program, model, &Options { limits, ..options.clone() });
        let mut remarks = console.remarks();
        notes::width_warnings(subject, &allowed).iter().for_each(|warning| remarks.warning(warning));
        console.remark(remarks);
    }
}

#[derive(Clone)]
pub struct Simulator<'a> {
    pub console: &'a Console,
    pub model_flags: &'a ModelFlags,
    pub machine: Machine,
    pub engine: RunEngine,
    pub shard: Option<Shard>,
    pub jobs: usize,
}

impl Simulator<'_> {
    pub fn settings(&self, program: &Program, model: Model) -> Result<sim::Settings, Failure> {
        Ok(self.machine.settings(model, self.model_flags.topology(model, program)?))
    }

    /// The iterations to run if the user does not say: the same under each model, to compare them.
    pub fn usual_iterations(&self, program: &Program, models: &[Model]) -> Result<u64, Failure> {
        const ON_THREADS: u64 = 100_000;
        let most = if self.engine == RunEngine::Threads { ON_THREADS } else { u64::MAX };
        models.iter().try_fold(most, |most, &model| {
            Ok(most.min(sim::affordable_iterations(program, &self.settings(program, model)?)))
        })
    }

    pub fn run(&self, subject: &Subject, model: Model, planned: u64) -> Result<Run, Failure> {
        let (program, machine) = (&subject.program, &self.machine);
        let settings = self.settings(program, model)?;
        let range = self.shard.map_or(0..planned, |shard| shard.range(planned));
        let control = Control { stop: Arc::clone(&self.console.stop), ..Control::default() };
        let done = || control.done.load(Ordering::Relaxed);
        let tally = self.console.watch(model.name(), range.end - range.start, done, || match self.engine {
            RunEngine::Batch => sim::simulate(program, &settings, range, self.jobs, &control),
            RunEngine::Threads => sim::simulate_on_threads(program, &settings, planned, &control),
        });
        let refused =
            |refusal| Failure::Message(Status::Partial, format!("{}: {refusal}", subject.source.path));
        Ok(Run {
            engine: self.engine,
            seed: machine.seed,
            max_cycles: machine.max_cycles,
            config: machine.config.clone(),
            machine: machine.name.clone(),
            flags: machine.flags.clone(),
            planned,
            shard: self.shard,
            tally: tally.map_err(refused)?,
        })
    }
}
