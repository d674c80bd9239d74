//! Stubborn sets (Valmari 1990): which of a state's moves are enough to try.
//!
//! A set is enough if no sequence of moves outside it can conflict with an enabled move in it, or enable a
//! disabled one. Every execution can then be reordered to start with a move of the set, so every final state
//! is kept. The set grows from one enabled move. For an access that is not enabled yet, it takes in a
//! *necessary enabling set*: moves of which one must come first.
//!
//! A core's drains do not conflict with its own loads, which find the same value in the buffer as in memory.
//! That lets the stores of an array drain in one order, and not in all of them.

use super::access_sets::{Footprint, FutureAccesses, ProgramPoint};
use smallvec::{SmallVec, smallvec};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MoveKind {
    Drain,
    /// One way to take the core's next step in program order.
    Next,
    Speculation,
    /// Stands for the speculative moves, until a lookahead has listed them.
    Unlisted,
    /// Stands for the moves that a limit withholds.
    Withheld,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MoveSummary {
    pub kind: MoveKind,
    pub footprint: Footprint,
    /// Whether it can be tried without the core's other moves.
    pub stands_alone: bool,
    /// Whether it is a speculative load that enables nothing, and so is needed only just before a write to its word.
    pub is_lazy: bool,
}

/// What a stubborn set needs to know of one state of a core. Moves are named by their positions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CoreSummary {
    pub point: ProgramPoint,
    pub moves: Vec<MoveSummary>,
    /// The accesses that the core has reached but cannot perform, each with a move that must come first.
    pub blocked: Vec<(Footprint, usize)>,
    /// The necessary enabling set of all that follows its program point.
    pub enabling: std::ops::Range<usize>,
    pub overflow: Option<Overflow>,
}

/// With a full buffer the core's next move is withheld, so a drain makes a better enabling set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Overflow {
    /// Every later store waits for this drain.
    AllStoresWaitFor(usize),
    /// Only those after a `#StoreStore` wait for the oldest store, which is the core's first move.
    FencedStoresWait,
}

/// How a [`MoveKind::Next`] stands, with what memory holds now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    #[default]
    Enabled,
    /// It cannot be made, or it would change nothing, until its word is written.
    Waiting,
    /// A load that does the same whichever value it finds.
    Indifferent,
    /// A load that is made together with the atomic after it.
    Fused,
    /// The same, while that atomic waits for the oldest store.
    Deferred,
}

/// One move of the whole machine.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub core: usize,
    pub position: usize,
    pub summary: MoveSummary,
    pub status: Status,
    /// Whether it jumps backwards in a loop that could go round for ever, and so keep other cores from moving.
    pub may_cycle: bool,
}

impl Candidate {
    pub fn waits(&self) -> bool {
        matches!(self.status, Status::Waiting | Status::Deferred)
    }

    fn footprint(&self) -> Footprint {
        match self.status {
            Status::Indifferent => Footprint::default(),
            Status::Fused | Status::Deferred => self.summary.footprint.as_update(),
            Status::Enabled | Status::Waiting => self.summary.footprint,
        }
    }

    /// What it adds to the size of a set. A withheld move cuts the search, so any set without one is better.
    fn cost(&self) -> usize {
        if self.summary.kind == MoveKind::Withheld { 1 << 20 } else { usize::from(!self.waits()) }
    }
}

/// A list with an item for each of a state's moves. Few states have more than fit without the heap.
pub type PerMove<T> = SmallVec<[T; 32]>;

/// The moves of a state, core by core.
pub struct Candidates<'s> {
    pub cores: SmallVec<[&'s CoreSummary; 16]>,
    pub moves: PerMove<Candidate>,
    pub future: &'s FutureAccesses,
}

impl Candidates<'_> {
    /// The indices of all the moves, but for the lazy loads that can be put off.
    pub fn without_reduction(&self) -> PerMove<usize> {
        let is_overwritten = |load: &Candidate| {
            let mut others = self.moves.iter().filter(|it| it.core != load.core && !it.waits());
            others.any(|it| it.footprint().conflicts_with(load.footprint()))
        };
        let is_needed =
            |&index: &usize| !self.moves[index].summary.is_lazy || is_overwritten(&self.moves[index]);
        (0..self.moves.len()).filter(is_needed).collect()
    }

    /// The indices of the cheapest stubborn set, if there is one that cannot close a cycle.
    pub fn smallest(&self) -> Option<PerMove<usize>> {
        // A seed joins these once it is tried, since a set that contains it cannot be smaller than its own.
        let mut is_excluded: PerMove<_> = self.moves.iter().map(|it| it.may_cycle && !it.waits()).collect();
        let (mut best, mut least_cost) = (None, usize::MAX);
        // An execution need not speculate, so only a move in program order is sure to be part of it.
        let is_seed =
            |it: &Candidate| matches!(it.summary.kind, MoveKind::Drain | MoveKind::Next) && !it.waits();
        for seed in (0..self.moves.len()).filter(|&index| is_seed(&self.moves[index])) {
            if let Some((set, cost)) = self.closure(seed, &is_excluded, least_cost) {
                (best, least_cost) = (Some(set), cost);
            }
            if least_cost == 1 {
                break;
            }
            is_excluded[seed] = true;
        }
        best
    }

    /// The least stubborn set with `seed`, and its cost, unless it has an excluded move or costs `bound`.
    fn closure(&self, seed: usize, is_excluded: &[bool], bound: usize) -> Option<(PerMove<usize>, usize)> {
        let (mut set, mut is_member): (PerMove<_>, PerMove<_>) =
            (smallvec![seed], smallvec![false; self.moves.len()]);
        let (mut cost, mut done, mut is_refused) = (self.moves[seed].cost(), 0, is_excluded[seed]);
        is_member[seed] = true;
        while !is_refused && cost < bound {
            let Some(&index) = set.get(done) else { return Some((set, cost)) };
            self.for_each_need(index, |needed| {
                if !std::mem::replace(&mut is_member[needed], true) {
                    set.push(needed);
                    cost += self.moves[needed].cost();
                    is_refused |= is_excluded[needed];
                }
            });
            done += 1;
        }
        None
    }

    /// Visits the moves that a stubborn set must have, if it has this one.
    fn for_each_need(&self, index: usize, mut need: impl FnMut(usize)) {
        let this = &self.moves[index];
        let footprint = if this.waits() { this.footprint().as_read() } else { this.footprint() };
        let mut first = 0;
        for (core, summary) in self.cores.iter().enumerate() {
            let (moves, is_own) = (&self.moves[first..][..summary.moves.len()], core == this.core);
            let mut need = |position| need(first + position);
            if is_own {
                let is_needed = |other: &&Candidate| {
                    !this.summary.stands_alone
                        || (this.summary.kind, other.summary.kind) == (MoveKind::Next, MoveKind::Next)
                        // Speculation can change what a waiting move does, and a drain can wake it.
                        || (this.waits() && !other.summary.stands_alone)
                        // A core's first move drains its oldest store.
                        || (this.status, other.position) == (Status::Deferred, 0)
                };
                moves
                    .iter()
                    .filter(|other| !other.summary.is_lazy)
                    .filter(is_needed)
                    .for_each(|other| need(other.position));
            }
            if !is_own || this.waits() {
                let conflicting = moves.iter().filter(|other| footprint.conflicts_with(other.footprint()));
                conflicting.for_each(|other| need(other.position));
                let blocked = summary.blocked.iter().filter(|(other, _)| footprint.conflicts_with(*other));
                blocked.for_each(|&(_, position)| need(position));
            }
            if !is_own && self.future.may_conflict(summary.point, footprint) {
                match self.drain_before(summary, footprint) {
                    Some(position) => need(position),
                    None => summary.enabling.clone().filter(|&it| !moves[it].summary.is_lazy).for_each(need),
                }
            }
            first += moves.len();
        }
    }

    /// A drain that must come before all that a core with a full buffer later does to `footprint`.
    fn drain_before(&self, core: &CoreSummary, footprint: Footprint) -> Option<usize> {
        match core.overflow? {
            // Loads and some atomics pass stores.
            _ if self.future.may_read(core.point, footprint) => None,
            Overflow::AllStoresWaitFor(position) => Some(position),
            Overflow::FencedStoresWait => {
                (!self.future.may_write_unfenced(core.point, footprint)).then_some(0)
            }
        }
    }
}
