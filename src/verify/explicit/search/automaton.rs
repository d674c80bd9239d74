//! The cores' transition systems as tables, which are filled in as the search needs them.
//!
//! Each state of a core is stored once, and its moves and their successors are computed once. So
//! most steps of a search of the whole machine interpret no instruction.

use super::access_sets::{FutureAccesses, ProgramPoint, ReadWriteSet};
use super::interner::Interner;
use super::memory::{MemoryOperation, WordTable};
use crate::program::{Access, Action, CoreId, Pc, Role, WordAddress};
use crate::verify::Cut;
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::{push, table_bytes, vec_bytes};
use crate::verify::explicit::machine::{
    CoreMachine, EnabledMove, EnabledMoves, IssuedAccess, MoveEffects, ThreadEnd,
};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::Range;

/// A state of one core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub u32);

/// A move from one state of one core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MoveId(u32);

/// An entry was missing from the tables, and no budget was left to compute it.
pub struct OutOfBudget;

/// What the search needs to know about a state of a core.
pub struct LocalInfo {
    pub end: Option<ThreadEnd>,
    /// Whether it has halted with nothing left to perform.
    pub is_finished: bool,
    pub is_speculating: bool,
    pub is_viable: bool,
    /// The limit that withholds one of its moves, if one does.
    pub cut: Option<Cut>,
    point: ProgramPoint,
    /// The accesses that it has reached but cannot perform yet.
    pub blocked: ReadWriteSet,
    moves: Option<Range<u32>>,
}

#[derive(Clone, Copy)]
pub struct Successor {
    pub local: LocalId,
    /// Whether the move jumped backwards.
    pub looped: bool,
    /// Whether it finished an instruction.
    pub advanced: bool,
}

pub struct LocalMove<Choice> {
    pub enabled: EnabledMove<Choice>,
    pub operation: Option<MemoryOperation>,
    /// What a move with no operation finds: for a nondeterministic load, one of its values.
    pub found: u64,
    /// This is equal for all moves that do the same to memory.
    pub operation_id: u32,
    pub accesses: ReadWriteSet,
    /// This is equal for all moves that partial-order reduction cannot tell apart.
    pub class: u32,
    /// The successors, by the word that the move finds. Any more are in `more_successors`.
    successors: SmallVec<[(u64, Successor); 2]>,
}

pub struct CoreAutomaton<C: CoreMachine> {
    cores: Interner<C>,
    infos: Vec<LocalInfo>,
    moves: Vec<LocalMove<C::Choice>>,
    /// The memory that lists of successors have taken from the heap.
    successor_bytes: usize,
    more_successors: FxHashMap<(MoveId, u64), Successor>,
    operations: Interner<MemoryOperation>,
    classes: Interner<(ProgramPoint, ReadWriteSet, ReadWriteSet, bool)>,
    overwrites: FxHashMap<(LocalId, WordAddress, u64), LocalId>,
    pub words: WordTable,
    pub future: FutureAccesses,
    /// Whether any move has jumped backwards.
    pub has_loops: bool,
    /// Whether some loop could fill a speculation window of any size.
    pub fills_any_window: bool,
    /// Whether some core's buffers look as if they could grow without end.
    pub keeps_growing: bool,
}

/// The memory that a stored core takes beyond its own fields. Private words are in a B-tree, whose nodes
/// can be half empty, and the allocator adds a header to each list.
fn heap_bytes<C: CoreMachine>(core: &C) -> usize {
    let private = core.thread().private.len();
    (core.size() + 48).saturating_sub(size_of::<C>()) + if private == 0 { 0 } else { 176 + 12 * private }
}

impl<C: CoreMachine> CoreAutomaton<C> {
    const LISTED_SUCCESSORS: usize = 8;

    pub fn new() -> Self {
        Self {
            cores: Interner::new(),
            infos: Vec::new(),
            moves: Vec::new(),
            successor_bytes: 0,
            more_successors: FxHashMap::default(),
            operations: Interner::new(),
            classes: Interner::new(),
            overwrites: FxHashMap::default(),
            words: WordTable::default(),
            future: FutureAccesses::default(),
            has_loops: false,
            fills_any_window: false,
            keeps_growing: false,
        }
    }

    pub fn start(&mut self, core: CoreId, context: &mut Context) -> LocalId {
        self.intern(&C::start(core, context), context)
    }

    pub fn core(&self, id: LocalId) -> &C {
        self.cores.get(id.0)
    }

    #[inline]
    pub fn info(&self, id: LocalId) -> &LocalInfo {
        &self.infos[id.0 as usize]
    }

    #[inline]
    pub fn get(&self, id: MoveId) -> &LocalMove<C::Choice> {
        &self.moves[id.0 as usize]
    }

    /// Everything that the core may access, other than by the moves that are enabled now.
    #[inline]
    pub fn later(&self, id: LocalId) -> ReadWriteSet {
        self.info(id).blocked | self.future.after(self.info(id).point)
    }

    #[inline]
    pub fn moves(
        &mut self,
        id: LocalId,
        context: &mut Context,
    ) -> Result<impl Iterator<Item = MoveId> + use<C>, OutOfBudget> {
        Ok(self.info(id).moves.clone().map_or_else(|| self.compute_moves(id, context), Ok)?.map(MoveId))
    }

    /// Where the move `by` leads if it finds the word `found`.
    #[inline]
    pub fn successor(
        &mut self,
        from: LocalId,
        by: MoveId,
        found: u64,
        context: &mut Context,
    ) -> Result<Successor, OutOfBudget> {
        match self.get(by).successors.iter().find(|(key, _)| *key == found) {
            Some(&(_, successor)) => Ok(successor),
            None => self.compute_successor(from, by, found, context),
        }
    }

    /// The state of a core after another has overwritten `word`, which held `old`.
    pub fn overwritten(
        &mut self,
        id: LocalId,
        word: WordAddress,
        old: u64,
        context: &mut Context,
    ) -> LocalId {
        if let Some(&known) = self.overwrites.get(&(id, word, old)) {
            return known;
        }
        let mut core = self.core(id).clone();
        core.overwritten(word, old, context);
        let next = self.intern(&core, context);
        self.overwrites.insert((id, word, old), next);
        next
    }

    fn intern(&mut self, core: &C, context: &mut Context) -> LocalId {
        let (id, is_new) = self.cores.intern(core, heap_bytes);
        if is_new {
            context.budget.steps += Self::steps_to_store(core);
            self.keeps_growing = self.keeps_growing || (self.has_loops && core.keeps_growing());
            let (thread, is_viable) = (core.thread(), core.is_viable(context));
            let info = LocalInfo {
                end: thread.end,
                is_finished: thread.end == Some(ThreadEnd::Halted) && core.unperformed().next().is_none(),
                is_speculating: core.is_speculating(),
                is_viable: is_viable.unwrap_or(true),
                cut: is_viable.err(),
                point: self.future.point(thread.core, thread.cpu.pc, thread.site(context.rules)),
                blocked: ReadWriteSet::default(),
                moves: None,
            };
            push(&mut self.infos, info);
        }
        LocalId(id)
    }

    #[cold]
    fn compute_moves(&mut self, id: LocalId, context: &mut Context) -> Result<Range<u32>, OutOfBudget> {
        if context.budget.is_exhausted() {
            return Err(OutOfBudget);
        }
        let (rules, core, first) = (context.rules, self.cores.get(id.0), self.moves.len());
        let EnabledMoves { moves, mut cut, fills_any_window } = core.moves(context);
        self.fills_any_window |= fills_any_window;
        let mut blocked: Vec<_> = core.unperformed().collect();
        for enabled in moves {
            let (mut operation, mut operation_id, mut accesses) = (None, 0, ReadWriteSet::default());
            let mut values: &[u64] = &[0];
            if let IssuedAccess::Access(access, _) = enabled.request
                && access.role.is_nondeterministic()
            {
                // The values exclude each other, so each counts as a store to a word of the core's own.
                let owner = core.thread().core;
                let word = owner.thread_block().word();
                accesses = self.future.set_of(&Access { word, action: Action::Store(0), ..access });
                values = access.role.choices();
                cut = cut.or((access.role == Role::Draw).then(|| Cut::of_draw(owner, enabled.site)));
            } else if let IssuedAccess::Access(access, tag) = enabled.request {
                let made = self.words.operation(core.thread().core, enabled.site, access, tag, rules.start);
                // Memory remembers an operation's instruction only while it is in a shared buffer.
                let site = if rules.topology.is_some() { enabled.site } else { Pc::default() };
                operation_id = self.operations.intern(&MemoryOperation { site, ..made }, |_| 0).0;
                (operation, accesses) = (Some(made), self.future.set_of(&access));
                blocked.iter().position(|other| *other == access).map(|index| blocked.remove(index));
            }
            for &found in values {
                let successors = SmallVec::new();
                push(
                    &mut self.moves,
                    LocalMove { enabled, operation, found, operation_id, accesses, class: 0, successors },
                );
            }
        }
        let info = &mut self.infos[id.0 as usize];
        blocked.iter().for_each(|access| info.blocked |= self.future.set_of(access));
        let mut all = ReadWriteSet::default();
        for made in &mut self.moves[first..] {
            let class = (info.point, info.blocked, made.accesses, made.enabled.is_next);
            made.class = self.classes.intern(&class, |_| 0).0;
            all |= made.accesses;
        }
        // No move reaches a speculated access before it is performed, so it has to be learnt here.
        if C::RUNS_AHEAD {
            self.future.learn(info.point, all, info.point);
        }
        info.cut = cut.or(info.cut);
        Ok(info.moves.insert(first as u32..self.moves.len() as u32).clone())
    }

    #[cold]
    fn compute_successor(
        &mut self,
        from: LocalId,
        by: MoveId,
        found: u64,
        context: &mut Context,
    ) -> Result<Successor, OutOfBudget> {
        if let Some(&known) = self.more_successors.get(&(by, found)) {
            return Ok(known);
        }
        if context.budget.is_exhausted() {
            return Err(OutOfBudget);
        }
        let mut core = self.core(from).clone();
        let MoveEffects { looped, advanced, reached, cut } =
            core.apply(self.get(by).enabled.choice, found, context);
        let successor = Successor { local: self.intern(&core, context), looped, advanced };
        self.has_loops |= looped;
        let source = &mut self.infos[from.0 as usize];
        source.cut = source.cut.or(cut);
        let reached =
            reached.iter().fold(ReadWriteSet::default(), |all, access| all | self.future.set_of(access));
        self.future.learn(self.info(from).point, reached, self.info(successor.local).point);
        match &mut self.moves[by.0 as usize].successors {
            listed if listed.len() < Self::LISTED_SUCCESSORS => {
                listed.push((found, successor));
                self.successor_bytes += if listed.spilled() { 48 } else { 0 };
            }
            _ => _ = self.more_successors.insert((by, found), successor),
        }
        Ok(successor)
    }

    /// What the budget is charged for storing a new state of a core.
    pub fn steps_to_store(core: &C) -> u64 {
        core.size() as u64 / 16
    }

    /// The least that [`Self::bytes`] grows by for a new state of a core that has a move.
    pub fn least_bytes(core: &C) -> usize {
        size_of::<(C, LocalInfo, LocalMove<C::Choice>)>() + heap_bytes(core)
    }

    pub fn bytes(&self) -> usize {
        (self.cores.bytes() + self.operations.bytes() + self.classes.bytes())
            + (vec_bytes(&self.infos) + vec_bytes(&self.moves) + self.successor_bytes)
            + table_bytes::<((MoveId, u64), Successor)>(self.more_successors.capacity())
            + table_bytes::<((LocalId, WordAddress, u64), LocalId)>(self.overwrites.capacity())
            + (self.words.bytes() + self.future.bytes())
    }
}
