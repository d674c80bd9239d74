//! The accesses that a core has speculated, and what is needed to decide whether they may commit.
//!
//! When the thread reaches a speculated access, everything that the model orders before that access
//! must have been performed earlier still. So each register and each access that the thread has passed
//! carries the [`Epoch`] from which it was ready, as in a scoreboard. Whatever was ready before all the
//! speculated accesses is in epoch zero and is forgotten, which keeps the state finite.

use super::Ghost;
use super::store_buffer::{PendingStore, StoreBuffer};
use crate::cpu::Registers;
use crate::model::{Dependence, Model, Moment, Pair};
use crate::program::{Access, Action, Bytes, Fence, Instruction, Kind, Pc, RegisterSet, Update, WordAddress};
use crate::verify::explicit::monitor::CycleTag;
use crate::verify::explicit::rules::Rules;

/// Logical time within one core. Speculated accesses that need no order among themselves share an
/// epoch, so that their orders do not make different states.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Epoch(u32);

impl Epoch {
    pub const ZERO: Self = Self(0);
    /// The epoch of something that has not happened. Greater values also say what it waits for.
    pub const NOT_YET: Self = Self(1 << 31);

    /// The epoch of something that waits for the thread's next access, which no speculation can make earlier.
    pub const AFTER_NEXT: Self = Self(u32::MAX);

    /// The epoch of something that waits for the unperformed load at `pc`.
    pub fn awaiting(pc: Pc) -> Self {
        Self(Self::NOT_YET.0 + 1 + pc.0)
    }

    pub fn awaited(self) -> Option<Pc> {
        self.0.checked_sub(Self::NOT_YET.0 + 1).filter(|_| self != Self::AFTER_NEXT).map(Pc)
    }

    /// This epoch without the load that it waits for, so that more states are equal.
    pub fn unnamed(self) -> Self {
        if self == Self::AFTER_NEXT { self } else { self.min(Self::NOT_YET) }
    }

    pub fn has_come(self) -> bool {
        self < Self::NOT_YET
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// An access that was performed before the thread reached it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SpeculatedAccess {
    pub epoch: Epoch,
    pub pc: Pc,
    pub access: Access,
    pub found: u64,
    pub tag: CycleTag,
    /// The bytes of `found` that came from the core's own stores.
    pub forwarded: Bytes,
    pub moment: Ghost<Moment>,
}

/// An access that the thread has passed, and that a speculated one may have overtaken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PassedAccess {
    pub word: WordAddress,
    pub bytes: Bytes,
    pub kind: Kind,
    /// The first epoch that follows it.
    pub performed: Epoch,
    /// When a store's operands were ready. A later load of its bytes depends on those too.
    pub ready: Epoch,
    /// The barriers that the thread has passed since.
    pub fences: Fence,
}

impl PassedAccess {
    pub fn new(access: &Access, performed: Epoch, ready: Epoch) -> Self {
        let ready = if access.kind().stores() { ready } else { Epoch::ZERO };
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
pub fn to_fresh_address(kind: Kind) -> Access {
    let action = match kind {
        Kind::Load => Action::Load,
        Kind::Store => Action::Store(0),
        Kind::Atomic => Action::Atomic(Update::Swap(0)),
    };
    Access { action, ..Access::default() }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SpeculationWindow {
    /// Sorted by epoch.
    pub speculated: Vec<SpeculatedAccess>,
    /// The stores that the thread has passed and that are not yet performed.
    pub buffer: StoreBuffer<Epoch>,
    /// Sorted, without repeats.
    pub passed: Vec<PassedAccess>,
    /// The epoch from which each register's value was known.
    pub registers: Registers<Epoch>,
    /// The epoch from which every branch so far was decided.
    control: Epoch,
}

impl SpeculationWindow {
    /// The epoch that follows all the speculated accesses.
    pub fn now(&self) -> Epoch {
        self.speculated.last().map_or(Epoch::ZERO, |newest| newest.epoch.next())
    }

    pub fn when_ready(&self, registers: RegisterSet) -> Epoch {
        self.registers.read(registers).max().unwrap_or_default()
    }

    /// The epoch in which an access instruction's address, data and control dependences were all ready.
    pub fn dependence(&self, instruction: &Instruction) -> Epoch {
        let stores = instruction.access_kind().is_some_and(Kind::stores);
        self.when_ready(instruction.sources()).max(if stores { self.control } else { Epoch::ZERO })
    }

    /// The accesses that precede the next one in program order, and can still constrain it.
    fn predecessors(&self) -> impl Iterator<Item = PassedAccess> {
        let unperformed = self.buffer.before(self.buffer.len());
        let unperformed = unperformed.map(|(store, fences)| PassedAccess {
            fences,
            ..PassedAccess::new(&store.access, Epoch::NOT_YET, store.ready)
        });
        self.passed.iter().copied().chain(unperformed)
    }

    /// The epoch in which the operands of the earlier stores to a load's bytes were all ready.
    pub fn dependence_through_memory(&self, access: &Access) -> Epoch {
        let sources = self.predecessors().filter(|passed| access.kind().loads() && passed.overlaps(access));
        sources.map(|passed| passed.ready).max().unwrap_or_default()
    }

    /// The earliest epoch in which the model lets the thread's next access be performed.
    pub fn earliest(&self, access: &Access, dependence: Epoch, model: Model) -> Epoch {
        self.predecessors().fold(dependence, |earliest, passed| {
            let feeds_it = access.kind().loads() && passed.overlaps(access);
            let earliest = if feeds_it { earliest.max(passed.ready) } else { earliest };
            if passed.performed > earliest && precedes(&passed, access, model) {
                passed.performed
            } else {
                earliest
            }
        })
    }

    /// The earliest epoch for a private store, which need not wait for the stores in the buffer.
    pub fn earliest_ignoring_buffer(&self, access: &Access, dependence: Epoch, model: Model) -> Epoch {
        let ordered = self.passed.iter().filter(|passed| precedes(passed, access, model));
        ordered.map(|passed| passed.performed).fold(dependence, Epoch::max)
    }

    pub fn may_drain(&self, index: usize, model: Model) -> bool {
        let store = &self.buffer.stores[index].access;
        !self.buffer.before(index).any(|(older, fences)| {
            precedes(
                &PassedAccess { fences, ..PassedAccess::new(&older.access, Epoch::NOT_YET, Epoch::ZERO) },
                store,
                model,
            )
        })
    }

    /// If a speculated access has overtaken something that it must follow, returns the epoch that it
    /// should have waited for. Such an access can never commit.
    pub fn violation(&self, model: Model) -> Option<Epoch> {
        let violation = |speculated: &SpeculatedAccess| {
            let control = if speculated.access.kind().stores() { self.control } else { Epoch::ZERO };
            Some(self.earliest(&speculated.access, control.max(speculated.epoch), model))
                .filter(|&earliest| earliest > speculated.epoch)
        };
        self.speculated.iter().filter_map(violation).max()
    }

    /// If no later access of any kind can be performed yet, returns what loads and stores wait for.
    pub fn blockers(&self, model: Model) -> Option<[Epoch; 2]> {
        let kinds = [(Kind::Load, Epoch::ZERO), (Kind::Store, self.control)];
        let blockers =
            kinds.map(|(kind, dependence)| self.earliest(&to_fresh_address(kind), dependence, model));
        blockers.iter().all(|epoch| !epoch.has_come()).then_some(blockers)
    }

    /// The indices of the speculated accesses that the model lets the thread's next access be.
    pub fn matches(&self, pc: Pc, access: &Access, rules: &Rules) -> Vec<usize> {
        let dependence = self.dependence(rules.program.instruction(pc));
        let fits = |speculated: &SpeculatedAccess| {
            (speculated.pc, speculated.access) == (pc, *access)
                && self.earliest(access, dependence, rules.model) <= speculated.epoch
        };
        let is_repeat = |index: usize| index > 0 && self.speculated[index - 1] == self.speculated[index];
        (0..self.speculated.len())
            .filter(|&index| fits(&self.speculated[index]) && !is_repeat(index))
            .collect()
    }

    /// The bytes of a load that would come from unperformed stores. Only the monitor needs them.
    pub fn forwarded(&self, load: &Access, rules: &Rules) -> Bytes {
        if !rules.monitors_cycles {
            return Bytes::NONE;
        }
        let sources =
            self.predecessors().filter(|passed| passed.kind.stores() && !passed.performed.has_come());
        sources.filter(|passed| passed.overlaps(load)).fold(Bytes::NONE, |all, passed| all | passed.bytes)
            & load.bytes
    }

    /// The monitor's tag for a store that the `younger` buffered stores follow.
    pub fn tag_for_store(&self, store: &Access, tag: CycleTag, younger: &[PendingStore<Epoch>]) -> CycleTag {
        let speculated = self.speculated.iter().map(|it| (it.access, it.tag));
        tag.for_store(store, speculated, younger.iter().map(|it| it.access))
    }

    /// The epoch in which to speculate `access`: the newest, unless it must follow something in that one.
    pub fn epoch_for(&self, access: &Access, needs_new_epoch: bool) -> Epoch {
        let conflicts =
            |other: &Access| other.overlaps(access) && (other.kind().stores() || access.kind().stores());
        let may_join = |&epoch: &Epoch| {
            !needs_new_epoch && !self.speculated.iter().any(|it| it.epoch == epoch && conflicts(&it.access))
        };
        self.speculated.last().map(|newest| newest.epoch).filter(may_join).unwrap_or(self.now())
    }

    pub fn speculate(&mut self, speculated: SpeculatedAccess) {
        self.speculated.push(speculated);
        self.speculated.sort_by_key(|speculated| {
            (speculated.epoch, speculated.pc, speculated.access, speculated.found, speculated.tag)
        });
    }

    /// Passes an instruction that does not access memory.
    pub fn pass(&mut self, instruction: &Instruction, model: Model) {
        let ready = self.when_ready(instruction.sources());
        if instruction.steers() && model.dependence() == Dependence::All {
            self.control = self.control.max(ready.unnamed());
        }
        self.registers.flow(instruction, ready);
    }

    pub fn fence(&mut self, fence: Fence) {
        self.buffer.fence(fence);
        self.passed.iter_mut().for_each(|passed| passed.fences |= fence);
        self.normalise();
    }

    pub fn remember(&mut self, passed: PassedAccess) {
        if passed.performed > Epoch::ZERO || passed.ready > Epoch::ZERO {
            self.passed.push(passed);
            self.normalise();
        }
    }

    /// Passes a store. A later load that was performed before the store returns its value.
    pub fn forward_to_speculated_loads(&mut self, store: &Access, performed: Epoch) {
        for speculated in self.speculated.iter_mut().filter(|speculated| speculated.epoch < performed) {
            if speculated.access.kind() == Kind::Load && speculated.access.overlaps(store) {
                speculated.found = speculated.access.view(store.apply(speculated.found));
                speculated.forwarded = speculated.forwarded | (store.bytes & speculated.access.bytes);
            }
        }
    }

    /// Passes a shared access that found `found`, and that precedes the epoch `performed`.
    pub fn pass_shared(&mut self, pc: Pc, access: &Access, found: u64, performed: Epoch, rules: &Rules) {
        let instruction = rules.program.instruction(pc);
        if !access.role.is_nondeterministic() {
            self.remember(PassedAccess::new(access, performed, self.dependence(instruction)));
        }
        if access.kind() == Kind::Store {
            return self.forward_to_speculated_loads(access, performed);
        }
        let is_guessable = rules.guesses.may_guess(rules.model, access, found);
        self.registers.flow(instruction, if is_guessable { Epoch::ZERO } else { performed });
    }

    /// Passes a private access that found `found`. It counts as performed as early as the model allows.
    pub fn pass_private(&mut self, instruction: &Instruction, access: &Access, found: u64, rules: &Rules) {
        let (dependence, model) = (self.dependence(instruction), rules.model);
        if rules.program.threads.is_some() && access.address().is_in_a_thread_block() {
            // The thread library's own words must add no order, so each is treated as a register.
            let ready = self.when_ready(instruction.sources()).max(self.dependence_through_memory(access));
            self.remember(PassedAccess::new(access, Epoch::ZERO, ready));
            return self.registers.flow(instruction, ready);
        }
        let performed = match access.kind() {
            Kind::Store => self.earliest_ignoring_buffer(access, dependence, model),
            _ => self.earliest(access, dependence, model),
        };
        let result = match model.dependence() {
            // Where dependence orders nothing, a slot passes on what it was given, as a register does.
            Dependence::None => dependence.max(self.dependence_through_memory(access)),
            _ if rules.guesses.may_guess(model, access, found) => Epoch::ZERO,
            _ => performed,
        };
        self.remember(PassedAccess::new(access, performed, dependence));
        self.registers.flow(instruction, result);
    }

    /// Passes the speculated access at `index`, and removes it from the window.
    pub fn commit(&mut self, index: usize, rules: &Rules) -> SpeculatedAccess {
        let speculated = self.speculated.remove(index);
        self.pass_shared(speculated.pc, &speculated.access, speculated.found, speculated.epoch.next(), rules);
        if speculated.access.kind() == Kind::Load {
            self.buffer.mark_sources(&speculated.access, speculated.tag);
        }
        speculated
    }

    /// Closes the gap if a commit has emptied `epoch`, so that equivalent windows are equal.
    pub fn renumber(&mut self, epoch: Epoch) {
        if self.speculated.iter().any(|speculated| speculated.epoch == epoch) {
            return;
        }
        let epochs = (self.registers.iter_mut())
            .chain([&mut self.control])
            .chain(self.speculated.iter_mut().map(|speculated| &mut speculated.epoch))
            .chain(self.buffer.stores.iter_mut().map(|store| &mut store.ready))
            .chain(self.passed.iter_mut().flat_map(|passed| [&mut passed.performed, &mut passed.ready]));
        epochs.filter(|other| **other > epoch && other.has_come()).for_each(|later| later.0 -= 1);
        self.passed.retain(|passed| passed.performed > Epoch::ZERO || passed.ready > Epoch::ZERO);
        self.normalise();
    }

    fn normalise(&mut self) {
        self.passed.sort_unstable();
        self.passed.dedup();
    }

    pub fn size(&self) -> usize {
        let lists = size_of_val(&self.speculated[..])
            + size_of_val(&self.passed[..])
            + size_of_val(&self.buffer.stores[..]);
        size_of::<Self>() + lists + 64 * self.registers.depth()
    }
}

#[inline]
fn precedes(passed: &PassedAccess, access: &Access, model: Model) -> bool {
    model.orders(Pair::after(passed.kind, access, passed.overlaps(access), passed.fences))
}
