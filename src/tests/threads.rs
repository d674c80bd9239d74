//! Programs with `main`, whose threads start late, block and end.

use super::simulator::{random_settings, simulate};
use super::*;
use crate::program::{FaultKind, Role};
use crate::sim::{self, Config, Control, Cycle, Ending, Settings};
use crate::verify::{Limit, Limits, Reductions};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// `c f, a, b` calls a function with constants or addresses. `put` stores a constant, `get` loads a variable
/// into a result, and `keep` saves what a call returned.
const MACROS: &str = "
.macro c name, first=0, second=0, third=0, fourth=0
set \\first, %o0; set \\second, %o1; set \\third, %o2; set \\fourth, %o3; call \\name; nop
.endm
.macro put value, variable
mov \\value, %g1; st %g1, [\\variable]
.endm
.macro get variable, result
ld [\\variable], %g1; st %g1, [\\result]
.endm
.macro keep result
st %o0, [\\result]
.endm
.macro spawn handle, function
c pthread_create, \\handle, 0, \\function
.endm
.macro on name, handle
ldx [\\handle], %o0; call \\name; clr %o1
.endm
.data
.align 8
m: .skip 40
n: .skip 40
s: .skip 32
v: .skip 48
t: .xword 0
u: .xword 0
.irp name, x, y, a, b, d
\\name: .word 0
.endr
.text
";

/// A program whose functions are `main`, `f` and `g`, with these bodies.
fn text(question: &str, bodies: [&str; 3]) -> String {
    let function = |(name, body)| format!("{name}: save %sp, -176, %sp\n{body}\nret; restore %g0, 0, %o0\n");
    format!(
        "{question}\n{MACROS}{}",
        ["main", "f", "g"].into_iter().zip(bodies).map(function).collect::<String>()
    )
}

fn random_program(seed: u64) -> String {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut body = |result: &str, value: u32| {
        let mut step = || {
            let (variable, lock) =
                (["x", "y"].choose(&mut rng).unwrap(), ["m", "m", "n"].choose(&mut rng).unwrap());
            let (put, get) = (format!("put {value}, {variable}"), format!("get {variable}, {result}"));
            let access = if rng.random() { &put } else { &get };
            match rng.random_range(0..20) {
                0..4 => put,
                4..8 => get,
                8..11 => format!("c pthread_mutex_lock, {lock}; {access}; c pthread_mutex_unlock, {lock}"),
                11 => format!("c pthread_mutex_trylock, {lock}; keep {result}"),
                12 => format!("c pthread_mutex_lock, {lock}"),
                13 => format!("{put}; c sem_post, s"),
                14 => format!("c sem_wait, s; {get}"),
                15 => "c pthread_cond_signal, v".into(),
                16 => "c pthread_mutex_lock, m; c pthread_cond_wait, v, m; c pthread_mutex_unlock, m".into(),
                17 => format!("c __VERIFIER_nondet_bool; keep {variable}"),
                18 => format!("call __VERIFIER_assume; ld [{variable}], %o0"),
                _ => format!("ld [{variable}], %g1; brz %g1, 1f; nop; c exit; 1:"),
            }
        };
        format!("{}\n{}", step(), step())
    };
    let (main, f, g) = (body("a", 1), body("b", 2), body("d", 3));
    let (main, f) = match seed % 5 {
        0 => (format!("spawn t, f; {main}"), f),
        1 => (format!("spawn t, f; {main}; on pthread_join, t; get x, d"), f),
        2 => (format!("spawn t, f; on pthread_detach, t; {main}"), f),
        3 => ("spawn t, f; spawn u, g; on pthread_join, t; get x, a".into(), f),
        _ => ("put 1, y; spawn t, f".into(), format!("spawn u, g; {f}")),
    };
    text("!@ observe a b d x", [&format!("c sem_init, s; {main}"), &f, &g])
}

fn answer(allowed: &Allowed) -> impl PartialEq + std::fmt::Debug + use<> {
    (allowed.outcomes.clone(), allowed.faults.clone(), allowed.can_hang)
}

/// Each program takes two of the models, in turn.
fn for_threaded_programs(count: u64, mut check: impl FnMut(u64, &Program, Model, &Allowed)) {
    const MODELS: [Model; 7] =
        [Model::Tso, Model::Rmo, Model::Pso, Model::Sc, Model::Nsw, Model::Ibm370, Model::Tree];
    for seed in seeds(count) {
        let program = assemble(&random_program(seed));
        for model in [seed, seed + 3].map(|turn| MODELS[turn as usize % MODELS.len()]) {
            let allowed = search_with(&program, model, Engine::Operational);
            assert!(allowed.is_complete(), "seed {seed} under {model}: {:?}\n{}", allowed.cuts, program.text);
            check(seed, &program, model, &allowed);
        }
    }
}

/// Fails if a search finds what is not `expected`, or misses some of it although it is complete.
fn is_complete_and_agrees(
    program: &Program,
    model: Model,
    options: &Options,
    expected: &Allowed,
    seed: u64,
) -> bool {
    let found = verify::allowed(program, model, options);
    let context =
        format!("seed {seed} under {model}, {options:?}\n{found:?}\n{expected:?}\n{}", program.text);
    assert!(found.outcomes.is_subset(&expected.outcomes), "{context}");
    assert!(!found.is_complete() || answer(&found) == answer(expected), "{context}");
    found.is_complete()
}

#[test]
fn the_engines_agree() {
    let (mut asked, mut complete) = (0, 0);
    for_threaded_programs(14, |seed, program, model, expected| {
        for engine in [Engine::Speculative, Engine::Axiomatic].into_iter().filter(|it| it.covers(model)) {
            let options = Options { engine, limits: Limits::QUICK, ..Options::default() };
            complete += u32::from(is_complete_and_agrees(program, model, &options, expected, seed));
            asked += 1;
        }
    });
    assert!(4 * complete >= 3 * asked, "only {complete} of {asked} searches were complete");
}

#[test]
fn no_reduction_changes_an_answer() {
    let all = Reductions::ALL;
    let (mut asked, mut complete) = (0, 0);
    for_threaded_programs(14, |seed, program, model, expected| {
        for reductions in [
            Reductions { partial_order: false, ..all },
            Reductions { dead_registers: false, ..all },
            Reductions { private_memory: false, ..all },
        ] {
            let limits = Limits { states: 30_000, steps: 5_000_000, ..Limits::QUICK };
            let options = Options { reductions, limits, ..Options::default() };
            complete += u32::from(is_complete_and_agrees(program, model, &options, expected, seed));
            asked += 1;
        }
    });
    assert!(2 * complete >= asked, "only {complete} of {asked} searches were complete");
}

#[test]
fn the_simulator_shows_nothing_forbidden() {
    for_threaded_programs(21, |seed, program, model, allowed| {
        let random = random_settings(seed, model, program.cores.len());
        let settings = Settings { topology: None, max_cycles: Cycle(1_000_000), ..random };
        let tally = simulate(program, &settings, 60, 1);
        let plain = Settings { shortcuts: sim::Shortcuts::NONE, ..settings.clone() };
        assert_eq!(tally, simulate(program, &plain, 60, 2), "seed {seed} under {model}");
        let on_threads = sim::simulate_on_threads(program, &settings, 5, &Control::default()).unwrap();
        for ending in tally.endings.keys().chain(on_threads.endings.keys()) {
            let is_allowed = match ending {
                Ending::Outcome(outcome) => allowed.outcomes.contains(outcome),
                Ending::Fault(fault) => allowed.faults.contains(fault),
                Ending::Timeout => allowed.can_hang == Some(true),
                Ending::Filtered => program.text.contains("call __VERIFIER_assume"),
                Ending::Breach(_) | Ending::Lasted => false,
            };
            assert!(is_allowed, "seed {seed}: {ending:?} with {settings:?}\n{}", program.text);
        }
    });
}

#[test]
fn a_core_that_runs_ahead_wakes_a_blocked_thread_on_time() {
    // A plain store frees the mutex, in the middle of a loop that only hits.
    let main = "c pthread_mutex_lock, m; spawn t, f; set 4000, %l0
        1: get x, a; st %l0, [x]; stx %g0, [m+8]; cmp %l0, 100; be,a 2f; stx %g0, [m]
        2: deccc %l0; bne 1b; nop; on pthread_join, t";
    let program = assemble(&text("!@ observe b", [main, "c pthread_mutex_lock, m; get x, b", ""]));
    let [ahead, plain] =
        [sim::Shortcuts { pipeline_cache: false, ..sim::Shortcuts::ALL }, sim::Shortcuts::NONE].map(
            |shortcuts| {
                simulate(
                    &program,
                    &Settings { shortcuts, ..Settings::new(Model::Tso, Config::default()) },
                    20,
                    1,
                )
            },
        );
    assert_eq!(ahead, plain);
    assert_eq!(plain.cycles.count(), 20);
}

fn can_hold(condition: &str, bodies: [&str; 3], model: Model) -> bool {
    let text = text(&format!("!@ exists {condition}"), bodies);
    let claim = assemble(&text).claim.unwrap();
    outcomes(&text, model).iter().any(|outcome| claim.singles_out(outcome))
}

#[test]
fn no_call_orders_a_store_before_a_later_load() {
    let main = "c sem_init, s, 0, 1; spawn t, g; spawn t, f";
    for call in [
        "c pthread_mutex_lock, m",
        "c pthread_mutex_trylock, m",
        "c pthread_mutex_lock, m; c pthread_mutex_unlock, m; c pthread_mutex_lock, n",
        "c pthread_rwlock_rdlock, m",
        "c sem_wait, s",
        "c sem_post, s",
        "c pthread_cond_broadcast, v",
    ] {
        let bodies = [main, &format!("put 1, x; {call}; get y, a"), "put 1, y; membar #StoreLoad; get x, b"];
        assert!(can_hold("a=0 /\\ b=0", bodies, Model::Tso), "{call}");
        assert!(!can_hold("a=0 /\\ b=0", bodies, Model::Sc), "{call}");
    }
}

#[test]
fn each_release_reaches_its_acquire() {
    let barrier = "c pthread_barrier_wait, v";
    for (main, f) in [
        ("put 1, x; spawn t, f", "get x, a"),
        ("spawn t, f; on pthread_join, t; get x, a", "put 1, x"),
        ("c sem_init, s; spawn t, f; put 1, x; c sem_post, s", "c sem_wait, s; get x, a"),
        (
            "c pthread_spin_lock, m; spawn t, f; put 1, x; c pthread_spin_unlock, m",
            "c pthread_spin_lock, m; get x, a",
        ),
        (
            "c pthread_rwlock_rdlock, m; spawn t, f; put 1, x; c pthread_rwlock_unlock, m",
            "c pthread_rwlock_wrlock, m; get x, a",
        ),
        (
            &format!("c pthread_barrier_init, v, 0, 2; spawn t, f; put 1, x; {barrier}"),
            &format!("{barrier}; get x, a"),
        ),
        ("spawn t, f; c pthread_once, s, g", "c pthread_once, s, g; get x, a"),
    ] {
        for model in [Model::Pso, Model::Rmo, Model::Nsw, Model::Tree] {
            let found = outcomes(&text("!@ observe a", [main, f, "put 1, x"]), model);
            assert_eq!(Vec::from_iter(found), [Outcome([1].into())], "{main} under {model}");
        }
    }
}

#[test]
fn misuse_of_the_library_is_a_fault() {
    use FaultKind::*;
    for (main, kind) in [
        ("spawn t, f; on pthread_join, t; on pthread_join, t", BadJoin),
        ("spawn t, f; on pthread_join, t; spawn u, f; on pthread_join, t", BadJoin),
        ("spawn t, f; on pthread_detach, t; on pthread_detach, t", BadJoin),
        ("on pthread_join, t", BadJoin),
        ("c pthread_mutex_unlock, m", NotHeld),
        ("c pthread_rwlock_unlock, m", NotHeld),
        ("c pthread_cond_wait, v, m", NotHeld),
        ("c pthread_mutex_lock, m; c pthread_mutex_destroy, m", DestroyedInUse),
        ("c pthread_mutex_destroy, m; c pthread_mutex_lock, m", NotInitialised),
        ("c sem_wait, s", NotInitialised),
        ("c malloc, 13; clrb [%o0+13]", OutOfBounds),
        ("c malloc, 16; ldub [%o0+31], %o0", OutOfBounds),
        ("c reach_error", ErrorReached),
    ] {
        let faults = search(&text("", [main, "", ""]), Model::Tso).faults;
        assert_eq!(Vec::from_iter(faults.iter().map(|fault| fault.kind)), [kind], "{main}");
    }
    assert!(
        search(&text("", ["c malloc, 13; clrb [%o0+12]; call free; nop", "", ""]), Model::Tso)
            .faults
            .is_empty()
    );
}

#[test]
fn what_cannot_be_run_cuts_every_search() {
    for (main, limit) in [
        ("c fopen", Limit::Unsupported),
        ("c __VERIFIER_nondet_int", Limit::Values),
        ("c time", Limit::Values),
        ("c malloc, 1 << 20", Limit::Library),
        ("spawn t, f; spawn u, f", Limit::Threads),
    ] {
        let mut program = assemble(&text("", [main, "", ""]));
        program.set_core_count(2);
        for engine in Engine::ALL {
            let found = search_with(&program, Model::Tso, engine);
            assert!(
                found.faults.is_empty() && found.cuts.iter().any(|cut| cut.limit == limit),
                "{main}: {engine}"
            );
        }
        assert_eq!(verify::robustness(&program, Model::Tso, &Options::default()).is_robust(), None, "{main}");
    }
}

#[test]
fn an_atomic_section_is_one_step_even_to_a_plain_load() {
    let section = "c __VERIFIER_atomic_begin; put 1, x; put 2, x; c __VERIFIER_atomic_end";
    let program = assemble(&text("!@ observe a", ["spawn t, f; c sched_yield; get x, a", section, ""]));
    for model in runnable() {
        let allowed = search_with(&program, model, Engine::Operational);
        assert_eq!(Vec::from_iter(allowed.outcomes.iter().map(|it| it.0[0])), [0, 2], "{model}");
        let tally = simulate(&program, &Settings::new(model, Config::default()), 200, 1);
        assert!(
            tally.endings.keys().all(|it| matches!(it, Ending::Outcome(it) if allowed.outcomes.contains(it)))
        );
    }
}

#[test]
fn a_detached_thread_must_end_only_if_main_waits_for_it() {
    for (last, can_hang) in [("", false), ("c pthread_exit", true)] {
        let main = format!("c sem_init, s; spawn t, f; on pthread_detach, t; {last}");
        assert_eq!(search(&text("", [&main, "c sem_wait, s", ""]), Model::Tso).can_hang, Some(can_hang));
    }
}

#[test]
fn a_deadlock_names_the_holder() {
    let main = "c pthread_mutex_lock, m; spawn t, f; on pthread_join, t";
    let waits = search(&text("", [main, "c pthread_mutex_lock, m", ""]), Model::Tso).waits;
    let told = waits.iter().map(|wait| (wait.role, wait.holder.map(|core| core.index())));
    assert_eq!(Vec::from_iter(told), [(Role::Join, Some(1)), (Role::Lock, Some(0))]);
}

#[test]
fn starting_threads_does_not_serialise_them() {
    let text = text("!@ observe a b", ["spawn t, f; spawn u, g", "put 1, x; get y, a", "put 1, y; get x, b"]);
    let tally = simulate(&assemble(&text), &Settings::new(Model::Tso, Config::default()), 500, 1);
    assert!(tally.seen(&Ending::Outcome(Outcome([0, 0].into()))).is_some());
}
