//! Warns of the common mistakes in assembly that was written by hand.

use crate::program::{Address, Instruction, Kind, Op, Program, Region, Register, Width};
use crate::syntax::assembler::layout::ADD_A_NOP;
use crate::syntax::assembler::object::{Written, runs_delay_slot};
use crate::syntax::assembler::report::Report;
use crate::syntax::diagnostic::Diagnostic;

/// An access that the stack's bias makes misaligned, as in code for 32-bit SPARC.
fn forgets_the_bias(instruction: &Instruction) -> bool {
    let (Op::Load { width, .. } | Op::Store(width)) = instruction.op else { return false };
    [Register::SP, Register::FP].contains(&instruction.rs1)
        && instruction.rs2 == Register::G0
        && width != Width::Byte
        && instruction.immediate.is_multiple_of(2)
}

/// Looks at stores to constants, accesses to the stack, and delay slots.
pub fn check_mistakes(program: &Program, written: &[Written], report: &mut Report) {
    let text = &program.code[..program.runtime.index()];
    let mut is_target = vec![false; program.code.len()];
    for instruction in text {
        if let Op::Branch { target, .. } | Op::Call(target) = instruction.op {
            is_target[target.index()] = true;
        }
    }
    for (index, instruction) in text.iter().enumerate() {
        let span = written[index].span;
        let is_absolute = instruction.rs1 == Register::G0 && instruction.rs2 == Register::G0;
        if instruction.access_kind().is_some_and(Kind::stores)
            && is_absolute
            && program.image.region(Address(instruction.immediate)) == Region::Constant
        {
            let warning = Diagnostic::warning("this stores to read-only memory, which is a fault");
            report.add(warning.at(span).help("put `.data` before the variable"));
        }
        if forgets_the_bias(instruction) {
            let help = "`%sp` and `%fp` are 2047 below the stack: write `[%sp+2047+176]` or `[%fp+2047-8]`";
            report.add(
                Diagnostic::warning("this stack access is misaligned, which is a fault").at(span).help(help),
            );
        }
        if !runs_delay_slot(instruction) {
            continue;
        }
        let (slot, after) = (index + 1, index + 2);
        let is_split = written[slot].line.0 != 0
            && written[slot].span == written[after].span
            && program.origins[slot].statement.to_ascii_lowercase().starts_with("set")
            && text[after].sources().contains(text[slot].rd);
        let (problem, help) = if text[after].op == Op::Boundary {
            continue;
        } else if is_target[slot] {
            ("is itself a branch target", ADD_A_NOP)
        } else if text[slot].has_delay_slot() {
            ("holds another branch, call or return", ADD_A_NOP)
        } else if is_split {
            (
                "holds only the first instruction of a `set`",
                "move the `set` before it, and put a `nop` in the slot",
            )
        } else {
            continue;
        };
        report.add(
            Diagnostic::warning(format!("the delay slot of this instruction {problem}")).at(span).help(help),
        );
    }
}
