//! What the machine tells a profiler. Observing changes nothing.

use super::cache::Lookup;
use super::system::IssuedAccess;
use crate::program::CoreId;
use crate::sim::{Account, Cycle, Number};

pub enum Observation<'r> {
    /// The core starts at this time.
    Start(Cycle),
    /// The core's clock moves on, while `request` is its pipeline's demand.
    Wait { request: &'r IssuedAccess, account: Account, from: Cycle, until: Cycle },
    /// An access must wait this long for its transfer to start.
    Queue { request: &'r IssuedAccess, cycles: Cycle },
    /// An access is about to use its line, and will be complete after `latency`.
    Use { request: &'r IssuedAccess, lookup: Lookup, latency: Cycle, holders: u64, word: u64 },
}

/// Receives the observations of one core at a time.
pub trait Observer {
    fn observe(&mut self, core: CoreId, observation: Observation);
}

/// A time as an observer gets it. Only the machine that runs on plain integers has one.
pub fn observed<N: Number>(time: Cycle<N>) -> Cycle {
    Cycle(time.0.decide())
}
