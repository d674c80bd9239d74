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

mod expressions;
mod instructions;
mod lifetimes;

use super::head;
use super::layout::Layout;
use super::threads::{Thread, branches};
use crate::program::command::{Command, CommandKind, Expression, LocalId, Target, Translation, WhileProgram};
use crate::program::{
    Alu, Comparison, CoreId, Entry, FaultKind, Fence, Instruction, Logic, Mark, Op, Pc, Register, Role,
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
