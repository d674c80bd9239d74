//! The assembly text that a test is translated to, and a map from its lines back to the test.

use super::sections::CodeCell;
use crate::program::{CoreId, Dialect, Line, Origin, Pc, Program};
use crate::syntax::assembler::{self, Mnemonics};
use crate::syntax::diagnostic::{Diagnostics, Piece, Span};
use crate::syntax::site::{Site, Slots};
use crate::syntax::{Parsed, Source, single_spaced};
use std::collections::BTreeMap;
use std::fmt::{Arguments, Write};

/// Appends one formatted line to an [`Assembly`].
macro_rules! emit {
    ($assembly:expr, $($format:tt)*) => { $assembly.line(format_args!($($format)*)) };
}
pub(super) use emit;

/// What a line of assembly was made from.
#[derive(Clone, Copy)]
enum Cause<'a> {
    /// Entry labels and data, which have no line in the test.
    Generated,
    /// A label or an instruction, and the site just after it.
    Text(Site, Piece<'a>),
    Slot(Site),
}

pub struct Assembly<'a> {
    text: String,
    /// Where each line starts in `text`, and its cause.
    lines: Vec<(usize, Cause<'a>)>,
    cause: Cause<'a>,
    has_slots: bool,
}

impl<'a> Assembly<'a> {
    pub fn new(has_slots: bool) -> Self {
        Self { text: String::new(), lines: Vec::new(), cause: Cause::Generated, has_slots }
    }

    pub fn line(&mut self, line: Arguments<'_>) {
        self.lines.push((self.text.len(), self.cause));
        writeln!(self.text, "{line}").expect("a string takes any text");
    }

    /// The lines that follow come from `text`, which is a label or the instruction in `cell`.
    pub fn set_origin(&mut self, core: CoreId, cell: &CodeCell<'a>, text: Piece<'a>) {
        let after_label = text.start < cell.statement.start && !cell.statement.text.is_empty();
        self.cause =
            Cause::Text(Site { line: cell.line, after_label, column: Some(core), statement: None }, text);
    }

    pub fn start_core(&mut self, core: CoreId, is_empty: bool) {
        self.cause = Cause::Generated;
        emit!(self, "P{core}:");
        if is_empty {
            // Two entry labels in one place would run the same code.
            emit!(self, "nop");
        }
    }

    /// Leaves room for a fence after the last label or instruction. In SPARC columns the assembler does this.
    pub fn slot(&mut self) {
        if let Cause::Text(site, _) = self.cause
            && self.has_slots
        {
            self.cause = Cause::Slot(site);
            emit!(self, "membar 0");
        }
    }

    pub fn start_data(&mut self) {
        self.cause = Cause::Generated;
        emit!(self, ".data");
    }

    /// Assembles the text, and makes its origins and diagnostics refer to `source`.
    pub fn assemble(self, source: &Source, is_translation: bool) -> Result<(Parsed, Slots), Diagnostics> {
        let text = Source { dialect: Dialect::Assembly, ..Source::new("", self.text.clone()) };
        let relocate =
            |found: Diagnostics| found.moved(&source.path, &source.text, |span| self.span_in_test(span));
        let (Parsed { mut program, warnings }, gaps) = if is_translation {
            (assembler::assemble(&text, Mnemonics::Internal).map_err(relocate)?, Vec::new())
        } else if self.has_slots {
            let assembled = assembler::assemble_with_slots(&text, Mnemonics::Sparc).map_err(relocate)?;
            (assembled.parsed, assembled.slots)
        } else {
            (assembler::assemble(&text, Mnemonics::Sparc).map_err(relocate)?, Vec::new())
        };
        let slots = self.restore_origins(&mut program, &gaps);
        // The user cannot act on a warning about code that we wrote.
        let warnings = if is_translation { Diagnostics::default() } else { relocate(warnings) };
        Ok((Parsed { program, warnings }, slots))
    }

    /// Returns our slots, and those in `gaps` that the assembler left, by their sites in the test.
    fn restore_origins(&self, program: &mut Program, gaps: &[(Site, Pc)]) -> Slots {
        let mut slots: BTreeMap<Site, Vec<Pc>> = BTreeMap::new();
        for (pc, origin) in (0..).map(Pc).zip(&mut program.origins) {
            let gap = gaps.binary_search_by_key(&pc, |&(_, pc)| pc).ok().map(|index| gaps[index].0.line);
            let Some(index) = gap.unwrap_or(origin.line).0.checked_sub(1) else { continue };
            let (line, statement) = match self.lines[index as usize].1 {
                Cause::Generated => (Line(0), String::new()),
                Cause::Text(site, text) if gap.is_none() => (site.line, single_spaced(text.text)),
                Cause::Text(site, _) | Cause::Slot(site) => {
                    slots.entry(site).or_default().push(pc);
                    (site.line, String::new())
                }
            };
            *origin = Origin { line, c_line: None, statement: statement.into() };
        }
        slots.into_iter().collect()
    }

    /// Maps a span to the test: to the same bytes if the line was copied, or else to the whole instruction.
    fn span_in_test(&self, span: Span) -> Option<Span> {
        let range = span.range();
        let (start, cause) =
            *self.lines[..self.lines.partition_point(|line| line.0 <= range.start)].last()?;
        let Cause::Text(_, text) = cause else { return None };
        let is_copy = self.text[start..].starts_with(text.text) && range.end <= start + text.text.len();
        let moved = |offset| offset - start + text.start;
        Some(if is_copy { Span::new(moved(range.start), moved(range.end)) } else { text.span() })
    }
}
