//! Simulated time.

use super::number::{Number, NumberOp};
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;

/// A moment, or a span, of simulated time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Cycle<N = u64>(pub N);

impl<N: Number> Cycle<N> {
    pub(super) const ZERO: Self = Self(N::ZERO);
    pub(super) const NEVER: Self = Self(N::NEVER);

    /// A span that is the same in every iteration.
    #[inline(always)]
    pub(super) fn of(cycles: impl Into<u64>) -> Self {
        Self(cycles.into().into())
    }

    #[inline(always)]
    pub(super) fn next(self) -> Self {
        self + Self::of(1u64)
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self(self.0.apply(NumberOp::Max, other.0))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(self.0.apply(NumberOp::Min, other.0))
    }

    #[inline(always)]
    pub(super) fn saturating_sub(self, other: Self) -> Self {
        Self(self.max(other).0.minus(other.0))
    }
}

impl<N: Number> std::ops::Add for Cycle<N> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0.plus(other.0))
    }
}

impl<N: Number> std::ops::AddAssign for Cycle<N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// Each operator makes exactly one call of [`Number::is_below`], where the default would make two.
impl<N: Number> PartialOrd for Cycle<N> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    #[inline(always)]
    fn lt(&self, other: &Self) -> bool {
        self.0.is_below(other.0)
    }

    #[inline(always)]
    fn gt(&self, other: &Self) -> bool {
        other.0.is_below(self.0)
    }

    #[inline(always)]
    fn le(&self, other: &Self) -> bool {
        !other.0.is_below(self.0)
    }

    #[inline(always)]
    fn ge(&self, other: &Self) -> bool {
        !self.0.is_below(other.0)
    }
}

impl<N: Number> Ord for Cycle<N> {
    fn cmp(&self, other: &Self) -> Ordering {
        (self > other).cmp(&(self < other))
    }
}
