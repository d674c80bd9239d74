//! Chooses `rf` and `co` for a set of events, and gives up on a choice as soon as an axiom fails.

use super::Budget;
use super::axioms::{Axiom, Candidate, Cell};
use super::relation::{Events, Pairs, members};
use super::runs::{Event, Run};
use crate::cpu::Start;
use crate::model::{Model, Pair};
use crate::program::{Action, Bytes, FREED, Fence, Kind, WordAddress};
use std::collections::BTreeMap;

/// Where a cell is, and who reads it.
#[derive(Clone)]
pub struct Site {
    pub word: WordAddress,
    pub bytes: Bytes,
    /// Each load, with the store that it reads once that is chosen, or `None` for the initial value.
    reads: Vec<(usize, Option<usize>)>,
}

pub struct Solver<'a> {
    start: &'a Start<'a>,
    pub events: Vec<Event>,
    pub sites: Vec<Site>,
    pub candidate: Candidate,
    /// The axioms to obey.
    axioms: &'a [Axiom],
}

impl<'a> Solver<'a> {
    /// `None` if a store counts on a `free` that nobody makes.
    pub fn new(start: &'a Start<'a>, model: Model, runs: &[&Run], axioms: &'a [Axiom]) -> Option<Self> {
        let events: Vec<_> = runs.iter().flat_map(|run| &run.events).copied().collect();
        let (mut po, mut ppo) = (Pairs::empty(events.len()), Pairs::empty(events.len()));
        let mut first = 0;
        for run in runs {
            for (index, event) in run.events.iter().enumerate() {
                (first..first + index).for_each(|earlier| po.0[earlier] |= 1 << (first + index));
                members(event.follows).for_each(|earlier| ppo.0[first + earlier] |= 1 << (first + index));
            }
            first += run.events.len();
        }
        let of_kind = |kinds: fn(Kind) -> bool| {
            (0..events.len())
                .filter(|&at| kinds(events[at].access.kind()))
                .fold(0, |all: Events, at| all | 1 << at)
        };
        let (loads, stores) = (of_kind(Kind::loads), of_kind(Kind::stores));
        let loads_stay = model.orders(Pair {
            first: Kind::Load,
            second: Kind::Load,
            same_address: true,
            fences: Fence::NONE,
        });
        let may_swap = if loads_stay { 0 } else { !stores };
        let (mut sites, mut cells) = (Vec::new(), Vec::new());
        for ((word, accesses), bytes) in cells_of(&events) {
            let po_loc = &po.between(accesses, accesses) - &po.between(may_swap, may_swap);
            let none = Pairs::empty(events.len());
            cells.push(Cell {
                po_loc,
                rf: none.clone(),
                co: none.clone(),
                fr: none,
                stores: stores & accesses,
            });
            sites.push(Site {
                word,
                bytes,
                reads: members(loads & accesses).map(|load| (load, None)).collect(),
            });
        }
        let mut solver = Self { start, events, sites, candidate: Candidate { po, ppo, cells }, axioms };
        (0..solver.sites.len()).try_for_each(|cell| solver.order_frees(cell))?;
        Some(solver)
    }

    /// A store that found its block freed follows the `free`, and any other precedes it.
    fn order_frees(&mut self, cell: usize) -> Option<()> {
        let (word, Cell { co, stores, .. }) = (self.sites[cell].word, &mut self.candidate.cells[cell]);
        if !word.address().is_heap() || self.start.word(word) == FREED {
            return Some(());
        }
        let is_late = |store: usize| self.events[store].found == FREED;
        let free = members(*stores)
            .find(|&store| self.events[store].access.action == Action::Store(FREED) && !is_late(store));
        for store in members(*stores).filter(|&store| Some(store) != free) {
            match free {
                Some(free) if is_late(store) => co.0[free] |= 1 << store,
                Some(_) if self.events[store].access.action == Action::Store(FREED) => return None,
                Some(free) => co.0[store] |= 1 << free,
                None if is_late(store) => return None,
                None => {}
            }
        }
        Some(())
    }

    /// Whether the axioms still hold after a change to `cell`.
    pub fn holds(&mut self, cell: usize, decided_reads: usize, budget: &mut Budget) -> bool {
        let Cell { rf, co, fr, stores, .. } = &mut self.candidate.cells[cell];
        rf.0.fill(0);
        fr.0.fill(0);
        for &(load, source) in &self.sites[cell].reads[..decided_reads] {
            source.into_iter().for_each(|store| rf.0[store] |= 1 << load);
            fr.0[load] = source.map_or(*stores, |store| co.0[store]) & !(1 << load);
        }
        budget.take_state()
            && self.axioms.iter().all(|axiom| axiom.holds(&self.candidate, &self.candidate.cells[cell]))
    }

    /// Completes the execution from `cell` on. On failure those cells are as they were.
    pub fn solve(&mut self, cell: usize, budget: &mut Budget) -> bool {
        cell == self.sites.len() || self.choose_source(cell, 0, budget)
    }

    fn choose_source(&mut self, cell: usize, read: usize, budget: &mut Budget) -> bool {
        let (Site { word, bytes, .. }, stores) = (&self.sites[cell], self.candidate.cells[cell].stores);
        let Some(&(load, _)) = self.sites[cell].reads.get(read) else {
            return self.choose_next_store(cell, stores, budget);
        };
        let agrees = |word: u64| (word ^ self.events[load].found) & bytes.0 == 0;
        let writers = members(stores).filter(|&store| store != load && agrees(self.events[store].leaves()));
        let sources: Vec<_> =
            agrees(self.start.word(*word)).then_some(None).into_iter().chain(writers.map(Some)).collect();
        for source in sources {
            self.sites[cell].reads[read].1 = source;
            if self.holds(cell, read + 1, budget) && self.choose_source(cell, read + 1, budget) {
                return true;
            }
        }
        let Cell { rf, fr, .. } = &mut self.candidate.cells[cell];
        rf.0.iter_mut().for_each(|readers| *readers &= !(1 << load));
        fr.0[load] = 0;
        false
    }

    fn choose_next_store(&mut self, cell: usize, unplaced: Events, budget: &mut Budget) -> bool {
        if unplaced.count_ones() <= 1 {
            return self.solve(cell + 1, budget);
        }
        for store in members(unplaced) {
            let (rest, co) = (unplaced & !(1 << store), &mut self.candidate.cells[cell].co);
            if members(rest).any(|other| co.0[other] >> store & 1 == 1) {
                continue;
            }
            let before = std::mem::replace(&mut co.0[store], rest);
            if self.holds(cell, self.sites[cell].reads.len(), budget)
                && self.choose_next_store(cell, rest, budget)
            {
                return true;
            }
            self.candidate.cells[cell].co.0[store] = before;
        }
        false
    }

    /// Makes `last` the final store to `cell`.
    pub fn end_with(&mut self, cell: usize, last: usize) {
        let Cell { co, stores, .. } = &mut self.candidate.cells[cell];
        members(*stores & !(1 << last)).for_each(|store| co.0[store] |= 1 << last);
    }
}

/// Groups the bytes of each word by the set of events that touch them.
fn cells_of(events: &[Event]) -> BTreeMap<(WordAddress, Events), Bytes> {
    let mut touching = BTreeMap::<WordAddress, [Events; 8]>::new();
    for (index, event) in events.iter().enumerate() {
        let sets = touching.entry(event.access.word).or_default().iter_mut().zip(Bytes::ALL.each());
        sets.filter(|(_, byte)| byte.overlaps(event.access.bytes)).for_each(|(set, _)| *set |= 1 << index);
    }
    let mut cells = BTreeMap::<_, Bytes>::new();
    for (word, sets) in touching {
        for (set, byte) in sets.into_iter().zip(Bytes::ALL.each()).filter(|&(set, _)| set != 0) {
            let bytes = cells.entry((word, set)).or_default();
            *bytes = *bytes | byte;
        }
    }
    cells
}
