//! Accesses on a core whose loads and atomics hold up the pipeline: every model but `rmo`.

use super::TimedCore;
use crate::model::Model;
use crate::program::Kind;
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::order::{BufferEntry, EntryStage};
use crate::sim::machine::pipeline::Tag;
use crate::sim::machine::system::IssuedAccess;
use crate::sim::machine::turn::Turn;
use crate::sim::{Cycle, Number};

impl<N: Number> TimedCore<N> {
    /// Sleeps until the model lets the demanded load or atomic be performed.
    #[inline(always)]
    pub(super) fn wait_in_order(&mut self, kind: Kind, turn: &mut Turn<N, impl Pipelines>) {
        let earliest = self.queue.earliest(turn.mode(), kind, &self.pending.request.access);
        self.wait(earliest, &mut turn.spent.barrier);
        self.wake = self.clock;
    }

    /// Performs the demanded load, and returns its value.
    #[inline(always)]
    pub(super) fn load(&mut self, turn: &mut Turn<N, impl Pipelines>) -> u64 {
        self.note_issue(turn);
        let (mode, request) = (turn.mode(), &self.pending.request);
        let stale = if mode.model == Model::Nsw { self.read_stale(request, turn) } else { None };
        let (word, time) = stale.unwrap_or_else(|| (turn.system.read(mode, self.id, request), self.now));
        let (found, forwarded) =
            self.queue.forward(mode, &request.access, word, stale.map(|_| time), self.queue.entries.len());
        if stale.is_none() && !forwarded.contains(request.access.bytes) {
            let line = turn.system.memory.line(request.location, &mut turn.rng);
            // Only a miss has jitter.
            if !line.is_held_by(self.id) {
                let cost = Cycle::of(line.read_cost(self.id, &turn.config.cache))
                    + Cycle(turn.rng.draw().up_to(turn.config.chance.jitter));
                line.read(self.id);
                self.clock += cost;
                turn.spent.miss = turn.spent.miss.plus(cost.0);
            }
        }
        turn.system.note_load(mode, self.id, request, found, time, stale.is_some());
        if turn.mode().backdates() {
            self.keep_load(self.pending.request, time, turn);
        }
        self.pending.request.access.bytes.extract(found)
    }

    /// Under `nsw`: the invalidation of a line arrives late, by a random time. Returns the old word, and
    /// when memory held it, if the load comes before that.
    fn read_stale(
        &self,
        request: &IssuedAccess,
        turn: &mut Turn<N, impl Pipelines>,
    ) -> Option<(u64, Cycle<N>)> {
        let (mode, memory) = (turn.mode(), &mut turn.system.memory);
        if !memory.line(request.location, &mut turn.rng).was_taken_from(self.id) {
            return None;
        }
        let lag = turn.rng.draw().up_to(turn.config.nsw.staleness);
        let earliest = self.queue.earliest(mode, Kind::Load, &request.access).max(memory.history.horizon);
        let time = self.now.saturating_sub(Cycle(lag)).max(earliest);
        let old = memory.read_at(request.location, Some(time));
        (old != memory.read(request.location)).then_some((old, time))
    }

    /// Under `nsw`: keeps a performed load, so that a later one of its bytes is not backdated past it.
    fn keep_load(&mut self, request: IssuedAccess, due: Cycle<N>, turn: &mut Turn<N, impl Pipelines>) {
        self.queue.performs(Kind::Load, due, Cycle::of(1u64));
        self.queue.entries.retain(|entry| entry.request.access != request.access);
        let (stage, ready, tag) = (EntryStage::Performed, Cycle::ZERO, Tag::default());
        self.queue.entries.push(BufferEntry { request, due, stage, ready, tag, before_lookaside: false });
        self.forget(self.now.saturating_sub(Cycle::of(turn.config.nsw.staleness)), turn);
    }

    pub(super) fn forget(&mut self, horizon: Cycle<N>, turn: &mut Turn<N, impl Pipelines>) {
        self.queue.forget(horizon);
        self.due = self.queue.due(turn.mode());
        turn.system.memory.history.trim();
    }

    #[inline(always)]
    pub(super) fn store(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        let depth = if turn.model() == Model::Sc { 1 } else { turn.config.buffer.depth as usize };
        if turn.mode().backdates() && self.queue.entries.len() >= depth {
            self.forget(Cycle::ZERO, turn);
        }
        let waiting =
            || self.queue.entries.iter().filter(|entry| entry.stage != EntryStage::Performed).count();
        if self.queue.entries.len() >= depth && waiting() >= depth {
            let account =
                if turn.model() == Model::Sc { &mut turn.spent.barrier } else { &mut turn.spent.buffer_full };
            self.wait(self.due, account);
            return self.sleep();
        }
        self.note_issue(turn);
        let visible = self.clock + Cycle::of(turn.config.buffer.delay) + self.write_latency(turn);
        let due = (visible + self.extra_latency).max(self.clock.next()).max(self.queue.earliest(
            turn.mode(),
            Kind::Store,
            &self.pending.request.access,
        ));
        self.queue.performs(Kind::Store, due, Cycle::of(turn.config.buffer.gap.max(1)));
        self.buffer(due, Cycle::ZERO, Tag::default());
        Some(0)
    }

    pub(super) fn atomic(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        if turn.model() == Model::Tree {
            self.empty_the_path(turn)?;
        } else {
            if turn.config.ordering.atomics_drain {
                self.wait(self.queue.drained(), &mut turn.spent.barrier);
            }
            self.wait_in_order(Kind::Atomic, turn);
            if self.wake > self.now {
                return None;
            }
        }
        self.note_issue(turn);
        let latency = self.write_latency(turn);
        let found = turn.system.write(turn.mode(), self.id, &self.pending.request, self.now, &mut turn.rng);
        self.queue.performs(Kind::Atomic, self.now, Cycle::of(1u64));
        self.wait(self.clock + latency, &mut turn.spent.miss);
        self.wait(self.clock + Cycle::of(turn.config.ordering.atomic), &mut turn.spent.barrier);
        if turn.mode().backdates() {
            self.forget(self.now, turn);
        }
        Some(self.pending.request.access.bytes.extract(found))
    }

    /// Under `tree`: waits for the core's own stores, then pushes its neighbours' out of its path,
    /// so that a busy neighbour cannot hold it up for ever.
    pub(super) fn empty_the_path(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<()> {
        if let Some(last) = self.queue.entries.iter().map(|entry| entry.due).reduce(Cycle::max) {
            self.wait(last, &mut turn.spent.barrier);
            self.sleep()?;
        }
        if turn.system.flush(self.id, self.now, &mut turn.rng) {
            self.wait(self.clock + Cycle::of(turn.config.tree.level), &mut turn.spent.barrier);
        }
        Some(())
    }
}
