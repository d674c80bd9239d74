//! No reduction changes an answer, on random programs that are made of what the reductions look for.

use super::*;
use crate::program::{Fault, Outcome};
use crate::verify::{Find, GiveUp, Limits, Reductions};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeSet;
use std::ops::Range;

const DATA: &str =
    ".data\n.align 8\nx: .word 0\ny: .word 0\nz: .word 0\nw: .word 0\n.align 8\na: .skip 16\n.text\n";

/// One statement, which leaves anything that it learns in `%l0`.
fn statement(rng: &mut ChaCha8Rng) -> String {
    statement_from(0..28, rng)
}

const PLAIN_STATEMENTS: Range<u32> = 0..10;
const RETRY_LOOPS: Range<u32> = 10..16;

fn statement_from(kinds: Range<u32>, rng: &mut ChaCha8Rng) -> String {
    let (name, other) =
        (["x", "x", "y", "z"].choose(rng).unwrap(), ["x", "y", "z", "w"].choose(rng).unwrap());
    let (value, at) = (rng.random_range(1..3), format!("set {name}, %l4"));
    let fence = ["#StoreStore", "#StoreLoad", "#LoadLoad", "#LoadStore", "#LoadLoad | #LoadStore", "15"];
    let fence = format!("membar {}", fence.choose(rng).unwrap());
    let between = if rng.random_ratio(1, 4) { &fence } else { "nop" };
    let cas = format!("{between}; cas [%l4], %l0, %l1; cmp %l0, %l1");
    match rng.random_range(kinds) {
        0..4 => format!("mov {value}, %l1; st %l1, [{name}]"),
        4 => format!("st %g0, [{name}]"),
        5 | 6 => format!("ld [{name}], %l0"),
        7..10 => fence,
        // Retry loops: one that reuses what `cas` found, one that loads again, and two that keep a stale value.
        10 | 11 => format!("{at}; ld [%l4], %l0; 1: add %l0, 1, %l1; {cas}; bne,a 1b; mov %l1, %l0"),
        12 => format!("{at}; 1: ld [%l4], %l0; mov {value}, %l1; {cas}; bne 1b; nop"),
        13 => format!("{at}; ld [%l4], %l0; mov %l0, %l2; 1: add %l2, 1, %l1; {cas}; bne,a 1b; mov %l1, %l0"),
        14 => format!("{at}; ld [%l4], %l0; mov {value}, %l1; {cas}; mov %l1, %l0"),
        // One that gives up on a value which may appear only late.
        15 => format!("{at}; 1: ld [%l4], %l0; add %l0, 1, %l1; {cas}; be 2f; cmp %l1, 3; bne 1b; nop; 2:"),
        16 => format!("1: ld [{name}], %l1; brnz %l1, 1b; mov 1, %l1; swap [{name}], %l1; brnz %l1, 1b; nop"),
        17 => format!("1: ld [{name}], %l0; brz %l0, 1b; nop"),
        18 => format!("1: ld [{name}], %l0; ld [{other}], %l1; cmp %l0, %l1; bg 1b; nop"),
        // A load to which only some values matter, and a counter of which only one bit does.
        19 => format!("ld [{name}], %l1; cmp %l1, {}; tge 5", value + 1),
        20 => format!("clr %l2; 1: ld [{name}], %l1; brz %l1, 1b; xor %l2, 3, %l2; and %l2, 1, %l0"),
        21 => format!("set a, %l4; mov 4, %l2; 1: st %l2, [%l4]; deccc %l2; bne 1b; inc 4, %l4; {between}"),
        22 => {
            format!("ld [{name}], %l1; and %l1, 3, %l1; sll %l1, {value}, %l1; set a, %l4; ld [%l4+%l1], %l0")
        }
        // A store whose address or data comes from a load, and barriers on one side of a branch.
        23 => format!("ld [{name}], %l1; and %l1, 1, %l1; sll %l1, 2, %l1; set x, %l4; st %g0, [%l4+%l1]"),
        24 => format!("ld [{name}], %l0; st %l0, [{other}]"),
        25 => format!("ld [{name}], %l0; brz %l0, 1f; nop; {fence}; st %l0, [{other}]; 1:"),
        26 => format!(
            "{at}; ld [%l4], %l0; brnz %l0, 1f; mov {value}, %l1; {cas}; ba 2f; mov %l1, %l0; 1: {fence}; 2:"
        ),
        _ => format!("mov {value}, %l1; stb %l1, [{name}+{}]", rng.random_range(2..4)),
    }
}

fn random_program(seed: u64) -> String {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let cores = rng.random_range(2..=3);
    let mut text = format!("!@ observe x y 0:%o0 1:%o0\n{DATA}");
    for core in 0..cores {
        text += &format!("P{core}:\n");
        for _ in 0..rng.random_range(2..=6 - cores) {
            text += &format!("clr %l0; {}\nsll %o0, 3, %o0; or %o0, %l0, %o0\n", statement(rng));
        }
    }
    text
}

fn options(reductions: Reductions, buffer: usize) -> Options {
    let limits = Limits { buffer, window: 4, states: 30_000, steps: 3_000_000, ..Limits::DEFAULT };
    let reductions = Reductions { buffer_summaries: false, ..reductions };
    Options { reductions, limits, give_up: GiveUp::Never, ..Options::default() }
}

const PLAIN: Reductions = Reductions {
    partial_order: false,
    dead_bits: false,
    table_reuse: false,
    random_learning: false,
    ..Reductions::ALL
};

/// What no reduction may change, if the search was not cut.
fn complete_answer(found: verify::Allowed) -> Option<(BTreeSet<Outcome>, BTreeSet<Fault>, Option<bool>)> {
    found.is_complete().then_some((found.outcomes, found.faults, found.can_hang))
}

#[test]
fn no_reduction_changes_an_outcome_a_fault_or_a_hang() {
    const MODELS: [Model; 9] = [
        Model::Tso,
        Model::Pso,
        Model::Rmo,
        Model::Sc,
        Model::Nsw,
        Model::Ibm370,
        Model::Rmo,
        Model::Tree,
        Model::Spec,
    ];
    let (mut asked, mut compared) = (0, 0);
    for (seed, turn) in seeds(120).flat_map(|seed| [(seed, seed), (seed, seed + 3)]) {
        let (program, model) = (assemble(&random_program(seed)), MODELS[turn as usize % MODELS.len()]);
        let plain = verify::allowed(&program, model, &options(PLAIN, 64));
        // With room for two stores, a search is complete only if it never needs the third.
        for buffer in [64, 2].into_iter().filter(|_| plain.is_complete()) {
            let found = verify::allowed(&program, model, &options(Reductions::ALL, buffer));
            let case = format!("seed {seed} under {model}: {found:?}\n{plain:?}\n{}", program.text);
            assert!(
                found.outcomes.is_subset(&plain.outcomes) && found.faults.is_subset(&plain.faults),
                "{case}"
            );
            assert!(found.can_hang.is_none_or(|it| Some(it) == plain.can_hang), "{case}");
            if found.is_complete() {
                assert!((&found.outcomes, &found.faults) == (&plain.outcomes, &plain.faults), "{case}");
                compared += 1;
            }
        }
        asked += 2;
    }
    assert!(2 * compared > asked, "only {compared} of {asked} searches were complete");
}

/// The load of a retry loop can pass the load before it. The barriers keep later rounds from doing so too.
#[test]
fn a_speculated_retry_loop_changes_no_answer() {
    let (mut asked, mut compared) = (0, 0);
    for seed in seeds(120) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut text = format!("!@ observe x y 0:%o0 0:%o1 0:%o2 1:%o0 1:%o1 1:%o2\n{DATA}");
        for core in 0..2 {
            let (name, first, last) = (["x", "y", "z"].choose(rng).unwrap(), statement(rng), statement(rng));
            let [between, last] = [statement_from(PLAIN_STATEMENTS, rng), last]
                .map(|it| if rng.random() { it } else { "nop".into() });
            let fence = ["15", "15", "#LoadLoad", "#LoadLoad | #LoadStore"].choose(rng).unwrap();
            let retry = statement_from(RETRY_LOOPS, rng).replace("nop; cas", &format!("membar {fence}; cas"));
            text += &format!("P{core}: {first}\nld [{name}], %o0\n{between}\n{retry}\nmov %l0, %o1\n");
            text += &format!("clr %l0; {last}\nmov %l0, %o2\n");
        }
        let program = assemble(&text);
        let [reduced, plain] = [Reductions::ALL, PLAIN].map(|reductions| {
            complete_answer(verify::allowed(&program, Model::Rmo, &options(reductions, 64)))
        });
        if let Some((reduced, plain)) = reduced.zip(plain) {
            assert_eq!(reduced, plain, "seed {seed}\n{text}");
            compared += 1;
        }
        asked += 1;
    }
    assert!(2 * compared > asked, "only {compared} of {asked} searches were complete");
}

#[test]
fn a_ticket_lock_takes_few_more_states_when_its_ticket_can_be_speculated() {
    let lock = "mov 3, %l2; set x, %l4; 1: ld [%l4], %l0\n\
                2: membar 15; add %l0, 1, %l1; cas [%l4], %l0, %l1; membar 15; cmp %l0, %l1; bne,a 2b; mov %l1, %l0\n\
                3: ld [y], %l1; membar #LoadLoad | #LoadStore; cmp %l0, %l1; bne 3b; nop\n\
                ld [z], %l1; inc %l1; st %l1, [z]; membar #LoadStore | #StoreStore\n\
                inc %l0; st %l0, [y]; deccc %l2; bne 1b; nop";
    let [pso, rmo] =
        [Model::Pso, Model::Rmo].map(|model| states(&[lock; 3], model, Reductions::ALL).unwrap());
    assert!(rmo < 2 * pso, "{rmo} and {pso}");
}

#[test]
fn batches_change_no_answer() {
    let mut compared = 0;
    for (seed, model) in
        seeds(60).zip([Model::Tso, Model::Rmo, Model::Pso, Model::Nsw, Model::Tree].into_iter().cycle())
    {
        let program = assemble(&random_program(seed));
        let [batched, plain] = [true, false].map(|batches| {
            let options =
                Options { batches_from: 0, ..options(Reductions { batches, ..Reductions::ALL }, 64) };
            complete_answer(verify::allowed(&program, model, &options))
        });
        if let Some((batched, plain)) = batched.zip(plain) {
            assert_eq!(batched, plain, "{model}\n{}", program.text);
            compared += 1;
        }
    }
    assert!(compared > 30, "{compared}");
}

/// The graph is large enough for threads to share its batches, and has a fault deep inside.
#[test]
fn a_search_finds_the_same_on_any_number_of_threads() {
    let body = "mov 3, %l2; 1: ld [x], %l0; inc %l0; st %l0, [x]; st %l2, [y]; deccc %l2; bne 1b; nop; cmp %l0, 9; te 5";
    let program = assemble(&format!("!@ observe x y\n{DATA}P0: {body}\nP1: {body}\nP2: {body}"));
    for states in [100_000, 200_000] {
        let [one, three] = [1, 3].map(|jobs| {
            let options =
                Options { jobs, limits: Limits { states, ..Limits::DEFAULT }, ..Options::default() };
            verify::allowed(&program, Model::Tso, &options)
        });
        assert!(one.states > 90_000 && one.is_complete() == (states > 100_000), "{one:?}");
        assert_eq!(format!("{one:?}"), format!("{three:?}"));
    }
}

#[test]
fn lazy_speculation_does_not_change_robustness() {
    let mut answers = Vec::new();
    for seed in seeds(40) {
        let program = assemble(&random_program(seed));
        let [lazy, plain] = [Reductions::ALL, PLAIN].map(|reductions| {
            let options = options(reductions, 64);
            let limits = Limits { states: 5000, ..options.limits };
            verify::robustness(&program, Model::Rmo, &Options { limits, ..options }).is_robust()
        });
        assert!(lazy.zip(plain).is_none_or(|(lazy, plain)| lazy == plain), "{lazy:?}\n{}", program.text);
        answers.push(lazy.and(plain));
    }
    assert!(answers.contains(&Some(true)) && answers.contains(&Some(false)), "{answers:?}");
}

#[test]
fn a_witness_through_fused_steps_is_legal_by_the_axioms() {
    let mut witnesses = 0;
    for (seed, model) in seeds(20).flat_map(|seed| [Model::Tso, Model::Pso, Model::Rmo].map(|it| (seed, it)))
    {
        let (program, options) = (assemble(&random_program(seed)), options(Reductions::ALL, 64));
        let allowed = verify::allowed(&program, model, &options);
        if let Some(outcome) = allowed.outcomes.last().filter(|_| allowed.is_complete()) {
            let find = Find::Outcome(outcome.clone());
            let witness = verify::any_witness(&program, model, &options, &|it| *it == find).unwrap();
            assert!(verify::admits(&program, model, &witness.execution), "{model}\n{}", program.text);
            witnesses += 1;
        }
    }
    assert!(witnesses > 20, "{witnesses}");
}

fn states(cores: &[&str], model: Model, reductions: Reductions) -> Option<u64> {
    let code: String = cores.iter().enumerate().map(|(core, code)| format!("P{core}: {code}\n")).collect();
    let program = assemble(&format!("!@ observe x\n{DATA}.data\nlong: .skip 800\n.text\n{code}"));
    let allowed = verify::allowed(&program, model, &options(reductions, 64));
    allowed.is_complete().then_some(allowed.states)
}

#[test]
fn each_switch_turns_off_a_saving() {
    let add = "set x, %l4; ld [%l4], %l0; 1: add %l0, 1, %l1; cas [%l4], %l0, %l1; cmp %l0, %l1; bne 1b; mov %l1, %l0";
    let (all, raise) = (Reductions::ALL, "mov 1, %l0; st %l0, [x]");
    let count = "1: ld [x], %l0; inc %l1; btst 7, %l1; be 1b; nop; brz %l0, 1b; nop";
    let reads = "ld [x], %l0; ld [x], %l0";
    let lock =
        "1: mov 1, %l0; swap [x], %l0; brnz %l0, 1b; nop; ld [y], %l0; inc %l0; st %l0, [y]; st %g0, [x]";
    let other = &lock.replace('x', "z").replace('y', "w");
    let block = &raise.replace('x', "z");
    let spin = "1: ld [x], %l0; ld [y], %l1; orcc %l0, %l1, %g0; be 1b; nop";
    let cases: [(&[&str], Reductions); 5] = [
        (&[spin, spin, raise, other, other, other], Reductions { loop_exits: false, ..all }),
        (&[add; 4], Reductions { retry_loops: false, ..all }),
        (&[raise, count], Reductions { dead_bits: false, ..all }),
        (&[raise, reads, reads, reads], Reductions { indifferent_loads: false, ..all }),
        (&[lock, lock, raise, other, other, block], Reductions { spin_waits: false, ..all }),
    ];
    let with_model = |(cores, off)| (cores, Model::Tso, off);
    let loads = [
        "mov 1, %l0; st %l0, [x]; st %l0, [y]",
        "ld [x], %l0; ld [y], %l1; ld [z], %l2; ld [w], %l3; add %l0, %l1, %l0; st %l0, [x]",
    ];
    let lazy = (&loads[..], Model::Rmo, Reductions { lazy_speculation: false, ..all });
    for (cores, model, off) in cases.into_iter().map(with_model).chain([lazy]) {
        let (with, without) = (states(cores, model, all).unwrap(), states(cores, model, off));
        assert!(without.is_none_or(|without| with < without), "{off:?}: {with} and {without:?}");
    }
}

#[test]
fn an_array_that_is_filled_and_then_published_takes_linearly_many_states() {
    let each = |body| format!("set long, %l4; mov 200, %l2; 1: {body}; deccc %l2; bne 1b; inc 4, %l4");
    let fill = each("st %l2, [%l4]") + "; membar #StoreStore; mov 1, %l0; st %l0, [x]";
    let read = format!(
        "ld [x], %l0; brz %l0, 2f; membar #LoadLoad; {}; 2: nop",
        each("ld [%l4], %l0; tst %l0; te 5")
    );
    for model in [Model::Tso, Model::Pso, Model::Rmo] {
        assert!(states(&[&fill, &read], model, Reductions::ALL).is_some_and(|it| it < 1000), "{model}");
    }
    for model in [Model::Nsw, Model::Tree] {
        assert!(
            states(&[&fill, "ld [x], %l0"], model, Reductions::ALL).is_some_and(|it| it < 1000),
            "{model}"
        );
    }
}

/// In program order P0 finds a null pointer, and never reaches the store that makes P1 publish a real one.
#[test]
fn a_store_that_only_speculation_reaches_is_not_lost() {
    let text = format!(
        "!@ observe y\n{DATA}P0: ld [x], %l0; ld [%l0], %l1; mov 1, %l2; st %l2, [y]\n\
         P1: ld [y], %l0; brz %l0, 1f; nop; set z, %l1; st %l1, [x]; 1: nop"
    );
    assert_eq!([Model::Pso, Model::Rmo].map(|model| outcomes(&text, model).len()), [0, 1]);
}

/// Each was once lost, by a set that led only to a dead end or by a fused retry loop.
#[test]
fn outcomes_that_need_speculation_around_a_reduced_step_are_kept() {
    let late_write = |value| {
        format!(
            "ld [z], %o0; brz %o0, 1f; nop; ld [w], %l2; membar 15; ld [w], %l2; membar 15; set {value}, %l0; st %l0, [y]; 1: nop"
        )
    };
    let writes = |last| {
        format!(
            "mov 1, %l1; mov 2, %l2; st %l1, [x]; stbar; st %l1, [y]; stbar; st %l2, [y]; stbar; st {last}, [x]"
        )
    };
    let retry = |rest| format!("set x, %l4; ld [%l4], %o0; brnz %o0, 1f; nop; {rest}; 2: ld [y], %o1");
    let cases = [
        (
            Model::Rmo,
            "1:%o0=1",
            "ld [y], %l0; set a, %l1; st %g0, [%l1+%l0]; ld [a], %o0; st %o0, [z]".into(),
            late_write("4"),
        ),
        (
            Model::Rmo,
            "1:%o0=1",
            "ld [y], %l0; ld [%l0], %o0; mov 1, %l1; st %l1, [z]".into(),
            late_write("w"),
        ),
        (
            Model::Spec,
            "1:%o0=1",
            "ld [y], %o0; brz %o0, 1f; mov 1, %l1; st %l1, [z]; 1: nop".into(),
            late_write("1"),
        ),
        (
            Model::Rmo,
            "1:%o0=2 /\\ 1:%o1=1",
            writes("%l2"),
            retry("cas [%l4], %g0, %o0; ba 2f; nop; 1: membar #LoadLoad"),
        ),
        (
            Model::Rmo,
            "1:%o0=0 /\\ 1:%o1=1 /\\ x=5",
            writes("%g0"),
            retry("membar #LoadLoad; mov 5, %o0; cas [%l4], %g0, %o0; 1:"),
        ),
    ];
    for (model, condition, first, second) in cases {
        let data = DATA.replace("a: .skip 16", "a: .word 1, 1");
        let program = assemble(&format!("!@ exists {condition}\n{data}P0: {first}\nP1: {second}"));
        let allowed = search_with(&program, model, Engine::Operational);
        assert!(allowed.outcomes.iter().any(|it| program.satisfies(it) == Some(true)), "{}", program.text);
    }
}

/// Some cores spin on two words that may never be written, while others go on to a fault or a result.
#[test]
fn reducing_inside_loops_ignores_no_core() {
    let (mut compared, mut faulty) = (0, 0);
    for (seed, model) in seeds(120).zip([Model::Tso, Model::Rmo, Model::Pso, Model::Sc].into_iter().cycle()) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut text = format!("!@ observe x y\n{DATA}");
        for core in 0..3 {
            let [first, second] = [0; 2].map(|_| ["x", "y", "w", "a", "a+4"].choose(rng).unwrap());
            let spin = format!("3: ld [{first}], %l0; ld [{second}], %l1; orcc %l0, %l1, %g0; be 3b; nop");
            let (one, other) = (statement(rng), statement(rng));
            let body = match rng.random_range(0..4) {
                0 => format!("{spin}\n{one}"),
                1 => format!("{one}\n{spin}"),
                2 => format!("4: ld [{first}], %l0\n{one}\nclr %l0; ba,a 4b"),
                _ => format!("{one}\n{other}\nld [z], %l0; cmp %l0, {}; te 5", rng.random_range(0..2)),
            };
            text += &format!("P{core}: {body}\n");
        }
        let program = assemble(&text);
        let [reduced, plain] = [Reductions::ALL, PLAIN].map(|reductions| {
            let options = options(reductions, 4);
            let limits = Limits { states: 10_000, ..options.limits };
            complete_answer(verify::allowed(&program, model, &Options { limits, ..options }))
        });
        if let Some((reduced, plain)) = reduced.zip(plain) {
            assert_eq!(reduced, plain, "{model}\n{text}");
            (compared, faulty) = (compared + 1, faulty + usize::from(!plain.1.is_empty()));
        }
    }
    assert!(compared > 30 && faulty > 10, "{compared} and {faulty}");
}

/// For one value of `x`, P0 goes round a cycle that ignores P1. For another it has a long loop, which makes the
/// search look for a hang before the graph is whole.
#[test]
fn a_cycle_that_ignores_a_core_is_not_taken_for_a_hang() {
    for count in [9, 14, 24] {
        let text = format!(
            "{DATA}P0: ld [x], %l1; mov 1, %l0; st %l0, [y]; mov 60, %l2; mov 1, %l3
                cmp %l1, {count}; move %icc, 0, %l3; cmp %l1, {count}+1; move %icc, 1000, %l2
             1: ld [a], %l4; ld [a+8], %l5; subcc %l2, %l3, %l2; bne 1b; nop; st %l1, [z]
             P1: 2: ld [y], %l0; brz %l0, 2b; nop; ld [a+8], %l1; ta 5
             P2: 3: inc %l0; st %l0, [x]; cmp %l0, {count}+1; bne 3b; nop"
        );
        let is_hang = |find: &Find| matches!(find, Find::Hang(_));
        let found = verify::any_witness(&assemble(&text), Model::Sc, &Options::default(), &is_hang);
        assert!(found.is_err_and(|allowed| allowed.can_hang == Some(false)), "{text}");
    }
}

/// P0 goes round a cycle of two states that conflicts with nothing.
#[test]
fn an_endless_loop_does_not_hide_a_fault_on_another_core() {
    for body in ["ld [x], %l0; ld [y], %l1; or %l0, %l1, %l0", "ld [x], %l0; inc %o0"] {
        let text = format!(
            "!@ observe 0:%o0\n{DATA}P0: 1: {body}; brz %l0, 1b; nop\nP1: ld [z], %l0; tst %l0; te 5"
        );
        let allowed = verify::allowed(&assemble(&text), Model::Tso, &Options::default());
        assert_eq!(allowed.faults.len(), 1, "{allowed:?}");
    }
}
