//! Many iterations on a timed machine.

use super::{Error, ErrorKind, Fault, Outcome, Program, Search};
use crate::analysis::{Machine, RunEngine, Simulator};
use crate::model::Model;
use crate::sim::{Config, Ending, Settings};

/// How to simulate. The same settings give the same counts.
#[derive(Clone, Debug)]
pub struct Simulation {
    iterations: u64,
    seed: u64,
    jobs: usize,
    config: Config,
}

impl Simulation {
    /// So many iterations on the `default` machine, with seed 1, on all of the host's cores.
    pub fn new(iterations: u64) -> Self {
        let jobs = std::thread::available_parallelism().map_or(1, usize::from);
        Self { iterations, seed: Settings::DEFAULT_SEED, jobs, config: Config::default() }
    }

    /// The seed of all chance.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// How many OS threads work. No count depends on it.
    pub fn jobs(self, jobs: usize) -> Self {
        Self { jobs, ..self }
    }

    /// Starts again from a preset, such as `stress`.
    pub fn machine(self, preset: &str) -> Result<Self, Error> {
        let config = Config::preset(preset)
            .ok_or_else(|| Error::new(ErrorKind::Unsuitable, format!("there is no preset `{preset}`")))?;
        Ok(Self { config, ..self })
    }

    /// Changes one of the machine's settings, such as `buffer.depth`.
    pub fn set(mut self, key: &str, value: &str) -> Result<Self, Error> {
        self.config.set(key, value).map_err(|cause| Error::new(ErrorKind::Unsuitable, cause))?;
        Ok(self)
    }
}

/// What a simulation counted.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Histogram {
    /// Each outcome that showed, and how often.
    pub outcomes: Vec<(Outcome, u64)>,
    /// Each fault that showed, and how often.
    pub faults: Vec<(Fault, u64)>,
    /// Iterations that passed ten million cycles.
    pub timeouts: u64,
    /// Iterations that a `.litmus` test's `filter` dropped.
    pub filtered: u64,
    /// Iterations that reached a state which `unreachable` or `exclusive` forbids.
    pub breaches: u64,
    /// Iterations of an endless program that did not fail in their 20,000 cycles.
    pub lasted: u64,
    /// Of the iterations that finished.
    pub mean_cycles: Option<f64>,
}

/// Runs a program many times on a timed machine. What does not show may still be allowed.
pub fn simulate(program: &Program, model: Model, simulation: &Simulation) -> Result<Histogram, Error> {
    let Simulation { iterations, seed, jobs, config } = simulation.clone();
    let machine = Machine { config, seed, ..Machine::default() };
    let simulator = Simulator { machine, engine: RunEngine::Batch, iterations: None, shard: None, jobs };
    let run = Search::new().analyser().simulate(&program.subject, model.into(), &simulator, iterations);
    let tally = run.map_err(Error::of_job)?.tally;
    let mut histogram = Histogram { mean_cycles: tally.cycles.mean(), ..Histogram::default() };
    for (ending, seen) in &tally.endings {
        match ending {
            Ending::Outcome(outcome) => histogram.outcomes.push((program.outcome(outcome), seen.count)),
            Ending::Fault(fault) => histogram.faults.push((program.fault(fault), seen.count)),
            Ending::Breach(_) => histogram.breaches += seen.count,
            Ending::Lasted => histogram.lasted = seen.count,
            Ending::Timeout => histogram.timeouts = seen.count,
            Ending::Filtered => histogram.filtered = seen.count,
        }
    }
    Ok(histogram)
}
