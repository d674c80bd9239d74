//! Runs an instrumented program. Atomic stores wait in a buffer, for as long as [`Model::orders`] lets them.
//!
//! An atomic operation has the barriers that compilers give it: `#StoreStore` before a release, and
//! `#StoreLoad` on both sides of one that is sequentially consistent.

use super::clocks::{Clocks, Head, Remembered};
use super::hooks::{self, Hook, Operation};
use super::{C11Race, Obscurity};
use crate::cpu::{Cpu, Start, Step};
use crate::model::{Model, ObjectLog, Pair};
use crate::program::{
    Access, Action, Address, Bytes, CoreId, Fault, FaultEffect, FaultKind, Fence, Kind, Pc, Program, Region,
    Register, Role, Update, Width, WordAddress,
};
use crate::syntax::c::MemoryOrder;
use crate::verify::{Cut, Limit, Race, Racer};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::rc::Rc;

/// How many local steps a thread takes before it pauses, so that an endless run of them is a cycle of states.
const QUANTUM: u64 = 4096;

/// The words that differ from their initial values.
pub type Memory = BTreeMap<WordAddress, u64>;

#[derive(Clone)]
pub struct State {
    pub threads: Vec<Rc<Thread>>,
    /// Each core's stack, and then all the rest.
    pub memories: Vec<Rc<Memory>>,
    pub clocks: Rc<Clocks>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Thread {
    cpu: Cpu,
    next: Next,
    buffer: Vec<BufferedStore>,
}

impl Thread {
    pub fn size(&self) -> usize {
        size_of::<Self>() + 128 * self.cpu.registers.depth() + size_of_val(&self.buffer[..]) + 64
    }
}

/// Where a thread has stopped.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Next {
    Paused,
    /// At an atomic operation, or at an access of the thread library.
    Shared(Access),
    Ended,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct BufferedStore {
    access: Access,
    head: Option<Head>,
    /// The barriers between it and the next store.
    fences: Fence,
}

#[derive(Clone, Copy)]
pub enum Move {
    /// Takes the core's next step. A load whose value is a choice finds this one.
    Step(CoreId, Option<u64>),
    Drain(CoreId, usize),
}

pub struct Machine<'a> {
    pub program: &'a Program,
    model: Model,
    buffer_limit: usize,
    hooks: FxHashMap<Pc, Hook>,
    inline_assembly: Vec<bool>,
    pub steps: u64,
    pub cuts: BTreeSet<Cut>,
    pub obscurities: BTreeSet<Obscurity>,
    /// Those of the latest move, and the step of the first of them.
    pub races: Vec<C11Race>,
    pub time_of_race: u64,
    pub log: Option<ObjectLog<'a>>,
}

/// One thread in the middle of a move.
struct Running<'m, 'a> {
    machine: &'m mut Machine<'a>,
    state: &'m mut State,
    /// The `setup` function borrows the place of core 0 in the state.
    core: CoreId,
    is_setup: bool,
    /// The bytes that the latest hooks announced, and whether they are to be written.
    announced: Vec<(Range<u64>, bool)>,
    thread: Thread,
}

impl<'a> Machine<'a> {
    pub fn new(program: &'a Program, model: Model, buffer_limit: usize) -> Self {
        let (hooks, inline_assembly) = (hooks::find(program), hooks::inline_assembly(program));
        let (cuts, obscurities, races, log) = Default::default();
        Self {
            program,
            model,
            buffer_limit,
            hooks,
            inline_assembly,
            steps: 0,
            cuts,
            obscurities,
            races,
            time_of_race: 0,
            log,
        }
    }

    /// The state after `setup`, which happens before everything, and after each core's first local steps.
    pub fn start(&mut self) -> State {
        let program = self.program;
        let thread =
            |core, entry| Thread { cpu: Cpu::new(core, entry), next: Next::Paused, buffer: Vec::new() };
        let clocks = Rc::new(Clocks::new(program.cores.len()));
        let mut state = State {
            threads: program
                .core_ids()
                .zip(&program.cores)
                .map(|(core, entry)| Rc::new(thread(core, entry)))
                .collect(),
            memories: vec![Rc::default(); program.cores.len() + 1],
            clocks: Rc::clone(&clocks),
        };
        if let Some(setup) = &program.setup {
            let (core, thread) = (CoreId::new(0), thread(CoreId::SETUP, setup));
            let mut running = Running {
                machine: self,
                state: &mut state,
                core,
                is_setup: true,
                announced: Vec::new(),
                thread,
            };
            while running.thread.next != Next::Ended && running.machine.steps < Start::STEP_LIMIT {
                running.advance(None);
            }
            if running.thread.next != Next::Ended {
                self.cuts.insert(Cut::ALONE_TOO_LONG);
            }
            state.clocks = clocks;
        }
        program.core_ids().fold(state, |state, core| self.apply(state, Move::Step(core, None)))
    }

    pub fn moves(&mut self, state: &State) -> Vec<Move> {
        let (program, mut moves) = (self.program, Vec::new());
        let only = program
            .threads
            .as_ref()
            .and_then(|threads| threads.atomic_core(|word| state.read(program, word)));
        for (core, thread) in
            program.core_ids().zip(&state.threads).filter(|(core, _)| only.is_none_or(|it| it == *core))
        {
            let may_drain =
                |&index: &usize| self.may_pass(&thread.buffer[..index], &thread.buffer[index].access);
            moves.extend((0..thread.buffer.len()).filter(may_drain).map(|index| Move::Drain(core, index)));
            let site = thread.cpu.site(program);
            match thread.next {
                Next::Paused => moves.push(Move::Step(core, None)),
                Next::Shared(access) if access.role.is_nondeterministic() => {
                    self.cuts.extend((access.role == Role::Draw).then(|| Cut::of_draw(core, site)));
                    moves.extend(access.role.choices().iter().map(|&value| Move::Step(core, Some(value))));
                }
                Next::Shared(access)
                    if access.kind() == Kind::Store && thread.buffer.len() >= self.buffer_limit =>
                {
                    self.cuts.insert(Cut::in_loop(Limit::Buffer, self.buffer_limit, core, site));
                }
                Next::Shared(access) => {
                    let is_free = access.kind() == Kind::Store || self.may_pass(&thread.buffer, &access);
                    moves.extend(
                        (is_free && !access.waits_at(state.read(program, access.word)))
                            .then_some(Move::Step(core, None)),
                    );
                }
                Next::Ended => {}
            }
        }
        moves
    }

    /// Whether `access` may be performed while the `older` stores are still buffered.
    fn may_pass(&self, older: &[BufferedStore], access: &Access) -> bool {
        let mut fences = Fence::NONE;
        older.iter().rev().all(|store| {
            fences |= store.fences;
            !self.model.orders(Pair::of(&store.access, access, fences))
        })
    }

    pub fn apply(&mut self, mut state: State, step: Move) -> State {
        let (Move::Step(core, _) | Move::Drain(core, _)) = step;
        let thread = Thread::clone(&state.threads[core.index()]);
        let mut running = Running {
            machine: self,
            state: &mut state,
            core,
            is_setup: false,
            announced: Vec::new(),
            thread,
        };
        match step {
            Move::Step(_, choice) => running.advance(choice),
            Move::Drain(_, index) => running.drain(index),
        }
        let thread = running.thread;
        // What lies below the stack pointer is dead, and would only tell equal states apart.
        let lowest = Address(thread.cpu.registers[Register::SP].wrapping_add(Address::STACK_BIAS)).word();
        if state.memories[core.index()].first_key_value().is_some_and(|(&word, _)| word < lowest)
            && thread.next != Next::Ended
        {
            // Between threads, the frame of `main` lies below the stack pointer and must stay alive.
            let is_in_thread_start = self.program.threads.is_some() && thread.cpu.registers.depth() < 2;
            Rc::make_mut(&mut state.memories[core.index()])
                .retain(|&word, _| word >= lowest || is_in_thread_start);
        }
        state.threads[core.index()] = Rc::new(thread);
        Rc::make_mut(&mut state.clocks).normalise();
        state
    }
}

impl State {
    fn part(&self, word: WordAddress) -> usize {
        word.address().stack_owner().map_or(usize::MAX, CoreId::index).min(self.threads.len())
    }

    fn read(&self, program: &Program, word: WordAddress) -> u64 {
        self.memories[self.part(word)].get(&word).copied().unwrap_or_else(|| program.image.word(word))
    }

    fn write(&mut self, program: &Program, store: &Access) {
        let (old, part) = (self.read(program, store.word), self.part(store.word));
        match store.apply(old) {
            new if new == old => {}
            new if new == program.image.word(store.word) => {
                _ = Rc::make_mut(&mut self.memories[part]).remove(&store.word)
            }
            new => _ = Rc::make_mut(&mut self.memories[part]).insert(store.word, new),
        }
    }
}

impl Running<'_, '_> {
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
    fn advance(&mut self, choice: Option<u64>) {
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

    fn drain(&mut self, index: usize) {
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

    /// Also clears the registers that a call may change, so that they tell no states apart.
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
