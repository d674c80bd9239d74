//! Live-variable analysis for registers: the usual backward data-flow fixed point (Kildall 1973).
//!
//! A register that is not live is written before it is next read, so clearing it changes no behaviour.
//! It does make the iterations of a spin loop equal, so that the loop closes.
//!
//! The analysis also finds how many of a register's low bits are live, as a compiler's analysis of demanded
//! bits does. No low bit of a sum or a product depends on a higher bit of an operand. So a counter that is
//! only tested through a mask has few states, and one that is never tested has one.

use super::claims::tested_registers;
use crate::cpu::Cpu;
use crate::program::{Alu, Instruction, Logic, Op, Pc, Place, Program, Register, RegisterSet, Role, Test};
use std::collections::BTreeSet;
use std::ops::BitOr;

/// The registers that will be read, and how many low bits of each can matter.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Live {
    registers: RegisterSet,
    bits: [u8; Register::COUNT],
}

impl Live {
    const WHOLE: u8 = 64;

    fn low_bits(registers: RegisterSet, count: u8) -> Self {
        let mut bits = [0; Register::COUNT];
        registers.iter().for_each(|register| bits[register.index()] = count);
        Self { registers, bits }
    }

    fn whole(registers: RegisterSet) -> Self {
        Self::low_bits(registers, Self::WHOLE)
    }
}

impl BitOr for Live {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        let bits = std::array::from_fn(|index| self.bits[index].max(other.bits[index]));
        Self { registers: self.registers | other.registers, bits }
    }
}

pub struct LiveRegisters {
    /// What is live before each instruction, when it is not in a delay slot.
    before: Vec<Live>,
    observed: Live,
    /// Those that a claim on every state tests, which are live everywhere.
    tested: Live,
    /// What is taken to be live after a function returns, and after any other computed jump.
    after_return: Live,
    after_jump: Live,
    /// Where a core waits for a second thread, if it is taken never to get one.
    last_wait: Option<usize>,
}

impl LiveRegisters {
    /// Past this many passes over the code, every register counts as live.
    const PASSES: usize = 100;
    const LONGEST_LEAF: usize = 16;

    /// Computed jumps are taken to reach return sites, labels and `extra_targets`. A search checks
    /// each jump against [`LiveRegisters::covers`].
    pub fn new(program: &Program, extra_targets: &BTreeSet<Pc>, reuses_cores: bool) -> Self {
        let code = &program.code;
        let observed =
            program.locations.iter().fold(RegisterSet::NONE, |set, location| match location.place {
                Place::Register(_, register) => set | register,
                Place::Memory(_) => set,
            });
        let extra = extra_targets.iter().map(|pc| pc.index());
        let return_sites: Vec<_> =
            (0..code.len()).filter(|&at| program.is_return_site(Pc(at as u32))).chain(extra).collect();
        let before = vec![Live::whole(RegisterSet::NONE); code.len()];
        let (observed, tested) = (Live::whole(observed), Live::whole(tested_registers(program)));
        let last_wait =
            (0..code.len()).filter(|&at| code[at].role == Role::Start).nth(1).filter(|_| !reuses_cores);
        let mut liveness =
            Self { before, observed, tested, after_return: observed, after_jump: observed, last_wait };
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
        let all = Live::whole(RegisterSet::ALL);
        Self {
            before: vec![all; code.len()],
            observed,
            tested,
            after_return: all,
            after_jump: all,
            last_wait,
        }
    }

    #[inline]
    pub fn at(&self, program: &Program, cpu: &Cpu) -> RegisterSet {
        self.live_at(program, cpu).registers
    }

    /// Clears the bits of the live registers that cannot matter.
    pub fn clear_dead_bits(&self, program: &Program, cpu: &mut Cpu) {
        let Live { registers, bits } = self.live_at(program, cpu);
        for register in registers.iter().filter(|register| bits[register.index()] < Live::WHOLE) {
            cpu.registers[register] &= (1 << bits[register.index()]) - 1;
        }
    }

    #[inline]
    fn live_at(&self, program: &Program, cpu: &Cpu) -> Live {
        if cpu.next_pc == cpu.pc.next() {
            self.before[cpu.pc.index()]
        } else {
            self.in_slot(program.instruction(cpu.pc), self.before[cpu.next_pc.index()])
        }
    }

    /// Whether all that is live at `target` was taken to be live after `jump`.
    pub fn covers(&self, jump: &Instruction, target: Pc) -> bool {
        self.before[target.index()] | self.after(jump) == self.after(jump)
    }

    fn after(&self, jump: &Instruction) -> Live {
        if jump.is_return() { self.after_return } else { self.after_jump }
    }

    fn compute(&self, program: &Program, at: usize) -> Live {
        let instruction = &program.code[at];
        let live = |at: usize| self.before.get(at).copied().unwrap_or(Live::whole(RegisterSet::NONE));
        let via_slot = |after| program.code.get(at + 1).map_or(after, |slot| self.in_slot(slot, after));
        let after = match instruction.op {
            Op::Halt => self.observed,
            _ if self.last_wait == Some(at) => self.observed,
            Op::Boundary => self.observed | live(at + 1),
            Op::Trap(Test::Always, _) => Live::whole(RegisterSet::NONE),
            Op::Branch { test: Test::Always, annul: true, target } => live(target.index()),
            Op::Call(target) if let Some(leaf) = leaf_routine(program, at, target) => {
                via_slot(leaf.iter().rfold(live(at + 2), |after, it| through(it, after) | self.tested))
            }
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

    fn in_slot(&self, slot: &Instruction, after: Live) -> Live {
        match slot.op {
            _ if slot.has_delay_slot() => Live::whole(RegisterSet::ALL),
            Op::Halt | Op::Boundary => after | self.observed,
            _ => through(slot, after) | self.tested,
        }
    }
}

/// The code that the call at `at` runs, if that is short, straight and sure to return to it. What is live
/// after other calls of such a routine, as of `sched_yield`, is then not live before this one.
fn leaf_routine(program: &Program, at: usize, target: Pc) -> Option<&[Instruction]> {
    let is_plain = |it: &Instruction| {
        matches!(it.op, Op::Nop | Op::Alu(_) | Op::AluCc(_) | Op::Load { .. } | Op::Store(_) | Op::Membar(_))
            && !it.destinations().contains(Register::O7)
    };
    let code = &program.code[target.index()..];
    let length = code.iter().take(LiveRegisters::LONGEST_LEAF).position(|it| !is_plain(it))?;
    let (exit, routine) = (code[length], code.get(..length + 2)?);
    let is_retl = exit.is_return() && (exit.op, exit.rs1, exit.rs2) == (Op::Jump, Register::O7, Register::G0);
    let links = program.code[at].rd == Register::O7 && program.code.get(at + 1).is_some_and(is_plain);
    (is_retl && links && is_plain(&routine[length + 1])).then_some(routine)
}

/// What is live before an instruction, given what is live after it.
fn through(instruction: &Instruction, after: Live) -> Live {
    let [outs, locals, ins] = [Register::O0, Register::L0, Register::I0].map(|it| it.index()..it.index() + 8);
    let (kept, mut bits) = (after.registers - instruction.destinations(), after.bits);
    instruction.destinations().iter().for_each(|register| bits[register.index()] = 0);
    let global = kept - RegisterSet::WINDOWED;
    let registers = match instruction.op {
        Op::Save => {
            bits.copy_within(ins.clone(), outs.start);
            bits[locals.start..ins.end].fill(Live::WHOLE);
            global | kept.ins_as_outs() | RegisterSet::LOCALS | RegisterSet::INS
        }
        Op::Restore | Op::Return => {
            bits.copy_within(outs.clone(), ins.start);
            bits[outs.start..locals.end].fill(0);
            global | kept.outs_as_ins()
        }
        _ => kept,
    };
    Live { registers, bits } | Live::low_bits(instruction.sources(), source_bits(instruction, after))
}

/// How many low bits of an instruction's sources decide all that is live after it.
fn source_bits(instruction: &Instruction, after: Live) -> u8 {
    let (Op::Alu(alu) | Op::AluCc(alu)) = instruction.op else { return Live::WHOLE };
    let sets_more = (instruction.destinations() - RegisterSet::of(instruction.rd)) & after.registers;
    let result = if sets_more.is_empty() { after.bits[instruction.rd.index()] } else { Live::WHOLE };
    let constant = (instruction.rs2 == Register::G0).then_some(instruction.immediate);
    match (alu, constant) {
        (Alu::Logic(Logic::And), Some(mask)) => result.min((u64::BITS - mask.leading_zeros()) as u8),
        (Alu::Add | Alu::Sub | Alu::Logic(_) | Alu::Mulx | Alu::Umul | Alu::Smul, _) => result,
        (Alu::Sll | Alu::Sllx, Some(_)) | (Alu::Srl | Alu::Sra, Some(0)) => result,
        _ => Live::WHOLE,
    }
}
