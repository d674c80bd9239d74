//! The numbers that chance decides: times, dice and counts.
//!
//! The machine is written once, over any [`Number`]. With `u64` it runs an iteration. With a
//! [symbol](super::lanes) it writes down what a turn does to them, to be repeated for many iterations.

use std::fmt::Debug;
use std::hash::Hash;
use std::hint::select_unpredictable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Max,
    Min,
    Multiply,
    /// The upper word of the product.
    MultiplyHigh,
    Divide,
    And,
    ShiftRight,
    /// The output function of Wang Yi's wyrand, on the first operand alone.
    Mix,
    /// `Mix`, then `Multiply` by the upper half of the second operand and `MultiplyHigh` by its lower:
    /// a whole throw of a die, in one step.
    Roll,
}

/// A word, or several that are worked on side by side.
pub trait Word: Copy {
    fn zip(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self;
}

impl Word for u64 {
    #[inline(always)]
    fn zip(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        operation(self, other)
    }
}

impl Operator {
    #[inline(always)]
    pub fn of(self, a: u64, b: u64) -> u64 {
        self.of_words(a, b, |a, b| ((u128::from(a) * u128::from(b)) >> 64) as u64)
    }

    /// `high` gives the upper word of a product, for which each host has its own way.
    #[inline(always)]
    pub fn of_words<W: Word>(self, a: W, b: W, high: impl Fn(W, W) -> W) -> W {
        match self {
            Self::Add => a.zip(b, u64::wrapping_add),
            Self::Subtract => a.zip(b, u64::wrapping_sub),
            Self::Max => a.zip(b, u64::max),
            Self::Min => a.zip(b, u64::min),
            Self::Multiply => a.zip(b, u64::wrapping_mul),
            Self::MultiplyHigh => high(a, b),
            Self::Divide => a.zip(b, |a, b| a / b),
            Self::And => a.zip(b, |a, b| a & b),
            Self::ShiftRight => a.zip(b, |a, b| a >> (b % 64)),
            Self::Mix => mix(a, &high),
            Self::Roll => {
                let bits = mix(a, &high).zip(b, |bits, b| bits.wrapping_mul(b >> 32));
                high(bits, b.zip(b, |b, _| b & 0xffff_ffff))
            }
        }
    }
}

#[inline(always)]
fn mix<W: Word>(counter: W, high: &impl Fn(W, W) -> W) -> W {
    let other = counter.zip(counter, |counter, _| counter ^ 0xe703_7ed1_a0b4_28db);
    high(counter, other).zip(counter.zip(other, u64::wrapping_mul), |high, low| high ^ low)
}

/// Arithmetic wraps. A number that is ever compared must not, and is [`Number::NEVER`] or at most
/// [`LARGEST`].
pub trait Number: Copy + Debug + Default + Eq + Hash + From<u64> {
    const ZERO: Self;
    /// Far past any limit, and small enough to share a word with a core's number.
    const NEVER: Self;
    const IS_SYMBOL: bool;

    fn apply(self, operator: Operator, other: Self) -> Self;

    /// Which of `numbers` is least. The first wins a tie.
    fn first_least(numbers: impl Iterator<Item = Self>) -> usize;

    #[inline(always)]
    fn is_below(self, other: Self) -> bool {
        Self::first_least([other, self].into_iter()) == 1
    }

    /// The value itself. For a symbol, each value then has its own path, so there should be few.
    fn decide(self) -> u64;

    #[inline(always)]
    fn plus(self, other: impl Into<Self>) -> Self {
        self.apply(Operator::Add, other.into())
    }

    #[inline(always)]
    fn minus(self, other: impl Into<Self>) -> Self {
        self.apply(Operator::Subtract, other.into())
    }

    #[inline(always)]
    fn times(self, factor: u64) -> Self {
        self.apply(Operator::Multiply, factor.into())
    }

    #[inline(always)]
    fn over(self, divisor: u64) -> Self {
        self.apply(Operator::Divide, divisor.into())
    }
}

pub const LARGEST: u64 = 1 << 52;

impl Number for u64 {
    const ZERO: Self = 0;
    const NEVER: Self = 1 << 56;
    const IS_SYMBOL: bool = false;

    #[inline(always)]
    fn apply(self, operator: Operator, other: Self) -> Self {
        operator.of(self, other)
    }

    #[inline(always)]
    fn first_least(numbers: impl Iterator<Item = Self>) -> usize {
        let lesser =
            |least: (usize, u64), next: (usize, u64)| select_unpredictable(next.1 < least.1, next, least);
        numbers.enumerate().fold((0, u64::MAX), lesser).0
    }

    #[inline(always)]
    fn is_below(self, other: Self) -> bool {
        self < other
    }

    #[inline(always)]
    fn decide(self) -> u64 {
        self
    }
}
