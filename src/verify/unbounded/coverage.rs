//! The states that one search has reached, without those that another state covers.

use super::machine::{Control, Move, State};
use super::tables::{ShapeId, Tables};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId(u32);

struct Node {
    state: State,
    parent: Option<(NodeId, Move)>,
    /// Whether a later state allows all that this one does, so that it need not be expanded.
    is_covered: bool,
}

/// States that differ only in their lossy channels.
type Class = (Control, SmallVec<[ShapeId; 4]>);

#[derive(Default)]
pub struct Coverage {
    nodes: Vec<Node>,
    /// The states of each class that no other covers.
    maximal: FxHashMap<Class, SmallVec<[NodeId; 4]>>,
    /// The number of nodes that have been handed out for expansion.
    expanded: usize,
}

impl Coverage {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    pub fn state(&self, id: NodeId) -> &State {
        &self.nodes[id.0 as usize].state
    }

    /// Adds a state, unless a known one covers it. Each comparison is added to `work`.
    pub fn add(
        &mut self,
        state: State,
        parent: Option<(NodeId, Move)>,
        tables: &mut Tables,
        work: &mut u64,
    ) -> Option<NodeId> {
        let shapes = state.buffers.iter().map(|&id| tables.shape(id)).collect();
        let class = self.maximal.entry((state.control.clone(), shapes)).or_default();
        *work += 1 + class.len() as u64;
        if class.iter().any(|id| tables.covers(&self.nodes[id.0 as usize].state, &state)) {
            return None;
        }
        class.retain(|id| {
            let node = &mut self.nodes[id.0 as usize];
            node.is_covered = tables.covers(&state, &node.state);
            !node.is_covered
        });
        let id = NodeId(self.nodes.len() as u32);
        class.push(id);
        self.nodes.push(Node { state, parent, is_covered: false });
        Some(id)
    }

    /// The next state to expand, breadth first.
    pub fn pop(&mut self) -> Option<NodeId> {
        let next = self.expanded + self.nodes[self.expanded..].iter().position(|node| !node.is_covered)?;
        self.expanded = next + 1;
        Some(NodeId(next as u32))
    }

    /// Where the search started, and the moves from there to `goal`.
    pub fn path_to(&self, mut goal: NodeId) -> (&Control, Vec<Move>) {
        let mut moves = Vec::new();
        while let Some((parent, by)) = self.nodes[goal.0 as usize].parent {
            moves.push(by);
            goal = parent;
        }
        moves.reverse();
        (&self.state(goal).control, moves)
    }

    pub fn bytes(&self) -> usize {
        let spilled = self.nodes.first().map_or(0, |node| 16 * node.state.buffers.len().saturating_sub(4));
        self.nodes.capacity() * (size_of::<Node>() + spilled)
            + self.maximal.capacity() * size_of::<(Class, [NodeId; 8])>()
    }
}
