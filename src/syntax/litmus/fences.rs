//! Fences in the columns of a test: where they may go, where they are, and writing them back.

use super::sections::{self, Architecture, CodeCell, CodeRow, TestParts};
use super::{build, in_file, riscv, sparc, x86};
use crate::program::{CoreId, Fence, Op, Pc, Program};
use crate::syntax::Source;
use crate::syntax::diagnostic::{Diagnostic, Diagnostics};
use crate::syntax::site::{Edit, Site, Slots};
use std::collections::BTreeMap;

/// The program with an empty `membar` after each label and instruction.
pub fn with_slots(source: &Source) -> Result<(Program, Slots), Diagnostics> {
    let clean = sections::blank_comments(&source.text).map_err(in_file(source))?;
    let sections = sections::split(&clean).map_err(in_file(source))?;
    for core in 0..sections.cores {
        let cells: Vec<_> = sections.column(core).filter(|cell| !is_blank(cell)).collect();
        if let Some(pair) = cells.windows(2).find(|pair| pair[0].line == pair[1].line) {
            let error = Diagnostic::error("fences are placed by line, and this line has two rows");
            return Err(in_file(source)(error.at(pair[1].whole.trim().span()).help("give each row a line")));
        }
    }
    build(source, &sections, true).map(|(parsed, slots)| (parsed.program, slots))
}

pub fn existing_fences(program: &Program) -> Vec<(Site, Fence, Vec<Pc>)> {
    let mut fences: BTreeMap<Site, (Fence, Vec<Pc>)> = BTreeMap::new();
    for pc in (0..program.runtime.0).map(Pc) {
        if let Op::Membar(fence) = program.instruction(pc).op
            && !program.origin(pc).statement.is_empty()
            // `fence.i` is there for the sake of code, not of data.
            && !(program.is_riscv() && fence.is_empty())
        {
            let column = program.cores.iter().rposition(|entry| entry.pc <= pc).map(CoreId::new);
            let site = Site { line: program.origin(pc).line, after_label: false, column, statement: None };
            let (mask, copies) = fences.entry(site).or_default();
            *mask |= fence;
            copies.push(pc);
        }
    }
    fences.into_iter().map(|(site, (fence, copies))| (site, fence, copies)).collect()
}

/// The test with `edits` made. New fences get rows of their own, and all else stays as it was.
pub fn edit(source: &Source, edits: &[(Site, Edit)]) -> String {
    let text = &source.text;
    let clean = sections::blank_comments(text).unwrap_or_default();
    let Ok(sections) = sections::split(&clean) else { return text.clone() };
    let mut editor = Editor { text, clean: &clean, edited: String::new(), copied: 0 };
    for row in &sections.rows {
        editor.row(row, edits, &sections);
    }
    editor.copy_to(text.len());
    editor.edited
}

fn is_blank(cell: &CodeCell<'_>) -> bool {
    cell.whole.text.trim().is_empty()
}

/// x86 has three fences. A new one is always `mfence`, and a changed one the weakest that will do.
fn spell(fence: Fence, is_new: bool, sections: &TestParts<'_>) -> String {
    match sections.architecture {
        Architecture::Sparc => return format!("membar {fence}"),
        Architecture::RiscV => return riscv::spell_fence(fence),
        _ => {}
    }
    let weakest = x86::FENCES.iter().find(|(_, mask)| !is_new && fence.without(*mask).is_empty());
    let name = weakest.map_or("mfence", |(name, _)| name);
    let mut statements = sections.rows.iter().flat_map(|row| &row.cells).map(|cell| cell.statement.text);
    let is_upper = statements.find_map(|text| text.chars().next()).is_some_and(char::is_uppercase);
    if is_upper { name.to_uppercase() } else { name.into() }
}

struct Editor<'a> {
    text: &'a str,
    /// `text` without its comments.
    clean: &'a str,
    edited: String,
    /// How much of `text` has been dealt with.
    copied: usize,
}

impl Editor<'_> {
    fn copy_to(&mut self, end: usize) {
        self.edited += &self.text[self.copied..end];
        self.copied = end;
    }

    fn row(&mut self, row: &CodeRow<'_>, edits: &[(Site, Edit)], sections: &TestParts<'_>) {
        // Fences after labels, the instructions that make way for them, and fences after those.
        let mut new_rows = [(); 3].map(|()| vec![String::new(); row.cells.len()]);
        for (index, cell) in row.cells.iter().enumerate().filter(|(_, cell)| !is_blank(cell)) {
            let mut statement = cell.statement.text.to_owned();
            let here =
                |(site, _): &&(Site, Edit)| site.line == cell.line && site.column == Some(CoreId::new(index));
            for &(site, edit) in edits.iter().filter(here) {
                match edit {
                    Edit::Insert(fence) => {
                        new_rows[if site.after_label { 0 } else { 2 }][index] = spell(fence, true, sections);
                    }
                    Edit::Replace(fence) if is_fence(cell) => statement = spell(fence, false, sections),
                    Edit::Remove if is_fence(cell) => {
                        statement =
                            if follows_branch(cell, index, sections) { "nop".into() } else { String::new() };
                    }
                    Edit::Replace(_) | Edit::Remove => {}
                }
            }
            if !new_rows[0][index].is_empty() {
                new_rows[1][index] = std::mem::take(&mut statement);
            }
            if statement != cell.statement.text {
                self.copy_to(cell.statement.start);
                self.edited += &format!("{statement:0$}", cell.statement.text.len());
                self.copied += cell.statement.text.len();
            }
        }
        for cells in new_rows.iter().filter(|cells| cells.iter().any(|cell| !cell.is_empty())) {
            self.add_row(row, cells);
        }
    }

    /// Adds a row under `model`, with the same widths.
    fn add_row(&mut self, model: &CodeRow<'_>, cells: &[String]) {
        let line_end = self.text[model.end..].find('\n').map_or(self.text.len(), |length| model.end + length);
        let remark = &self.text[model.end..line_end];
        let ends_line = self.clean[model.end..line_end].trim().is_empty()
            && remark.matches("(*").count() == remark.matches("*)").count()
            && !remark.contains("<<");
        self.copy_to(if ends_line { line_end } else { model.end });
        self.edited.push('\n');
        for (index, (cell, content)) in model.cells.iter().zip(cells).enumerate() {
            let shape = cell.whole.text.rsplit('\n').next().unwrap_or_default();
            let indent =
                if is_blank(cell) { shape.len().min(1) } else { shape.len() - shape.trim_start().len() };
            let content = format!(
                "{}{content}{}",
                &shape[..shape.floor_char_boundary(indent)],
                if content.is_empty() { "" } else { " " }
            );
            self.edited += &format!("{content:0$}", shape.len());
            self.edited.push(if index + 1 == cells.len() { ';' } else { '|' });
        }
    }
}

fn is_fence(cell: &CodeCell<'_>) -> bool {
    let mnemonic = sections::first_word(cell.statement).0.text.to_ascii_lowercase();
    ["membar", "stbar", "fence", "fence.tso"]
        .into_iter()
        .chain(x86::FENCES.map(|(name, _)| name))
        .any(|name| name == mnemonic)
}

/// Whether a cell is in a delay slot. Deleting it would move the next instruction into the slot.
fn follows_branch(cell: &CodeCell<'_>, core: usize, sections: &TestParts<'_>) -> bool {
    let earlier = sections.column(core).take_while(|other| other.whole.start < cell.whole.start);
    let previous =
        earlier.map(|cell| sparc::code(cell.statement)).filter(|code| !code.text.is_empty()).last();
    sections.architecture == Architecture::Sparc && previous.is_some_and(sparc::has_delay_slot)
}
