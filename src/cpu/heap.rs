//! The allocator. Blocks are 16-byte aligned and never reused, so a stale pointer always finds its block freed.

use super::Cpu;
use crate::program::{Access, Address, CoreId, FaultKind, Kind, Program, Register, Role, Width};

impl Cpu {
    /// Leaves in `rd` a fresh block of `size` bytes, at a multiple of `alignment` if that is not zero.
    pub(super) fn allocate(
        &mut self,
        program: &Program,
        rd: Register,
        alignment: u64,
        size: u64,
    ) -> Result<(), FaultKind> {
        let has_main = program.threads.is_some();
        let exhausted = if has_main { FaultKind::LibraryFull } else { FaultKind::HeapExhausted };
        if size.max(alignment) > Address::LARGEST_BLOCK {
            return Err(exhausted);
        }
        let (cursor, bytes, alignment) = (self.registers[Register::HEAP], size.max(1), alignment.max(16));
        let (used, stride) = (cursor % Address::HEAP_SIZE, Address::stride(bytes));
        let (heap, checked) = (cursor - used, used.next_multiple_of(stride.max(alignment)));
        let plain = used.next_multiple_of(alignment);
        let (block, end) = if has_main
            && checked + stride <= Address::CHECKED_HEAP
            && heap / Address::HEAP_SIZE < CoreId::LIMIT as u64
        {
            (Address::of_checked_block(bytes, heap + checked), checked + stride)
        } else if plain + size + 16 < Address::HEAP_SIZE {
            (Address::of_block(bytes.div_ceil(8), heap + plain), plain + bytes.next_multiple_of(16))
        } else {
            return Err(exhausted);
        };
        self.registers[Register::HEAP] = heap + end;
        self.registers.set(rd, block.0);
        Ok(())
    }
}

/// Checks an access that starts `offset` bytes into a block of `size`.
pub fn check_bounds(access: &Access, offset: u64, size: u64) -> Result<(), FaultKind> {
    // Compilers make an atomic on one or two bytes from a load and a `cas` of the four around them.
    let may_overhang =
        access.role == Role::Allocator || (access.width() == Width::Word && access.kind() != Kind::Store);
    let needed = if may_overhang { 1 } else { access.width().bytes() };
    if offset + needed <= size { Ok(()) } else { Err(FaultKind::OutOfBounds) }
}
