//! An execution graph as herd sees it, and the sets and relations that a model starts from.
//!
//! In an [`ExecutionGraph`] an access is one event. Here an atomic is a read and then a write, and an
//! access that covers several locations has an event for each, as in herd's mixed-size executions.

use super::monotone::Growth;
use crate::model::{Event, EventId, ExecutionGraph, Relation};
use crate::program::{CoreId, Fence, Kind};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    Events,
    Reads,
    Writes,
    InitialWrites,
    FinalWrites,
    Atomics,
    /// The loads whose value is in the range that `spec` guesses.
    Guessable,
    /// The fences that have all the bits of the first mask, and none of the second.
    Fences(Fence, Fence),
    Po,
    Location,
    Internal,
    SameAccess,
    Rmw,
    Addr,
    Data,
    Ctrl,
    Rf,
    Co,
    Fr,
}

impl Primitive {
    /// The other predefined names are in `stdlib.cat`.
    pub const NAMED: [(&str, Self); 27] = [
        ("_", Self::Events),
        ("R", Self::Reads),
        ("W", Self::Writes),
        ("IW", Self::InitialWrites),
        ("FW", Self::FinalWrites),
        ("X", Self::Atomics),
        ("Guessable", Self::Guessable),
        ("F", Self::Fences(Fence::NONE, Fence::NONE)),
        ("Membar.LoadLoad", Self::Fences(Fence::LOAD_LOAD, Fence::NONE)),
        ("Membar.LoadStore", Self::Fences(Fence::LOAD_STORE, Fence::NONE)),
        ("Membar.StoreLoad", Self::Fences(Fence::STORE_LOAD, Fence::NONE)),
        ("Membar.StoreStore", Self::Fences(Fence::STORE_STORE, Fence::NONE)),
        ("Membar.Lookaside", Self::Fences(Fence::LOOKASIDE, Fence::NONE)),
        ("MFENCE", Self::Fences(Fence::FULL, Fence::NONE)),
        ("SFENCE", Self::Fences(Fence::STORE_STORE, Fence::STORE_LOAD)),
        ("LFENCE", Self::Fences(Fence(Fence::LOAD_LOAD.0 | Fence::LOAD_STORE.0), Fence::STORE_LOAD)),
        ("po", Self::Po),
        ("loc", Self::Location),
        ("int", Self::Internal),
        ("sm", Self::SameAccess),
        ("rmw", Self::Rmw),
        ("addr", Self::Addr),
        ("data", Self::Data),
        ("ctrl", Self::Ctrl),
        ("rf", Self::Rf),
        ("co", Self::Co),
        ("fr", Self::Fr),
    ];

    pub const fn is_set(self) -> bool {
        use Primitive::*;
        matches!(
            self,
            Events | Reads | Writes | InitialWrites | FinalWrites | Atomics | Guessable | Fences(..)
        )
    }

    pub const fn growth(self) -> Growth {
        match self {
            Self::Rf | Self::Co | Self::Fr => Growth::GROWS,
            // A write counts as final until some other is known to follow it.
            Self::FinalWrites => Growth::SHRINKS,
            _ => Growth::FIXED,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Read,
    Write,
    Fence(Fence),
}

#[derive(Clone, Copy)]
struct Part {
    /// The event of the graph that this is part of.
    whole: EventId,
    action: Action,
    location: Option<usize>,
    /// The core, and a key that sorts its events in program order. An initial write has neither.
    place: Option<(CoreId, (usize, usize))>,
}

pub struct Events {
    parts: Vec<Part>,
    /// For each location, the ids of its first write and its first read. The others follow in the graph's order.
    firsts: Vec<(usize, usize)>,
}

impl Events {
    pub fn new(graph: &ExecutionGraph) -> Self {
        let (execution, mut parts, mut firsts) = (graph.execution, Vec::new(), Vec::new());
        for (at, location) in graph.locations.iter().enumerate() {
            let part = |whole: EventId, action| {
                let key = (2 * whole.0 + 1, usize::from(action == Action::Write));
                let place = execution.events.get(whole.0).map(|event| (event.core, key));
                Part { whole, action, location: Some(at), place }
            };
            firsts.push((parts.len(), parts.len() + location.writes.len()));
            parts.extend(location.writes.iter().map(|write| part(write.event, Action::Write)));
            parts.extend(location.reads.iter().map(|read| part(read.event, Action::Read)));
        }
        parts.extend(execution.barriers.iter().zip(execution.events.len()..).map(|(barrier, id)| {
            let is_total = barrier.fence.has(Fence::MEM_ISSUE | Fence::SYNC);
            let mask = if is_total { Fence::FULL | Fence::LOOKASIDE } else { barrier.fence };
            let place = Some((barrier.core, (2 * barrier.before.0, id)));
            Part { whole: EventId(id), action: Action::Fence(mask), location: None, place }
        }));
        Self { parts, firsts }
    }

    pub const fn len(&self) -> usize {
        self.parts.len()
    }

    pub fn whole(&self, part: EventId) -> EventId {
        self.parts[part.0].whole
    }

    fn set(&self, has: impl Fn(&Part) -> bool) -> Relation {
        let mut set = Relation::empty(self.len());
        let members = (0..self.len()).filter(|&id| has(&self.parts[id]));
        members.for_each(|id| set.insert(EventId(id), EventId(id)));
        set
    }

    fn pairs(&self, has: impl Fn(&Part, &Part) -> bool) -> Relation {
        let mut relation = Relation::empty(self.len());
        for (from, first) in self.parts.iter().enumerate() {
            let targets = self.parts.iter().enumerate().filter(|(_, second)| has(first, second));
            targets.for_each(|(to, _)| relation.insert(EventId(from), EventId(to)));
        }
        relation
    }

    /// A dependency, from the read of one access to the events of another that `reaches` picks.
    fn dependency(
        &self,
        x: &ExecutionGraph,
        pairs: &[(EventId, EventId)],
        reaches: fn(Action) -> bool,
    ) -> Relation {
        if pairs.is_empty() {
            return Relation::empty(self.len());
        }
        let wholes = x.relation(pairs.iter().copied());
        self.pairs(|a, b| a.action == Action::Read && reaches(b.action) && wholes.contains(a.whole, b.whole))
    }

    /// As much of `primitive` as `x` has decided.
    pub fn value(
        &self,
        primitive: Primitive,
        x: &ExecutionGraph,
        is_guessable: &dyn Fn(&Event) -> bool,
    ) -> Relation {
        let event = |part: &Part| x.execution.events.get(part.whole.0);
        let core = |part: &Part| part.place.map(|(core, _)| core);
        match primitive {
            Primitive::Events => self.set(|_| true),
            Primitive::Reads => self.set(|it| it.action == Action::Read),
            Primitive::Writes => self.set(|it| it.action == Action::Write),
            Primitive::InitialWrites => self.set(|it| it.place.is_none()),
            Primitive::FinalWrites => {
                self.set(|it| it.action == Action::Write) - &self.communication(Primitive::Co, x).domain()
            }
            // Models make a barrier of `X`, which is more than taking a lock of the thread library promises.
            Primitive::Atomics => self.set(|it| {
                event(it).is_some_and(|it| it.access.kind() == Kind::Atomic && !it.access.role.passes_stores())
            }),
            Primitive::Guessable => self.set(|it| it.action == Action::Read && event(it).is_some_and(is_guessable)),
            Primitive::Fences(all, none) => self.set(
                |it| matches!(it.action, Action::Fence(mask) if all.without(mask).is_empty() && !mask.has(none)),
            ),
            Primitive::Po => self.pairs(|a, b| core(a) == core(b) && a.place < b.place),
            Primitive::Location => self.pairs(|a, b| a.location.is_some() && a.location == b.location),
            Primitive::Internal => self.pairs(|a, b| a.place.is_some() && core(a) == core(b)),
            Primitive::SameAccess => self.pairs(|a, b| a.whole == b.whole && a.action == b.action),
            Primitive::Rmw => self.pairs(|a, b| {
                (a.whole, a.location, a.action, b.action) == (b.whole, b.location, Action::Read, Action::Write)
            }),
            Primitive::Addr => self.dependency(x, &x.addr, |_| true),
            Primitive::Data => self.dependency(x, &x.data, |action| action == Action::Write),
            Primitive::Ctrl => self.dependency(x, &[&x.ctrl[..], &x.ctrl_to_fences].concat(), |_| true),
            Primitive::Rf | Primitive::Co | Primitive::Fr => self.communication(primitive, x),
        }
    }

    fn communication(&self, which: Primitive, x: &ExecutionGraph) -> Relation {
        let mut relation = Relation::empty(self.len());
        for (location, &(first_write, first_read)) in x.locations.iter().zip(&self.firsts) {
            let writes = || location.writes.iter().zip((first_write..).map(EventId));
            let to_later_writes = |relation: &mut Relation, from, rank| {
                writes().filter(|(write, _)| write.rank > rank).for_each(|(_, to)| relation.insert(from, to));
            };
            if which == Primitive::Co {
                writes().for_each(|(write, id)| to_later_writes(&mut relation, id, write.rank));
                continue;
            }
            for (read, id) in location.reads.iter().zip((first_read..).map(EventId)) {
                match read.source {
                    Some(source) if which == Primitive::Rf => {
                        relation.insert(EventId(first_write + source), id)
                    }
                    Some(source) => to_later_writes(&mut relation, id, location.writes[source].rank),
                    None => {}
                }
            }
        }
        relation
    }
}
