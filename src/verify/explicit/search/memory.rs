//! A state of shared memory. Under `tree` that includes the buffers that cores share.

use crate::cpu::Start;
use crate::model::{EventId, Node, Topology};
use crate::program::{Access, Bytes, CoreId, Fault, Kind, Pc, WordAddress};
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::table_bytes;
use crate::verify::explicit::machine::{Duty, Ghost};
use crate::verify::explicit::monitor::{CycleTag, WordMonitor};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

/// A word's place in [`SharedMemory`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct WordIndex(usize);

/// An access by a core, ready to apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemoryOperation {
    pub core: CoreId,
    pub site: Pc,
    pub access: Access,
    pub tag: CycleTag,
    pub index: WordIndex,
    pub initial: u64,
}

/// A store in a shared buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct NodeEntry {
    node: Node,
    store: MemoryOperation,
    event: Ghost<EventId>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SharedMemory {
    /// The exclusive or of each word with its initial value, without trailing zeros.
    changes: Vec<u64>,
    monitors: Vec<WordMonitor>,
    /// The stores in the shared buffers, sorted by node, and for each address oldest first.
    transit: Vec<NodeEntry>,
    /// Set if a store left the shared buffers and hit a freed block.
    pub fault: Option<Fault>,
}

/// Numbers the words that a search meets.
#[derive(Clone, Default)]
pub struct WordTable(IndexSet<WordAddress, FxBuildHasher>);

impl WordTable {
    pub fn operation(
        &mut self,
        core: CoreId,
        site: Pc,
        access: Access,
        tag: CycleTag,
        start: &Start,
    ) -> MemoryOperation {
        let index = WordIndex(self.0.insert_full(access.word).0);
        MemoryOperation { core, site, access, tag, index, initial: start.word(access.word) }
    }

    pub fn bytes(&self) -> usize {
        table_bytes::<[u64; 3]>(self.0.capacity())
    }

    pub fn read(&self, memory: &SharedMemory, word: WordAddress, start: &Start) -> u64 {
        start.word(word) ^ self.0.get_index_of(&word).map_or(0, |index| memory.change(WordIndex(index)))
    }
}

fn set_trimmed<T: Default + PartialEq + Clone>(list: &mut Vec<T>, index: WordIndex, value: T) {
    list.resize(list.len().max(index.0 + 1), T::default());
    list[index.0] = value;
    while list.pop_if(|last| *last == T::default()).is_some() {}
}

impl SharedMemory {
    #[inline]
    fn change(&self, index: WordIndex) -> u64 {
        self.changes.get(index.0).copied().unwrap_or(0)
    }

    #[inline]
    pub fn word(&self, operation: &MemoryOperation) -> u64 {
        operation.initial ^ self.change(operation.index)
    }

    /// Performs an access on memory, and returns the word that it found, unless it must wait or the monitor forbids it.
    fn perform(&mut self, operation: &MemoryOperation) -> Option<u64> {
        let MemoryOperation { access, tag, index, initial, .. } = *operation;
        if access.waits_at(self.word(operation)) {
            return None;
        }
        if tag != CycleTag::NONE {
            let monitors = self.monitors.get(index.0).copied().unwrap_or_default().after(&access, tag)?;
            set_trimmed(&mut self.monitors, index, monitors);
        }
        let found = self.word(operation);
        set_trimmed(&mut self.changes, index, access.apply(found) ^ initial);
        Some(found)
    }

    /// Applies a core's access, given the nodes between that core and memory. Returns the word that it
    /// found, or `None` if it must wait.
    pub fn apply(&mut self, operation: &MemoryOperation, path: &[Node], event: EventId) -> Option<u64> {
        match (operation.access.kind(), path.first()) {
            (Kind::Store, Some(&node)) => {
                self.enter(NodeEntry { node, store: *operation, event: Ghost(event) });
                Some(0)
            }
            (Kind::Load, Some(_)) => self.load_through(operation, path),
            _ if self.is_empty(path) || operation.access.role.passes_every_buffer() => {
                self.perform(operation)
            }
            _ => None,
        }
    }

    /// Each byte comes from the newest store in the nearest node that has one.
    fn load_through(&mut self, load: &MemoryOperation, path: &[Node]) -> Option<u64> {
        let (mut tag, mut value, mut buffered) = (load.tag, 0, Bytes::NONE);
        for &node in path {
            for NodeEntry { store, .. } in self.transit.iter_mut().rev().filter(|entry| entry.node == node) {
                if store.access.word == load.access.word {
                    value = (store.access.bytes & !buffered).merge(value, store.access.apply(0));
                    buffered = buffered | store.access.bytes;
                    tag.read_from_node(&mut store.tag, store.access.bytes & load.access.bytes);
                }
            }
        }
        Some(buffered.merge(self.perform(&MemoryOperation { tag, ..*load })?, value))
    }

    fn enter(&mut self, entry: NodeEntry) {
        let key = |entry: &NodeEntry| (entry.node, entry.store.access.address());
        let follows =
            |other: &NodeEntry| other.node == entry.node && other.store.access.overlaps(&entry.store.access);
        let after = self.transit.iter().rposition(|other| follows(other) || key(other) <= key(&entry));
        self.transit.insert(after.map_or(0, |index| index + 1), entry);
    }

    pub fn is_empty(&self, path: &[Node]) -> bool {
        !self.transit.iter().any(|entry| path.contains(&entry.node))
    }

    pub fn in_transit(&self) -> usize {
        self.transit.len()
    }

    pub fn stores_in_transit(&self) -> impl Iterator<Item = &MemoryOperation> {
        self.transit.iter().map(|entry| &entry.store)
    }

    /// Moves a store up one node, unless an older one to its address is in the way.
    pub fn promote(&mut self, index: usize, topology: &Topology, context: &mut Context) -> Option<()> {
        let entry @ NodeEntry { node, store, event } = self.transit[index];
        if self.transit[..index]
            .iter()
            .any(|older| older.node == node && older.store.access.overlaps(&store.access))
        {
            return None;
        }
        self.transit.remove(index);
        context.budget.steps += (size_of::<Self>() + self.heap_bytes()) as u64 / 64;
        if let Some(node) = topology.above(store.core, node) {
            self.enter(NodeEntry { node, ..entry });
            context.recorder.hop(event.0, node);
        } else {
            if let Err(kind) = store.access.check_not_freed(self.perform(&store)?) {
                self.fault = Some(Fault { core: store.core, pc: store.site, kind });
            }
            context.recorder.drain(event.0);
        }
        Some(())
    }

    /// Moves all of one core's stores up to memory, unless something is in their way.
    pub fn drain(&mut self, core: CoreId, topology: &Topology, context: &mut Context) -> Option<()> {
        while let Some(index) = self.transit.iter().position(|entry| entry.store.core == core) {
            self.promote(index, topology, context)?;
        }
        Some(())
    }

    /// One duty for each store in the shared buffers.
    pub fn duties(&self) -> impl Iterator<Item = Duty> {
        self.transit
            .iter()
            .map(|entry| Duty::Promote(entry.node, entry.store.access.word, entry.store.access.bytes))
    }

    /// The monitor's tags on the stores in the shared buffers.
    pub fn tags(&self) -> impl Iterator<Item = CycleTag> {
        self.transit.iter().map(|entry| entry.store.tag)
    }

    pub fn shrink_to_fit(&mut self) {
        self.changes.shrink_to_fit();
        self.monitors.shrink_to_fit();
        self.transit.shrink_to_fit();
    }

    /// The size of the lists, with the allocator's header for each.
    pub fn heap_bytes(&self) -> usize {
        let lists =
            [size_of_val(&self.changes[..]), size_of_val(&self.monitors[..]), size_of_val(&self.transit[..])];
        lists.into_iter().filter(|&bytes| bytes > 0).map(|bytes| bytes + 16).sum()
    }
}
