//! The axiomatic engine, after herd (Alglave, Maranget and Tautschnig, "Herding cats", 2014). It shares
//! the interpreter and [`Model::orders`] with the machines, and nothing else.
//!
//! `runs` lists what each core can do alone, `enumerate` takes one run of each core, `candidates`
//! chooses `rf` and `co` for their events, and `axioms` judges each graph. An ending is reported only
//! if some complete graph that has it is allowed.
//!
//! The search leaves out candidates on these assumptions, which hold for every built-in model:
//!
//! | assumption | made by | to do without it |
//! |---|---|---|
//! | axioms are monotone | `Consistency::rules_out` | return `false` |
//! | no load reads a later store of its own core | `RunFinder::readable` | clear `is_coherent` |
//! | no load reads what its core has overwritten | `Reads::Coherent` and `Reads::Speculative` | `Reads::Incoherent` |
//! | memory that one core uses is coherent | `RunFinder::is_private` | turn `private_memory` off |
//! | no value justifies itself, but for `spec`'s guesses | `RunFinder::discover` | discover as for `spec` |

mod axioms;
mod candidates;
pub mod cat;
mod dependencies;
mod enumerate;
mod explain;
mod runs;
mod schedule;
#[cfg(test)]
mod tests;

pub use axioms::Axiom;
pub use explain::{Refutation, refute};

use super::{Allowed, Cut, Find, Limit, Limits, Options};
use crate::cpu::Start;
use crate::model::{ExecutionGraph, Model};
use axioms::Axioms;
use candidates::Consistency;
use enumerate::{Collector, Enumeration};
use runs::{Reads, RunFinder};
use std::collections::BTreeSet;

pub fn allowed(start: &Start, model: Model, options: &Options) -> Allowed {
    let finder = RunFinder::new(start, model, options);
    let guesses = finder.guesses.clone();
    let model = |graph: &ExecutionGraph| Axioms::new(model, &guesses, &Axiom::ALL, graph);
    allowed_by(start, finder, options, &model, &mut Allowed::default())
}

/// Gives `collector` the endings that `model` allows, and returns those that it has kept.
fn allowed_by<M: Consistency>(
    start: &Start,
    mut finder: RunFinder,
    options: &Options,
    model: &dyn Fn(&ExecutionGraph) -> M,
    collector: &mut (impl Collector + AsMut<Allowed>),
) -> Allowed {
    let mut quota = Quota::new(options);
    if start.program.has_atomic_sections() {
        let cuts = [Cut { limit: Limit::Sections, bound: 0, culprit: None }].into();
        return Allowed { cuts, ..Allowed::default() };
    }
    loop {
        finder.discover(&mut quota);
        Enumeration { start, model, finder: &mut finder, collector }.run(Reads::Coherent, &mut quota);
        // A core that runs several threads is a loop, which is unrolled only as far as it is seen to go.
        let Some(reuse) = quota.cuts.iter().copied().find(|cut| cut.limit == Limit::Created) else { break };
        quota.cuts.remove(&reuse);
        if finder.generations >= options.limits.unroll || quota.is_spent {
            quota.note(Cut { limit: Limit::Unroll, ..reuse });
            break;
        }
        finder.generations += 1;
    }
    let allowed = std::mem::take(collector.as_mut());
    if allowed.is_satisfied() {
        quota.note(Cut { limit: Limit::Outcomes, bound: Limits::OUTCOMES as u64, culprit: None });
    }
    let can_hang = allowed.can_hang.or(quota.cuts.is_empty().then_some(false));
    Allowed {
        can_hang,
        cuts: quota.cuts,
        states: quota.states,
        guesses: finder.guesses.values(),
        other_widths: finder.widths.seen,
        ..allowed
    }
}

impl Collector for Allowed {
    fn wants(&self, find: &Find) -> bool {
        match find {
            Find::Outcome(outcome) => !self.outcomes.contains(outcome),
            Find::Fault(fault) => !self.faults.contains(fault),
            Find::Hang(_) => self.can_hang.is_none(),
            Find::Breach(_) | Find::Cycle => false,
        }
    }

    fn receive(&mut self, find: Find, _: &ExecutionGraph) {
        match find {
            Find::Outcome(outcome) => _ = self.outcomes.insert(outcome),
            Find::Fault(fault) => _ = self.faults.insert(fault),
            Find::Hang(stuck) => (self.can_hang, self.stuck) = (Some(true), stuck),
            Find::Breach(_) | Find::Cycle => {}
        }
    }

    fn is_satisfied(&self) -> bool {
        self.outcomes.len() > Limits::OUTCOMES
    }
}

/// What the search has spent. Once it passes a limit, every loop of the search ends.
pub struct Quota<'a> {
    options: &'a Options,
    states: u64,
    steps: u64,
    cuts: BTreeSet<Cut>,
    is_spent: bool,
}

impl<'a> Quota<'a> {
    fn new(options: &'a Options) -> Self {
        Self { options, states: 0, steps: 0, cuts: BTreeSet::new(), is_spent: false }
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

    /// Charges for a pass over `events`, `times` over. A short list is covered by the cost of a state.
    fn take_passes(&mut self, events: usize, times: usize) -> bool {
        const SHORT: usize = 256;
        events <= SHORT || self.take_steps((events - SHORT).saturating_mul(times) as u64)
    }

    /// Charges for a state whose work grows with the square of its `events`.
    fn take_graph(&mut self, events: usize) -> bool {
        self.take_state() && self.take_passes(events, events / 8)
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

    fn has_noted(&self, limit: Limit) -> bool {
        self.cuts.iter().any(|known| known.limit == limit)
    }

    fn note(&mut self, cut: Cut) {
        if !self.has_noted(cut.limit) {
            self.cuts.insert(cut);
        }
    }
}

/// Whether a finished execution is a run of the program and obeys the axioms, by its own `rf` and `co`.
#[cfg(test)]
pub fn admits(program: &crate::program::Program, model: Model, execution: &crate::model::Execution) -> bool {
    let (start, options) = (&Start::new(program), &Options::default());
    let of = |core| execution.events.iter().filter(move |event| event.core == core);
    let mut finder = RunFinder::new(start, model, options);
    finder.escaped = Some(execution.events.iter().map(|event| event.access.word).collect());
    finder.replay =
        Some(program.core_ids().map(|core| of(core).map(|event| event.found).collect()).collect());
    let all = finder.of_every_core(Reads::Coherent, &mut Quota::new(options));
    let runs: Vec<_> = all.iter().flatten().filter(|run| run.end == runs::RunEnd::Halted).collect();
    let mut replayed = enumerate::events_of(&runs);
    let recorded: Vec<_> = program.core_ids().flat_map(of).cloned().collect();
    if runs.len() != all.len()
        || !replayed.events.iter().map(|it| it.access).eq(recorded.iter().map(|it| it.access))
    {
        return false;
    }
    (replayed.events, replayed.topology) = (recorded, execution.topology.clone());
    let mut graph = replayed.graph();
    enumerate::add_dependencies(&mut graph, &runs, &finder.sets);
    let values_agree = graph.locations.iter().all(|at| {
        let written = |source| candidates::value(start, &graph, at, source) & at.bytes.0;
        at.reads
            .iter()
            .all(|read| read.source.map(written) == Some(replayed.event(read.event).found & at.bytes.0))
    });
    values_agree && Axioms::new(model, &finder.guesses, &Axiom::ALL, &graph).hold(&graph)
}
