//! A scoreboard for in-order issue: an instruction issues once its operands and an issue slot are free.
//! [`Cost::new`] is the only table of what instructions cost.

use crate::program::{Alu, Instruction, Op, Register, RegisterSet};
use crate::sim::Config;

#[derive(Clone, Copy)]
pub struct Cost {
    /// An access also reads and writes the spare bit, which stands for the one memory port.
    pub reads: RegisterSet,
    pub writes: RegisterSet,
    /// Cycles until the result can be used.
    latency: u32,
    /// Cycles lost if it transfers control.
    penalty: u32,
    /// It has neither latency nor penalty.
    is_simple: bool,
}

impl Cost {
    pub fn new(instruction: &Instruction, config: &Config) -> Self {
        let latency = match instruction.op {
            Op::Alu(alu) | Op::AluCc(alu) => match alu {
                Alu::Mulx | Alu::Umul | Alu::Smul => config.pipeline.multiply,
                Alu::Sdivx | Alu::Udivx | Alu::Udiv | Alu::Sdiv => config.pipeline.divide,
                _ => 1,
            },
            Op::Load { .. } | Op::LoadPair | Op::Atomic(..) => config.cache.hit,
            _ => 1,
        };
        let port = if instruction.access_kind().is_some() {
            RegisterSet::NONE.with_spare_bit()
        } else {
            RegisterSet::NONE
        };
        let penalty = if instruction.has_delay_slot() { config.pipeline.branch_penalty } else { 0 };
        Self {
            reads: instruction.sources() | port,
            writes: instruction.destinations() | port,
            latency,
            penalty,
            is_simple: latency == 1 && penalty == 0,
        }
    }

    #[inline(always)]
    pub fn touched(&self) -> RegisterSet {
        self.reads | self.writes
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Scoreboard {
    /// The cycle of the latest issue, how many instructions issued in it, and what they wrote.
    pub clock: u64,
    pub issued: u32,
    pub fresh: RegisterSet,
    /// The registers whose results take more than a cycle, and may not be ready.
    pub slow: RegisterSet,
    /// For each slow register, when it is ready.
    pub ready: [u64; Register::COUNT],
}

impl Default for Scoreboard {
    fn default() -> Self {
        Self { clock: 0, issued: 0, fresh: RegisterSet::NONE, slow: RegisterSet::NONE, ready: [0; _] }
    }
}

impl Scoreboard {
    #[inline(always)]
    pub fn issue(&mut self, cost: &Cost, width: u32, is_taken: bool) {
        let mut cycle = self.clock + u64::from(self.is_closed_to(cost, width));
        let is_simple = cost.is_simple && (cost.touched() & self.slow).is_empty();
        if !is_simple {
            cycle = self.operands_ready(cost, cycle);
        }
        let (issued, fresh) = std::hint::select_unpredictable(
            cycle != self.clock,
            Default::default(),
            (self.issued, self.fresh),
        );
        (self.issued, self.fresh, self.clock) = (issued + 1, fresh | cost.writes, cycle);
        if !is_simple && is_taken {
            self.clock += u64::from(cost.penalty);
        }
    }

    /// Whether an instruction must wait for the next cycle, whatever else it waits for.
    #[inline(always)]
    pub fn is_closed_to(&self, cost: &Cost, width: u32) -> bool {
        (self.issued == width) | !(cost.reads & self.fresh).is_empty()
    }

    /// The first cycle from `earliest` in which the slow operands are ready. Notes slow results too.
    #[inline(always)]
    fn operands_ready(&mut self, cost: &Cost, earliest: u64) -> u64 {
        let operands = (cost.reads & self.slow).iter();
        let cycle = operands.fold(earliest, |cycle, source| cycle.max(self.ready[source.index()]));
        self.slow = self.slow - cost.reads - cost.writes;
        if cost.latency > 1 {
            let results = cost.writes & RegisterSet::ALL;
            results.iter().for_each(|result| self.ready[result.index()] = cycle + u64::from(cost.latency));
            self.slow = self.slow | results;
        }
        cycle
    }

    /// Restarts the clock at zero, so that states which will behave alike are equal.
    pub fn normalise(&mut self) {
        let (clock, slow) = (std::mem::take(&mut self.clock), std::mem::take(&mut self.slow));
        let ready = std::mem::replace(&mut self.ready, [0; _]);
        for register in slow.iter().filter(|register| ready[register.index()] > clock) {
            self.ready[register.index()] = ready[register.index()] - clock;
            self.slow = self.slow | register;
        }
    }

    /// The same state, so many `cycles` later.
    pub fn delayed(mut self, cycles: u64) -> Self {
        self.clock += cycles;
        self.slow.iter().for_each(|register| self.ready[register.index()] += cycles);
        self
    }

    /// Runs the clock on until every result is ready.
    pub fn drain(&mut self) {
        let last = self.clock + u64::from(self.issued > 0);
        self.clock = self.slow.iter().fold(last, |cycle, register| cycle.max(self.ready[register.index()]));
    }
}
