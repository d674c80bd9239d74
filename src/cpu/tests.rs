//! Small programs and their answers, which are worked out from the V9 manual.

use super::{Memory, Start, Step, Stopped, Words};
use crate::program::{Fault, FaultKind, Program};
use crate::syntax::{Source, parse};

pub fn assemble(text: &str) -> Program {
    parse(&Source::new("test.s", text)).unwrap_or_else(|errors| panic!("{errors}")).program
}

/// Runs the cores one after another. Gives the outcome as `x=1 y=2`, or the fault and its line.
pub fn run(program: &Program) -> Result<String, (FaultKind, u32)> {
    let blame = |stopped| match stopped {
        Stopped::Fault(Fault { pc, kind, .. }) => (kind, program.line(pc).0),
        Stopped::TooLong => panic!("the program does not stop"),
    };
    let start = Start::new(program);
    start.stopped.map(blame).map_or(Ok(()), Err)?;
    let mut memory = Words::over(|word| start.word(word));
    let mut cpus: Vec<_> = program.core_ids().map(|core| start.cpu(core)).collect();
    for cpu in &mut cpus {
        for steps in 0.. {
            assert!(steps < 1_000_000, "the program does not stop");
            let line = program.line(cpu.site(program)).0;
            match cpu.step(program).map_err(|kind| (kind, line))? {
                Step::Halted => break,
                Step::Private | Step::Fence(_) => {}
                Step::Access(access) => {
                    let old = memory.read(access.word);
                    access.check_not_freed(old).map_err(|kind| (kind, line))?;
                    memory.write(&access, old);
                    cpu.finish_access(program, &access, old);
                }
            }
        }
    }
    let mut values = Vec::new();
    start
        .finish(&mut memory, |core, register| cpus[core.index()].registers[register], &mut values)
        .map_err(blame)?;
    let outcome = program.outcome(&values).expect("assembly has no filter");
    Ok(program.state(&outcome).map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" "))
}

const DATA: &str = ".data; .align 8; x: .xword 0x8182838485868788; y: .xword 0, 0, 0; .text";

/// Runs `code` on one core, with `x` and `y` as in [`DATA`], and checks the registers named.
#[track_caller]
pub fn check(code: &str, expected: &[(&str, i64)]) {
    let names: Vec<_> = expected.iter().map(|(register, _)| format!("0:{register}")).collect();
    let values: Vec<_> = expected.iter().map(|(register, value)| format!("0:{register}={value}")).collect();
    let program = assemble(&format!("{DATA}; P0: {code}\n!@ observe {}", names.join(" ")));
    assert_eq!(run(&program), Ok(values.join(" ")), "{code}");
}

#[track_caller]
pub fn check_fault(code: &str, kind: FaultKind, line: u32) {
    assert_eq!(run(&assemble(&format!("{DATA}; P0: {code}"))), Err((kind, line)), "{code}");
}

#[test]
fn the_two_sets_of_codes_see_their_own_widths() {
    check("set 0x7fffffff, %o0; inccc %o0", &[("%ccr", 0x0a)]);
    check("set 0xffffffff, %o0; inccc %o0; addc %g0, 0, %o1", &[("%ccr", 0x05), ("%o1", 1)]);
    check("cmp %g0, 1; subc %g0, 0, %o1", &[("%ccr", 0x99), ("%o1", -1)]);
    check("setx 1<<63, %g1, %o0; deccc %o0", &[("%ccr", 0x29), ("%o0", i64::MAX)]);
}

#[test]
fn each_condition_compares_as_its_name_says() {
    let pairs = [(0, 0), (1, 2), (2, 1), (-1, 1), (1, -1), (i64::MIN, 1), (i64::MAX, -1)];
    for (a, b) in pairs {
        let (difference, overflows) = a.overflowing_sub(b);
        let (left, right) = (a as u64, b as u64);
        let truths = [
            ("e", "ne", a == b),
            ("l", "ge", a < b),
            ("g", "le", a > b),
            ("lu", "geu", left < right),
            ("gu", "leu", left > right),
            ("neg", "pos", difference < 0),
            ("vs", "vc", overflows),
        ];
        for (name, opposite, holds) in truths {
            let code = format!(
                "setx {a}, %g1, %l0; cmp %l0, {b}; mov{name} %xcc, 1, %o0; mov{opposite} %xcc, 1, %o1"
            );
            check(&code, &[("%o0", holds.into()), ("%o1", (!holds).into())]);
        }
        for (name, opposite, holds) in [("z", "nz", a == 0), ("lz", "gez", a < 0), ("gz", "lez", a > 0)] {
            let code = format!("setx {a}, %g1, %l0; movr{name} %l0, 1, %o0; movr{opposite} %l0, 1, %o1");
            check(&code, &[("%o0", holds.into()), ("%o1", (!holds).into())]);
        }
    }
}

#[test]
fn shifts_of_32_bits_take_the_low_half() {
    let code =
        "mov -8, %l0; mov 33, %l1; srl %l0, %l1, %o0; sra %l0, 1, %o1; sll %l1, 31, %o2; srlx %l0, 60, %o3";
    check(code, &[("%o0", 0x7fff_fffc), ("%o1", -4), ("%o2", 33 << 31), ("%o3", 15)]);
}

#[test]
fn narrow_multiplication_and_division_use_y() {
    check("mov -1, %l0; umul %l0, 2, %o0", &[("%o0", 0x1_ffff_fffe), ("%y", 1)]);
    check("mov -1, %l0; smul %l0, 2, %o0", &[("%o0", -2), ("%y", 0xffff_ffff)]);
    check("wr 1, %y; udiv %g0, 2, %o0", &[("%o0", 1 << 31)]);
    check("wr 4, %y; udivcc %g0, 2, %o0", &[("%o0", 0xffff_ffff), ("%ccr", 0x0a)]);
    check("wr -4, %y; sdiv %g0, 2, %o0", &[("%o0", i32::MIN.into())]);
    check("setx 1<<63, %g1, %l0; sdivx %l0, -1, %o0", &[("%o0", i64::MIN)]);
}

#[test]
fn thirty_three_multiply_steps_make_a_product() {
    let code = "wr 1234, %y; mov 567, %l0; andcc %g0, 0, %o0
        .rept 32; mulscc %o0, %l0, %o0; .endr; mulscc %o0, %g0, %o0";
    check(code, &[("%y", 1234 * 567)]);
}

#[test]
fn tags_overflow_and_bits_are_counted() {
    check("mov 4, %l0; taddcc %l0, 8, %o0", &[("%o0", 12), ("%ccr", 0)]);
    check("mov 8, %l0; tsubcc %l0, 1, %o0", &[("%o0", 7), ("%ccr", 2)]);
    check_fault("taddcctv %g0, 1, %o0", FaultKind::Trap, 1);
    check("popc -2, %o0", &[("%o0", 63)]);
}

#[test]
fn memory_is_big_endian() {
    let loads = "ldub [x], %o0; ldsb [x+1], %o1; lduh [x+2], %o2; ldsw [x+4], %o3; ldd [x], %o4";
    let expected = [
        ("%o0", 0x81),
        ("%o1", -0x7e),
        ("%o2", 0x8384),
        ("%o3", -0x7a79_7878),
        ("%o4", 0x8182_8384),
        ("%o5", 0x8586_8788),
    ];
    check(loads, &expected);
    check("mov 1, %o0; mov -1, %o1; std %o0, [y]; stb %o0, [y+6]; ldx [y], %o2", &[("%o2", 0x1_ffff_01ff)]);
}

#[test]
fn atomics_give_the_old_value() {
    check("ldstub [y+3], %o0; ld [y], %o1", &[("%o0", 0), ("%o1", 0xff)]);
    check("mov 5, %o0; swap [x], %o0; ld [x], %o1", &[("%o0", 0x8182_8384), ("%o1", 5)]);
    let twice =
        "set y, %l0; mov 5, %o0; cas [%l0], %g0, %o0; mov 6, %o1; casa [%l0] #ASI_P, %g0, %o1; ld [y], %o2";
    check(twice, &[("%o0", 0), ("%o1", 5), ("%o2", 5)]);
}

#[test]
fn the_annul_bit_skips_the_slot_of_ba_and_of_a_branch_not_taken() {
    for (branch, sum) in
        [("ba", 1), ("ba,a", 0), ("bn", 3), ("bn,a", 2), ("be,a", 1), ("bne,a", 2), ("bne", 3)]
    {
        check(&format!("tst %g0; {branch} 1f; inc %o0; inc 2, %o0; 1:"), &[("%o0", sum)]);
    }
}

#[test]
fn windows_overlap_and_nest() {
    let sum = "mov 300, %o0; call f; mov 7, %l0; ba,a 2f
        f: save %sp, -176, %sp; brz %i0, 1f; mov %i0, %l0; call f; sub %i0, 1, %o0; add %o0, %l0, %i0
        1: return %i7+8; nop; 2:";
    check(sum, &[("%o0", 300 * 301 / 2), ("%l0", 7)]);
}

#[test]
fn faults_name_their_line() {
    check_fault("nop\nld [x+2], %o0", FaultKind::Misaligned, 2);
    check_fault("ld [%g0], %o0", FaultKind::Unmapped, 1);
    check_fault("st %g0, [P0]", FaultKind::ReadOnly, 1);
    check_fault("udivx %o0, 0, %o0", FaultKind::DivisionByZero, 1);
    check_fault("call P0\nsave %sp, -176, %sp", FaultKind::StackOverflow, 2);
    check_fault("restore", FaultKind::WindowUnderflow, 1);
    check_fault("jmp x; nop", FaultKind::BadJump, 1);
    check_fault("ta 3; tst %g0; tne 5\nte %xcc, 5", FaultKind::Trap, 2);
    check_fault("nop\n.word 0", FaultKind::IllegalInstruction, 2);
}
