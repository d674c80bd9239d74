//! When an in-order core can issue each instruction: once its operands and an issue slot are free.

use super::Config;
use crate::program::{Alu, Instruction, Op, Register, RegisterSet};

#[derive(Clone, Copy)]
pub struct Cost {
    /// An access also reads and writes the spare bit, which stands for the one memory port.
    reads: RegisterSet,
    writes: RegisterSet,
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
}

/// The part of the scoreboard that every instruction changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Front {
    /// The cycle of the latest issue, how many instructions issued in it, and what they wrote.
    pub clock: u64,
    issued: u32,
    fresh: RegisterSet,
    /// The registers whose results take more than a cycle, and may not be ready.
    slow: RegisterSet,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Scoreboard {
    pub front: Front,
    /// For each slow register, when it is ready.
    ready: [u64; Register::COUNT],
}

impl Default for Scoreboard {
    fn default() -> Self {
        Self { front: Front::default(), ready: [0; _] }
    }
}

impl Scoreboard {
    #[inline(always)]
    pub fn issue(&mut self, front: &mut Front, cost: &Cost, width: u32, is_taken: bool) {
        let mut cycle =
            front.clock + u64::from((front.issued == width) | !(cost.reads & front.fresh).is_empty());
        let is_simple = cost.is_simple && ((cost.reads | cost.writes) & front.slow).is_empty();
        if !is_simple {
            cycle = self.operands_ready(front, cost, cycle);
        }
        let (issued, fresh) = std::hint::select_unpredictable(
            cycle != front.clock,
            Default::default(),
            (front.issued, front.fresh),
        );
        (front.issued, front.fresh, front.clock) = (issued + 1, fresh | cost.writes, cycle);
        if !is_simple && is_taken {
            front.clock += u64::from(cost.penalty);
        }
    }

    /// The first cycle from `earliest` in which the slow operands are ready. Notes slow results too.
    #[inline(always)]
    fn operands_ready(&mut self, front: &mut Front, cost: &Cost, earliest: u64) -> u64 {
        let operands = (cost.reads & front.slow).iter();
        let cycle = operands.fold(earliest, |cycle, source| cycle.max(self.ready[source.index()]));
        front.slow = front.slow - cost.reads - cost.writes;
        if cost.latency > 1 {
            let results = cost.writes & RegisterSet::ALL;
            results.iter().for_each(|result| self.ready[result.index()] = cycle + u64::from(cost.latency));
            front.slow = front.slow | results;
        }
        cycle
    }

    /// Runs the clock on until every result is ready.
    pub fn drain(&self, front: &mut Front) {
        let last = front.clock + u64::from(front.issued > 0);
        front.clock = front.slow.iter().fold(last, |cycle, register| cycle.max(self.ready[register.index()]));
    }

    /// Restarts the clock at zero, so that states which will behave alike are equal.
    pub fn normalise(&mut self) {
        let (clock, slow) = (std::mem::take(&mut self.front.clock), std::mem::take(&mut self.front.slow));
        let ready = std::mem::replace(&mut self.ready, [0; _]);
        for register in slow.iter().filter(|register| ready[register.index()] > clock) {
            self.ready[register.index()] = ready[register.index()] - clock;
            self.front.slow = self.front.slow | register;
        }
    }
}
