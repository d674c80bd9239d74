//! The MESI protocol (Papamarcos and Patel, 1984): which cores hold a line, and where another must get it.

use crate::model::CacheResult;
use crate::program::{CoreId, Kind};
use crate::sim::{Number, Rng};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Mesi {
    /// A line that nobody holds is in this state too.
    #[default]
    Shared,
    Exclusive,
    Modified,
}

/// What an access finds when it looks for its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    FirstLevelHit,
    SecondLevelHit,
    /// The core shares the line, and wants to write it.
    Upgrade,
    /// Only other cores hold the line.
    RemoteMiss,
    MemoryMiss,
}

impl Lookup {
    #[inline(always)]
    pub fn is_hit(self) -> bool {
        matches!(self, Self::FirstLevelHit | Self::SecondLevelHit)
    }
}

impl From<Lookup> for CacheResult {
    fn from(lookup: Lookup) -> Self {
        match lookup {
            Lookup::FirstLevelHit | Lookup::SecondLevelHit => Self::Hit,
            Lookup::Upgrade => Self::Upgrade,
            Lookup::RemoteMiss | Lookup::MemoryMiss => Self::Miss,
        }
    }
}

/// One line, across all caches. It is invalid in each core that is not a holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct CacheLine {
    holders: u64,
    /// The holders that have it in their first level. The second level includes the first.
    in_first_level: u64,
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
        Self { holders: bit(core), in_first_level: bit(core), state: Mesi::Exclusive, invalidated: 0 }
    }

    /// Draws a line's starting state. It is in no cache, modified in one, or shared among some.
    #[inline(always)]
    pub fn random<N: Number>(rng: &mut Rng<N>, warm_percent: u32, cores: u32) -> Self {
        if !rng.percent(warm_percent) {
            return Self::default();
        }
        let (is_modified, one) = (rng.bits(1) == 0, 1 << rng.up_to(cores - 1).decide());
        let others = if is_modified { 0 } else { rng.bits(cores - 1) };
        // The other cores take their bits in order, on either side of that one.
        let holders = (others & !(one - 1)) << 1 | one | others & (one - 1);
        let state = if is_modified { Mesi::Modified } else { Mesi::Shared };
        Self { holders, in_first_level: holders, state, invalidated: 0 }
    }

    /// A bit for each core that holds the line.
    pub fn holders(&self) -> u64 {
        self.holders
    }

    #[inline(always)]
    pub fn is_held_by(&self, core: CoreId) -> bool {
        self.holders & bit(core) != 0
    }

    #[inline(always)]
    pub fn is_in_first_level(&self, core: CoreId) -> bool {
        self.in_first_level & bit(core) != 0
    }

    pub fn was_taken_from(&self, core: CoreId) -> bool {
        self.invalidated & bit(core) != 0
    }

    #[inline(always)]
    pub fn look_up(&self, core: CoreId, kind: Kind) -> Lookup {
        let needs_upgrade = kind.stores() && self.state == Mesi::Shared;
        if self.is_in_first_level(core) && !needs_upgrade {
            Lookup::FirstLevelHit
        } else if self.is_held_by(core) {
            if needs_upgrade { Lookup::Upgrade } else { Lookup::SecondLevelHit }
        } else if self.holders == 0 {
            Lookup::MemoryMiss
        } else {
            Lookup::RemoteMiss
        }
    }

    #[inline(always)]
    pub fn read(&mut self, core: CoreId) {
        let fetched = std::hint::select_unpredictable(self.holders == 0, Mesi::Exclusive, Mesi::Shared);
        self.state = std::hint::select_unpredictable(self.is_held_by(core), self.state, fetched);
        self.holders |= bit(core);
        self.in_first_level |= bit(core);
    }

    /// Takes the line for a write. If `lingers`, the invalidated copies can still be read for a time.
    #[inline(always)]
    pub fn write(&mut self, core: CoreId, lingers: bool) {
        let invalidated = if lingers { (self.invalidated | self.holders) & !bit(core) } else { 0 };
        *self = Self { holders: bit(core), in_first_level: bit(core), state: Mesi::Modified, invalidated };
    }

    pub fn evict_from_first_level(&mut self, core: CoreId) {
        self.in_first_level &= !bit(core);
    }

    pub fn evict(&mut self, core: CoreId) {
        self.evict_from_first_level(core);
        self.holders &= !bit(core);
        if self.holders == 0 {
            self.state = Mesi::Shared;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::SeedStream;

    #[test]
    fn every_core_is_as_likely_to_start_with_a_line() {
        for cores in [1, 2, 17, 64] {
            let mut stream = SeedStream::new(0, 0);
            let lines =
                [(); 8000].map(|()| CacheLine::random(&mut stream.next_iteration(), 80, cores).holders);
            // A warm line has one holder for certain. Half of them are shared, each with half of the other cores.
            let expected = 0.8 * (1.0 + f64::from(cores - 1) / 4.0) / f64::from(cores);
            for core in 0..64 {
                let share = lines.iter().filter(|&holders| holders >> core & 1 == 1).count() as f64 / 8000.0;
                let is_right = if core < cores { (share - expected).abs() < 0.025 } else { share == 0.0 };
                assert!(is_right, "{share} for core {core} of {cores}");
            }
        }
    }
}
