//! The machine between two turns, and the list of all its numbers.
//!
//! A time that was missing here would be wrong in every lane but one, so `the_snapshot_takes_every_number` fails
//! if any is left in a core or in the memory system. Cores are kept whole. The memory system is not, so it is
//! taken apart without `..`, and a new field does not compile until it is dealt with here.

use crate::model::Model;
use crate::sim::machine::{
    CacheLine, Demand, EntryStage, LineQueue, LoadStoreQueue, MemoryIndex, MemorySystem, Mode,
    PipelineOutput, Pipelines, SharedStore, TimedCore, TimedMemory, WriteHistory,
};
use crate::sim::{Config, Cycle, Number, Rng, Spent};

/// What an iteration counts.
#[derive(Default)]
pub struct Counts<N> {
    pub spent: Spent<N>,
    pub instructions: N,
}

impl<N> Counts<N> {
    pub fn each(&mut self) -> impl Iterator<Item = &mut N> {
        self.spent.accounts().into_iter().chain([&mut self.instructions])
    }
}

/// All that an iteration carries from turn to turn. Before the start it has no cores.
#[derive(Default)]
pub struct MachineSnapshot<N> {
    /// The iteration's index in its wave.
    pub index: N,
    pub rng: Rng<N>,
    pub counts: Counts<N>,
    pub cores: Vec<TimedCore<N>>,
    pub system: SystemSnapshot<N>,
}

impl<N: Number> MachineSnapshot<N> {
    pub fn numbers(&mut self) -> impl Iterator<Item = &mut N> {
        let Self { index, rng, counts, cores, system } = self;
        let WriteHistory { writes, horizon } = &mut system.history;
        let writes = writes.iter_mut().map(|write| &mut write.time.0);
        let own = [index, &mut rng.0].into_iter().chain(counts.each());
        let queues = system.lines.iter_mut().flat_map(|(.., it)| [&mut it.arrival.0, &mut it.free_at.0]);
        let shared = writes.chain(queues).chain([&mut horizon.0, &mut system.memory_free_at.0]);
        own.chain(cores.iter_mut().flat_map(core_numbers)).chain(shared)
    }
}

/// The two numbers that are always in use come first, which makes more states equal.
fn core_numbers<N>(core: &mut TimedCore<N>) -> impl Iterator<Item = &mut N> {
    let TimedCore {
        clock,
        now,
        wake,
        due,
        queue,
        countdown,
        extra_latency,
        loads,
        control,
        transfer_end,
        draining,
        ..
    } = core;
    let LoadStoreQueue { entries, after_loads, after_stores, after_atomics, load_floor, store_floor, .. } =
        queue;
    let entries = entries
        .iter_mut()
        .flat_map(|entry| [&mut entry.due, &mut entry.ready].into_iter().chain(&mut entry.transfer_end));
    let entries = entries.chain(draining.iter_mut().map(|store| &mut store.done)).chain(transfer_end);
    let bounds = [after_loads, after_stores, after_atomics, load_floor, store_floor];
    let times = bounds.into_iter().chain([due, now, wake, extra_latency, control]);
    let loads = loads.iter_mut().map(|load| &mut load.done);
    [&mut clock.0, countdown].into_iter().chain(entries.chain(times).chain(loads).map(|time| &mut time.0))
}

/// Clears what no later turn reads, so that cores which will behave alike are equal.
pub fn normalise<N: Number>(core: &mut TimedCore<N>, model: Model, config: &Config) {
    let is_delayed = match core.pending.segment.demand {
        Demand::Store => true,
        Demand::Load | Demand::Atomic => model == Model::Rmo,
        _ => false,
    };
    if !is_delayed {
        core.extra_latency = Cycle::ZERO;
    }
    if core.has_halted() {
        core.clock = core.end(config);
        core.draining.clear();
        core.queue.entries.retain(|entry| entry.stage != EntryStage::Performed);
        let (entries, atomics_drain) = (std::mem::take(&mut core.queue.entries), core.queue.atomics_drain);
        core.queue = LoadStoreQueue { entries, atomics_drain, ..Default::default() };
        core.loads.fill(Default::default());
        (core.countdown, core.control) = Default::default();
    }
    (core.now, core.due, core.pending) = (Cycle::ZERO, Cycle::ZERO, PipelineOutput::default());
}

/// Recomputes the copies that [`normalise`] cleared.
pub fn denormalise<N: Number>(core: &mut TimedCore<N>, mode: Mode, pipelines: &impl Pipelines) {
    (core.due, core.pending) = (core.queue.due(mode), *pipelines.output(core.pipeline));
}

/// How the memory system differs from the start of an iteration, in all that a later turn can read.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct SystemSnapshot<N> {
    words: Vec<(u32, u64)>,
    lines: Vec<(u32, CacheLine, LineQueue<N>)>,
    memory_free_at: Cycle<N>,
    transit: Vec<SharedStore>,
    history: WriteHistory<N>,
}

impl<N: Number> SystemSnapshot<N> {
    /// Takes the snapshot, and leaves no number in `system`.
    pub fn take(system: &mut MemorySystem<N>) -> Self {
        let MemorySystem {
            memory,
            transit,
            memory_free_at,
            last_change,
            // A program with an `lr` does not run in lanes.
            reservations: _,
            mode: _,
            topology: _,
            journal: _,
            fault: _,
        } = system;
        let TimedMemory {
            words,
            dirty,
            lines,
            used,
            capacity: _,
            epoch: _,
            history,
            writes: _,
            start: _,
            pages: _,
            recent_pages: _,
            line_shift: _,
            warm_percent: _,
            cores: _,
        } = memory;
        // Only the search for a hang reads this, and an iteration that hangs takes a side exit.
        *last_change = Cycle::ZERO;
        let written = dirty.iter().map(|&index| (index, words[index as usize]));
        let mut words: Vec<_> = written
            .filter(|(_, word)| word.value != word.initial)
            .map(|(index, word)| (index, word.value))
            .collect();
        words.sort_unstable();
        // The order of first use matters only once the caches keep tags, and that is a side exit.
        used.sort_unstable();
        let take = |&index: &u32| {
            let entry = &mut lines[index as usize];
            (index, entry.line, std::mem::take(&mut entry.queue))
        };
        let (lines, memory_free_at) = (used.iter().map(take).collect(), std::mem::take(memory_free_at));
        Self { words, lines, memory_free_at, transit: transit.clone(), history: std::mem::take(history) }
    }

    pub fn restore(self, system: &mut MemorySystem<N>) {
        system.reset();
        let memory = &mut system.memory;
        self.words.iter().for_each(|&(word, value)| memory.write(MemoryIndex { word, line: 0 }, value));
        for (index, line, queue) in self.lines {
            let entry = &mut memory.lines[index as usize];
            (entry.line, entry.queue, entry.epoch) = (line, queue, memory.epoch);
            memory.used.push(index);
        }
        (system.transit, memory.history) = (self.transit, self.history);
        system.memory_free_at = self.memory_free_at;
    }

    /// May forget the transfers that were over by `now`, which no later turn precedes.
    pub fn forget_transfers(&mut self, now: Cycle<N>) {
        /// So few cost less to keep than to compare, which takes a fork for each.
        const FEW: usize = 4;
        if self.lines.iter().filter(|(.., queue)| queue.has_moved()).count() > FEW {
            for (.., queue) in self.lines.iter_mut().filter(|(.., queue)| queue.free_at <= now) {
                *queue = LineQueue::default();
            }
        }
    }

    /// May drop the writes up to `time`, before which no load will read. The latest was no later than `now`.
    /// A load reads only its own word's writes, so they are sorted by word, which makes more states equal.
    pub fn forget_writes(&mut self, time: Cycle<N>, now: Cycle<N>) {
        /// So few cost less to keep than to compare, which takes a fork for each.
        const FEW: usize = 8;
        let writes = &mut self.history.writes;
        if !writes.is_empty() && now <= time {
            writes.clear();
        }
        if writes.len() > FEW {
            writes.retain(|write| write.time > time);
        }
        writes.sort_by_key(|write| write.location.word);
    }

    pub fn size(&self) -> usize {
        size_of_val(&self.words[..])
            + size_of_val(&self.lines[..])
            + size_of_val(&self.transit[..])
            + size_of_val(&self.history.writes[..])
    }
}
