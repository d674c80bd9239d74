//! When an access may be performed: [`Model::orders`], applied to a core's accesses in program order.
//!
//! An access gets no turn while an older one that it must follow is still waiting. Once that is performed, its
//! time of completion becomes a lower bound. A machine's costs only add to such bounds, so no setting can give
//! a forbidden outcome.

use super::memory::MemoryIndex;
use super::mode::Mode;
use super::pipeline::Tag;
use super::system::{IssuedAccess, Ticket};
use crate::model::{Model, Pair};
use crate::program::{Access, Annotation, Bytes, Fence, Kind};
use crate::sim::{Config, Cycle, Number};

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
    /// When it was performed, or else when it makes its next move if nothing blocks it.
    pub due: Cycle<N>,
    /// When a store's operands were ready; a later load of its bytes depends on them.
    pub ready: Cycle<N>,
    /// If it has a place in its line's queue, the end of that transfer, which starts at `due`.
    pub transfer_end: Option<Cycle<N>>,
    pub stage: EntryStage,
    /// How many older entries that it must follow are still waiting.
    pub blockers: u16,
    pub tag: Tag,
    /// The barriers between it and the next entry.
    pub fences: Fence,
    pub annotation: Annotation,
}

/// What the model demands of a new access.
pub struct Constraint<N> {
    pub earliest: Cycle<N>,
    /// How many waiting entries it must follow. Each raises `earliest` when it is performed.
    pub blockers: u16,
}

/// A core's recent accesses in program order, and the bounds that older ones have left.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct LoadStoreQueue<N> {
    pub entries: Vec<BufferEntry<N>>,
    /// The first cycle for what must follow the plain loads, plain stores and atomics that are performed.
    pub after_loads: Cycle<N>,
    pub after_stores: Cycle<N>,
    pub after_atomics: Cycle<N>,
    /// What barriers, and entries that were dropped, demand of later loads and stores.
    pub load_floor: Cycle<N>,
    pub store_floor: Cycle<N>,
    /// Where stores drain in order: the line of the latest, with which the next may drain.
    pub open_line: Option<u32>,
    pub atomics_drain: bool,
}

pub const fn always_orders(model: Model, first: Kind, second: Kind) -> bool {
    model.orders(Pair { first, second, same_address: false, fences: Fence::NONE })
}

/// Whether the machine keeps a pair in order. It may keep more than the model does.
#[inline(always)]
fn keeps_order(mode: Mode, atomics_drain: bool, pair: Pair) -> bool {
    mode.model.orders(pair) || (atomics_drain && pair.first == Kind::Store && pair.second == Kind::Atomic)
}

/// The pairs that RVWMO orders and `rmo` does not: loads of one address, and those with an annotation. Its
/// rules on dependence hold already, as a store never overtakes a load whose value has been used.
#[inline(always)]
fn rvwmo_orders(mode: Mode, pair: Pair, first: Annotation, second: Annotation) -> bool {
    mode.is_rvwmo && ((pair.same_address && pair.first.loads()) || first.orders(second))
}

/// How long after a core with blocking loads issues a store it can drain.
#[inline(always)]
pub fn store_delay<N: Number>(config: &Config) -> Cycle<N> {
    Cycle::of(config.buffer.delay.max(1))
}

/// How long after an access is complete another may follow it.
#[inline(always)]
pub fn gap<N: Number>(kind: Kind, config: &Config) -> Cycle<N> {
    Cycle::of(if kind == Kind::Store { config.buffer.gap.max(1) } else { 1 })
}

impl<N: Number> BufferEntry<N> {
    /// Only `rmo` and `nsw` keep anything but stores. Saying so lets the compiler fold the model's rules.
    #[inline(always)]
    pub fn kind(&self, mode: Mode) -> Kind {
        if mode.backdates() { self.request.access.kind() } else { Kind::Store }
    }
}

impl<N: Number> LoadStoreQueue<N> {
    /// The most performed entries that are kept. Dropping one raises `load_floor` instead.
    const KEPT: usize = 24;

    #[inline(always)]
    pub fn reset(&mut self, config: &Config) {
        self.entries.clear();
        (self.after_loads, self.after_stores, self.after_atomics) = Default::default();
        (self.load_floor, self.store_floor, self.open_line) = Default::default();
        self.atomics_drain = config.ordering.atomics_drain;
    }

    /// What the model demands of `request`, which is of this `kind` and follows every entry.
    #[inline(always)]
    pub fn constraint(&self, mode: Mode, kind: Kind, request: &IssuedAccess) -> Constraint<N> {
        self.annotated_constraint(mode, kind, request, Annotation::default())
    }

    #[inline(always)]
    pub fn annotated_constraint(
        &self,
        mode: Mode,
        kind: Kind,
        request: &IssuedAccess,
        annotation: Annotation,
    ) -> Constraint<N> {
        let bound = |applies: bool, time: Cycle<N>| if applies { time } else { Cycle::ZERO };
        let follows = |first| {
            let pair = Pair { first, second: kind, same_address: false, fences: Fence::NONE };
            keeps_order(mode, self.atomics_drain, pair) || annotation.releases
        };
        let drains_with_the_last = kind == Kind::Store && self.open_line == Some(request.location.line);
        // Where loads and atomics are performed in their turn, the pipeline has already waited for them.
        let mut earliest = bound(kind.loads(), self.load_floor)
            .max(bound(kind.stores(), self.store_floor))
            .max(bound(mode.backdates() && follows(Kind::Load), self.after_loads))
            .max(bound(follows(Kind::Store) && !drains_with_the_last, self.after_stores))
            .max(bound(mode.backdates() && follows(Kind::Atomic), self.after_atomics));
        let (mut blockers, mut fences) = (0, Fence::NONE);
        for entry in self.entries.iter().rev() {
            fences |= entry.fences;
            let same_address = entry.request.access.overlaps(&request.access);
            let pair = Pair { first: entry.kind(mode), second: kind, same_address, fences };
            let is_ordered = keeps_order(mode, self.atomics_drain, pair)
                || rvwmo_orders(mode, pair, entry.annotation, annotation);
            blockers += u16::from(is_ordered && entry.stage == EntryStage::Waiting);
            if mode.backdates() && same_address {
                let follows_it = is_ordered && entry.stage == EntryStage::Performed;
                earliest =
                    earliest.max(bound(follows_it, entry.due.next())).max(bound(kind.loads(), entry.ready));
            }
        }
        Constraint { earliest, blockers }
    }

    /// Unblocks the entries that must follow the one at `index`, which has stopped waiting. They may go from
    /// `after`, but a store to the same line drains with a store.
    #[inline(always)]
    pub fn release(&mut self, mode: Mode, index: usize, after: Cycle<N>) {
        let Some((first, later)) = self.entries[index..].split_first_mut() else { return };
        let mut fences = first.fences;
        for second in later {
            let same_address = first.request.access.overlaps(&second.request.access);
            let pair = Pair { first: first.kind(mode), second: second.kind(mode), same_address, fences };
            if second.blockers > 0
                && (keeps_order(mode, self.atomics_drain, pair)
                    || rvwmo_orders(mode, pair, first.annotation, second.annotation))
            {
                let drains_with_it = (pair.first, pair.second) == (Kind::Store, Kind::Store)
                    && first.request.location.line == second.request.location.line;
                second.due = second.due.max(if drains_with_it { first.due } else { after });
                second.blockers -= 1;
            }
            fences |= second.fences;
        }
    }

    /// Notes that accesses still to be issued may follow the entry at `index` from `after`.
    #[inline(always)]
    pub fn complete(&mut self, mode: Mode, index: usize, after: Cycle<N>) {
        let (kind, location) = (self.entries[index].kind(mode), self.entries[index].request.location);
        let fences = self.entries[index..].iter().fold(Fence::NONE, |all, entry| all | entry.fences);
        let acquires = mode.is_rvwmo && self.entries[index].annotation.acquires;
        self.note_performed(mode, kind, location, after);
        self.raise_floors(kind, if acquires { Fence::FULL } else { fences }, after);
    }

    /// Does the same for a buffered access that no barrier follows.
    #[inline(always)]
    pub fn note_performed(&mut self, mode: Mode, kind: Kind, location: MemoryIndex, after: Cycle<N>) {
        self.note_complete(kind, after);
        if always_orders(mode.model, Kind::Store, Kind::Store) {
            self.open_line = Some(location.line);
        }
    }

    /// Notes that accesses still to be issued may follow the latest, of this `kind`, from `after`.
    #[inline(always)]
    pub fn note_complete(&mut self, kind: Kind, after: Cycle<N>) {
        let bound = match kind {
            Kind::Load => &mut self.after_loads,
            Kind::Store => &mut self.after_stores,
            Kind::Atomic => &mut self.after_atomics,
        };
        *bound = (*bound).max(after);
    }

    #[inline]
    pub fn fence(&mut self, fences: Fence) {
        self.raise_floors(Kind::Load, fences, self.after_loads);
        self.raise_floors(Kind::Store, fences, self.after_stores);
        self.raise_floors(Kind::Atomic, fences, self.after_atomics);
        if let Some(last) = self.entries.last_mut() {
            last.fences |= fences;
        }
    }

    #[inline(always)]
    fn raise_floors(&mut self, first: Kind, fences: Fence, after: Cycle<N>) {
        for (second, floor) in [(Kind::Load, &mut self.load_floor), (Kind::Store, &mut self.store_floor)] {
            if (Pair { first, second, same_address: false, fences }).is_fenced() {
                *floor = (*floor).max(after);
            }
        }
    }

    /// When the performed loads and atomics are all complete.
    #[inline(always)]
    pub fn loaded(&self) -> Cycle<N> {
        self.after_loads.max(self.after_atomics).saturating_sub(Cycle::of(1u64))
    }

    /// When the performed stores are all complete.
    #[inline(always)]
    pub fn drained(&self, config: &Config) -> Cycle<N> {
        self.after_stores.saturating_sub(gap(Kind::Store, config))
    }

    /// The entries for the line of `location` that are not performed yet.
    #[inline(always)]
    pub fn waiting_for(&self, location: MemoryIndex) -> impl Iterator<Item = &BufferEntry<N>> {
        let entries = self.entries.iter().filter(|entry| entry.stage != EntryStage::Performed);
        entries.filter(move |entry| entry.request.location.line == location.line)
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
            if store.overlaps(load) && entry.kind(mode) == Kind::Store && is_unseen() {
                word = store.apply(word);
                forwarded = forwarded | store.bytes;
            }
        }
        (word, forwarded)
    }

    /// Drops an entry. The barriers after it still follow the entry before it.
    #[inline(always)]
    pub fn remove(&mut self, index: usize) {
        if let Some(before) = index.checked_sub(1) {
            let fences = self.entries[index].fences;
            self.entries[before].fences |= fences;
        }
        if index + 1 == self.entries.len() {
            self.entries.pop();
        } else {
            self.entries.remove(index);
        }
    }

    /// Drops performed entries that no load from `horizon` on can precede.
    #[inline]
    pub fn forget(&mut self, horizon: Cycle<N>) {
        let (mut excess, mut kept) = (self.entries.len().saturating_sub(Self::KEPT), 0usize);
        for index in 0..self.entries.len() {
            let BufferEntry { stage, due, fences, .. } = self.entries[index];
            if stage == EntryStage::Performed && (excess > 0 || due < horizon) {
                excess = excess.saturating_sub(1);
                self.load_floor = self.load_floor.max(due.next());
                if let Some(before) = kept.checked_sub(1) {
                    self.entries[before].fences |= fences;
                }
            } else {
                if kept < index {
                    self.entries[kept] = self.entries[index];
                }
                kept += 1;
            }
        }
        self.entries.truncate(kept);
    }

    /// When each entry that could be the next to move is due. In a FIFO buffer, only the oldest could be.
    #[inline(always)]
    pub fn due_times(&self, mode: Mode) -> impl Iterator<Item = Cycle<N>> {
        let can_move = move |entry: &BufferEntry<N>| {
            entry.blockers == 0 && !(mode.backdates() && entry.stage == EntryStage::Performed)
        };
        let in_line = if always_orders(mode.model, Kind::Store, Kind::Store) { 1 } else { usize::MAX };
        self.entries
            .iter()
            .take(in_line)
            .map(move |entry| if can_move(entry) { entry.due } else { Cycle::NEVER })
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
