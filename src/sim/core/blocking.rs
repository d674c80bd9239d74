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
    pub(super) fn wait_in_order(&mut self, kind: Kind, turn: &mut Turn<N, impl Hardware>) {
        let earliest = self.order.earliest(turn.model(), kind, &self.here.request.access);
        self.wait(earliest, &mut turn.spent.barrier);
        self.wake = self.clock;
    }

    #[inline(always)]
    pub(super) fn load(
        &mut self,
        turn: &mut Turn<N, impl Hardware>,
        quiet_until: impl FnOnce() -> Cycle<N>,
    ) -> u64 {
        // A symbol must take the same path however much the script has learnt.
        if !turn.mode().is_traced
            && !turn.backdates()
            && (self.here.may_spin || N::IS_SYMBOL)
            && turn.skips_spins
        {
            self.skip_idle_laps(turn, quiet_until);
        }
        self.note_issue(turn);
        let request = &self.here.request;
        let stale = if turn.model() == Model::Nsw { self.read_stale(request, turn) } else { None };
        let fresh = || {
            (
                self.read_fresh(turn.model(), request, turn.world),
                Place::after(turn.world.memory.writes, self.now),
            )
        };
        let (word, place) = stale.unwrap_or_else(fresh);
        let (found, forwarded) = self.order.forward(
            turn.model(),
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
        turn.world.performed(turn.mode(), self.id, request, found, place);
        if turn.backdates() {
            self.keep_load(self.here.request, place.time, turn);
        }
        self.here.request.access.bytes.extract(found)
    }

    /// The word that a load finds now, below the core's own buffer.
    #[inline(always)]
    pub(super) fn read_fresh(&self, model: Model, request: &Request, world: &World<N>) -> u64 {
        if model == Model::Tree {
            world.read_through(self.id, request)
        } else {
            world.memory.read(request.cell)
        }
    }

    /// Under `nsw`: hits on a line whose invalidation has not arrived yet, if chance has it so.
    fn read_stale(&self, request: &Request, turn: &mut Turn<N, impl Hardware>) -> Option<(u64, Place<N>)> {
        let (model, memory) = (turn.model(), &mut turn.world.memory);
        if !memory.line(request.cell, &mut turn.dice).was_taken_from(self.id) {
            return None;
        }
        let lag = turn.dice.throw().up_to(turn.config.nsw.staleness);
        let earliest = self.order.earliest(model, Kind::Load, &request.access).max(memory.history.horizon);
        let time = self.now.saturating_sub(Cycle(lag)).max(earliest);
        let (old, writes) = memory.read_at(request.cell, Some(time));
        (old != memory.read(request.cell)).then_some((old, Place::after(writes, time)))
    }

    fn keep_load(&mut self, request: Request, due: Cycle<N>, turn: &mut Turn<N, impl Hardware>) {
        self.order.performs(Kind::Load, due, Cycle::of(1u64));
        self.order.entries.retain(|entry| entry.request.access != request.access);
        let (stage, ready, tag) = (Stage::Performed, Cycle::ZERO, Tag::default());
        self.order.entries.push(Entry { request, due, stage, ready, tag, before_lookaside: false });
        self.forget(self.now.saturating_sub(Cycle::of(turn.config.nsw.staleness)), turn);
    }

    pub(super) fn forget(&mut self, horizon: Cycle<N>, turn: &mut Turn<N, impl Hardware>) {
        self.order.forget(horizon);
        self.due = self.order.due(turn.model());
        turn.world.memory.history.trim();
    }

    #[inline(always)]
    pub(super) fn store(&mut self, turn: &mut Turn<N, impl Hardware>) -> Option<u64> {
        let depth = if turn.model() == Model::Sc { 1 } else { turn.config.buffer.depth as usize };
        if turn.backdates() && self.order.entries.len() >= depth {
            self.forget(Cycle::ZERO, turn);
        }
        let waiting = || self.order.entries.iter().filter(|entry| entry.stage != Stage::Performed).count();
        if self.order.entries.len() >= depth && waiting() >= depth {
            let account =
                if turn.model() == Model::Sc { &mut turn.spent.barrier } else { &mut turn.spent.buffer_full };
            self.wait(self.due, account);
            return self.sleep();
        }
        self.note_issue(turn);
        let visible = self.clock + Cycle::of(turn.config.buffer.delay) + self.write_latency(turn);
        let due = (visible + self.hindrance).max(self.clock.next()).max(self.order.earliest(
            turn.model(),
            Kind::Store,
            &self.here.request.access,
        ));
        self.order.performs(Kind::Store, due, Cycle::of(turn.config.buffer.gap.max(1)));
        self.buffer(due, Cycle::ZERO, Tag::default());
        Some(0)
    }

    pub(super) fn atomic(&mut self, turn: &mut Turn<N, impl Hardware>) -> Option<u64> {
        if turn.model() == Model::Tree {
            self.empty_the_path(turn)?;
        } else {
            if turn.config.ordering.atomics_drain {
                self.wait(self.order.drained(), &mut turn.spent.barrier);
            }
            self.wait_in_order(Kind::Atomic, turn);
            if self.wake > self.now {
                return None;
            }
        }
        self.note_issue(turn);
        let latency = self.write_latency(turn);
        let found = turn.world.write(turn.mode(), self.id, &self.here.request, self.now, &mut turn.dice);
        self.order.performs(Kind::Atomic, self.now, Cycle::of(1u64));
        self.wait(self.clock + latency, &mut turn.spent.miss);
        self.wait(self.clock + Cycle::of(turn.config.ordering.atomic), &mut turn.spent.barrier);
        if turn.backdates() {
            self.forget(self.now, turn);
        }
        Some(self.here.request.access.bytes.extract(found))
    }

    /// Under `tree`: waits for the core's own stores, then pushes its neighbours' out of its path,
    /// so that a busy neighbour cannot hold it up for ever.
    pub(super) fn empty_the_path(&mut self, turn: &mut Turn<N, impl Hardware>) -> Option<()> {
        if let Some(last) = self.order.entries.iter().map(|entry| entry.due).reduce(Cycle::max) {
            self.wait(last, &mut turn.spent.barrier);
            self.sleep()?;
        }
        if turn.world.flush(turn.mode(), self.id, self.now, &mut turn.dice) {
            self.wait(self.clock + Cycle::of(turn.config.tree.level), &mut turn.spent.barrier);
        }
        Some(())
    }
}
