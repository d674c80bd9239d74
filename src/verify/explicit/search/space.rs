//! The whole machine as the product of its cores and its memory: the transitions of each state.
//!
//! A state is a [`LocalId`] for each core, followed by a [`MemoryId`]. Each part is stored once, which
//! is SPIN's collapse compression (Holzmann 1997). States are compared whole, never by their hashes.

use super::automaton::{CoreAutomaton, LocalId, MoveId, OutOfBudget, Successor};
use super::domains::Domains;
use super::interner::Interner;
use super::memory::{MemoryOperation, SharedMemory};
use crate::cpu::{Stopped, Words};
use crate::model::EventId;
use crate::program::{Access, Action, Breach, Bytes, CoreId, Fault, Kind, Pc, Progress};
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::table_bytes;
use crate::verify::explicit::machine::{CoreMachine, IssuedAccess, Thread, ThreadEnd};
use crate::verify::explicit::monitor::CycleTag;
use crate::verify::explicit::rules::{Commutation, Rules};
use crate::verify::{Cut, Limit};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemoryId(u32);

/// A step of the whole machine, with the memory that it leaves.
#[derive(Clone, Copy)]
pub enum Transition {
    Core {
        core: CoreId,
        id: MoveId,
        successor: Successor,
        memory: MemoryId,
    },
    /// Under `tree`, the store at this index in the shared buffers moves up a node.
    Promote {
        index: usize,
        memory: MemoryId,
    },
}

impl Transition {
    /// The index of the part of `state` that moves: a core, or else memory.
    pub fn actor(&self, state: &[u32]) -> usize {
        if let Self::Core { core, .. } = self { core.index() } else { state.len() - 1 }
    }

    pub fn looped(&self) -> bool {
        matches!(self, Self::Core { successor, .. } if successor.looped)
    }
}

/// What an operation finds, and what memory becomes. It is `None` if the operation must wait.
type MemoryResponse = Option<(u64, MemoryId)>;

pub struct StateSpace<C: CoreMachine> {
    pub automaton: CoreAutomaton<C>,
    memories: Interner<SharedMemory>,
    /// The response of each memory to each distinct operation that has been tried on it.
    responses: FxHashMap<(MemoryId, u32), MemoryResponse>,
    pub domains: Domains,
}

pub fn locals(state: &[u32]) -> impl Iterator<Item = LocalId> + Clone {
    state[..state.len() - 1].iter().copied().map(LocalId)
}

impl<C: CoreMachine> StateSpace<C> {
    pub fn new() -> Self {
        Self {
            automaton: CoreAutomaton::new(),
            memories: Interner::new(),
            responses: FxHashMap::default(),
            domains: Domains::default(),
        }
    }

    pub fn initial_state(&mut self, context: &mut Context) -> Vec<u32> {
        let memory = self.intern(&SharedMemory::default());
        let cores = context.rules.program.core_ids().map(|core| self.automaton.start(core, context).0);
        cores.chain([memory.0]).collect()
    }

    pub fn memory_id(&self, state: &[u32]) -> MemoryId {
        MemoryId(state[state.len() - 1])
    }

    pub fn memory(&self, state: &[u32]) -> &SharedMemory {
        self.memories.get(state[state.len() - 1])
    }

    /// Lists all the transitions of `state`. Returns a cut if full shared buffers withhold one.
    pub fn transitions(
        &mut self,
        state: &[u32],
        transitions: &mut Vec<Transition>,
        context: &mut Context,
    ) -> Result<Option<Cut>, OutOfBudget> {
        transitions.clear();
        let (rules, mut cut) = (context.rules, None);
        let (in_transit, capacity) = (self.memory(state).in_transit(), rules.options.limits.buffer);
        let sole_core = self.atomic_core(state, rules);
        for (core, local) in rules.program.core_ids().zip(locals(state)) {
            if sole_core.is_some_and(|sole| sole != core) {
                continue;
            }
            let in_order = self.automaton.in_order_moves(local, context)?;
            for id in self.automaton.speculative_moves(local, context)?.chain(in_order) {
                if in_transit >= capacity
                    && !rules.path(core).is_empty()
                    && let Some(store) =
                        self.automaton.get(id).operation.filter(|it| it.access.kind() == Kind::Store)
                {
                    cut = Some(Cut::in_loop(Limit::Buffer, capacity, core, store.site));
                } else {
                    transitions.extend(self.transition(state, core, id, context)?);
                }
            }
        }
        transitions.extend((0..in_transit).filter_map(|index| self.promotion(state, index, context)));
        Ok(cut)
    }

    /// The transition that one move of a core makes from `state`, unless the move has to wait.
    #[inline]
    pub fn transition(
        &mut self,
        state: &[u32],
        core: CoreId,
        id: MoveId,
        context: &mut Context,
    ) -> Result<Option<Transition>, OutOfBudget> {
        let Some((found, memory)) = self.respond(core, id, self.memory_id(state), context) else {
            return Ok(None);
        };
        let successor = self.automaton.successor(LocalId(state[core.index()]), id, found, context)?;
        Ok(Some(Transition::Core { core, id, successor, memory }))
    }

    /// The same without computing a state of the core, for a move that a search may never have made.
    pub fn known_transition(
        &mut self,
        state: &[u32],
        core: CoreId,
        id: MoveId,
        context: &mut Context,
    ) -> Option<Transition> {
        let (found, memory) = self.respond(core, id, self.memory_id(state), context)?;
        Some(Transition::Core { core, id, successor: self.automaton.known_successor(id, found)?, memory })
    }

    /// The transition that moves the store at `index` of the shared buffers, unless it has to wait.
    pub fn promotion(&mut self, state: &[u32], index: usize, context: &mut Context) -> Option<Transition> {
        let mut memory = self.memory(state).clone();
        memory.promote(index, context.rules.topology.as_ref()?, context)?;
        Some(Transition::Promote { index, memory: self.intern(&memory) })
    }

    /// One transition for both `first` and the next step of the same core, unless that has to wait.
    pub fn followed_by_next_step(
        &mut self,
        first: Transition,
        context: &mut Context,
    ) -> Result<Option<Transition>, OutOfBudget> {
        let Transition::Core { core, id, successor: between, memory } = first else { return Ok(None) };
        let second = self.automaton.in_order_moves(between.local, context)?.last();
        let Some((second, (found, memory))) =
            second.and_then(|second| Some((second, self.respond(core, second, memory, context)?)))
        else {
            return Ok(None);
        };
        let last = self.automaton.successor(between.local, second, found, context)?;
        let successor = Successor { looped: between.looped || last.looped, ..last };
        Ok(Some(Transition::Core { core, id, successor, memory }))
    }

    /// The instruction that `transition` starts at, if it goes on to jump backwards.
    #[inline]
    pub fn loop_site(&self, transition: &Transition) -> Option<Pc> {
        match *transition {
            Transition::Core { id, successor, .. } if successor.looped => {
                Some(self.automaton.get(id).enabled.site)
            }
            _ => None,
        }
    }

    /// Sets `next` to the state that `transition` leads to. Returns false if that is a dead end.
    #[inline]
    pub fn follow(
        &mut self,
        state: &[u32],
        transition: &Transition,
        next: &mut [u32],
        context: &mut Context,
    ) -> bool {
        let (Transition::Core { memory, .. } | Transition::Promote { memory, .. }) = *transition;
        next.copy_from_slice(state);
        next[state.len() - 1] = memory.0;
        let Transition::Core { core, id, successor, .. } = *transition else { return true };
        next[core.index()] = successor.local.0;
        if context.rules.keeps_old_values()
            && let Some(operation) = self.automaton.get(id).operation
        {
            let old = self.memory(state).word(&operation);
            for reader in self.readers(state, &operation, old) {
                let local = LocalId(state[reader.index()]);
                next[reader.index()] =
                    self.automaton.overwritten(local, operation.access.word, old, context).0;
            }
        }
        self.automaton.info(successor.local).is_viable
    }

    /// The other cores that may yet read what an operation changes in a word that held `old`.
    pub fn readers(&mut self, state: &[u32], operation: &MemoryOperation, old: u64) -> Vec<CoreId> {
        let changed = Bytes(operation.access.apply(old) ^ old);
        let store = Access { bytes: changed, action: Action::Store(0), ..operation.access };
        let written = self.automaton.future.footprint(&store);
        let may_read = |local| {
            let next = self.automaton.core(local).thread().next;
            self.automaton.future.may_read(self.automaton.info(local).point, written)
                || next.is_some_and(|next| next.kind().loads() && next.overlaps(&store))
        };
        let cores = locals(state).enumerate().map(|(core, local)| (CoreId::new(core), local));
        cores
            .filter(|&(core, local)| core != operation.core && may_read(local))
            .map(|(core, _)| core)
            .collect()
    }

    #[inline]
    fn respond(
        &mut self,
        core: CoreId,
        id: MoveId,
        before: MemoryId,
        context: &mut Context,
    ) -> MemoryResponse {
        let (rules, chosen, memory) = (context.rules, self.automaton.get(id), self.memories.get(before.0));
        let Some(operation) = &chosen.operation else {
            let waits = chosen.enabled.request == IssuedAccess::EmptyPath
                && !memory.is_empty(rules.awaited(core, chosen.enabled.site));
            return (!waits).then_some((chosen.found, before));
        };
        if operation.access.kind() == Kind::Load
            && rules.topology.is_none()
            && operation.tag == CycleTag::NONE
        {
            return Some((operation.access.view(memory.word(operation)), before));
        }
        let key = (before, chosen.operation_id);
        if let Some(&known) = self.responses.get(&key) {
            return known;
        }
        let (operation, mut memory) = (*operation, memory.clone());
        let response = memory.apply(&operation, rules.path(core), EventId::default()).map(|word| {
            if rules.predicts_values() {
                context.assumptions.learn_value(operation.access.word, memory.word(&operation));
            }
            if operation.access.kind().stores() && rules.commutation() == Commutation::UnlessConflicting {
                self.domains.learn(&operation.access, operation.initial, memory.word(&operation));
            }
            (observed(&operation.access, word), self.intern(&memory))
        });
        self.responses.insert(key, response);
        response
    }

    fn intern(&mut self, memory: &SharedMemory) -> MemoryId {
        MemoryId(self.memories.intern(memory, SharedMemory::heap_bytes).0)
    }

    pub fn thread(&self, state: &[u32], core: CoreId) -> &Thread {
        self.automaton.core(LocalId(state[core.index()])).thread()
    }

    /// The claims on every state that this one breaks.
    pub fn breaches(&self, state: &[u32], rules: &Rules) -> Vec<Breach> {
        if rules.claims.is_empty() || self.is_speculating(state) {
            return Vec::new();
        }
        let is_drained = || {
            self.memory(state).in_transit() == 0
                && locals(state).all(|id| self.automaton.core(id).buffered().next().is_none())
        };
        let shared = |word| self.automaton.words.read(self.memory(state), word, rules.start);
        let mut breaches =
            rules.claims.breaches(rules.program, |core| self.thread(state, core), is_drained, shared);
        // An atomic section hides what memory holds inside it, except from a claim on a label there.
        if let Some(inside) = self.atomic_core(state, rules) {
            breaches.retain(|breach| {
                !rules.program.property(breach.property).tests_memory(rules.program)
                    || breach.cores.iter().any(|&(core, _)| core == inside)
            });
        }
        breaches
    }

    pub fn is_speculating(&self, state: &[u32]) -> bool {
        locals(state).any(|id| self.automaton.info(id).is_speculating)
    }

    pub fn is_finished(&self, state: &[u32], rules: &Rules) -> bool {
        let have_ended = match rules.program.threads {
            Some(_) => self.progress(state, rules) == Progress::Finished,
            None => locals(state).all(|id| self.automaton.info(id).is_finished),
        };
        have_ended && self.memory(state).in_transit() == 0
    }

    pub fn faults<'s>(&'s self, state: &'s [u32]) -> impl Iterator<Item = Fault> + 's {
        let of_cores = locals(state).filter_map(|id| match self.automaton.info(id).end {
            Some(ThreadEnd::Faulted(fault)) => Some(fault),
            _ => None,
        });
        of_cores.chain(self.memory(state).fault)
    }

    /// Runs `final` on a finished state, and reads its locations into `values`.
    pub fn finish(&self, state: &[u32], values: &mut Vec<u64>, context: &mut Context) -> Result<(), Stopped> {
        let thread = |core| self.thread(state, core);
        let start = context.rules.start;
        let mut memory = Words::over(|word| {
            let private = start.program.core_ids().find_map(|core| thread(core).private.get(&word).copied());
            private.unwrap_or_else(|| self.automaton.words.read(self.memory(state), word, start))
        });
        context.budget.steps +=
            start.finish(&mut memory, |core, register| thread(core).cpu.registers[register], values)?;
        memory.stores.iter().for_each(|store| context.recorder.widths.notice(store));
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        let responses = table_bytes::<((MemoryId, u32), MemoryResponse)>(self.responses.capacity());
        self.automaton.bytes() + self.memories.bytes() + responses + self.domains.bytes()
    }
}

/// What an access learns from the word that it found. A store learns only whether the block is freed.
pub fn observed(access: &Access, word: u64) -> u64 {
    if access.kind() == Kind::Store && access.check_not_freed(word).is_ok() { 0 } else { access.view(word) }
}
