//! Accesses on a core whose loads and atomics hold up the pipeline: every model but `rmo`.

use super::TimedCore;
use crate::model::Model;
use crate::program::Kind;
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::order::{BufferEntry, Constraint, EntryStage, store_delay};
use crate::sim::machine::pipeline::Tag;
use crate::sim::machine::system::IssuedAccess;
use crate::sim::machine::transfer::{Grant, Transfer};
use crate::sim::machine::turn::Turn;
use crate::sim::{Account, Cycle, Number};

impl<N: Number> TimedCore<N> {
    /// Sleeps until the model lets the demanded load or atomic be performed.
    #[inline(always)]
    pub(super) fn wait_in_order(&mut self, kind: Kind, turn: &mut Turn<N, impl Pipelines>) {
        let Constraint { earliest, blockers } =
            self.queue.constraint(turn.mode(), kind, &self.pending.request);
        // An access that has held it back was performed in this turn.
        let earliest = if self.awaits_buffer { earliest.max(self.now.next()) } else { earliest };
        self.awaits_buffer = blockers > 0;
        if self.awaits_buffer {
            self.wake = Cycle::NEVER;
        } else {
            self.wait(earliest, Account::Barrier, turn);
            self.wake = self.clock;
        }
    }

    /// Gets the line of the demanded load or atomic, and returns when it is complete. If it must queue, the
    /// demand gets another turn when its transfer starts.
    #[inline(always)]
    fn acquire_for_demand(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<Cycle<N>> {
        let transfer_end = self.transfer_end.take();
        match self.acquire(&self.pending.request, transfer_end, true, turn) {
            Grant::Held(done) => Some(done),
            Grant::Queued(Transfer { start, end }) => {
                (self.wake, self.transfer_end) = (start, Some(end));
                None
            }
        }
    }

    /// Performs the demanded load, and returns its value, unless it must queue for its line.
    #[inline(always)]
    pub(super) fn load(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        let has_queued = self.transfer_end.is_some();
        if !has_queued {
            self.note_issue(turn);
        }
        let (mode, request) = (turn.mode(), &self.pending.request);
        let stale =
            if mode.model == Model::Nsw && !has_queued { self.read_stale(request, turn) } else { None };
        let (word, time) = stale.unwrap_or_else(|| (turn.system.read(mode, self.id, request), self.now));
        let (access, older) = (request.access, self.queue.entries.len());
        let (found, forwarded) = self.queue.forward(mode, &access, word, stale.map(|_| time), older);
        let needs_line = has_queued
            || (stale.is_none()
                && !forwarded.contains(access.bytes)
                && !self.forwards_from_draining(mode.model, &access));
        let done = if needs_line { Some(self.acquire_for_demand(turn)?) } else { None };
        turn.system.note_load(mode, self.id, &self.pending.request, found, time, stale.is_some());
        if let Some(done) = done {
            self.wait(done, Account::Miss, turn);
        }
        if turn.mode().backdates() {
            self.keep_load(self.pending.request, time, turn);
        }
        Some(access.bytes.extract(found))
    }

    /// Under `nsw`: the invalidation of a line arrives late, by a random time. Returns the old word, and
    /// when memory held it, if the load comes before that.
    fn read_stale(
        &self,
        request: &IssuedAccess,
        turn: &mut Turn<N, impl Pipelines>,
    ) -> Option<(u64, Cycle<N>)> {
        let (mode, memory) = (turn.mode(), &mut turn.system.memory);
        if !memory.line(request.location, &mut turn.rng).line.was_taken_from(self.id) {
            return None;
        }
        let lag = turn.rng.up_to(turn.config.nsw.staleness);
        let earliest = self.queue.constraint(mode, Kind::Load, request).earliest.max(memory.history.horizon);
        let time = self.now.saturating_sub(Cycle(lag)).max(earliest);
        let old = memory.read_at(request.location, Some(time));
        (old != memory.read(request.location)).then_some((old, time))
    }

    /// Under `nsw`: keeps a performed load, so that a later one of its bytes is not backdated past it.
    fn keep_load(&mut self, request: IssuedAccess, due: Cycle<N>, turn: &mut Turn<N, impl Pipelines>) {
        self.queue.note_complete(Kind::Load, due.next());
        if let Some(older) = self.queue.entries.iter().position(|it| it.request.access == request.access) {
            self.queue.remove(older);
        }
        self.queue.entries.push(BufferEntry {
            request,
            due,
            stage: EntryStage::Performed,
            ..Default::default()
        });
        self.forget(self.now.saturating_sub(Cycle::of(turn.config.nsw.staleness)), turn);
    }

    pub(super) fn forget(&mut self, horizon: Cycle<N>, turn: &mut Turn<N, impl Pipelines>) {
        self.queue.forget(horizon);
        turn.system.memory.history.trim();
    }

    #[inline(always)]
    pub(super) fn store(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        if turn.mode().backdates() && self.queue.entries.len() >= turn.config.buffer.depth as usize {
            self.forget(Cycle::ZERO, turn);
        }
        if !self.has_room(turn) {
            return None;
        }
        self.note_issue(turn);
        let due = self.clock + store_delay(turn.config) + self.extra_latency;
        self.buffer(Kind::Store, due, Cycle::ZERO, Tag::default(), turn);
        Some(0)
    }

    pub(super) fn atomic(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        let has_queued = self.transfer_end.is_some();
        if !has_queued && turn.model() == Model::Tree {
            self.empty_the_path(turn)?;
        } else if !has_queued {
            self.wait_in_order(Kind::Atomic, turn);
            if self.wake > self.now {
                return None;
            }
        } else if turn.model() == Model::Tree {
            // A neighbour may have put stores in the path while the atomic queued.
            turn.system.flush(self.id, self.now);
        }
        if !has_queued {
            self.note_issue(turn);
        }
        let done = self.acquire_for_demand(turn)?;
        let found = turn.system.write(turn.mode(), self.id, &self.pending.request, self.now);
        self.queue.note_complete(Kind::Atomic, self.now.next());
        self.wait(done, Account::Miss, turn);
        self.wait(self.clock + Cycle::of(turn.config.ordering.atomic), Account::Barrier, turn);
        if turn.mode().backdates() {
            self.forget(self.now, turn);
        }
        Some(self.pending.request.access.bytes.extract(found))
    }

    /// Under `tree`: waits for the core's own stores, then pushes its neighbours' out of its path,
    /// so that a busy neighbour cannot hold it up for ever.
    pub(super) fn empty_the_path(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<()> {
        self.awaits_buffer = !self.queue.entries.is_empty();
        if self.awaits_buffer {
            self.wake = Cycle::NEVER;
            return None;
        }
        self.wait(self.queue.drained(turn.config), Account::Barrier, turn);
        if self.clock > self.now {
            self.sleep()?;
        }
        if turn.system.flush(self.id, self.now) {
            self.wait(self.clock + Cycle::of(turn.config.tree.level), Account::Barrier, turn);
        }
        Some(())
    }
}
