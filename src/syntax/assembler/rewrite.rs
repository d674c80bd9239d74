//! Writes fences into assembly text, and takes them out, leaving its comments and layout alone.

use super::read::{Mnemonics, forms};
use super::text::{Statement, StatementKind, statements};
use super::{Assembled, assemble_with_slots};
use crate::program::{Fence, Instruction, Line, Op, Pc, Program};
use crate::syntax::lines::LineStarts;
use crate::syntax::splice::{Splice, spliced_unsorted};
use crate::syntax::{Edit, Site, Source};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A line with two fences, or one whose mask differs between a macro's uses, cannot be edited as
/// one fence, and is left out.
pub fn existing_fences(source: &Source, program: &Program) -> Vec<(Site, Fence, Vec<Pc>)> {
    let (statements, _) = statements(source).unwrap_or_default();
    let fences = copies_of_fences(program).into_iter().filter_map(|(line, copies)| {
        let Op::Membar(fence) = program.instruction(copies[0]).op else { return None };
        let is_uniform = copies.iter().all(|&pc| program.instruction(pc).op == Op::Membar(fence));
        let site = Site { line, after_label: false, column: None, statement: None };
        (is_uniform && only_fence(&statements, line).is_some()).then_some((site, fence, copies))
    });
    fences.collect()
}

fn copies_of_fences(program: &Program) -> BTreeMap<Line, Vec<Pc>> {
    let mut copies: BTreeMap<Line, Vec<Pc>> = BTreeMap::new();
    for pc in (0..program.runtime.0).map(Pc) {
        if matches!(program.instruction(pc).op, Op::Membar(fence) if !fence.is_empty()) {
            copies.entry(program.origin(pc).line).or_default().push(pc);
        }
    }
    copies
}

fn only_fence<'a, 'b>(statements: &'a [Statement<'b>], line: Line) -> Option<&'a Statement<'b>> {
    let from = &statements[statements.partition_point(|statement| statement.line < line)..];
    let mut fences = from.iter().take_while(|statement| statement.line == line).filter(|statement| {
        statement.kind == StatementKind::Operation && matches!(&*statement.head().0, "membar" | "stbar")
    });
    fences.next().filter(|fence| fence.is_verbatim && fences.next().is_none())
}

pub fn rewrite(source: &Source, edits: &[(Site, Edit)]) -> String {
    let (Ok((statements, _)), Ok(assembled)) =
        (statements(source), assemble_with_slots(source, Mnemonics::Sparc))
    else {
        return source.text.clone();
    };
    let sites = statements.iter().enumerate().filter_map(|(index, statement)| Some((statement.site?, index)));
    let rewriter = Rewriter {
        text: &source.text,
        line_starts: LineStarts::new(&source.text),
        sites: sites.collect(),
        fences: copies_of_fences(&assembled.parsed.program),
        statements,
        assembled,
    };
    let changes = edits.iter().filter_map(|&(site, edit)| match edit {
        Edit::Insert(fence) => rewriter.insert(site, fence),
        Edit::Replace(fence) => rewriter.replace(site.line, fence),
        Edit::Remove => rewriter.remove(site.line),
    });
    spliced_unsorted(&source.text, changes.collect())
}

struct Rewriter<'a> {
    text: &'a str,
    line_starts: LineStarts,
    statements: Vec<Statement<'a>>,
    /// The statement that each site follows.
    sites: FxHashMap<Site, usize>,
    fences: BTreeMap<Line, Vec<Pc>>,
    assembled: Assembled,
}

impl Rewriter<'_> {
    fn insert(&self, site: Site, fence: Fence) -> Option<Splice> {
        let index = *self.sites.get(&site)?;
        let indent = self.indent_near(index);
        let line = format!("{indent}{}{}", self.spell(index, fence), self.c_note(site).unwrap_or_default());
        if site.after_label {
            let end = self.statements[index].span.end as usize;
            let rest = self.text[end..].trim_start_matches([' ', '\t']);
            return Some(Splice::replace(end..self.text.len() - rest.len(), format!("\n{line}\n{indent}")));
        }
        Some(match self.line_starts.start_after(site.line) {
            Some(next) => Splice::insert(next, line + "\n"),
            None => Splice::insert(self.text.len(), format!("\n{line}")),
        })
    }

    fn replace(&self, line: Line, fence: Fence) -> Option<Splice> {
        let statement = only_fence(&self.statements, line)?;
        let (_, mask) = statement.head();
        Some(match mask.text {
            "" => Splice::replace(statement.span.range(), format!("membar {fence}")),
            _ => Splice::replace(mask.span().range(), fence.to_string()),
        })
    }

    fn remove(&self, line: Line) -> Option<Splice> {
        let range = only_fence(&self.statements, line)?.span.range();
        if self.holds_a_place(line) {
            return Some(Splice::replace(range, "nop"));
        }
        let before = self.text[..range.start].trim_end_matches([' ', '\t']);
        let after = self.text[range.end..].trim_start_matches([' ', '\t', ';']);
        let end = self.text.len() - after.len();
        let is_last = after.is_empty() || after.starts_with('\n');
        let is_first = before.is_empty() || before.ends_with('\n');
        let removed = match (is_first, is_last) {
            (true, true) => before.len()..self.text.len().min(end + 1),
            (false, true) => before.len()..end,
            (_, false) => range.start..end,
        };
        Some(Splice::replace(removed, ""))
    }

    /// Whether the code needs some instruction where this fence is: in a delay slot, in a stretch
    /// that an operand counts, or as all of a core's code, which would else be the next core's.
    fn holds_a_place(&self, line: Line) -> bool {
        let code = &self.assembled.parsed.program.code;
        let is_needed = |pc: &Pc| {
            let (before, after) = code.split_at(pc.index());
            let is_boundary = |op: Option<Op>| op == Some(Op::Boundary);
            let other =
                |instruction: &Instruction| Some(instruction.op).filter(|op| !matches!(op, Op::Membar(_)));
            before.last().is_some_and(|previous| previous.has_delay_slot())
                || is_boundary(before.iter().rev().find_map(other))
                    && is_boundary(after.iter().find_map(other))
        };
        self.assembled.counted_lines.contains(&line)
            || self.fences.get(&line).is_some_and(|copies| copies.iter().any(is_needed))
    }

    /// The instructions nearest to a statement: two up to it, and two after it.
    fn neighbours(&self, index: usize) -> impl Iterator<Item = &Statement<'_>> {
        let is_instruction = |statement: &&Statement| {
            statement.kind == StatementKind::Operation
                && forms(&statement.head().0, Mnemonics::Sparc).is_some()
        };
        let (before, after) = self.statements.split_at(index + 1);
        before.iter().rev().filter(is_instruction).take(2).chain(after.iter().filter(is_instruction).take(2))
    }

    /// The least of the neighbours' indents, since a delay slot's is often one deeper.
    fn indent_near(&self, index: usize) -> String {
        let indents = self.neighbours(index).map(|statement| {
            let prefix = &self.text[self.line_starts.start_of(statement.line)..statement.span.start as usize];
            let from_tab = prefix.find('\t').map_or(prefix, |tab| &prefix[tab..]);
            from_tab.chars().map(|character| if character == '\t' { '\t' } else { ' ' }).collect::<String>()
        });
        indents
            .min_by_key(|indent| indent.len() + 7 * indent.matches('\t').count())
            .unwrap_or_else(|| "\t".into())
    }

    /// The fence, with its mask in the column where its neighbours have their operands.
    fn spell(&self, index: usize, fence: Fence) -> String {
        let columns = self.neighbours(index).filter_map(|statement| {
            let operands = statement.text[statement.text.find([' ', '\t'])?..].trim_start();
            Some(&statement.text[..statement.text.len() - operands.len()])
        });
        match columns.max_by_key(|head| (head.ends_with('\t'), head.ends_with("  "), head.len())) {
            Some(head) if head.ends_with('\t') => format!("membar\t{fence}"),
            Some(head) if head.ends_with("  ") => format!("{:1$}{fence}", "membar ", head.len().min(32)),
            _ => format!("membar {fence}"),
        }
    }

    fn c_note(&self, site: Site) -> Option<String> {
        let &(_, pc) = self.assembled.slots.iter().find(|&&(slot, _)| slot == site)?;
        let map = &self.assembled.parsed.program.source_map;
        let frame = map.frames(pc).first()?;
        Some(format!("\t! {}:{}", map.short_name(&frame.file).replace(char::is_control, "?"), frame.line))
    }
}
