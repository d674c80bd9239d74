//! The execution graph, as in Alglave, Maranget and Tautschnig, "Herding cats" (2014).
//!
//! Its events are numbered: first the accesses of an [`Execution`], then its fences, then an initial
//! write for each location. `po` is the order in which each core's events are listed, `rf` and `co`
//! are stored by location, and the dependencies as pairs. That takes little room even for a witness
//! with a million events. The matrices that axioms work on are derived on demand.

use super::{Edge, EdgeLabel, EventId, Execution, Pair, Relation};
use crate::program::{Bytes, Fence, Kind, WordAddress};
use smallvec::{SmallVec, smallvec};

pub struct ExecutionGraph<'a> {
    pub execution: &'a Execution,
    pub locations: Vec<SharedLocation>,
    /// From a load to each access whose address is computed from it. Only the axiomatic engine
    /// records this and the next four.
    pub addr: Vec<(EventId, EventId)>,
    /// From a load to each store or atomic whose operand is computed from it.
    pub data: Vec<(EventId, EventId)>,
    /// From a load to each access after a branch on it.
    pub ctrl: Vec<(EventId, EventId)>,
    /// From a load to each fence after a branch on it.
    pub ctrl_to_fences: Vec<(EventId, EventId)>,
    /// The order that the model keeps by way of private accesses, which are not events.
    pub via_private: Vec<(EventId, EventId)>,
}

/// Bytes of one word that every access touches either all or none of.
pub struct SharedLocation {
    pub word: WordAddress,
    pub bytes: Bytes,
    /// In order of id.
    pub accesses: Vec<EventId>,
    /// The initial write comes first.
    pub writes: Vec<Write>,
    pub reads: Vec<Read>,
}

#[derive(Clone, Copy)]
pub struct Write {
    pub event: EventId,
    /// `co` leads from lower ranks to higher ones. Writes of equal rank are not yet ordered.
    pub rank: usize,
}

#[derive(Clone, Copy)]
pub struct Read {
    pub event: EventId,
    /// `rf`, as an index into the location's writes; `None` if that is not yet decided.
    pub source: Option<usize>,
}

pub struct Communication {
    pub rf: Relation,
    pub co: Relation,
    pub fr: Relation,
}

impl Communication {
    /// Adds as much of the three relations on one more location as is decided.
    pub fn add(&mut self, SharedLocation { writes, reads, .. }: &SharedLocation) {
        let to_later_writes = |relation: &mut Relation, from: EventId, rank: usize| {
            for later in &writes[1..] {
                if later.rank > rank && later.event != from {
                    relation.insert(from, later.event);
                }
            }
        };
        writes.iter().for_each(|write| to_later_writes(&mut self.co, write.event, write.rank));
        for read in reads {
            let Some(source) = read.source else { continue };
            self.rf.insert(writes[source].event, read.event);
            to_later_writes(&mut self.fr, read.event, writes[source].rank);
        }
    }
}

impl Write {
    /// The rank of a write that follows all that have a place in `co`. Two ranks lie between it and `LAST`.
    pub const UNPLACED: usize = Self::LAST - 3;
    pub const LAST: usize = usize::MAX;
}

impl<'a> ExecutionGraph<'a> {
    /// The graph of these events, with `rf` and `co` still to be decided.
    pub fn new(execution: &'a Execution) -> Self {
        let access = |id: &EventId| &execution.event(*id).access;
        let mut ids: Vec<_> = execution.ids().collect();
        ids.sort_by_key(|id| access(id).word);
        let mut locations = Vec::new();
        for same_word in ids.chunk_by(|a, b| access(a).word == access(b).word) {
            let first = locations.len();
            for bytes in partition(same_word.iter().map(|id| access(id).bytes)) {
                let accesses: Vec<_> =
                    same_word.iter().copied().filter(|id| access(id).bytes.overlaps(bytes)).collect();
                let those = |has: fn(Kind) -> bool| accesses.iter().filter(move |id| has(access(id).kind()));
                let initial = EventId(ids.len() + execution.barriers.len() + locations.len());
                let mut writes = vec![Write { event: initial, rank: 0 }];
                writes.extend(those(Kind::stores).map(|&event| Write { event, rank: Write::UNPLACED }));
                let reads = those(Kind::loads).map(|&event| Read { event, source: None }).collect();
                let word = access(&same_word[0]).word;
                locations.push(SharedLocation { word, bytes, accesses, writes, reads });
            }
            locations[first..].sort_by(|a, b| a.accesses.iter().rev().cmp(b.accesses.iter().rev()));
        }
        let (addr, data, ctrl, ctrl_to_fences, via_private) = Default::default();
        Self { execution, locations, addr, data, ctrl, ctrl_to_fences, via_private }
    }

    /// The number of events.
    pub fn size(&self) -> usize {
        self.execution.events.len() + self.execution.barriers.len() + self.locations.len()
    }

    pub fn relation(&self, pairs: impl IntoIterator<Item = (EventId, EventId)>) -> Relation {
        let mut relation = Relation::empty(self.size());
        pairs.into_iter().for_each(|(from, to)| relation.insert(from, to));
        relation
    }

    /// Program order, on accesses and fences.
    pub fn po(&self) -> Relation {
        let Execution { events, barriers, .. } = self.execution;
        let accesses = events.iter().enumerate().map(|(id, it)| (it.core, 2 * id + 1, id));
        let fences = barriers.iter().zip(events.len()..).map(|(it, id)| (it.core, 2 * it.before.0, id));
        let mut order: SmallVec<[_; 32]> = accesses.chain(fences).collect();
        order.sort_unstable();
        let mut po = Relation::empty(self.size());
        for (at, &(core, _, from)) in order.iter().enumerate() {
            let later = order[at + 1..].iter().take_while(|next| next.0 == core);
            later.for_each(|&(.., to)| po.insert(EventId(from), EventId(to)));
        }
        po
    }

    /// For each of `rules`, the pairs of accesses in program order that it picks.
    pub(crate) fn po_where<const N: usize>(&self, rules: [&dyn Fn(Pair) -> bool; N]) -> [Relation; N] {
        let Execution { events, barriers, .. } = self.execution;
        let mut picked = rules.map(|_| Relation::empty(self.size()));
        for (from, first) in events.iter().enumerate() {
            let later = barriers.iter().filter(|it| it.core == first.core && it.before.0 > from);
            let (mut later, mut fences) = (later.peekable(), Fence::NONE);
            for (to, second) in events.iter().enumerate().skip(from + 1).filter(|it| it.1.core == first.core)
            {
                while let Some(barrier) = later.next_if(|it| it.before.0 <= to) {
                    fences |= barrier.fence;
                }
                let pair = Pair::of(&first.access, &second.access, fences);
                (0..N)
                    .filter(|&at| rules[at](pair))
                    .for_each(|at| picked[at].insert(EventId(from), EventId(to)));
            }
        }
        picked
    }

    /// From the read of each atomic to its write. An atomic is one event that does both.
    pub fn rmw(&self) -> Relation {
        let atomics =
            self.execution.ids().filter(|&id| self.execution.event(id).access.kind() == Kind::Atomic);
        self.relation(atomics.map(|id| (id, id)))
    }

    /// As much of `rf`, `co` and `fr` on `location` as is decided.
    #[inline(always)]
    pub fn communication(&self, location: &SharedLocation) -> Communication {
        let empty = || Relation::empty(self.size());
        let mut communication = Communication { rf: empty(), co: empty(), fr: empty() };
        communication.add(location);
        communication
    }

    /// The edges between accesses that a picture shows, once `co` is total: every `rf`, and `co` and
    /// `fr` to the next write only. A load with no `rf` edge reads the initial write.
    pub fn immediate_communication(&self) -> Vec<Edge> {
        let mut edges = Vec::new();
        let mut add = |from, relation, to| edges.push(Edge { from, relation, to });
        for SharedLocation { writes, reads, .. } in &self.locations {
            let mut co = writes.clone();
            co.sort_by_key(|write| write.rank);
            co.windows(2).for_each(|pair| add(pair[0].event, EdgeLabel::Co, pair[1].event));
            for (read, source) in reads.iter().filter_map(|read| Some((read.event, writes[read.source?]))) {
                add(source.event, EdgeLabel::Rf, read);
                let next = co.get(co.partition_point(|write| write.rank <= source.rank));
                next.into_iter().for_each(|next| add(read, EdgeLabel::Fr, next.event));
            }
        }
        edges.retain(|edge| edge.from != edge.to && edge.from.0 < self.execution.events.len());
        edges.sort_unstable();
        edges.dedup();
        edges
    }
}

/// Splits the bytes that `masks` touch into the fewest parts that no mask divides.
fn partition(masks: impl Iterator<Item = Bytes> + Clone) -> SmallVec<[Bytes; 8]> {
    let mut parts: SmallVec<[_; 8]> = smallvec![masks.clone().fold(Bytes::NONE, |all, mask| all | mask)];
    for mask in masks {
        for at in 0..parts.len() {
            if parts[at].overlaps(mask) && !mask.contains(parts[at]) {
                parts.push(parts[at] & !mask);
                parts[at] = parts[at] & mask;
            }
        }
    }
    parts
}
