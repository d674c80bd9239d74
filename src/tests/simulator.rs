//! The simulator against the exact answers, and against its own replays.

use super::*;
use crate::model::Topology;
use crate::sim::{self, Config, Control, Cycle, Ending, Settings, Tally};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A preset with about half of its settings replaced, often by extremes.
pub fn random_settings(seed: u64, model: Model, cores: usize) -> Settings {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut config = Config::preset(Config::PRESETS.choose(&mut rng).unwrap().0).unwrap();
    for (key, _) in config.settings() {
        let value = ["0", "1", "2", "4", "16", "100", "true", "false"].choose(&mut rng).unwrap();
        // A value that the key does not take leaves it as it was.
        _ = config.set(&key, value);
    }
    let trees = ["", "((0 1) 2)", "(((0 2) 1))", "((0 1 2))"];
    let topology = Topology::parse(trees.choose(&mut rng).unwrap(), cores).ok();
    Settings { seed: rng.random(), topology, max_cycles: Cycle(30_000), ..Settings::new(model, config) }
}

pub fn simulate(program: &Program, settings: &Settings, iterations: u64, jobs: usize) -> Tally {
    sim::simulate(program, settings, 0..iterations, jobs, &Control::default()).unwrap()
}

fn assert_allowed(program: &Program, settings: &Settings, tally: &Tally) {
    let options = Options { topology: settings.topology.clone(), ..Options::default() };
    let allowed = verify::allowed(program, settings.model, &options);
    for ending in tally.endings.keys() {
        let is_allowed = match ending {
            Ending::Outcome(outcome) => allowed.outcomes.contains(outcome),
            Ending::Fault(fault) => allowed.faults.contains(fault),
            Ending::Timeout => allowed.can_hang == Some(true),
            Ending::Filtered | Ending::Breach(_) | Ending::Lasted => false,
        };
        assert!(is_allowed, "{ending:?} with {settings:?}\n{}", program.text);
    }
}

pub fn for_random_machines(count: u64, shape: &Shape, mut check: impl FnMut(&Program, &Settings)) {
    for_random_programs(count, shape, |seed, text| {
        let program = assemble(text);
        runnable().for_each(|model| check(&program, &random_settings(seed, model, program.cores.len())));
    });
}

#[test]
fn no_machine_shows_what_its_model_forbids() {
    for_random_machines(100, &with_spins(), |program, settings| {
        assert_allowed(program, settings, &simulate(program, settings, 300, 1));
    });
}

#[test]
fn neither_jobs_nor_shards_change_anything() {
    for_random_machines(10, &with_spins(), |program, settings| {
        let whole = simulate(program, settings, 300, 1);
        assert_eq!(whole.iterations(), 300);
        assert_eq!(whole, simulate(program, settings, 300, 3));
        let mut sum = sim::simulate(program, settings, 77..300, 1, &Control::default()).unwrap();
        sum.add(&simulate(program, settings, 77, 1));
        assert_eq!(whole, sum);
    });
}

#[test]
fn a_replay_is_the_iteration_that_ran_and_is_legal() {
    for_random_machines(25, &Shape::default(), |program, settings| {
        let control = Control::default();
        for (ending, seen) in simulate(program, settings, 200, 1).endings {
            let replay = sim::replay(program, settings, seen.first, &control).unwrap();
            let alone = sim::simulate(program, settings, seen.first..seen.first + 1, 1, &control).unwrap();
            assert_eq!((&replay.ending, replay.cycles), (&ending, alone.cycles.range.map(|range| range.0)));
            let is_legal =
                settings.model == Model::Tree || verify::admits(program, settings.model, &replay.execution);
            assert!(is_legal, "{replay:?} with {settings:?}\n{}", program.text);
        }
    });
}

#[test]
fn the_default_machine_shows_weak_outcomes() {
    let cases = [("sb.s", Model::Tso), ("mp.s", Model::Pso), ("dekker.s", Model::Pso), ("lb.s", Model::Rmo)];
    for (name, model) in
        cases.into_iter().chain([("mp+ss.s", Model::Nsw), ("iriw-paired+lls.s", Model::Tree)])
    {
        let program = assemble(example(name));
        let tally = simulate(&program, &Settings::new(model, Config::default()), 50_000, 1);
        let singled_out = |ending: &Ending| matches!(ending, Ending::Outcome(it) if program.claim.as_ref().unwrap().singles_out(it));
        assert!(tally.endings.keys().any(singled_out), "{name} under {model}");
    }
}

#[test]
fn real_threads_show_nothing_forbidden() {
    for_random_machines(6, &with_spins(), |program, settings| {
        let settings = Settings { max_cycles: Settings::DEFAULT_MAX_CYCLES, ..settings.clone() };
        let tally = sim::simulate_on_threads(program, &settings, 20, &Control::default()).unwrap();
        assert_eq!(tally.iterations(), 20);
        assert_allowed(program, &settings, &tally);
    });
}

#[test]
fn real_threads_overlap() {
    for (name, model) in [("sb.s", Model::Tso), ("mp.s", Model::Pso)] {
        let (program, settings) =
            (assemble(example(name)), Settings::new(model, Config::preset("stress").unwrap()));
        let under_sc = outcomes(example(name), Model::Sc);
        let is_weak =
            |ending: &Ending| matches!(ending, Ending::Outcome(outcome) if !under_sc.contains(outcome));
        let run = |seed| {
            sim::simulate_on_threads(
                &program,
                &Settings { seed, ..settings.clone() },
                500,
                &Control::default(),
            )
        };
        assert!((0..2000).any(|seed| run(seed).unwrap().endings.keys().any(is_weak)), "{name}");
    }
}

#[test]
fn real_threads_get_past_faults_and_hangs_with_more_cores_than_the_host() {
    let cores = "!@ cores wait wait wait wait wait wait wait last\n.data\nx: .word 0\n.text\nwait: ld [x], %l0\nbrz %l0, wait\nnop\n";
    for (last, ending) in [("illtrap 0", "Fault"), ("nop", "Timeout"), ("ldstub [x], %l0", "Outcome")] {
        let program = assemble(&format!("{cores}last: {last}"));
        let tally = sim::simulate_on_threads(
            &program,
            &Settings::new(Model::Tso, Config::default()),
            10,
            &Control::default(),
        );
        let endings: Vec<_> =
            tally.unwrap().endings.into_iter().map(|(it, seen)| (format!("{it:?}"), seen.count)).collect();
        assert!(matches!(&endings[..], [(only, 10)] if only.starts_with(ending)), "{endings:?}");
    }
}
