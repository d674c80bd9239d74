//! A compiled model. A set is held as the identity relation on its members.

use super::events::Primitive;
use super::monotone::Growth;
use crate::syntax::cat::Test;

/// An index into [`Formula::nodes`].
pub type NodeId = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Empty,
    Primitive(Primitive),
    Union(NodeId, NodeId),
    Intersection(NodeId, NodeId),
    Difference(NodeId, NodeId),
    Sequence(NodeId, NodeId),
    Product(NodeId, NodeId),
    Inverse(NodeId),
    Closure(NodeId),
    Domain(NodeId),
    /// A name of a `let rec`. It starts empty, and the `Repeat` with this id updates it.
    Recursive(NodeId),
    /// Ends a `let rec`, whose names are the nodes from `first` on. Each takes the value of its body,
    /// and the nodes after them are evaluated again until nothing changes.
    Repeat {
        first: NodeId,
        bodies: Vec<NodeId>,
    },
}

impl Op {
    fn renumber(&mut self, new: impl Fn(NodeId) -> NodeId) {
        use Op::*;
        match self {
            Empty | Primitive(_) => {}
            Union(a, b) | Intersection(a, b) | Difference(a, b) | Sequence(a, b) | Product(a, b) => {
                (*a, *b) = (new(*a), new(*b))
            }
            Inverse(a) | Closure(a) | Domain(a) | Recursive(a) => *a = new(*a),
            Repeat { first, bodies } => bodies.iter_mut().chain([first]).for_each(|id| *id = new(*id)),
        }
    }

    pub fn inputs(&self) -> Vec<NodeId> {
        use Op::*;
        match *self {
            Empty | Primitive(_) => Vec::new(),
            Union(a, b) | Intersection(a, b) | Difference(a, b) | Sequence(a, b) | Product(a, b) => {
                vec![a, b]
            }
            Inverse(a) | Closure(a) | Domain(a) | Recursive(a) => vec![a],
            Repeat { first, ref bodies } => {
                bodies.iter().copied().chain(first..first + bodies.len()).collect()
            }
        }
    }
}

pub struct Node {
    pub op: Op,
    /// The name that the model gives it, if any.
    pub name: Option<String>,
    /// The expression, as it was first written.
    pub text: String,
}

pub struct Check {
    /// Its name, or else its text.
    pub name: String,
    pub text: String,
    /// A flag forbids nothing, and is raised by an allowed execution that passes its test.
    pub is_flag: bool,
    pub(super) is_negated: bool,
    pub(super) test: Test,
    pub(super) subject: NodeId,
}

pub struct Formula {
    /// Those that some check needs. Each comes after its inputs, but for [`Op::Recursive`].
    pub nodes: Vec<Node>,
    pub checks: Vec<Check>,
    /// How each node changes as more of `rf` and `co` is decided.
    pub growth: Vec<Growth>,
    /// The nodes that `rf` and `co` do not change.
    pub fixed: Vec<NodeId>,
    /// The other nodes.
    pub varying: Vec<NodeId>,
    /// Those of `varying` that are needed to judge an incomplete execution.
    pub pruning: Vec<NodeId>,
}

impl Formula {
    pub fn new(nodes: Vec<Node>, mut checks: Vec<Check>) -> Self {
        let nodes = without_unused(nodes, &mut checks);
        let growth = Growth::with_communication(&nodes);
        let (fixed, varying, pruning) = Default::default();
        let formula = Self { nodes, checks, growth, fixed, varying, pruning };
        let is_fixed = |&node: &NodeId| formula.growth[node] == Growth::FIXED;
        let (fixed, varying) = (0..formula.nodes.len()).partition(is_fixed);
        let prunes = |check: &&Check| !check.is_flag && formula.fails_for_good(check);
        let pruning = needed_by(&formula.nodes, formula.checks.iter().filter(prunes))
            .into_iter()
            .filter(|node| !is_fixed(node))
            .collect();
        Self { fixed, varying, pruning, ..formula }
    }

    /// Whether a check that fails on an incomplete execution fails on each of its completions.
    pub fn fails_for_good(&self, check: &Check) -> bool {
        let growth = self.growth[check.subject];
        if check.is_negated { !growth.may_grow } else { !growth.may_shrink }
    }
}

/// In rising order.
fn needed_by<'a>(nodes: &[Node], checks: impl Iterator<Item = &'a Check>) -> Vec<NodeId> {
    let mut is_needed = vec![false; nodes.len()];
    let mut open: Vec<_> = checks.map(|it| it.subject).collect();
    while let Some(node) = open.pop() {
        if !std::mem::replace(&mut is_needed[node], true) {
            open.extend(nodes[node].op.inputs());
        }
    }
    (0..nodes.len()).filter(|&node| is_needed[node]).collect()
}

/// Most of what the includes define is never used, and each node takes room in every graph.
fn without_unused(nodes: Vec<Node>, checks: &mut [Check]) -> Vec<Node> {
    let needed = needed_by(&nodes, checks.iter());
    let new = |old| needed.partition_point(|&id| id < old);
    checks.iter_mut().for_each(|check| check.subject = new(check.subject));
    let kept = nodes.into_iter().enumerate().filter(|(id, _)| needed.binary_search(id).is_ok());
    let mut nodes: Vec<_> = kept.map(|(_, node)| node).collect();
    nodes.iter_mut().for_each(|node| node.op.renumber(new));
    nodes
}
