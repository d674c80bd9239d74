//! Which way each node of a formula can move when some of its inputs grow. Every operator is monotone,
//! but for the right side of a difference.

use super::formula::{Node, NodeId, Op};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Growth {
    pub may_grow: bool,
    pub may_shrink: bool,
}

impl Growth {
    pub const FIXED: Self = Self { may_grow: false, may_shrink: false };
    pub const GROWS: Self = Self { may_grow: true, may_shrink: false };
    pub const SHRINKS: Self = Self::GROWS.reversed();

    const fn reversed(self) -> Self {
        Self { may_grow: self.may_shrink, may_shrink: self.may_grow }
    }

    const fn or(self, other: Self) -> Self {
        Self { may_grow: self.may_grow || other.may_grow, may_shrink: self.may_shrink || other.may_shrink }
    }

    /// As more of `rf` and `co` is decided.
    pub fn with_communication(nodes: &[Node]) -> Vec<Self> {
        let own = |node: &Node| if let Op::Primitive(it) = node.op { it.growth() } else { Self::FIXED };
        spread(nodes, 0, nodes.iter().map(own).collect())
    }

    /// Whether no body of a `let rec` can shrink as its names, the nodes from `first` on, grow.
    pub fn has_least_solution(nodes: &[Node], first: NodeId, bodies: &[NodeId]) -> bool {
        let mut growth = vec![Self::FIXED; nodes.len()];
        growth[first..first + bodies.len()].fill(Self::GROWS);
        let growth = spread(nodes, first + bodies.len(), growth);
        bodies.iter().all(|&body| !growth[body].may_shrink)
    }
}

/// Passes growth from inputs to results, among the nodes from `first` on.
fn spread(nodes: &[Node], first: NodeId, mut growth: Vec<Growth>) -> Vec<Growth> {
    loop {
        let mut has_changed = false;
        for (id, node) in nodes.iter().enumerate().skip(first) {
            let inherited = match &node.op {
                &Op::Difference(a, b) => growth[a].or(growth[b].reversed()),
                op => op.inputs().into_iter().fold(Growth::FIXED, |all, input| all.or(growth[input])),
            };
            has_changed |= growth[id].or(inherited) != growth[id];
            growth[id] = growth[id].or(inherited);
        }
        if !has_changed {
            return growth;
        }
    }
}
