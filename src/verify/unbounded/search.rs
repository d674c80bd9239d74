//! The rounds of the decision procedure, and the search that each of them makes.

use super::channel::Precision;
use super::confirm::{Confirmed, confirm};
use super::coverage::{Coverage, NodeId};
use super::machine::{Control, Machine};
use super::modular::never_ends;
use super::tables::Tables;
use crate::cpu::{Start, Stopped, Words};
use crate::model::Model;
use crate::program::{Breach, CoreId, Fault, FaultEffect};
use crate::verify::explicit::{Context, Exploration, Objective, ThreadEnd, Usage};
use crate::verify::{Cut, Find, Limit, Limits, Witness};
use std::cell::OnceCell;
use std::collections::BTreeMap;

/// Why a round ends without an answer.
pub enum Stop {
    /// There is an alarm that could be neither confirmed nor ruled out at this depth.
    TooCoarse,
    /// The round relied on an assumption that has turned out false.
    Outdated,
    /// The witness is found, or else all that there is to find.
    Done,
    Cut(Cut),
}

pub struct Decider<'a> {
    pub(super) context: Context<'a>,
    pub(super) machine: Machine,
    /// Only what a real execution has shown.
    pub(super) found: Exploration,
    objective: Objective<'a>,
    /// The most states that the cores may have between them.
    most_local_states: usize,
    /// An outdated search goes on to this many states, so that the next one starts with more loads known.
    learning_states: usize,
    /// When the machine has this size, the search checks that it is still on a real path.
    suspicious_size: usize,
    /// The memory that the search for all reachable states holds, while others run.
    retained_bytes: usize,
    never_ends: OnceCell<bool>,
}

impl<'a> Decider<'a> {
    const FIRST_DEPTH: usize = 1;
    /// The paths to one alarm that are tried in one search.
    const TRIES: u32 = 4;
    /// Stores that overlap in part can add queues to a core without bound, so that the search would not end.
    const MOST_QUEUES: usize = Limits::MOST_DEPTH;

    pub fn new(mut context: Context<'a>, objective: Objective<'a>, most_local_states: usize) -> Self {
        let (machine, found) = (Machine::new(&mut context), Exploration::default());
        let (learning_states, suspicious_size, retained_bytes) = (64, 4096, 0);
        Self {
            context,
            machine,
            found,
            objective,
            most_local_states,
            learning_states,
            suspicious_size,
            retained_bytes,
            never_ends: OnceCell::new(),
        }
    }

    pub fn decide(mut self) -> Exploration {
        let mut depth = Self::FIRST_DEPTH;
        loop {
            match self.round(depth) {
                Ok(()) | Err(Stop::Done) => break,
                Err(Stop::TooCoarse) => depth += 1 + depth / 4,
                Err(Stop::Outdated) if self.context.assumptions.is_refuted() => {
                    self.context.assumptions.refine(self.context.rules.program);
                    self.machine = Machine::new(&mut self.context);
                }
                Err(Stop::Outdated) => {}
                Err(Stop::Cut(cut)) => {
                    self.found.allowed.cuts.insert(cut);
                    break;
                }
            }
        }
        self.found.has_counter = self.machine.automaton.len > self.most_local_states;
        self.found.allowed.is_unbounded = true;
        self.found.allowed.other_widths = self.context.recorder.widths.seen;
        self.found
    }

    /// Enlarges, and then expands if some alarm is left. It succeeds if every alarm is real.
    fn round(&mut self, depth: usize) -> Result<(), Stop> {
        self.retained_bytes = 0;
        let (mut tables, mut alarms) = (self.tables(Precision::Summarised(depth)), BTreeMap::new());
        let enlarged =
            self.explore(self.machine.initial.clone(), &mut tables, |this, reached, id, is_drained| {
                this.check_growth(reached, id)?;
                this.inspect(reached, id, is_drained, &mut alarms).map(|()| false)
            })?;
        self.retained_bytes = enlarged.bytes() + tables.bytes();
        alarms.retain(|find, _| !self.is_known(find));
        if !alarms.is_empty() {
            let (mut tables, mut tries) = (self.tables(Precision::Truncated(depth)), BTreeMap::new());
            self.explore(self.machine.initial.clone(), &mut tables, |this, reached, id, is_drained| {
                this.inspect(reached, id, is_drained, &mut tries)?;
                Ok(reached.len().is_multiple_of(64) && alarms.keys().all(|find| this.is_known(find)))
            })?;
        }
        if !alarms.keys().all(|find| self.is_known(find)) {
            return Err(Stop::TooCoarse);
        }
        if self.found.allowed.can_hang.is_none() && self.found.allowed.is_complete() {
            self.decide_hangs(depth, &enlarged, &mut tables)?;
        }
        Ok(())
    }

    pub(super) fn tables(&mut self, precision: Precision) -> Tables {
        Tables::new(precision, &self.machine.automaton, &mut self.context)
    }

    /// Searches from `root` until no new state is left or `visit` returns true. `visit` sees each new
    /// state, and whether all its stores have drained.
    pub(super) fn explore(
        &mut self,
        root: Control,
        tables: &mut Tables,
        mut visit: impl FnMut(&mut Self, &Coverage, NodeId, bool) -> Result<bool, Stop>,
    ) -> Result<Coverage, Stop> {
        let mut reached = Coverage::default();
        let (mut successors, mut parent) = (vec![(None, root.into())], None);
        let is_outdated = |this: &Self, tables: &Tables| {
            let mut loads = this.machine.automaton.loads.iter().zip(&tables.loads);
            tables.precision != Precision::Sequential && loads.any(|(now, then)| now.len() != then.len())
        };
        loop {
            if self.context.assumptions.is_refuted() {
                return Err(Stop::Outdated);
            }
            for (by, state) in successors {
                let is_drained = tables.is_drained(&state);
                if let Some(id) = reached.add(state, parent.zip(by), tables, &mut self.context.budget.steps) {
                    self.found.allowed.states += 1;
                    if visit(self, &reached, id, is_drained)? {
                        return Ok(reached);
                    }
                }
            }
            self.check_limits(reached.bytes() + tables.bytes())?;
            if tables.most_queues > Self::MOST_QUEUES {
                return Err(Stop::Cut(Cut {
                    limit: Limit::Buffer,
                    bound: Self::MOST_QUEUES as u64,
                    culprit: None,
                }));
            }
            parent = reached.pop();
            if (parent.is_none() || reached.len() > self.learning_states) && is_outdated(self, tables) {
                self.learning_states = self.learning_states.max(2 * reached.len());
                return Err(Stop::Outdated);
            }
            let Some(id) = parent else { return Ok(reached) };
            let next = self.machine.successors(reached.state(id), tables, &mut self.context);
            successors = next.into_iter().map(|(by, state)| (Some(by), state)).collect();
        }
    }

    pub(super) fn check_limits(&self, bytes: usize) -> Result<(), Stop> {
        let (budget, allowed) = (&self.context.budget, &self.found.allowed);
        let bytes = (bytes + self.retained_bytes + self.machine.bytes()) as u64;
        let (limit, bound) = match (Usage { states: allowed.states, bytes, steps: budget.steps })
            .exceeds(budget.limits)
        {
            _ if self.context.rules.options.is_stopped() => (Limit::Interrupted, 0),
            Some(exceeded) => exceeded,
            None if allowed.outcomes.len() > Limits::OUTCOMES => (Limit::Outcomes, Limits::OUTCOMES as u64),
            None if self.machine.automaton.len > self.most_local_states => (Limit::Abandoned, allowed.states),
            None => return Ok(()),
        };
        Err(Stop::Cut(Cut {
            limit,
            bound,
            culprit: self.machine.automaton.busiest_instruction(&self.context),
        }))
    }

    /// A false path can let a counter grow without end, though no real one does. So each time that the
    /// machine has doubled, a false path ends the round. That cannot recur for ever in a finite program.
    fn check_growth(&mut self, reached: &Coverage, id: NodeId) -> Result<(), Stop> {
        if self.machine.size() < self.suspicious_size {
            return Ok(());
        }
        self.suspicious_size = 2 * self.machine.size();
        self.confirm(reached, id).map(|_| ()).ok_or(Stop::TooCoarse)
    }

    pub(super) fn has_halted(&self, control: &Control) -> bool {
        self.machine.threads(control).all(|thread| thread.end == Some(ThreadEnd::Halted))
    }

    pub(super) fn faults(&self, control: &Control) -> impl Iterator<Item = Fault> {
        self.machine.threads(control).filter_map(|thread| match thread.end {
            Some(ThreadEnd::Faulted(fault)) => Some(fault),
            _ => None,
        })
    }

    /// Tries to confirm what a state shows, and counts the tries for each alarm.
    fn inspect(
        &mut self,
        reached: &Coverage,
        id: NodeId,
        is_drained: bool,
        alarms: &mut BTreeMap<Find, u32>,
    ) -> Result<(), Stop> {
        for find in self.finds(&reached.state(id).control, is_drained) {
            if self.is_known(&find) {
                continue;
            }
            let alarm = match &find {
                Find::Breach(breach) => Find::Breach(Breach { cores: Vec::new(), ..*breach }),
                other => other.clone(),
            };
            let tries = alarms.entry(alarm).or_default();
            *tries += 1;
            if *tries <= Self::TRIES || tries.is_power_of_two() {
                self.report(reached, id, &find)?;
            }
        }
        let (rules, allowed) = (self.context.rules, &self.found.allowed);
        let is_open = |id| !rules.program.property(id).kind.is_liveness() && allowed.breach(id).is_none();
        if is_drained
            && rules.options.reductions.partial_order
            && !rules.program.property_ids().any(is_open)
            && *self.never_ends.get_or_init(|| never_ends(rules))
            && self.report(reached, id, &self.hang(&reached.state(id).control))?
        {
            return Err(Stop::Done);
        }
        Ok(())
    }

    fn finds(&mut self, control: &Control, is_drained: bool) -> Vec<Find> {
        let (rules, machine) = (self.context.rules, &self.machine);
        let thread = |core: CoreId| &machine.core(control, core).thread;
        let shared = |word| machine.word(control.memory, word, rules.start);
        let breaches = rules.claims.breaches(rules.program, thread, || is_drained, shared);
        let mut finds: Vec<_> = breaches.into_iter().map(Find::Breach).collect();
        finds.extend(self.faults(control).map(Find::Fault));
        if is_drained && self.has_halted(control) {
            let mut values = Vec::new();
            let mut memory = Words::over(|word| {
                let private =
                    rules.program.core_ids().find_map(|core| thread(core).private.get(&word).copied());
                private.unwrap_or_else(|| shared(word))
            });
            match rules.start.finish(
                &mut memory,
                |core, register| thread(core).cpu.registers[register],
                &mut values,
            ) {
                Ok(steps) => {
                    self.context.budget.steps += steps;
                    memory.stores.iter().for_each(|store| self.context.recorder.widths.notice(store));
                    finds.extend(rules.program.outcome(&values).map(Find::Outcome));
                }
                Err(Stopped::Fault(fault)) => finds.push(Find::Fault(fault)),
                Err(Stopped::TooLong) => {
                    self.context.budget.steps += Start::STEP_LIMIT;
                    self.found.allowed.cuts.insert(Cut::ALONE_TOO_LONG);
                }
            }
        }
        finds
    }

    fn is_known(&self, find: &Find) -> bool {
        let allowed = &self.found.allowed;
        match find {
            Find::Outcome(outcome) => allowed.outcomes.contains(outcome),
            Find::Fault(fault) => allowed.faults.contains(fault),
            Find::Breach(breach) => allowed.breach(breach.property).is_some(),
            Find::Hang(_) | Find::Cycle => false,
        }
    }

    pub(super) fn confirm(&mut self, reached: &Coverage, id: NodeId) -> Option<Confirmed> {
        let (root, moves) = reached.path_to(id);
        self.context.budget.steps += 16 * moves.len() as u64;
        confirm(&self.machine, root, &moves, &mut self.context)
    }

    /// Records `find` if the path to `id` is a real execution, and says whether it is.
    pub(super) fn report(&mut self, reached: &Coverage, id: NodeId, find: &Find) -> Result<bool, Stop> {
        let Some(Confirmed { execution, has_hit_freed_memory }) = self.confirm(reached, id) else {
            return Ok(false);
        };
        let allowed = &mut self.found.allowed;
        match find.clone() {
            Find::Outcome(outcome) => _ = allowed.outcomes.insert(outcome),
            Find::Fault(fault) if fault.kind.effect() != FaultEffect::Fails => {
                return Err(Stop::Cut(Cut::of_trap(self.context.rules.program, fault)));
            }
            Find::Fault(fault) => _ = allowed.faults.insert(fault),
            Find::Breach(breach) => allowed.add_breach(breach),
            Find::Hang(stuck) => (allowed.can_hang, allowed.stuck) = (Some(true), stuck),
            Find::Cycle => {}
        }
        if self.objective.wants(find) {
            self.found.witness = Some(Witness { find: find.clone(), execution });
            return Err(Stop::Done);
        }
        // A real core runs on while such a store is buffered, and may fault in other ways first. The
        // cores here do not, so the program is known to be wrong but its other faults are not known.
        if has_hit_freed_memory && self.context.rules.model != Model::Sc {
            return Err(Stop::Cut(Cut { limit: Limit::Abandoned, bound: allowed.states, culprit: None }));
        }
        Ok(true)
    }
}
