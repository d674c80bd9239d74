//! The events of one execution. A machine also records when each took effect, from which the `rf` and
//! `co` of its [`ExecutionGraph`] follow.

use super::{ExecutionGraph, Node, Topology, shortest_cycle};
use crate::program::{Access, CoreId, Fence, Kind, Pc, Program, Region, Role, Wait};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

/// An index into [`Execution::events`]. An [`ExecutionGraph`] gives higher ids to its other events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub struct EventId(pub usize);

/// A place in memory order, with the time to show for it: a cycle, or a step of a search.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    pub order: u64,
    pub time: u64,
}

impl Moment {
    /// The moment of an access that is not performed, such as a store that is still buffered at a fault.
    pub const NEVER: Self = Self { order: u64::MAX, time: u64::MAX };
}

/// An access to shared memory.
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
    /// What it found in its core's caches, if the timed machine looked there.
    pub cache: Option<CacheResult>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum CacheResult {
    Hit,
    /// The core shared the line, and had to invalidate the other copies.
    Upgrade,
    Miss,
}

impl Event {
    /// An access that has no place in time.
    pub const fn new(core: CoreId, pc: Pc, access: Access, found: u64) -> Self {
        Self { core, pc, access, found, issued: 0, performed: Moment::NEVER, hops: Vec::new(), cache: None }
    }

    /// What it leaves in its own bytes, in place within the word.
    pub fn stored_bytes(&self) -> u64 {
        self.access.apply(self.found) & self.access.bytes.0
    }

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
    /// The threads that are blocked at the end, if the execution hangs.
    pub waits: Vec<Wait>,
    /// If the execution never ends, the time from which its steps repeat for ever.
    pub loop_start: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum EdgeLabel {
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
    pub relation: EdgeLabel,
    pub to: EventId,
}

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
            self.events.push(Event { issued, ..Event::new(core, pc, access, 0) });
        }
        id
    }

    pub fn perform(&mut self, id: EventId, found: u64, moment: Moment) {
        if let Some(event) = self.events.get_mut(id.0) {
            (event.found, event.performed) = (found, moment);
        }
    }

    pub fn note_cache(&mut self, id: EventId, result: CacheResult) {
        if let Some(event) = self.events.get_mut(id.0) {
            event.cache = Some(result);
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
        self.keep_marked(self.events.iter().map(keep).collect());
    }

    /// Keeps each core's first events, as many as `counts` gives, and the barriers among them.
    pub fn keep_prefixes(&mut self, counts: &[usize]) {
        let (mut left, mut ends) = (counts.to_vec(), vec![EventId(0); counts.len()]);
        let mut is_kept = Vec::with_capacity(self.events.len());
        for (id, event) in self.ids().zip(&self.events) {
            let core = event.core.index();
            is_kept.push(left[core] > 0);
            if left[core] > 0 {
                (left[core], ends[core]) = (left[core] - 1, id);
            }
        }
        self.barriers.retain(|barrier| {
            counts[barrier.core.index()] > 0 && barrier.before <= ends[barrier.core.index()]
        });
        self.keep_marked(is_kept);
    }

    fn keep_marked(&mut self, is_kept: Vec<bool>) {
        let mut kept_before = vec![0];
        is_kept
            .iter()
            .for_each(|&kept| kept_before.push(kept_before[kept_before.len() - 1] + usize::from(kept)));
        self.barriers.iter_mut().for_each(|barrier| barrier.before.0 = kept_before[barrier.before.0]);
        let mut is_kept = is_kept.into_iter();
        self.events.retain(|_| is_kept.next() == Some(true));
    }

    /// Drops the loads of constants, and the accesses to stack slots that only their own core touches.
    /// Output and choices stay, as do the locks on a stack.
    pub fn drop_private_events(&mut self, program: &Program) {
        let region = |event: &Event| program.image.region(event.access.address());
        let is_lock = |event: &Event| event.access.role.is_library() && event.access.kind() == Kind::Atomic;
        let visitors = self.events.iter().filter(|it| region(it) != Region::Stack(it.core) || is_lock(it));
        let shared: FxHashSet<_> = visitors.map(|event| event.access.word).collect();
        self.retain(|event| match region(event) {
            // An `sc` that fails makes no access, and the choice of whether it does is not the test's.
            _ if program.is_riscv() => {
                !event.access.role.is_nondeterministic()
                    && (event.performed != Moment::NEVER || !program.is_store_conditional(event.pc))
            }
            Region::Constant => event.access.role == Role::Output || event.access.role.is_nondeterministic(),
            _ => shared.contains(&event.access.word),
        });
    }

    /// Whether `first` precedes `second` in one core's program.
    pub fn in_program_order(&self, first: EventId, second: EventId) -> bool {
        first < second && self.event(first).core == self.event(second).core
    }

    /// Whether `second` follows `first` in the program, but overtook it in memory.
    pub fn is_reordered(&self, first: EventId, second: EventId) -> bool {
        self.in_program_order(first, second) && self.event(second).performed < self.event(first).performed
    }

    /// The graph in which `co` is the order in which stores reached memory, and `rf` follows from that.
    pub fn graph(&self) -> ExecutionGraph<'_> {
        let mut graph = ExecutionGraph::new(self);
        for location in &mut graph.locations {
            let writes = &mut location.writes;
            writes[1..].sort_by_key(|write| {
                let event = self.event(write.event);
                (event.performed, std::cmp::Reverse(event.hops.len()), event.hops.last().map(|hop| hop.1))
            });
            writes.iter_mut().enumerate().for_each(|(rank, write)| write.rank = rank);
            let stores: Vec<_> = writes[1..].iter().map(|write| write.event).collect();
            let mut by_id = writes[1..].to_vec();
            by_id.sort_by_key(|write| write.event);
            let (mut by_id, mut own_latest) = (by_id.iter().peekable(), FxHashMap::default());
            for read in &mut location.reads {
                while let Some(write) = by_id.next_if(|write| write.event < read.event) {
                    own_latest.insert(self.event(write.event).core, write.rank);
                }
                let own = own_latest.get(&self.event(read.event).core).map_or(0, |&rank| rank);
                read.source = Some(self.visible_stores(read.event, &stores).max(own));
            }
        }
        graph
    }

    /// How many of a location's `stores` are in memory, or in a node on the core's path, when `load` is performed.
    fn visible_stores(&self, load: EventId, stores: &[EventId]) -> usize {
        let reader = self.event(load);
        let in_memory = stores.partition_point(|&store| self.event(store).performed < reader.performed);
        let in_a_node = self.topology.as_ref().and_then(|topology| {
            let is_visible = |&(node, at): &(Node, Moment)| {
                at < reader.performed && topology.path(reader.core).contains(&node)
            };
            let mut on_the_way = stores[in_memory..].iter().take(4096);
            on_the_way.rposition(|&store| self.event(store).hops.iter().any(is_visible))
        });
        in_memory + in_a_node.map_or(0, |index| index + 1)
    }

    /// See [`ExecutionGraph::immediate_communication`].
    pub fn communication(&self) -> Vec<Edge> {
        self.graph().immediate_communication()
    }

    /// The `po` edges from each access to its core's next.
    pub fn program_order(&self) -> Vec<Edge> {
        let mut latest = FxHashMap::default();
        let step =
            |to| Some(Edge { from: latest.insert(self.event(to).core, to)?, relation: EdgeLabel::Po, to });
        self.ids().filter_map(step).collect()
    }

    /// The shortest cycle of `po`, `rf`, `co` and `fr`: why no interleaving gives this execution.
    pub fn shortest_cycle(&self) -> Option<Vec<Edge>> {
        shortest_cycle(self.events.len(), &[self.program_order(), self.communication()].concat())
    }
}
