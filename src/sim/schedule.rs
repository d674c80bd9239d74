//! Whose turn is next: a tournament of the cores' times, which costs one comparison a level.

use super::Cycle;
use crate::program::CoreId;

pub struct Schedule {
    /// A binary tree with its root at 1. A leaf is a core's next time, a bit that is set for a demand,
    /// and the core's number.
    tree: [u64; 2 * CoreId::LIMIT],
    leaves: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Next {
    pub core: usize,
    pub time: Cycle,
    /// It is a buffered access's turn, and not the pipeline's.
    pub is_buffered: bool,
}

const CORE_BITS: u32 = CoreId::LIMIT.ilog2();

#[inline(always)]
fn turn_of(leaf: u64) -> Next {
    Next {
        core: leaf as usize % CoreId::LIMIT,
        time: Cycle(leaf >> (CORE_BITS + 1)),
        is_buffered: leaf >> CORE_BITS & 1 == 0,
    }
}

impl Schedule {
    pub fn new(cores: usize) -> Self {
        Self { tree: [<Cycle>::NEVER.0 << (CORE_BITS + 1); _], leaves: cores.next_power_of_two() }
    }

    /// Sets a core's [`super::core::Core::turns`], and returns the next turn of all.
    #[inline(always)]
    pub fn set(&mut self, core: usize, (due, wake): (Cycle, Cycle)) -> Next {
        let key = (due.0 << 1).min(wake.0 << 1 | 1);
        let mut at = (self.leaves + core) % self.tree.len();
        let mut least = key << CORE_BITS | core as u64;
        if self.leaves == 2 {
            self.tree[at] = least;
            return turn_of(least.min(self.tree[at ^ 1]));
        }
        while at > 1 {
            self.tree[at] = least;
            least = least.min(self.tree[at ^ 1]);
            at /= 2;
        }
        turn_of(least)
    }

    /// When any other core next has a turn.
    #[inline]
    pub fn others(&self, core: usize) -> Cycle {
        let path =
            std::iter::successors(Some(self.leaves + core), |at| Some(at / 2)).take_while(|&at| at > 1);
        path.map(|at| Cycle(self.tree[at ^ 1] >> (CORE_BITS + 1))).min().unwrap_or(Cycle::NEVER)
    }
}
