//! Executes one instruction of a lookahead symbolically, and forks wherever a value is not known.

use super::{Lookahead, LookaheadGoal, PathState, Proposal, position};
use crate::cpu::Step;
use crate::model::Dependence;
use crate::program::{Access, Address, Bytes, Instruction, Kind, Op, Register};
use crate::verify::explicit::machine::idle::{PathStep, PrivateUse};
use crate::verify::explicit::machine::window::{Epoch, PassedAccess, to_fresh_address};
use std::collections::BTreeSet;

impl Lookahead<'_, '_> {
    /// Takes `state` past one instruction. `None` ends the path, though it may have forked first.
    pub(super) fn step(&mut self, state: &mut PathState) -> Option<PathStep> {
        self.skip_formatting(state);
        let position = position(state);
        let instruction = self.context.rules.program.instruction(position.pc);
        if self.has_unrolled_enough(instruction, position.pc) {
            self.cut_at(state);
            return None;
        }
        let mut step = PathStep { position, memory_use: PrivateUse::Nothing, changes: true };
        let needed = match instruction.access_kind() {
            Some(_) => instruction.address_sources(),
            None => instruction.sources(),
        };
        if !state.window.when_ready(needed).has_come() {
            return self.step_unknown(state, instruction, step);
        }
        let results = |state: &PathState| {
            let mut written = instruction.destinations().iter();
            let result = |register| (state.thread.cpu.registers[register], state.window.registers[register]);
            [(); 3].map(|()| written.next().map(result))
        };
        let before = results(state);
        match self.context.step(&mut state.thread.cpu).ok()? {
            Step::Halted => return None,
            Step::Fence(fence) => state.window.fence(fence),
            Step::Private => state.window.pass(instruction, self.context.rules.model),
            Step::Access(access) if self.context.is_private(state.thread.core, &access) => {
                let found = state.thread.perform_private(&access, self.context.rules);
                step.memory_use = PrivateUse::private(&access);
                if self.must_guess_private(state, &access) {
                    self.guess_private(state.clone(), instruction, &access, step);
                    return None;
                }
                state.thread.cpu.finish_access(self.context.rules.program, &access, found);
                state.window.pass_private(instruction, &access, found, self.context.rules);
                if access.kind().stores() {
                    return Some(step);
                }
            }
            Step::Access(access) if access.role.is_nondeterministic() => {
                state.window.registers.flow(instruction, Epoch::ZERO);
                for &value in access.role.choices() {
                    let mut other = state.clone();
                    other.thread.cpu.finish_access(self.context.rules.program, &access, value);
                    self.fork(other, step);
                }
                return None;
            }
            Step::Access(access) => {
                self.fork_at_access(state, instruction, access, step);
                return None;
            }
        }
        let is_unknown = !state.window.when_ready(instruction.destinations()).has_come();
        step.changes =
            is_unknown || before != results(state) || position.depth != state.thread.cpu.registers.depth();
        Some(step)
    }

    /// Printing a value that is not known yet would fork at every digit. It stores nothing that the program
    /// can read, so the path goes straight to its end, with a length that is not known.
    fn skip_formatting(&self, state: &mut PathState) {
        let (sink, length, cpu) = (Register::I0, Register(Register::I0.0 + 4), &mut state.thread.cpu);
        let formatter =
            self.context.rules.program.threads.as_ref().and_then(|threads| threads.formatter.as_ref());
        if let Some(formatter) = formatter.filter(|formatter| formatter.contains(&cpu.pc))
            && matches!(cpu.registers[sink], 1 | 2)
        {
            (cpu.pc, cpu.next_pc) = (formatter.end, formatter.end.next());
            state.window.registers[length] = Epoch::NOT_YET;
        }
    }

    /// Whether a private load's value can be had only by a guess.
    fn must_guess_private(&self, state: &PathState, access: &Access) -> bool {
        self.context.rules.model.dependence() == Dependence::Unguessable
            && access.kind().loads()
            && !state.window.dependence_through_memory(access).has_come()
    }

    /// Passes a private load whose value is unknown. Either it or the load that its value came from
    /// may be guessed.
    fn guess_private(
        &mut self,
        state: PathState,
        instruction: &Instruction,
        access: &Access,
        step: PathStep,
    ) {
        if self.guessed.contains(&step.position.pc) {
            self.guess(state.window.dependence_through_memory(access));
        }
        self.pass_unperformed(state, instruction, access, Epoch::NOT_YET, step);
    }

    /// Passes an instruction whose operands, or whose address, are unknown.
    fn step_unknown(
        &mut self,
        state: &mut PathState,
        instruction: &Instruction,
        step: PathStep,
    ) -> Option<PathStep> {
        self.context.budget.steps += 1;
        if let Some(kind) = instruction.access_kind() {
            let address = state.window.when_ready(instruction.address_sources());
            let (dependence, model) = (state.window.dependence(instruction), self.context.rules.model);
            let earliest = state.window.earliest(&to_fresh_address(kind), dependence, model).unnamed();
            self.guess(address);
            self.has_dependents |= earliest != Epoch::AFTER_NEXT;
            state.window.remember(PassedAccess::new(&to_fresh_address(kind), earliest, Epoch::ZERO));
            let step = PathStep {
                memory_use: if kind == Kind::Load { PrivateUse::ReadsAnything } else { step.memory_use },
                ..step
            };
            let bytes = Bytes::at(Address(0), state.thread.cpu.target(instruction).1);
            self.fork_on_values(
                state.clone(),
                instruction,
                &Access { bytes, ..to_fresh_address(kind) },
                earliest,
                step,
            );
            return None;
        }
        state.window.pass(instruction, self.context.rules.model);
        match instruction.op {
            Op::Branch { test, annul, target } => {
                let mut other = state.clone();
                other.thread.cpu.branch(test, annul, target, true);
                self.fork(other, step);
                state.thread.cpu.branch(test, annul, target, false);
            }
            Op::Jump | Op::Return => {
                for target in self.context.assumptions.predict_jump(step.position.pc) {
                    let mut other = state.clone();
                    other.thread.cpu.jump(instruction, target).ok()?;
                    self.fork(other, step);
                }
                return None;
            }
            _ => {
                state.thread.cpu.registers.flow(instruction, 0);
                state.thread.cpu.skip();
            }
        }
        Some(step)
    }

    /// Forks three ways at a shared access: it commits a speculated one, is proposed, or stays unperformed.
    fn fork_at_access(
        &mut self,
        state: &PathState,
        instruction: &Instruction,
        access: Access,
        step: PathStep,
    ) {
        let (pc, window) = (step.position.pc, &state.window);
        let is_next = self.path.is_empty();
        // If the next access is to commit, it can do that first, and the proposals come after it.
        if !is_next || self.goal == LookaheadGoal::Commit {
            let mut matches = window.matches(pc, &access, self.context.rules);
            // The monitor's tags make no difference here, so one of several such loads stands for all.
            matches
                .dedup_by_key(|&mut index| (window.speculated[index].epoch, window.speculated[index].found));
            for index in matches {
                let mut other = state.clone();
                let speculated = other.window.commit(index, self.context.rules);
                other.thread.cpu.finish_access(self.context.rules.program, &access, speculated.found);
                self.fork(other, step);
            }
        }
        let dependence = window.dependence(instruction);
        let earliest = window.earliest(&access, dependence, self.context.rules.model);
        let performed = match is_next && !self.context.rules.guesses_values() {
            true => Epoch::AFTER_NEXT,
            false => earliest.max(Epoch::NOT_YET).unnamed(),
        };
        self.wait_for(if performed == Epoch::AFTER_NEXT { performed } else { earliest });
        if self.goal == LookaheadGoal::Propose && !is_next && state.proposal.is_none() && earliest.has_come()
        {
            let forwarded = window.forwarded(&access, self.context.rules);
            let proposal = Proposal { pc, site: state.thread.site(self.context.rules), access, forwarded };
            let needs_new_epoch = earliest >= self.now;
            let other = PathState { proposal: Some((proposal, needs_new_epoch)), ..state.clone() };
            self.pass_unperformed(other, instruction, &access, performed, step);
        }
        self.pass_unperformed(state.clone(), instruction, &access, performed, step);
    }

    /// Passes an access that is not performed.
    fn pass_unperformed(
        &mut self,
        mut state: PathState,
        instruction: &Instruction,
        access: &Access,
        performed: Epoch,
        step: PathStep,
    ) {
        state.window.remember(PassedAccess::new(access, performed, state.window.dependence(instruction)));
        if access.kind() == Kind::Store {
            state.window.forward_to_speculated_loads(access, Epoch::NOT_YET);
        }
        self.fork_on_values(state, instruction, access, performed, step);
    }

    /// Forks on the value of an unperformed load, which is unknown or is one of the guesses.
    fn fork_on_values(
        &mut self,
        mut state: PathState,
        instruction: &Instruction,
        access: &Access,
        performed: Epoch,
        step: PathStep,
    ) {
        let pc = step.position.pc;
        if self.guessed.contains(&pc) {
            for found in self.guesses(access) {
                let mut other = state.clone();
                other.window.registers.flow(instruction, Epoch::ZERO);
                other.thread.cpu.finish_access(self.context.rules.program, access, found);
                self.fork(other, step);
            }
        }
        state.window.registers.flow(instruction, Epoch::awaiting(pc).max(performed));
        state.thread.cpu.finish_access(self.context.rules.program, access, 0);
        self.fork(state, step);
    }

    fn guesses(&mut self, load: &Access) -> BTreeSet<u64> {
        if self.context.rules.model.dependence() == Dependence::Unguessable {
            return self.context.rules.guesses.for_load(load);
        }
        // No store passes a load here, so whatever a load returns is also stored without a guess.
        let initial = self.context.rules.start.word(load.word);
        let words = self.context.assumptions.predict_value(load.word).chain([initial]);
        words.map(|word| word & load.bytes.0).collect()
    }
}
