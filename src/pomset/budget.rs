//! The number of pomsets grows exponentially with a program, so all work on them is counted.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exhausted {
    Limit,
    Interrupted,
}

pub struct Budget<'a> {
    /// The most pomsets, or other things of their size, in one set.
    limit: u64,
    steps: Cell<u64>,
    stop: &'a AtomicBool,
}

impl<'a> Budget<'a> {
    pub const DEFAULT_LIMIT: u64 = 100_000;
    /// The work that is allowed for each pomset of the limit. A step copies or visits about one action.
    pub const STEPS_PER_POMSET: u64 = 400;

    pub const fn new(limit: u64, stop: &'a AtomicBool) -> Self {
        Self { limit, steps: Cell::new(0), stop }
    }

    pub fn steps(&self) -> u64 {
        self.steps.get()
    }

    pub fn spend(&self, steps: usize) -> Result<(), Exhausted> {
        self.steps.set(self.steps.get() + steps as u64);
        if self.stop.load(Ordering::Relaxed) {
            return Err(Exhausted::Interrupted);
        }
        if self.steps.get() > self.limit * Self::STEPS_PER_POMSET { Err(Exhausted::Limit) } else { Ok(()) }
    }

    pub const fn hold(&self, count: usize) -> Result<(), Exhausted> {
        if count as u64 > self.limit { Err(Exhausted::Limit) } else { Ok(()) }
    }
}
