//! A source's statements, after the preprocessor if it has one, each placed in the user's own text.

use super::names::{WORDS, loose_number};
use super::scan::{Statement, StatementKind, scan};
use crate::program::{Dialect, Misread};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use crate::syntax::lines::LineStarts;
use crate::syntax::preprocessor::{DIRECTIVES, OutputLine, preprocess};
use crate::syntax::{Site, Source};

/// The statements, and the warnings about lines that gave none.
pub fn statements(source: &Source) -> Result<(Vec<Statement<'_>>, Vec<Diagnostic>), Diagnostic> {
    let lost_annotations =
        lines(&source.text).filter_map(lost_annotation).chain(lost_continuations(&source.text));
    let Some(settings) = &source.preprocessing else {
        let statements = scan(&source.text)?;
        let warnings = ignored_directive(source)
            .into_iter()
            .chain(lost_annotations)
            .chain(after_the_end(&statements))
            .collect();
        return Ok((statements, warnings));
    };
    let mut output = preprocess(source, settings)?;
    let file = UserFile { text: &source.text, starts: LineStarts::new(&source.text) };
    let mut statements = Vec::new();
    for line in &output.lines {
        let scanned = scan(&line.text).map_err(|error| error.at(line.span))?;
        statements.extend(scanned.into_iter().map(|statement| file.place(statement, line)));
    }
    output.warnings.extend(lost_annotations.chain(after_the_end(&statements)));
    Ok((statements, output.warnings))
}

struct UserFile<'a> {
    text: &'a str,
    starts: LineStarts,
}

impl UserFile<'_> {
    /// Moves a statement from its line of output to the text that the line was made from.
    fn place(&self, statement: Statement, line: &OutputLine) -> Statement<'static> {
        let (whole, within) = (line.span.range(), statement.span.range());
        let is_verbatim = within.end <= line.verbatim;
        let start = self.text.floor_char_boundary(whole.start + within.start.min(line.verbatim));
        let span = Span::new(start, if is_verbatim { whole.start + within.end } else { whole.end });
        // A fence cannot be written into a header, nor into the middle of a macro's expansion.
        let site = statement.site.filter(|site| !line.is_included && (is_verbatim || !site.after_label));
        let placed = |site: Site| Site {
            line: self.starts.line(if site.after_label { start } else { whole.end }),
            ..site
        };
        let text = statement.text.into_owned().into();
        Statement {
            kind: statement.kind,
            text,
            span,
            line: self.starts.line(start),
            is_verbatim,
            site: site.map(placed),
        }
    }
}

fn lines(text: &str) -> impl Iterator<Item = Piece<'_>> {
    text.split('\n')
        .scan(0, |start, line| Some(Piece::new(line, std::mem::replace(start, *start + line.len() + 1))))
}

/// The first line that was written for a preprocessor, in a file that gets none.
fn ignored_directive(source: &Source) -> Option<Diagnostic> {
    let directive = |line: Piece| {
        let rest = line.text.strip_prefix('#')?;
        let word = rest.trim_start().split(|next: char| !next.is_alphanumeric()).next()?;
        let may_be_prose =
            rest.starts_with(' ') && ["if", "else", "define", "include", "error", "warning"].contains(&word);
        (DIRECTIVES.contains(&word) && !may_be_prose).then(|| (format!("#{word}"), line.span()))
    };
    let (word, span) = lines(&source.text)
        .map(Piece::trim)
        .find_map(directive)
        .filter(|_| source.dialect == Dialect::Assembly)?;
    // A stored result can hold a `.S` file that was run without the preprocessor.
    let warning = if source.is_named_for_preprocessing() {
        Diagnostic::misreading(Misread::Code, format!("this result was made without obeying `{word}`"))
    } else {
        Diagnostic::warning(format!(
            "`{word}` and its kin are comments here, so no line is left out or changed"
        ))
        .help("only a file whose name ends in `.S` is preprocessed; the assembler has `.if` and `.macro`")
    };
    Some(warning.at(span))
}

/// A comment such as `! @init x=1` or `#@ forall x=1`, which was meant as a `!@` line.
fn lost_annotation(line: Piece) -> Option<Diagnostic> {
    let line = line.trim();
    let opening = ["! ", "#", "//", "/*"].iter().find_map(|opening| line.text.strip_prefix(opening))?;
    Some(
        in_a_comment(opening.trim_start().strip_prefix('@')?)?
            .at(line.span())
            .help("such a line starts with `!@`"),
    )
}

/// A plain comment that goes on with the condition in the line above it.
fn lost_continuations(text: &str) -> impl Iterator<Item = Diagnostic> {
    lines(text).zip(lines(text).skip(1)).filter_map(|(above, line)| {
        let comment = line.text.trim_start().strip_prefix('!')?.trim_start();
        let goes_on = ["/\\", "\\/", "&&", "||"].iter().any(|sign| comment.starts_with(sign));
        (goes_on && above.text.trim_start().starts_with("!@")).then(|| {
            let warning = Diagnostic::warning("this is a plain comment, and no part of the condition above");
            warning.at(line.trim().span()).help("a condition takes one line")
        })
    })
}

/// The first entry label or `!@` line that follows `.end`, which ends the file and not a function.
fn after_the_end(statements: &[Statement]) -> Option<Diagnostic> {
    let end =
        statements.iter().position(|it| it.kind == StatementKind::Operation && it.head().0 == ".end")?;
    let is_entry = |it: &Statement| it.kind == StatementKind::Label && loose_number(&it.text).is_some();
    let lost = statements[end..].iter().find(|it| it.kind == StatementKind::Annotation || is_entry(it))?;
    let message = format!("this is not read if the `.end` at line {} is reached", statements[end].line);
    Some(Diagnostic::warning(message).at(lost.span))
}

/// The `!@` lines that are comments of a C file, which the compiler drops.
pub fn annotations_in_c_comments(c_text: &str) -> impl Iterator<Item = Diagnostic> {
    lines(c_text).map(Piece::trim).filter_map(|line| {
        let comment =
            ["//", "/*", "*"].iter().find_map(|opening| line.text.strip_prefix(opening))?.trim_start();
        let warning = in_a_comment(comment.trim_start_matches('!').strip_prefix('@')?)?;
        Some(warning.at(line.span()).help("in C, write it at file scope, as `asm(\"!@ ...\");`"))
    })
}

fn in_a_comment(annotation: &str) -> Option<Diagnostic> {
    let word = annotation.split_whitespace().next().filter(|word| WORDS.contains(word))?;
    Some(Diagnostic::warning(format!("this `{word}` is in a plain comment, and has no effect")))
}
