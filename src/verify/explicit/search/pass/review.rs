//! What a pass does about loops: those that ignore a core, and those with so many states that it may never end.

use super::Pass;
use crate::program::{CoreId, Pc};
use crate::verify::explicit::machine::CoreMachine;
use crate::verify::explicit::search::divergence::{busiest_instruction, outgrows};
use crate::verify::explicit::search::explored::Explored;
use crate::verify::explicit::search::{Explorer, Objective};
use crate::verify::{Cut, GiveUp, Limit, Limits};

impl<C: CoreMachine> Pass<'_, '_, C> {
    /// A pass never gives up before this much work, so that it finds the other shallow results too.
    const LEAST_WORK: u64 = 30_000;
    const LONG_LOOP: usize = 256;
    /// A loop with this many states may never end, and must not keep the other cores from moving.
    const ENDLESS_LOOP: usize = 1 << 14;

    /// An instruction at which a core has at least so many states on the way to the newest state.
    pub(super) fn loop_with(&self, states: usize) -> Option<(CoreId, Pc)> {
        let busiest = busiest_instruction(
            self.space,
            &self.explored.graph,
            self.explored.graph.newest(),
            &self.explorer.context,
        );
        busiest.filter(|&(_, count)| count >= states).map(|(place, _)| place)
    }

    /// A loop that a dry run shows to exceed `limits`.
    fn loop_beyond(&mut self, limits: Limits) -> Option<(CoreId, Pc)> {
        let context = &mut self.explorer.context;
        let steps = context.budget.steps;
        let culprit = outgrows(self.space, &self.explored.graph, limits, context);
        self.dry_steps += std::mem::replace(&mut context.budget.steps, steps) - steps;
        culprit
    }

    /// Whether some loop has so many states. One of few states is long too, if they are large or slow.
    fn has_loop_of(&mut self, states: usize) -> bool {
        let limits = Limits { states: states as u64, steps: 1024 * states as u64, ..Limits::DEFAULT };
        self.loop_with(states).or_else(|| self.loop_beyond(limits)).is_some()
    }

    /// The pass is outdated if some loop has ignored a core. Meanwhile each idle thread calls `other_work`,
    /// unless the graph has not changed since the last look.
    pub(super) fn look_for_ignoring(&mut self, other_work: impl Fn(&Explored) + Sync) {
        if !self.is_settled() && std::mem::replace(&mut self.visits_checked, self.visits) != self.visits {
            let (explored, options) = (&self.explored, self.explorer.context.rules.options);
            let look = || {
                for site in explored.trusted_loops.ignoring(&explored.graph, options.reductions.loop_exits) {
                    self.reducer.learn_cycle(site);
                }
            };
            let helpers = usize::from(explored.graph.len() >= options.batches_from);
            self.explorer.workers.run(helpers, || other_work(explored), look);
        }
    }

    /// Looks for a loop that could starve the rest of the search. Returns a cut if the pass gives up.
    pub(super) fn review(&mut self) -> Option<Cut> {
        // So many threads have far too many states, unless the caller can search again with more cores.
        let on_threads = self.found.allowed.cuts.iter().copied().find(|cut| cut.limit.is_on_threads());
        if on_threads.is_some() && self.work() >= Self::LEAST_WORK {
            return on_threads;
        }
        // This reads the whole graph, so it is made seldom unless the pass may never end.
        if self.has_long_loop || self.visits >= 8 * self.visits_checked {
            self.look_for_ignoring(|_| {});
        }
        if !self.has_long_loop && self.space.automaton.has_loops {
            self.has_long_loop = self.has_loop_of(Self::LONG_LOOP);
        }
        if self.has_long_loop
            && !self.explored.trusted_loops.is_empty()
            && self.has_loop_of(Self::ENDLESS_LOOP)
        {
            self.reducer.distrust_loops();
        }
        self.preview();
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

    /// Looks under other bounds for a failure that this pass may never reach.
    fn preview(&mut self) {
        let (work, memory) =
            (self.work(), self.explorer.context.budget.limits.memory.saturating_sub(self.usage().bytes));
        let is_cut_by = |limit| self.found.allowed.cuts.iter().any(|cut| cut.limit == limit);
        if self.has_long_loop {
            self.explorer.preview_wider_windows(if is_cut_by(Limit::Window) { work } else { 0 }, memory);
        }
        if is_cut_by(Limit::Buffer) && work >= Self::LEAST_WORK {
            self.explorer.preview_short_buffers(work, memory);
        }
        self.found.witness = self.explorer.preview.witness.take();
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
}
