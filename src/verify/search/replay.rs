//! Turns a path of states back into an execution, by making its moves again with a journal open.

use super::graph::{Graph, StateId};
use super::memory::Shared;
use super::space::{Mover, Space, finding};
use crate::model::{Event, EventId, Execution, Moment};
use crate::program::{Access, CoreId, Kind};
use crate::verify::machine::{Context, Core};

pub fn replay<C: Core>(
    space: &mut Space<C>,
    graph: &Graph,
    goal: StateId,
    context: &mut Context,
) -> Execution {
    let path = graph.path_to(goal);
    let movers: Vec<_> = path.windows(2).filter_map(|pair| mover(space, graph, pair, context)).collect();
    context.journal = Some(Execution { topology: space.topology.clone(), ..Execution::default() });
    context.now = Moment::default();
    let mut cores: Vec<_> = context.program.core_ids().map(|core| C::start(core, context)).collect();
    let mut memory = Shared::default();
    for (&state, mover) in path.iter().zip(movers) {
        // Odd places in the order are for loads of old values.
        context.now = Moment { order: context.now.order + 2, time: context.now.time + 1 };
        match (mover, &space.topology) {
            (Mover::Transit(index), Some(topology)) => _ = memory.promote(index, topology, context),
            (Mover::Transit(_), None) => {}
            (Mover::Core(core, id), _) => {
                let (choice, operation) =
                    (space.automaton.get(id).offer.choice, space.automaton.get(id).operation);
                let Some(operation) = operation else {
                    cores[core.index()].take(choice, 0, context);
                    continue;
                };
                let enters_a_node = operation.access.kind() == Kind::Store && !space.path(core).is_empty();
                let event = if enters_a_node {
                    oldest_unperformed(context, core, &operation.access)
                } else {
                    EventId(0)
                };
                let word = memory.apply(&operation, space.path(core), event).unwrap_or_default();
                cores[core.index()].take(choice, finding(&operation.access, word), context);
                if space.keeps_old_values {
                    for reader in space.readers(graph.state(state), core, &operation, word) {
                        cores[reader.index()].overwritten(operation.access.word, word, context);
                    }
                }
                if let (true, Some(journal)) = (enters_a_node, &mut context.journal) {
                    journal.perform(event, 0, Moment::NEVER);
                    journal.hop(event, space.path(core)[0], context.now);
                }
            }
        }
    }
    context.journal.take().unwrap_or_default()
}

fn mover<C: Core>(
    space: &mut Space<C>,
    graph: &Graph,
    pair: &[StateId],
    context: &mut Context,
) -> Option<Mover> {
    let (from, to) = (graph.state(pair[0]), graph.state(pair[1]));
    let (mut steps, mut next) = (Vec::new(), from.to_vec());
    space.steps(from, &mut steps, context);
    steps
        .iter()
        .find(|step| space.follow(from, step, &mut next, context) && next == to)
        .map(|step| step.mover)
}

/// Stores to one address leave a buffer in order, so this is the one that is leaving.
fn oldest_unperformed(context: &Context, core: CoreId, store: &Access) -> EventId {
    let is_it = |event: &Event| {
        (event.core, event.access, event.performed) == (core, *store, Moment::NEVER) && event.hops.is_empty()
    };
    let mut events = context.journal.iter().flat_map(|journal| &journal.events);
    EventId(events.position(is_it).unwrap_or_default())
}
