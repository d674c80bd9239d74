//! Whether the lanes pay. A program with many states gains nothing from them, and soon stops trying.
//!
//! Costs are rough cycles of the host. Work is counted and not timed, so a run's speed can be repeated.

use crate::model::Model;

/// How much a wave has done.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub blocks: u64,
    /// Worked out or copied.
    pub packs: u64,
    /// Of all lanes.
    pub turns: u64,
}

#[derive(Clone, Copy)]
pub struct Budget {
    /// What may still be lost. What the lanes save is added.
    balance: i64,
    /// A way is scouted once more than this many lanes have come to it.
    pub demand: u32,
    /// How that rises with each wave: a way that only a lane or two take is quicker left unknown.
    rise: u32,
    /// The most lanes that the next wave should have.
    pub wave: u64,
}

impl Budget {
    /// Mostly cache misses, where there are enough blocks to matter.
    const BLOCK: u64 = 550;
    const SCOUTING: u64 = 20_000;
    /// A wave cannot be interrupted, so one that costs this much does not grow.
    const LONG_WAVE: u64 = 1 << 26;

    #[cfg(test)]
    pub const LAVISH: Self = Self { balance: i64::MAX / 2, demand: 0, rise: 0, wave: 0 };

    /// A tenth of what `iterations` of the shortest programs cost, and at most a sixth of a second.
    /// `None` if nothing could be learnt with so little.
    pub fn for_run(iterations: u64) -> Option<Self> {
        let balance = 32 * iterations.min(1 << 24);
        // Scouting a way costs as much as 32 strays. A long run will come to that, and need not wait.
        let demand = if iterations > 1 << 21 { 8 } else { 32 };
        (balance > 32 * Self::SCOUTING).then_some(Self { balance: balance as i64, demand, rise: 1, wave: 0 })
    }

    pub fn is_spent(&self) -> bool {
        self.balance <= 0
    }

    /// For a scout that looks through so many `bytes` of memory.
    pub fn pay_for_scouting(&mut self, bytes: usize) {
        self.balance -= (Self::SCOUTING + bytes as u64 / 16) as i64;
    }

    /// After a wave in which `ended` of `started` lanes reached the end, and a pack cost `pack`.
    pub fn settle(&mut self, model: Model, effort: Effort, pack: u64, ended: u64, started: u64) {
        let turn_alone = if model == Model::Rmo { 140 } else { 80 };
        let saved = turn_alone * effort.turns * ended / started;
        let cost = Self::BLOCK * effort.blocks + pack * effort.packs;
        self.balance += saved as i64 - cost as i64;
        self.wave = if cost < Self::LONG_WAVE && ended > started / 2 { 2 * started } else { started };
        self.demand = self.demand.saturating_add(self.rise);
    }
}
