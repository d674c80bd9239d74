//! `.while` programs: the imperative language of Kavanagh and Brookes (2018), with the threads, locks and
//! references of Boudol and Petri (2009). `docs/while.md` defines it.
//!
//! `lexer`, `headers` and `parser` make the tree of commands, and `rules` checks it. `threads`, `layout`
//! and `translate` turn that into a [`Program`] whose origins are the user's statements.

mod claims;
mod fences;
mod headers;
mod layout;
mod lexer;
mod parser;
mod rules;
#[cfg(test)]
mod tests;
mod threads;
mod translate;

pub use fences::{edit, existing_fences, fence_statements, statement_at, with_slots};

use super::diagnostic::{Diagnostic, Diagnostics, Span};
use super::lines::LineStarts;
use super::{Parsed, Source, single_spaced, vacuity};
use crate::program::command::{Command, CommandKind, Expression, Phrase, Target, Translation, WhileProgram};
use crate::program::{Address, Dialect, Image, Location, Origin, Pc, Place, Program, Width};
use claims::ClaimReader;
use headers::{Name, Questioner};
use layout::Layout;
use lexer::HeaderKind;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::Arc;
use translate::Code;

/// Whether the first line that is no comment is a header, a `def` or an assignment.
pub fn looks_like_while(text: &str) -> bool {
    lexer::lines(text).next().is_some_and(|line| {
        let is_plain = |c: char| lexer::is_name_char(c) || " \t{(;=<>".contains(c);
        let assigns = line.text.split_once(":=").is_some_and(|(before, _)| before.chars().all(is_plain));
        // Assembly may open with a call of a macro that is named like a claim.
        let has_header = lexer::header(line)
            .is_some_and(|header| !header.rest.text.starts_with([':', '=']) && text.contains(":="));
        assigns || has_header || (line.text.starts_with("def ") && line.text.contains('{'))
    })
}

pub fn parse(source: &Source) -> Result<Parsed, Diagnostics> {
    build(source, false, |_| ()).map(|(parsed, ())| parsed)
}

/// Translates the program, and lets `inspect` look at the code while it still points into the tree.
fn build<T>(
    source: &Source,
    has_slots: bool,
    inspect: impl FnOnce(&Code) -> T,
) -> Result<(Parsed, T), Diagnostics> {
    let in_file = |diagnostic| Diagnostics::single(&source.path, &source.text, diagnostic);
    let overrides = &source.overrides;
    if !overrides.cores.is_empty() || overrides.setup.is_some() || overrides.finale.is_some() {
        let error = Diagnostic::error("--cores, --setup and --final do not apply to a .while program");
        return Err(in_file(error.help("`||` and `spawn` make its threads")));
    }
    if overrides.threads.is_some() || overrides.spurious_wakeups {
        return Err(in_file(Diagnostic::error(
            "--max-threads and --spurious-wakeups do not apply to a .while program",
        )));
    }
    let (lines, tokens) = lexer::cut(&source.text).map_err(in_file)?;
    let (locals, forks_operands) = (headers::locals(&lines), headers::forks_operands(&lines));
    let (mut tree, forks) =
        parser::parse(&tokens, &locals.map_err(in_file)?, forks_operands.map_err(in_file)?)
            .map_err(in_file)?;
    rules::check(&tree).map_err(in_file)?;

    let (layout, mut questioner) = (Layout::new(&tree), Questioner::new(source, &lines, &tree));
    questioner.set_starting_values(&mut tree)?;
    let claim = questioner.ask(&|cell| layout.reference(cell))?;

    let threads = threads::plan(&tree.command).map_err(in_file)?;
    let code = translate::translate(&tree, &threads, &layout, has_slots).map_err(in_file)?;
    let (observed, mut warnings) = (questioner.observed.len(), Diagnostics::default());
    let mut reader = ClaimReader {
        questioner: &mut questioner,
        threads: &threads,
        code: &code,
        layout: &layout,
        warnings: &mut warnings,
    };
    let properties = reader.read(source, &lines)?;
    let starts_threads = threads.iter().any(|thread| !thread.children.is_empty());
    let (data, symbols) = layout.data(&tree, if starts_threads { threads.len() } else { 0 });
    let location = |&name: &Name| {
        let (declared, place) = match name {
            Name::Variable(id) => (&tree.variables[id.index()], Place::Memory(layout.variable(id))),
            Name::Local(id) => {
                let held = code.holders.get(&id).map(|&(core, register)| Place::Register(core, register));
                (&tree.locals[id.index()], held.unwrap_or(Place::Memory(layout.home(id))))
            }
        };
        Location { name: declared.name.clone(), place, width: Width::Extended, signed: true }
    };
    // The fields that this language has no use for are those of an empty assembly program.
    let blank = super::parse(&Source::new("blank.s", "P0: nop"))?.program;
    let starts = tree.variables.iter().chain(&tree.locals).map(|declared| declared.start);
    let program = Program {
        name: source.name(),
        dialect: Dialect::While,
        text: source.text.clone(),
        code: code.instructions.iter().map(|&(instruction, _)| instruction).collect(),
        origins: origins(&source.text, &code, &blank.origins[0]),
        runtime: Pc(code.instructions.len() as u32 - Pc::FIRST.0),
        labels: Vec::new(),
        marks: code.marks.clone(),
        image: Image { constant: vec![0; 4 * code.instructions.len()], data },
        symbols,
        cores: code.entries.clone(),
        locations: questioner.observed.iter().map(location).collect(),
        observed,
        properties,
        is_endless: overrides.endless || lines.iter().any(|line| line.kind == HeaderKind::Endless),
        observes_by_default: false,
        claim,
        constants: Vec::from_iter(
            tree.constants().chain(starts).map(|it| it as u64).collect::<BTreeSet<_>>(),
        ),
        ..blank
    };

    let forking = forks.into_iter().map(|sign| {
        Diagnostic::warning("this operator forks, and so drains the buffer")
            .at(sign)
            .help("under `operands parallel`, two operands that touch memory run as threads")
    });
    for warning in forking.chain(doubts(&tree, &program, &questioner)).chain(mistaken_negation(&tree)) {
        warnings.push(&source.path, &source.text, warning);
    }
    let (inspected, spawns) = (inspect(&code), code.spawns);
    let paths = threads.into_iter().map(|thread| thread.path).collect();
    let can_block = starts_threads || !tree.locks.is_empty();
    let translation = Some(Arc::new(Translation { source: tree, paths, spawns, can_block }));
    Ok((Parsed { program: Program { translation, ..program }, warnings }, inspected))
}

/// The part of a command that reports and errors quote.
fn head(command: &Command) -> Span {
    Span::new(command.range.start, command.head_end)
}

/// A statement on one line and without its comments, cut short if it is long.
fn quoted(text: &str, span: Span) -> String {
    const LONGEST: usize = 240;
    let whole = &text[span.range()];
    let part = &whole[..whole.floor_char_boundary(LONGEST)];
    let lines: Vec<_> = lexer::lines(part).map(|line| line.text).collect();
    single_spaced(&lines.join(" ")) + if part.len() < whole.len() { "…" } else { "" }
}

fn origins(text: &str, code: &Code, unwritten: &Origin) -> Vec<Origin> {
    let (starts, mut known) = (LineStarts::new(text), FxHashMap::<Span, Origin>::default());
    let mut of_statement = |span: Span| {
        let (line, statement) = (starts.line(span.start as usize), || quoted(text, span).into());
        known
            .entry(span)
            .or_insert_with(|| Origin { line, statement: statement(), ..unwritten.clone() })
            .clone()
    };
    code.instructions
        .iter()
        .map(|(_, span)| span.map_or_else(|| unwritten.clone(), &mut of_statement))
        .collect()
}

/// The warnings about a condition that has the same value whatever the threads do.
fn doubts(tree: &WhileProgram, program: &Program, questioner: &Questioner) -> Vec<Diagnostic> {
    let written = tree.phrases().filter_map(|phrase| match (phrase, phrase.kind()) {
        (Phrase::Expression(&Expression::Cas(id, _)), _)
        | (_, Some(&CommandKind::Assign(Target::Variable(id), _))) => Some(Name::Variable(id)),
        (_, Some(&CommandKind::Assign(Target::Local(id), _))) => Some(Name::Local(id)),
        _ => None,
    });
    let written: FxHashSet<_> = written.collect();
    let stays_zero = |name: Name| match name {
        _ if written.contains(&name) => false,
        Name::Variable(id) => tree.variables[id.index()].start == 0,
        Name::Local(id) => tree.locals[id.index()].start == 0,
    };
    let unused: Vec<_> =
        (0..program.observed).filter(|&index| stays_zero(questioner.observed[index])).collect();
    // Without places and symbols, the check says nothing of machine registers and addresses.
    let mut plain = Program { symbols: Vec::new(), ..program.clone() };
    plain.locations.iter_mut().for_each(|location| location.place = Place::Memory(Address::DATA));
    vacuity::check_claim(&plain, Dialect::While, &unused).into_iter().map(|(_, doubt)| doubt).collect()
}

/// In C, `!` negates. Here it follows a reference, and so must fault in a program that makes none.
fn mistaken_negation(tree: &WhileProgram) -> Option<Diagnostic> {
    let follows = |phrase| matches!(phrase, Phrase::Expression(Expression::Contents(_)));
    (tree.cells == 0 && tree.phrases().any(follows)).then(|| {
        Diagnostic::warning("`!` reads a cell, and will fault, since the program has no `ref`")
            .help("negation is `not`")
    })
}
