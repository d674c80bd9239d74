//! Finds the iterations of a spin loop that read what the one before read, and change nothing.

use crate::model::{Edge, EdgeLabel, EventId, Execution};
use crate::program::{CoreId, Kind};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A core goes through its last `accesses` accesses `rounds` more times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Repeat {
    pub accesses: usize,
    pub rounds: usize,
}

pub struct Spins {
    hidden: Vec<bool>,
    /// The key is the last access of the iteration that is shown.
    repeats: FxHashMap<EventId, Repeat>,
}

impl Spins {
    const LONGEST_ROUND: usize = 16;

    /// No event of `cycle` is hidden, nor any of a loop that goes on for ever.
    pub fn find(execution: &Execution, communication: &[Edge], cycle: &[Edge]) -> Self {
        let is_idle = |id| match execution.event(id) {
            event if event.access.kind() == Kind::Atomic => event.read() == event.written(),
            event => event.access.kind() == Kind::Load,
        };
        let mut may_hide: Vec<_> = execution.ids().map(is_idle).collect();
        for edge in communication.iter().filter(|edge| edge.relation == EdgeLabel::Co) {
            let (old, new) = (execution.event(edge.from), execution.event(edge.to));
            may_hide[edge.to.0] |= new.access.kind() == Kind::Store && old.access == new.access;
        }
        let is_in_loop =
            |&id: &EventId| execution.loop_start.is_some_and(|start| execution.event(id).issued >= start);
        execution.ids().filter(is_in_loop).for_each(|id| may_hide[id.0] = false);
        cycle.iter().for_each(|edge| may_hide[edge.from.0] = false);

        let mut cores = BTreeMap::<CoreId, Vec<_>>::new();
        execution.ids().for_each(|id| cores.entry(execution.event(id).core).or_default().push(id));
        let gist = |id| (execution.event(id).pc, execution.event(id).access, execution.event(id).read());
        let mut spins = Self { hidden: vec![false; may_hide.len()], repeats: FxHashMap::default() };
        for mut rest in cores.values().map(Vec::as_slice) {
            while !rest.is_empty() {
                let repeat = |accesses: usize| {
                    let pairs = rest.iter().zip(rest.get(accesses..)?);
                    let alike = pairs.take_while(|&(&old, &new)| may_hide[new.0] && gist(old) == gist(new));
                    Some(Repeat { accesses, rounds: alike.count() / accesses }).filter(|it| it.rounds > 0)
                };
                let Some(found) = (1..=Self::LONGEST_ROUND).find_map(repeat) else {
                    rest = &rest[1..];
                    continue;
                };
                let end = found.accesses * (1 + found.rounds);
                spins.repeats.insert(rest[found.accesses - 1], found);
                rest[found.accesses..end].iter().for_each(|id| spins.hidden[id.0] = true);
                rest = &rest[end..];
            }
        }
        spins
    }

    pub fn hides(&self, event: EventId) -> bool {
        self.hidden[event.0]
    }

    pub fn after(&self, event: EventId) -> Option<Repeat> {
        self.repeats.get(&event).copied()
    }
}
