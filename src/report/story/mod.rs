//! One execution as a person would tell it: steps in the order of time, and the reordering that
//! matters. Every view of a trace, in a terminal, in JSON or in a page, prints a [`Story`].

mod columns;
mod cycle;
mod frames;
mod graph;
mod library;
mod narrator;
mod phrases;
mod spins;
mod steps;
#[cfg(test)]
mod tests;

pub use cycle::{Reordering, print_cycle};
pub use frames::{BufferState, Frame, StoreBuffer};
pub use graph::{Arrow, Diagram};
pub use narrator::Narrator;
pub use spins::Repeat;
pub use steps::{Action, ReadFrom, Step};

use crate::analysis::Subject;
use crate::model::{AnyModel, Edge, EdgeLabel, EventId, Execution, Moment, shortest_cycle};
use crate::program;
use rustc_hash::FxHashMap;
use spins::Spins;
use std::borrow::Cow;

/// What the times of an execution count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// The simulator's clock cycles.
    Cycles,
    /// The moves of a search, of which only the order means anything.
    Moves,
}

pub struct Story<'a> {
    pub narrator: Narrator<'a>,
    pub model: AnyModel,
    pub clock: Clock,
    /// `rf`, `co` and `fr`.
    pub communication: Vec<Edge>,
    /// Why no interleaving gives this execution; empty if one does.
    pub cycle: Vec<Edge>,
    /// The edges of the cycle whose target took effect before their source.
    pub reorderings: Vec<Reordering>,
    steps: Vec<Step>,
    spins: Spins,
    passed_loads: FxHashMap<EventId, EventId>,
}

impl<'a> Story<'a> {
    pub fn new(subject: &'a Subject, model: AnyModel, execution: &'a Execution, clock: Clock) -> Self {
        let communication = settled_communication(execution);
        // Where a load reads its own core's store, the `po` edge explains more than the `rf` edge.
        let is_forwarding =
            |edge: &Edge| edge.relation == EdgeLabel::Rf && execution.in_program_order(edge.from, edge.to);
        let mut edges = execution.program_order();
        edges.extend(communication.iter().filter(|edge| !is_forwarding(edge)));
        let mut cycle = shortest_cycle(execution.events.len(), &edges).unwrap_or_default();
        let opening = cycle.iter().position(|edge| Reordering::of(edge, model, execution).is_some());
        cycle.rotate_left(opening.unwrap_or(0));
        let reorderings = cycle.iter().filter_map(|edge| Reordering::of(edge, model, execution)).collect();
        let steps = steps::in_order(execution, model, clock, &communication);
        let spins = Spins::find(execution, &communication, &cycle);
        let passed_loads = steps::passed_loads(execution, model);
        let narrator = Narrator::new(subject, execution);
        Self { narrator, model, clock, communication, cycle, reorderings, steps, spins, passed_loads }
    }

    pub fn execution(&self) -> &'a Execution {
        self.narrator.execution
    }

    /// One for each of [`Story::reorderings`], without a capital or a full stop.
    pub fn sentences(&self) -> Vec<String> {
        self.reorderings.iter().map(|reordering| reordering.sentence(&self.narrator)).collect()
    }

    /// If the execution never ends, the number of the first step of its loop.
    pub fn loop_step(&self) -> Option<usize> {
        let start = self.execution().loop_start?;
        let mut before = 0;
        self.play(usize::MAX, |frame, _| {
            before = if frame.step.time < start { frame.number } else { before }
        });
        Some(before + 1)
    }

    pub fn has_buffered_stores(&self) -> bool {
        self.steps.iter().any(|step| step.act == Action::Buffer && !self.narrator.is_library(step))
    }

    pub fn is_on_cycle(&self, event: EventId) -> bool {
        self.cycle.iter().any(|edge| edge.from == event)
    }

    /// Whether the event belongs to an iteration of a spin loop that only repeats the one before.
    pub fn is_folded(&self, event: EventId) -> bool {
        self.spins.hides(event)
    }
}

/// An execution that faults or hangs leaves loads without a value, and stores without an order.
fn settled_communication(execution: &Execution) -> Vec<Edge> {
    let is_pending = |id| execution.event(id).performed == Moment::NEVER;
    let mut edges = with_failed_cas_as_loads(execution).communication();
    edges.retain(|edge| match edge.relation {
        EdgeLabel::Rf => !is_pending(edge.to),
        _ => !is_pending(edge.from),
    });
    edges
}

/// A `cas` that fails writes back what it read. That matters to a model, but no reader calls it the value's writer.
fn with_failed_cas_as_loads(execution: &Execution) -> Cow<'_, Execution> {
    let mut plain = Cow::Borrowed(execution);
    for (index, event) in execution.events.iter().enumerate() {
        if event.access.is_failed_cas(event.found) {
            plain.to_mut().events[index].access.action = program::Action::Load;
        }
    }
    plain
}
