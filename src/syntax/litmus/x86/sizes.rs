//! Checks that each location is accessed at one size.
//!
//! x86 is little-endian and SPARC big-endian, and only accesses of mixed sizes could tell.

use super::operand::{Operand, Pointer};
use super::register::ACCUMULATOR;
use super::statement::{Data, Operation};
use crate::program::{CoreId, Register, Width};
use crate::syntax::diagnostic::{Diagnostic, Span};
use crate::syntax::litmus::state::{Literal, State, VariableId};
use std::collections::{BTreeMap, BTreeSet};

/// Records in `state` the width at which each variable is accessed.
pub fn check(code: &[(CoreId, Data)], state: &mut State<'_>) -> Result<(), Diagnostic> {
    let access = |&(core, data): &(CoreId, Data)| {
        let source = data.source.pointer().filter(|_| data.operation != Operation::LoadAddress);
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
    state: &mut State<'_>,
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
    // The low part of a wide variable may stand for it, while the rest is out of reach and zero.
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
enum Holder {
    Register(CoreId, Register),
    Variable(VariableId),
}

type Targets = BTreeSet<VariableId>;

/// For each register and variable, the variables that it may ever point into.
#[derive(Default)]
struct Pointers(BTreeMap<Holder, Targets>);

impl Pointers {
    fn solve(code: &[(CoreId, Data)], state: &State<'_>) -> Self {
        let mut pointers = Self::default();
        for (&(core, register), start) in &state.registers {
            pointers.add(Holder::Register(core, register), &addresses(start.value));
        }
        for (index, variable) in state.variables.values().enumerate() {
            pointers.add(Holder::Variable(VariableId(index)), &addresses(variable.values.iter().copied()));
        }
        while code.iter().fold(false, |grew, &(core, data)| pointers.follow(core, &data) | grew) {}
        pointers
    }

    /// Lets addresses flow through one instruction, and says whether any got somewhere new.
    fn follow(&mut self, core: CoreId, data: &Data) -> bool {
        let forward = match (data.operation, data.source) {
            (Operation::Compare(..), _) => Targets::new(),
            (Operation::LoadAddress, Operand::Memory(pointer)) => self.targets(core, pointer),
            _ => self.value(core, data.source),
        };
        let back = match data.operation {
            Operation::Exchange | Operation::ExchangeAdd => self.holders(core, data.source),
            Operation::CompareExchange => vec![Holder::Register(core, ACCUMULATOR)],
            _ => Vec::new(),
        };
        let old = self.value(core, data.target);
        let flows = self.holders(core, data.target).into_iter().map(|holder| (holder, &forward));
        let flows = flows.chain(back.into_iter().map(|holder| (holder, &old)));
        flows.fold(false, |grew, (holder, targets)| self.add(holder, targets) | grew)
    }

    fn add(&mut self, holder: Holder, targets: &Targets) -> bool {
        let known = self.0.entry(holder).or_default();
        let before = known.len();
        known.extend(targets);
        known.len() > before
    }

    fn held(&self, holders: impl IntoIterator<Item = Holder>) -> Targets {
        holders.into_iter().filter_map(|holder| self.0.get(&holder)).flatten().copied().collect()
    }

    fn holders(&self, core: CoreId, operand: Operand) -> Vec<Holder> {
        match operand {
            Operand::Immediate(_) => Vec::new(),
            Operand::Register(part) => vec![Holder::Register(core, part.register)],
            Operand::Memory(pointer) => {
                self.targets(core, pointer).into_iter().map(Holder::Variable).collect()
            }
        }
    }

    fn value(&self, core: CoreId, operand: Operand) -> Targets {
        match operand {
            Operand::Immediate(literal) => addresses([literal]),
            _ => self.held(self.holders(core, operand)),
        }
    }

    fn targets(&self, core: CoreId, pointer: Pointer) -> Targets {
        let registers = pointer.base.into_iter().chain(pointer.index.map(|(index, _)| index));
        match pointer.variable {
            Some(variable) => [variable].into(),
            None => self.held(registers.map(|register| Holder::Register(core, register))),
        }
    }
}

fn addresses(values: impl IntoIterator<Item = Literal>) -> Targets {
    let address = |value| if let Literal::Address(variable) = value { Some(variable) } else { None };
    values.into_iter().filter_map(address).collect()
}
