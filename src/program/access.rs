//! What an instruction asks of memory. Accesses are aligned, so each lies in one 8-byte word.

use super::{Address, FREED, FaultKind, Logic, Role};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Not};

/// An address divided by eight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct WordAddress(pub u64);

impl WordAddress {
    pub const fn address(self) -> Address {
        Address(self.0 * 8)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Width {
    Byte = 1,
    Half = 2,
    Word = 4,
    Extended = 8,
}

impl Width {
    pub const fn from_bytes(bytes: u64) -> Option<Self> {
        match bytes {
            1 => Some(Self::Byte),
            2 => Some(Self::Half),
            4 => Some(Self::Word),
            8 => Some(Self::Extended),
            _ => None,
        }
    }

    pub const fn bytes(self) -> u64 {
        self as u64
    }

    pub const fn truncate(self, value: u64) -> u64 {
        value & (u64::MAX >> (64 - 8 * self.bytes()))
    }

    /// Whether it holds `value`, as a signed number or as an unsigned one.
    pub const fn holds(self, value: i128) -> bool {
        let range = 1i128 << (8 * self.bytes());
        -range / 2 <= value && value < range
    }

    pub const fn sign_extend(self, value: u64) -> u64 {
        let spare = 64 - 8 * self.bytes();
        ((value << spare) as i64 >> spare) as u64
    }
}

/// Some of the bytes of a big-endian word, as a mask of their bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Bytes(pub u64);

impl Bytes {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);

    /// The bytes of an aligned access.
    #[inline]
    pub const fn at(address: Address, width: Width) -> Self {
        Self((u64::MAX << (64 - 8 * width.bytes())) >> (8 * (address.0 % 8)))
    }

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub const fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub const fn contains(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// Each byte on its own, in address order.
    pub fn each(self) -> impl Iterator<Item = Self> {
        (0..8).map(|index| Self(0xff << (56 - 8 * index))).filter(move |byte| byte.overlaps(self))
    }

    /// Moves a value into these bytes of a word.
    pub const fn place(self, value: u64) -> u64 {
        (value << self.0.trailing_zeros()) & self.0
    }

    /// The value in these bytes of `word`.
    pub const fn extract(self, word: u64) -> u64 {
        (word & self.0) >> self.0.trailing_zeros()
    }

    /// `word`, with these bytes taken from `new`.
    pub const fn merge(self, word: u64, new: u64) -> u64 {
        word & !self.0 | new & self.0
    }
}

impl BitOr for Bytes {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Bytes {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Not for Bytes {
    type Output = Self;
    fn not(self) -> Self {
        Self(!self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Load,
    Store,
    /// Both a load and a store.
    Atomic,
}

impl Kind {
    pub const fn loads(self) -> bool {
        !matches!(self, Self::Store)
    }

    pub const fn stores(self) -> bool {
        !matches!(self, Self::Load)
    }
}

/// Which of two values RISC-V's `amomin` and `amomax` keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Extreme {
    Min,
    Max,
    MinUnsigned,
    MaxUnsigned,
}

impl Extreme {
    fn of(self, a: u64, b: u64, bytes: Bytes) -> u64 {
        let signed = |value: &u64| (value << bytes.0.leading_zeros()) as i64;
        match self {
            Self::Min => std::cmp::min_by_key(a, b, signed),
            Self::Max => std::cmp::max_by_key(a, b, signed),
            Self::MinUnsigned => a.min(b),
            Self::MaxUnsigned => a.max(b),
        }
    }
}

/// How an atomic makes the new value from the old. Operands are already shifted to their bytes of the word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Update {
    Swap(u64),
    CompareAndSwap {
        expected: u64,
        new: u64,
    },
    Add(u64),
    Logic(Logic, u64),
    Extreme(Extreme, u64),
    /// The one blocking primitive: waits until the bits of `guard` are all clear, and then sets `bits`.
    Await {
        guard: u64,
        bits: u64,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[repr(u8)]
pub enum Action {
    #[default]
    Load,
    /// The value is already shifted to its bytes of the word.
    Store(u64),
    Atomic(Update),
}

/// One load, store or atomic. The default is a load of no bytes, which overlaps nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Access {
    pub word: WordAddress,
    pub bytes: Bytes,
    pub action: Action,
    pub role: Role,
}

impl Access {
    pub const fn kind(&self) -> Kind {
        match self.action {
            Action::Load => Kind::Load,
            Action::Store(_) => Kind::Store,
            Action::Atomic(_) => Kind::Atomic,
        }
    }

    pub const fn address(&self) -> Address {
        Address(self.word.address().0 + self.bytes.0.leading_zeros() as u64 / 8)
    }

    pub fn width(&self) -> Width {
        Width::from_bytes(u64::from(self.bytes.0.count_ones() / 8)).unwrap_or(Width::Extended)
    }

    /// "The same address" in the models' sense: the two share a byte.
    #[inline]
    pub fn overlaps(&self, other: &Self) -> bool {
        self.word == other.word && self.bytes.overlaps(other.bytes)
    }

    /// The word that this access leaves behind, if it finds `old`.
    #[inline]
    pub fn apply(&self, old: u64) -> u64 {
        let found = old & self.bytes.0;
        let new = match self.action {
            Action::Load => found,
            Action::Store(new) | Action::Atomic(Update::Swap(new)) => new,
            Action::Atomic(Update::CompareAndSwap { expected, new }) if found == expected => new,
            Action::Atomic(Update::CompareAndSwap { .. }) => found,
            Action::Atomic(Update::Add(operand)) => found.wrapping_add(operand),
            Action::Atomic(Update::Logic(logic, operand)) => logic.of(found, operand),
            Action::Atomic(Update::Extreme(extreme, operand)) => extreme.of(found, operand, self.bytes),
            Action::Atomic(Update::Await { guard, bits }) if found & guard == 0 => found | bits,
            Action::Atomic(Update::Await { .. }) => found,
        };
        self.bytes.merge(old, new)
    }

    /// Whether this is a `cas` that does not find its expected value in `word`.
    pub fn is_failed_cas(&self, word: u64) -> bool {
        matches!(self.action, Action::Atomic(Update::CompareAndSwap { expected, .. }) if word & self.bytes.0 != expected)
    }

    /// A swap without its load.
    pub fn as_store(&self) -> Self {
        Self { action: Action::Store(self.apply(0)), ..*self }
    }

    #[inline]
    pub const fn can_wait(&self) -> bool {
        matches!(self.action, Action::Atomic(Update::Await { .. }))
    }

    /// Whether this access cannot be performed while memory holds `word`. On a freed block it faults instead.
    #[inline]
    pub fn waits_at(&self, word: u64) -> bool {
        matches!(self.action, Action::Atomic(Update::Await { guard, .. }) if word & guard != 0)
            && self.check_not_freed(word).is_ok()
    }

    /// Whether this access, finding `word`, touches a block that was freed.
    #[inline]
    pub fn check_not_freed(&self, word: u64) -> Result<(), FaultKind> {
        match self.action {
            _ if word != FREED || !self.word.address().is_heap() => Ok(()),
            Action::Store(FREED) => Err(FaultKind::DoubleFree),
            _ => Err(FaultKind::UseAfterFree),
        }
    }

    /// `word` without the bytes that this access cannot observe, so that a search can merge equal states.
    #[inline]
    pub fn view(&self, word: u64) -> u64 {
        if self.check_not_freed(word).is_err() { word } else { word & self.bytes.0 }
    }
}

/// A `membar` mask.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Fence(pub u8);

impl Fence {
    pub const NONE: Self = Self(0);
    pub const LOAD_LOAD: Self = Self(0x01);
    pub const STORE_LOAD: Self = Self(0x02);
    pub const LOAD_STORE: Self = Self(0x04);
    pub const STORE_STORE: Self = Self(0x08);
    pub const LOOKASIDE: Self = Self(0x10);
    pub const MEM_ISSUE: Self = Self(0x20);
    pub const SYNC: Self = Self(0x40);
    /// The four ordering bits.
    pub const FULL: Self = Self(0x0f);
    /// The ordering bits that begin with a load, begin with a store, end with a load, and end with a store.
    pub const SIDES: [Self; 4] = [Self(0x05), Self(0x0a), Self(0x03), Self(0x0c)];

    pub const NAMES: [(Self, &'static str); 7] = [
        (Self::LOAD_LOAD, "LoadLoad"),
        (Self::STORE_LOAD, "StoreLoad"),
        (Self::LOAD_STORE, "LoadStore"),
        (Self::STORE_STORE, "StoreStore"),
        (Self::LOOKASIDE, "Lookaside"),
        (Self::MEM_ISSUE, "MemIssue"),
        (Self::SYNC, "Sync"),
    ];

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether any bit of `other` is set.
    pub const fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// The same mask, unless it has `#MemIssue` or `#Sync`, which order every pair.
    pub const fn effective(self) -> Self {
        if self.has(Self::MEM_ISSUE) || self.has(Self::SYNC) { Self::FULL } else { self }
    }

    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn bits(self) -> impl Iterator<Item = Self> {
        Self::NAMES.into_iter().map(|(bit, _)| bit).filter(move |&bit| self.has(bit))
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        Self::NAMES.into_iter().filter(move |&(bit, _)| self.has(bit)).map(|(_, name)| name)
    }
}

impl BitOr for Fence {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Fence {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

/// The operand as the assembler takes it: `#LoadLoad | #StoreLoad`.
impl fmt::Display for Fence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.names().map(|name| format!("#{name}")).collect();
        f.pad(&if names.is_empty() { "0".to_owned() } else { names.join(" | ") })
    }
}
