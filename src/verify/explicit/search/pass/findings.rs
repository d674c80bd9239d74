//! What a pass finds: in one state, and in the graph as a whole.

use super::Pass;
use crate::cpu::{Start, Stopped};
use crate::program::{Fault, FaultEffect, Progress};
use crate::verify::explicit::machine::CoreMachine;
use crate::verify::explicit::search::fairness::{Edge, FairLoops, Liveness};
use crate::verify::explicit::search::graph::GlobalId;
use crate::verify::explicit::search::races::races_in;
use crate::verify::explicit::search::replay::replay;
use crate::verify::explicit::search::space::locals;
use crate::verify::explicit::search::{Find, Objective, Witness};
use crate::verify::{Cut, Limit};
use fixedbitset::FixedBitSet;
use std::sync::OnceLock;

impl<C: CoreMachine> Pass<'_, '_, C> {
    /// Records what a state shows: a broken claim, a fault, an outcome or a cycle.
    pub(super) fn inspect(&mut self, id: GlobalId, state: &[u32]) {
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
        self.explored.ends.push(id);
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
        if self.space.detects_cycle(state) && self.is_replayable() {
            let execution = replay(self.space, &self.explored.graph, id, None, &mut self.explorer.context);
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
            let mut execution =
                replay(self.space, &self.explored.graph, id, cycle, &mut self.explorer.context);
            if matches!(find, Find::Hang(_)) {
                execution.waits.clone_from(&self.found.allowed.waits);
            }
            self.found.witness = Some(Witness { find, execution });
        }
    }

    pub(super) fn look_for_races(&mut self) {
        if matches!(self.explorer.objective, Objective::Races) {
            self.found.races =
                races_in(self.space, &self.explored.graph, &self.explored.ends, &mut self.explorer.context);
        }
    }

    /// Makes an end of each state in which only detached threads are left, and they can never end.
    fn abandon_detached_threads(&mut self, may_end: &FixedBitSet) {
        let rules = self.explorer.context.rules;
        for id in self.explored.graph.ids().filter(|id| !may_end[id.index()]) {
            let state = self.explored.graph.state(id).to_vec();
            if self.space.progress(&state, rules) == Progress::OnlyDetached
                && !self.space.is_speculating(&state)
            {
                self.explored.ends.push(id);
                if self.space.can_stop(&state, rules) {
                    self.record_outcome(id, &state);
                }
            }
        }
    }

    /// A fair loop in part of the graph is a real one, so this needs no complete search to find a failure.
    pub(super) fn look_for_fair_loops(&mut self) {
        let rules = self.explorer.context.rules;
        self.found.allowed.liveness_cuts.clear();
        for property in rules.program.liveness_ids().filter(|_| rules.claims.has_liveness) {
            if self.is_settled() || self.is_outdated() || self.found.allowed.breach(property).is_some() {
                continue;
            }
            let (space, graph, context) =
                (&mut *self.space, &self.explored.graph, &mut self.explorer.context);
            let is_expanded = &|id| self.explored.frontier.is_expanded(id);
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
    pub(super) fn look_for_a_hang(&mut self) {
        let (rules, may_end) = (self.explorer.context.rules, OnceLock::new());
        let is_wanted = !(rules.monitors_cycles || self.is_outdated());
        // A cycle that ignores a core would look like a hang.
        self.look_for_ignoring(|explored| {
            if is_wanted {
                may_end.get_or_init(|| explored.may_end());
            }
        });
        if !is_wanted || self.is_settled() || self.is_outdated() {
            return;
        }
        let mut may_end = may_end.into_inner().unwrap_or_else(|| self.explored.may_end());
        if rules.program.threads.as_ref().is_some_and(|threads| threads.may_abandon_threads) {
            self.abandon_detached_threads(&may_end);
            may_end = self.explored.may_end();
        }
        let hangs =
            self.explored.graph.ids().filter(|&id| {
                !may_end[id.index()] && !self.space.is_speculating(self.explored.graph.state(id))
            });
        let cores = |id| locals(self.explored.graph.state(id)).map(|local| self.space.automaton.core(local));
        let running = |id| cores(id).map(C::thread).filter(|thread| thread.is_running());
        let unstarted = |id| self.space.unstarted(self.explored.graph.state(id), rules);
        let waits = |id| self.space.waits(self.explored.graph.state(id), rules);
        let unperformed = |id| {
            cores(id).flat_map(C::unperformed).count()
                + self.space.memory(self.explored.graph.state(id)).in_transit()
        };
        // The clearest hang has the fewest cores that are not blocked, and the least left in their buffers.
        let clarity = |&id: &GlobalId| {
            (running(id).count() + unstarted(id) - waits(id).len(), running(id).count(), unperformed(id))
        };
        let Some(hang) = hangs.min_by_key(clarity) else {
            let is_complete = self.explored.frontier.is_empty() && self.found.allowed.is_complete();
            self.found.allowed.can_hang = is_complete.then_some(false);
            return;
        };
        self.found.allowed.stuck = running(hang).map(|thread| (thread.core, thread.site(rules))).collect();
        self.found.allowed.waits = waits(hang);
        self.found.allowed.can_hang = Some(true);
        self.consider_witness(hang, Find::Hang(self.found.allowed.stuck.clone()));
    }
}
