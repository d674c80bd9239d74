//! The numbers that chance decides: times, dice and counts.
//!
//! The machine is written once, over any [`Number`]. With `u64` it runs an iteration. With a
//! [symbol](super::lanes) it writes down what a turn does to them, to be repeated for many iterations.

use super::dice::Dice;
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
}

impl Operator {
    #[inline(always)]
    pub fn of(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Max => a.max(b),
            Self::Min => a.min(b),
            Self::Multiply => a.wrapping_mul(b),
            Self::MultiplyHigh => ((u128::from(a) * u128::from(b)) >> 64) as u64,
            Self::Divide => a / b,
            Self::And => a & b,
            Self::ShiftRight => a >> (b % 64),
        }
    }
}

/// Arithmetic wraps. A number that is ever compared must not.
pub trait Number: Copy + Debug + Default + Eq + Hash + From<u64> {
    const ZERO: Self;
    /// Far past any limit, and small enough to share a word with a core's number.
    const NEVER: Self;
    /// Any other number that lasts from turn to turn is at most this.
    const LARGEST: u64;
    const IS_SYMBOL: bool;

    /// For the number in some [`Dice`]: moves it on, and gives 64 random bits.
    fn throw(&mut self) -> Self;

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

impl Number for u64 {
    const ZERO: Self = 0;
    const NEVER: Self = 1 << 56;
    const LARGEST: u64 = 1 << 52;
    const IS_SYMBOL: bool = false;

    #[inline(always)]
    fn throw(&mut self) -> Self {
        let bits = Dice(*self).throw_number(1);
        *self = self.wrapping_add(Dice::STRIDE);
        bits
    }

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
