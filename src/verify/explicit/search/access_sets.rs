//! Read and write sets: what a move accesses, and what a core may still access after it.

use crate::program::{Access, Bytes, CoreId, Pc, WordAddress};
use crate::verify::explicit::budget::{table_bytes, vec_bytes};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The 4-byte halves of one word that a move reads or writes. The default touches nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Footprint {
    word: u16,
    halves: u8,
    reads: bool,
    writes: bool,
}

impl Footprint {
    /// Words past this many share their numbers, which only makes more moves conflict.
    const WORDS: usize = 1 << 13;

    pub fn conflicts_with(self, other: Self) -> bool {
        self.word == other.word && self.halves & other.halves != 0 && (self.writes || other.writes)
    }

    pub fn writes(self) -> bool {
        self.writes
    }

    pub fn as_read(self) -> Self {
        Self { reads: true, writes: false, ..self }
    }

    pub fn as_update(self) -> Self {
        Self { reads: true, writes: true, ..self }
    }

    fn facts(self, usage: Usage) -> impl Iterator<Item = Fact> {
        let halves = (0..2).filter(move |half| self.halves >> half & 1 == 1);
        halves.map(move |half| Fact(3 * (2 * usize::from(self.word) + half) + usage as usize))
    }
}

#[derive(Clone, Copy)]
enum Usage {
    Read,
    Write,
    /// A write that no `#StoreStore` need come before.
    UnfencedWrite,
}

/// One usage of one half of a word.
#[derive(Clone, Copy)]
struct Fact(usize);

impl Fact {
    fn ends_at_a_fence(self) -> bool {
        self.0 % 3 == Usage::UnfencedWrite as usize
    }
}

/// A core at an instruction. In the runtime, each of the user's calls has points of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ProgramPoint(u32);

#[derive(Default)]
struct Future {
    facts: FixedBitSet,
    /// The points that lead here, each with whether a `#StoreStore` is on the way.
    predecessors: SmallVec<[(ProgramPoint, bool); 2]>,
}

/// For each program point, the accesses that have been seen to follow it. It is an optimistic
/// assumption that there are no others, so a pass that relies on it counts only if it added none.
#[derive(Default)]
pub struct FutureAccesses {
    words: FxHashMap<WordAddress, u16>,
    points: FxHashMap<(CoreId, Pc, Pc), ProgramPoint>,
    futures: Vec<Future>,
    fact_bytes: usize,
    /// Whether anything has relied on which writes are fenced.
    pub relies_on_fences: bool,
    /// This rises whenever a set grows.
    pub version: u64,
}

impl FutureAccesses {
    pub fn point(&mut self, core: CoreId, pc: Pc, site: Pc) -> ProgramPoint {
        *self.points.entry((core, pc, site)).or_insert_with(|| {
            self.futures.push(Future::default());
            ProgramPoint(self.futures.len() as u32 - 1)
        })
    }

    pub fn footprint(&mut self, access: &Access) -> Footprint {
        let fresh = (self.words.len() % Footprint::WORDS) as u16;
        let touches = |half| u8::from(Bytes(half).overlaps(access.bytes));
        Footprint {
            word: *self.words.entry(access.word).or_insert(fresh),
            halves: touches(u64::MAX << 32) | touches(u64::MAX >> 32) << 1,
            reads: access.kind().loads(),
            writes: access.kind().stores(),
        }
    }

    fn has(&self, point: ProgramPoint, usage: Usage, footprint: Footprint) -> bool {
        footprint.facts(usage).any(|fact| self.futures[point.0 as usize].facts.contains(fact.0))
    }

    pub fn may_read(&self, point: ProgramPoint, footprint: Footprint) -> bool {
        self.has(point, Usage::Read, footprint)
    }

    pub fn may_conflict(&self, point: ProgramPoint, footprint: Footprint) -> bool {
        self.has(point, Usage::Write, footprint) || (footprint.writes && self.may_read(point, footprint))
    }

    /// Whether a write there may follow `point` with no `#StoreStore` in between.
    pub fn may_write_unfenced(&self, point: ProgramPoint, footprint: Footprint) -> bool {
        self.has(point, Usage::UnfencedWrite, footprint)
    }

    pub fn bytes(&self) -> usize {
        table_bytes::<[u64; 3]>(self.words.capacity() + self.points.capacity())
            + vec_bytes(&self.futures)
            + self.fact_bytes
    }

    /// Notes that a core reached an access after `point`.
    pub fn learn_access(&mut self, point: ProgramPoint, footprint: Footprint, is_fenced: bool) {
        let Footprint { reads, writes, .. } = footprint;
        for (usage, holds) in
            [(Usage::Read, reads), (Usage::Write, writes), (Usage::UnfencedWrite, writes && !is_fenced)]
        {
            footprint.facts(usage).filter(|_| holds).for_each(|fact| self.propagate(point, fact));
        }
    }

    /// Notes that a core went from one point to another.
    pub fn learn_edge(&mut self, from: ProgramPoint, to: ProgramPoint, is_fenced: bool) {
        let Future { facts, predecessors } = &mut self.futures[to.0 as usize];
        if from != to && !predecessors.contains(&(from, is_fenced)) {
            predecessors.push((from, is_fenced));
            let facts: Vec<_> =
                facts.ones().map(Fact).filter(|fact| !(is_fenced && fact.ends_at_a_fence())).collect();
            facts.into_iter().for_each(|fact| self.propagate(from, fact));
        }
    }

    fn propagate(&mut self, point: ProgramPoint, fact: Fact) {
        let mut pending = SmallVec::<[_; 8]>::from_slice(&[point]);
        while let Some(point) = pending.pop() {
            let Future { facts, predecessors } = &mut self.futures[point.0 as usize];
            if fact.0 >= facts.len() {
                let length = (fact.0 + 1).next_power_of_two().max(256);
                self.fact_bytes += (length - facts.len()) / 8;
                facts.grow(length);
            }
            if !facts.put(fact.0) {
                self.version += u64::from(self.relies_on_fences || !fact.ends_at_a_fence());
                let reached =
                    predecessors.iter().filter(|(_, is_fenced)| !(*is_fenced && fact.ends_at_a_fence()));
                pending.extend(reached.map(|&(from, _)| from));
            }
        }
    }
}
