//! Why an outcome is forbidden: a cycle, and for each `po` edge in it, what keeps that order.

use crate::analysis::Subject;
use crate::model::{AnyModel, Edge, EdgeLabel, EventId, Pair};
use crate::program::{Fence, Kind};
use crate::report::numbers::listed;
use crate::report::story::{Diagram, Narrator};
use crate::verify::{Axiom, Refutation};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

pub struct Refuted<'a> {
    pub narrator: Narrator<'a>,
    pub refutation: &'a Refutation,
    /// Each `po` edge in it has a single reason.
    pub cycle: Vec<Edge>,
    model: AnyModel,
}

impl<'a> Refuted<'a> {
    pub fn new(subject: &'a Subject, model: AnyModel, refutation: &'a Refutation) -> Self {
        let links = |edge: &Edge| match (edge.relation, refutation.axiom) {
            (EdgeLabel::Po, Axiom::GlobalOrder) => chain(&refutation.preserved, edge).unwrap_or(vec![*edge]),
            _ => vec![*edge],
        };
        let cycle = refutation.cycle.iter().flat_map(links).collect();
        Self { narrator: Narrator::new(subject, &refutation.execution), refutation, cycle, model }
    }

    pub fn sentence(&self) -> String {
        let Refutation { axiom, outcome, .. } = self.refutation;
        let (state, meaning) = (self.narrator.subject.state(outcome), axiom.meaning());
        if let Axiom::Check(name, text) = axiom {
            let check = if name == text { format!("`{text}`") } else { format!("{name} (`{text}`)") };
            let step = |(from, name, to): &(_, String, _)| {
                format!("{name} from {} to {}", self.narrator.name(*from), self.narrator.name(*to))
            };
            let by = match &self.refutation.named[..] {
                [] => String::new(),
                edges if self.cycle.is_empty() => format!(", by {}", listed(edges.iter().map(step))),
                _ => ", by this cycle".into(),
            };
            return format!("One execution that would end with {state} fails the check {check}{by}.");
        }
        format!(
            "One execution that would end with {state} has this cycle, which breaks the axiom of {axiom}: {meaning}."
        )
    }

    pub fn graph(&self, limit: usize) -> Diagram {
        Diagram::new(&self.narrator, &self.refutation.communication, &self.cycle, limit, |_| true)
    }

    /// Why the model keeps a `po` edge.
    pub fn reason(&self, edge: &Edge) -> Option<String> {
        if let Some((_, name, _)) =
            self.refutation.named.iter().find(|it| (it.0, it.2) == (edge.from, edge.to))
        {
            return (name != edge.relation.name()).then(|| name.clone());
        }
        let (model, execution) = (self.model.built_in()?, self.narrator.execution);
        let (first, second) = (execution.event(edge.from), execution.event(edge.to));
        let apart = Pair {
            first: first.access.kind(),
            second: second.access.kind(),
            same_address: false,
            fences: Fence::NONE,
        };
        let pair = Pair { same_address: first.access.overlaps(&second.access), ..apart };
        let barrier = execution.barriers.iter().find(|barrier| {
            let is_between =
                barrier.core == first.core && edge.from < barrier.before && barrier.before <= edge.to;
            is_between && Pair { fences: barrier.fence, ..pair }.is_fenced()
        });
        let noun = |kind| match kind {
            Kind::Load => "a load",
            Kind::Store => "a store",
            Kind::Atomic => "an atomic",
        };
        Some(match barrier {
            _ if edge.relation != EdgeLabel::Po => return None,
            _ if self.refutation.axiom == Axiom::Coherence => "kept: the same address".into(),
            _ if model.orders(apart) => {
                format!("{model} keeps {} before {}", noun(pair.first), noun(pair.second))
            }
            _ if model.orders(pair) => "kept: the same address".into(),
            Some(barrier) => format!(
                "kept by {}, {}",
                self.narrator.subject.barrier(barrier.fence),
                self.narrator.line(barrier.pc)
            ),
            None if pair.first.loads() => "kept by a dependence on the value read".into(),
            None => "kept through accesses to the core's own stack".into(),
        })
    }
}

/// The fewest `links` that lead along `edge`.
fn chain(links: &[Edge], edge: &Edge) -> Option<Vec<Edge>> {
    let mut onward = FxHashMap::<EventId, Edge>::default();
    let mut frontier = VecDeque::from([edge.to]);
    while !onward.contains_key(&edge.from) {
        let at = frontier.pop_front()?;
        for link in links.iter().filter(|link| link.to == at) {
            onward.entry(link.from).or_insert_with(|| {
                frontier.push_back(link.from);
                *link
            });
        }
    }
    let next = |link: &Edge| (link.to != edge.to).then(|| onward[&link.to]);
    Some(std::iter::successors(Some(onward[&edge.from]), next).collect())
}
