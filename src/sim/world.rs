//! Everything that the cores share: memory, and under `tree` the buffers on the way to it.

use super::dice::Dice;
use super::memory::{Cell, Memory};
use super::{Config, Cycle};
use crate::cpu::Start;
use crate::model::{EventId, Execution, Model, Moment, Node, Topology};
use crate::program::{Access, Action, CoreId, Fault, Pc};

/// The machine that a simulation is compiled for, so that each model's loop holds only its own rules.
pub trait Hardware {
    const MODEL: Model;
    /// Whether to keep a journal.
    const TRACED: bool;
    /// Whether a load may take its place in the past.
    const BACKDATES: bool = matches!(Self::MODEL, Model::Rmo | Model::Nsw);
}

#[inline(never)]
fn updated(atomic: &Access, found: u64) -> u64 {
    atomic.apply(found)
}

/// An access that a core has issued.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request {
    pub access: Access,
    pub cell: Cell,
    pub site: Pc,
    pub event: EventId,
}

/// Tells apart the stores of one core while they are in the shared buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticket(pub u32);

#[derive(Clone, Copy)]
struct InTransit {
    node: Node,
    core: CoreId,
    ticket: Ticket,
    request: Request,
}

pub struct World<'a> {
    pub memory: Memory<'a>,
    pub topology: Topology,
    /// In the order in which each entered its node.
    transit: Vec<InTransit>,
    /// When a write last changed a value.
    pub last_change: Cycle,
    pub journal: Execution,
    /// The first fault, which ends the iteration.
    pub fault: Option<Fault>,
}

impl<'a> World<'a> {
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

    /// Performs a store or an atomic on memory, and returns the word that it found.
    #[inline(always)]
    pub fn write<H: Hardware>(
        &mut self,
        core: CoreId,
        request: &Request,
        now: Cycle,
        dice: &mut Dice,
    ) -> u64 {
        let found = self.memory.read(request.cell);
        // Most are plain stores, which this spares a jump through a table.
        let new = match request.access.action {
            Action::Store(value) => request.access.bytes.merge(found, value),
            _ => updated(&request.access, found),
        };
        if H::BACKDATES {
            self.memory.remember(request.cell, now);
        }
        self.memory.line(request.cell, dice).write(core);
        self.memory.write(request.cell, new);
        self.last_change = if new == found { self.last_change } else { now };
        self.performed::<H>(core, request, found, Moment { order: 2 * self.memory.writes - 1, time: now.0 });
        found
    }

    #[inline(always)]
    pub fn performed<H: Hardware>(&mut self, core: CoreId, request: &Request, found: u64, moment: Moment) {
        if let Err(kind) = request.access.check_not_freed(found) {
            self.fault.get_or_insert(Fault { core, pc: request.site, kind });
        }
        if H::TRACED {
            self.journal.perform(request.event, found, moment);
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
    pub fn enter<H: Hardware>(
        &mut self,
        node: Node,
        core: CoreId,
        ticket: Ticket,
        request: Request,
        now: Cycle,
    ) {
        self.transit.push(InTransit { node, core, ticket, request });
        self.memory.writes += 1;
        if H::TRACED {
            self.journal.hop(request.event, node, Moment { order: 2 * self.memory.writes - 1, time: now.0 });
        }
    }

    /// Moves a store up one node, and says whether it is still short of memory.
    pub fn promote<H: Hardware>(
        &mut self,
        core: CoreId,
        ticket: Ticket,
        now: Cycle,
        dice: &mut Dice,
    ) -> bool {
        let find = |world: &Self| {
            world.transit.iter().position(|entry| (entry.core, entry.ticket) == (core, ticket))
        };
        if let Some(index) = find(self) {
            self.promote_at::<H>(index, now, dice);
        }
        find(self).is_some()
    }

    /// Older stores to the same address are pushed along ahead of it.
    fn promote_at<H: Hardware>(&mut self, mut index: usize, now: Cycle, dice: &mut Dice) {
        let InTransit { node, core, ticket, request } = self.transit[index];
        let is_ahead =
            |other: &InTransit| other.node == node && other.request.access.overlaps(&request.access);
        while let Some(older) = self.transit[..index].iter().position(is_ahead) {
            self.promote_at::<H>(older, now, dice);
            index = self
                .transit
                .iter()
                .position(|entry| (entry.core, entry.ticket) == (core, ticket))
                .unwrap_or(0);
        }
        self.transit.remove(index);
        match self.topology.above(core, node) {
            Some(node) => self.enter::<H>(node, core, ticket, request, now),
            None => _ = self.write::<H>(core, &request, now, dice),
        }
    }

    /// Empties every node between `core` and memory, and says whether any held a store.
    pub fn flush<H: Hardware>(&mut self, core: CoreId, now: Cycle, dice: &mut Dice) -> bool {
        let mut moved = false;
        while let Some(index) =
            self.transit.iter().position(|entry| self.topology.path(core).contains(&entry.node))
        {
            self.promote_at::<H>(index, now, dice);
            moved = true;
        }
        moved
    }
}
