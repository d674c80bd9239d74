//! Turns a path of states into an execution, by making its moves again while the recorder is on.
//!
//! A move depends only on the rules and the assumptions, so each has the result that it had in the search.

use super::fairness::Edge;
use super::graph::{GlobalId, StateGraph};
use super::memory::SharedMemory;
use super::space::{StateSpace, Transition, locals, observed};
use crate::model::{Event, EventId, Execution, Moment};
use crate::program::{Access, CoreId, Kind};
use crate::verify::explicit::Context;
use crate::verify::explicit::machine::CoreMachine;
use crate::verify::explicit::rules::Rules;

/// The execution that reaches `goal`, and then goes round `cycle` for ever if there is one.
pub fn replay<C: CoreMachine>(
    space: &StateSpace<C>,
    graph: &StateGraph,
    goal: GlobalId,
    cycle: Option<&[Edge]>,
    context: &mut Context,
) -> Execution {
    let (rules, path) = (context.rules, graph.path_to(goal));
    let mut edges = Vec::new();
    for pair in path.windows(2) {
        let transitions = transitions_between(space, graph.state(pair[0]), graph.state(pair[1]), rules);
        edges.extend(transitions.into_iter().map(|transition| (pair[0], transition)));
    }
    context.recorder.begin(rules.topology.clone());
    rules.start.replay_prologue(|site, access, found| context.recorder.record_alone(site, access, found));
    let mut cores: Vec<_> = rules.program.core_ids().map(|core| C::start(core, context)).collect();
    let mut memory = SharedMemory::default();
    let (stem, mut loop_start) = (edges.len(), None);
    edges.extend(cycle.into_iter().flatten());
    for (index, (state, transition)) in edges.into_iter().enumerate() {
        if index == stem {
            loop_start = Some(context.recorder.now.time + 1);
        }
        // The odd places in the order are left for loads of old values.
        let Moment { order, time } = context.recorder.now;
        context.recorder.now = Moment { order: order + 2, time: time + 1 };
        match (transition, &rules.topology) {
            (Transition::Promote { index, .. }, Some(topology)) => {
                _ = memory.promote(index, topology, context)
            }
            (Transition::Promote { .. }, None) => {}
            (Transition::Core { core, id, .. }, _) => {
                let choice = space.automaton.get(id).enabled.choice;
                let Some(operation) = space.automaton.get(id).operation else {
                    cores[core.index()].apply(choice, space.automaton.get(id).found, context);
                    continue;
                };
                let node = rules.path(core).first().filter(|_| operation.access.kind() == Kind::Store);
                let event = node.map_or(EventId(0), |_| oldest_unperformed(context, core, &operation.access));
                let word = memory.apply(&operation, rules.path(core), event).unwrap_or_default();
                cores[core.index()].apply(choice, observed(&operation.access, word), context);
                if rules.keeps_old_values() {
                    for reader in space.readers(graph.state(state), &operation, word) {
                        cores[reader.index()].overwritten(operation.access.word, word, context);
                    }
                }
                // The core took its store to have reached memory, but it is only in the first node.
                if let Some(&node) = node {
                    context.recorder.perform(event, 0, Moment::NEVER);
                    context.recorder.hop(event, node);
                }
            }
        }
    }
    let mut execution = context.recorder.execution.take().unwrap_or_default();
    if rules.program.threads.is_some() && rules.options.reductions.private_memory {
        execution.drop_private_events(rules.program);
    }
    execution.loop_start = cycle.map(|_| loop_start.unwrap_or(context.recorder.now.time + 1));
    execution
}

/// The moves behind an edge of the graph: one, or else a load and the atomic that was [fused](super::loads) with it.
fn transitions_between<C: CoreMachine>(
    space: &StateSpace<C>,
    from: &[u32],
    to: &[u32],
    rules: &Rules,
) -> Vec<Transition> {
    let first_steps = known_steps(space, from, rules);
    if let Some(&(only, _)) = first_steps.iter().find(|(_, next)| next == to) {
        return vec![only];
    }
    let two_steps = |(first, between): (Transition, Vec<u32>)| {
        let (second, _) = known_steps(space, &between, rules).into_iter().find(|(_, next)| next == to)?;
        Some(vec![first, second])
    };
    first_steps.into_iter().find_map(two_steps).expect("each edge of the graph is made of transitions")
}

/// The transitions of a state that are in the tables, each with where it leads.
fn known_steps<C: CoreMachine>(
    space: &StateSpace<C>,
    state: &[u32],
    rules: &Rules,
) -> Vec<(Transition, Vec<u32>)> {
    let (mut transitions, sole_core) = (Vec::new(), space.atomic_core(state, rules));
    for (core, local) in rules.program.core_ids().zip(locals(state)) {
        let moves = space.automaton.listed_moves(local).filter(|_| sole_core.is_none_or(|sole| sole == core));
        transitions.extend(moves.filter_map(|id| space.transition(state, core, id, rules).ok()?));
    }
    let in_transit = space.memory(state).in_transit();
    transitions.extend((0..in_transit).filter_map(|index| space.promotion(state, index).ok()?));
    let follow = |transition| {
        let mut next = state.to_vec();
        space.follow_known(state, &transition, &mut next, rules).then_some((transition, next))
    };
    transitions.into_iter().filter_map(follow).collect()
}

/// Stores to one address leave a buffer in order, so this is the one that is leaving.
fn oldest_unperformed(context: &Context, core: CoreId, store: &Access) -> EventId {
    let is_it = |event: &Event| {
        (event.core, event.access, event.performed) == (core, *store, Moment::NEVER) && event.hops.is_empty()
    };
    let mut events = context.recorder.execution.iter().flat_map(|execution| &execution.events);
    EventId(events.position(is_it).unwrap_or_default())
}
