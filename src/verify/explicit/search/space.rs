//! The whole machine as the product of its cores and its memory: the transitions of each state.
//!
//! A state is a [`LocalId`] for each core, followed by a [`MemoryId`]. Each part is stored once, which
//! is SPIN's collapse compression (Holzmann 1997). States are compared whole, never by their hashes.

use super::automaton::{CoreAutomaton, LocalId, MoveId, OutOfBudget, Successor};
use super::interner::Interner;
use super::memory::{MemoryOperation, SharedMemory};
use super::stubborn::{self, CoreSummary, MoveSet, MoveSummary};
use crate::cpu::{Stopped, Words};
use crate::model::EventId;
use crate::program::{Access, Action, Breach, Bytes, CoreId, Fault, Kind, Progress};
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::table_bytes;
use crate::verify::explicit::machine::{CoreMachine, IssuedAccess, Thread, ThreadEnd};
use crate::verify::explicit::monitor::CycleTag;
use crate::verify::explicit::rules::Rules;
use crate::verify::{Cut, Limit};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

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
    /// Whether partial-order reduction is on.
    pub reduces: bool,
    /// Stubborn sets, by the class of each move and whether it loops. Many states differ only in data.
    stubborn_sets: FxHashMap<Box<[u32]>, MoveSet>,
    /// The version of the future accesses that those sets rest on.
    stubborn_version: u64,
    /// Scratch space for a key of `stubborn_sets`.
    classes: Vec<u32>,
    /// The moves that must wait for memory to change, in the state whose transitions were listed last.
    waiting: Vec<(CoreId, MoveId)>,
}

pub fn locals(state: &[u32]) -> impl Iterator<Item = LocalId> + Clone {
    state[..state.len() - 1].iter().copied().map(LocalId)
}

impl<C: CoreMachine> StateSpace<C> {
    const CACHED_STUBBORN_SETS: usize = 1 << 15;

    pub fn new(rules: &Rules) -> Self {
        Self {
            automaton: CoreAutomaton::new(),
            memories: Interner::new(),
            responses: FxHashMap::default(),
            reduces: rules.allows_partial_order_reduction(),
            stubborn_sets: FxHashMap::default(),
            stubborn_version: 0,
            classes: Vec::new(),
            waiting: Vec::new(),
        }
    }

    pub fn initial_state(&mut self, context: &mut Context) -> Vec<u32> {
        let memory = self.intern(&SharedMemory::default());
        let cores = context.rules.program.core_ids().map(|core| self.automaton.start(core, context).0);
        cores.chain([memory.0]).collect()
    }

    pub fn memory(&self, state: &[u32]) -> &SharedMemory {
        self.memories.get(state[state.len() - 1])
    }

    /// Lists the transitions of `state`. Returns a cut if full shared buffers withhold one.
    pub fn transitions(
        &mut self,
        state: &[u32],
        transitions: &mut Vec<Transition>,
        context: &mut Context,
    ) -> Result<Option<Cut>, OutOfBudget> {
        transitions.clear();
        let (rules, before, mut cut) = (context.rules, MemoryId(state[state.len() - 1]), None);
        let (in_transit, capacity) = (self.memory(state).in_transit(), rules.options.limits.buffer);
        let sole_core = self.atomic_core(state, rules);
        self.waiting.clear();
        for (core, local) in rules.program.core_ids().zip(locals(state)) {
            if sole_core.is_some_and(|sole| sole != core) {
                continue;
            }
            for id in self.automaton.moves(local, context)? {
                if in_transit >= capacity
                    && !rules.path(core).is_empty()
                    && let Some(store) =
                        self.automaton.get(id).operation.filter(|it| it.access.kind() == Kind::Store)
                {
                    cut = Some(Cut::in_loop(Limit::Buffer, capacity, core, store.site));
                } else if let Some((found, memory)) = self.respond(core, id, before, context) {
                    let successor = self.automaton.successor(local, id, found, context)?;
                    transitions.push(Transition::Core { core, id, successor, memory });
                } else {
                    self.waiting.push((core, id));
                }
            }
        }
        for index in 0..in_transit {
            let mut memory = self.memory(state).clone();
            if rules.topology.as_ref().and_then(|topology| memory.promote(index, topology, context)).is_some()
            {
                transitions.push(Transition::Promote { index, memory: self.intern(&memory) });
            }
        }
        Ok(cut)
    }

    /// Which of the transitions that were just listed for `state` are enough to try.
    pub fn stubborn_set(&mut self, state: &[u32], transitions: &[Transition]) -> MoveSet {
        if !self.reduces || transitions.len() < 2 || transitions.len() > MoveSet::BITS as usize {
            return MoveSet::MAX;
        }
        let class = |transition: &Transition| match *transition {
            Transition::Core { id, successor, .. } => {
                2 * self.automaton.get(id).class + u32::from(successor.looped)
            }
            Transition::Promote { .. } => u32::MAX,
        };
        if self.stubborn_version != self.automaton.future.version {
            (self.stubborn_sets, self.stubborn_version) =
                (FxHashMap::default(), self.automaton.future.version);
        }
        self.classes.clear();
        self.classes.extend(transitions.iter().map(class));
        self.classes.extend(self.waiting.iter().map(|&(_, id)| !self.automaton.get(id).class));
        if let Some(&known) = self.stubborn_sets.get(&self.classes[..]) {
            return known;
        }
        let set = self.compute_stubborn_set(state, transitions);
        if self.stubborn_sets.len() < Self::CACHED_STUBBORN_SETS {
            self.stubborn_sets.insert(self.classes[..].into(), set);
        }
        set
    }

    fn compute_stubborn_set(&self, state: &[u32], transitions: &[Transition]) -> MoveSet {
        let automaton = &self.automaton;
        let summary = |id| CoreSummary {
            blocked: automaton.info(id).blocked,
            later: automaton.later(id),
            ..CoreSummary::default()
        };
        let mut cores: SmallVec<[_; 16]> = locals(state).map(summary).collect();
        let mut moves = SmallVec::<[_; 16]>::new();
        for (index, transition) in transitions.iter().enumerate() {
            if let Transition::Core { core, id, successor: Successor { looped, .. }, .. } = *transition {
                let (accesses, is_next) = (automaton.get(id).accesses, automaton.get(id).enabled.is_next);
                cores[core.index()].moves |= 1 << index;
                moves.push(MoveSummary { core: core.index(), accesses, is_next, looped });
            }
        }
        for &(core, id) in &self.waiting {
            cores[core.index()].awaited |= automaton.get(id).accesses;
        }
        if !self.waiting.is_empty() {
            stubborn::add_enabling_moves(&moves, &mut cores);
        }
        stubborn::smallest(&moves, &cores, C::OWN_MOVES_COMMUTE)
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
        let written = self.automaton.future.set_of(&store);
        let mut readers = Vec::new();
        for (core, local) in locals(state).enumerate().filter(|&(core, _)| core != operation.core.index()) {
            let next = self.automaton.core(local).thread().next;
            let next = next.map(|access| self.automaton.future.set_of(&access)).unwrap_or_default();
            readers.extend(
                (self.automaton.later(local) | next).reads_from(written).then_some(CoreId::new(core)),
            );
        }
        readers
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
        let stubborn_sets = self.stubborn_sets.capacity() * (64 + size_of_val(&self.classes[..]));
        self.automaton.bytes() + self.memories.bytes() + responses + stubborn_sets
    }
}

/// What an access learns from the word that it found. A store learns only whether the block is freed.
pub fn observed(access: &Access, word: u64) -> u64 {
    if access.kind() == Kind::Store && access.check_not_freed(word).is_ok() { 0 } else { access.view(word) }
}
