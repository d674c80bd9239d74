//! Matches programs with the tests in a litmus7 log from real hardware.

use super::{HardwareCounts, JobError, Subject};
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
