//! Cuts a `.cat` file into tokens.

use super::Span;
use crate::syntax::{Diagnostic, comment_length};
use logos::{Lexer, Logos};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Logos)]
#[logos(skip r"[ \t\r\n\f]+")]
#[logos(skip(r"(//|#)[^\n]*", allow_greedy = true))]
pub enum Kind {
    #[regex(r"_?[a-zA-Z][a-zA-Z0-9_.\-]*'?")]
    Name,
    #[regex(r#""[^"]*""#)]
    Text,
    #[regex(r"'_?[a-zA-Z][a-zA-Z0-9_.\-]*")]
    Tag,
    /// An operator or a bracket. [`tokens`] also gives this kind to the keywords.
    #[regex(r"[(){}\[\]_0|&*~+^\\?=;,]|\|\||&&|\+\+|-1|->")]
    Symbol,
    #[token("(*", skip_comment)]
    Comment,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Span,
}

const KEYWORDS: &str = "let rec and when acyclic irreflexive empty show unshow subset as fun in flag assert \
    undefined_unless include variant begin end procedure call enum debug match with forall from do try if then \
    else catdep instructions default not";

/// Returns false if the comment never ends.
fn skip_comment(lexer: &mut Lexer<Kind>) -> bool {
    let opening = lexer.span();
    let Some(length) = comment_length(&lexer.source()[opening.start..]) else { return false };
    lexer.bump(length - opening.len());
    true
}

/// The last token is always [`Kind::End`].
pub fn tokens(source: &str) -> Result<Vec<Token<'_>>, Diagnostic> {
    let mut tokens = Vec::new();
    for (kind, range) in Kind::lexer(source).spanned() {
        let (span, text) = (Span::new(range.start, range.end), source.get(range).unwrap_or(""));
        let kind = match kind {
            Ok(Kind::Comment) => continue,
            Ok(Kind::Name) if KEYWORDS.split(' ').any(|word| word == text) => Kind::Symbol,
            Ok(kind) => kind,
            Err(()) => {
                let error = match text.chars().next() {
                    Some('(') => Diagnostic::error("this comment never ends"),
                    Some('"') => Diagnostic::error("this string never ends"),
                    Some('-') => Diagnostic::error("unexpected `-`").help("a difference is written `a \\ b`"),
                    _ => Diagnostic::error(format!("unexpected `{text}`")),
                };
                return Err(error.at(span));
            }
        };
        tokens.push(Token { kind, text, span });
    }
    let end = tokens.last().map_or(0, |last| last.span.end as usize);
    tokens.push(Token { kind: Kind::End, text: "", span: Span::new(end, end) });
    Ok(tokens)
}
