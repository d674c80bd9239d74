//! GNU `as` syntax to a `Program`. `run_passes` is the whole pipeline.
//!
//! Each pass has a file or a folder, and imports only from those before it. All of them may use
//! `object`, which holds the data that they hand on, and `report`, `registers` and `unsupported`.
//! `rewrite` stands above the pipeline: it assembles a file in order to edit its fences.

mod annotation;
mod check;
mod debug;
mod emit;
mod layout;
mod link;
mod object;
mod question;
mod read;
mod registers;
mod report;
pub mod rewrite;
#[cfg(test)]
mod tests;
mod text;
mod unsupported;

pub use check::{lost_with_the_window, reachable, written_registers};
pub use read::Mnemonics;
pub use registers::any_register_named;
pub use text::{annotations_in_c_comments, is_in_name};

use super::{Diagnostic, Diagnostics, Parsed, Site, Source};
use crate::cpu::fit_cores;
use crate::program::{Line, Pc, Program};
use crate::syntax::diagnostic::Piece;
use annotation::{Annotations, EntryLabels};
use emit::Executable;
use layout::Layout;
use object::ObjectFile;
use read::ReadMode;
use report::Report;
use rustc_hash::FxHashSet;

/// A program, with the facts that are needed to edit fences into its text.
pub struct Assembled {
    pub parsed: Parsed,
    /// Every copy of every slot, in the order of the code.
    pub slots: Vec<(Site, Pc)>,
    /// The lines of instructions that cannot be deleted, because an operand counts them.
    pub counted_lines: FxHashSet<Line>,
}

pub fn assemble(source: &Source, mnemonics: Mnemonics) -> Result<Parsed, Diagnostics> {
    run(source, ReadMode { mnemonics, marks_gaps: false, is_runtime: false })
        .map(|assembled| assembled.parsed)
}

/// Assembles `source` with an empty `membar` wherever a fence may be written.
pub fn assemble_with_slots(source: &Source, mnemonics: Mnemonics) -> Result<Assembled, Diagnostics> {
    run(source, ReadMode { mnemonics, marks_gaps: true, is_runtime: false })
}

/// Only the code of a compiler's output, with its source map. It may lack cores, and symbols that it uses.
pub fn assemble_code(source: &Source) -> Option<Program> {
    let report = &mut Report { source, diagnostics: Diagnostics::default() };
    let mode = ReadMode { mnemonics: Mnemonics::Sparc, marks_gaps: false, is_runtime: false };
    let mut object = ObjectFile::new(source.dialect);
    read::read(&text::statements(source).ok()?.0, mode, &mut object, report).then_some(())?;
    let ObjectFile { sections, mut symbols, c_source, .. } = object;
    let layout = Layout::new(sections);
    let table_address = layout.assign_addresses(&mut symbols).ok()?;
    let Executable { mut program, written, .. } =
        emit::emit(layout, table_address, &EntryLabels::default(), &symbols, report);
    debug::map_source(&mut program, &c_source.debug, &written, &symbols);
    Some(program)
}

fn run(source: &Source, mode: ReadMode) -> Result<Assembled, Diagnostics> {
    let mut report = Report { source, diagnostics: Diagnostics::default() };
    match run_passes(source, mode, &mut report).map_err(|error| report.add(error)) {
        Ok(Some(mut assembled)) if !report.diagnostics.has_errors() => {
            assembled.parsed.warnings = report.diagnostics;
            Ok(assembled)
        }
        _ => Err(report.diagnostics),
    }
}

/// A pass reports most errors and carries on, so that the user sees them together. `None` means
/// that one of those left nothing to carry on with.
fn run_passes<'a>(
    source: &'a Source,
    mode: ReadMode,
    report: &mut Report<'a>,
) -> Result<Option<Assembled>, Diagnostic> {
    // 1. Cut the text into statements.
    if source.text.trim().is_empty() {
        return Err(Diagnostic::error("the file is empty"));
    }
    let (statements, warnings) = text::statements(source)?;
    warnings.into_iter().for_each(|warning| report.add(warning));

    // 2. Run the statements, filling the sections and the symbol table.
    let mut object = ObjectFile::new(source.dialect);
    if !read::read(&statements, mode, &mut object, report) {
        return Ok(None);
    }

    // 3. Add the routines of the runtime that the program needs.
    link::link(&mut object, report)?;
    let ObjectFile { sections, mut symbols, annotations, c_source } = object;

    // 4. Read the `!@` lines, and find where the cores start.
    let lines = annotations.iter().map(|(&start, text)| Piece::new(text, start));
    let annotations = Annotations::gather(lines, source, report);
    let starts = EntryLabels::find(&annotations, &mut symbols, report);
    let entries = starts.cores.iter().map(|start| start.label).collect();

    // 5. Insert instructions of our own, and give out addresses.
    let mut layout = Layout::new(sections);
    let counted_lines =
        if mode.marks_gaps { layout.add_slots(&entries, &symbols) } else { FxHashSet::default() };
    layout::add_handler_calls(&mut layout.text, &symbols)?;
    let seeks_mistakes = !c_source.is_compiled && !report.diagnostics.has_errors();
    layout.add_boundaries(&entries, &symbols, seeks_mistakes.then_some(report));
    let table_address = layout.assign_addresses(&mut symbols)?;

    // 6. Make the instructions, the memory image and the source map.
    let Executable { mut program, written, slots } =
        emit::emit(layout, table_address, &starts, &symbols, report);
    debug::map_source(&mut program, &c_source.debug, &written, &symbols);

    // 7. Look for signs that the code is not what its author meant.
    if c_source.is_compiled {
        check::check_abi(&program.code[..program.runtime.index()], &written)?;
    } else if !report.diagnostics.has_errors() {
        check::check_mistakes(&program, &written, report);
        check::check_stops(&program, &written, check::displaced_entries(&annotations, &symbols), report);
    }
    if program.cores.is_empty() {
        return Ok(None);
    }
    check::check_entries(&program, &annotations, &symbols, c_source.is_compiled, report);

    if program.threads.is_some() {
        program.assertions = check::count_assertions(&program, &symbols);
    }

    // 8. Add the starting values, the observed locations and the claim.
    question::ask(&mut program, &annotations, &mut symbols, c_source.is_compiled, report);

    if !report.diagnostics.has_errors() {
        fit_cores(&mut program, source.overrides.threads);
    }

    let parsed = Parsed { program, warnings: Diagnostics::default() };
    Ok(Some(Assembled { parsed, slots, counted_lines }))
}
