//! One execution: who accessed what and when, and the relations that follow from that.

use super::{Node, Topology, shortest_cycle};
use crate::program::{Access, Bytes, CoreId, Fence, Pc, WordAddress};
use rustc_hash::FxHashMap;
use serde::Serialize;

/// An index into [`Execution::events`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub struct EventId(pub usize);

/// A place in memory order, with the time to show for it: a cycle, or a step of a search.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    pub order: u64,
    pub time: u64,
}

impl Moment {
    /// Of a store that is still buffered when the execution faults or hangs.
    pub const NEVER: Self = Self { order: u64::MAX, time: u64::MAX };
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub core: CoreId,
    /// The user's instruction: inside the runtime, the call.
    pub pc: Pc,
    pub access: Access,
    /// The word that a load or an atomic found; only its own bytes count.
    pub found: u64,
    /// When the core reached it. An access that ran ahead of a load is performed before this.
    pub issued: u64,
    /// When it read or wrote memory.
    pub performed: Moment,
    /// Under `tree`, when a store entered each shared node.
    pub hops: Vec<(Node, Moment)>,
}

impl Event {
    pub fn read(&self) -> Option<u64> {
        self.access.kind().loads().then(|| self.access.bytes.extract(self.found))
    }

    pub fn written(&self) -> Option<u64> {
        self.access.kind().stores().then(|| self.access.bytes.extract(self.access.apply(self.found)))
    }
}

/// A `membar` that a core passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Barrier {
    pub core: CoreId,
    pub pc: Pc,
    pub fence: Fence,
    /// The core's events before this id precede the barrier, and the rest follow it.
    pub before: EventId,
    pub issued: u64,
}

/// Constant data and stack slots that no other core touches are left out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Execution {
    /// Each core's events are in program order.
    pub events: Vec<Event>,
    pub barriers: Vec<Barrier>,
    /// Set under `tree`.
    pub topology: Option<Topology>,
    /// The execution had more than [`Execution::EVENT_LIMIT`] events, and these are the first.
    pub truncated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Relation {
    /// Program order.
    Po,
    /// From a store to a load that reads it.
    Rf,
    /// From a store to one that overwrites it.
    Co,
    /// From a load to a store that overwrites what it read.
    Fr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub struct Edge {
    pub from: EventId,
    pub relation: Relation,
    pub to: EventId,
}

type Coherence = FxHashMap<(WordAddress, Bytes), Vec<EventId>>;

impl Execution {
    pub const EVENT_LIMIT: usize = 1_000_000;

    pub fn event(&self, id: EventId) -> &Event {
        &self.events[id.0]
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = EventId> + Clone + use<> {
        (0..self.events.len()).map(EventId)
    }

    /// Records that a core reached an access, which is not yet performed.
    pub fn issue(&mut self, core: CoreId, pc: Pc, access: Access, issued: u64) -> EventId {
        let id = EventId(self.events.len());
        self.truncated |= id.0 == Self::EVENT_LIMIT;
        if !self.truncated {
            let performed = Moment::NEVER;
            self.events.push(Event { core, pc, access, found: 0, issued, performed, hops: Vec::new() });
        }
        id
    }

    pub fn perform(&mut self, id: EventId, found: u64, moment: Moment) {
        if let Some(event) = self.events.get_mut(id.0) {
            (event.found, event.performed) = (found, moment);
        }
    }

    pub fn hop(&mut self, id: EventId, node: Node, moment: Moment) {
        if let Some(event) = self.events.get_mut(id.0) {
            event.hops.push((node, moment));
        }
    }

    pub fn pass(&mut self, core: CoreId, pc: Pc, fence: Fence, issued: u64) {
        self.truncated |= self.barriers.len() == Self::EVENT_LIMIT;
        if !self.truncated {
            self.barriers.push(Barrier { core, pc, fence, before: EventId(self.events.len()), issued });
        }
    }

    /// Keeps only the events that `keep` picks.
    pub fn retain(&mut self, keep: impl Fn(&Event) -> bool) {
        let mut kept_before = vec![0];
        for event in &self.events {
            kept_before.push(kept_before[kept_before.len() - 1] + usize::from(keep(event)));
        }
        self.barriers.iter_mut().for_each(|barrier| barrier.before.0 = kept_before[barrier.before.0]);
        self.events.retain(keep);
    }

    /// Whether `first` precedes `second` in one core's program.
    pub fn in_program_order(&self, first: EventId, second: EventId) -> bool {
        first < second && self.event(first).core == self.event(second).core
    }

    /// Whether `second` follows `first` in the program, but overtook it in memory.
    pub fn is_reordered(&self, first: EventId, second: EventId) -> bool {
        self.in_program_order(first, second) && self.event(second).performed < self.event(first).performed
    }

    /// For each byte, its stores in the order in which they reached memory.
    fn coherence(&self) -> Coherence {
        let mut stores: Vec<_> = self.ids().filter(|&id| self.event(id).access.kind().stores()).collect();
        stores.sort_by_key(|&id| {
            let event = self.event(id);
            (event.performed, std::cmp::Reverse(event.hops.len()), event.hops.last().map(|hop| hop.1))
        });
        let mut coherence = Coherence::default();
        for id in stores {
            let access = self.event(id).access;
            access.bytes.each().for_each(|byte| coherence.entry((access.word, byte)).or_default().push(id));
        }
        coherence
    }

    /// How many of a byte's `stores` are at or before the one that `load` reads: the latest that
    /// precedes it in memory order or in program order, or that has reached a node on its path.
    fn source_rank(&self, load: EventId, stores: &[EventId], own: Option<usize>) -> usize {
        let reader = self.event(load);
        let in_memory = stores.partition_point(|&store| self.event(store).performed < reader.performed);
        let in_a_node = self.topology.as_ref().and_then(|topology| {
            let is_visible = |&(node, at): &(Node, Moment)| {
                at < reader.performed && topology.path(reader.core).contains(&node)
            };
            let mut on_the_way = stores[in_memory..].iter().take(4096);
            on_the_way.rposition(|&store| self.event(store).hops.iter().any(is_visible))
        });
        let seen = in_memory + in_a_node.map_or(0, |index| index + 1);
        seen.max(own.map_or(0, |index| index + 1))
    }

    /// Every `rf` edge, and `co` and `fr` edges to the next store only. A load with no `rf` edge
    /// reads the initial value.
    pub fn communication(&self) -> Vec<Edge> {
        let coherence = self.coherence();
        let mut edges = Vec::new();
        let mut rank = FxHashMap::default();
        for (&(_, byte), stores) in &coherence {
            rank.extend(stores.iter().enumerate().map(|(index, &store)| ((store, byte), index)));
            edges.extend(stores.windows(2).map(|pair| Edge {
                from: pair[0],
                relation: Relation::Co,
                to: pair[1],
            }));
        }
        let mut own_latest = FxHashMap::default();
        for id in self.ids() {
            let Event { core, access, .. } = self.event(id);
            for byte in access.bytes.each() {
                let stores = coherence.get(&(access.word, byte)).map_or(&[][..], Vec::as_slice);
                if access.kind().loads() {
                    let seen =
                        self.source_rank(id, stores, own_latest.get(&(core, access.word, byte)).copied());
                    let source = stores[..seen].last().filter(|&&store| store != id);
                    edges.extend(source.map(|&from| Edge { from, relation: Relation::Rf, to: id }));
                    let next = stores.get(seen).filter(|&&store| store != id);
                    edges.extend(next.map(|&to| Edge { from: id, relation: Relation::Fr, to }));
                }
                if let Some(&index) = rank.get(&(id, byte)) {
                    own_latest.insert((core, access.word, byte), index);
                }
            }
        }
        edges.sort_unstable();
        edges.dedup();
        edges
    }

    /// From each event to its core's next.
    pub fn program_order(&self) -> Vec<Edge> {
        let mut latest = FxHashMap::default();
        let step =
            |to| Some(Edge { from: latest.insert(self.event(to).core, to)?, relation: Relation::Po, to });
        self.ids().filter_map(step).collect()
    }

    /// The shortest cycle of `po`, `rf`, `co` and `fr`: why no interleaving gives this execution.
    pub fn shortest_cycle(&self) -> Option<Vec<Edge>> {
        shortest_cycle(self.events.len(), &[self.program_order(), self.communication()].concat())
    }
}
