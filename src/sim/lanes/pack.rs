//! One number of eight lanes, which is what a vector instruction works on.

use crate::sim::number::Word;
use bytemuck::{Pod, Zeroable};

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Pack(pub [u64; Pack::LANES]);

impl Pack {
    pub const LANES: usize = 8;
    pub const PLACES: Self = Self([0, 1, 2, 3, 4, 5, 6, 7]);

    #[inline(always)]
    pub fn shifted(self, by: u64) -> Self {
        self.zip(Self([by; _]), u64::wrapping_add)
    }
}

impl Word for Pack {
    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        for lane in 0..Self::LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }
}
