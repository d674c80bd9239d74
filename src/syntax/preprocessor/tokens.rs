//! Logical lines and preprocessing tokens: translation phases 2 and 3 of C11, section 5.1.1.2.

use crate::syntax::diagnostic::{Diagnostic, Span};
use std::rc::Rc;

/// A line with its continuations joined, and with a space for each byte of a comment.
pub struct LogicalLine {
    pub text: String,
    pub span: Span,
    /// How many bytes of `text` come before the first continuation, and so keep their offsets.
    pub unmoved: usize,
}

pub fn logical_lines(text: &str) -> Result<Vec<LogicalLine>, Diagnostic> {
    let (mut lines, mut at) = (Vec::new(), 0);
    while at < text.len() {
        let line = logical_line(text, at)?;
        at = line.span.end as usize + 1;
        lines.push(line);
    }
    Ok(lines)
}

fn logical_line(file: &str, start: usize) -> Result<LogicalLine, Diagnostic> {
    let (mut text, mut at, mut unmoved) = (String::new(), start, None);
    let (mut quote, mut is_escaped, mut in_line_comment) = (None, false, false);
    while let Some(next) = file[at..].chars().next().filter(|&next| next != '\n') {
        let rest = &file[at..];
        if next == '\\'
            && let Some(after) = rest[1..].trim_start_matches([' ', '\t']).strip_prefix('\n')
        {
            unmoved.get_or_insert(text.len());
            at = file.len() - after.len();
            continue;
        }
        in_line_comment |= quote.is_none() && rest.starts_with("//");
        let mut length = next.len_utf8();
        if in_line_comment {
            text.extend(std::iter::repeat_n(' ', length));
        } else if quote.is_none() && rest.starts_with("/*") {
            let unclosed = || Diagnostic::error("this comment has no `*/`").at(Span::new(at, at + 2));
            length = rest[2..].find("*/").ok_or_else(unclosed)? + 4;
            text.extend(std::iter::repeat_n(' ', length));
        } else {
            match quote {
                None if matches!(next, '"' | '\'') => quote = Some(next),
                Some(open) if open == next && !is_escaped => quote = None,
                _ => {}
            }
            is_escaped = next == '\\' && !is_escaped;
            text.push(next);
        }
        at += length;
    }
    Ok(LogicalLine { unmoved: unmoved.unwrap_or(text.len()), text, span: Span::new(start, at) })
}

/// A name, a number, a string, a sign, or a run of spaces.
#[derive(Clone, Debug)]
pub struct PreprocessingToken {
    pub text: Rc<str>,
    /// A macro's name that was met in its own expansion, and so is never replaced.
    pub is_final: bool,
}

impl PreprocessingToken {
    pub fn new(text: &str) -> Self {
        Self { text: text.into(), is_final: false }
    }

    pub fn is(&self, text: &str) -> bool {
        *self.text == *text
    }

    pub fn is_space(&self) -> bool {
        self.text.starts_with(char::is_whitespace)
    }

    pub fn is_name(&self) -> bool {
        self.text.starts_with(|first: char| is_in_word(first) && !first.is_ascii_digit())
    }
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

pub fn tokens(mut text: &str) -> Vec<PreprocessingToken> {
    const LONG_SIGNS: [&str; 10] = ["...", "##", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||"];
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let run = |belongs: fn(char) -> bool| text.find(|next| !belongs(next)).unwrap_or(text.len());
        let length = match first {
            '"' | '\'' => quoted_length(text, first),
            '0'..='9' => run(|next| is_in_word(next) || next == '.'),
            _ if is_in_word(first) => run(is_in_word),
            _ if first.is_whitespace() => run(char::is_whitespace),
            _ => LONG_SIGNS
                .iter()
                .find(|sign| text.starts_with(**sign))
                .map_or(first.len_utf8(), |it| it.len()),
        };
        tokens.push(PreprocessingToken::new(&text[..length]));
        text = &text[length..];
    }
    tokens
}

/// The length of the literal that `quote` opens. One that is never closed, as in a comment's "don't", takes
/// the rest of `text`.
pub fn quoted_length(text: &str, quote: char) -> usize {
    let mut is_escaped = false;
    let is_closing = |next: char| {
        let closes = next == quote && !is_escaped;
        is_escaped = next == '\\' && !is_escaped;
        closes
    };
    text[1..].find(is_closing).map_or(text.len(), |end| end + 2)
}

/// The text of `tokens`, with a space between two words that expansion has brought together.
pub fn spelled(tokens: &[PreprocessingToken]) -> String {
    let mut text = String::new();
    for token in tokens {
        if text.ends_with(is_in_word) && token.text.starts_with(is_in_word) {
            text.push(' ');
        }
        text.push_str(&token.text);
    }
    text
}

pub fn trimmed(tokens: &[PreprocessingToken]) -> &[PreprocessingToken] {
    let start = tokens.iter().position(|token| !token.is_space()).unwrap_or(tokens.len());
    let end = tokens.iter().rposition(|token| !token.is_space()).map_or(start, |last| last + 1);
    &tokens[start..end]
}
