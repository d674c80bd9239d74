//! Stubborn sets (Valmari 1990): which of a state's moves are enough to try.
//!
//! A set is enough if no sequence of moves outside it can conflict with an enabled move in it, or enable a
//! disabled one. Every execution can then be reordered to start with a move of the set, so every final state
//! is kept. The set grows from one enabled move. For an access that is not enabled yet, it takes in a
//! *necessary enabling set*: moves of which one must come first.
//!
//! A core's drains do not conflict with its own loads, which find the same value in the buffer as in memory.
//! That lets the stores of an array drain in one order, and not in all of them.

use super::access_sets::{AccessSet, Footprint, FutureAccesses, ProgramPoint};
use super::move_set::MoveSet;
use crate::program::CoreId;
use smallvec::SmallVec;
use std::ops::Range;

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
    /// Whether it can be tried without the core's other moves. No lazy or withheld move can.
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
    pub enabling: Range<usize>,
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
    /// A load that leads only to what the core can also do with less speculation.
    Redundant,
}

/// A core's next step in program order, in one state of the whole machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    pub status: Status,
    /// Whether it jumps backwards in a loop that could go round for ever, and so keep other cores from moving.
    pub may_cycle: bool,
}

/// A move that has been chosen, by its position among those of its core.
#[derive(Clone, Copy, Debug)]
pub struct Chosen {
    pub core: CoreId,
    pub kind: MoveKind,
    pub position: u32,
}

#[derive(Clone, Copy)]
struct Core<'s, const WORDS: usize> {
    summary: &'s CoreSummary,
    /// The number of its first move.
    first: usize,
    future: AccessSet<'s>,
    enabling: MoveSet<WORDS>,
}

/// The moves that could get in the way of one footprint.
#[derive(Clone, Copy)]
struct Conflicts<const WORDS: usize> {
    footprint: Footprint,
    /// Those that conflict with it, and those that a blocked access which does has to wait for.
    present: MoveSet<WORDS>,
    /// The enabling sets of the cores that may conflict with it later.
    future: MoveSet<WORDS>,
}

/// The moves of a state, which are numbered core by core, with the sets of them that a choice needs.
struct Candidates<'s, const WORDS: usize> {
    cores: SmallVec<[Core<'s, WORDS>; 16]>,
    /// For each move, its core and what it accesses now.
    moves: SmallVec<[(u32, Footprint); 32]>,
    /// The accesses that cannot be performed yet, each with a move that must come first.
    blocked: SmallVec<[(u32, Footprint); 16]>,
    /// Many moves share a footprint, so these are kept.
    conflicts: SmallVec<[Conflicts<WORDS>; 8]>,
    next_steps: MoveSet<WORDS>,
    /// The moves in program order. An execution need not speculate, so only these are sure to be part of it.
    in_order: MoveSet<WORDS>,
    waiting: MoveSet<WORDS>,
    deferred: MoveSet<WORDS>,
    cycling: MoveSet<WORDS>,
    withheld: MoveSet<WORDS>,
    lazy: MoveSet<WORDS>,
    /// Those that cannot be tried without their core's other moves.
    tied: MoveSet<WORDS>,
}

/// Lists the enabled moves to try, and says whether that leaves out any that could not be put off anyway.
/// There is one of `standings` for each next step of `cores`.
pub fn choose<'s, const WORDS: usize>(
    future: &'s FutureAccesses,
    cores: impl Iterator<Item = &'s CoreSummary>,
    mut standings: impl Iterator<Item = Standing>,
    may_reduce: bool,
    chosen: &mut Vec<Chosen>,
) -> bool {
    let mut all = Candidates::<WORDS>::new();
    cores.for_each(|core| all.add_core(core, future.after(core.point), &mut standings));
    let whole = all.without_reduction() - all.waiting;
    let set = may_reduce.then(|| all.smallest()).flatten().map_or(whole, |set| set - all.waiting);
    chosen.clear();
    chosen.extend(set.iter().map(|index| {
        let core = all.moves[index].0 as usize;
        let (summary, position) = (all.cores[core].summary, index - all.cores[core].first);
        Chosen { core: CoreId::new(core), kind: summary.moves[position].kind, position: position as u32 }
    }));
    set.len() < whole.len()
}

impl<'s, const WORDS: usize> Candidates<'s, WORDS> {
    #[inline]
    fn new() -> Self {
        let [next_steps, in_order, waiting, deferred, cycling, withheld, lazy, tied] = [MoveSet::EMPTY; 8];
        Self {
            cores: SmallVec::new(),
            moves: SmallVec::new(),
            blocked: SmallVec::new(),
            conflicts: SmallVec::new(),
            next_steps,
            in_order,
            waiting,
            deferred,
            cycling,
            withheld,
            lazy,
            tied,
        }
    }

    #[inline]
    fn add_core(
        &mut self,
        summary: &'s CoreSummary,
        future: AccessSet<'s>,
        standings: &mut impl Iterator<Item = Standing>,
    ) {
        let (core, first) = (self.cores.len() as u32, self.moves.len());
        for (index, made) in (first..).zip(&summary.moves) {
            let mut footprint = made.footprint;
            if made.kind == MoveKind::Next {
                let Standing { status, may_cycle } = standings.next().unwrap_or_default();
                self.next_steps.add_if(true, index);
                self.waiting.add_if(matches!(status, Status::Waiting | Status::Deferred), index);
                self.deferred.add_if(status == Status::Deferred, index);
                self.cycling.add_if(may_cycle, index);
                footprint = match status {
                    Status::Indifferent => Footprint::default(),
                    Status::Fused | Status::Deferred => footprint.as_update(),
                    Status::Enabled | Status::Waiting | Status::Redundant => footprint,
                };
            }
            self.in_order.add_if(matches!(made.kind, MoveKind::Drain | MoveKind::Next), index);
            if !made.stands_alone {
                self.tied.add_if(true, index);
                self.withheld.add_if(made.kind == MoveKind::Withheld, index);
                self.lazy.add_if(made.is_lazy, index);
            }
            self.moves.push((core, footprint));
        }
        for &(footprint, position) in &summary.blocked {
            self.blocked.push(((first + position) as u32, footprint));
        }
        let enabling = MoveSet::of_range(first + summary.enabling.start..first + summary.enabling.end);
        self.cores.push(Core { summary, first, future, enabling: enabling - self.lazy });
    }

    /// All the moves, but for the lazy loads that can be put off.
    fn without_reduction(&self) -> MoveSet<WORDS> {
        let mut set = MoveSet::of_range(0..self.moves.len()) - self.lazy;
        for index in self.lazy.iter() {
            let writers = self.conflicting(self.moves[index].1) - self.waiting - self.own_moves(index);
            set.add_if(!writers.is_empty(), index);
        }
        set
    }

    /// The cheapest stubborn set, if there is one that cannot close a cycle.
    fn smallest(&mut self) -> Option<MoveSet<WORDS>> {
        // A seed joins these once it is tried, since a set that contains it cannot be smaller than its own.
        let mut excluded = self.cycling - self.waiting;
        let (mut best, mut least_cost) = (None, usize::MAX);
        for seed in (self.in_order - self.waiting - excluded).iter() {
            if let Some(set) = self.closure(seed, excluded).filter(|&set| self.cost(set) < least_cost) {
                (best, least_cost) = (Some(set), self.cost(set));
            }
            if least_cost == 1 {
                break;
            }
            excluded.add_if(true, seed);
        }
        best
    }

    /// The size of a set. A withheld move cuts the search, so any set without one is better.
    fn cost(&self, set: MoveSet<WORDS>) -> usize {
        (set - self.waiting - self.withheld).len() + ((set & self.withheld).len() << 20)
    }

    /// The least stubborn set with `seed`, unless it has an excluded move.
    #[inline]
    fn closure(&mut self, seed: usize, excluded: MoveSet<WORDS>) -> Option<MoveSet<WORDS>> {
        let (mut set, mut done) = (MoveSet::of_range(seed..seed + 1), MoveSet::EMPTY);
        while let Some(index) = (set - done).first() {
            done.add_if(true, index);
            set = set | self.needs(index);
            if !(set & excluded).is_empty() {
                return None;
            }
        }
        Some(set)
    }

    /// The moves that a stubborn set must have, if it has this one.
    #[inline]
    fn needs(&mut self, index: usize) -> MoveSet<WORDS> {
        let (footprint, own, waits) =
            (self.moves[index].1, self.own_moves(index), self.waiting.contains(index));
        let Conflicts { present, future, .. } =
            self.conflicts(if waits { footprint.as_read() } else { footprint });
        let mut needs = (present | future) - own;
        if self.tied.contains(index) {
            needs = needs | (own - self.lazy);
        }
        if self.next_steps.contains(index) {
            needs = needs | (own & self.next_steps);
        }
        if waits {
            // A drain can wake a waiting move, and speculation can change what it does.
            needs = needs | (own & (present | (self.tied - self.lazy)));
            // A core's first move drains its oldest store.
            needs.add_if(self.deferred.contains(index), self.core_of(index).first);
        }
        needs
    }

    #[inline]
    fn conflicts(&mut self, footprint: Footprint) -> Conflicts<WORDS> {
        if let Some(&known) = self.conflicts.iter().find(|known| known.footprint == footprint) {
            return known;
        }
        let (mut present, mut future) = (self.conflicting(footprint), MoveSet::EMPTY);
        for &(index, blocked) in &self.blocked {
            present.add_if(footprint.conflicts_with(blocked), index as usize);
        }
        for core in &self.cores {
            let may_conflict = core.future.may_conflict(footprint);
            match core.drain_before(footprint) {
                Some(position) => future.add_if(may_conflict, core.first + position),
                None => future = future | core.enabling.only_if(may_conflict),
            }
        }
        self.conflicts.push(Conflicts { footprint, present, future });
        Conflicts { footprint, present, future }
    }

    #[inline]
    fn conflicting(&self, footprint: Footprint) -> MoveSet<WORDS> {
        let mut set = MoveSet::EMPTY;
        for (index, &(_, other)) in self.moves.iter().enumerate() {
            set.add_if(footprint.conflicts_with(other), index);
        }
        set
    }

    #[inline]
    fn core_of(&self, index: usize) -> &Core<'s, WORDS> {
        &self.cores[self.moves[index].0 as usize]
    }

    /// The moves of the core that makes this one.
    #[inline]
    fn own_moves(&self, index: usize) -> MoveSet<WORDS> {
        let Core { first, summary, .. } = *self.core_of(index);
        MoveSet::of_range(first..first + summary.moves.len())
    }
}

impl<const WORDS: usize> Core<'_, WORDS> {
    /// A drain that must come before all that a core with a full buffer later does to `footprint`.
    #[inline]
    fn drain_before(&self, footprint: Footprint) -> Option<usize> {
        match self.summary.overflow? {
            // Loads and some atomics pass stores.
            _ if self.future.may_read(footprint) => None,
            Overflow::AllStoresWaitFor(position) => Some(position),
            Overflow::FencedStoresWait => (!self.future.may_write_unfenced(footprint)).then_some(0),
        }
    }
}
