//! Expressions as trees, and what their operators compute.

use crate::syntax::diagnostic::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SymbolId(pub(super) u32);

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
    pub fn for_each_symbol(&self, visit: &mut impl FnMut(SymbolId)) {
        match self {
            Self::Number(_) => {}
            Self::Symbol(symbol) => visit(*symbol),
            Self::Binary(_, sides) => sides.iter().for_each(|side| side.for_each_symbol(visit)),
        }
    }
}
