//! Accesses on a core whose loads and atomics hold up the pipeline: every model but `rmo`.

use super::{Core, Turn};
use crate::model::{Model, Moment};
use crate::program::Kind;
use crate::sim::Cycle;
use crate::sim::order::{Entry, Stage};
use crate::sim::pipeline::Tag;
use crate::sim::world::{Hardware, Request};

impl Core {
    /// Sleeps until the model lets the demanded load or atomic be performed.
    #[inline(always)]
    pub(super) fn wait_in_order<H: Hardware>(&mut self, kind: Kind, turn: &mut Turn) {
        let earliest = self.order.earliest::<H>(kind, &self.here.request.access);
        if earliest > self.clock {
            self.lap.abandon();
            self.wait(earliest, &mut turn.spent.barrier);
        }
        self.wake = self.clock;
    }

    #[inline(always)]
    pub(super) fn load<H: Hardware>(&mut self, turn: &mut Turn, quiet_until: impl FnOnce() -> Cycle) -> u64 {
        if !H::TRACED && !H::BACKDATES {
            self.skip_idle_laps(turn, quiet_until);
        }
        self.note_issue::<H>(turn);
        let request = &self.here.request;
        let stale = if H::MODEL == Model::Nsw { self.read_stale::<H>(request, turn) } else { None };
        let (word, moment) = stale.unwrap_or_else(|| {
            let world = &turn.world;
            let word = if H::MODEL == Model::Tree {
                world.read_through(self.id, request)
            } else {
                world.memory.read(request.cell)
            };
            (word, Moment { order: 2 * world.memory.writes, time: self.now.0 })
        });
        let time = Cycle(moment.time);
        let (found, forwarded) =
            self.order.forward::<H>(&request.access, word, time, self.order.entries.len());
        if stale.is_none() && !forwarded.contains(request.access.bytes) {
            let line = turn.world.memory.line(request.cell, &mut turn.dice);
            // A hit throws no dice, so that laps of hits can be skipped.
            if !line.is_held_by(self.id) {
                let cost = line.read_cost(self.id, &turn.config.cache)
                    + Cycle(turn.dice.throw().up_to(turn.config.chance.jitter));
                line.read(self.id);
                self.clock += cost;
                turn.spent.miss += cost.0;
                self.lap.abandon();
            }
        }
        turn.world.performed::<H>(self.id, request, found, moment);
        if H::BACKDATES {
            self.keep_load::<H>(self.here.request, time, turn);
        }
        self.here.request.access.bytes.extract(found)
    }

    /// Under `nsw`: hits on a line whose invalidation has not arrived yet, if chance has it so.
    fn read_stale<H: Hardware>(&self, request: &Request, turn: &mut Turn) -> Option<(u64, Moment)> {
        let memory = &mut turn.world.memory;
        if !memory.line(request.cell, &mut turn.dice).was_taken_from(self.id) {
            return None;
        }
        let lag = turn.dice.throw().up_to(turn.config.nsw.staleness);
        let earliest = self.order.earliest::<H>(Kind::Load, &request.access).max(memory.history.horizon);
        let time = Cycle(self.now.0.saturating_sub(lag)).max(earliest);
        let (old, writes) = memory.read_at(request.cell, time);
        (old != memory.read(request.cell)).then_some((old, Moment { order: 2 * writes, time: time.0 }))
    }

    fn keep_load<H: Hardware>(&mut self, request: Request, due: Cycle, turn: &mut Turn) {
        self.order.performs(Kind::Load, due, Cycle(1));
        self.order.entries.retain(|entry| entry.request.access != request.access);
        let (stage, ready, tag) = (Stage::Performed, Cycle::ZERO, Tag::default());
        self.order.entries.push(Entry { request, due, stage, ready, tag, before_lookaside: false });
        self.forget::<H>(Cycle(self.now.0.saturating_sub(turn.config.nsw.staleness.into())), turn);
    }

    pub(super) fn forget<H: Hardware>(&mut self, horizon: Cycle, turn: &mut Turn) {
        self.order.forget(horizon);
        (self.due_index, self.due) = self.order.next::<H>();
        turn.world.memory.history.trim();
    }

    #[inline(always)]
    pub(super) fn store<H: Hardware>(&mut self, turn: &mut Turn) -> Option<u64> {
        let depth = if H::MODEL == Model::Sc { 1 } else { turn.config.buffer.depth as usize };
        if H::BACKDATES && self.order.entries.len() >= depth {
            self.forget::<H>(Cycle::ZERO, turn);
        }
        let waiting = || self.order.entries.iter().filter(|entry| entry.stage != Stage::Performed).count();
        if self.order.entries.len() >= depth && waiting() >= depth {
            let account =
                if H::MODEL == Model::Sc { &mut turn.spent.barrier } else { &mut turn.spent.buffer_full };
            self.wait(self.due, account);
            return self.sleep();
        }
        self.note_issue::<H>(turn);
        let visible = self.clock + Cycle(turn.config.buffer.delay.into()) + self.write_latency(turn);
        let due = (visible + self.hindrance)
            .max(self.clock.next())
            .max(self.order.earliest::<H>(Kind::Store, &self.here.request.access));
        self.order.performs(Kind::Store, due, Cycle(turn.config.buffer.gap.max(1).into()));
        self.buffer(due, Cycle::ZERO, Tag::default());
        self.lap.abandon();
        Some(0)
    }

    pub(super) fn atomic<H: Hardware>(&mut self, turn: &mut Turn) -> Option<u64> {
        if H::MODEL == Model::Tree {
            self.empty_the_path::<H>(turn)?;
        } else {
            if turn.config.ordering.atomics_drain {
                self.wait(self.order.drained(), &mut turn.spent.barrier);
            }
            self.wait_in_order::<H>(Kind::Atomic, turn);
            if self.wake > self.now {
                return None;
            }
        }
        self.note_issue::<H>(turn);
        let latency = self.write_latency(turn);
        let found = turn.world.write::<H>(self.id, &self.here.request, self.now, &mut turn.dice);
        self.order.performs(Kind::Atomic, self.now, Cycle(1));
        self.wait(self.clock + latency, &mut turn.spent.miss);
        self.wait(self.clock + Cycle(turn.config.ordering.atomic.into()), &mut turn.spent.barrier);
        if H::BACKDATES {
            self.forget::<H>(self.now, turn);
        }
        self.lap.abandon();
        Some(self.here.request.access.bytes.extract(found))
    }

    /// Under `tree`: waits for the core's own stores, then pushes its neighbours' out of its path,
    /// so that a busy neighbour cannot hold it up for ever.
    pub(super) fn empty_the_path<H: Hardware>(&mut self, turn: &mut Turn) -> Option<()> {
        if let Some(last) = self.order.entries.iter().map(|entry| entry.due).max() {
            self.wait(last, &mut turn.spent.barrier);
            self.sleep()?;
        }
        if turn.world.flush::<H>(self.id, self.now, &mut turn.dice) {
            self.wait(self.clock + Cycle(turn.config.tree.level.into()), &mut turn.spent.barrier);
        }
        Some(())
    }
}
