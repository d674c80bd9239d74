//! Replays an execution as frames: the steps worth showing, each with the state of the buffers after it.

use super::{Action, Reordering, Repeat, Step, Story};
use crate::model::{EventId, Node};
use crate::program::{Bytes, CoreId, WordAddress};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum StoreBuffer {
    Core(CoreId),
    Shared(Node),
}

#[derive(Clone, Debug, Default)]
pub struct BufferState {
    /// The stores that have not reached memory, in the order in which they entered their present buffers.
    pub waiting: Vec<(StoreBuffer, EventId)>,
    /// The bytes of memory that have been written, and what they hold.
    pub written: FxHashMap<WordAddress, (Bytes, u64)>,
}

impl BufferState {
    pub fn held_by(&self, holder: StoreBuffer) -> impl Iterator<Item = EventId> {
        self.waiting.iter().filter(move |(other, _)| *other == holder).map(|&(_, store)| store)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// The step's number, from 1. Folded iterations of a spin loop are not counted, but steps that an excerpt skips are.
    pub number: usize,
    pub step: Step,
    /// How many steps an excerpt leaves out just before this one.
    pub skipped: usize,
    pub repeat: Option<Repeat>,
    /// The reordering that happens in this step.
    pub reordering: Option<Reordering>,
    /// Whether a later access overtakes this step's access.
    pub is_overtaken: bool,
    /// An earlier load of the same core that has not been performed, even if the outcome does not depend on it.
    pub passes: Option<EventId>,
}

impl Frame {
    pub fn access(&self) -> Option<EventId> {
        self.step.event.filter(|_| !matches!(self.step.act, Action::Barrier(_)))
    }
}

impl Story<'_> {
    fn is_shown(&self, step: &Step) -> bool {
        !step.event.is_some_and(|event| self.is_folded(event)) && !self.narrator.is_hidden(step)
    }

    /// How many frames there are in all.
    pub fn length(&self) -> usize {
        self.steps.iter().filter(|step| self.is_shown(step)).count()
    }

    /// Which of the frames make an excerpt of at most `limit`: the nearest to the end, to the
    /// start, and to the accesses of the cycle.
    fn excerpt(&self, limit: usize) -> Vec<bool> {
        let shown = self.steps.iter().filter(|step| self.is_shown(step));
        let is_landmark = |step: &Step| step.event.is_some_and(|event| self.is_on_cycle(event));
        let mut distances: Vec<_> = shown.map(|step| if is_landmark(step) { 0 } else { limit }).collect();
        let length = distances.len();
        if length <= limit {
            return vec![true; length];
        }
        (distances[0], distances[length - 1]) = (0, 0);
        (1..length).for_each(|at| distances[at] = distances[at].min(distances[at - 1] + 1));
        (1..length).rev().for_each(|at| distances[at - 1] = distances[at - 1].min(distances[at] + 1));
        let mut nearest: Vec<_> = (0..length).collect();
        nearest.sort_by_key(|&at| (distances[at], length - at));
        let mut kept = vec![false; length];
        nearest[..limit].iter().for_each(|&at| kept[at] = true);
        kept
    }

    /// Shows at most `limit` frames to `watch`.
    pub fn play(&self, limit: usize, mut watch: impl FnMut(&Frame, &BufferState)) {
        let (kept, mut buffers) = (self.excerpt(limit), BufferState::default());
        let (mut number, mut skipped) = (0, 0);
        for step in &self.steps {
            self.apply(step, &mut buffers);
            if !self.is_shown(step) {
                continue;
            }
            number += 1;
            if kept[number - 1] {
                watch(&self.frame(*step, number, std::mem::take(&mut skipped)), &buffers);
            } else {
                skipped += 1;
            }
        }
    }

    fn frame(&self, step: Step, number: usize, skipped: usize) -> Frame {
        let plain = Frame {
            number,
            step,
            skipped,
            repeat: None,
            reordering: None,
            is_overtaken: false,
            passes: None,
        };
        let Some(event) = plain.access() else { return plain };
        let takes_effect = !matches!(step.act, Action::Buffer | Action::Hop(_));
        Frame {
            repeat: self.spins.after(event).filter(|_| step.act.is_instruction()),
            reordering: self.reorderings.iter().copied().find(|it| it.early == event && takes_effect),
            is_overtaken: self.reorderings.iter().any(|it| it.late == event),
            passes: self.passed_loads.get(&event).copied().filter(|_| takes_effect),
            ..plain
        }
    }

    fn apply(&self, step: &Step, buffers: &mut BufferState) {
        let Some(id) = step.event.filter(|_| !self.narrator.is_library(step)) else { return };
        if !step.act.is_instruction() {
            buffers.waiting.retain(|&(_, store)| store != id);
        }
        match step.act {
            Action::Buffer if !self.is_folded(id) => buffers.waiting.push((StoreBuffer::Core(step.core), id)),
            Action::Hop(node) if !self.is_folded(id) => buffers.waiting.push((StoreBuffer::Shared(node), id)),
            act if act.writes_memory() => {
                let event = self.execution().event(id);
                let (bytes, word) = buffers.written.entry(event.access.word).or_default();
                *bytes = *bytes | event.access.bytes;
                *word = event.access.bytes.merge(*word, event.access.apply(event.found));
            }
            _ => {}
        }
    }
}
