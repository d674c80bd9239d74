//! The source, with a column for each function that cores start at.

use super::markup::{LINE, NAME, clipped};
use crate::analysis::Subject;
use crate::program::{Dialect, Op, Pc, Program, Register, Test};
use crate::report::numbers::{counted, listed};
use indexmap::IndexMap;
use maud::{Markup, html};
use std::collections::BTreeMap;

/// The most lines in the columns together, and in the whole file.
const LINES: usize = 1600;

/// A line of one of the C files, by its index in the source map, or of the program's own text.
type LineId = (Option<usize>, usize);
type Lines<'a> = BTreeMap<LineId, &'a str>;

fn line_id(subject: &Subject, pc: Pc) -> LineId {
    let files = &subject.program.source_map.files;
    match subject.frames(pc).first().filter(|frame| subject.c_text(&frame.file).is_some()) {
        Some(frame) => (files.iter().position(|file| file.path == frame.file), frame.line.0 as usize),
        None => (None, subject.program.origin(pc).line.0 as usize),
    }
}

fn key((file, line): LineId) -> u64 {
    file.map_or(0, |file| (file as u64 + 1) << 32) | line as u64
}

/// The number by which the script finds an instruction's line in a listing.
pub fn line_key(subject: &Subject, pc: Pc) -> u64 {
    key(line_id(subject, pc))
}

pub fn section(subject: &Subject) -> Markup {
    let program = &subject.program;
    let text = subject.compiled.as_ref().map_or(&subject.source.text, |compiled| &compiled.c_text);
    let whole = (1..).map(|number| (None, number)).zip(text.lines()).take(LINES + 1).collect();
    let mut shared = IndexMap::<_, Vec<_>>::new();
    for (core, entry) in program.cores.iter().enumerate() {
        shared.entry(entry.pc).or_default().push(core);
    }
    html! {
        section #source {
            h2 { "Source" }
            div.columns.c[subject.speaks_c()] {
                @for (&entry, cores) in &shared {
                    @let numbers: Vec<_> = cores.iter().map(usize::to_string).collect();
                    div data-cores=(numbers.join(" ")) {
                        h4 {
                            (subject.agent()) @if cores.len() > 1 { "s " } @else { " " } (listed(&numbers)) " "
                            code { (clipped(&program.cores[cores[0]].label, NAME)) }
                        }
                        (listing(subject, &lines_of(subject, entry), LINES / shared.len()))
                    }
                }
            }
            details.c[subject.compiled.is_some()] {
                summary { "The whole file, " (counted(text.lines().count(), "line")) }
                (listing(subject, &whole, LINES))
            }
        }
    }
}

fn listing(subject: &Subject, lines: &Lines, limit: usize) -> Markup {
    let map = &subject.program.source_map;
    let before = [None].into_iter().chain(lines.keys().map(Some));
    html! {
        div.listing {
            @for ((&(file, number), line), before) in lines.iter().zip(before).take(limit) {
                @let opener = if file.is_some() || subject.compiled.is_some() || subject.is_while() { "//" } else { "!" };
                @let line = clipped(&line.replace('\t', "    "), LINE);
                @let (code, comment) = line.split_at(line.find(opener).unwrap_or(line.len()));
                @let follows_a_gap = before.is_some_and(|&(other, last)| other == file && last + 1 != number);
                @if let Some(file) = file.filter(|_| before.is_none_or(|(other, _)| *other != file)) {
                    p.file { (clipped(map.short_name(&map.files[file].path), NAME)) }
                }
                div.apart[follows_a_gap] data-line=(number) data-key=(key((file, number))) {
                    (code) @if !comment.is_empty() { i { (comment) } }
                }
            }
            @if lines.len() > limit { p.note { "… the rest is left out" } }
        }
    }
}

/// The lines that a core which starts at `entry` can run, with enough around them to read.
fn lines_of(subject: &Subject, entry: Pc) -> Lines<'_> {
    let (program, map) = (&subject.program, &subject.program.source_map);
    let in_c = |file: usize| subject.c_text(&map.files[file].path).unwrap_or_default();
    let has_c = subject.compiled.is_some() || !subject.source.c_texts.is_empty();
    let (mut lines, mut texts) = (BTreeMap::new(), BTreeMap::new());
    for pc in directly_reachable(program, entry) {
        let calls = subject.frames(pc).iter().skip(1).filter(|_| has_c);
        let calls =
            calls.map(|call| (map.files.iter().position(|it| it.path == call.file), call.line.0 as usize));
        for (file, number) in [line_id(subject, pc)].into_iter().chain(calls) {
            let text: &Vec<_> = texts
                .entry(file)
                .or_insert_with(|| file.map_or(&*subject.source.text, in_c).lines().collect());
            if !(1..=text.len()).contains(&number)
                || has_c && (file.is_none() || lines.contains_key(&(file, number)))
            {
                continue;
            }
            let around = match program.dialect {
                // A line of a litmus test holds every core's instruction.
                Dialect::Litmus => {
                    lines.entry((file, number)).or_insert(&*program.origin(pc).statement);
                    continue;
                }
                Dialect::While => (number, number),
                _ if has_c => function_around(text, number),
                _ => (labels_before(text, number), number),
            };
            lines.extend((around.0..=around.1).map(|number| ((file, number), text[number - 1])));
        }
    }
    lines
}

/// The number of the first of the labels and comments that stand just above line `number`.
fn labels_before(file: &[&str], number: usize) -> usize {
    let leads_in = |line: &&&str| {
        let code = line.split('!').next().unwrap_or_default().trim();
        code.ends_with(':') || (code.is_empty() && !line.trim().is_empty())
    };
    number - file[..number - 1].iter().rev().take(3).take_while(leads_in).count()
}

/// The first and last line of a C function, going by its indentation.
fn function_around(file: &[&str], number: usize) -> (usize, usize) {
    const REACH: usize = 60;
    let opens = |at: &usize| file[at - 1].starts_with(|first: char| first.is_alphabetic() || first == '_');
    let closes = |at: &usize| !file[at - 1].starts_with(char::is_whitespace) && file[at - 1].contains('}');
    let first = (1..=number).rev().take(REACH).find(opens);
    (first.unwrap_or(number), (number..=file.len()).take(REACH).find(closes).unwrap_or(number))
}

/// The user's instructions that direct jumps lead to from `entry`. The assembler's `reachable` takes a computed
/// jump to lead to every label, which would put every core's code in each column.
fn directly_reachable(program: &Program, entry: Pc) -> impl Iterator<Item = Pc> {
    let mut seen = vec![false; program.runtime.index()];
    let (mut starts, mut slots) = (vec![entry], Vec::new());
    while let Some(pc) = starts.pop() {
        let instruction = program.instruction(pc);
        let stops = matches!(instruction.op, Op::Halt | Op::Boundary);
        if stops || seen.get_mut(pc.index()).is_none_or(|seen| std::mem::replace(seen, true)) {
            continue;
        }
        let after_slot = pc.next().next();
        slots.extend(instruction.has_delay_slot().then_some(pc.next()));
        match instruction.op {
            Op::Trap(Test::Always, _) => {}
            Op::Branch { test: Test::Always, target, .. } => starts.push(target),
            Op::Branch { target, .. } | Op::Call(target) => starts.extend([target, after_slot]),
            Op::Jump | Op::Return if [Register::O7, Register::I7].contains(&instruction.rs1) => {}
            Op::Jump | Op::Return => starts.push(after_slot),
            _ => starts.push(pc.next()),
        }
    }
    let runs = |pc: &Pc| !matches!(program.instruction(*pc).op, Op::Halt | Op::Boundary);
    (0..)
        .zip(seen)
        .filter_map(|(index, seen)| seen.then_some(Pc(index)))
        .chain(slots.into_iter().filter(runs))
}
