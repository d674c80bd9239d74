//! The moves of the whole machine: cores, memory, and the [`Buffers`] of each core.
//!
//! Every legal execution has a *normal form*, in which each core does everything as early as it can.
//! It waits only where memory order makes it: for its own store, or to read a value that is still to
//! come. Three savings follow. A core records a history only while it waits for its own store. A core
//! that waits at a load has caught up with the present. And a step that waits for nothing and that no
//! other core can see is taken before any other move, unless it closes a loop or leaves a pause.

use super::automaton::{Automaton, Core, LocalId, Operation, has_queues};
use super::buffers::{Buffers, QueuedStore, Reading, Shape};
use super::channel::Precision;
use crate::cpu::Start;
use crate::model::Model;
use crate::program::{Access, CoreId, Fault, Fence, Kind, WordAddress};
use crate::verify::explicit::{Context, Interner, observed};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemoryId(u32);

/// The default is the id of empty buffers, in every [`Tables`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct BuffersId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ShapeId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct SnapshotId(u32);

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

/// A rule of [`Buffers`] that has one result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Change {
    Forget,
    Record(SnapshotId),
    CatchUp(SnapshotId),
    ReadMemory(Access),
    Stored(Access),
    Enqueue(QueuedStore),
    Fence(Fence),
}

/// The results of [`Buffers::read_past`] and [`Buffers::drains`].
type PastReads = Rc<[(u64, BuffersId)]>;
type Drains = Rc<[(QueuedStore, bool, BuffersId)]>;

/// The buffers that have been met at one precision. Each rule is applied to each of them only once.
pub struct Tables {
    pub precision: Precision,
    /// The loads of each core that a snapshot has readings for.
    pub loads: Vec<BTreeSet<Access>>,
    buffers: Interner<Buffers>,
    shapes: Interner<Shape>,
    shape_ids: Vec<ShapeId>,
    snapshots: Interner<Vec<Reading>>,
    snapshot_ids: FxHashMap<(CoreId, MemoryId), SnapshotId>,
    changes: FxHashMap<(BuffersId, Change), BuffersId>,
    past_reads: FxHashMap<(BuffersId, Access), PastReads>,
    drains: FxHashMap<BuffersId, Drains>,
    coverings: FxHashMap<(BuffersId, BuffersId), bool>,
    /// The most queues that one core has had.
    pub most_queues: usize,
}

impl Tables {
    pub fn new(precision: Precision, automaton: &Automaton, context: &mut Context) -> Self {
        let (shape_ids, snapshot_ids, changes, past_reads, drains, coverings) = Default::default();
        let mut tables = Self {
            precision: if context.rules.model == Model::Sc { Precision::Sequential } else { precision },
            loads: automaton.loads.clone(),
            buffers: Interner::new(),
            shapes: Interner::new(),
            snapshots: Interner::new(),
            most_queues: 0,
            shape_ids,
            snapshot_ids,
            changes,
            past_reads,
            drains,
            coverings,
        };
        tables.intern(Buffers::default(), context);
        tables
    }

    fn get(&self, id: BuffersId) -> &Buffers {
        self.buffers.get(id.0)
    }

    pub fn shape(&self, id: BuffersId) -> ShapeId {
        self.shape_ids[id.0 as usize]
    }

    fn has_stores(&self, id: BuffersId) -> bool {
        self.shape(id) != self.shape(BuffersId::default())
    }

    pub fn is_drained(&self, state: &State) -> bool {
        !state.buffers.iter().any(|&id| self.has_stores(id))
    }

    /// Whether `larger` allows all that `smaller` does. The two have the same control and shapes.
    pub fn covers(&mut self, larger: &State, smaller: &State) -> bool {
        larger.buffers.iter().zip(&smaller.buffers).all(|(&larger, &smaller)| {
            let compare = || self.buffers.get(larger.0).covers(self.buffers.get(smaller.0));
            larger == smaller || *self.coverings.entry((larger, smaller)).or_insert_with(compare)
        })
    }

    fn intern(&mut self, mut buffers: Buffers, context: &mut Context) -> BuffersId {
        context.budget.steps += 16 * buffers.size() as u64;
        buffers.limit(self.precision);
        let (id, is_new) = self.buffers.intern(&buffers, |it| 2 * size_of::<Reading>() * it.size());
        if is_new {
            self.shape_ids.push(ShapeId(self.shapes.intern(&buffers.shape(), |it| size_of_val(&it[..])).0));
            self.most_queues = self.most_queues.max(buffers.queue_count());
        }
        BuffersId(id)
    }

    fn change(&mut self, id: BuffersId, change: Change, context: &mut Context) -> BuffersId {
        if let Some(&known) = self.changes.get(&(id, change)) {
            return known;
        }
        let (rules, mut buffers) = (context.rules, self.get(id).clone());
        match change {
            Change::Forget => buffers.forget(),
            Change::Record(snapshot) => buffers.record(self.snapshots.get(snapshot.0)),
            Change::CatchUp(snapshot) => {
                buffers.record(self.snapshots.get(snapshot.0));
                buffers.catch_up(rules.model);
            }
            Change::ReadMemory(load) => buffers.read_memory(&load, rules.model),
            Change::Stored(store) => buffers.stored(&store, rules.model, rules.buffers_private_stores),
            Change::Enqueue(store) => buffers.enqueue(store),
            Change::Fence(fence) => buffers.fence(fence, rules.model),
        }
        let changed = self.intern(buffers, context);
        self.changes.insert((id, change), changed);
        changed
    }

    fn past_reads(&mut self, id: BuffersId, load: Access, context: &mut Context) -> PastReads {
        if let Some(known) = self.past_reads.get(&(id, load)) {
            return Rc::clone(known);
        }
        let options = self.get(id).read_past(&load, context.rules.model).into_iter();
        let options = options.map(|(value, rest)| (value, self.intern(rest, context))).collect();
        Rc::clone(self.past_reads.entry((id, load)).or_insert(options))
    }

    fn drains(&mut self, id: BuffersId, context: &mut Context) -> Drains {
        if let Some(known) = self.drains.get(&id) {
            return Rc::clone(known);
        }
        let options = self.get(id).drains().into_iter();
        let options =
            options.map(|(store, is_newest, rest)| (store, is_newest, self.intern(rest, context))).collect();
        Rc::clone(self.drains.entry(id).or_insert(options))
    }

    fn snapshot(&mut self, core: CoreId, memory: MemoryId, word: impl Fn(WordAddress) -> u64) -> SnapshotId {
        *self.snapshot_ids.entry((core, memory)).or_insert_with(|| {
            let loads = &self.loads[core.index()];
            let reading = |load: &Access| {
                let in_word = loads.range(Access { word: load.word, ..Access::default() }..);
                let overlapping =
                    in_word.take_while(|it| it.word == load.word).filter(|it| it.overlaps(load));
                Reading::new(*load, *overlapping.max_by_key(|it| it.width()).unwrap_or(load), word(load.word))
            };
            SnapshotId(
                self.snapshots.intern(&loads.iter().map(reading).collect(), |it| size_of_val(&it[..])).0,
            )
        })
    }

    pub fn bytes(&self) -> usize {
        let lists = self.past_reads.capacity() + self.drains.capacity();
        (self.buffers.bytes() + self.shapes.bytes() + self.snapshots.bytes())
            + 16 * (self.snapshot_ids.capacity() + self.coverings.capacity())
            + (72 * self.changes.capacity() + 192 * lists)
    }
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
