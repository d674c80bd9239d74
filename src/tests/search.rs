//! The explorer on loops, stacks, heaps and limits.

mod endless;

use super::*;
use crate::program::FaultKind;
use crate::verify::{Limit, Limits, Reductions};

const DATA: &str = ".data\n.align 8\np: .xword 0\nx: .word 0\ny: .word 0\n.text\n";

fn values(allowed: &Allowed) -> Vec<Vec<u64>> {
    allowed.outcomes.iter().map(|outcome| outcome.0.to_vec()).collect()
}

fn fault_kinds(allowed: &Allowed) -> BTreeSet<FaultKind> {
    allowed.faults.iter().map(|fault| fault.kind).collect()
}

#[test]
fn a_wait_that_may_be_missed_can_hang() {
    let text = format!("{DATA}P0: mov 1, %l0\nst %l0, [x]\nst %g0, [x]\nP1: ld [x], %l0\nbrz %l0, P1\nnop");
    for model in Model::ALL {
        let allowed = search(&text, model);
        assert_eq!((allowed.can_hang, allowed.outcomes.len()), (Some(true), 1), "{model}");
    }
}

#[test]
fn an_endless_private_loop_hangs_and_hides_no_fault() {
    let allowed = search(&format!("{DATA}P0: ba P0\nnop\nP1: nop"), Model::Tso);
    assert_eq!((allowed.can_hang, allowed.outcomes.len()), (Some(true), 0));
    let allowed = search(&format!("{DATA}P0: ba P0\nnop\nP1: ld [x], %l0\nld [%l0], %l0"), Model::Tso);
    assert_eq!(fault_kinds(&allowed), [FaultKind::Unmapped].into());
}

#[test]
fn a_loop_that_fills_the_buffer_is_decided_or_else_named() {
    let program = assemble(&format!(
        "{DATA}P0: st %g0, [y]\nld [x], %l0\nbrz %l0, P0\nnop\nP1: mov 1, %l0\nst %l0, [x]\nswap [y], %l0"
    ));
    let summarised = search_with(&program, Model::Tso, Engine::Operational);
    assert_eq!((summarised.is_complete(), summarised.can_hang), (true, Some(false)));
    let reductions = Reductions { buffer_summaries: false, ..Reductions::ALL };
    let allowed = verify::allowed(&program, Model::Tso, &Options { reductions, ..Options::default() });
    let cut = allowed.cuts.first().unwrap();
    assert_eq!((cut.limit, allowed.can_hang), (Limit::Buffer, None));
    assert_eq!(&*program.origin(cut.culprit.unwrap().1).statement, "st %g0, [y]");
}

#[test]
fn long_buffers_hide_no_failure_that_short_ones_show() {
    let program = assemble(example("dekker-endless.s"));
    let options = Options { limits: Limits { states: 200_000, ..Limits::DEFAULT }, ..Options::default() };
    let allowed = verify::allowed(&program, Model::Tree, &options);
    assert!(!allowed.breaches.is_empty() && !allowed.is_complete(), "{allowed:?}");
    assert!(verify::any_witness(&program, Model::Tree, &options, &|find| find.is_failure(&program)).is_ok());
}

#[test]
fn a_store_that_only_short_buffers_reach_is_noticed_for_its_width() {
    // Only a failure of the lock lets a core find its rival's number in `owner`.
    let check = "critical: st %o2, [owner]\nld [owner], %l1\ncmp %l1, %o2\nbne,a 1f\nstb %l0, [bad+3]\n1:";
    let lock = example("dekker-endless.s").replace("critical:", check);
    let lock: Vec<_> = lock.lines().filter(|line| !line.starts_with("!@ exclusive")).collect();
    let text = format!("!@ unreachable bad=1\n{}\n.data\nowner: .word 0\nbad: .skip 8", lock.join("\n"));
    let options = Options { limits: Limits { states: 200_000, ..Limits::DEFAULT }, ..Options::default() };
    let program = assemble(&text);
    let allowed = verify::allowed(&program, Model::Tree, &options);
    assert!(!allowed.breaches.is_empty(), "{allowed:?}");
    assert_eq!(verify::misreadings(&program, &allowed).len(), 1);
}

#[test]
fn a_counting_loop_stops_at_the_limit_on_states() {
    let program = assemble(&format!(
        "!@ observe 0:%o0\n{DATA}P0: ld [x], %l0\nbrz %l0, P0\ninc %o0\nP1: ldstub [x], %l0"
    ));
    let options = Options { limits: Limits { states: 1000, ..Limits::DEFAULT }, ..Options::default() };
    let allowed = verify::allowed(&program, Model::Sc, &options);
    assert_eq!(allowed.cuts.iter().map(|cut| cut.limit).collect::<Vec<_>>(), [Limit::States]);
    assert_eq!(allowed.can_hang, None);
}

#[test]
fn a_published_stack_slot_is_shared() {
    let text = format!(
        "!@ observe 1:%o0\n{DATA}P0: mov 1, %l0\nadd %sp, 2223, %l1\nst %l0, [%l1]\nstx %l1, [p]\n\
         P1: ldx [p], %l1\nbrz %l1, P1\nnop\nld [%l1], %o0"
    );
    assert_eq!(values(&search(&text, Model::Tso)), [[1]]);
    assert_eq!(values(&search(&text, Model::Pso)), [[0], [1]]);
}

#[test]
fn a_store_that_the_hand_over_overtakes_is_a_use_after_free() {
    let text = format!(
        "!@ observe x\n{DATA}P0: call malloc\nmov 8, %o0\nst %o0, [%o0]\nstx %o0, [p]\n\
         P1: ldx [p], %o0\nbrz %o0, P1\nnop\ncall free\nnop"
    );
    for engine in Engine::ALL {
        let kinds = |model| fault_kinds(&search_with(&assemble(&text), model, engine));
        assert_eq!(kinds(Model::Tso), [].into(), "{engine}");
        assert_eq!(kinds(Model::Pso), [FaultKind::UseAfterFree].into(), "{engine}");
    }
}

#[test]
fn a_register_that_only_an_odd_jump_reads_is_not_forgotten() {
    let text = format!(
        "!@ observe 0:%o0\n{DATA}P0: mov 7, %l1\nld [x], %l0\nset 1f, %l2\njmp %l2+4\nnop\n1: clr %l1\nmov %l1, %o0\nP1: nop"
    );
    assert_eq!(values(&search(&text, Model::Tso)), [[7]]);
}

#[test]
fn loops_of_atomics_close_under_rmo() {
    let text = format!(
        "!@ cores add add\n!@ observe x\n{DATA}add: set x, %l2\nld [x], %l0\n1: add %l0, 1, %l1\ncas [%l2], %l0, %l1\n\
         cmp %l0, %l1\nbne,a 1b\nmov %l1, %l0\nld [y], %o0"
    );
    assert_eq!(values(&search(&text, Model::Rmo)), [[2]]);
}

#[test]
fn a_store_may_pass_a_store_whose_address_it_will_decide() {
    let text = "!@ observe x y\n.data\nx: .word 0\ny: .word 0\nz: .word 1, 1\n.text\n\
                P0: ld [x], %o0\nsll %o0, 2, %l1\nst %g0, [%l1+z]\nld [z], %o1\nst %o1, [y]\n\
                P1: ld [y], %o0\nst %o0, [x]";
    for engine in Engine::ALL {
        assert_eq!(values(&search_with(&assemble(text), Model::Rmo, engine)), [[0, 0], [1, 1]], "{engine}");
    }
}

#[test]
fn a_store_of_another_width_is_noticed() {
    let allowed = search(&format!("!@ forall x=0\n{DATA}P0: mov 1, %l0\nstx %l0, [x]"), Model::Sc);
    assert_eq!(allowed.other_widths, [(0, crate::program::Width::Extended)].into());
}

#[test]
fn a_fault_after_a_tail_call_is_blamed_on_the_call() {
    let program = assemble(&format!("{DATA}P0: mov %o7, %g1\nmov 8, %o2\ncall memset\nmov %g1, %o7"));
    let fault = *search_with(&program, Model::Tso, Engine::Operational).faults.first().unwrap();
    assert_eq!(&*program.origin(fault.pc).statement, "call memset");
}

#[test]
fn a_loop_that_can_run_ahead_without_end_is_given_up_but_still_shows_its_failure() {
    let options = Options { limits: Limits::QUICK, ..Options::default() };
    let allowed = verify::allowed(&assemble(example("dekker.s")), Model::Rmo, &options);
    assert!(
        allowed.cuts.iter().any(|cut| cut.limit == Limit::Endless && cut.culprit.is_some()),
        "{allowed:?}"
    );
    assert_eq!(values(&allowed), [[1], [2]]);
}
