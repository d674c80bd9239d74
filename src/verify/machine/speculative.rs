//! The speculative machine: a core that performs its accesses out of order on plain memory, as far
//! as [`crate::model::Model::orders`] and dependence let it.

use super::lookahead::{Aim, Lookahead, Proposal};
use super::queue::Waiting;
use super::timeline::{Early, Past, Time, Timeline};
use super::{Context, Core, Mark, Offer, Request, Stamp, Thread, Tint};
use crate::cpu::{Registers, Step};
use crate::model::{Model, Moment};
use crate::program::{Access, Bytes, CoreId, Kind};
use crate::verify::Limit;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Speculative {
    thread: Thread,
    timeline: Timeline,
}

#[derive(Clone, Copy, Debug)]
pub enum Choice {
    /// Perform the next access.
    Perform(Tint),
    /// Move past the next store, and leave it unperformed.
    Defer(Tint),
    PerformDeferred(usize),
    /// Perform a later access, in this wave.
    PerformEarly(Proposal, Mark, Time),
    /// The next access is this early one.
    Claim(usize),
    Resume,
}

impl Speculative {
    fn look<'c, 'a>(&self, aim: Aim, context: &'c mut Context<'a>) -> Lookahead<'c, 'a> {
        Lookahead::run(&self.thread, &self.timeline, aim, context)
    }

    fn may_perform(&self, access: &Access, model: Model) -> bool {
        self.timeline.earliest(access, Time::ZERO, model).has_come()
    }

    /// A store is deferred unless nothing could overtake it.
    fn defers(access: &Access, model: Model) -> bool {
        access.kind() == Kind::Store && model != Model::Sc
    }

    fn is_full(&self, context: &Context) -> bool {
        self.timeline.stores.shared_accesses().count() >= context.options.limits.buffer
    }

    /// The early accesses that the next one could be, with a tint that fits.
    fn claims(&self, access: &Access, context: &Context) -> Vec<usize> {
        let mut claims = self.timeline.matches(self.thread.cpu.pc, access, context);
        claims.retain(|&index| {
            let Early { mark, forwarded, .. } = self.timeline.early[index];
            let foresaw_forwarding =
                mark.tint == Tint::Plain || access.kind() != Kind::Load || mark.forwarded == forwarded;
            foresaw_forwarding && self.thread.tints(context).contains(&mark.tint)
        });
        claims
    }

    fn claim(&mut self, index: usize, context: &mut Context) {
        let early = self.timeline.claim(index, context);
        self.timeline.close_up(early.wave);
        self.thread.tinted = early.mark.tint != Tint::Plain;
        self.thread.pass(&early.access, early.found, early.moment.0, context);
    }

    fn defer(&mut self, access: Access, tint: Tint, context: &mut Context) {
        let ready = self.timeline.dependence(context.program.instruction(self.thread.cpu.pc));
        let site = self.thread.site(context);
        let event = self.thread.pass(&access, 0, Moment::NEVER, context);
        self.timeline.forward_to_early_loads(&access, Time::NOT_YET);
        self.timeline.stores.push(Waiting::shared(access, site, tint, event, ready));
    }

    fn perform_deferred(&mut self, index: usize) -> Waiting<Time> {
        let (store, fences) = self.timeline.stores.remove(index);
        self.timeline.remember(Past { fences, ..Past::new(&store.access, self.timeline.now(), store.extra) });
        store
    }

    fn perform_private_stores(&mut self, model: Model) {
        let is_ready = |timeline: &Timeline, index: usize| {
            timeline.stores.stores[index].private && timeline.may_perform_store(index, model)
        };
        while let Some(index) = (0..self.timeline.stores.len()).find(|&index| is_ready(&self.timeline, index))
        {
            self.perform_deferred(index);
        }
    }

    /// Runs one instruction, if no other core could tell.
    fn advance(&mut self, context: &mut Context) -> bool {
        let instruction = context.program.instruction(self.thread.cpu.pc);
        let model = context.model;
        match self.thread.step(context) {
            Step::Halted => return false,
            Step::Private if self.timeline.early.is_empty() => {}
            Step::Private => self.timeline.pass(instruction, model),
            Step::Fence(fence) => self.timeline.fence(fence),
            Step::Access(access) if context.is_private(self.thread.core, &access) => {
                let waits = !self.may_perform(&access, model);
                if waits && access.kind().loads() {
                    return false;
                }
                let found = self.thread.access_private(&access, context);
                self.timeline.pass_private(instruction, &access, found, context);
                if waits && context.queues_private_stores {
                    self.timeline.stores.push(Waiting::private(access, Time::ZERO));
                }
            }
            Step::Access(access) => {
                self.thread.reach(access, context);
                match (&self.claims(&access, context)[..], self.thread.tints(context)) {
                    (&[index], _) if !self.look(Aim::JustifyLater, context).is_justified => {
                        self.claim(index, context)
                    }
                    ([], &[tint]) if Self::defers(&access, model) && !self.is_full(context) => {
                        self.defer(access, tint, context);
                    }
                    _ => return false,
                }
            }
        }
        true
    }

    fn settle(&mut self, context: &mut Context) {
        self.thread.paused = (0..self.thread.patience()).all(|_| self.advance(context));
        self.thread.forget(context);
        self.timeline.registers.retain(self.thread.live(context));
        if self.timeline.early.is_empty() {
            self.timeline.registers = Registers::default();
        }
    }

    fn next_moves(&self, context: &mut Context) -> Vec<(Choice, Request)> {
        let Some(access) = self.thread.next else {
            return Vec::from_iter(self.thread.paused.then_some((Choice::Resume, Request::Nothing)));
        };
        let claims = self.claims(&access, context).into_iter();
        let mut moves: Vec<_> = claims.map(|index| (Choice::Claim(index), Request::Nothing)).collect();
        let tints = self.thread.tints(context).iter().copied();
        if Self::defers(&access, context.model) {
            if self.is_full(context) {
                let site = self.timeline.stores.busiest_site().unwrap_or(self.thread.cpu.pc);
                context.withhold(Limit::Buffer, context.options.limits.buffer, self.thread.core, site);
            } else {
                moves.extend(tints.map(|tint| (Choice::Defer(tint), Request::Nothing)));
            }
        } else if self.may_perform(&access, context.model) {
            let request = |tint| Request::Access(access, self.timeline.stores.mark_for(&access, tint));
            moves.extend(tints.map(|tint| (Choice::Perform(tint), request(tint))));
        }
        moves
    }

    fn early_moves(&self, context: &mut Context) -> Vec<Offer<Choice>> {
        if self.thread.end.is_some() || self.thread.paused {
            return Vec::new();
        }
        let early = &self.timeline.early;
        let Lookahead { proposals, circles, .. } = self.look(Aim::Propose, context);
        if early.len() >= context.window {
            let repeats = |proposal: &&Proposal| {
                early.iter().any(|it| (it.pc, it.access) == (proposal.pc, proposal.access))
            };
            let repeated = proposals.keys().find(repeats);
            context.window_repeats |= circles && repeated.is_some();
            if let Some(proposal) = repeated.or(proposals.keys().next()) {
                context.withhold(Limit::Window, context.window, self.thread.core, proposal.site);
            }
            return Vec::new();
        }
        let tints: &[_] = match self.thread.tints(context) {
            [_, _] => &[Tint::Plain, Tint::Head, Tint::Later],
            only => only,
        };
        let mut offers = Vec::new();
        for (proposal @ Proposal { access, site, .. }, new_wave) in proposals {
            let conflicts = |other: &Early| {
                other.access.overlaps(&access) && (other.access.kind().stores() || access.kind().stores())
            };
            let newest = early.last().map(|newest| newest.wave);
            let shared_wave =
                newest.filter(|&wave| !new_wave && !early.iter().any(|it| it.wave == wave && conflicts(it)));
            let wave = shared_wave.unwrap_or(self.timeline.now());
            for &tint in tints {
                let mark = match (access.kind(), tint) {
                    (Kind::Load, Tint::Plain) => Mark::new(tint),
                    (Kind::Load, _) => Mark { tint, forwarded: proposal.forwarded },
                    _ => self.timeline.mark_for_store(&access, Mark::new(tint), &[]),
                };
                let choice = Choice::PerformEarly(proposal, mark, wave);
                offers.push(Offer { choice, request: Request::Access(access, mark), site, is_next: false });
            }
        }
        offers
    }
}

impl Core for Speculative {
    type Choice = Choice;
    const MOVES_COMMUTE: bool = false;

    fn start(core: CoreId, context: &mut Context) -> Self {
        let mut machine = Self { thread: Thread::new(core, context), timeline: Timeline::default() };
        machine.settle(context);
        machine
    }

    fn thread(&self) -> &Thread {
        &self.thread
    }

    fn offers(&self, context: &mut Context) -> Vec<Offer<Choice>> {
        let mut offers = self.early_moves(context);
        for (index, store) in self.timeline.stores.stores.iter().enumerate() {
            if self.timeline.may_perform_store(index, context.model) {
                let request = Request::Access(
                    store.access,
                    self.timeline.mark_for_store(
                        &store.access,
                        store.mark,
                        &self.timeline.stores.stores[index + 1..],
                    ),
                );
                offers.push(Offer {
                    choice: Choice::PerformDeferred(index),
                    request,
                    site: store.site,
                    is_next: false,
                });
            }
        }
        let site = self.thread.site(context);
        let next = self.next_moves(context).into_iter();
        offers.extend(next.map(|(choice, request)| Offer { choice, request, site, is_next: true }));
        offers
    }

    fn take(&mut self, choice: Choice, found: u64, context: &mut Context) {
        match (choice, self.thread.next) {
            (Choice::Perform(tint), Some(access)) => {
                self.thread.tinted = tint != Tint::Plain;
                if self.thread.tinted {
                    self.timeline.stores.tint_sources(&access);
                }
                let found = self.timeline.stores.forward(&access, found);
                self.timeline.pass_access(self.thread.cpu.pc, &access, found, self.timeline.now(), context);
                self.thread.pass(&access, found, context.now, context);
            }
            (Choice::Defer(tint), Some(access)) => {
                self.thread.tinted = tint != Tint::Plain;
                self.defer(access, tint, context);
            }
            (Choice::PerformDeferred(index), _) => {
                let store = self.perform_deferred(index);
                context.perform(store.event.0, 0, context.now);
                self.perform_private_stores(context.model);
                if let Err(kind) = store.access.check_not_freed(found) {
                    self.thread.fail(kind, store.site);
                }
            }
            (Choice::PerformEarly(Proposal { pc, access, .. }, mark, wave), _) => {
                let found = access.view(self.timeline.stores.forward(&access, found));
                let forwarded = if context.tinting { self.timeline.forwarded(&access) } else { Bytes::NONE };
                self.timeline.add_early(Early {
                    wave,
                    pc,
                    access,
                    found,
                    mark,
                    forwarded,
                    moment: Stamp(context.now),
                });
            }
            (Choice::Claim(index), _) => self.claim(index, context),
            _ => {}
        }
        self.settle(context);
    }

    fn unperformed(&self) -> impl Iterator<Item = Access> {
        self.timeline.stores.shared_accesses().chain(self.thread.next)
    }

    fn holds_tinted_head(&self) -> bool {
        self.timeline.stores.holds_tinted_head()
    }

    fn is_speculating(&self) -> bool {
        !self.timeline.early.is_empty()
    }

    fn is_viable(&self, context: &mut Context) -> bool {
        let tints = || self.timeline.early.iter().map(|early| early.mark.tint);
        let tints_fit = match self.thread.tinted {
            true => tints().all(|tint| tint == Tint::Later),
            false => tints().filter(|&tint| tint == Tint::Head).count() <= 1,
        };
        !self.is_speculating()
            || (self.thread.end.is_none() && tints_fit && self.look(Aim::Justify, context).is_justified)
    }

    fn size(&self) -> usize {
        self.thread.size() + self.timeline.size()
    }
}
