//! Interns the [`Buffers`] that a search meets, and memoises each rule on them.

use super::automaton::Automaton;
use super::buffers::{Buffers, QueuedStore, Reading, Shape};
use super::channel::Precision;
use super::machine::{MemoryId, State};
use crate::model::Model;
use crate::program::{Access, CoreId, Fence, WordAddress};
use crate::verify::explicit::{Context, Interner};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::rc::Rc;

/// The default is the id of empty buffers, in every [`Tables`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct BuffersId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ShapeId(u32);

/// Names what each load of one core would find in one state of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SnapshotId(u32);

/// A rule of [`Buffers`] that has one result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Change {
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

    pub fn get(&self, id: BuffersId) -> &Buffers {
        self.buffers.get(id.0)
    }

    pub fn shape(&self, id: BuffersId) -> ShapeId {
        self.shape_ids[id.0 as usize]
    }

    pub fn has_stores(&self, id: BuffersId) -> bool {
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

    pub fn change(&mut self, id: BuffersId, change: Change, context: &mut Context) -> BuffersId {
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

    pub fn past_reads(&mut self, id: BuffersId, load: Access, context: &mut Context) -> PastReads {
        if let Some(known) = self.past_reads.get(&(id, load)) {
            return Rc::clone(known);
        }
        let options = self.get(id).read_past(&load, context.rules.model).into_iter();
        let options = options.map(|(value, rest)| (value, self.intern(rest, context))).collect();
        Rc::clone(self.past_reads.entry((id, load)).or_insert(options))
    }

    pub fn drains(&mut self, id: BuffersId, context: &mut Context) -> Drains {
        if let Some(known) = self.drains.get(&id) {
            return Rc::clone(known);
        }
        let options = self.get(id).drains().into_iter();
        let options =
            options.map(|(store, is_newest, rest)| (store, is_newest, self.intern(rest, context))).collect();
        Rc::clone(self.drains.entry(id).or_insert(options))
    }

    pub fn snapshot(
        &mut self,
        core: CoreId,
        memory: MemoryId,
        word: impl Fn(WordAddress) -> u64,
    ) -> SnapshotId {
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
