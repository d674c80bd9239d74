//! Expressions, with the operators and precedence of GNU `as`.

use super::lexer::{Cursor, Token, unescape};
use super::operand::register_named;
use super::symbols::{SymbolId, Symbols};
use crate::program::Fence;
use crate::syntax::diagnostic::{Diagnostic, Piece};

/// The most brackets in an expression, and the most operators that act on addresses in it.
pub const NESTING_LIMIT: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expression {
    Number(i64),
    Symbol(SymbolId),
    Binary(Operator, Box<[Expression; 2]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    Or,
    And,
    Xor,
    Add,
    Subtract,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Both,
    Either,
}

impl Operator {
    /// The operator with how tightly it binds. Unlike in C, `|` and `&` bind tighter than `+`.
    fn from_sign(sign: &str) -> Option<(Self, u8)> {
        Some(match sign {
            "*" => (Self::Multiply, 6),
            "/" => (Self::Divide, 6),
            "%" => (Self::Remainder, 6),
            "<<" => (Self::ShiftLeft, 6),
            ">>" => (Self::ShiftRight, 6),
            "|" => (Self::Or, 5),
            "&" => (Self::And, 5),
            "^" => (Self::Xor, 5),
            "+" => (Self::Add, 4),
            "-" => (Self::Subtract, 4),
            "==" => (Self::Equal, 3),
            "<>" => (Self::NotEqual, 3),
            "<" => (Self::Less, 3),
            "<=" => (Self::LessOrEqual, 3),
            ">" => (Self::Greater, 3),
            ">=" => (Self::GreaterOrEqual, 3),
            "&&" => (Self::Both, 2),
            "||" => (Self::Either, 1),
            _ => return None,
        })
    }

    /// A comparison that holds gives -1.
    pub fn apply(self, a: i64, b: i64) -> Result<i64, Diagnostic> {
        let count = u32::try_from(b).unwrap_or(u32::MAX);
        Ok(match self {
            Self::Divide | Self::Remainder if b == 0 => {
                return Err(Diagnostic::error("this expression divides by zero"));
            }
            Self::Multiply => a.wrapping_mul(b),
            Self::Divide => a.wrapping_div(b),
            Self::Remainder => a.wrapping_rem(b),
            Self::ShiftLeft => a.unbounded_shl(count),
            Self::ShiftRight => (a as u64).unbounded_shr(count) as i64,
            Self::Or => a | b,
            Self::And => a & b,
            Self::Xor => a ^ b,
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Equal => -i64::from(a == b),
            Self::NotEqual => -i64::from(a != b),
            Self::Less => -i64::from(a < b),
            Self::LessOrEqual => -i64::from(a <= b),
            Self::Greater => -i64::from(a > b),
            Self::GreaterOrEqual => -i64::from(a >= b),
            Self::Both => i64::from(a != 0 && b != 0),
            Self::Either => i64::from(a != 0 || b != 0),
        })
    }
}

impl Expression {
    /// Parses as much as it can, stopping before `+ %register`. Numbers are folded.
    pub fn parse(cursor: &mut Cursor, symbols: &mut Symbols) -> Result<Self, Diagnostic> {
        Parser { cursor, symbols, operators: 0 }.binary(0, 0)
    }

    pub fn for_each_symbol(&self, visit: &mut impl FnMut(SymbolId)) {
        match self {
            Self::Number(_) => {}
            Self::Symbol(symbol) => visit(*symbol),
            Self::Binary(_, sides) => sides.iter().for_each(|side| side.for_each_symbol(visit)),
        }
    }
}

struct Parser<'a, 'b> {
    cursor: &'a mut Cursor<'b>,
    symbols: &'a mut Symbols,
    operators: usize,
}

impl Parser<'_, '_> {
    fn binary(&mut self, looser_than: u8, depth: usize) -> Result<Expression, Diagnostic> {
        let first = self.cursor.span;
        let mut left = self.unary(depth)?;
        while let Some((operator, tightness)) = Operator::from_sign(self.cursor.text) {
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
        let mut inner = Parser { cursor, symbols: self.symbols, operators: self.operators };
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
