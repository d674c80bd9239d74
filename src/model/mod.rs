//! The memory models, which say which pairs of one core's accesses stay in order, and the execution
//! graph on which they are judged.

mod any;
pub mod cat;
mod cycle;
mod execution;
mod graph;
mod objects;
mod relation;
mod topology;

pub use any::AnyModel;
pub use cycle::{is_acyclic, shortest_cycle};
pub use execution::{Barrier, CacheResult, Edge, EdgeLabel, Event, EventId, Execution, Moment};
pub use graph::{Communication, ExecutionGraph, SharedLocation, Write};
pub use objects::{ObjectLog, Objects};
pub use relation::Relation;
pub use topology::{Node, Topology};

use crate::program::{Access, Fence, Kind};
use serde::{Deserialize, Serialize};
use std::fmt;

/// A memory model. The first six run from strongest to weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Model {
    /// Sequential consistency.
    Sc,
    /// A FIFO store buffer without forwarding.
    Ibm370,
    /// Total store order: a FIFO store buffer with forwarding.
    Tso,
    /// Partial store order: a FIFO for each address.
    Pso,
    /// Relaxed memory order: `pso`, with loads that complete out of order.
    Rmo,
    /// `rmo`, with value and branch prediction that other cores can see.
    Spec,
    /// No speculative writes: `pso`, with loads that may return an older state of memory.
    Nsw,
    /// Store buffers that neighbouring cores share.
    Tree,
}

/// Two accesses of one core, `first` before `second` in program order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    pub first: Kind,
    pub second: Kind,
    /// They share a byte.
    pub same_address: bool,
    /// Every `membar` between them.
    pub fences: Fence,
}

impl Pair {
    #[inline]
    pub fn of(first: &Access, second: &Access, fences: Fence) -> Self {
        Self::after(first.kind(), second, first.overlaps(second), fences)
    }

    /// The pair of an earlier access of the kind `first`, and `second`.
    #[inline]
    pub fn after(first: Kind, second: &Access, same_address: bool, fences: Fence) -> Self {
        let is_unfenced = second.role.passes_every_buffer() && first == Kind::Store;
        let fences = if is_unfenced { Fence::NONE } else { fences };
        let passes = second.role.passes_stores()
            && (first, second.kind()) == (Kind::Store, Kind::Atomic)
            && !same_address;
        Self { first, second: if passes { Kind::Load } else { second.kind() }, same_address, fences }
    }

    #[inline(always)]
    pub const fn is_fenced(self) -> bool {
        let Self { first, second, same_address, fences } = self;
        (fences.has(Fence::LOAD_LOAD) && first.loads() && second.loads())
            || (fences.has(Fence::STORE_LOAD) && first.stores() && second.loads())
            || (fences.has(Fence::LOAD_STORE) && first.loads() && second.stores())
            || (fences.has(Fence::STORE_STORE) && first.stores() && second.stores())
            || (fences.has(Fence::LOOKASIDE) && first.stores() && second.loads() && same_address)
            || fences.has(Fence::MEM_ISSUE)
            || fences.has(Fence::SYNC)
    }
}

/// Which accesses wait for a load that they depend on (V9 D.3.3), where nothing else orders them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dependence {
    All,
    /// Branches are predicted, and so is a value that is in the program's range of guesses.
    Unguessable,
    None,
}

impl Model {
    /// Every model.
    pub const ALL: [Self; 8] =
        [Self::Sc, Self::Ibm370, Self::Tso, Self::Pso, Self::Tree, Self::Nsw, Self::Rmo, Self::Spec];

    /// Whether the pair keeps its order in memory, dependence aside.
    #[inline(always)]
    pub(crate) const fn orders(self, pair: Pair) -> bool {
        let Pair { first, second, same_address, .. } = pair;
        let atomic = matches!(first, Kind::Atomic) || matches!(second, Kind::Atomic);
        let by_model = match self {
            Self::Sc => true,
            Self::Ibm370 => first.loads() || second.stores() || same_address,
            Self::Tso => first.loads() || second.stores(),
            Self::Pso => first.loads(),
            Self::Rmo | Self::Spec => matches!(first, Kind::Atomic) && same_address,
            Self::Nsw => atomic || (first.loads() && (second.stores() || same_address)),
            // `tree` has no single memory order. This is the order in which stores reach memory.
            Self::Tree => atomic || first.loads(),
        };
        by_model || (same_address && second.stores()) || pair.is_fenced()
    }

    pub(crate) const fn dependence(self) -> Dependence {
        match self {
            Self::Nsw => Dependence::None,
            Self::Spec => Dependence::Unguessable,
            _ => Dependence::All,
        }
    }

    /// Under `tree`, whether a `membar` waits for every node between its core and memory.
    pub(crate) const fn tree_waits_at(fence: Fence) -> bool {
        fence.has(Fence::STORE_STORE)
            || fence.has(Fence::STORE_LOAD)
            || fence.has(Fence::MEM_ISSUE)
            || fence.has(Fence::SYNC)
    }

    /// The name that `--mem` takes.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Sc => "sc",
            Self::Ibm370 => "ibm370",
            Self::Tso => "tso",
            Self::Pso => "pso",
            Self::Rmo => "rmo",
            Self::Spec => "spec",
            Self::Nsw => "nsw",
            Self::Tree => "tree",
        }
    }

    /// Whether some hardware does this, so that it can be simulated.
    pub const fn can_run(self) -> bool {
        !matches!(self, Self::Spec)
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
