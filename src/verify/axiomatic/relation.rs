//! Sets of events and relations on them, as bits.

use smallvec::SmallVec;
use std::ops::{BitOr, Sub};

pub type Events = u128;

pub fn members(mut set: Events) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

/// For each event, the events that it leads to.
#[derive(Clone, Debug)]
pub struct Pairs(pub SmallVec<[Events; 12]>);

impl Pairs {
    pub fn empty(events: usize) -> Self {
        Self(SmallVec::from_elem(0, events))
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.iter().enumerate().flat_map(|(from, &set)| members(set).map(move |to| (from, to)))
    }

    fn map(&self, row: impl Fn(usize, Events) -> Events) -> Self {
        Self(self.0.iter().enumerate().map(|(from, &set)| row(from, set)).collect())
    }

    /// The pairs that lead from one of `from` to one of `to`.
    pub fn between(&self, from: Events, to: Events) -> Self {
        self.map(|event, set| if from >> event & 1 == 1 { set & to } else { 0 })
    }

    /// A step of this relation, then a step of `next`.
    pub fn then(&self, next: &Self) -> Self {
        self.map(|_, set| members(set).fold(0, |all, middle| all | next.0[middle]))
    }

    pub fn is_irreflexive(&self) -> bool {
        self.0.iter().enumerate().all(|(event, set)| set >> event & 1 == 0)
    }

    pub fn is_acyclic(&self) -> bool {
        let mut left =
            (0..self.0.len()).filter(|&event| self.0[event] != 0).fold(0, |all, event| all | 1 << event);
        loop {
            let before: Events = left;
            for event in members(before) {
                left &= !(Events::from(self.0[event] & left == 0) << event);
            }
            if left == 0 || left == before {
                return left == 0;
            }
        }
    }
}

impl BitOr<&Pairs> for Pairs {
    type Output = Self;
    fn bitor(mut self, other: &Self) -> Self {
        self.0.iter_mut().zip(&other.0).for_each(|(set, other)| *set |= other);
        self
    }
}

impl Sub<&Pairs> for &Pairs {
    type Output = Pairs;
    fn sub(self, other: &Pairs) -> Pairs {
        self.map(|event, set| set & !other.0[event])
    }
}
