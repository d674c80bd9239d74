//! What a TSO pomset needs of memory, and what it does to it (Kavanagh and Brookes 2018).
//!
//! Every total order that extends the pomset's is tried. Orders that have done the same actions with the
//! same result are explored once.

use super::budget::{Budget, Exhausted};
use super::term::{Action, Pomset};
use crate::program::command::{LockId, VariableId};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// Values for some of the variables.
pub type Store = BTreeMap<VariableId, i32>;

/// One pair of a footprint.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Footstep {
    pub need: Store,
    pub effect: Store,
}

#[derive(Clone, Debug, Default)]
pub struct Footprint {
    /// From the orders that get to the end.
    pub steps: BTreeSet<Footstep>,
    /// The values that any order writes, even one that does not get to the end.
    pub written: BTreeSet<i32>,
    /// Whether some order comes to where every next action waits for a lock.
    pub can_deadlock: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Prefix {
    done: FixedBitSet,
    step: Footstep,
    held: BTreeSet<LockId>,
}

impl Footstep {
    /// Whether it can be taken from a memory that holds `values`.
    pub fn agrees_with(&self, values: &[i32]) -> bool {
        self.need.iter().all(|(variable, &value)| values[variable.index()] == value)
    }

    fn read(&mut self, variable: VariableId, value: i32, memory: Option<&[i32]>) -> bool {
        match (self.effect.get(&variable), memory) {
            (Some(&written), _) => written == value,
            (None, Some(memory)) => memory[variable.index()] == value,
            (None, None) => *self.need.entry(variable).or_insert(value) == value,
        }
    }
}

impl Prefix {
    /// Performs an action, and says whether it could be.
    fn perform(&mut self, action: Action, memory: Option<&[i32]>) -> bool {
        match action {
            Action::BufferWrite(..) => true,
            Action::Read(variable, value) => self.step.read(variable, value, memory),
            Action::GlobalWrite(variable, value) => {
                self.step.effect.insert(variable, value);
                true
            }
            Action::Cas { variable, read, written } => {
                self.perform(Action::Read(variable, read), memory)
                    && self.perform(Action::GlobalWrite(variable, written), memory)
            }
            Action::Lock(lock) => self.held.insert(lock),
            Action::Unlock(lock) => self.held.remove(&lock),
        }
    }
}

/// Erases the actions that do nothing: buffer writes, and the reads that are forwarded from them. In a
/// program's pomset each branch empties its buffer, so the order of the term tells which those are.
fn global_part(pomset: &Pomset) -> Pomset {
    let mut buffered = FxHashMap::<VariableId, usize>::default();
    pomset.filter_map(&mut |action| match action {
        Action::BufferWrite(variable, _) => {
            *buffered.entry(variable).or_default() += 1;
            None
        }
        Action::GlobalWrite(variable, _) => {
            buffered.entry(variable).and_modify(|count| *count -= 1);
            Some(action)
        }
        Action::Read(variable, _) if buffered.get(&variable).is_some_and(|&count| count > 0) => None,
        _ => Some(action),
    })
}

/// The footprint of a program's TSO pomset. Given a `memory`, only the orders that agree with it count,
/// and their needs are left empty.
pub fn footprint(pomset: &Pomset, memory: Option<&[i32]>, budget: &Budget) -> Result<Footprint, Exhausted> {
    let (diagram, mut footprint) = (global_part(pomset).diagram(), Footprint::default());
    let count = diagram.actions.len();
    let empty =
        Prefix { done: FixedBitSet::with_capacity(count), step: Footstep::default(), held: BTreeSet::new() };
    let mut prefixes = FxHashSet::from_iter([empty]);
    for _ in 0..count {
        let mut longer = FxHashSet::default();
        for prefix in &prefixes {
            budget.spend(count)?;
            let is_next =
                |&index: &usize| diagram.predecessors[index].iter().all(|&before| prefix.done[before]);
            let mut is_blocked = true;
            for index in prefix.done.zeroes().filter(is_next) {
                let (action, mut next) = (diagram.actions[index], prefix.clone());
                let is_performed = next.perform(action, memory);
                is_blocked &= matches!(action, Action::Lock(_)) && !is_performed;
                if is_performed {
                    if let Action::GlobalWrite(_, written) | Action::Cas { written, .. } = action {
                        footprint.written.insert(written);
                    }
                    next.done.insert(index);
                    longer.insert(next);
                }
            }
            footprint.can_deadlock |= is_blocked;
            budget.hold(longer.len())?;
        }
        prefixes = longer;
    }
    footprint.steps = prefixes.into_iter().map(|prefix| prefix.step).collect();
    Ok(footprint)
}
