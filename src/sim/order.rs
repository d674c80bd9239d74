//! When an access may be performed: [`Model::orders`], turned into a lower bound in cycles. However
//! a machine's costs are set, they only add to this bound, so no setting can give a forbidden outcome.

use super::Cycle;
use super::number::Number;
use super::pipeline::Tag;
use super::world::{Request, Ticket, backdates};
use crate::model::{Model, Pair};
use crate::program::{Access, Bytes, Fence, Kind};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Stage {
    #[default]
    Waiting,
    /// Under `tree`: in the shared buffers.
    InTransit(Ticket),
    /// Kept because a later load may yet take its place before this.
    Performed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C, align(16))] // Its request is copied from a scene's.
pub struct Entry<N> {
    pub request: Request,
    /// When it is performed, or makes its next move.
    pub due: Cycle<N>,
    pub stage: Stage,
    /// When a store's operands were ready; a later load of its bytes depends on them.
    pub ready: Cycle<N>,
    pub tag: Tag,
    pub before_lookaside: bool,
}

/// A core's recent accesses in program order, and the bounds that older ones have left.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Order<N> {
    pub entries: Vec<Entry<N>>,
    /// The first cycle after the latest plain load, plain store and atomic.
    after_loads: Cycle<N>,
    after_stores: Cycle<N>,
    after_atomics: Cycle<N>,
    /// What barriers, and entries that were dropped, demand of later loads and stores.
    load_floor: Cycle<N>,
    store_floor: Cycle<N>,
    has_looked_aside: bool,
}

const fn always_orders(model: Model, first: Kind, second: Kind) -> bool {
    model.orders(Pair { first, second, same_address: false, fences: Fence::NONE })
}

impl<N: Number> Order<N> {
    /// Performed entries that are kept; dropping one raises the floors instead.
    const KEPT: usize = 24;

    #[inline(always)]
    pub fn reset(&mut self) {
        self.entries.clear();
        self.drop_bounds();
    }

    /// For a core that will issue nothing more.
    #[inline(always)]
    pub fn drop_bounds(&mut self) {
        (self.after_loads, self.after_stores, self.after_atomics) = Default::default();
        (self.load_floor, self.store_floor, self.has_looked_aside) = Default::default();
    }

    #[inline(always)]
    pub fn earliest(&self, model: Model, kind: Kind, access: &Access) -> Cycle<N> {
        let bound = |applies: bool, time: Cycle<N>| if applies { time } else { Cycle::ZERO };
        // Where loads and atomics are performed in their turn, the pipeline has already waited for them.
        let mut earliest = bound(kind.loads(), self.load_floor)
            .max(bound(kind.stores(), self.store_floor))
            .max(bound(backdates(model) && always_orders(model, Kind::Load, kind), self.after_loads))
            .max(bound(always_orders(model, Kind::Store, kind), self.after_stores))
            .max(bound(backdates(model) && always_orders(model, Kind::Atomic, kind), self.after_atomics));
        let by_address =
            model.orders(Pair { first: Kind::Store, second: kind, same_address: true, fences: Fence::NONE });
        if backdates(model)
            || (!always_orders(model, Kind::Store, kind) && (by_address || self.has_looked_aside))
        {
            for entry in self.entries.iter().filter(|entry| entry.request.access.overlaps(access)) {
                let fences = if entry.before_lookaside { Fence::LOOKASIDE } else { Fence::NONE };
                let pair =
                    Pair { first: entry.request.access.kind(), second: kind, same_address: true, fences };
                let is_ordered = model.orders(pair) && !matches!(entry.stage, Stage::InTransit(_));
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

    /// What a load finds now or in the `past`, if memory then holds `word`, and which bytes were forwarded.
    /// Only the first `older` entries precede the load.
    #[inline(always)]
    pub fn forward(
        &self,
        model: Model,
        load: &Access,
        word: u64,
        past: Option<Cycle<N>>,
        older: usize,
    ) -> (u64, Bytes) {
        let (mut word, mut forwarded) = (word, Bytes::NONE);
        for entry in &self.entries[..older] {
            let store = &entry.request.access;
            let is_unseen = || entry.stage == Stage::Waiting || past.is_some_and(|time| entry.due > time);
            if store.overlaps(load) && (!backdates(model) || store.kind() == Kind::Store) && is_unseen() {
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
            let is_dropped = entry.stage == Stage::Performed && (entry.due < horizon || excess > 0);
            if is_dropped {
                excess = excess.saturating_sub(1);
                self.load_floor = self.load_floor.max(entry.due.next());
            }
            !is_dropped
        });
    }

    pub fn times(&mut self) -> impl Iterator<Item = &mut Cycle<N>> {
        let Self { entries, after_loads, after_stores, after_atomics, load_floor, store_floor, .. } = self;
        let entries = entries.iter_mut().flat_map(|entry| [&mut entry.due, &mut entry.ready]);
        entries.chain([after_loads, after_stores, after_atomics, load_floor, store_floor])
    }

    /// When each entry makes its next move.
    #[inline(always)]
    pub fn moves(&self, model: Model) -> impl Iterator<Item = Cycle<N>> {
        let is_done = move |entry: &Entry<N>| backdates(model) && entry.stage == Stage::Performed;
        let in_line = if always_orders(model, Kind::Store, Kind::Store) { 1 } else { usize::MAX };
        self.entries
            .iter()
            .take(in_line)
            .map(move |entry| if is_done(entry) { Cycle::NEVER } else { entry.due })
    }

    /// When the next entry moves.
    #[inline(always)]
    pub fn due(&self, model: Model) -> Cycle<N> {
        self.moves(model).fold(Cycle::NEVER, Cycle::min)
    }

    /// Which entry that is.
    #[inline(always)]
    pub fn first(&self, model: Model) -> usize {
        N::first_least(self.moves(model).map(|time| time.0))
    }
}
