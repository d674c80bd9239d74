//! The cores' transition systems as tables, which are filled in as the search needs them.
//!
//! Each state of a core is stored once, and its moves and their successors are computed once. So
//! most steps of a search of the whole machine interpret no instruction.

use super::access_sets::{Footprint, FutureAccesses, ProgramPoint};
use super::interner::Interner;
use super::memory::{MemoryOperation, WordTable};
use crate::program::{CoreId, Kind, Pc, Role, WordAddress};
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MoveId(u32);

impl MoveId {
    /// A later move of the same list.
    pub fn plus(self, offset: u32) -> Self {
        Self(self.0 + offset)
    }
}

pub struct Moves(Range<u32>);

impl Moves {
    pub fn contains(&self, id: MoveId) -> bool {
        self.0.contains(&id.0)
    }
}

impl Iterator for Moves {
    type Item = MoveId;
    #[inline]
    fn next(&mut self) -> Option<MoveId> {
        self.0.next().map(MoveId)
    }
}

/// What the search needs to know about a state of a core.
pub struct LocalInfo {
    pub end: Option<ThreadEnd>,
    /// Whether it has halted with nothing left to perform.
    pub is_finished: bool,
    pub is_speculating: bool,
    pub is_viable: bool,
    pub is_at_atomic: bool,
    /// A limit that leaves this state's moves incomplete, whichever of them are tried.
    pub cut: Option<Cut>,
    /// The limit that withholds its next store, and the one that withholds its speculative moves.
    pub overflow: Option<Cut>,
    full_window: Option<Cut>,
    pub has_lazy_loads: bool,
    pub point: ProgramPoint,
    in_order: Option<Range<u32>>,
    speculative: Option<Range<u32>>,
}

impl LocalInfo {
    pub fn withheld(&self) -> impl Iterator<Item = Cut> + use<> {
        self.overflow.into_iter().chain(self.full_window)
    }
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
    pub footprint: Footprint,
    /// Whether it has been seen to lead to two different states.
    pub has_branched: bool,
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
    overwrites: FxHashMap<(LocalId, WordAddress, u64), LocalId>,
    /// For a state whose window is full, the accesses that are withheld, if they are all lazy loads.
    pub withheld_loads: FxHashMap<LocalId, Box<[Footprint]>>,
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
            overwrites: FxHashMap::default(),
            withheld_loads: FxHashMap::default(),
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

    /// The moves that need no speculation, if they are listed.
    #[inline]
    pub fn in_order_moves(&self, id: LocalId) -> Option<Moves> {
        self.info(id).in_order.clone().map(Moves)
    }

    /// The speculative moves, if they need no lookahead or have had one.
    #[inline]
    pub fn speculative_moves(&self, id: LocalId) -> Option<Moves> {
        self.info(id).speculative.clone().map(Moves)
    }

    /// The moves that are in the tables.
    pub fn listed_moves(&self, id: LocalId) -> impl Iterator<Item = MoveId> + use<C> {
        let info = self.info(id);
        [info.speculative.clone(), info.in_order.clone()].into_iter().flatten().flat_map(Moves)
    }

    /// Where the move `by` leads if it finds the word `found`, if that is in the tables.
    #[inline]
    pub fn successor(&self, by: MoveId, found: u64) -> Option<Successor> {
        let listed = &self.get(by).successors;
        match listed.iter().find(|(key, _)| *key == found) {
            Some(&(_, successor)) => Some(successor),
            None if listed.len() < Self::LISTED_SUCCESSORS => None,
            None => self.more_successors.get(&(by, found)).copied(),
        }
    }

    /// The state of a core after another has overwritten `word`, which held `old`, if that is in the tables.
    pub fn overwritten(&self, id: LocalId, word: WordAddress, old: u64) -> Option<LocalId> {
        self.overwrites.get(&(id, word, old)).copied()
    }

    pub fn add_overwrite(&mut self, id: LocalId, word: WordAddress, old: u64, context: &mut Context) {
        let mut core = self.core(id).clone();
        core.overwritten(word, old, context);
        let next = self.intern(&core, context);
        self.overwrites.insert((id, word, old), next);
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
                is_at_atomic: thread.next.is_some_and(|access| access.kind() == Kind::Atomic),
                overflow: None,
                full_window: None,
                has_lazy_loads: false,
                in_order: None,
                speculative: (!C::RUNS_AHEAD || thread.end.is_some()).then_some(0..0),
            };
            push(&mut self.infos, info);
        }
        LocalId(id)
    }

    pub fn add_in_order_moves(&mut self, id: LocalId, context: &mut Context) {
        let enabled = self.core(id).in_order_moves(context);
        self.infos[id.0 as usize].overflow = enabled.withheld;
        let moves = self.add_moves(id, enabled, context);
        self.infos[id.0 as usize].in_order = Some(moves);
    }

    pub fn add_speculative_moves(&mut self, id: LocalId, context: &mut Context) {
        let enabled = self.core(id).speculative_moves(context);
        let info = &mut self.infos[id.0 as usize];
        (info.full_window, info.has_lazy_loads) = (enabled.withheld, enabled.has_lazy_loads);
        if let Some(loads) = enabled.withheld_loads.as_ref().filter(|loads| !loads.is_empty()) {
            self.withheld_loads.insert(id, loads.iter().map(|load| self.future.add_word(load)).collect());
        }
        let moves = self.add_moves(id, enabled, context);
        // No move reaches a speculated access before it is performed, so it has to be learnt here.
        for made in Moves(moves.clone()) {
            self.future.learn_access(self.info(id).point, self.get(made).footprint, false);
        }
        self.infos[id.0 as usize].speculative = Some(moves);
    }

    /// Unlists the speculative moves of each state whose window was full, before the window is widened.
    pub fn forget_withheld_speculation(&mut self) {
        for info in self.infos.iter_mut().filter(|info| info.full_window.is_some()) {
            (info.speculative, info.full_window, info.has_lazy_loads) = (None, None, false);
        }
        self.withheld_loads.clear();
    }

    fn add_moves(&mut self, id: LocalId, enabled: EnabledMoves<C::Choice>, context: &Context) -> Range<u32> {
        let (rules, owner, first) = (context.rules, self.core(id).thread().core, self.moves.len());
        let EnabledMoves { moves, mut cut, fills_any_window, .. } = enabled;
        self.fills_any_window |= fills_any_window;
        for enabled in moves {
            let (mut operation, mut operation_id, mut footprint) = (None, 0, Footprint::default());
            let mut values: &[u64] = &[0];
            if let IssuedAccess::Access(access, _) = enabled.request
                && access.role.is_nondeterministic()
            {
                values = access.role.choices();
                cut = cut.or((access.role == Role::Draw).then(|| Cut::of_draw(owner, enabled.site)));
            } else if let IssuedAccess::Access(access, tag) = enabled.request {
                let made = self.words.operation(owner, enabled.site, access, tag, rules.start);
                // Memory remembers an operation's instruction only while it is in a shared buffer.
                let site = if rules.topology.is_some() { enabled.site } else { Pc::default() };
                operation_id = self.operations.intern(&MemoryOperation { site, ..made }, |_| 0).0;
                (operation, footprint) = (Some(made), self.future.add_word(&access));
            }
            for &found in values {
                let (has_branched, successors) = (false, SmallVec::new());
                push(
                    &mut self.moves,
                    LocalMove {
                        enabled,
                        operation,
                        found,
                        operation_id,
                        footprint,
                        has_branched,
                        successors,
                    },
                );
            }
        }
        let info = &mut self.infos[id.0 as usize];
        info.cut = cut.or(info.cut);
        first as u32..self.moves.len() as u32
    }

    pub fn add_successor(&mut self, from: LocalId, by: MoveId, found: u64, context: &mut Context) {
        let mut core = self.core(from).clone();
        let MoveEffects { looped, advanced, reached, unfenced, cut, .. } =
            core.apply(self.get(by).enabled.choice, found, context);
        let successor = Successor { local: self.intern(&core, context), looped, advanced };
        self.has_loops |= looped;
        let source = &mut self.infos[from.0 as usize];
        source.cut = source.cut.or(cut);
        let point = source.point;
        for (index, access) in reached.iter().enumerate() {
            let footprint = self.future.add_word(access);
            self.future.learn_access(point, footprint, unfenced.is_some_and(|count| index >= count));
        }
        self.future.learn_edge(point, self.info(successor.local).point, unfenced.is_some());
        let made = &mut self.moves[by.0 as usize];
        made.has_branched |= made.successors.iter().any(|(_, other)| other.local != successor.local);
        match &mut made.successors {
            listed if listed.len() < Self::LISTED_SUCCESSORS => {
                listed.push((found, successor));
                self.successor_bytes += if listed.spilled() { 48 } else { 0 };
            }
            _ => _ = self.more_successors.insert((by, found), successor),
        }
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
        (self.cores.bytes() + self.operations.bytes())
            + (vec_bytes(&self.infos) + vec_bytes(&self.moves) + self.successor_bytes)
            + table_bytes::<((MoveId, u64), Successor)>(self.more_successors.capacity())
            + table_bytes::<((LocalId, WordAddress, u64), LocalId)>(self.overwrites.capacity())
            + table_bytes::<[u64; 8]>(self.withheld_loads.capacity())
            + (self.words.bytes() + self.future.bytes())
    }
}
