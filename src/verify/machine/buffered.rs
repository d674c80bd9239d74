//! The operational machine: a core that runs in order, behind a store buffer.
//!
//! The rules here describe hardware. They do not consult [`Model::orders`], so that the other
//! engines are an independent check on them.

use super::queue::{Queue, Waiting};
use super::stale::Stale;
use super::{Context, Core, Offer, Request, Thread, Tint};
use crate::cpu::Step;
use crate::model::{Model, Moment};
use crate::program::{Access, CoreId, Fence, Kind, Op, WordAddress};
use crate::verify::Limit;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Buffered {
    thread: Thread,
    buffer: Queue<()>,
    stale: Stale,
    /// An old state of memory was dropped for want of room.
    forgot_a_state: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Choice {
    /// Perform the next access on memory.
    Perform(Tint),
    /// Put the next store in the buffer.
    Buffer(Tint),
    /// Let the next load return this old state.
    ReadStale(usize),
    Drain(usize),
    /// Under `tree`: pass the next `membar`.
    PassBarrier,
    Resume,
}

impl Buffered {
    fn may_drain(&self, index: usize, model: Model) -> bool {
        let store = &self.buffer.stores[index].access;
        let is_one_fifo = matches!(model, Model::Tso | Model::Ibm370);
        let holds_back = |(older, fences): (&Waiting<()>, Fence)| {
            is_one_fifo || older.access.overlaps(store) || fences.has(Fence::STORE_STORE)
        };
        !self.buffer.before(index).any(holds_back)
    }

    /// Whether a load or an atomic may go ahead of what is in the buffer.
    fn may_perform(&self, access: &Access, model: Model) -> bool {
        let holds_back = |(store, fences): (&Waiting<()>, Fence)| {
            let same_address = store.access.overlaps(access);
            fences.has(Fence::STORE_LOAD)
                || match (access.kind(), model) {
                    (Kind::Load, Model::Ibm370) => same_address,
                    (Kind::Load, _) => same_address && fences.has(Fence::LOOKASIDE),
                    (_, Model::Pso) => same_address || fences.has(Fence::STORE_STORE),
                    _ => true,
                }
        };
        !self.buffer.before(self.buffer.len()).any(holds_back)
    }

    fn fence(&mut self, fence: Fence, model: Model) {
        let fence = if fence.has(Fence::MEM_ISSUE | Fence::SYNC) { Fence::FULL } else { fence };
        if model != Model::Tree {
            self.stale.fence(fence);
            self.buffer.fence(fence.without(Fence::LOAD_LOAD | Fence::LOAD_STORE));
        }
    }

    fn is_at_tree_barrier(&self, context: &Context) -> bool {
        let op = context.program.instruction(self.thread.cpu.pc).op;
        context.model == Model::Tree
            && self.thread.end.is_none()
            && matches!(op, Op::Membar(fence) if Model::tree_waits_at(fence))
    }

    fn is_full(&self, context: &Context) -> bool {
        self.buffer.shared_accesses().count() >= context.options.limits.buffer
    }

    fn buffer_store(&mut self, access: Access, tint: Tint, context: &mut Context) {
        let site = self.thread.site(context);
        let event = self.thread.pass(&access, 0, Moment::NEVER, context);
        self.buffer.push(Waiting::shared(access, site, tint, event, ()));
    }

    fn drain_private_stores(&mut self, model: Model) {
        let is_ready =
            |core: &Self, index: usize| core.buffer.stores[index].private && core.may_drain(index, model);
        while let Some(index) = (0..self.buffer.len()).find(|&index| is_ready(self, index)) {
            self.buffer.remove(index);
        }
    }

    /// Runs one instruction, if no other core could tell.
    fn advance(&mut self, context: &mut Context) -> bool {
        if self.is_at_tree_barrier(context) {
            return false;
        }
        match self.thread.step(context) {
            Step::Halted => return false,
            Step::Private => {}
            Step::Fence(fence) => self.fence(fence, context.model),
            Step::Access(access) if context.is_private(self.thread.core, &access) => {
                if access.kind() == Kind::Store {
                    self.stale.stored(&access, Fence::NONE);
                    if context.queues_private_stores && !self.buffer.is_empty() {
                        self.buffer.push(Waiting::private(access, ()));
                        self.drain_private_stores(context.model);
                    }
                } else if !self.may_perform(&access, context.model) {
                    return false;
                }
                self.thread.access_private(&access, context);
            }
            Step::Access(access) => {
                self.thread.reach(access, context);
                let is_buffered = access.kind() == Kind::Store && context.model != Model::Sc;
                match self.thread.tints(context) {
                    &[tint] if is_buffered && !self.is_full(context) => {
                        self.buffer_store(access, tint, context)
                    }
                    _ => return false,
                }
            }
        }
        true
    }

    fn settle(&mut self, context: &mut Context) {
        self.thread.paused = (0..self.thread.patience()).all(|_| self.advance(context));
        if self.thread.end.is_some() {
            self.stale.states.clear();
        }
        self.thread.forget(context);
    }

    fn next_moves(&self, context: &mut Context) -> Vec<(Choice, Request)> {
        let tints = self.thread.tints(context).iter().copied();
        match self.thread.next {
            _ if self.thread.paused => vec![(Choice::Resume, Request::Nothing)],
            None if self.is_at_tree_barrier(context) && self.buffer.is_empty() => {
                vec![(Choice::PassBarrier, Request::EmptyPath)]
            }
            Some(store) if store.kind() == Kind::Store && context.model != Model::Sc => {
                if self.is_full(context) {
                    let site = self.buffer.busiest_site().unwrap_or(self.thread.cpu.pc);
                    context.withhold(Limit::Buffer, context.options.limits.buffer, self.thread.core, site);
                    return Vec::new();
                }
                tints.map(|tint| (Choice::Buffer(tint), Request::Nothing)).collect()
            }
            Some(access) if self.may_perform(&access, context.model) => {
                let now = |tint| {
                    (Choice::Perform(tint), Request::Access(access, self.buffer.mark_for(&access, tint)))
                };
                let old = self.stale.readable_by(&access).filter(|_| access.kind() == Kind::Load);
                tints.map(now).chain(old.map(|index| (Choice::ReadStale(index), Request::Nothing))).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Core for Buffered {
    type Choice = Choice;
    const MOVES_COMMUTE: bool = true;

    fn start(core: CoreId, context: &mut Context) -> Self {
        let thread = Thread::new(core, context);
        let mut machine =
            Self { thread, buffer: Queue::default(), stale: Stale::default(), forgot_a_state: false };
        machine.settle(context);
        machine
    }

    fn thread(&self) -> &Thread {
        &self.thread
    }

    fn offers(&self, context: &mut Context) -> Vec<Offer<Choice>> {
        let site = self.thread.site(context);
        if self.forgot_a_state {
            context.withhold(Limit::Buffer, context.options.limits.buffer, self.thread.core, site);
        }
        let next = self.next_moves(context).into_iter();
        let drains =
            (0..self.buffer.len()).filter(|&index| self.may_drain(index, context.model)).map(|index| {
                let Waiting { access, mark, site, .. } = self.buffer.stores[index];
                Offer {
                    choice: Choice::Drain(index),
                    request: Request::Access(access, mark),
                    site,
                    is_next: false,
                }
            });
        drains.chain(next.map(|(choice, request)| Offer { choice, request, site, is_next: true })).collect()
    }

    fn take(&mut self, choice: Choice, found: u64, context: &mut Context) {
        self.forgot_a_state = false;
        match (choice, self.thread.next) {
            (Choice::Perform(tint), Some(access)) => {
                self.thread.tinted = tint != Tint::Plain;
                if self.thread.tinted {
                    self.buffer.tint_sources(&access);
                }
                match access.kind() {
                    Kind::Load => self.stale.read(&access, usize::MAX),
                    _ => self.stale.states.clear(),
                }
                self.thread.pass(&access, self.buffer.forward(&access, found), context.now, context);
            }
            (Choice::Buffer(tint), Some(access)) => {
                self.thread.tinted = tint != Tint::Plain;
                self.buffer_store(access, tint, context);
            }
            (Choice::ReadStale(index), Some(load)) => {
                let old = self.stale.states[index];
                self.stale.read(&load, index);
                self.thread.pass(&load, self.buffer.forward(&load, old.value), old.until.0, context);
            }
            (Choice::Drain(index), _) => {
                let (store, fences) = self.buffer.remove(index);
                context.perform(store.event.0, 0, context.now);
                self.stale.stored(&store.access, fences);
                self.drain_private_stores(context.model);
                if let Err(kind) = store.access.check_not_freed(found) {
                    self.thread.fail(kind, store.site);
                }
            }
            (Choice::PassBarrier, _) => _ = self.thread.step(context),
            _ => {}
        }
        self.settle(context);
    }

    fn unperformed(&self) -> impl Iterator<Item = Access> {
        self.buffer.shared_accesses().chain(self.thread.next)
    }

    fn holds_tinted_head(&self) -> bool {
        self.buffer.holds_tinted_head()
    }

    fn overwritten(&mut self, word: WordAddress, old: u64, context: &mut Context) {
        if self.stale.states.len() >= context.options.limits.buffer {
            self.forgot_a_state = true;
        } else if self.thread.end.is_none() {
            self.stale.keep(word, old, Moment { order: context.now.order.saturating_sub(1), ..context.now });
        }
    }

    fn size(&self) -> usize {
        self.thread.size() + size_of_val(&self.buffer.stores[..]) + size_of_val(&self.stale.states[..]) + 64
    }
}
