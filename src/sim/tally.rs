//! What a run counted. It holds only integers, so tallies add up exactly, in any order.

use super::{Cycle, Exposure, Number};
use crate::program::{Breach, Fault, Outcome};
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How one iteration ended.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ending {
    Outcome(Outcome),
    Fault(Fault),
    Timeout,
    /// It finished in a state that the program's `filter` drops.
    Filtered,
    /// It reached a state that breaks a property.
    Breach(Breach),
    /// The program is endless, and ran for all its cycles without a failure.
    Lasted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seen {
    pub count: u64,
    /// The first iteration, counted from 0.
    pub first: u64,
}

impl Seen {
    pub fn add(&mut self, other: Self) {
        self.count += other.count;
        self.first = self.first.min(other.first);
    }
}

/// Where the cores' cycles went, summed over cores and finished iterations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Spent<N = u64> {
    /// The cycles from each core's start to its last instruction. What the other fields leave of it was
    /// spent in the pipeline.
    pub total: N,
    pub buffer_full: N,
    /// Waiting for order: at a `membar`, at an atomic, or as the model demands.
    pub barrier: N,
    pub miss: N,
    /// The rare long stalls, which are drawn at random.
    pub stall: N,
}

/// Why a core waits. Each is a field of [`Spent`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    BufferFull,
    Barrier,
    Miss,
    Stall,
}

impl<N: Number> Spent<N> {
    #[inline(always)]
    pub(super) fn charge(&mut self, account: Account, cycles: Cycle<N>) {
        let sum = match account {
            Account::BufferFull => &mut self.buffer_full,
            Account::Barrier => &mut self.barrier,
            Account::Miss => &mut self.miss,
            Account::Stall => &mut self.stall,
        };
        *sum = sum.plus(cycles.0);
    }
}

impl<N> Spent<N> {
    #[inline(always)]
    pub(super) fn accounts(&mut self) -> [&mut N; 5] {
        [&mut self.total, &mut self.buffer_full, &mut self.barrier, &mut self.miss, &mut self.stall]
    }
}

impl Spent {
    #[inline]
    pub fn add(&mut self, other: &Self) {
        for (sum, more) in self.accounts().into_iter().zip({ *other }.accounts()) {
            *sum = sum.saturating_add(*more);
        }
    }

    pub fn pipeline(&self) -> u64 {
        [self.buffer_full, self.barrier, self.miss, self.stall]
            .into_iter()
            .fold(self.total, u64::saturating_sub)
    }
}

/// The lengths of the finished iterations: until the last core stops and the last store drains.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cycles {
    pub sum: u128,
    /// The exact lengths of the shortest and the longest.
    pub range: Option<(Cycle, Cycle)>,
    /// Counts by the lowest value of each histogram bucket, which holds three significant digits.
    pub buckets: BTreeMap<u64, u64>,
}

impl Cycles {
    pub(super) fn histogram() -> Histogram<u64> {
        Histogram::new(3).expect("three digits is a valid precision")
    }

    pub fn count(&self) -> u64 {
        self.buckets.values().sum()
    }

    pub fn mean(&self) -> Option<f64> {
        (!self.buckets.is_empty()).then(|| self.sum as f64 / self.count() as f64)
    }

    pub fn quantile(&self, quantile: f64) -> Option<Cycle> {
        let (least, most) = self.range?;
        let mut histogram = Self::histogram();
        for (&value, &count) in &self.buckets {
            histogram.record_n(value, count).ok()?;
        }
        Some(Cycle(histogram.value_at_quantile(quantile)).max(least).min(most))
    }

    fn add(&mut self, other: &Self) {
        self.sum += other.sum;
        self.range =
            [self.range, other.range].into_iter().flatten().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        for (&value, &count) in &other.buckets {
            *self.buckets.entry(value).or_default() += count;
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    #[serde(with = "indexmap::map::serde_seq")]
    pub endings: indexmap::IndexMap<Ending, Seen>,
    pub cycles: Cycles,
    pub spent: Spent,
    /// Instructions run in the finished iterations.
    pub instructions: u64,
    #[serde(default, skip_serializing_if = "Exposure::is_empty")]
    pub exposure: Exposure,
}

impl Tally {
    pub fn iterations(&self) -> u64 {
        self.endings.values().map(|seen| seen.count).sum()
    }

    pub fn seen(&self, ending: &Ending) -> Option<Seen> {
        self.endings.get(ending).copied()
    }

    /// Counts iterations that had `ending`. The caller must sort the endings afterwards.
    pub(super) fn count(&mut self, ending: Ending, seen: Seen) {
        self.endings.entry(ending).and_modify(|known| known.add(seen)).or_insert(seen);
    }

    /// Adds the tally of other iterations. The endings stay sorted.
    pub fn add(&mut self, other: &Self) {
        for (ending, &seen) in &other.endings {
            self.count(ending.clone(), seen);
        }
        self.endings.sort_unstable_keys();
        self.cycles.add(&other.cycles);
        self.spent.add(&other.spent);
        self.exposure.add(&other.exposure);
        self.instructions = self.instructions.saturating_add(other.instructions);
    }
}
