//! Resolves every operand, and makes the instructions and the memory image.

use super::data_symbols::data_symbols;
use crate::program::{
    Address, FaultKind, Fence, Image, Instruction, Op, Origin, Pc, Register, Symbol, Test, WindowOp,
};
use crate::syntax::assembler::layout::{HALTS, Layout};
use crate::syntax::assembler::object::{
    Bits, Content, Field, Immediate, Item, OFFSET_TABLE, Relocatable, Relocation, Segment, SymbolId, Symbols,
    TLS_END, Unresolved, Written, integer_bytes, too_wide_for_set,
};
use crate::syntax::assembler::report::Report;
use crate::syntax::assembler::unsupported::no_thread_local_storage;
use crate::syntax::diagnostic::Diagnostic;
use crate::syntax::site::Site;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use std::ops::Range;

#[derive(Default)]
pub struct Emitted {
    pub code: Vec<Instruction>,
    pub origins: Vec<Origin>,
    /// Where each instruction was written.
    pub written: Vec<Written>,
    pub runtime: Pc,
    pub labels: Vec<Pc>,
    pub image: Image,
    pub symbols: Vec<Symbol>,
    pub constants: Vec<u64>,
    pub assertions: usize,
    pub slots: Vec<(Site, Pc)>,
}

struct Emitter<'a, 'b> {
    symbols: &'a Symbols,
    report: &'a mut Report<'b>,
    out: Emitted,
    table: Option<SymbolId>,
    table_slots: IndexSet<i64, FxBuildHasher>,
    /// In position-independent code without `%gdop`, a symbol stands for its slot in the table.
    symbols_mean_slots: bool,
    /// The addresses that a branch may name.
    text: Range<u64>,
}

pub fn emit_code(layout: Layout, table_address: Address, symbols: &Symbols, report: &mut Report) -> Emitted {
    let table = symbols.find(OFFSET_TABLE).filter(|&id| symbols[id].address == Some(table_address));
    let table = table.filter(|_| !is_table_absolute(&layout.text, table, symbols));
    let names_slot = |item: &Item| {
        matches!(&item.content, Content::Instruction(Unresolved { operand: Some((_, immediate)), .. }, _)
            if matches!(immediate.relocation, Some(Relocation::Slot(_))))
    };
    let end_of = |items: &[Item], start: u64| items.iter().fold(start, |at, item| at + item.content.size(at));
    let text_end = end_of(&layout.text, Pc::FIRST.address().0).next_multiple_of(4);
    let mut emitter = Emitter {
        symbols,
        report,
        out: Emitted::default(),
        table,
        table_slots: IndexSet::default(),
        symbols_mean_slots: table.is_some() && !layout.text.iter().any(names_slot),
        text: Pc::FIRST.address().0..end_of(&layout.runtime, text_end + 4 * (1 + HALTS)),
    };
    emitter.out.symbols = [&layout.constant, &layout.data].map(|items| data_symbols(items, symbols)).concat();
    emitter.pad(Op::Halt, Pc::FIRST.0.into());
    emitter.code(layout.text);
    let lacks_a_slot = emitter.out.code.last().is_some_and(|last| last.has_delay_slot());
    emitter.pad(if lacks_a_slot { Op::Nop } else { Op::Halt }, 1);
    emitter.pad(Op::Halt, HALTS);
    emitter.out.runtime = Pc(emitter.out.code.len() as u32);
    emitter.code(layout.runtime);
    emitter.pad(Op::Halt, HALTS);
    layout.constant.iter().for_each(|item| emitter.data(item, Segment::Constant));
    layout.data.iter().for_each(|item| emitter.data(item, Segment::Data));
    emitter.finish(table_address)
}

/// Code at a fixed address uses the global offset table only for thread-local variables, and names it with no
/// distance from the program counter.
fn is_table_absolute(text: &[Item], table: Option<SymbolId>, symbols: &Symbols) -> bool {
    let mut operands = text.iter().filter_map(|item| match &item.content {
        Content::Instruction(Unresolved { operand: Some((_, immediate)), .. }, _) => Some(immediate),
        _ => None,
    });
    let is_table =
        |it: &Immediate| symbols.evaluate(&it.value) == Ok(Relocatable { label: table, offset: 0 });
    table.is_some()
        && operands.clone().any(|it| matches!(it.relocation, Some(Relocation::ThreadSlot(_))))
        && operands.any(|it| it.relocation == Some(Relocation::Plain(Bits::HIGH)) && is_table(it))
}

impl Emitter<'_, '_> {
    fn push(&mut self, instruction: Instruction, written: Written, statement: Box<str>) {
        self.out.code.push(instruction);
        self.out.origins.push(Origin { line: written.line, c_line: None, statement });
        self.out.written.push(written);
    }

    fn pad(&mut self, op: Op, count: u64) {
        for _ in 0..count {
            self.push(Instruction::bare(op), Written::NOWHERE, "".into());
        }
        self.out.image.constant.resize(4 * self.out.code.len(), 0);
    }

    fn code(&mut self, items: Vec<Item>) {
        for item in items {
            let pc = Pc(self.out.code.len() as u32);
            match item.content {
                Content::Label(_) if self.out.image.constant.len().is_multiple_of(4) => {
                    self.out.labels.push(pc)
                }
                Content::Label(_) | Content::Gap(_) => {}
                Content::Instruction(unresolved, statement) => {
                    let instruction = self.instruction(unresolved, pc, item.written);
                    self.push(instruction, item.written, statement);
                    self.out.image.constant.extend([0; 4]);
                }
                Content::Slot(site) => {
                    self.out.slots.push((site, pc));
                    let written = Written { line: site.line, ..item.written };
                    self.push(Instruction::bare(Op::Membar(Fence::NONE)), written, "membar".into());
                    self.out.image.constant.extend([0; 4]);
                }
                Content::Bytes(_) | Content::Value(..) | Content::Align { .. } => {
                    self.data(&item, Segment::Text);
                    let illegal = Op::Trap(Test::Always, FaultKind::IllegalInstruction);
                    let (op, statement) =
                        if item.content.is_data() { (illegal, "data") } else { (Op::Nop, "nop") };
                    while 4 * self.out.code.len() < self.out.image.constant.len() {
                        self.push(Instruction::bare(op), item.written, statement.into());
                    }
                }
            }
        }
    }

    fn data(&mut self, item: &Item, segment: Segment) {
        let image = &mut self.out.image;
        let (bytes, base) = match segment {
            Segment::Data => (&mut image.data, Address::DATA),
            _ => (&mut image.constant, Address::TEXT),
        };
        let end = bytes.len() + item.content.size(base.0 + bytes.len() as u64) as usize;
        match &item.content {
            Content::Bytes(more) => bytes.extend(more),
            Content::Align { fill, .. } => bytes.resize(end, *fill),
            Content::Value(..) if self.report.diagnostics.is_full() => {}
            Content::Value(width, expression) => {
                let number = self.symbols.evaluate(expression).and_then(|value| self.symbols.number(value));
                match number.and_then(|number| integer_bytes(number, *width)) {
                    Ok(value) => bytes.extend(value),
                    Err(error) => self.report.add(error.at(item.written.span)),
                }
            }
            _ => {}
        }
        bytes.resize(end, 0);
    }

    fn instruction(&mut self, unresolved: Unresolved, pc: Pc, written: Written) -> Instruction {
        if unresolved.is_flush_trap(self.symbols) {
            return Instruction::bare(Op::Window(WindowOp::Flush));
        }
        let Unresolved { mut instruction, operand } = unresolved;
        let is_users = written.line.0 != 0;
        if let Some((field, immediate)) = operand.filter(|_| !self.report.diagnostics.is_full())
            && let Err(error) = self.resolve(&mut instruction, field, &immediate, pc, is_users)
        {
            self.report.add(error.at(immediate.span));
        }
        self.out.assertions += usize::from(instruction.is_assertion() && is_users);
        // The operands of a hint are checked, and then it depends on nothing.
        if instruction.op == Op::Nop { Instruction::bare(Op::Nop) } else { instruction }
    }

    fn resolve(
        &mut self,
        instruction: &mut Instruction,
        field: Field,
        immediate: &Immediate,
        pc: Pc,
        is_users: bool,
    ) -> Result<(), Diagnostic> {
        let value = self.symbols.evaluate(&immediate.value)?;
        let (number, address_of) = self.relocate(value, immediate, field, instruction, pc)?;
        let within = |range: Range<i64>, what: &str| match address_of {
            _ if range.contains(&number) => Ok(number as u64),
            Some(label) => {
                let name = &self.symbols[label].name;
                Err(Diagnostic::error(format!("the address of `{name}` does not fit in {what}")).help(
                    format!("`set {name}, %l0` makes the address, and `ld [{name}], %l0` loads from it"),
                ))
            }
            None => {
                let error = Diagnostic::error(format!("{number} does not fit in {what}")).label(format!(
                    "expected {} to {}",
                    range.start,
                    range.end - 1
                ));
                Err(if range.start < 0 {
                    error.help(format!("put it in a register first: `set {number}, %l0`"))
                } else {
                    error
                })
            }
        };
        match field {
            Field::Offset if address_of.is_some() => instruction.immediate = number as u64,
            Field::Offset => instruction.immediate = within(-4096..4096, "an offset")?,
            Field::Signed(bits) => {
                instruction.immediate = within(-(1 << (bits - 1))..1 << (bits - 1), "the immediate")?
            }
            Field::Count(limit) => instruction.immediate = within(0..limit.into(), "a shift count")?,
            Field::Imm22 => instruction.immediate = within(0..1 << 22, "22 bits")? << 10,
            Field::Mask => instruction.op = Op::Membar(Fence(within(0..128, "a `membar` mask")? as u8)),
            Field::TrapNumber => _ = within(0..256, "a trap number")?,
            Field::Part { wide: false, .. } if !(-(1 << 31)..1 << 32).contains(&number) => {
                return Err(too_wide_for_set(number));
            }
            Field::Part { bits, .. } => {
                instruction.immediate = (bits.of(number) << (bits.lowest % 32)) as u64
            }
            Field::Made => {}
            Field::Target => {
                if let Op::Branch { target, .. } | Op::Call(target) = &mut instruction.op {
                    *target = self.target(number, value)?;
                }
            }
        }
        let is_plain = value.label.is_none() && immediate.relocation.is_none();
        if is_users
            && is_plain
            && matches!(instruction.op, Op::Alu(_) | Op::AluCc(_) | Op::Move(_) | Op::Restore)
        {
            self.out.constants.push(if field == Field::Imm22 {
                instruction.immediate
            } else {
                number as u64
            });
        }
        Ok(())
    }

    /// The operand's number, and the label that it is the whole address of.
    fn relocate(
        &mut self,
        value: Relocatable,
        immediate: &Immediate,
        field: Field,
        instruction: &Instruction,
        pc: Pc,
    ) -> Result<(i64, Option<SymbolId>), Diagnostic> {
        let number = self.symbols.number(value)?;
        let is_table = value.label.is_some() && value.label == self.table;
        let means_slot = self.symbols_mean_slots && value.label.is_some() && !is_table;
        let tls_end = self.symbols.find(TLS_END).and_then(|id| self.symbols[id].address);
        let thread_offset =
            || tls_end.map(|end| number.wrapping_sub(end.0 as i64)).ok_or_else(no_thread_local_storage);
        let mut slot_for = |content| 8 * self.table_slots.insert_full(content).0 as i64;
        let mut slot = || slot_for(number);
        let picked = match immediate.relocation {
            Some(Relocation::Plain(bits)) if is_table => bits.of(number.wrapping_sub(pc.address().0 as i64)),
            Some(Relocation::Plain(bits)) if means_slot => bits.of(slot()),
            Some(Relocation::Slot(bits)) => bits.of(slot()),
            Some(Relocation::Plain(bits) | Relocation::Absolute(bits)) => bits.of(number),
            Some(Relocation::InvertedHigh) => !number >> 10 & 0x3f_ffff,
            Some(Relocation::InvertedLow) => number & 0x3ff | -0x400,
            Some(Relocation::ThreadHigh) => !thread_offset()? >> 10 & 0x3f_ffff,
            Some(Relocation::ThreadLow) => thread_offset()? & 0x3ff | -0x400,
            Some(Relocation::ThreadSlot(bits)) => bits.of(slot_for(thread_offset()?)),
            Some(Relocation::ModuleSlot(bits)) => bits.of(slot_for(thread_offset().map(|_| 0)?)),
            // With `-fpic`, the slot's place is an immediate. `[x]` is still the shorthand.
            None if means_slot
                && (field == Field::Signed(13)
                    || field == Field::Offset && instruction.rs1 != Register::G0) =>
            {
                slot()
            }
            None => return Ok((number, value.label)),
        };
        Ok((picked.wrapping_add(immediate.addend), None))
    }

    fn target(&self, address: i64, value: Relocatable) -> Result<Pc, Diagnostic> {
        let Some(label) = value.label.map(|label| &self.symbols[label]) else {
            let error = Diagnostic::error(format!("expected a label, found the number {address}"));
            return Err(
                error.help(format!("a numeric label is named `{address}f` ahead, or `{address}b` behind"))
            );
        };
        if !label.position().is_some_and(|position| position.segment.is_code()) {
            return Err(Diagnostic::error(format!("`{}` is data, not code", label.name)));
        }
        let pc = Pc::at(Address(address as u64), usize::MAX).filter(|pc| self.text.contains(&pc.address().0));
        pc.filter(|pc| pc.address().0 == address as u64)
            .ok_or_else(|| Diagnostic::error("there is no instruction at this target"))
    }

    fn finish(self, table_address: Address) -> Emitted {
        let mut out = self.out;
        out.image.constant.resize((table_address.0 - Address::TEXT.0) as usize, 0);
        out.image.constant.extend(self.table_slots.iter().flat_map(|slot| slot.to_be_bytes()));
        // A call means the function, under whichever of its names.
        for index in 0..out.code.len() {
            if let Op::Call(target) = out.code[index].op
                && out.code[target.index()].op == Op::Boundary
            {
                out.code[index].op = Op::Call(target.next());
            }
        }
        out.labels.dedup();
        out.constants.sort_unstable();
        out.constants.dedup();
        out
    }
}
