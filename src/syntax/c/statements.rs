//! Finds the statement around a position, puts another beside it, or takes it away.

use super::{CText, Splice};
use std::ops::Range;

/// The most statements inside one another that have no braces.
const DEPTH_LIMIT: usize = 100;

pub struct Statement {
    pub range: Range<usize>,
    /// Whether it is all of the body of an `if` or a loop, so that a neighbour needs braces around both.
    is_bare_body: bool,
    /// Whether it is a `return` or the like, so that what follows it does not run.
    pub leaves: bool,
}

impl CText<'_> {
    /// The innermost statement that holds the byte at `offset`. For a condition, that is its `if` or its loop.
    pub fn statement_at(&self, offset: usize) -> Option<Statement> {
        let target = self.token_at(offset)?;
        let (mut start, mut is_bare_body) = (self.after_last_statement(target)?, false);
        if self.word(start) == "while"
            && let Some(opening) = self.do_before(start)
        {
            return self.statement(opening, false);
        }
        loop {
            let body = match self.word(start) {
                "else" | "do" => start + 1,
                "if" | "while" | "for" | "switch" => self.after(start + 1),
                "case" => (start..target).find(|&at| self.word(at) == ":")? + 1,
                _ if self.word(start + 1) == ":" => start + 2,
                _ => break,
            };
            if body > target {
                break;
            }
            (start, is_bare_body) = (body, is_bare_body || self.word(body - 1) != ":");
        }
        self.statement(start, is_bare_body)
    }

    fn statement(&self, start: usize, is_bare_body: bool) -> Option<Statement> {
        let leaves = matches!(self.word(start), "return" | "goto" | "break" | "continue");
        Some(Statement { range: self.bytes(start, self.end_of(start, 0)? - 1), is_bare_body, leaves })
    }

    /// The token after the last `;`, `{` or `}` before `target` that is not inside round brackets.
    fn after_last_statement(&self, target: usize) -> Option<usize> {
        let (mut at, mut found) = (target, None);
        loop {
            at = at.checked_sub(1)?;
            match self.word(at) {
                "{" => return Some(found.unwrap_or(at + 1)),
                // The position is in the head of a `for`, whose semicolons end no statement.
                "(" => found = None,
                word => {
                    found = found.or(matches!(word, ";" | "}").then_some(at + 1));
                    at = self.tokens[at].partner.map_or(at, |partner| partner.min(at));
                }
            }
        }
    }

    /// The `do` that the `while` at this token closes.
    fn do_before(&self, token: usize) -> Option<usize> {
        let opening =
            self.tokens[token - 1].partner.filter(|_| self.word(token - 1) == "}")?.checked_sub(1)?;
        (self.word(opening) == "do").then_some(opening)
    }

    /// The token after the statement that starts at `start`.
    fn end_of(&self, start: usize, depth: usize) -> Option<usize> {
        let inner = |start| (depth < DEPTH_LIMIT).then(|| self.end_of(start, depth + 1))?;
        match self.word(start) {
            "{" => Some(self.after(start)),
            "while" | "for" | "switch" => inner(self.after(start + 1)),
            "do" => inner(inner(start + 1)?),
            "if" => {
                let end = inner(self.after(start + 1))?;
                if self.word(end) == "else" { inner(end + 1) } else { Some(end) }
            }
            _ => {
                let mut outermost = std::iter::successors(Some(start), |&at| Some(self.after(at)));
                let end = outermost.find(|&at| matches!(self.word(at), ";" | "}" | ""))?;
                (self.word(end) == ";").then_some(end + 1)
            }
        }
    }

    /// The spaces before `offset` on its line, if nothing else is there.
    fn indent(&self, offset: usize) -> Option<&str> {
        self.text[..offset].rsplit('\n').next().filter(|before| before.trim().is_empty())
    }

    /// The end of the line that `offset` is on, if at most a comment is left on it.
    fn end_of_line(&self, offset: usize) -> Option<usize> {
        let end = self.text[offset..].find('\n').map_or(self.text.len(), |length| offset + length);
        let rest = self.text[offset..end].trim();
        let is_comment =
            rest.starts_with("//") || rest.starts_with("/*") && rest.find("*/") == Some(rest.len() - 2);
        (rest.is_empty() || is_comment).then_some(end)
    }

    /// Puts `new` before or after `statement`, on a line of its own if that has one.
    pub fn insert_beside(&self, statement: &Statement, new: &str, is_after: bool) -> Vec<Splice> {
        let Range { start, end } = statement.range;
        if statement.is_bare_body {
            let (before, after) = if is_after {
                (String::new(), format!(" {new}"))
            } else {
                (format!("{new} "), String::new())
            };
            return vec![
                Splice::insert(start, format!("{{ {before}")),
                Splice::insert(end, format!("{after} }}")),
            ];
        }
        vec![match (self.indent(start), self.end_of_line(end), is_after) {
            (Some(indent), _, false) => Splice::insert(start, format!("{new}\n{indent}")),
            (None, _, false) => Splice::insert(start, format!("{new} ")),
            (Some(indent), Some(end), true) => Splice::insert(end, format!("\n{indent}{new}")),
            (_, _, true) => Splice::insert(end, format!(" {new}")),
        }]
    }

    pub fn remove(&self, statement: &Statement) -> Vec<Splice> {
        let Range { start, end } = statement.range;
        let (range, text) = match self.indent(start).filter(|_| self.text[end..].starts_with('\n')) {
            _ if statement.is_bare_body => (start..end, "{}"),
            Some(indent) => (start - indent.len()..end + 1, ""),
            None => (start..end + usize::from(self.text[end..].starts_with(' ')), ""),
        };
        vec![Splice { range, text: text.into() }]
    }

    /// Whether a statement is one call, or one `asm`, whose value is not used.
    pub fn is_lone_call(&self, statement: &Statement) -> bool {
        let Some(first) = self.token_at(statement.range.start) else { return false };
        let is_qualifier = |at: &usize| self.word(*at).trim_matches('_') == "volatile";
        let open = first + 1 + (first + 1..).take_while(is_qualifier).count();
        let is_last =
            self.tokens.get(self.after(open)).is_some_and(|token| token.range.end == statement.range.end);
        !statement.leaves
            && self.word(open) == "("
            && is_last
            && !matches!(self.word(first), "while" | "for" | "if")
    }
}
