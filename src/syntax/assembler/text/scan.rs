//! Cuts text into labels, operations and `!@` lines, and drops the comments.

use crate::program::Line;
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use crate::syntax::site::Site;
use std::borrow::Cow;

/// The most statements in a file, counting each that a macro or a repetition makes.
pub const STATEMENT_LIMIT: usize = 2_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatementKind {
    /// The text is the name; the span takes in the colon.
    Label,
    /// An instruction, a directive, an assignment or a use of a macro.
    Operation,
    /// What follows `!@`.
    Annotation,
}

#[derive(Clone, Debug)]
pub struct Statement<'a> {
    pub kind: StatementKind,
    /// With spaces in place of any comment inside it.
    pub text: Cow<'a, str>,
    pub span: Span,
    pub line: Line,
    /// False once a macro has changed the text, so that offsets in it no longer fit the file.
    pub is_verbatim: bool,
    /// Where a new line would go to follow this statement directly.
    pub site: Option<Site>,
}

impl Statement<'_> {
    pub fn piece(&self) -> Piece<'_> {
        Piece::new(&self.text, self.span.start as usize)
    }

    /// An operation's first word, in lower case, and the rest.
    pub fn head(&self) -> (Cow<'_, str>, Piece<'_>) {
        let (word, rest) = self.piece().split_before(|character| !is_in_name(character));
        let has_capitals = word.text.bytes().any(|byte| byte.is_ascii_uppercase());
        (if has_capitals { word.text.to_ascii_lowercase().into() } else { word.text.into() }, rest.trim())
    }

    /// The place in the file of `span` in this statement's text.
    pub fn locate(&self, span: Span) -> Span {
        if self.is_verbatim { span } else { self.span }
    }
}

pub fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '.' | '$')
}

pub fn scan(text: &str) -> Result<Vec<Statement<'_>>, Diagnostic> {
    let mut scanner = Scanner { text, at: 0, line: 1, statements: Vec::new(), first_on_line: 0 };
    while let Some(rest) = text.as_bytes().get(scanner.at..).filter(|rest| !rest.is_empty()) {
        match rest {
            [b'\n', ..] => scanner.end_line(),
            [b' ' | b'\t' | b'\r' | b';', ..] => scanner.at += 1,
            [b'!', b'@', ..] => scanner.annotation(),
            [b'!' | b'#', ..] | [b'/', b'/', ..] => scanner.at = scanner.line_end(),
            [b'/', b'*', ..] => scanner.block_comment()?,
            _ => scanner.statement()?,
        }
        if scanner.statements.len() > STATEMENT_LIMIT {
            return Err(Diagnostic::limit("statement", STATEMENT_LIMIT));
        }
    }
    scanner.end_line();
    Ok(scanner.statements)
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
    line: u32,
    statements: Vec<Statement<'a>>,
    first_on_line: usize,
}

impl<'a> Scanner<'a> {
    fn line_end(&self) -> usize {
        self.text[self.at..].find('\n').map_or(self.text.len(), |length| self.at + length)
    }

    fn push(&mut self, kind: StatementKind, text: Cow<'a, str>, span: Span, line: u32) {
        self.statements.push(Statement { kind, text, span, line: Line(line), is_verbatim: true, site: None });
    }

    /// A new line can follow the line's last statement, or split its labels from what they label.
    fn end_line(&mut self) {
        let on_line = &mut self.statements[self.first_on_line..];
        let labels = on_line.iter().take_while(|statement| statement.kind == StatementKind::Label).count();
        if let Some(last) = on_line.iter().rposition(|statement| statement.kind != StatementKind::Annotation)
        {
            on_line[last].site =
                Some(Site { line: Line(self.line), after_label: false, column: None, statement: None });
            if (1..=last).contains(&labels) {
                let label = &mut on_line[labels - 1];
                label.site =
                    Some(Site { line: label.line, after_label: true, column: None, statement: None });
            }
        }
        self.first_on_line = self.statements.len();
        self.line += 1;
        self.at += 1;
    }

    fn block_comment(&mut self) -> Result<(), Diagnostic> {
        let unclosed = || Diagnostic::error("this comment has no `*/`").at(Span::new(self.at, self.at + 2));
        let length = self.text[self.at + 2..].find("*/").ok_or_else(unclosed)? + 4;
        self.line += self.text[self.at..self.at + length].matches('\n').count() as u32;
        self.at += length;
        Ok(())
    }

    fn annotation(&mut self) {
        let (start, end) = (self.at + 2, self.line_end());
        let mut rest = &self.text[start..end];
        let mut text = String::new();
        while let Some((before, comment)) = rest.split_once("/*") {
            let (inside, after) = comment.split_once("*/").unwrap_or((comment, ""));
            text.push_str(before);
            text.extend(std::iter::repeat_n(' ', inside.len() + 4));
            rest = after;
        }
        text.push_str(rest);
        text.truncate(text.find("//").unwrap_or(text.len()));
        self.push(StatementKind::Annotation, text.into(), Span::new(start, end), self.line);
        self.at = end;
    }

    fn statement(&mut self) -> Result<(), Diagnostic> {
        let (start, line) = (self.at, self.line);
        if let Some((name, length)) = label(&self.text[start..]) {
            self.at += length;
            self.push(StatementKind::Label, name.into(), Span::new(start, self.at), line);
            return Ok(());
        }
        let bytes = self.text.as_bytes();
        let mut comments = Vec::new();
        let mut end = start;
        loop {
            match &bytes[self.at..] {
                [] | [b'\n' | b';' | b'!', ..] | [b'/', b'/', ..] => break,
                [b'/', b'*', ..] => {
                    let opening = self.at;
                    self.block_comment()?;
                    comments.push(opening..self.at);
                }
                [b' ' | b'\t' | b'\r', ..] => self.at += 1,
                rest => {
                    self.at += quoted_length(rest).unwrap_or(1);
                    end = self.at;
                }
            }
        }
        let mut text = Cow::Borrowed(&self.text[start..end]);
        for comment in comments.into_iter().filter(|comment| comment.end <= end) {
            text.to_mut()
                .replace_range(comment.start - start..comment.end - start, &" ".repeat(comment.len()));
        }
        self.push(StatementKind::Operation, text, Span::new(start, end), line);
        Ok(())
    }
}

/// The name of the label that opens `text`, and its length with the colon. In a macro's body the
/// name may hold `\argument`, `\@` and `\()`.
fn label(text: &str) -> Option<(&str, usize)> {
    let mut rest = text.trim_start_matches(is_in_name);
    while let Some(after) = ["\\()", "\\@", "\\"].iter().find_map(|escape| rest.strip_prefix(escape)) {
        rest = after.trim_start_matches(is_in_name);
    }
    let name = &text[..text.len() - rest.len()];
    let after = rest.trim_start_matches([' ', '\t']).strip_prefix(':')?;
    (!name.is_empty()).then_some((name, text.len() - after.len()))
}

/// The length of the string or character constant that opens `bytes`. Neither passes a line's end.
pub fn quoted_length(bytes: &[u8]) -> Option<usize> {
    let step = |at: usize| match bytes[at..] {
        [] | [b'\n', ..] => 0,
        [b'\\', next, ..] if next != b'\n' => 2,
        _ => 1,
    };
    let quote = *bytes.first().filter(|byte| matches!(byte, b'"' | b'\''))?;
    let mut at = 1;
    if quote == b'\'' {
        at += step(at);
    } else {
        while step(at) > 0 && bytes[at] != quote {
            at += step(at);
        }
    }
    Some(at + usize::from(bytes.get(at) == Some(&quote)))
}
