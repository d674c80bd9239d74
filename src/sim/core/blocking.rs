//! Accesses on a core whose loads and atomics hold up the pipeline: every model but `rmo`.

use super::{Core, Turn};
use crate::model::Model;
use crate::program::Kind;
use crate::sim::Cycle;
use crate::sim::number::Number;
use crate::sim::order::{Entry, Stage};
use crate::sim::pipeline::Tag;
use crate::sim::world::{Hardware, Place, Request, World};

impl<N: Number> Core<N> {
    /// Sleeps until the model lets the demanded load or atomic be performed.
    #[inline(always)]
    pub(super) fn wait_in_order<H: Hardware>(&mut self, kind: Kind, turn: &mut Turn<N>) {
        let earliest = self.order.earliest::<H>(kind, &self.here.request.access);
        self.wait(earliest, &mut turn.spent.barrier);
        self.wake = self.clock;
    }

    #[inline(always)]
    pub(super) fn load<H: Hardware>(
        &mut self,
        turn: &mut Turn<N>,
        quiet_until: impl FnOnce() -> Cycle<N>,
    ) -> u64 {
        // A symbol must take the same path however much the script has learnt.
        if !H::TRACED && !H::BACKDATES && (self.here.may_spin || N::IS_SYMBOL) && turn.skips_spins {
            self.skip_idle_laps::<H>(turn, quiet_until);
        }
        self.note_issue::<H>(turn);
        let request = &self.here.request;
        let stale = if H::MODEL == Model::Nsw { self.read_stale::<H>(request, turn) } else { None };
        let fresh =
            || (self.read_fresh::<H>(request, turn.world), Place::after(turn.world.memory.writes, self.now));
        let (word, place) = stale.unwrap_or_else(fresh);
        let (found, forwarded) = self.order.forward::<H>(
            &request.access,
            word,
            stale.map(|_| place.time),
            self.order.entries.len(),
        );
        if stale.is_none() && !forwarded.contains(request.access.bytes) {
            let line = turn.world.memory.line(request.cell, &mut turn.dice);
            // A hit throws no dice, so that laps of hits can be skipped.
            if !line.is_held_by(self.id) {
                let cost = Cycle::of(line.read_cost(self.id, &turn.config.cache))
                    + Cycle(turn.dice.throw().up_to(turn.config.chance.jitter));
                line.read(self.id);
                self.clock += cost;
                turn.spent.miss = turn.spent.miss.plus(cost.0);
            }
        }
        turn.world.performed::<H>(self.id, request, found, place);
        if H::BACKDATES {
            self.keep_load::<H>(self.here.request, place.time, turn);
        }
        self.here.request.access.bytes.extract(found)
    }

    /// The word that a load finds now, below the core's own buffer.
    #[inline(always)]
    pub(super) fn read_fresh<H: Hardware>(&self, request: &Request, world: &World<N>) -> u64 {
        if H::MODEL == Model::Tree {
            world.read_through(self.id, request)
        } else {
            world.memory.read(request.cell)
        }
    }

    /// Under `nsw`: hits on a line whose invalidation has not arrived yet, if chance has it so.
    fn read_stale<H: Hardware>(&self, request: &Request, turn: &mut Turn<N>) -> Option<(u64, Place<N>)> {
        let memory = &mut turn.world.memory;
        if !memory.line(request.cell, &mut turn.dice).was_taken_from(self.id) {
            return None;
        }
        let lag = turn.dice.throw().up_to(turn.config.nsw.staleness);
        let earliest = self.order.earliest::<H>(Kind::Load, &request.access).max(memory.history.horizon);
        let time = self.now.saturating_sub(Cycle(lag)).max(earliest);
        let (old, writes) = memory.read_at(request.cell, Some(time));
        (old != memory.read(request.cell)).then_some((old, Place::after(writes, time)))
    }

    fn keep_load<H: Hardware>(&mut self, request: Request, due: Cycle<N>, turn: &mut Turn<N>) {
        self.order.performs(Kind::Load, due, Cycle::of(1u64));
        self.order.entries.retain(|entry| entry.request.access != request.access);
        let (stage, ready, tag) = (Stage::Performed, Cycle::ZERO, Tag::default());
        self.order.entries.push(Entry { request, due, stage, ready, tag, before_lookaside: false });
        self.forget::<H>(self.now.saturating_sub(Cycle::of(turn.config.nsw.staleness)), turn);
    }

    pub(super) fn forget<H: Hardware>(&mut self, horizon: Cycle<N>, turn: &mut Turn<N>) {
        self.order.forget(horizon);
        self.due = self.order.due::<H>();
        turn.world.memory.history.trim();
    }

    #[inline(always)]
    pub(super) fn store<H: Hardware>(&mut self, turn: &mut Turn<N>) -> Option<u64> {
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
        let visible = self.clock + Cycle::of(turn.config.buffer.delay) + self.write_latency(turn);
        let due = (visible + self.hindrance)
            .max(self.clock.next())
            .max(self.order.earliest::<H>(Kind::Store, &self.here.request.access));
        self.order.performs(Kind::Store, due, Cycle::of(turn.config.buffer.gap.max(1)));
        self.buffer(due, Cycle::ZERO, Tag::default());
        Some(0)
    }

    pub(super) fn atomic<H: Hardware>(&mut self, turn: &mut Turn<N>) -> Option<u64> {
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
        self.order.performs(Kind::Atomic, self.now, Cycle::of(1u64));
        self.wait(self.clock + latency, &mut turn.spent.miss);
        self.wait(self.clock + Cycle::of(turn.config.ordering.atomic), &mut turn.spent.barrier);
        if H::BACKDATES {
            self.forget::<H>(self.now, turn);
        }
        Some(self.here.request.access.bytes.extract(found))
    }

    /// Under `tree`: waits for the core's own stores, then pushes its neighbours' out of its path,
    /// so that a busy neighbour cannot hold it up for ever.
    pub(super) fn empty_the_path<H: Hardware>(&mut self, turn: &mut Turn<N>) -> Option<()> {
        if let Some(last) = self.order.entries.iter().map(|entry| entry.due).reduce(Cycle::max) {
            self.wait(last, &mut turn.spent.barrier);
            self.sleep()?;
        }
        if turn.world.flush::<H>(self.id, self.now, &mut turn.dice) {
            self.wait(self.clock + Cycle::of(turn.config.tree.level), &mut turn.spent.barrier);
        }
        Some(())
    }
}
