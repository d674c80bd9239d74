//! Conditional assembly: `.if` and its kin.

use super::builder::Builder;
use crate::syntax::assembler::text::{Cursor, Statement, Token, is_in_name, quoted_length, unescape};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    Running,
    /// No branch has run yet.
    Waiting,
    Done,
}

/// The open `.if` blocks.
#[derive(Default)]
pub struct Conditionals(Vec<(Branch, Span)>);

impl Conditionals {
    pub fn is_skipping(&self) -> bool {
        self.0.last().is_some_and(|&(branch, _)| branch != Branch::Running)
    }

    pub fn unclosed(&self) -> Option<Span> {
        self.0.last().map(|&(_, span)| span)
    }

    /// Runs the statement if it is part of a conditional, and says whether it was.
    pub fn run(
        &mut self,
        head: &str,
        rest: Piece,
        statement: &Statement,
        builder: &mut Builder,
    ) -> Result<bool, Diagnostic> {
        let head = match head {
            ".elsec" => ".else",
            ".endc" => ".endif",
            _ => head,
        };
        let kind = match head {
            ".else" | ".elseif" | ".endif" => "",
            _ if let Some(kind) = head.strip_prefix(".if") => {
                self.0
                    .push((if self.is_skipping() { Branch::Done } else { Branch::Waiting }, statement.span));
                kind
            }
            _ => return Ok(false),
        };
        let (branch, _) =
            self.0.last_mut().ok_or_else(|| Diagnostic::error(format!("this `{head}` has no `.if`")))?;
        if head == ".endif" {
            self.0.pop();
            if !self.is_skipping() {
                builder.gap_after(statement)?;
            }
        } else if std::mem::replace(branch, Branch::Done) == Branch::Waiting {
            let holds = head == ".else" || holds(kind, rest, builder).map_err(Diagnostic::fatal)?;
            *branch = if holds { Branch::Running } else { Branch::Waiting };
        }
        Ok(true)
    }
}

/// The test of `.ifKIND`.
fn holds(kind: &str, text: Piece, builder: &mut Builder) -> Result<bool, Diagnostic> {
    let mut cursor = Cursor::new(text);
    let holds = match kind {
        "b" | "nb" => return Ok(text.text.is_empty() == (kind == "b")),
        "c" | "nc" => {
            // As in GNU as, quotes are part of the text, and do not hide a comma.
            let text = squeezed(text.text);
            let (a, b) = text.split_once(',').ok_or_else(|| Diagnostic::error("expected two strings"))?;
            return Ok((a == b) == (kind == "c"));
        }
        "eqs" | "nes" => {
            let first = cursor.string()?;
            cursor.expect(",")?;
            (first == cursor.string()?) == (kind == "eqs")
        }
        "def" | "ndef" | "notdef" => {
            let symbol = builder.symbols.find(cursor.take(Token::Name, "a symbol")?);
            symbol.is_some_and(|id| builder.symbols[id].is_defined()) == (kind == "def")
        }
        "" | "ne" => builder.constant(&mut cursor)? != 0,
        "eq" => builder.constant(&mut cursor)? == 0,
        "gt" => builder.constant(&mut cursor)? > 0,
        "ge" => builder.constant(&mut cursor)? >= 0,
        "lt" => builder.constant(&mut cursor)? < 0,
        "le" => builder.constant(&mut cursor)? <= 0,
        _ => return Err(Diagnostic::error(format!("unknown directive `.if{kind}`"))),
    };
    cursor.finish()?;
    // The scanner, like GNU as, took the rest for a comment, which is never what was meant.
    let after = builder.report.source.text.get(builder.written.span.end as usize..).unwrap_or_default();
    if !builder.mode.is_runtime && after.trim_start_matches([' ', '\t']).starts_with("!=") {
        let warning = Diagnostic::warning("`!=` starts a comment here").help("write `<>` for \"not equal\"");
        builder.report.add(warning.at(builder.written.span));
    }
    Ok(holds)
}

/// `text` as GNU as sees it: character constants are numbers, and outside strings the only spaces
/// are single ones between two words.
fn squeezed(mut text: &str) -> String {
    let mut result = String::new();
    while let Some(first) = text.chars().next() {
        let mut length = quoted_length(text.as_bytes()).unwrap_or(1);
        while !text.is_char_boundary(length) {
            length += 1;
        }
        let token;
        (token, text) = text.split_at(length);
        match first {
            '\'' if length > 1 => result += &unescape(&token.as_bytes()[1..])[0].to_string(),
            ' ' | '\t' if result.ends_with(is_in_name) && text.starts_with(is_in_name) => result.push(' '),
            ' ' | '\t' => {}
            _ => result += token,
        }
    }
    result
}
