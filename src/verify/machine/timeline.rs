//! The accesses that a core has performed ahead of its program, and whether they were allowed to.
//!
//! The core still walks its program in order. When it reaches an access that it has already
//! performed, everything that the model orders before that access must have been performed earlier
//! still. So each register, and each past access, carries the [`Time`] at which it was ready.

use super::queue::{Queue, Waiting};
use super::{Context, Mark, Stamp, Tint};
use crate::cpu::Registers;
use crate::model::{Dependence, Model, Moment, Pair};
use crate::program::{Access, Action, Bytes, Fence, Instruction, Kind, Pc, RegisterSet, Update, WordAddress};

/// How many waves of early accesses came before something. Accesses that need no order among
/// themselves share a wave, so that their orders are not all explored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Time(u32);

impl Time {
    pub const ZERO: Self = Self(0);
    pub const NOT_YET: Self = Self(1 << 31);

    /// Not before the load at `pc`, whose value is unknown.
    pub fn awaiting(pc: Pc) -> Self {
        Self(Self::NOT_YET.0 + 1 + pc.0)
    }

    pub fn awaited(self) -> Option<Pc> {
        self.0.checked_sub(Self::NOT_YET.0 + 1).map(Pc)
    }

    pub fn has_come(self) -> bool {
        self < Self::NOT_YET
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Early {
    pub wave: Time,
    pub pc: Pc,
    pub access: Access,
    pub found: u64,
    pub mark: Mark,
    /// The bytes of `found` that came from the core's own stores.
    pub forwarded: Bytes,
    pub moment: Stamp<Moment>,
}

/// An access that the walk has passed, and that an early one may have overtaken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Past {
    pub word: WordAddress,
    pub bytes: Bytes,
    pub kind: Kind,
    pub performed: Time,
    /// When a store's operands were ready. A later load of its bytes depends on those too.
    pub ready: Time,
    pub fences: Fence,
}

impl Past {
    pub fn new(access: &Access, performed: Time, ready: Time) -> Self {
        let ready = if access.kind().stores() { ready } else { Time::ZERO };
        Self {
            word: access.word,
            bytes: access.bytes,
            kind: access.kind(),
            performed,
            ready,
            fences: Fence::NONE,
        }
    }

    fn overlaps(&self, access: &Access) -> bool {
        self.word == access.word && self.bytes.overlaps(access.bytes)
    }
}

/// An access of this kind that shares its address with no other.
pub fn elsewhere(kind: Kind) -> Access {
    let action = match kind {
        Kind::Load => Action::Load,
        Kind::Store => Action::Store(0),
        Kind::Atomic => Action::Atomic(Update::Swap(0)),
    };
    Access { action, ..Access::default() }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Timeline {
    /// Sorted by wave.
    pub early: Vec<Early>,
    /// Stores that the walk has passed and that are not performed, each with [`Past::ready`].
    pub stores: Queue<Time>,
    /// Sorted, without repeats.
    pub past: Vec<Past>,
    pub registers: Registers<Time>,
    /// When every branch so far was decided.
    control: Time,
}

impl Timeline {
    pub fn now(&self) -> Time {
        self.early.last().map_or(Time::ZERO, |newest| newest.wave.next())
    }

    pub fn when_ready(&self, registers: RegisterSet) -> Time {
        self.registers.read(registers).max().unwrap_or_default()
    }

    /// When all that an access instruction depends on through registers and branches was ready.
    pub fn dependence(&self, instruction: &Instruction) -> Time {
        let stores = instruction.access_kind().is_some_and(Kind::stores);
        self.when_ready(instruction.sources()).max(if stores { self.control } else { Time::ZERO })
    }

    fn behind(&self) -> impl Iterator<Item = Past> {
        let unperformed = self.stores.before(self.stores.len());
        let unperformed = unperformed
            .map(|(store, fences)| Past { fences, ..Past::new(&store.access, Time::NOT_YET, store.extra) });
        self.past.iter().copied().chain(unperformed)
    }

    /// When all that a load depends on through earlier stores to its bytes was ready.
    pub fn dependence_through_memory(&self, access: &Access) -> Time {
        let sources = self.behind().filter(|past| access.kind().loads() && past.overlaps(access));
        sources.map(|past| past.ready).max().unwrap_or_default()
    }

    /// The earliest time at which the model lets the walk's next access be performed.
    pub fn earliest(&self, access: &Access, dependence: Time, model: Model) -> Time {
        let ordered = self.behind().filter(|past| precedes(past, access, model)).map(|past| past.performed);
        ordered.fold(dependence.max(self.dependence_through_memory(access)), Time::max)
    }

    /// The same for a private store, which need not wait for the stores in the queue.
    pub fn earliest_ignoring_queue(&self, access: &Access, dependence: Time, model: Model) -> Time {
        let ordered = self.past.iter().filter(|past| precedes(past, access, model));
        ordered.map(|past| past.performed).fold(dependence, Time::max)
    }

    pub fn may_perform_store(&self, index: usize, model: Model) -> bool {
        let store = &self.stores.stores[index].access;
        !self.stores.before(index).any(|(older, fences)| {
            precedes(&Past { fences, ..Past::new(&older.access, Time::NOT_YET, Time::ZERO) }, store, model)
        })
    }

    /// If some early access is already known to have overtaken what it must follow, when that is.
    pub fn breach(&self, model: Model) -> Option<Time> {
        let breach = |early: &Early| {
            let control = if early.access.kind().stores() { self.control } else { Time::ZERO };
            Some(self.earliest(&early.access, control, model)).filter(|&earliest| earliest > early.wave)
        };
        self.early.iter().filter_map(breach).max()
    }

    /// If no later access can be performed yet, whatever it is: what loads and stores wait for.
    pub fn blockers(&self, model: Model) -> Option<[Time; 2]> {
        let kinds = [(Kind::Load, Time::ZERO), (Kind::Store, self.control)];
        let blockers = kinds.map(|(kind, dependence)| self.earliest(&elsewhere(kind), dependence, model));
        blockers.iter().all(|time| !time.has_come()).then_some(blockers)
    }

    /// The early accesses that the walk's next access, at `pc`, could be.
    pub fn matches(&self, pc: Pc, access: &Access, context: &Context) -> Vec<usize> {
        let dependence = self.dependence(context.program.instruction(pc));
        let fits = |early: &Early| {
            (early.pc, early.access) == (pc, *access)
                && self.earliest(access, dependence, context.model) <= early.wave
        };
        (0..self.early.len()).filter(|&index| fits(&self.early[index])).collect()
    }

    /// The bytes of a load that would now come from unperformed stores.
    pub fn forwarded(&self, load: &Access) -> Bytes {
        let sources = self.behind().filter(|past| past.kind.stores() && !past.performed.has_come());
        sources.filter(|past| past.overlaps(load)).fold(Bytes::NONE, |all, past| all | past.bytes)
            & load.bytes
    }

    /// Adds the bytes that tinted early loads may have taken from `store`, which `younger` queued
    /// stores follow. One that the walk has yet to reach may be the real source, so this can say too much.
    pub fn mark_for_store(&self, store: &Access, mark: Mark, younger: &[Waiting<Time>]) -> Mark {
        let readers = self
            .early
            .iter()
            .filter(|early| early.access.kind() == Kind::Load && early.access.overlaps(store));
        let read = readers.fold(Bytes::NONE, |all, early| all | early.mark.forwarded) & store.bytes;
        let hiders = younger.iter().filter(|other| other.access.overlaps(store));
        Mark {
            forwarded: mark.forwarded | hiders.fold(read, |read, other| read & !other.access.bytes),
            ..mark
        }
    }

    pub fn add_early(&mut self, early: Early) {
        self.early.push(early);
        self.early.sort_by_key(|early| (early.wave, early.pc, early.access, early.found, early.mark));
    }

    /// The walk passes an instruction that is no access.
    pub fn pass(&mut self, instruction: &Instruction, model: Model) {
        let ready = self.when_ready(instruction.sources());
        if instruction.steers() && model.dependence() == Dependence::All {
            self.control = self.control.max(ready.min(Time::NOT_YET));
        }
        self.registers.flow(instruction, ready);
    }

    pub fn fence(&mut self, fence: Fence) {
        self.stores.fence(fence);
        self.past.iter_mut().for_each(|past| past.fences |= fence);
        self.tidy();
    }

    pub fn remember(&mut self, past: Past) {
        if past.performed > Time::ZERO || past.ready > Time::ZERO {
            self.past.push(past);
            self.tidy();
        }
    }

    /// The walk passes a store. Later loads that were performed before it return its value.
    pub fn forward_to_early_loads(&mut self, store: &Access, performed: Time) {
        for early in self.early.iter_mut().filter(|early| early.wave < performed) {
            if early.access.kind() == Kind::Load && early.access.overlaps(store) {
                early.found = early.access.view(store.apply(early.found));
                early.forwarded = early.forwarded | (store.bytes & early.access.bytes);
            }
        }
    }

    /// The walk passes a shared access that was performed at `performed` and found `found`.
    pub fn pass_access(&mut self, pc: Pc, access: &Access, found: u64, performed: Time, context: &Context) {
        let instruction = context.program.instruction(pc);
        self.remember(Past::new(access, performed, self.dependence(instruction)));
        if access.kind() == Kind::Store {
            return self.forward_to_early_loads(access, performed);
        }
        let is_guessable = context.guesses.may_guess(context.model, access, found);
        self.registers.flow(instruction, if is_guessable { Time::ZERO } else { performed });
    }

    /// The walk passes a private access, which found `found` and is performed as soon as it may be.
    pub fn pass_private(
        &mut self,
        instruction: &Instruction,
        access: &Access,
        found: u64,
        context: &Context,
    ) {
        let (dependence, model) = (self.dependence(instruction), context.model);
        let performed = match access.kind() {
            Kind::Store => self.earliest_ignoring_queue(access, dependence, model),
            _ => self.earliest(access, dependence, model),
        };
        let result = match model.dependence() {
            // Where dependence orders nothing, a slot passes on what it was given, as a register does.
            Dependence::None => dependence.max(self.dependence_through_memory(access)),
            _ if context.guesses.may_guess(model, access, found) => Time::ZERO,
            _ => performed,
        };
        self.remember(Past::new(access, performed, dependence));
        self.registers.flow(instruction, result);
    }

    /// The walk reaches the access that `early[index]` performed.
    pub fn claim(&mut self, index: usize, context: &Context) -> Early {
        let early = self.early.remove(index);
        self.pass_access(early.pc, &early.access, early.found, early.wave.next(), context);
        if early.mark.tint != Tint::Plain && early.access.kind() == Kind::Load {
            self.stores.tint_sources(&early.access);
        }
        early
    }

    /// Renumbers times, if `wave` is now empty.
    pub fn close_up(&mut self, wave: Time) {
        if self.early.iter().any(|early| early.wave == wave) {
            return;
        }
        let times = (self.registers.iter_mut())
            .chain([&mut self.control])
            .chain(self.early.iter_mut().map(|early| &mut early.wave))
            .chain(self.stores.stores.iter_mut().map(|store| &mut store.extra))
            .chain(self.past.iter_mut().flat_map(|past| [&mut past.performed, &mut past.ready]));
        times.filter(|time| **time > wave && time.has_come()).for_each(|time| time.0 -= 1);
        self.past.retain(|past| past.performed > Time::ZERO || past.ready > Time::ZERO);
        self.tidy();
    }

    fn tidy(&mut self) {
        self.past.sort_unstable();
        self.past.dedup();
    }

    pub fn size(&self) -> usize {
        let lists =
            size_of_val(&self.early[..]) + size_of_val(&self.past[..]) + size_of_val(&self.stores.stores[..]);
        size_of::<Self>() + lists + 64 * self.registers.depth()
    }
}

fn precedes(past: &Past, access: &Access, model: Model) -> bool {
    let same_address = past.overlaps(access);
    model.orders(Pair { first: past.kind, second: access.kind(), same_address, fences: past.fences })
}
