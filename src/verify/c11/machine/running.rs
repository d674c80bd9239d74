//! One move of one thread: its instructions, the hooks that stand for its accesses, and its calls of the library.
//!
//! An atomic operation has the barriers that compilers give it: `#StoreStore` before a release, and
//! `#StoreLoad` on both sides of one that is sequentially consistent.

use super::{BufferedStore, Machine, Next, State, Thread};
use crate::cpu::Step;
use crate::model::Model;
use crate::program::{
    Access, Action, Address, Bytes, CoreId, Fault, FaultEffect, FaultKind, Fence, Kind, Pc, Region, Register,
    Role, Update, Width, WordAddress,
};
use crate::syntax::c::MemoryOrder;
use crate::verify::c11::clocks::{Clocks, Head, Remembered};
use crate::verify::c11::hooks::{self, Hook, Operation};
use crate::verify::c11::{C11Race, Obscurity};
use crate::verify::{Cut, Race, Racer};
use std::ops::Range;
use std::rc::Rc;

/// How many local steps a thread takes before it pauses, so that an endless run of them is a cycle of states.
const QUANTUM: u64 = 4096;

/// One thread in the middle of a move.
pub(super) struct Running<'m, 'a> {
    pub machine: &'m mut Machine<'a>,
    state: &'m mut State,
    /// The `setup` function borrows the place of core 0 in the state.
    core: CoreId,
    is_setup: bool,
    /// The bytes that the latest hooks announced, and whether they are to be written.
    announced: Vec<(Range<u64>, bool)>,
    pub thread: Thread,
}

impl<'m, 'a> Running<'m, 'a> {
    pub fn new(machine: &'m mut Machine<'a>, state: &'m mut State, core: CoreId, thread: Thread) -> Self {
        Self { machine, state, core, is_setup: false, announced: Vec::new(), thread }
    }

    pub fn setup(machine: &'m mut Machine<'a>, state: &'m mut State, thread: Thread) -> Self {
        Self { is_setup: true, ..Self::new(machine, state, CoreId::new(0), thread) }
    }

    fn clocks(&mut self) -> &mut Clocks {
        Rc::make_mut(&mut self.state.clocks)
    }

    fn argument(&self, index: u8) -> u64 {
        self.thread.cpu.registers[Register(Register::O0.0 + index)]
    }

    /// The word as this thread sees it, through its buffer.
    fn load(&self, word: WordAddress) -> u64 {
        let own = self.thread.buffer.iter().filter(|store| store.access.word == word);
        own.fold(self.state.read(self.machine.program, word), |found, store| store.access.apply(found))
    }

    /// Performs the step that the thread has stopped at, and runs on to the next one that others could see.
    pub fn advance(&mut self, choice: Option<u64>) {
        let mut result = match std::mem::replace(&mut self.thread.next, Next::Paused) {
            Next::Shared(access) if access.role.is_library() => self.library(&access, choice),
            Next::Shared(access) => self.atomic(&access),
            _ => Ok(()),
        };
        let end = self.machine.steps + QUANTUM;
        while result.is_ok() && self.thread.next == Next::Paused && self.machine.steps < end {
            self.machine.steps += 1;
            result = self.local_step();
        }
        // A fault can be put off for as long as one likes, so the other threads go on.
        if let Err(kind) = result {
            let (program, cpu) = (self.machine.program, &self.thread.cpu);
            if kind.effect() == FaultEffect::Cuts || kind == FaultKind::UndefinedFunction {
                self.machine
                    .cuts
                    .insert(Cut::of_trap(program, Fault { core: self.core, pc: cpu.site(program), kind }));
            }
            let is_deliberate = matches!(
                kind,
                FaultKind::Abort | FaultKind::AssertionFailed | FaultKind::ErrorReached | FaultKind::Trap
            );
            if kind.effect() == FaultEffect::Fails && !is_deliberate {
                self.machine.obscurities.insert(Obscurity::Fault(cpu.site(program), kind));
            }
            self.thread.next = Next::Ended;
        }
    }

    fn local_step(&mut self) -> Result<(), FaultKind> {
        let (program, pc) = (self.machine.program, self.thread.cpu.pc);
        if let Some(&hook) = self.machine.hooks.get(&pc) {
            return self.hook(hook);
        }
        let (owner, time) = (if self.is_setup { CoreId::SETUP } else { self.core }, self.machine.steps);
        let step = match &mut self.machine.log {
            Some(log) => log.step(owner, &mut self.thread.cpu, time..=time),
            None => self.thread.cpu.step(program),
        };
        match step? {
            Step::Private => {}
            Step::Halted => self.thread.next = Next::Ended,
            // Hooks stand for all the compiler's barriers, though Clang leaves some behind.
            Step::Fence(_) if pc < program.runtime && !self.is_inline_assembly(pc) => {}
            Step::Fence(fence) => self.barrier(fence),
            Step::Access(access) if self.is_from_assembly(pc, &access) => {
                self.machine.obscurities.insert(Obscurity::InlineAssembly(pc));
                self.thread.next = Next::Ended;
            }
            Step::Access(access) if access.role.is_library() && !self.is_own(&access) => {
                self.thread.next = Next::Shared(access)
            }
            Step::Access(access) => {
                if !access.role.is_library() && !self.is_own(&access) && !self.is_announced(pc, &access) {
                    self.remember(access.word, access.bytes, access.kind().stores(), false);
                }
                let found = self.plain(&access)?;
                self.thread.cpu.finish_access(program, &access, found);
            }
        }
        Ok(())
    }

    fn is_inline_assembly(&self, pc: Pc) -> bool {
        self.machine.inline_assembly.get(self.machine.program.origin(pc).line.0 as usize) == Some(&true)
    }

    fn is_on_own_stack(&self, access: &Access) -> bool {
        access.address().stack_owner() == Some(if self.is_setup { CoreId::SETUP } else { self.core })
    }

    /// Whether an `asm` statement makes the access, or a linked assembly file, which has no lines of C.
    fn is_from_assembly(&self, pc: Pc, access: &Access) -> bool {
        let (program, map) = (self.machine.program, &self.machine.program.source_map);
        let lacks_a_line = |pc: Pc| map.frames(pc).is_empty();
        let is_linked = !map.files.is_empty() && lacks_a_line(pc) && lacks_a_line(Pc(pc.0 - 1));
        let is_shared = !self.is_on_own_stack(access) && !self.is_own(access);
        self.is_inline_assembly(pc)
            || pc < program.runtime && (access.kind() == Kind::Atomic || is_linked && is_shared)
    }

    /// Whether a hook stands for the access. None does for a routine such as `memcpy`, and GCC announces no
    /// structure that is passed or returned by value. Most of a thread's own stack needs none.
    fn is_announced(&self, pc: Pc, access: &Access) -> bool {
        let (start, end) = (access.address().0, access.address().0 + access.width().bytes());
        let covers = |(bytes, writes): &(Range<u64>, bool)| {
            bytes.start < end && start < bytes.end && (*writes || !access.kind().stores())
        };
        pc < self.machine.program.runtime
            && (self.is_on_own_stack(access) || self.announced.iter().any(covers))
    }

    /// Whether the runtime touches a constant, or the data that it keeps for this thread alone.
    fn is_own(&self, access: &Access) -> bool {
        let (program, address) = (self.machine.program, access.address());
        let is_private =
            program.threads.is_some() && (self.core.thread_block()..self.core.stack_top()).contains(&address);
        !access.role.is_nondeterministic()
            && (is_private || program.image.region(address) == Region::Constant)
    }

    /// Performs an access that is not atomic, and returns the word that it found.
    fn plain(&mut self, access: &Access) -> Result<u64, FaultKind> {
        let found = self.load(access.word);
        access.check_not_freed(found)?;
        if access.kind().stores() && self.thread.buffer.iter().any(|store| store.access.overlaps(access)) {
            self.issue(Access { action: Action::Store(access.apply(found)), ..*access }, None, false);
        } else if access.kind().stores() {
            self.state.write(self.machine.program, access);
            if self.state.clocks.has_sequence_at(access.word) {
                self.clocks().end_sequences(access, None);
            }
        }
        Ok(found)
    }

    fn barrier(&mut self, fence: Fence) {
        self.thread.buffer.last_mut().into_iter().for_each(|store| store.fences |= fence);
    }

    /// The barrier that goes before an operation with this order.
    fn barrier_for(&mut self, order: MemoryOrder) {
        match order {
            MemoryOrder::SeqCst => self.barrier(Fence::FULL),
            _ if order.releases() => self.barrier(Fence::STORE_STORE),
            _ => {}
        }
    }

    /// Puts a store in the buffer. A read-modify-write leaves it at once, as does every store under `sc`.
    fn issue(&mut self, access: Access, head: Option<Head>, releases: bool) {
        let core = self.core;
        self.clocks().issue(core, releases);
        self.thread.buffer.push(BufferedStore { access, head, fences: Fence::NONE });
        if access.kind().loads() || self.machine.model == Model::Sc || self.is_setup {
            self.drain(self.thread.buffer.len() - 1);
        }
    }

    pub fn drain(&mut self, index: usize) {
        let (core, BufferedStore { access, head, fences }) = (self.core, self.thread.buffer.remove(index));
        self.thread.buffer[..index].last_mut().into_iter().for_each(|older| older.fences |= fences);
        self.state.write(self.machine.program, &access);
        self.clocks().drain(core, index, &access, head);
    }

    fn remember(&mut self, word: WordAddress, bytes: Bytes, writes: bool, is_atomic: bool) {
        let new = Remembered {
            core: self.core,
            bytes,
            writes,
            is_atomic,
            pc: self.thread.cpu.site(self.machine.program),
        };
        for old in self.clocks().access(word, new) {
            let shared = Access { word, bytes: old.bytes & new.bytes, ..Access::default() };
            let mut pair = [old, new];
            pair.sort_by_key(|it| (it.pc, it.core));
            let racers = pair.map(|it| Racer {
                pc: it.pc,
                core: it.core,
                kind: if it.writes { Kind::Store } else { Kind::Load },
            });
            if self.machine.races.is_empty() {
                self.machine.time_of_race = self.machine.steps;
            }
            let (race, is_atomic) = (Race { racers, address: shared.address() }, pair.map(|it| it.is_atomic));
            self.machine.races.push(C11Race { race, is_atomic, location: None, width: shared.width() });
        }
    }

    /// Remembers a plain access to `size` bytes, which need not be aligned.
    fn remember_range(&mut self, start: u64, size: u64, writes: bool) {
        let end = start.saturating_add(size.min(Address::SEGMENT_LIMIT));
        // An assignment announces both of its sides before it touches either.
        self.announced.drain(..self.announced.len().saturating_sub(1));
        self.announced.push((start..end, writes));
        for word in (start / 8..end.div_ceil(8)).map(WordAddress) {
            if matches!(
                self.machine.program.image.region(word.address()),
                Region::Constant | Region::Unmapped
            ) {
                return;
            }
            let inside = (word.address().0..word.address().0 + 8).filter(|byte| (start..end).contains(byte));
            let bytes = inside.fold(Bytes::NONE, |all, byte| all | Bytes::at(Address(byte), Width::Byte));
            self.machine.steps += 1;
            self.remember(word, bytes, writes, false);
        }
    }

    /// Runs a hook, unless it is an atomic operation. Then the thread stops, with an access of the right kind.
    fn hook(&mut self, hook: Hook) -> Result<(), FaultKind> {
        let (core, address) = (self.core, Address(self.argument(0)));
        match hook {
            Hook::Nothing => {}
            Hook::Plain { writes, size } => {
                self.remember_range(address.0, size.unwrap_or(self.argument(1)), writes)
            }
            Hook::Fence => {
                let order = hooks::order(self.argument(0));
                self.barrier_for(order);
                self.announced.clear();
                self.clocks().fence(core, order.acquires(), order.releases());
            }
            Hook::Atomic(operation, width) => {
                let action = match operation {
                    Operation::Load => Action::Load,
                    Operation::Store => Action::Store(0),
                    _ => Action::Atomic(Update::Swap(0)),
                };
                self.machine.program.image.check(address, width, action != Action::Load)?;
                self.barrier_for(self.order(operation));
                self.thread.next = Next::Shared(access_at(address, width, action));
                return Ok(());
            }
        }
        self.return_from_hook(0)
    }

    fn order(&self, operation: Operation) -> MemoryOrder {
        hooks::order(self.argument(match operation {
            Operation::Load => 1,
            Operation::Store | Operation::Update(_) => 2,
            Operation::CompareExchange { .. } => 3,
        }))
    }

    /// Returns `result` to the caller. The other argument registers are cleared, so that they tell no states apart.
    fn return_from_hook(&mut self, result: u64) -> Result<(), FaultKind> {
        let cpu = &mut self.thread.cpu;
        let after_call = Address(cpu.registers[Register::O7].wrapping_add(8));
        cpu.pc = Pc::at(after_call, self.machine.program.code.len() - 1).ok_or(FaultKind::BadJump)?;
        cpu.next_pc = cpu.pc.next();
        (1..=5).for_each(|index| cpu.registers.set(Register(Register::O0.0 + index), 0));
        cpu.registers.set(Register::O0, result);
        Ok(())
    }

    fn atomic(&mut self, access: &Access) -> Result<(), FaultKind> {
        let Hook::Atomic(operation, width) = self.machine.hooks[&self.thread.cpu.pc] else {
            unreachable!("a thread stops only at an atomic hook")
        };
        let (core, found, mut order) = (self.core, self.load(access.word), self.order(operation));
        let (old, operand) = (access.bytes.extract(found), self.argument(1));
        let (mut result, mut unexpected) = (old, None);
        let new = match operation {
            Operation::Load => None,
            Operation::Store => Some(operand),
            Operation::Update(update) => Some(update(old, operand)),
            Operation::CompareExchange { is_by_address } => {
                let mut expected = width.truncate(operand);
                if is_by_address {
                    let cell = access_at(Address(operand), width, Action::Load);
                    self.machine.program.image.check(Address(operand), width, true)?;
                    self.remember(cell.word, cell.bytes, false, false);
                    expected = cell.bytes.extract(self.plain(&cell)?);
                    result = u64::from(old == expected);
                    unexpected = (old != expected)
                        .then_some(Access { action: Action::Store(cell.bytes.place(old)), ..cell });
                }
                order = if old == expected { order } else { hooks::order(self.argument(4)) };
                (old == expected).then(|| self.argument(2))
            }
        };
        // A load that is served from its own buffer learns nothing.
        if access.kind().loads() && !self.thread.buffer.iter().any(|store| store.access.overlaps(access)) {
            self.clocks().read(core, access, order.acquires(), |head| matches!(head, Head::Thread(_)));
        }
        self.remember(access.word, access.bytes, new.is_some(), true);
        access.check_not_freed(found)?;
        if let Some(new) = new.map(|new| access.bytes.place(new)) {
            let action =
                if access.kind().loads() { Action::Atomic(Update::Swap(new)) } else { Action::Store(new) };
            self.issue(Access { action, ..*access }, Some(Head::Thread(core)), order.releases());
            self.barrier(if order == MemoryOrder::SeqCst { Fence::STORE_LOAD } else { Fence::NONE });
        }
        if let Some(store) = unexpected {
            self.remember(store.word, store.bytes, true, false);
            self.plain(&store)?;
        }
        // Clang leaves the original load behind its hook, with its value unused.
        let start = access.address().0;
        self.announced = vec![(start..start + width.bytes(), false)];
        self.return_from_hook(result)
    }

    /// Locks, joins and the like synchronise as their [`Role`] says. A `cas` that fails does nothing.
    fn library(&mut self, access: &Access, choice: Option<u64>) -> Result<(), FaultKind> {
        let (program, core, role) = (self.machine.program, self.core, access.role);
        let found = choice.map_or_else(|| self.load(access.word), |value| access.bytes.place(value));
        access.check_not_freed(found)?;
        let fails = access.is_failed_cas(found);
        if role == Role::Start {
            if !self.clocks().start_thread(core, access, |word| program.image.region(word.address())) {
                self.machine.obscurities.insert(Obscurity::ReusedCore(core));
            }
        } else if role.acquires() && !fails {
            let accepts = |head| head == Head::Library || head == Head::Reader && role != Role::ReadLock;
            self.clocks().read(core, access, true, accepts);
        }
        if access.kind().stores() && !fails {
            let head = if role == Role::ReadUnlock { Head::Reader } else { Head::Library };
            self.issue(*access, role.releases().then_some(head), role.releases());
        }
        self.thread.cpu.finish_access(program, access, found);
        Ok(())
    }
}

fn access_at(address: Address, width: Width, action: Action) -> Access {
    Access { word: address.word(), bytes: Bytes::at(address, width), action, role: Role::Program }
}
