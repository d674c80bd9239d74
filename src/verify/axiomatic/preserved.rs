//! Preserved program order, worked out as one core's instructions go by.

use super::relation::Events;
use crate::cpu::Registers;
use crate::model::{Dependence, Model, Pair};
use crate::program::{Access, Action, Fence, Instruction, Kind, RegisterSet};

/// Where a value came from.
#[derive(Clone, Copy, Default)]
pub struct Provenance {
    /// The loads that an access must follow if it uses the value.
    orders: Events,
    /// Whether any shared load went into it, ordering or not.
    pub is_loaded: bool,
}

impl Provenance {
    fn with(self, other: Self) -> Self {
        Self { orders: self.orders | other.orders, is_loaded: self.is_loaded | other.is_loaded }
    }
}

#[derive(Clone, Copy)]
struct Earlier {
    access: Access,
    fences: Fence,
    /// What follows this access follows these: itself if it is shared, or else all that it follows.
    stands_for: Events,
    /// Of a store's operands.
    operands: Provenance,
}

#[derive(Clone, Default)]
pub struct Preserved {
    registers: Registers<Provenance>,
    branches: Events,
    earlier: Vec<Earlier>,
}

impl Preserved {
    pub fn provenance(&self, registers: RegisterSet) -> Provenance {
        self.registers.read(registers).fold(Provenance::default(), Provenance::with)
    }

    pub fn compute(&mut self, instruction: &Instruction, model: Model) {
        let operands = self.provenance(instruction.sources());
        if instruction.steers() && model.dependence() == Dependence::All {
            self.branches |= operands.orders;
        }
        self.registers.flow(instruction, operands);
    }

    pub fn fence(&mut self, fence: Fence) {
        self.earlier.iter_mut().for_each(|earlier| earlier.fences |= fence);
    }

    /// Returns the shared accesses that this one must follow. `itself` is empty if it is private.
    pub fn access(
        &mut self,
        instruction: &Instruction,
        access: &Access,
        itself: Events,
        is_guessable: bool,
        model: Model,
    ) -> Events {
        let kind = access.kind();
        let branches = Provenance { orders: if kind.stores() { self.branches } else { 0 }, is_loaded: false };
        let operands = self.provenance(instruction.sources()).with(branches);
        let (mut depends, mut follows) = (operands, 0);
        for earlier in &self.earlier {
            let (first, same_address) = (earlier.access.kind(), earlier.access.overlaps(access));
            if model.orders(Pair { first, second: kind, same_address, fences: earlier.fences }) {
                follows |= earlier.stands_for;
            }
            if first.stores() && kind.loads() && same_address {
                depends = depends.with(earlier.operands);
            }
        }
        follows |= depends.orders;
        let result = match (itself, model.dependence()) {
            (0, Dependence::None) => depends,
            (0, _) => Provenance { orders: if is_guessable { 0 } else { follows }, ..depends },
            _ => Provenance { orders: if is_guessable { 0 } else { itself }, is_loaded: true },
        };
        self.registers.flow(instruction, result);
        self.remember(access, if itself == 0 { follows } else { itself }, operands);
        follows
    }

    fn remember(&mut self, access: &Access, stands_for: Events, operands: Provenance) {
        let action = if access.kind() == Kind::Store { Action::Store(0) } else { access.action };
        let access = Access { action, ..*access };
        match self.earlier.iter_mut().find(|earlier| earlier.access == access && earlier.fences.is_empty()) {
            Some(alike) => {
                (alike.stands_for, alike.operands) =
                    (alike.stands_for | stands_for, alike.operands.with(operands))
            }
            None if stands_for == 0 && !operands.is_loaded => {}
            None => self.earlier.push(Earlier { access, fences: Fence::NONE, stands_for, operands }),
        }
    }

    pub fn len(&self) -> usize {
        self.earlier.len()
    }
}
