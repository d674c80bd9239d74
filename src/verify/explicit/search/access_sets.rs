//! Read and write sets: what a move accesses, and what a core may still access after it.

use crate::program::{Access, Bytes, CoreId, Pc, WordAddress};
use crate::verify::explicit::budget::{table_bytes, vec_bytes};
use rustc_hash::FxHashMap;
use std::ops::{BitOr, BitOrAssign};

/// Sets of 4-byte locations. Those past the 128th share bits, which only makes more moves conflict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ReadWriteSet {
    reads: u128,
    writes: u128,
}

impl ReadWriteSet {
    #[inline]
    pub fn conflicts_with(self, other: Self) -> bool {
        self.writes & (other.reads | other.writes) | self.reads & other.writes != 0
    }

    pub fn reads_from(self, other: Self) -> bool {
        self.reads & other.writes != 0
    }
}

impl BitOr for ReadWriteSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self { reads: self.reads | other.reads, writes: self.writes | other.writes }
    }
}

impl BitOrAssign for ReadWriteSet {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

/// A core at an instruction. In the runtime, each of the user's calls has points of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ProgramPoint(usize);

/// For each program point, the accesses that have been seen to follow it. It is an optimistic
/// assumption that there are no others, so a pass that relies on it counts only if it added none.
#[derive(Default)]
pub struct FutureAccesses {
    /// The bit that stands for each location.
    locations: FxHashMap<(WordAddress, Bytes), u32>,
    points: FxHashMap<(CoreId, Pc, Pc), ProgramPoint>,
    sets: Vec<ReadWriteSet>,
    predecessors: Vec<Vec<ProgramPoint>>,
    /// This rises whenever a set grows.
    pub version: u64,
}

impl FutureAccesses {
    pub fn point(&mut self, core: CoreId, pc: Pc, site: Pc) -> ProgramPoint {
        *self.points.entry((core, pc, site)).or_insert_with(|| {
            self.sets.push(ReadWriteSet::default());
            self.predecessors.push(Vec::new());
            ProgramPoint(self.sets.len() - 1)
        })
    }

    #[inline]
    pub fn after(&self, point: ProgramPoint) -> ReadWriteSet {
        self.sets[point.0]
    }

    pub fn set_of(&mut self, access: &Access) -> ReadWriteSet {
        let mut locations = 0;
        for half in [Bytes(u64::MAX << 32), Bytes(u64::MAX >> 32)] {
            if half.overlaps(access.bytes) {
                let fresh = self.locations.len() as u32 % u128::BITS;
                locations |= 1 << *self.locations.entry((access.word, half)).or_insert(fresh);
            }
        }
        let kind = access.kind();
        ReadWriteSet {
            reads: if kind.loads() { locations } else { 0 },
            writes: if kind.stores() { locations } else { 0 },
        }
    }

    pub fn bytes(&self) -> usize {
        let tables = table_bytes::<[u64; 3]>(self.locations.capacity() + self.points.capacity());
        tables + vec_bytes(&self.sets) + vec_bytes(&self.predecessors) + 48 * self.predecessors.len()
    }

    /// Notes that a core went from one point to another, and reached these accesses on the way.
    pub fn learn(&mut self, from: ProgramPoint, reached: ReadWriteSet, to: ProgramPoint) {
        if !self.predecessors[to.0].contains(&from) {
            self.predecessors[to.0].push(from);
        }
        let added = reached | self.after(to);
        let mut pending = vec![from];
        while let Some(point) = pending.pop() {
            if self.after(point) | added != self.after(point) {
                self.sets[point.0] |= added;
                self.version += 1;
                pending.extend(&self.predecessors[point.0]);
            }
        }
    }
}
