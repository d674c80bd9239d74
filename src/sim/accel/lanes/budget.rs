//! Decides whether the lanes save time. A program with many states gains nothing from them, so its run soon
//! gives them up.
//!
//! Costs are rough counts of the host's cycles. Work is counted and not timed, so a run's speed can be repeated.

use crate::model::Model;
use crate::sim::Cycle;

/// How much a wave has done.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub blocks: u64,
    /// The packs that were computed or copied.
    pub packs: u64,
    /// The turns taken, summed over the lanes.
    pub turns: u64,
}

#[derive(Clone, Copy)]
pub struct LaneBudget {
    /// The time that may still be lost. What the lanes save is added to it.
    balance: i64,
    /// A path is traced once more than this many lanes have come to it.
    pub threshold: u32,
    /// What each wave adds to the threshold. A path that only a lane or two take is not worth tracing.
    rise: u32,
    /// The most lanes that the next wave should have.
    pub wave: u64,
    /// Lanes are tried only if most iterations in a sample are shorter than this.
    pub brief: Cycle,
}

impl LaneBudget {
    /// The cost of running a block is mostly in cache misses, in a graph that is large enough to matter.
    const BLOCK: u64 = 550;
    const TRACING: u64 = 20_000;
    /// A wave cannot be interrupted, so one that costs this much does not grow.
    const LONG_WAVE: u64 = 1 << 26;

    #[cfg(test)]
    pub const UNLIMITED: Self =
        Self { balance: i64::MAX / 2, threshold: 0, rise: 0, wave: 0, brief: Cycle::NEVER };

    /// Allows a tenth of what `iterations` of the shortest programs cost, and at most a sixth of a second.
    /// Returns `None` if that is too little to trace anything.
    pub fn for_run(iterations: u64) -> Option<Self> {
        let balance = 32 * iterations.min(1 << 24);
        // Tracing a path costs as much as 32 side exits. A long run will reach that many, so it traces
        // sooner.
        let threshold = if iterations > 1 << 21 { 8 } else { 32 };
        let budget = Self { balance: balance as i64, threshold, rise: 1, wave: 0, brief: Cycle(1 << 14) };
        (balance > 32 * Self::TRACING).then_some(budget)
    }

    pub fn is_spent(&self) -> bool {
        self.balance <= 0
    }

    /// Charges for a traced turn, which looked through so many `bytes` of memory.
    pub fn pay_for_tracing(&mut self, bytes: usize) {
        self.balance -= (Self::TRACING + bytes as u64 / 16) as i64;
    }

    /// Accounts for a wave in which `ended` of `started` lanes reached the end, and one pack cost `pack`.
    pub fn settle(&mut self, model: Model, effort: Effort, pack: u64, ended: u64, started: u64) {
        let turn_alone = if model == Model::Rmo { 140 } else { 80 };
        let saved = turn_alone * effort.turns * ended / started;
        let cost = Self::BLOCK * effort.blocks + pack * effort.packs;
        self.balance += saved as i64 - cost as i64;
        self.wave = if cost < Self::LONG_WAVE && ended > started / 2 { 2 * started } else { started };
        self.threshold = self.threshold.saturating_add(self.rise);
    }
}
