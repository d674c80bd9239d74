//! The axiomatic engine: builds executions from `po`, `rf` and `co`, and tests the axioms on them.
//! It shares the interpreter and [`Model::orders`] with the machines, and nothing else.

mod axioms;
mod enumerate;
mod explain;
mod preserved;
mod relation;
mod runs;
mod solve;

pub use axioms::Axiom;
pub use explain::{Refutation, refute};

use super::{Allowed, Cut, Find, Limit, Limits, Options};
use crate::cpu::Start;
use crate::model::Model;
use enumerate::{Client, Enumeration, all_runs};
use runs::{Mood, Run, Runs};
use solve::Solver;
use std::collections::BTreeSet;

pub fn allowed(start: &Start, model: Model, options: &Options) -> Allowed {
    let mut budget = Budget::new(options);
    let mut runs = Runs::new(start, model, options);
    runs.discover(&mut budget);
    let all = all_runs(start, &mut runs, Mood::Strict, &mut budget);
    let mut allowed = Allowed::default();
    let mut enumeration =
        Enumeration { start, model, axioms: &Axiom::ALL, runs: &mut runs, client: &mut allowed };
    enumeration.combine(&mut Vec::new(), &all, &mut budget);
    if allowed.is_satisfied() {
        budget.note(Cut { limit: Limit::Outcomes, bound: Limits::OUTCOMES as u64, culprit: None });
    }
    let guesses = runs.guesses.values();
    let can_hang = budget.cuts.is_empty().then_some(false);
    Allowed {
        can_hang,
        cuts: budget.cuts,
        states: budget.states,
        guesses,
        other_widths: runs.widths.seen,
        ..allowed
    }
}

impl Client for Allowed {
    fn wants(&self, find: &Find) -> bool {
        match find {
            Find::Outcome(outcome) => !self.outcomes.contains(outcome),
            Find::Fault(fault) => !self.faults.contains(fault),
            _ => false,
        }
    }

    fn receive(&mut self, find: Find, _: &Solver, _: &[&Run]) {
        match find {
            Find::Outcome(outcome) => _ = self.outcomes.insert(outcome),
            Find::Fault(fault) => _ = self.faults.insert(fault),
            _ => {}
        }
    }

    fn is_satisfied(&self) -> bool {
        self.outcomes.len() > Limits::OUTCOMES
    }
}

/// What is left of the limits. Once one is spent, everything unwinds.
pub struct Budget<'a> {
    options: &'a Options,
    states: u64,
    steps: u64,
    cuts: BTreeSet<Cut>,
    is_spent: bool,
}

impl<'a> Budget<'a> {
    fn new(options: &'a Options) -> Self {
        Self { options, states: 0, steps: 0, cuts: BTreeSet::new(), is_spent: false }
    }

    fn is_spent(&self) -> bool {
        self.is_spent
    }

    fn take_state(&mut self) -> bool {
        self.states += u64::from(!self.is_spent);
        self.check(self.options.is_stopped(), Limit::Interrupted, 0)
            && self.check(self.states > self.options.limits.states, Limit::States, self.options.limits.states)
    }

    fn take_steps(&mut self, steps: u64) -> bool {
        self.steps += steps;
        self.check(self.options.is_stopped(), Limit::Interrupted, 0)
            && self.check(self.steps > self.options.limits.steps, Limit::Steps, self.options.limits.steps)
    }

    fn check_memory(&mut self, bytes: usize) {
        self.check(bytes as u64 > self.options.limits.memory, Limit::Memory, self.options.limits.memory);
    }

    fn check(&mut self, is_passed: bool, limit: Limit, bound: u64) -> bool {
        if is_passed && !std::mem::replace(&mut self.is_spent, true) {
            self.note(Cut { limit, bound, culprit: None });
        }
        !self.is_spent
    }

    fn note(&mut self, cut: Cut) {
        if self.cuts.iter().all(|known| known.limit != cut.limit) {
            self.cuts.insert(cut);
        }
    }
}

/// Whether a finished execution is a run of the program and obeys the axioms, by its own `rf` and `co`.
#[cfg(test)]
pub fn admits(program: &crate::program::Program, model: Model, execution: &crate::model::Execution) -> bool {
    use crate::model::{EventId, Relation};
    let (start, options) = (&Start::new(program), &Options::default());
    let budget = &mut Budget::new(options);
    let of = |core| execution.ids().filter(move |&id| execution.event(id).core == core);
    let ids: Vec<_> = program.core_ids().flat_map(of).collect();
    let mut runs = Runs::new(start, model, options);
    runs.escaped = Some(execution.events.iter().map(|event| event.access.word).collect());
    runs.script =
        Some(program.core_ids().map(|core| of(core).map(|id| execution.event(id).found).collect()).collect());
    let all = all_runs(start, &mut runs, Mood::Strict, budget);
    let chosen: Vec<_> = all.iter().flatten().filter(|run| run.end == runs::End::Halted).collect();
    let Some(mut solver) = Solver::new(start, model, &chosen, &Axiom::ALL) else { return false };
    let accesses = solver.events.iter().map(|event| event.access);
    if chosen.len() != all.len() || !accesses.eq(ids.iter().map(|&id| execution.event(id).access)) {
        return false;
    }
    // Every edge of the execution's own is imposed, so the solver can only confirm it or fail.
    let place = |id: EventId| ids.iter().position(|&other| other == id).unwrap();
    for edge in execution.communication() {
        if edge.relation != Relation::Rf || !execution.in_program_order(edge.from, edge.to) {
            solver.candidate.ppo.0[place(edge.from)] |= 1 << place(edge.to);
        }
    }
    solver.solve(0, budget)
}
