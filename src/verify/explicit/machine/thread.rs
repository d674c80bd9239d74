//! The in-order part of a core, which both machines share: its registers and its private memory.

use super::MoveEffects;
use crate::cpu::{Cpu, Step};
use crate::model::{EventId, Moment};
use crate::program::{
    Access, CoreId, Fault, FaultKind, Fence, Pc, Place, Region, RegisterSet, Role, WordAddress,
};
use crate::verify::explicit::Context;
use crate::verify::explicit::claims::tested_registers;
use crate::verify::explicit::monitor::CoreMonitor;
use crate::verify::explicit::rules::Rules;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ThreadEnd {
    Halted,
    Faulted(Fault),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Thread {
    pub core: CoreId,
    pub cpu: Cpu,
    /// The private words that differ from their initial values.
    pub private: BTreeMap<WordAddress, u64>,
    pub end: Option<ThreadEnd>,
    /// The shared access that the thread has stopped at.
    pub next: Option<Access>,
    /// Whether it stopped among local steps: for a claim, or so that an endless run shows as a cycle of states.
    pub paused: bool,
    pub monitor: CoreMonitor,
}

impl Thread {
    pub fn new(core: CoreId, rules: &Rules) -> Self {
        let (cpu, private, monitor) = (rules.start.cpu(core), BTreeMap::new(), CoreMonitor::default());
        let paused = rules.claims.pauses_at(cpu.pc);
        Self { core, cpu, private, end: None, next: None, paused, monitor }
    }

    /// The user's instruction that the thread is at.
    pub fn site(&self, rules: &Rules) -> Pc {
        self.cpu.site(rules.program)
    }

    /// How many local steps to run before a pause. It is enough to pay for a copy of the state.
    pub fn quantum(&self) -> usize {
        4096 + 4 * self.size()
    }

    /// Whether the thread has come to a point that a [claim](crate::verify::explicit::claims) must see.
    /// It stays there until a move resumes it.
    #[inline]
    pub fn must_pause(&self, rules: &Rules, effects: &MoveEffects) -> bool {
        rules.claims.pauses_at(self.cpu.pc) && (effects.advanced || self.paused) && self.end.is_none()
    }

    /// Runs the next instruction. An access is only returned, for the machine to perform.
    #[inline]
    pub fn step(&mut self, context: &mut Context, effects: &mut MoveEffects) -> Step {
        if self.end.is_some() {
            return Step::Halted;
        }
        let from = self.cpu.pc;
        let step = context.step(&mut self.cpu).unwrap_or_else(|kind| {
            self.fail(kind, self.site(context.rules));
            Step::Halted
        });
        match step {
            Step::Halted => _ = self.end.get_or_insert(ThreadEnd::Halted),
            Step::Access(_) => {}
            Step::Private => self.note_progress(from, context.rules, effects),
            Step::Fence(fence) => {
                context.recorder.barrier(self.core, from, fence);
                effects.fences |= fence;
                if fence.effective().has(Fence::STORE_STORE) {
                    effects.unfenced.get_or_insert(effects.reached.len());
                }
                self.note_progress(from, context.rules, effects);
            }
        }
        step
    }

    /// Stops at a shared access.
    pub fn reach(&mut self, access: Access, effects: &mut MoveEffects) {
        if self.next.replace(access).is_none() {
            effects.reached.push(access);
        }
    }

    /// Moves past a shared access that was performed at `moment`. For a buffered store that is
    /// [`Moment::NEVER`] until it drains.
    pub fn retire(
        &mut self,
        access: &Access,
        found: u64,
        moment: Moment,
        context: &mut Context,
        effects: &mut MoveEffects,
    ) -> EventId {
        let event = context.recorder.issue(self.core, self.site(context.rules), *access);
        context.recorder.perform(event, found, moment);
        self.finish(access, found, context, effects);
        event
    }

    /// Performs a private access and moves past it. Returns the word that it found.
    pub fn retire_private(
        &mut self,
        access: &Access,
        context: &mut Context,
        effects: &mut MoveEffects,
    ) -> u64 {
        let found = self.perform_private(access, context.rules);
        let region = || context.rules.program.image.region(access.word.address());
        if context.recorder.execution.is_some()
            && (access.role == Role::Output || matches!(region(), Region::Data | Region::Heap))
        {
            // A witness shows output, and accesses to data. Data is private only to a sole thread, which runs in order.
            context.recorder.now.order += 1;
            context.recorder.now.time += 1;
            self.retire(access, found, context.recorder.now, context, effects);
        } else {
            self.finish(access, found, context, effects);
        }
        found
    }

    /// Performs an access on private memory, and returns the word that it found.
    pub fn perform_private(&mut self, access: &Access, rules: &Rules) -> u64 {
        let initial = || rules.start.word(access.word);
        let found = self.private.get(&access.word).copied().unwrap_or_else(initial);
        match access.apply(found) {
            new if new == found => {}
            new if new == initial() => _ = self.private.remove(&access.word),
            new => _ = self.private.insert(access.word, new),
        }
        found
    }

    fn finish(&mut self, access: &Access, found: u64, context: &mut Context, effects: &mut MoveEffects) {
        self.next = None;
        context.recorder.widths.notice(access);
        if let Err(kind) = access.check_not_freed(found) {
            return self.fail(kind, self.site(context.rules));
        }
        if self.is_idle_again(access, context.rules) {
            context.assumptions.reuse_cores();
        }
        let from = self.cpu.pc;
        self.cpu.finish_access(context.rules.program, access, found);
        self.note_progress(from, context.rules, effects);
    }

    /// Whether a core that is at `access` has run a thread to its end, and waits for another.
    fn is_idle_again(&self, access: &Access, rules: &Rules) -> bool {
        access.role == Role::Start && self.site(rules) < rules.program.runtime
    }

    /// Whether the core has a thread that has yet to end.
    pub fn is_running(&self) -> bool {
        self.end.is_none() && self.next.is_none_or(|access| access.role != Role::Start)
    }

    fn note_progress(&self, from: Pc, rules: &Rules, effects: &mut MoveEffects) {
        effects.advanced = true;
        effects.looped |= self.cpu.has_looped(rules.program, from);
    }

    pub fn fail(&mut self, kind: FaultKind, pc: Pc) {
        self.end = Some(ThreadEnd::Faulted(Fault { core: self.core, pc, kind }));
        self.next = None;
    }

    /// The registers that can still matter.
    pub fn live(&self, context: &Context) -> RegisterSet {
        let Rules { program, options, .. } = context.rules;
        let observed = program.locations.iter().filter_map(|location| match location.place {
            Place::Register(core, register) if core == self.core => Some(register),
            _ => None,
        });
        match self.end {
            _ if !options.reductions.dead_registers => RegisterSet::ALL,
            None => context.assumptions.live_registers.at(program, &self.cpu),
            Some(ThreadEnd::Halted) => observed.fold(RegisterSet::NONE, |set, register| set | register),
            Some(ThreadEnd::Faulted(_)) => tested_registers(program),
        }
    }

    pub fn clear_dead_bits(&mut self, context: &Context) {
        let reductions = context.rules.options.reductions;
        if self.end.is_none() && reductions.dead_registers && reductions.dead_bits {
            context.assumptions.live_registers.clear_dead_bits(context.rules.program, &mut self.cpu);
        }
    }

    /// Clears what can no longer matter, so that states which behave alike are equal.
    pub fn clear_dead_state(&mut self, context: &Context) {
        self.cpu.registers.retain(self.live(context));
        self.clear_dead_bits(context);
        if self.end.is_some() && !context.rules.is_single_threaded && context.rules.program.finale.is_none() {
            self.private.clear();
        }
        if self.next.is_some_and(|access| self.is_idle_again(&access, context.rules))
            && context.rules.options.reductions.dead_registers
            && context.rules.program.finale.is_none()
            && !context.assumptions.reuses_cores()
        {
            self.private.clear();
        }
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + 128 * self.cpu.registers.depth() + 32 * self.private.len()
    }
}
