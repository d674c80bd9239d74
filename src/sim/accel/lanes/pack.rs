//! One number of eight lanes, which is what a vector instruction works on.
//!
//! A lane holds 32 bits where the machine has 64, and two checks keep it exact. A [trace](super::compile)
//! is refused unless all its numbers fit in an `i32` whenever its variables are at most [`LARGEST`]. A
//! [table](super::table) that is given a larger or a negative variable takes no more turns. Within a turn,
//! the machine must not compare a negative number, as for any [`Number`](crate::sim::number::Number).

use bytemuck::{Pod, Zeroable};

/// The largest variable. It leaves seven bits of an `i32` for what one turn can add.
pub const LARGEST: u32 = (1 << 24) - 1;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Pack(pub [u32; Pack::LANES]);

impl Pack {
    pub const LANES: usize = 8;

    #[inline(always)]
    pub fn zip(mut self, other: Self, operation: impl Fn(u32, u32) -> u32) -> Self {
        for lane in 0..Self::LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn shifted(self, by: u32) -> Self {
        self.zip(Self([by; _]), u32::wrapping_add)
    }
}
