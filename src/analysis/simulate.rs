//! The job of `run`: simulates many iterations, beside a search for the allowed set.

use super::{Analyser, Finding, HardwareCounts, JobError, Run, RunEngine, Shard, Subject};
use crate::model::{AnyModel, Model};
use crate::program::Program;
use crate::sim::{self, Config, Control, Cycle, Settings, Shortcuts};
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// The simulated machine and its seed, for any model.
#[derive(Clone, Debug)]
pub struct Machine {
    pub config: Config,
    pub seed: u64,
    pub max_cycles: Cycle,
    pub shortcuts: Shortcuts,
    /// The name that a heading shows.
    pub name: String,
    /// The flags that give this machine again.
    pub flags: Vec<String>,
}

impl Default for Machine {
    fn default() -> Self {
        let Settings { config, seed, max_cycles, shortcuts, .. } =
            Settings::new(Model::Tso, Config::default());
        Self { config, seed, max_cycles, shortcuts, name: "default".into(), flags: Vec::new() }
    }
}

impl Machine {
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        self.config.set(key, value)?;
        self.flags.extend(["--set".into(), format!("{}={}", key.trim(), value.trim())]);
        Ok(())
    }

    /// This machine for `program`. An endless one gets fewer cycles, unless a flag says how many.
    pub fn suited_to(&self, program: &Program) -> Self {
        let is_chosen = self.max_cycles != Settings::DEFAULT_MAX_CYCLES
            || self.flags.iter().any(|it| it == "--max-cycles");
        let max_cycles =
            if program.is_endless && !is_chosen { Settings::ENDLESS_CYCLES } else { self.max_cycles };
        Self { max_cycles, ..self.clone() }
    }
}

/// How to simulate.
#[derive(Clone, Debug)]
pub struct Simulator {
    pub machine: Machine,
    pub engine: RunEngine,
    /// The iterations of all shards together. Without a number, a long program gets fewer.
    pub iterations: Option<u64>,
    pub shard: Option<Shard>,
    /// How many OS threads share the iterations.
    pub jobs: usize,
}

impl Simulator {
    /// The most iterations that are run unless more are asked for.
    pub(super) fn usual_most(&self) -> u64 {
        const ON_THREADS: u64 = 100_000;
        if self.engine == RunEngine::Threads { ON_THREADS } else { u64::MAX }
    }
}

impl Analyser<'_> {
    /// Searches and simulates under each model. After an interruption, the later models are left out.
    pub fn run(
        &self,
        subject: &Arc<Subject>,
        models: &[AnyModel],
        simulator: &Simulator,
        hardware: Option<&HardwareCounts>,
    ) -> Result<Vec<Finding>, JobError> {
        // A `.cat` model without a machine is only compared with the hardware log.
        let is_simulated = |model: &AnyModel| !model.is_cat() || model.is_rvwmo();
        let simulated: Vec<_> = models.iter().copied().filter(is_simulated).collect();
        let planned = self.plan(&subject.program, &simulated, simulator, simulator.usual_most())?;
        self.for_each_model(subject, models, |finding| {
            let model = Some(finding.model()).filter(is_simulated);
            let run = model.map(|model| self.simulate(subject, model, simulator, planned)).transpose()?;
            Ok(Finding { run, hardware: hardware.cloned(), ..finding })
        })
    }

    /// The iterations asked for, or else an affordable number up to `most`. All the models get the
    /// same number, so that their counts can be compared.
    pub(super) fn plan(
        &self,
        program: &Program,
        models: &[AnyModel],
        simulator: &Simulator,
        most: u64,
    ) -> Result<u64, JobError> {
        let afford = |most: u64, &model: &AnyModel| {
            let settings = self.simulation(program, model, &simulator.machine.suited_to(program))?;
            Ok(most.min(sim::affordable_iterations(program, &settings)))
        };
        simulator.iterations.map_or_else(|| models.iter().try_fold(most, afford), Ok)
    }

    /// Simulates this shard's part of `planned` iterations, with no search.
    pub fn simulate(
        &self,
        subject: &Subject,
        model: AnyModel,
        simulator: &Simulator,
        planned: u64,
    ) -> Result<Run, JobError> {
        let (program, &Simulator { ref machine, engine, shard, jobs, .. }) = (&subject.program, simulator);
        let machine = machine.suited_to(program);
        let settings = self.simulation(program, model, &machine)?;
        let range = shard.map_or(0..planned, |shard| shard.range(planned));
        let control = self.control();
        let done = || control.done.load(Ordering::Relaxed);
        let tally = self.caller.count(model.name(), range.end - range.start, &done, || match engine {
            RunEngine::Batch => sim::simulate(program, &settings, range, jobs, &control),
            RunEngine::Threads => sim::simulate_on_threads(program, &settings, planned, &control),
        });
        Ok(Run {
            engine,
            seed: machine.seed,
            max_cycles: machine.max_cycles,
            config: machine.config.clone(),
            machine_version: sim::MACHINE_VERSION,
            machine: machine.name.clone(),
            flags: machine.flags.clone(),
            planned,
            shard,
            tally: tally.map_err(|refusal| JobError::of_refusal(subject, refusal))?,
        })
    }

    pub(super) fn control(&self) -> Control {
        Control { stop: Arc::clone(self.caller.stop_flag()), ..Control::default() }
    }
}
