//! Translates the columns of a `RISCV` test to our own instructions.
//!
//! Each result is computed from the same registers as in the original, so syntactic dependencies survive.
//! What our instructions cannot say, such as `.aq`, goes into [`Program::annotations`].

mod register;
mod statement;

pub use register::register;
pub use statement::spell_fence;

use super::assembly::{Assembly, emit};
use super::sections::TestParts;
use super::state::{InitialState, Literal, Name};
use crate::program::{Annotation, CoreId, Op, Pc, Program, Register, Role, Width};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use statement::{Access, Action, Operand, Statement};
use std::collections::BTreeSet;

/// The address that each `sc` reads to learn whether it succeeds.
const CHOICE: &str = "choice";

/// The accesses of the test in the order of the code, each with whether its base still has its starting value.
pub struct Code<'a>(Vec<(CoreId, Piece<'a>, Access, bool)>);

pub fn translate<'a>(
    sections: &TestParts<'a>,
    state: &InitialState<'a>,
    out: &mut Assembly<'a>,
) -> Result<Code<'a>, Diagnostic> {
    let mut accesses = Vec::new();
    for index in 0..sections.cores {
        let (core, cells) = (CoreId::new(index), sections.column(index).collect::<Vec<_>>());
        let parse = |text: Piece<'a>| (!text.text.is_empty()).then(|| statement::parse(text)).transpose();
        let statements = cells.iter().map(|cell| parse(cell.statement)).collect::<Result<Vec<_>, _>>()?;
        let named: BTreeSet<_> = statements.iter().flatten().flat_map(|it| it.registers()).collect();
        let mut free = (1..32)
            .rev()
            .map(Register)
            .filter(|&it| !named.contains(&it) && !state.registers.contains_key(&(core, it)));
        let (Some(scratch), Some(spare), Some(reserved)) = (free.next(), free.next(), free.next()) else {
            return Err(Diagnostic::error(format!("P{core} must leave three registers unused")));
        };
        let labels: Vec<_> = cells.iter().flat_map(|cell| &cell.labels).collect();
        let mut column = Column { out: &mut *out, core, scratch, spare, reserved, labels: &labels };
        column.out.start_core(core, false);
        let mut written = BTreeSet::new();
        for (cell, statement) in cells.iter().zip(statements) {
            for label in &cell.labels {
                column.out.set_origin(core, cell, *label);
                let name = column.label(*label)?;
                emit!(column.out, "{name}:");
            }
            if !cell.labels.is_empty() {
                column.out.slot();
            }
            let Some(statement) = statement else { continue };
            column.out.set_origin(core, cell, cell.statement);
            column.statement(statement)?;
            column.out.slot();
            if let Statement::Access(access) = statement {
                accesses.push((core, cell.statement, access, !written.contains(&access.base)));
            }
            written.insert(statement.registers()[0]);
        }
        // The question may name a register that the code does not.
        for borrowed in [scratch, spare, reserved] {
            emit!(out, "clr {borrowed}");
        }
    }
    out.start_data();
    emit!(out, ".section .rodata");
    emit!(out, ".align 8");
    emit!(out, "{CHOICE}: .xword 0");
    Ok(Code(accesses))
}

struct Column<'c, 'a> {
    out: &'c mut Assembly<'a>,
    core: CoreId,
    scratch: Register,
    spare: Register,
    /// Holds 1 from an `lr` to the next `sc`.
    reserved: Register,
    labels: &'c [&'c Piece<'a>],
}

impl Column<'_, '_> {
    fn label(&self, name: Piece<'_>) -> Result<String, Diagnostic> {
        let index = self.labels.iter().position(|label| label.text == name.text).ok_or_else(|| {
            Diagnostic::error(format!("P{} has no label `{}`", self.core, name.text)).at(name.span())
        })?;
        Ok(format!("L{}_{index}", self.core))
    }

    fn statement(&mut self, statement: Statement) -> Result<(), Diagnostic> {
        let Self { scratch, spare, .. } = *self;
        match statement {
            Statement::Compute { operation, is_word, rd, rs1, second } => {
                let second = match second {
                    Operand::Register(rs2) => rs2.to_string(),
                    Operand::Number(small @ -4096..4096) => small.to_string(),
                    Operand::Number(large) => {
                        emit!(self.out, "setx {large}, {spare}, {scratch}");
                        scratch.to_string()
                    }
                };
                if operation.starts_with("mov") {
                    emit!(self.out, "cmp {rs1}, {second}");
                    emit!(self.out, "clr {rd}");
                    emit!(self.out, "{operation} %xcc, 1, {rd}");
                } else {
                    emit!(self.out, "{operation} {rs1}, {second}, {rd}");
                }
                if is_word {
                    emit!(self.out, "sra {rd}, 0, {rd}");
                }
            }
            Statement::Branch { condition, rs1, rs2, target } => {
                let target = self.label(target)?;
                emit!(self.out, "cmp {rs1}, {rs2}");
                emit!(self.out, "{condition} %xcc, {target}");
                emit!(self.out, "nop");
            }
            Statement::Fence(fence) => emit!(self.out, "membar {}", fence.0),
            Statement::Access(access) => self.access(access),
        }
        Ok(())
    }

    fn access(&mut self, Access { action, width, annotation, rd, rs2, base }: Access) {
        let Self { scratch, reserved, .. } = *self;
        let size = if width == Width::Word { 'w' } else { 'x' };
        match action {
            Action::Load(load) => {
                emit!(self.out, "{load} [{base}], {rd}");
                if annotation.is_exclusive {
                    emit!(self.out, "mov 1, {reserved}");
                }
            }
            Action::Store(store) => emit!(self.out, "{store} {rs2}, [{base}]"),
            Action::Amo(operation) => {
                emit!(self.out, "mov {rs2}, {scratch}");
                emit!(self.out, "{operation}{size} [{base}], {scratch}");
                emit!(self.out, "{} {scratch}, 0, {rd}", if width == Width::Word { "sra" } else { "or" });
            }
            // It may always fail. Its store is a swap, so that the result depends on that store: see
            // `Program::is_store_conditional`.
            Action::StoreConditional => {
                emit!(self.out, "ldx.choice [{CHOICE}], {scratch}");
                emit!(self.out, "and {scratch}, {reserved}, {scratch}");
                emit!(self.out, "brz,a {scratch}, 1f");
                emit!(self.out, "mov 1, {rd}");
                emit!(self.out, "mov {rs2}, {scratch}");
                emit!(self.out, "swap{size} [{base}], {scratch}");
                emit!(self.out, "mov {scratch}, {rd}");
                emit!(self.out, "1: clr {reserved}");
            }
        }
    }
}

impl Code<'_> {
    /// Starts the other registers at zero, and gives each variable the width of the accesses to it.
    pub fn prepare(&self, state: &mut InitialState<'_>) -> Result<(), Diagnostic> {
        for core in (0..state.cores).map(CoreId::new) {
            state.registers.remove(&(core, Register::G0));
            for register in (1..32).map(Register) {
                state.registers.entry((core, register)).or_default().value.get_or_insert(Literal::Number(0));
            }
        }
        for &(core, text, access, has_starting_base) in &self.0 {
            if let Some(Literal::Address(id)) =
                state.registers.get(&(core, access.base)).and_then(|it| it.value)
                && has_starting_base
                && *state.variables[id.0].accessed.get_or_insert(access.width) != access.width
            {
                return Err(
                    Diagnostic::error("mixed sizes are not supported in RISC-V tests").at(text.span())
                );
            }
        }
        // The rest are reached through computed addresses. If this guess is wrong, the search says so.
        let narrowest = self.0.iter().map(|(_, _, access, _)| access.width).min();
        let is_uniform = self.0.iter().all(|(_, _, access, _)| Some(access.width) == narrowest);
        for variable in state.variables.values_mut() {
            let is_pointer = matches!(variable.values[..], [Literal::Address(_)]);
            let stated = variable.declared.map(|it| it.width).or(is_pointer.then_some(Width::Extended));
            variable.accessed = variable.accessed.or(stated.filter(|_| !is_uniform)).or(narrowest);
        }
        Ok(())
    }

    /// The registers that the accesses write.
    pub fn results(&self) -> Vec<Name<'static>> {
        let results = self.0.iter().filter(|(_, _, access, _)| access.rd != Register::G0);
        results.map(|&(core, _, access, _)| Name::Register(core, access.rd)).collect()
    }

    /// The annotation of each instruction. Every access of the test has become one of ours, in order.
    pub fn annotations(&self, program: &Program) -> Vec<Annotation> {
        let mut accesses = self.0.iter();
        let annotate = |pc| {
            let instruction = program.instruction(pc);
            let is_access = matches!(instruction.op, Op::Load { .. } | Op::Store(_) | Op::Atomic(..));
            let is_own = is_access && instruction.role == Role::Program && pc < program.runtime;
            is_own.then(|| accesses.next()).flatten().map(|it| it.2.annotation).unwrap_or_default()
        };
        (0..program.code.len() as u32).map(Pc).map(annotate).collect()
    }
}
