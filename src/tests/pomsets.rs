//! The theorems about `.while` programs, on random ones: the pomsets against the machines, the laws of
//! equivalence, and the DRF guarantee.

use super::{search_with, seeds};
use crate::model::Model;
use crate::pomset::{self, Action, Alphabet, Bounds, Budget, Denotation, Order};
use crate::program::Program;
use crate::program::command::WhileProgram;
use crate::syntax::{Source, parse};
use crate::verify::{self, Allowed, Engine, Options};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;

static NEVER: AtomicBool = AtomicBool::new(false);

fn load(text: &str) -> Program {
    parse(&Source::new("test.while", text)).unwrap_or_else(|errors| panic!("{errors}\n{text}")).program
}

fn tree(program: &Program) -> &WhileProgram {
    &program.translation.as_ref().unwrap().source
}

fn search(program: &Program, model: Model) -> Allowed {
    let allowed = search_with(program, model, Engine::Operational);
    assert!(allowed.is_complete(), "cut under {model}\n{}", program.text);
    allowed
}

struct Generator(ChaCha8Rng);

impl Generator {
    fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices.choose(&mut self.0).unwrap()
    }

    /// A statement over `x`, `y` and the register `own`. The branches of a `||` use `own` with a digit.
    fn statement(&mut self, own: &str, depth: u32) -> String {
        let (variable, value) = (self.pick(&["x", "y"]), self.pick(&["1", "1", "2", own]));
        match self.0.random_range(0..if depth == 0 { 10 } else { 15 }) {
            0..4 => format!("{variable} := {value}"),
            4..7 => format!("{own} := {own} * 3 + {variable}"),
            7 => format!("{own} := {own} + (x {} y)", self.pick(&["-", "<", "and", "or", "!="])),
            8 => self.pick(&["fence", "fence wr", "fence ww", "skip"]).into(),
            9 => format!("{own} := cas({variable}, 0, {value})"),
            10 | 11 => format!("with {} do {}", self.pick(&["l", "m"]), self.statement(own, depth - 1)),
            12 => format!(
                "if not {variable} then {} else {}",
                self.statement(own, depth - 1),
                self.statement(own, 0)
            ),
            _ => format!(
                "{{ {} || {} }}",
                self.statement(own, depth - 1),
                self.statement(&format!("{own}1"), 0)
            ),
        }
    }

    fn sequence(&mut self, own: &str, length: usize, depth: u32) -> String {
        (0..length).map(|_| self.statement(own, depth)).collect::<Vec<_>>().join("; ")
    }

    fn headers(&mut self) -> String {
        format!("local a a1 b b1 c c1\n{}\n", self.pick(&["", "", "operands parallel", "init a=1"]))
    }

    fn program(&mut self) -> String {
        let (headers, left, right) = (self.headers(), self.sequence("a", 2, 2), self.sequence("b", 2, 1));
        match self.0.random_range(0..4) {
            0 => format!("{headers}b := 1; {{ {left} || {right} }}; c := a + b"),
            _ => format!("{headers}{left} || {right}"),
        }
    }

    fn spawning_program(&mut self) -> String {
        let [first, second, third, rest] = ["a", "a", "b", "c"].map(|own| self.statement(own, 0));
        let guard = self.pick(&["", "if x then ", "with l do "]);
        format!("{}{first}; spawn {second}; {guard}spawn {third}; {rest}; c := c + x", self.headers())
    }
}

#[test]
fn the_executions_of_pomsets_are_those_of_tso() {
    let mut compared = 0;
    for seed in seeds(60) {
        let program = load(&Generator::new(seed).program());
        let mut options = Options::default();
        options.limits.states = 1_000_000;
        let (denoted, searched) =
            (pomset::allowed(&program, tree(&program), &options), search(&program, Model::Tso));
        assert!(denoted.outcomes.is_subset(&searched.outcomes), "{}", program.text);
        if denoted.is_complete() {
            assert_eq!(
                (denoted.outcomes, denoted.can_hang),
                (searched.outcomes, searched.can_hang),
                "{}",
                program.text
            );
            compared += 1;
        }
    }
    assert!(compared > seeds(60).end * 2 / 3, "only {compared} were within the limit");
}

#[test]
fn tso_pomsets_without_their_flushes_are_the_program_orders() {
    for seed in seeds(30) {
        let program = load(&format!("local a a1\n{}", Generator::new(seed).sequence("a", 3, 1)));
        let (alphabet, budget) = (Alphabet::of(&[tree(&program)]), Budget::new(1_000_000, &NEVER));
        let bounds = Bounds { values: [0, 1, 2].into(), size: Some(6), rounds: None };
        let pomsets = |order| {
            let runs =
                Denotation::new(tree(&program), &alphabet, order, &bounds, &budget).closed_runs().unwrap();
            // A read can be forwarded a value that it could not guess, so those writes are left out.
            let is_guessable = |action: &Action| !matches!(action, Action::GlobalWrite(_, it) if !bounds.values.contains(it));
            let pomsets = runs.iter().map(|run| run.pomset());
            pomsets.filter(|it| it.diagram().actions.iter().all(is_guessable)).collect::<BTreeSet<_>>()
        };
        let mut unbuffer = |action| match action {
            Action::GlobalWrite(..) => None,
            Action::BufferWrite(variable, value) => Some(Action::GlobalWrite(variable, value)),
            _ => Some(action),
        };
        let erased: BTreeSet<_> = pomsets(Order::Tso).iter().map(|it| it.filter_map(&mut unbuffer)).collect();
        assert_eq!(erased, pomsets(Order::Program), "{}", program.text);
    }
}

/// The length of the shortest buffer that tells two commands apart.
fn differs_at(left: &str, right: &str) -> Option<usize> {
    let programs = [left, right].map(|text| load(&format!("local a a1 b b1 c c1\n{text}")));
    let bounds = Bounds { values: [0, 1].into(), size: Some(5), rounds: None };
    let compared =
        pomset::compare(programs.each_ref().map(tree), &bounds, 1, &Budget::new(1_000_000, &NEVER));
    compared.unwrap().difference.map(|difference| difference.start.len())
}

#[test]
fn the_laws_hold_for_any_commands() {
    for seed in seeds(12) {
        let mut generator = Generator::new(seed);
        let [a, b, c] = ["a", "b", "c"].map(|own| format!("{{ {} }}", generator.statement(own, 1)));
        for (left, right) in [
            (format!("skip; {a}; skip"), a.clone()),
            (format!("{{ {a}; {b} }}; {c}"), format!("{a}; {{ {b}; {c} }}")),
            (format!("if x then {a} else {b}; {c}"), format!("if x then {{ {a}; {c} }} else {{ {b}; {c} }}")),
            (format!("{a} || {b}"), format!("{b} || {a}")),
            (format!("{{ {a} || {b} }} || {c}"), format!("{a} || {{ {b} || {c} }}")),
            (format!("skip || {a}"), format!("fence; {a}; fence")),
            (format!("while x do {a}"), format!("if x then {{ {a}; while x do {a} }}")),
        ] {
            assert_eq!(differs_at(&left, &right), None, "{left}\n{right}");
        }
    }
}

#[test]
fn removing_or_moving_an_access_breaks_equivalence() {
    assert_eq!(differs_at("skip || x := 1", "x := 1"), Some(0));
    assert_eq!(differs_at("x := 1; y := x", "x := 1; y := 1"), Some(0));
    assert_eq!(differs_at("x := 0; x := 1", "x := 1"), Some(0));
    assert_eq!(differs_at("x := y * 2", "x := y + y"), Some(0));
    assert_eq!(differs_at("with l do skip", "with m do skip"), Some(0));
    assert_eq!(differs_at("fence; x := y", "x := y"), Some(1));
}

#[test]
fn a_race_free_program_with_locks_has_only_the_outcomes_of_sc() {
    let mut race_free = 0;
    for seed in seeds(30) {
        let mut generator = Generator::new(seed);
        let mut thread = |own: &str| {
            let locks = ["with l do ", "with l do ", "with l do ", "with l do with m do ", "with m do ", ""];
            let mut guarded = || format!("{}{}", generator.pick(&locks), generator.statement(own, 0));
            format!("{}; {}", guarded(), guarded())
        };
        let text = format!("local a b\nspawn {{ {} }}; {}", thread("a"), thread("b"));
        let program = load(&text);
        if verify::races(&program, Model::Sc, &Options::default()).races.is_empty() {
            race_free += 1;
            let models =
                [Model::Tso, Model::Tree].into_iter().chain((!text.contains("cas")).then_some(Model::Pso));
            for model in models {
                assert_eq!(
                    search(&program, model).outcomes,
                    search(&program, Model::Sc).outcomes,
                    "{model}\n{text}"
                );
            }
        }
    }
    assert!(race_free >= 8, "only {race_free} were race-free");
}

#[test]
fn the_engines_agree_and_the_models_nest() {
    for seed in seeds(16) {
        let mut generator = Generator::new(seed);
        let text = if seed % 2 == 0 { generator.spawning_program() } else { generator.program() };
        let program = load(&text);
        let models = [Model::Sc, Model::Ibm370, Model::Tso, Model::Pso, Model::Rmo];
        let found = models.map(|model| search(&program, model));
        assert!(
            found.is_sorted_by(|stronger, weaker| stronger.outcomes.is_subset(&weaker.outcomes)),
            "{text}"
        );
        let under_tree = search(&program, Model::Tree).outcomes;
        let is_plain = !["cas", "fence w"].iter().any(|word| text.contains(word));
        assert!(found[if is_plain { 3 } else { 0 }].outcomes.is_subset(&under_tree), "{text}");
        for (model, expected) in models.into_iter().zip(found).skip(2) {
            for engine in [Engine::Speculative, Engine::Axiomatic] {
                let mut options = Options { engine, ..Options::default() };
                options.limits.states = 20_000;
                let other = verify::allowed(&program, model, &options);
                let is_same = (&other.outcomes, other.can_hang) == (&expected.outcomes, expected.can_hang);
                let fits =
                    if other.is_complete() { is_same } else { other.outcomes.is_subset(&expected.outcomes) };
                assert!(fits, "{engine} under {model}\n{text}");
            }
        }
    }
}

/// Whether the condition of a program's `exists` can hold, by each engine that covers the model.
#[track_caller]
fn check(text: &str, model: Model, expected: bool) {
    let program = load(text);
    for engine in Engine::ALL.into_iter().filter(|engine| engine.covers(model)) {
        let allowed = search_with(&program, model, engine);
        let is_found = allowed.outcomes.iter().any(|outcome| program.satisfies(outcome) == Some(true));
        assert_eq!((is_found, allowed.is_complete()), (expected, true), "{engine} under {model}");
    }
}

#[test]
fn taking_a_lock_or_making_a_cell_drains_nothing() {
    let both_miss = "local a b p q\nexists a=0 /\\ b=0\n";
    for model in [Model::Ibm370, Model::Tso, Model::Pso, Model::Tree, Model::Nsw] {
        check(&format!("{both_miss}x := 1; with l do a := y || y := 1; with m do b := x"), model, true);
        check(&format!("{both_miss}x := 1; p := ref p; a := y || y := 1; q := ref q; b := x"), model, true);
        check(&format!("{both_miss}x := 1; with l do skip; a := y || y := 1; fence; b := x"), model, false);
    }
    let overtakes = "local a b\nexists a=1 /\\ b=0\nx := 1; fence wr; with l do y := 1 || a := y; b := x";
    check(overtakes, Model::Pso, true);
}

#[test]
fn a_spawn_drains_in_every_model_but_tree() {
    let text = "local a b\nexists a=0 /\\ b=0\nspawn { y := 1; fence; b := x }; x := 1; spawn a := y";
    check(text, Model::Tree, true);
    check(text, Model::Pso, false);
    check("local a\nexists a=0\nspawn skip; x := 1; spawn a := x; spawn skip", Model::Tree, false);
}

#[test]
fn a_register_has_its_last_value_whichever_thread_gave_it() {
    let text = "local a\nobserve a x\nspawn y := 1; a := 5; x := y; if x then spawn { a := a + 1 || skip }";
    for model in [Model::Sc, Model::Pso, Model::Tree] {
        let allowed = search(&load(text), model);
        let outcomes: Vec<_> = allowed.outcomes.iter().map(|outcome| &outcome.0[..]).collect();
        assert_eq!((outcomes, allowed.can_hang), (vec![&[5, 0][..], &[6, 1]], Some(false)));
    }
}

#[test]
fn values_wrap_and_references_are_not_numbers() {
    check("exists x=-2147483648 /\\ y=0\nx := 2147483647 + 1; y := 65536 * 65536 or x > 0", Model::Sc, true);
    check("exists p=ref#2 /\\ x=7\nq := ref 7; p := ref q; x := !!p + (p = q)", Model::Tso, true);
    for text in ["p := ref 1; x := p + 0", "p := ref 1; if p then skip", "p := ref 1; x := !!p", "!0 := 1"] {
        let allowed = search(&load(text), Model::Tso);
        assert_eq!((allowed.faults.len(), allowed.outcomes.len()), (1, 0), "{text}");
    }
}

#[test]
fn a_lock_is_not_reentrant() {
    let program = load("with l do with l do x := 1");
    for engine in Engine::ALL {
        let allowed = search_with(&program, Model::Tso, engine);
        assert_eq!((allowed.can_hang, allowed.outcomes.len()), (Some(true), 0), "{engine}");
    }
}
