//! The accesses of the thread library that need the scheduler: those that block, yield or draw a value.
//!
//! Each waits for its core's earlier accesses, as the atomic in a real library does, and is then performed in
//! its own turn under every model. A blocked core has no turn until a write lets it go on.

use super::TimedCore;
use super::non_blocking::InFlightLoad;
use crate::model::Model;
use crate::program::{Fault, FaultKind, Kind, Role};
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::pipeline::Demand;
use crate::sim::machine::turn::Turn;
use crate::sim::{Account, Cycle, Number};

/// Threads that yield go on together, at the next multiple of this many cycles. Without that, the time
/// that it takes to create a thread would keep two short ones from ever overlapping.
const TIME_SLICE: u64 = 2048;
/// An atomic section that makes more demands than this is taken never to end.
const LONGEST_SECTION: u32 = 100_000;

impl<N: Number> TimedCore<N> {
    pub fn is_blocked(&self) -> bool {
        self.pending.segment.demand == Demand::Library && self.wake == Cycle::NEVER
    }

    /// Gives a blocked core a turn after `now` if its word lets it go on, and says whether it did.
    pub fn unblock(&mut self, now: Cycle<N>, turn: &mut Turn<N, impl Pipelines>) -> bool {
        let request = &self.pending.request;
        let is_woken =
            self.is_blocked() && !request.access.waits_at(turn.system.memory.read(request.location));
        if is_woken {
            // The wait is no part of the core's own cycles. The jitter decides which waiter wins.
            self.clock = self.clock.max(now.next() + Cycle(turn.rng.up_to(turn.config.chance.jitter)));
            turn.spent.total = turn.spent.total.minus(self.clock.0);
            self.wake = self.clock;
        }
        is_woken
    }

    /// Stops the pipeline for good, as `exit` does. The accesses that it has issued are still performed.
    pub fn stop(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        if !(self.has_halted() || self.is_blocked()) {
            turn.spent.total = turn.spent.total.plus(self.clock.0);
        }
        (self.pending.segment.demand, self.wake) = (Demand::Halt, Cycle::NEVER);
        (self.awaits_buffer, self.transfer_end) = (false, None);
    }

    #[inline(never)]
    pub(super) fn library(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        if turn.system.memory.start.program.is_riscv() {
            return Some(self.try_store_conditional(turn));
        }
        if self.due != Cycle::NEVER {
            // A thread that retook a lock in the cycle in which it freed it would starve the one that it woke.
            let is_retaking = self.pending.request.access.role == Role::Acquire;
            let delay =
                is_retaking.then(|| Cycle::of(2u64) + Cycle(turn.rng.up_to(turn.config.chance.jitter)));
            self.wait(delay.map_or(self.due, |delay| self.due + delay), Account::Barrier, turn);
            return self.sleep();
        }
        self.wait(self.now.max(self.queue.drained(turn.config)), Account::Barrier, turn);
        if turn.model() == Model::Tree {
            self.empty_the_path(turn)?;
        }
        let role = self.pending.request.access.role;
        let value = self.perform_at_once(turn)?;
        let percent = match role {
            Role::BeginAtomic => return self.run_atomic_section(value, turn),
            Role::Dispatch => 75,
            Role::Yield => 25,
            _ => return Some(value),
        };
        if turn.rng.percent(percent) {
            let slice = Cycle::of(self.clock.0.decide().next_multiple_of(TIME_SLICE));
            self.wait(slice + Cycle(turn.rng.up_to(turn.config.chance.start_skew)), Account::Stall, turn);
        }
        Some(value)
    }

    /// Performs the demanded access on memory in this turn, unless it blocks. The queue must be drained.
    fn perform_at_once(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        let (mode, access) = (turn.mode(), self.pending.request.access);
        let word = turn.system.memory.read(self.pending.request.location);
        if access.waits_at(word) {
            turn.spent.total = turn.spent.total.plus(self.clock.0);
            self.wake = Cycle::NEVER;
            return None;
        }
        self.note_issue(turn);
        let found = if access.kind() == Kind::Load {
            let found = match access.role {
                Role::Choice => turn.rng.up_to(1).decide(),
                // Most programs assume a small range, which uniform bits would never hit.
                Role::Draw if turn.rng.percent(50) => turn.rng.up_to(16).decide(),
                Role::Draw => turn.rng.bits(64),
                _ => word,
            };
            turn.system.note_load(mode, self.id, &self.pending.request, found, self.now, false);
            found
        } else {
            let latency = self.acquire_at_once(&self.pending.request, true, turn);
            self.wait(self.clock + latency, Account::Miss, turn);
            self.wait(self.clock + Cycle::of(turn.config.ordering.atomic), Account::Barrier, turn);
            turn.system.write(mode, self.id, &self.pending.request, self.now)
        };
        self.queue.note_complete(access.kind(), self.now.next());
        self.queue.load_floor = self.queue.load_floor.max(self.now.next());
        let value = access.bytes.extract(found);
        if turn.model() == Model::Rmo && access.kind().loads() {
            self.loads[usize::from(self.pending.segment.tag.0)] = InFlightLoad { done: self.now, value };
        }
        Some(if access.kind().loads() { value } else { 0 })
    }

    /// Runs a whole atomic section in this turn, so that no other core sees it half done.
    fn run_atomic_section(&mut self, mut value: u64, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        for _ in 0..LONGEST_SECTION {
            self.pipeline = turn.pipelines.resume(self.id, self.pipeline, value, &mut turn.system.memory);
            self.pending = *turn.pipelines.output(self.pipeline);
            self.clock += Cycle::of(self.pending.segment.cycles);
            turn.instructions = turn.instructions.plus(u64::from(self.pending.segment.instructions));
            value = match self.pending.segment.demand {
                Demand::Load | Demand::Store | Demand::Atomic | Demand::Library => {
                    let Some(value) = self.perform_at_once(turn) else { break };
                    if self.pending.request.access.role == Role::EndAtomic {
                        return Some(value);
                    }
                    value
                }
                Demand::Await(tag) => self.loads[usize::from(tag.0)].value,
                Demand::Clock => self.read_clock(turn),
                Demand::Fence(_) | Demand::Branch | Demand::Pause => 0,
                Demand::Fault(_) => return self.serve(turn),
                Demand::Halt => break,
            };
        }
        // No other core may move, so the iteration can never finish.
        let (pc, kind) = (self.pending.request.site, FaultKind::Unsupported);
        turn.system.fault.get_or_insert(Fault { core: self.id, pc, kind });
        self.sleep()
    }
}
