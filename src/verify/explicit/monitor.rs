//! The robustness monitor, which detects happens-before cycles: cycles of `po`, `rf`, `co` and `fr`.
//!
//! An execution is sequentially consistent exactly if it has no such cycle (Shasha and Snir 1988).
//! As in the instrumentation of Bouajjani, Derevenetc and Meyer (2013), the monitor guesses where the
//! cycle lies, and tracks only what is reachable from there. So it needs a finite state even if the
//! program loops.
//!
//! Each core may choose one access as its *first*, and that access and all its later ones are
//! *tracked*. The invariant is that a first access is performed only if a tracked access leads to it
//! by `rf`, `co` or `fr`. Once some core has chosen and every first access is performed, every tracked
//! access has a tracked predecessor, so there is a cycle. Conversely, any cycle is detected when each
//! core chooses its earliest access on it.
//!
//! The machines carry a [`CycleTag`] with each access, and only this file looks inside it.

use super::rules::Rules;
use crate::program::{Access, Bytes, Kind};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum CycleRole {
    #[default]
    Untracked,
    First,
    Later,
}

/// What the monitor knows about one access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CycleTag {
    role: CycleRole,
    /// For a tracked load, the bytes that are forwarded from a buffer. For a store, the bytes that
    /// were forwarded from it to a tracked load, whose `fr` edges start once the store is in memory.
    forwarded: Bytes,
}

impl CycleTag {
    /// The tag of every access when the monitor is off.
    pub const NONE: Self = Self { role: CycleRole::Untracked, forwarded: Bytes::NONE };
    const FIRST: Self = Self { role: CycleRole::First, ..Self::NONE };
    const LATER: Self = Self { role: CycleRole::Later, ..Self::NONE };

    fn is_tracked(self) -> bool {
        self.role != CycleRole::Untracked
    }

    /// The tag of a load that takes the bytes in `forwarded` from its own core's stores.
    pub fn for_load(self, forwarded: Bytes) -> Self {
        if self.is_tracked() { Self { forwarded, ..self } } else { self }
    }

    /// The tag of a store that speculated `accesses` may have been forwarded from, unless a `younger`
    /// buffered store hid it. The true source may be a store that the core has yet to reach, so this
    /// can add a false edge. That is why the search confirms each cycle on the execution itself.
    pub fn for_store(
        self,
        store: &Access,
        accesses: impl Iterator<Item = (Access, Self)>,
        younger: impl Iterator<Item = Access>,
    ) -> Self {
        let loads = accesses.filter(|(access, _)| access.kind() == Kind::Load && access.overlaps(store));
        let read = loads.fold(Bytes::NONE, |all, (_, tag)| all | tag.forwarded) & store.bytes;
        let read =
            younger.filter(|other| other.overlaps(store)).fold(read, |read, other| read & !other.bytes);
        Self { forwarded: self.forwarded | read, ..self }
    }

    /// Notes that `load`, which has this tag, was forwarded from its core's `stores`, newest first.
    pub fn mark_sources<'s>(self, load: &Access, stores: impl Iterator<Item = (Access, &'s mut Self)>) {
        let mut wanted = if self.is_tracked() { load.bytes } else { return };
        for (store, tag) in stores.filter(|(store, _)| store.word == load.word) {
            tag.forwarded = tag.forwarded | (wanted & store.bytes);
            wanted = wanted & !store.bytes;
        }
    }

    /// Notes that the load with this tag reads `bytes` from a store in a shared buffer, unless it has
    /// them from a nearer one. A tracked store gives a first load the predecessor that it needs.
    pub fn read_from_node(&mut self, store: &mut Self, bytes: Bytes) {
        let read = bytes & !self.forwarded;
        if self.is_tracked() && !read.is_empty() {
            store.forwarded = store.forwarded | read;
            self.forwarded = self.forwarded | read;
            self.role = if store.is_tracked() { CycleRole::Later } else { self.role };
        }
    }
}

/// The monitor's state in one core.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct CoreMonitor {
    has_chosen: bool,
}

impl CoreMonitor {
    /// The tags that the core's next shared access may have.
    pub fn next_tags(self, rules: &Rules) -> &'static [CycleTag] {
        match (self.has_chosen, rules.monitors_cycles) {
            (true, _) => &[CycleTag::LATER],
            (false, true) => &[CycleTag::NONE, CycleTag::FIRST],
            (false, false) => &[CycleTag::NONE],
        }
    }

    /// The tags that a speculated access may have. The core may choose before it gets that far.
    pub fn speculated_tags(self, rules: &Rules) -> &'static [CycleTag] {
        match self.next_tags(rules) {
            [_, _] => &[CycleTag::NONE, CycleTag::FIRST, CycleTag::LATER],
            only => only,
        }
    }

    /// Notes that the core has moved past an access with this tag.
    pub fn pass(&mut self, tag: CycleTag) {
        self.has_chosen = tag.is_tracked();
    }

    /// Whether a speculated access can be the next one, given the bytes that were really forwarded to it.
    pub fn may_commit(self, access: &Access, tag: CycleTag, forwarded: Bytes, rules: &Rules) -> bool {
        (access.kind() != Kind::Load || tag == tag.for_load(forwarded))
            && self.next_tags(rules).iter().any(|next| next.role == tag.role)
    }

    /// Whether speculated accesses with these tags could all be committed, in some order.
    pub fn may_commit_all(self, mut tags: impl Iterator<Item = CycleTag>) -> bool {
        match self.has_chosen {
            true => tags.all(|tag| tag.role == CycleRole::Later),
            false => tags.filter(|tag| tag.role == CycleRole::First).count() <= 1,
        }
    }
}

/// The monitor's state in one word of memory: the bytes that tracked accesses have written and read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct WordMonitor {
    written: Bytes,
    read: Bytes,
}

impl WordMonitor {
    /// The state after an access, or `None` if it is a first access that no tracked access leads to.
    pub fn after(self, access: &Access, tag: CycleTag) -> Option<Self> {
        let Self { mut written, mut read } = self;
        let tracked = if tag.is_tracked() { access.bytes } else { Bytes::NONE };
        let has_predecessor = if access.kind().stores() {
            let has_predecessor = (written | read).overlaps(access.bytes);
            written = written | tracked;
            read = read | tag.forwarded;
            has_predecessor
        } else {
            read = read | (tracked & !tag.forwarded);
            written.overlaps(access.bytes & !tag.forwarded)
        };
        (has_predecessor || tag.role != CycleRole::First).then_some(Self { written, read })
    }
}

/// Whether a state without speculation has a cycle, given the tags of its buffered stores.
pub fn detects_cycle(
    mut cores: impl Iterator<Item = CoreMonitor>,
    mut buffered: impl Iterator<Item = CycleTag>,
) -> bool {
    cores.any(|core| core.has_chosen) && buffered.all(|tag| tag.role != CycleRole::First)
}

/// How many idle iterations of a spin loop a core must speculate through. No outcome needs any, but
/// a cycle can pass through two.
pub fn idle_iterations_needed(rules: &Rules) -> usize {
    if rules.monitors_cycles { 2 } else { 0 }
}
