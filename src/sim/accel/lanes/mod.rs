//! Runs thousands of iterations together, each in a lane, as a tracing compiler for SIMD would.
//!
//! Most iterations pass through the same few [states](state), and differ only in their times. So the plain
//! machine takes a turn once on [symbolic numbers](symbol), guided by one real iteration ([`tracer`]). This is
//! concolic execution (Godefroid, Klarlund and Sen, "DART", 2005). It leaves on a [`tape`] the turn's arithmetic,
//! and the comparisons that chose its path. The tape is [compiled](compile), and repeated for all the lanes in
//! that state ([`table`], [`wave`], [`simd`]). As in a tracing compiler (Bala, Duesterwald and Banerjia,
//! "Dynamo", 2000), a lane that leaves the known [`graph`] takes a side exit. Its iteration is run again alone.
//!
//! The invariant is that a lane's state, with the lane's numbers put in, is its iteration's machine between two
//! turns. [`snapshot`] lists those numbers. A new timing rule needs no other work here.
//!
//! Lanes apply to at most [`Lanes::MOST_CORES`] cores, while the pipelines fit in the memo table and the
//! [`budget`] shows a gain. A fault, a timeout, a rare stall, and a number past 24 bits are side exits.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod budget;
mod columns;
mod compile;
mod frame;
mod graph;
mod pack;
mod queues;
mod simd;
mod snapshot;
mod state;
mod step;
mod symbol;
mod table;
mod tape;
mod tracer;
mod wave;

pub use budget::LaneBudget;

use super::fusion::FusedProgram;
use crate::cpu::Start;
use crate::sim::recorder::Recorder;
use crate::sim::{Rng, RngKey, SeedStream, Settings};
use budget::Effort;
use columns::{Columns, Scratch};
use graph::{LaneGraph, LaneStateId};
use queues::Queues;
use simd::{Portable, Simd};
use std::cell::RefCell;
use std::ops::{Range, RangeInclusive};
use step::{ColumnOperand, Seeds};
use table::LaneTable;
use tape::Tape;
use tracer::TurnTracer;
use wave::Wave;

pub struct Lanes<'a, 't> {
    settings: &'a Settings,
    budget: LaneBudget,
    tracer: TurnTracer<'a, 't>,
    graph: LaneGraph<'t>,
    queues: Queues,
    scratch: Vec<Scratch>,
}

impl<'a, 't> Lanes<'a, 't> {
    /// The fewest and the most iterations in a wave. The fewest still fit in the host's L2 cache.
    const WAVE: RangeInclusive<u64> = 1 << 13..=1 << 17;
    /// With more cores than this, two iterations are hardly ever in the same state.
    pub const MOST_CORES: usize = 8;
    /// Bytes that one worker spends on its graph.
    const ROOM: usize = 12 << 20;
    /// If one wave takes a state's turn more often than this, its lanes may be in a loop that never ends.
    const MOST_VISITS: u32 = 256;

    pub fn new(
        start: &'a Start,
        program: &'a FusedProgram,
        settings: &'a Settings,
        budget: LaneBudget,
        tape: &'t RefCell<Tape>,
    ) -> Self {
        let tracer = TurnTracer::new(start, program, settings, tape);
        Self {
            settings,
            budget,
            tracer,
            graph: LaneGraph::new(),
            queues: Queues::default(),
            scratch: Vec::new(),
        }
    }

    pub fn is_worthwhile(&self) -> bool {
        !self.budget.is_spent()
    }

    /// How many iterations to run next, if `left` are this worker's share. The more states they spread
    /// over, the more it takes to fill their packs.
    pub fn next_wave(&self, left: u64) -> u64 {
        let wanted = 96 * self.graph.vertices.len() as u64;
        wanted.min(self.budget.wave).min(left / 2).clamp(*Self::WAVE.start(), *Self::WAVE.end())
    }

    /// Runs and records some `iterations`, and returns those that it could not.
    pub fn run(&mut self, iterations: Range<u64>, recorder: &mut Recorder) -> Vec<(u64, Rng)> {
        let (first, count) = (iterations.start, iterations.end - iterations.start);
        // Lanes have one key. It changes so rarely that a wave with two keys is run one iteration at a time.
        if !RngKey::is_shared(first, iterations.end - 1) {
            let mut stream = SeedStream::new(self.settings.seed, first);
            return iterations.map(|iteration| (iteration, stream.next_iteration())).collect();
        }
        let seeds = Seeds { key: RngKey::new(self.settings.seed, first), first };
        self.graph.rank();
        self.launch(count as usize);
        let side_exits = self.run_on_best_simd(seeds, count, recorder).into_iter();
        side_exits.map(|index| (first + u64::from(index), seeds.rng(index))).collect()
    }

    /// Each lane starts with its index in the wave.
    fn launch(&mut self, count: usize) {
        for first in (0..count).step_by(LaneTable::LANES) {
            let lanes = LaneTable::LANES.min(count - first);
            let table = self.queues.room(&self.graph.vertices, LaneStateId::START, lanes);
            let (start, columns) = table.grow(lanes);
            for indices in columns {
                indices[start..][..lanes]
                    .iter_mut()
                    .zip(first as u32..)
                    .for_each(|(lane, index)| *lane = index);
            }
        }
    }

    fn run_on_best_simd(&mut self, seeds: Seeds, count: u64, recorder: &mut Recorder) -> Vec<u32> {
        match self.settings.shortcuts.simd {
            #[cfg(target_arch = "x86_64")]
            true if let Some(simd) = avx2::Avx2::try_new() => self.run_on(simd, seeds, count, recorder),
            _ => self.run_on(Portable, seeds, count, recorder),
        }
    }

    /// Empties the queues, and returns the indices of the lanes that took a side exit.
    fn run_on<S: Simd>(&mut self, simd: S, seeds: Seeds, count: u64, recorder: &mut Recorder) -> Vec<u32> {
        let Self { settings, budget, tracer, graph, queues, scratch } = self;
        let mut wave = Wave {
            simd,
            queues,
            seeds,
            scratch,
            recorder,
            max_cycles: settings.max_cycles,
            threshold: budget.threshold,
            held: Vec::new(),
            side_exits: Vec::new(),
            effort: Effort::default(),
        };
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
            while let Some((state, held)) = wave.held.pop() {
                let values: Vec<_> = (0..held.width()).map(|column| held.numbers(column)[0]).collect();
                let seed = seeds.rng(values[0]);
                let can_trace = !budget.is_spent() && graph.size() <= Self::ROOM && !tracer.is_full();
                let result = can_trace.then(|| tracer.take_turn(graph.state(state), seed, &values));
                let Some(result) = result.filter(|_| !tracer.is_full()) else {
                    wave.give_up(held);
                    continue;
                };
                graph.add_turn(state, &tracer.tape.borrow(), result);
                budget.pay_for_tracing(tracer.memory_size());
                let queue = wave.queues.room(&graph.vertices, state, held.lanes());
                simd.append(
                    &Columns::new(&held, &[]),
                    &held.all(),
                    ColumnOperand::first(held.width()),
                    queue,
                );
                wave.queues.pool.recycle(held);
            }
        }
        let ended = count - wave.side_exits.len() as u64;
        budget.settle(settings.model, wave.effort, S::PACK_COST, ended, count);
        wave.side_exits
    }
}
