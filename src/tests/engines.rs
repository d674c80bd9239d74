//! The three formalisms agree, and no reduction changes an answer.

use super::*;
use crate::verify::{Find, Limits, Reductions, sabotage};

fn disagreement(text: &str, model: Model) -> Option<String> {
    let program = assemble(text);
    let operational = search_with(&program, model, Engine::Operational);
    assert!(operational.is_complete(), "cut under {model}: {:?}\n{text}", operational.cuts);
    let is_distinct = |engine| engine == Engine::Axiomatic || !matches!(model, Model::Rmo | Model::Spec);
    let mut others = [Engine::Speculative, Engine::Axiomatic]
        .into_iter()
        .filter(|&it| it.covers(model) && is_distinct(it));
    others.find_map(|engine| {
        let other = search_with(&program, model, engine);
        let only_here: Vec<_> = operational.outcomes.difference(&other.outcomes).collect();
        let only_there: Vec<_> = other.outcomes.difference(&operational.outcomes).collect();
        let hangs_differ = other.can_hang.is_some() && other.can_hang != operational.can_hang;
        let was_cut_off = other.cuts.iter().any(|cut| cut.limit.ends_a_search());
        let differs = (!only_here.is_empty() && !was_cut_off)
            || !only_there.is_empty()
            || hangs_differ
            || other.faults != operational.faults;
        differs.then(|| {
            format!("{engine} under {model} lacks {only_here:?} and adds {only_there:?}; {:?}", other.cuts)
        })
    })
}

fn assert_agreement(text: &str) {
    for model in Model::ALL {
        assert_eq!(disagreement(text, model), None, "\n{text}");
    }
}

#[test]
fn the_engines_agree() {
    for_random_programs(150, &Shape::default(), |_, text| assert_agreement(text));
}

#[test]
fn the_engines_agree_on_longer_cores() {
    let shape = Shape { cores: 2..=2, accesses: 3..=4, ..Shape::default() };
    for_random_programs(40, &shape, |_, text| assert_agreement(text));
}

#[test]
fn the_engines_agree_on_spin_loops() {
    for_random_programs(40, &Shape { cores: 2..=2, ..with_spins() }, |_, text| assert_agreement(text));
}

#[test]
fn the_cross_check_catches_forwarding_of_the_oldest_store() {
    let text = ".data\nx: .word 0\n.text\nP0: mov 1, %l0\nst %l0, [x]\nmov 2, %l0\nst %l0, [x]\nld [x], %o0\n\
                P1: swap [x], %o0";
    assert_eq!(disagreement(text, Model::Tso), None);
    sabotage::FORWARD_THE_OLDEST_STORE.set(true);
    assert!(disagreement(text, Model::Tso).is_some_and(|difference| difference.starts_with("axiomatic")));
}

/// Half of the programs get a trap before their first `brz`, so that faults are compared as well.
fn sometimes_faulting(text: &str) -> String {
    text.replacen("brz", "brnz %g0, .\nnop\ntrap: tne 5\nbrz", usize::from(text.len().is_multiple_of(2)))
}

#[test]
fn no_reduction_changes_an_answer() {
    let all = Reductions::ALL;
    let variants = [
        Reductions { partial_order: false, ..all },
        Reductions { dead_registers: false, ..all },
        Reductions { private_memory: false, ..all },
    ];
    for_random_programs(60, &with_spins(), |_, text| {
        let faulting = sometimes_faulting(text);
        let program = assemble(&faulting);
        for model in Model::ALL {
            let answer = |reductions| {
                let allowed = verify::allowed(&program, model, &Options { reductions, ..Options::default() });
                assert!(allowed.is_complete(), "{model} {reductions:?} {:?}\n{faulting}", allowed.cuts);
                (allowed.outcomes, allowed.faults, allowed.can_hang)
            };
            let reduced = answer(all);
            for reductions in variants {
                assert_eq!(answer(reductions), reduced, "{model} {reductions:?}\n{faulting}");
            }
        }
    });
}

/// In each, P1 stores 14 only after its load, and no core can guess 14.
#[test]
fn spec_guesses_a_load_from_a_stack_or_a_constant_like_any_other() {
    let spill = "ld [x], %o0\nsub %o0, 7, %l1\nst %l1, [%sp+2231]\nld [%sp+2231], %l1\nst %l1, [y]";
    let table = "ld [x], %o0\nset table, %l1\nldub [%l1+%o0], %l1\nst %l1, [y]";
    let answer = "ld [y], %o0\nmembar #LoadStore\nmov 7, %l0\nadd %l0, 7, %l0\nst %l0, [x]";
    // P0 publishes its slot only if it guesses that the slot has been written.
    let publish =
        "ld [%sp+2231], %l1\nadd %l1, 7, %o0\nbrz %l1, out0\nadd %sp, 2231, %l1\nstx %l1, [p]\nout0: nop";
    let write = "ldx [p], %l1\nbrz %l1, out1\nnop\nmov 7, %o0\nst %o0, [%l1]\nout1: nop";
    for (first, second) in [(spill, answer), (table, answer), (publish, write)] {
        let text = format!(
            "!@ exists 0:%o0=0xe /\\ 1:%o0=7\n.section .rodata\ntable: .skip 7\n.skip 7\n.byte 7\n\
             .data\np: .xword 0\nx: .word 0\ny: .word 0\n.text\nP0: {first}\nP1: {second}"
        );
        let program = assemble(&text);
        let can_happen = |model, engine, private_memory| {
            let reductions = Reductions { private_memory, ..Reductions::ALL };
            let allowed =
                verify::allowed(&program, model, &Options { engine, reductions, ..Options::default() });
            assert!(allowed.is_complete() && !allowed.guesses.contains(&14), "{allowed:?}\n{text}");
            allowed.outcomes.iter().any(|outcome| program.satisfies(outcome) == Some(true))
        };
        assert!(!can_happen(Model::Rmo, Engine::Operational, true), "{text}");
        for engine in [Engine::Operational, Engine::Axiomatic] {
            assert_eq!(
                [true, false].map(|private| can_happen(Model::Spec, engine, private)),
                [true; 2],
                "{engine}\n{text}"
            );
        }
    }
}

/// A spin loop then fills any window, so the search may be cut, and must say so.
#[test]
fn running_ahead_through_idle_rounds_finds_nothing_more() {
    let reduced = Options { engine: Engine::Speculative, ..Options::default() };
    let unreduced = Options {
        reductions: Reductions { idle_rounds: false, ..Reductions::ALL },
        limits: Limits { window: 2, ..Limits::QUICK },
        ..reduced.clone()
    };
    let (mut whole, mut cut) = (0, 0);
    for_random_programs(150, &Shape { cores: 2..=2, ..with_spins() }, |seed, text| {
        // A round that spills is idle, though its code does not show it. One that moves `%l6` is not.
        let extra = ["", "stx %o0, [%sp+2231]\n", "mov %l6, %l7\nmov 1, %l6\n"][seed as usize % 3];
        let text = format!("!@ observe 1:%l7\n{}", text.replace("brz", &format!("{extra}brz")));
        let text = sometimes_faulting(&text);
        let program = assemble(&text);
        for model in [Model::Pso, Model::Nsw, Model::Rmo, Model::Spec] {
            let [all, found] =
                [&reduced, &unreduced].map(|options| verify::allowed(&program, model, options));
            let case = format!("{model} {all:?} {found:?}\n{text}");
            assert!(all.is_complete(), "{case}");
            assert!(found.outcomes.is_subset(&all.outcomes) && found.faults.is_subset(&all.faults), "{case}");
            if found.is_complete() {
                let answer = |it: Allowed| (it.outcomes, it.faults, it.can_hang);
                assert_eq!(answer(found), answer(all), "{case}");
                whole += 1;
            } else {
                assert!(found.can_hang.is_none_or(|hangs| hangs && all.can_hang == Some(true)), "{case}");
                cut += 1;
            }
        }
        let [all, found] = [&reduced, &unreduced].map(|options| {
            let limits = Limits { states: 2000, steps: 200_000, ..options.limits };
            verify::robustness(&program, Model::Rmo, &Options { limits, ..options.clone() }).is_robust()
        });
        assert!(all.zip(found).is_none_or(|(all, found)| all == found), "{all:?} {found:?}\n{text}");
    });
    assert!(whole > 0 && cut > 0, "{whole} {cut}");
}

#[test]
fn every_witness_is_legal_by_the_axioms() {
    for_random_programs(25, &Shape::default(), |_, text| {
        let program = assemble(text);
        let under_sc = outcomes(text, Model::Sc);
        for model in Model::ALL {
            for outcome in outcomes(text, model).into_iter().rev().step_by(3) {
                let find = Find::Outcome(outcome.clone());
                let witness =
                    verify::witness(&program, model, &Options::default(), &|it| *it == find).unwrap();
                let is_legal = |model| verify::admits(&program, model, &witness.execution);
                assert!(model == Model::Tree || is_legal(model), "{model} {witness:?}\n{text}");
                let has_cycle = witness.execution.shortest_cycle().is_some();
                assert_eq!(has_cycle, !is_legal(Model::Sc), "{model} {witness:?}\n{text}");
                assert!(has_cycle || under_sc.contains(&outcome), "{model} {witness:?}\n{text}");
            }
        }
    });
}

/// `refutations.rs` checks the cycles, on programs without stacks.
#[test]
fn every_outcome_that_only_a_weaker_model_allows_is_refuted() {
    for_random_programs(60, &Shape::default(), |_, text| {
        let (program, under_tso) = (assemble(text), outcomes(text, Model::Tso));
        for outcome in outcomes(text, Model::Rmo).difference(&under_tso).take(2) {
            let refutation = verify::refute(&program, Model::Tso, &Options::default(), &|it| it == outcome);
            assert_eq!(refutation.map(|it| it.outcome).as_ref(), Some(outcome));
        }
    });
}
