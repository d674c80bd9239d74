//! Looking past an unperformed load for accesses that the model lets go first.
//!
//! The look follows every path that the unknown values leave open. It only proposes: the core's
//! in-order walk later checks each early access against the path that was really taken. So it may
//! be hopeful, as in assuming that an unknown address is a new one, but it must not miss anything.

use super::rounds::{Footstep, Position, Touch, has_idle_round};
use super::timeline::{Past, Time, Timeline, elsewhere};
use super::{Context, Thread};
use crate::cpu::Step;
use crate::model::Dependence;
use crate::program::{Access, Address, Bytes, Instruction, Kind, Op, Pc};
use crate::verify::{Limit, Reductions};
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// An access that can be performed now, ahead of its turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Proposal {
    pub pc: Pc,
    pub site: Pc,
    pub access: Access,
    /// The bytes that come from the core's own stores; only worked out for tinting.
    pub forwarded: Bytes,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Aim {
    /// Every proposal.
    Propose,
    /// Any one path that reaches all the early accesses.
    Justify,
    /// The same, with the core's next access not among them.
    JustifyLater,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Walker {
    thread: Thread,
    timeline: Timeline,
    /// The access that this path proposes, and whether it must start a new wave.
    proposal: Option<(Proposal, bool)>,
}

impl Walker {
    /// What a copy costs, in instructions. Charging by size also bounds the memory of a look.
    fn cost(&self) -> u64 {
        (self.thread.size() + self.timeline.size()) as u64 / 24
    }
}

/// A path that waits its turn, and how much of the trail and the loop heads it shares.
struct Fork {
    walker: Walker,
    round_start: usize,
    trail: usize,
    heads: usize,
    step: Option<Footstep>,
}

pub struct Lookahead<'c, 'a> {
    context: &'c mut Context<'a>,
    aim: Aim,
    now: Time,
    /// Each with whether it must start a new wave.
    pub proposals: BTreeMap<Proposal, bool>,
    pub is_justified: bool,
    /// Some path comes back to a state that it was in, by a round that may be run ahead through.
    pub circles: bool,
    /// The loads whose values are guessed, because an address or a store needs them.
    guessed: BTreeSet<Pc>,
    forks: Vec<Fork>,
    trail: Vec<Footstep>,
    /// Where the trail's last shared store ends.
    round_start: usize,
    /// The states at which the current path has stored, or jumped backwards.
    heads: IndexSet<Walker, FxBuildHasher>,
    after_stores: FxHashSet<Walker>,
}

impl<'c, 'a> Lookahead<'c, 'a> {
    const STEP_LIMIT: u64 = 1_000_000;
    const PAST_LIMIT: usize = 256;

    pub fn run(thread: &Thread, timeline: &Timeline, aim: Aim, context: &'c mut Context<'a>) -> Self {
        let is_over = context.options.is_stopped() || context.steps > context.options.limits.steps;
        let deadline = if is_over { 0 } else { context.steps + Self::STEP_LIMIT };
        let mut look = Self {
            context,
            aim,
            now: timeline.now(),
            proposals: BTreeMap::new(),
            is_justified: false,
            circles: false,
            guessed: BTreeSet::new(),
            forks: Vec::new(),
            trail: Vec::new(),
            round_start: 0,
            heads: IndexSet::default(),
            after_stores: FxHashSet::default(),
        };
        loop {
            let guessed = look.guessed.len();
            let walker = Walker { thread: thread.clone(), timeline: timeline.clone(), proposal: None };
            look.forks = vec![Fork { walker, round_start: 0, trail: 0, heads: 0, step: None }];
            look.after_stores.clear();
            while let Some(fork) = look.forks.pop().filter(|_| !look.is_done()) {
                look.follow(fork, deadline);
            }
            if look.guessed.len() == guessed || look.is_done() {
                return look;
            }
        }
    }

    fn is_done(&self) -> bool {
        self.is_justified && self.aim != Aim::Propose
    }

    fn follow(&mut self, fork: Fork, deadline: u64) {
        let Fork { mut walker, mut step, .. } = fork;
        self.round_start = fork.round_start;
        self.trail.truncate(fork.trail);
        self.heads.truncate(fork.heads);
        loop {
            if step.is_some_and(|step| !self.goes_on(&mut walker, step)) {
                return;
            }
            if self.context.steps > deadline || walker.timeline.past.len() > Self::PAST_LIMIT {
                let (window, site) = (self.context.window, walker.thread.site(self.context));
                self.context.withhold(Limit::Window, window, walker.thread.core, site);
                self.is_justified = true;
                return self.forks.clear();
            }
            step = self.step(&mut walker);
            if step.is_none() {
                return;
            }
        }
    }

    /// Notes a step on the trail, and says whether anything can be found beyond it.
    fn goes_on(&mut self, walker: &mut Walker, step: Footstep) -> bool {
        let (program, model) = (self.context.program, self.context.model);
        let instruction = program.instruction(step.position.pc);
        self.trail.push(step);
        if instruction.access_kind().is_some()
            || instruction.steers()
            || matches!(instruction.op, Op::Membar(_))
        {
            if let Some(breach) = walker.timeline.breach(model) {
                self.guess(breach);
                return false;
            }
            if walker.timeline.early.is_empty() {
                self.is_justified = true;
                if let Some((proposal, new_wave)) = walker.proposal {
                    *self.proposals.entry(proposal).or_default() |= new_wave;
                    return false;
                }
                let blockers = walker.timeline.blockers(model);
                blockers.into_iter().flatten().for_each(|blocker| self.guess(blocker));
                if self.is_done() || blockers.is_some() {
                    return false;
                }
            }
        }
        let here = position(walker);
        let stored =
            instruction.access_kind().is_some_and(Kind::stores) && matches!(step.touch, Touch::Nothing);
        let looped = here.pc <= step.position.pc;
        let live = self.context.liveness.at(program, &walker.thread.cpu);
        let Reductions { dead_registers, idle_rounds, .. } = self.context.options.reductions;
        if idle_rounds
            && !self.context.tinting
            && here.next_pc == here.pc.next()
            && self.context.retries.is_retry(program, step.position.pc, here.pc, live)
        {
            return false;
        }
        if !(stored || looped || program.instruction(here.pc).access_kind() == Some(Kind::Load)) {
            return true;
        }
        if dead_registers {
            walker.thread.cpu.registers.retain(live);
            walker.timeline.registers.retain(live);
        }
        if stored {
            self.round_start = self.trail.len();
            self.context.steps += 2 * walker.cost();
            self.circles |= self.heads.contains(walker);
            return self.after_stores.insert(walker.clone()) && self.heads.insert(walker.clone());
        }
        // A cycle may pass through two idle rounds, so a search for one must keep that many.
        let kept = if self.context.tinting { 2 } else { 0 };
        if idle_rounds && has_idle_round(program, &self.trail[self.round_start..], here, live, kept) {
            return false;
        }
        self.context.steps += if looped { walker.cost() } else { 0 };
        let repeats = looped && !self.heads.insert(walker.clone());
        self.circles |= repeats && !idle_rounds;
        !repeats
    }

    fn fork(&mut self, walker: Walker, step: Footstep) {
        self.context.steps += walker.cost();
        let (round_start, trail, heads) = (self.round_start, self.trail.len(), self.heads.len());
        self.forks.push(Fork { walker, round_start, trail, heads, step: Some(step) });
    }

    /// Takes the walker past one instruction. `None` ends its path, which may have left forks.
    fn step(&mut self, walker: &mut Walker) -> Option<Footstep> {
        let position = position(walker);
        let instruction = self.context.program.instruction(position.pc);
        let mut step = Footstep { position, touch: Touch::Nothing, changes: true };
        let needed = match instruction.access_kind() {
            Some(_) => instruction.address_sources(),
            None => instruction.sources(),
        };
        if !walker.timeline.when_ready(needed).has_come() {
            return self.step_blind(walker, instruction, step);
        }
        let results = |walker: &Walker| {
            let mut written = instruction.destinations().iter();
            let result =
                |register| (walker.thread.cpu.registers[register], walker.timeline.registers[register]);
            [(); 3].map(|()| written.next().map(result))
        };
        let before = results(walker);
        match self.context.step(&mut walker.thread.cpu).ok()? {
            Step::Halted => return None,
            Step::Fence(fence) => walker.timeline.fence(fence),
            Step::Private => walker.timeline.pass(instruction, self.context.model),
            Step::Access(access) if self.context.is_private(walker.thread.core, &access) => {
                let found = walker.thread.exchange_private(&access, self.context);
                step.touch = Touch::private(&access);
                if self.must_guess_private(walker, &access) {
                    self.guess_private(walker.clone(), instruction, &access, step);
                    return None;
                }
                walker.thread.cpu.finish_access(self.context.program, &access, found);
                walker.timeline.pass_private(instruction, &access, found, self.context);
                if access.kind().stores() {
                    return Some(step);
                }
            }
            Step::Access(access) => {
                self.fork_at_access(walker, instruction, access, step);
                return None;
            }
        }
        let is_unknown = !walker.timeline.when_ready(instruction.destinations()).has_come();
        step.changes =
            is_unknown || before != results(walker) || position.depth != walker.thread.cpu.registers.depth();
        Some(step)
    }

    /// Whether a private load's value can be had only by a guess.
    fn must_guess_private(&self, walker: &Walker, access: &Access) -> bool {
        self.context.model.dependence() == Dependence::Unguessable
            && access.kind().loads()
            && !walker.timeline.dependence_through_memory(access).has_come()
    }

    /// What needs the value can have it by a guess at this load, or at the one that it came from.
    fn guess_private(&mut self, walker: Walker, instruction: &Instruction, access: &Access, step: Footstep) {
        if self.guessed.contains(&step.position.pc) {
            self.guess(walker.timeline.dependence_through_memory(access));
        }
        self.put_off(walker, instruction, access, step);
    }

    /// Passes an instruction whose operands, or whose address, are unknown.
    fn step_blind(
        &mut self,
        walker: &mut Walker,
        instruction: &Instruction,
        step: Footstep,
    ) -> Option<Footstep> {
        self.context.steps += 1;
        if let Some(kind) = instruction.access_kind() {
            self.guess(walker.timeline.when_ready(instruction.address_sources()));
            walker.timeline.remember(Past::new(&elsewhere(kind), Time::NOT_YET, Time::ZERO));
            let step = Footstep {
                touch: if kind == Kind::Load { Touch::ReadsAnything } else { step.touch },
                ..step
            };
            let bytes = Bytes::at(Address(0), walker.thread.cpu.target(instruction).1);
            self.fork_on_values(walker.clone(), instruction, &Access { bytes, ..elsewhere(kind) }, step);
            return None;
        }
        walker.timeline.pass(instruction, self.context.model);
        match instruction.op {
            Op::Branch { test, annul, target } => {
                let mut other = walker.clone();
                other.thread.cpu.branch(test, annul, target, true);
                self.fork(other, step);
                walker.thread.cpu.branch(test, annul, target, false);
            }
            Op::Jump | Op::Return => {
                self.context.knowledge.consulted = true;
                for target in self.context.knowledge.jumps.get(&step.position.pc).cloned().unwrap_or_default()
                {
                    let mut other = walker.clone();
                    other.thread.cpu.jump(instruction, target).ok()?;
                    self.fork(other, step);
                }
                return None;
            }
            _ => {
                walker.thread.cpu.registers.flow(instruction, 0);
                walker.thread.cpu.skip();
            }
        }
        Some(step)
    }

    /// A shared access is one that was performed early, or the one to propose, or is left for later.
    fn fork_at_access(&mut self, walker: &Walker, instruction: &Instruction, access: Access, step: Footstep) {
        let (pc, timeline) = (step.position.pc, &walker.timeline);
        let is_next = self.trail.is_empty();
        if !(is_next && self.aim == Aim::JustifyLater) {
            for index in timeline.matches(pc, &access, self.context) {
                let mut other = walker.clone();
                let early = other.timeline.claim(index, self.context);
                other.thread.cpu.finish_access(self.context.program, &access, early.found);
                self.fork(other, step);
            }
        }
        let dependence = timeline.dependence(instruction);
        let earliest = timeline.earliest(&access, dependence, self.context.model);
        self.guess(earliest);
        if self.aim == Aim::Propose && !is_next && walker.proposal.is_none() && earliest.has_come() {
            let forwarded = if self.context.tinting { timeline.forwarded(&access) } else { Bytes::NONE };
            let proposal = Proposal { pc, site: walker.thread.site(self.context), access, forwarded };
            let new_wave = earliest >= self.now;
            let other = Walker { proposal: Some((proposal, new_wave)), ..walker.clone() };
            self.put_off(other, instruction, &access, step);
        }
        self.put_off(walker.clone(), instruction, &access, step);
    }

    /// Passes an access that is not performed.
    fn put_off(&mut self, mut walker: Walker, instruction: &Instruction, access: &Access, step: Footstep) {
        walker.timeline.remember(Past::new(access, Time::NOT_YET, walker.timeline.dependence(instruction)));
        if access.kind() == Kind::Store {
            walker.timeline.forward_to_early_loads(access, Time::NOT_YET);
        }
        self.fork_on_values(walker, instruction, access, step);
    }

    /// The value of a load that is not performed is unknown, or else guessed.
    fn fork_on_values(
        &mut self,
        mut walker: Walker,
        instruction: &Instruction,
        access: &Access,
        step: Footstep,
    ) {
        let pc = step.position.pc;
        if self.guessed.contains(&pc) {
            for found in self.guesses(access) {
                let mut other = walker.clone();
                other.timeline.registers.flow(instruction, Time::ZERO);
                other.thread.cpu.finish_access(self.context.program, access, found);
                self.fork(other, step);
            }
        }
        walker.timeline.registers.flow(instruction, Time::awaiting(pc));
        walker.thread.cpu.finish_access(self.context.program, access, 0);
        self.fork(walker, step);
    }

    /// Asks for the load that `time` awaits to be guessed, where the model has guesses.
    fn guess(&mut self, time: Time) {
        if self.context.model.dependence() != Dependence::All {
            self.guessed.extend(time.awaited());
        }
    }

    fn guesses(&mut self, load: &Access) -> BTreeSet<u64> {
        if self.context.model.dependence() == Dependence::Unguessable {
            return self.context.guesses.for_load(load);
        }
        // No store passes a load here, so whatever a load returns is also stored without a guess.
        self.context.knowledge.consulted = true;
        let stored = self.context.knowledge.values.get(&load.word).into_iter().flatten().copied();
        let words: Vec<_> = stored.chain([self.context.start.word(load.word)]).collect();
        words.into_iter().map(|word| word & load.bytes.0).collect()
    }
}

fn position(walker: &Walker) -> Position {
    let cpu = &walker.thread.cpu;
    Position { pc: cpu.pc, next_pc: cpu.next_pc, depth: cpu.registers.depth() }
}
