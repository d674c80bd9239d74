//! Turns a path of the search into a real execution, or finds that it is a false alarm.
//!
//! Nothing here uses a channel. Every store is kept and drained, and each load is put at the earliest
//! place in memory order that [`Model::orders`] allows and that gives it the value on the path. A later
//! place could only delay later loads, so if this fails then no choice of places would succeed.

use super::automaton::{Core, Operation};
use super::buffers::{QueuedStore, fences_after, has_queues};
use super::machine::{Control, Machine, Move};
use crate::model::{EventId, Execution, Model, Moment, Pair};
use crate::program::{Access, Action, Bytes, CoreId, Fence, Kind, WordAddress};
use crate::verify::explicit::{Context, observed};
use rustc_hash::FxHashMap;

/// A place in memory order. The writes have the odd places, and loads share the even ones.
type Place = u64;

struct Write {
    place: Place,
    core: CoreId,
    access: Access,
    /// The word before this write.
    found: u64,
}

struct Pending {
    store: QueuedStore,
    event: EventId,
    /// The barriers since.
    fences: Fence,
}

struct ReplayedCore {
    core: Core,
    pending: Vec<Pending>,
    /// The latest place of an access of each kind and address, by the barriers that have followed it.
    performed: FxHashMap<(Access, Fence), Place>,
}

impl ReplayedCore {
    fn note(&mut self, access: &Access, fences: Fence, place: Place) {
        let action = if access.kind() == Kind::Store { Action::Store(0) } else { access.action };
        let latest = self.performed.entry((Access { action, ..*access }, fences)).or_default();
        *latest = place.max(*latest);
    }

    /// The earliest place for the next access, unless it must follow a store that is still pending.
    fn earliest(&self, next: &Access, model: Model) -> Option<Place> {
        let precedes = |earlier: &Access, fences| model.orders(Pair::of(earlier, next, fences));
        let ordered = self.performed.iter().filter(|((earlier, fences), _)| precedes(earlier, *fences));
        let place = ordered.map(|(_, place)| place.next_multiple_of(2)).max().unwrap_or(0);
        (!self.pending.iter().any(|it| precedes(&it.store.access, it.fences))).then_some(place)
    }

    fn fence(&mut self, fence: Fence) {
        self.pending.iter_mut().for_each(|pending| pending.fences |= fence);
        for ((access, fences), place) in std::mem::take(&mut self.performed) {
            self.note(&access, fences | fence, place);
        }
    }
}

struct Replay<'r, 'a> {
    machine: &'r Machine,
    root: &'r Control,
    context: &'r mut Context<'a>,
    cores: Vec<ReplayedCore>,
    writes: FxHashMap<WordAddress, Vec<Write>>,
    /// The place of a load that reads the present.
    now: Place,
    has_hit_freed_memory: bool,
}

pub struct Confirmed {
    pub execution: Execution,
    /// Whether a store hit a block that was freed.
    pub has_hit_freed_memory: bool,
}

/// The execution that makes `moves` from `root`, where no store is pending.
pub fn confirm(
    machine: &Machine,
    root: &Control,
    moves: &[Move],
    context: &mut Context,
) -> Option<Confirmed> {
    context.recorder.begin(None);
    let ids = context.rules.program.core_ids();
    let start = |core| {
        // Starting again records what the first local steps passed.
        let core = if *root == machine.initial {
            Core::start(core, context)
        } else {
            machine.core(root, core).clone()
        };
        ReplayedCore { core, pending: Vec::new(), performed: FxHashMap::default() }
    };
    let cores = ids.map(start).collect();
    let mut replay = Replay {
        machine,
        root,
        context,
        cores,
        writes: FxHashMap::default(),
        now: 0,
        has_hit_freed_memory: false,
    };
    let is_real = moves.iter().all(|&next| match next {
        Move::Step(core, found) => replay.step(core, found).is_some(),
        Move::Drain { core, store, is_newest } => replay.drain(core, store, is_newest).is_some(),
    });
    let has_hit_freed_memory = replay.has_hit_freed_memory;
    let mut execution = context.recorder.execution.take().filter(|_| is_real)?;
    if !context.rules.is_single_threaded || !context.rules.options.reductions.private_memory {
        retime(&mut execution);
    }
    Some(Confirmed { execution, has_hit_freed_memory })
}

fn moment(place: Place) -> Moment {
    Moment { order: place, time: place }
}

impl Replay<'_, '_> {
    fn word(&self, word: WordAddress) -> u64 {
        let latest = self.writes.get(&word).and_then(|writes| writes.last());
        let initial = || self.machine.word(self.root.memory, word, self.context.rules.start);
        latest.map_or_else(initial, |write| write.access.apply(write.found))
    }

    /// Performs a store or an atomic now. Returns its place, and the word that it found.
    fn write(&mut self, core: CoreId, access: Access, fences: Fence) -> (Place, u64) {
        let (place, found) = (self.now + 1, self.word(access.word));
        self.now += 2;
        self.has_hit_freed_memory |= access.kind() == Kind::Store && access.check_not_freed(found).is_err();
        self.writes.entry(access.word).or_default().push(Write { place, core, access, found });
        self.cores[core.index()].note(&access, fences, place);
        (place, found)
    }

    /// The first place from `earliest` on at which `load` finds `wanted`. Going back in time, it
    /// collects the core's own later stores, which are forwarded.
    fn place_load(&self, core: CoreId, load: &Access, earliest: Place, wanted: u64) -> Option<Place> {
        let (mut own, mut forwarded) = (Bytes::NONE, 0);
        let mut finds = |older_store: Option<&Access>, word: u64| {
            if let Some(store) = older_store.filter(|store| store.word == load.word) {
                (own, forwarded) = (own | store.bytes, own.merge(store.apply(0), forwarded));
            }
            load.view(own.merge(word, forwarded)) == wanted
        };
        self.cores[core.index()].pending.iter().rev().for_each(|it| _ = finds(Some(&it.store.access), 0));
        let (mut is_found, mut best) = (finds(None, self.word(load.word)), None);
        let writes = self.writes.get(&load.word).into_iter().flatten().rev();
        for write in writes.take_while(|write| write.place > earliest) {
            best = is_found.then_some(write.place + 1).or(best);
            is_found = finds((write.core == core).then_some(&write.access), write.found);
        }
        is_found.then_some(earliest).or(best)
    }

    fn step(&mut self, core: CoreId, found: u64) -> Option<()> {
        let (rules, own) = (self.context.rules, &mut self.cores[core.index()]);
        let (mut performed, mut queued) = (Moment::NEVER, None);
        match own.core.next {
            Operation::Resume | Operation::End => {}
            Operation::Fence(fence) if fence.has(Fence::STORE_STORE) && !own.pending.is_empty() => {
                return None;
            }
            Operation::Fence(fence) => own.fence(fence),
            Operation::Private(access) => own.note(&access, Fence::NONE, own.earliest(&access, rules.model)?),
            Operation::Access(store) if store.kind() == Kind::Store && has_queues(rules.model) => {
                queued = Some(QueuedStore::new(store, own.core.thread.site(rules)));
            }
            Operation::Access(load) if load.kind() == Kind::Load => {
                let earliest = own.earliest(&load, rules.model)?;
                let place = self.place_load(core, &load, earliest, found)?;
                self.cores[core.index()].note(&load, Fence::NONE, place);
                performed = moment(place);
            }
            Operation::Access(access) => {
                own.earliest(&access, rules.model)?;
                let (place, word) = self.write(core, access, Fence::NONE);
                performed = (observed(&access, word) == found).then_some(moment(place))?;
            }
        }
        let own = &mut self.cores[core.index()];
        let (event, _) = own.core.advance(found, performed, self.context);
        own.pending.extend(queued.map(|store| Pending { store, event, fences: Fence::NONE }));
        Some(())
    }

    /// Drains the oldest queue of an address as far as `store`: its newest, or else its first equal.
    fn drain(&mut self, core: CoreId, store: QueuedStore, is_newest: bool) -> Option<()> {
        let pending = &self.cores[core.index()].pending;
        let class =
            |at: usize| (pending[at].store.access.bytes, fences_after(pending[at].fences, Fence::NONE));
        let mut overlapping =
            (0..pending.len()).filter(|&at| pending[at].store.access.overlaps(&store.access)).peekable();
        let first = class(*overlapping.peek()?);
        let queue: Vec<_> = overlapping.take_while(|&at| class(at) == first).collect();
        let last = match is_newest {
            true => Some(queue.len() - 1).filter(|&last| pending[queue[last]].store == store)?,
            false => queue[..queue.len() - 1].iter().position(|&at| pending[at].store == store)?,
        };
        for (removed, at) in queue[..=last].iter().enumerate() {
            let Pending { store, event, fences } = self.cores[core.index()].pending.remove(at - removed);
            let (place, found) = self.write(core, store.access, fences);
            // A store that faults cannot be lost, nor can the one that freed its block.
            if last > 0 && store.access.check_not_freed(found).is_err() {
                return None;
            }
            self.context.recorder.perform(event, 0, moment(place));
        }
        Some(())
    }
}

/// Gives the events the times of the store-buffer machine, which reports describe. There a core reaches
/// a load when that is performed, and a store no sooner than it must.
fn retime(execution: &mut Execution) {
    let events = &mut execution.events;
    let mut performed: Vec<_> =
        (0..events.len()).filter(|&id| events[id].performed != Moment::NEVER).collect();
    performed.sort_by_key(|&id| events[id].performed);
    (1..).zip(&performed).for_each(|(rank, &id)| events[id].performed = moment(rank));
    let end = performed.len() as u64 + 1;
    let mut clocks = FxHashMap::<CoreId, u64>::default();
    for event in events.iter_mut().filter(|event| event.access.kind().loads()) {
        let clock = clocks.entry(event.core).or_default();
        *clock = event.performed.time.max(*clock);
        event.issued = *clock;
    }
    clocks.clear();
    let mut barriers = execution.barriers.iter_mut().rev().peekable();
    for id in (0..=events.len()).rev() {
        if let Some(event) = events.get_mut(id) {
            let next = clocks.entry(event.core).or_insert(end);
            if event.access.kind() == Kind::Store {
                event.issued = event.performed.time.min(*next);
            }
            *next = event.issued;
        }
        while let Some(barrier) = barriers.next_if(|barrier| barrier.before.0 == id) {
            barrier.issued = clocks.get(&barrier.core).copied().unwrap_or(end);
        }
    }
}
