//! Finds labels that were meant as cores' entries, and that no core starts at.

use super::flow::reachable;
use crate::program::{Misread, Op, Pc, Program};
use crate::syntax::assembler::annotation::Annotations;
use crate::syntax::assembler::object::{Segment, SymbolEntry, Symbols};
use crate::syntax::assembler::report::Report;
use crate::syntax::assembler::text::{EXTERN_C, loose_number, mangled_number};
use crate::syntax::diagnostic::Diagnostic;
use rustc_hash::FxHashSet;

pub fn check_entries(
    program: &Program,
    annotations: &Annotations,
    symbols: &Symbols,
    is_compiled: bool,
    report: &mut Report,
) {
    if is_compiled {
        check_idle_assertions(program, symbols, report);
    }
    if annotations.names_cores() || program.threads.is_some() {
        return;
    }
    let is_missing = |number: &usize| *number >= program.cores.len();
    let is_alone = |name: &str| program.setup.iter().chain(&program.finale).any(|entry| entry.label == name);
    for (_, symbol) in symbols.iter().filter(|(_, symbol)| !is_alone(&symbol.name)) {
        let SymbolEntry { name, span, is_mentioned, .. } = symbol;
        let Some(span) = span.filter(|_| symbol.is_in(Segment::Text)) else { continue };
        let message = format!("no core starts at `{name}`");
        if mangled_number(name).filter(is_missing).is_some() {
            report.add(Diagnostic::misreading(Misread::Code, message).at(span).help(EXTERN_C));
        } else if &**name == "main" && !is_mentioned {
            report.add(
                Diagnostic::warning(message)
                    .at(span)
                    .help("to run it alone, name it in `!@ setup` or `!@ final`"),
            );
        } else if let Some(number) = loose_number(name).filter(is_missing) {
            // Code that runs under that name, or inlined from it, is an ordinary routine.
            let has_no_use = match is_compiled {
                true => idle_functions(program, symbols).iter().any(|(function, _)| function.name == *name),
                false => !is_mentioned || !is_reached(program, symbol),
            };
            let diagnostic = match has_no_use && number == program.cores.len() {
                true => Diagnostic::misreading(Misread::Code, message),
                false => Diagnostic::warning(message),
            };
            report.add(diagnostic.at(span).help(format!("the entry of core {number} is spelt `P{number}`")));
        }
    }
}

fn is_reached(program: &Program, label: &SymbolEntry) -> bool {
    let pc = label.address.and_then(|address| Pc::at(address, program.runtime.index()));
    pc.is_some_and(|pc| program.entries().any(|entry| reachable(program, entry.pc).contains(&pc)))
}

/// The C functions that nothing calls and that were not inlined anywhere, each with its instructions.
fn idle_functions<'a>(program: &Program, symbols: &'a Symbols) -> Vec<(&'a SymbolEntry, Vec<Pc>)> {
    let reached = program.entries().flat_map(|entry| reachable(program, entry.pc));
    let run_lines: FxHashSet<_> = reached.map(|pc| program.origin(pc).c_line).collect();
    let placed =
        |(_, symbol): (_, &'a SymbolEntry)| Some((Pc::at(symbol.address?, program.runtime.index())?, symbol));
    let mut functions: Vec<_> =
        symbols.iter().filter(|(_, symbol)| symbol.is_function).filter_map(placed).collect();
    functions.sort_by_key(|&(pc, _)| pc);
    let ends = functions.iter().skip(1).map(|&(pc, _)| pc).chain([program.runtime]);
    let bodies = functions
        .iter()
        .zip(ends)
        .map(|(&(start, function), end)| (function, (start.0..end.0).map(Pc).collect()));
    let is_idle = |(_, body): &(_, Vec<Pc>)| {
        let mut lines = body.iter().filter_map(|&pc| program.origin(pc).c_line).peekable();
        lines.peek().is_some() && lines.all(|line| !run_lines.contains(&Some(line)))
    };
    bodies.filter(is_idle).collect()
}

/// Warns of a C function with an assertion that never runs.
fn check_idle_assertions(program: &Program, symbols: &Symbols, report: &mut Report) {
    if program.assertions == 0 {
        return;
    }
    let asserts = |&pc: &Pc| match program.instruction(pc).op {
        Op::Call(target) => program.instruction(target).is_assertion(),
        _ => program.instruction(pc).is_assertion(),
    };
    for (SymbolEntry { name, span, .. }, body) in idle_functions(program, symbols) {
        if let Some(span) = span.filter(|_| loose_number(name).is_none() && body.iter().any(asserts)) {
            let warning =
                Diagnostic::warning(format!("no core runs `{name}`, so its assertions are not checked"));
            report.add(
                warning.at(span).help("a function that checks the result is named in a `!@ final` line"),
            );
        }
    }
}

/// The labels `Pn` that would be entries, had `--cores` not been given.
pub fn displaced_entries(annotations: &Annotations, symbols: &Symbols) -> Vec<(Pc, String)> {
    let numbered = (0..).map_while(|number| symbols.find(&format!("P{number}")));
    let placed = numbered.filter(|_| annotations.names_cores()).filter_map(|id| {
        let label = symbols.label_of(id).filter(|&label| symbols[label].is_in(Segment::Text))?;
        Some((symbols[label].pc()?, symbols[id].name.to_string()))
    });
    placed.collect()
}
