//! The MESI protocol (Papamarcos and Patel, 1984): which cores hold a line, and what it costs another to get it.

use crate::program::CoreId;
use crate::sim::config::CacheConfig;
use crate::sim::{Draw, Number, NumberOp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Mesi {
    /// A line that nobody holds is in this state too.
    #[default]
    Shared,
    Exclusive,
    Modified,
}

/// One line, across all caches. It is invalid in each core that is not a holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct CacheLine {
    holders: u64,
    state: Mesi,
    /// Under `nsw`: the cores that have lost a copy to another's store.
    invalidated: u64,
}

#[inline(always)]
fn bit(core: CoreId) -> u64 {
    1u64.wrapping_shl(core.index() as u32)
}

impl CacheLine {
    pub fn exclusive_to(core: CoreId) -> Self {
        Self { holders: bit(core), state: Mesi::Exclusive, invalidated: 0 }
    }

    /// Draws a line's starting state. It is in no cache, modified in one, or shared among some.
    #[inline(always)]
    pub fn random<N: Number>(mut draw: Draw<N>, warm_percent: u32, cores: u32) -> Self {
        // A number that is not needed is multiplied by zero, because the host could not predict a branch.
        let only_if = |counts: bool, number: N| number.times(counts.into()).decide();
        let bits = draw.0;
        let is_warm = draw.percent(warm_percent);
        let is_modified = is_warm & (only_if(is_warm, draw.up_to(1)) == 0);
        let one = u64::from(is_warm) << only_if(is_warm, draw.up_to(cores - 1));
        let others = bits.apply(NumberOp::And, (u64::MAX >> (64 - cores) & !one).into());
        let holders = one | only_if(is_warm & !is_modified, others);
        let state = std::hint::select_unpredictable(is_modified, Mesi::Modified, Mesi::Shared);
        Self { holders, state, invalidated: 0 }
    }

    #[inline(always)]
    pub fn is_held_by(&self, core: CoreId) -> bool {
        self.holders & bit(core) != 0
    }

    pub fn was_taken_from(&self, core: CoreId) -> bool {
        self.invalidated & bit(core) != 0
    }

    /// What a load costs beyond a hit.
    #[inline(always)]
    pub fn read_cost(&self, core: CoreId, costs: &CacheConfig) -> u32 {
        let fetch = std::hint::select_unpredictable(self.state == Mesi::Modified, costs.remote, costs.miss);
        fetch * u32::from(!self.is_held_by(core))
    }

    /// What it costs to gain the right to write.
    #[inline(always)]
    pub fn write_cost(&self, core: CoreId, costs: &CacheConfig) -> u32 {
        let upgrades = self.is_held_by(core) & (self.state == Mesi::Shared);
        self.read_cost(core, costs) + costs.upgrade * u32::from(upgrades)
    }

    #[inline(always)]
    pub fn read(&mut self, core: CoreId) {
        let fetched = std::hint::select_unpredictable(self.holders == 0, Mesi::Exclusive, Mesi::Shared);
        self.state = std::hint::select_unpredictable(self.is_held_by(core), self.state, fetched);
        self.holders |= bit(core);
    }

    /// Takes the line for a write. If `lingers`, the invalidated copies can still be read for a time.
    #[inline(always)]
    pub fn write(&mut self, core: CoreId, lingers: bool) {
        let invalidated = if lingers { (self.invalidated | self.holders) & !bit(core) } else { 0 };
        *self = Self { holders: bit(core), state: Mesi::Modified, invalidated };
    }
}
