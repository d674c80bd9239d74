//! Searches that cannot complete: fairness to every core, giving up, interruption and memory.

use super::*;
use crate::verify::{Find, GiveUp};
use std::sync::atomic::Ordering;

const DATA: &str = ".data\nmsg: .word 0\ngo: .word 0\ngot: .word 0\ntries: .word 0\n.text\n";

/// Each waits for `go`, and has another state in every iteration.
const COUNTING_WAITS: [&str; 3] = [
    "1: ld [go], %o0\nbrz %o0, 1b\ninc %l1",
    "1: ld [go], %o0\nbrnz %o0, 2f\ninc %l1\nba 1b\nnop\n2: nop",
    "1: ld [tries], %l1\ninc %l1\nst %l1, [tries]\nld [go], %o0\nbrz %o0, 1b\nnop",
];
const FLAG_FIRST: &str = "mov 1, %l0\nst %l0, [go]\nmov 42, %l0\nst %l0, [msg]";
const MESSAGE_FIRST: &str = "mov 42, %l0\nst %l0, [msg]\nmembar #StoreStore\nmov 1, %l0\nst %l0, [go]";

/// Message passing, with the reader as core 0 and then as core 1.
fn in_both_orders(wait: &str, writer: &str) -> [Program; 2] {
    let reader = format!("{wait}\nld [msg], %o1\nst %o1, [got]\nst %l1, [tries]");
    [(&*reader, writer), (writer, &*reader)]
        .map(|(first, second)| assemble(&format!("!@ forall got=42\n{DATA}P0: {first}\nP1: {second}")))
}

fn within(states: u64) -> Options {
    Options { limits: Limits { states, ..Limits::DEFAULT }, ..Options::default() }
}

fn limits_reached(allowed: &Allowed) -> Vec<Limit> {
    allowed.cuts.iter().map(|cut| cut.limit).collect()
}

fn lost_message() -> Outcome {
    Outcome([0].into())
}

#[test]
fn a_shallow_violation_is_found_whichever_core_counts() {
    for program in COUNTING_WAITS.iter().flat_map(|wait| in_both_orders(wait, FLAG_FIRST)) {
        for model in Model::ALL {
            let allowed = verify::allowed(&program, model, &within(4000));
            assert!(allowed.outcomes.contains(&lost_message()), "{model} {allowed:?}\n{}", program.text);
            assert!(!allowed.is_complete() && allowed.cuts.iter().all(|cut| cut.bound > 0), "{allowed:?}");
            let wanted = |find: &Find| *find == Find::Outcome(lost_message());
            assert!(
                verify::any_witness(&program, model, &within(4000), &wanted).is_ok(),
                "{model}\n{}",
                program.text
            );
        }
    }
}

#[test]
fn a_counting_loop_hides_no_failure_that_needs_speculation() {
    for program in COUNTING_WAITS.iter().flat_map(|wait| in_both_orders(wait, MESSAGE_FIRST)) {
        let can_fail =
            |model| verify::allowed(&program, model, &within(4000)).outcomes.contains(&lost_message());
        assert_eq!([Model::Pso, Model::Rmo].map(can_fail), [false, true], "{}", program.text);
        let robustness = verify::robustness(&program, Model::Rmo, &within(20_000));
        assert_eq!(robustness.is_robust(), Some(false), "{}", program.text);
    }
}

#[test]
fn a_counting_loop_hides_no_race_fault_or_hang() {
    for program in in_both_orders(COUNTING_WAITS[0], FLAG_FIRST) {
        assert_eq!(verify::races(&program, Model::Sc, &within(4000)).races.len(), 2);
    }
    for program in in_both_orders(COUNTING_WAITS[0], "ld [msg], %l0\nld [%l0], %l0") {
        let faults = verify::allowed(&program, Model::Tso, &within(4000)).faults;
        assert_eq!(Vec::from_iter(faults.iter().map(|fault| fault.kind)), [FaultKind::Unmapped]);
    }
    for program in in_both_orders(COUNTING_WAITS[0], &format!("{MESSAGE_FIRST}\n3: ba 3b\nnop")) {
        assert_eq!(verify::allowed(&program, Model::Tso, &within(4000)).can_hang, Some(true));
    }
}

#[test]
fn a_search_that_cannot_complete_gives_up_only_when_it_may() {
    let cut = |writer, give_up| {
        let [program, _] = in_both_orders(COUNTING_WAITS[0], writer);
        let allowed = verify::allowed(&program, Model::Sc, &Options { give_up, ..within(50_000) });
        assert!(allowed.can_hang.is_none() && allowed.cuts.iter().all(|cut| cut.culprit.is_some()));
        limits_reached(&allowed)
    };
    assert_eq!(cut(FLAG_FIRST, GiveUp::AfterFailure), [Limit::Abandoned]);
    assert_eq!(cut(FLAG_FIRST, GiveUp::Never), [Limit::States]);
    assert_eq!(cut(MESSAGE_FIRST, GiveUp::AfterFailure), [Limit::States]);
    assert_eq!(cut(MESSAGE_FIRST, GiveUp::AtOnce), [Limit::Abandoned]);
}

/// Here a core can go on spinning after the flag is stored, on an old value or behind a shared buffer.
#[test]
fn a_search_gives_up_on_a_loop_that_has_yet_to_see_its_flag() {
    let [program, _] = in_both_orders(COUNTING_WAITS[2], FLAG_FIRST);
    for model in [Model::Nsw, Model::Tree] {
        let allowed = verify::allowed(&program, model, &within(50_000));
        assert!(limits_reached(&allowed).contains(&Limit::Abandoned), "{model} {allowed:?}");
    }
}

#[test]
fn a_long_loop_that_ends_is_searched_whole_after_a_violation() {
    let text = format!(
        "!@ forall tries=1\n{DATA}P0: set 20000, %l2\n1: inc %l1\ncmp %l1, %l2\nbe 2f\nld [go], %o0\nbrz %o0, 1b\nnop\n\
         2: st %l1, [tries]\nP1: mov 1, %l0\nst %l0, [go]"
    );
    let program = assemble(&text);
    let whole =
        verify::allowed(&program, Model::Sc, &Options { give_up: GiveUp::Never, ..Options::default() });
    assert_eq!((whole.outcomes.len(), whole.can_hang), (20_000, Some(false)));
    assert_eq!(verify::allowed(&program, Model::Sc, &within(whole.states)), whole);
}

/// Under `rmo` P0 speculates loads and then commits them, and P1 hangs if it misses the pulse.
fn missed_pulse() -> Program {
    assemble(&format!(
        "!@ observe 0:%o0 0:%o1 0:%o2\n{DATA}P0: ld [msg], %o0\nld [got], %o1\nld [tries], %o2\nmov 1, %l0\nst %l0, [go]\nst %g0, [go]\n\
         P1: mov 1, %l0\nst %l0, [tries]\nmembar #StoreStore\nst %l0, [got]\nmembar #StoreStore\nst %l0, [msg]\n\
         1: ld [go], %l0\nbrz %l0, 1b\nnop"
    ))
}

/// The search asks `wanted` about each new result, and replays straight afterwards if it is wanted.
#[test]
fn an_interrupt_at_any_result_leaves_its_witness_unchanged() {
    let program = missed_pulse();
    let allowed = verify::allowed(&program, Model::Rmo, &Options::default());
    assert_eq!((allowed.outcomes.len(), allowed.can_hang), (8, Some(true)));
    for outcome in allowed.outcomes.iter().map(Some).chain([None]) {
        let [calm, interrupted] = [false, true].map(|interrupts| {
            let options = Options::default();
            let wanted = |find: &Find| {
                let is_it =
                    outcome.map_or(matches!(find, Find::Hang(_)), |it| *find == Find::Outcome(it.clone()));
                options.stop.fetch_or(is_it && interrupts, Ordering::Relaxed);
                is_it
            };
            verify::any_witness(&program, Model::Rmo, &options, &wanted).unwrap().execution
        });
        assert_eq!(interrupted, calm);
    }
}

#[test]
fn a_search_that_is_stopped_at_any_moment_says_so_and_claims_nothing_false() {
    let program = missed_pulse();
    let whole = verify::allowed(&program, Model::Rmo, &Options::default());
    let mut cut_searches = 0;
    for moment in 1..60 {
        let out_of_steps = Options {
            limits: Limits { steps: 40 * moment * moment, ..Limits::DEFAULT },
            ..Options::default()
        };
        let (interrupted, results) = (Options::default(), std::cell::Cell::new(0));
        let interrupt = |_: &Find| {
            interrupted.stop.fetch_or(results.replace(results.get() + 1) == moment, Ordering::Relaxed);
            false
        };
        let answers = [
            verify::allowed(&program, Model::Rmo, &out_of_steps),
            *verify::any_witness(&program, Model::Rmo, &interrupted, &interrupt).unwrap_err(),
        ];
        for allowed in answers {
            assert!(
                allowed.outcomes.is_subset(&whole.outcomes) && allowed.can_hang != Some(false),
                "{allowed:?}"
            );
            assert!(!allowed.is_complete() || allowed.outcomes == whole.outcomes, "{allowed:?}");
            assert!(!limits_reached(&allowed).contains(&Limit::Window), "{allowed:?}");
            cut_searches += u32::from(!allowed.is_complete());
        }
        let is_weak = |find: &Find| *find == Find::Outcome(Outcome([1, 0, 0].into()));
        if let Ok(witness) = verify::witness(&program, Model::Rmo, &out_of_steps, &is_weak) {
            assert!(verify::admits(&program, Model::Rmo, &witness.execution), "{witness:?}");
        }
    }
    assert!(cut_searches > 20, "{cut_searches}");
}

#[test]
fn endless_recursion_is_cut_by_the_limit_on_memory() {
    let program = assemble(&format!(
        "{DATA}P0: save %sp, -176, %sp\nld [go], %l0\ncall P0\nnop\nP1: mov 1, %l0\nst %l0, [go]"
    ));
    let memory = 4 << 20;
    let options = Options { limits: Limits { memory, ..Limits::DEFAULT }, ..Options::default() };
    let allowed = verify::allowed(&program, Model::Sc, &options);
    assert_eq!(limits_reached(&allowed), [Limit::Memory]);
    // A state at depth N has N windows of 128 bytes, and each depth is in at most three states.
    assert!(64 * (allowed.states / 3).pow(2) < memory * 5 / 4, "{}", allowed.states);
}
