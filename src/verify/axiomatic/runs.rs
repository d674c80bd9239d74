//! Lists the runs of one core: every way in which it can go, if each load may return anything that some
//! store writes. Which stores there are depends on the runs in turn, so they are found as a least fixed point.

use super::Quota;
use super::dependencies::{DependencyTracker, EventSet, EventSets};
use crate::cpu::{Cpu, Start, Step};
use crate::model::{Barrier, Event, EventId, Model};
use crate::program::{Access, Action, CoreId, FREED, Fault, Kind, Op, Pc, Region, Role, WordAddress};
use crate::verify::guesses::Guesses;
use crate::verify::widths::WidthWatch;
use crate::verify::{Cut, Limit, Options};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow::{self, Break, Continue};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunEnd {
    Halted,
    Faulted(Fault),
    /// It never performs this access: it is blocked there, or the program ends around it.
    Before(Access),
    /// It would go on past a limit. That cuts the search only if an allowed execution comes this far.
    Beyond(Cut),
    /// It is still being extended, or a limit has stopped it.
    Unfinished,
}

/// One core's run, or the start of one.
#[derive(Clone)]
pub struct CoreRun {
    pub cpu: Cpu,
    pub events: Vec<Event>,
    /// For each event, where its `addr`, `data`, `ctrl` and `via_private` edges come from.
    pub dependencies: Vec<[EventSet; 4]>,
    pub barriers: Vec<Barrier>,
    /// For each barrier, where its `ctrl` edges come from.
    pub barrier_ctrl: Vec<EventSet>,
    pub private: FxHashMap<WordAddress, u64>,
    pub end: RunEnd,
}

impl CoreRun {
    fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.events[..])
            + size_of_val(&self.dependencies[..])
            + 32 * self.private.len()
    }
}

/// A run that is still being extended.
#[derive(Clone)]
struct OpenRun {
    run: CoreRun,
    tracker: DependencyTracker,
    /// How often each branch on a loaded value has been reached.
    visits: BTreeMap<Pc, u32>,
    /// Some store's address came from a load, so a later load may not know of that store.
    has_unresolved_store: bool,
    /// A store hit a freed block. That shows only when it is performed, so the core runs on.
    late_fault: Option<Fault>,
}

/// What the loads of a run may return. Each kind over-approximates the values that legal executions read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    /// The core's own latest store, or a store of another core.
    Coherent,
    /// The same, but the run also goes on past wrong guesses and faults. That finds the stores that a
    /// core can make before a load of its own is decided, which may be what that load then reads.
    Speculative,
    /// Also values that the core has itself overwritten, to explain why such a run is forbidden.
    Incoherent,
}

pub struct RunFinder<'a> {
    start: &'a Start<'a>,
    model: Model,
    pub guesses: Guesses,
    pub sets: EventSets,
    /// For each word, the plain stores that each core can make.
    pub stores: FxHashMap<WordAddress, BTreeSet<(CoreId, Access)>>,
    /// Stack words that another core touches; `None` if all memory counts as shared.
    pub escaped: Option<FxHashSet<WordAddress>>,
    /// Without this, a load may read any store of its own core, even a later one.
    pub is_coherent: bool,
    /// Whether `stores` or `escaped` grew in this round.
    grown: bool,
    is_discovering: bool,
    unroll: u32,
    /// How many threads one core may run, one after another.
    pub generations: u32,
    pub widths: WidthWatch,
    /// For each core, the words that its shared accesses find, in order. This takes the place of `stores`.
    pub replay: Option<Vec<Vec<u64>>>,
}

impl<'a> RunFinder<'a> {
    pub fn new(start: &'a Start<'a>, model: Model, options: &Options) -> Self {
        let guesses = Guesses::new(start, model);
        let (escaped, widths) =
            (options.reductions.private_memory.then(FxHashSet::default), WidthWatch::new(start));
        let (stores, grown, is_discovering, replay, sets) = Default::default();
        Self {
            start,
            model,
            guesses,
            sets,
            stores,
            escaped,
            is_coherent: true,
            grown,
            is_discovering,
            unroll: options.limits.unroll,
            generations: 1,
            widths,
            replay,
        }
    }

    /// Finds the stores, round by round. A value passes through no more stores than an execution
    /// has, so that many rounds are enough even for a counter.
    pub fn discover(&mut self, quota: &mut Quota) {
        let mut rounds = 0;
        self.is_discovering = true;
        loop {
            self.grown = false;
            let escaped = self.escaped.as_ref().map(FxHashSet::len);
            let stores =
                |run: &CoreRun| run.events.iter().filter(|event| event.access.kind().stores()).count();
            let cores = self.start.program.core_ids();
            let most = |core| self.of(core, Reads::Speculative, quota).iter().map(stores).max().unwrap_or(0);
            let longest_chain: usize = cores.map(most).sum();
            rounds = if escaped == self.escaped.as_ref().map(FxHashSet::len) { rounds + 1 } else { 0 };
            if !self.grown || rounds > longest_chain || quota.is_spent {
                self.is_discovering = false;
                return;
            }
        }
    }

    pub fn of_every_core(&mut self, reads: Reads, quota: &mut Quota) -> Vec<Vec<CoreRun>> {
        self.start.program.core_ids().map(|core| self.of(core, reads, quota)).collect()
    }

    fn of(&mut self, core: CoreId, reads: Reads, quota: &mut Quota) -> Vec<CoreRun> {
        let (events, dependencies, barriers, barrier_ctrl, private) = Default::default();
        let run = CoreRun {
            cpu: self.start.cpu(core),
            events,
            dependencies,
            barriers,
            barrier_ctrl,
            private,
            end: RunEnd::Unfinished,
        };
        let mut open = vec![OpenRun {
            run,
            tracker: DependencyTracker::default(),
            visits: BTreeMap::new(),
            has_unresolved_store: false,
            late_fault: None,
        }];
        let (mut runs, mut bytes) = (Vec::new(), 0);
        while let Some(mut state) = open.pop().filter(|_| quota.take_state()) {
            match self.follow(core, &mut state, reads, &mut open, quota) {
                Break(end) => {
                    bytes += state.run.bytes();
                    quota.check_memory(bytes * self.start.program.cores.len() + self.sets.bytes);
                    runs.push(CoreRun { end: state.late_fault.map_or(end, RunEnd::Faulted), ..state.run });
                }
                Continue(access) => {
                    if access.can_wait()
                        || (access.kind().stores() && self.start.program.observes_abandoned_threads())
                    {
                        bytes += state.run.bytes();
                        let end = state.late_fault.map_or(RunEnd::Before(access), RunEnd::Faulted);
                        runs.push(CoreRun { end, ..state.run.clone() });
                    }
                    let mut words = self.readable(core, &state, &access, reads);
                    words.retain(|&word| !access.waits_at(word));
                    if access.role == Role::Draw {
                        quota.note(Cut::of_draw(core, state.run.cpu.site(self.start.program)));
                    }
                    quota.take_passes(state.run.events.len(), words.len());
                    quota.check_memory((open.len() + words.len()) * state.run.bytes() + self.sets.bytes);
                    let copies = std::iter::repeat_n(state, if quota.is_spent { 0 } else { words.len() });
                    for (mut next, found) in copies.zip(words) {
                        self.perform(core, &mut next, access, found, true);
                        open.push(next);
                    }
                }
            }
        }
        runs
    }

    /// Runs to an end, or up to a shared access. The other way of a predicted branch is left in `open`.
    fn follow(
        &mut self,
        core: CoreId,
        state: &mut OpenRun,
        reads: Reads,
        open: &mut Vec<OpenRun>,
        quota: &mut Quota,
    ) -> ControlFlow<RunEnd, Access> {
        let program = self.start.program;
        while state.run.end == RunEnd::Unfinished && quota.take_steps(1) {
            let (pc, site) = (state.run.cpu.pc, state.run.cpu.site(program));
            let instruction = program.instruction(pc);
            let is_loaded = state.tracker.is_loaded(instruction.sources());
            if program.threads.is_some() && pc < program.runtime {
                // A loop in the library is counted afresh at each call.
                state.visits.retain(|&branch, _| branch < program.runtime);
            }
            if instruction.steers() && is_loaded && self.replay.is_none() {
                let visits = state.visits.entry(pc).or_default();
                *visits += 1;
                if *visits > self.unroll {
                    let cut = Cut::in_loop(Limit::Unroll, self.unroll as usize, core, site);
                    if program.can_block() {
                        return Break(RunEnd::Beyond(cut));
                    } else if reads == Reads::Coherent {
                        quota.note(cut);
                    }
                    return Break(RunEnd::Unfinished);
                }
            }
            let is_speculative =
                reads != Reads::Coherent && is_loaded && matches!(self.model, Model::Rmo | Model::Spec);
            if let (Op::Branch { test, annul, target }, true, Model::Spec) =
                (instruction.op, is_speculative && reads == Reads::Speculative, self.model)
            {
                let mut other = state.clone();
                other.run.cpu.branch(test, annul, target, true);
                open.push(other);
                state.run.cpu.branch(test, annul, target, false);
                continue;
            }
            match state.run.cpu.step(program) {
                Err(_) if is_speculative && reads == Reads::Speculative && !instruction.has_delay_slot() => {
                    state.run.cpu.skip()
                }
                Err(kind) => return Break(RunEnd::Faulted(Fault { core, pc: site, kind })),
                Ok(Step::Halted) => return Break(RunEnd::Halted),
                Ok(Step::Private) => state.tracker.compute(instruction, &mut self.sets),
                Ok(Step::Fence(fence)) => {
                    let before = EventId(state.run.events.len());
                    // A fence that is passed again with no event in between orders nothing more.
                    let recent = state.run.barriers.iter().rev().take_while(|it| it.before == before);
                    if !recent.map(|it| it.fence).any(|passed| passed == fence) {
                        state.run.barriers.push(Barrier { core, pc, fence, before, issued: 0 });
                        let [.., ctrl] = state.tracker.dependencies(instruction, &mut self.sets);
                        state.run.barrier_ctrl.push(ctrl);
                    }
                    state.tracker.fence(fence);
                }
                Ok(Step::Access(access)) => {
                    // A store finds 0, which is also the result of an `sc` that succeeds.
                    let access = if program.is_store_conditional(pc) { access.as_store() } else { access };
                    quota.take_steps(state.tracker.len() as u64);
                    self.widths.notice(&access);
                    let is_unresolved = state.tracker.is_loaded(instruction.address_sources());
                    state.has_unresolved_store |= is_speculative && is_unresolved && access.kind().stores();
                    if !self.is_private(core, &access) {
                        return Continue(access);
                    }
                    let word =
                        state.run.private.entry(access.word).or_insert_with(|| self.start.word(access.word));
                    let found = std::mem::replace(word, access.apply(*word));
                    self.perform(core, state, access, found, false);
                }
            }
        }
        Break(state.run.end)
    }

    /// Extends the run by an access that finds the word `found`.
    fn perform(&mut self, core: CoreId, state: &mut OpenRun, access: Access, found: u64, is_shared: bool) {
        let (program, run) = (self.start.program, &mut state.run);
        let site = run.cpu.site(program);
        let is_guessable = self.guesses.may_guess(self.model, &access, found);
        let (instruction, sets) = (program.instruction(run.cpu.pc), &mut self.sets);
        let id = is_shared.then_some(EventId(run.events.len()));
        let dependencies = id.map(|_| state.tracker.dependencies(instruction, sets));
        let via_private = state.tracker.access(instruction, &access, id, is_guessable, self.model, sets);
        if let Some([addr, data, ctrl]) = dependencies {
            // In the graph, a choice reads the constant zero at its address.
            let event =
                Event::new(core, site, access, if access.role.is_nondeterministic() { 0 } else { found });
            if access.kind().stores() && self.is_discovering {
                self.grown |= self.stores.entry(access.word).or_default().insert((core, plain_store(&event)));
            }
            run.events.push(event);
            run.dependencies.push([addr, data, ctrl, via_private]);
        }
        run.cpu.finish_access(program, &access, found);
        let starts = || run.events.iter().filter(|event| event.access.role == Role::Start).count();
        if access.role == Role::Start && starts() > self.generations as usize && self.replay.is_none() {
            run.end = RunEnd::Beyond(Cut::in_loop(Limit::Created, self.generations as usize, core, site));
        }
        if let Err(kind) = access.check_not_freed(found) {
            let fault = Fault { core, pc: site, kind };
            if access.kind() == Kind::Store && is_shared {
                state.late_fault.get_or_insert(fault);
            } else {
                run.end = RunEnd::Faulted(fault);
            }
        }
    }

    fn is_private(&mut self, core: CoreId, access: &Access) -> bool {
        let Some(escaped) = &mut self.escaped else { return false };
        let is_single_threaded = self.start.program.cores.len() == 1 && !self.start.program.can_block();
        match self.start.program.image.region(access.word.address()) {
            _ if access.role.is_nondeterministic() => false,
            Region::Constant if access.role.is_library() => true,
            _ if is_single_threaded && self.replay.is_none() => true,
            // Any load may be guessed, and guesses are tried only at events.
            _ if self.model == Model::Spec && self.replay.is_none() => false,
            Region::Constant => true,
            Region::Stack(owner) if owner == core && access.kind() != Kind::Atomic => {
                !escaped.contains(&access.word)
            }
            Region::Stack(_) => {
                self.grown |= escaped.insert(access.word);
                false
            }
            _ => false,
        }
    }

    /// Each word that a shared access could find: the core's own view, with any stores of other cores laid over it.
    fn readable(&self, core: CoreId, state: &OpenRun, access: &Access, reads: Reads) -> BTreeSet<u64> {
        if let Some(replay) = &self.replay {
            return replay[core.index()].get(state.run.events.len()).copied().into_iter().collect();
        }
        if access.role.is_nondeterministic() {
            return access.role.choices().iter().copied().collect();
        }
        let own = state
            .run
            .events
            .iter()
            .filter(|event| event.access.word == access.word && event.access.kind().stores());
        let own = own.map(plain_store);
        let others = self
            .stores
            .get(&access.word)
            .into_iter()
            .flatten()
            .filter(|(writer, _)| *writer != core || !self.is_coherent);
        let mut stores: Vec<_> =
            others.map(|&(_, store)| store).filter(|store| store.overlaps(access)).collect();
        let mut base = self.start.word(access.word);
        if state.has_unresolved_store || reads == Reads::Incoherent || !self.is_coherent {
            stores.extend(own);
        } else {
            base = own.clone().fold(base, |word, store| store.apply(word));
            stores.extend(own.filter(|store| store.overlaps(access) && !store.bytes.contains(access.bytes)));
        }
        let is_freed = |word| access.check_not_freed(word).is_err();
        if access.kind() == Kind::Store {
            let may_be_freed = is_freed(base) || stores.iter().any(|store| is_freed(store.apply(0)));
            return [(!is_freed(base)).then_some(0), may_be_freed.then_some(FREED)]
                .into_iter()
                .flatten()
                .collect();
        }
        // Stores nest, so a word is some wide stores with narrower ones over them.
        stores.sort_by_key(|store| std::cmp::Reverse(store.width()));
        let mut words = BTreeSet::from([access.view(base)]);
        for store in stores {
            let beneath = if store.bytes.contains(access.bytes) { 1 } else { words.len() };
            words.extend(
                words.iter().take(beneath).map(|&word| access.view(store.apply(word))).collect::<Vec<_>>(),
            );
        }
        if reads == Reads::Speculative && self.model == Model::Spec {
            words.extend(self.guesses.for_load(access));
        }
        words
    }
}

/// The store that writes what `event` wrote, even if that was an atomic.
fn plain_store(event: &Event) -> Access {
    Access { action: Action::Store(event.stored_bytes()), ..event.access }
}
