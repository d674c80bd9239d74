//! Adds single instructions to the code, and gives branches their targets.

use super::{G0, Translator};
use crate::program::{
    Alu, Codes, Comparison, Fence, Instruction, Logic, Op, Pc, Register, Role, Test, Width,
};

impl Translator<'_, '_> {
    pub(super) fn here(&self) -> Pc {
        Pc(self.code.instructions.len() as u32)
    }

    pub(super) fn emit(&mut self, instruction: Instruction) -> Pc {
        let pc = self.here();
        self.code.instructions.push((instruction, self.statement));
        pc
    }

    pub(super) fn halts(&mut self) {
        self.code.instructions.extend([(Instruction::bare(Op::Halt), None); Pc::FIRST.index()]);
    }

    pub(super) fn compute(&mut self, alu: Alu, rs1: Register, rs2: Register, immediate: u64, rd: Register) {
        self.emit(Instruction { rd, rs1, rs2, immediate, ..Instruction::bare(Op::Alu(alu)) });
    }

    pub(super) fn set(&mut self, value: u64, rd: Register) {
        self.compute(Alu::Logic(Logic::Or), G0, G0, value, rd);
    }

    /// Sets `rd` to 1 if the comparison holds, and otherwise to 0.
    pub(super) fn compare(&mut self, comparison: Comparison, rs1: Register, rs2: Register, rd: Register) {
        self.emit(Instruction { rs1, rs2, ..Instruction::bare(Op::AluCc(Alu::Sub)) });
        self.set(0, rd);
        self.emit(Instruction {
            rd,
            immediate: 1,
            ..Instruction::bare(Op::Move(Test::Codes(Codes::Xcc, comparison)))
        });
    }

    pub(super) fn load(&mut self, rs1: Register, immediate: u64, rd: Register, role: Role) {
        let op = Op::Load { width: Width::Extended, signed: true };
        self.emit(Instruction { rd, rs1, immediate, role, ..Instruction::bare(op) });
    }

    pub(super) fn store(&mut self, rd: Register, rs1: Register, immediate: u64, role: Role) {
        self.emit(Instruction { rd, rs1, immediate, role, ..Instruction::bare(Op::Store(Width::Extended)) });
    }

    pub(super) fn barrier(&mut self, fence: Fence, role: Role) -> Pc {
        self.emit(Instruction { role, ..Instruction::bare(Op::Membar(fence)) })
    }

    /// A branch on how `rs1` compares with zero, whose target [`Self::land`] sets.
    pub(super) fn branch(&mut self, comparison: Comparison, rs1: Register) -> Pc {
        self.transfer(Test::Register(comparison), rs1, Pc::CALLER)
    }

    pub(super) fn jump(&mut self, target: Pc) -> Pc {
        self.transfer(Test::Always, G0, target)
    }

    fn transfer(&mut self, test: Test, rs1: Register, target: Pc) -> Pc {
        let pc =
            self.emit(Instruction { rs1, ..Instruction::bare(Op::Branch { test, annul: false, target }) });
        self.emit(Instruction::bare(Op::Nop));
        pc
    }

    /// Makes `branch` lead to the next instruction.
    pub(super) fn land(&mut self, branch: Pc) {
        let here = self.here();
        if let Op::Branch { target, .. } = &mut self.code.instructions[branch.index()].0.op {
            *target = here;
        }
    }
}
