//! Each state of a core, stored once, with its moves worked out once. A search of the whole
//! machine is then a walk through tables.

use super::footprint::{Footprint, Futures, Point};
use super::memory::{Operation, Slots};
use crate::model::Model;
use crate::program::{CoreId, Pc, WordAddress};
use crate::verify::Cut;
use crate::verify::machine::{Context, Core, End, Offer, Request, Transition};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub u32);

/// An index into [`Automaton::moves`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MoveId(pub u32);

pub struct Local {
    pub end: Option<End>,
    /// It has halted with nothing left to perform.
    pub is_finished: bool,
    pub is_speculating: bool,
    pub is_viable: bool,
    /// A limit withholds one of its moves.
    pub cut: Option<Cut>,
    pub point: Point,
    /// The accesses that it has reached but cannot perform yet.
    pub blocked: Footprint,
    moves: Option<Range<u32>>,
}

#[derive(Clone, Copy)]
pub struct Successor {
    pub local: LocalId,
    pub looped: bool,
}

pub struct Move<Choice> {
    pub offer: Offer<Choice>,
    pub operation: Option<Operation>,
    /// The same for all moves that do the same to memory.
    pub effect: u32,
    pub footprint: Footprint,
    /// The same for all moves that partial-order reduction cannot tell apart.
    pub class: u32,
    /// By the word that the move finds. Any more are in [`Automaton::more_successors`].
    successors: SmallVec<[(u64, Successor); 2]>,
}

pub struct Automaton<C: Core> {
    cores: IndexSet<C, FxBuildHasher>,
    locals: Vec<Local>,
    moves: Vec<Move<C::Choice>>,
    more_successors: FxHashMap<(MoveId, u64), Successor>,
    effects: IndexSet<Operation, FxBuildHasher>,
    classes: IndexSet<(Point, Footprint, Footprint, bool), FxBuildHasher>,
    overwrites: FxHashMap<(LocalId, WordAddress, u64), LocalId>,
    pub slots: Slots,
    pub futures: Futures,
    pub size: usize,
}

impl<C: Core> Automaton<C> {
    const LISTED_SUCCESSORS: usize = 8;

    pub fn new() -> Self {
        Self {
            cores: IndexSet::default(),
            locals: Vec::new(),
            moves: Vec::new(),
            more_successors: FxHashMap::default(),
            effects: IndexSet::default(),
            classes: IndexSet::default(),
            overwrites: FxHashMap::default(),
            slots: Slots::default(),
            futures: Futures::default(),
            size: 0,
        }
    }

    pub fn start(&mut self, core: CoreId, context: &mut Context) -> LocalId {
        let machine = C::start(core, context);
        self.intern(machine, context)
    }

    pub fn core(&self, id: LocalId) -> &C {
        &self.cores[id.0 as usize]
    }

    #[inline]
    pub fn local(&self, id: LocalId) -> &Local {
        &self.locals[id.0 as usize]
    }

    #[inline]
    pub fn get(&self, id: MoveId) -> &Move<C::Choice> {
        &self.moves[id.0 as usize]
    }

    /// Everything that the core may touch other than by the moves that it offers now.
    #[inline]
    pub fn later(&self, id: LocalId) -> Footprint {
        self.local(id).blocked | self.futures.after(self.local(id).point)
    }

    #[inline]
    pub fn moves(&mut self, id: LocalId, context: &mut Context) -> impl Iterator<Item = MoveId> + use<C> {
        self.local(id).moves.clone().unwrap_or_else(|| self.work_out_moves(id, context)).map(MoveId)
    }

    #[inline]
    pub fn successor(&mut self, from: LocalId, by: MoveId, found: u64, context: &mut Context) -> Successor {
        let known =
            self.get(by).successors.iter().find(|(key, _)| *key == found).map(|&(_, successor)| successor);
        known.unwrap_or_else(|| self.work_out_successor(from, by, found, context))
    }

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
        let next = self.intern(core, context);
        self.overwrites.insert((id, word, old), next);
        next
    }

    fn intern(&mut self, core: C, context: &mut Context) -> LocalId {
        let (index, is_new) = self.cores.insert_full(core);
        if is_new {
            let core = &self.cores[index];
            let thread = core.thread();
            self.size += core.size() + size_of::<Local>();
            context.steps += core.size() as u64 / 16;
            self.locals.push(Local {
                end: thread.end,
                is_finished: thread.end == Some(End::Halted) && core.unperformed().next().is_none(),
                is_speculating: core.is_speculating(),
                is_viable: core.is_viable(context),
                cut: context.cut.take(),
                point: self.futures.point(thread.core, thread.cpu.pc),
                blocked: Footprint::default(),
                moves: None,
            });
        }
        LocalId(index as u32)
    }

    #[cold]
    fn work_out_moves(&mut self, id: LocalId, context: &mut Context) -> Range<u32> {
        let core = &self.cores[id.0 as usize];
        let first = self.moves.len() as u32;
        let mut blocked: Vec<_> = core.unperformed().collect();
        let mut offered = Footprint::default();
        for offer in core.offers(context) {
            let (mut operation, mut effect, mut footprint) = (None, 0, Footprint::default());
            if let Request::Access(access, mark) = offer.request {
                let made = self.slots.operation(core.thread().core, offer.site, access, mark, context.start);
                effect = self
                    .effects
                    .insert_full(Operation { site: site_if_needed(offer.site, context), ..made })
                    .0;
                (operation, footprint) = (Some(made), self.futures.footprint(&access));
                blocked.iter().position(|other| *other == access).map(|index| blocked.remove(index));
                offered |= footprint;
            }
            self.moves.push(Move {
                offer,
                operation,
                effect: effect as u32,
                footprint,
                class: 0,
                successors: SmallVec::new(),
            });
            self.size += size_of::<Move<C::Choice>>();
        }
        let local = &mut self.locals[id.0 as usize];
        blocked.iter().for_each(|access| local.blocked |= self.futures.footprint(access));
        for made in &mut self.moves[first as usize..] {
            let class = (local.point, local.blocked, made.footprint, made.offer.is_next);
            let (index, is_new) = self.classes.insert_full(class);
            made.class = index as u32;
            self.size += if is_new { size_of_val(&class) } else { 0 };
        }
        if !C::MOVES_COMMUTE {
            self.futures.learn(local.point, offered, local.point);
        }
        local.cut = context.cut.take().or(local.cut);
        local.moves.insert(first..self.moves.len() as u32).clone()
    }

    #[cold]
    fn work_out_successor(
        &mut self,
        from: LocalId,
        by: MoveId,
        found: u64,
        context: &mut Context,
    ) -> Successor {
        if let Some(&known) = self.more_successors.get(&(by, found)) {
            return known;
        }
        let mut core = self.core(from).clone();
        context.transition = Transition::default();
        core.take(self.get(by).offer.choice, found, context);
        let Transition { looped, reached, .. } = std::mem::take(&mut context.transition);
        let cut = context.cut.take();
        let local = self.intern(core, context);
        let source = &mut self.locals[from.0 as usize];
        source.cut = source.cut.or(cut);
        let reached =
            reached.iter().fold(Footprint::default(), |all, access| all | self.futures.footprint(access));
        self.futures.learn(self.local(from).point, reached, self.local(local).point);
        let successor = Successor { local, looped };
        match &mut self.moves[by.0 as usize].successors {
            listed if listed.len() < Self::LISTED_SUCCESSORS => listed.push((found, successor)),
            _ => _ = self.more_successors.insert((by, found), successor),
        }
        self.size += 32;
        successor
    }
}

/// Only a store in a shared buffer remembers where it came from.
fn site_if_needed(site: Pc, context: &Context) -> Pc {
    if context.model == Model::Tree { site } else { Pc::default() }
}
