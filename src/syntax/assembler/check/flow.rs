//! Control flow in the finished code: what a core can reach, and which registers it may write.

use crate::program::{Instruction, Op, Pc, Program, Register, RegisterSet, Test};
use crate::syntax::assembler::object::runs_delay_slot;
use rustc_hash::FxHashSet;

/// The registers that a core which starts at `entry` may write: all that it may, under any of
/// their names, or just the destinations of the user's instructions that `only` accepts.
pub fn written_registers(
    program: &Program,
    entry: Pc,
    only: Option<fn(&Instruction) -> bool>,
) -> RegisterSet {
    let code = walk(program, entry, only.is_none()).into_iter().map(|pc| program.instruction(pc));
    let (mut written, mut has_windows) = (RegisterSet::NONE, false);
    for instruction in code.filter(|instruction| only.is_none_or(|accepts| accepts(instruction))) {
        written = written | instruction.destinations();
        has_windows |= instruction.op == Op::Save;
    }
    if has_windows && only.is_none() {
        written = written | written.ins_as_outs() | RegisterSet::INS;
    }
    written
}

/// Every instruction that a core which starts at `entry` may run. A delay slot may come twice.
pub fn reachable(program: &Program, entry: Pc) -> Vec<Pc> {
    walk(program, entry, true)
}

fn walk(program: &Program, entry: Pc, enters_runtime: bool) -> Vec<Pc> {
    let (mut seen, mut reached) = (vec![false; program.code.len()], Vec::new());
    let mut starts = vec![entry];
    let mut has_computed_jump = false;
    while let Some(pc) = starts.pop() {
        if std::mem::replace(&mut seen[pc.index()], true) || !enters_runtime && pc >= program.runtime {
            continue;
        }
        let instruction = program.instruction(pc);
        let slot = runs_delay_slot(instruction).then(|| pc.next());
        reached.extend([pc].into_iter().chain(slot));
        let after_slot = pc.next().next();
        starts.extend(slot.filter(|&slot| program.instruction(slot).has_delay_slot()));
        match instruction.op {
            Op::Halt | Op::Trap(Test::Always, _) => {}
            Op::Boundary if pc.next() != entry => {}
            Op::Branch { test: Test::Always, target, .. } => starts.push(target),
            Op::Branch { target, .. } | Op::Call(target) => starts.extend([target, after_slot]),
            Op::Jump | Op::Return => {
                let returns = [Register::O7, Register::I7].contains(&instruction.rs1);
                if !returns && !std::mem::replace(&mut has_computed_jump, true) {
                    starts.extend(&program.labels);
                }
                starts.extend((instruction.rd != Register::G0).then_some(after_slot));
            }
            _ => starts.push(pc.next()),
        }
    }
    reached
}

/// The registers that a core loses when it stops, because its entry function opens a window and
/// always closes it. What it wrote as `%i0` is `%o0` by then, and its locals are gone.
pub fn lost_with_the_window(program: &Program, entry: Pc) -> RegisterSet {
    let lost = RegisterSet::LOCALS | RegisterSet::INS;
    let mut seen = FxHashSet::default();
    let mut unresolved = vec![entry.next()];
    while let Some(pc) = unresolved.pop().filter(|_| program.instruction(entry).op == Op::Save) {
        let (instruction, after_slot) = (program.instruction(pc), pc.next().next());
        let slot = if runs_delay_slot(instruction) {
            *program.instruction(pc.next())
        } else {
            Instruction::bare(Op::Nop)
        };
        let returns = instruction.is_return() && (slot.destinations() & lost).is_empty();
        match (instruction.op, slot.op) {
            _ if !seen.insert(pc) => {}
            (Op::Jump, Op::Restore) if returns => {}
            (_, Op::Save | Op::Restore) => return RegisterSet::NONE,
            _ if slot.has_delay_slot() => return RegisterSet::NONE,
            (Op::Return, _) if returns => {}
            (Op::Trap(Test::Always, _), _) => {}
            (Op::Branch { test: Test::Always, target, .. }, _) => unresolved.push(target),
            (Op::Branch { target, .. }, _) => unresolved.extend([target, after_slot]),
            (Op::Call(_), _) => unresolved.push(after_slot),
            (Op::Halt | Op::Boundary | Op::Save | Op::Restore | Op::Jump | Op::Return, _) => {
                return RegisterSet::NONE;
            }
            _ => unresolved.push(pc.next()),
        }
    }
    if seen.is_empty() { RegisterSet::NONE } else { lost }
}
