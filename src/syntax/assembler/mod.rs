//! GNU `as` syntax to a [`Program`].
//!
//! `scan` cuts the text into statements. `reader` runs them, filling `sections` and `symbols`.
//! `runtime` adds what is missing, `layout` gives addresses, `emit` makes the code and the bytes,
//! and `question` adds what the `!@` lines ask.

mod abi;
mod annotation;
mod data;
mod directive;
mod emit;
mod entries;
mod expression;
mod flow;
mod gaps;
mod layout;
mod lexer;
mod macros;
mod operand;
mod preprocessed;
mod question;
mod reader;
mod rewrite;
mod runtime;
mod scan;
mod sections;
mod select;
mod stops;
mod symbols;
mod table;
#[cfg(test)]
mod tests;
mod windows;

pub use flow::{lost_with_the_window, reachable, written_registers};
pub use preprocessed::annotations_in_c_comments;
pub use rewrite::{existing_fences, rewrite};

use super::{Diagnostic, Diagnostics, Parsed, Site, Source};
use crate::program::{Address, Entry, Line, Pc, Program, Register, Symbol};
use crate::syntax::diagnostic::Piece;
use annotation::{Clauses, Start, Starts};
use gaps::References;
use layout::Layout;
use reader::{Flow, Reader, Report};
use rustc_hash::FxHashSet;
use sections::{Content, Item, Segment};
use symbols::{OFFSET_TABLE, Symbols};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mnemonics {
    Sparc,
    /// Also those under "Internal" in isa/instructions.txt.
    Internal,
}

/// A program, with what it takes to edit its text.
pub struct Assembled {
    pub parsed: Parsed,
    /// Every copy of every slot, in the order of the code.
    pub slots: Vec<(Site, Pc)>,
    /// The lines of instructions that cannot be deleted, because an operand counts them.
    pub counted_lines: FxHashSet<Line>,
    /// The C file that the text was compiled from.
    pub c_file: Option<String>,
}

pub fn assemble(source: &Source, mnemonics: Mnemonics) -> Result<Parsed, Diagnostics> {
    run(source, mnemonics, false).map(|assembled| assembled.parsed)
}

/// Also puts an empty `membar` wherever a fence may be written.
pub fn assemble_with_slots(source: &Source, mnemonics: Mnemonics) -> Result<Assembled, Diagnostics> {
    run(source, mnemonics, true)
}

fn run(source: &Source, mnemonics: Mnemonics, wants_slots: bool) -> Result<Assembled, Diagnostics> {
    let refuse = |error| Diagnostics::single(&source.path, &source.text, error);
    if source.text.trim().is_empty() {
        return Err(refuse(Diagnostic::error("the file is empty")));
    }
    let (statements, warnings) = preprocessed::statements(source).map_err(refuse)?;
    let mut reader = Reader::new(source, mnemonics, wants_slots);
    warnings.into_iter().for_each(|warning| reader.report.add(warning));
    if reader.run(&statements) == Flow::Abandon {
        return Err(reader.report.diagnostics);
    }
    let built = build(&mut reader, wants_slots).map_err(|error| reader.report.add(error));
    let diagnostics = reader.report.diagnostics;
    match built {
        Ok(mut assembled) if !diagnostics.has_errors() => {
            assembled.parsed.warnings = diagnostics;
            Ok(assembled)
        }
        _ => Err(diagnostics),
    }
}

fn build(reader: &mut Reader, wants_slots: bool) -> Result<Assembled, Diagnostic> {
    reader.link_runtime()?;
    let Reader { report, symbols, sections, annotations, .. } = reader;
    let source = report.source;
    let clauses =
        Clauses::gather(annotations.iter().map(|(&start, text)| Piece::new(text, start)), source, report);
    let starts = Starts::find(&clauses, symbols, report);
    let entries: FxHashSet<_> = starts.cores.iter().map(|start| start.label).collect();
    let mut layout = Layout {
        text: sections.take(Segment::Text),
        runtime: sections.take(Segment::Runtime),
        constant: sections.take(Segment::Constant),
        data: sections.take(Segment::Data),
    };

    let mut counted_lines = FxHashSet::default();
    if wants_slots {
        let data = layout.constant.iter().chain(&layout.data);
        let references = References::find(&layout.text, data.clone(), symbols);
        let counted = layout.text.iter().filter(|item| references.rigid.contains(item.position));
        counted_lines.extend(
            counted.filter(|item| item.content.instruction().is_some()).map(|item| item.written.line),
        );
        gaps::choose_slots(&mut layout.text, data, &references, &entries, symbols);
    }
    windows::add_handler_calls(&mut layout.text, symbols)?;
    let checks_slips = !reader.is_compiled && !report.diagnostics.has_errors();
    layout.add_boundaries(&entries, symbols, checks_slips.then_some(report));
    let table_address = layout.assign_addresses(symbols)?;
    if let Some(table) = symbols.find(OFFSET_TABLE) {
        symbols[table].address.get_or_insert(table_address);
    }
    let data_symbols = [&layout.constant, &layout.data].map(|items| data_symbols(items, symbols)).concat();
    let emitted = emit::emit(layout, table_address, symbols, report);
    if reader.is_compiled {
        abi::check(&emitted.code[..emitted.runtime.index()], &emitted.written)?;
    }

    let mut entry = |start: &Start| entry(start, symbols, report);
    let mut program = Program {
        name: source.name(),
        dialect: source.dialect,
        text: source.text.clone(),
        code: emitted.code,
        origins: emitted.origins,
        runtime: emitted.runtime,
        labels: emitted.labels,
        image: emitted.image,
        symbols: data_symbols,
        cores: starts.cores.iter().map(&mut entry).collect(),
        setup: starts.setup.as_ref().map(&mut entry),
        finale: starts.finale.as_ref().map(&mut entry),
        locations: Vec::new(),
        observed: 0,
        whole_arrays: Vec::new(),
        claim: None,
        filter: None,
        constants: emitted.constants,
        assertions: emitted.assertions,
        misreadings: Vec::new(),
        guessed_widths: Default::default(),
    };
    if checks_slips && !report.diagnostics.has_errors() {
        flow::check_slips(&program, &emitted.written, report);
        stops::check(&program, &emitted.written, entries::displaced(&clauses, symbols), report);
    }
    if !program.cores.is_empty() {
        entries::check(&program, &clauses, symbols, reader.is_compiled, report);
        question::ask(&mut program, &clauses, symbols, reader.is_compiled, report);
    }
    Ok(Assembled {
        parsed: Parsed { program, warnings: Diagnostics::default() },
        slots: emitted.slots,
        counted_lines,
        c_file: reader.c_source.name.take(),
    })
}

fn entry(start: &Start, symbols: &Symbols, report: &mut Report) -> Entry {
    let mut registers = Vec::new();
    for ((argument, span), number) in start.arguments.iter().zip(Register::O0.0..) {
        match symbols.evaluate(argument).and_then(|value| symbols.number(value)) {
            Ok(value) => registers.push((Register(number), value as u64)),
            Err(error) => {
                start.clause.iter().for_each(|clause| clause.complain(report, error.clone().at(*span)))
            }
        }
    }
    let thread_block = symbols.find(runtime::THREAD_BLOCK).and_then(|id| symbols[id].address);
    registers.extend(thread_block.map(|address| (Register::G7, address.0)));
    let pc = symbols[start.label].address.and_then(|address| Pc::at(address, usize::MAX));
    Entry { label: start.name.clone(), pc: pc.unwrap_or(Pc::CALLER), registers }
}

/// The user's labels among `items`. One with no declared size reaches to the next, or to the end.
fn data_symbols(items: &[Item], symbols: &Symbols) -> Vec<Symbol> {
    let mut found = Vec::new();
    // The symbols whose end is not yet known, and the end of the data so far.
    let (mut open, mut address, mut end) = (Vec::new(), Address(0), Address(0));
    let close = |found: &mut Vec<Symbol>, open: &mut Vec<usize>, end: Address| {
        open.drain(..).for_each(|index| found[index].size = end.0.saturating_sub(found[index].address.0));
    };
    for item in items {
        let Content::Label(id) = item.content else {
            address.0 += item.content.size(address.0);
            end = if item.content.is_data() { address } else { end };
            continue;
        };
        let symbol = &symbols[id];
        address = symbol.address.unwrap_or(address);
        if symbol.span.is_none() || !symbol.is_named() && !symbol.name.starts_with(".L") {
            continue;
        }
        if open
            .last()
            .is_some_and(|&last: &usize| found.get(last).is_some_and(|last: &Symbol| last.address < address))
        {
            close(&mut found, &mut open, address);
        }
        let size = question::declared_size(symbols, id);
        open.extend(size.is_none().then_some(found.len()));
        found.push(Symbol { name: symbol.name.to_string(), address, size: size.unwrap_or(0) });
    }
    close(&mut found, &mut open, end);
    found
}
