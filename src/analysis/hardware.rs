//! Matches programs with the tests in a litmus7 log from real hardware, and measures how far apart they are.

use super::{Finding, HardwareCounts, JobError, Subject};
use crate::program::Outcome;
use crate::sim::{Ending, Tally};
use crate::syntax::{HardwareTest, read_log};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

pub struct HardwareLog {
    path: String,
    tests: FxHashMap<String, HardwareTest>,
    /// The names of the tests that some program has matched.
    used: Mutex<FxHashSet<String>>,
}

impl HardwareLog {
    pub fn read(path: String, text: &str) -> Result<Self, JobError> {
        let tests = read_log(text).map_err(|cause| JobError::Unsuitable(format!("{path}: {cause}")))?;
        let tests = tests.into_iter().map(|test| (test.name.clone(), test)).collect();
        Ok(Self { path, tests, used: Mutex::default() })
    }

    /// The counts for the test that has the program's name, if there is one.
    pub fn counts_for(&self, subject: &Subject) -> Result<Option<HardwareCounts>, JobError> {
        let Some(test) = self.tests.get(&subject.program.name) else { return Ok(None) };
        self.used.lock().insert(test.name.clone());
        let misfit = |cause| JobError::Unsuitable(format!("{}: {cause}", subject.source.path));
        Ok(Some(HardwareCounts {
            log: self.path.clone(),
            counts: test.outcomes(&subject.program).map_err(misfit)?,
        }))
    }

    /// How many of the tests no program has matched, and how many there are.
    pub fn unused(&self) -> (usize, usize) {
        (self.tests.len() - self.used.lock().len(), self.tests.len())
    }
}

impl HardwareCounts {
    /// The total variation distance between the hardware's frequencies and those that `share` gives: 0 if they
    /// are the same, and 1 if they have nothing in common. It is `None` if the log has no counts.
    pub fn distance_from(&self, share: impl Fn(&Outcome) -> f64) -> Option<f64> {
        let total = Some(self.total() as f64).filter(|&total| total > 0.0)?;
        let mut counts = std::collections::BTreeMap::<_, f64>::new();
        self.counts.iter().for_each(|(outcome, count)| *counts.entry(outcome).or_default() += *count as f64);
        // What one distribution has in excess, the other lacks. So half the sum of the differences is this.
        Some(counts.into_iter().map(|(outcome, count)| (count / total - share(outcome)).max(0.0)).sum())
    }

    /// The distance of a run. A log leaves out what its filter drops, and so does this.
    pub fn distance(&self, tally: &Tally) -> Option<f64> {
        let count = |ending: &Ending| tally.seen(ending).map_or(0, |seen| seen.count);
        let kept = Some(tally.iterations() - count(&Ending::Filtered)).filter(|&kept| kept > 0)?;
        self.distance_from(|outcome| count(&Ending::Outcome(outcome.clone())) as f64 / kept as f64)
    }
}

impl Finding {
    /// How far the run's frequencies are from the hardware's, if there are both.
    pub fn distance(&self) -> Option<f64> {
        self.hardware.as_ref()?.distance(&self.run.as_ref()?.tally)
    }
}
