//! The whole machine as the product of its cores and its memory: the transitions of each state.
//!
//! A state is a [`LocalId`] for each core, followed by a [`MemoryId`]. Each part is stored once, which
//! is SPIN's collapse compression (Holzmann 1997). States are compared whole, never by their hashes.
//!
//! Transitions are only ever looked up in tables, so several OS threads can do that at once. A lookup that
//! fails names what is [`Missing`], and is tried again after [`StateSpace::fill`] has computed that.
//! The result of a plain write needs no second try: [`StateSpace::add_response`] takes it in afterwards.

use super::automaton::{CoreAutomaton, LocalId, MoveId, Moves, Successor};
use super::domains::Domains;
use super::interner::{Interner, Probe};
use super::memory::{MemoryOperation, SharedMemory};
use crate::model::EventId;
use crate::program::{Access, Action, Bytes, CoreId, Kind, Pc, WordAddress};
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::table_bytes;
use crate::verify::explicit::machine::{CoreMachine, IssuedAccess};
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
        memory: MemoryAfter,
    },
    /// Under `tree`, the store at this index in the shared buffers moves up a node.
    Promote {
        index: usize,
        memory: MemoryId,
    },
}

/// What memory is after a move of a core.
#[derive(Clone, Copy)]
pub enum MemoryAfter {
    Known(MemoryId),
    /// Most writes that a state offers are not chosen, so their results are looked up only when they are.
    Write {
        write: PlainWrite,
        changes: bool,
    },
}

impl MemoryAfter {
    pub fn is_unchanged(self, before: MemoryId) -> bool {
        match self {
            Self::Known(after) => after == before,
            Self::Write { changes, .. } => !changes,
        }
    }
}

/// A write straight to memory, with the memory that it is made on.
#[derive(Clone, Copy)]
pub struct PlainWrite(MoveId, MemoryId);

impl Transition {
    /// The index of the part of `state` that moves: a core, or else memory.
    pub fn actor(&self, state: &[u32]) -> usize {
        if let Self::Core { core, .. } = self { core.index() } else { state.len() - 1 }
    }
}

/// What an operation finds, and what memory becomes. It is `None` if the operation must wait.
type MemoryResponse = Option<(u64, MemoryId)>;

/// A response that has been computed, and is not yet in the tables.
pub struct NewResponse {
    by: MoveId,
    before: MemoryId,
    /// The word that the operation found, the word that it left, and the whole of memory, unless it must wait.
    result: Option<(u64, u64, Probe<SharedMemory>)>,
}

/// An entry that is not yet in the tables.
#[derive(Clone, Copy)]
pub enum Missing {
    InOrderMoves(LocalId),
    SpeculativeMoves(LocalId),
    /// What a move from this state of a core does, with this memory.
    Transition(LocalId, MoveId, MemoryId),
    Promotion(MemoryId, usize),
    /// What this state of a core becomes when a word that holds this value is overwritten.
    Overwrite(LocalId, WordAddress, u64),
}

/// An entry was missing from the tables, and no budget was left to compute it.
pub struct OutOfBudget;

pub struct StateSpace<C: CoreMachine> {
    pub automaton: CoreAutomaton<C>,
    memories: Interner<SharedMemory>,
    /// The response of each memory to each distinct operation that has been tried on it.
    responses: FxHashMap<(MemoryId, u32), MemoryResponse>,
    /// What each memory becomes when the store at an index of its shared buffers moves up, unless that waits.
    promotions: FxHashMap<(MemoryId, usize), Option<MemoryId>>,
    pub domains: Domains,
}

pub fn locals(state: &[u32]) -> impl Iterator<Item = LocalId> + Clone {
    state[..state.len() - 1].iter().copied().map(LocalId)
}

pub fn set_memory(state: &mut [u32], memory: MemoryId) {
    state[state.len() - 1] = memory.0;
}

impl<C: CoreMachine> StateSpace<C> {
    pub fn new() -> Self {
        Self {
            automaton: CoreAutomaton::new(),
            memories: Interner::new(),
            responses: FxHashMap::default(),
            promotions: FxHashMap::default(),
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

    pub fn in_order_moves(&self, local: LocalId) -> Result<Moves, Missing> {
        self.automaton.in_order_moves(local).ok_or(Missing::InOrderMoves(local))
    }

    pub fn speculative_moves(&self, local: LocalId) -> Result<Moves, Missing> {
        self.automaton.speculative_moves(local).ok_or(Missing::SpeculativeMoves(local))
    }

    /// Lists all the transitions of `state`. Returns a cut if full shared buffers withhold one.
    pub fn transitions(
        &self,
        state: &[u32],
        transitions: &mut Vec<Transition>,
        rules: &Rules,
    ) -> Result<Option<Cut>, Missing> {
        transitions.clear();
        let (in_transit, capacity) = (self.memory(state).in_transit(), rules.options.limits.buffer);
        let (sole_core, mut cut) = (self.atomic_core(state, rules), None);
        for (core, local) in rules.program.core_ids().zip(locals(state)) {
            if sole_core.is_some_and(|sole| sole != core) {
                continue;
            }
            let in_order = self.in_order_moves(local)?;
            for id in self.speculative_moves(local)?.chain(in_order) {
                if in_transit >= capacity
                    && !rules.path(core).is_empty()
                    && let Some(store) =
                        self.automaton.get(id).operation.filter(|it| it.access.kind() == Kind::Store)
                {
                    cut = Some(Cut::in_loop(Limit::Buffer, capacity, core, store.site));
                } else {
                    transitions.extend(self.transition(state, core, id, rules)?);
                }
            }
        }
        for index in 0..in_transit {
            transitions.extend(self.promotion(state, index)?);
        }
        Ok(cut)
    }

    /// The transition that one move of a core makes from `state`, unless the move has to wait.
    #[inline]
    pub fn transition(
        &self,
        state: &[u32],
        core: CoreId,
        id: MoveId,
        rules: &Rules,
    ) -> Result<Option<Transition>, Missing> {
        self.step(core, LocalId(state[core.index()]), id, self.memory_id(state), rules)
    }

    #[inline]
    fn step(
        &self,
        core: CoreId,
        from: LocalId,
        id: MoveId,
        before: MemoryId,
        rules: &Rules,
    ) -> Result<Option<Transition>, Missing> {
        let missing = Missing::Transition(from, id, before);
        let Some((found, memory)) = self.response(core, id, before, rules).ok_or(missing)? else {
            return Ok(None);
        };
        let successor = self.automaton.successor(id, found).ok_or(missing)?;
        Ok(Some(Transition::Core { core, id, successor, memory }))
    }

    /// The transition that moves the store at `index` of the shared buffers, unless it has to wait.
    pub fn promotion(&self, state: &[u32], index: usize) -> Result<Option<Transition>, Missing> {
        let before = self.memory_id(state);
        let after = self.promotions.get(&(before, index)).ok_or(Missing::Promotion(before, index))?;
        Ok(after.map(|memory| Transition::Promote { index, memory }))
    }

    /// One transition for both the load `first` and the next step of the same core, unless that has to wait.
    pub fn followed_by_next_step(
        &self,
        first: Transition,
        rules: &Rules,
    ) -> Result<Option<Transition>, Missing> {
        let Transition::Core { core, id, successor: between, memory: MemoryAfter::Known(memory) } = first
        else {
            return Ok(None);
        };
        let Some(second) = self.in_order_moves(between.local)?.last() else { return Ok(None) };
        let Some(Transition::Core { successor: last, memory, .. }) =
            self.step(core, between.local, second, memory, rules)?
        else {
            return Ok(None);
        };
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

    /// Whether a move performs an access that its core has not yet reached.
    pub fn is_speculative(&self, state: &[u32], core: CoreId, id: MoveId) -> bool {
        self.automaton.speculative_moves(LocalId(state[core.index()])).is_some_and(|moves| moves.contains(id))
    }

    /// Sets `next` to the state that `transition` leads to. Returns false if that is a dead end, or if its result
    /// is not in the tables.
    pub fn follow_known(
        &self,
        state: &[u32],
        transition: &Transition,
        next: &mut [u32],
        rules: &Rules,
    ) -> bool {
        next.copy_from_slice(state);
        matches!(self.move_cores(state, transition, next, rules), Ok(true))
            && self.memory_after(transition).map(|memory| set_memory(next, memory)).is_ok()
    }

    /// The memory that `transition` leaves, or else the write whose result is not in the tables.
    #[inline]
    pub fn memory_after(&self, transition: &Transition) -> Result<MemoryId, PlainWrite> {
        match *transition {
            Transition::Promote { memory, .. }
            | Transition::Core { memory: MemoryAfter::Known(memory), .. } => Ok(memory),
            Transition::Core { memory: MemoryAfter::Write { write, .. }, .. } => {
                self.stored_response(write.0, write.1).flatten().map(|(_, after)| after).ok_or(write)
            }
        }
    }

    pub fn compute_write(&self, PlainWrite(by, before): PlainWrite, rules: &Rules) -> NewResponse {
        self.compute_response(by, before, rules)
    }

    /// Makes `transition` on the cores of `next`, which starts as a copy of `state`. Returns false at a dead end.
    #[inline]
    pub fn move_cores(
        &self,
        state: &[u32],
        transition: &Transition,
        next: &mut [u32],
        rules: &Rules,
    ) -> Result<bool, Missing> {
        let Transition::Core { core, id, successor, .. } = *transition else { return Ok(true) };
        next[core.index()] = successor.local.0;
        if rules.keeps_old_values()
            && let Some(operation) = self.automaton.get(id).operation
        {
            let (word, old) = (operation.access.word, self.memory(state).word(&operation));
            for reader in self.readers(state, &operation, old) {
                let local = LocalId(state[reader.index()]);
                let after = self.automaton.overwritten(local, word, old);
                next[reader.index()] = after.ok_or(Missing::Overwrite(local, word, old))?.0;
            }
        }
        Ok(!C::RUNS_AHEAD || self.automaton.info(successor.local).is_viable)
    }

    /// The other cores that may yet read what an operation changes in a word that held `old`.
    pub fn readers(&self, state: &[u32], operation: &MemoryOperation, old: u64) -> Vec<CoreId> {
        let changed = Bytes(operation.access.apply(old) ^ old);
        let store = Access { bytes: changed, action: Action::Store(0), ..operation.access };
        let written = self.automaton.future.footprint(&store);
        let may_read = |local| {
            let next = self.automaton.core(local).thread().next;
            self.automaton.future.after(self.automaton.info(local).point).may_read(written)
                || next.is_some_and(|next| next.kind().loads() && next.overlaps(&store))
        };
        let cores = locals(state).enumerate().map(|(core, local)| (CoreId::new(core), local));
        cores
            .filter(|&(core, local)| core != operation.core && may_read(local))
            .map(|(core, _)| core)
            .collect()
    }

    /// What a move finds and leaves, if that is in the tables or needs none. The inner `None` is a wait.
    #[inline]
    fn response(
        &self,
        core: CoreId,
        id: MoveId,
        before: MemoryId,
        rules: &Rules,
    ) -> Option<Option<(u64, MemoryAfter)>> {
        let (chosen, memory) = (self.automaton.get(id), self.memories.get(before.0));
        let Some(operation @ MemoryOperation { access, .. }) = &chosen.operation else {
            let waits = chosen.enabled.request == IssuedAccess::EmptyPath
                && !memory.is_empty(rules.awaited(core, chosen.enabled.site));
            return Some((!waits).then_some((chosen.found, MemoryAfter::Known(before))));
        };
        let (word, is_plain) =
            (memory.word(operation), rules.topology.is_none() && operation.tag == CycleTag::NONE);
        Some(match access.kind() {
            _ if access.waits_at(word) => None,
            Kind::Load if is_plain => Some((access.view(word), MemoryAfter::Known(before))),
            _ if is_plain && !rules.predicts_values() => Some((
                observed(access, word),
                MemoryAfter::Write { write: PlainWrite(id, before), changes: access.apply(word) != word },
            )),
            // A prediction needs the value of every write, even of one that leads to a dead end.
            _ => self.stored_response(id, before)?.map(|(found, after)| (found, MemoryAfter::Known(after))),
        })
    }

    #[inline]
    fn stored_response(&self, id: MoveId, before: MemoryId) -> Option<MemoryResponse> {
        self.responses.get(&(before, self.automaton.get(id).operation_id)).copied()
    }

    /// Computes an entry of the tables, unless they have it by now.
    pub fn fill(&mut self, missing: Missing, context: &mut Context) -> Result<(), OutOfBudget> {
        match missing {
            _ if context.budget.is_exhausted() => return Err(OutOfBudget),
            Missing::InOrderMoves(local) if self.in_order_moves(local).is_ok() => {}
            Missing::SpeculativeMoves(local) if self.speculative_moves(local).is_ok() => {}
            Missing::Promotion(before, index) if self.promotions.contains_key(&(before, index)) => {}
            Missing::Overwrite(local, word, old)
                if self.automaton.overwritten(local, word, old).is_some() => {}
            Missing::InOrderMoves(local) => self.automaton.add_in_order_moves(local, context),
            Missing::SpeculativeMoves(local) => self.automaton.add_speculative_moves(local, context),
            Missing::Transition(from, id, before) => {
                let core = self.automaton.core(from).thread().core;
                if self.response(core, id, before, context.rules).is_none() {
                    self.add_response(self.compute_response(id, before, context.rules), context);
                }
                if let Some(Some((found, _))) = self.response(core, id, before, context.rules)
                    && self.automaton.successor(id, found).is_none()
                {
                    self.automaton.add_successor(from, id, found, context);
                }
            }
            Missing::Promotion(before, index) => {
                let (topology, mut memory) = (&context.rules.topology, self.memories.get(before.0).clone());
                let moved = topology.as_ref().and_then(|topology| memory.promote(index, topology, context));
                let after = moved.map(|()| self.intern(&memory));
                self.promotions.insert((before, index), after);
            }
            Missing::Overwrite(local, word, old) => self.automaton.add_overwrite(local, word, old, context),
        }
        Ok(())
    }

    /// Repeats `lookup` until all that it needs is in the tables.
    pub fn filling<T>(
        &mut self,
        context: &mut Context,
        mut lookup: impl FnMut(&Self) -> Result<T, Missing>,
    ) -> Result<T, OutOfBudget> {
        loop {
            match lookup(self) {
                Ok(found) => return Ok(found),
                Err(missing) => self.fill(missing, context)?,
            }
        }
    }

    /// This interprets no instruction, and so needs no budget.
    fn compute_response(&self, by: MoveId, before: MemoryId, rules: &Rules) -> NewResponse {
        let result = self.automaton.get(by).operation.and_then(|operation| {
            let mut memory = self.memories.get(before.0).clone();
            let found = memory.apply(&operation, rules.path(operation.core), EventId::default())?;
            memory.shrink_to_fit();
            Some((found, memory.word(&operation), self.memories.probe(memory)))
        });
        NewResponse { by, before, result }
    }

    /// Stores a response, and returns what memory becomes, unless the operation must wait.
    pub fn add_response(&mut self, new: NewResponse, context: &mut Context) -> Option<MemoryId> {
        let (rules, chosen) = (context.rules, self.automaton.get(new.by));
        let (MemoryOperation { access, initial, .. }, key) =
            (chosen.operation?, (new.before, chosen.operation_id));
        let response = new.result.map(|(found, left, memory)| {
            if rules.predicts_values() {
                context.assumptions.learn_value(access.word, left);
            }
            if access.kind().stores() && rules.commutation() == Commutation::UnlessConflicting {
                self.domains.learn(&access, initial, left);
            }
            (observed(&access, found), MemoryId(self.memories.add(memory, SharedMemory::heap_bytes)))
        });
        self.responses.insert(key, response);
        response.map(|(_, after)| after)
    }

    fn intern(&mut self, memory: &SharedMemory) -> MemoryId {
        MemoryId(self.memories.intern(memory, SharedMemory::heap_bytes).0)
    }

    pub fn bytes(&self) -> usize {
        let responses = table_bytes::<((MemoryId, u32), MemoryResponse)>(self.responses.capacity());
        let promotions = table_bytes::<((MemoryId, usize), Option<MemoryId>)>(self.promotions.capacity());
        self.automaton.bytes() + self.memories.bytes() + responses + promotions + self.domains.bytes()
    }
}

/// What an access learns from the word that it found. A store learns only whether the block is freed.
pub fn observed(access: &Access, word: u64) -> u64 {
    if access.kind() == Kind::Store && access.check_not_freed(word).is_ok() { 0 } else { access.view(word) }
}
