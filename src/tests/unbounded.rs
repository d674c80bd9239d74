//! Random programs with loops: the unbounded engine against the explorer, and the claims on every state
//! against the reductions, the axioms and the simulator.

use super::*;
use crate::program::PropertyId;
use crate::sim::{self, Config, Control, Cycle, Ending, Settings};
use crate::verify::sabotage::SUMMARIES_FORGET;
use crate::verify::{Find, GiveUp, Limits, Reductions};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const DECIDABLE: [Model; 4] = [Model::Ibm370, Model::Tso, Model::Pso, Model::Nsw];
const DATA: &str =
    "!@ observe x y z 0:%o0 1:%o0 0:%o5 1:%o5\n.data\n.align 8\nx: .word 0\ny: .word 0\nz: .word 0\n.text\n";

/// Each core's statements. The one at index `i` of core `c` has the label `sc_i`, and so has the end.
struct Looping {
    cores: Vec<Vec<String>>,
    /// Whether some store overlaps another in part.
    mixes_sizes: bool,
}

impl Looping {
    fn new(seed: u64, has_loops: bool) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mixes_sizes = rng.random_ratio(1, 8);
        let core = |core: usize| {
            let length = rng.random_range(3..=6);
            let statement = |at: usize| {
                let (name, value) = (["x", "y", "z"].choose(rng).unwrap(), rng.random_range(0..3));
                let target = rng.random_range(if has_loops { 0 } else { at + 1 }..=length);
                let branch =
                    format!("cmp %l0, {value}\n{} s{core}_{target}\nnop", ["be", "bne"].choose(rng).unwrap());
                let bits = [
                    "#StoreLoad",
                    "#StoreStore",
                    "#StoreStore",
                    "#LoadLoad",
                    "#Lookaside",
                    "#StoreStore | #LoadLoad",
                ];
                match rng.random_range(0..20) {
                    _ if at + 1 == length && has_loops && rng.random_ratio(1, 3) => format!("ba,a s{core}_0"),
                    0 | 1 if mixes_sizes => format!("mov {value}, %l1\nstx %l1, [x]"),
                    2 if mixes_sizes => "ldx [x], %o0".into(),
                    0..=7 => format!("mov {value}, %l1\nst %l1, [{name}]"),
                    8..=11 => format!("ld [{name}], %l0\n{branch}"),
                    12 | 13 => {
                        format!("ld [{name}], %l0\nsll %o0, 2, %o0\nor %o0, %l0, %o0\nand %o0, 15, %o0")
                    }
                    14..=16 => format!("membar {}", bits.choose(rng).unwrap()),
                    17 => format!("mov {value}, %l0\nswap [{name}], %l0\n{branch}"),
                    18 => "st %g0, [%sp + 2175]".into(),
                    _ => "ld [%sp + 2175], %l2".into(),
                }
            };
            (0..length).map(statement).collect()
        };
        Self { cores: (0..2).map(core).collect(), mixes_sizes }
    }

    fn text(&self, claims: &str) -> String {
        let core = |(core, statements): (usize, &Vec<String>)| {
            let lines = statements.iter().enumerate().map(|(at, text)| format!("s{core}_{at}:\n{text}\n"));
            format!("P{core}:\n{}s{core}_{}: nop\n", String::from_iter(lines), statements.len())
        };
        format!("{claims}{DATA}{}", String::from_iter(self.cores.iter().enumerate().map(core)))
    }

    /// A few states, each as the statement that each core is at, and a condition that may be empty.
    fn states(&self, seed: u64) -> Vec<([usize; 2], String)> {
        let rng = &mut ChaCha8Rng::seed_from_u64(!seed);
        let state = |_| {
            let (at, value) =
                ([0, 1].map(|core| rng.random_range(1..=self.cores[core].len())), rng.random_range(0..3));
            let more = match seed % 4 {
                0 => format!(" /\\ x={value} /\\ z={}", rng.random_range(0..3)),
                1 => format!(" /\\ 1:%o0={value}"),
                _ => String::new(),
            };
            (at, more)
        };
        (0..4).map(state).collect()
    }

    fn state_claims(&self, seed: u64) -> String {
        let line = |([first, second], more): ([usize; 2], _)| {
            format!("!@ unreachable 0@s0_{first} /\\ 1@s1_{second}{more}\n")
        };
        self.states(seed).into_iter().map(line).collect()
    }
}

fn broken(allowed: &Allowed) -> BTreeSet<PropertyId> {
    allowed.breaches.iter().map(|breach| breach.property).collect()
}

/// The explorer alone, with short buffers and few states.
fn bounded() -> Options {
    Options {
        limits: Limits { buffer: 3, window: 3, states: 5000, ..Limits::DEFAULT },
        reductions: Reductions { buffer_summaries: false, ..Reductions::ALL },
        give_up: GiveUp::Never,
        ..Options::default()
    }
}

fn unbounded() -> Options {
    Options {
        engine: Engine::Unbounded,
        limits: Limits { states: 30_000, ..Limits::DEFAULT },
        ..Options::default()
    }
}

/// Whether `part` has nothing that `whole` rules out.
fn is_within(part: &Allowed, whole: &Allowed) -> bool {
    !whole.is_settled()
        || (part.outcomes.is_subset(&whole.outcomes)
            && part.faults.is_subset(&whole.faults)
            && broken(part).is_subset(&broken(whole))
            && part.can_hang.is_none_or(|can_hang| whole.can_hang == Some(can_hang)))
}

#[test]
fn the_unbounded_engine_finds_all_that_a_bound_finds_and_no_more_than_a_complete_search() {
    let (mut complete, mut cut, mut undecided) = (0, 0, 0);
    for (seed, model) in seeds(60).flat_map(|seed| DECIDABLE.map(|model| (seed, model))) {
        let looping = Looping::new(seed, true);
        let program =
            assemble(&looping.text(&if seed % 5 == 0 { String::new() } else { looping.state_claims(seed) }));
        let options = unbounded();
        let (exact, partial) =
            (verify::allowed(&program, model, &options), verify::allowed(&program, model, &bounded()));
        let context = format!("seed {seed} under {model}: {exact:?}\n{partial:?}\n{}", program.text);
        undecided += usize::from(!exact.is_complete());
        assert!(is_within(&partial, &exact) && is_within(&exact, &partial), "{context}");
        *if partial.is_complete() { &mut complete } else { &mut cut } += 1;
        if let Some(outcome) = exact.outcomes.last() {
            let witness =
                verify::any_witness(&program, model, &options, &|it| *it == Find::Outcome(outcome.clone()));
            assert!(verify::admits(&program, model, &witness.unwrap().execution), "{context}");
        }
    }
    let counts = format!("{complete} complete, {cut} cut by a bound, and {undecided} too large to decide");
    assert!(complete > 20 && cut > 20 && 5 * undecided < cut, "{counts}");
    println!("{counts}");
}

#[test]
fn a_summary_that_is_broken_on_purpose_is_caught() {
    SUMMARIES_FORGET.set(true);
    let is_caught = (0..2000).any(|seed| {
        let looping = Looping::new(seed, true);
        let program = assemble(&looping.text(""));
        let answer = |options| verify::allowed(&program, Model::Pso, &options);
        !looping.mixes_sizes && !is_within(&answer(bounded()), &answer(unbounded()))
    });
    SUMMARIES_FORGET.set(false);
    assert!(is_caught);
}

/// A state is the final state of the program that is cut short there, which the axioms can judge.
#[test]
fn a_state_is_reachable_if_the_axioms_let_the_program_stop_there() {
    for seed in seeds(25) {
        let looping = Looping::new(seed, false);
        let program = assemble(&looping.text(&looping.state_claims(seed)));
        for model in [Model::Sc, Model::Ibm370, Model::Tso, Model::Pso, Model::Nsw, Model::Rmo, Model::Tree] {
            let is_final = |(at, more): &([usize; 2], String)| {
                let stop = |text: String, core: usize| {
                    let label = format!("s{core}_{}:", at[core]);
                    text.replacen(&label, &format!("{label} retl\nmov 1, %o5\n"), 1)
                };
                let cut = assemble(
                    &[0, 1]
                        .into_iter()
                        .fold(looping.text(&format!("!@ exists 0:%o5=1 /\\ 1:%o5=1{more}\n")), stop),
                );
                search_with(&cut, model, Engine::Axiomatic)
                    .outcomes
                    .iter()
                    .any(|it| cut.satisfies(it) == Some(true))
            };
            let expected: BTreeSet<_> = looping.states(seed).into_iter().filter(is_final).collect();
            for engine in [Engine::Operational, Engine::Speculative, Engine::Unbounded]
                .into_iter()
                .filter(|it| it.covers(model))
            {
                let allowed = search_with(&program, model, engine);
                let text = |([first, second], more): &([usize; 2], String)| {
                    format!("0@s0_{first} /\\ 1@s1_{second}{more}")
                };
                let found: BTreeSet<_> =
                    broken(&allowed).into_iter().map(|id| program.property(id).text.clone()).collect();
                assert!(allowed.is_complete());
                assert_eq!(
                    found,
                    expected.iter().map(text).collect(),
                    "{engine} under {model}\n{}",
                    program.text
                );
            }
        }
    }
}

#[test]
fn no_reduction_or_machine_changes_the_verdict_on_a_claim() {
    let mut compared = 0;
    for (seed, model) in
        seeds(20).flat_map(|seed| [Model::Sc, Model::Tso, Model::Pso, Model::Rmo].map(|it| (seed, it)))
    {
        let looping = Looping::new(seed, true);
        let claims =
            looping.state_claims(seed) + "!@ terminates\n!@ progress s0_2 s1_1\n!@ no-starvation s0_1 s1_2\n";
        let reduced = verify::allowed(&assemble(&looping.text(&claims)), model, &bounded());
        // A claim that is never broken, and that makes each core pause at every instruction.
        let program = assemble(&looping.text(&(claims + "!@ unreachable 0@s0_1 /\\ ~0@s0_1\n")));
        let none = Reductions {
            dead_registers: false,
            private_memory: false,
            idle_rounds: false,
            ..bounded().reductions
        };
        for other in
            [Options { reductions: none, ..bounded() }, Options { engine: Engine::Speculative, ..bounded() }]
        {
            let other = verify::allowed(&program, model, &other);
            assert!(
                is_within(&other, &reduced) && is_within(&reduced, &other),
                "{model} {reduced:?}\n{other:?}\n{}",
                program.text
            );
            compared += usize::from(other.is_settled() && reduced.is_settled());
        }
    }
    assert!(compared > 20, "{compared}");
}

#[test]
fn a_run_breaks_only_the_claims_that_the_model_lets_it() {
    let mut breaches = 0;
    for (seed, model) in seeds(20).flat_map(|seed| runnable().map(move |model| (seed, model))) {
        let looping = Looping::new(seed, false);
        for claim in looping.state_claims(seed).split_inclusive('\n') {
            let program = assemble(&looping.text(claim));
            let settings = Settings {
                max_cycles: Cycle(100_000),
                ..Settings::new(model, Config::preset("stress").unwrap())
            };
            let tally = sim::simulate(&program, &settings, 0..40, 1, &Control::default()).unwrap();
            if tally.endings.keys().any(|ending| matches!(ending, Ending::Breach(_))) {
                assert!(
                    !search_with(&program, model, Engine::Operational).breaches.is_empty(),
                    "{model}\n{}",
                    program.text
                );
                breaches += 1;
            }
        }
    }
    assert!(breaches > 50, "{breaches}");
}
