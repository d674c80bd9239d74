//! Register windows on the stack.

use crate::cpu::tests::{check, check_fault};
use crate::program::FaultKind;
use crate::syntax::{Source, parse};

const SAVE: &str = "save %sp, -176, %sp";

#[test]
fn a_flush_writes_each_callers_locals_and_ins_to_its_frame() {
    for flush in ["flushw", "ta 3", "ba 1f; flushw; 1:"] {
        let code = format!(
            "mov 5, %o1; {SAVE}; mov 6, %l7; {SAVE}; mov 7, %l0; {SAVE}; {flush}
            ldx [%fp+2047], %g1; ldx [%fp+2047+112], %g4; ldx [%g4+2047+56], %g2; ldx [%g4+2047+72], %g3"
        );
        check(&code, &[("%g1", 7), ("%g2", 6), ("%g3", 5)]);
    }
}

#[test]
fn only_the_trap_writes_the_current_window() {
    check(&format!("{SAVE}; mov 7, %l0; flushw; ldx [%sp+2047], %g1"), &[("%g1", 0)]);
    check(&format!("{SAVE}; mov 7, %l0; ta 3; ldx [%sp+2047], %g1"), &[("%g1", 7)]);
}

#[test]
fn a_flush_changes_no_register() {
    check(
        &format!(
            "mov 1, %l1; {SAVE}; mov 2, %l1; mov 3, %o0; mov 4, %o7; cmp %g0, 1; flushw; ta 3; flushw
            add %l1, %o7, %g1; restore %o0, %l1, %o2"
        ),
        &[("%l1", 1), ("%g1", 6), ("%o2", 5), ("%ccr", 0x99)],
    );
}

#[test]
fn a_flushed_window_comes_back_from_memory() {
    for back in ["ret; restore", "return %i7+8; nop"] {
        let callee = |flush| {
            format!(
                "mov 1, %l2; call f; nop; ba,a 1f; f: {SAVE}; {flush}; mov 9, %g1; stx %g1, [%fp+2047+16]; {back}; 1:"
            )
        };
        check(&callee("flushw"), &[("%l2", 9)]);
        check(&callee("nop"), &[("%l2", 1)]);
    }
}

#[test]
fn a_flush_may_be_in_the_delay_slot_of_a_return() {
    check(&format!("mov 1, %l2; call f; nop; ba,a 1f; f: {SAVE}; return %i7+8; flushw; 1:"), &[("%l2", 1)]);
}

#[test]
fn a_restore_with_no_save_still_faults() {
    check_fault(&format!("{SAVE}; flushw; restore\nrestore"), FaultKind::WindowUnderflow, 2);
}

#[test]
fn longjmp_returns_from_setjmp_again() {
    let code = format!(
        "{SAVE}; mov 40, %l0; set y, %o0; call setjmp; nop; brnz %o0, 1f; add %l0, %o0, %g2; call f; nop
        f: {SAVE}; call g; mov -1, %l0
        g: {SAVE}; set y, %o0; call longjmp; mov 2, %o1
        1: restore"
    );
    check(&code, &[("%g2", 42)]);
}

#[test]
fn a_distance_that_the_handlers_would_change_is_refused() {
    let error = parse(&Source::new("test.s", "P0: ba .+16; nop; flushw; nop; nop")).unwrap_err();
    assert!(error.to_string().contains("counts on the length"), "{error}");
}
