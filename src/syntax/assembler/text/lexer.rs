//! The tokens of one statement.

use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use logos::Logos;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\r\n]+")]
pub enum Token {
    #[regex(r"[A-Za-z_.$\u{c0}-\u{1fff}\u{3040}-\u{d7ff}][A-Za-z0-9_.$\u{c0}-\u{1fff}\u{3040}-\u{d7ff}]*")]
    Name,
    /// Also `1b` and `1f`.
    #[regex("[0-9][A-Za-z0-9_]*")]
    Number,
    /// A register or a relocation.
    #[regex("%[A-Za-z_][A-Za-z0-9_]*")]
    Percent,
    /// `#StoreLoad`, `#function`, `@function`.
    #[regex("[#@][A-Za-z_][A-Za-z0-9_]*")]
    Tag,
    #[regex(r#""([^"\\]|\\.)*""#)]
    String,
    #[regex(r"'([^\\]|\\.)'?")]
    Character,
    #[regex(r"[-+*/%&|^~<>=,:;()\[\]]|<<|>>|<=|>=|<>|==|&&|\|\|")]
    Sign,
    Unknown,
    End,
}

/// A position in a statement, with the token that is there.
#[derive(Clone)]
pub struct Cursor<'a> {
    lexer: logos::Lexer<'a, Token>,
    start: usize,
    pub token: Token,
    pub text: &'a str,
    pub span: Span,
    previous_end: u32,
}

impl<'a> Cursor<'a> {
    pub fn new(piece: Piece<'a>) -> Self {
        let (lexer, span) = (Token::lexer(piece.text), Span::new(piece.start, piece.start));
        let mut cursor =
            Self { lexer, start: piece.start, token: Token::End, text: "", span, previous_end: 0 };
        cursor.advance();
        cursor
    }

    /// Moves to the next token, and returns the text of the one that it has passed.
    pub fn advance(&mut self) -> &'a str {
        self.previous_end = self.span.end;
        self.token = self.lexer.next().map_or(Token::End, |token| token.unwrap_or(Token::Unknown));
        let range = self.lexer.span();
        self.span = Span::new(self.start + range.start, self.start + range.end);
        let text = if self.token == Token::End { "" } else { self.lexer.source().get(range).unwrap_or("") };
        std::mem::replace(&mut self.text, text)
    }

    /// A cursor on the next token.
    pub fn ahead(&self) -> Self {
        let mut next = self.clone();
        next.advance();
        next
    }

    /// The span from `first` to the last token that was passed.
    pub fn since(&self, first: Span) -> Span {
        Span { start: first.start, end: self.previous_end }
    }

    /// The text from this token on.
    pub fn rest(&self) -> &'a str {
        self.lexer.source().get(self.lexer.span().start..).unwrap_or("")
    }

    pub fn is_done(&self) -> bool {
        self.token == Token::End
    }

    pub fn eat(&mut self, sign: &str) -> bool {
        let found = self.text == sign;
        if found {
            self.advance();
        }
        found
    }

    pub fn expect(&mut self, sign: &str) -> Result<(), Diagnostic> {
        if self.eat(sign) { Ok(()) } else { Err(self.expected(&format!("`{sign}`"))) }
    }

    pub fn take(&mut self, token: Token, what: &str) -> Result<&'a str, Diagnostic> {
        if self.token == token { Ok(self.advance()) } else { Err(self.expected(what)) }
    }

    pub fn finish(&self) -> Result<(), Diagnostic> {
        if self.is_done() { Ok(()) } else { Err(self.expected("`,` or the end of the statement")) }
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let message = match self.token {
            Token::End => format!("expected {what}"),
            Token::Unknown if self.text.starts_with('"') => "this string has no closing quote".to_owned(),
            _ => format!("expected {what}, found `{}`", self.text),
        };
        let error = Diagnostic::error(message).at(self.span);
        match self.text.chars().next() {
            Some('#') => error.help("a comment after a statement starts with `!`"),
            Some('\\') => {
                error.help("`\\name` stands for an argument only in a macro that has that parameter")
            }
            Some(odd) if !odd.is_ascii() && self.token == Token::Unknown => {
                error.help(format!("this is the character U+{:04X}, which is not ASCII", u32::from(odd)))
            }
            _ => error,
        }
    }

    /// Takes a string, and gives its bytes.
    pub fn string(&mut self) -> Result<Vec<u8>, Diagnostic> {
        let quoted = self.take(Token::String, "a string in double quotes")?;
        Ok(unescape(&quoted.as_bytes()[1..quoted.len() - 1]))
    }
}

pub fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    loop {
        let (byte, rest) = match text {
            [] => return bytes,
            [b'\\', b'0'..=b'7', ..] => digits(&text[1..], 8, 3),
            [b'\\', b'x' | b'X', rest @ ..] => digits(rest, 16, usize::MAX),
            [b'\\', b'b', rest @ ..] => (8, rest),
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b'v', rest @ ..] => (11, rest),
            [b'\\', b'f', rest @ ..] => (12, rest),
            [b'\\', b'r', rest @ ..] => (b'\r', rest),
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}

fn digits(text: &[u8], radix: u8, most: usize) -> (u8, &[u8]) {
    let digits = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix.into()));
    let (value, count) = digits.fold((0u8, 0), |(value, count), digit| {
        (value.wrapping_mul(radix).wrapping_add(digit as u8), count + 1)
    });
    (value, &text[count..])
}
