//! Checks that each location is accessed at one size.
//!
//! x86 is little-endian and SPARC big-endian, and only accesses of mixed sizes could tell.

use super::operand::{Pointer, X86Operand};
use super::register::ACCUMULATOR;
use super::statement::{DataInstruction, Opcode};
use crate::program::{CoreId, Register, Width};
use crate::syntax::diagnostic::{Diagnostic, Span};
use crate::syntax::litmus::state::{InitialState, Literal, VariableId};
use std::collections::{BTreeMap, BTreeSet};

/// Records in `state` the width at which each variable is accessed.
pub fn check(code: &[(CoreId, DataInstruction)], state: &mut InitialState<'_>) -> Result<(), Diagnostic> {
    let access = |&(core, data): &(CoreId, DataInstruction)| {
        let source = data.source.pointer().filter(|_| data.operation != Opcode::LoadAddress);
        let (pointer, width) =
            source.zip(Some(data.source_width)).or(data.target.pointer().zip(Some(data.width)))?;
        Some((core, pointer, width, data.span))
    };
    let is_computed = |pointer: Pointer| pointer.base.is_some() || pointer.index.is_some();
    let has_pointers = code.iter().filter_map(access).any(|(_, pointer, ..)| is_computed(pointer));
    let pointers = if has_pointers { Pointers::solve(code, state) } else { Pointers::default() };
    for (core, pointer, width, span) in code.iter().filter_map(access) {
        for variable in pointers.targets(core, pointer) {
            record(state, variable, width, pointer.offset, is_computed(pointer), span)?;
        }
    }
    Ok(())
}

fn record(
    state: &mut InitialState<'_>,
    id: VariableId,
    width: Width,
    offset: i64,
    is_computed: bool,
    span: Span,
) -> Result<(), Diagnostic> {
    let Some((name, variable)) = state.variables.get_index_mut(id.0) else { return Ok(()) };
    let bytes = width.bytes();
    let refuse = |label: String| {
        Err(Diagnostic::error(format!("x86 accesses of mixed sizes to `{name}` are not supported"))
            .at(span)
            .label(label)
            .help("they would show the order of bytes, in which x86 and SPARC differ"))
    };
    let first = *variable.accessed.get_or_insert(width);
    let declared = variable.declared.map_or(width, |declared| declared.width);
    // A narrow access to a wide variable is safe if the other bytes are zero and no pointer can reach them.
    let is_small = |value: &Literal| !matches!(*value, Literal::Number(n) if n >> (8 * bytes) != 0);
    let is_whole = declared <= width || !is_computed && variable.values.iter().all(is_small);
    if first != width {
        refuse(format!("this has {bytes} bytes, and an earlier access has {}", first.bytes()))
    } else if variable.length.map_or(!is_whole, |_| declared != width) {
        refuse(format!("this has {bytes} bytes, and the declared type has {}", declared.bytes()))
    } else if variable.length.map_or(offset != 0, |_| offset % bytes as i64 != 0) {
        refuse(format!("this is at offset {offset}, where no value starts"))
    } else {
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PointerSite {
    Register(CoreId, Register),
    Variable(VariableId),
}

type Targets = BTreeSet<VariableId>;

/// A flow-insensitive points-to analysis (Andersen, 1994): for each register and variable, the
/// variables that it may ever point into.
#[derive(Default)]
struct Pointers(BTreeMap<PointerSite, Targets>);

impl Pointers {
    fn solve(code: &[(CoreId, DataInstruction)], state: &InitialState<'_>) -> Self {
        let mut pointers = Self::default();
        for (&(core, register), start) in &state.registers {
            pointers.add(PointerSite::Register(core, register), &addresses(start.value));
        }
        for (index, variable) in state.variables.values().enumerate() {
            pointers
                .add(PointerSite::Variable(VariableId(index)), &addresses(variable.values.iter().copied()));
        }
        while code.iter().fold(false, |grew, &(core, data)| pointers.follow(core, &data) | grew) {}
        pointers
    }

    /// Lets addresses flow through one instruction, and says whether any got somewhere new.
    fn follow(&mut self, core: CoreId, data: &DataInstruction) -> bool {
        let forward = match (data.operation, data.source) {
            (Opcode::Compare(..), _) => Targets::new(),
            (Opcode::LoadAddress, X86Operand::Memory(pointer)) => self.targets(core, pointer),
            _ => self.value(core, data.source),
        };
        let back = match data.operation {
            Opcode::Exchange | Opcode::ExchangeAdd => self.holders(core, data.source),
            Opcode::CompareExchange => vec![PointerSite::Register(core, ACCUMULATOR)],
            _ => Vec::new(),
        };
        let old = self.value(core, data.target);
        let flows = self.holders(core, data.target).into_iter().map(|holder| (holder, &forward));
        let flows = flows.chain(back.into_iter().map(|holder| (holder, &old)));
        flows.fold(false, |grew, (holder, targets)| self.add(holder, targets) | grew)
    }

    fn add(&mut self, holder: PointerSite, targets: &Targets) -> bool {
        let known = self.0.entry(holder).or_default();
        let before = known.len();
        known.extend(targets);
        known.len() > before
    }

    fn held(&self, holders: impl IntoIterator<Item = PointerSite>) -> Targets {
        holders.into_iter().filter_map(|holder| self.0.get(&holder)).flatten().copied().collect()
    }

    fn holders(&self, core: CoreId, operand: X86Operand) -> Vec<PointerSite> {
        match operand {
            X86Operand::Immediate(_) => Vec::new(),
            X86Operand::Register(part) => vec![PointerSite::Register(core, part.register)],
            X86Operand::Memory(pointer) => {
                self.targets(core, pointer).into_iter().map(PointerSite::Variable).collect()
            }
        }
    }

    fn value(&self, core: CoreId, operand: X86Operand) -> Targets {
        match operand {
            X86Operand::Immediate(literal) => addresses([literal]),
            _ => self.held(self.holders(core, operand)),
        }
    }

    fn targets(&self, core: CoreId, pointer: Pointer) -> Targets {
        let registers = pointer.base.into_iter().chain(pointer.index.map(|(index, _)| index));
        match pointer.variable {
            Some(variable) => [variable].into(),
            None => self.held(registers.map(|register| PointerSite::Register(core, register))),
        }
    }
}

fn addresses(values: impl IntoIterator<Item = Literal>) -> Targets {
    let address = |value| if let Literal::Address(variable) = value { Some(variable) } else { None };
    values.into_iter().filter_map(address).collect()
}
