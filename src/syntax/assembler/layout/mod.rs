//! Pass 5: inserts fence slots, calls of the window handlers and the stops between cores into the
//! text, and then gives every label its address.

mod references;
mod slots;
mod windows;

pub use windows::add_handler_calls;

use super::object::{
    Content, Item, OFFSET_TABLE, Sections, Segment, SymbolId, Symbols, Written, runs_delay_slot,
};
use super::report::Report;
use crate::program::{Address, Line, Op, Pc};
use crate::syntax::diagnostic::Diagnostic;
use references::References;
use rustc_hash::FxHashSet;
use slots::choose_slots;

/// The halts after the user's text, and after the runtime.
pub const HALTS: u64 = 4;

/// Each segment's items, in the order of their addresses.
pub struct Layout {
    pub text: Vec<Item>,
    pub runtime: Vec<Item>,
    pub constant: Vec<Item>,
    pub data: Vec<Item>,
}

impl Layout {
    pub fn new(mut sections: Sections) -> Self {
        let [text, runtime, constant, data] =
            [Segment::Text, Segment::Runtime, Segment::Constant, Segment::Data].map(|it| sections.take(it));
        Self { text, runtime, constant, data }
    }

    /// Puts a slot wherever a fence may go. Returns the lines of the instructions that an operand counts.
    pub fn add_slots(&mut self, entries: &FxHashSet<SymbolId>, symbols: &Symbols) -> FxHashSet<Line> {
        let data = self.constant.iter().chain(&self.data);
        let references = References::find(&self.text, data.clone(), symbols);
        choose_slots(&mut self.text, data, &references, entries, symbols);
        let instructions = self.text.iter().filter(|item| item.content.instruction().is_some());
        instructions
            .filter(|item| references.counted.contains(item.position))
            .map(|item| item.written.line)
            .collect()
    }

    /// Puts an [`Op::Boundary`] before each entry label. Labels written just before that point at
    /// the boundary, unless they name the function too.
    pub fn add_boundaries(
        &mut self,
        entries: &FxHashSet<SymbolId>,
        symbols: &Symbols,
        mut report: Option<&mut Report>,
    ) {
        let items = std::mem::take(&mut self.text);
        let is_entry = |item: &Item| matches!(item.content, Content::Label(id) if entries.contains(&id));
        let is_mark =
            |item: &Item| matches!(item.content, Content::Label(_) | Content::Gap(_) | Content::Align { .. });
        let mut text: Vec<Item> = Vec::with_capacity(items.len() + 2 * entries.len());
        let mut marks: Vec<Item> = Vec::new();
        for next in items.into_iter().map(Some).chain([None]) {
            if next.as_ref().is_some_and(is_mark) {
                marks.extend(next);
                continue;
            }
            let transfer = text.last().filter(|last| last.content.instruction().is_some_and(runs_delay_slot));
            let transfer = transfer.map(|transfer| transfer.written.span);
            if let Some(entry) = marks.iter().position(is_entry) {
                let Item { position, written, .. } = marks[entry];
                if let Some(span) = transfer {
                    // The real machine runs the next core's first instruction as the delay slot.
                    let first = next.clone().filter(|next| next.content.instruction().is_some());
                    text.push(first.unwrap_or(Item {
                        content: Content::bare(Op::Nop, "nop"),
                        position,
                        written,
                    }));
                    let warning = Diagnostic::warning("the delay slot of this instruction is a core's entry");
                    report.iter_mut().for_each(|report| report.add(warning.clone().at(span).help(ADD_A_NOP)));
                }
                let is_function =
                    |item: &Item| matches!(item.content, Content::Label(id) if symbols[id].is_function);
                let first = marks.iter().position(is_function).map_or(entry, |function| function.min(entry));
                let boundary =
                    Item { content: Content::bare(Op::Boundary, ""), position, written: Written::NOWHERE };
                marks.insert(first, boundary);
            } else if let Some((span, report)) = transfer.zip(report.as_mut())
                && next.as_ref().is_none_or(|next| next.content.is_data())
            {
                report
                    .add(Diagnostic::warning("this instruction has no delay slot").at(span).help(ADD_A_NOP));
            }
            text.append(&mut marks);
            text.extend(next);
        }
        self.text = text;
    }

    /// Gives every label its address, and returns where the global offset table starts.
    pub fn assign_addresses(&self, symbols: &mut Symbols) -> Result<Address, Diagnostic> {
        let mut place = |items: &[Item], start: u64, segment: Segment| {
            let mut address = start;
            for item in items {
                if let Content::Label(id) = item.content {
                    symbols[id].address = Some(Address(address));
                }
                address += item.content.size(address);
            }
            segment.check_size(address - start).map(|()| address)
        };
        let text_end = place(&self.text, Pc::FIRST.address().0, Segment::Text)?.next_multiple_of(4);
        // A nop stands in for a last delay slot that is missing.
        let runtime_end = place(&self.runtime, text_end + 4 * (1 + HALTS), Segment::Runtime)?;
        let constant_end = place(&self.constant, runtime_end + 4 * HALTS, Segment::Constant)?;
        place(&self.data, Address::DATA.0, Segment::Data)?;
        let table_address = Address(constant_end.next_multiple_of(8));
        if let Some(table) = symbols.find(OFFSET_TABLE) {
            symbols[table].address.get_or_insert(table_address);
        }
        Ok(table_address)
    }
}

pub const ADD_A_NOP: &str = "the instruction after a branch, call or return runs too: put a `nop` there";
