//! Counts iterations as they finish, without allocating for an outcome that it has seen before.

use super::machine::Finish;
use super::{Cycle, Cycles, Ending, Exposure, Refusal, Seen, Spent, Tally};
use crate::program::Program;
use hashbrown::HashTable;
use hdrhistogram::Histogram;
use rustc_hash::FxHasher;
use std::hash::Hasher;

const SHORT: usize = 2048;

pub struct Recorder<'a> {
    program: &'a Program,
    states: HashTable<(Box<[u64]>, Seen)>,
    /// This holds the faults, the timeouts and the sums. The other fields are added to it at the end.
    tally: Tally,
    /// Counts of the short lengths, by length; the histogram is exact there too, but slower.
    short: Box<[u64; SHORT]>,
    long: Histogram<u64>,
}

#[inline(always)]
fn hash(values: &[u64]) -> u64 {
    let mut hasher = FxHasher::default();
    values.iter().for_each(|&value| hasher.write_u64(value));
    hasher.finish()
}

/// The most distinct outcomes in a run: a million, or fewer if they are wide.
pub fn outcome_limit(program: &Program) -> usize {
    1_000_000.min((1 << 25) / program.locations.len().max(1))
}

impl<'a> Recorder<'a> {
    pub fn new(program: &'a Program) -> Self {
        let short = Box::new([0; _]);
        Self { program, states: HashTable::new(), tally: Tally::default(), short, long: Cycles::histogram() }
    }

    #[inline(always)]
    pub fn record(&mut self, iteration: u64, finish: Finish, values: &[u64]) {
        let seen = Seen { count: 1, first: iteration };
        let Finish::Done(cycles) = finish else {
            return self.tally.count(finish.ending(self.program, values), seen);
        };
        self.add_values(values, seen);
        self.add_length(cycles);
    }

    /// Counts an iteration of a program that is watched, whose `ending` may replace its `finish`.
    pub fn record_watched(
        &mut self,
        iteration: u64,
        finish: Finish,
        values: &[u64],
        judged: (Option<Ending>, Exposure),
    ) {
        self.tally.exposure.add(&judged.1);
        let Some(ending) = judged.0 else { return self.record(iteration, finish, values) };
        self.tally.count(ending, Seen { count: 1, first: iteration });
        if let Finish::Done(cycles) = finish {
            self.add_length(cycles);
        }
    }

    /// Counts iterations that finished with `values`.
    #[inline(always)]
    pub fn add_values(&mut self, values: &[u64], seen: Seen) {
        let is_same = |(known, _): &(Box<[u64]>, Seen)| {
            known.iter().zip(values).fold(0, |all, (a, b)| all | a ^ b) == 0
        };
        match self.states.find_mut(hash(values), is_same) {
            Some((_, known)) => known.add(seen),
            None => {
                _ = self.states.insert_unique(hash(values), (values.into(), seen), |(known, _)| hash(known))
            }
        }
    }

    #[inline(always)]
    pub fn add_length(&mut self, cycles: Cycle) {
        match self.short.get_mut(cycles.0 as usize) {
            Some(count) => *count += 1,
            None => self.record_long(cycles),
        }
    }

    /// Adds the work of iterations that finished.
    pub fn add_work(&mut self, spent: &Spent, instructions: u64) {
        self.tally.spent.add(spent);
        self.tally.instructions = self.tally.instructions.saturating_add(instructions);
    }

    fn record_long(&mut self, cycles: Cycle) {
        self.long.record(cycles.0).expect("the histogram grows to fit");
        self.widen(cycles, 1);
    }

    fn widen(&mut self, cycles: Cycle, count: u64) {
        let Cycles { sum, range, .. } = &mut self.tally.cycles;
        *sum += u128::from(cycles.0) * u128::from(count);
        *range = Some(range.map_or((cycles, cycles), |(least, most)| (least.min(cycles), most.max(cycles))));
    }

    pub fn check_size(&self) -> Result<(), Refusal> {
        let limit = outcome_limit(self.program);
        if self.states.len() > limit { Err(Refusal::TooManyOutcomes(limit)) } else { Ok(()) }
    }

    pub fn into_tally(mut self) -> Tally {
        for (values, seen) in std::mem::take(&mut self.states) {
            self.tally.count(self.program.outcome(&values).map_or(Ending::Filtered, Ending::Outcome), seen);
        }
        for (cycles, count) in (0..).zip(*self.short).filter(|&(_, count)| count > 0) {
            self.widen(Cycle(cycles), count);
            self.tally.cycles.buckets.insert(cycles, count);
        }
        for bucket in self.long.iter_recorded() {
            let lowest = self.long.lowest_equivalent(bucket.value_iterated_to());
            self.tally.cycles.buckets.insert(lowest, bucket.count_at_value());
        }
        self.tally.endings.sort_unstable_keys();
        self.tally
    }
}
