//! A quick way through arithmetic and branches, which are most of a long program. A straight run of
//! them is decoded and timed in advance, and then takes one step.

use super::scoreboard::{Cost, Effect, Scoreboard};
use crate::cpu::{Cpu, Kernel, kernel};
use crate::program::{Instruction, Op, Program, RegisterSet};

/// An instruction, and the run that it starts: some arithmetic, and then perhaps a branch and its delay slot.
pub struct Run {
    /// These three are of the one instruction, and the rest of the whole run.
    first: Instruction,
    kernel: Option<Kernel>,
    pub cost: Cost,
    arithmetic: u8,
    /// With the branch, and with the slot if that is arithmetic.
    length: u8,
    /// The registers that it reads or writes.
    pub touched: RegisterSet,
    /// Those whose values, as it starts, decide its branch.
    pub steering: RegisterSet,
    /// By whether the branch leaves the straight line, and then by whether the slot runs.
    effects: [[Option<Effect>; 2]; 2],
}

/// A run for each instruction of a program. It may be empty.
#[derive(Default)]
pub struct Fusion {
    runs: Vec<Run>,
    issue_width: u32,
}

impl Fusion {
    /// Arithmetic is cut at each multiple of this, which bounds the work of timing every run.
    const LONGEST: usize = 32;

    pub fn new(program: &Program, costs: &[Cost], issue_width: u32) -> Self {
        let run = |pc: usize| {
            Run::new(&program.code[pc..], &costs[pc..], Self::LONGEST - pc % Self::LONGEST, issue_width)
        };
        Self { runs: (0..costs.len()).map(run).collect(), issue_width }
    }

    /// The run that `cpu` has come to, if there is one of at most `room` instructions.
    #[inline(always)]
    pub fn ahead(&self, cpu: &Cpu, room: u32) -> Option<&Run> {
        let fits = |run: &&Run| (1..=room).contains(&run.length.into()) && cpu.next_pc == cpu.pc.next();
        self.runs.get(cpu.pc.index()).filter(fits)
    }

    /// Takes the run that is [`Fusion::ahead`]. Returns the instructions that ran.
    #[inline(always)]
    pub fn take(&self, run: &Run, program: &Program, cpu: &mut Cpu, scoreboard: &mut Scoreboard) -> &[Run] {
        let runs = &self.runs[cpu.pc.index()..][..run.length.into()];
        let (arithmetic, rest) = runs.split_at(run.arithmetic.into());
        arithmetic.iter().for_each(|each| each.compute(cpu));
        cpu.pc.0 += u32::from(run.arithmetic);
        cpu.next_pc = cpu.pc.next();

        let (mut passed, mut jumps, mut slot_runs) = (arithmetic.len(), false, false);
        if let [branch, slot @ ..] = rest
            && let Op::Branch { test, annul, target } = branch.first.op
        {
            let next = cpu.next_pc;
            cpu.decide(program, test, branch.first.rs1, annul, target);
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
        let all = &runs[..passed + usize::from(slot_runs)];
        for (index, each) in all.iter().enumerate() {
            if index < passed
                && let Some(effect) = &each.effects[usize::from(jumps)][usize::from(slot_runs)]
                && scoreboard.would_start_afresh(&each.cost, each.touched, self.issue_width)
            {
                scoreboard.issue_afresh(effect);
                break;
            }
            scoreboard.issue(&each.cost, self.issue_width, jumps);
        }
        all
    }
}

impl Run {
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
        let effects =
            |jumps| [before_slot, length].map(|count| Effect::of(&costs[..count], issue_width, jumps));
        Self {
            first: code[0],
            kernel: kernel(&code[0]),
            cost: costs[0],
            arithmetic: arithmetic as u8,
            length: length as u8,
            touched: costs[..length].iter().fold(RegisterSet::NONE, |all, cost| all | cost.touched()),
            steering: costs[..arithmetic].iter().rfold(decisive, traced_back),
            effects: [false, true].map(effects),
        }
    }

    #[inline(always)]
    fn compute(&self, cpu: &mut Cpu) {
        if let Some(kernel) = self.kernel {
            kernel(cpu, &self.first);
        }
    }
}
