//! Why a check fails: a shortest cycle, with each edge under the names that the model gives it.

use super::Evaluator;
use super::formula::{Check, NodeId, Op};
use super::monotone::Growth;
use crate::model::{EventId, ExecutionGraph, Relation};
use crate::syntax::cat::Test;

/// How far a definition is unfolded.
const DEPTH: usize = 64;

/// An edge between two events, and what the model calls it.
pub type NamedEdge = (EventId, String, EventId);

impl Evaluator {
    /// The pairs of accesses that some `acyclic` check orders in a complete graph.
    pub fn ordered_pairs(&mut self, complete: &ExecutionGraph) -> Relation {
        self.failed_check(complete, &[]);
        let mut pairs = Relation::empty(complete.size());
        let orders = |it: &&Check| it.test == Test::Acyclic && !it.is_flag && !it.is_negated;
        for check in self.formula.checks.iter().filter(orders) {
            let order = self.values[check.subject].closure();
            order.for_each(|from, to| pairs.insert(self.events.whole(from), self.events.whole(to)));
        }
        pairs
    }

    /// The cycle that fails `check` in the graph that was last judged, or for `empty` the path between
    /// some pair. It joins accesses, of which the graph has `accesses`. A negated check has none.
    pub fn counterexample(&self, check: &Check, accesses: usize) -> Vec<NamedEdge> {
        let subject = &self.values[check.subject];
        let ids = (0..self.events.len()).map(EventId);
        let path = match check.test {
            _ if check.is_negated => None,
            Test::Acyclic => ids.filter_map(|id| subject.path(id, id)).min_by_key(Vec::len),
            Test::Irreflexive => ids.filter(|&id| subject.contains(id, id)).map(|id| vec![id, id]).next(),
            Test::Empty => {
                let mut first = None;
                subject.for_each(|from, to| _ = first.get_or_insert([from, to]));
                first.map(Vec::from)
            }
        };
        let mut edges = Vec::new();
        for pair in path.unwrap_or_default().windows(2) {
            self.unfold(check.subject, pair[0], pair[1], DEPTH, &mut edges);
        }
        let mut joined: Vec<NamedEdge> = Vec::new();
        for (from, name, to) in edges {
            let (from, to) = (self.events.whole(from), self.events.whole(to));
            match joined.last_mut() {
                _ if from == to => {}
                // A fence or an initial write has no line of its own in a report.
                Some(last) if from.0 >= accesses => *last = (last.0, format!("{}; {name}", last.1), to),
                _ => joined.push((from, name, to)),
            }
        }
        if joined.iter().any(|(from, _, to)| from.0.max(to.0) >= accesses) { Vec::new() } else { joined }
    }

    /// Splits a pair of `node` into edges, each of which is communication or does not depend on it.
    fn unfold(&self, node: NodeId, from: EventId, to: EventId, depth: usize, edges: &mut Vec<NamedEdge>) {
        let (nodes, has) =
            (&self.formula.nodes, |node: NodeId, from, to| self.values[node].contains(from, to));
        let is_whole = self.formula.growth[node] == Growth::FIXED || depth == 0 || edges.len() > DEPTH;
        let mut follow = |node, from, to| self.unfold(node, from, to, depth - 1, edges);
        match nodes[node].op {
            _ if is_whole => {}
            Op::Union(a, b) => return follow(if has(a, from, to) { a } else { b }, from, to),
            Op::Sequence(a, b) => {
                let middle =
                    (0..self.events.len()).map(EventId).find(|&it| has(a, from, it) && has(b, it, to));
                if let Some(middle) = middle {
                    follow(a, from, middle);
                    return follow(b, middle, to);
                }
            }
            Op::Closure(a) => {
                let path = self.values[a].path(from, to).unwrap_or_default();
                return path.windows(2).for_each(|pair| follow(a, pair[0], pair[1]));
            }
            Op::Intersection(a, b) if nodes[node].name.is_none() => {
                return follow(if self.formula.growth[a] == Growth::FIXED { b } else { a }, from, to);
            }
            Op::Difference(a, _) if nodes[node].name.is_none() => return follow(a, from, to),
            _ => {}
        }
        edges.push((from, self.label(node, from, to), to));
    }

    /// The narrowest and the widest names of the unions that have the pair, as in `mfence, in ppo`.
    fn label(&self, mut node: NodeId, from: EventId, to: EventId) -> String {
        let (nodes, mut names) = (&self.formula.nodes, Vec::new());
        while let Op::Union(a, b) = nodes[node].op {
            names.extend(&nodes[node].name);
            node = if self.values[a].contains(from, to) { a } else { b };
        }
        let narrowest = nodes[node].name.as_ref().or(names.last().copied().filter(|_| names.len() > 1));
        let narrowest = narrowest.unwrap_or(&nodes[node].text);
        names.first().map_or(narrowest.clone(), |widest| format!("{narrowest}, in {widest}"))
    }
}
