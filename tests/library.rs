//! The library, called as another crate calls it.

use simcpu::{Engine, ErrorKind, Model, Program, Search, Simulation, Verdict, Wanted};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

const STORE_BUFFERING: &str = "\
        .data
x:      .word 0
y:      .word 0
        .text
P0:     mov 1, %l0
        st %l0, [x]
        ld [y], %o0
P1:     mov 1, %l0
        st %l0, [y]
        ld [x], %o0
";

fn store_buffering(condition: &str) -> Program {
    simcpu::parse("sb.s", format!("{STORE_BUFFERING}!@ {condition}\n")).unwrap()
}

fn claiming_sc() -> Program {
    store_buffering(r"~exists 0:%o0=0 /\ 1:%o0=0")
}

#[test]
fn every_engine_gives_the_same_answer() {
    let program = claiming_sc();
    let usual = simcpu::allowed(&program, Model::Tso);
    assert_eq!((usual.verdict, usual.outcomes.len()), (Verdict::Violated, 4));
    for engine in [Engine::Speculative, Engine::Axiomatic] {
        assert_eq!(
            Search::new().engine(engine).allowed(&program, Model::Tso).unwrap().outcomes,
            usual.outcomes
        );
    }
}

#[test]
fn a_cut_search_proves_nothing_and_says_why() {
    let (program, search) = (claiming_sc(), Search::new().max_states(2));
    let allowed = search.allowed(&program, Model::Sc).unwrap();
    assert_eq!((allowed.verdict, allowed.complete), (Verdict::Unknown, false));
    assert!(allowed.warnings[0].contains("2 states"), "{:?}", allowed.warnings);
    assert_eq!(search.witness(&program, Model::Sc, Wanted::Failure).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_flag_stops_a_search() {
    let counts = simcpu::parse(
        "count.s",
        ".data\nx: .word 0\n.text\nP0: ld [x], %o0\ninc %o0\nst %o0, [x]\nba P0\nnop\nP1: ld [x], %o0\n",
    );
    let search = Search::new().stop_on(Arc::new(AtomicBool::new(true)));
    let error = search.witness(&counts.unwrap(), Model::Sc, Wanted::Fault).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Interrupted);
}

#[test]
fn a_witness_shows_a_load_passing_a_store() {
    let (program, search) = (claiming_sc(), Search::new());
    let witness = search.witness(&program, Model::Tso, Wanted::Failure).unwrap().unwrap();
    assert_eq!(witness.outcome.unwrap().satisfies, Some(true));
    let first = &witness.accesses[0];
    assert_eq!((witness.accesses.len(), first.read.as_deref(), &first.written), (4, Some("0"), &None));
    assert!(witness.text.contains("VIOLATED"));
    assert_eq!(search.witness(&program, Model::Sc, Wanted::Failure).unwrap(), None);
    let asked = search.witness(&program, Model::Sc, Wanted::Outcome(r"x=1 /\ 0:%o0=1")).unwrap().unwrap();
    assert_eq!(asked.outcome.unwrap().get("x"), Some("1"));
}

#[test]
fn races_name_their_lines() {
    let races = Search::new().races(&claiming_sc(), Model::Tso).unwrap();
    assert_eq!((races.race_free, races.robust), (Some(false), Some(false)));
    let found: Vec<_> = races.races.iter().map(|race| (&*race.location, race.lines)).collect();
    assert_eq!(found, [("x", [6, 10]), ("y", [7, 9])]);
}

#[test]
fn a_misread_condition_is_never_proved() {
    let program = store_buffering(r"~exists x=1 /\ x=2");
    let allowed = simcpu::allowed(&program, Model::Sc);
    assert_ne!(allowed.verdict, Verdict::Proved);
    assert!(!allowed.warnings.is_empty());
    let error = Search::new().witness(&program, Model::Sc, Wanted::Failure).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Misread);
}

#[test]
fn errors_can_be_told_apart() {
    let (program, search) = (claiming_sc(), Search::new());
    let errors = [
        (simcpu::parse("typo.s", "P0: mvo 1, %l0").unwrap_err(), ErrorKind::Syntax),
        (search.witness(&program, Model::Sc, Wanted::Outcome("z=")).unwrap_err(), ErrorKind::Syntax),
        (Simulation::new(1).machine("no such preset").unwrap_err(), ErrorKind::Unsuitable),
        (simcpu::simulate(&program, Model::Spec, &Simulation::new(1)).unwrap_err(), ErrorKind::Unsuitable),
        (search.clone().topology("(0 7)").allowed(&program, Model::Tree).unwrap_err(), ErrorKind::Unsuitable),
        (search.engine(Engine::Axiomatic).allowed(&program, Model::Tree).unwrap_err(), ErrorKind::Unsuitable),
        (simcpu::fence(&store_buffering("forall x=0"), Model::Tso).unwrap_err(), ErrorKind::Unfenceable),
    ];
    for (error, kind) in errors {
        assert_eq!(error.kind(), kind, "{error}");
    }
}

#[test]
fn a_model_can_be_cast_to_its_released_number() {
    use Model::*;
    assert_eq!(
        [Sc, Ibm370, Tso, Pso, Rmo, Spec, Nsw, Tree].map(|model| model as usize),
        [0, 1, 2, 3, 4, 5, 6, 7]
    );
}
