//! The whole machine: the moves of a state, and where each leads.

use super::automaton::{Automaton, LocalId, MoveId, Successor};
use super::memory::{Operation, Shared};
use super::reduce::{self, Candidate, Moves, Outlook};
use crate::cpu::{Stopped, Words};
use crate::model::{EventId, Model, Node, Topology};
use crate::program::{Access, Action, Bytes, CoreId, Fault, Kind};
use crate::verify::Limit;
use crate::verify::machine::{Context, Core, End, Mark, Request};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SharedId(pub u32);

#[derive(Clone, Copy, Debug)]
pub enum Mover {
    Core(CoreId, MoveId),
    /// Under `tree`: the store at this position in the shared buffers moves up.
    Transit(usize),
}

#[derive(Clone, Copy)]
pub struct Step {
    pub mover: Mover,
    successor: Option<Successor>,
    shared: SharedId,
}

/// A state is a [`LocalId`] for each core, then a [`SharedId`].
pub struct Space<C: Core> {
    pub automaton: Automaton<C>,
    memories: IndexSet<Shared, FxBuildHasher>,
    effects: FxHashMap<(SharedId, u32), Option<(u64, SharedId)>>,
    pub topology: Option<Topology>,
    /// Under the buffered `nsw`, a store leaves the old value for other cores to read.
    pub keeps_old_values: bool,
    pub reduces: bool,
    /// What is sufficient, by the class of each move and whether it loops. Many states differ only in data.
    choices: FxHashMap<Box<[u32]>, Moves>,
    /// The version of the futures that those rest on.
    futures_seen: u64,
    classes: Vec<u32>,
    memory_size: usize,
}

pub fn locals(state: &[u32]) -> impl Iterator<Item = LocalId> + Clone {
    state[..state.len() - 1].iter().copied().map(LocalId)
}

impl<C: Core> Space<C> {
    const REMEMBERED_CHOICES: usize = 1 << 15;

    pub fn new(context: &Context) -> Self {
        let paired = || Topology::paired(context.program.cores.len());
        let topology =
            (context.model == Model::Tree).then(|| context.options.topology.clone().unwrap_or_else(paired));
        let keeps_old_values = context.model == Model::Nsw && C::MOVES_COMMUTE;
        // In these three cases moves affect each other in ways that footprints do not show.
        let commutes = topology.is_none() && !keeps_old_values && !context.tinting;
        Self {
            automaton: Automaton::new(),
            memories: IndexSet::from_iter([Shared::default()]),
            effects: FxHashMap::default(),
            topology,
            keeps_old_values,
            reduces: commutes && context.options.reductions.partial_order,
            choices: FxHashMap::default(),
            futures_seen: 0,
            classes: Vec::new(),
            memory_size: 0,
        }
    }

    pub fn start(&mut self, context: &mut Context) -> Vec<u32> {
        context.program.core_ids().map(|core| self.automaton.start(core, context).0).chain([0]).collect()
    }

    pub fn shared(&self, state: &[u32]) -> &Shared {
        &self.memories[state[state.len() - 1] as usize]
    }

    pub fn path(&self, core: CoreId) -> &[Node] {
        self.topology.as_ref().map_or(&[], |topology| topology.path(core))
    }

    /// Every move that can be made.
    pub fn steps(&mut self, state: &[u32], steps: &mut Vec<Step>, context: &mut Context) {
        steps.clear();
        let shared = SharedId(state[state.len() - 1]);
        let crowded = self.shared(state).in_transit() >= context.options.limits.buffer;
        for (core, local) in context.program.core_ids().zip(locals(state)) {
            for id in self.automaton.moves(local, context) {
                let Some((found, shared)) = self.effect(core, id, shared, crowded, context) else { continue };
                let successor = self.automaton.successor(local, id, found, context);
                steps.push(Step { mover: Mover::Core(core, id), successor: Some(successor), shared });
            }
        }
        for index in 0..self.shared(state).in_transit() {
            let mut memory = self.shared(state).clone();
            if self.topology.as_ref().and_then(|topology| memory.promote(index, topology, context)).is_some()
            {
                steps.push(Step {
                    mover: Mover::Transit(index),
                    successor: None,
                    shared: self.intern(memory),
                });
            }
        }
    }

    /// Which of a state's moves are enough to try.
    pub fn sufficient(&mut self, state: &[u32], steps: &[Step]) -> Moves {
        if !self.reduces || steps.len() < 2 || steps.len() > Moves::BITS as usize {
            return Moves::MAX;
        }
        let class = |step: &Step| match (step.mover, step.successor) {
            (Mover::Core(_, id), Some(successor)) => {
                2 * self.automaton.get(id).class + u32::from(successor.looped)
            }
            _ => u32::MAX,
        };
        if self.futures_seen != self.automaton.futures.version {
            (self.choices, self.futures_seen) = (FxHashMap::default(), self.automaton.futures.version);
        }
        self.classes.clear();
        self.classes.extend(steps.iter().map(class));
        if let Some(&known) = self.choices.get(&self.classes[..]) {
            return known;
        }
        let chosen = self.choose(state, steps);
        if self.choices.len() < Self::REMEMBERED_CHOICES {
            self.choices.insert(self.classes[..].into(), chosen);
        }
        chosen
    }

    fn choose(&self, state: &[u32], steps: &[Step]) -> Moves {
        let automaton = &self.automaton;
        let outlook =
            |id| Outlook { moves: 0, blocked: automaton.local(id).blocked, later: automaton.later(id) };
        let mut outlooks: SmallVec<[_; 16]> = locals(state).map(outlook).collect();
        let mut candidates = SmallVec::<[_; 16]>::new();
        for (index, step) in steps.iter().enumerate() {
            let (Mover::Core(core, id), Some(Successor { looped, .. })) = (step.mover, step.successor) else {
                continue;
            };
            let chosen = automaton.get(id);
            outlooks[core.index()].moves |= 1 << index;
            let is_next = chosen.offer.is_next && C::MOVES_COMMUTE;
            candidates.push(Candidate { core: core.index(), footprint: chosen.footprint, is_next, looped });
        }
        reduce::choose(&candidates, &outlooks, C::MOVES_COMMUTE)
    }

    /// Makes `next` the state that `step` leads to, unless that is a dead end.
    #[inline]
    pub fn follow(&mut self, state: &[u32], step: &Step, next: &mut [u32], context: &mut Context) -> bool {
        next.copy_from_slice(state);
        next[state.len() - 1] = step.shared.0;
        let (Mover::Core(core, id), Some(successor)) = (step.mover, step.successor) else { return true };
        next[core.index()] = successor.local.0;
        if self.keeps_old_values
            && let Some(operation) = self.automaton.get(id).operation
        {
            let old = self.shared(state).word(&operation);
            for reader in self.readers(state, core, &operation, old) {
                let local = LocalId(state[reader.index()]);
                next[reader.index()] =
                    self.automaton.overwritten(local, operation.access.word, old, context).0;
            }
        }
        self.automaton.local(successor.local).is_viable
    }

    /// The other cores that may yet read what an operation changes.
    pub fn readers(&mut self, state: &[u32], writer: CoreId, operation: &Operation, old: u64) -> Vec<CoreId> {
        let changed = Bytes(operation.access.apply(old) ^ old);
        let store = Access { bytes: changed, action: Action::Store(0), ..operation.access };
        let written = self.automaton.futures.footprint(&store);
        let mut readers = Vec::new();
        for (core, local) in locals(state).enumerate().filter(|&(core, _)| core != writer.index()) {
            let next = self.automaton.core(local).thread().next;
            let next = next.map(|access| self.automaton.futures.footprint(&access)).unwrap_or_default();
            readers.extend(
                (self.automaton.later(local) | next).reads_what(written).then_some(CoreId::new(core)),
            );
        }
        readers
    }

    /// What a move finds, and what memory becomes. `None` if the move must wait.
    #[inline]
    fn effect(
        &mut self,
        core: CoreId,
        id: MoveId,
        shared: SharedId,
        crowded: bool,
        context: &mut Context,
    ) -> Option<(u64, SharedId)> {
        let chosen = self.automaton.get(id);
        let memory = &self.memories[shared.0 as usize];
        let Some(operation) = &chosen.operation else {
            let waits = chosen.offer.request == Request::EmptyPath && !memory.is_empty(self.path(core));
            return (!waits).then_some((0, shared));
        };
        let kind = operation.access.kind();
        if kind == Kind::Load && self.topology.is_none() && operation.mark == Mark::default() {
            return Some((operation.access.view(memory.word(operation)), shared));
        }
        if crowded && kind == Kind::Store && !self.path(core).is_empty() {
            context.withhold(Limit::Buffer, context.options.limits.buffer, core, operation.site);
            return None;
        }
        let key = (shared, chosen.effect);
        if let Some(&known) = self.effects.get(&key) {
            return known;
        }
        let (operation, mut memory) = (*operation, memory.clone());
        let effect = memory.apply(&operation, self.path(core), EventId::default()).map(|word| {
            if context.model == Model::Nsw && !C::MOVES_COMMUTE {
                let values = context.knowledge.values.entry(operation.access.word).or_default();
                context.knowledge.grown |= values.insert(memory.word(&operation));
            }
            (finding(&operation.access, word), self.intern(memory))
        });
        self.effects.insert(key, effect);
        effect
    }

    fn intern(&mut self, memory: Shared) -> SharedId {
        let size = memory.size();
        let (index, is_new) = self.memories.insert_full(memory);
        self.memory_size += if is_new { size + 32 } else { 0 };
        SharedId(index as u32)
    }

    pub fn is_speculating(&self, state: &[u32]) -> bool {
        !C::MOVES_COMMUTE && locals(state).any(|id| self.automaton.local(id).is_speculating)
    }

    pub fn is_finished(&self, state: &[u32]) -> bool {
        locals(state).all(|id| self.automaton.local(id).is_finished) && self.shared(state).in_transit() == 0
    }

    pub fn faults<'s>(&'s self, state: &'s [u32]) -> impl Iterator<Item = Fault> + 's {
        let of_cores = locals(state).filter_map(|id| match self.automaton.local(id).end {
            Some(End::Faulted(fault)) => Some(fault),
            _ => None,
        });
        of_cores.chain(self.topology.as_ref().and_then(|_| self.shared(state).fault))
    }

    /// Runs `final` on a finished state, and reads its locations into `values`.
    pub fn finish(&self, state: &[u32], values: &mut Vec<u64>, context: &mut Context) -> Result<(), Stopped> {
        let thread = |core: CoreId| self.automaton.core(LocalId(state[core.index()])).thread();
        let start = context.start;
        let mut memory = Words::over(|word| {
            let private = start.program.core_ids().find_map(|core| thread(core).private.get(&word).copied());
            private.unwrap_or_else(|| self.automaton.slots.read(self.shared(state), word, start))
        });
        context.steps +=
            start.finish(&mut memory, |core, register| thread(core).cpu.registers[register], values)?;
        memory.stores.iter().for_each(|store| context.widths.notice(store));
        Ok(())
    }

    pub fn size(&self) -> usize {
        let choices = self.choices.len() * (48 + size_of_val(&self.classes[..]));
        self.automaton.size + self.memory_size + 40 * self.effects.capacity() + choices
    }
}

/// What an access learns from the word that it found. A store learns only of a freed block.
pub fn finding(access: &Access, word: u64) -> u64 {
    if access.kind() == Kind::Store && access.check_not_freed(word).is_ok() { 0 } else { access.view(word) }
}
