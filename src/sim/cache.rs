//! MESI: which cores hold a line, and what it costs another to get it.

use super::config::Cache;
use super::dice::Throw;
use super::number::{Number, Operator};
use crate::program::CoreId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum State {
    /// Also of a line that nobody holds.
    #[default]
    Shared,
    Exclusive,
    Modified,
}

/// One line, across all caches. It is invalid in each core that is not a holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Line {
    holders: u64,
    state: State,
    /// Under `nsw`: the cores that have lost a copy to another's store.
    invalidated: u64,
}

#[inline(always)]
fn bit(core: CoreId) -> u64 {
    1u64.wrapping_shl(core.index() as u32)
}

impl Line {
    pub fn exclusive_to(core: CoreId) -> Self {
        Self { holders: bit(core), state: State::Exclusive, invalidated: 0 }
    }

    /// Cold, or else warm: modified in one cache, or shared among some.
    #[inline(always)]
    pub fn by_chance<N: Number>(mut throw: Throw<N>, warm_percent: u32, cores: u32) -> Self {
        // A die that does not count is zeroed, and not branched over: the host cannot predict it.
        let only_if = |counts: bool, die: N| die.times(counts.into()).decide();
        let bits = throw.0;
        let is_warm = throw.percent(warm_percent);
        let is_modified = is_warm & (only_if(is_warm, throw.up_to(1)) == 0);
        let one = u64::from(is_warm) << only_if(is_warm, throw.up_to(cores - 1));
        let others = bits.apply(Operator::And, (u64::MAX >> (64 - cores) & !one).into());
        let holders = one | only_if(is_warm & !is_modified, others);
        let state = std::hint::select_unpredictable(is_modified, State::Modified, State::Shared);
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
    pub fn read_cost(&self, core: CoreId, costs: &Cache) -> u32 {
        let fetch = std::hint::select_unpredictable(self.state == State::Modified, costs.remote, costs.miss);
        fetch * u32::from(!self.is_held_by(core))
    }

    /// What it costs to gain the right to write.
    #[inline(always)]
    pub fn write_cost(&self, core: CoreId, costs: &Cache) -> u32 {
        let upgrades = self.is_held_by(core) & (self.state == State::Shared);
        self.read_cost(core, costs) + costs.upgrade * u32::from(upgrades)
    }

    #[inline(always)]
    pub fn read(&mut self, core: CoreId) {
        let fetched = std::hint::select_unpredictable(self.holders == 0, State::Exclusive, State::Shared);
        self.state = std::hint::select_unpredictable(self.is_held_by(core), self.state, fetched);
        self.holders |= bit(core);
    }

    /// `lingers` says whether the copies that this takes away can still be read for a time.
    #[inline(always)]
    pub fn write(&mut self, core: CoreId, lingers: bool) {
        let invalidated = if lingers { (self.invalidated | self.holders) & !bit(core) } else { 0 };
        *self = Self { holders: bit(core), state: State::Modified, invalidated };
    }
}
