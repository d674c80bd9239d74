//! Series-parallel pomsets, as terms in normal form.

use crate::program::command::{LockId, VariableId, WhileProgram};
use indexmap::IndexSet;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Action {
    /// `x=v`
    Read(VariableId, i32),
    /// `x<-v`
    BufferWrite(VariableId, i32),
    /// `x:=v`
    GlobalWrite(VariableId, i32),
    /// A `cas` that fails writes what it read.
    Cas {
        variable: VariableId,
        read: i32,
        written: i32,
    },
    Lock(LockId),
    Unlock(LockId),
}

/// No part is empty or of its parent's kind, no term has just one part, and the parts of `||` are sorted.
/// So two pomsets are isomorphic just when their terms are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Pomset {
    Action(Action),
    /// With no parts, this is the empty pomset `0`.
    Sequence(Arc<[Pomset]>),
    Parallel(Arc<[Pomset]>),
}

/// A pomset as a graph.
#[derive(Clone, Debug, Default)]
pub struct HasseDiagram {
    /// In the order of the term.
    pub actions: Vec<Action>,
    /// For each action, the indices of those just before it.
    pub predecessors: Vec<Vec<usize>>,
}

impl Pomset {
    pub fn sequence(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::Sequence(inner) => flat.extend_from_slice(&inner),
                part => flat.push(part),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { Self::Sequence(flat.into()) }
    }

    pub fn parallel(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::Parallel(inner) => flat.extend_from_slice(&inner),
                Self::Sequence(inner) if inner.is_empty() => {}
                part => flat.push(part),
            }
        }
        flat.sort_unstable();
        if flat.len() < 2 { Self::sequence(flat) } else { Self::Parallel(flat.into()) }
    }

    /// Replaces or erases each action, in the order of the term.
    pub fn filter_map(&self, change: &mut impl FnMut(Action) -> Option<Action>) -> Self {
        match self {
            Self::Action(action) => Self::sequence(change(*action).map(Self::Action)),
            Self::Sequence(parts) => {
                Self::sequence(parts.iter().map(|it| it.filter_map(change)).collect::<Vec<_>>())
            }
            Self::Parallel(parts) => {
                Self::parallel(parts.iter().map(|it| it.filter_map(change)).collect::<Vec<_>>())
            }
        }
    }

    pub fn diagram(&self) -> HasseDiagram {
        let mut diagram = HasseDiagram::default();
        self.add_to(&mut diagram, Vec::new());
        diagram
    }

    /// Adds the actions after those in `before`, and returns the last ones.
    fn add_to(&self, diagram: &mut HasseDiagram, before: Vec<usize>) -> Vec<usize> {
        match self {
            Self::Action(action) => {
                diagram.actions.push(*action);
                diagram.predecessors.push(before);
                vec![diagram.actions.len() - 1]
            }
            Self::Sequence(parts) => parts.iter().fold(before, |before, part| part.add_to(diagram, before)),
            Self::Parallel(parts) => {
                parts.iter().flat_map(|part| part.add_to(diagram, before.clone())).collect()
            }
        }
    }
}

/// The names that actions use. For one program they are numbered as in that program.
#[derive(Clone, Debug, Default)]
pub struct Alphabet {
    pub variables: IndexSet<String>,
    pub locks: IndexSet<String>,
}

impl Alphabet {
    pub fn of(programs: &[&WhileProgram]) -> Self {
        Self {
            variables: programs.iter().flat_map(|it| &it.variables).map(|it| it.name.clone()).collect(),
            locks: programs.iter().flat_map(|it| &it.locks).cloned().collect(),
        }
    }

    pub fn variable(&self, variable: VariableId) -> &str {
        &self.variables[variable.index()]
    }

    pub fn lock(&self, lock: LockId) -> &str {
        &self.locks[lock.index()]
    }
}
