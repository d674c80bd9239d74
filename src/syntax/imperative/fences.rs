//! Fences among the statements: where they may go, where they are, and writing them back.

use super::parser::FENCES;
use super::translate::Gap;
use super::{build, quoted};
use crate::program::command::{CommandKind, Phrase};
use crate::program::{Fence, Op, Pc, Program};
use crate::syntax::Source;
use crate::syntax::diagnostic::{Diagnostics, Span};
use crate::syntax::lines::LineStarts;
use crate::syntax::site::{Edit, Site, Slots};
use crate::syntax::splice::{Splice, spliced_unsorted};
use std::collections::BTreeMap;
use std::ops::Range;

fn site(starts: &LineStarts, gap: Gap<'_>) -> Site {
    let Range { start, end } = gap.statement.range;
    let line = starts.line(if gap.is_before { start } else { end - 1 });
    Site { line, after_label: gap.is_before, column: None, statement: Some(start as u32) }
}

/// Each site with its copies, of which every call of a `def` makes one.
fn by_site(source: &Source, gaps: &[(Gap<'_>, Pc)]) -> Slots {
    let (starts, mut copies) = (LineStarts::new(&source.text), BTreeMap::<Site, Vec<Pc>>::new());
    gaps.iter().for_each(|&(gap, pc)| copies.entry(site(&starts, gap)).or_default().push(pc));
    copies.into_iter().collect()
}

/// The program with an empty `membar` after each statement, and before each that a test guards.
pub fn with_slots(source: &Source) -> Result<(Program, Slots), Diagnostics> {
    build(source, true, |code| by_site(source, &code.slots)).map(|(parsed, slots)| (parsed.program, slots))
}

pub fn existing_fences(source: &Source, program: &Program) -> Vec<(Site, Fence, Vec<Pc>)> {
    let built = [false, true].into_iter().filter_map(|has_slots| {
        let (parsed, fences) = build(source, has_slots, |code| by_site(source, &code.fences)).ok()?;
        (parsed.program.code.len() == program.code.len()).then_some(fences)
    });
    let with_mask = |(site, copies): (Site, Vec<Pc>)| match program.instruction(copies[0]).op {
        Op::Membar(mask) => Some((site, mask, copies)),
        _ => None,
    };
    built.take(1).flatten().filter_map(with_mask).collect()
}

/// The statements that order just the pairs in `mask`, such as `fence wr; fence ww`.
pub fn fence_statements(mask: Fence) -> String {
    if Fence::FULL.without(mask).is_empty() {
        return "fence".into();
    }
    let kinds = FENCES.iter().filter(|(_, bit)| mask.has(*bit));
    kinds.map(|(name, _)| format!("fence {name}")).collect::<Vec<_>>().join("; ")
}

/// The statement that a site is next to, as a report quotes it.
pub fn statement_at(program: &Program, site: Site) -> Option<String> {
    let start = site.statement? as usize;
    program.translation.as_ref()?.source.phrases().find_map(|phrase| {
        let Phrase::Command(command) = phrase else { return None };
        let is_statement = !matches!(command.kind, CommandKind::Sequence(_) | CommandKind::Parallel(_));
        (is_statement && command.range.start == start)
            .then(|| quoted(&program.text, Span::new(start, command.range.end)))
    })
}

/// The program with `edits` made. A new fence goes on the line of its statement, so no line moves.
pub fn edit(source: &Source, edits: &[(Site, Edit)]) -> String {
    let (text, starts) = (&source.text, LineStarts::new(&source.text));
    let changes = build(source, true, |code| {
        let gaps: BTreeMap<_, _> = code.slots.iter().map(|&(gap, _)| (site(&starts, gap), gap)).collect();
        let mut statements = BTreeMap::<_, (Gap, Vec<_>)>::new();
        for (&gap, edit) in edits.iter().filter_map(|(site, edit)| Some((gaps.get(site)?, *edit))) {
            statements
                .entry(gap.statement.range.start)
                .or_insert((gap, Vec::new()))
                .1
                .push((gap.is_before, edit));
        }
        // Where two statements end together, the inner one starts later, and its fence must come first.
        statements.into_values().rev().flat_map(|(gap, edits)| changes(text, gap, &edits)).collect::<Vec<_>>()
    });
    changes.map_or_else(|_| text.clone(), |(_, changes)| spliced_unsorted(text, changes))
}

/// The changes to one statement. Each edit says whether it is before the statement.
fn changes(text: &str, gap: Gap<'_>, edits: &[(bool, Edit)]) -> Vec<Splice> {
    let Range { start, end } = gap.statement.range;
    let is_fence = matches!(gap.statement.kind, CommandKind::Fence(_));
    let (mut before, mut after, mut changes) = (String::new(), String::new(), Vec::new());
    let mut is_several = false;
    for &(is_before, edit) in edits {
        match edit {
            Edit::Insert(mask) if is_before => before = format!("{}; ", fence_statements(mask)),
            Edit::Insert(mask) => after = format!("; {}", fence_statements(mask)),
            Edit::Replace(mask) if is_fence => {
                is_several = fence_statements(mask).contains(';');
                changes.push(Splice::replace(start..end, fence_statements(mask)));
            }
            Edit::Remove if is_fence && gap.is_bare => changes.push(Splice::replace(start..end, "skip")),
            Edit::Remove if is_fence => changes.push(removal(text, start..end)),
            Edit::Replace(_) | Edit::Remove => {}
        }
    }
    if gap.is_bare && (is_several || !before.is_empty() || !after.is_empty()) {
        (before, after) = (format!("{{ {before}"), format!("{after} }}"));
    }
    changes.extend([Splice::insert(start, before), Splice::insert(end, after)]);
    changes
}

/// Takes a statement out of a sequence, with the `;` after it. One that has no statement after it on its
/// line becomes `skip`, so that the sequence is never left empty.
fn removal(text: &str, statement: Range<usize>) -> Splice {
    let next = text[statement.end..].trim_start_matches([' ', '\t']).strip_prefix(';');
    match next.map(|rest| rest.trim_start_matches([' ', '\t'])) {
        Some(rest) if rest.starts_with(|c: char| c.is_alphabetic() || "_!{(".contains(c)) => {
            Splice::replace(statement.start..text.len() - rest.len(), "")
        }
        _ => Splice::replace(statement, "skip"),
    }
}
