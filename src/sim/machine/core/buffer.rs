//! A core's accesses that are issued and not yet complete. A store acquires its line when it drains, and keeps
//! its place in the buffer until the line has arrived.

use super::TimedCore;
use crate::model::Model;
use crate::program::{Access, Kind};
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::observation::{Observation, observed};
use crate::sim::machine::order::{BufferEntry, Constraint, EntryStage, always_orders, gap};
use crate::sim::machine::pipeline::Tag;
use crate::sim::machine::system::{IssuedAccess, Ticket};
use crate::sim::machine::transfer::{Grant, Transfer};
use crate::sim::machine::turn::Turn;
use crate::sim::{Account, Cycle, Number};

/// A store that is performed, and whose line is on its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DrainingStore<N> {
    pub access: Access,
    pub done: Cycle<N>,
}

impl<N: Number> TimedCore<N> {
    /// Buffers the demanded access, which would ask for its line at `due` if it did not miss or have to wait.
    #[inline(always)]
    pub(super) fn buffer(
        &mut self,
        kind: Kind,
        due: Cycle<N>,
        ready: Cycle<N>,
        tag: Tag,
        turn: &mut Turn<N, impl Pipelines>,
    ) {
        let request = &self.pending.request;
        let annotation = turn.annotation(request.site);
        let Constraint { earliest, blockers } =
            self.queue.annotated_constraint(turn.mode(), kind, request, annotation);
        let line = turn.system.memory.line(request.location, &mut turn.rng).line;
        let mut due = due;
        // The jitter of such a miss comes before the line's queue, so that a later access can overtake it.
        if !line.look_up(self.id, kind).is_hit() && self.queue.waiting_for(request.location).next().is_none()
        {
            let chance = turn.config.chance;
            due += Cycle(turn.rng.up_to(chance.jitter * chance.buffered_factor));
        }
        let due = due.max(earliest);
        if blockers == 0 {
            self.due = self.due.min(due);
        }
        // With room made first, the entry is built in place. Copying it through the stack stalls the host.
        self.queue.entries.reserve(1);
        self.queue.entries.push(BufferEntry {
            request: *request,
            due,
            ready,
            blockers,
            tag,
            annotation,
            ..Default::default()
        });
    }

    /// Buffers again a store that hits, which an accelerator had taken out. [`Self::advance`] must follow, since this
    /// overwrites the pending demand.
    pub fn put_back(&mut self, store: IssuedAccess, due: Cycle<N>, turn: &mut Turn<N, impl Pipelines>) {
        self.pending.request = store;
        self.buffer(Kind::Store, due, Cycle::ZERO, Tag::default(), turn);
    }

    /// Says whether the buffer has room for the demanded store. If not, the store will get another turn.
    #[inline(always)]
    pub(super) fn has_room(&mut self, turn: &mut Turn<N, impl Pipelines>) -> bool {
        let (depth, account) = match turn.model() {
            Model::Sc => (1, Account::Barrier),
            _ => (turn.config.buffer.depth as usize, Account::BufferFull),
        };
        if std::mem::take(&mut self.awaits_buffer) {
            self.wait(self.now, account, turn);
        }
        if self.queue.entries.len() + self.draining.len() < depth {
            return true;
        }
        let (mode, clock) = (turn.mode(), self.clock);
        self.draining.retain(|store| store.done > clock);
        let entries = self.queue.entries.iter();
        let waiting = entries.filter(|it| it.stage != EntryStage::Performed && it.kind(mode) == Kind::Store);
        if waiting.count() + self.draining.len() < depth {
            return true;
        }
        self.awaits_buffer = true;
        self.wake = self.draining.iter().map(|store| store.done).fold(Cycle::NEVER, Cycle::min).max(self.now);
        false
    }

    /// Gets the line of `request`, and returns when the access is complete. If it must queue, this returns its
    /// place instead, and is called again at the start with that place's `transfer_end`.
    #[inline(always)]
    pub(super) fn acquire(
        &self,
        request: &IssuedAccess,
        transfer_end: Option<Cycle<N>>,
        is_waiting: bool,
        turn: &mut Turn<N, impl Pipelines>,
    ) -> Grant<N> {
        if let Some(end) = transfer_end {
            turn.start_transfer(self.id, request, Transfer { start: self.now, end });
            return Grant::Held(end);
        }
        let grant =
            turn.request_line(self.id, request, self.now, is_waiting, || self.place_in_queue(request));
        if let (Some(observer), Grant::Queued(Transfer { start, .. })) = (turn.pipelines.observer(), &grant) {
            let cycles = observed(start.saturating_sub(self.now));
            observer.observe(self.id, Observation::Queue { request, cycles });
        }
        grant
    }

    /// Takes the line of an access that must be performed in this turn, and returns how long it takes to be
    /// complete. A miss pays for its place in the queue, but has the line early.
    pub(super) fn acquire_at_once(
        &self,
        request: &IssuedAccess,
        is_waiting: bool,
        turn: &mut Turn<N, impl Pipelines>,
    ) -> Cycle<N> {
        let done = match self.acquire(request, None, is_waiting, turn) {
            Grant::Held(done) => done,
            Grant::Queued(Transfer { start, end }) => {
                turn.note_use(self.id, request, start, end);
                turn.take_line(self.id, request);
                end
            }
        };
        done.saturating_sub(self.now)
    }

    /// A core queues for a line only once. Its other accesses to that line share the transfer.
    #[inline(always)]
    fn place_in_queue(&self, request: &IssuedAccess) -> Option<Transfer<N>> {
        let is_for_it = self.pending.request.location.line == request.location.line;
        let demand = self.transfer_end.filter(|_| is_for_it).map(|end| Transfer { start: self.wake, end });
        let mut entries = self.queue.waiting_for(request.location);
        demand.or_else(|| entries.find_map(|it| Some(Transfer { start: it.due, end: it.transfer_end? })))
    }

    /// Whether a store that is still draining supplies all the bytes of `load`.
    #[inline(always)]
    pub fn forwards_from_draining(&self, model: Model, load: &Access) -> bool {
        let supplies = |store: &Access| store.word == load.word && store.bytes.contains(load.bytes);
        model != Model::Ibm370 && self.draining.iter().any(|it| supplies(&it.access) && it.done > self.now)
    }

    /// Gives a turn to the buffered access at `index`, which must be the earliest due. It is performed, unless
    /// it must queue for its line, or under `tree` only moves one node closer to memory.
    #[inline(always)]
    pub fn perform_buffered(&mut self, index: usize, turn: &mut Turn<N, impl Pipelines>) {
        self.now = self.queue.entries[index].due;
        let done = match turn.model() {
            Model::Tree => self.move_up(index, turn),
            Model::Rmo => self.perform_out_of_order(index, turn),
            _ => self.drain(index, turn),
        };
        if let Some(done) = done {
            self.retire(index, done, turn);
        }
        self.due = self.queue.due(turn.mode());
        if self.awaits_buffer && done.is_some() {
            self.retry(turn);
        }
    }

    /// Gets the line for the entry at `index`, and returns when it is complete, unless it must queue.
    #[inline(always)]
    pub(super) fn acquire_for(
        &mut self,
        index: usize,
        turn: &mut Turn<N, impl Pipelines>,
    ) -> Option<Cycle<N>> {
        let transfer_end = self.queue.entries[index].transfer_end.take();
        match self.acquire(&self.queue.entries[index].request, transfer_end, false, turn) {
            Grant::Held(done) => Some(done),
            Grant::Queued(Transfer { start, end }) => {
                let entry = &mut self.queue.entries[index];
                (entry.due, entry.transfer_end) = (start, Some(end));
                None
            }
        }
    }

    #[inline(always)]
    fn drain(&mut self, index: usize, turn: &mut Turn<N, impl Pipelines>) -> Option<Cycle<N>> {
        let done = self.acquire_for(index, turn)?;
        turn.system.write(turn.mode(), self.id, &self.queue.entries[index].request, self.now);
        Some(done)
    }

    /// Lets what waits for the performed entry at `index` follow it, once it is complete at `done`.
    #[inline(always)]
    pub(super) fn retire(&mut self, index: usize, done: Cycle<N>, turn: &mut Turn<N, impl Pipelines>) {
        let (mode, now, entry) = (turn.mode(), self.now, &self.queue.entries[index]);
        let (kind, access, line) = (entry.kind(mode), entry.request.access, entry.request.location.line);
        if kind == Kind::Store {
            // In a FIFO buffer, a store to another line has waited for all the older ones.
            if always_orders(mode.model, kind, kind) && self.queue.open_line != Some(line) {
                self.draining.clear();
            }
            self.draining.retain(|store| store.done > now);
            if done > now {
                self.draining.push(DrainingStore { access, done });
            }
        }
        let after = done + gap(kind, turn.config);
        if entry.stage == EntryStage::Waiting {
            self.queue.release(mode, index, after);
        }
        self.queue.complete(mode, index, after);
        if mode.backdates() {
            self.queue.entries[index].stage = EntryStage::Performed;
        } else {
            self.queue.remove(index);
        }
    }

    /// Under `tree`: moves a store up one node. It needs its line only for the last move, into memory, and this
    /// then returns when it is complete.
    fn move_up(&mut self, index: usize, turn: &mut Turn<N, impl Pipelines>) -> Option<Cycle<N>> {
        let BufferEntry { request, stage, transfer_end, .. } = self.queue.entries[index];
        match (stage, turn.system.topology.path(self.id).first()) {
            (EntryStage::InTransit(ticket), _) => match turn.system.is_below_memory(self.id, ticket) {
                // A neighbour has pushed it out.
                None => return Some(transfer_end.unwrap_or(self.now)),
                Some(true) => {
                    let done = self.acquire_for(index, turn)?;
                    turn.system.promote(self.id, ticket, self.now);
                    return Some(done);
                }
                Some(false) => turn.system.promote(self.id, ticket, self.now),
            },
            (_, Some(&node)) => {
                self.tickets = self.tickets.wrapping_add(1);
                self.queue.release(turn.mode(), index, self.now.next());
                self.queue.entries[index].stage = EntryStage::InTransit(Ticket(self.tickets));
                turn.system.enter(node, self.id, Ticket(self.tickets), request, self.now);
            }
            (_, None) => return self.drain(index, turn),
        }
        let (rng, chance) = (&mut turn.rng, turn.config.chance);
        let stalls = chance.stall_every > 0 && rng.up_to(chance.stall_every - 1).is_below(1.into());
        let stall = if stalls { rng.log_uniform(chance.stall).times(2) } else { N::ZERO };
        self.queue.entries[index].due =
            self.now.next() + Cycle::of(turn.config.tree.level) + Cycle(rng.up_to(chance.jitter).plus(stall));
        None
    }
}
