//! Partial-order reduction: lists only as many of a state's transitions as a search needs.
//!
//! The choice is a [stubborn set](super::stubborn). A step that would change nothing, as in a spin loop, counts
//! as disabled until its word is written, since it can be dropped from any execution. [`super::loads`] finds
//! two more kinds of step that conflict with less than they seem to.
//!
//! Those sets keep every final state. They keep faults and hangs too if no core is [*ignored*](super::ignoring),
//! which only a loop can bring about. The search assumes that no loop does, and checks that on its graph. Once a
//! loop is seen to ignore a core, no reduced set may hold its backward jump.
//! A dead end of speculation can ignore a core too: see [`hides_a_reaction`].

use super::access_sets::FutureAccesses;
use super::automaton::{LocalId, MoveId};
use super::loads::{Load, LoadPatterns};
use super::memory::MemoryOperation;
use super::space::{Missing, OutOfBudget, StateSpace, Transition, locals};
use super::stubborn::{Chosen, MoveKind, Standing, Status, choose};
use super::summary::{Listing, Summaries};
use crate::program::{Access, CoreId, Kind, Pc};
use crate::verify::Cut;
use crate::verify::explicit::Context;
use crate::verify::explicit::machine::{CoreMachine, ThreadEnd};
use crate::verify::explicit::rules::{Commutation, Rules};
use rustc_hash::FxHashSet;

/// The transitions to follow from one state.
#[derive(Default)]
pub struct Expansion {
    pub transitions: Vec<Transition>,
    /// The limits that withhold a move which is needed.
    pub cuts: Vec<Cut>,
    /// Whether some enabled move is left out.
    pub is_reduced: bool,
    // The rest is scratch space.
    listings: Vec<(Listing, usize)>,
    steps: Vec<NextStep>,
    chosen: Vec<Chosen>,
}

impl Expansion {
    fn list_all<C: CoreMachine>(
        &mut self,
        space: &StateSpace<C>,
        state: &[u32],
        rules: &Rules,
    ) -> Result<(), Missing> {
        self.cuts.extend(space.transitions(state, &mut self.transitions, rules)?);
        self.cuts.extend(locals(state).flat_map(|local| space.automaton.info(local).withheld()));
        Ok(())
    }
}

/// A core's next step in program order, in the state that is being expanded.
#[derive(Clone, Copy)]
struct NextStep {
    standing: Standing,
    transition: Option<Transition>,
}

/// What an expansion needs, and is not yet in the tables.
#[derive(Clone, Copy)]
pub enum Unknown {
    Entry(Missing),
    Summary(LocalId),
    /// The summary of a state of a core with its speculative moves.
    Lookahead(LocalId),
    Status(Load),
}

impl From<Missing> for Unknown {
    fn from(missing: Missing) -> Self {
        Self::Entry(missing)
    }
}

pub struct Reducer {
    pub commutation: Commutation,
    summaries: Summaries,
    patterns: LoadPatterns,
    /// The instructions of the loops that can ignore a core. `None` stands for all.
    cyclic: Option<FxHashSet<Pc>>,
    cycles_found: u64,
}

impl Reducer {
    pub fn new(commutation: Commutation) -> Self {
        Self {
            commutation,
            summaries: Summaries::new(),
            patterns: LoadPatterns::default(),
            cyclic: Some(FxHashSet::default()),
            cycles_found: 0,
        }
    }

    /// This rises whenever an assumption of the reduction, other than the future accesses, is refuted.
    pub fn version(&self) -> u64 {
        self.patterns.version() + self.cycles_found
    }

    /// Learns that the backward jump after the instruction at `site` can ignore a core.
    pub fn learn_cycle(&mut self, site: Pc) {
        self.cycles_found += u64::from(self.cyclic.as_mut().is_some_and(|sites| sites.insert(site)));
    }

    /// Stops assuming of any loop that it ends.
    pub fn distrust_loops(&mut self) {
        self.cycles_found += u64::from(self.cyclic.take().is_some());
    }

    pub fn bytes(&self) -> usize {
        self.summaries.bytes() + self.patterns.bytes()
    }

    /// Computes an entry of the tables, unless they have it by now.
    pub fn fill<C: CoreMachine>(
        &mut self,
        space: &mut StateSpace<C>,
        unknown: Unknown,
        context: &mut Context,
    ) -> Result<(), OutOfBudget> {
        match unknown {
            Unknown::Entry(missing) => space.fill(missing, context)?,
            Unknown::Summary(local) if self.summaries.listing(local).is_some() => {}
            Unknown::Status(load) if self.patterns.status(space, load).is_some() => {}
            Unknown::Summary(local) => {
                space.filling(context, |space| space.in_order_moves(local))?;
                self.summaries.update(&mut space.automaton, local, context);
            }
            Unknown::Lookahead(local) => {
                space.filling(context, |space| space.speculative_moves(local))?;
                self.summaries.update(&mut space.automaton, local, context);
            }
            Unknown::Status(load) => self.patterns.add_status(space, load, context),
        }
        Ok(())
    }

    /// Checks what has been assumed of loads against the values that new entries have written.
    pub fn check_new_values<C: CoreMachine>(&mut self, space: &mut StateSpace<C>, context: &mut Context) {
        self.patterns.check_new_values(space, context);
    }

    pub fn expand<C: CoreMachine>(
        &self,
        space: &StateSpace<C>,
        state: &[u32],
        expansion: &mut Expansion,
        rules: &Rules,
    ) -> Result<(), Unknown> {
        expansion.transitions.clear();
        expansion.cuts.clear();
        expansion.is_reduced = false;
        match self.commutation {
            Commutation::UnlessConflicting | Commutation::LazyLoads => {
                self.expand_stubborn(space, state, expansion, rules)?
            }
            Commutation::UnsharedStores => {
                let store = unshared_store(space, state, rules)?;
                expansion.transitions.extend(store.filter(|store| !self.forbids(space, state, store)));
                expansion.is_reduced = !expansion.transitions.is_empty();
                if !expansion.is_reduced {
                    expansion.list_all(space, state, rules)?;
                }
            }
            Commutation::Never => expansion.list_all(space, state, rules)?,
        }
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
        &self,
        space: &StateSpace<C>,
        state: &[u32],
        expansion: &mut Expansion,
        rules: &Rules,
    ) -> Result<(), Unknown> {
        let mut may_reduce = self.commutation == Commutation::UnlessConflicting;
        self.list_next_steps(space, state, expansion, rules)?;
        loop {
            let Some(is_reduced) = self.choose(&space.automaton.future, may_reduce, expansion) else {
                return Ok(expansion.list_all(space, state, rules)?);
            };
            expansion.is_reduced = is_reduced;
            let Expansion { transitions, cuts, listings, steps, chosen, is_reduced, .. } = expansion;
            if C::RUNS_AHEAD {
                // A lookahead is dear, so a core's speculative moves are listed only once they are needed.
                if let Some(unlisted) = chosen.iter().find(|it| it.kind == MoveKind::Unlisted) {
                    return Err(Unknown::Lookahead(LocalId(state[unlisted.core.index()])));
                }
                // A search tries a core's speculative moves first, since they lead to the weak outcomes.
                chosen.sort_unstable_by_key(|it| (it.core, it.kind != MoveKind::Speculation, it.position));
            }
            for &Chosen { core, kind, position } in chosen.iter() {
                let (local, (listing, first_step)) = (LocalId(state[core.index()]), listings[core.index()]);
                match kind {
                    MoveKind::Next => {
                        transitions.extend(steps[first_step + listing.next_index(position)].transition)
                    }
                    MoveKind::Withheld => cuts.extend(space.automaton.info(local).withheld()),
                    _ => {
                        transitions.extend(space.transition(state, core, listing.move_at(position), rules)?)
                    }
                }
            }
            if !*is_reduced
                || !(transitions.iter().any(|it| self.forbids(space, state, it))
                    || (C::RUNS_AHEAD && hides_a_reaction(space, state, transitions)))
            {
                return Ok(());
            }
            transitions.clear();
            cuts.clear();
            may_reduce = false;
        }
    }

    fn list_next_steps<C: CoreMachine>(
        &self,
        space: &StateSpace<C>,
        state: &[u32],
        Expansion { listings, steps, .. }: &mut Expansion,
        rules: &Rules,
    ) -> Result<(), Unknown> {
        listings.clear();
        steps.clear();
        for (core, local) in rules.program.core_ids().zip(locals(state)) {
            let listing = self.summaries.listing(local).ok_or(Unknown::Summary(local))?;
            listings.push((listing, steps.len()));
            for id in listing.next_moves() {
                let (status, transition) = self.next_step(space, state, core, id, rules)?;
                let may_cycle = transition.is_some_and(|it| self.may_cycle(space, &it));
                steps.push(NextStep { standing: Standing { status, may_cycle }, transition });
            }
        }
        Ok(())
    }

    #[inline]
    fn next_step<C: CoreMachine>(
        &self,
        space: &StateSpace<C>,
        state: &[u32],
        core: CoreId,
        id: MoveId,
        rules: &Rules,
    ) -> Result<(Status, Option<Transition>), Unknown> {
        let Some(transition @ Transition::Core { successor, memory, .. }) =
            space.transition(state, core, id, rules)?
        else {
            return Ok((Status::Waiting, None));
        };
        let from = LocalId(state[core.index()]);
        if rules.options.reductions.spin_waits
            && successor.local == from
            && memory.is_unchanged(space.memory_id(state))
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
        let load = Load { from, by: id, found, to: successor.local };
        let status = self.patterns.status(space, load).ok_or(Unknown::Status(load))?;
        Ok(match status {
            Status::Deferred | Status::Redundant => (status, None),
            Status::Fused => (status, space.followed_by_next_step(transition, rules)?),
            _ => (status, Some(transition)),
        })
    }

    /// Lists the moves to try, and says whether any is left out. Returns `None` if there are too many to choose from.
    fn choose(&self, future: &FutureAccesses, may_reduce: bool, expansion: &mut Expansion) -> Option<bool> {
        let Expansion { listings, steps, chosen, .. } = expansion;
        let cores = listings.iter().map(|(listing, _)| self.summaries.get(listing.summary));
        let standings = steps.iter().map(|step| step.standing);
        Some(match cores.clone().map(|core| core.moves.len()).sum::<usize>().div_ceil(64) {
            ..=1 => choose::<1>(future, cores, standings, may_reduce, chosen),
            2..=4 => choose::<4>(future, cores, standings, may_reduce, chosen),
            5..=128 => choose::<128>(future, cores, standings, may_reduce, chosen),
            _ => return None,
        })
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
    space: &StateSpace<C>,
    state: &[u32],
    rules: &Rules,
) -> Result<Option<Transition>, Missing> {
    let is_unshared = |owner: CoreId, store: Access| {
        let footprint = space.automaton.future.footprint(&store);
        let touches = |(core, local): (usize, LocalId)| {
            core != owner.index()
                && (space.automaton.future.after(space.automaton.info(local).point).may_conflict(footprint)
                    || space.automaton.core(local).unperformed().any(|other| other.overlaps(&store)))
        };
        !locals(state).enumerate().any(touches)
            && space
                .memory(state)
                .stores_in_transit()
                .all(|it| it.core == owner || !it.access.overlaps(&store))
    };
    for (index, store) in space.memory(state).stores_in_transit().enumerate() {
        if is_unshared(store.core, store.access)
            && let Some(promotion) = space.promotion(state, index)?
        {
            return Ok(Some(promotion));
        }
    }
    if space.memory(state).in_transit() >= rules.options.limits.buffer {
        return Ok(None);
    }
    for (core, local) in rules.program.core_ids().zip(locals(state)) {
        for id in space.in_order_moves(local)? {
            let made = space.automaton.get(id);
            if let Some(store) = made.operation.filter(|_| !made.enabled.is_next)
                && is_unshared(core, store.access)
            {
                return space.transition(state, core, id, rules);
            }
        }
    }
    Ok(None)
}
