//! The simulated memory: words, their cache lines, and what they held a moment ago.

use super::cache::CacheLine;
use super::capacity::Capacity;
use super::transfer::LineQueue;
use crate::cpu::{self, Start};
use crate::program::{Access, Address, CoreId, Kind, WordAddress};
use crate::sim::{Config, Cycle, Number, Rng};
use rustc_hash::FxHashMap;

/// Memory is laid out a page at a time, as it is first touched. No line is larger.
const PAGE: u64 = 256;

/// Where an address's word and line are kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MemoryIndex {
    pub word: u32,
    pub line: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct MemoryWord {
    pub value: u64,
    pub initial: u64,
    pub is_dirty: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct LineEntry<N> {
    pub line: CacheLine,
    pub queue: LineQueue<N>,
    /// Its address, divided by the size of a line.
    pub number: u64,
    /// The iteration in which `line` was last given its starting state.
    pub epoch: u64,
    /// A stack's lines start in their own core's cache.
    pub stack_of: Option<CoreId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Overwrite<N = u64> {
    pub time: Cycle<N>,
    pub location: MemoryIndex,
    pub old: u64,
}

/// The latest writes, oldest first, from which a backdated load finds what memory held.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct WriteHistory<N = u64> {
    pub writes: Vec<Overwrite<N>>,
    /// Nothing before this can be read.
    pub horizon: Cycle<N>,
}

impl<N: Number> WriteHistory<N> {
    /// When the history reaches this length, the older half is dropped.
    pub const LENGTH: usize = 512;

    pub fn trim(&mut self) {
        if let Some(excess) = self.writes.len().checked_sub(Self::LENGTH) {
            let mut dropped = self.writes.drain(..excess + Self::LENGTH / 2);
            self.horizon = dropped.next_back().map_or(self.horizon, |write| write.time);
        }
    }

    pub fn clear(&mut self) {
        self.writes.clear();
        self.horizon = Cycle::ZERO;
    }
}

#[cfg_attr(test, derive(Debug))]
pub struct TimedMemory<'a, N = u64> {
    pub start: &'a Start<'a>,
    pub pages: FxHashMap<u64, u32>,
    /// A direct-mapped copy of `pages`.
    pub recent_pages: [(u64, u32); 16],
    pub words: Vec<MemoryWord>,
    pub dirty: Vec<u32>,
    pub lines: Vec<LineEntry<N>>,
    /// The lines that this iteration has used, in the order of their first use.
    pub used: Vec<u32>,
    pub capacity: Capacity,
    pub line_shift: u32,
    pub warm_percent: u32,
    pub cores: u32,
    pub epoch: u64,
    pub history: WriteHistory<N>,
    /// The number of writes so far, which gives each its place in memory order.
    pub writes: u64,
}

impl<'a, N: Number> TimedMemory<'a, N> {
    pub fn new(start: &'a Start<'a>, config: &Config) -> Self {
        Self {
            start,
            pages: FxHashMap::default(),
            recent_pages: [(u64::MAX, 0); 16],
            words: Vec::new(),
            dirty: Vec::new(),
            lines: Vec::new(),
            used: Vec::new(),
            capacity: Capacity::new(&config.cache),
            line_shift: config.cache.line_size.ilog2(),
            warm_percent: config.chance.warm_percent,
            cores: start.program.cores.len() as u32,
            epoch: 0,
            history: WriteHistory::default(),
            writes: 0,
        }
    }

    #[inline]
    pub fn locate(&mut self, address: Address) -> MemoryIndex {
        let page = address.0 / PAGE;
        let way = (page % 16) as usize;
        if self.recent_pages[way].0 != page {
            self.recent_pages[way] = (page, self.lay_out(page));
        }
        let offset = u64::from(self.recent_pages[way].1) * PAGE + address.0 % PAGE;
        MemoryIndex { word: (offset / 8) as u32, line: (offset >> self.line_shift) as u32 }
    }

    fn lay_out(&mut self, page: u64) -> u32 {
        let fresh = self.pages.len() as u32;
        *self.pages.entry(page).or_insert_with(|| {
            let initial = (0..PAGE / 8).map(|index| self.start.word(WordAddress(page * PAGE / 8 + index)));
            self.words.extend(initial.map(|initial| MemoryWord { value: initial, initial, is_dirty: false }));
            let stack_of = Address(page * PAGE).stack_owner().filter(|core| core.index() < CoreId::LIMIT);
            let (line, queue, count) = (CacheLine::default(), LineQueue::default(), PAGE >> self.line_shift);
            let entry = |index| LineEntry { line, queue, number: page * count + index, epoch: 0, stack_of };
            self.lines.extend((0..count).map(entry));
            fresh
        })
    }

    pub fn size(&self) -> usize {
        size_of_val(&self.words[..]) + size_of_val(&self.lines[..])
    }

    /// Undoes what the last iteration touched.
    #[inline]
    pub fn reset(&mut self) {
        while let Some(index) = self.dirty.pop() {
            let word = &mut self.words[index as usize];
            (word.value, word.is_dirty) = (word.initial, false);
        }
        self.epoch += 1;
        self.used.clear();
        self.capacity.reset();
        self.writes = 0;
        self.history.clear();
    }

    #[inline(always)]
    pub fn read(&self, location: MemoryIndex) -> u64 {
        self.words[location.word as usize].value
    }

    #[inline(always)]
    pub fn write(&mut self, location: MemoryIndex, value: u64) {
        let word = &mut self.words[location.word as usize];
        word.value = value;
        if !word.is_dirty {
            word.is_dirty = true;
            self.dirty.push(location.word);
        }
        self.writes += 1;
    }

    /// Notes that `location` is about to be written.
    #[inline]
    pub fn remember(&mut self, location: MemoryIndex, time: Cycle<N>) {
        self.history.writes.push(Overwrite { time, location, old: self.read(location) });
    }

    /// What `location` holds now, or held at a time in the `past`.
    #[inline]
    pub fn read_at(&self, location: MemoryIndex, past: Option<Cycle<N>>) -> u64 {
        let Some(time) = past else { return self.read(location) };
        let may_be_later =
            |write: &&Overwrite<N>| write.time.0.known().zip(time.0.known()).is_none_or(|(a, b)| a > b);
        let recent = self.history.writes.iter().rev().take_while(may_be_later);
        let later =
            recent.filter(|write| write.location.word == location.word).take_while(|write| write.time > time);
        later.last().map_or(self.read(location), |write| write.old)
    }

    /// How many writes have been made by now, or had been by a time in the `past`.
    pub fn writes_at(&self, past: Option<Cycle<N>>) -> u64 {
        let later =
            self.history.writes.iter().rev().take_while(|write| past.is_some_and(|time| write.time > time));
        self.writes.saturating_sub(later.count() as u64)
    }

    /// The line of `location`, if this iteration has used it. Unlike [`Self::line`], this draws no random number.
    #[inline(always)]
    pub fn used_line(&self, location: MemoryIndex) -> Option<&LineEntry<N>> {
        Some(&self.lines[location.line as usize]).filter(|entry| entry.epoch == self.epoch)
    }

    /// The line of `location`. Its state is drawn at random when an iteration first uses it. Only as many lines
    /// as the smallest cache holds can start warm.
    #[inline(always)]
    pub fn line(&mut self, location: MemoryIndex, rng: &mut Rng<N>) -> &LineEntry<N> {
        let entry = &mut self.lines[location.line as usize];
        if entry.epoch != self.epoch {
            (entry.epoch, entry.queue) = (self.epoch, LineQueue::default());
            entry.line = match entry.stack_of {
                _ if self.used.len() >= self.capacity.fewest_lines => CacheLine::default(),
                Some(core) => CacheLine::exclusive_to(core),
                None => CacheLine::random(rng, self.warm_percent, self.cores),
            };
            self.used.push(location.line);
            self.capacity.note_first_use(&self.used, &mut self.lines);
        }
        &self.lines[location.line as usize]
    }

    /// Puts a line that is in use into the caches of `core`, for an access of this `kind`. If `lingers`, the
    /// copies that a write invalidates can still be read for a time.
    #[inline(always)]
    pub fn take_line(&mut self, location: MemoryIndex, core: CoreId, kind: Kind, lingers: bool) {
        let line = &mut self.lines[location.line as usize].line;
        let needs_room = self.capacity.keeps_tags && !line.is_in_first_level(core);
        if kind.stores() {
            line.write(core, lingers);
        } else {
            line.read(core);
        }
        if needs_room {
            self.capacity.fill(core, location.line, &mut self.lines);
        }
    }
}

impl<N: Number> cpu::Memory for TimedMemory<'_, N> {
    #[inline]
    fn read(&mut self, word: WordAddress) -> u64 {
        let location = self.locate(word.address());
        TimedMemory::read(self, location)
    }

    fn write(&mut self, store: &Access, old: u64) {
        let location = self.locate(store.address());
        TimedMemory::write(self, location, store.apply(old));
    }
}
