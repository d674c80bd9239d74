//! Runs thousands of iterations together, each in a lane, through a graph that is learnt on the way.
//!
//! Most iterations pass through the same few [states](state), and differ only in their times. So a turn
//! is taken once by the real machine, on [symbols](symbol) ([`scout`]). That leaves some arithmetic, and
//! the comparisons that chose its path ([`tape`], [`recipe`]), which are then repeated for all the lanes
//! in that state ([`table`], [`wave`], [`host`]). An iteration that strays from the [`graph`] is run again
//! on its own. No cost or ordering rule is written here, and no result changes.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod budget;
mod graph;
mod host;
mod pack;
mod queues;
mod recipe;
mod scout;
mod sheet;
mod state;
mod step;
mod symbol;
mod table;
mod tape;
mod wave;

pub use budget::Budget;

use super::Settings;
use super::dice::{Dice, Stream};
use super::pipeline::Timing;
use super::recorder::Recorder;
use crate::cpu::Start;
use graph::{Graph, StateId};
use host::{AnyHost, Host};
use queues::Queues;
use scout::Scout;
use sheet::Sheet;
use std::cell::RefCell;
use std::ops::{Range, RangeInclusive};
use step::Operand;
use table::Table;
use tape::Tape;
use wave::Wave;

/// The dice with which each iteration of a wave begins, by its place.
type Seeds = [u64; *Lanes::WAVE.end() as usize];

pub struct Lanes<'a, 't> {
    settings: &'a Settings,
    budget: Budget,
    scout: Scout<'a, 't>,
    graph: Graph<'t>,
    queues: Queues,
    seeds: Box<Seeds>,
}

impl<'a, 't> Lanes<'a, 't> {
    /// The fewest and the most iterations in a wave. The fewest still fit in the host's L2 cache.
    const WAVE: RangeInclusive<u64> = 1 << 13..=1 << 17;
    /// With more cores than this, iterations hardly ever meet.
    pub const MOST_CORES: usize = 8;
    /// Bytes that one worker spends on its graph.
    const ROOM: usize = 12 << 20;
    /// If one wave takes a state's turn more often than this, its lanes may be in a loop that never ends.
    const MOST_VISITS: u32 = 256;

    pub fn new(
        start: &'a Start,
        timing: &'a Timing,
        settings: &'a Settings,
        budget: Budget,
        tape: &'t RefCell<Tape>,
    ) -> Self {
        let scout = Scout::new(start, timing, settings, tape);
        let (graph, queues, seeds) = (Graph::new(), Queues::default(), bytemuck::zeroed_box());
        Self { settings, budget, scout, graph, queues, seeds }
    }

    pub fn is_worthwhile(&self) -> bool {
        !self.budget.is_spent()
    }

    /// How many iterations to run next, if `left` are this worker's share. The more states they spread
    /// over, the more it takes to fill their packs.
    pub fn next_wave(&self, left: u64) -> u64 {
        let wanted = 32 * self.graph.vertices.len() as u64;
        wanted.min(self.budget.wave).min(left / 2).clamp(*Self::WAVE.start(), *Self::WAVE.end())
    }

    /// Runs and records some `iterations`, and returns those that it could not.
    pub fn run(&mut self, iterations: Range<u64>, recorder: &mut Recorder) -> Vec<(u64, Dice)> {
        let count = (iterations.end - iterations.start) as usize;
        Stream::new(self.settings.seed, iterations.start).fill(&mut self.seeds[..count]);
        self.graph.rank();
        self.launch(count);
        let strays = self.run_on_best_host(iterations.clone(), recorder).into_iter();
        strays.map(|place| (iterations.start + u64::from(place), Dice(self.seeds[place as usize]))).collect()
    }

    /// Each lane starts with its place, and no throws made.
    fn launch(&mut self, count: usize) {
        for first in (0..count).step_by(Table::LANES) {
            let lanes = Table::LANES.min(count - first);
            let table = self.queues.room(&self.graph.vertices, StateId::START, lanes);
            let mut columns = table.grow(lanes).map(|column| &mut column[..lanes]);
            columns.next().into_iter().flatten().zip(first as u32..).for_each(|(lane, place)| *lane = place);
            columns.for_each(|throws| throws.fill(0));
        }
    }

    fn run_on_best_host(&mut self, iterations: Range<u64>, recorder: &mut Recorder) -> Vec<u32> {
        match self.settings.shortcuts.simd {
            #[cfg(target_arch = "x86_64")]
            true if let Some(host) = avx2::Avx2::try_new() => self.run_on(host, iterations, recorder),
            _ => self.run_on(AnyHost, iterations, recorder),
        }
    }

    /// Empties the queues, and returns the places of the lanes that strayed.
    fn run_on<S: Host>(&mut self, host: S, iterations: Range<u64>, recorder: &mut Recorder) -> Vec<u32> {
        let Self { settings, budget, scout, graph, queues, seeds } = self;
        let mut wave =
            Wave::new(host, queues, seeds, recorder, iterations.start, settings.max_cycles, budget.demand);
        let (mut tables, mut visits) = (Vec::new(), Vec::new());
        while let Some(state) = wave.queues.next(&mut tables) {
            visits.resize(graph.vertices.len(), 0);
            visits[state.index()] += 1;
            while let Some(table) = tables.pop() {
                if visits[state.index()] > Self::MOST_VISITS || table.has_overflowed() {
                    wave.give_up(table);
                } else {
                    wave.take_turn(graph, state, table);
                }
            }
            while let Some(held) = wave.held.pop() {
                let values: Vec<_> = (0..held.width()).map(|column| held.numbers(column)[0]).collect();
                let seed = Dice(seeds[values[0] as usize]);
                let can_scout = !budget.is_spent() && graph.size() <= Self::ROOM && !scout.is_full();
                let arrival = can_scout.then(|| scout.take_turn(graph.state(state), seed, &values));
                let Some(arrival) = arrival.filter(|_| !scout.is_full()) else {
                    wave.give_up(held);
                    continue;
                };
                graph.add_turn(state, &scout.tape.borrow(), arrival);
                budget.pay_for_scouting(scout.burden());
                let queue = wave.queues.room(&graph.vertices, state, held.lanes());
                host.append(Sheet::of(&held), &held.all(), Operand::first(held.width()), queue);
                wave.queues.pool.recycle(held);
            }
        }
        let started = iterations.end - iterations.start;
        budget.settle(settings.model, wave.effort, S::PACK_COST, started - wave.strays.len() as u64, started);
        wave.strays
    }
}
