//! A tournament tree over the cores' next times (Knuth, TAOCP volume 3, section 5.4.1).
//!
//! It finds the same turn as [`next_turn`](crate::sim::machine::next_turn), with one comparison
//! for each level. It applies as long as a turn changes the times of no core but its own.

use crate::program::CoreId;
use crate::sim::Cycle;
use crate::sim::machine::{Mode, NextTurn, TimedCore};

pub struct Tournament {
    /// A binary tree with its root at 1, in which each node holds the least key below it. A key is a core's
    /// next time, then a bit that is set for a demand, then the core's number.
    tree: [u64; 2 * CoreId::LIMIT],
    leaves: usize,
}

const CORE_BITS: u32 = CoreId::LIMIT.ilog2();

impl Tournament {
    pub fn new(cores: usize) -> Self {
        // An unused leaf loses to every core, even to one that has no turn.
        Self { tree: [u64::MAX; _], leaves: cores.next_power_of_two() }
    }

    /// Updates the core that has `changed`, or else all of them, and returns the next turn.
    #[inline(always)]
    pub fn next(&mut self, cores: &[TimedCore], changed: Option<usize>, mode: Mode) -> NextTurn {
        let least = match changed {
            Some(index) => self.update(index, &cores[index]),
            None => cores.iter().enumerate().fold(0, |_, (index, core)| self.update(index, core)),
        };
        let (core, time) = (least as usize % CoreId::LIMIT, Cycle(least >> (CORE_BITS + 1)));
        NextTurn {
            core,
            time,
            buffered: (least >> CORE_BITS & 1 == 0).then(|| cores[core].queue.first(mode)),
        }
    }

    /// Returns the least key of all.
    #[inline(always)]
    fn update(&mut self, index: usize, core: &TimedCore) -> u64 {
        let mut at = (self.leaves + index) % self.tree.len();
        let mut least = (core.due.0 << 1).min(core.wake.0 << 1 | 1) << CORE_BITS | index as u64;
        if self.leaves == 2 {
            self.tree[at] = least;
            return least.min(self.tree[at ^ 1]);
        }
        while at > 1 {
            self.tree[at] = least;
            least = least.min(self.tree[at ^ 1]);
            at /= 2;
        }
        least
    }

    /// When any other core next has a turn.
    #[inline]
    pub fn earliest_other(&self, core: usize) -> Cycle {
        let path =
            std::iter::successors(Some(self.leaves + core), |at| Some(at / 2)).take_while(|&at| at > 1);
        path.map(|at| Cycle(self.tree[at ^ 1] >> (CORE_BITS + 1))).fold(Cycle::NEVER, Cycle::min)
    }
}
