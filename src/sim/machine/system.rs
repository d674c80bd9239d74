//! The memory system, which all cores share: memory with its caches, and under `tree` the buffers on the way.

use super::memory::{MemoryIndex, TimedMemory};
use super::mode::Mode;
use super::reservations::Reservations;
use crate::cpu::Start;
use crate::model::{EventId, Execution, Model, Moment, Node, Topology};
use crate::program::{Access, Action, CoreId, Fault, Kind, Pc};
use crate::sim::{Cycle, Number, Settings};

#[inline(never)]
fn updated(atomic: &Access, found: u64) -> u64 {
    atomic.apply(found)
}

/// An access that a core has issued.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct IssuedAccess {
    pub access: Access,
    pub location: MemoryIndex,
    pub site: Pc,
    pub event: EventId,
}

/// Tells apart the stores of one core while they are in the shared buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ticket(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SharedStore {
    node: Node,
    core: CoreId,
    ticket: Ticket,
    request: IssuedAccess,
}

#[cfg_attr(test, derive(Debug))]
pub struct MemorySystem<'a, N = u64> {
    pub mode: Mode,
    pub memory: TimedMemory<'a, N>,
    pub topology: Topology,
    /// Under `tree`: the stores in the shared buffers, in the order in which each entered its node.
    pub transit: Vec<SharedStore>,
    pub reservations: Reservations,
    /// When memory can start on another line.
    pub memory_free_at: Cycle<N>,
    /// When a write last changed a value.
    pub last_change: Cycle<N>,
    pub journal: Execution,
    /// The first fault, which ends the iteration.
    pub fault: Option<Fault>,
}

impl<'a, N: Number> MemorySystem<'a, N> {
    pub fn new(start: &'a Start<'a>, settings: &Settings) -> Self {
        let topology = settings.topology.clone().unwrap_or_else(|| Topology::of(start.program));
        let (memory, mode) = (
            TimedMemory::new(start, &settings.config),
            Mode { model: settings.model, is_rvwmo: settings.is_rvwmo, is_traced: false },
        );
        let (transit, reservations, memory_free_at, last_change, journal, fault) = Default::default();
        Self { mode, memory, topology, transit, reservations, memory_free_at, last_change, journal, fault }
    }

    #[inline]
    pub fn reset(&mut self) {
        self.memory.reset();
        self.transit.clear();
        self.reservations.clear();
        (self.memory_free_at, self.last_change) = (Cycle::ZERO, Cycle::ZERO);
        self.fault = None;
    }

    /// Performs a store or an atomic whose core has acquired the line, and returns the word that it found.
    #[inline(always)]
    pub fn write(&mut self, mode: Mode, core: CoreId, request: &IssuedAccess, now: Cycle<N>) -> u64 {
        let found = self.memory.read(request.location);
        // Testing first for a plain store, the usual case, avoids an indirect jump.
        let new = match request.access.action {
            Action::Store(value) => request.access.bytes.merge(found, value),
            _ => updated(&request.access, found),
        };
        if mode.backdates() {
            self.memory.remember(request.location, now);
        }
        self.memory.write(request.location, new);
        self.last_change = if new == found { self.last_change } else { now };
        self.note_performed(mode, core, request, found, |system| system.moment_of_write(now));
        found
    }

    /// Notes that a load found `found` at `time`, which is before the current turn if it `is_backdated`.
    #[inline(always)]
    pub fn note_load(
        &mut self,
        mode: Mode,
        core: CoreId,
        request: &IssuedAccess,
        found: u64,
        time: Cycle<N>,
        is_backdated: bool,
    ) {
        self.note_performed(mode, core, request, found, |system| Moment {
            order: 2 * system.memory.writes_at(is_backdated.then_some(time)),
            time: time.0.decide(),
        });
    }

    /// Every access comes here when it is performed.
    #[inline(always)]
    fn note_performed(
        &mut self,
        mode: Mode,
        core: CoreId,
        request: &IssuedAccess,
        found: u64,
        moment: impl FnOnce(&Self) -> Moment,
    ) {
        if let Err(kind) = request.access.check_not_freed(found) {
            self.fault.get_or_insert(Fault { core, pc: request.site, kind });
        }
        if mode.is_traced {
            self.journal.perform(request.event, found, moment(self));
        }
    }

    /// In memory order, writes have the odd numbers, and loads the even ones between them.
    fn moment_of_write(&self, now: Cycle<N>) -> Moment {
        Moment { order: 2 * self.memory.writes - 1, time: now.0.decide() }
    }

    /// The word that a load by `core` finds now, below the core's own buffer.
    #[inline(always)]
    pub fn read(&self, mode: Mode, core: CoreId, request: &IssuedAccess) -> u64 {
        if mode.model == Model::Tree {
            self.read_through(core, request)
        } else {
            self.memory.read(request.location)
        }
    }

    /// The word as `core` sees it through the shared buffers, in which nearer and newer stores win.
    fn read_through(&self, core: CoreId, request: &IssuedAccess) -> u64 {
        let path = self.topology.path(core).iter().rev();
        let stores = path.flat_map(|&node| self.transit.iter().filter(move |entry| entry.node == node));
        let stores =
            stores.map(|entry| entry.request.access).filter(|store| store.word == request.access.word);
        stores.fold(self.memory.read(request.location), |word, store| store.apply(word))
    }

    /// Puts a store into the shared buffer `node`.
    pub fn enter(&mut self, node: Node, core: CoreId, ticket: Ticket, request: IssuedAccess, now: Cycle<N>) {
        self.transit.push(SharedStore { node, core, ticket, request });
        self.memory.writes += 1;
        if self.mode.is_traced {
            self.journal.hop(request.event, node, self.moment_of_write(now));
        }
    }

    fn position(&self, core: CoreId, ticket: Ticket) -> Option<usize> {
        self.transit.iter().position(|entry| (entry.core, entry.ticket) == (core, ticket))
    }

    /// Whether a store's next move is into memory, or `None` if it is there already.
    pub fn is_below_memory(&self, core: CoreId, ticket: Ticket) -> Option<bool> {
        Some(self.topology.above(core, self.transit[self.position(core, ticket)?].node).is_none())
    }

    /// Moves a store up one node.
    pub fn promote(&mut self, core: CoreId, ticket: Ticket, now: Cycle<N>) {
        if let Some(index) = self.position(core, ticket) {
            self.promote_at(index, now);
        }
    }

    /// Moves a store up one node, after any older store there to the same address.
    fn promote_at(&mut self, mut index: usize, now: Cycle<N>) {
        let SharedStore { node, core, ticket, request } = self.transit[index];
        let is_ahead =
            |other: &SharedStore| other.node == node && other.request.access.overlaps(&request.access);
        while let Some(older) = self.transit[..index].iter().position(is_ahead) {
            self.promote_at(older, now);
            index = self.position(core, ticket).unwrap_or(0);
        }
        self.transit.remove(index);
        match self.topology.above(core, node) {
            Some(node) => self.enter(node, core, ticket, request, now),
            None => {
                // A store that another pushes out takes its line without queueing.
                self.memory.take_line(request.location, core, Kind::Store, false);
                self.write(self.mode, core, &request, now);
            }
        }
    }

    /// Empties every node between `core` and memory, and says whether any held a store.
    pub fn flush(&mut self, core: CoreId, now: Cycle<N>) -> bool {
        let mut moved = false;
        while let Some(index) =
            self.transit.iter().position(|entry| self.topology.path(core).contains(&entry.node))
        {
            self.promote_at(index, now);
            moved = true;
        }
        moved
    }
}
