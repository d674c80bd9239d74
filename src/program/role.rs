//! What an access is for. The runtime marks its own, as in `st.unlock`.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The program's own access, or one that a routine such as `memcpy` makes on its behalf.
    #[default]
    Program,
    /// An access of `free` or `realloc`, which may touch the padding in a block's last word.
    Allocator,
    /// The thread library's bookkeeping, which promises no order.
    Internal,
    Lock,
    Unlock,
    ReadLock,
    ReadUnlock,
    /// Hands a start function to an idle core.
    Create,
    /// An idle core takes its start function.
    Start,
    End,
    Join,
    /// Raises a semaphore.
    Post,
    /// Lowers a semaphore.
    Wait,
    /// Wakes one thread that waits at a condition variable or a barrier.
    Signal,
    /// Is woken from a condition variable.
    Wake,
    /// Comes to a barrier.
    Arrive,
    /// Is woken from a barrier.
    Leave,
    /// Finds out whether the routine of a `pthread_once` has run.
    Once,
    OnceDone,
    BeginAtomic,
    EndAtomic,
    /// A load that finds 0 or 1, as the engine chooses.
    Choice,
    /// A load that finds any value.
    Draw,
    /// A load that prints the character in the low byte of its address.
    Output,
    /// A load at which the simulator sometimes lets other threads catch up.
    Yield,
    /// A [`Role::Yield`] before a thread's first instruction, so that threads tend to start together.
    Dispatch,
    /// Takes a lock of a `.while` program.
    Acquire,
    /// A thread of a `.while` program waits to be started.
    Begin,
    /// It waits for a branch of its `||`.
    Rejoin,
    /// It writes the first value of a `ref`.
    NewCell,
}

impl Role {
    /// Whether the access belongs to the thread library, and so is no data race and no place for a fence.
    #[inline]
    pub const fn is_library(self) -> bool {
        !matches!(self, Self::Program | Self::Allocator)
    }

    /// A release synchronises with each later acquire on the same word, unless both are a reader's.
    pub const fn releases(self) -> bool {
        use Role::*;
        matches!(self, Unlock | ReadUnlock | Create | End | Post | Signal | Arrive | OnceDone | EndAtomic)
    }

    pub const fn acquires(self) -> bool {
        use Role::*;
        matches!(self, Lock | ReadLock | Start | Join | Wait | Wake | Arrive | Leave | Once | BeginAtomic)
    }

    /// Whether an atomic may pass its core's earlier stores, as a load does. An ordinary atomic is a full
    /// barrier under `tso`, which would give a lock more order than an acquire promises.
    #[inline]
    pub const fn passes_stores(self) -> bool {
        self.is_library() && !self.releases()
    }

    /// Whether an atomic acts on memory without waiting for any store to another address, even after a barrier.
    /// That is how `.while` programs take locks and make cells.
    #[inline]
    pub const fn passes_every_buffer(self) -> bool {
        matches!(self, Self::Acquire | Self::Begin | Self::Rejoin | Self::NewCell)
    }

    /// The values that a search tries, for a load whose value does not come from memory.
    pub const fn choices(self) -> &'static [u64] {
        match self {
            Self::Choice => &[0, 1],
            Self::Draw => &[0, 1, 2, u64::MAX, i32::MAX as u64, i32::MIN as u64],
            _ => &[],
        }
    }

    #[inline]
    pub const fn is_nondeterministic(self) -> bool {
        matches!(self, Self::Choice | Self::Draw)
    }
}
