//! The store-buffer machine: a core that runs in order, and whose stores drain to memory later.
//!
//! This is the abstract machine of the SPARC manuals and of x86-TSO (Sewell and others 2010). The models
//! differ in which store may drain next, and in what a load must wait for. The rules here do not
//! consult [`Model::orders`], so that the other engines are an independent check on them.

use super::old_values::OldValues;
use super::store_buffer::{PendingStore, StoreBuffer};
use super::{CoreMachine, Duty, EnabledMove, EnabledMoves, IssuedAccess, MoveEffects, Thread};
use crate::cpu::Step;
use crate::model::{Model, Moment};
use crate::program::{Access, CoreId, Fence, Kind, Op, WordAddress};
use crate::verify::explicit::Context;
use crate::verify::explicit::monitor::CycleTag;
use crate::verify::explicit::rules::Rules;
use crate::verify::{Cut, Limit};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Buffered {
    thread: Thread,
    buffer: StoreBuffer<()>,
    old_values: OldValues,
    /// Whether an old value was dropped for lack of room, which cuts the search.
    dropped_old_value: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum BufferedMove {
    /// Performs the next access on memory.
    Perform(CycleTag),
    /// Puts the next store in the buffer.
    Buffer(CycleTag),
    /// Under `nsw`, lets the next load return the old value at this index.
    ReadOld(usize),
    /// Under `nsw`, gives up the old value at this index, as a fair execution must in the end.
    Forget(usize),
    /// Writes the buffered store at this index to memory.
    Drain(usize),
    /// Under `tree`, passes the next `membar`.
    PassBarrier,
    /// Goes on with a paused run of local steps.
    Resume,
}

/// Whether a buffered store must drain before `access` is performed, given the barriers between the two.
fn holds_back(store: &Access, fences: Fence, access: &Access, model: Model) -> bool {
    let same_address = store.overlaps(access);
    match (access.kind(), model) {
        (Kind::Store, Model::Tso | Model::Ibm370) => true,
        (Kind::Store, _) => same_address || fences.has(Fence::STORE_STORE),
        _ if access.role.passes_every_buffer() => same_address,
        _ if fences.has(Fence::STORE_LOAD) => true,
        (Kind::Load, Model::Ibm370) => same_address,
        (Kind::Load, _) => same_address && fences.has(Fence::LOOKASIDE),
        (Kind::Atomic, _) if access.role.passes_stores() => same_address,
        (Kind::Atomic, Model::Pso) => same_address || fences.has(Fence::STORE_STORE),
        (Kind::Atomic, _) => true,
    }
}

impl Buffered {
    fn may_drain(&self, index: usize, model: Model) -> bool {
        let store = &self.buffer.stores[index].access;
        !self.buffer.before(index).any(|(older, fences)| holds_back(&older.access, fences, store, model))
    }

    /// Whether a load or an atomic may go ahead of what is in the buffer.
    fn may_perform(&self, access: &Access, model: Model) -> bool {
        let mut stores = self.buffer.before(self.buffer.len());
        !stores.any(|(store, fences)| holds_back(&store.access, fences, access, model))
    }

    fn fence(&mut self, fence: Fence, model: Model) {
        let fence = fence.effective();
        if model != Model::Tree {
            self.old_values.fence(fence);
            self.buffer.fence(fence.without(Fence::LOAD_LOAD | Fence::LOAD_STORE));
        }
    }

    fn is_at_tree_barrier(&self, rules: &Rules) -> bool {
        rules.model == Model::Tree
            && self.thread.end.is_none()
            && matches!(rules.program.instruction(self.thread.cpu.pc).op, Op::Membar(fence) if Model::tree_waits_at(fence))
    }

    fn buffer_store(
        &mut self,
        store: Access,
        tag: CycleTag,
        context: &mut Context,
        effects: &mut MoveEffects,
    ) {
        let site = self.thread.site(context.rules);
        self.thread.monitor.pass(tag);
        let event = self.thread.retire(&store, 0, Moment::NEVER, context, effects);
        self.buffer.push(PendingStore::shared(store, site, tag, event, ()));
    }

    fn drain_private_stores(&mut self, model: Model) {
        let is_ready =
            |core: &Self, index: usize| core.buffer.stores[index].private && core.may_drain(index, model);
        while let Some(index) = (0..self.buffer.len()).find(|&index| is_ready(self, index)) {
            self.buffer.remove(index);
        }
    }

    /// Runs one instruction if that is a local step, and says whether it did.
    fn local_step(&mut self, context: &mut Context, effects: &mut MoveEffects) -> bool {
        let rules = context.rules;
        if self.is_at_tree_barrier(rules) {
            return false;
        }
        match self.thread.step(context, effects) {
            Step::Halted => return false,
            Step::Private => {}
            Step::Fence(fence) => self.fence(fence, rules.model),
            Step::Access(access) if context.is_private(self.thread.core, &access) => {
                if access.kind() == Kind::Store {
                    self.old_values.stored(&access, Fence::NONE);
                    if rules.buffers_private_stores && !self.buffer.is_empty() {
                        self.buffer.push(PendingStore::private(access, ()));
                        self.drain_private_stores(rules.model);
                    }
                } else if !self.may_perform(&access, rules.model) {
                    return false;
                }
                self.thread.retire_private(&access, context, effects);
            }
            Step::Access(access) => {
                self.thread.reach(access, effects);
                match self.thread.monitor.next_tags(rules) {
                    &[tag] if rules.buffers_at_once(&access) && !self.buffer.is_full(rules) => {
                        self.buffer_store(access, tag, context, effects)
                    }
                    _ => return false,
                }
            }
        }
        true
    }

    fn run_local_steps(&mut self, context: &mut Context, effects: &mut MoveEffects) {
        let mut steps_left = self.thread.quantum();
        self.thread.paused = loop {
            if steps_left == 0 || self.thread.must_pause(context.rules, effects) {
                break true;
            }
            if !self.local_step(context, effects) {
                break false;
            }
            steps_left -= 1;
        };
        if self.thread.end.is_some() {
            self.old_values.values.clear();
        }
        self.thread.clear_dead_state(context);
    }
}

impl CoreMachine for Buffered {
    type Choice = BufferedMove;
    const RUNS_AHEAD: bool = false;

    fn start(core: CoreId, context: &mut Context) -> Self {
        let (buffer, old_values, dropped_old_value) = Default::default();
        let mut machine =
            Self { thread: Thread::new(core, context.rules), buffer, old_values, dropped_old_value };
        machine.run_local_steps(context, &mut MoveEffects::default());
        machine
    }

    fn in_order_moves(&self, context: &Context) -> EnabledMoves<BufferedMove> {
        let (rules, mut moves) = (context.rules, Vec::new());
        for index in (0..self.buffer.len()).filter(|&index| self.may_drain(index, rules.model)) {
            let PendingStore { access, tag, site, .. } = self.buffer.stores[index];
            let request = IssuedAccess::Access(access, tag);
            moves.push(EnabledMove { choice: BufferedMove::Drain(index), request, site, is_next: false });
        }
        let (site, tags) = (self.thread.site(rules), self.thread.monitor.next_tags(rules));
        let mut withheld = None;
        let cut = (self.dropped_old_value)
            .then(|| Cut::in_loop(Limit::Buffer, rules.options.limits.buffer, self.thread.core, site));
        let mut add = |choice, request| moves.push(EnabledMove { choice, request, site, is_next: true });
        match self.thread.next {
            _ if self.thread.paused => add(BufferedMove::Resume, IssuedAccess::Nothing),
            None if self.is_at_tree_barrier(rules) && self.buffer.is_empty() => {
                add(BufferedMove::PassBarrier, IssuedAccess::EmptyPath)
            }
            Some(store) if rules.buffers(&store) && self.buffer.is_full(rules) => {
                withheld = Some(self.buffer.overflow(&self.thread, rules))
            }
            Some(store) if rules.buffers(&store) => {
                tags.iter().for_each(|&tag| add(BufferedMove::Buffer(tag), IssuedAccess::Nothing))
            }
            Some(access) if self.may_perform(&access, rules.model) => {
                for &tag in tags {
                    add(BufferedMove::Perform(tag), self.buffer.request(access, tag));
                }
                for index in self.old_values.readable_by(&access).filter(|_| access.kind() == Kind::Load) {
                    add(BufferedMove::ReadOld(index), IssuedAccess::Nothing);
                }
            }
            _ => {}
        }
        for index in self.old_values.oldest().filter(|_| rules.claims.has_liveness) {
            let (choice, request) = (BufferedMove::Forget(index), IssuedAccess::Nothing);
            moves.push(EnabledMove { choice, request, site, is_next: false });
        }
        EnabledMoves { cut, ..EnabledMoves::new(moves, withheld) }
    }

    fn obstacles(&self, next: Option<Access>, model: Model) -> Vec<Option<usize>> {
        self.buffer.obstacles(next, |store, fences, access| holds_back(store, fences, access, model))
    }

    fn apply(&mut self, choice: BufferedMove, found: u64, context: &mut Context) -> MoveEffects {
        let mut effects = MoveEffects::default();
        self.dropped_old_value = false;
        match (choice, self.thread.next) {
            (BufferedMove::Perform(tag), Some(access)) => {
                self.thread.monitor.pass(tag);
                self.buffer.mark_sources(&access, tag);
                match access.kind() {
                    Kind::Load => self.old_values.read(&access, usize::MAX),
                    _ => self.old_values.values.clear(),
                }
                let found = self.buffer.forward(&access, found);
                self.thread.retire(&access, found, context.recorder.now, context, &mut effects);
            }
            (BufferedMove::Buffer(tag), Some(store)) => self.buffer_store(store, tag, context, &mut effects),
            (BufferedMove::ReadOld(index), Some(load)) => {
                let old = self.old_values.values[index];
                self.old_values.read(&load, index);
                let found = self.buffer.forward(&load, old.value);
                self.thread.retire(&load, found, old.until.0, context, &mut effects);
            }
            (BufferedMove::Drain(index), _) => {
                let (store, fences) = self.buffer.remove(index);
                context.recorder.drain(store.event.0);
                self.old_values.stored(&store.access, fences);
                self.drain_private_stores(context.rules.model);
                if let Err(kind) = store.access.check_not_freed(found) {
                    self.thread.fail(kind, store.site);
                }
            }
            (BufferedMove::Forget(index), _) => _ = self.old_values.values.remove(index),
            (BufferedMove::Resume, _) => self.thread.paused = false,
            (BufferedMove::PassBarrier, _) => _ = self.thread.step(context, &mut effects),
            _ => {}
        }
        self.run_local_steps(context, &mut effects);
        effects
    }

    fn thread(&self) -> &Thread {
        &self.thread
    }

    fn buffered(&self) -> impl Iterator<Item = (Access, CycleTag)> {
        self.buffer.shared().map(|store| (store.access, store.tag))
    }

    fn duties(&self) -> Vec<Duty> {
        let core = self.thread.core;
        let stores = self.buffered().map(|(store, _)| Duty::drain(core, &store));
        stores.chain(self.old_values.values.iter().map(|old| Duty::Forget(core, old.word))).collect()
    }

    fn keeps_growing(&self) -> bool {
        /// This many equal entries suggest such a loop. The number affects only which engine answers.
        const REPEATS: usize = 3;
        let (stores, values) = (&self.buffer.stores, &self.old_values.values);
        let like_newest = |newest: &PendingStore<()>| {
            self.buffer
                .shared()
                .filter(|store| (store.site, store.access) == (newest.site, newest.access))
                .count()
        };
        stores.last().map_or(0, like_newest) >= REPEATS
            || values.iter().any(|old| {
                values.iter().filter(|it| (it.word, it.value) == (old.word, old.value)).count() >= REPEATS
            })
    }

    fn overwritten(&mut self, word: WordAddress, old: u64, context: &Context) {
        let now = context.recorder.now;
        if self.old_values.values.len() >= context.rules.options.limits.buffer {
            self.dropped_old_value = true;
        } else if self.thread.end.is_none() {
            self.old_values.keep(word, old, Moment { order: now.order.saturating_sub(1), ..now });
        }
    }

    fn size(&self) -> usize {
        self.thread.size()
            + size_of_val(&self.buffer.stores[..])
            + size_of_val(&self.old_values.values[..])
            + 64
    }
}
