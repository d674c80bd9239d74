//! The range of a guess under `spec`: zero, the initial values and the program's constants.

use crate::cpu::Start;
use crate::model::{Dependence, Model};
use crate::program::{Access, Address, Bytes, Op, Program, Width};
use std::collections::BTreeSet;

#[derive(Clone, Debug, Default)]
pub struct Guesses(BTreeSet<u64>);

impl Guesses {
    /// The range is empty under any model but `spec`.
    pub fn new(start: &Start, model: Model) -> Self {
        if model != Model::Spec {
            return Self::default();
        }
        let program = start.program;
        let mut values: BTreeSet<_> = program.constants.iter().copied().chain([0]).collect();
        let widths: BTreeSet<_> = (program.code.iter())
            .filter_map(|instruction| match instruction.op {
                Op::Load { width, .. } | Op::Atomic(_, width) => Some(width),
                Op::LoadPair => Some(Width::Extended),
                _ => None,
            })
            .collect();
        let data = (0..program.image.data.len() as u64).step_by(8);
        let words = data.map(|offset| start.word(Address(Address::DATA.0 + offset).word()));
        for word in words.chain(start.written()).filter(|&word| word != 0) {
            for &width in &widths {
                let offsets = (0..8).step_by(width.bytes() as usize);
                values.extend(offsets.map(|offset| Bytes::at(Address(offset), width).extract(word)));
            }
        }
        Self(values)
    }

    pub fn values(&self) -> Vec<u64> {
        self.0.iter().copied().collect()
    }

    /// Whether a guess could lead to a store on a stack. That store could then justify the guess, so
    /// no search that takes the stack to be private would ever come upon it.
    pub fn may_reach_a_stack(&self, program: &Program) -> bool {
        let is_on_a_stack = |&value: &u64| Address(value).stack_owner().is_some();
        !self.0.is_empty()
            && (self.0.iter().any(is_on_a_stack) || program.code.iter().any(|it| it.takes_a_stack_address()))
    }

    /// Each word that `load` may guess that it found.
    pub fn for_load(&self, load: &Access) -> BTreeSet<u64> {
        let width = load.width();
        let fits = |&&value: &&u64| value == width.truncate(value) || value == width.sign_extend(value);
        self.0.iter().filter(fits).map(|&value| load.bytes.place(value)).collect()
    }

    /// Whether `model` lets the dependants of `load` go ahead of it, on a guess that it finds `found`.
    pub fn may_guess(&self, model: Model, load: &Access, found: u64) -> bool {
        match model.dependence() {
            // A choice is made inside its core, so nothing waits for it.
            _ if load.role.is_nondeterministic() => true,
            Dependence::All => false,
            Dependence::Unguessable => self.covers(load, found),
            Dependence::None => true,
        }
    }

    fn covers(&self, load: &Access, found: u64) -> bool {
        let value = load.bytes.extract(found);
        self.0.contains(&value) || self.0.contains(&load.width().sign_extend(value))
    }
}
