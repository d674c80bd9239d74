//! Temporal decoupling, as in SystemC's TLM-2.0: while no other core has a turn, a core runs ahead by itself.
//!
//! It goes on for as long as its loads and stores hit in the first level, and no store has to wait for an older one
//! or for room. Such an access draws no random number and holds nothing up, so it needs neither the scheduler nor
//! the queue's constraints. At the first demand of any other kind, the machine gets back the stores that are still
//! buffered. It applies under `tso` and `pso`, to a pipeline that runs as [chained blocks](super::chaining).

use super::chaining::MemoryPort;
use super::memo::Memoised;
use crate::model::Model;
use crate::program::{Kind, WordAddress};
use crate::sim::machine::{
    Demand, IssuedAccess, Lookup, MemorySystem, Mode, TimedCore, TimedMemory, Turn, gap, store_delay,
};
use crate::sim::{Config, Cycle};

/// The lists of a [`RunAhead`], which are kept for their memory.
#[derive(Default)]
pub struct Decoupler {
    /// The core's stores, oldest first, each with when it drains.
    stores: Vec<(IssuedAccess, Cycle)>,
    /// The words that other cores are blocked on. A store to one may give such a core a turn.
    awaited: Vec<WordAddress>,
}

struct RunAhead<'r, 'a> {
    core: &'r mut TimedCore,
    system: &'r mut MemorySystem<'a>,
    config: &'r Config,
    mode: Mode,
    lists: &'r mut Decoupler,
    /// How many of the stores have drained.
    drained: usize,
    /// The first cycle in which another store could drain.
    earliest: Cycle,
    quiet_until: Cycle,
    instructions: u64,
}

/// Whether a load can pass the core's buffered stores under `model`, and find nothing but them and memory.
pub const fn covers(model: Model) -> bool {
    matches!(model, Model::Tso | Model::Pso)
}

/// Whether the core's next turn is a load that is ready to be performed.
#[inline(always)]
pub fn applies(core: &TimedCore) -> bool {
    core.pending.segment.demand == Demand::Load && core.wake == core.clock && core.transfer_end.is_none()
}

impl Decoupler {
    /// A shorter run would not pay for handing over the buffer.
    const FEWEST_CYCLES: Cycle = Cycle(16);

    /// Takes the turns of the core at `index`, from its pending load on, up to `quiet_until` at the latest.
    #[inline(never)]
    pub fn run_ahead<const MODEL: usize>(
        &mut self,
        cores: &mut [TimedCore],
        index: usize,
        turn: &mut Turn<u64, Memoised<MODEL>>,
        quiet_until: Cycle,
    ) {
        if quiet_until < cores[index].clock + Self::FEWEST_CYCLES {
            return;
        }
        self.stores.clear();
        self.awaited.clear();
        self.awaited
            .extend(cores.iter().filter(|it| it.is_blocked()).map(|it| it.pending.request.access.word));
        let core = &mut cores[index];
        let (id, load, earliest) =
            (core.id, core.pending.request, core.queue.after_stores.max(core.queue.store_floor));
        let (mode, config, system) = (turn.mode(), turn.config, &mut *turn.system);
        let mut run = RunAhead {
            core,
            system,
            config,
            mode,
            lists: self,
            drained: 0,
            earliest,
            quiet_until,
            instructions: 0,
        };
        if !(run.hits(&load, Kind::Load, run.core.clock) && run.take_buffer()) {
            return;
        }
        let value = run.load(&load, run.core.clock);
        turn.pipelines.0.resume_live(id, value, &mut run);

        let (drained, instructions) = (run.drained, run.instructions);
        let core = &mut cores[index];
        turn.instructions += instructions;
        self.stores[drained..].iter().for_each(|&(store, due)| core.put_back(store, due, turn));
        core.advance(turn);
    }
}

impl<'a> MemoryPort<'a, u64> for RunAhead<'_, 'a> {
    #[inline(always)]
    fn memory(&mut self) -> &mut TimedMemory<'a> {
        &mut self.system.memory
    }

    #[inline(always)]
    fn serve(
        &mut self,
        demand: Demand,
        request: &IssuedAccess,
        cycles: u64,
        instructions: u32,
    ) -> Option<u64> {
        let clock = self.core.clock + Cycle(cycles);
        let value = match demand {
            _ if clock >= self.quiet_until || self.core.countdown == 0 => return None,
            Demand::Load if self.hits(request, Kind::Load, clock) => self.load(request, clock),
            Demand::Store => self.store(request, clock)?,
            _ => return None,
        };
        (self.core.clock, self.core.countdown) = (clock, self.core.countdown - 1);
        self.instructions += u64::from(instructions);
        Some(value)
    }
}

impl RunAhead<'_, '_> {
    /// The drained stores are dropped from the list when there are this many.
    const TIDY_AT: usize = 64;

    /// Whether an access at `time` finds its line in the first level, and need not wait for it to arrive.
    #[inline(always)]
    fn hits(&self, request: &IssuedAccess, kind: Kind, time: Cycle) -> bool {
        self.system.memory.used_line(request.location).is_some_and(|entry| {
            entry.line.look_up(self.core.id, kind) == Lookup::FirstLevelHit
                && entry.queue.usable_from(self.core.id, kind.stores()).is_none_or(|arrival| arrival <= time)
        })
    }

    /// Lists a store, if nothing will keep it from draining when it is `due`, and it wakes no core.
    #[inline(always)]
    fn admit(&mut self, store: &IssuedAccess, due: Cycle) -> bool {
        let is_free = due >= self.earliest
            && self.hits(store, Kind::Store, due)
            && !self.lists.awaited.contains(&store.access.word);
        if is_free {
            self.lists.stores.push((*store, due));
            self.earliest = due + gap(Kind::Store, self.config);
        }
        is_free
    }

    /// Takes over the core's buffer, and says whether it could.
    fn take_buffer(&mut self) -> bool {
        let mut entries = std::mem::take(&mut self.core.queue.entries);
        let is_taken = self.core.draining.iter().all(|store| store.done <= self.core.clock)
            && entries.iter().all(|it| {
                it.fences.is_empty() && it.transfer_end.is_none() && self.admit(&it.request, it.due)
            });
        if is_taken {
            entries.clear();
            self.core.due = Cycle::NEVER;
        }
        self.core.queue.entries = entries;
        is_taken
    }

    /// Gives the core a turn at `now`, after the stores that are due by then.
    #[inline(always)]
    fn begin_turn(&mut self, now: Cycle) {
        let Self { core, system, config, mode, lists, drained, .. } = self;
        while let Some((store, due)) = lists.stores.get(*drained).filter(|(_, due)| *due <= now) {
            system.memory.take_line(store.location, core.id, Kind::Store, false);
            system.write(*mode, core.id, store, *due);
            core.queue.note_performed(*mode, Kind::Store, store.location, *due + gap(Kind::Store, config));
            *drained += 1;
        }
        if *drained >= Self::TIDY_AT {
            lists.stores.drain(..std::mem::take(drained));
        }
        core.now = now;
    }

    #[inline(always)]
    fn load(&mut self, load: &IssuedAccess, clock: Cycle) -> u64 {
        self.begin_turn(clock);
        let mut found = self.system.memory.read(load.location);
        for (store, _) in &self.lists.stores[self.drained..] {
            if store.access.overlaps(&load.access) {
                found = store.access.apply(found);
            }
        }
        self.system.note_load(self.mode, self.core.id, load, found, clock, false);
        load.access.bytes.extract(found)
    }

    #[inline(always)]
    fn store(&mut self, store: &IssuedAccess, clock: Cycle) -> Option<u64> {
        let has_room = self.lists.stores.len() - self.drained < self.config.buffer.depth as usize;
        if !(has_room && self.admit(store, clock + store_delay(self.config))) {
            return None;
        }
        if !self.core.is_near_at(clock) {
            self.begin_turn(clock);
        }
        Some(0)
    }
}
