//! Looks past an unperformed load for later accesses that the model lets go first.
//!
//! This is a symbolic execution of one thread, depth first, in which a value is either known or waits
//! for a load. It follows both sides of a branch on an unknown value. It only proposes accesses: each
//! is checked again when it commits, against the path that was really taken. So a lookahead may propose
//! too much, as when it takes an unknown address to alias nothing. It must propose every access that
//! can commit after passing the thread's next one, or else report a cut.
//!
//! This file follows the paths and decides where each ends. [`step`] executes one instruction of a path.

mod step;

use super::Thread;
use super::idle::{ControlPoint, PathStep, PrivateUse, has_idle_iteration};
use super::window::{Epoch, SpeculationWindow};
use crate::model::Dependence;
use crate::program::{Access, Bytes, Instruction, Kind, Op, Pc};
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

    /// Whether `pc` is a shared access that the current path has passed as often as it may.
    fn has_unrolled_enough(&self, instruction: &Instruction, pc: Pc) -> bool {
        let is_visit = |step: &&PathStep| step.position.pc == pc && !step.memory_use.is_private();
        self.unroll.is_some_and(|unroll| {
            let latest = self.path.iter().rev().take(Self::LONGEST_UNROLLING);
            instruction.access_kind().is_some() && latest.filter(is_visit).count() >= unroll
        })
    }

    fn fork(&mut self, state: PathState, step: PathStep) {
        self.context.budget.steps += state.cost();
        let (last_store, path, heads) = (self.last_store, self.path.len(), self.heads.len());
        self.pending.push(PendingPath { state, last_store, path, heads, step: Some(step) });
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
}

fn position(state: &PathState) -> ControlPoint {
    let cpu = &state.thread.cpu;
    ControlPoint { pc: cpu.pc, next_pc: cpu.next_pc, depth: cpu.registers.depth() }
}
