//! Explores every state of a machine. Loops close because states repeat.

mod automaton;
mod footprint;
mod graph;
mod memory;
mod pass;
mod races;
mod reduce;
mod replay;
mod space;

pub use races::{Race, Racer};

use super::machine::{Buffered, Context, Core, Speculative};
use super::{Allowed, Cut, Engine, Limit, Limits, Options};
use crate::cpu::{Start, Stopped};
use crate::model::{Execution, Model};
use crate::program::{CoreId, Fault, Outcome, Pc};
use pass::Pass;
use space::Space;
use std::collections::BTreeSet;

pub const ALONE_TOO_LONG: Cut = Cut { limit: Limit::Alone, bound: Start::STEP_LIMIT, culprit: None };

/// What an execution shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Find {
    Outcome(Outcome),
    Fault(Fault),
    /// The cores that can never finish, and where they are.
    Hang(Vec<(CoreId, Pc)>),
    /// A cycle of `po`, `rf`, `co` and `fr`.
    Cycle,
}

#[derive(Clone, Debug)]
pub struct Witness {
    pub find: Find,
    pub execution: Execution,
}

pub enum Goal<'a> {
    Everything,
    /// The first thing that the test accepts; by the shortest path, or by any.
    First {
        wanted: &'a dyn Fn(&Find) -> bool,
        shortest: bool,
    },
    Cycle,
    Races,
}

impl Goal<'_> {
    fn wants(&self, find: &Find) -> bool {
        matches!(self, Self::First { wanted, .. } if wanted(find))
    }

    fn is_breadth_first(&self) -> bool {
        matches!(self, Self::First { shortest: true, .. } | Self::Cycle)
    }
}

#[derive(Debug, Default)]
pub struct Findings {
    /// Partial if the search stopped at a witness.
    pub allowed: Allowed,
    pub witness: Option<Witness>,
    pub races: BTreeSet<Race>,
    /// For [`Goal::Cycle`]: the tints showed a cycle that could not be confirmed.
    pub is_doubtful: bool,
}

pub fn search(start: &Start, model: Model, options: &Options, goal: &Goal) -> Findings {
    let mut findings = Findings::default();
    match start.stopped {
        Some(Stopped::TooLong) => _ = findings.allowed.cuts.insert(ALONE_TOO_LONG),
        Some(Stopped::Fault(fault)) => {
            findings.allowed.faults.insert(fault);
            findings.allowed.can_hang = Some(false);
            let witness = Witness { find: Find::Fault(fault), execution: Execution::default() };
            findings.witness = goal.wants(&witness.find).then_some(witness);
        }
        None => {
            let mut context = Context::new(start, model, options);
            context.tinting = matches!(goal, Goal::Cycle);
            let speculates = match model {
                Model::Rmo | Model::Spec => true,
                Model::Tree => false,
                // Tints need each load to happen at its place in memory order.
                Model::Nsw if context.tinting => true,
                _ => options.engine == Engine::Speculative,
            };
            findings = match speculates {
                true => with_widening_window(&mut context, goal),
                false => until_nothing_is_learnt::<Buffered>(&mut context, goal, options.limits),
            };
            findings.allowed.guesses = context.guesses.values();
            findings.allowed.other_widths = context.widths.seen;
        }
    }
    findings
}

/// A loop with stores can run ahead without end. Short windows come first, so that such a search
/// still covers every execution with few early accesses, and gives up before it is hopeless.
fn with_widening_window(context: &mut Context, goal: &Goal) -> Findings {
    /// The share of the budget that a pass gets once a loop is known to fill the window.
    const HOPELESS_SHARE: u64 = 32;
    let limits = context.options.limits;
    let mut narrower: Option<Findings> = None;
    context.window = 0;
    loop {
        let share = if context.window_repeats { HOPELESS_SHARE } else { 1 };
        let budget =
            Limits { states: limits.states.div_ceil(share), steps: limits.steps.div_ceil(share), ..limits };
        let mut findings = until_nothing_is_learnt::<Speculative>(context, goal, budget);
        let cuts = &findings.allowed.cuts;
        let window_cut = cuts.iter().any(|cut| cut.limit == Limit::Window);
        let ran_out = cuts.iter().any(|cut| !matches!(cut.limit, Limit::Window | Limit::Buffer));
        if let Some(narrower) = narrower.filter(|_| ran_out) {
            findings.absorb(narrower, share > 1);
        }
        if !window_cut || ran_out || findings.witness.is_some() || context.window >= limits.window {
            return findings;
        }
        context.window = (context.window + 1 + context.window / 2).min(limits.window);
        narrower = Some(findings);
    }
}

fn until_nothing_is_learnt<C: Core>(context: &mut Context, goal: &Goal, budget: Limits) -> Findings {
    /// After this many passes, reduction is costing more than it saves.
    const REDUCED_PASSES: usize = 24;
    let mut space = Space::<C>::new(context);
    let mut patience = 256;
    let mut passes = 0;
    loop {
        context.begin_pass();
        space.reduces &= passes < REDUCED_PASSES && !matches!(goal, Goal::Races);
        let mut pass = Pass::new(&mut space, context, goal);
        pass.run(budget, patience);
        let is_cut_off = pass.allowed.cuts.iter().any(|cut| cut.limit.ends_a_search());
        if pass.witness.is_some() || !pass.is_outdated() || (is_cut_off && !pass.context.knowledge.refuted) {
            let races = if matches!(goal, Goal::Races) { races::among(&mut pass) } else { BTreeSet::new() };
            let allowed = Allowed { states: pass.graph.len() as u64, ..pass.allowed };
            return Findings { allowed, witness: pass.witness, races, is_doubtful: pass.false_cycles > 0 };
        }
        patience = patience.max(2 * pass.graph.len());
        if pass.must_rebuild() {
            space = Space::new(context);
        } else {
            passes += 1;
        }
    }
}

impl Findings {
    /// Keeps what a narrower search found, when a wider one was cut off.
    fn absorb(&mut self, narrower: Self, is_endless: bool) {
        let (allowed, other) = (&mut self.allowed, narrower.allowed);
        allowed.outcomes.extend(other.outcomes);
        allowed.faults.extend(other.faults);
        // The window was not the limit that was reached, but what filled it is the loop to blame.
        let window = other.cuts.iter().find(|cut| cut.limit == Limit::Window);
        let blamed = |cut: &Cut| match (cut.limit, window) {
            (Limit::States | Limit::Steps, Some(&window)) if is_endless => {
                Cut { limit: Limit::Endless, ..window }
            }
            _ => Cut { culprit: cut.culprit.or(window.and_then(|window| window.culprit)), ..*cut },
        };
        allowed.cuts = allowed.cuts.iter().filter(|cut| cut.limit != Limit::Window).map(blamed).collect();
        if other.can_hang == Some(true) {
            (allowed.can_hang, allowed.stuck) = (other.can_hang, other.stuck);
        }
        self.races.extend(narrower.races);
    }
}
