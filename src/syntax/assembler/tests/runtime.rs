//! The routines of isa/runtime.s, against Rust's own arithmetic.

use super::outcome;
use crate::cpu::tests::{assemble, check, check_fault};
use crate::program::{FaultKind, Op};

const SAMPLES: [i128; 8] =
    [1, -1, 10, -77, 1 << 64, -(1 << 64), i128::MAX, -0x1234_5678_9abc_def0_8765_4321_0fed];

fn call(routine: &str, arguments: &[i64]) -> String {
    let sets = arguments.iter().enumerate().map(|(index, value)| format!("setx {value}, %g1, %o{index}; "));
    format!("{}call {routine}; nop", sets.collect::<String>())
}

#[test]
fn bits_are_counted_and_swapped() {
    for value in [1, -1, 0x8000_0000, 0x50, i64::MIN + 256, 0x0123_4567_89ab_cd00] {
        let low = value as i32;
        let counts = [
            ("__popcountdi2", value.count_ones()),
            ("__popcountsi2", low.count_ones()),
            ("__paritydi2", value.count_ones() % 2),
            ("__paritysi2", low.count_ones() % 2),
            ("__ctzdi2", value.trailing_zeros()),
            ("__ffsdi2", value.trailing_zeros() + 1),
            ("__clzdi2", value.leading_zeros()),
            ("__clzsi2", low.leading_zeros()),
            ("__clrsbdi2", (value ^ value >> 63).leading_zeros() - 1),
            ("__clrsbsi2", (low ^ low >> 31).leading_zeros() - 1),
        ];
        let swaps = [("__bswapdi2", value.swap_bytes()), ("__bswapsi2", low.swap_bytes().into())];
        for (routine, result) in
            counts.map(|(routine, count)| (routine, count.into())).into_iter().chain(swaps)
        {
            check(&call(routine, &[value]), &[("%o0", result)]);
        }
    }
    check(&call("ffs", &[1 << 32]), &[("%o0", 0)]);
}

#[test]
fn arithmetic_on_128_bits() {
    let halves = |value: i128| [(value >> 64) as i64, value as i64];
    let expect = |routine, a, b: [i64; 2], result| {
        let [high, low] = halves(result);
        check(&call(routine, &[halves(a), b].concat()), &[("%o0", high), ("%o1", low)]);
    };
    for a in SAMPLES {
        for b in SAMPLES {
            expect("__multi3", a, halves(b), a.wrapping_mul(b));
            expect("__divti3", a, halves(b), a / b);
            expect("__modti3", a, halves(b), a % b);
            expect("__udivti3", a, halves(b), (a as u128 / b as u128) as i128);
            expect("__umodti3", a, halves(b), (a as u128 % b as u128) as i128);
        }
        for count in [0, 1, 63, 64, 127] {
            expect("__ashlti3", a, [count, 0], a << count);
            expect("__ashrti3", a, [count, 0], a >> count);
            expect("__lshrti3", a, [count, 0], (a as u128 >> count) as i128);
        }
    }
}

/// The 32 bytes of `b`, which start as 0 to 31, after `code`.
fn check_bytes(code: &str, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes: Vec<u8> = (0..32).collect();
    change(&mut bytes);
    let names: Vec<_> = (0..32).map(|index| format!("b+{index}")).collect();
    let text =
        format!("!@ observe {}\n.data; b: .rept 32; .byte .-b; .endr; .text; P0: {code}", names.join(" "));
    let found: Vec<u8> =
        outcome(&text).split(' ').map(|pair| pair.split_once('=').unwrap().1.parse().unwrap()).collect();
    assert_eq!(found, bytes, "{code}");
}

#[test]
fn bytes_are_moved_and_set_at_every_alignment() {
    for length in [0, 1, 4, 8, 12, 15, 16] {
        for to in [0, 1, 4, 8, 16] {
            for from in [0, 3, 4, 8] {
                let code = format!("set b+{to}, %o0; set b+{from}, %o1; call memmove; mov {length}, %o2");
                check_bytes(&code, |bytes| bytes.copy_within(from..from + length, to));
            }
            let code = format!("set b+{to}, %o0; mov 0x1ab, %o1; call memset; mov {length}, %o2");
            check_bytes(&code, |bytes| bytes[to..to + length].fill(0xab));
        }
    }
}

#[test]
fn bytes_are_compared_and_measured() {
    check("set x, %o0; set x+2, %o1; call memcmp; mov 3, %o2", &[("%o0", -2)]);
    check("set y, %o0; set y+8, %o1; call memcmp; mov 8, %o2", &[("%o0", 0)]);
    check("set x+1, %o0; call strlen; nop", &[("%o0", 7)]);
}

#[test]
fn the_heap_faults_at_the_users_line() {
    let freed = "call malloc; mov 24, %o0; call free; mov %o0, %l0\n";
    check_fault(&format!("{freed} ld [%l0+20], %o0"), FaultKind::UseAfterFree, 2);
    check_fault(&format!("{freed} call free; mov %l0, %o0"), FaultKind::DoubleFree, 2);
    check_fault(&format!("{freed} mov %l0, %o0; call memset; mov 1, %o2"), FaultKind::UseAfterFree, 2);
    check_fault("call free; clr %o0\n set x, %o0; call free; nop", FaultKind::InvalidFree, 2);
    check_fault("call malloc; mov 24, %o0\n call free; inc 8, %o0", FaultKind::InvalidFree, 2);
    check_fault(&call("calloc", &[1 << 32, 1 << 32]), FaultKind::HeapExhausted, 1);
}

#[test]
fn blocks_are_aligned_and_can_grow() {
    check(&format!("{}; and %o0, 127, %o0", call("aligned_alloc", &[128, 8])), &[("%o0", 0)]);
    let grow = "call malloc; mov 8, %o0; mov %o0, %l0; mov 7, %l1; stx %l1, [%o0]; call realloc; mov 32, %o1";
    check(&format!("{grow}; ldx [%o0], %o1; ldx [%o0+24], %o2"), &[("%o1", 7), ("%o2", 0)]);
    check_fault(&format!("{grow}; ldx [%l0], %o1"), FaultKind::UseAfterFree, 1);
}

#[test]
fn each_call_that_faults_is_blamed_itself() {
    check_fault("ba,a 1f; call abort; nop\n1: call abort; nop", FaultKind::Abort, 2);
    check_fault("nop\nmov %o7, %g1; call __assert_fail; mov %g1, %o7", FaultKind::AssertionFailed, 2);
    check_fault("set puts, %l0\ncall %l0; nop\ncall puts; nop", FaultKind::UndefinedFunction, 2);
    check_fault(
        "ldx [%g7+40], %o0; brz %o0, P0; nop\ncall __stack_chk_fail; nop",
        FaultKind::StackSmashed,
        2,
    );
}

#[test]
fn only_missing_routines_are_linked() {
    check("call memmove; nop; call memcpy; nop; ba,a 1f; memcpy: retl; mov 9, %o0; 1:", &[("%o0", 9)]);
    let program = assemble("P0: call malloc; nop; malloc: retl; nop");
    assert!(program.code[program.runtime.index()..].iter().all(|instruction| instruction.op == Op::Halt));
}
