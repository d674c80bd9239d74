//! Data races, by their operational definition (Boehm and Adve 2008): a race is a reachable state in
//! which two cores are each about to make an access, and the two accesses conflict.

use super::graph::{Along, GlobalId, StateGraph};
use super::space::{StateSpace, Transition};
use crate::model::Model;
use crate::program::{Address, CoreId, Kind, Pc};
use crate::verify::explicit::Context;
use crate::verify::explicit::machine::CoreMachine;
use std::collections::{BTreeMap, BTreeSet};

/// One side of a race.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Racer {
    pub pc: Pc,
    pub kind: Kind,
    pub core: CoreId,
}

/// A pair of instructions that race, with the first cores and address that were found for them.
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

/// The races in the states of `graph`, whose executions end at `ends`.
pub fn races_in<C: CoreMachine>(
    space: &mut StateSpace<C>,
    graph: &StateGraph,
    ends: &[GlobalId],
    context: &mut Context,
) -> BTreeSet<Race> {
    // A speculated access counts only in an execution that goes on to commit it.
    let can_end =
        (context.rules.model != Model::Sc).then(|| graph.leading_to(ends.iter().copied(), Along::AnyEdge));
    let is_real = |id: Option<GlobalId>| {
        can_end.as_ref().is_none_or(|can_end| id.is_some_and(|id| can_end[id.index()]))
    };
    let (rules, mut races) = (context.rules, BTreeMap::new());
    let (mut transitions, mut next) = (Vec::new(), graph.state(GlobalId::FIRST).to_vec());
    for state in graph.ids().filter(|&id| is_real(Some(id))).map(|id| graph.state(id)) {
        // If the budget is spent, a state that was never expanded lists only some of its transitions.
        _ = space.filling(context, |space| space.transitions(state, &mut transitions, rules));
        let mut about_to = Vec::new();
        for transition in &transitions {
            let Transition::Core { id, .. } = *transition else { continue };
            if can_end.is_none()
                || space.follow_known(state, transition, &mut next, rules) && is_real(graph.find(&next))
            {
                about_to.extend(space.automaton.get(id).operation.filter(|it| !it.access.role.is_library()));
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
