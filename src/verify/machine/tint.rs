//! Finding a cycle of `po`, `rf`, `co` and `fr` with a finite state, even in a program with loops.
//!
//! Each core may pick one access as its *head*, and tint that and all later ones. A head may be
//! performed only if a tinted access leads to it by `rf`, `co` or `fr`. Once some head is picked and
//! all are performed, every tinted access has a tinted predecessor, so there is a cycle. And any
//! cycle is found, by picking each core's first access on it.

use crate::program::{Access, Bytes};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Tint {
    #[default]
    Plain,
    Head,
    Later,
}

/// What shared memory must know of an access's tint.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Mark {
    pub tint: Tint,
    /// Of a load, the bytes that come from a buffer. Of a store, those that a tinted load took
    /// from it there: that load's `fr` edges start once the store is in memory.
    pub forwarded: Bytes,
}

impl Mark {
    pub fn new(tint: Tint) -> Self {
        Self { tint, forwarded: Bytes::NONE }
    }
}

/// The bytes of one word that tinted accesses have written, and read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tints {
    written: Bytes,
    read: Bytes,
}

impl Tints {
    /// Performs an access, unless it is a head that nothing tinted leads to.
    pub fn after(self, access: &Access, mark: Mark) -> Option<Self> {
        let Self { mut written, mut read } = self;
        let tinted = if mark.tint == Tint::Plain { Bytes::NONE } else { access.bytes };
        let is_reached = if access.kind().stores() {
            let is_reached = (written | read).overlaps(access.bytes);
            written = written | tinted;
            read = read | mark.forwarded;
            is_reached
        } else {
            read = read | (tinted & !mark.forwarded);
            written.overlaps(access.bytes & !mark.forwarded)
        };
        (is_reached || mark.tint != Tint::Head).then_some(Self { written, read })
    }
}
