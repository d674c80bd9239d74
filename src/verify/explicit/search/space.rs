//! The whole machine as the product of its cores and its memory: the transitions of each state.
//!
//! A state is a [`LocalId`] for each core, followed by a [`MemoryId`]. Each part is stored once, which
//! is SPIN's collapse compression (Holzmann 1997). States are compared whole, never by their hashes.
//!
//! Transitions are only ever looked up in tables, so several OS threads can do that at once. A lookup that
//! fails names what is [`Missing`], and is tried again after [`StateSpace::fill`] has computed that.

use super::automaton::{CoreAutomaton, LocalId, MoveId, Moves, Successor};
use super::domains::Domains;
use super::interner::Interner;
use super::memory::{MemoryOperation, SharedMemory};
use crate::cpu::{Stopped, Words};
use crate::model::EventId;
use crate::program::{Access, Action, Breach, Bytes, CoreId, Fault, Kind, Pc, Progress, WordAddress};
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::table_bytes;
use crate::verify::explicit::machine::{CoreMachine, IssuedAccess, Thread, ThreadEnd};
use crate::verify::explicit::monitor::{self, CycleTag};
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
}

/// What an operation finds, and what memory becomes. It is `None` if the operation must wait.
type MemoryResponse = Option<(u64, MemoryId)>;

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

    /// One transition for both `first` and the next step of the same core, unless that has to wait.
    pub fn followed_by_next_step(
        &self,
        first: Transition,
        rules: &Rules,
    ) -> Result<Option<Transition>, Missing> {
        let Transition::Core { core, id, successor: between, memory } = first else { return Ok(None) };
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

    /// Sets `next` to the state that `transition` leads to. Returns false if that is a dead end.
    #[inline]
    pub fn follow(
        &self,
        state: &[u32],
        transition: &Transition,
        next: &mut [u32],
        rules: &Rules,
    ) -> Result<bool, Missing> {
        let (Transition::Core { memory, .. } | Transition::Promote { memory, .. }) = *transition;
        next.copy_from_slice(state);
        next[state.len() - 1] = memory.0;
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

    /// What memory does on a move, if that is in the tables or needs none.
    #[inline]
    fn response(&self, core: CoreId, id: MoveId, before: MemoryId, rules: &Rules) -> Option<MemoryResponse> {
        let (chosen, memory) = (self.automaton.get(id), self.memories.get(before.0));
        let Some(operation) = &chosen.operation else {
            let waits = chosen.enabled.request == IssuedAccess::EmptyPath
                && !memory.is_empty(rules.awaited(core, chosen.enabled.site));
            return Some((!waits).then_some((chosen.found, before)));
        };
        if operation.access.waits_at(memory.word(operation)) {
            return Some(None);
        }
        if operation.access.kind() == Kind::Load
            && rules.topology.is_none()
            && operation.tag == CycleTag::NONE
        {
            return Some(Some((operation.access.view(memory.word(operation)), before)));
        }
        self.responses.get(&(before, chosen.operation_id)).copied()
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
                let known = self.response(self.automaton.core(from).thread().core, id, before, context.rules);
                if let Some((found, _)) = known.unwrap_or_else(|| self.add_response(id, before, context))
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

    fn add_response(&mut self, id: MoveId, before: MemoryId, context: &mut Context) -> MemoryResponse {
        let (rules, chosen) = (context.rules, self.automaton.get(id));
        let (operation, key) = (chosen.operation?, (before, chosen.operation_id));
        let mut memory = self.memories.get(before.0).clone();
        let response = memory.apply(&operation, rules.path(operation.core), EventId::default()).map(|word| {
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

    /// Whether a state may break a claim, have a fault, be final or complete a cycle.
    #[inline]
    pub fn is_notable(&self, state: &[u32], rules: &Rules) -> bool {
        self.faults(state).next().is_some()
            || match rules.monitors_cycles {
                true => self.detects_cycle(state),
                false => self.is_finished(state, rules) || !self.breaches(state, rules).is_empty(),
            }
    }

    /// Whether the monitor has seen a whole happens-before cycle.
    pub fn detects_cycle(&self, state: &[u32]) -> bool {
        let cores = || locals(state).map(|local| self.automaton.core(local));
        let buffered = cores().flat_map(C::buffered).map(|(_, tag)| tag).chain(self.memory(state).tags());
        !self.is_speculating(state)
            && monitor::detects_cycle(cores().map(|core| core.thread().monitor), buffered)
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
        let promotions = table_bytes::<((MemoryId, usize), Option<MemoryId>)>(self.promotions.capacity());
        self.automaton.bytes() + self.memories.bytes() + responses + promotions + self.domains.bytes()
    }
}

/// What an access learns from the word that it found. A store learns only whether the block is freed.
pub fn observed(access: &Access, word: u64) -> u64 {
    if access.kind() == Kind::Store && access.check_not_freed(word).is_ok() { 0 } else { access.view(word) }
}
