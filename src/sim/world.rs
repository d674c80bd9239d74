//! Everything that the cores share: memory, and under `tree` the buffers on the way to it.

use super::dice::Dice;
use super::memory::{Cell, Changes, History, Memory};
use super::number::Number;
use super::{Config, Cycle};
use crate::cpu::Start;
use crate::model::{EventId, Execution, Model, Moment, Node, Topology};
use crate::program::{Access, Action, CoreId, Fault, Pc};

/// Which rules the machine follows.
#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub model: Model,
    /// Whether to keep a journal.
    pub is_traced: bool,
}

/// Fixes the [`Mode`] at compile time, or leaves it open.
pub trait Hardware {
    const MODE: Option<Mode>;
}

/// One copy of the machine, which serves every model.
pub struct AnyModel;

impl Hardware for AnyModel {
    const MODE: Option<Mode> = None;
}

/// Whether a load may take its place in the past.
#[inline(always)]
pub fn backdates(model: Model) -> bool {
    matches!(model, Model::Rmo | Model::Nsw)
}

/// How long a load can still find a value that has been overwritten.
pub fn staleness<N: Number>(model: Model, config: &Config) -> Cycle<N> {
    Cycle::of(if model == Model::Nsw { config.nsw.staleness } else { 0 })
}

#[inline(never)]
fn updated(atomic: &Access, found: u64) -> u64 {
    atomic.apply(found)
}

/// An access that a core has issued.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Request {
    pub access: Access,
    pub cell: Cell,
    pub site: Pc,
    pub event: EventId,
}

/// Tells apart the stores of one core while they are in the shared buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ticket(pub u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct InTransit {
    node: Node,
    core: CoreId,
    ticket: Ticket,
    request: Request,
}

/// A place in memory order: twice the writes before it, less one if it is itself a write.
#[derive(Clone, Copy)]
pub struct Place<N> {
    order: u64,
    pub time: Cycle<N>,
}

impl<N: Number> Place<N> {
    #[inline(always)]
    pub fn after(writes: u64, time: Cycle<N>) -> Self {
        Self { order: 2 * writes, time }
    }

    #[inline(always)]
    fn of_write(writes: u64, time: Cycle<N>) -> Self {
        Self { order: 2 * writes - 1, time }
    }

    fn moment(self) -> Moment {
        Moment { order: self.order, time: self.time.0.decide() }
    }
}

/// All of a [`World`] that a later turn can depend on.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Snapshot<N> {
    changes: Changes,
    transit: Vec<InTransit>,
    pub history: History<N>,
}

impl<N> Snapshot<N> {
    pub fn size(&self) -> usize {
        self.changes.size() + size_of_val(&self.transit[..]) + size_of_val(&self.history.writes[..])
    }
}

pub struct World<'a, N = u64> {
    pub memory: Memory<'a, N>,
    pub topology: Topology,
    /// In the order in which each entered its node.
    transit: Vec<InTransit>,
    /// When a write last changed a value.
    pub last_change: Cycle<N>,
    pub journal: Execution,
    /// The first fault, which ends the iteration.
    pub fault: Option<Fault>,
}

impl<'a, N: Number> World<'a, N> {
    pub fn new(start: &'a Start<'a>, config: &Config, topology: Option<&Topology>) -> Self {
        let topology = topology.cloned().unwrap_or_else(|| Topology::paired(start.program.cores.len()));
        let (transit, last_change, journal, fault) = Default::default();
        Self { memory: Memory::new(start, config), topology, transit, last_change, journal, fault }
    }

    #[inline]
    pub fn reset(&mut self) {
        self.memory.reset();
        self.transit.clear();
        self.last_change = Cycle::ZERO;
        self.fault = None;
    }

    pub fn snapshot(&self) -> Snapshot<N> {
        let history = self.memory.history.clone();
        Snapshot { changes: self.memory.changes(), transit: self.transit.clone(), history }
    }

    pub fn restore(&mut self, snapshot: Snapshot<N>) {
        self.reset();
        self.memory.redo(&snapshot.changes);
        (self.transit, self.memory.history) = (snapshot.transit, snapshot.history);
    }

    /// Performs a store or an atomic on memory, and returns the word that it found.
    #[inline(always)]
    pub fn write(
        &mut self,
        mode: Mode,
        core: CoreId,
        request: &Request,
        now: Cycle<N>,
        dice: &mut Dice<N>,
    ) -> u64 {
        let found = self.memory.read(request.cell);
        // Most are plain stores, which this spares a jump through a table.
        let new = match request.access.action {
            Action::Store(value) => request.access.bytes.merge(found, value),
            _ => updated(&request.access, found),
        };
        if backdates(mode.model) {
            self.memory.remember(request.cell, now);
        }
        self.memory.line(request.cell, dice).write(core, mode.model == Model::Nsw);
        self.memory.write(request.cell, new);
        self.last_change = if new == found { self.last_change } else { now };
        self.performed(mode, core, request, found, Place::of_write(self.memory.writes, now));
        found
    }

    #[inline(always)]
    pub fn performed(&mut self, mode: Mode, core: CoreId, request: &Request, found: u64, place: Place<N>) {
        if let Err(kind) = request.access.check_not_freed(found) {
            self.fault.get_or_insert(Fault { core, pc: request.site, kind });
        }
        if mode.is_traced {
            self.journal.perform(request.event, found, place.moment());
        }
    }

    /// The word as `core` sees it through the shared buffers, in which nearer and newer stores win.
    pub fn read_through(&self, core: CoreId, request: &Request) -> u64 {
        let path = self.topology.path(core).iter().rev();
        let stores = path.flat_map(|&node| self.transit.iter().filter(move |entry| entry.node == node));
        let stores =
            stores.map(|entry| entry.request.access).filter(|store| store.word == request.access.word);
        stores.fold(self.memory.read(request.cell), |word, store| store.apply(word))
    }

    /// A store leaves its core's own buffer for `node`.
    pub fn enter(
        &mut self,
        mode: Mode,
        node: Node,
        core: CoreId,
        ticket: Ticket,
        request: Request,
        now: Cycle<N>,
    ) {
        self.transit.push(InTransit { node, core, ticket, request });
        self.memory.writes += 1;
        if mode.is_traced {
            self.journal.hop(request.event, node, Place::of_write(self.memory.writes, now).moment());
        }
    }

    /// Moves a store up one node, and says whether it is still short of memory.
    pub fn promote(
        &mut self,
        mode: Mode,
        core: CoreId,
        ticket: Ticket,
        now: Cycle<N>,
        dice: &mut Dice<N>,
    ) -> bool {
        let find = |world: &Self| {
            world.transit.iter().position(|entry| (entry.core, entry.ticket) == (core, ticket))
        };
        if let Some(index) = find(self) {
            self.promote_at(mode, index, now, dice);
        }
        find(self).is_some()
    }

    /// Older stores to the same address are pushed along ahead of it.
    fn promote_at(&mut self, mode: Mode, mut index: usize, now: Cycle<N>, dice: &mut Dice<N>) {
        let InTransit { node, core, ticket, request } = self.transit[index];
        let is_ahead =
            |other: &InTransit| other.node == node && other.request.access.overlaps(&request.access);
        while let Some(older) = self.transit[..index].iter().position(is_ahead) {
            self.promote_at(mode, older, now, dice);
            index = self
                .transit
                .iter()
                .position(|entry| (entry.core, entry.ticket) == (core, ticket))
                .unwrap_or(0);
        }
        self.transit.remove(index);
        match self.topology.above(core, node) {
            Some(node) => self.enter(mode, node, core, ticket, request, now),
            None => _ = self.write(mode, core, &request, now, dice),
        }
    }

    /// Empties every node between `core` and memory, and says whether any held a store.
    pub fn flush(&mut self, mode: Mode, core: CoreId, now: Cycle<N>, dice: &mut Dice<N>) -> bool {
        let mut moved = false;
        while let Some(index) =
            self.transit.iter().position(|entry| self.topology.path(core).contains(&entry.node))
        {
            self.promote_at(mode, index, now, dice);
            moved = true;
        }
        moved
    }
}
