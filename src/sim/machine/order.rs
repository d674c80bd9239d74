//! When an access may be performed: [`Model::orders`], turned into a lower bound in cycles. However
//! a machine's costs are set, they only add to this bound, so no setting can give a forbidden outcome.

use super::mode::Mode;
use super::pipeline::Tag;
use super::system::{IssuedAccess, Ticket};
use crate::model::{Model, Pair};
use crate::program::{Access, Bytes, Fence, Kind};
use crate::sim::{Cycle, Number};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum EntryStage {
    #[default]
    Waiting,
    /// Under `tree`: in the shared buffers.
    InTransit(Ticket),
    /// It is kept because a later load may yet be backdated to before it.
    Performed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C, align(16))] // Its request is copied from a `PipelineOutput`, which is aligned alike.
pub struct BufferEntry<N> {
    pub request: IssuedAccess,
    /// When it is performed, or makes its next move.
    pub due: Cycle<N>,
    pub stage: EntryStage,
    /// When a store's operands were ready; a later load of its bytes depends on them.
    pub ready: Cycle<N>,
    pub tag: Tag,
    pub before_lookaside: bool,
}

/// A core's recent accesses in program order, and the bounds that older ones have left.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct LoadStoreQueue<N> {
    pub entries: Vec<BufferEntry<N>>,
    /// The first cycle after the latest plain load, plain store and atomic.
    pub after_loads: Cycle<N>,
    pub after_stores: Cycle<N>,
    pub after_atomics: Cycle<N>,
    /// What barriers, and entries that were dropped, demand of later loads and stores.
    pub load_floor: Cycle<N>,
    pub store_floor: Cycle<N>,
    pub has_looked_aside: bool,
}

const fn always_orders(model: Model, first: Kind, second: Kind) -> bool {
    model.orders(Pair { first, second, same_address: false, fences: Fence::NONE })
}

impl<N: Number> LoadStoreQueue<N> {
    /// The most performed entries that are kept. Dropping one raises `load_floor` instead.
    const KEPT: usize = 24;

    #[inline(always)]
    pub fn reset(&mut self) {
        self.entries.clear();
        (self.after_loads, self.after_stores, self.after_atomics) = Default::default();
        (self.load_floor, self.store_floor, self.has_looked_aside) = Default::default();
    }

    /// The first cycle at which the model lets a new access of this `kind` be performed.
    #[inline(always)]
    pub fn earliest(&self, mode: Mode, kind: Kind, access: &Access) -> Cycle<N> {
        let bound = |applies: bool, time: Cycle<N>| if applies { time } else { Cycle::ZERO };
        // Where loads and atomics are performed in their turn, the pipeline has already waited for them.
        let mut earliest = bound(kind.loads(), self.load_floor)
            .max(bound(kind.stores(), self.store_floor))
            .max(bound(mode.backdates() && always_orders(mode.model, Kind::Load, kind), self.after_loads))
            .max(bound(always_orders(mode.model, Kind::Store, kind), self.after_stores))
            .max(bound(
                mode.backdates() && always_orders(mode.model, Kind::Atomic, kind),
                self.after_atomics,
            ));
        let by_address = mode.model.orders(Pair {
            first: Kind::Store,
            second: kind,
            same_address: true,
            fences: Fence::NONE,
        });
        if mode.backdates()
            || (!always_orders(mode.model, Kind::Store, kind) && (by_address || self.has_looked_aside))
        {
            for entry in self.entries.iter().filter(|entry| entry.request.access.overlaps(access)) {
                let fences = if entry.before_lookaside { Fence::LOOKASIDE } else { Fence::NONE };
                let pair =
                    Pair { first: entry.request.access.kind(), second: kind, same_address: true, fences };
                let is_ordered = mode.model.orders(pair) && !matches!(entry.stage, EntryStage::InTransit(_));
                earliest =
                    earliest.max(bound(is_ordered, entry.due.next())).max(bound(kind.loads(), entry.ready));
            }
        }
        earliest
    }

    /// Notes when an access is performed. Whatever must follow it waits `gap` after that.
    #[inline(always)]
    pub fn performs(&mut self, kind: Kind, time: Cycle<N>, gap: Cycle<N>) {
        let after = match kind {
            Kind::Load => &mut self.after_loads,
            Kind::Store => &mut self.after_stores,
            Kind::Atomic => &mut self.after_atomics,
        };
        *after = (*after).max(time + gap);
    }

    #[inline]
    pub fn fence(&mut self, fences: Fence) {
        let afters = [
            (Kind::Load, self.after_loads),
            (Kind::Store, self.after_stores),
            (Kind::Atomic, self.after_atomics),
        ];
        for (first, after) in afters {
            for (second, floor) in [(Kind::Load, &mut self.load_floor), (Kind::Store, &mut self.store_floor)]
            {
                if (Pair { first, second, same_address: false, fences }).is_fenced() {
                    *floor = (*floor).max(after);
                }
            }
        }
        if fences.has(Fence::LOOKASIDE) {
            self.has_looked_aside = true;
            self.entries.iter_mut().for_each(|entry| entry.before_lookaside = true);
        }
    }

    /// The first cycle at which every store so far is performed.
    pub fn drained(&self) -> Cycle<N> {
        self.after_stores
    }

    /// Store forwarding. Returns what a load finds, now or in the `past`, if memory then holds `word`, and
    /// which bytes were forwarded. Only the first `older` entries precede the load.
    #[inline(always)]
    pub fn forward(
        &self,
        mode: Mode,
        load: &Access,
        word: u64,
        past: Option<Cycle<N>>,
        older: usize,
    ) -> (u64, Bytes) {
        let (mut word, mut forwarded) = (word, Bytes::NONE);
        for entry in &self.entries[..older] {
            let store = &entry.request.access;
            let is_unseen =
                || entry.stage == EntryStage::Waiting || past.is_some_and(|time| entry.due > time);
            if store.overlaps(load) && (!mode.backdates() || store.kind() == Kind::Store) && is_unseen() {
                word = store.apply(word);
                forwarded = forwarded | store.bytes;
            }
        }
        (word, forwarded)
    }

    /// Drops performed entries that no load from `horizon` on can precede.
    #[inline]
    pub fn forget(&mut self, horizon: Cycle<N>) {
        let mut excess = self.entries.len().saturating_sub(Self::KEPT);
        self.entries.retain(|entry| {
            let is_dropped = entry.stage == EntryStage::Performed && (entry.due < horizon || excess > 0);
            if is_dropped {
                excess = excess.saturating_sub(1);
                self.load_floor = self.load_floor.max(entry.due.next());
            }
            !is_dropped
        });
    }

    /// When each entry that could be the next to move is due. In a FIFO buffer, only the oldest could be.
    #[inline(always)]
    pub fn due_times(&self, mode: Mode) -> impl Iterator<Item = Cycle<N>> {
        let is_done = move |entry: &BufferEntry<N>| mode.backdates() && entry.stage == EntryStage::Performed;
        let in_line = if always_orders(mode.model, Kind::Store, Kind::Store) { 1 } else { usize::MAX };
        self.entries
            .iter()
            .take(in_line)
            .map(move |entry| if is_done(entry) { Cycle::NEVER } else { entry.due })
    }

    /// The earliest of [`Self::due_times`].
    #[inline(always)]
    pub fn due(&self, mode: Mode) -> Cycle<N> {
        self.due_times(mode).fold(Cycle::NEVER, Cycle::min)
    }

    /// The index of the entry that is due first.
    #[inline(always)]
    pub fn first(&self, mode: Mode) -> usize {
        N::first_least(self.due_times(mode).map(|time| time.0))
    }
}
