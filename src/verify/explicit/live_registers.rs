//! Live-variable analysis for registers: the usual backward data-flow fixed point (Kildall 1973).
//!
//! A register that is not live is written before it is next read, so clearing it changes no behaviour.
//! It does make the iterations of a spin loop equal, so that the loop closes.

use super::claims::tested_registers;
use crate::cpu::Cpu;
use crate::program::{Instruction, Op, Pc, Place, Program, RegisterSet, Test};
use std::collections::BTreeSet;

pub struct LiveRegisters {
    /// The live registers before each instruction, when it is not in a delay slot.
    before: Vec<RegisterSet>,
    observed: RegisterSet,
    /// Those that a claim on every state tests, which are live everywhere.
    tested: RegisterSet,
    /// What is taken to be live after a function returns, and after any other computed jump.
    after_return: RegisterSet,
    after_jump: RegisterSet,
}

impl LiveRegisters {
    /// Past this many passes over the code, every register counts as live.
    const PASSES: usize = 100;

    /// Computed jumps are taken to reach return sites, labels and `extra_targets`. A search checks
    /// each jump against [`LiveRegisters::covers`].
    pub fn new(program: &Program, extra_targets: &BTreeSet<Pc>) -> Self {
        let code = &program.code;
        let observed =
            program.locations.iter().fold(RegisterSet::NONE, |set, location| match location.place {
                Place::Register(_, register) => set | register,
                Place::Memory(_) => set,
            });
        let extra = extra_targets.iter().map(|pc| pc.index());
        let return_sites: Vec<_> =
            (0..code.len()).filter(|&at| program.is_return_site(Pc(at as u32))).chain(extra).collect();
        let before = vec![RegisterSet::NONE; code.len()];
        let tested = tested_registers(program);
        let mut liveness = Self { before, observed, tested, after_return: observed, after_jump: observed };
        for _ in 0..Self::PASSES {
            let mut changed = false;
            for at in (0..code.len()).rev() {
                let live = liveness.compute(program, at);
                changed |= std::mem::replace(&mut liveness.before[at], live) != live;
            }
            if !changed {
                return liveness;
            }
            let join = |set, at: usize| set | liveness.before[at];
            let after_return = return_sites.iter().copied().fold(observed, join);
            let after_jump = program.labels.iter().map(|pc| pc.index()).fold(after_return, join);
            (liveness.after_return, liveness.after_jump) = (after_return, after_jump);
        }
        let all = RegisterSet::ALL;
        Self { before: vec![all; code.len()], observed, tested, after_return: all, after_jump: all }
    }

    pub fn at(&self, program: &Program, cpu: &Cpu) -> RegisterSet {
        if cpu.next_pc == cpu.pc.next() {
            self.before[cpu.pc.index()]
        } else {
            self.in_slot(program.instruction(cpu.pc), self.before[cpu.next_pc.index()])
        }
    }

    /// Whether all that is live at `target` was taken to be live after `jump`.
    pub fn covers(&self, jump: &Instruction, target: Pc) -> bool {
        (self.before[target.index()] - self.after(jump)).is_empty()
    }

    fn after(&self, jump: &Instruction) -> RegisterSet {
        if jump.is_return() { self.after_return } else { self.after_jump }
    }

    fn compute(&self, program: &Program, at: usize) -> RegisterSet {
        let instruction = &program.code[at];
        let live = |at: usize| self.before.get(at).copied().unwrap_or_default();
        let via_slot = |after| program.code.get(at + 1).map_or(after, |slot| self.in_slot(slot, after));
        let after = match instruction.op {
            Op::Halt => self.observed,
            Op::Boundary => self.observed | live(at + 1),
            Op::Trap(Test::Always, _) => RegisterSet::NONE,
            Op::Branch { test: Test::Always, annul: true, target } => live(target.index()),
            Op::Branch { test: Test::Always, target, .. } | Op::Call(target) => {
                via_slot(live(target.index()))
            }
            Op::Branch { annul: true, target, .. } => via_slot(live(target.index())) | live(at + 2),
            Op::Branch { target, .. } => via_slot(live(target.index()) | live(at + 2)),
            Op::Jump | Op::Return => via_slot(self.after(instruction)),
            _ => live(at + 1),
        };
        through(instruction, after) | self.tested
    }

    fn in_slot(&self, slot: &Instruction, after: RegisterSet) -> RegisterSet {
        match slot.op {
            _ if slot.has_delay_slot() => RegisterSet::ALL,
            Op::Halt | Op::Boundary => after | self.observed,
            _ => through(slot, after) | self.tested,
        }
    }
}

/// What is live before an instruction, given what is live after it.
fn through(instruction: &Instruction, after: RegisterSet) -> RegisterSet {
    let kept = after - instruction.destinations();
    let global = kept - RegisterSet::WINDOWED;
    instruction.sources()
        | match instruction.op {
            Op::Save => global | kept.ins_as_outs() | RegisterSet::LOCALS | RegisterSet::INS,
            Op::Restore | Op::Return => global | kept.outs_as_ins(),
            _ => kept,
        }
}
