//! Counts the assertions of a program with `main`.
//!
//! In `if (pthread_create(...)) abort();` the `abort` tests the library and not the program. Were it counted,
//! a program whose real assertions had all been optimised away would still seem to claim something.

use crate::program::{FaultKind, Op, Pc, Program, Register, RegisterSet, Test};
use crate::syntax::assembler::object::{Symbols, runs_delay_slot};
use rustc_hash::FxHashSet;

/// The routines whose result says only whether the call worked.
const FALLIBLE: [&str; 12] = [
    "_create",
    "_join",
    "_detach",
    "_init",
    "_destroy",
    "_lock",
    "_unlock",
    "alloc",
    "memalign",
    "_post",
    "_signal",
    "_broadcast",
];

pub fn count_assertions(program: &Program, symbols: &Symbols) -> usize {
    let routines = |is_wanted: &dyn Fn(&str) -> bool| -> FxHashSet<Pc> {
        let named = symbols.iter().filter(|(_, symbol)| is_wanted(&symbol.name));
        named.filter_map(|(_, symbol)| symbol.pc()).filter(|&pc| pc >= program.runtime).collect()
    };
    let text = || (0..program.runtime.0).map(Pc);
    let calls = |targets: FxHashSet<Pc>| {
        text().filter(
            move |&pc| matches!(program.instruction(pc).op, Op::Call(target) if targets.contains(&target)),
        )
    };
    let fallible = routines(&|name| FALLIBLE.iter().any(|end| name.ends_with(end)));
    let checks: FxHashSet<_> = calls(fallible).filter_map(|call| branch_on_result(program, call)).collect();

    let sides = |pc: Pc| match program.instruction(pc).op {
        Op::Branch { test, target, .. } if test != Test::Always => vec![target, pc.next().next()],
        _ => Vec::new(),
    };
    let functions = program.threads.iter().flat_map(|threads| threads.functions.keys().copied());
    let others = text().filter(|pc| !checks.contains(pc)).flat_map(sides).chain(functions);
    let only_checks =
        &aborts_after(program, checks.iter().copied().flat_map(sides)) - &aborts_after(program, others);
    let hooks = calls(routines(&|name| name == "__VERIFIER_assert")).count();
    program.assertions.saturating_sub(only_checks.len()) + hooks
}

/// The branch just after `call` that depends on nothing but its result, if there is one.
fn branch_on_result(program: &Program, call: Pc) -> Option<Pc> {
    const REACH: u32 = 8;
    let mut result = RegisterSet::of(Register::O0);
    for pc in (call.0 + 2..program.runtime.0.min(call.0 + 2 + REACH)).map(Pc) {
        let instruction = program.instruction(pc);
        let is_of_result = !instruction.sources().is_empty() && (instruction.sources() - result).is_empty();
        match instruction.op {
            Op::Branch { .. } if is_of_result => return Some(pc),
            _ if instruction.has_delay_slot() => return None,
            Op::Alu(_) | Op::AluCc(_) if is_of_result => result = result | instruction.destinations(),
            _ => result = result - instruction.destinations(),
        }
    }
    None
}

/// The calls of `abort` that follow one of `starts` with no conditional branch between.
fn aborts_after(program: &Program, starts: impl Iterator<Item = Pc>) -> FxHashSet<Pc> {
    let (mut seen, mut aborts) = (FxHashSet::default(), FxHashSet::default());
    for mut pc in starts {
        while pc < program.runtime && seen.insert(pc) {
            let instruction = program.instruction(pc);
            pc = match instruction.op {
                Op::Call(target) if let Op::Trap(Test::Always, kind) = program.instruction(target).op => {
                    aborts.extend((kind == FaultKind::Abort).then_some(pc));
                    break;
                }
                Op::Branch { test: Test::Always, target, .. } => target,
                Op::Call(_) => pc.next().next(),
                _ if runs_delay_slot(instruction) => break,
                _ => pc.next(),
            };
        }
    }
    aborts
}
