//! An execution graph as herd sees it, and the sets and relations that a model starts from.
//!
//! In an [`ExecutionGraph`] an access is one event. Here an atomic is a read and then a write, and an
//! access that covers several locations has an event for each, as in herd's mixed-size executions.
//! In a RISC-V test an AMO stays one event, as in the specification.

use super::monotone::Growth;
use crate::model::{Event, EventId, ExecutionGraph, Relation};
use crate::program::{Annotation, CoreId, Fence, Kind};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    Events,
    Reads,
    Writes,
    InitialWrites,
    FinalWrites,
    Atomics,
    Exclusives,
    /// The accesses that have `.aq`, and `.rl`, just as these two say.
    Annotated(bool, bool),
    /// The loads whose value is in the range that `spec` guesses.
    Guessable,
    /// The fences that have all the bits of the first mask, and none of the second.
    Fences(Fence, Fence),
    /// The RISC-V fences with just this mask. In other programs, the barriers that give at least its order.
    RiscvFences(Fence),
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
    pub const NAMED: [(&str, Self); 42] = [
        ("_", Self::Events),
        ("R", Self::Reads),
        ("W", Self::Writes),
        ("IW", Self::InitialWrites),
        ("FW", Self::FinalWrites),
        ("X", Self::Atomics),
        ("EX", Self::Exclusives),
        ("Acq", Self::Annotated(true, false)),
        ("Rel", Self::Annotated(false, true)),
        ("AcqRel", Self::Annotated(true, true)),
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
        ("Fence.r.r", Self::RiscvFences(Fence(0b0001))),
        ("Fence.r.w", Self::RiscvFences(Fence(0b0100))),
        ("Fence.r.rw", Self::RiscvFences(Fence(0b0101))),
        ("Fence.w.r", Self::RiscvFences(Fence(0b0010))),
        ("Fence.w.w", Self::RiscvFences(Fence(0b1000))),
        ("Fence.w.rw", Self::RiscvFences(Fence(0b1010))),
        ("Fence.rw.r", Self::RiscvFences(Fence(0b0011))),
        ("Fence.rw.w", Self::RiscvFences(Fence(0b1100))),
        ("Fence.rw.rw", Self::RiscvFences(Fence(0b1111))),
        ("Fence.tso", Self::RiscvFences(Fence(0b1101))),
        ("Fence.i", Self::RiscvFences(Fence(0b0000))),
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
            Events
                | Reads
                | Writes
                | InitialWrites
                | FinalWrites
                | Atomics
                | Exclusives
                | Annotated(..)
                | Guessable
                | Fences(..)
                | RiscvFences(_)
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
    Update,
    Fence(Fence),
}

impl Action {
    const fn reads(self) -> bool {
        matches!(self, Self::Read | Self::Update)
    }

    const fn writes(self) -> bool {
        matches!(self, Self::Write | Self::Update)
    }
}

#[derive(Clone, Copy)]
struct Part {
    /// The event of the graph that this is part of.
    whole: EventId,
    action: Action,
    annotation: Annotation,
    location: Option<usize>,
    /// The core, and a key that sorts its events in program order. An initial write has neither.
    place: Option<(CoreId, (usize, usize))>,
}

pub struct Events {
    parts: Vec<Part>,
    /// For each location, the id of its first write, which the others follow, and the id of each read.
    ids: Vec<(usize, Vec<Option<EventId>>)>,
    is_riscv: bool,
}

impl Events {
    pub fn new(graph: &ExecutionGraph, annotations: Option<&[Annotation]>) -> Self {
        let (execution, mut parts, mut ids) = (graph.execution, Vec::new(), Vec::new());
        for (at, location) in graph.locations.iter().enumerate() {
            let part = |whole: EventId, action| {
                let (event, key) =
                    (execution.events.get(whole.0), (2 * whole.0 + 1, usize::from(action == Action::Write)));
                let annotation =
                    event.zip(annotations).map(|(event, all)| all[event.pc.index()]).unwrap_or_default();
                Part {
                    whole,
                    action,
                    annotation,
                    location: Some(at),
                    place: event.map(|event| (event.core, key)),
                }
            };
            let first = parts.len();
            parts.extend(location.writes.iter().map(|write| part(write.event, Action::Write)));
            let reads = location.reads.iter().map(|read| {
                let own =
                    location.writes.iter().position(|write| write.event == read.event).map(|at| first + at);
                match own.filter(|_| annotations.is_some()) {
                    // A choice is made by a load, which is no access of the program's.
                    _ if execution.event(read.event).access.role.is_nondeterministic() => return None,
                    Some(own) => {
                        parts[own].action = Action::Update;
                        return Some(EventId(own));
                    }
                    None => parts.push(part(read.event, Action::Read)),
                }
                Some(EventId(parts.len() - 1))
            });
            ids.push((first, reads.collect::<Vec<_>>()));
        }
        parts.extend(execution.barriers.iter().zip(execution.events.len()..).map(|(barrier, id)| {
            let is_total = barrier.fence.has(Fence::MEM_ISSUE | Fence::SYNC);
            let mask = if is_total { Fence::FULL | Fence::LOOKASIDE } else { barrier.fence };
            let place = Some((barrier.core, (2 * barrier.before.0, id)));
            Part {
                whole: EventId(id),
                action: Action::Fence(mask),
                annotation: Annotation::default(),
                location: None,
                place,
            }
        }));
        Self { parts, ids, is_riscv: annotations.is_some() }
    }

    /// The `lr` that an `sc` pairs with: the latest exclusive access before it.
    fn reservation(&self, store: &Part) -> Option<&Part> {
        let core = |part: &Part| part.place.map(|(core, _)| core);
        let earlier = self.parts.iter().filter(|it| core(it) == core(store) && it.place < store.place);
        earlier.filter(|it| it.annotation.is_exclusive).max_by_key(|it| it.place)
    }

    /// Whether each `sc` that succeeds has an `lr` of its own location.
    pub fn is_well_formed(&self) -> bool {
        let mut conditional =
            self.parts.iter().filter(|it| it.annotation.is_exclusive && it.action == Action::Write);
        conditional.all(|store| self.reservation(store).is_some_and(|load| load.location == store.location))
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
        // The result of an `sc` depends on its store.
        let gives = |it: &Part| it.action.reads() || it.annotation.is_exclusive;
        self.pairs(|a, b| gives(a) && reaches(b.action) && wholes.contains(a.whole, b.whole))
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
            Primitive::Reads => self.set(|it| it.action.reads()),
            Primitive::Writes => self.set(|it| it.action.writes()),
            Primitive::InitialWrites => self.set(|it| it.place.is_none()),
            Primitive::FinalWrites => {
                self.set(|it| it.action.writes()) - &self.communication(Primitive::Co, x).domain()
            }
            // Models make a barrier of `X`, which is more than taking a lock of the thread library promises.
            Primitive::Atomics => self.set(|it| {
                it.annotation.is_exclusive || event(it).is_some_and(|it| it.access.kind() == Kind::Atomic && !it.access.role.passes_stores())
            }),
            Primitive::Exclusives => self.set(|it| it.annotation.is_exclusive),
            Primitive::Annotated(acquires, releases) => self.set(|it| (it.annotation.acquires, it.annotation.releases) == (acquires, releases)),
            Primitive::Guessable => self.set(|it| it.action == Action::Read && event(it).is_some_and(is_guessable)),
            Primitive::Fences(all, none) => self.set(
                |it| matches!(it.action, Action::Fence(mask) if all.without(mask).is_empty() && !mask.has(none)),
            ),
            Primitive::RiscvFences(mask) if self.is_riscv => self.set(|it| it.action == Action::Fence(mask)),
            Primitive::RiscvFences(Fence::NONE) => Relation::empty(self.len()),
            Primitive::RiscvFences(mask) => self.value(Primitive::Fences(mask, Fence::NONE), x, is_guessable),
            Primitive::Po => self.pairs(|a, b| core(a) == core(b) && a.place < b.place),
            Primitive::Location => self.pairs(|a, b| a.location.is_some() && a.location == b.location),
            Primitive::Internal => self.pairs(|a, b| a.place.is_some() && core(a) == core(b)),
            Primitive::SameAccess => self.pairs(|a, b| a.whole == b.whole && a.action == b.action),
            Primitive::Rmw => self.pairs(|a, b| {
                let is_paired = || self.reservation(b).is_some_and(|load| load.whole == a.whole);
                (a.location, a.action, b.action) == (b.location, Action::Read, Action::Write)
                    && (a.whole == b.whole || (b.annotation.is_exclusive && is_paired()))
            }),
            Primitive::Addr => self.dependency(x, &x.addr, |_| true),
            Primitive::Data => self.dependency(x, &x.data, Action::writes),
            Primitive::Ctrl => self.dependency(x, &[&x.ctrl[..], &x.ctrl_to_fences].concat(), |_| true),
            Primitive::Rf | Primitive::Co | Primitive::Fr => self.communication(primitive, x),
        }
    }

    fn communication(&self, which: Primitive, x: &ExecutionGraph) -> Relation {
        let mut relation = Relation::empty(self.len());
        self.add_communication(which, x, &mut relation);
        relation
    }

    pub fn add_communication(&self, which: Primitive, x: &ExecutionGraph, relation: &mut Relation) {
        for (location, &(first_write, ref reads)) in x.locations.iter().zip(&self.ids) {
            let writes = || location.writes.iter().zip((first_write..).map(EventId));
            let to_later_writes = |relation: &mut Relation, from, rank| {
                writes()
                    .filter(|&(write, to)| write.rank > rank && to != from)
                    .for_each(|(_, to)| relation.insert(from, to));
            };
            if which == Primitive::Co {
                writes().for_each(|(write, id)| to_later_writes(relation, id, write.rank));
                continue;
            }
            for (read, id) in location.reads.iter().zip(reads).filter_map(|(read, id)| Some((read, (*id)?))) {
                match read.source {
                    Some(source) if which == Primitive::Rf => {
                        relation.insert(EventId(first_write + source), id)
                    }
                    Some(source) => to_later_writes(relation, id, location.writes[source].rank),
                    None => {}
                }
            }
        }
    }
}
