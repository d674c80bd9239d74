//! The address space: where text, data, stacks and heaps lie.

use super::{FaultKind, Width, WordAddress};
use serde::{Deserialize, Serialize};
use std::fmt;

/// What `free` stores in each word of a block. Touching a heap word that holds it is a fault.
pub const FREED: u64 = 0xdead_f4ee_d0b1_0c55;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CoreId(u8);

impl CoreId {
    /// The most cores in a program: a set of cores fits in a `u64`.
    pub const LIMIT: usize = 64;
    /// Owns the stack and heap of the `setup` function.
    pub const SETUP: Self = Self(64);
    /// Owns the stack and heap of the `final` function.
    pub const FINAL: Self = Self(65);

    pub const fn new(index: usize) -> Self {
        Self(index as u8)
    }

    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The address just above this core's stack.
    pub const fn stack_top(self) -> Address {
        Address(Address::STACKS + (self.0 as u64 + 1) * Address::STACK_SPACING)
    }

    /// What `%g7` points to in a program with `main`. The thread library's private data lies above it, and
    /// the thread-local variables below.
    pub const fn thread_block(self) -> Address {
        Address(self.stack_top().0 - 4096)
    }
}

impl fmt::Display for CoreId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SETUP => f.pad("setup"),
            Self::FINAL => f.pad("final"),
            Self(index) => index.fmt(f),
        }
    }
}

/// The index of an instruction in the text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Pc(pub u32);

impl Pc {
    /// An entry function's return address. The text before [`Pc::FIRST`] is all halts.
    pub const CALLER: Self = Self(0);
    pub const FIRST: Self = Self(4);

    pub const fn index(self) -> usize {
        self.0 as usize
    }

    pub const fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub const fn address(self) -> Address {
        Address(Address::TEXT.0 + 4 * self.0 as u64)
    }

    /// The instruction at `address`, in a text of `length` instructions.
    pub fn at(address: Address, length: usize) -> Option<Self> {
        let offset = address.0.wrapping_sub(Address::TEXT.0);
        (offset.is_multiple_of(4) && offset / 4 < length as u64).then_some(Self((offset / 4) as u32))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Address(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// Text, `.rodata` and the global offset table.
    Constant,
    Data,
    Stack(CoreId),
    Heap,
    /// The gap below a stack.
    Guard,
    Unmapped,
}

impl Address {
    pub const TEXT: Self = Self(0x1073_9000);
    /// This is not a round number, so that a program's own numbers are not mistaken for addresses.
    pub const DATA: Self = Self(0x2b6d_3100);
    /// The most bytes in the constant segment, and in the data segment.
    pub const SEGMENT_LIMIT: u64 = 64 << 20;
    pub const STACK_SIZE: u64 = 1 << 20;
    /// What the 64-bit ABI adds to `%sp` and `%fp` to give the address of a frame.
    pub const STACK_BIAS: u64 = 2047;
    const STACKS: u64 = 0x7000_0000;
    const STACK_SPACING: u64 = 2 * Self::STACK_SIZE;
    /// The bytes that one core can allocate in one execution.
    pub const HEAP_SIZE: u64 = 1 << 24;
    pub const LARGEST_BLOCK: u64 = (1 << 18) - 8;

    /// A heap address is `words << 32 | core << 24 | offset`. It carries its block's size, so
    /// `free` needs no header, which a weak model could deliver late.
    pub const fn of_block(words: u64, cursor: u64) -> Self {
        Self(words << 32 | cursor)
    }

    /// The part of a core's heap in which accesses are checked against their block's exact size.
    pub const CHECKED_HEAP: u64 = 1 << 22;
    const IS_CHECKED: u64 = 1 << 31;

    /// A checked address is `words << 32 | 1 << 31 | core << 25 | padding << 22 | offset`. Its block starts at
    /// a multiple of [`Self::stride`], so any pointer into the block tells where that starts and ends.
    pub const fn of_checked_block(size: u64, cursor: u64) -> Self {
        let (core, offset, words) = (cursor / Self::HEAP_SIZE, cursor % Self::HEAP_SIZE, size.div_ceil(8));
        Self(words << 32 | Self::IS_CHECKED | core << 25 | (8 * words - size) << 22 | offset)
    }

    /// The room that a checked block takes, which leaves at least 16 unused bytes before the next.
    pub const fn stride(size: u64) -> u64 {
        (size + 16).next_power_of_two()
    }

    /// How far a heap address is into its block, and the block's size, if the block is checked.
    #[inline]
    pub const fn place_in_block(self) -> Option<(u64, u64)> {
        if self.0 & Self::IS_CHECKED == 0 || !self.is_heap() {
            return None;
        }
        let size = 8 * (self.0 >> 32) - (self.0 >> 22) % 8;
        Some((self.0 % Self::stride(size), size))
    }

    pub const fn is_heap(self) -> bool {
        matches!(self.0 >> 32, 1..0x8000)
            && ((self.0 as u32 >> 24) <= CoreId::FINAL.0 as u32 || self.0 & Self::IS_CHECKED != 0)
    }

    /// The core whose stack, or the gap below it, holds this address.
    #[inline]
    pub const fn stack_owner(self) -> Option<CoreId> {
        let index = self.0.wrapping_sub(Self::STACKS) / Self::STACK_SPACING;
        if index <= CoreId::FINAL.0 as u64 { Some(CoreId(index as u8)) } else { None }
    }

    pub fn is_in_a_thread_block(self) -> bool {
        self.stack_owner().is_some_and(|core| self >= core.thread_block())
    }

    pub const fn word(self) -> WordAddress {
        WordAddress(self.0 / 8)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.stack_owner() {
            Some(core) => write!(f, "stack{core}-{}", core.stack_top().0 - self.0),
            None if self.place_in_block().is_some() => {
                write!(f, "heap{}+{}", (self.0 >> 25) % 64, self.0 % Self::CHECKED_HEAP)
            }
            None if self.is_heap() => {
                write!(f, "heap{}+{}", CoreId((self.0 >> 24) as u8), self.0 % Self::HEAP_SIZE)
            }
            None => write!(f, "{:#x}", self.0),
        }
    }
}

/// Memory as it is loaded. Stacks and heaps start as zeros.
#[derive(Clone, Debug, Default)]
pub struct Image {
    /// The bytes from [`Address::TEXT`] on. Instructions read as zeros.
    pub constant: Vec<u8>,
    /// The bytes from [`Address::DATA`] on.
    pub data: Vec<u8>,
}

impl Image {
    #[inline]
    pub fn region(&self, address: Address) -> Region {
        let within = |base: Address, bytes: &[u8]| {
            address.0.wrapping_sub(base.0) < bytes.len().next_multiple_of(8) as u64
        };
        if within(Address::DATA, &self.data) {
            Region::Data
        } else if let Some(core) = address.stack_owner() {
            let depth = core.stack_top().0 - address.0;
            if depth <= Address::STACK_SIZE { Region::Stack(core) } else { Region::Guard }
        } else if within(Address::TEXT, &self.constant) {
            Region::Constant
        } else if address.is_heap() {
            Region::Heap
        } else {
            Region::Unmapped
        }
    }

    /// Whether `width` bytes at `address` may be read, or written.
    #[inline]
    pub fn check(&self, address: Address, width: Width, writes: bool) -> Result<(), FaultKind> {
        match self.region(address) {
            Region::Unmapped => Err(FaultKind::Unmapped),
            Region::Guard => Err(FaultKind::StackOverflow),
            _ if address.0 & (width.bytes() - 1) != 0 => Err(FaultKind::Misaligned),
            Region::Constant if writes => Err(FaultKind::ReadOnly),
            _ => Ok(()),
        }
    }

    pub fn word(&self, word: WordAddress) -> u64 {
        let address = word.address();
        let rest = match self.region(address) {
            Region::Data => &self.data[(address.0 - Address::DATA.0) as usize..],
            Region::Constant => &self.constant[(address.0 - Address::TEXT.0) as usize..],
            _ => return 0,
        };
        u64::from_be_bytes(std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)))
    }
}
