//! Partial-order reduction: lists only as many of a state's transitions as a search needs.
//!
//! The choice is a [stubborn set](super::stubborn). A step that would change nothing, as in a spin loop, counts
//! as disabled until its word is written, since it can be dropped from any execution. [`super::loads`] finds
//! two more kinds of step that conflict with less than they seem to.
//!
//! Those sets keep every final state. They keep faults and hangs too if no core is *ignored*: every cycle of
//! states must have one at which all moves are tried (the cycle proviso; Peled 1993). Every cycle has a
//! backward jump, but most loops only count to a bound. So the search assumes that a loop closes no cycle, and
//! checks that on its graph. Once a loop is seen to close one, no reduced set may hold its backward jump.
//! A dead end of speculation can ignore a core too: see [`hides_a_reaction`].

use super::automaton::{LocalId, MoveId, OutOfBudget};
use super::loads::{Load, LoadPatterns};
use super::memory::MemoryOperation;
use super::space::{StateSpace, Transition, locals};
use super::stubborn::{Candidate, Candidates, MoveKind, PerMove, Status};
use super::summary::{Listing, Summaries};
use crate::program::{Access, CoreId, Kind, Pc};
use crate::verify::Cut;
use crate::verify::explicit::Context;
use crate::verify::explicit::machine::{CoreMachine, ThreadEnd};
use crate::verify::explicit::rules::Commutation;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

/// The transitions to follow from one state.
#[derive(Default)]
pub struct Expansion {
    pub transitions: Vec<Transition>,
    /// The limits that withhold a move which is needed.
    pub cuts: Vec<Cut>,
    /// Whether some enabled move is left out.
    pub is_reduced: bool,
}

/// A core's next step in program order, in the state that is being expanded.
#[derive(Clone, Copy)]
struct NextStep {
    status: Status,
    may_cycle: bool,
    transition: Option<Transition>,
}

/// Some of a state's moves.
#[derive(Clone)]
struct Selection {
    moves: SmallVec<[Selected; 4]>,
    is_reduced: bool,
}

#[derive(Clone, Copy)]
struct Selected {
    core: CoreId,
    kind: MoveKind,
    /// For a next step, its index among the [`NextStep`]s. For any other move, its position in its core's summary.
    index: u32,
}

pub struct Reducer {
    pub commutation: Commutation,
    summaries: Summaries,
    patterns: LoadPatterns,
    /// The instructions of the loops that close a cycle. `None` stands for all.
    cyclic: Option<FxHashSet<Pc>>,
    cycles_found: u64,
    /// Stubborn sets, by each core's summary and the statuses of its next steps.
    selections: FxHashMap<SmallVec<[u32; 12]>, Selection>,
    selection_bytes: usize,
    /// The version of the future accesses that those sets rest on.
    selections_version: u64,
    key: Vec<u32>,
    listings: Vec<Listing>,
    steps: Vec<NextStep>,
}

impl Reducer {
    const MOST_SELECTION_BYTES: usize = 64 << 20;

    pub fn new(commutation: Commutation) -> Self {
        let (patterns, cycles_found, selections, selection_bytes, selections_version) = Default::default();
        let (key, listings, steps) = Default::default();
        Self {
            commutation,
            summaries: Summaries::new(),
            patterns,
            cyclic: Some(FxHashSet::default()),
            cycles_found,
            selections,
            selection_bytes,
            selections_version,
            key,
            listings,
            steps,
        }
    }

    /// This rises whenever an assumption of the reduction, other than the future accesses, is refuted.
    pub fn version(&self) -> u64 {
        self.patterns.version() + self.cycles_found
    }

    /// Learns that the backward jump after the instruction at `site` closes a cycle.
    pub fn learn_cycle(&mut self, site: Pc) {
        self.cycles_found += u64::from(self.cyclic.as_mut().is_some_and(|sites| sites.insert(site)));
    }

    /// Stops assuming of any loop that it ends.
    pub fn distrust_loops(&mut self) {
        self.cycles_found += u64::from(self.cyclic.take().is_some());
    }

    pub fn bytes(&self) -> usize {
        self.summaries.bytes() + self.patterns.bytes() + self.selection_bytes
    }

    pub fn expand<C: CoreMachine>(
        &mut self,
        space: &mut StateSpace<C>,
        state: &[u32],
        expansion: &mut Expansion,
        context: &mut Context,
    ) -> Result<(), OutOfBudget> {
        expansion.transitions.clear();
        expansion.cuts.clear();
        expansion.is_reduced = false;
        match self.commutation {
            Commutation::UnlessConflicting | Commutation::LazyLoads => {
                self.expand_stubborn(space, state, expansion, context)?
            }
            Commutation::UnsharedStores => {
                let store = unshared_store(space, state, context)?;
                expansion.transitions.extend(store.filter(|store| !self.forbids(space, state, store)));
                expansion.is_reduced = !expansion.transitions.is_empty();
            }
            Commutation::Never => {}
        }
        if matches!(self.commutation, Commutation::Never | Commutation::UnsharedStores)
            && !expansion.is_reduced
        {
            expansion.cuts.extend(space.transitions(state, &mut expansion.transitions, context)?);
            expansion.cuts.extend(locals(state).flat_map(|local| space.automaton.info(local).withheld()));
        }
        self.patterns.check_new_values(space, context);
        expansion.cuts.extend(locals(state).filter_map(|local| space.automaton.info(local).cut));
        Ok(())
    }

    fn may_cycle<C: CoreMachine>(&self, space: &StateSpace<C>, transition: &Transition) -> bool {
        let is_cyclic = |site| self.cyclic.as_ref().is_none_or(|sites| sites.contains(&site));
        space.loop_site(transition).is_some_and(is_cyclic)
    }

    /// Whether a reduced set must not hold `transition`. A drain that faults would hide what its core does next.
    fn forbids<C: CoreMachine>(&self, space: &StateSpace<C>, state: &[u32], transition: &Transition) -> bool {
        let Transition::Core { core, id, successor, .. } = *transition else { return false };
        let end = |local| space.automaton.info(local).end;
        let stops_core = !space.automaton.get(id).enabled.is_next
            && matches!(end(successor.local), Some(ThreadEnd::Faulted(fault)) if fault.kind.is_on_freed_memory())
            && end(LocalId(state[core.index()])) != end(successor.local);
        stops_core || self.may_cycle(space, transition)
    }

    fn expand_stubborn<C: CoreMachine>(
        &mut self,
        space: &mut StateSpace<C>,
        state: &[u32],
        expansion: &mut Expansion,
        context: &mut Context,
    ) -> Result<(), OutOfBudget> {
        let mut may_reduce = self.commutation == Commutation::UnlessConflicting;
        loop {
            self.list_next_steps(space, state, context)?;
            let selection = self.cached_selection(space, may_reduce);
            // A lookahead is dear, so a core's speculative moves are listed only once they are needed.
            if let Some(unlisted) = selection.moves.iter().find(|it| it.kind == MoveKind::Unlisted) {
                let local = LocalId(state[unlisted.core.index()]);
                _ = space.automaton.speculative_moves(local, context)?;
                self.summaries.update(&mut space.automaton, local, context)?;
                continue;
            }
            for &Selected { core, kind, index } in &selection.moves {
                let (local, id) =
                    (LocalId(state[core.index()]), || self.listings[core.index()].move_at(index));
                match kind {
                    MoveKind::Next => expansion.transitions.extend(self.steps[index as usize].transition),
                    MoveKind::Withheld => expansion.cuts.extend(space.automaton.info(local).withheld()),
                    _ => expansion.transitions.extend(space.transition(state, core, id(), context)?),
                }
            }
            expansion.is_reduced = selection.is_reduced;
            let transitions = &expansion.transitions;
            if !expansion.is_reduced
                || !(transitions.iter().any(|it| self.forbids(space, state, it))
                    || hides_a_reaction(space, state, transitions))
            {
                return Ok(());
            }
            expansion.transitions.clear();
            expansion.cuts.clear();
            may_reduce = false;
        }
    }

    fn list_next_steps<C: CoreMachine>(
        &mut self,
        space: &mut StateSpace<C>,
        state: &[u32],
        context: &mut Context,
    ) -> Result<(), OutOfBudget> {
        self.key.clear();
        self.listings.clear();
        self.steps.clear();
        for (core, local) in context.rules.program.core_ids().zip(locals(state)) {
            let listing = self.summaries.listing(&mut space.automaton, local, context)?;
            self.key.push(listing.summary.0);
            self.listings.push(listing);
            for id in listing.next_moves() {
                let (status, transition) = self.next_step(space, state, core, id, context)?;
                let may_cycle = transition.is_some_and(|it| self.may_cycle(space, &it));
                self.key.push(2 * status as u32 + u32::from(may_cycle));
                self.steps.push(NextStep { status, may_cycle, transition });
            }
        }
        Ok(())
    }

    #[inline]
    fn next_step<C: CoreMachine>(
        &mut self,
        space: &mut StateSpace<C>,
        state: &[u32],
        core: CoreId,
        id: MoveId,
        context: &mut Context,
    ) -> Result<(Status, Option<Transition>), OutOfBudget> {
        let Some(transition @ Transition::Core { successor, memory, .. }) =
            space.transition(state, core, id, context)?
        else {
            return Ok((Status::Waiting, None));
        };
        let (rules, from) = (context.rules, LocalId(state[core.index()]));
        if rules.options.reductions.spin_waits && (successor.local, memory) == (from, space.memory_id(state))
        {
            return Ok((Status::Waiting, None));
        }
        let is_load = |it: &&MemoryOperation| {
            it.access.kind() == Kind::Load && !rules.guesses_values() && !rules.monitors_cycles
        };
        let Some(operation) = space.automaton.get(id).operation.as_ref().filter(is_load) else {
            return Ok((Status::Enabled, Some(transition)));
        };
        let found = operation.access.view(space.memory(state).word(operation));
        let status = self.patterns.status(space, Load { from, by: id, found, to: successor.local }, context);
        Ok(match status {
            Status::Deferred => (status, None),
            Status::Fused => (status, space.followed_by_next_step(transition, context)?),
            _ => (status, Some(transition)),
        })
    }

    fn cached_selection<C: CoreMachine>(&mut self, space: &StateSpace<C>, may_reduce: bool) -> Selection {
        self.key.push(u32::from(may_reduce));
        let version = space.automaton.future.version;
        if std::mem::replace(&mut self.selections_version, version) != version {
            (self.selections, self.selection_bytes) = Default::default();
        }
        if let Some(known) = self.selections.get(&self.key[..]) {
            return known.clone();
        }
        let selection = self.select(space, may_reduce);
        if self.selection_bytes < Self::MOST_SELECTION_BYTES {
            self.selection_bytes += 128 + size_of_val(&self.key[..]) + size_of_val(&selection.moves[..]);
            self.selections.insert(self.key[..].into(), selection.clone());
        }
        selection
    }

    fn select<C: CoreMachine>(&self, space: &StateSpace<C>, may_reduce: bool) -> Selection {
        let cores = self.listings.iter().map(|listing| self.summaries.get(listing.summary)).collect();
        let mut all = Candidates { cores, moves: PerMove::new(), future: &space.automaton.future };
        let (mut indices, mut steps) = (PerMove::new(), self.steps.iter().enumerate());
        for (core, summary) in all.cores.iter().enumerate() {
            for (position, &summary) in summary.moves.iter().enumerate() {
                let step = (summary.kind == MoveKind::Next).then(|| steps.next()).flatten();
                let (status, may_cycle) = step.map(|(_, it)| (it.status, it.may_cycle)).unwrap_or_default();
                all.moves.push(Candidate { core, position, summary, status, may_cycle });
                indices.push(step.map_or(position, |(index, _)| index) as u32);
            }
        }
        let enabled = |set: PerMove<usize>| -> SmallVec<[_; 4]> {
            let selected = |index: usize| {
                let Candidate { core, summary, .. } = all.moves[index];
                Selected { core: CoreId::new(core), kind: summary.kind, index: indices[index] }
            };
            set.into_iter().filter(|&index| !all.moves[index].waits()).map(selected).collect()
        };
        let whole = all.without_reduction();
        let count = whole.iter().filter(|&&index| !all.moves[index].waits()).count();
        let mut moves = enabled(may_reduce.then(|| all.smallest()).flatten().unwrap_or(whole));
        // A search tries a core's speculative moves first, since they lead to the weak outcomes.
        moves.sort_unstable_by_key(|it| {
            (it.core, it.kind != MoveKind::Speculation, it.kind != MoveKind::Drain, it.index)
        });
        Selection { is_reduced: moves.len() < count, moves }
    }
}

/// Whether the transitions are all dead ends, while a speculated write is there for other cores to react to.
/// What they would do could be just what lets that write commit, and is not learnt unless they move.
fn hides_a_reaction<C: CoreMachine>(
    space: &StateSpace<C>,
    state: &[u32],
    transitions: &[Transition],
) -> bool {
    let is_dead_end = |transition: &Transition| matches!(transition, Transition::Core { successor, .. } if !space.automaton.info(successor.local).is_viable);
    transitions.iter().all(is_dead_end)
        && locals(state).any(|local| space.automaton.core(local).has_speculated_write())
}

/// A step towards memory of a store that no other core will ever touch. Nobody can see it come early, and
/// that only lifts the waits for it, so no other move need be tried.
fn unshared_store<C: CoreMachine>(
    space: &mut StateSpace<C>,
    state: &[u32],
    context: &mut Context,
) -> Result<Option<Transition>, OutOfBudget> {
    let is_unshared = |space: &mut StateSpace<C>, owner: CoreId, store: Access| {
        let footprint = space.automaton.future.footprint(&store);
        let touches = |(core, local): (usize, LocalId)| {
            core != owner.index()
                && (space.automaton.future.may_conflict(space.automaton.info(local).point, footprint)
                    || space.automaton.core(local).unperformed().any(|other| other.overlaps(&store)))
        };
        !locals(state).enumerate().any(touches)
            && space
                .memory(state)
                .stores_in_transit()
                .all(|it| it.core == owner || !it.access.overlaps(&store))
    };
    let in_transit: Vec<_> = space.memory(state).stores_in_transit().copied().collect();
    for (index, store) in in_transit.iter().enumerate() {
        if is_unshared(space, store.core, store.access)
            && let Some(promotion) = space.promotion(state, index, context)
        {
            return Ok(Some(promotion));
        }
    }
    if in_transit.len() >= context.rules.options.limits.buffer {
        return Ok(None);
    }
    for (core, local) in context.rules.program.core_ids().zip(locals(state)) {
        for id in space.automaton.in_order_moves(local, context)? {
            let made = space.automaton.get(id);
            if let Some(store) = made.operation.filter(|_| !made.enabled.is_next)
                && is_unshared(space, core, store.access)
            {
                return space.transition(state, core, id, context);
            }
        }
    }
    Ok(None)
}
