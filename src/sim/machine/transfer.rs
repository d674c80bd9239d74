//! How an access gets its cache line. A line moves to one core at a time, so misses on it queue, in the order
//! of their arrival. Memory starts on one line at a time too. A hit never queues.
//!
//! Others lose the line when a transfer starts, and nobody can get it before that ends. So no core can tell
//! at which point in between the access happened. The machine performs it at the start, which saves a turn,
//! and whatever must follow it waits for the end.

use super::cache::Lookup;
use super::observation::{Observation, observed};
use super::system::{IssuedAccess, MemorySystem};
use super::turn::Turn;
use super::{Pipelines, memory::LineEntry};
use crate::model::Model;
use crate::program::CoreId;
use crate::sim::{Cycle, Number};

/// The transfers of one line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct LineQueue<N> {
    /// The core that the latest transfer to start is for, and whether it is only an upgrade.
    receiver: Option<(CoreId, bool)>,
    /// When that transfer ends.
    pub arrival: Cycle<N>,
    /// When the last transfer in the queue ends.
    pub free_at: Cycle<N>,
}

impl<N: Number> LineQueue<N> {
    /// Whether any transfer has started.
    pub fn has_moved(&self) -> bool {
        self.receiver.is_some()
    }

    /// When a holder can first use the line. During an upgrade it can still read its copy.
    #[inline(always)]
    pub fn usable_from(&self, core: CoreId, writes: bool) -> Option<Cycle<N>> {
        let (receiver, is_upgrade) = self.receiver?;
        (receiver == core && (writes || !is_upgrade)).then_some(self.arrival)
    }
}

/// A place in a line's queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Transfer<N> {
    pub start: Cycle<N>,
    pub end: Cycle<N>,
}

pub enum Grant<N> {
    /// The core holds the line, and an access that is performed now is complete at this time.
    Held(Cycle<N>),
    /// The core must call [`Turn::start_transfer`] when this starts.
    Queued(Transfer<N>),
}

impl<N: Number, P: Pipelines> Turn<'_, '_, N, P> {
    /// Asks for the line of `request`. It has jitter if it misses and the core `is_waiting` for it. A miss shares
    /// the transfer that `own_place` finds, if the core is in the line's queue already.
    #[inline(always)]
    pub fn request_line(
        &mut self,
        core: CoreId,
        request: &IssuedAccess,
        now: Cycle<N>,
        is_waiting: bool,
        own_place: impl FnOnce() -> Option<Transfer<N>>,
    ) -> Grant<N> {
        let kind = request.access.kind();
        let LineEntry { line, queue, .. } = self.system.memory.line(request.location, &mut self.rng);
        let lookup = line.look_up(core, kind);
        if !lookup.is_hit() {
            return match own_place() {
                Some(shared) => Grant::Queued(shared),
                None => self.miss(core, request, lookup, now, is_waiting),
            };
        }
        let mut done = queue.usable_from(core, kind.stores()).map_or(now, |arrival| arrival.max(now));
        if lookup == Lookup::SecondLevelHit {
            done += Cycle::of(self.config.cache.l2_hit);
        }
        self.note_use(core, request, now, done);
        if kind.stores() || lookup == Lookup::SecondLevelHit {
            self.take_line(core, request);
        }
        Grant::Held(done)
    }

    #[inline(always)]
    fn miss(
        &mut self,
        core: CoreId,
        request: &IssuedAccess,
        lookup: Lookup,
        now: Cycle<N>,
        is_waiting: bool,
    ) -> Grant<N> {
        let (config, system) = (self.config, &mut *self.system);
        let jitter = if is_waiting { Cycle(self.rng.up_to(config.chance.jitter)) } else { Cycle::ZERO };
        let queue = &mut system.memory.lines[request.location.line as usize].queue;
        if queue.free_at > now {
            // The line will come from the core that is ahead in the queue.
            let start = queue.free_at;
            queue.free_at = start + Cycle::of(config.cache.remote) + jitter;
            return Grant::Queued(Transfer { start, end: queue.free_at });
        }
        let end = jitter
            + match lookup {
                Lookup::Upgrade => now + Cycle::of(config.cache.upgrade),
                Lookup::RemoteMiss => now + Cycle::of(config.cache.remote),
                _ => {
                    let served = now.max(system.memory_free_at);
                    system.memory_free_at = served + Cycle::of(config.memory.cycles_per_line);
                    served + Cycle::of(config.cache.miss)
                }
            };
        queue.free_at = end;
        self.start_transfer(core, request, Transfer { start: now, end });
        Grant::Held(end)
    }

    /// Gives `core` the line of `request`, which arrives at `end`.
    #[inline(always)]
    pub fn start_transfer(
        &mut self,
        core: CoreId,
        request: &IssuedAccess,
        Transfer { start, end }: Transfer<N>,
    ) {
        self.note_use(core, request, start, end);
        let LineEntry { line, queue, .. } = &mut self.system.memory.lines[request.location.line as usize];
        // Accesses of one core may share a transfer, which the first of them starts.
        let lookup = line.look_up(core, request.access.kind());
        if !lookup.is_hit() {
            (queue.receiver, queue.arrival) = (Some((core, lookup == Lookup::Upgrade)), end);
        }
        self.take_line(core, request);
    }

    /// Tells the journal and any observer what an access finds in the caches. It is complete at `done`.
    #[inline(always)]
    pub fn note_use(&mut self, core: CoreId, request: &IssuedAccess, now: Cycle<N>, done: Cycle<N>) {
        let (is_traced, MemorySystem { memory, journal, .. }) = (self.mode().is_traced, &mut *self.system);
        let line = || memory.lines[request.location.line as usize].line;
        let lookup = || line().look_up(core, request.access.kind());
        if is_traced {
            journal.note_cache(request.event, lookup().into());
        }
        if let Some(observer) = self.pipelines.observer() {
            let (latency, word) = (observed(done.saturating_sub(now)), memory.read(request.location));
            let (lookup, holders) = (lookup(), line().holders());
            observer.observe(core, Observation::Use { request, lookup, latency, holders, word });
        }
    }

    /// Puts the line of `request` into the caches of `core`.
    #[inline(always)]
    pub fn take_line(&mut self, core: CoreId, request: &IssuedAccess) {
        let lingers = self.model() == Model::Nsw;
        self.system.memory.take_line(request.location, core, request.access.kind(), lingers);
    }
}
