//! Cuts a `.while` file into its header lines and the tokens of its commands.

use crate::program::{PropertyKind, Quantifier};
use crate::syntax::diagnostic::{Diagnostic, Piece};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    Name,
    Number,
    /// A keyword or a sign, in the spelling of the grammar.
    Fixed(&'static str),
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub piece: Piece<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderKind {
    Local,
    Init,
    Observe,
    Operands,
    Claim(Quantifier),
    Endless,
    Property(PropertyKind),
}

#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    pub kind: HeaderKind,
    pub word: Piece<'a>,
    pub rest: Piece<'a>,
}

const HEADERS: [(&str, HeaderKind); 6] = [
    ("local", HeaderKind::Local),
    ("init", HeaderKind::Init),
    ("observe", HeaderKind::Observe),
    ("operands", HeaderKind::Operands),
    ("exists", HeaderKind::Claim(Quantifier::Exists)),
    ("forall", HeaderKind::Claim(Quantifier::Forall)),
];

pub const KEYWORDS: [&str; 27] = [
    "def", "skip", "if", "then", "else", "while", "do", "spawn", "with", "fence", "wr", "ww", "rr", "rw",
    "ref", "or", "and", "not", "true", "false", "cas", "local", "init", "observe", "operands", "exists",
    "forall",
];

/// Each way to write a sign, with its spelling in the grammar. No way is a prefix of a later one.
#[rustfmt::skip]
const SIGNS: [(&str, &str); 37] = [
    (":=", ":="), ("≔", ":="), ("||", "||"), ("∥", "||"), ("‖", "||"),
    ("&&", "and"), ("/\\", "and"), ("∧", "and"), ("\\/", "or"), ("∨", "or"), ("¬", "not"), ("~", "not"),
    ("==", "="), ("=", "="), ("!=", "!="), ("<>", "!="), ("≠", "!="),
    ("<=", "<="), ("≤", "<="), (">=", ">="), ("≥", ">="), ("<", "<"), (">", ">"),
    ("+", "+"), ("-", "-"), ("−", "-"), ("*", "*"), ("×", "*"), ("∗", "*"),
    ("!", "!"), (";", ";"), (",", ","), (":", ":"), ("(", "("), (")", ")"), ("{", "{"), ("}", "}"),
];

pub fn is_name_char(character: char) -> bool {
    character.is_alphanumeric() || "_'′".contains(character)
}

pub fn keyword(word: &str) -> Option<&'static str> {
    KEYWORDS.into_iter().find(|keyword| keyword.eq_ignore_ascii_case(word))
}

pub fn is_name(word: &str) -> bool {
    word.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && word.chars().all(is_name_char)
        && keyword(word).is_none()
}

/// The lines that have more than a comment, trimmed and without their comments.
pub fn lines(text: &str) -> impl Iterator<Item = Piece<'_>> {
    let lines = text.split_inclusive('\n').scan(0, |start, line| {
        let piece = Piece::new(line.split("//").next().unwrap_or(line), *start);
        *start += line.len();
        Some(piece.trim())
    });
    lines.filter(|line| !line.text.is_empty())
}

/// The words of these headers are not reserved, so a line is one only if it could not go on as a statement.
fn claim_header(line: Piece<'_>) -> Option<Header<'_>> {
    let (word, rest) = line.split_before(|c| !is_name_char(c) && c != '-');
    let property = PropertyKind::ALL.into_iter().find(|kind| kind.word().eq_ignore_ascii_case(word.text));
    let is_endless = word.text.eq_ignore_ascii_case("endless");
    let kind = property.map(HeaderKind::Property).or(is_endless.then_some(HeaderKind::Endless))?;
    let (rest, next) = (rest.trim(), rest.trim().split_before(|c| !is_name_char(c)).0.text);
    let fits = match property {
        None | Some(PropertyKind::Terminates) => rest.text.is_empty(),
        Some(PropertyKind::Unreachable) if rest.text.starts_with(['(', '~', '¬']) => {
            rest.text.contains(['=', '≠', '@'])
        }
        Some(_) => !next.is_empty() && keyword(next).is_none_or(|word| word == "not"),
    };
    fits.then_some(Header { kind, word, rest })
}

pub fn header(line: Piece<'_>) -> Option<Header<'_>> {
    claim_header(line).or_else(|| reserved_header(line))
}

fn reserved_header(line: Piece<'_>) -> Option<Header<'_>> {
    let unsigned = line.split_before(|c| !"~¬".contains(c)).1.trim();
    let (word, rest) = unsigned.split_before(|c| !is_name_char(c));
    let (_, kind) = HEADERS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(word.text))?;
    let kind = match (line.text[..word.start - line.start].trim().chars().count(), kind) {
        (0, _) => kind,
        (1, HeaderKind::Claim(Quantifier::Exists)) => HeaderKind::Claim(Quantifier::Never),
        _ => return None,
    };
    // An assignment to a reserved word is left to the parser, which says what is wrong with it.
    (!rest.trim().text.starts_with(":=")).then(|| Header { kind, word, rest: rest.trim() })
}

/// The last token is [`TokenKind::End`].
pub fn cut(text: &str) -> Result<(Vec<Header<'_>>, Vec<Token<'_>>), Diagnostic> {
    const TOKEN_LIMIT: usize = 100_000;
    let (mut headers, mut tokens) = (Vec::new(), Vec::<Token>::new());
    for mut rest in lines(text) {
        if let Some(header) = header(rest) {
            headers.push(header);
            continue;
        }
        while !rest.text.is_empty() {
            let token = first_token(rest)?;
            if tokens.len() == TOKEN_LIMIT {
                return Err(Diagnostic::limit("token", TOKEN_LIMIT).at(token.piece.span()));
            }
            tokens.push(token);
            rest = rest.split_at(token.piece.text.len()).1.trim();
        }
    }
    let end = tokens.last().map_or(0, |last| last.piece.span().end as usize);
    tokens.push(Token { kind: TokenKind::End, piece: Piece::new("", end) });
    Ok((headers, tokens))
}

fn first_token(rest: Piece<'_>) -> Result<Token<'_>, Diagnostic> {
    if let Some((written, sign)) = SIGNS.into_iter().find(|(written, _)| rest.text.starts_with(written)) {
        return Ok(Token { kind: TokenKind::Fixed(sign), piece: rest.split_at(written.len()).0 });
    }
    let piece = rest.split_before(|c| !is_name_char(c)).0;
    let kind = match keyword(piece.text) {
        Some(keyword) => TokenKind::Fixed(keyword),
        None if piece.text.is_empty() => return Err(stray(rest)),
        None if piece.text.bytes().all(|byte| byte.is_ascii_digit()) => TokenKind::Number,
        None if is_name(piece.text) => TokenKind::Name,
        None => {
            let error = Diagnostic::error(format!("`{}` is neither a name nor a decimal number", piece.text));
            return Err(error.at(piece.span()));
        }
    };
    Ok(Token { kind, piece })
}

fn stray(rest: Piece<'_>) -> Diagnostic {
    let piece = rest.split_at(rest.text.ceil_char_boundary(1)).0;
    let error = Diagnostic::error(format!("unexpected `{}`", piece.text)).at(piece.span());
    match piece.text {
        "|" => error.help("parallel composition is `||`, and disjunction is `or`"),
        "&" => error.help("conjunction is `and`"),
        "#" => error.help("a comment starts with `//`"),
        "/" | "%" => error.help("the language has no division, and a comment starts with `//`"),
        "[" => error.help("the language has no arrays"),
        "←" => error.help("assignment is `:=`"),
        _ => error,
    }
}
