//! The moves of the whole machine: cores, memory, and the [buffers](super::buffers) of each core.
//!
//! Every legal execution has a *normal form*, in which each core does everything as early as it can.
//! It waits only where memory order makes it: for its own store, or to read a value that is still to
//! come. Three savings follow. A core records a history only while it waits for its own store. A core
//! that waits at a load has caught up with the present. And a step that waits for nothing and that no
//! other core can see is taken before any other move, unless it closes a loop or leaves a pause.

use super::automaton::{Automaton, Core, LocalId, Operation};
use super::buffers::{QueuedStore, has_queues};
use super::channel::Precision;
use super::tables::{BuffersId, Change, Tables};
use crate::cpu::Start;
use crate::program::{Access, CoreId, Fault, Fence, Kind, WordAddress};
use crate::verify::explicit::{Context, Interner, Thread, observed};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemoryId(u32);

/// The part of a state that is finite.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Control {
    pub locals: SmallVec<[LocalId; 4]>,
    pub memory: MemoryId,
}

#[derive(Clone, Debug)]
pub struct State {
    pub control: Control,
    pub buffers: SmallVec<[BuffersId; 4]>,
}

impl From<Control> for State {
    fn from(control: Control) -> Self {
        Self { buffers: control.locals.iter().map(|_| BuffersId::default()).collect(), control }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Move {
    /// A core completes its next operation. An access found this word.
    Step(CoreId, u64),
    /// A queued store reaches memory, just after any older ones in its queue.
    Drain { core: CoreId, store: QueuedStore, is_newest: bool },
}

/// The cores and the memories, which are the same at every precision.
pub struct Machine {
    pub automaton: Automaton,
    /// The words that differ from their initial values, sorted.
    memories: Interner<Vec<(WordAddress, u64)>>,
    writes: FxHashMap<(MemoryId, Access), MemoryId>,
    pub initial: Control,
}

impl Machine {
    pub fn new(context: &mut Context) -> Self {
        let (program, mut memories) = (context.rules.program, Interner::new());
        let mut automaton = Automaton::new(program.cores.len());
        let locals =
            program.core_ids().map(|core| automaton.intern(&Core::start(core, context), context)).collect();
        let initial = Control { locals, memory: MemoryId(memories.intern(&Vec::new(), |_| 0).0) };
        Self { automaton, memories, writes: FxHashMap::default(), initial }
    }

    pub fn core(&self, control: &Control, core: CoreId) -> &Core {
        self.automaton.core(control.locals[core.index()])
    }

    pub fn threads(&self, control: &Control) -> impl Iterator<Item = &Thread> {
        control.locals.iter().map(|&local| &self.automaton.core(local).thread)
    }

    pub fn word(&self, memory: MemoryId, word: WordAddress, start: &Start) -> u64 {
        let words = self.memories.get(memory.0);
        words
            .binary_search_by_key(&word, |&(at, _)| at)
            .map_or_else(|_| start.word(word), |index| words[index].1)
    }

    /// A measure of how much of the program the search has met.
    pub fn size(&self) -> usize {
        self.automaton.len + self.writes.len()
    }

    pub fn bytes(&self) -> usize {
        self.automaton.bytes() + self.memories.bytes() + 64 * self.writes.capacity()
    }

    pub fn successors(
        &mut self,
        state: &State,
        tables: &mut Tables,
        context: &mut Context,
    ) -> Vec<(Move, State)> {
        let (rules, mut successors) = (context.rules, Vec::new());
        let cores = rules.program.core_ids();
        match cores.clone().find(|&core| self.goes_first(state, core, tables, context)) {
            Some(core) => self.steps(state, core, tables, context, &mut successors),
            None => cores.for_each(|core| {
                self.steps(state, core, tables, context, &mut successors);
                self.drains(state, core, tables, context, &mut successors);
            }),
        }
        successors
    }

    fn queues_stores(tables: &Tables, context: &Context) -> bool {
        has_queues(context.rules.model) && tables.precision != Precision::Sequential
    }

    /// Whether a core cannot go on until one of its own stores has reached memory.
    fn waits_for_a_store(&self, state: &State, core: CoreId, tables: &Tables, context: &Context) -> bool {
        match self.core(&state.control, core).next {
            Operation::Access(access) => {
                access.kind() == Kind::Store && !Self::queues_stores(tables, context)
            }
            Operation::Fence(fence) => {
                fence.has(Fence::STORE_STORE) && tables.has_stores(state.buffers[core.index()])
            }
            _ => false,
        }
    }

    fn goes_first(&mut self, state: &State, core: CoreId, tables: &Tables, context: &mut Context) -> bool {
        let (rules, Core { thread, next, .. }) = (context.rules, self.core(&state.control, core));
        let is_local = match next {
            Operation::Access(access) | Operation::Private(access) => access.kind() == Kind::Store,
            Operation::Fence(_) | Operation::Resume => true,
            Operation::End => false,
        };
        is_local
            && rules.options.reductions.partial_order
            && !rules.claims.pauses_at(thread.cpu.pc)
            && !self.waits_for_a_store(state, core, tables, context)
            && !self.automaton.successor(state.control.locals[core.index()], 0, context).looped
    }

    /// Adds each way in which a core can complete its next operation.
    fn steps(
        &mut self,
        state: &State,
        core: CoreId,
        tables: &mut Tables,
        context: &mut Context,
        successors: &mut Vec<(Move, State)>,
    ) {
        let (rules, own) = (context.rules, state.buffers[core.index()]);
        let Core { thread, next, .. } = self.core(&state.control, core);
        let (next, site, mut after) = (*next, thread.site(rules), state.clone());
        let mut options = SmallVec::<[(u64, BuffersId); 8]>::new();
        match next {
            Operation::End => {}
            Operation::Resume => options.push((0, own)),
            Operation::Fence(_) if self.waits_for_a_store(state, core, tables, context) => {}
            Operation::Fence(fence) => options.push((0, tables.change(own, Change::Fence(fence), context))),
            Operation::Access(access) | Operation::Private(access)
                if access.kind().loads() && tables.get(own).holds_back(&access, rules.model) => {}
            Operation::Private(load) if load.kind() == Kind::Load => options.push((0, own)),
            Operation::Private(store) => {
                options.push((0, tables.change(own, Change::Stored(store), context)))
            }
            Operation::Access(load) if load.kind() == Kind::Load => {
                options.extend_from_slice(&tables.past_reads(own, load, context));
                let word = self.word(state.control.memory, load.word, rules.start);
                options.push((word, tables.change(own, Change::ReadMemory(load), context)));
                options.iter_mut().for_each(|(word, _)| *word = tables.get(own).forward(&load, *word));
            }
            Operation::Access(store)
                if store.kind() == Kind::Store && Self::queues_stores(tables, context) =>
            {
                options
                    .push((0, tables.change(own, Change::Enqueue(QueuedStore::new(store, site)), context)));
            }
            Operation::Access(access) => {
                let word = self.write(&mut after, core, access, tables, context);
                let change =
                    if access.kind() == Kind::Store { Change::Stored(access) } else { Change::Forget };
                options.push((observed(&access, word), tables.change(own, change, context)));
            }
        }
        for (found, mut buffers) in options {
            let local = self.automaton.successor(state.control.locals[core.index()], found, context).local;
            if self.automaton.core(local).next == Operation::End {
                buffers = tables.change(buffers, Change::Forget, context);
            }
            (after.control.locals[core.index()], after.buffers[core.index()]) = (local, buffers);
            successors.push((Move::Step(core, found), after.clone()));
        }
    }

    fn drains(
        &mut self,
        state: &State,
        core: CoreId,
        tables: &mut Tables,
        context: &mut Context,
        successors: &mut Vec<(Move, State)>,
    ) {
        if !tables.has_stores(state.buffers[core.index()]) {
            return;
        }
        for &(store, is_newest, rest) in tables.drains(state.buffers[core.index()], context).iter() {
            let mut after = state.clone();
            let word = self.write(&mut after, core, store.access, tables, context);
            after.buffers[core.index()] = tables.change(rest, Change::Stored(store.access), context);
            if let Err(kind) = store.access.check_not_freed(word) {
                let local = &mut after.control.locals[core.index()];
                *local = self.automaton.failed(*local, Fault { core, pc: store.site, kind }, context);
            }
            successors.push((Move::Drain { core, store, is_newest }, after));
        }
    }

    /// Performs a store or an atomic on memory, and tells the other cores. Returns the word that it found.
    fn write(
        &mut self,
        state: &mut State,
        writer: CoreId,
        access: Access,
        tables: &mut Tables,
        context: &mut Context,
    ) -> u64 {
        let (rules, old) = (context.rules, state.control.memory);
        let found = self.word(old, access.word, rules.start);
        let new = *self.writes.entry((old, access)).or_insert_with(|| {
            let mut words = self.memories.get(old.0).clone();
            context.budget.steps += words.len() as u64;
            words.retain(|&(word, _)| word != access.word);
            if access.apply(found) != rules.start.word(access.word) {
                words.insert(
                    words.partition_point(|&(word, _)| word < access.word),
                    (access.word, access.apply(found)),
                );
            }
            MemoryId(self.memories.intern(&words, |words| size_of_val(&words[..])).0)
        });
        state.control.memory = new;
        if new == old || tables.precision == Precision::Sequential {
            return found;
        }
        for core in rules.program.core_ids().filter(|&core| core != writer) {
            let local = state.control.locals[core.index()];
            let [before, after] = [old, new]
                .map(|memory| tables.snapshot(core, memory, |word| self.word(memory, word, rules.start)));
            let next = self.automaton.core(local).next;
            let change = match next {
                _ if before == after => continue,
                Operation::Access(access) if access.kind() == Kind::Load => Change::CatchUp(before),
                _ if self.waits_for_a_store(state, core, tables, context)
                    && self.automaton.may_read_past(local, context) =>
                {
                    Change::Record(before)
                }
                _ => Change::Forget,
            };
            state.buffers[core.index()] = tables.change(state.buffers[core.index()], change, context);
        }
        found
    }
}
