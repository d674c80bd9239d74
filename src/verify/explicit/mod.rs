//! The explorer: an explicit-state model checker for the operational and speculative engines.
//!
//! [`machine`] defines the moves of one core, and [`search`] tries them in every order. They share
//! a [`Context`], whose four parts change at different rates and for different reasons.

mod assumptions;
mod budget;
mod claims;
mod live_registers;
mod machine;
mod monitor;
mod recorder;
mod rules;
mod search;

pub use search::{Find, Objective, Race, Racer, Witness, explore};
// The unbounded engine has buffers of its own, behind the same threads.
pub(super) use budget::Usage;
pub(super) use machine::{MoveEffects, Thread, ThreadEnd};
pub(super) use rules::Rules;
pub(super) use search::{Exploration, Interner, explore_until_buffers_grow, observed};

use crate::cpu::{Cpu, Step};
use crate::program::{Access, CoreId, FaultKind, Op};
use assumptions::Assumptions;
use budget::SearchBudget;
use recorder::SearchRecorder;

/// What a core needs in order to move. Searches on several OS threads can share one set of rules.
pub(super) struct Context<'a> {
    pub rules: &'a Rules<'a>,
    pub assumptions: Assumptions,
    pub budget: SearchBudget<'a>,
    pub recorder: SearchRecorder,
}

impl<'a> Context<'a> {
    pub fn new(rules: &'a Rules<'a>) -> Self {
        Self {
            rules,
            assumptions: Assumptions::new(rules.program),
            budget: SearchBudget::new(rules.options),
            recorder: SearchRecorder::new(rules.start),
        }
    }

    /// Runs [`Cpu::step`], charges for it, and checks a computed jump against the assumptions.
    #[inline]
    fn step(&mut self, cpu: &mut Cpu) -> Result<Step, FaultKind> {
        let (program, from) = (self.rules.program, cpu.pc);
        self.budget.steps += 1;
        let step = cpu.step(program)?;
        if matches!(program.instruction(from).op, Op::Jump | Op::Return) {
            self.assumptions.check_jump(program, from, cpu.next_pc);
        }
        Ok(step)
    }

    /// Whether no other core can see or change what `access` touches.
    pub fn is_private(&mut self, core: CoreId, access: &Access) -> bool {
        self.assumptions.is_private(self.rules, core, access)
    }
}
