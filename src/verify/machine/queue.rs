//! A core's unperformed stores, oldest first, with the barriers between them.

use super::{Mark, Stamp, Tint};
use crate::model::EventId;
use crate::program::{Access, Action, Bytes, Fence, Pc};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Waiting<Extra> {
    pub access: Access,
    pub site: Pc,
    pub mark: Mark,
    /// A private store has already changed private memory. It queues only to keep its order.
    pub private: bool,
    pub extra: Extra,
    pub event: Stamp<EventId>,
    /// The barriers between this store and the next.
    fences: Fence,
}

impl<Extra> Waiting<Extra> {
    pub fn shared(access: Access, site: Pc, tint: Tint, event: EventId, extra: Extra) -> Self {
        Self {
            access,
            site,
            mark: Mark::new(tint),
            private: false,
            extra,
            event: Stamp(event),
            fences: Fence::NONE,
        }
    }

    pub fn private(access: Access, extra: Extra) -> Self {
        let access = Access { action: Action::Store(0), ..access };
        Self { private: true, ..Self::shared(access, Pc::default(), Tint::Plain, EventId::default(), extra) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Queue<Extra> {
    pub stores: Vec<Waiting<Extra>>,
}

impl<Extra: Copy + PartialEq> Queue<Extra> {
    pub fn len(&self) -> usize {
        self.stores.len()
    }

    pub fn is_empty(&self) -> bool {
        self.stores.is_empty()
    }

    pub fn push(&mut self, store: Waiting<Extra>) {
        self.stores.push(store);
        self.merge_private_stores();
    }

    pub fn fence(&mut self, fence: Fence) {
        if let Some(newest) = self.stores.last_mut() {
            newest.fences |= fence;
            self.merge_private_stores();
        }
    }

    /// Takes a store out, and returns it with every barrier that has followed it.
    pub fn remove(&mut self, index: usize) -> (Waiting<Extra>, Fence) {
        let since = self.stores[index..].iter().fold(Fence::NONE, |all, store| all | store.fences);
        let store = self.stores.remove(index);
        if let Some(older) = self.stores[..index].last_mut() {
            older.fences |= store.fences;
        }
        (store, since)
    }

    /// The stores older than position `index`, newest first, each with the barriers in between.
    pub fn before(&self, index: usize) -> impl Iterator<Item = (&Waiting<Extra>, Fence)> {
        self.stores[..index].iter().rev().scan(Fence::NONE, |between, store| {
            *between |= store.fences;
            Some((store, *between))
        })
    }

    /// What `load` finds, if memory holds `word`: each byte comes from its newest store here.
    pub fn forward(&self, load: &Access, word: u64) -> u64 {
        let stores = self.stores.iter().filter(|store| store.access.word == load.word);
        #[cfg(test)]
        let stores = crate::verify::sabotage::forwarding_order(stores);
        stores.fold(word, |word, store| store.access.apply(word))
    }

    pub fn mark_for(&self, load: &Access, tint: Tint) -> Mark {
        let sources = self.stores.iter().filter(|store| tint != Tint::Plain && store.access.overlaps(load));
        Mark {
            tint,
            forwarded: sources.fold(Bytes::NONE, |all, store| all | store.access.bytes) & load.bytes,
        }
    }

    /// Notes on its sources that a tinted load was forwarded from them.
    pub fn tint_sources(&mut self, load: &Access) {
        let mut wanted = load.bytes;
        for store in self.stores.iter_mut().rev().filter(|store| store.access.word == load.word) {
            store.mark.forwarded = store.mark.forwarded | (wanted & store.access.bytes);
            wanted = wanted & !store.access.bytes;
        }
    }

    pub fn shared_accesses(&self) -> impl Iterator<Item = Access> {
        self.stores.iter().filter(|store| !store.private).map(|store| store.access)
    }

    pub fn holds_tinted_head(&self) -> bool {
        self.stores.iter().any(|store| store.mark.tint == Tint::Head)
    }

    /// The instruction with the most stores here.
    pub fn busiest_site(&self) -> Option<Pc> {
        let sites = || self.stores.iter().filter(|store| !store.private).map(|store| store.site);
        sites().max_by_key(|&site| sites().filter(|&other| other == site).count())
    }

    /// A private store delays only loads of its own bytes, so a newer one that delays the same
    /// loads stands for it. Without this, a spin loop that spills a register would fill the queue.
    fn merge_private_stores(&mut self) {
        let looks_aside = |queue: &Self, from: usize| {
            queue.stores[from..].iter().any(|store| store.fences.has(Fence::LOOKASIDE))
        };
        for older in (0..self.len()).rev() {
            let store = self.stores[older];
            let repeats = |newer: usize| {
                let other = &self.stores[newer];
                (other.private, other.access, other.extra) == (true, store.access, store.extra)
                    && looks_aside(self, newer) == looks_aside(self, older)
            };
            if store.private && (older + 1..self.len()).any(repeats) {
                self.remove(older);
            }
        }
    }
}
