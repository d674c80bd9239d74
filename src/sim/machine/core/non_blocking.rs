//! Accesses under `rmo`, where none holds up the pipeline.
//!
//! An access is given its cycle when it is issued: after all that it depends on, plus its line's latency. So
//! a hit passes a miss. The interpreter needs a load's value to go on, but waiting for it does not advance the
//! core's clock. A load that is issued while the clock lags is backdated: it reads memory as it was at its own
//! cycle. This models a load past a predicted branch. A store cannot be backdated, so it never overtakes a
//! load whose value an instruction before it has used.

use super::TimedCore;
use crate::program::Kind;
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::order::EntryStage;
use crate::sim::machine::pipeline::{Tag, Tags};
use crate::sim::machine::turn::Turn;
use crate::sim::{Cycle, Number};

/// A queue of this length is searched for entries that can be dropped.
const TIDY_AT: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct InFlightLoad<N> {
    pub due: Cycle<N>,
    pub value: u64,
}

impl<N: Number> TimedCore<N> {
    /// The first cycle after all of `loads` are performed.
    fn after(&self, loads: Tags) -> Cycle<N> {
        loads.iter().map(|tag| self.loads[usize::from(tag.0)].due.next()).fold(Cycle::ZERO, Cycle::max)
    }

    pub(super) fn await_load(&mut self, tag: Tag) -> Option<u64> {
        let InFlightLoad { due, value } = self.loads[usize::from(tag.0)];
        self.wake = due.max(self.now);
        (due <= self.now && self.due > self.now).then_some(value)
    }

    pub(super) fn branch(&mut self, turn: &mut Turn<N, impl Pipelines>) -> u64 {
        let decided = self.after(self.pending.segment.depends);
        self.control = self.control.max(decided);
        if decided > self.clock && !turn.rng.draw().percent(turn.config.rmo.predicted_percent) {
            self.wait(decided, &mut turn.spent.miss);
        }
        0
    }

    pub(super) fn issue(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        let segment = &self.pending.segment;
        let (kind, tag, mut ready) =
            (self.pending.request.access.kind(), segment.tag, self.after(segment.depends));
        self.make_room(kind, tag, turn)?;
        self.note_issue(turn);
        let request = &self.pending.request;
        if kind.stores() {
            ready = ready.max(self.control);
        }
        let config = turn.config;
        let mut earliest = self.queue.earliest(turn.mode(), kind, &request.access);
        if kind == Kind::Atomic && config.ordering.atomics_drain {
            earliest = earliest.max(self.queue.drained());
        }
        let issued = self.clock.max(ready) + self.extra_latency;
        let due = match kind {
            Kind::Load => {
                let line = turn.system.memory.line(request.location, &mut turn.rng);
                let (missed, cost) = (!line.is_held_by(self.id), line.read_cost(self.id, &config.cache));
                let jitter = if missed { turn.rng.draw().up_to(config.chance.jitter) } else { N::ZERO };
                (issued + Cycle::of(cost) + Cycle(jitter))
                    .max(earliest)
                    .max(turn.system.memory.history.horizon)
            }
            _ => {
                let own = if kind == Kind::Store { config.buffer.delay } else { config.ordering.atomic };
                (issued + Cycle::of(own) + self.write_latency(turn)).max(earliest).max(self.now.next())
            }
        };
        self.queue.performs(
            kind,
            due,
            Cycle::of(if kind == Kind::Store { config.buffer.gap.max(1) } else { 1 }),
        );
        if kind.loads() {
            self.loads[usize::from(tag.0)].due = due;
        }
        let (index, next) = (self.queue.entries.len(), self.due);
        self.buffer(due, if kind.stores() { ready } else { Cycle::ZERO }, tag);
        if due <= self.now {
            self.perform_out_of_order(index, true, turn);
            self.queue.entries[index].stage = EntryStage::Performed;
            self.due = next;
        }
        Some(0)
    }

    /// Waits for a free tag, or for room in the store buffer.
    fn make_room(&mut self, kind: Kind, tag: Tag, turn: &mut Turn<N, impl Pipelines>) -> Option<()> {
        if kind.loads() {
            self.wait(self.loads[usize::from(tag.0)].due.next(), &mut turn.spent.miss);
        }
        let depth = turn.config.buffer.depth as usize;
        if self.queue.entries.len() >= depth.min(TIDY_AT) {
            self.forget(self.clock, turn);
        }
        if kind == Kind::Store && self.queue.entries.len() >= depth {
            let stores = self.queue.entries.iter().filter(|entry| entry.request.access.kind() == Kind::Store);
            let buffered = stores.map(|entry| entry.due).filter(|&due| due > self.clock);
            if let Some(first) = buffered.clone().reduce(Cycle::min).filter(|_| buffered.count() >= depth) {
                self.wait(first, &mut turn.spent.buffer_full);
            }
        }
        if !self.is_near() {
            self.sleep()?;
        }
        Some(())
    }

    /// Performs the access at `index`. A load that `is_late` is backdated to the time at which it was due.
    pub(super) fn perform_out_of_order(
        &mut self,
        index: usize,
        is_late: bool,
        turn: &mut Turn<N, impl Pipelines>,
    ) {
        let entry = &self.queue.entries[index];
        let (mode, request, system) = (turn.mode(), &entry.request, &mut *turn.system);
        let found = if request.access.kind() == Kind::Load {
            let past = is_late.then_some(entry.due);
            let word = system.memory.read_at(request.location, past);
            let (found, forwarded) = self.queue.forward(mode, &request.access, word, past, index);
            if !forwarded.contains(request.access.bytes) {
                system.memory.line(request.location, &mut turn.rng).read(self.id);
            }
            system.note_load(mode, self.id, request, found, entry.due, is_late);
            found
        } else {
            system.write(mode, self.id, request, self.now, &mut turn.rng)
        };
        if request.access.kind().loads() {
            self.loads[usize::from(entry.tag.0)].value = request.access.bytes.extract(found);
        }
    }
}
