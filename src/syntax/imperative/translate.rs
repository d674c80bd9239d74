//! Commands to instructions. Each thread has a core, and each variable a cache line of its own.
//!
//! | phrase | code |
//! |---|---|
//! | a drain | a full `membar` |
//! | starting a thread, and its end | a write to a signal word, which the other side awaits |
//! | `with l do c` | await `l` and set it; `c`; drain; clear `l` |
//! | `ref e` | a swap that passes every buffer, unless `e` is a number and so is in the image |
//!
//! A register lives in a register of the core. If several threads name it and one assigns it, it also has
//! a home in memory, through which it is handed over at forks, joins and spawns. Every access but the
//! program's own has a library [`Role`], and is next to a drain, so that it orders nothing more.

use super::head;
use super::layout::Layout;
use super::rules::Uses;
use super::threads::{Lifetime, Thread, branches};
use crate::program::command::{
    Command, CommandKind, Expression, LocalId, Operator, Target, Translation, WhileProgram,
};
use crate::program::{
    Address, Alu, Atomic, Codes, Comparison, CoreId, Entry, FaultKind, Fence, Instruction, Logic, Mark, Op,
    Pc, Register, Role, Test, Width,
};
use crate::syntax::diagnostic::{Diagnostic, Span};
use std::collections::{BTreeMap, BTreeSet};

const G0: Register = Register::G0;
/// Two registers that hold nothing from one step of the translation to the next.
const SCRATCH: [Register; 2] = [Register(1), Register(2)];
/// Has a bit for the core of each optional `spawn` that has run.
const SPAWNED: Register = Register(3);
/// The registers for the program's own, and then for operands: all that have no use in the ABI.
const FREE: [u8; 23] =
    [4, 5, 6, 8, 9, 10, 11, 12, 13, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29];

/// The values of a signal word or a lock. Awaiting one sets [`TAKEN`] again.
pub const TAKEN: u64 = 1;
const GIVEN: u64 = 0;
/// Tells a thread that it will not be started again.
const DISMISSED: u64 = 2;

/// A statement that a fence may be written before or after.
#[derive(Clone, Copy, Debug)]
pub struct Gap<'a> {
    pub statement: &'a Command,
    pub is_before: bool,
    /// Whether it is the body of another statement, and has no braces.
    pub is_bare: bool,
}

#[derive(Default)]
pub struct Code<'a> {
    /// Each with the bytes of the statement that it belongs to.
    pub instructions: Vec<(Instruction, Option<Span>)>,
    pub entries: Vec<Entry>,
    /// The registers that have no home, with the first core that holds each.
    pub holders: BTreeMap<LocalId, (CoreId, Register)>,
    /// The registers that are handed over through their homes.
    pub handed_over: BTreeSet<LocalId>,
    pub spawns: BTreeMap<Pc, usize>,
    pub marks: Vec<(Mark, Pc)>,
    /// The empty `membar` of each gap, if they were asked for.
    pub slots: Vec<(Gap<'a>, Pc)>,
    /// The `fence` statements.
    pub fences: Vec<(Gap<'a>, Pc)>,
}

struct Translator<'a, 't> {
    program: &'a WhileProgram,
    threads: &'t [Thread<'a>],
    layout: &'t Layout,
    has_slots: bool,
    code: Code<'a>,
    thread: &'t Thread<'a>,
    /// The children of `thread` that its code has yet to start.
    unstarted: &'t [CoreId],
    registers: BTreeMap<LocalId, Register>,
    statement: Option<Span>,
}

pub fn translate<'a>(
    program: &'a WhileProgram,
    threads: &[Thread<'a>],
    layout: &Layout,
    has_slots: bool,
) -> Result<Code<'a>, Diagnostic> {
    let assigned = threads.iter().flat_map(|thread| thread.uses.assigned.iter().copied());
    let is_shared = |local: &LocalId| threads.iter().filter(|it| it.uses.named.contains(local)).count() > 1;
    let mut translator = Translator {
        program,
        threads,
        layout,
        has_slots,
        code: Code { handed_over: assigned.filter(is_shared).collect(), ..Code::default() },
        thread: &threads[0],
        unstarted: &[],
        registers: BTreeMap::new(),
        statement: None,
    };
    translator.halts();
    for (index, thread) in threads.iter().enumerate() {
        (translator.thread, translator.unstarted) = (thread, &thread.children);
        translator.whole_thread(CoreId::new(index))?;
    }
    translator.halts();
    Ok(translator.code)
}

/// Threads, and how they start and end.
impl<'a> Translator<'a, '_> {
    fn whole_thread(&mut self, core: CoreId) -> Result<(), Diagnostic> {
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

    fn fork(&mut self, command: &Command, count: usize) {
        for child in self.start_children(command, count).0 {
            self.await_word(self.layout.end_of(child), Role::Rejoin);
        }
        self.restore(&Uses::within(command).assigned);
    }

    fn spawn(&mut self, command: &Command) {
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
    fn await_word(&mut self, word: Address, role: Role) {
        let [address, bit] = SCRATCH;
        self.set(word.0, address);
        self.set(TAKEN, bit);
        let op = Op::Atomic(Atomic::Await, Width::Extended);
        self.emit(Instruction { rd: bit, rs1: address, rs2: bit, role, ..Instruction::bare(op) });
        self.barrier(Fence::LOAD_LOAD | Fence::LOAD_STORE, Role::Internal);
    }

    fn drain(&mut self) -> Pc {
        self.barrier(Fence::FULL, Role::Internal)
    }
}

/// Statements.
impl<'a> Translator<'a, '_> {
    /// A statement, and the slot after it. A `||` has none, since it drains.
    fn statement(&mut self, command: &'a Command, is_bare: bool) -> Result<(), Diagnostic> {
        self.statement = Some(head(command));
        let gap = Gap { statement: command, is_before: false, is_bare };
        match &command.kind {
            CommandKind::Sequence(parts) => {
                return parts.iter().try_for_each(|part| self.statement(part, false));
            }
            CommandKind::Skip => {}
            CommandKind::Fence(fence) => {
                let pc = self.barrier(*fence, Role::Program);
                self.code.fences.push((gap, pc));
            }
            CommandKind::Assign(Target::Local(fresh), value) if !self.registers.contains_key(fresh) => {
                let value = self.value(value, 0)?;
                self.store(value, G0, self.layout.home(*fresh).0, Role::Internal);
                return Ok(());
            }
            CommandKind::Assign(target, value) => self.assign(target, value)?,
            CommandKind::Parallel(branches) => self.fork(command, branches.len()),
            CommandKind::If(test, then, otherwise) => {
                let mut pending = self.branch_unless(test)?;
                self.body(then)?;
                if let Some(otherwise) = otherwise {
                    let past = self.jump(Pc::CALLER);
                    self.land(std::mem::replace(&mut pending, past));
                    self.body(otherwise)?;
                }
                self.land(pending);
            }
            CommandKind::While(test, body) => {
                let (top, exit) = (self.here(), self.branch_unless(test)?);
                self.body(body)?;
                self.statement = Some(head(command));
                self.jump(top);
                self.land(exit);
            }
            CommandKind::Spawn(_) => self.spawn(command),
            CommandKind::With(lock, body) => {
                self.await_word(self.layout.lock(*lock), Role::Acquire);
                self.statement(body, true)?;
                self.statement = Some(head(command));
                self.drain();
                self.store(G0, G0, self.layout.lock(*lock).0, Role::Unlock);
            }
            CommandKind::Call(body) => self.statement(body, false)?,
            CommandKind::Label(name, body) => {
                // The label has an instruction of its own, since the next may be the top of a loop.
                let pc = self.emit(Instruction::bare(Op::Nop));
                self.code.marks.push((Mark::At(name.clone()), pc));
                return self.statement(body, is_bare);
            }
        }
        self.slot(gap);
        Ok(())
    }

    /// What a test guards. A fence may go before it too, to follow the reads of the test.
    fn body(&mut self, body: &'a Command) -> Result<(), Diagnostic> {
        let mut first = Gap { statement: body, is_before: true, is_bare: true };
        while let CommandKind::Sequence(parts) = &first.statement.kind {
            (first.statement, first.is_bare) = (&parts[0], false);
        }
        self.slot(first);
        self.statement(body, true)
    }

    fn slot(&mut self, gap: Gap<'a>) {
        if self.has_slots && branches(gap.statement).is_none() {
            self.statement = Some(head(gap.statement));
            let pc = self.barrier(Fence::NONE, Role::Program);
            self.code.slots.push((gap, pc));
        }
    }

    fn assign(&mut self, target: &'a Target, value: &'a Expression) -> Result<(), Diagnostic> {
        match target {
            Target::Variable(variable) => {
                let value = self.value(value, 0)?;
                self.store(value, G0, self.layout.variable(*variable).0, Role::Program);
            }
            Target::Local(local) => {
                let value = self.value(value, 0)?;
                self.compute(Alu::Logic(Logic::Or), value, G0, 0, self.registers[local]);
            }
            Target::Cell(cell) => {
                let (cell, value) = (self.value(cell, 0)?, self.value(value, 1)?);
                self.trap_on(cell, FaultKind::NotAReference);
                self.store(value, cell, Translation::REFERENCE.wrapping_neg(), Role::Program);
            }
        }
        Ok(())
    }

    fn branch_unless(&mut self, test: &'a Expression) -> Result<Pc, Diagnostic> {
        let value = self.value(test, 0)?;
        self.require_integer(test, value);
        Ok(self.branch(Comparison::Equal, value))
    }
}

/// Expressions.
impl<'a> Translator<'a, '_> {
    fn operand_register(&self, depth: usize) -> Result<Register, Diagnostic> {
        FREE.get(self.registers.len() + depth).copied().map(Register).ok_or_else(|| {
            let help =
                "that counts the registers of one thread, and the operands that wait in one expression";
            Diagnostic::limit("register", FREE.len()).at(self.statement.unwrap_or_default()).help(help)
        })
    }

    /// Evaluates `expression` while `depth` earlier operands wait, and returns the register with its value.
    fn value(&mut self, expression: &'a Expression, depth: usize) -> Result<Register, Diagnostic> {
        let result = self.operand_register(depth)?;
        match expression {
            Expression::Number(0) => return Ok(G0),
            Expression::Number(number) => self.set(*number as u64, result),
            Expression::Variable(variable) => {
                self.load(G0, self.layout.variable(*variable).0, result, Role::Program)
            }
            Expression::Local(local) => match self.registers.get(local) {
                Some(&register) => return Ok(register),
                None => self.load(G0, self.layout.home(*local).0, result, Role::Internal),
            },
            Expression::Binary(operator, operands) => {
                let (a, b) = (self.value(&operands[0], depth)?, self.value(&operands[1], depth + 1)?);
                if !matches!(operator, Operator::Equal | Operator::NotEqual) {
                    self.require_integer(&operands[0], a);
                    self.require_integer(&operands[1], b);
                }
                self.operate(*operator, a, b, result);
            }
            Expression::Not(inner) => {
                let value = self.value(inner, depth)?;
                self.require_integer(inner, value);
                self.compare(Comparison::Equal, value, G0, result);
            }
            Expression::Contents(cell) => {
                let cell = self.value(cell, depth)?;
                self.trap_on(cell, FaultKind::NotAReference);
                self.load(cell, Translation::REFERENCE.wrapping_neg(), result, Role::Program);
            }
            Expression::NewCell(cell, first) if matches!(**first, Expression::Number(_)) => {
                self.set(self.layout.reference(*cell), result);
            }
            Expression::NewCell(cell, first) => {
                let value = self.value(first, depth)?;
                self.compute(Alu::Logic(Logic::Or), value, G0, 0, result);
                let (op, immediate) = (Op::Atomic(Atomic::Swap, Width::Extended), self.layout.cell(*cell).0);
                self.emit(Instruction {
                    rd: result,
                    immediate,
                    role: Role::NewCell,
                    ..Instruction::bare(op)
                });
                // The swap finds 0. Adding that keeps the reference from being published first under `rmo`.
                self.compute(Alu::Add, result, G0, self.layout.reference(*cell), result);
            }
            Expression::Cas(variable, operands) => {
                let (old, new) = (self.value(&operands[0], depth)?, self.value(&operands[1], depth + 1)?);
                let [address, found] = SCRATCH;
                self.set(self.layout.variable(*variable).0, address);
                self.compute(Alu::Logic(Logic::Or), new, G0, 0, found);
                let op = Op::Atomic(Atomic::Cas, Width::Extended);
                self.emit(Instruction { rd: found, rs1: address, rs2: old, ..Instruction::bare(op) });
                self.compare(Comparison::Equal, found, old, result);
            }
            Expression::Forked(fork, value) => {
                self.fork(fork, 2);
                return self.value(value, depth);
            }
        }
        Ok(result)
    }

    fn operate(&mut self, operator: Operator, a: Register, b: Register, result: Register) {
        let mut wrapping = |alu| {
            self.compute(alu, a, b, 0, result);
            self.compute(Alu::Sra, result, G0, 0, result);
        };
        match operator {
            Operator::Add => wrapping(Alu::Add),
            Operator::Subtract => wrapping(Alu::Sub),
            Operator::Multiply => wrapping(Alu::Mulx),
            Operator::Equal => self.compare(Comparison::Equal, a, b, result),
            Operator::NotEqual => self.compare(Comparison::NotEqual, a, b, result),
            Operator::Less => self.compare(Comparison::Less, a, b, result),
            Operator::LessOrEqual => self.compare(Comparison::LessOrEqual, a, b, result),
            Operator::Greater => self.compare(Comparison::Greater, a, b, result),
            Operator::GreaterOrEqual => self.compare(Comparison::GreaterOrEqual, a, b, result),
            Operator::And | Operator::Or => {
                self.compare(Comparison::NotEqual, a, G0, SCRATCH[0]);
                self.compare(Comparison::NotEqual, b, G0, SCRATCH[1]);
                let logic = if operator == Operator::And { Logic::And } else { Logic::Or };
                self.compute(Alu::Logic(logic), SCRATCH[0], SCRATCH[1], 0, result);
            }
        }
    }

    fn require_integer(&mut self, expression: &Expression, value: Register) {
        let may_refer =
            matches!(expression, Expression::Variable(_) | Expression::Local(_) | Expression::Contents(_));
        if may_refer && self.program.cells > 0 {
            self.trap_on(value, FaultKind::NotAnInteger);
        }
    }

    /// Faults unless `value` is a reference, or an integer, as `fault` asks. Only an integer is its own sign extension.
    fn trap_on(&mut self, value: Register, fault: FaultKind) {
        self.compute(Alu::Sra, value, G0, 0, SCRATCH[0]);
        self.emit(Instruction { rs1: value, rs2: SCRATCH[0], ..Instruction::bare(Op::AluCc(Alu::Sub)) });
        let comparison =
            if fault == FaultKind::NotAReference { Comparison::Equal } else { Comparison::NotEqual };
        self.emit(Instruction::bare(Op::Trap(Test::Codes(Codes::Xcc, comparison), fault)));
    }
}

/// Instructions.
impl Translator<'_, '_> {
    fn here(&self) -> Pc {
        Pc(self.code.instructions.len() as u32)
    }

    fn emit(&mut self, instruction: Instruction) -> Pc {
        let pc = self.here();
        self.code.instructions.push((instruction, self.statement));
        pc
    }

    fn halts(&mut self) {
        self.code.instructions.extend([(Instruction::bare(Op::Halt), None); Pc::FIRST.index()]);
    }

    fn compute(&mut self, alu: Alu, rs1: Register, rs2: Register, immediate: u64, rd: Register) {
        self.emit(Instruction { rd, rs1, rs2, immediate, ..Instruction::bare(Op::Alu(alu)) });
    }

    fn set(&mut self, value: u64, rd: Register) {
        self.compute(Alu::Logic(Logic::Or), G0, G0, value, rd);
    }

    /// Sets `rd` to 1 if the comparison holds, and otherwise to 0.
    fn compare(&mut self, comparison: Comparison, rs1: Register, rs2: Register, rd: Register) {
        self.emit(Instruction { rs1, rs2, ..Instruction::bare(Op::AluCc(Alu::Sub)) });
        self.set(0, rd);
        self.emit(Instruction {
            rd,
            immediate: 1,
            ..Instruction::bare(Op::Move(Test::Codes(Codes::Xcc, comparison)))
        });
    }

    fn load(&mut self, rs1: Register, immediate: u64, rd: Register, role: Role) {
        let op = Op::Load { width: Width::Extended, signed: true };
        self.emit(Instruction { rd, rs1, immediate, role, ..Instruction::bare(op) });
    }

    fn store(&mut self, rd: Register, rs1: Register, immediate: u64, role: Role) {
        self.emit(Instruction { rd, rs1, immediate, role, ..Instruction::bare(Op::Store(Width::Extended)) });
    }

    fn barrier(&mut self, fence: Fence, role: Role) -> Pc {
        self.emit(Instruction { role, ..Instruction::bare(Op::Membar(fence)) })
    }

    /// A branch on how `rs1` compares with zero, whose target [`Self::land`] sets.
    fn branch(&mut self, comparison: Comparison, rs1: Register) -> Pc {
        self.transfer(Test::Register(comparison), rs1, Pc::CALLER)
    }

    fn jump(&mut self, target: Pc) -> Pc {
        self.transfer(Test::Always, G0, target)
    }

    fn transfer(&mut self, test: Test, rs1: Register, target: Pc) -> Pc {
        let pc =
            self.emit(Instruction { rs1, ..Instruction::bare(Op::Branch { test, annul: false, target }) });
        self.emit(Instruction::bare(Op::Nop));
        pc
    }

    /// Makes `branch` lead to the next instruction.
    fn land(&mut self, branch: Pc) {
        let here = self.here();
        if let Op::Branch { target, .. } = &mut self.code.instructions[branch.index()].0.op {
            *target = here;
        }
    }
}
