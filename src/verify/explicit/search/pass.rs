//! One pass over the state graph, under fixed assumptions and one size of window.

use super::divergence::{busiest_instruction, outgrows};
use super::fairness::{Edge, FairLoops, Liveness};
use super::frontier::Frontier;
use super::graph::{GlobalId, StateGraph};
use super::ignoring::TrustedLoops;
use super::races::races_in;
use super::reduction::{Expansion, Reducer};
use super::replay::replay;
use super::space::{StateSpace, locals};
use super::{Exploration, Explorer, Find, Objective, Witness};
use crate::cpu::{Start, Stopped};
use crate::program::{CoreId, Fault, FaultEffect, Outcome, Pc, Progress};
use crate::verify::explicit::budget::{Usage, vec_bytes};
use crate::verify::explicit::machine::CoreMachine;
use crate::verify::explicit::monitor;
use crate::verify::explicit::rules::Commutation;
use crate::verify::{Cut, GiveUp, Limit, Limits};
use std::collections::BTreeSet;

pub struct Pass<'p, 'a, C: CoreMachine> {
    space: &'p mut StateSpace<C>,
    reducer: &'p mut Reducer,
    explorer: &'p mut Explorer<'a>,
    graph: StateGraph,
    frontier: Frontier,
    trusted_loops: TrustedLoops,
    found: Exploration,
    /// The states at which an execution ends.
    ends: Vec<GlobalId>,
    /// The states with a move that a limit withholds.
    cut_states: Vec<GlobalId>,
    /// Scratch space for the values of an outcome.
    values: Vec<u64>,
    visits: u64,
    /// Whether some loop is known to have [`Self::LONG_LOOP`] distinct states.
    has_long_loop: bool,
    /// The steps that dry runs have taken, which the budget is not charged for.
    dry_steps: u64,
    steps_at_start: u64,
    future_accesses_at_start: u64,
    reducer_at_start: u64,
}

pub fn outcome_bytes(outcomes: &BTreeSet<Outcome>) -> usize {
    outcomes.first().map_or(0, |outcome| outcomes.len() * (64 + size_of_val(&*outcome.0)))
}

impl<'p, 'a, C: CoreMachine> Pass<'p, 'a, C> {
    /// The limits are checked after this many visits, or as much work.
    const CHECK_INTERVAL: u64 = 64;
    /// A pass is first reviewed after this much work, and again whenever its work has doubled.
    const FIRST_REVIEW: u64 = 1024;
    /// A pass never gives up before this much work, so that it finds the other shallow results too.
    const LEAST_WORK: u64 = 30_000;
    const LONG_LOOP: usize = 256;
    /// A loop with this many states may never end, and must not keep the other cores from moving.
    const ENDLESS_LOOP: usize = 1 << 14;

    pub(super) fn new(
        space: &'p mut StateSpace<C>,
        reducer: &'p mut Reducer,
        explorer: &'p mut Explorer<'a>,
    ) -> Self {
        let is_breadth_first =
            matches!(explorer.objective, Objective::Witness { shortest: true, .. } | Objective::Cycle);
        let (ends, cut_states, values, visits, has_long_loop, dry_steps) = Default::default();
        Self {
            future_accesses_at_start: space.automaton.future.version,
            reducer_at_start: reducer.version(),
            trusted_loops: TrustedLoops::default(),
            steps_at_start: explorer.context.budget.steps,
            graph: StateGraph::new(&space.initial_state(&mut explorer.context)),
            frontier: Frontier::new(is_breadth_first),
            found: Exploration::default(),
            space,
            reducer,
            explorer,
            ends,
            cut_states,
            values,
            visits,
            has_long_loop,
            dry_steps,
        }
    }

    pub fn states(&self) -> usize {
        self.graph.len()
    }

    /// Explores until the graph is whole, a witness is found or a limit is reached. A pass that is
    /// outdated goes on until it has `learning_states`, so that the next one starts with more.
    pub fn run(&mut self, learning_states: usize) {
        let mut state = self.graph.state(GlobalId::FIRST).to_vec();
        let (mut next, mut expansion) = (state.clone(), Expansion::default());
        let (mut next_check, mut next_review) = (0, Self::FIRST_REVIEW);
        while !self.frontier.is_empty() && !self.is_settled() {
            let (work, budget) = (self.work(), &self.explorer.context.budget);
            if work >= next_check || budget.is_exhausted() || self.states() as u64 > budget.limits.states {
                next_check = work + Self::CHECK_INTERVAL;
                let mut cut = self.limit_reached();
                if cut.is_none() && work >= next_review {
                    next_review = 2 * work;
                    cut = self.review();
                }
                if cut.is_some() || self.is_settled() {
                    self.found.allowed.cuts.extend(cut);
                    break;
                }
                if self.has_long_loop {
                    self.frontier.share_time(work);
                }
            }
            if self.visits.is_multiple_of(Self::CHECK_INTERVAL)
                && self.states() > learning_states
                && self.is_outdated()
            {
                return;
            }
            let Some((id, is_first_visit)) = self.frontier.pop() else { break };
            self.visits += 1;
            state.copy_from_slice(self.graph.state(id));
            if is_first_visit {
                self.inspect(id, &state);
            }
            self.expand(id, is_first_visit, &state, &mut expansion, &mut next);
        }
        self.look_for_ignoring();
        self.look_for_a_hang();
        self.look_for_fair_loops();
    }

    /// Whether the search should end with this pass.
    pub fn is_final(&self) -> bool {
        let is_cut_off = self.found.allowed.cuts.iter().any(|cut| cut.limit.ends_a_search());
        self.found.witness.is_some()
            || self.has_grown()
            || !self.is_outdated()
            || (is_cut_off && !self.explorer.context.assumptions.is_refuted())
    }

    pub fn finish(mut self) -> Exploration {
        self.look_for_races();
        if self.has_grown() {
            let bound = self.explorer.context.budget.limits.buffer as u64;
            self.found.allowed.cuts.insert(Cut { limit: Limit::Buffer, bound, culprit: None });
        }
        self.found.allowed.states = self.states() as u64;
        Exploration { fills_any_window: self.space.automaton.fills_any_window, ..self.found }
    }

    /// Whether there is no point in visiting another state.
    fn is_settled(&self) -> bool {
        self.found.witness.is_some() || self.explorer.context.assumptions.is_refuted() || self.has_grown()
    }

    /// Whether the pass is to leave the program to the unbounded engine.
    fn has_grown(&self) -> bool {
        self.explorer.stops_at_growth
            && (self.space.automaton.keeps_growing
                || self.found.allowed.cuts.iter().any(|cut| cut.limit == Limit::Buffer))
    }

    /// Whether this pass has relied on something that it has since found to be untrue.
    fn is_outdated(&self) -> bool {
        let context = &self.explorer.context;
        let uses_future_accesses =
            !matches!(self.reducer.commutation, Commutation::Never | Commutation::LazyLoads)
                || context.rules.keeps_old_values();
        context.assumptions.have_changed()
            || self.reducer.version() != self.reducer_at_start
            || (uses_future_accesses && self.space.automaton.future.version != self.future_accesses_at_start)
    }

    /// A measure of time that does not depend on the host: one for a visit, or for 256 instructions.
    fn work(&self) -> u64 {
        self.visits + (self.explorer.context.budget.steps - self.steps_at_start) / 256
    }

    fn usage(&self) -> Usage {
        let Explorer { context, preview, retained_bytes, .. } = &*self.explorer;
        let results = [preview, &self.found].into_iter().map(|found| outcome_bytes(&found.allowed.outcomes));
        let bytes = (self.graph.bytes() + self.space.bytes() + self.frontier.bytes())
            + (self.reducer.bytes() + self.trusted_loops.bytes())
            + (vec_bytes(&self.ends) + vec_bytes(&self.cut_states))
            + (context.assumptions.bytes() + retained_bytes + results.sum::<usize>());
        Usage { states: self.states() as u64, bytes: bytes as u64, steps: context.budget.steps }
    }

    fn limit_reached(&self) -> Option<Cut> {
        /// An instruction with fewer states than this is not worth blaming.
        const MANY: usize = 32;
        let context = &self.explorer.context;
        if context.rules.options.is_stopped() {
            return Some(Cut { limit: Limit::Interrupted, bound: 0, culprit: None });
        }
        let has_too_many = self.found.allowed.outcomes.len() > Limits::OUTCOMES;
        let outcomes = has_too_many.then_some((Limit::Outcomes, Limits::OUTCOMES as u64));
        let (limit, bound) = self.usage().exceeds(context.budget.limits).or(outcomes)?;
        Some(Cut { limit, bound, culprit: self.loop_with(MANY) })
    }

    /// An instruction at which a core has at least so many states on the way to the newest state.
    fn loop_with(&self, states: usize) -> Option<(CoreId, Pc)> {
        let busiest =
            busiest_instruction(self.space, &self.graph, self.graph.newest(), &self.explorer.context);
        busiest.filter(|&(_, count)| count >= states).map(|(place, _)| place)
    }

    /// A loop that a dry run shows to exceed `limits`.
    fn loop_beyond(&mut self, limits: Limits) -> Option<(CoreId, Pc)> {
        let context = &mut self.explorer.context;
        let steps = context.budget.steps;
        let culprit = outgrows(self.space, &self.graph, limits, context);
        self.dry_steps += std::mem::replace(&mut context.budget.steps, steps) - steps;
        culprit
    }

    /// Whether some loop has so many states. One of few states is long too, if they are large or slow.
    fn has_loop_of(&mut self, states: usize) -> bool {
        let limits = Limits { states: states as u64, steps: 1024 * states as u64, ..Limits::DEFAULT };
        self.loop_with(states).or_else(|| self.loop_beyond(limits)).is_some()
    }

    /// Checks the cycle proviso. The pass is outdated if that fails.
    fn look_for_ignoring(&mut self) {
        if !self.is_settled() {
            self.trusted_loops
                .on_cycles(&self.graph)
                .into_iter()
                .for_each(|site| self.reducer.learn_cycle(site));
        }
    }

    /// Looks for a loop that could starve the rest of the search. Returns a cut if the pass gives up.
    fn review(&mut self) -> Option<Cut> {
        // So many threads have far too many states, unless the caller can search again with more cores.
        let on_threads = self.found.allowed.cuts.iter().copied().find(|cut| cut.limit.is_on_threads());
        if on_threads.is_some() && self.work() >= Self::LEAST_WORK {
            return on_threads;
        }
        self.look_for_ignoring();
        if !self.has_long_loop && self.space.automaton.has_loops {
            self.has_long_loop = self.has_loop_of(Self::LONG_LOOP);
        }
        if self.has_long_loop && !self.trusted_loops.is_empty() && self.has_loop_of(Self::ENDLESS_LOOP) {
            self.reducer.distrust_loops();
        }
        if self.has_long_loop {
            let memory = self.explorer.context.budget.limits.memory.saturating_sub(self.usage().bytes);
            let withholds = self.found.allowed.cuts.iter().any(|cut| cut.limit == Limit::Window);
            self.explorer.preview_wider_windows(if withholds { self.work() } else { 0 }, memory);
            self.found.witness = self.explorer.preview.witness.take();
        }
        // A search that is cut but small is finished, since it still covers every execution within the limit.
        let is_large = |cut: &Cut| {
            self.usage().exceeds(Limits::QUICK).is_some()
                || (self.has_long_loop && cut.limit == Limit::Window)
        };
        let permanent_cut = self.permanent_cut().filter(is_large);
        if !(self.has_long_loop || permanent_cut.is_some()) || !self.may_give_up() {
            return None;
        }
        let culprit = match permanent_cut {
            Some(cut) => cut.culprit,
            // Dry runs that fail must not come to cost more than the search itself.
            None if self.dry_steps > self.explorer.context.budget.steps => return None,
            None => Some(self.loop_beyond(self.explorer.context.rules.options.limits)?),
        };
        Some(Cut { limit: Limit::Abandoned, bound: self.states() as u64, culprit })
    }

    /// A cut that no wider window will remove, so that the search is already sure to be incomplete.
    fn permanent_cut(&self) -> Option<Cut> {
        let context = &self.explorer.context;
        let is_widest = context.budget.limits.window == context.rules.options.limits.window;
        let is_permanent =
            |cut: &Cut| cut.limit != Limit::Window || is_widest || context.assumptions.bounds_unrolling();
        self.found.allowed.cuts.iter().copied().find(is_permanent)
    }

    /// Whether the caller would rather have the present answer than wait for one that is also incomplete.
    fn may_give_up(&mut self) -> bool {
        self.look_for_a_hang();
        self.look_for_fair_loops();
        if self.work() < Self::LEAST_WORK || self.is_settled() {
            return false;
        }
        match self.explorer.give_up {
            GiveUp::Never => false,
            // The next pass may yet find a witness that this one could not replay.
            _ if matches!(self.explorer.objective, Objective::Witness { .. }) && self.is_outdated() => false,
            GiveUp::AtOnce => true,
            GiveUp::AfterFailure => {
                self.look_for_races();
                let Explorer { context, objective, preview, .. } = &*self.explorer;
                [preview, &self.found].into_iter().any(|it| it.has_failure(*objective, context.rules.program))
            }
        }
    }

    /// Adds the successors of a state to the graph and the frontier.
    fn expand(
        &mut self,
        id: GlobalId,
        is_first_visit: bool,
        state: &[u32],
        expansion: &mut Expansion,
        next: &mut [u32],
    ) {
        let context = &mut self.explorer.context;
        if self.reducer.expand(self.space, state, expansion, context).is_err() {
            return self.frontier.reopen(id);
        }
        let Expansion { transitions, cuts, is_reduced } = &*expansion;
        for &cut in cuts.iter().filter(|_| is_first_visit) {
            if self.cut_states.last() != Some(&id) {
                self.cut_states.push(id);
            }
            if !self.found.allowed.cuts.iter().any(|known| known.limit == cut.limit) {
                self.found.allowed.cuts.insert(cut);
            }
        }
        let is_reduced = *is_reduced && is_first_visit;
        if is_reduced {
            self.trusted_loops.add_reduced_state(id);
        }
        let preferred = self.frontier.preferred(state.len());
        let first = transitions.iter().position(|it| it.actor(state) >= preferred).unwrap_or(0);
        // The last pushed is the first visited. A core lists its drains first, and they lead soonest to an end.
        for index in (first..transitions.len()).chain(0..first).rev() {
            let transition = &transitions[index];
            if self.space.follow(state, transition, next, context) {
                let target = match is_first_visit {
                    true => Some(self.graph.link(id, next)),
                    false => self.graph.find(next).map(|known| (known, false)),
                };
                if let Some((target, is_new)) = target {
                    self.frontier.push(target, is_new, transition.looped());
                    if let Some(site) = self.space.loop_site(transition).filter(|_| is_reduced) {
                        self.trusted_loops.add_jump(id, target, site);
                    }
                }
            }
        }
        if is_first_visit {
            self.graph.finish_edges(id);
        }
    }

    /// Records what a state shows: a broken claim, a fault, an outcome or a cycle.
    fn inspect(&mut self, id: GlobalId, state: &[u32]) {
        let context = &mut self.explorer.context;
        if context.rules.monitors_cycles {
            if !self.space.is_speculating(state) {
                let cuts = self.space.faults(state).filter(|fault| fault.kind.effect() == FaultEffect::Cuts);
                self.found.allowed.cuts.extend(cuts.map(|fault| Cut::of_trap(context.rules.program, fault)));
            }
            return self.inspect_monitor(id, state);
        }
        for breach in self.space.breaches(state, context.rules) {
            if self.found.allowed.breach(breach.property).is_none() {
                self.consider_witness(id, Find::Breach(breach.clone()));
                self.found.allowed.add_breach(breach);
            }
        }
        let context = &mut self.explorer.context;
        let (rules, has_faults) = (context.rules, self.space.faults(state).next().is_some());
        if !(has_faults || self.space.is_finished(state, rules)) || self.space.is_speculating(state) {
            return;
        }
        let faults: Vec<_> = self.space.faults(state).collect();
        self.ends.push(id);
        // No thread can tell when another calls `exit`, so the others go on, as if the call came later.
        let has_exited = faults.iter().any(|fault| fault.kind.effect() == FaultEffect::Exits);
        if !has_faults || (has_exited && self.space.can_stop(state, rules)) {
            self.record_outcome(id, state);
        }
        faults.into_iter().for_each(|fault| self.record_fault(id, fault));
    }

    fn record_outcome(&mut self, id: GlobalId, state: &[u32]) {
        let context = &mut self.explorer.context;
        match self.space.finish(state, &mut self.values, context) {
            Ok(()) => {
                if let Some(outcome) = context.rules.program.outcome(&self.values)
                    && !self.found.allowed.outcomes.contains(&outcome)
                {
                    self.consider_witness(id, Find::Outcome(outcome.clone()));
                    self.found.allowed.outcomes.insert(outcome);
                }
            }
            Err(Stopped::Fault(fault)) => self.record_fault(id, fault),
            Err(Stopped::TooLong) => {
                self.found.allowed.cuts.insert(Cut::ALONE_TOO_LONG);
                context.budget.steps += Start::STEP_LIMIT;
            }
        }
    }

    fn record_fault(&mut self, id: GlobalId, fault: Fault) {
        match fault.kind.effect() {
            FaultEffect::Fails if self.found.allowed.faults.insert(fault) => {
                self.consider_witness(id, Find::Fault(fault))
            }
            FaultEffect::Cuts => {
                self.found.allowed.cuts.insert(Cut::of_trap(self.explorer.context.rules.program, fault));
            }
            _ => {}
        }
    }

    fn inspect_monitor(&mut self, id: GlobalId, state: &[u32]) {
        let cores = || locals(state).map(|local| self.space.automaton.core(local));
        let buffered =
            cores().flat_map(C::buffered).map(|(_, tag)| tag).chain(self.space.memory(state).tags());
        if !self.space.is_speculating(state)
            && monitor::detects_cycle(cores().map(|core| core.thread().monitor), buffered)
            && self.is_replayable()
        {
            let execution = replay(self.space, &self.graph, id, None, &mut self.explorer.context);
            match execution.shortest_cycle() {
                Some(_) => self.found.witness = Some(Witness { find: Find::Cycle, execution }),
                None => self.found.has_unconfirmed_cycle = true,
            }
        }
    }

    /// A path can be replayed only under the assumptions that found it. The next pass finds it again.
    fn is_replayable(&self) -> bool {
        let context = &self.explorer.context;
        !(context.assumptions.have_changed() || context.rules.keeps_old_values() && self.is_outdated())
    }

    /// Makes a witness of the path to `id`, if `find` is what the search is for.
    fn consider_witness(&mut self, id: GlobalId, find: Find) {
        self.consider_loop(id, None, find);
    }

    fn consider_loop(&mut self, id: GlobalId, cycle: Option<&[Edge]>, find: Find) {
        if self.found.witness.is_none() && self.is_replayable() && self.explorer.objective.wants(&find) {
            let mut execution = replay(self.space, &self.graph, id, cycle, &mut self.explorer.context);
            if matches!(find, Find::Hang(_)) {
                execution.waits.clone_from(&self.found.allowed.waits);
            }
            self.found.witness = Some(Witness { find, execution });
        }
    }

    fn look_for_races(&mut self) {
        if matches!(self.explorer.objective, Objective::Races) {
            self.found.races = races_in(self.space, &self.graph, &self.ends, &mut self.explorer.context);
        }
    }

    /// For each state, whether it leads to an end or to something that is left unexplored.
    fn may_end(&self) -> Vec<bool> {
        self.graph
            .leading_to(self.ends.iter().chain(&self.cut_states).copied().chain(self.frontier.unexpanded()))
    }

    /// Makes an end of each state in which only detached threads are left, and they can never end.
    fn abandon_detached_threads(&mut self) {
        let rules = self.explorer.context.rules;
        if !rules.program.threads.as_ref().is_some_and(|threads| threads.may_abandon_threads) {
            return;
        }
        let may_end = self.may_end();
        for id in self.graph.ids().filter(|id| !may_end[id.index()]) {
            let state = self.graph.state(id).to_vec();
            if self.space.progress(&state, rules) == Progress::OnlyDetached
                && !self.space.is_speculating(&state)
            {
                self.ends.push(id);
                if self.space.can_stop(&state, rules) {
                    self.record_outcome(id, &state);
                }
            }
        }
    }

    /// A fair loop in part of the graph is a real one, so this needs no complete search to find a failure.
    fn look_for_fair_loops(&mut self) {
        let rules = self.explorer.context.rules;
        self.found.allowed.liveness_cuts.clear();
        for property in rules.program.liveness_ids().filter(|_| rules.claims.has_liveness) {
            if self.is_settled() || self.is_outdated() || self.found.allowed.breach(property).is_some() {
                continue;
            }
            let (space, graph, context) = (&mut *self.space, &self.graph, &mut self.explorer.context);
            let is_expanded = &|id| self.frontier.is_expanded(id);
            match (FairLoops { space, graph, context, is_expanded }).check(property) {
                Liveness::Holds => {}
                Liveness::Broken { breach, root, cycle } => {
                    self.consider_loop(root, Some(&cycle), Find::Breach(breach.clone()));
                    self.found.allowed.add_breach(breach);
                }
                Liveness::Undecided => {
                    let limit = if rules.options.is_stopped() { Limit::Interrupted } else { Limit::Window };
                    self.found.allowed.liveness_cuts.insert(Cut { limit, bound: 0, culprit: None });
                }
            }
        }
    }

    /// A state hangs if it leads neither to an end nor to anything that is left unexplored.
    fn look_for_a_hang(&mut self) {
        let rules = self.explorer.context.rules;
        if rules.monitors_cycles || self.is_settled() || self.is_outdated() {
            return;
        }
        self.abandon_detached_threads();
        let may_end = self.may_end();
        let hangs = self
            .graph
            .ids()
            .filter(|&id| !may_end[id.index()] && !self.space.is_speculating(self.graph.state(id)));
        let cores = |id| locals(self.graph.state(id)).map(|local| self.space.automaton.core(local));
        let running = |id| cores(id).map(C::thread).filter(|thread| thread.is_running());
        let unstarted = |id| self.space.unstarted(self.graph.state(id), rules);
        let waits = |id| self.space.waits(self.graph.state(id), rules);
        let unperformed = |id| {
            cores(id).flat_map(C::unperformed).count() + self.space.memory(self.graph.state(id)).in_transit()
        };
        // The clearest hang has the fewest cores that are not blocked, and the least left in their buffers.
        let clarity = |&id: &GlobalId| {
            (running(id).count() + unstarted(id) - waits(id).len(), running(id).count(), unperformed(id))
        };
        let Some(hang) = hangs.min_by_key(clarity) else {
            let is_complete = self.frontier.is_empty() && self.found.allowed.is_complete();
            self.found.allowed.can_hang = is_complete.then_some(false);
            return;
        };
        self.found.allowed.stuck = running(hang).map(|thread| (thread.core, thread.site(rules))).collect();
        self.found.allowed.waits = waits(hang);
        self.found.allowed.can_hang = Some(true);
        self.consider_witness(hang, Find::Hang(self.found.allowed.stuck.clone()));
    }
}
