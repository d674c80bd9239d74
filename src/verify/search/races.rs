//! Data races: states in which two cores are each about to make a conflicting access.

use super::graph::StateId;
use super::pass::Pass;
use super::space::Mover;
use crate::model::Model;
use crate::program::{Address, CoreId, Kind, Pc};
use crate::verify::machine::Core;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Racer {
    pub pc: Pc,
    pub kind: Kind,
    pub core: CoreId,
}

/// One for each pair of instructions, with the first cores and address found for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Race {
    pub racers: [Racer; 2],
    pub address: Address,
}

impl Race {
    pub fn instructions(&self) -> [Pc; 2] {
        self.racers.map(|racer| racer.pc)
    }
}

pub fn among<C: Core>(pass: &mut Pass<C>) -> BTreeSet<Race> {
    // A guess counts only in an execution that goes on to bear it out.
    let can_end = (pass.context.model != Model::Sc).then(|| pass.graph.leading_to(pass.ends.iter().copied()));
    let is_real =
        |id: Option<StateId>| can_end.as_ref().is_none_or(|can_end| id.is_some_and(|id| can_end[id.index()]));
    let mut races = BTreeMap::new();
    let (mut steps, mut next) = (Vec::new(), pass.graph.state(StateId::FIRST).to_vec());
    for id in (0..pass.graph.len() as u32).map(StateId).filter(|&id| is_real(Some(id))) {
        let state = pass.graph.state(id);
        pass.space.steps(state, &mut steps, pass.context);
        let mut about_to = Vec::new();
        for step in &steps {
            let Mover::Core(_, chosen) = step.mover else { continue };
            if can_end.is_none()
                || pass.space.follow(state, step, &mut next, pass.context) && is_real(pass.graph.find(&next))
            {
                about_to.extend(pass.space.automaton.get(chosen).operation);
            }
        }
        for (index, a) in about_to.iter().enumerate() {
            for b in about_to[..index].iter().filter(|b| a.core != b.core && a.access.overlaps(&b.access)) {
                let mut racers =
                    [a, b].map(|it| Racer { pc: it.site, kind: it.access.kind(), core: it.core });
                racers.sort();
                if !matches!(
                    racers.map(|racer| racer.kind),
                    [Kind::Load, Kind::Load] | [Kind::Atomic, Kind::Atomic]
                ) {
                    let race = Race { racers, address: a.access.address().max(b.access.address()) };
                    races.entry(race.instructions()).or_insert(race);
                }
            }
        }
    }
    races.into_values().collect()
}
