//! Puts all that happened in one order, and says where each load's value came from.

use super::Clock;
use crate::model::{AnyModel, Edge, EdgeLabel, EventId, Execution, Model, Moment, Node};
use crate::program::{CoreId, Fence, Kind, Pc};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    pub time: u64,
    pub core: CoreId,
    pub pc: Pc,
    pub act: Action,
    /// The access; for a barrier, the core's last access before it.
    pub event: Option<EventId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Load(ReadFrom),
    Atomic(ReadFrom),
    /// A store that goes straight to memory.
    Store,
    /// A store enters its core's buffer.
    Buffer,
    /// A store moves up to a shared buffer.
    Hop(Node),
    /// A store leaves a buffer for memory.
    Drain,
    Barrier(Fence),
}

/// Where a load found its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadFrom {
    Initial,
    Memory(EventId),
    OwnBuffer(EventId),
    SharedBuffer(EventId),
    /// A stale value, which memory no longer holds: that of this store, or else the initial value.
    Old(Option<EventId>),
    /// Some of its bytes came from one store, and some from another.
    Several,
}

impl ReadFrom {
    pub const fn store(self) -> Option<EventId> {
        match self {
            Self::Memory(store) | Self::OwnBuffer(store) | Self::SharedBuffer(store) => Some(store),
            Self::Old(store) => store,
            Self::Initial | Self::Several => None,
        }
    }
}

impl Action {
    pub const fn writes_memory(self) -> bool {
        matches!(self, Self::Atomic(_) | Self::Store | Self::Drain)
    }

    /// Whether an instruction takes this step, as opposed to a buffer that drains.
    pub const fn is_instruction(self) -> bool {
        !matches!(self, Self::Hop(_) | Self::Drain)
    }

    pub const fn source(self) -> Option<ReadFrom> {
        match self {
            Self::Load(source) | Self::Atomic(source) => Some(source),
            _ => None,
        }
    }
}

/// Under `nsw` a load takes its place in memory order before its core reaches it.
pub fn reads_the_past(execution: &Execution, model: AnyModel, id: EventId) -> bool {
    let event = execution.event(id);
    model == Model::Nsw && event.access.kind() == Kind::Load && event.performed.time < event.issued
}

/// For each access that ran ahead of a load of its core, the last such load to run.
pub fn passed_loads(execution: &Execution, model: AnyModel) -> FxHashMap<EventId, EventId> {
    let (mut slowest, mut passed) = (FxHashMap::default(), FxHashMap::default());
    for id in execution.ids().filter(|&id| !reads_the_past(execution, model, id)) {
        let event = execution.event(id);
        match slowest.get(&event.core) {
            Some(&load) if execution.is_reordered(load, id) => _ = passed.insert(id, load),
            _ if event.access.kind().loads() => _ = slowest.insert(event.core, id),
            _ => {}
        }
    }
    passed
}

pub fn in_order(execution: &Execution, model: AnyModel, clock: Clock, communication: &[Edge]) -> Vec<Step> {
    let (global, local) = gather(execution, model);
    let mut steps = merge(global, local);
    if clock == Clock::Moves {
        // A store that drains at once is shown as one step.
        steps.dedup_by(|next, step| {
            let passes_through =
                (step.act, next.act, step.event) == (Action::Buffer, Action::Drain, next.event);
            step.act = if passes_through { Action::Store } else { step.act };
            passes_through
        });
    }
    find_sources(&mut steps, execution, communication);
    steps
}

/// What a core does by itself has a time, and a place in its program: twice the id of an access,
/// plus one, so that a barrier fits between two.
type Local = VecDeque<(usize, Step)>;

const fn place(event: EventId) -> usize {
    2 * event.0 + 1
}

/// The steps that have a place in memory order, in that order, and each core's other steps.
fn gather(execution: &Execution, model: AnyModel) -> (Vec<Step>, Vec<Local>) {
    let cores = execution.events.iter().map(|event| event.core);
    let cores = cores.chain(execution.barriers.iter().map(|barrier| barrier.core));
    let cores = cores.max().map_or(0, |last| last.index() + 1);
    let (mut global, mut local) = (Vec::new(), vec![Local::new(); cores]);
    let mut latest = vec![None; cores];
    let mut barriers = execution.barriers.iter().peekable();
    for id in (0..=execution.events.len()).map(EventId) {
        while let Some(barrier) = barriers.next_if(|barrier| barrier.before <= id) {
            let (core, act) = (barrier.core, Action::Barrier(barrier.fence));
            let step = Step { time: barrier.issued, core, pc: barrier.pc, act, event: latest[core.index()] };
            local[core.index()].push_back((place(id) - 1, step));
        }
        let Some(event) = execution.events.get(id.0) else { break };
        latest[event.core.index()] = Some(id);
        let step = |act, time| Step { time, core: event.core, pc: event.pc, act, event: Some(id) };
        let mut on_issue = |act| local[event.core.index()].push_back((place(id), step(act, event.issued)));
        let waits = event.issued < event.performed.time || !event.hops.is_empty();
        let act = match event.access.kind() {
            Kind::Load if reads_the_past(execution, model, id) => {
                on_issue(Action::Load(ReadFrom::Initial));
                continue;
            }
            Kind::Load => Action::Load(ReadFrom::Initial),
            Kind::Atomic => Action::Atomic(ReadFrom::Initial),
            Kind::Store if waits && model != Model::Sc => {
                on_issue(Action::Buffer);
                Action::Drain
            }
            Kind::Store => Action::Store,
        };
        let moves =
            event.hops.iter().map(|&(node, at)| (Action::Hop(node), at)).chain([(act, event.performed)]);
        global.extend(moves.filter(|&(_, at)| at != Moment::NEVER).map(|(act, at)| (at, step(act, at.time))));
    }
    global.sort_by_key(|&(moment, _)| moment);
    (global.into_iter().map(|(_, step)| step).collect(), local)
}

/// Where times are equal, memory goes first, unless the core's own program says otherwise.
fn merge(global: Vec<Step>, mut local: Vec<Local>) -> Vec<Step> {
    let mut steps = Vec::with_capacity(global.len());
    for next in global.into_iter().map(Some).chain([None]) {
        let is_due = |(at, step): &mut (usize, Step)| {
            next.is_none_or(|next| {
                let is_earlier = step.core == next.core && Some(*at) <= next.event.map(place);
                step.time < next.time || (step.time == next.time && is_earlier)
            })
        };
        let start = steps.len();
        for queue in &mut local {
            steps.extend(std::iter::from_fn(|| queue.pop_front_if(is_due)).map(|(_, step)| step));
        }
        steps[start..].sort_by_key(|step: &Step| step.time);
        steps.extend(next);
    }
    steps
}

fn find_sources(steps: &mut [Step], execution: &Execution, communication: &[Edge]) {
    /// How far a store has come.
    #[derive(Clone, Copy, PartialEq)]
    enum Stage {
        Own,
        Shared,
        Memory,
    }
    let mut related = FxHashMap::<_, smallvec::SmallVec<[EventId; 1]>>::default();
    for &Edge { from, relation, to } in communication {
        match relation {
            EdgeLabel::Rf => related.entry((to, relation)).or_default().push(from),
            EdgeLabel::Fr => related.entry((from, relation)).or_default().push(to),
            EdgeLabel::Po | EdgeLabel::Co => {}
        }
    }
    let mut stages = vec![Stage::Own; execution.events.len()];
    for step in steps {
        let Some(id) = step.event else { continue };
        if let Action::Load(source) | Action::Atomic(source) = &mut step.act {
            let stores = |relation| related.get(&(id, relation)).map_or(&[][..], |stores| stores);
            let is_old = stores(EdgeLabel::Fr).iter().any(|store| stages[store.0] == Stage::Memory);
            *source = match *stores(EdgeLabel::Rf) {
                [_, _, ..] => ReadFrom::Several,
                ref store if is_old => ReadFrom::Old(store.first().copied()),
                [] => ReadFrom::Initial,
                [store] => match stages[store.0] {
                    Stage::Own if execution.event(store).core == step.core => ReadFrom::OwnBuffer(store),
                    Stage::Shared => ReadFrom::SharedBuffer(store),
                    _ => ReadFrom::Memory(store),
                },
            };
        }
        match step.act {
            Action::Hop(_) => stages[id.0] = Stage::Shared,
            act if act.writes_memory() => stages[id.0] = Stage::Memory,
            _ => {}
        }
    }
}
