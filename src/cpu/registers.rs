//! A windowed register file. It holds values, or facts that move with them, such as dependencies.

use crate::program::{Instruction, Op, Register, RegisterSet, WindowOp};
use std::ops::{Index, IndexMut, Range};

const OUTS: Range<usize> = 8..16;
const INS: Range<usize> = 24..32;
const LOCALS_AND_INS: Range<usize> = 16..32;
const OUTS_AND_LOCALS: Range<usize> = 8..24;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Registers<T> {
    visible: [T; Register::COUNT],
    /// The locals and ins of each caller.
    saved: Vec<[T; 16]>,
}

impl<T: Copy + Default> Default for Registers<T> {
    fn default() -> Self {
        Self { visible: [T::default(); Register::COUNT], saved: Vec::new() }
    }
}

impl<T: Copy + Default> Registers<T> {
    /// Writes a register; `%g0` stays zero.
    #[inline(always)]
    pub fn set(&mut self, register: Register, value: T) {
        self.visible[register.index()] = value;
        self.visible[0] = T::default();
    }

    pub fn depth(&self) -> usize {
        self.saved.len()
    }

    pub fn save(&mut self) {
        self.saved.push(self.locals_and_ins());
        self.visible.copy_within(OUTS, INS.start);
        self.visible[OUTS_AND_LOCALS].fill(T::default());
    }

    /// Returns to the caller's window. One that was never saved is blank.
    pub fn restore(&mut self) {
        let caller = self.saved.pop().unwrap_or_default();
        self.visible.copy_within(INS, OUTS.start);
        self.visible[LOCALS_AND_INS].copy_from_slice(&caller);
    }

    /// A window's `%sp` is the `%fp` of the window that it called.
    #[cold]
    fn take_oldest(&mut self) {
        let oldest = if self.saved.is_empty() { Default::default() } else { self.saved.remove(0) };
        let callee = self.saved.first().copied().unwrap_or_else(|| self.locals_and_ins());
        self[Register::SP] = callee[Register::FP.index() - LOCALS_AND_INS.start];
        self.visible[LOCALS_AND_INS].copy_from_slice(&oldest);
    }

    fn locals_and_ins(&self) -> [T; 16] {
        std::array::from_fn(|index| self.visible[LOCALS_AND_INS.start + index])
    }

    /// Moves the windows as `instruction` does, and then writes `result` to each of its destinations.
    #[inline]
    pub fn flow(&mut self, instruction: &Instruction, result: T) {
        match instruction.op {
            Op::Save => self.save(),
            Op::Restore | Op::Return => self.restore(),
            Op::Window(WindowOp::TakeOldest) => self.take_oldest(),
            Op::Window(WindowOp::PutOldest) => self.saved.insert(0, self.locals_and_ins()),
            _ => {}
        }
        for register in instruction.destinations().iter() {
            self[register] = result;
        }
    }

    /// Clears every visible register but `live`.
    pub fn retain(&mut self, live: RegisterSet) {
        for register in (RegisterSet::ALL - live).iter() {
            self[register] = T::default();
        }
    }

    pub fn read(&self, registers: RegisterSet) -> impl Iterator<Item = T> {
        registers.iter().map(|register| self[register])
    }

    /// Every register of every window.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.visible.iter_mut().chain(self.saved.iter_mut().flatten())
    }
}

impl<T> Index<Register> for Registers<T> {
    type Output = T;
    #[inline(always)]
    fn index(&self, register: Register) -> &T {
        &self.visible[register.index()]
    }
}

impl<T> IndexMut<Register> for Registers<T> {
    #[inline(always)]
    fn index_mut(&mut self, register: Register) -> &mut T {
        &mut self.visible[register.index()]
    }
}
