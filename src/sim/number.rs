//! The numbers that differ from one iteration to the next: times, random draws and counts.
//!
//! The machine is written over any [`Number`], so that an accelerator can observe its arithmetic. To read
//! the machine, take `N` to be `u64`.

use super::random;
use std::fmt::Debug;
use std::hash::Hash;
use std::hint::select_unpredictable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberOp {
    Add,
    Subtract,
    Max,
    Min,
    Multiply,
    Divide,
    ShiftRight,
}

impl NumberOp {
    #[inline(always)]
    pub fn of(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Max => a.max(b),
            Self::Min => a.min(b),
            Self::Multiply => a.wrapping_mul(b),
            Self::Divide => a / b,
            Self::ShiftRight => a >> (b % 64),
        }
    }
}

/// An unsigned integer whose arithmetic wraps. A number that has wrapped must not be compared.
pub trait Number: Copy + Debug + Default + Eq + Hash + From<u64> {
    const ZERO: Self;
    /// A time past any limit, which still leaves a few bits of a word free.
    const NEVER: Self;

    /// Takes this as a random number generator's state, advances it, and returns a number below `choices`.
    fn draw(&mut self, choices: u32) -> Self;

    fn apply(self, operator: NumberOp, other: Self) -> Self;

    /// The index of the least of `numbers`. The first wins a tie.
    fn first_least(numbers: impl Iterator<Item = Self>) -> usize;

    #[inline(always)]
    fn is_below(self, other: Self) -> bool {
        Self::first_least([other, self].into_iter()) == 1
    }

    /// The value, if it can be had at no cost. Only a test that saves work may depend on this.
    fn known(self) -> Option<u64>;

    /// The value as an integer. This counts as a branch on the value, so it should have few possible values.
    fn decide(self) -> u64;

    #[inline(always)]
    fn plus(self, other: impl Into<Self>) -> Self {
        self.apply(NumberOp::Add, other.into())
    }

    #[inline(always)]
    fn minus(self, other: impl Into<Self>) -> Self {
        self.apply(NumberOp::Subtract, other.into())
    }

    #[inline(always)]
    fn times(self, factor: u64) -> Self {
        self.apply(NumberOp::Multiply, factor.into())
    }

    #[inline(always)]
    fn over(self, divisor: u64) -> Self {
        self.apply(NumberOp::Divide, divisor.into())
    }
}

impl Number for u64 {
    const ZERO: Self = 0;
    const NEVER: Self = 1 << 56;

    #[inline(always)]
    fn draw(&mut self, choices: u32) -> Self {
        random::draw(self, choices)
    }

    #[inline(always)]
    fn apply(self, operator: NumberOp, other: Self) -> Self {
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
    fn known(self) -> Option<u64> {
        Some(self)
    }

    #[inline(always)]
    fn decide(self) -> u64 {
        self
    }
}
