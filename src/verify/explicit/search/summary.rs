//! Summarises each state of a core for [`super::stubborn`]. Many states differ only in data, and share a summary.

use super::automaton::{CoreAutomaton, LocalId, MoveId};
use super::interner::Interner;
use super::stubborn::{CoreSummary, MoveKind, MoveSummary, Overflow};
use crate::program::Kind;
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::vec_bytes;
use crate::verify::explicit::machine::{CoreMachine, to_fresh_address};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SummaryId(pub u32);

/// Where the moves of a summary are in the automaton. Its positions count those in program order first.
#[derive(Clone, Copy)]
pub struct Listing {
    pub summary: SummaryId,
    first_in_order: MoveId,
    drains: u32,
    in_order: u32,
    first_speculative: MoveId,
}

impl Listing {
    pub fn next_moves(self) -> impl Iterator<Item = MoveId> {
        (self.drains..self.in_order).map(move |position| self.first_in_order.plus(position))
    }

    /// Which of [`Self::next_moves`] is at this position.
    pub fn next_index(self, position: u32) -> usize {
        (position - self.drains) as usize
    }

    pub fn move_at(self, position: u32) -> MoveId {
        match position.checked_sub(self.in_order) {
            Some(offset) => self.first_speculative.plus(offset),
            None => self.first_in_order.plus(position),
        }
    }
}

pub struct Summaries {
    listings: Vec<Option<Listing>>,
    summaries: Interner<CoreSummary>,
}

impl Summaries {
    pub fn new() -> Self {
        Self { listings: Vec::new(), summaries: Interner::new() }
    }

    pub fn get(&self, id: SummaryId) -> &CoreSummary {
        self.summaries.get(id.0)
    }

    #[inline]
    pub fn listing(&self, local: LocalId) -> Option<Listing> {
        self.listings.get(local.0 as usize).copied()?
    }

    /// Summarises a state of a core with the moves that the automaton has for it now.
    pub fn update<C: CoreMachine>(
        &mut self,
        automaton: &mut CoreAutomaton<C>,
        local: LocalId,
        context: &mut Context,
    ) {
        let in_order: Vec<_> = automaton.in_order_moves(local).into_iter().flatten().collect();
        let speculative = automaton.speculative_moves(local).map(Vec::from_iter);
        let summary = summarise(automaton, local, &in_order, speculative.as_deref(), context);
        let size = |it: &CoreSummary| size_of_val(&it.moves[..]) + size_of_val(&it.blocked[..]) + 32;
        let listing = Listing {
            drains: summary.moves.iter().filter(|it| it.kind == MoveKind::Drain).count() as u32,
            summary: SummaryId(self.summaries.intern(&summary, size).0),
            first_in_order: in_order.first().copied().unwrap_or_default(),
            in_order: in_order.len() as u32,
            first_speculative: speculative.and_then(|moves| moves.first().copied()).unwrap_or_default(),
        };
        self.listings.resize(self.listings.len().max(local.0 as usize + 1), None);
        self.listings[local.0 as usize] = Some(listing);
    }

    pub fn bytes(&self) -> usize {
        vec_bytes(&self.listings) + self.summaries.bytes()
    }
}

fn summarise<C: CoreMachine>(
    automaton: &mut CoreAutomaton<C>,
    local: LocalId,
    in_order: &[MoveId],
    speculative: Option<&[MoveId]>,
    context: &mut Context,
) -> CoreSummary {
    let (core, info) = (automaton.core(local), automaton.info(local));
    let (point, is_full) = (info.point, info.overflow.is_some());
    let mut summarise = |id, kind| {
        let made = automaton.get(id);
        MoveSummary {
            kind,
            footprint: made.footprint,
            stands_alone: core.stands_alone(made.enabled.choice, context),
            is_lazy: kind == MoveKind::Speculation && info.has_lazy_loads && !made.footprint.writes(),
        }
    };
    let kind = |id| if automaton.get(id).enabled.is_next { MoveKind::Next } else { MoveKind::Drain };
    let mut moves: Vec<_> = in_order.iter().map(|&id| summarise(id, kind(id))).collect();
    moves.extend(speculative.into_iter().flatten().map(|&id| summarise(id, MoveKind::Speculation)));
    let stand_in =
        |kind| MoveSummary { kind, footprint: Default::default(), stands_alone: false, is_lazy: false };
    moves.extend(speculative.is_none().then(|| stand_in(MoveKind::Unlisted)));
    let lazy_loads = automaton.withheld_loads.get(&local);
    let lazy = |&footprint| MoveSummary { footprint, is_lazy: true, ..stand_in(MoveKind::Withheld) };
    moves.extend(lazy_loads.into_iter().flatten().map(lazy));
    let withholds_more = is_full || (lazy_loads.is_none() && info.withheld().next().is_some());
    moves.extend(withholds_more.then(|| stand_in(MoveKind::Withheld)));

    let drains = moves.iter().filter(|it| it.kind == MoveKind::Drain).count();
    let next = if is_full { Some(to_fresh_address(Kind::Store)) } else { core.thread().next };
    let mut obstacles = core.obstacles(next, context.rules.model);
    let obstacle = next.and_then(|_| obstacles.last().copied().flatten());
    if is_full && obstacle.is_none() {
        obstacles.pop();
        obstacles.push(Some(moves.len() - 1));
    }
    let enabling = match obstacle {
        _ if C::RUNS_AHEAD => 0..moves.len(),
        _ if is_full => moves.len() - 1..moves.len(),
        _ if drains < in_order.len() => drains..in_order.len(),
        Some(position) => position..position + 1,
        None => 0..moves.len(),
    };
    let blocked: Vec<_> =
        core.unperformed().zip(obstacles).filter_map(|(access, drain)| Some((access, drain?))).collect();
    automaton.future.relies_on_fences |= is_full;
    CoreSummary {
        point,
        moves,
        blocked: blocked
            .into_iter()
            .map(|(access, drain)| (automaton.future.add_word(&access), drain))
            .collect(),
        enabling,
        overflow: is_full.then(|| obstacle.map_or(Overflow::FencedStoresWait, Overflow::AllStoresWaitFor)),
    }
}
