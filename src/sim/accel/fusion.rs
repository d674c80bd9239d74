//! Basic-block fusion: straight arithmetic, with the branch and the delay slot after it, takes one step.
//!
//! A block is timed in advance by running the machine's own [`Scoreboard`] over it. That timing applies from
//! the first instruction that starts a cycle and waits for nothing older. Under `rmo`, a block is fused only
//! if it makes no demand on a load in flight.

use crate::cpu::{Cpu, Kernel, kernel};
use crate::program::{Instruction, Op, Program, RegisterSet};
use crate::sim::Settings;
use crate::sim::machine::{Cost, DecodedProgram, Demand, Pipeline, Scoreboard, Tags};
use std::num::NonZeroU32;

/// The block that starts at an instruction.
struct FusedBlock {
    first: Instruction,
    /// What `first` does to the registers, if it is arithmetic.
    kernel: Option<Kernel>,
    /// The number of instructions before the branch.
    arithmetic: u8,
    /// That number with the branch, and with the delay slot if it is arithmetic.
    length: u8,
    /// The registers that the block reads or writes.
    touched: RegisterSet,
    /// The registers whose values, as the block starts, decide its branch.
    steering: RegisterSet,
    /// This is indexed by whether the branch is taken, and then by whether the delay slot runs.
    timings: [[Option<BlockTiming>; 2]; 2],
}

/// What some instructions do to a scoreboard, if they start a cycle and wait for nothing before them.
#[derive(Clone, Copy)]
struct BlockTiming {
    cycles: u32,
    issued: NonZeroU32,
    fresh: RegisterSet,
}

impl BlockTiming {
    /// Returns `None` if the instructions leave a slow result behind.
    fn of(costs: &[Cost], width: u32, is_taken: bool) -> Option<Self> {
        let mut scoreboard = Scoreboard::default();
        costs.iter().for_each(|cost| scoreboard.issue(cost, width, is_taken));
        let Scoreboard { clock, issued, fresh, slow, ready: _ } = scoreboard;
        slow.is_empty().then_some(Self {
            cycles: (clock + 1).try_into().ok()?,
            issued: issued.try_into().ok()?,
            fresh,
        })
    }
}

pub struct FusedProgram<'a> {
    pub decoded: DecodedProgram<'a>,
    /// There is one for each instruction, or none if fusion is switched off.
    blocks: Vec<FusedBlock>,
}

impl<'a> FusedProgram<'a> {
    /// Arithmetic is cut at each multiple of this, which bounds the work of timing every block.
    const LONGEST: usize = 32;

    pub fn new(program: &'a Program, settings: &Settings) -> Self {
        let decoded = DecodedProgram::new(program, settings);
        let block = |pc: usize| {
            let longest = Self::LONGEST - pc % Self::LONGEST;
            FusedBlock::new(&program.code[pc..], &decoded.costs[pc..], longest, decoded.issue_width)
        };
        let count = if settings.shortcuts.fusion { program.code.len() } else { 0 };
        Self { blocks: (0..count).map(block).collect(), decoded }
    }

    #[inline(always)]
    pub fn is_fused(&self) -> bool {
        !self.blocks.is_empty()
    }

    /// Does as [`Pipeline::resume`] does.
    pub fn resume(&self, pipeline: &mut Pipeline, value: u64) {
        match pipeline.in_flight {
            Some(_) => pipeline.resume_by(
                value,
                &self.decoded,
                #[inline(always)]
                |it| self.step::<true>(it),
            ),
            None => pipeline.resume_by(
                value,
                &self.decoded,
                #[inline(always)]
                |it| self.step::<false>(it),
            ),
        }
    }

    /// Runs a block if one applies, and otherwise one instruction.
    #[inline(always)]
    fn step<const NON_BLOCKING: bool>(&self, pipeline: &mut Pipeline) -> Option<Demand> {
        let Pipeline { cpu, scoreboard, segment, in_flight, .. } = pipeline;
        let (pc, in_flight) = (cpu.pc.index(), in_flight.as_deref_mut().filter(|_| NON_BLOCKING));
        if let Some(block) = self.blocks.get(pc)
            && (1..=Pipeline::PAUSE_AFTER - segment.instructions).contains(&block.length.into())
            && cpu.next_pc == cpu.pc.next()
            && in_flight.as_ref().is_none_or(|loads| {
                (block.touched & loads.unknown).is_empty() && loads.behind(block.steering) == Tags::NONE
            })
        {
            let costs = self.run(block, cpu, scoreboard);
            if let Some(loads) = in_flight.filter(|loads| loads.behind(block.touched) != Tags::NONE) {
                for cost in costs {
                    let tags = loads.behind(cost.reads);
                    cost.writes.iter().for_each(|register| loads.depends[register] = tags);
                }
            }
            segment.instructions += costs.len() as u32;
            return None;
        }
        pipeline.step(&self.decoded, NON_BLOCKING)
    }

    /// Runs the block that `cpu` has come to, and returns the costs of the instructions that ran.
    #[inline(always)]
    fn run(&self, block: &FusedBlock, cpu: &mut Cpu, scoreboard: &mut Scoreboard) -> &[Cost] {
        let (pc, width) = (cpu.pc.index(), self.decoded.issue_width);
        let blocks = &self.blocks[pc..][..block.length.into()];
        let (arithmetic, rest) = blocks.split_at(block.arithmetic.into());
        arithmetic.iter().for_each(|each| each.compute(cpu));
        cpu.pc.0 += u32::from(block.arithmetic);
        cpu.next_pc = cpu.pc.next();

        let (mut passed, mut jumps, mut slot_runs) = (arithmetic.len(), false, false);
        if let [branch, slot @ ..] = rest
            && let Op::Branch { test, annul, target } = branch.first.op
        {
            let next = cpu.next_pc;
            cpu.decide(self.decoded.program, test, branch.first.rs1, annul, target);
            (passed, jumps) = (passed + 1, cpu.next_pc != next.next());
            if let [slot] = slot
                && cpu.pc == next
            {
                slot.compute(cpu);
                cpu.skip();
                slot_runs = true;
            }
        }

        // The first few may share a cycle with what came before. From then on the timing is known.
        let costs = &self.decoded.costs[pc..][..passed + usize::from(slot_runs)];
        for (index, (cost, each)) in costs.iter().zip(blocks).enumerate() {
            if index < passed
                && let Some(timing) = &each.timings[usize::from(jumps)][usize::from(slot_runs)]
                && scoreboard.is_closed_to(cost, width)
                && (each.touched & scoreboard.slow).is_empty()
            {
                scoreboard.clock += u64::from(timing.cycles);
                (scoreboard.issued, scoreboard.fresh) = (timing.issued.get(), timing.fresh);
                break;
            }
            scoreboard.issue(cost, width, jumps);
        }
        costs
    }
}

impl FusedBlock {
    fn new(code: &[Instruction], costs: &[Cost], longest: usize, issue_width: u32) -> Self {
        let is_arithmetic = |index: usize| code.get(index).and_then(kernel).is_some();
        let arithmetic = (0..longest).take_while(|&index| is_arithmetic(index)).count();
        let has_branch = code.get(arithmetic).is_some_and(|next| matches!(next.op, Op::Branch { .. }));
        let before_slot = arithmetic + usize::from(has_branch);
        let length = before_slot + usize::from(has_branch && is_arithmetic(before_slot));
        let traced_back = |needed: RegisterSet, cost: &Cost| match (needed & cost.writes).is_empty() {
            true => needed,
            false => (needed - cost.writes) | cost.reads,
        };
        let decisive = if has_branch { costs[arithmetic].reads } else { RegisterSet::NONE };
        let timings =
            |jumps| [before_slot, length].map(|count| BlockTiming::of(&costs[..count], issue_width, jumps));
        Self {
            first: code[0],
            kernel: kernel(&code[0]),
            arithmetic: arithmetic as u8,
            length: length as u8,
            touched: costs[..length].iter().fold(RegisterSet::NONE, |all, cost| all | cost.touched()),
            steering: costs[..arithmetic].iter().rfold(decisive, traced_back),
            timings: [false, true].map(timings),
        }
    }

    #[inline(always)]
    fn compute(&self, cpu: &mut Cpu) {
        if let Some(kernel) = self.kernel {
            kernel(cpu, &self.first);
        }
    }
}
