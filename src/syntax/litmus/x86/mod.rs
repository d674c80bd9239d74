//! The columns of an `X86` or `X86_64` test.

mod operand;
mod register;
mod sizes;
mod stack;
mod statement;
mod translate;

pub use register::{is_register, register_name, symbolic_register, whole_register};
pub use statement::FENCES;

use super::assembly::{Assembly, emit};
use super::sections::{CodeCell, TestParts};
use super::state::{InitialState, Literal, Name};
use crate::program::{CoreId, Register};
use crate::syntax::diagnostic::Diagnostic;
use operand::X86Operand;
use rustc_hash::FxHashMap;
use statement::{DataInstruction, Opcode, X86Instruction};
use std::collections::BTreeSet;
use translate::CoreTraits;

/// A test's x86 instructions that have operands, kept for what cannot be read from their translation.
pub struct Code(Vec<(CoreId, DataInstruction)>);

impl Code {
    /// Refuses mixed sizes, and records in `state` the width at which each variable is accessed
    /// and the stack of each core that uses one.
    pub fn check_sizes(&self, state: &mut InitialState<'_>) -> Result<(), Diagnostic> {
        (0..state.cores).try_for_each(|core| stack::provide(&self.0, CoreId::new(core), state))?;
        sizes::check(&self.0, state)
    }

    /// The registers that take a value from memory.
    pub fn loaded_registers(&self) -> Vec<Name<'static>> {
        self.0.iter().filter_map(|(core, data)| Some(Name::Register(*core, loaded(data)?))).collect()
    }

    /// The numbers written as operands, sorted.
    pub fn constants(&self) -> Vec<u64> {
        let constant = |(_, data): &(CoreId, DataInstruction)| match data.source {
            X86Operand::Immediate(Literal::Number(value)) => Some(data.width.truncate(value as u64)),
            _ => None,
        };
        self.0.iter().filter_map(constant).collect::<BTreeSet<_>>().into_iter().collect()
    }
}

type ParsedColumn<'s, 'a> = Vec<(&'s CodeCell<'a>, Option<X86Instruction<'a>>)>;

pub fn translate<'a>(
    sections: &TestParts<'a>,
    state: &mut InitialState<'a>,
    out: &mut Assembly<'a>,
) -> Result<Code, Vec<Diagnostic>> {
    let (mut code, mut errors) = (Vec::new(), Vec::new());
    for core in (0..sections.cores).map(CoreId::new) {
        let mut read = |cell: &CodeCell<'a>| {
            let text = Some(cell.statement).filter(|text| !text.text.is_empty())?;
            statement::parse(text, state).map_err(|error| errors.push(error)).ok()
        };
        let column: ParsedColumn = sections.column(core.index()).map(|cell| (cell, read(cell))).collect();
        errors.extend(write_core(core, &column, state, out).err());
        for (_, statement) in column {
            if let Some(X86Instruction::Data(data)) = statement {
                code.push((core, data));
            }
        }
    }
    if errors.is_empty() { Ok(Code(code)) } else { Err(errors) }
}

fn loaded(data: &DataInstruction) -> Option<Register> {
    match (data.operation, data.target, data.source) {
        (Opcode::LoadAddress | Opcode::Compare(..), ..) => None,
        (Opcode::CompareExchange, ..) => Some(register::ACCUMULATOR),
        (Opcode::Exchange | Opcode::ExchangeAdd, X86Operand::Memory(_), X86Operand::Register(part))
        | (_, X86Operand::Register(part), X86Operand::Memory(_)) => Some(part.register),
        _ => None,
    }
}

fn write_core<'a>(
    core: CoreId,
    column: &ParsedColumn<'_, 'a>,
    state: &InitialState<'_>,
    out: &mut Assembly<'a>,
) -> Result<(), Diagnostic> {
    let traits = traits(column, state);
    let labels = labels(column)?;
    out.start_core(core, column.iter().all(|(_, statement)| statement.is_none()));
    let mut returns = false;
    for (row, &(cell, statement)) in column.iter().enumerate() {
        if let Some(&label) = cell.labels.last() {
            out.set_origin(core, cell, label);
            emit!(out, "L{core}_{row}:");
            out.slot();
        }
        let Some(statement) = statement else { continue };
        out.set_origin(core, cell, cell.statement);
        match statement {
            X86Instruction::Nop => emit!(out, "nop"),
            X86Instruction::Fence(fence) => emit!(out, "membar {}", fence.0),
            X86Instruction::Data(mut data) => {
                stack::align_fence(&mut data);
                translate::translate(&data, traits, out);
            }
            X86Instruction::Return => {
                returns = true;
                emit!(out, "ba,a L{core}_end");
                emit!(out, "nop");
                continue;
            }
            X86Instruction::Jump(test, label) => {
                let row = labels.get(label.text).ok_or_else(|| {
                    let error = Diagnostic::error(format!("P{core} has no label `{}`", label.text));
                    error.at(label.span()).suggest(label.text, labels.keys())
                })?;
                emit!(out, "b{} {}, L{core}_{row}", test.unwrap_or("a"), traits.codes());
                emit!(out, "nop");
                if test.is_none() {
                    continue;
                }
            }
        }
        out.slot();
    }
    if returns {
        emit!(out, "L{core}_end:");
    }
    Ok(())
}

/// The row of each label.
fn labels<'a>(column: &ParsedColumn<'_, 'a>) -> Result<FxHashMap<&'a str, usize>, Diagnostic> {
    let mut rows = FxHashMap::default();
    for (row, (cell, _)) in column.iter().enumerate() {
        for label in &cell.labels {
            if rows.insert(label.text, row).is_some() {
                let message = format!("the label `{}` appears twice in one column", label.text);
                return Err(Diagnostic::error(message).at(label.span()));
            }
        }
    }
    Ok(rows)
}

fn traits(column: &ParsedColumn<'_, '_>, state: &InitialState<'_>) -> CoreTraits {
    let mut tests = column.iter().filter_map(|(_, statement)| match (*statement)? {
        X86Instruction::Jump(test, _) => test,
        X86Instruction::Data(DataInstruction {
            operation: Opcode::SetIf(test) | Opcode::MoveIf(test),
            ..
        }) => Some(test),
        _ => None,
    });
    CoreTraits {
        whole: register::whole_width(state.architecture),
        reads_flags: tests.clone().next().is_some(),
        reads_carry: tests.any(|test| ["cs", "cc", "gu", "leu"].contains(&test)),
    }
}
