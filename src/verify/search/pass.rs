//! One pass over the state space.

use super::automaton::LocalId;
use super::graph::{Graph, StateId};
use super::replay::replay;
use super::space::{Space, Step, locals};
use super::{Find, Goal, Witness};
use crate::cpu::{Start, Stopped};
use crate::program::{CoreId, Pc};
use crate::verify::machine::{Context, Core};
use crate::verify::{Allowed, Cut, Limit, Limits};
use std::collections::VecDeque;

pub struct Pass<'p, 'a, C: Core> {
    pub space: &'p mut Space<C>,
    pub context: &'p mut Context<'a>,
    pub graph: Graph,
    pub allowed: Allowed,
    pub witness: Option<Witness>,
    goal: &'p Goal<'p>,
    frontier: VecDeque<StateId>,
    /// States at which an execution ends.
    pub ends: Vec<StateId>,
    /// States with a move that a limit withholds.
    cut_states: Vec<StateId>,
    /// Tinted cycles that the execution's own graph did not bear out.
    pub false_cycles: usize,
    values: Vec<u64>,
    /// The version of the futures when the pass began.
    futures_at_start: u64,
}

impl<'p, 'a, C: Core> Pass<'p, 'a, C> {
    pub fn new(space: &'p mut Space<C>, context: &'p mut Context<'a>, goal: &'p Goal<'p>) -> Self {
        let futures_at_start = space.automaton.futures.version;
        let first = space.start(context);
        let mut graph = Graph::new(first.len());
        let frontier = graph.link(StateId::FIRST, &first).into_iter().collect();
        let (allowed, witness, ends, cut_states, false_cycles, values) = Default::default();
        Self {
            space,
            context,
            graph,
            allowed,
            witness,
            goal,
            frontier,
            ends,
            cut_states,
            false_cycles,
            values,
            futures_at_start,
        }
    }

    /// Whether this pass relied on something that it has since found to be untrue.
    pub fn is_outdated(&self) -> bool {
        let uses_futures = self.space.reduces || self.space.keeps_old_values;
        self.must_rebuild() || (uses_futures && self.space.automaton.futures.version != self.futures_at_start)
    }

    /// Whether the cores' own moves were worked out from it.
    pub fn must_rebuild(&self) -> bool {
        let knowledge = &self.context.knowledge;
        knowledge.refuted || (knowledge.grown && knowledge.consulted)
    }

    /// Explores within `budget`. An outdated pass goes on learning until it has `patience`.
    pub fn run(&mut self, budget: Limits, patience: usize) {
        let mut state = self.graph.state(StateId::FIRST).to_vec();
        let (mut next, mut steps) = (state.clone(), Vec::new());
        let mut countdown = 0;
        while self.witness.is_none() && !self.context.knowledge.refuted {
            let is_spent = self.context.steps > budget.steps;
            if countdown == 0
                || self.context.options.is_stopped()
                || is_spent
                || self.graph.len() as u64 > budget.states
            {
                countdown = 64;
                if self.graph.len() > patience && self.is_outdated() {
                    return;
                }
                if let Some((limit, bound)) = self.limit_reached(budget).filter(|_| !self.frontier.is_empty())
                {
                    let culprit = self.growing_loop().filter(|_| limit != Limit::Interrupted);
                    self.allowed.cuts.insert(Cut { limit, bound, culprit });
                    break;
                }
            }
            countdown -= 1;
            let id = if self.goal.is_breadth_first() {
                self.frontier.pop_front()
            } else {
                self.frontier.pop_back()
            };
            let Some(id) = id else { break };
            state.copy_from_slice(self.graph.state(id));
            self.inspect(id, &state);
            self.expand(id, &state, &mut steps, &mut next);
        }
        if self.witness.is_none() && !self.context.knowledge.refuted && !self.is_outdated() {
            self.look_for_a_hang();
        }
    }

    fn limit_reached(&self, budget: Limits) -> Option<(Limit, u64)> {
        let Limits { states, memory, steps, .. } = budget;
        let size = self.graph.size()
            + self.space.size()
            + self.allowed.outcomes.len() * (64 + 8 * self.values.len());
        let limits = [
            (self.context.options.is_stopped(), Limit::Interrupted, 0),
            (self.graph.len() as u64 > states.min(1 << 30), Limit::States, states),
            (size as u64 > memory.min(16 << 30), Limit::Memory, memory),
            (self.context.steps > steps, Limit::Steps, steps),
            (self.allowed.outcomes.len() > Limits::OUTCOMES, Limit::Outcomes, Limits::OUTCOMES as u64),
        ];
        limits.into_iter().find(|&(reached, ..)| reached).map(|(_, limit, bound)| (limit, bound))
    }

    /// The instruction with the most states on the way to the newest one, if it has many.
    fn growing_loop(&self) -> Option<(CoreId, Pc)> {
        const MANY: usize = 32;
        let path = self.graph.path_to(StateId(self.graph.len() as u32 - 1));
        let mut visited: Vec<_> =
            path.iter().flat_map(|&id| locals(self.graph.state(id)).map(|it| it.0)).collect();
        visited.sort_unstable();
        visited.dedup();
        let thread = |id| self.space.automaton.core(LocalId(id)).thread();
        let running = visited.into_iter().map(thread).filter(|thread| thread.end.is_none());
        let mut places: Vec<_> = running.map(|thread| (thread.core, thread.site(self.context))).collect();
        places.sort_unstable();
        places
            .chunk_by(|a, b| a == b)
            .max_by_key(|same| same.len())
            .filter(|same| same.len() >= MANY)
            .map(|same| same[0])
    }

    fn expand(&mut self, id: StateId, state: &[u32], steps: &mut Vec<Step>, next: &mut [u32]) {
        self.space.steps(state, steps, self.context);
        let cuts = locals(state)
            .filter_map(|local| self.space.automaton.local(local).cut)
            .chain(self.context.cut.take());
        for cut in cuts {
            self.cut_states.push(id);
            if !self.allowed.cuts.iter().any(|known| known.limit == cut.limit) {
                self.allowed.cuts.insert(cut);
            }
        }
        let sufficient = self.space.sufficient(state, steps);
        // Last in, first out: the first moves listed drain buffers, which leads soonest to an end.
        for (index, step) in steps.iter().enumerate().rev() {
            let is_needed = sufficient.checked_shr(index as u32).is_none_or(|bits| bits & 1 == 1);
            if is_needed && self.space.follow(state, step, next, self.context) {
                self.frontier.extend(self.graph.link(id, next));
            }
        }
        self.graph.expanded(id);
    }

    /// Records what a state shows: a fault, an outcome or a cycle.
    fn inspect(&mut self, id: StateId, state: &[u32]) {
        if self.space.is_speculating(state) {
            return;
        }
        if self.context.tinting {
            return self.inspect_tints(id, state);
        }
        let has_faults = self.space.faults(state).next().is_some();
        let is_finished = !has_faults && self.space.is_finished(state);
        if !is_finished && !has_faults {
            return;
        }
        let mut faults: Vec<_> = self.space.faults(state).collect();
        self.ends.push(id);
        match is_finished.then(|| self.space.finish(state, &mut self.values, self.context)) {
            Some(Ok(())) => {
                if let Some(outcome) = self.context.program.outcome(&self.values)
                    && !self.allowed.outcomes.contains(&outcome)
                {
                    self.offer(id, Find::Outcome(outcome.clone()));
                    self.allowed.outcomes.insert(outcome);
                }
            }
            Some(Err(Stopped::Fault(fault))) => faults.push(fault),
            Some(Err(Stopped::TooLong)) => {
                self.allowed.cuts.insert(super::ALONE_TOO_LONG);
                self.context.steps += Start::STEP_LIMIT;
            }
            None => {}
        }
        for fault in faults {
            if self.allowed.faults.insert(fault) {
                self.offer(id, Find::Fault(fault));
            }
        }
    }

    fn inspect_tints(&mut self, id: StateId, state: &[u32]) {
        let cores = || locals(state).map(|local| self.space.automaton.core(local));
        let heads_are_performed =
            !cores().any(Core::holds_tinted_head) && !self.space.shared(state).holds_tinted_head();
        if cores().any(|core| core.thread().tinted) && heads_are_performed && self.is_replayable() {
            let execution = replay(self.space, &self.graph, id, self.context);
            match execution.shortest_cycle() {
                Some(_) => self.witness = Some(Witness { find: Find::Cycle, execution }),
                None => self.false_cycles += 1,
            }
        }
    }

    /// A path can be replayed only by the rules that found it. The next pass will find it again.
    fn is_replayable(&self) -> bool {
        !(self.must_rebuild() || self.space.keeps_old_values && self.is_outdated())
    }

    /// Makes a witness of `find`, if it is what the search is for.
    fn offer(&mut self, id: StateId, find: Find) {
        if self.witness.is_none() && self.is_replayable() && self.goal.wants(&find) {
            self.witness =
                Some(Witness { find, execution: replay(self.space, &self.graph, id, self.context) });
        }
    }

    /// A state hangs if it leads neither to an end nor to anything that was left unexplored.
    fn look_for_a_hang(&mut self) {
        if self.context.tinting {
            return;
        }
        let unexplored = self.cut_states.iter().chain(&self.frontier);
        let may_end = self.graph.leading_to(self.ends.iter().chain(unexplored).copied());
        let hangs = (0..self.graph.len() as u32)
            .map(StateId)
            .filter(|&id| !may_end[id.index()] && !self.space.is_speculating(self.graph.state(id)));
        let cores = |id| locals(self.graph.state(id)).map(|local| self.space.automaton.core(local));
        // The clearest one has the fewest cores still running, and the least left in their buffers.
        let unfinished = |&id: &StateId| {
            let running = cores(id).filter(|core| core.thread().end.is_none()).count();
            (
                running,
                cores(id).flat_map(Core::unperformed).count()
                    + self.space.shared(self.graph.state(id)).in_transit(),
            )
        };
        let Some(hang) = hangs.min_by_key(unfinished) else {
            self.allowed.can_hang = self.allowed.is_complete().then_some(false);
            return;
        };
        let running = cores(hang).map(Core::thread).filter(|thread| thread.end.is_none());
        self.allowed.stuck = running.map(|thread| (thread.core, thread.site(self.context))).collect();
        self.allowed.can_hang = Some(true);
        self.offer(hang, Find::Hang(self.allowed.stuck.clone()));
    }
}
