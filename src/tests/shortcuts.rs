//! No shortcut of the simulator changes a count.

use super::simulator::{for_random_machines, random_settings, simulate};
use super::*;
use crate::sim::{self, Config, Cycle, Settings, Shortcuts};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Runs in lanes that trace every path at once, with and without SIMD, and then with each other
/// shortcut taken away, and compares each with the plain machine. Returns how many iterations ended in lanes.
#[must_use = "the comparison says nothing about lanes unless some ran"]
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
    let (mut all, mut in_lanes) = (0, 0);
    for_random_machines(12, &Shape::default(), |program, settings| {
        let mut settings = Settings { max_cycles: Settings::CYCLE_LIMIT, ..settings.clone() };
        for (key, _) in settings.config.settings() {
            _ = settings.config.set(&key, ["as it is", "200", "600000", "1000000"].choose(&mut rng).unwrap());
        }
        all += 300;
        in_lanes += assert_shortcuts_change_nothing(program, &settings, 300);
    });
    assert!(in_lanes > all / 2, "{in_lanes} of {all}");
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
    let in_lanes = [100, 400, 1000].map(|staleness| {
        let config = Config::from_toml(&format!("{machine}\nnsw.staleness = {staleness}")).unwrap();
        assert_shortcuts_change_nothing(&assemble(&text), &Settings::new(Model::Nsw, config), 40)
    });
    // Lanes follow a short look back. A long one reaches writes that the machine has dropped, so they must leave.
    assert!(in_lanes[0] >= 20 && in_lanes[1..] == [0, 0], "{in_lanes:?}");
}

#[test]
fn no_shortcut_changes_a_cache_that_evicts() {
    // Core 1 crowds the set of `x` only if it sees the store. The other iterations stay in lanes.
    let program = assemble(
        "!@ observe 1:%l0\n.data\nx: .skip 1024\ny: .skip 1024\nz: .skip 1024\n.text\n\
         P0: mov 1, %l0\nst %l0, [x]\nwait: ld [y], %l0\nbrz %l0, wait\nnop\n\
         P1: ld [x], %l0\nbrz %l0, out\nmov 1, %l1\nld [z], %l2\nld [x], %l2\nout: st %l1, [y]",
    );
    for model in runnable() {
        let config = Config::from_toml("cache = { l1_kb = 1, l1_ways = 2 }").unwrap();
        let in_lanes = assert_shortcuts_change_nothing(&program, &Settings::new(model, config), 300);
        assert!((1..300).contains(&in_lanes), "{in_lanes} under {model}");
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
fn no_shortcut_changes_the_order_of_turns_among_many_cores() {
    // Each core takes a lock and writes its number, so the last value depends on how ties are broken.
    let core = |id| {
        format!(
            "P{id}: ldstub [held], %l0\nbrnz %l0, P{id}\nmov {id}, %l1\nst %l1, [last]\nstb %g0, [held]\n"
        )
    };
    for cores in [3, 11, 64] {
        let code: String = (0..cores).map(core).collect();
        let program =
            assemble(&format!("!@ observe last\n.data\nlast: .word 0\nheld: .byte 0\n.text\n{code}"));
        for model in [Model::Tso, Model::Rmo, Model::Tree] {
            let fast =
                Settings::new(model, Config::from_toml("chance = { start_skew = 2, jitter = 1 }").unwrap());
            let plain = Settings { shortcuts: Shortcuts::NONE, ..fast.clone() };
            let tally = simulate(&program, &fast, 3, 1);
            assert_eq!(tally, simulate(&program, &plain, 3, 1), "{cores} cores under {model}");
            assert_eq!(tally.cycles.count(), 3);
        }
    }
}

#[test]
fn parking_changes_no_turn_of_many_spinners() {
    // Each core waits for its own number, and passes on the next. They spin on one line, or on one each.
    let relay = |stride| {
        let core = |id: u32| {
            let (own, next) = (id * stride, (id + 1) * stride);
            format!(
                "P{id}: ld [turn+{own}], %l0\ncmp %l0, {id}\nbne P{id}\nmov {id}+1, %l1\nst %l1, [turn+{next}]\n"
            )
        };
        assemble(&format!(
            "!@ observe turn:u32\n.data\nturn: .skip 8192\n.text\n{}",
            (0..6).map(core).collect::<String>()
        ))
    };
    for (seed, stride) in (0..60).zip([0, 64, 1024].into_iter().cycle()) {
        let model = [Model::Sc, Model::Ibm370, Model::Tso, Model::Pso][seed as usize % 4];
        let usual = Settings { seed, ..Settings::new(model, Config::default()) };
        let fast = if seed < 12 { usual } else { random_settings(seed, model, 6) };
        let (program, plain) = (relay(stride), Settings { shortcuts: Shortcuts::NONE, ..fast.clone() });
        assert_eq!(simulate(&program, &fast, 6, 1), simulate(&program, &plain, 6, 1), "{fast:?}");
    }
}

#[test]
fn no_shortcut_changes_a_long_spin_loop_a_fault_or_a_hang() {
    let long_spin = "P0: ld [x], %l0\n.rept 1100\nnop\n.endr\nbrz %l0, P0\nnop\n\
                    P1: .rept 200\nudivx %l0, 1, %l0\n.endr\nldstub [x], %l0";
    let rare_fault = "P0: ldstub [x], %l0\nP1: ldub [x], %l0\nbrnz %l0, out\nnop\nld [x], %l0\nudivx %l0, %l0, %l0\nout: nop";
    let rare_hang = "P0: ldstub [x], %l0\nP1: ld [x], %l0\nld [x], %l1\ncmp %l0, %l1\nbe out\nnop\n\
                     stuck: ld [x], %l0\nbrnz %l0, stuck\nnop\nout: nop";
    for text in [long_spin, rare_fault, rare_hang] {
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
    // Tracing every path makes the graph large at once, so the waves grow.
    assert_eq!(sim::simulate_in_lanes(&program, &settings, 200_001).0, expected);
}

#[test]
fn lanes_change_nothing_where_the_generator_changes_its_key() {
    let (program, settings) = (assemble(example("sb.s")), Settings::new(Model::Tso, Config::default()));
    let run = |shortcuts| {
        let (settings, control) = (Settings { shortcuts, ..settings.clone() }, sim::Control::default());
        let tally = sim::simulate(&program, &settings, (1 << 32) - 300_000..(1 << 32) + 300_000, 1, &control);
        (tally.unwrap(), control.ended_in_lanes.into_inner())
    };
    let (tally, in_lanes) = run(Shortcuts::ALL);
    assert_eq!(tally, run(Shortcuts { lanes: false, ..Shortcuts::ALL }).0);
    assert!(in_lanes > 400_000, "{in_lanes}");
}

/// A loop of arithmetic, accesses and branches of every kind, in any order, on a few registers.
fn random_loop(rng: &mut ChaCha8Rng, core: usize) -> String {
    const ARITHMETIC: &str = "add addcc addc addccc sub subcc subc and andcc andn or orn xor xnorcc sll srl sra \
                              sllx srlx srax mulx umul smulcc mulscc movrnz";
    const BRANCHES: &str = "ba ba,a bn bn,a be be,a bne,a bl bgu,a bcs bvc";
    let word = |rng: &mut ChaCha8Rng, words: &str| {
        words.split(' ').collect::<Vec<_>>().choose(rng).unwrap().to_string()
    };
    let (length, others) = (rng.random_range(1..80), [0.03, 0.3, 0.6][rng.random_range(0..3)]);
    let mut text = format!("P{core}: mov 30, %o5\nset 0x9e3779b9, %l0\nmov -3, %l1\nlap{core}:\n");
    for line in 0..length {
        let [a, b, to] = [(); 3].map(|()| word(rng, "%l0 %l1 %l2 %l3 %l0 %l1 %l2 %l3 %g0"));
        let b = if rng.random_bool(0.3) { rng.random_range(0..32).to_string() } else { b };
        let target = format!("at{core}_{}", rng.random_range(line + 1..=length.min(line + 5)));
        let instruction = match rng.random_bool(others).then(|| rng.random_range(0..12)) {
            None => format!("{} {a}, {b}, {to}", word(rng, ARITHMETIC)),
            Some(0..=3) => format!("{} {target}", word(rng, BRANCHES)),
            Some(4) => format!("{} {a}, {target}", word(rng, "brz brnz,a brlz")),
            Some(5) => format!("call {target}"),
            Some(6) => format!("ld [x], {to}"),
            Some(7) => format!("st {a}, [x]"),
            Some(8) => format!("udivx {a}, 3, {to}"),
            Some(9) => format!("movge %xcc, {b}, {to}"),
            Some(10) => format!("wr {a}, {b}, {}", word(rng, "%y %ccr")),
            Some(_) => format!("rd {}, {to}", word(rng, "%y %ccr")),
        };
        text += &format!("at{core}_{line}: {instruction}\n");
    }
    text + &format!("at{core}_{length}: nop\nnop\nsubcc %o5, 1, %o5\nbg lap{core}\nadd %l0, %o5, %l0\n")
}

#[test]
fn fusion_changes_no_value_and_no_cycle() {
    for seed in seeds(100) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let loops = random_loop(rng, 0) + &random_loop(rng, 1);
        let text =
            format!("!@ observe 0:%l0 0:%l1 0:%l2 0:%l3 1:%l0 1:%l3 x\n.data\nx: .word 5\n.text\n{loops}");
        let program = assemble(&text);
        for model in [Model::Tso, Model::Rmo] {
            let fused =
                Settings { max_cycles: Settings::DEFAULT_MAX_CYCLES, ..random_settings(seed, model, 2) };
            let plain = Settings { shortcuts: Shortcuts::NONE, ..fused.clone() };
            let tally = simulate(&program, &fused, 3, 1);
            assert_eq!(tally, simulate(&program, &plain, 3, 1), "{fused:?}\n{text}");
            assert_eq!(tally.cycles.count(), 3, "{text}");
            // Blocks are chained only outside the memo table.
            let shortcuts = Shortcuts { pipeline_cache: false, ..Shortcuts::ALL };
            let chained = Settings { shortcuts, ..fused };
            assert_eq!(tally, simulate(&program, &chained, 3, 1), "{chained:?}\n{text}");
        }
    }
}

/// A loop over one of three arrays, whose accesses mostly hit, with now and then something that ends a run of hits.
fn array_loop(rng: &mut ChaCha8Rng, core: usize) -> String {
    let (start, stride) = (1024 * rng.random_range(0..3), [0, 8, 8, 32, 64].choose(rng).unwrap());
    let mut text = format!("P{core}: mov {}, %o5\nmov 7, %l0\nlap{core}:\n", rng.random_range(1..120));
    text += &format!("mulx %o5, {stride}, %l4\nand %l4, 511, %l4\nset a+{start}, %l5\nadd %l4, %l5, %l4\n");
    let others = [0, 1, 6][rng.random_range(0..3)];
    for _ in 0..rng.random_range(1..14) {
        let at = format!("[%l4+{}]", [0, 0, 8, 64, 128].choose(rng).unwrap());
        text += &match rng.random_range(0..12 + others) {
            0..3 => format!("ldx {at}, %l1; add %l0, %l1, %l0\n"),
            3 => format!("ldsb {at}, %l1; xor %l0, %l1, %l0\n"),
            4 => format!("ld {at}, %l1\n"),
            5..9 => format!("{} %l0, {at}\n", ["stx", "st", "stb"].choose(rng).unwrap()),
            9 | 10 => "mulx %l0, 31, %l0; inc %l0\n".into(),
            11 => "udivx %l0, 3, %l1; add %l0, %l1, %l0\n".into(),
            12 => format!("btst 15, %o5; bne 1f; nop; membar {}; 1:\n", rng.random_range(1..16)),
            13 => format!("membar {}\n", rng.random_range(1..16)),
            14 => format!("swap {at}, %l0\n"),
            15 => "rd %tick, %l1; add %l0, %l1, %l0\n".into(),
            16 => format!("ldd {at}, %l2\n"),
            _ => "ldx [shared], %l1; add %l0, %l1, %l0; stx %l0, [shared]\n".into(),
        };
    }
    text + &format!("deccc %o5\nbg lap{core}\nnop\n")
}

#[test]
fn decoupling_changes_no_value_and_no_cycle() {
    for seed in seeds(300) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let cores = rng.random_range(1..=3);
        let loops: String = (0..cores).map(|core| array_loop(rng, core)).collect();
        let observed: String = (0..cores).map(|core| format!(" {core}:%l0")).collect();
        let data = ".data\nshared: .xword 0\n.align 64\na: .skip 4096";
        let program = assemble(&format!("!@ observe shared a:u64{observed}\n{data}\n.text\n{loops}"));
        let model = [Model::Tso, Model::Pso][seed as usize % 2];
        for settings in [
            Settings { seed, ..Settings::new(model, Config::default()) },
            random_settings(seed, model, cores),
        ] {
            let [ahead, plain] = [Shortcuts { pipeline_cache: false, ..Shortcuts::ALL }, Shortcuts::NONE]
                .map(|shortcuts| simulate(&program, &Settings { shortcuts, ..settings.clone() }, 4, 1));
            assert_eq!(ahead, plain, "{settings:?}\n{}", program.text);
        }
    }
}

#[test]
fn decoupling_changes_nothing_beside_parked_cores() {
    // Core 0 outgrows the memo table part of the way through, and now and then takes the line of the spinners.
    let spin = |core| format!("P{core}: ld [flag], %l0\nbrz %l0, P{core}\nnop\nld [x], %l0\n");
    let program = assemble(&format!(
        "!@ observe x 1:%l0\n.data\nflag: .word 0, 0\n.align 64\nx: .word 0\n.text\nP0: set 20000, %l0\n\
         lap: ld [x], %l1\nadd %l0, %l1, %l1\nst %l1, [x]\nbtst 255, %l0\nbe,a 1f\nst %l0, [flag+4]\n\
         1: deccc %l0\nbg lap\nnop\nst %l1, [flag]\n{}{}",
        spin(1),
        spin(2)
    ));
    for model in [Model::Tso, Model::Pso] {
        let [ahead, plain] = [Shortcuts::ALL, Shortcuts::NONE].map(|shortcuts| {
            simulate(&program, &Settings { shortcuts, ..Settings::new(model, Config::default()) }, 3, 1)
        });
        assert_eq!((&ahead, plain.cycles.count()), (&plain, 3));
    }
}

#[test]
fn chaining_changes_nothing_at_a_pause_or_when_its_table_is_full() {
    // The loop pauses between its stores. Each load after it ends a block, and the table cannot hold them all.
    let program = assemble(
        "!@ observe x\n.data\nx: .word 0\n.text\nP0: set 3000, %l0\nudivx %l0, 3, %l1\n\
         lap: btst 511, %l0\nbe,a 1f\nst %l0, [x]\n1: deccc %l0\nbg lap\nnop\n\
         .rept 9000\nld [x], %l1\ninc %l1\n.endr",
    );
    let with = |shortcuts| Settings { shortcuts, ..Settings::new(Model::Tso, Config::default()) };
    let tally = simulate(&program, &with(Shortcuts { pipeline_cache: false, ..Shortcuts::ALL }), 2, 1);
    assert_eq!(tally, simulate(&program, &with(Shortcuts::NONE), 2, 1));
    assert_eq!(tally.cycles.count(), 2);
}
