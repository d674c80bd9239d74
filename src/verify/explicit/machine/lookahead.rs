//! Looks past an unperformed load for later accesses that the model lets go first.
//!
//! This is a symbolic execution of one thread, depth first, in which a value is either known or waits
//! for a load. It follows both sides of a branch on an unknown value. It only proposes accesses: each
//! is checked again when it commits, against the path that was really taken. So a lookahead may propose
//! too much, as when it takes an unknown address to alias nothing. It must propose every access that
//! can commit after passing the thread's next one, or else report a cut.

use super::Thread;
use super::idle::{ControlPoint, PathStep, PrivateUse, has_idle_iteration};
use super::window::{Epoch, PassedAccess, SpeculationWindow, to_fresh_address};
use crate::cpu::Step;
use crate::model::Dependence;
use crate::program::{Access, Address, Bytes, Instruction, Kind, Op, Pc, Register};
use crate::verify::explicit::{Context, monitor};
use crate::verify::{Cut, Limit, Reductions};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// An access that can be performed now, ahead of program order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Proposal {
    pub pc: Pc,
    pub site: Pc,
    pub access: Access,
    /// The bytes that come from the core's own stores, for the monitor.
    pub forwarded: Bytes,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LookaheadGoal {
    /// Finds every proposal.
    Propose,
    /// Finds one path on which all the speculated accesses commit.
    Commit,
    /// Finds such a path on which the thread's next access is not one of them.
    CommitLater,
}

/// The core as it would be at some point of a path.
#[derive(Clone, PartialEq, Eq, Hash)]
struct PathState {
    thread: Thread,
    window: SpeculationWindow,
    /// The access that this path proposes, and whether it must start a new epoch.
    proposal: Option<(Proposal, bool)>,
}

impl PathState {
    /// What a copy is charged, in instructions. Charging by size also bounds the memory of a lookahead.
    fn cost(&self) -> u64 {
        (self.thread.size() + self.window.size()) as u64 / 24
    }
}

/// A path that is yet to be followed, with how much of `path` and `heads` it shares with the current one.
struct PendingPath {
    state: PathState,
    last_store: usize,
    path: usize,
    heads: usize,
    step: Option<PathStep>,
}

pub struct Lookahead<'c, 'a> {
    context: &'c mut Context<'a>,
    goal: LookaheadGoal,
    now: Epoch,
    /// How often one path may pass the same shared access.
    unroll: Option<usize>,
    /// Each proposal, with whether it must start a new epoch.
    pub proposals: BTreeMap<Proposal, bool>,
    /// Whether all the speculated accesses commit on some path.
    pub can_commit: bool,
    /// Whether some path returns to an earlier state by an iteration that may be speculated.
    pub has_cycle: bool,
    /// Whether some access waits for one that could be speculated.
    pub has_dependents: bool,
    /// Set if some path was not followed to its end.
    pub cut: Option<Cut>,
    /// The loads whose values are guessed, because an address or a store needs them.
    guessed: BTreeSet<Pc>,
    pending: Vec<PendingPath>,
    /// The steps of the current path.
    path: Vec<PathStep>,
    /// The length of the current path just after its last shared store.
    last_store: usize,
    /// The states at which the current path has stored, or jumped backwards.
    heads: IndexSet<PathState, FxBuildHasher>,
    /// The states that any path has been in just after a shared store.
    after_stores: FxHashSet<PathState>,
}

impl<'c, 'a> Lookahead<'c, 'a> {
    const STEP_LIMIT: u64 = 1_000_000;
    const PASSED_LIMIT: usize = 256;
    /// How often a path follows a loop past the speculated accesses, once lookaheads are known not to end.
    const UNROLL_LIMIT: usize = 8;
    /// How many of the latest steps are searched for those iterations.
    const LONGEST_UNROLLING: usize = 4096;

    /// Follows every path, and starts again whenever it learns that another load has to be guessed.
    pub fn run(
        thread: &Thread,
        window: &SpeculationWindow,
        goal: LookaheadGoal,
        context: &'c mut Context<'a>,
    ) -> Self {
        let deadline = context.budget.steps + Self::STEP_LIMIT;
        let unroll =
            context.assumptions.bounds_unrolling().then_some(window.speculated.len() + Self::UNROLL_LIMIT);
        let mut look = Self {
            unroll,
            cut: None,
            context,
            goal,
            now: window.now(),
            proposals: BTreeMap::new(),
            can_commit: false,
            has_cycle: false,
            has_dependents: false,
            guessed: BTreeSet::new(),
            pending: Vec::new(),
            path: Vec::new(),
            last_store: 0,
            heads: IndexSet::default(),
            after_stores: FxHashSet::default(),
        };
        loop {
            let guessed = look.guessed.len();
            let state = PathState { thread: thread.clone(), window: window.clone(), proposal: None };
            look.pending = vec![PendingPath { state, last_store: 0, path: 0, heads: 0, step: None }];
            look.after_stores.clear();
            while let Some(fork) = look.pending.pop().filter(|_| !look.is_done()) {
                look.follow(fork, deadline);
            }
            if look.guessed.len() == guessed || look.is_done() || look.context.budget.steps > deadline {
                return Self { cut: look.cut.filter(|_| !look.is_done()), ..look };
            }
        }
    }

    fn is_done(&self) -> bool {
        self.can_commit && self.goal != LookaheadGoal::Propose
    }

    fn cut_at(&mut self, state: &PathState) {
        let (core, site) = (state.thread.core, state.thread.site(self.context.rules));
        self.cut = Some(Cut::in_loop(Limit::Window, self.context.budget.limits.window, core, site));
    }

    fn follow(&mut self, fork: PendingPath, deadline: u64) {
        let PendingPath { mut state, mut step, .. } = fork;
        self.last_store = fork.last_store;
        self.path.truncate(fork.path);
        self.heads.truncate(fork.heads);
        loop {
            if step.is_some_and(|step| !self.should_continue(&mut state, step)) {
                return;
            }
            if self.context.budget.steps > deadline || state.window.passed.len() > Self::PASSED_LIMIT {
                self.context.assumptions.bound_unrolling();
                self.cut_at(&state);
                return self.pending.clear();
            }
            step = self.step(&mut state);
            if step.is_none() {
                return;
            }
        }
    }

    /// Adds a step to the current path, and says whether anything can be found beyond it.
    fn should_continue(&mut self, state: &mut PathState, step: PathStep) -> bool {
        let (program, model) = (self.context.rules.program, self.context.rules.model);
        let instruction = program.instruction(step.position.pc);
        self.path.push(step);
        if instruction.access_kind().is_some()
            || instruction.steers()
            || matches!(instruction.op, Op::Membar(_))
        {
            if let Some(violation) = state.window.violation(model) {
                self.guess(violation);
                return false;
            }
            if state.window.speculated.is_empty() {
                self.can_commit = true;
                if let Some((proposal, needs_new_epoch)) = state.proposal {
                    *self.proposals.entry(proposal).or_default() |= needs_new_epoch;
                    return false;
                }
                let blockers = state.window.blockers(model);
                blockers.into_iter().flatten().for_each(|blocker| self.wait_for(blocker));
                if self.is_done() || blockers.is_some() {
                    return false;
                }
            }
        }
        let here = position(state);
        let stored = instruction.access_kind().is_some_and(Kind::stores)
            && matches!(step.memory_use, PrivateUse::Nothing);
        let looped = here.pc <= step.position.pc;
        let live = self.context.assumptions.live_registers.at(program, &state.thread.cpu);
        // A loop has to run `kept` idle iterations before the rest are skipped.
        let kept = monitor::idle_iterations_needed(self.context.rules);
        let Reductions { dead_registers, idle_rounds, .. } = self.context.rules.options.reductions;
        if idle_rounds
            && kept == 0
            && here.next_pc == here.pc.next()
            && self.context.assumptions.spin_edges.ends_idle_iteration(
                program,
                step.position.pc,
                here.pc,
                live,
            )
        {
            return false;
        }
        if !(stored || looped || program.instruction(here.pc).access_kind() == Some(Kind::Load)) {
            return true;
        }
        if dead_registers {
            state.thread.cpu.registers.retain(live);
            state.window.registers.retain(live);
        }
        state.thread.clear_dead_bits(self.context);
        if stored {
            self.last_store = self.path.len();
            self.context.budget.steps += 2 * state.cost();
            self.has_cycle |= self.heads.contains(state);
            return self.after_stores.insert(state.clone()) && self.heads.insert(state.clone());
        }
        if idle_rounds && has_idle_iteration(program, &self.path[self.last_store..], here, live, kept) {
            return false;
        }
        self.context.budget.steps += if looped { state.cost() } else { 0 };
        let repeats = looped && !self.heads.insert(state.clone());
        self.has_cycle |= repeats && !idle_rounds;
        !repeats
    }

    fn fork(&mut self, state: PathState, step: PathStep) {
        self.context.budget.steps += state.cost();
        let (last_store, path, heads) = (self.last_store, self.path.len(), self.heads.len());
        self.pending.push(PendingPath { state, last_store, path, heads, step: Some(step) });
    }

    /// Takes `state` past one instruction. `None` ends the path, though it may have forked first.
    fn step(&mut self, state: &mut PathState) -> Option<PathStep> {
        self.skip_formatting(state);
        let position = position(state);
        let instruction = self.context.rules.program.instruction(position.pc);
        if self.has_unrolled_enough(instruction, position.pc) {
            self.cut_at(state);
            return None;
        }
        let mut step = PathStep { position, memory_use: PrivateUse::Nothing, changes: true };
        let needed = match instruction.access_kind() {
            Some(_) => instruction.address_sources(),
            None => instruction.sources(),
        };
        if !state.window.when_ready(needed).has_come() {
            return self.step_unknown(state, instruction, step);
        }
        let results = |state: &PathState| {
            let mut written = instruction.destinations().iter();
            let result = |register| (state.thread.cpu.registers[register], state.window.registers[register]);
            [(); 3].map(|()| written.next().map(result))
        };
        let before = results(state);
        match self.context.step(&mut state.thread.cpu).ok()? {
            Step::Halted => return None,
            Step::Fence(fence) => state.window.fence(fence),
            Step::Private => state.window.pass(instruction, self.context.rules.model),
            Step::Access(access) if self.context.is_private(state.thread.core, &access) => {
                let found = state.thread.perform_private(&access, self.context.rules);
                step.memory_use = PrivateUse::private(&access);
                if self.must_guess_private(state, &access) {
                    self.guess_private(state.clone(), instruction, &access, step);
                    return None;
                }
                state.thread.cpu.finish_access(self.context.rules.program, &access, found);
                state.window.pass_private(instruction, &access, found, self.context.rules);
                if access.kind().stores() {
                    return Some(step);
                }
            }
            Step::Access(access) if access.role.is_nondeterministic() => {
                state.window.registers.flow(instruction, Epoch::ZERO);
                for &value in access.role.choices() {
                    let mut other = state.clone();
                    other.thread.cpu.finish_access(self.context.rules.program, &access, value);
                    self.fork(other, step);
                }
                return None;
            }
            Step::Access(access) => {
                self.fork_at_access(state, instruction, access, step);
                return None;
            }
        }
        let is_unknown = !state.window.when_ready(instruction.destinations()).has_come();
        step.changes =
            is_unknown || before != results(state) || position.depth != state.thread.cpu.registers.depth();
        Some(step)
    }

    /// Printing a value that is not known yet would fork at every digit. It stores nothing that the program
    /// can read, so the path goes straight to its end, with a length that is not known.
    fn skip_formatting(&self, state: &mut PathState) {
        let (sink, length, cpu) = (Register::I0, Register(Register::I0.0 + 4), &mut state.thread.cpu);
        let formatter =
            self.context.rules.program.threads.as_ref().and_then(|threads| threads.formatter.as_ref());
        if let Some(formatter) = formatter.filter(|formatter| formatter.contains(&cpu.pc))
            && matches!(cpu.registers[sink], 1 | 2)
        {
            (cpu.pc, cpu.next_pc) = (formatter.end, formatter.end.next());
            state.window.registers[length] = Epoch::NOT_YET;
        }
    }

    /// Whether `pc` is a shared access that the current path has passed as often as it may.
    fn has_unrolled_enough(&self, instruction: &Instruction, pc: Pc) -> bool {
        let is_visit = |step: &&PathStep| step.position.pc == pc && !step.memory_use.is_private();
        self.unroll.is_some_and(|unroll| {
            let latest = self.path.iter().rev().take(Self::LONGEST_UNROLLING);
            instruction.access_kind().is_some() && latest.filter(is_visit).count() >= unroll
        })
    }

    /// Whether a private load's value can be had only by a guess.
    fn must_guess_private(&self, state: &PathState, access: &Access) -> bool {
        self.context.rules.model.dependence() == Dependence::Unguessable
            && access.kind().loads()
            && !state.window.dependence_through_memory(access).has_come()
    }

    /// Passes a private load whose value is unknown. Either it or the load that its value came from
    /// may be guessed.
    fn guess_private(
        &mut self,
        state: PathState,
        instruction: &Instruction,
        access: &Access,
        step: PathStep,
    ) {
        if self.guessed.contains(&step.position.pc) {
            self.guess(state.window.dependence_through_memory(access));
        }
        self.pass_unperformed(state, instruction, access, Epoch::NOT_YET, step);
    }

    /// Passes an instruction whose operands, or whose address, are unknown.
    fn step_unknown(
        &mut self,
        state: &mut PathState,
        instruction: &Instruction,
        step: PathStep,
    ) -> Option<PathStep> {
        self.context.budget.steps += 1;
        if let Some(kind) = instruction.access_kind() {
            let address = state.window.when_ready(instruction.address_sources());
            let (dependence, model) = (state.window.dependence(instruction), self.context.rules.model);
            let earliest = state.window.earliest(&to_fresh_address(kind), dependence, model).unnamed();
            self.guess(address);
            self.has_dependents |= earliest != Epoch::AFTER_NEXT;
            state.window.remember(PassedAccess::new(&to_fresh_address(kind), earliest, Epoch::ZERO));
            let step = PathStep {
                memory_use: if kind == Kind::Load { PrivateUse::ReadsAnything } else { step.memory_use },
                ..step
            };
            let bytes = Bytes::at(Address(0), state.thread.cpu.target(instruction).1);
            self.fork_on_values(
                state.clone(),
                instruction,
                &Access { bytes, ..to_fresh_address(kind) },
                earliest,
                step,
            );
            return None;
        }
        state.window.pass(instruction, self.context.rules.model);
        match instruction.op {
            Op::Branch { test, annul, target } => {
                let mut other = state.clone();
                other.thread.cpu.branch(test, annul, target, true);
                self.fork(other, step);
                state.thread.cpu.branch(test, annul, target, false);
            }
            Op::Jump | Op::Return => {
                for target in self.context.assumptions.predict_jump(step.position.pc) {
                    let mut other = state.clone();
                    other.thread.cpu.jump(instruction, target).ok()?;
                    self.fork(other, step);
                }
                return None;
            }
            _ => {
                state.thread.cpu.registers.flow(instruction, 0);
                state.thread.cpu.skip();
            }
        }
        Some(step)
    }

    /// Forks three ways at a shared access: it commits a speculated one, is proposed, or stays unperformed.
    fn fork_at_access(
        &mut self,
        state: &PathState,
        instruction: &Instruction,
        access: Access,
        step: PathStep,
    ) {
        let (pc, window) = (step.position.pc, &state.window);
        let is_next = self.path.is_empty();
        // If the next access is to commit, it can do that first, and the proposals come after it.
        if !is_next || self.goal == LookaheadGoal::Commit {
            let mut matches = window.matches(pc, &access, self.context.rules);
            // The monitor's tags make no difference here, so one of several such loads stands for all.
            matches
                .dedup_by_key(|&mut index| (window.speculated[index].epoch, window.speculated[index].found));
            for index in matches {
                let mut other = state.clone();
                let speculated = other.window.commit(index, self.context.rules);
                other.thread.cpu.finish_access(self.context.rules.program, &access, speculated.found);
                self.fork(other, step);
            }
        }
        let dependence = window.dependence(instruction);
        let earliest = window.earliest(&access, dependence, self.context.rules.model);
        let performed = match is_next && !self.context.rules.guesses_values() {
            true => Epoch::AFTER_NEXT,
            false => earliest.max(Epoch::NOT_YET).unnamed(),
        };
        self.wait_for(if performed == Epoch::AFTER_NEXT { performed } else { earliest });
        if self.goal == LookaheadGoal::Propose && !is_next && state.proposal.is_none() && earliest.has_come()
        {
            let forwarded = window.forwarded(&access, self.context.rules);
            let proposal = Proposal { pc, site: state.thread.site(self.context.rules), access, forwarded };
            let needs_new_epoch = earliest >= self.now;
            let other = PathState { proposal: Some((proposal, needs_new_epoch)), ..state.clone() };
            self.pass_unperformed(other, instruction, &access, performed, step);
        }
        self.pass_unperformed(state.clone(), instruction, &access, performed, step);
    }

    /// Passes an access that is not performed.
    fn pass_unperformed(
        &mut self,
        mut state: PathState,
        instruction: &Instruction,
        access: &Access,
        performed: Epoch,
        step: PathStep,
    ) {
        state.window.remember(PassedAccess::new(access, performed, state.window.dependence(instruction)));
        if access.kind() == Kind::Store {
            state.window.forward_to_speculated_loads(access, Epoch::NOT_YET);
        }
        self.fork_on_values(state, instruction, access, performed, step);
    }

    /// Forks on the value of an unperformed load, which is unknown or is one of the guesses.
    fn fork_on_values(
        &mut self,
        mut state: PathState,
        instruction: &Instruction,
        access: &Access,
        performed: Epoch,
        step: PathStep,
    ) {
        let pc = step.position.pc;
        if self.guessed.contains(&pc) {
            for found in self.guesses(access) {
                let mut other = state.clone();
                other.window.registers.flow(instruction, Epoch::ZERO);
                other.thread.cpu.finish_access(self.context.rules.program, access, found);
                self.fork(other, step);
            }
        }
        state.window.registers.flow(instruction, Epoch::awaiting(pc).max(performed));
        state.thread.cpu.finish_access(self.context.rules.program, access, 0);
        self.fork(state, step);
    }

    /// Notes that an access cannot be performed before `epoch`.
    fn wait_for(&mut self, epoch: Epoch) {
        self.has_dependents |= !epoch.has_come() && epoch != Epoch::AFTER_NEXT;
        self.guess(epoch);
    }

    /// Asks for the load that `epoch` awaits to be guessed, where the model has guesses.
    fn guess(&mut self, epoch: Epoch) {
        if self.context.rules.model.dependence() != Dependence::All {
            self.guessed.extend(epoch.awaited());
        }
    }

    fn guesses(&mut self, load: &Access) -> BTreeSet<u64> {
        if self.context.rules.model.dependence() == Dependence::Unguessable {
            return self.context.rules.guesses.for_load(load);
        }
        // No store passes a load here, so whatever a load returns is also stored without a guess.
        let initial = self.context.rules.start.word(load.word);
        let words = self.context.assumptions.predict_value(load.word).chain([initial]);
        words.map(|word| word & load.bytes.0).collect()
    }
}

fn position(state: &PathState) -> ControlPoint {
    let cpu = &state.thread.cpu;
    ControlPoint { pc: cpu.pc, next_pc: cpu.next_pc, depth: cpu.registers.depth() }
}
