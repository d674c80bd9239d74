//! The source, with a column for each core.

use super::markup::{LINE, NAME, clipped};
use crate::analysis::Subject;
use crate::program::{Dialect, Op, Pc, Program, Register, Test};
use crate::report::numbers::counted;
use maud::{Markup, html};
use std::collections::BTreeMap;

/// The most lines in the columns together, and in the whole file.
const LINES: usize = 1600;

pub fn section(subject: &Subject) -> Markup {
    let program = &subject.program;
    let text = subject.compiled.as_ref().map_or(&subject.source.text, |compiled| &compiled.c_text);
    let file: Vec<_> = text.lines().collect();
    let whole: BTreeMap<_, _> = (1..).zip(file.iter().copied()).take(LINES + 1).collect();
    html! {
        section #source {
            h2 { "Source" }
            div.columns {
                @for (core, entry) in program.cores.iter().enumerate() {
                    div {
                        h4 { "core " (core) " " code { (clipped(&entry.label, NAME)) } }
                        (listing(subject, &lines_of(subject, &file, entry.pc), LINES / program.cores.len()))
                    }
                }
            }
            details { summary { "The whole file, " (counted(file.len(), "line")) } (listing(subject, &whole, LINES)) }
        }
    }
}

fn listing(subject: &Subject, lines: &BTreeMap<usize, &str>, limit: usize) -> Markup {
    let opener = if subject.compiled.is_some() { "//" } else { "!" };
    let first = lines.keys().next();
    html! {
        div.listing {
            @for (number, line) in lines.iter().take(limit) {
                @let line = clipped(&line.replace('\t', "    "), LINE);
                @let (code, comment) = line.split_at(line.find(opener).unwrap_or(line.len()));
                @let follows_a_gap = Some(number) != first && !lines.contains_key(&(number - 1));
                div.apart[follows_a_gap] data-line=(number) { (code) @if !comment.is_empty() { i { (comment) } } }
            }
            @if lines.len() > limit { p.note { "… the rest is left out" } }
        }
    }
}

/// The lines that a core which starts at `entry` can run, with enough around them to read.
fn lines_of<'a>(subject: &'a Subject, file: &[&'a str], entry: Pc) -> BTreeMap<usize, &'a str> {
    let program = &subject.program;
    let mut lines = BTreeMap::new();
    for origin in reachable(program, entry).map(|pc| program.origin(pc)) {
        let line = if subject.compiled.is_some() { origin.c_line } else { Some(origin.line) };
        let Some(number) = line.map(|line| line.0 as usize).filter(|line| (1..=file.len()).contains(line))
        else {
            continue;
        };
        let around = match program.dialect {
            // A line of a litmus test holds every core's instruction.
            Dialect::Litmus => {
                lines.entry(number).or_insert(&*origin.statement);
                continue;
            }
            _ if lines.contains_key(&number) && subject.compiled.is_some() => continue,
            Dialect::CompiledC => function_around(file, number),
            Dialect::Assembly => (labels_before(file, number), number),
        };
        lines.extend((around.0..=around.1).map(|number| (number, file[number - 1])));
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

/// The user's instructions that direct jumps lead to from `entry`.
fn reachable(program: &Program, entry: Pc) -> impl Iterator<Item = Pc> {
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
