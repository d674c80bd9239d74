//! Accesses under `rmo`, where none holds up the pipeline.
//!
//! Each gets its cycle when it is issued: after all that it depends on, plus its line's latency, so
//! a hit passes a miss. The interpreter needs real values to go on, but waiting for one costs no
//! cycles: the clock stays behind, and a load that the clock issued in the meantime reads memory as it
//! was then. That is a load past a predicted branch. A store cannot be put in the past, so it never
//! overtakes a load whose value an instruction before it has used.

use super::{Core, Turn};
use crate::program::Kind;
use crate::sim::Cycle;
use crate::sim::number::Number;
use crate::sim::order::Stage;
use crate::sim::pipeline::{Tag, Tags};
use crate::sim::world::{Hardware, Place};

/// So many entries are worth looking through for some to drop. It changes only the speed.
const TIDY_AT: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Load<N> {
    pub due: Cycle<N>,
    pub value: u64,
}

impl<N: Number> Core<N> {
    fn after(&self, loads: Tags) -> Cycle<N> {
        loads.iter().map(|tag| self.loads[usize::from(tag.0)].due.next()).fold(Cycle::ZERO, Cycle::max)
    }

    pub(super) fn await_load(&mut self, tag: Tag) -> Option<u64> {
        let Load { due, value } = self.loads[usize::from(tag.0)];
        self.wake = due.max(self.now);
        (due <= self.now && self.due > self.now).then_some(value)
    }

    pub(super) fn branch(&mut self, turn: &mut Turn<N, impl Hardware>) -> u64 {
        let decided = self.after(self.here.stretch.depends);
        self.control = self.control.max(decided);
        if decided > self.clock && !turn.dice.throw().percent(turn.config.rmo.predicted_percent) {
            self.wait(decided, &mut turn.spent.miss);
        }
        0
    }

    pub(super) fn issue(&mut self, turn: &mut Turn<N, impl Hardware>) -> Option<u64> {
        let stretch = &self.here.stretch;
        let (kind, tag, mut ready) =
            (self.here.request.access.kind(), stretch.tag, self.after(stretch.depends));
        self.make_room(kind, tag, turn)?;
        self.note_issue(turn);
        let request = &self.here.request;
        if kind.stores() {
            ready = ready.max(self.control);
        }
        let config = turn.config;
        let mut earliest = self.order.earliest(turn.model(), kind, &request.access);
        if kind == Kind::Atomic && config.ordering.atomics_drain {
            earliest = earliest.max(self.order.drained());
        }
        let issued = self.clock.max(ready) + self.hindrance;
        let due = match kind {
            Kind::Load => {
                let line = turn.world.memory.line(request.cell, &mut turn.dice);
                let (missed, cost) = (!line.is_held_by(self.id), line.read_cost(self.id, &config.cache));
                let jitter = if missed { turn.dice.throw().up_to(config.chance.jitter) } else { N::ZERO };
                (issued + Cycle::of(cost) + Cycle(jitter))
                    .max(earliest)
                    .max(turn.world.memory.history.horizon)
            }
            _ => {
                let own = if kind == Kind::Store { config.buffer.delay } else { config.ordering.atomic };
                (issued + Cycle::of(own) + self.write_latency(turn)).max(earliest).max(self.now.next())
            }
        };
        self.order.performs(
            kind,
            due,
            Cycle::of(if kind == Kind::Store { config.buffer.gap.max(1) } else { 1 }),
        );
        if kind.loads() {
            self.loads[usize::from(tag.0)].due = due;
        }
        let (index, next) = (self.order.entries.len(), self.due);
        self.buffer(due, if kind.stores() { ready } else { Cycle::ZERO }, tag);
        if due <= self.now {
            self.perform_out_of_order(index, true, turn);
            self.order.entries[index].stage = Stage::Performed;
            self.due = next;
        }
        Some(0)
    }

    /// Waits for a free tag, or for room in the store buffer.
    fn make_room(&mut self, kind: Kind, tag: Tag, turn: &mut Turn<N, impl Hardware>) -> Option<()> {
        if kind.loads() {
            self.wait(self.loads[usize::from(tag.0)].due.next(), &mut turn.spent.miss);
        }
        let depth = turn.config.buffer.depth as usize;
        if self.order.entries.len() >= depth.min(TIDY_AT) {
            self.forget(self.clock, turn);
        }
        if kind == Kind::Store && self.order.entries.len() >= depth {
            let stores = self.order.entries.iter().filter(|entry| entry.request.access.kind() == Kind::Store);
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

    /// A load that `is_late` takes its place in the past.
    pub(super) fn perform_out_of_order(
        &mut self,
        index: usize,
        is_late: bool,
        turn: &mut Turn<N, impl Hardware>,
    ) {
        let entry = &self.order.entries[index];
        let (mode, request, world) = (turn.mode(), &entry.request, &mut *turn.world);
        let found = if request.access.kind() == Kind::Load {
            let past = is_late.then_some(entry.due);
            let (word, writes) = world.memory.read_at(request.cell, past);
            let (found, forwarded) = self.order.forward(mode.model, &request.access, word, past, index);
            if !forwarded.contains(request.access.bytes) {
                world.memory.line(request.cell, &mut turn.dice).read(self.id);
            }
            world.performed(mode, self.id, request, found, Place::after(writes, entry.due));
            found
        } else {
            world.write(mode, self.id, request, self.now, &mut turn.dice)
        };
        if request.access.kind().loads() {
            self.loads[usize::from(entry.tag.0)].value = request.access.bytes.extract(found);
        }
    }
}
