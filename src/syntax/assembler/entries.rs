//! Finds labels that were meant as cores' entries, and that no core starts at.

use super::annotation::Clauses;
use super::reader::Report;
use super::sections::Segment;
use super::symbols::{Symbol, Symbols};
use crate::program::{Misread, Pc, Program};
use crate::syntax::diagnostic::Diagnostic;

pub const EXTERN_C: &str = "this is C++: declare each entry function `extern \"C\"`";

/// The core that a name such as `P1`, `p1`, `P01` or `P_1` stands for.
fn loose_number(name: &str) -> Option<usize> {
    let digits = name.strip_prefix(['P', 'p'])?.trim_start_matches('_');
    digits.parse().ok()
}

/// The same for a C++ function, such as `_Z2P1v`, or `_ZL2P1v` if it is static.
pub fn mangled_number(name: &str) -> Option<usize> {
    let (length, rest) = name.strip_prefix("_Z")?.trim_start_matches('L').split_at_checked(1)?;
    loose_number(rest.get(..length.parse().ok()?)?)
}

pub fn check(
    program: &Program,
    clauses: &Clauses,
    symbols: &Symbols,
    is_compiled: bool,
    report: &mut Report,
) {
    if clauses.names_cores() {
        return;
    }
    let is_missing = |number: &usize| *number >= program.cores.len();
    let is_alone = |name: &str| program.setup.iter().chain(&program.finale).any(|entry| entry.label == name);
    for (_, symbol) in symbols.iter().filter(|(_, symbol)| !is_alone(&symbol.name)) {
        let Symbol { name, span, is_mentioned, .. } = symbol;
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

/// The labels `Pn` that would be entries, had `--cores` not been given.
pub fn displaced(clauses: &Clauses, symbols: &Symbols) -> Vec<(Pc, String)> {
    let numbered = (0..).map_while(|number| symbols.find(&format!("P{number}")));
    let placed = numbered.filter(|_| clauses.names_cores()).filter_map(|id| {
        let label = symbols.label_of(id).filter(|&label| symbols[label].is_in(Segment::Text))?;
        Some((Pc::at(symbols[label].address?, usize::MAX)?, symbols[id].name.to_string()))
    });
    placed.collect()
}
