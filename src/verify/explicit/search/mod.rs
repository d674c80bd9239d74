//! Reachability by exploring every state of the whole machine. Loops close because states repeat.
//!
//! A search is three nested loops. [`widening`] tries ever wider speculation windows. For each window,
//! [`Explorer::refine`] repeats passes until the assumptions hold. One [`Pass`] walks the state graph.

mod access_sets;
mod automaton;
mod batch;
mod divergence;
mod domains;
mod explored;
mod fairness;
mod frontier;
mod graph;
mod ignoring;
mod inspection;
mod interner;
mod loads;
mod memory;
mod move_set;
mod pass;
mod preview;
mod races;
mod reduction;
mod replay;
mod space;
mod stubborn;
mod summary;
mod threads;
mod widening;
mod workers;

pub use interner::Interner;
pub use races::{Race, Racer};
pub use space::observed;

use super::Context;
use super::machine::{Buffered, CoreMachine};
use super::rules::{Commutation, MachineKind, Rules};
use crate::cpu::{Start, Stopped};
use crate::model::{Execution, Model};
use crate::program::{Breach, CoreId, Fault, Outcome, Pc, Program};
use crate::verify::{Allowed, Cut, GiveUp, Options};
use pass::{Learning, Pass};
use preview::Previews;
use reduction::Reducer;
use space::StateSpace;
use std::collections::BTreeSet;
use workers::Workers;

/// What an execution shows.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Find {
    Outcome(Outcome),
    Fault(Fault),
    /// The cores that can never finish, and where they are.
    Hang(Vec<(CoreId, Pc)>),
    /// A state or a fair loop that breaks a property.
    Breach(Breach),
    /// A cycle of `po`, `rf`, `co` and `fr`.
    Cycle,
}

impl Find {
    /// Whether this is wrong whatever the program's condition on final states says.
    pub fn is_failure(&self, program: &Program) -> bool {
        match self {
            Self::Outcome(_) => false,
            Self::Hang(_) => !program.is_endless,
            Self::Fault(_) | Self::Breach(_) | Self::Cycle => true,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Witness {
    pub find: Find,
    pub execution: Execution,
}

/// What a search is looking for.
#[derive(Clone, Copy)]
pub enum Objective<'a> {
    /// Every outcome and fault, and a hang if there is one.
    Everything,
    /// An execution that shows something `wanted`: the shortest, or else the first found.
    Witness { wanted: &'a dyn Fn(&Find) -> bool, shortest: bool },
    /// An execution with a happens-before cycle.
    Cycle,
    /// Every data race.
    Races,
}

impl Objective<'_> {
    pub fn wants(self, find: &Find) -> bool {
        matches!(self, Self::Witness { wanted, .. } if wanted(find))
    }
}

/// The result of a search.
#[derive(Debug, Default)]
pub struct Exploration {
    /// This is partial if the search stopped at a witness.
    pub allowed: Allowed,
    pub witness: Option<Witness>,
    pub races: BTreeSet<Race>,
    /// Whether the monitor detected a cycle that the execution itself did not have.
    pub has_unconfirmed_cycle: bool,
    /// Whether some loop could fill a speculation window of any size.
    fills_any_window: bool,
    /// Whether the unbounded engine gave up because the cores have so many states.
    pub has_counter: bool,
}

impl Exploration {
    /// Whether the program is known to be wrong, in a way that matters to `objective`.
    fn has_failure(&self, objective: Objective, program: &Program) -> bool {
        let Allowed { outcomes, faults, can_hang, breaches, .. } = &self.allowed;
        let can_stop =
            !faults.is_empty() || !breaches.is_empty() || (*can_hang == Some(true) && !program.is_endless);
        let violates = |outcome| program.claim.as_ref().is_some_and(|claim| claim.is_violated_by(outcome));
        match objective {
            Objective::Everything => can_stop || outcomes.iter().any(violates),
            Objective::Witness { .. } | Objective::Cycle => can_stop || self.witness.is_some(),
            Objective::Races => !self.races.is_empty(),
        }
    }

    /// Adds what another search of the same program has found to be possible.
    pub fn merge(&mut self, other: Self) {
        self.allowed.outcomes.extend(other.allowed.outcomes);
        self.allowed.faults.extend(other.allowed.faults);
        self.allowed.other_widths.extend(other.allowed.other_widths);
        other.allowed.breaches.into_iter().for_each(|breach| self.allowed.add_breach(breach));
        if other.allowed.can_hang == Some(true) {
            (self.allowed.can_hang, self.allowed.stuck) = (Some(true), other.allowed.stuck);
            self.allowed.waits = other.allowed.waits;
        }
        let known: BTreeSet<_> = self.races.iter().map(Race::instructions).collect();
        self.races.extend(other.races.into_iter().filter(|race| !known.contains(&race.instructions())));
        self.witness = self.witness.take().or(other.witness);
    }
}

pub fn explore(start: &Start, model: Model, options: &Options, objective: Objective) -> Exploration {
    run(start, model, options, objective, false)
}

/// Like [`explore`], but stops with a cut on the buffer as soon as one is full or keeps growing.
pub fn explore_until_buffers_grow(
    start: &Start,
    model: Model,
    options: &Options,
    objective: Objective,
) -> Exploration {
    run(start, model, options, objective, true)
}

fn run(
    start: &Start,
    model: Model,
    options: &Options,
    objective: Objective,
    stops_at_growth: bool,
) -> Exploration {
    let mut found = Exploration::default();
    match start.stopped {
        Some(Stopped::TooLong) => _ = found.allowed.cuts.insert(Cut::ALONE_TOO_LONG),
        Some(Stopped::Fault(fault)) => {
            found.allowed.faults.insert(fault);
            found.allowed.can_hang = Some(false);
            let witness = Witness { find: Find::Fault(fault), execution: Execution::default() };
            found.witness = objective.wants(&witness.find).then_some(witness);
        }
        None => {
            let rules = Rules::new(start, model, options, objective);
            let mut explorer = Explorer { stops_at_growth, ..Explorer::new(&rules, objective) };
            found = match rules.machine {
                MachineKind::Buffered => explorer.refine(&mut StateSpace::<Buffered>::new()),
                MachineKind::Speculative => explorer.widen(),
            };
            if !found.allowed.is_complete() {
                found.merge(explorer.preview);
            }
            found.allowed.guesses = rules.guesses.values();
            found.allowed.other_widths.extend(explorer.context.recorder.widths.seen);
        }
    }
    found
}

/// What lasts from one pass of a search to the next.
struct Explorer<'a> {
    context: Context<'a>,
    objective: Objective<'a>,
    give_up: GiveUp,
    stops_at_growth: bool,
    /// What brief searches with wider windows or shorter buffers have found.
    preview: Exploration,
    window_previews: Previews,
    buffer_previews: Previews,
    /// The memory that results from other windows take.
    retained_bytes: usize,
    workers: Workers,
}

impl<'a> Explorer<'a> {
    fn new(rules: &'a Rules<'a>, objective: Objective<'a>) -> Self {
        let give_up = rules.options.give_up;
        Self {
            context: Context::new(rules),
            objective,
            give_up,
            stops_at_growth: false,
            preview: Exploration::default(),
            window_previews: Previews::default(),
            buffer_previews: Previews::default(),
            retained_bytes: 0,
            workers: Workers::new(rules.options.jobs),
        }
    }

    /// Repeats passes until one has relied on nothing untrue: see [`super::assumptions`].
    fn refine<C: CoreMachine>(&mut self, space: &mut StateSpace<C>) -> Exploration {
        /// After this many passes that learn only of more accesses, reduction is costing more than it saves.
        const REDUCED_PASSES: usize = 48;
        let mut commutation = self.context.rules.commutation();
        let mut reducer = Reducer::new(commutation);
        let mut learning_states = Learning::first_share(self.objective);
        let mut passes = 0;
        loop {
            self.context.assumptions.refine(self.context.rules.program);
            if passes == REDUCED_PASSES && commutation != Commutation::Never {
                commutation = Commutation::Never;
                reducer = Reducer::new(commutation);
            }
            let version = reducer.version();
            let mut pass = Pass::new(space, &mut reducer, self);
            pass.run(learning_states);
            if pass.is_final() {
                return pass.finish();
            }
            learning_states = learning_states.max(2 * pass.states());
            if self.context.assumptions.have_changed() {
                (*space, reducer) = (StateSpace::new(), Reducer::new(commutation));
            } else if reducer.version() == version {
                passes += 1;
            }
        }
    }
}
