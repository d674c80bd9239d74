//! Read and write sets: what a move accesses, and what a core may still access after it.

use crate::program::{Access, Bytes, CoreId, Pc, WordAddress};
use crate::verify::explicit::budget::{table_bytes, vec_bytes};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The 4-byte halves of one word that a move reads, and those that it writes. The default touches nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(align(4))]
pub struct Footprint {
    word: u16,
    read: u8,
    written: u8,
}

impl Footprint {
    /// Words past this many share their numbers, which only makes more moves conflict.
    const WORDS: usize = 1 << 13;

    #[inline]
    pub fn conflicts_with(self, other: Self) -> bool {
        (self.word == other.word) & (self.halves() & other.written | self.written & other.read != 0)
    }

    pub fn writes(self) -> bool {
        self.written != 0
    }

    pub fn as_read(self) -> Self {
        Self { read: self.halves(), written: 0, ..self }
    }

    pub fn as_update(self) -> Self {
        Self { read: self.halves(), written: self.halves(), ..self }
    }

    fn halves(self) -> u8 {
        self.read | self.written
    }
}

/// A set of usages of one word, with a bit for each half in each of three ways.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Usages(u8);

impl Usages {
    /// An `unfenced` write is one that no `#StoreStore` need come before.
    const fn new(read: u8, written: u8, unfenced: u8) -> Self {
        Self(read | written << 2 | unfenced << 4)
    }

    /// Those that still hold before a `#StoreStore`.
    const fn fenced(self) -> Self {
        Self(self.0 & Self::new(3, 3, 0).0)
    }

    const fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// The accesses that may follow one program point.
#[derive(Clone, Copy, Default)]
pub struct AccessSet<'f>(&'f [Usages]);

impl AccessSet<'_> {
    #[inline]
    fn has_any(self, word: u16, usages: Usages) -> bool {
        self.0.get(usize::from(word)).is_some_and(|it| it.0 & usages.0 != 0)
    }

    pub fn may_read(self, footprint: Footprint) -> bool {
        self.has_any(footprint.word, Usages::new(footprint.halves(), 0, 0))
    }

    #[inline]
    pub fn may_conflict(self, footprint: Footprint) -> bool {
        self.has_any(footprint.word, Usages::new(footprint.written, footprint.halves(), 0))
    }

    /// Whether a write there may come with no `#StoreStore` before it.
    pub fn may_write_unfenced(self, footprint: Footprint) -> bool {
        self.has_any(footprint.word, Usages::new(0, 0, footprint.halves()))
    }
}

/// A core at an instruction. In the runtime, each of the user's calls has points of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ProgramPoint(u32);

#[derive(Default)]
struct Future {
    /// By the number of the word.
    usages: Vec<Usages>,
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
    usage_bytes: usize,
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

    /// Gives the word of `access` a number, if it has none.
    pub fn add_word(&mut self, access: &Access) -> Footprint {
        let footprint = self.footprint(access);
        self.words.insert(access.word, footprint.word);
        footprint
    }

    pub fn footprint(&self, access: &Access) -> Footprint {
        let fresh = (self.words.len() % Footprint::WORDS) as u16;
        let touches = |half| u8::from(Bytes(half).overlaps(access.bytes));
        let halves = touches(u64::MAX << 32) | touches(u64::MAX >> 32) << 1;
        Footprint {
            word: self.words.get(&access.word).copied().unwrap_or(fresh),
            read: if access.kind().loads() { halves } else { 0 },
            written: if access.kind().stores() { halves } else { 0 },
        }
    }

    #[inline]
    pub fn after(&self, point: ProgramPoint) -> AccessSet<'_> {
        AccessSet(&self.futures[point.0 as usize].usages)
    }

    pub fn bytes(&self) -> usize {
        table_bytes::<[u64; 3]>(self.words.capacity() + self.points.capacity())
            + vec_bytes(&self.futures)
            + self.usage_bytes
    }

    /// Notes that a core reached an access after `point`.
    pub fn learn_access(&mut self, point: ProgramPoint, footprint: Footprint, is_fenced: bool) {
        let Footprint { word, read, written } = footprint;
        let usages = Usages::new(read, written, if is_fenced { 0 } else { written });
        self.propagate(point, usize::from(word), usages);
    }

    /// Notes that a core went from one point to another.
    pub fn learn_edge(&mut self, from: ProgramPoint, to: ProgramPoint, is_fenced: bool) {
        let Future { usages, predecessors } = &mut self.futures[to.0 as usize];
        if from != to && !predecessors.contains(&(from, is_fenced)) {
            predecessors.push((from, is_fenced));
            for (word, usages) in usages.clone().into_iter().enumerate() {
                self.propagate(from, word, if is_fenced { usages.fenced() } else { usages });
            }
        }
    }

    fn propagate(&mut self, point: ProgramPoint, word: usize, usages: Usages) {
        if usages.is_empty() {
            return;
        }
        let mut pending = SmallVec::<[_; 8]>::from_slice(&[(point, usages)]);
        while let Some((point, reached)) = pending.pop() {
            let Future { usages, predecessors } = &mut self.futures[point.0 as usize];
            if word >= usages.len() {
                let length = (word + 1).next_power_of_two().max(32);
                self.usage_bytes += length - usages.len();
                usages.resize(length, Usages::default());
            }
            let new = Usages(reached.0 & !usages[word].0);
            if !new.is_empty() {
                usages[word].0 |= new.0;
                self.version += u64::from(self.relies_on_fences || !new.fenced().is_empty());
                let before = |&(from, is_fenced)| (from, if is_fenced { new.fenced() } else { new });
                pending.extend(predecessors.iter().map(before));
            }
        }
    }
}
