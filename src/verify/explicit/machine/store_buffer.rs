//! A core's unperformed stores, oldest first, with the barriers between them.

use super::{Ghost, IssuedAccess, Thread};
use crate::model::EventId;
use crate::program::{Access, Action, Bytes, Fence, Pc};
use crate::verify::explicit::monitor::CycleTag;
use crate::verify::explicit::rules::Rules;
use crate::verify::{Cut, Limit};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PendingStore<Ready> {
    pub access: Access,
    pub site: Pc,
    pub tag: CycleTag,
    /// A private store has already changed private memory. It is buffered only to delay later loads.
    pub private: bool,
    /// In the speculative machine, the epoch in which the store's operands were ready.
    pub ready: Ready,
    pub event: Ghost<EventId>,
    /// The barriers between this store and the next.
    fences: Fence,
}

impl<Ready> PendingStore<Ready> {
    pub fn shared(access: Access, site: Pc, tag: CycleTag, event: EventId, ready: Ready) -> Self {
        Self { access, site, tag, private: false, ready, event: Ghost(event), fences: Fence::NONE }
    }

    pub fn private(access: Access, ready: Ready) -> Self {
        let access = Access { action: Action::Store(0), ..access };
        Self {
            private: true,
            ..Self::shared(access, Pc::default(), CycleTag::NONE, EventId::default(), ready)
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct StoreBuffer<Ready> {
    pub stores: Vec<PendingStore<Ready>>,
}

impl<Ready: Copy + PartialEq> StoreBuffer<Ready> {
    pub fn len(&self) -> usize {
        self.stores.len()
    }

    pub fn is_empty(&self) -> bool {
        self.stores.is_empty()
    }

    pub fn push(&mut self, store: PendingStore<Ready>) {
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
    pub fn remove(&mut self, index: usize) -> (PendingStore<Ready>, Fence) {
        let since = self.stores[index..].iter().fold(Fence::NONE, |all, store| all | store.fences);
        let store = self.stores.remove(index);
        if let Some(older) = self.stores[..index].last_mut() {
            older.fences |= store.fences;
        }
        (store, since)
    }

    /// The stores older than position `index`, newest first, each with the barriers in between.
    pub fn before(&self, index: usize) -> impl Iterator<Item = (&PendingStore<Ready>, Fence)> {
        self.stores[..index].iter().rev().scan(Fence::NONE, |between, store| {
            *between |= store.fences;
            Some((store, *between))
        })
    }

    /// For each shared store, and then for `next`, a store that can drain now and has to drain first. That is
    /// given by its position among those that can drain. `holds_back` is the model's rule.
    pub fn obstacles(
        &self,
        next: Option<Access>,
        holds_back: impl Fn(&Access, Fence, &Access) -> bool,
    ) -> Vec<Option<usize>> {
        let (mut first_drains, mut obstacles, mut drains) = (Vec::new(), Vec::new(), 0);
        for (index, access) in self.stores.iter().map(|store| store.access).chain(next).enumerate() {
            let older = (0..index).rev().zip(self.before(index));
            let holders = older.filter(|(_, (store, fences))| holds_back(&store.access, *fences, &access));
            let obstacle = holders.map(|(holder, _)| first_drains[holder]).min();
            first_drains.push(obstacle.unwrap_or(drains));
            drains += usize::from(obstacle.is_none());
            obstacles.extend(self.stores.get(index).is_none_or(|store| !store.private).then_some(obstacle));
        }
        obstacles
    }

    /// Store forwarding: what `load` finds if memory holds `word`. Each byte comes from its newest store.
    pub fn forward(&self, load: &Access, word: u64) -> u64 {
        let stores = self.stores.iter().filter(|store| store.access.word == load.word);
        #[cfg(test)]
        let stores = crate::verify::sabotage::forwarding_order(stores);
        stores.fold(word, |word, store| store.access.apply(word))
    }

    /// The request for an access that is performed ahead of these stores.
    pub fn request(&self, access: Access, tag: CycleTag) -> IssuedAccess {
        let sources = self.stores.iter().filter(|store| store.access.overlaps(&access));
        let forwarded = sources.fold(Bytes::NONE, |all, store| all | store.access.bytes) & access.bytes;
        IssuedAccess::Access(access, tag.for_load(forwarded))
    }

    /// Tells the monitor which stores `load` is forwarded from.
    pub fn mark_sources(&mut self, load: &Access, tag: CycleTag) {
        tag.mark_sources(load, self.stores.iter_mut().rev().map(|store| (store.access, &mut store.tag)));
    }

    pub fn shared(&self) -> impl Iterator<Item = &PendingStore<Ready>> {
        self.stores.iter().filter(|store| !store.private)
    }

    pub fn is_full(&self, rules: &Rules) -> bool {
        self.shared().count() >= rules.options.limits.buffer
    }

    /// The cut for a full buffer, which blames the instruction with the most stores in it.
    pub fn overflow(&self, thread: &Thread, rules: &Rules) -> Cut {
        let sites = || self.shared().map(|store| store.site);
        let site = sites().max_by_key(|&site| sites().filter(|&other| other == site).count());
        Cut::in_loop(Limit::Buffer, rules.options.limits.buffer, thread.core, site.unwrap_or(thread.cpu.pc))
    }

    /// A private store delays only loads of its own bytes, so a newer one that delays the same
    /// loads stands for it. Without this, a spin loop that spills a register would fill the buffer.
    fn merge_private_stores(&mut self) {
        let looks_aside = |buffer: &Self, from: usize| {
            buffer.stores[from..].iter().any(|store| store.fences.has(Fence::LOOKASIDE))
        };
        for older in (0..self.len()).rev() {
            let store = self.stores[older];
            let repeats = |newer: usize| {
                let other = &self.stores[newer];
                (other.private, other.access, other.ready) == (true, store.access, store.ready)
                    && looks_aside(self, newer) == looks_aside(self, older)
            };
            if store.private && (older + 1..self.len()).any(repeats) {
                self.remove(older);
            }
        }
    }
}
