//! The simulator against the exact answers, and against itself.

use super::*;
use crate::model::Topology;
use crate::sim::{self, Config, Control, Cycle, Ending, Settings, Shortcuts, Tally};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A preset with about half of its settings replaced, often by extremes.
fn random_settings(seed: u64, model: Model, cores: usize) -> Settings {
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

fn simulate(program: &Program, settings: &Settings, iterations: u64, jobs: usize) -> Tally {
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
            Ending::Filtered => false,
        };
        assert!(is_allowed, "{ending:?} with {settings:?}\n{}", program.text);
    }
}

fn for_random_machines(count: u64, shape: &Shape, mut check: impl FnMut(&Program, &Settings)) {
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

/// Runs in lanes that scout every way at once, with and without SIMD, and then with each other
/// shortcut taken away. Returns how many iterations ended in lanes.
fn assert_shortcuts_change_nothing(program: &Program, settings: &Settings, iterations: u64) -> u64 {
    let with = |shortcuts| Settings { shortcuts, ..settings.clone() };
    let plain = simulate(program, &with(Shortcuts::NONE), iterations, 1);
    let ended_in_lanes = [
        Shortcuts::ALL,
        Shortcuts { simd: false, spin_skipping: false, ..Shortcuts::ALL },
        Shortcuts { lanes: false, ..Shortcuts::ALL },
        Shortcuts { pipeline_cache: false, ..Shortcuts::ALL },
    ]
    .map(|shortcuts| {
        let (tally, ended_in_lanes) = sim::simulate_in_lanes(program, &with(shortcuts), iterations);
        assert_eq!(tally, plain, "{:?}\n{}", with(shortcuts), program.text);
        ended_in_lanes
    });
    ended_in_lanes[0]
}

#[test]
fn no_shortcut_changes_a_random_program() {
    let (mut all, mut in_lanes) = (0, 0);
    for_random_machines(20, &with_spins(), |program, settings| {
        // Rare stalls take another way through the lanes than frequent ones, and a low limit cuts some short.
        let mut other = Settings { max_cycles: Cycle(400), ..settings.clone() };
        other.config.chance = Config::default().chance;
        for settings in [settings, &other] {
            all += 200;
            in_lanes += assert_shortcuts_change_nothing(program, settings, 200);
        }
    });
    assert!(in_lanes > all / 4, "{in_lanes} of {all}");
}

#[test]
fn no_shortcut_changes_a_machine_with_huge_settings() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for_random_machines(12, &Shape::default(), |program, settings| {
        let mut settings = Settings { max_cycles: Settings::CYCLE_LIMIT, ..settings.clone() };
        for (key, _) in settings.config.settings() {
            _ = settings.config.set(&key, ["as it is", "200", "600000", "1000000"].choose(&mut rng).unwrap());
        }
        assert_shortcuts_change_nothing(program, &settings, 300);
    });
}

#[test]
fn no_shortcut_looks_further_back_than_the_history_goes() {
    let stores = |count| format!(".rept {count}\nst %l0, [y]\n.endr\n");
    let wait = ".rept 24\nudivx %l0, 1, %l0\n.endr\n";
    let text = format!(
        "!@ observe 1:%o1\n.data\nx: .word 0\n.align 64\ny: .word 0\n.text\nP0: mov 1, %l0\n{}st %l0, [x]\n{}\
         P1: ld [x], %o0\nmov 1, %l0\n{wait}inc %l0\nld [x], %o1",
        stores(230),
        stores(320)
    );
    let machine = "buffer.depth = 16\ncache = { miss = 0, remote = 0 }\n\
                   chance = { start_skew = 1, warm_percent = 0, jitter = 0, stall_every = 0 }";
    for staleness in [100, 400, 1000] {
        let config = Config::from_toml(&format!("{machine}\nnsw.staleness = {staleness}")).unwrap();
        assert_shortcuts_change_nothing(&assemble(&text), &Settings::new(Model::Nsw, config), 40);
    }
}

#[test]
fn no_shortcut_changes_a_lock() {
    for model in runnable() {
        let mut in_lanes = 0;
        for (seed, name) in (0..).zip(["dekker.s", "peterson.s", "spinlock.s"]) {
            let program = assemble(example(name));
            let (usual, odd) =
                (Settings::new(model, Config::default()), random_settings(seed, model, program.cores.len()));
            in_lanes += assert_shortcuts_change_nothing(&program, &usual, 700);
            in_lanes += assert_shortcuts_change_nothing(&program, &odd, 200);
        }
        assert!(in_lanes > 300, "{in_lanes} under {model}");
    }
}

#[test]
fn no_shortcut_changes_a_long_lap_a_fault_or_a_hang() {
    let long_lap = "P0: ld [x], %l0\n.rept 1100\nnop\n.endr\nbrz %l0, P0\nnop\n\
                    P1: .rept 200\nudivx %l0, 1, %l0\n.endr\nldstub [x], %l0";
    let rare_fault = "P0: ldstub [x], %l0\nP1: ldub [x], %l0\nbrnz %l0, out\nnop\nld [x], %l0\nudivx %l0, %l0, %l0\nout: nop";
    let rare_hang = "P0: ldstub [x], %l0\nP1: ld [x], %l0\nld [x], %l1\ncmp %l0, %l1\nbe out\nnop\n\
                     stuck: ld [x], %l0\nbrnz %l0, stuck\nnop\nout: nop";
    for text in [long_lap, rare_fault, rare_hang] {
        let program = assemble(&format!(".data\nx: .word 0\n.text\n{text}"));
        for stall_every in ["0", "200"] {
            let mut settings = Settings::new(Model::Tso, Config::default());
            settings.config.set("chance.stall_every", stall_every).unwrap();
            assert!(assert_shortcuts_change_nothing(&program, &settings, 2000) > 0, "{text}");
        }
    }
}

#[test]
fn no_shortcut_changes_an_iteration_that_outgrows_a_lane() {
    // A fifth of the iterations end just past 2³² cycles, which 32 bits would take for brief.
    let program = assemble(
        ".data\nx: .word 0\n.text\nslow: set 4295, %l1\nlap: subcc %l1, 1, %l1\nbne lap\nnop\nretl\nnop\n\
         P0: ldub [x], %l0\nbrnz %l0, slow\nnop\nP1: .rept 4\nudivx %l0, 1, %l0\n.endr\nldstub [x], %l0",
    );
    let config = Config::from_toml("pipeline.branch_penalty = 1000000").unwrap();
    let settings = Settings { max_cycles: Settings::CYCLE_LIMIT, ..Settings::new(Model::Tso, config) };
    assert!(simulate(&program, &settings, 200, 1).cycles.range.unwrap().1 > Cycle(1 << 32));
    assert!(assert_shortcuts_change_nothing(&program, &settings, 200) > 100);
}

#[test]
fn lanes_change_nothing_over_many_waves_and_jobs() {
    let (program, settings) = (assemble(example("dekker.s")), Settings::new(Model::Pso, Config::default()));
    let alone = Settings { shortcuts: Shortcuts { lanes: false, ..Shortcuts::ALL }, ..settings.clone() };
    let expected = simulate(&program, &alone, 200_001, 1);
    assert_eq!(simulate(&program, &settings, 200_001, 2), expected);
    // Scouting every way makes the graph large at once, so the waves grow.
    assert_eq!(sim::simulate_in_lanes(&program, &settings, 200_001).0, expected);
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
        let mut tally = sim::simulate_on_threads(program, &settings, 20, &Control::default()).unwrap();
        assert_eq!(tally.iterations(), 20);
        // A core can spin past the limit while the host holds another back.
        tally.endings.shift_remove(&Ending::Timeout);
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
