//! The code that starts and ends threads, and hands registers over between them.

use super::{DISMISSED, G0, GIVEN, SCRATCH, SPAWNED, TAKEN, Translator};
use crate::program::command::{Command, CommandKind, LocalId};
use crate::program::{
    Address, Alu, Atomic, Comparison, CoreId, Entry, Fence, Instruction, Logic, Op, Pc, Register, Role, Width,
};
use crate::syntax::diagnostic::Diagnostic;
use crate::syntax::imperative::head;
use crate::syntax::imperative::rules::Uses;
use crate::syntax::imperative::threads::{Lifetime, Thread};
use std::collections::BTreeSet;

impl<'a> Translator<'a, '_> {
    pub(super) fn whole_thread(&mut self, core: CoreId) -> Result<(), Diagnostic> {
        let Thread { command, lifetime, is_joined, .. } = *self.thread;
        self.statement = Some(head(command));
        self.enter(core)?;
        let top = self.here();
        let dismissal = (lifetime != Lifetime::Initial).then(|| self.begin(core)).flatten();
        self.statement(command, !matches!(command.kind, CommandKind::Sequence(_)))?;
        self.statement = Some(head(command));
        if is_joined {
            self.save(&self.thread.uses.assigned, |_| true);
            self.drain();
            self.signal(self.layout.end_of(core), GIVEN);
        }
        if lifetime == Lifetime::Repeated {
            self.jump(top);
        } else {
            self.finish();
        }
        if let Some(branch) = dismissal {
            self.land(branch);
            self.thread
                .children
                .iter()
                .for_each(|&child| self.signal(self.layout.start_of(child), DISMISSED));
            self.emit(Instruction::bare(Op::Halt));
        }
        Ok(())
    }

    /// Gives out the core's registers, and adds its entry.
    fn enter(&mut self, core: CoreId) -> Result<(), Diagnostic> {
        self.registers.clear();
        let mut starts = Vec::new();
        for &local in &self.thread.uses.named {
            let declared = &self.program.locals[local.index()];
            if declared.name.is_empty() {
                continue;
            }
            let register = self.operand_register(0)?;
            self.registers.insert(local, register);
            starts.push((register, declared.start as u64));
            if !self.code.handed_over.contains(&local) {
                self.code.holders.entry(local).or_insert((core, register));
            }
        }
        let label = match self.thread {
            Thread { lifetime: Lifetime::Initial, .. } => "thread",
            Thread { is_joined: true, .. } => "branch",
            _ => "spawn",
        };
        self.code.entries.push(Entry { label: label.into(), pc: self.here(), registers: starts });
        Ok(())
    }

    /// Waits to be started. Returns the branch that is taken if the thread is dismissed instead.
    fn begin(&mut self, core: CoreId) -> Option<Pc> {
        self.await_word(self.layout.start_of(core), Role::Begin);
        let dismissal =
            (self.thread.lifetime != Lifetime::Once).then(|| self.branch(Comparison::NotEqual, SCRATCH[1]));
        self.restore(&self.thread.uses.named);
        dismissal
    }

    /// Leaves the final values of registers in their homes, dismisses the children that still wait, and halts.
    fn finish(&mut self) {
        let (thread, threads) = (self.thread, self.threads);
        let children = || thread.children.iter().map(|&child| (child, &threads[child.index()]));
        let waiting =
            || children().filter(|(_, it)| matches!(it.lifetime, Lifetime::Optional | Lifetime::Repeated));
        if !thread.is_joined {
            if waiting().next().is_some() || !thread.uses.assigned.is_disjoint(&self.code.handed_over) {
                self.drain();
            }
            // If a spawned thread assigns a register, the final value is that thread's.
            let spawned = children().filter(|(_, child)| !child.is_joined);
            let given: BTreeSet<_> =
                spawned.flat_map(|(_, child)| Uses::within(child.command).assigned).collect();
            self.save(&thread.uses.assigned, |local| !given.contains(local));
        }
        for (core, child) in waiting() {
            let has_run = (child.lifetime == Lifetime::Optional).then(|| {
                self.compute(Alu::Logic(Logic::And), SPAWNED, G0, 1 << core.index(), SCRATCH[0]);
                let has_run = self.branch(Comparison::NotEqual, SCRATCH[0]);
                self.save(&Uses::within(child.command).assigned, |local| {
                    thread.uses.assigned.contains(local)
                });
                has_run
            });
            self.signal(self.layout.start_of(core), DISMISSED);
            has_run.into_iter().for_each(|branch| self.land(branch));
        }
        self.emit(Instruction::bare(Op::Halt));
    }

    /// Hands the next `count` children the registers that they name in `command`, drains, and starts them.
    /// Returns their cores, and the barrier.
    fn start_children(&mut self, command: &Command, count: usize) -> (Vec<CoreId>, Pc) {
        let (children, thread) = (self.unstarted[..count].to_vec(), self.thread);
        self.unstarted = &self.unstarted[count..];
        self.save(&Uses::within(command).named, |local| thread.uses.assigned.contains(local));
        let barrier = self.drain();
        children.iter().for_each(|&child| self.store(G0, G0, self.layout.start_of(child).0, Role::Internal));
        (children, barrier)
    }

    pub(super) fn fork(&mut self, command: &Command, count: usize) {
        for child in self.start_children(command, count).0 {
            self.await_word(self.layout.end_of(child), Role::Rejoin);
        }
        self.restore(&Uses::within(command).assigned);
    }

    pub(super) fn spawn(&mut self, command: &Command) {
        let (children, barrier) = self.start_children(command, 1);
        let child = &self.threads[children[0].index()];
        let unshared = self.thread.path.iter().take_while(|node| !child.path.contains(node));
        self.code.spawns.insert(barrier, unshared.count());
        if child.lifetime == Lifetime::Optional {
            self.compute(Alu::Logic(Logic::Or), SPAWNED, G0, 1 << children[0].index(), SPAWNED);
        }
    }

    /// The registers among `locals` that are handed over, and that this thread holds.
    fn held(&self, locals: &BTreeSet<LocalId>) -> Vec<(LocalId, Register)> {
        let handed_over = locals.intersection(&self.code.handed_over);
        handed_over.filter_map(|local| Some((*local, *self.registers.get(local)?))).collect()
    }

    fn save(&mut self, locals: &BTreeSet<LocalId>, is_wanted: impl Fn(&LocalId) -> bool) {
        for (local, register) in self.held(locals).into_iter().filter(|(local, _)| is_wanted(local)) {
            self.store(register, G0, self.layout.home(local).0, Role::Internal);
        }
    }

    fn restore(&mut self, locals: &BTreeSet<LocalId>) {
        for (local, register) in self.held(locals) {
            self.load(G0, self.layout.home(local).0, register, Role::Internal);
        }
    }

    /// A signal after which the thread makes no access of the program's.
    /// A swap gives a search fewer states than a buffered store.
    fn signal(&mut self, word: Address, value: u64) {
        self.set(value, SCRATCH[0]);
        let swap = Instruction::bare(Op::Atomic(Atomic::Swap, Width::Extended));
        self.emit(Instruction { rd: SCRATCH[0], immediate: word.0, role: Role::Internal, ..swap });
    }

    /// Blocks until `word` is not taken, takes it, and acquires. Its old value is left in `SCRATCH[1]`.
    pub(super) fn await_word(&mut self, word: Address, role: Role) {
        let [address, bit] = SCRATCH;
        self.set(word.0, address);
        self.set(TAKEN, bit);
        let op = Op::Atomic(Atomic::Await, Width::Extended);
        self.emit(Instruction { rd: bit, rs1: address, rs2: bit, role, ..Instruction::bare(op) });
        self.barrier(Fence::LOAD_LOAD | Fence::LOAD_STORE, Role::Internal);
    }

    pub(super) fn drain(&mut self) -> Pc {
        self.barrier(Fence::FULL, Role::Internal)
    }
}
