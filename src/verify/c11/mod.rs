//! Data races as C11 defines them: two conflicting accesses, one of them not atomic, that
//! happens-before does not order.
//!
//! Machine code no longer says which accesses are atomic, or with what order. So this search runs a
//! build with ThreadSanitizer's instrumentation, whose calls say both ([`hooks`]). It explores every
//! state of a machine with store buffers ([`machine`]), together with vector clocks that are kept finite
//! ([`clocks`]).
//!
//! Only atomic operations and the thread library's are interleaved. Up to its first race, an execution
//! cannot depend on when the other accesses happen, and the clocks find that race in whichever order its two
//! accesses run (Musuvathi and Qadeer 2007). So a path is followed no further than its first race.

mod clocks;
mod hooks;
mod machine;

use super::{Cut, Limit, Options, Race};
use crate::model::{Model, ObjectLog};
use crate::program::{CoreId, FaultKind, Pc, Program, Width};
use indexmap::IndexSet;
use machine::{Machine, Move, State};
use rustc_hash::FxBuildHasher;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;
use std::rc::Rc;

/// The models whose executions this search covers exactly.
pub const MODELS: [Model; 4] = [Model::Sc, Model::Ibm370, Model::Tso, Model::Pso];
/// How many more states are searched for other races, once one is known.
const STATES_AFTER_A_RACE: usize = 5000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct C11Race {
    pub race: Race,
    /// Whether each of the two accesses is atomic.
    pub is_atomic: [bool; 2],
    /// What they race on, as C names it.
    pub location: Option<String>,
    width: Width,
}

/// Something in a program that keeps the search from a proof, other than a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obscurity {
    /// The program has undefined behaviour of another kind, which ends a thread early.
    Fault(Pc, FaultKind),
    /// Assembly touches memory, which C11 gives no meaning.
    InlineAssembly(Pc),
    /// A thread started on the core of one that it is not ordered after, and they share a clock.
    ReusedCore(CoreId),
}

#[derive(Clone, Debug, Default)]
pub struct C11Races {
    /// Each is the first race of some execution.
    pub races: Vec<C11Race>,
    pub cuts: BTreeSet<Cut>,
    pub obscurities: BTreeSet<Obscurity>,
    pub states: u64,
}

impl C11Races {
    /// `None` if no race was found, and the search was not complete.
    pub fn race_free(&self) -> Option<bool> {
        let is_complete = self.cuts.is_empty() && self.obscurities.is_empty();
        (is_complete || !self.races.is_empty()).then_some(self.races.is_empty())
    }
}

/// The races of an instrumented `program` under one of [`MODELS`]. The search is breadth-first.
pub fn c11_races(program: &Program, model: Model, options: &Options) -> C11Races {
    let mut machine = Machine::new(program, model, options.limits.buffer);
    let (mut graph, mut races) = (Graph::default(), BTreeMap::new());
    let (mut expanded, mut give_up_at) = (0, usize::MAX);
    let first = machine.start();
    let mut keep = |machine: &mut Machine, path: Option<(usize, Move)>| {
        let has_race = !machine.races.is_empty();
        machine.races.drain(..).for_each(|it| _ = races.entry(it.race.instructions()).or_insert((it, path)));
        !has_race
    };
    if keep(&mut machine, None) {
        graph.add(&first, None);
    }
    while let Some(state) = graph.state(expanded).filter(|_| expanded < give_up_at) {
        if let Some(cut) = limit_reached(&graph, &machine, options) {
            machine.cuts.insert(cut);
            break;
        }
        for step in machine.moves(&state) {
            let next = machine.apply(state.clone(), step);
            match keep(&mut machine, Some((expanded, step))) {
                true => graph.add(&next, Some((expanded, step))),
                false => give_up_at = give_up_at.min(expanded + STATES_AFTER_A_RACE),
            }
        }
        expanded += 1;
    }
    let named = |(race, last): (C11Race, _)| {
        let location = name(Machine::new(program, model, options.limits.buffer), &graph.path(last), &race);
        C11Race { location, ..race }
    };
    let races = races.into_values().map(named).collect();
    C11Races { races, cuts: machine.cuts, obscurities: machine.obscurities, states: graph.ids.len() as u64 }
}

fn limit_reached(graph: &Graph, machine: &Machine, options: &Options) -> Option<Cut> {
    let limits = options.limits;
    let reached = [
        (Limit::Interrupted, u64::from(options.is_stopped()), 0),
        (Limit::States, graph.ids.len() as u64, limits.states),
        (Limit::Memory, graph.bytes, limits.memory),
        (Limit::Steps, machine.steps, limits.steps),
    ];
    reached.into_iter().find(|(_, used, bound)| used > bound).map(|(limit, _, bound)| Cut {
        limit,
        bound,
        culprit: None,
    })
}

/// Makes the moves that lead to a race again, to learn which heap block or stack variable it is on.
fn name(mut machine: Machine, path: &[Move], C11Race { race, width, .. }: &C11Race) -> Option<String> {
    let program = machine.program;
    machine.log = Some(ObjectLog::new(program));
    let first = machine.start();
    path.iter().fold(first, |state, &step| machine.apply(state, step));
    let racer = race
        .racers
        .into_iter()
        .find(|it| race.address.stack_owner() == Some(it.core))
        .unwrap_or(race.racers[0]);
    let objects = machine.log?.finish();
    objects.names_at(program, racer.core, racer.pc, machine.time_of_race).location(race.address, *width)
}

type Table<T> = IndexSet<T, FxBuildHasher>;

/// The states found so far. Each part of a state is stored once.
#[derive(Default)]
struct Graph {
    threads: Table<Rc<machine::Thread>>,
    memories: Table<Rc<machine::Memory>>,
    clocks: Table<Rc<clocks::Clocks>>,
    /// The index of a state's clocks, of each thread, and of each part of its memory.
    ids: Table<Box<[u32]>>,
    parents: Vec<Option<(usize, Move)>>,
    /// Roughly how much memory all this takes.
    bytes: u64,
}

impl Graph {
    fn add(&mut self, state: &State, parent: Option<(usize, Move)>) {
        let old = parent.map_or(&[][..], |(parent, _)| &self.ids[parent]);
        let (mut hints, bytes) = (old.iter().copied(), &mut self.bytes);
        let mut ids =
            vec![intern(&mut self.clocks, &state.clocks, hints.next(), bytes, clocks::Clocks::size)];
        ids.extend(
            state
                .threads
                .iter()
                .map(|it| intern(&mut self.threads, it, hints.next(), bytes, machine::Thread::size)),
        );
        ids.extend(
            state
                .memories
                .iter()
                .map(|it| intern(&mut self.memories, it, hints.next(), bytes, |it| 256 + 32 * it.len())),
        );
        let size = 96 + 4 * ids.len() as u64;
        if self.ids.insert(ids.into()) {
            self.parents.push(parent);
            self.bytes += size;
        }
    }

    fn state(&self, index: usize) -> Option<State> {
        let (&clocks, rest) = self.ids.get_index(index)?.split_first()?;
        let (threads, memories) = rest.split_at(rest.len() / 2);
        Some(State {
            threads: threads.iter().map(|&id| Rc::clone(&self.threads[id as usize])).collect(),
            memories: memories.iter().map(|&id| Rc::clone(&self.memories[id as usize])).collect(),
            clocks: Rc::clone(&self.clocks[clocks as usize]),
        })
    }

    /// The moves from the first state, up to and including `last`.
    fn path(&self, last: Option<(usize, Move)>) -> Vec<Move> {
        let mut path: Vec<_> =
            std::iter::successors(last, |&(from, _)| self.parents[from]).map(|(_, step)| step).collect();
        path.reverse();
        path
    }
}

/// The index of `part`. The `hint` is where it is if a move has left it alone.
fn intern<T: Eq + Hash>(
    table: &mut Table<Rc<T>>,
    part: &Rc<T>,
    hint: Option<u32>,
    bytes: &mut u64,
    size: impl Fn(&T) -> usize,
) -> u32 {
    hint.filter(|&id| Rc::ptr_eq(&table[id as usize], part)).unwrap_or_else(|| {
        let (index, is_new) = table.insert_full(Rc::clone(part));
        *bytes += if is_new { size(part) as u64 } else { 0 };
        index as u32
    })
}
