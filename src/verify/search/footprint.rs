//! What a core may still touch, which tells a search whose moves commute.

use crate::program::{Access, Bytes, CoreId, Pc, WordAddress};
use rustc_hash::FxHashMap;
use std::ops::{BitOr, BitOrAssign};

/// Sets of 4-byte cells. Cells past the 128th share bits, which only makes more moves conflict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Footprint {
    reads: u128,
    writes: u128,
}

impl Footprint {
    #[inline]
    pub fn conflicts_with(self, other: Self) -> bool {
        self.writes & (other.reads | other.writes) | self.reads & other.writes != 0
    }

    pub fn reads_what(self, other: Self) -> bool {
        self.reads & other.writes != 0
    }
}

impl BitOr for Footprint {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self { reads: self.reads | other.reads, writes: self.writes | other.writes }
    }
}

impl BitOrAssign for Footprint {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

/// A core at an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Point(usize);

/// For each point, the accesses that have been seen to follow it. Like the rest of a search's
/// `Knowledge`, it is hopeful, and a pass counts only if it learnt nothing.
#[derive(Default)]
pub struct Futures {
    cells: FxHashMap<(WordAddress, Bytes), u32>,
    points: FxHashMap<(CoreId, Pc), Point>,
    futures: Vec<Footprint>,
    predecessors: Vec<Vec<Point>>,
    /// Rises whenever they grow.
    pub version: u64,
}

impl Futures {
    pub fn point(&mut self, core: CoreId, pc: Pc) -> Point {
        *self.points.entry((core, pc)).or_insert_with(|| {
            self.futures.push(Footprint::default());
            self.predecessors.push(Vec::new());
            Point(self.futures.len() - 1)
        })
    }

    #[inline]
    pub fn after(&self, point: Point) -> Footprint {
        self.futures[point.0]
    }

    pub fn footprint(&mut self, access: &Access) -> Footprint {
        let mut cells = 0;
        for half in [Bytes(u64::MAX << 32), Bytes(u64::MAX >> 32)] {
            if half.overlaps(access.bytes) {
                let fresh = self.cells.len() as u32 % u128::BITS;
                cells |= 1 << *self.cells.entry((access.word, half)).or_insert(fresh);
            }
        }
        let kind = access.kind();
        Footprint {
            reads: if kind.loads() { cells } else { 0 },
            writes: if kind.stores() { cells } else { 0 },
        }
    }

    /// A core went from one point to another, and reached these accesses on the way.
    pub fn learn(&mut self, from: Point, reached: Footprint, to: Point) {
        if !self.predecessors[to.0].contains(&from) {
            self.predecessors[to.0].push(from);
        }
        let news = reached | self.after(to);
        let mut stale = vec![from];
        while let Some(point) = stale.pop() {
            if self.after(point) | news != self.after(point) {
                self.futures[point.0] |= news;
                self.version += 1;
                stale.extend(&self.predecessors[point.0]);
            }
        }
    }
}
