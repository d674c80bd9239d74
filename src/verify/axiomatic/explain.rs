//! Why an outcome is forbidden: an execution that would give it, and the axiom that it breaks.

use super::Budget;
use super::axioms::{Axiom, Candidate};
use super::enumerate::{Client, Enumeration, all_runs};
use super::relation::Pairs;
use super::runs::{Mood, Run, Runs};
use super::solve::Solver;
use crate::cpu::Start;
use crate::model::{self, Barrier, Edge, EventId, Execution, Model, Relation};
use crate::program::{Outcome, Program};
use crate::verify::{Find, Limits, Options};

#[derive(Clone, Debug)]
pub struct Refutation {
    pub outcome: Outcome,
    pub axiom: Axiom,
    /// Its events have no place in memory order, so only `communication` relates them.
    pub execution: Execution,
    pub communication: Vec<Edge>,
    /// Each `po` edge in it is one that the model preserves.
    pub cycle: Vec<Edge>,
    /// The pairs that one rule, barrier or dependence orders. A `po` edge of the cycle may join several.
    pub preserved: Vec<Edge>,
}

struct FirstRefutation<'a> {
    wanted: &'a dyn Fn(&Outcome) -> bool,
    found: Option<Refutation>,
}

/// For `wanted` outcomes that `model` forbids. `None` if no execution, legal or not, gives one within
/// the limits: the program's stores cannot supply such values. `tree` has no axioms.
pub fn refute(
    program: &Program,
    model: Model,
    options: &Options,
    wanted: &dyn Fn(&Outcome) -> bool,
) -> Option<Refutation> {
    let start = &Start::new(program);
    let mut client = FirstRefutation { wanted, found: None };
    // Plainest first: short loops, values that some legal run stores, and as many axioms as can hold.
    for (unroll, values_from) in [(1, model), (1, Model::Spec), (options.limits.unroll, model)] {
        let options = Options { limits: Limits { unroll, ..Limits::QUICK }, ..options.clone() };
        let mut discovery = Runs::new(start, values_from, &options);
        discovery.discover(&mut Budget::new(&options));
        let mut runs = Runs::new(start, model, &options);
        (runs.stores, runs.escaped) = (discovery.stores, discovery.escaped);
        for (obeyed, mood) in [(2, Mood::Strict), (1, Mood::Careless), (0, Mood::Careless)] {
            let budget = &mut Budget::new(&options);
            let all = all_runs(start, &mut runs, mood, budget);
            let axioms = &Axiom::ALL[..obeyed];
            Enumeration { start, model, axioms, runs: &mut runs, client: &mut client }.combine(
                &mut Vec::new(),
                &all,
                budget,
            );
            if client.found.is_some() {
                return client.found;
            }
        }
    }
    None
}

impl Client for FirstRefutation<'_> {
    fn wants(&self, find: &Find) -> bool {
        self.found.is_none() && matches!(find, Find::Outcome(outcome) if (self.wanted)(outcome))
    }

    fn receive(&mut self, find: Find, solver: &Solver, runs: &[&Run]) {
        let (Find::Outcome(outcome), Some((axiom, cycle))) = (find, broken_axiom(&solver.candidate)) else {
            return;
        };
        let mut execution = Execution::default();
        for run in runs {
            let first = execution.events.len();
            let shifted =
                |barrier: &Barrier| Barrier { before: EventId(first + barrier.before.0), ..*barrier };
            execution.barriers.extend(run.barriers.iter().map(shifted));
            for event in &run.events {
                let id = execution.issue(event.core, event.site, event.access, 0);
                execution.perform(id, event.found, model::Moment::NEVER);
            }
        }
        let mut communication = Vec::new();
        for cell in &solver.candidate.cells {
            let (co, fr) = (&cell.co - &cell.co.then(&cell.co), &cell.fr - &cell.fr.then(&cell.co));
            communication.extend(edges([(&cell.rf, Relation::Rf), (&co, Relation::Co), (&fr, Relation::Fr)]));
        }
        communication.sort_unstable();
        communication.dedup();
        let preserved = edges([(&solver.candidate.ppo, Relation::Po)]);
        self.found = Some(Refutation { outcome, axiom, execution, communication, cycle, preserved });
    }

    fn is_satisfied(&self) -> bool {
        self.found.is_some()
    }
}

fn edges<const N: usize>(relations: [(&Pairs, Relation); N]) -> Vec<Edge> {
    let labelled = |(pairs, relation): (&Pairs, Relation)| {
        pairs
            .iter()
            .map(|(from, to)| Edge { from: EventId(from), relation, to: EventId(to) })
            .collect::<Vec<_>>()
    };
    relations.into_iter().flat_map(labelled).collect()
}

pub fn broken_axiom(x: &Candidate) -> Option<(Axiom, Vec<Edge>)> {
    let broken = |axiom: Axiom| Some((axiom, x.cells.iter().find(|cell| !axiom.holds(x, cell))?));
    let (axiom, cell) = Axiom::ALL.into_iter().find_map(broken)?;
    let edges = match axiom {
        Axiom::Atomicity => edges([(&cell.fr, Relation::Fr), (&cell.co, Relation::Co)]),
        Axiom::Coherence => edges([
            (&cell.po_loc, Relation::Po),
            (&cell.rf, Relation::Rf),
            (&cell.co, Relation::Co),
            (&cell.fr, Relation::Fr),
        ]),
        Axiom::GlobalOrder => {
            let global = x.cells.iter().flat_map(|cell| {
                edges([
                    (&(&cell.rf - &x.po), Relation::Rf),
                    (&cell.co, Relation::Co),
                    (&cell.fr, Relation::Fr),
                ])
            });
            global.chain(edges([(&x.ppo, Relation::Po)])).collect()
        }
    };
    Some((axiom, model::shortest_cycle(x.po.0.len(), &edges)?))
}
