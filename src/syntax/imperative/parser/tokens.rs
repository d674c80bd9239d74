//! Takes tokens one at a time, and says what was expected when the next does not fit.

use super::Parser;
use crate::program::command::{Command, CommandKind};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use crate::syntax::imperative::lexer::{KEYWORDS, Token, TokenKind};

impl<'a> Parser<'a, '_> {
    pub(super) fn peek(&self) -> Token<'a> {
        self.tokens[self.next]
    }

    /// Where the next token starts.
    pub(super) fn start(&self) -> usize {
        self.peek().piece.start
    }

    /// Where the last token ended.
    pub(super) fn end(&self) -> usize {
        self.tokens[self.next - 1].piece.span().end as usize
    }

    pub(super) fn since(&self, start: usize, kind: CommandKind) -> Command {
        Command { kind, range: start..self.end(), head_end: self.end() }
    }

    pub(super) fn is_at(&self, fixed: &'static str) -> bool {
        self.peek().kind == TokenKind::Fixed(fixed)
    }

    pub(super) fn eat(&mut self, fixed: &'static str) -> bool {
        let is_there = self.is_at(fixed);
        self.next += usize::from(is_there);
        is_there
    }

    pub(super) fn expect(&mut self, fixed: &'static str) -> Result<(), Diagnostic> {
        if self.eat(fixed) {
            return Ok(());
        }
        let error = self.expected(&format!("`{fixed}`"));
        Err(match (fixed, self.peek().kind) {
            (":=", _) => error.help("assignment is `:=`, and `=` compares"),
            (_, TokenKind::Fixed("||")) => error.help("`||` runs commands in parallel; disjunction is `or`"),
            (_, TokenKind::Name) => error.suggest(self.peek().piece.text, [fixed]),
            _ => error,
        })
    }

    pub(super) fn name(&mut self, what: &str) -> Result<Piece<'a>, Diagnostic> {
        let Token { kind: TokenKind::Name, piece } = self.peek() else { return Err(self.expected(what)) };
        self.next += 1;
        Ok(piece)
    }

    pub(super) fn expected(&self, what: &str) -> Diagnostic {
        let Token { kind, piece } = self.peek();
        let error = Diagnostic::error(format!("expected {what}")).at(piece.span());
        match kind {
            TokenKind::End => error.label("the program ends here"),
            TokenKind::Fixed(word) if KEYWORDS.contains(&word) && !what.starts_with('`') => {
                error.label(format!("`{word}` is a reserved word"))
            }
            _ => error,
        }
    }

    pub(super) fn no_statement(&self) -> Diagnostic {
        let error = self.expected("a statement");
        match self.peek().kind {
            TokenKind::Fixed("else") => error.help("no `;` goes before `else`; group statements with braces"),
            TokenKind::Fixed("and" | "or") => {
                error.label("").help("a header, such as a condition, takes only one line")
            }
            TokenKind::Fixed("def") => error.help("every `def` comes before the first statement"),
            TokenKind::Fixed("cas") => error.help("`cas` gives a value, as in `ok := cas(x, 0, 1)`"),
            TokenKind::Fixed("}" | ")" | "||" | ";") | TokenKind::End => error.help("`skip` does nothing"),
            TokenKind::Fixed("local" | "init" | "observe" | "operands" | "exists" | "forall") => {
                error.help("a header takes a line of its own")
            }
            _ => error,
        }
    }

    pub(super) fn after_statement(&self, what: &str) -> Diagnostic {
        let (error, Token { kind, piece }) = (self.expected(what), self.peek());
        match kind {
            TokenKind::Name if self.tokens[self.next - 1].kind == TokenKind::Fixed("fence") => {
                error.help("the kinds of fence are `wr`, `ww`, `rr` and `rw`")
            }
            TokenKind::Name | TokenKind::Fixed("if" | "while" | "spawn" | "with" | "fence" | "skip") => error
                .help("a `;` goes between statements, even after `}` or at the end of a line")
                .suggest(piece.text, ["else"]),
            _ => error,
        }
    }
}
