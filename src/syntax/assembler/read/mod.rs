//! Pass 2: runs each statement, and fills an [`ObjectFile`].
//!
//! This file chooses which statements run, by expanding macros and repetitions. `builder` carries
//! them out, with `directive` and `data` for directives, and `select` for instructions.

mod builder;
mod conditional;
mod data;
mod debug;
mod directive;
mod macros;
mod mark;
mod operand;
mod parser;
mod select;
mod set;
pub(super) mod table;

pub use builder::{Builder, ReadMode};
pub use mark::placed_marks;
pub use parser::parse_expression;
pub use select::forms;
pub use table::Mnemonics;

use super::object::{ObjectFile, Written};
use super::report::Report;
use super::text::{Cursor, STATEMENT_LIMIT, Statement, StatementKind, is_in_name, scan};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use conditional::Conditionals;
use macros::{Bindings, EXPANSION_LIMIT, Macros, arguments, bind, expansion_too_large, substitute, unquote};
use rustc_hash::FxHashMap;
use select::unknown_mnemonic;

/// The most macros and repetitions inside one another.
const DEPTH_LIMIT: usize = 100;
const REPETITIONS: [&str; 4] = [".rept", ".rep", ".irp", ".irpc"];

/// The most errors, counting each repeat of one, which the report shows only once.
const REPEATED_ERRORS: usize = 200;

/// What the reader does after a statement.
#[derive(Clone, Copy, PartialEq, Eq)]
enum NextStep {
    Next,
    ExitMacro,
    End,
    /// A limit was reached, or the file's structure is broken.
    Abandon,
}

/// Adds `statements` to `object`. Returns false if an error stopped it before the end.
pub fn read<'b>(
    statements: &[Statement<'b>],
    mode: ReadMode,
    object: &mut ObjectFile,
    report: &mut Report<'b>,
) -> bool {
    let (builder, macros) = (Builder::new(object, report, mode), Macros::default());
    let mut reader = Reader {
        builder,
        macros,
        depth: 0,
        expansions: 0,
        outermost_use: 0,
        errors: 0,
        statements: 0,
        bytes: 0,
    };
    reader.run(statements) != NextStep::Abandon
}

struct Reader<'b, 'a> {
    builder: Builder<'b, 'a>,
    macros: Macros<'a>,
    /// How many macros and repetitions are being expanded.
    depth: usize,
    /// The value of `\@`.
    expansions: usize,
    /// The line that started the expansion in progress.
    outermost_use: u32,
    errors: usize,
    statements: usize,
    bytes: usize,
}

impl<'a> Reader<'_, 'a> {
    fn run(&mut self, mut statements: &[Statement<'a>]) -> NextStep {
        let mut conditionals = Conditionals::default();
        while let Some(statement) = statements.split_off_first() {
            let flow =
                self.statement(statement, &mut statements, &mut conditionals).unwrap_or_else(|error| {
                    let flow = if error.is_fatal() { NextStep::Abandon } else { NextStep::Next };
                    self.complain(statement, error);
                    flow
                });
            if self.builder.report.diagnostics.is_full() || self.errors > REPEATED_ERRORS {
                return NextStep::Abandon;
            }
            if flow != NextStep::Next {
                return flow;
            }
        }
        let Some(opening) = conditionals.unclosed() else { return NextStep::Next };
        self.builder.report.add(Diagnostic::error("this `.if` has no `.endif`").at(opening));
        NextStep::Abandon
    }

    fn complain(&mut self, statement: &Statement, error: Diagnostic) {
        let error = if statement.is_verbatim {
            error.or_at(statement.span)
        } else {
            let help =
                format!("as expanded from line {}, this reads `{}`", self.outermost_use, statement.text);
            error.at(statement.span).help(help)
        };
        self.errors += 1;
        self.builder.report.add(error);
    }

    /// Counts a statement against the limits on expansion.
    fn charge(&mut self, bytes: usize) -> Result<(), Diagnostic> {
        self.statements += 1;
        self.bytes += bytes;
        if self.statements > STATEMENT_LIMIT {
            Err(Diagnostic::limit("macro expansion", format!("{STATEMENT_LIMIT} statements")))
        } else if self.bytes > EXPANSION_LIMIT {
            Err(expansion_too_large())
        } else {
            Ok(())
        }
    }

    /// Runs one statement. One that opens a block takes the block from `following`.
    fn statement(
        &mut self,
        statement: &Statement<'a>,
        following: &mut &[Statement<'a>],
        conditionals: &mut Conditionals,
    ) -> Result<NextStep, Diagnostic> {
        self.charge(statement.text.len())?;
        if !self.builder.mode.is_runtime {
            self.builder.written =
                Written { span: statement.span, line: statement.line, row: self.builder.c_source.debug.row };
        }
        match statement.kind {
            StatementKind::Operation => return self.operation(statement, following, conditionals),
            _ if conditionals.is_skipping() => {}
            StatementKind::Label => {
                self.builder.label(&statement.text)?;
                self.builder.gap_after(statement)?;
            }
            StatementKind::Annotation if let Some(name) = mark::named_by(statement) => {
                self.builder.mark(name)?
            }
            StatementKind::Annotation if let Some(word) = mark::region_bound(statement) => {
                self.builder.place_mark(word)?
            }
            StatementKind::Annotation => {
                self.builder.annotations.insert(statement.span.start as usize, statement.text.to_string());
            }
        }
        Ok(NextStep::Next)
    }

    fn operation(
        &mut self,
        statement: &Statement<'a>,
        following: &mut &[Statement<'a>],
        conditionals: &mut Conditionals,
    ) -> Result<NextStep, Diagnostic> {
        let (head, rest) = statement.head();
        let head_span = statement.piece().split_at(head.len()).0.span();
        if conditionals.run(&head, rest, statement, &mut self.builder)? || conditionals.is_skipping() {
            return Ok(NextStep::Next);
        }
        if rest.text.starts_with('=') && !head.is_empty() {
            let name = &statement.text[..head.len()];
            if rest.text.starts_with("==") {
                self.builder.equate(name, &mut Cursor::new(rest.split_at(2).1))?;
            } else {
                self.builder.assign(name, &mut Cursor::new(rest.split_at(1).1))?;
            }
        } else if let Some(flow) = self.expansion(&head, rest, statement, following)? {
            return Ok(flow);
        } else if head.starts_with('.') {
            self.builder.directive(&head, &mut Cursor::new(rest)).map_err(|error| error.or_at(head_span))?;
        } else if head.is_empty() {
            return Err(Cursor::new(rest).expected("an instruction, a directive or a label"));
        } else {
            let (head, suffix) = match head.split_once('.') {
                Some((stem, suffix)) if self.builder.mode.mnemonics == Mnemonics::Internal => {
                    (stem.into(), Some(suffix))
                }
                _ => (head.clone(), None),
            };
            let forms = forms(&head, self.builder.mode.mnemonics).ok_or_else(|| {
                let error = unknown_mnemonic(&head, self.macros.names()).at(head_span);
                if rest.text.is_empty() && head.ends_with(|last: char| last.is_ascii_digit()) {
                    return error.help("a label ends with `:`");
                }
                error
            })?;
            self.builder.instruction(&head, suffix, forms, rest, statement)?;
            self.builder.gap_after(statement)?;
        }
        Ok(NextStep::Next)
    }

    /// Runs the statement if it defines, uses or leaves a macro or a repetition.
    fn expansion(
        &mut self,
        head: &str,
        rest: Piece,
        statement: &Statement<'a>,
        following: &mut &[Statement<'a>],
    ) -> Result<Option<NextStep>, Diagnostic> {
        if self.depth == 0 {
            self.outermost_use = statement.line.0;
        }
        let (flow, last) = match head {
            ".macro" => {
                let (body, _) = self.block(following, &[".macro"], ".endm")?;
                return self.macros.define(rest, body).map(|()| Some(NextStep::Next));
            }
            ".purgem" => {
                self.macros.defined.swap_remove(&rest.text.to_ascii_lowercase());
                return Ok(Some(NextStep::Next));
            }
            ".endm" | ".endr" => return Err(Diagnostic::error(format!("this `{head}` closes nothing"))),
            ".exitm" if self.depth == 0 => {
                return Err(Diagnostic::error("`.exitm` is outside any macro"));
            }
            ".exitm" => return Ok(Some(NextStep::ExitMacro)),
            ".end" => return Ok(Some(NextStep::End)),
            _ if REPETITIONS.contains(&head) => {
                let (body, end) = self.block(following, &REPETITIONS, ".endr")?;
                (self.repeat(head, rest, body)?, end)
            }
            _ if let Some(definition) = self.macros.defined.get(head).cloned() => {
                let arguments = bind(head, &definition.parameters, rest.text)?;
                (self.expand(&definition.body, Some(&arguments))?, statement)
            }
            _ => return Ok(None),
        };
        self.builder.gap_after(last)?;
        Ok(Some(if flow == NextStep::ExitMacro { NextStep::Next } else { flow }))
    }

    /// Takes a block's body and its closing statement.
    fn block<'s>(
        &mut self,
        following: &mut &'s [Statement<'a>],
        openers: &[&str],
        closer: &str,
    ) -> Result<(&'s [Statement<'a>], &'s Statement<'a>), Diagnostic> {
        let statements = *following;
        let mut depth = 1;
        for (index, statement) in statements.iter().enumerate() {
            self.charge(statement.text.len())?;
            let (head, _) = statement.head();
            if statement.kind == StatementKind::Operation {
                depth = depth + usize::from(openers.contains(&&*head)) - usize::from(head == closer);
            }
            if depth == 0 {
                *following = &statements[index + 1..];
                return Ok((&statements[..index], statement));
            }
        }
        Err(Diagnostic::error(format!("this block has no `{closer}`")).fatal())
    }

    fn repeat(&mut self, head: &str, rest: Piece, body: &[Statement<'a>]) -> Result<NextStep, Diagnostic> {
        let (name, list) = rest.split_before(|character| !is_in_name(character));
        let list = list.text.trim_start().trim_start_matches(',').trim_start();
        let binding = |value| Some(Bindings::from_iter([(name.text, value)]));
        let rounds: Box<dyn Iterator<Item = Option<Bindings>>> = match head {
            ".irp" | ".irpc" if list.is_empty() => Box::new([binding("")].into_iter()),
            ".irp" => Box::new(arguments(list).map(|(value, _)| binding(unquote(value)))),
            ".irpc" => Box::new(unquote(list).matches(|_| true).map(binding)),
            _ => {
                let mut cursor = Cursor::new(rest);
                let count = self.builder.constant(&mut cursor)?;
                cursor.finish()?;
                if count < 0 {
                    return Err(Diagnostic::error(format!("cannot repeat {count} times")).at(rest.span()));
                }
                Box::new((0..count).map(|_| None))
            }
        };
        for arguments in rounds {
            let flow = self.expand(body, arguments.as_ref())?;
            if flow != NextStep::Next {
                return Ok(flow);
            }
        }
        Ok(NextStep::Next)
    }

    fn expand(
        &mut self,
        body: &[Statement<'a>],
        arguments: Option<&Bindings>,
    ) -> Result<NextStep, Diagnostic> {
        self.charge(arguments.map_or(0, FxHashMap::len))?;
        if self.depth == DEPTH_LIMIT {
            return Err(
                Diagnostic::limit("macro depth", DEPTH_LIMIT).help("does a macro use itself without end?")
            );
        }
        let substituted = arguments.map(|arguments| self.substituted(body, arguments)).transpose()?;
        self.depth += 1;
        let flow = self.run(substituted.as_deref().unwrap_or(body));
        self.depth -= 1;
        Ok(flow)
    }

    fn substituted(
        &mut self,
        body: &[Statement<'a>],
        arguments: &Bindings,
    ) -> Result<Vec<Statement<'a>>, Diagnostic> {
        let serial = self.expansions.to_string();
        self.expansions += 1;
        let mut statements = Vec::with_capacity(body.len());
        for original in body {
            self.charge(original.text.len())?;
            if original.kind == StatementKind::Annotation || !original.text.contains('\\') {
                statements.push(original.clone());
                continue;
            }
            let mut text = substitute(&original.text, arguments, &serial)?;
            if original.kind == StatementKind::Label {
                text.push(':');
            }
            // An argument may bring labels or several statements with it.
            let mut parts = scan(&text).map_err(|error| error.at(original.span))?;
            parts.retain(|part| part.kind != StatementKind::Annotation);
            for (index, part) in parts.iter().enumerate() {
                self.charge(part.text.len())?;
                statements.push(Statement {
                    kind: part.kind,
                    text: part.text.to_string().into(),
                    is_verbatim: false,
                    site: original.site.filter(|_| index + 1 == parts.len()),
                    ..*original
                });
            }
        }
        Ok(statements)
    }
}
