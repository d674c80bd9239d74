//! Accesses under `rmo`, where none holds up the pipeline.
//!
//! An access asks for its line once all that it depends on or must follow is complete, so a hit passes a miss.
//! The interpreter needs a load's value to go on, but waiting for it does not advance the core's clock. A load
//! that is issued while the clock lags is backdated: it reads memory as it was at its own cycle. This models a
//! load past a predicted branch. A store cannot be backdated, so it never overtakes a load whose value an
//! instruction before it has used.

use super::TimedCore;
use crate::program::Kind;
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::order::BufferEntry;
use crate::sim::machine::pipeline::{Tag, Tags};
use crate::sim::machine::turn::Turn;
use crate::sim::{Account, Cycle, Number};

/// A queue of this length is searched for entries that can be dropped.
const TIDY_AT: usize = 8;
const SC_FAILED: u64 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct InFlightLoad<N> {
    /// When it is complete. It is `NEVER` until the load is performed.
    pub done: Cycle<N>,
    pub value: u64,
}

impl<N: Number> TimedCore<N> {
    /// The first cycle after all of `loads` are complete. The pipeline has used their values, so they are
    /// performed.
    fn after(&self, loads: Tags) -> Cycle<N> {
        loads.iter().map(|tag| self.loads[usize::from(tag.0)].done.next()).fold(Cycle::ZERO, Cycle::max)
    }

    pub(super) fn await_load(&mut self, tag: Tag) -> Option<u64> {
        let InFlightLoad { done, value } = self.loads[usize::from(tag.0)];
        (self.awaits_buffer, self.wake) = (done == Cycle::NEVER, Cycle::NEVER);
        (!self.awaits_buffer).then_some(value)
    }

    pub(super) fn branch(&mut self, turn: &mut Turn<N, impl Pipelines>) -> u64 {
        let decided = self.after(self.pending.segment.depends);
        self.control = self.control.max(decided);
        if decided > self.clock && !turn.rng.percent(turn.config.rmo.predicted_percent) {
            self.wait(decided, Account::Miss, turn);
        }
        0
    }

    pub(super) fn issue(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        let segment = &self.pending.segment;
        let (kind, tag, mut ready) =
            (self.pending.request.access.kind(), segment.tag, self.after(segment.depends));
        self.make_room(kind, tag, turn)?;
        let is_exclusive = turn.annotation(self.pending.request.site).is_exclusive;
        if is_exclusive && kind == Kind::Load {
            turn.system.reservations.issue(self.id, &self.pending.request.access);
            // A reservation cannot be made in the past.
            ready = ready.max(self.now.next());
        } else if is_exclusive && !turn.system.reservations.pairs(self.id, &self.pending.request.access) {
            self.loads[usize::from(tag.0)] = InFlightLoad { done: ready, value: SC_FAILED };
            return Some(0);
        }
        self.note_issue(turn);
        if kind.stores() {
            ready = ready.max(self.control);
        }
        let issued = self.clock.max(ready) + self.extra_latency;
        let due = match kind {
            Kind::Load => issued.max(turn.system.memory.history.horizon),
            Kind::Store => (issued + Cycle::of(turn.config.buffer.delay)).max(self.now.next()),
            Kind::Atomic => (issued + Cycle::of(turn.config.ordering.atomic)).max(self.now.next()),
        };
        if kind.loads() {
            self.loads[usize::from(tag.0)].done = Cycle::NEVER;
        }
        let (index, next) = (self.queue.entries.len(), self.due);
        self.buffer(kind, due, if kind.stores() { ready } else { Cycle::ZERO }, tag, turn);
        let entry = &self.queue.entries[index];
        if kind == Kind::Load && entry.blockers == 0 && entry.due <= self.now {
            self.load_backdated(index, turn);
            self.due = next;
        }
        Some(0)
    }

    /// Waits for a free tag, or for room in the store buffer.
    fn make_room(&mut self, kind: Kind, tag: Tag, turn: &mut Turn<N, impl Pipelines>) -> Option<()> {
        if kind.loads() {
            self.wait(self.loads[usize::from(tag.0)].done.next(), Account::Miss, turn);
        }
        if self.queue.entries.len() >= TIDY_AT {
            self.forget(self.clock, turn);
        }
        if kind == Kind::Store && !self.has_room(turn) {
            return None;
        }
        if !self.is_near() {
            self.sleep()?;
        }
        Some(())
    }

    /// Performs the access at `index`, and returns when it is complete, unless it must queue for its line.
    pub(super) fn perform_out_of_order(
        &mut self,
        index: usize,
        turn: &mut Turn<N, impl Pipelines>,
    ) -> Option<Cycle<N>> {
        let (mode, BufferEntry { request, tag, transfer_end, annotation, .. }) =
            (turn.mode(), self.queue.entries[index]);
        let (is_exclusive, access) = (mode.is_rvwmo && annotation.is_exclusive, &request.access);
        let (found, done);
        if request.access.kind() == Kind::Load {
            let is_forwarded;
            (found, is_forwarded) = self.read_for(index, None, turn);
            done = if is_forwarded && transfer_end.is_none() {
                self.now
            } else {
                self.acquire_for(index, turn)?
            };
            turn.system.note_load(mode, self.id, &request, found, self.now, false);
            if is_exclusive {
                turn.system.reservations.reserve(self.id, access);
            }
        } else {
            done = self.acquire_for(index, turn)?;
            if is_exclusive && !turn.system.reservations.holds(self.id, access) {
                self.loads[usize::from(tag.0)] = InFlightLoad { done, value: SC_FAILED };
                return Some(done);
            }
            let old = turn.system.write(mode, self.id, &request, self.now);
            found = if is_exclusive { 0 } else { old };
            if mode.is_rvwmo {
                turn.system.reservations.note_write(self.id, access);
            }
        }
        if access.kind().loads() {
            self.loads[usize::from(tag.0)] = InFlightLoad { done, value: access.bytes.extract(found) };
        }
        Some(done)
    }

    /// Draws whether an `sc` is tried at all, since it may always fail. Unlike the choices of the thread
    /// library, this waits for no earlier access.
    pub(super) fn try_store_conditional(&mut self, turn: &mut Turn<N, impl Pipelines>) -> u64 {
        const TRIED_PERCENT: u32 = 75;
        let tag = usize::from(self.pending.segment.tag.0);
        self.wait(self.loads[tag].done.next(), Account::Miss, turn);
        let value = turn.rng.percent(TRIED_PERCENT).into();
        self.loads[tag] = InFlightLoad { done: Cycle::ZERO, value };
        value
    }

    /// Performs the load at `index` as of the time at which it was due. It cannot join a queue in the past, so a
    /// miss takes as long as one that is made now.
    fn load_backdated(&mut self, index: usize, turn: &mut Turn<N, impl Pipelines>) {
        let BufferEntry { request, tag, due, .. } = self.queue.entries[index];
        let (found, is_forwarded) = self.read_for(index, Some(due), turn);
        let done = if is_forwarded { due } else { due + self.acquire_at_once(&request, false, turn) };
        turn.system.note_load(turn.mode(), self.id, &request, found, due, true);
        self.loads[usize::from(tag.0)] = InFlightLoad { done, value: request.access.bytes.extract(found) };
        self.retire(index, done, turn);
    }

    /// The word that the load at `index` finds, now or in the `past`, and whether the buffer supplies its bytes.
    fn read_for(&self, index: usize, past: Option<Cycle<N>>, turn: &Turn<N, impl Pipelines>) -> (u64, bool) {
        let (mode, request) = (turn.mode(), &self.queue.entries[index].request);
        let word = turn.system.memory.read_at(request.location, past);
        let (found, forwarded) = self.queue.forward(mode, &request.access, word, past, index);
        let is_forwarded = forwarded.contains(request.access.bytes);
        (found, is_forwarded || self.forwards_from_draining(mode.model, &request.access))
    }
}
