//! The tokens of a C file, without its comments and preprocessor lines.

use crate::program::Line;
use crate::syntax::line_at;
use logos::Logos;
use std::ops::Range;

#[derive(Logos, Clone, Copy, PartialEq, Eq)]
#[logos(skip r"[ \t\r\n\f]+")]
enum Lexeme {
    #[regex(r"/\*([^*]|\*+[^*/])*\*+/")]
    #[regex(r"(//|#)([^\n\\]|\\(.|\n))*", allow_greedy = true)]
    Ignored,
    #[regex(r"[A-Za-z0-9_$]+")]
    #[regex(r#""([^"\\\n]|\\(.|\n))*""#)]
    #[regex(r"'([^'\\\n]|\\.)*'")]
    Word,
}

pub(super) struct Token {
    pub range: Range<usize>,
    /// For a bracket of any kind, the index of the one that matches it.
    pub partner: Option<usize>,
}

pub struct CText<'a> {
    pub text: &'a str,
    pub(super) tokens: Vec<Token>,
}

impl<'a> CText<'a> {
    pub fn new(text: &'a str) -> Self {
        let (mut tokens, mut open) = (Vec::<Token>::new(), Vec::new());
        // Whatever the lexer does not know, such as a sign, is a token of its own.
        for (_, range) in Lexeme::lexer(text).spanned().filter(|(lexeme, _)| *lexeme != Ok(Lexeme::Ignored)) {
            let (index, mut partner) = (tokens.len(), None);
            match text.get(range.clone()) {
                Some("(" | "[" | "{") => open.push(index),
                Some(")" | "]" | "}") => partner = open.pop(),
                _ => {}
            }
            partner.into_iter().for_each(|opener| tokens[opener].partner = Some(index));
            tokens.push(Token { range, partner });
        }
        Self { text, tokens }
    }

    /// The text of a token, which is empty past the end.
    pub(super) fn word(&self, index: usize) -> &'a str {
        self.tokens.get(index).and_then(|token| self.text.get(token.range.clone())).unwrap_or("")
    }

    /// The bytes from the start of one token to the end of another.
    pub(super) fn bytes(&self, first: usize, last: usize) -> Range<usize> {
        self.tokens[first].range.start..self.tokens[last].range.end
    }

    /// The token that holds the byte at `offset`, or else the next one.
    pub(super) fn token_at(&self, offset: usize) -> Option<usize> {
        Some(self.tokens.partition_point(|token| token.range.end <= offset))
            .filter(|&at| at < self.tokens.len())
    }

    /// The index after a token, or after its partner if it opens brackets.
    pub(super) fn after(&self, index: usize) -> usize {
        self.tokens.get(index).and_then(|token| token.partner).map_or(index, |partner| partner.max(index)) + 1
    }

    /// The offset of a line and a column, both counted from 1. Column 0 stands for the line's first word.
    pub fn offset_of(text: &str, Line(line): Line, column: u32) -> Option<usize> {
        let start: usize = text.split_inclusive('\n').take(line.checked_sub(1)? as usize).map(str::len).sum();
        let line = text[start..].lines().next()?;
        let indent = line.len() - line.trim_start().len();
        Some(start + line.floor_char_boundary((column as usize).checked_sub(1).unwrap_or(indent)))
    }

    pub fn line_at(&self, offset: usize) -> Line {
        line_at(self.text, offset)
    }
}
