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
    if annotations.names_cores() {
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
            // A label that code names, or a function that may have been inlined, has some other use.
            let has_no_use = !is_mentioned && !is_compiled && number == program.cores.len();
            let diagnostic = match has_no_use {
                true => Diagnostic::misreading(Misread::Code, message),
                false => Diagnostic::warning(message),
            };
            report.add(diagnostic.at(span).help(format!("the entry of core {number} is spelt `P{number}`")));
        }
    }
}

/// Warns of a C function with an assertion that nothing calls, and that was not inlined anywhere.
fn check_idle_assertions<'a>(program: &Program, symbols: &'a Symbols, report: &mut Report) {
    if program.assertions == 0 {
        return;
    }
    let reached = program.entries().flat_map(|entry| reachable(program, entry.pc));
    let run_lines: FxHashSet<_> = reached.map(|pc| program.origin(pc).c_line).collect();
    let placed =
        |(_, symbol): (_, &'a SymbolEntry)| Some((Pc::at(symbol.address?, program.runtime.index())?, symbol));
    let mut functions: Vec<_> =
        symbols.iter().filter(|(_, symbol)| symbol.is_function).filter_map(placed).collect();
    functions.sort_by_key(|&(pc, _)| pc);
    let ends = functions.iter().skip(1).map(|&(pc, _)| pc).chain([program.runtime]);
    for (&(start, function), end) in functions.iter().zip(ends) {
        let mut body = (start.0..end.0).map(Pc);
        let asserts = |pc: Pc| match program.instruction(pc).op {
            Op::Call(target) => program.instruction(target).is_assertion(),
            _ => program.instruction(pc).is_assertion(),
        };
        let mut lines = body.clone().filter_map(|pc| program.origin(pc).c_line).peekable();
        let is_idle = lines.peek().is_some() && lines.all(|line| !run_lines.contains(&Some(line)));
        if let Some(span) =
            function.span.filter(|_| is_idle && loose_number(&function.name).is_none() && body.any(asserts))
        {
            let warning = Diagnostic::warning(format!(
                "no core runs `{}`, so its assertions are not checked",
                function.name
            ));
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
        Some((Pc::at(symbols[label].address?, usize::MAX)?, symbols[id].name.to_string()))
    });
    placed.collect()
}
