//! The job of `fit`: finds the machine whose frequencies are nearest to those in a log from hardware.
//!
//! It is coordinate descent over a fixed ladder of values, on every other test. The rest are held out, and show
//! how well the result carries over. Each trial uses the same seed, so that noise does not steer the descent.

use super::{Analyser, HardwareCounts, JobError, Machine, Subject};
use crate::model::AnyModel;
use crate::sim::{self, Config};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};

/// The settings that are fitted, and the values that are tried for each.
const LADDERS: [(&str, &[u32]); 11] = [
    ("chance.start_skew", &[0, 25, 50, 100, 200, 400, 800, 1600, 3200, 6400]),
    ("buffer.delay", &[1, 4, 8, 16, 32, 64, 128, 256]),
    ("chance.warm_percent", &[0, 25, 50, 75, 100]),
    ("cache.remote", &[0, 10, 20, 40, 60, 100, 200, 400]),
    ("cache.miss", &[0, 10, 20, 40, 80, 160, 320]),
    ("cache.upgrade", &[0, 10, 20, 40, 80, 160]),
    ("chance.jitter", &[0, 4, 16, 32, 64, 128, 256]),
    ("chance.buffered_factor", &[0, 1, 2, 6, 16]),
    ("cache.line_size", &[4, 64]),
    ("ordering.barrier", &[0, 2, 10, 40, 160]),
    ("ordering.atomic", &[0, 10, 40, 160]),
];
const MOST_ROUNDS: u64 = 4;
/// A smaller gain in the mean distance is taken for noise.
const LEAST_GAIN: f64 = 0.001;

#[derive(Clone, Debug)]
pub struct FitRequest {
    /// The machine to start from.
    pub machine: Machine,
    /// The iterations of each test in one trial.
    pub iterations: u64,
    pub jobs: usize,
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub log: String,
    pub model: AnyModel,
    pub start: Machine,
    pub config: Config,
    pub tests: Vec<FittedTest>,
}

#[derive(Clone, Debug)]
pub struct FittedTest {
    pub name: String,
    pub is_held_out: bool,
    pub distances: Distances,
}

/// The total variation distance from hardware of the starting machine, of the fitted one, and of a uniform
/// guess among the allowed outcomes.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Distances {
    pub before: f64,
    pub after: f64,
    pub uniform: f64,
}

impl Fit {
    /// How many tests were held out, or were not, and their mean distances if there are any.
    pub fn mean(&self, is_held_out: bool) -> Option<(usize, Distances)> {
        let tests: Vec<_> = self.tests.iter().filter(|test| test.is_held_out == is_held_out).collect();
        let mean = |of: fn(&Distances) -> f64| {
            tests.iter().map(|it| of(&it.distances)).sum::<f64>() / tests.len() as f64
        };
        let means = Distances {
            before: mean(|it| it.before),
            after: mean(|it| it.after),
            uniform: mean(|it| it.uniform),
        };
        (!tests.is_empty()).then_some((tests.len(), means))
    }

    /// Whether the descent tried other values for this setting.
    pub fn is_fitted(key: &str) -> bool {
        LADDERS.iter().any(|&(fitted, _)| fitted == key)
    }
}

type LoggedTest = (Subject, HardwareCounts);

impl Analyser<'_> {
    /// Fits to the first, third and so on of `tests`, of which there is at least one.
    pub fn fit(&self, tests: &[LoggedTest], model: AnyModel, request: &FitRequest) -> Result<Fit, JobError> {
        let training: Vec<_> = tests.iter().step_by(2).collect();
        let trials = AtomicU64::new(0);
        let total = MOST_ROUNDS * LADDERS.iter().map(|(_, values)| values.len() as u64).sum::<u64>();
        let config = self.caller.count("fitting", total, &|| trials.load(Ordering::Relaxed), || {
            descend(request.machine.config.clone(), |config| {
                trials.fetch_add(1, Ordering::Relaxed);
                let machine = Machine { config: config.clone(), ..request.machine.clone() };
                let each = training
                    .iter()
                    .map(|test| self.distance(test, model, &machine, request.iterations, request.jobs));
                Ok(each.sum::<Result<f64, JobError>>()? / training.len() as f64)
            })
        })?;
        let fitted = Machine { config: config.clone(), ..request.machine.clone() };
        let judge = |(index, test): (usize, &LoggedTest)| {
            let distance =
                |machine| self.distance(test, model, machine, 10 * request.iterations, request.jobs);
            let (before, after) = (distance(&request.machine)?, distance(&fitted)?);
            let distances = Distances { before, after, uniform: self.uniform_distance(test, model)? };
            Ok(FittedTest { name: test.0.program.name.clone(), is_held_out: index % 2 == 1, distances })
        };
        let judged = tests.iter().enumerate().map(judge).collect::<Result<_, JobError>>()?;
        Ok(Fit { log: tests[0].1.log.clone(), model, start: request.machine.clone(), config, tests: judged })
    }

    fn distance(
        &self,
        (subject, hardware): &LoggedTest,
        model: AnyModel,
        machine: &Machine,
        iterations: u64,
        jobs: usize,
    ) -> Result<f64, JobError> {
        let settings = self.simulation(&subject.program, model, machine)?;
        let tally = sim::simulate(&subject.program, &settings, 0..iterations, jobs, &self.control());
        if self.caller.is_stopped() {
            return Err(JobError::Interrupted("the fit was interrupted, so nothing was written".into()));
        }
        let tally = tally.map_err(|refusal| JobError::of_refusal(subject, refusal))?;
        Ok(hardware.distance(&tally).unwrap_or(1.0))
    }

    /// If the search is cut, the guess is among the outcomes that it or the hardware found.
    fn uniform_distance(&self, (subject, hardware): &LoggedTest, model: AnyModel) -> Result<f64, JobError> {
        let allowed = self.search(&subject.program, model, &mut None)?.allowed;
        let mut outcomes: BTreeSet<_> = allowed.outcomes.iter().collect();
        if !allowed.is_complete() {
            outcomes.extend(hardware.counts.iter().map(|(outcome, _)| outcome));
        }
        let share = |outcome: &_| if outcomes.contains(outcome) { 1.0 / outcomes.len() as f64 } else { 0.0 };
        Ok(hardware.distance_from(share).unwrap_or(1.0))
    }
}

fn descend(
    mut best: Config,
    distance: impl Fn(&Config) -> Result<f64, JobError>,
) -> Result<Config, JobError> {
    let mut least = distance(&best)?;
    for _ in 0..MOST_ROUNDS {
        let before = least;
        for (key, value) in
            LADDERS.iter().flat_map(|&(key, values)| values.iter().map(move |value| (key, value)))
        {
            let mut trial = best.clone();
            trial.set(key, &value.to_string()).map_err(JobError::Unsuitable)?;
            if trial != best
                && let found = distance(&trial)?
                && found < least - LEAST_GAIN
            {
                (best, least) = (trial, found);
            }
        }
        if least == before {
            break;
        }
    }
    Ok(best)
}
