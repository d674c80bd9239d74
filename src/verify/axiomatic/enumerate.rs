//! Puts the cores' runs together, and looks for one legal execution of each ending.

use super::Budget;
use super::axioms::Axiom;
use super::relation::members;
use super::runs::{EVENT_LIMIT, End, Mood, Run, Runs};
use super::solve::Solver;
use crate::cpu::{Start, Stopped, Words};
use crate::model::Model;
use crate::program::{Access, Bytes, CoreId, Place, WordAddress};
use crate::verify::search::ALONE_TOO_LONG;
use crate::verify::{Cut, Find, Limit};

/// Decides which endings are worth an execution, and receives those that have one.
pub trait Client {
    fn wants(&self, find: &Find) -> bool;
    fn receive(&mut self, find: Find, solver: &Solver, runs: &[&Run]);
    fn is_satisfied(&self) -> bool;
}

pub struct Enumeration<'a, 's, C> {
    pub start: &'a Start<'a>,
    pub model: Model,
    pub axioms: &'a [Axiom],
    pub runs: &'a mut Runs<'s>,
    pub client: &'a mut C,
}

pub fn all_runs(start: &Start, runs: &mut Runs, mood: Mood, budget: &mut Budget) -> Vec<Vec<Run>> {
    start.program.core_ids().map(|core| runs.of(core, mood, budget)).collect()
}

impl<C: Client> Enumeration<'_, '_, C> {
    /// Extends `chosen` with a run of each core in `rest`.
    pub fn combine<'r>(&mut self, chosen: &mut Vec<&'r Run>, rest: &'r [Vec<Run>], budget: &mut Budget) {
        let Some((runs, rest)) = rest.split_first() else { return self.examine(chosen, budget) };
        for run in runs {
            if self.client.is_satisfied() || !budget.take_state() {
                return;
            }
            chosen.push(run);
            if self.every_value_has_a_writer(chosen) {
                self.combine(chosen, rest, budget);
            }
            chosen.pop();
        }
    }

    /// Whether each byte that is read is initial, stored by a chosen run, or storable by a later core.
    fn every_value_has_a_writer(&self, chosen: &[&Run]) -> bool {
        let events = || chosen.iter().flat_map(|run| &run.events);
        events().filter(|event| event.access.kind().loads()).all(|load| {
            let word = load.access.word;
            let agreeing = |bytes: Bytes, value: u64| {
                let differing = Bytes(value ^ load.found);
                bytes
                    .each()
                    .filter(|byte| !byte.overlaps(differing))
                    .fold(Bytes::NONE, |all, byte| all | byte)
            };
            let made = events().filter(|event| event.access.word == word && event.access.kind().stores());
            let later = self
                .runs
                .stores
                .get(&word)
                .into_iter()
                .flatten()
                .filter(|(core, _)| core.index() >= chosen.len());
            let stores = (made.map(|event| (event.access.bytes, event.leaves())))
                .chain(later.map(|(_, store): &(CoreId, Access)| (store.bytes, store.apply(0))));
            let mut covered = agreeing(load.access.bytes, self.start.word(word));
            covered == load.access.bytes
                || stores.into_iter().any(|(bytes, value)| {
                    covered = covered | agreeing(bytes & load.access.bytes, value);
                    covered == load.access.bytes
                })
        })
    }

    fn examine(&mut self, runs: &[&Run], budget: &mut Budget) {
        let faults = runs.iter().filter_map(|run| {
            if let End::Faulted(fault) = run.end { Some(Find::Fault(fault)) } else { None }
        });
        let faults: Vec<_> = faults.filter(|find| self.client.wants(find)).collect();
        if faults.is_empty() && runs.iter().any(|run| run.end != End::Halted) {
            return;
        }
        if runs.iter().map(|run| run.events.len()).sum::<usize>() > EVENT_LIMIT {
            return budget.note(Cut { limit: Limit::Events, bound: EVENT_LIMIT as u64, culprit: None });
        }
        let Some(mut solver) = Solver::new(self.start, self.model, runs, self.axioms) else { return };
        if faults.is_empty() {
            self.choose_final_stores(&mut solver, &mut Vec::new(), 0, runs, budget);
        } else if solver.solve(0, budget) {
            faults.into_iter().for_each(|find| self.client.receive(find, &solver, runs));
        }
    }

    /// Fixes the last store to each cell that can matter to the outcome, from `from` on.
    fn choose_final_stores(
        &mut self,
        solver: &mut Solver,
        last: &mut Vec<(usize, usize)>,
        from: usize,
        runs: &[&Run],
        budget: &mut Budget,
    ) {
        let matters = |&cell: &usize| {
            solver.candidate.cells[cell].stores != 0
                && self.is_read_at_the_end(solver.sites[cell].word, solver.sites[cell].bytes)
        };
        let Some(cell) = (from..solver.sites.len()).find(matters) else {
            if let Some(find) = self.ending(solver, last, runs, budget).filter(|find| self.client.wants(find))
            {
                let cells = solver.candidate.cells.clone();
                if solver.solve(0, budget) {
                    self.client.receive(find, solver, runs);
                }
                solver.candidate.cells = cells;
            }
            return;
        };
        let before = solver.candidate.cells[cell].clone();
        for store in members(before.stores).filter(|&store| before.co.0[store] == 0) {
            solver.end_with(cell, store);
            last.push((cell, store));
            if solver.holds(cell, 0, budget) {
                self.choose_final_stores(solver, last, cell + 1, runs, budget);
            }
            last.pop();
            solver.candidate.cells[cell].clone_from(&before);
        }
    }

    fn is_read_at_the_end(&self, word: WordAddress, bytes: Bytes) -> bool {
        let program = self.start.program;
        program.finale.is_some()
            || program.locations.iter().any(|location| match location.place {
                Place::Memory(address) => {
                    address.word() == word && Bytes::at(address, location.width).overlaps(bytes)
                }
                Place::Register(..) => false,
            })
    }

    fn ending(
        &mut self,
        solver: &Solver,
        last: &[(usize, usize)],
        runs: &[&Run],
        budget: &mut Budget,
    ) -> Option<Find> {
        let mut memory = Words::over(|word| {
            let private = runs.iter().find_map(|run| run.private.get(&word).copied());
            let stored = last.iter().filter(|&&(cell, _)| solver.sites[cell].word == word);
            let merge = |value, &(cell, store): &(usize, usize)| {
                solver.sites[cell].bytes.merge(value, solver.events[store].leaves())
            };
            stored.fold(private.unwrap_or_else(|| self.start.word(word)), merge)
        });
        let mut values = Vec::new();
        match self.start.finish(
            &mut memory,
            |core, register| runs[core.index()].cpu.registers[register],
            &mut values,
        ) {
            Ok(steps) => {
                budget.take_steps(steps);
                memory.stores.iter().for_each(|store| self.runs.widths.notice(store));
                self.start.program.outcome(&values).map(Find::Outcome)
            }
            Err(Stopped::Fault(fault)) => Some(Find::Fault(fault)),
            Err(Stopped::TooLong) => {
                budget.take_steps(Start::STEP_LIMIT);
                budget.note(ALONE_TOO_LONG);
                None
            }
        }
    }
}
