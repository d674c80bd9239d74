//! Shows that a search cannot complete within given limits, without paying for the search.
//!
//! A *dry run* follows one execution from a state that the search has reached. It keeps only a hash of
//! each state that a core is in after a step of its program. A complete search must reach each of those
//! steps too, whatever order it takes them in, and must store a state for each. So what the dry run
//! counts is a lower bound on what the search needs. A collision of hashes only lowers it further.
//!
//! A loop that ends in time is never mistaken for an endless one, since the dry run reaches its end. The
//! converse does not hold: a loop that grows only under an intricate schedule goes unnoticed.

use super::automaton::CoreAutomaton;
use super::graph::{GlobalId, StateGraph};
use super::space::{StateSpace, locals, observed};
use crate::model::EventId;
use crate::program::{CoreId, Pc};
use crate::verify::Limits;
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::Usage;
use crate::verify::explicit::machine::{CoreMachine, IssuedAccess};
use rustc_hash::{FxBuildHasher, FxHashSet};
use smallvec::SmallVec;
use std::hash::BuildHasher;

/// A dry run ends after this many steps in a row that reach nothing new.
const MAX_REPEATS: usize = 32;
/// How many moves of a path are examined to see which cores are running together.
const SAMPLE: usize = 32;

/// Returns an instruction of a loop that would take the search past `limits`, if it can find one.
pub fn outgrows<C: CoreMachine>(
    space: &StateSpace<C>,
    graph: &StateGraph,
    limits: Limits,
    context: &mut Context,
) -> Option<(CoreId, Pc)> {
    let mut path = graph.path_to(graph.newest());
    path.retain(|&id| !space.is_speculating(graph.state(id)));
    let cores = context.rules.program.core_ids();
    // A long loop that ends would only be run again from the other starting points.
    let most_steps = 2 * context.budget.steps.max(1_000_000);
    // If the search is caught in a loop, the path to its newest state runs through that loop.
    [path.len() / 2, path.len() - 1, 0].into_iter().find_map(|at| {
        if context.budget.steps > most_steps {
            return None;
        }
        let (state, earlier) = (graph.state(path[at]), graph.state(path[at.saturating_sub(SAMPLE)]));
        let moving: Vec<_> =
            cores.clone().filter(|core| state[core.index()] != earlier[core.index()]).collect();
        let together = (moving.len() > 1).then_some(moving);
        let mut schedules = cores.clone().map(|core| vec![core]).chain(together);
        schedules.find_map(|schedule| dry_run(space, state, &schedule, limits, context))
    })
}

/// Runs the cores of `schedule` in turn, in program order. Their own stores drain at once, but they see
/// those of other cores as late as possible, which is what keeps a spin loop going.
fn dry_run<C: CoreMachine>(
    space: &StateSpace<C>,
    state: &[u32],
    schedule: &[CoreId],
    limits: Limits,
    context: &mut Context,
) -> Option<(CoreId, Pc)> {
    let rules = context.rules;
    let mut cores: Vec<_> = locals(state).map(|id| space.automaton.core(id).clone()).collect();
    let (mut memory, mut words) = (space.memory(state).clone(), space.automaton.words.clone());
    let (mut seen, mut needed, mut repeats) = (FxHashSet::default(), Usage::default(), 0);
    for &id in schedule.iter().cycle() {
        if repeats > MAX_REPEATS || rules.options.is_stopped() || context.assumptions.is_refuted() {
            break;
        }
        repeats += 1;
        let (core, steps_before) = (&mut cores[id.index()], context.budget.steps);
        let has_advanced = loop {
            if let Some(topology) = &rules.topology {
                memory.drain(id, topology, context)?;
            }
            let moves = core.in_order_moves(context).moves;
            // A load of an old value asks nothing of memory.
            let Some(&next) = moves.iter().min_by_key(|it| (it.is_next, it.request != IssuedAccess::Nothing))
            else {
                break false;
            };
            if next.request == IssuedAccess::EmptyPath && !memory.is_empty(rules.awaited(id, next.site)) {
                break false;
            }
            let mut found = 0;
            if let IssuedAccess::Access(access, tag) = next.request {
                let operation = words.operation(id, next.site, access, tag, rules.start);
                found = observed(&access, memory.apply(&operation, rules.path(id), EventId::default())?);
            }
            // A drain lets a core go on if its buffer was full, and a loop of stores can fill it again for ever.
            if core.apply(next.choice, found, context).advanced || next.is_next {
                break true;
            }
        };
        let pending: SmallVec<[_; 4]> = core.unperformed().collect();
        if has_advanced && seen.insert(FxBuildHasher.hash_one((core.thread(), pending))) {
            repeats = 0;
            needed.states += 1;
            needed.bytes += CoreAutomaton::least_bytes(core) as u64;
            needed.steps += context.budget.steps - steps_before + CoreAutomaton::steps_to_store(core);
            // One state of the machine holds a state of each core.
            if (Usage { states: needed.states / schedule.len() as u64, ..needed }).exceeds(limits).is_some() {
                return Some((id, core.thread().site(rules)));
            }
        }
    }
    None
}

/// The instruction at which a core has the most states on the path to `goal`, with their number.
pub fn busiest_instruction<C: CoreMachine>(
    space: &StateSpace<C>,
    graph: &StateGraph,
    goal: GlobalId,
    context: &Context,
) -> Option<((CoreId, Pc), usize)> {
    let visited: FxHashSet<_> = graph.path_to(goal).iter().flat_map(|&id| locals(graph.state(id))).collect();
    let threads = visited.into_iter().map(|id| space.automaton.core(id).thread());
    let running = threads.filter(|thread| thread.end.is_none());
    let mut places: Vec<_> = running.map(|thread| (thread.core, thread.site(context.rules))).collect();
    places.sort_unstable();
    places.chunk_by(|a, b| a == b).map(|same| (same[0], same.len())).max_by_key(|&(_, count)| count)
}
