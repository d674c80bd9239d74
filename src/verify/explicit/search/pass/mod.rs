//! One pass over the state graph, under fixed assumptions and one size of window.

mod findings;
mod learning;
mod review;

use super::batch::{Batch, Chunk, Tables, Visit};
use super::explored::Explored;
use super::reduction::Reducer;
use super::space::StateSpace;
use super::{Exploration, Explorer, Objective};
use crate::program::Outcome;
use crate::verify::explicit::budget::Usage;
use crate::verify::explicit::machine::CoreMachine;
use crate::verify::explicit::rules::Commutation;
use crate::verify::{Cut, Limit, Limits};
pub use learning::Learning;
use std::collections::BTreeSet;

pub struct Pass<'p, 'a, C: CoreMachine> {
    space: &'p mut StateSpace<C>,
    reducer: &'p mut Reducer,
    explorer: &'p mut Explorer<'a>,
    explored: Explored,
    found: Exploration,
    /// Scratch space for the values of an outcome.
    values: Vec<u64>,
    visits: u64,
    /// Whether some loop is known to have [`Self::LONG_LOOP`] distinct states.
    has_long_loop: bool,
    /// The steps that dry runs have taken, which the budget is not charged for.
    dry_steps: u64,
    /// How many visits there were at the last check that no core is ignored.
    visits_checked: u64,
    batch_bytes: usize,
    /// This is set once the pass is outdated.
    learning: Option<Learning>,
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
    /// How many batches follow one another with no check but that of the limits.
    const BATCHES_IN_A_ROW: usize = 16;

    pub(super) fn new(
        space: &'p mut StateSpace<C>,
        reducer: &'p mut Reducer,
        explorer: &'p mut Explorer<'a>,
    ) -> Self {
        let is_breadth_first =
            matches!(explorer.objective, Objective::Witness { shortest: true, .. } | Objective::Cycle);
        let (values, visits, has_long_loop, dry_steps) = Default::default();
        Self {
            future_accesses_at_start: space.automaton.future.version,
            reducer_at_start: reducer.version(),
            steps_at_start: explorer.context.budget.steps,
            explored: Explored::new(&space.initial_state(&mut explorer.context), is_breadth_first),
            found: Exploration::default(),
            space,
            reducer,
            explorer,
            values,
            visits,
            has_long_loop,
            dry_steps,
            visits_checked: 0,
            batch_bytes: 0,
            learning: None,
        }
    }

    pub fn states(&self) -> usize {
        self.explored.graph.len()
    }

    /// Explores until the graph is whole, a witness is found or a limit is reached. A pass that is
    /// outdated goes on [`Learning`] until it has at least `learning_states`.
    pub fn run(&mut self, learning_states: usize) {
        let mut batches = Default::default();
        let (mut next_check, mut next_review) = (0, Self::FIRST_REVIEW);
        while !self.explored.frontier.is_empty() && !self.is_settled() {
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
                    self.explored.frontier.share_time(work);
                }
            }
            if self.is_outdated() {
                let (states, lessons) =
                    (self.states(), self.reducer.version() + self.space.automaton.future.version);
                let begin = || Learning::new(learning_states.max(states), &self.explorer.context);
                let learning = self.learning.get_or_insert_with(begin);
                if !learning.goes_on(states, self.visits, lessons, &mut self.explored.frontier) {
                    return;
                }
            }
            self.visit(&mut batches);
        }
        self.look_for_a_hang();
        self.look_for_fair_loops();
    }

    /// How many states to visit at once. The order of visits depends on it, so it must not depend on the host, or
    /// on the limit on memory, which is shared between jobs.
    fn batch_size(&self) -> usize {
        const LARGEST: usize = 4096;
        /// Batches take a search past its limit on states only if a state has more new successors than this.
        const SUCCESSORS: usize = 8;
        let (context, states) = (&self.explorer.context, self.states());
        let options = context.rules.options;
        if !options.reductions.batches || states < options.batches_from || self.explored.frontier.is_fair() {
            return 1;
        }
        let room = (context.budget.limits.states as usize).saturating_sub(states);
        (2 + states / 64).min(room / (SUCCESSORS * Self::BATCHES_IN_A_ROW)).clamp(1, LARGEST)
    }

    /// Visits one state, or in a large graph some batches of them. One batch is added to the graph while other
    /// threads expand the next.
    fn visit(&mut self, [batch, last]: &mut [Batch; 2]) {
        let size = self.batch_size();
        for round in 0..if size == 1 { 1 } else { Self::BATCHES_IN_A_ROW } {
            if round > 0 && (self.is_settled() || last.len() == 0 || self.exceeded_limit().is_some()) {
                break;
            }
            self.explored.take(size, batch);
            self.visits += batch.len() as u64;
            let (rules, preferred) = (self.explorer.context.rules, self.preferred());
            let tables = Tables { space: self.space, reducer: self.reducer, rules, preferred };
            batch.expand(&tables, &self.explorer.workers, || {
                self.explored.link(last, &mut self.found.allowed.cuts)
            });
            self.complete(batch);
            std::mem::swap(batch, last);
            self.batch_bytes = if size == 1 { self.batch_bytes } else { batch.bytes() + last.bytes() };
        }
        self.explored.link(last, &mut self.found.allowed.cuts);
    }

    fn preferred(&self) -> usize {
        let actors = self.explorer.context.rules.program.cores.len() + 1;
        let chance = self.learning.as_ref().and_then(|learning| learning.chance);
        chance.map_or(self.explored.frontier.preferred(actors), |chance| chance % actors)
    }

    /// Does the part of each visit that changes something: records what the state shows, and fills in the tables.
    /// The visits that come after the pass is over are taken back.
    fn complete(&mut self, batch: &mut Batch) {
        let mut is_over = false;
        for chunk in batch.chunks() {
            let has_begun = !is_over;
            for index in 0..chunk.visits.len() {
                let visit = &mut chunk.visits[index];
                if is_over {
                    visit.result = Err(None);
                } else if visit.is_notable || visit.result.is_err() {
                    self.complete_visit(chunk, index);
                    is_over = self.is_over();
                }
            }
            if has_begun {
                chunk.add_responses(self.space, &mut self.explorer.context);
                self.reducer.check_new_values(self.space, &mut self.explorer.context);
                is_over = self.is_over();
            }
        }
    }

    fn complete_visit(&mut self, chunk: &mut Chunk, index: usize) {
        let Visit { id, is_first, is_notable, .. } = chunk.visits[index];
        if is_first && is_notable {
            self.inspect(id, chunk.state(index));
        }
        let (rules, preferred) = (self.explorer.context.rules, self.preferred());
        while let Err(Some(unknown)) = chunk.visits[index].result
            && self.reducer.fill(self.space, unknown, &mut self.explorer.context).is_ok()
        {
            chunk.expand(index, &Tables { space: self.space, reducer: self.reducer, rules, preferred });
        }
    }

    fn is_over(&self) -> bool {
        self.is_settled() || self.explorer.context.budget.is_exhausted()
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
        let bytes = (self.explored.bytes() + self.space.bytes() + self.reducer.bytes() + self.batch_bytes)
            + (context.assumptions.bytes() + retained_bytes + results.sum::<usize>());
        Usage { states: self.states() as u64, bytes: bytes as u64, steps: context.budget.steps }
    }

    fn exceeded_limit(&self) -> Option<(Limit, u64)> {
        let context = &self.explorer.context;
        let has_too_many = self.found.allowed.outcomes.len() > Limits::OUTCOMES;
        (context.rules.options.is_stopped().then_some((Limit::Interrupted, 0)))
            .or_else(|| self.usage().exceeds(context.budget.limits))
            .or(has_too_many.then_some((Limit::Outcomes, Limits::OUTCOMES as u64)))
    }

    fn limit_reached(&self) -> Option<Cut> {
        /// An instruction with fewer states than this is not worth blaming.
        const MANY: usize = 32;
        let (limit, bound) = self.exceeded_limit()?;
        let culprit = if limit == Limit::Interrupted { None } else { self.loop_with(MANY) };
        Some(Cut { limit, bound, culprit })
    }
}
