//! The code that evaluates an expression into a register.

use super::{FREE, G0, SCRATCH, Translator};
use crate::program::command::{Expression, Operator, Translation};
use crate::program::{
    Alu, Atomic, Codes, Comparison, FaultKind, Instruction, Logic, Op, Register, Role, Test, Width,
};
use crate::syntax::diagnostic::Diagnostic;

impl<'a> Translator<'a, '_> {
    pub(super) fn operand_register(&self, depth: usize) -> Result<Register, Diagnostic> {
        FREE.get(self.registers.len() + depth).copied().map(Register).ok_or_else(|| {
            let help =
                "that counts the registers of one thread, and the operands that wait in one expression";
            Diagnostic::limit("register", FREE.len()).at(self.statement.unwrap_or_default()).help(help)
        })
    }

    /// Evaluates `expression` while `depth` earlier operands wait, and returns the register with its value.
    pub(super) fn value(&mut self, expression: &'a Expression, depth: usize) -> Result<Register, Diagnostic> {
        let result = self.operand_register(depth)?;
        match expression {
            Expression::Number(0) => return Ok(G0),
            Expression::Number(number) => self.set(*number as u64, result),
            Expression::Variable(variable) => {
                self.load(G0, self.layout.variable(*variable).0, result, Role::Program)
            }
            Expression::Local(local) => match self.registers.get(local) {
                Some(&register) => return Ok(register),
                None => self.load(G0, self.layout.home(*local).0, result, Role::Internal),
            },
            Expression::Binary(operator, operands) => {
                let (a, b) = (self.value(&operands[0], depth)?, self.value(&operands[1], depth + 1)?);
                if !matches!(operator, Operator::Equal | Operator::NotEqual) {
                    self.require_integer(&operands[0], a);
                    self.require_integer(&operands[1], b);
                }
                self.operate(*operator, a, b, result);
            }
            Expression::Not(inner) => {
                let value = self.value(inner, depth)?;
                self.require_integer(inner, value);
                self.compare(Comparison::Equal, value, G0, result);
            }
            Expression::Contents(cell) => {
                let cell = self.value(cell, depth)?;
                self.trap_on(cell, FaultKind::NotAReference);
                self.load(cell, Translation::REFERENCE.wrapping_neg(), result, Role::Program);
            }
            Expression::NewCell(cell, first) if matches!(**first, Expression::Number(_)) => {
                self.set(self.layout.reference(*cell), result);
            }
            Expression::NewCell(cell, first) => {
                let value = self.value(first, depth)?;
                self.compute(Alu::Logic(Logic::Or), value, G0, 0, result);
                let (op, immediate) = (Op::Atomic(Atomic::Swap, Width::Extended), self.layout.cell(*cell).0);
                self.emit(Instruction {
                    rd: result,
                    immediate,
                    role: Role::NewCell,
                    ..Instruction::bare(op)
                });
                // The swap finds 0. Adding that keeps the reference from being published first under `rmo`.
                self.compute(Alu::Add, result, G0, self.layout.reference(*cell), result);
            }
            Expression::Cas(variable, operands) => {
                let (old, new) = (self.value(&operands[0], depth)?, self.value(&operands[1], depth + 1)?);
                let [address, found] = SCRATCH;
                self.set(self.layout.variable(*variable).0, address);
                self.compute(Alu::Logic(Logic::Or), new, G0, 0, found);
                let op = Op::Atomic(Atomic::Cas, Width::Extended);
                self.emit(Instruction { rd: found, rs1: address, rs2: old, ..Instruction::bare(op) });
                self.compare(Comparison::Equal, found, old, result);
            }
            Expression::Forked(fork, value) => {
                self.fork(fork, 2);
                return self.value(value, depth);
            }
        }
        Ok(result)
    }

    fn operate(&mut self, operator: Operator, a: Register, b: Register, result: Register) {
        let mut wrapping = |alu| {
            self.compute(alu, a, b, 0, result);
            self.compute(Alu::Sra, result, G0, 0, result);
        };
        match operator {
            Operator::Add => wrapping(Alu::Add),
            Operator::Subtract => wrapping(Alu::Sub),
            Operator::Multiply => wrapping(Alu::Mulx),
            Operator::Equal => self.compare(Comparison::Equal, a, b, result),
            Operator::NotEqual => self.compare(Comparison::NotEqual, a, b, result),
            Operator::Less => self.compare(Comparison::Less, a, b, result),
            Operator::LessOrEqual => self.compare(Comparison::LessOrEqual, a, b, result),
            Operator::Greater => self.compare(Comparison::Greater, a, b, result),
            Operator::GreaterOrEqual => self.compare(Comparison::GreaterOrEqual, a, b, result),
            Operator::And | Operator::Or => {
                self.compare(Comparison::NotEqual, a, G0, SCRATCH[0]);
                self.compare(Comparison::NotEqual, b, G0, SCRATCH[1]);
                let logic = if operator == Operator::And { Logic::And } else { Logic::Or };
                self.compute(Alu::Logic(logic), SCRATCH[0], SCRATCH[1], 0, result);
            }
        }
    }

    pub(super) fn require_integer(&mut self, expression: &Expression, value: Register) {
        let may_refer =
            matches!(expression, Expression::Variable(_) | Expression::Local(_) | Expression::Contents(_));
        if may_refer && self.program.cells > 0 {
            self.trap_on(value, FaultKind::NotAnInteger);
        }
    }

    /// Faults unless `value` is a reference, or an integer, as `fault` asks. Only an integer is its own sign extension.
    pub(super) fn trap_on(&mut self, value: Register, fault: FaultKind) {
        self.compute(Alu::Sra, value, G0, 0, SCRATCH[0]);
        self.emit(Instruction { rs1: value, rs2: SCRATCH[0], ..Instruction::bare(Op::AluCc(Alu::Sub)) });
        let comparison =
            if fault == FaultKind::NotAReference { Comparison::Equal } else { Comparison::NotEqual };
        self.emit(Instruction::bare(Op::Trap(Test::Codes(Codes::Xcc, comparison), fault)));
    }
}
