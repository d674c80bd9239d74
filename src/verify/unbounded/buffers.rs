//! What lies between one core and memory: the rules of the four models, on lossy channels.
//!
//! A store buffer is not a lossy channel, since a store that was skipped would never reach memory. The
//! load-buffer semantics of Abdulla, Atig, Bouajjani and Ngo (2018) reverses it. The core waits until
//! its store is in memory, and its later loads read from a *history* of what memory held meanwhile. A
//! history is lossy, because no core is obliged to look.
//!
//! | model | a store | a load from the history |
//! |---|---|---|
//! | `ibm370` | is performed at once, and deletes older readings of its bytes | drops all that is older |
//! | `tso` | is performed at once, and is forwarded to those readings | the same |
//! | `pso` | joins the queue of its address, which `#StoreStore` waits for | the same |
//! | `nsw` | the same | drops older readings of its own bytes; `#LoadLoad` drops the rest |
//!
//! The queue of one address is lossy too, but for its newest store: a store that is overwritten at once
//! is as good as lost (Atig, Bouajjani, Burckhardt and Musuvathi 2010).
//!
//! Every rule here appends to a channel, takes from it, or changes it letter by letter, and none asks
//! whether it is empty. So longer channels allow all that shorter ones do, which the search relies on.

use super::channel::{Channel, Precision};
use crate::model::Model;
use crate::program::{Access, Fence, Kind, Pc};
use std::collections::{BTreeMap, BTreeSet};

/// Whether stores to different addresses can overtake each other.
pub fn has_queues(model: Model) -> bool {
    matches!(model, Model::Pso | Model::Nsw)
}

/// A value that a load could have found at some moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reading {
    load: Access,
    value: u64,
    /// The load whose bytes take in those of every overlapping load of this core.
    widest: Access,
    /// Whether the core has performed a store since, and whether one to these bytes.
    predates_store: bool,
    is_forwarded: bool,
}

impl Reading {
    pub fn new(load: Access, widest: Access, word: u64) -> Self {
        Self { load, value: load.view(word), widest, predates_store: false, is_forwarded: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct QueuedStore {
    pub access: Access,
    /// The instruction, if the store could fault by hitting a freed block.
    pub site: Pc,
}

impl QueuedStore {
    pub fn new(access: Access, site: Pc) -> Self {
        Self { access, site: if access.word.address().is_heap() { site } else { Pc::default() } }
    }
}

/// Stores to the same bytes, which the same barriers have followed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Queue {
    older: Channel<QueuedStore>,
    newest: QueuedStore,
    fences: Fence,
}

/// The barriers that have followed a queued store, when `fence` is added to `earlier`.
pub fn fences_after(earlier: Fence, fence: Fence) -> Fence {
    [Fence::STORE_LOAD, Fence::LOOKASIDE]
        .into_iter()
        .find(|&bit| (earlier | fence).has(bit))
        .unwrap_or_default()
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Buffers {
    /// Those that overlap are oldest first.
    queues: Vec<Queue>,
    /// What memory has held since the core's latest load in memory order.
    history: Channel<Reading>,
    /// Under `nsw`, what each address held before that load. Their order no longer matters.
    passed: BTreeMap<Access, Channel<Reading>>,
}

/// The part of [`Buffers`] that is not lossy.
pub type Shape = Vec<(QueuedStore, Fence)>;

impl Buffers {
    pub fn shape(&self) -> Shape {
        self.queues.iter().map(|queue| (queue.newest, queue.fences)).collect()
    }

    pub fn queue_count(&self) -> usize {
        self.queues.len()
    }

    /// Whether these buffers allow all that `other` does. The two have the same shape.
    pub fn covers(&self, other: &Self) -> bool {
        self.history.covers(&other.history)
            && self.queues.iter().zip(&other.queues).all(|(own, other)| own.older.covers(&other.older))
            && other
                .passed
                .iter()
                .all(|(key, other)| self.passed.get(key).is_some_and(|own| own.covers(other)))
    }

    pub fn limit(&mut self, precision: Precision) {
        self.queues.iter_mut().for_each(|queue| queue.older.limit(precision));
        self.passed.values_mut().chain([&mut self.history]).for_each(|channel| channel.limit(precision));
        self.passed.retain(|_, channel| !channel.is_empty());
    }

    /// The number of letters in all the channels.
    pub fn size(&self) -> usize {
        let stores: usize = self.queues.iter().map(|queue| 1 + queue.older.size()).sum();
        stores + self.passed.values().chain([&self.history]).map(Channel::size).sum::<usize>()
    }

    fn change_readings(&mut self, change: impl Fn(Reading) -> Option<Reading>) {
        for channel in self.passed.values_mut().chain([&mut self.history]) {
            *channel = channel.filter_map(&change);
        }
    }

    /// Makes every later load read the present.
    pub fn forget(&mut self) {
        (self.history, self.passed) = Default::default();
    }

    /// Notes what memory held until another core changed it.
    pub fn record(&mut self, snapshot: &[Reading]) {
        self.history.push_any_of(snapshot);
    }

    /// Notes that a load of the core follows all of its history in memory order.
    pub fn catch_up(&mut self, model: Model) {
        let history = std::mem::take(&mut self.history);
        if model == Model::Nsw {
            let widest: BTreeSet<_> = history.letters().map(|(_, reading)| reading.widest).collect();
            for widest in widest {
                let own = history.filter_map(|reading| (reading.widest == widest).then_some(reading));
                self.passed.entry(widest).or_default().append(own);
            }
        }
    }

    /// Notes that `load` has read the present value of memory.
    pub fn read_memory(&mut self, load: &Access, model: Model) {
        self.catch_up(model);
        self.change_readings(|reading| unless_overlapping(reading, load));
    }

    /// Each value of the past that `load` may find, with the buffers that it leaves.
    pub fn read_past(&self, load: &Access, model: Model) -> Vec<(u64, Self)> {
        let mut options = Vec::new();
        for (index, reading) in self.history.letters().filter(|(_, reading)| reading.load == *load) {
            let (before, after) = self.history.split_at(index);
            let mut rest = Self { history: before, ..self.clone() };
            rest.read_memory(load, model);
            options.push((reading.value, Self { history: after, ..rest }));
        }
        for (widest, channel) in &self.passed {
            for (index, reading) in channel.letters().filter(|(_, reading)| reading.load == *load) {
                let (before, after) = channel.split_at(index);
                let (mut kept, mut rest) =
                    (before.filter_map(|it| unless_overlapping(it, load)), self.clone());
                kept.append(after);
                rest.passed.insert(*widest, kept);
                options.push((reading.value, rest));
            }
        }
        options
    }

    /// What `load` finds if memory holds `word`. Each byte comes from the newest queued store to it.
    pub fn forward(&self, load: &Access, word: u64) -> u64 {
        let stores = self.queues.iter().map(|queue| queue.newest.access).filter(|store| store.overlaps(load));
        load.view(stores.fold(word, |word, store| store.apply(word)))
    }

    /// Whether a load or an atomic has to wait for a queued store.
    pub fn holds_back(&self, access: &Access, model: Model) -> bool {
        self.queues.iter().any(|Queue { newest, fences, .. }| {
            let same_address = newest.access.overlaps(access);
            fences.has(Fence::STORE_LOAD)
                || match access.kind() {
                    Kind::Load => same_address && fences.has(Fence::LOOKASIDE),
                    _ => same_address || model == Model::Nsw,
                }
        })
    }

    /// Notes that one of the core's own stores has reached memory.
    pub fn stored(&mut self, store: &Access, model: Model, has_lookaside: bool) {
        self.change_readings(|reading| {
            let Reading { load, value, is_forwarded, .. } = reading;
            let reading = Reading { predates_store: model == Model::Nsw, ..reading };
            match load.overlaps(store) {
                false => Some(reading),
                true if model == Model::Ibm370 => None,
                true => {
                    let value = load.view(store.apply(value));
                    Some(Reading { value, is_forwarded: is_forwarded || has_lookaside, ..reading })
                }
            }
        });
    }

    /// Passes a barrier. With `#StoreStore`, the queues are already empty.
    pub fn fence(&mut self, fence: Fence, model: Model) {
        if fence.has(Fence::LOAD_LOAD) {
            self.passed.clear();
        }
        self.change_readings(|reading| {
            let is_too_old = fence.has(Fence::STORE_LOAD) && (reading.predates_store || model != Model::Nsw)
                || fence.has(Fence::LOOKASIDE) && reading.is_forwarded;
            (!is_too_old).then_some(reading)
        });
        for queue in std::mem::take(&mut self.queues) {
            self.add_queue(Queue { fences: fences_after(queue.fences, fence), ..queue });
        }
    }

    pub fn enqueue(&mut self, store: QueuedStore) {
        self.add_queue(Queue { older: Channel::default(), newest: store, fences: Fence::NONE });
    }

    fn add_queue(&mut self, queue: Queue) {
        let store = queue.newest.access;
        let overlapping = self.queues.iter().rposition(|other| other.newest.access.overlaps(&store));
        match overlapping.map(|index| &mut self.queues[index]) {
            Some(last) if (last.newest.access.bytes, last.fences) == (store.bytes, queue.fences) => {
                last.older.push_letter(last.newest);
                last.older.append(queue.older);
                last.newest = queue.newest;
            }
            _ => {
                let lower = self.queues.iter().rposition(|it| it.newest.access.address() <= store.address());
                self.queues.insert(overlapping.max(lower).map_or(0, |index| index + 1), queue);
            }
        }
    }

    /// Each store that may reach memory next, with whether it ends its queue, and the buffers without it.
    pub fn drains(&self) -> Vec<(QueuedStore, bool, Self)> {
        let mut options = Vec::new();
        for (at, Queue { older, newest, fences }) in self.queues.iter().enumerate() {
            if self.queues[..at].iter().any(|earlier| earlier.newest.access.overlaps(&newest.access)) {
                continue;
            }
            for (index, store) in older.letters() {
                let mut rest = self.clone();
                rest.queues[at].older = older.split_at(index).1;
                options.push((store, false, rest));
            }
            let mut rest = self.clone();
            rest.queues.remove(at);
            match *fences {
                Fence::STORE_LOAD => rest.forget(),
                Fence::LOOKASIDE => {
                    rest.change_readings(|reading| unless_overlapping(reading, &newest.access))
                }
                _ => {}
            }
            options.push((*newest, true, rest));
        }
        options
    }
}

fn unless_overlapping(reading: Reading, access: &Access) -> Option<Reading> {
    (!reading.load.overlaps(access)).then_some(reading)
}
