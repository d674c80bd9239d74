//! Parses expressions, with the operators and precedence of GNU `as`.

use crate::program::Fence;
use crate::syntax::assembler::object::{Expression, NESTING_LIMIT, Operator, Symbols};
use crate::syntax::assembler::registers::register_named;
use crate::syntax::assembler::text::{Cursor, Token, unescape};
use crate::syntax::diagnostic::{Diagnostic, Piece};

/// Parses as much as it can, stopping before `+ %register`. Numbers are folded.
pub fn parse_expression(cursor: &mut Cursor, symbols: &mut Symbols) -> Result<Expression, Diagnostic> {
    ExpressionParser { cursor, symbols, operators: 0 }.binary(0, 0)
}

/// The operator with how tightly it binds. Unlike in C, `|` and `&` bind tighter than `+`.
fn binary_operator(sign: &str) -> Option<(Operator, u8)> {
    Some(match sign {
        "*" => (Operator::Multiply, 6),
        "/" => (Operator::Divide, 6),
        "%" => (Operator::Remainder, 6),
        "<<" => (Operator::ShiftLeft, 6),
        ">>" => (Operator::ShiftRight, 6),
        "|" => (Operator::Or, 5),
        "&" => (Operator::And, 5),
        "^" => (Operator::Xor, 5),
        "+" => (Operator::Add, 4),
        "-" => (Operator::Subtract, 4),
        "==" => (Operator::Equal, 3),
        "<>" => (Operator::NotEqual, 3),
        "<" => (Operator::Less, 3),
        "<=" => (Operator::LessOrEqual, 3),
        ">" => (Operator::Greater, 3),
        ">=" => (Operator::GreaterOrEqual, 3),
        "&&" => (Operator::Both, 2),
        "||" => (Operator::Either, 1),
        _ => return None,
    })
}

struct ExpressionParser<'a, 'b> {
    cursor: &'a mut Cursor<'b>,
    symbols: &'a mut Symbols,
    operators: usize,
}

impl ExpressionParser<'_, '_> {
    fn binary(&mut self, looser_than: u8, depth: usize) -> Result<Expression, Diagnostic> {
        let first = self.cursor.span;
        let mut left = self.unary(depth)?;
        while let Some((operator, tightness)) = binary_operator(self.cursor.text) {
            if tightness <= looser_than
                || operator == Operator::Add && self.cursor.ahead().token == Token::Percent
            {
                break;
            }
            self.cursor.advance();
            let right = self.binary(tightness, depth + 1)?;
            left = self.combine(operator, left, right).map_err(|error| error.at(self.cursor.since(first)))?;
        }
        Ok(left)
    }

    fn combine(
        &mut self,
        operator: Operator,
        a: Expression,
        b: Expression,
    ) -> Result<Expression, Diagnostic> {
        if let (Expression::Number(a), Expression::Number(b)) = (&a, &b) {
            return operator.apply(*a, *b).map(Expression::Number);
        }
        self.operators += 1;
        if self.operators > NESTING_LIMIT {
            return Err(Diagnostic::limit("expression nesting", NESTING_LIMIT));
        }
        self.symbols.spend(10)?;
        Ok(Expression::Binary(operator, Box::new([a, b])))
    }

    fn unary(&mut self, depth: usize) -> Result<Expression, Diagnostic> {
        if depth > NESTING_LIMIT {
            return Err(Diagnostic::limit("expression nesting", NESTING_LIMIT).at(self.cursor.span));
        }
        let (operator, left) = match self.cursor.text {
            "+" => (Operator::Add, 0),
            "-" => (Operator::Subtract, 0),
            "~" => (Operator::Xor, -1),
            "(" => {
                self.cursor.advance();
                let inner = self.binary(0, depth + 1)?;
                return self.cursor.expect(")").map(|()| inner);
            }
            _ => {
                let atom = self.atom(depth).map_err(|error| error.or_at(self.cursor.span))?;
                self.cursor.advance();
                return Ok(atom);
            }
        };
        self.cursor.advance();
        let right = self.unary(depth + 1)?;
        self.combine(operator, Expression::Number(left), right)
    }

    /// The value here of a symbol that `.eqv` defined.
    fn expand(&mut self, name: &str, formula: &str, depth: usize) -> Result<Expression, Diagnostic> {
        if depth == NESTING_LIMIT {
            let help = format!("is `{name}` defined in terms of itself?");
            return Err(Diagnostic::limit("expression nesting", NESTING_LIMIT).help(help));
        }
        self.symbols.spend(20 * formula.len() as u64)?;
        let cursor = &mut Cursor::new(Piece::new(formula, 0));
        let mut inner = ExpressionParser { cursor, symbols: self.symbols, operators: self.operators };
        let expression = inner.binary(0, depth + 1).map_err(|error| error.at(self.cursor.span));
        self.operators = inner.operators;
        expression
    }

    fn atom(&mut self, depth: usize) -> Result<Expression, Diagnostic> {
        let text = self.cursor.text;
        match self.cursor.token {
            Token::Name if let Some(formula) = self.symbols.formula(text) => {
                self.expand(text, &formula, depth)
            }
            Token::Name => Ok(self.symbols.mention(text)),
            Token::Number => match local_label(text) {
                Some((number, is_forward)) => self.symbols.local(number, is_forward).map(Expression::Symbol),
                None => number(text).map(Expression::Number),
            },
            Token::Character if text.is_ascii() => {
                Ok(Expression::Number(unescape(&text.as_bytes()[1..])[0].into()))
            }
            Token::Tag if text.starts_with('#') => {
                let mut mask = named_constant(text)?;
                // Masks may follow one another with no `|`.
                while self.cursor.ahead().token == Token::Tag {
                    self.cursor.advance();
                    mask |= named_constant(self.cursor.text)?;
                }
                Ok(Expression::Number(mask))
            }
            Token::Percent if register_named(text).is_some() => Err(self
                .cursor
                .expected("a number or a symbol")
                .help("a register cannot be part of an expression")),
            _ => Err(self.cursor.expected("a number or a symbol")),
        }
    }
}

/// `1f` or `1b`.
fn local_label(text: &str) -> Option<(u32, bool)> {
    Some((text.strip_suffix(['b', 'f'])?.parse().ok()?, text.ends_with('f')))
}

fn number(text: &str) -> Result<i64, Diagnostic> {
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        [b'0', b'b' | b'B', ..] => (&text[2..], 2),
        [b'0', ..] => (text, 8),
        _ => (text, 10),
    };
    // The C preprocessor leaves suffixes such as `UL`.
    match u64::from_str_radix(digits.trim_end_matches(['u', 'U', 'l', 'L']), radix) {
        Ok(value) => Ok(value as i64),
        Err(error) if *error.kind() == std::num::IntErrorKind::PosOverflow => {
            Err(Diagnostic::error(format!("`{text}` does not fit in 64 bits")))
        }
        Err(_) if radix == 8 => {
            Err(Diagnostic::error(format!("`{text}` is not a number")).help("a leading 0 means octal"))
        }
        Err(_) => Err(Diagnostic::error(format!("`{text}` is not a number"))),
    }
}

/// A `membar` bit, an address space or a kind of prefetch.
fn named_constant(text: &str) -> Result<i64, Diagnostic> {
    const OTHERS: [(i64, &str); 16] = [
        (0x80, "ASI_P"),
        (0x80, "ASI_PRIMARY"),
        (0x81, "ASI_S"),
        (0x82, "ASI_PNF"),
        (0x88, "ASI_P_L"),
        (0x88, "ASI_PRIMARY_LITTLE"),
        (0, "n_reads"),
        (1, "one_read"),
        (2, "n_writes"),
        (3, "one_write"),
        (4, "page"),
        (17, "unified"),
        (20, "n_reads_strong"),
        (21, "one_read_strong"),
        (22, "n_writes_strong"),
        (23, "one_write_strong"),
    ];
    let masks = Fence::NAMES.map(|(bit, name)| (i64::from(bit.0), name));
    let found = masks.iter().chain(&OTHERS).find(|(_, name)| name.eq_ignore_ascii_case(&text[1..]));
    found.map(|&(value, _)| value).ok_or_else(|| {
        let names = masks.map(|(_, name)| format!("#{name}"));
        let all = format!("the masks are {}", names.join(", "));
        Diagnostic::error(format!("unknown mask `{text}`")).suggest(text, names).help(all)
    })
}
