//! The states and moves of an instrumented program. Atomic stores wait in a buffer, for as long as
//! [`Model::orders`] lets them.

mod running;

use super::clocks::{Clocks, Head};
use super::hooks::{self, Hook};
use super::{C11Race, Obscurity};
use crate::cpu::{Cpu, Start};
use crate::model::{Model, ObjectLog, Pair};
use crate::program::{Access, Address, CoreId, Fence, Kind, Pc, Program, Register, Role, WordAddress};
use crate::verify::{Cut, Limit};
use running::Running;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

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
    /// The races that the latest move found.
    pub races: Vec<C11Race>,
    /// The value of `steps` at the first of `races`.
    pub time_of_race: u64,
    pub log: Option<ObjectLog<'a>>,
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
            let mut running = Running::setup(self, &mut state, thread(CoreId::SETUP, setup));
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
        let mut running = Running::new(self, &mut state, core, thread);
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
