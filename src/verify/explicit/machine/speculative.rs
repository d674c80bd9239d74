//! The speculative machine: a core that performs its accesses out of order on plain memory, as far
//! as [`Model::orders`] and dependence let it.
//!
//! It works as an out-of-order processor does, by speculating and then committing in order; compare
//! the operational model of RMO by Park and Dill (1995). The thread itself runs in program order.
//! A [`Lookahead`] proposes later accesses, and a move may *speculate* one: perform it now, and keep
//! it in the [`SpeculationWindow`]. When the thread reaches that access it *commits* it, provided that
//! everything which the model orders before it was performed earlier. There is no rollback. A state
//! whose speculated accesses can never be committed is a dead end, and the search drops it.
//!
//! The invariant is that a state with empty windows is reached only by a legal execution. The search
//! takes outcomes, faults and hangs from such states alone.
//!
//! Here is message passing under `rmo`. The writer stores `data = 1` and then `flag = 1`, in order.
//!
//! ```text
//! reader:  A: ld [flag], %o0
//!          B: ld [data], %o1
//!
//! move                 thread is at   window
//! speculate B          A              B found 0, in epoch 0
//! (the writer runs)    A              the same
//! perform A, finds 1   B              the same; A was passed, and is done by epoch 1
//! commit B             the end        empty, with %o0 = 1 and %o1 = 0
//! ```
//!
//! B commits because nothing orders it after A. With `membar #LoadLoad` between them, B's earliest
//! epoch would be 1, and the lookahead would not propose it. If B's address came from `%o0`, that
//! register would be ready only in epoch 1, with the same result.

use super::address_flow::Hazard;
use super::lookahead::{Lookahead, LookaheadGoal, Proposal};
use super::store_buffer::PendingStore;
use super::window::{Epoch, PassedAccess, SpeculatedAccess, SpeculationWindow};
use super::{CoreMachine, EnabledMove, EnabledMoves, Ghost, IssuedAccess, MoveEffects, Thread};
use crate::cpu::{Registers, Step};
use crate::model::{Model, Moment, Pair};
use crate::program::{Access, CoreId, Kind};
use crate::verify::explicit::Context;
use crate::verify::explicit::monitor::CycleTag;
use crate::verify::explicit::rules::Rules;
use crate::verify::{Cut, Limit};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Speculative {
    thread: Thread,
    window: SpeculationWindow,
}

#[derive(Clone, Copy, Debug)]
pub enum SpeculativeMove {
    /// Performs the next access on memory.
    Perform(CycleTag),
    /// Puts the next store in the buffer.
    Buffer(CycleTag),
    /// Writes the buffered store at this index to memory.
    Drain(usize),
    /// Performs a later access, in this epoch.
    Speculate(Proposal, CycleTag, Epoch),
    /// Takes the next access to be the speculated one at this index.
    Commit(usize),
    /// Goes on with a paused run of local steps.
    Resume,
}

impl Speculative {
    fn look_ahead<'c, 'a>(&self, goal: LookaheadGoal, context: &'c mut Context<'a>) -> Lookahead<'c, 'a> {
        Lookahead::run(&self.thread, &self.window, goal, context)
    }

    fn may_perform(&self, access: &Access, model: Model) -> bool {
        self.window.earliest(access, Epoch::ZERO, model).has_come()
    }

    /// The indices of the speculated accesses that the next access could be.
    fn committable(&self, access: &Access, rules: &Rules) -> Vec<usize> {
        let mut indices = self.window.matches(self.thread.cpu.pc, access, rules);
        indices.retain(|&index| {
            let SpeculatedAccess { tag, forwarded, .. } = self.window.speculated[index];
            self.thread.monitor.may_commit(access, tag, forwarded, rules)
        });
        indices
    }

    /// Whether the next access has to be a speculated one, since no later iteration of a loop can be.
    fn must_commit(&self, context: &mut Context, effects: &mut MoveEffects) -> bool {
        let Lookahead { can_commit, cut, .. } = self.look_ahead(LookaheadGoal::CommitLater, context);
        effects.cut = cut.or(effects.cut);
        !can_commit && cut.is_none()
    }

    fn commit(&mut self, index: usize, context: &mut Context, effects: &mut MoveEffects) {
        let SpeculatedAccess { epoch, access, found, tag, moment, .. } =
            self.window.commit(index, context.rules);
        self.window.renumber(epoch);
        self.thread.monitor.pass(tag);
        self.thread.retire(&access, found, moment.0, context, effects);
    }

    fn buffer_store(
        &mut self,
        store: Access,
        tag: CycleTag,
        context: &mut Context,
        effects: &mut MoveEffects,
    ) {
        let ready = self.window.dependence(context.rules.program.instruction(self.thread.cpu.pc));
        let site = self.thread.site(context.rules);
        self.thread.monitor.pass(tag);
        let event = self.thread.retire(&store, 0, Moment::NEVER, context, effects);
        self.window.forward_to_speculated_loads(&store, Epoch::NOT_YET);
        self.window.buffer.push(PendingStore::shared(store, site, tag, event, ready));
    }

    fn drain(&mut self, index: usize) -> PendingStore<Epoch> {
        let (store, fences) = self.window.buffer.remove(index);
        let passed = PassedAccess::new(&store.access, self.window.now(), store.ready);
        self.window.remember(PassedAccess { fences, ..passed });
        store
    }

    fn drain_private_stores(&mut self, model: Model) {
        let is_ready = |window: &SpeculationWindow, index: usize| {
            window.buffer.stores[index].private && window.may_drain(index, model)
        };
        while let Some(index) = (0..self.window.buffer.len()).find(|&index| is_ready(&self.window, index)) {
            self.drain(index);
        }
    }

    /// Runs one instruction if that is a local step, and says whether it did.
    fn local_step(&mut self, context: &mut Context, effects: &mut MoveEffects) -> bool {
        let rules = context.rules;
        let instruction = rules.program.instruction(self.thread.cpu.pc);
        match self.thread.step(context, effects) {
            Step::Halted => return false,
            Step::Private if !self.is_speculating() => {}
            Step::Private => self.window.pass(instruction, rules.model),
            Step::Fence(fence) => self.window.fence(fence),
            Step::Access(access) if context.is_private(self.thread.core, &access) => {
                let waits = !self.may_perform(&access, rules.model);
                if waits && access.kind().loads() {
                    return false;
                }
                let found = self.thread.retire_private(&access, context, effects);
                self.window.pass_private(instruction, &access, found, rules);
                if waits && rules.buffers_private_stores {
                    self.window.buffer.push(PendingStore::private(access, Epoch::ZERO));
                }
            }
            Step::Access(access) => {
                self.thread.reach(access, effects);
                match (&self.committable(&access, rules)[..], self.thread.monitor.next_tags(rules)) {
                    (&[index], _) if self.must_commit(context, effects) => {
                        self.commit(index, context, effects)
                    }
                    ([], &[tag]) if rules.buffers_at_once(&access) && !self.window.buffer.is_full(rules) => {
                        self.buffer_store(access, tag, context, effects);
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
        self.thread.clear_dead_state(context);
        self.window.registers.retain(self.thread.live(context));
        if !self.is_speculating() {
            self.window.registers = Registers::default();
        }
    }
}

impl CoreMachine for Speculative {
    type Choice = SpeculativeMove;
    const RUNS_AHEAD: bool = true;

    fn start(core: CoreId, context: &mut Context) -> Self {
        let mut machine =
            Self { thread: Thread::new(core, context.rules), window: SpeculationWindow::default() };
        machine.run_local_steps(context, &mut MoveEffects::default());
        machine
    }

    fn in_order_moves(&self, context: &Context) -> EnabledMoves<SpeculativeMove> {
        let (rules, buffer, mut moves, mut cut) = (context.rules, &self.window.buffer, Vec::new(), None);
        for index in (0..buffer.len()).filter(|&index| self.window.may_drain(index, rules.model)) {
            let PendingStore { access, tag, site, .. } = buffer.stores[index];
            let tag = self.window.tag_for_store(&access, tag, &buffer.stores[index + 1..]);
            let request = IssuedAccess::Access(access, tag);
            moves.push(EnabledMove { choice: SpeculativeMove::Drain(index), request, site, is_next: false });
        }
        let (site, tags) = (self.thread.site(rules), self.thread.monitor.next_tags(rules));
        let mut add = |choice, request| moves.push(EnabledMove { choice, request, site, is_next: true });
        for index in self.thread.next.iter().flat_map(|access| self.committable(access, rules)) {
            add(SpeculativeMove::Commit(index), IssuedAccess::Nothing);
        }
        match self.thread.next {
            None if self.thread.paused => add(SpeculativeMove::Resume, IssuedAccess::Nothing),
            Some(store) if rules.buffers(&store) && buffer.is_full(rules) => {
                cut = Some(buffer.overflow(&self.thread, rules))
            }
            Some(store) if rules.buffers(&store) => {
                tags.iter().for_each(|&tag| add(SpeculativeMove::Buffer(tag), IssuedAccess::Nothing))
            }
            Some(access) if self.may_perform(&access, rules.model) => {
                tags.iter().for_each(|&tag| add(SpeculativeMove::Perform(tag), buffer.request(access, tag)))
            }
            _ => {}
        }
        EnabledMoves::new(moves, cut)
    }

    fn speculative_moves(&self, context: &mut Context) -> EnabledMoves<SpeculativeMove> {
        if self.thread.end.is_some() || self.thread.paused {
            return EnabledMoves::new(Vec::new(), None);
        }
        let (rules, size, speculated) =
            (context.rules, context.budget.limits.window, &self.window.speculated);
        let Lookahead { mut proposals, has_cycle, has_dependents, cut, .. } =
            self.look_ahead(LookaheadGoal::Propose, context);
        let has_lazy_loads = rules.speculates_lazily() && !has_dependents && cut.is_none();
        // No other core's write matters to a forwarded load. Only the monitor knows which loads those are.
        proposals.retain(|it, _| {
            !(has_lazy_loads && it.access.kind() == Kind::Load && it.forwarded == it.access.bytes)
        });
        if speculated.len() >= size {
            let is_repeat = |proposal: &&Proposal| {
                speculated.iter().any(|it| (it.pc, it.access) == (proposal.pc, proposal.access))
            };
            let repeated = proposals.keys().find(is_repeat);
            let withheld = repeated.or(proposals.keys().next());
            let cut = withheld.map(|it| Cut::in_loop(Limit::Window, size, self.thread.core, it.site)).or(cut);
            let fills_any_window = has_cycle && repeated.is_some();
            let accesses: Vec<_> = proposals.keys().map(|it| it.access).collect();
            let are_lazy = has_lazy_loads && accesses.iter().all(|it| it.kind() == Kind::Load);
            let withheld_loads = are_lazy.then_some(accesses);
            return EnabledMoves { fills_any_window, withheld_loads, ..EnabledMoves::new(Vec::new(), cut) };
        }
        let mut moves = Vec::new();
        for (proposal @ Proposal { access, site, .. }, needs_new_epoch) in proposals {
            let epoch = self.window.epoch_for(&access, needs_new_epoch);
            for &tag in self.thread.monitor.speculated_tags(rules) {
                let tag = match access.kind() {
                    Kind::Load => tag.for_load(proposal.forwarded),
                    _ => self.window.tag_for_store(&access, tag, &[]),
                };
                let choice = SpeculativeMove::Speculate(proposal, tag, epoch);
                moves.push(EnabledMove {
                    choice,
                    request: IssuedAccess::Access(access, tag),
                    site,
                    is_next: false,
                });
            }
        }
        EnabledMoves { has_lazy_loads, ..EnabledMoves::new(moves, cut) }
    }

    /// An access that the core has reached is part of every execution from here. Performing it ahead of the
    /// core's other accesses only lifts their waits for it, though it changes their epochs. With guesses, a
    /// store can be reached on no path but a speculative one, so the search must never leave those out.
    fn stands_alone(&self, choice: SpeculativeMove, context: &mut Context) -> bool {
        let rules = context.rules;
        match choice {
            _ if rules.guesses_values() => false,
            SpeculativeMove::Speculate(..) | SpeculativeMove::Commit(_) => false,
            SpeculativeMove::Perform(_) => {
                !context.assumptions.address_flow.may(Hazard::HideAStore, rules.program, &self.thread.cpu)
            }
            SpeculativeMove::Buffer(_) | SpeculativeMove::Drain(_) | SpeculativeMove::Resume => true,
        }
    }

    fn obstacles(&self, next: Option<Access>, model: Model) -> Vec<Option<usize>> {
        let holds_back =
            |store: &Access, fences, access: &Access| model.orders(Pair::of(store, access, fences));
        self.window.buffer.obstacles(next, holds_back)
    }

    fn apply(&mut self, choice: SpeculativeMove, found: u64, context: &mut Context) -> MoveEffects {
        let (rules, now, mut effects) = (context.rules, context.recorder.now, MoveEffects::default());
        match (choice, self.thread.next) {
            (SpeculativeMove::Perform(tag), Some(access)) => {
                self.thread.monitor.pass(tag);
                self.window.buffer.mark_sources(&access, tag);
                let found = self.window.buffer.forward(&access, found);
                self.window.pass_shared(self.thread.cpu.pc, &access, found, self.window.now(), rules);
                self.thread.retire(&access, found, now, context, &mut effects);
            }
            (SpeculativeMove::Buffer(tag), Some(store)) => {
                self.buffer_store(store, tag, context, &mut effects)
            }
            (SpeculativeMove::Drain(index), _) => {
                let store = self.drain(index);
                context.recorder.drain(store.event.0);
                self.drain_private_stores(rules.model);
                if let Err(kind) = store.access.check_not_freed(found) {
                    self.thread.fail(kind, store.site);
                }
            }
            (SpeculativeMove::Speculate(Proposal { pc, access, .. }, tag, epoch), _) => {
                let found = access.view(self.window.buffer.forward(&access, found));
                let (forwarded, moment) = (self.window.forwarded(&access, rules), Ghost(now));
                self.window.speculate(SpeculatedAccess { epoch, pc, access, found, tag, forwarded, moment });
            }
            (SpeculativeMove::Commit(index), _) => self.commit(index, context, &mut effects),
            (SpeculativeMove::Resume, _) => self.thread.paused = false,
            _ => {}
        }
        self.run_local_steps(context, &mut effects);
        effects
    }

    fn thread(&self) -> &Thread {
        &self.thread
    }

    fn buffered(&self) -> impl Iterator<Item = (Access, CycleTag)> {
        self.window.buffer.shared().map(|store| (store.access, store.tag))
    }

    fn is_speculating(&self) -> bool {
        !self.window.speculated.is_empty()
    }

    fn has_speculated_write(&self) -> bool {
        self.window.speculated.iter().any(|speculated| speculated.access.kind().stores())
    }

    fn without_a_speculated_load(&self) -> Vec<(u64, Self)> {
        let without = |index| {
            let mut core = self.clone();
            let load = core.window.speculated.remove(index);
            core.window.renumber(load.epoch);
            (load.access.kind() == Kind::Load).then_some((load.found, core))
        };
        (0..self.window.speculated.len()).filter_map(without).collect()
    }

    fn may_feed_a_load(&self, context: &mut Context) -> bool {
        context.assumptions.address_flow.may(Hazard::FeedALoad, context.rules.program, &self.thread.cpu)
    }

    fn is_viable(&self, context: &mut Context) -> Result<bool, Cut> {
        let tags = self.window.speculated.iter().map(|speculated| speculated.tag);
        if !self.is_speculating() || self.thread.end.is_some() || !self.thread.monitor.may_commit_all(tags) {
            return Ok(!self.is_speculating());
        }
        let Lookahead { can_commit, cut, .. } = self.look_ahead(LookaheadGoal::Commit, context);
        cut.map_or(Ok(can_commit), Err)
    }

    fn size(&self) -> usize {
        self.thread.size() + self.window.size()
    }
}
