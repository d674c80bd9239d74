//! Pass 6: with every address known, makes the [`Program`].

mod code;
mod data_symbols;
mod threads;

use super::annotation::{EntryLabel, EntryLabels};
use super::layout::Layout;
use super::link::THREAD_BLOCK;
use super::object::{Symbols, Written};
use super::report::Report;
use crate::program::{Address, Entry, Pc, Program, Register};
use crate::syntax::Site;
use code::emit_code;

/// A program that has no question yet, with what later passes need to know about its code.
pub struct Executable {
    pub program: Program,
    /// Where each instruction was written.
    pub written: Vec<Written>,
    pub slots: Vec<(Site, Pc)>,
}

pub fn emit(
    layout: Layout,
    table_address: Address,
    starts: &EntryLabels,
    symbols: &Symbols,
    report: &mut Report,
) -> Executable {
    let (emitted, source) = (emit_code(layout, table_address, symbols, report), report.source);
    let mut entry = |start: &EntryLabel| entry(start, symbols, report);
    let mut program = Program {
        name: source.name(),
        dialect: source.dialect,
        text: source.text.clone(),
        code: emitted.code,
        origins: emitted.origins,
        source_map: Default::default(),
        runtime: emitted.runtime,
        labels: emitted.labels,
        marks: super::read::placed_marks(symbols),
        image: emitted.image,
        symbols: emitted.symbols,
        cores: starts.cores.iter().map(&mut entry).collect(),
        threads: threads::describe(symbols),
        translation: None,
        setup: starts.setup.as_ref().map(&mut entry),
        finale: starts.finale.as_ref().map(&mut entry),
        locations: Vec::new(),
        observed: 0,
        observes_by_default: false,
        whole_arrays: Vec::new(),
        claim: None,
        properties: Vec::new(),
        is_endless: false,
        filter: None,
        constants: emitted.constants,
        assertions: emitted.assertions,
        misreadings: Vec::new(),
        guessed_widths: Default::default(),
        annotations: None,
    };
    threads::prepare(&mut program);
    Executable { program, written: emitted.written, slots: emitted.slots }
}

fn entry(start: &EntryLabel, symbols: &Symbols, report: &mut Report) -> Entry {
    let mut registers = Vec::new();
    for ((argument, span), number) in start.arguments.iter().zip(Register::O0.0..) {
        match symbols.evaluate(argument).and_then(|value| symbols.number(value)) {
            Ok(value) => registers.push((Register(number), value as u64)),
            Err(error) => start
                .annotation
                .iter()
                .for_each(|annotation| annotation.complain(report, error.clone().at(*span))),
        }
    }
    let thread_block = symbols.find(THREAD_BLOCK).and_then(|id| symbols[id].address);
    registers.extend(thread_block.map(|address| (Register::G7, address.0)));
    Entry { label: start.name.clone(), pc: symbols[start.label].pc().unwrap_or(Pc::CALLER), registers }
}
