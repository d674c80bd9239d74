//! Follows the values that one core loads through its registers, to find `addr`, `data` and `ctrl`.
//!
//! Private accesses are not events, yet order passes through them: a load is spilled and reloaded, or a
//! fence lies between a store and a private load. So the model's rules are applied to them here, and
//! what they order becomes `via_private`. With `private_memory` off, that relation is empty.

use crate::cpu::Registers;
use crate::model::{Dependence, EventId, Model, Pair};
use crate::program::{Access, Action, Atomic, Fence, Instruction, Kind, Op, Register, RegisterSet};
use fixedbitset::FixedBitSet;
use indexmap::IndexSet;

/// A set of one core's events that is cheap to copy: a mask of the first 63, or an index into [`EventSets`].
#[derive(Clone, Copy, Default, PartialEq)]
pub struct EventSet(u64);

impl EventSet {
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// Holds each set that is too large for a mask, once.
#[derive(Default)]
pub struct EventSets {
    large: IndexSet<FixedBitSet, rustc_hash::FxBuildHasher>,
    pub bytes: usize,
}

impl EventSets {
    const IS_INDEX: u64 = 1 << 63;

    pub fn members(&self, set: EventSet) -> impl Iterator<Item = usize> {
        let large = (set.0 >= Self::IS_INDEX).then(|| &self.large[(set.0 - Self::IS_INDEX) as usize]);
        let width = if large.is_some() { 0 } else { 64 - set.0.leading_zeros() as usize };
        (0..width).filter(move |at| set.0 >> at & 1 == 1).chain(large.into_iter().flat_map(FixedBitSet::ones))
    }

    fn intern(&mut self, set: FixedBitSet) -> EventSet {
        let bytes = 64 + set.len() / 8;
        let (index, is_new) = self.large.insert_full(set);
        self.bytes += if is_new { bytes } else { 0 };
        EventSet(Self::IS_INDEX + index as u64)
    }

    fn only(&mut self, EventId(event): EventId) -> EventSet {
        if event < 63 { EventSet(1 << event) } else { self.intern(FixedBitSet::from_iter([event])) }
    }

    #[inline(always)]
    fn union(&mut self, a: EventSet, b: EventSet) -> EventSet {
        if a.0 | b.0 < Self::IS_INDEX || a == b || a.is_empty() || b.is_empty() {
            return EventSet(a.0 | b.0);
        }
        let (smaller, larger) = (a.0.min(b.0), a.0.max(b.0));
        let mut all = self.large[(larger - Self::IS_INDEX) as usize].clone();
        match smaller.checked_sub(Self::IS_INDEX) {
            Some(index) => all.union_with(&self.large[index as usize]),
            None => all.extend(self.members(EventSet(smaller))),
        }
        self.intern(all)
    }
}

/// Where a value came from.
#[derive(Clone, Copy, Default)]
struct Provenance {
    /// The shared loads that it was computed from, through registers alone.
    loads: EventSet,
    /// Those of `loads` whose values the model does not guess.
    awaited: EventSet,
    /// The events that come before the private loads that it was computed from.
    via_private: EventSet,
    /// Whether any shared load went into it, even through private memory.
    is_loaded: bool,
}

impl Provenance {
    #[inline(always)]
    fn with(self, other: Self, sets: &mut EventSets) -> Self {
        Self {
            loads: sets.union(self.loads, other.loads),
            awaited: sets.union(self.awaited, other.awaited),
            via_private: sets.union(self.via_private, other.via_private),
            is_loaded: self.is_loaded | other.is_loaded,
        }
    }
}

/// Earlier accesses that are alike, with the same fences after them.
#[derive(Clone, Copy)]
struct Earlier {
    access: Access,
    fences: Fence,
    is_private: bool,
    /// The accesses themselves if they are shared, or else the events that come before them.
    events: EventSet,
    operands: Provenance,
}

#[derive(Clone, Default)]
pub struct DependencyTracker {
    registers: Registers<Provenance>,
    branches: Provenance,
    earlier: Vec<Earlier>,
}

impl DependencyTracker {
    pub fn is_loaded(&self, registers: RegisterSet) -> bool {
        self.registers.read(registers).any(|it| it.is_loaded)
    }

    fn provenance(&self, registers: RegisterSet, sets: &mut EventSets) -> Provenance {
        self.registers.read(registers).fold(Provenance::default(), |all, it| all.with(it, sets))
    }

    /// Notes an instruction that does not touch memory.
    pub fn compute(&mut self, instruction: &Instruction, sets: &mut EventSets) {
        let operands = self.provenance(instruction.sources(), sets);
        if instruction.steers() {
            self.branches = self.branches.with(Provenance { is_loaded: false, ..operands }, sets);
        }
        self.registers.flow(instruction, operands);
    }

    pub fn fence(&mut self, fence: Fence) {
        self.earlier.iter_mut().for_each(|earlier| earlier.fences |= fence);
    }

    /// The loads from which `addr`, `data` and `ctrl` lead to the access that `instruction` is about to make.
    pub fn dependencies(&self, instruction: &Instruction, sets: &mut EventSets) -> [EventSet; 3] {
        let compared = if matches!(instruction.op, Op::Atomic(Atomic::Cas | Atomic::Await, _)) {
            instruction.rs2
        } else {
            Register::G0
        };
        let operands = Instruction { rs1: Register::G0, rs2: compared, ..*instruction }.sources();
        let [addr, data] =
            [instruction.address_sources(), operands].map(|it| self.provenance(it, sets).loads);
        [addr, data, self.branches.loads]
    }

    /// Notes an access, which is `event` unless it is private. Returns the events that come before it by
    /// way of private accesses.
    pub fn access(
        &mut self,
        instruction: &Instruction,
        access: &Access,
        event: Option<EventId>,
        is_guessable: bool,
        model: Model,
        sets: &mut EventSets,
    ) -> EventSet {
        let (kind, is_private) = (access.kind(), event.is_none());
        let mut operands = self.provenance(instruction.sources(), sets);
        if kind.stores() && model.dependence() == Dependence::All {
            operands = operands.with(self.branches, sets);
        }
        let (mut inputs, mut before) = (operands, EventSet::default());
        for earlier in &self.earlier {
            let pair = Pair::of(&earlier.access, access, earlier.fences);
            if (is_private || earlier.is_private) && model.orders(pair) {
                before = sets.union(before, earlier.events);
            }
            if pair.first.stores() && kind.loads() && pair.same_address {
                inputs = inputs.with(earlier.operands, sets);
            }
        }
        before = sets.union(before, inputs.via_private);
        let events = match event {
            Some(event) => sets.only(event),
            None => sets.union(before, inputs.awaited),
        };
        let (awaited, none) =
            (if is_guessable { EventSet::default() } else { events }, Provenance::default());
        let result = match event {
            Some(_) => Provenance { loads: events, awaited, is_loaded: true, ..none },
            None => Provenance { via_private: awaited, is_loaded: inputs.is_loaded, ..none },
        };
        self.registers.flow(instruction, result);

        let access =
            Access { action: if kind == Kind::Store { Action::Store(0) } else { access.action }, ..*access };
        match self.earlier.iter_mut().find(|earlier| earlier.access == access && earlier.fences.is_empty()) {
            Some(alike) => {
                (alike.events, alike.operands) =
                    (sets.union(alike.events, events), alike.operands.with(operands, sets));
            }
            None if events.is_empty() && !operands.is_loaded => {}
            None => self.earlier.push(Earlier { access, fences: Fence::NONE, is_private, events, operands }),
        }
        before
    }

    /// How many earlier accesses each new one is compared with.
    pub fn len(&self) -> usize {
        self.earlier.len()
    }
}
