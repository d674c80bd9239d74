//! Runs a compiled model on the execution graphs that share one set of events.

use super::CatModel;
use super::events::{Events, Primitive};
use super::formula::{Check, Formula, NodeId, Op};
use crate::model::{Event, ExecutionGraph, Relation};
use crate::program::Annotation;
use crate::syntax::cat::Test;

pub struct Evaluator {
    pub(super) formula: &'static Formula,
    pub(super) events: Events,
    /// The value of each node. Those that `rf` and `co` do not change are computed once.
    pub(super) values: Vec<Relation>,
    /// The work so far, in 64-bit words of relations computed, which the caller counts against its limit.
    pub steps: u64,
    /// One graph took more than [`Evaluator::STEP_LIMIT`], so no verdict since then means anything.
    pub has_given_up: bool,
}

impl Evaluator {
    pub const STEP_LIMIT: u64 = 1_000_000_000;

    pub fn new(
        model: CatModel,
        x: &ExecutionGraph,
        annotations: Option<&[Annotation]>,
        is_guessable: &dyn Fn(&Event) -> bool,
    ) -> Self {
        let formula = &model.0.formula;
        let events = Events::new(x, annotations);
        let values = formula.nodes.iter().map(|_| Relation::empty(events.len())).collect();
        let mut evaluator = Self { formula, events, values, steps: 0, has_given_up: false };
        evaluator.run(&formula.fixed, x, is_guessable);
        evaluator
    }

    /// About how much memory an evaluator for `x` takes.
    pub fn bytes(model: CatModel, x: &ExecutionGraph) -> usize {
        let accesses: usize = x.locations.iter().map(|it| it.reads.len() + it.writes.len()).sum();
        let (events, formula) = (accesses + x.execution.barriers.len(), &model.0.formula);
        formula.nodes.len().saturating_mul(events * events / 8)
    }

    /// See [`Events::is_well_formed`].
    pub fn is_well_formed(&self) -> bool {
        self.events.is_well_formed()
    }

    /// Whether every completion of `partial` fails one of `checks`.
    pub fn rules_out(&mut self, partial: &ExecutionGraph, checks: &[Check]) -> bool {
        let formula = self.formula;
        self.run(&formula.pruning, partial, &|_| false);
        self.has_given_up
            || checks.iter().any(|it| !it.is_flag && formula.fails_for_good(it) && !self.passes(it))
    }

    /// The first of `checks` that a complete graph fails.
    pub fn failed_check<'c>(&mut self, complete: &ExecutionGraph, checks: &'c [Check]) -> Option<&'c Check> {
        let formula = self.formula;
        self.run(&formula.varying, complete, &|_| false);
        checks.iter().find(|it| !self.has_given_up && !it.is_flag && !self.passes(it))
    }

    /// Whether the graph that was last judged passes the test of `check`.
    pub fn passes(&self, check: &Check) -> bool {
        let subject = &self.values[check.subject];
        let holds = match check.test {
            Test::Acyclic => subject.is_acyclic(),
            Test::Irreflexive => subject.is_irreflexive(),
            Test::Empty => subject.is_empty(),
        };
        holds != check.is_negated
    }

    fn run(&mut self, nodes: &[NodeId], x: &ExecutionGraph, is_guessable: &dyn Fn(&Event) -> bool) {
        let (values, mut next) = (&mut self.values, 0);
        let cost = (self.events.len() * self.events.len().div_ceil(64)).max(1) as u64;
        while let Some(&node) = nodes.get(next).filter(|_| !self.has_given_up) {
            next += 1;
            self.steps += cost;
            self.has_given_up = self.steps > Self::STEP_LIMIT;
            let (earlier, later) = values.split_at_mut(node);
            let result = &mut later[0];
            match self.formula.nodes[node].op {
                Op::Empty | Op::Recursive(_) => _ = result.clear(),
                Op::Primitive(which @ (Primitive::Rf | Primitive::Co | Primitive::Fr)) => {
                    self.events.add_communication(which, x, result.clear())
                }
                Op::Primitive(primitive) => *result = self.events.value(primitive, x, is_guessable),
                Op::Union(a, b) => result.combine(&earlier[a], &earlier[b], |a, b| a | b),
                Op::Intersection(a, b) => result.combine(&earlier[a], &earlier[b], |a, b| a & b),
                Op::Difference(a, b) => result.combine(&earlier[a], &earlier[b], |a, b| a & !b),
                Op::Sequence(a, b) => result.clear().add_seq(&earlier[a], &earlier[b]),
                Op::Product(a, b) => *result = earlier[a].product(&earlier[b]),
                Op::Inverse(a) => *result = earlier[a].inverse(),
                Op::Closure(a) => *result = earlier[a].closure(),
                Op::Domain(a) => *result = earlier[a].domain(),
                Op::Repeat { first, ref bodies } => {
                    for (name, &body) in (first..).zip(bodies) {
                        if earlier[name] != earlier[body] {
                            earlier[name] = earlier[body].clone();
                            next = nodes.partition_point(|&node| node < first + bodies.len());
                        }
                    }
                }
            }
        }
    }
}
