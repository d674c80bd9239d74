//! The simulated memory: words, their cache lines, and what they held a moment ago.

use super::cache::Line;
use super::dice::Dice;
use super::number::Number;
use super::{Config, Cycle};
use crate::cpu::{self, Start};
use crate::program::{Access, Address, CoreId, WordAddress};
use rustc_hash::FxHashMap;

/// Memory is laid out a page at a time, as it is first touched. No line is larger.
const PAGE: u64 = 256;

/// Where an address's word and line are kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cell {
    word: u32,
    line: u32,
}

#[derive(Clone, Copy)]
struct Word {
    value: u64,
    initial: u64,
    is_dirty: bool,
}

#[derive(Clone, Copy)]
struct Cached {
    line: Line,
    /// The iteration in which `line` was last given its starting state.
    epoch: u64,
    /// A stack's lines start in their own core's cache.
    stack_of: Option<CoreId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Overwrite<N = u64> {
    pub time: Cycle<N>,
    cell: Cell,
    old: u64,
}

/// The latest writes, oldest first, for loads that take their place in the past.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct History<N = u64> {
    pub writes: Vec<Overwrite<N>>,
    /// Nothing before this can be read.
    pub horizon: Cycle<N>,
}

impl<N: Number> History<N> {
    const LENGTH: usize = 512;

    pub fn trim(&mut self) {
        if let Some(excess) = self.writes.len().checked_sub(Self::LENGTH) {
            let mut dropped = self.writes.drain(..excess + Self::LENGTH / 2);
            self.horizon = dropped.next_back().map_or(self.horizon, |write| write.time);
        }
    }

    /// Whether, with those that [`History::keep_after`] dropped, a trim may have reached these writes.
    pub fn may_be_trimmed(&self) -> bool {
        self.writes.len() >= Self::LENGTH / 2
    }

    /// For a symbol: may drop the writes up to `time`, before which nothing will be read. It reads each
    /// word's apart from the others', so they are sorted by word. The latest was no later than `now`.
    pub fn keep_after(&mut self, time: Cycle<N>, now: Cycle<N>) {
        /// So few cost less to carry than to look through, which takes a fork for each.
        const FEW: usize = 8;
        if !self.writes.is_empty() && now <= time {
            self.writes.clear();
        }
        if self.writes.len() > FEW {
            self.writes.retain(|write| write.time > time);
        }
        self.writes.sort_by_key(|write| write.cell.word);
    }

    pub fn clear(&mut self) {
        self.writes.clear();
        self.horizon = Cycle::ZERO;
    }
}

/// How memory differs from the start of an iteration.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Changes {
    words: Vec<(u32, u64)>,
    lines: Vec<(u32, Line)>,
}

impl Changes {
    pub fn size(&self) -> usize {
        size_of_val(&self.words[..]) + size_of_val(&self.lines[..])
    }
}

pub struct Memory<'a, N = u64> {
    start: &'a Start<'a>,
    pages: FxHashMap<u64, u32>,
    /// A direct-mapped copy of `pages`.
    recent_pages: [(u64, u32); 16],
    words: Vec<Word>,
    dirty: Vec<u32>,
    lines: Vec<Cached>,
    line_shift: u32,
    warm_percent: u32,
    cores: u32,
    epoch: u64,
    pub history: History<N>,
    /// Counts writes, which gives each its place in memory order.
    pub writes: u64,
}

impl<'a, N: Number> Memory<'a, N> {
    pub fn new(start: &'a Start<'a>, config: &Config) -> Self {
        Self {
            start,
            pages: FxHashMap::default(),
            recent_pages: [(u64::MAX, 0); 16],
            words: Vec::new(),
            dirty: Vec::new(),
            lines: Vec::new(),
            line_shift: config.cache.line_size.ilog2(),
            warm_percent: config.chance.warm_percent,
            cores: start.program.cores.len() as u32,
            epoch: 0,
            history: History::default(),
            writes: 0,
        }
    }

    #[inline]
    pub fn cell(&mut self, address: Address) -> Cell {
        let page = address.0 / PAGE;
        let way = (page % 16) as usize;
        if self.recent_pages[way].0 != page {
            self.recent_pages[way] = (page, self.lay_out(page));
        }
        let offset = u64::from(self.recent_pages[way].1) * PAGE + address.0 % PAGE;
        Cell { word: (offset / 8) as u32, line: (offset >> self.line_shift) as u32 }
    }

    fn lay_out(&mut self, page: u64) -> u32 {
        let fresh = self.pages.len() as u32;
        *self.pages.entry(page).or_insert_with(|| {
            let initial = (0..PAGE / 8).map(|index| self.start.word(WordAddress(page * PAGE / 8 + index)));
            self.words.extend(initial.map(|initial| Word { value: initial, initial, is_dirty: false }));
            let stack_of = Address(page * PAGE).stack_owner().filter(|core| core.index() < CoreId::LIMIT);
            let line = Cached { line: Line::default(), epoch: 0, stack_of };
            self.lines.extend(std::iter::repeat_n(line, (PAGE >> self.line_shift) as usize));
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
        self.writes = 0;
        self.history.clear();
    }

    pub fn changes(&self) -> Changes {
        let changed = self.dirty.iter().map(|&index| (index, self.words[index as usize]));
        let changed = changed.filter(|(_, word)| word.value != word.initial);
        let mut words: Vec<_> = changed.map(|(index, word)| (index, word.value)).collect();
        words.sort_unstable();
        let touched = (0..).zip(&self.lines).filter(|(_, cached)| cached.epoch == self.epoch);
        Changes { words, lines: touched.map(|(index, cached)| (index, cached.line)).collect() }
    }

    /// Makes `changes` again, after a reset.
    pub fn redo(&mut self, changes: &Changes) {
        changes.words.iter().for_each(|&(word, value)| self.write(Cell { word, line: 0 }, value));
        for &(index, line) in &changes.lines {
            let cached = &mut self.lines[index as usize];
            (cached.line, cached.epoch) = (line, self.epoch);
        }
    }

    #[inline(always)]
    pub fn read(&self, cell: Cell) -> u64 {
        self.words[cell.word as usize].value
    }

    #[inline(always)]
    pub fn write(&mut self, cell: Cell, value: u64) {
        let word = &mut self.words[cell.word as usize];
        word.value = value;
        if !word.is_dirty {
            word.is_dirty = true;
            self.dirty.push(cell.word);
        }
        self.writes += 1;
    }

    /// Notes that `cell` is about to be written.
    #[inline]
    pub fn remember(&mut self, cell: Cell, time: Cycle<N>) {
        self.history.writes.push(Overwrite { time, cell, old: self.read(cell) });
    }

    /// What `cell` holds now or held in the `past`, and how many writes had been made by then.
    #[inline]
    pub fn read_at(&self, cell: Cell, past: Option<Cycle<N>>) -> (u64, u64) {
        let Some(time) = past else { return (self.read(cell), self.writes) };
        // Only a journal wants the count, and a symbol keeps none: it is spared forks on other words.
        let matters = |write: &&Overwrite<N>| !N::IS_SYMBOL || write.cell.word == cell.word;
        let later = self.history.writes.iter().rev().filter(matters).take_while(|write| write.time > time);
        later.fold((self.read(cell), self.writes), |(value, writes), write| {
            (if write.cell.word == cell.word { write.old } else { value }, writes.saturating_sub(1))
        })
    }

    /// Whether `core` would hit, with no dice thrown.
    pub fn is_held(&self, cell: Cell, core: CoreId) -> bool {
        let cached = &self.lines[cell.line as usize];
        cached.epoch == self.epoch && cached.line.is_held_by(core)
    }

    /// The line of `cell`. Chance decides its state when an iteration first touches it.
    #[inline(always)]
    pub fn line(&mut self, cell: Cell, dice: &mut Dice<N>) -> &mut Line {
        let cached = &mut self.lines[cell.line as usize];
        if cached.epoch != self.epoch {
            cached.epoch = self.epoch;
            cached.line = match cached.stack_of {
                Some(core) => Line::exclusive_to(core),
                None => Line::by_chance(dice.throw(), self.warm_percent, self.cores),
            };
        }
        &mut cached.line
    }
}

impl<N: Number> cpu::Memory for Memory<'_, N> {
    #[inline]
    fn read(&mut self, word: WordAddress) -> u64 {
        let cell = self.cell(word.address());
        Memory::read(self, cell)
    }

    fn write(&mut self, store: &Access, old: u64) {
        let cell = self.cell(store.address());
        Memory::write(self, cell, store.apply(old));
    }
}
