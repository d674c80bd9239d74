//! The states of shared memory, each stored once. Under `tree` that includes the shared buffers.

use crate::cpu::Start;
use crate::model::{EventId, Node, Topology};
use crate::program::{Access, Bytes, CoreId, Fault, Kind, Pc, WordAddress};
use crate::verify::machine::{Context, Mark, Stamp, Tint, Tints};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

/// A word's place in [`Shared`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Slot(usize);

/// An access by a core, ready to apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Operation {
    pub core: CoreId,
    pub site: Pc,
    pub access: Access,
    pub mark: Mark,
    pub slot: Slot,
    pub initial: u64,
}

/// A store in a shared buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct InTransit {
    node: Node,
    store: Operation,
    event: Stamp<EventId>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Shared {
    /// How each slot differs from its initial value, by exclusive or, without trailing zeros.
    changes: Vec<u64>,
    tints: Vec<Tints>,
    /// Sorted by node, and for each address oldest first.
    transit: Vec<InTransit>,
    /// A store left the shared buffers and hit a freed block.
    pub fault: Option<Fault>,
}

/// Gives each word that a search meets a slot.
#[derive(Default)]
pub struct Slots(IndexSet<WordAddress, FxBuildHasher>);

impl Slots {
    pub fn operation(
        &mut self,
        core: CoreId,
        site: Pc,
        access: Access,
        mark: Mark,
        start: &Start,
    ) -> Operation {
        let slot = Slot(self.0.insert_full(access.word).0);
        Operation { core, site, access, mark, slot, initial: start.word(access.word) }
    }

    pub fn read(&self, shared: &Shared, word: WordAddress, start: &Start) -> u64 {
        start.word(word) ^ self.0.get_index_of(&word).map_or(0, |slot| shared.change(Slot(slot)))
    }
}

fn set_trimmed<T: Default + PartialEq + Clone>(list: &mut Vec<T>, slot: Slot, value: T) {
    list.resize(list.len().max(slot.0 + 1), T::default());
    list[slot.0] = value;
    while list.pop_if(|last| *last == T::default()).is_some() {}
}

impl Shared {
    #[inline]
    fn change(&self, slot: Slot) -> u64 {
        self.changes.get(slot.0).copied().unwrap_or(0)
    }

    #[inline]
    pub fn word(&self, operation: &Operation) -> u64 {
        operation.initial ^ self.change(operation.slot)
    }

    /// Performs an access on memory, and returns the word that it found. `None` if its tint forbids it.
    fn perform(&mut self, operation: &Operation) -> Option<u64> {
        let Operation { access, mark, slot, initial, .. } = *operation;
        if mark != Mark::default() {
            let tints = self.tints.get(slot.0).copied().unwrap_or_default().after(&access, mark)?;
            set_trimmed(&mut self.tints, slot, tints);
        }
        let found = self.word(operation);
        set_trimmed(&mut self.changes, slot, access.apply(found) ^ initial);
        Some(found)
    }

    /// Applies a core's access, given the nodes between that core and memory. `None` if it must wait.
    pub fn apply(&mut self, operation: &Operation, path: &[Node], event: EventId) -> Option<u64> {
        match (operation.access.kind(), path.first()) {
            (Kind::Store, Some(&node)) => {
                self.enter(InTransit { node, store: *operation, event: Stamp(event) });
                Some(0)
            }
            (Kind::Load, Some(_)) => self.load_through(operation, path),
            _ if self.is_empty(path) => self.perform(operation),
            _ => None,
        }
    }

    /// Each byte comes from the newest store in the nearest node that has one.
    fn load_through(&mut self, load: &Operation, path: &[Node]) -> Option<u64> {
        let (mut mark, mut value, mut buffered) = (load.mark, 0, Bytes::NONE);
        for &node in path {
            for InTransit { store, .. } in self.transit.iter_mut().rev().filter(|entry| entry.node == node) {
                if store.access.word == load.access.word {
                    value = (store.access.bytes & !buffered).merge(value, store.access.apply(0));
                    buffered = buffered | store.access.bytes;
                    let read = store.access.bytes & load.access.bytes & !mark.forwarded;
                    if mark.tint != Tint::Plain && !read.is_empty() {
                        store.mark.forwarded = store.mark.forwarded | read;
                        mark.forwarded = mark.forwarded | read;
                        mark.tint = if store.mark.tint == Tint::Plain { mark.tint } else { Tint::Later };
                    }
                }
            }
        }
        Some(buffered.merge(self.perform(&Operation { mark, ..*load })?, value))
    }

    fn enter(&mut self, entry: InTransit) {
        let key = |entry: &InTransit| (entry.node, entry.store.access.address());
        let follows =
            |other: &InTransit| other.node == entry.node && other.store.access.overlaps(&entry.store.access);
        let after = self.transit.iter().rposition(|other| follows(other) || key(other) <= key(&entry));
        self.transit.insert(after.map_or(0, |index| index + 1), entry);
    }

    pub fn is_empty(&self, path: &[Node]) -> bool {
        !self.transit.iter().any(|entry| path.contains(&entry.node))
    }

    pub fn in_transit(&self) -> usize {
        self.transit.len()
    }

    /// Moves a store up one node, unless an older one to its address is in the way.
    pub fn promote(&mut self, index: usize, topology: &Topology, context: &mut Context) -> Option<()> {
        let entry @ InTransit { node, store, event } = self.transit[index];
        if self.transit[..index]
            .iter()
            .any(|older| older.node == node && older.store.access.overlaps(&store.access))
        {
            return None;
        }
        self.transit.remove(index);
        context.steps += self.size() as u64 / 64;
        if let Some(node) = topology.above(store.core, node) {
            self.enter(InTransit { node, ..entry });
            context.journal.iter_mut().for_each(|journal| journal.hop(event.0, node, context.now));
        } else {
            if let Err(kind) = store.access.check_not_freed(self.perform(&store)?) {
                self.fault = Some(Fault { core: store.core, pc: store.site, kind });
            }
            context.perform(event.0, 0, context.now);
        }
        Some(())
    }

    pub fn holds_tinted_head(&self) -> bool {
        self.transit.iter().any(|entry| entry.store.mark.tint == Tint::Head)
    }

    pub fn size(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.changes[..])
            + size_of_val(&self.tints[..])
            + size_of_val(&self.transit[..])
    }
}
