//! One simulated core: its clock, and when each demand of its pipeline gets a turn.

mod blocking;
mod buffer;
mod library;
mod non_blocking;
mod stalls;

use super::interpreter::{PipelineId, PipelineOutput, Pipelines};
use super::observation::{Observation, observed};
use super::order::LoadStoreQueue;
use super::pipeline::{DecodedProgram, Demand, PipelineSegment};
use super::system::IssuedAccess;
use super::turn::Turn;
use crate::model::Model;
use crate::program::{CoreId, Fault, Fence, Kind};
use crate::sim::{Account, Config, Cycle, Number};
use buffer::DrainingStore;
use non_blocking::InFlightLoad;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct TimedCore<N = u64> {
    pub id: CoreId,
    pub pipeline: PipelineId,
    /// A copy of that pipeline's output, which holds the demand that is to be met.
    pub pending: PipelineOutput,
    /// When the pipeline issues that demand.
    pub clock: Cycle<N>,
    /// The time of the core's latest turn. Under `rmo` the clock may lag behind it.
    pub now: Cycle<N>,
    /// When the demand gets its turn, and when the next access in `queue` does. Either is `NEVER` if no
    /// such turn is scheduled, which does not imply that the core has halted.
    pub wake: Cycle<N>,
    pub due: Cycle<N>,
    /// The demand is tried again whenever an access in `queue` is performed.
    pub awaits_buffer: bool,
    /// If the demand has a place in its line's queue, the end of that transfer, which starts at `wake`.
    pub transfer_end: Option<Cycle<N>>,
    pub queue: LoadStoreQueue<N>,
    pub draining: Vec<DrainingStore<N>>,
    /// The number of accesses left until a rare stall.
    pub countdown: N,
    /// What such a stall adds to the latency of the pending access.
    pub extra_latency: Cycle<N>,
    /// Under `tree`: the latest ticket given to a store.
    pub tickets: u32,
    /// Under `rmo`: each tag's load, and when every branch so far is decided.
    pub loads: Vec<InFlightLoad<N>>,
    pub control: Cycle<N>,
}

impl<N: Number> TimedCore<N> {
    /// An access is buffered without a turn of its own if the core's last turn was this recent. Only whether it
    /// has jitter depends on the caches at that time.
    const SLACK: u64 = 16;

    pub fn new(id: CoreId, decoded: &DecodedProgram) -> Self {
        Self { id, loads: vec![InFlightLoad::default(); decoded.tags.into()], ..Self::default() }
    }

    /// Puts the core at its entry, with a random start time. [`Self::advance`] then sets it going.
    #[inline(always)]
    pub fn reset(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        self.clock = Cycle(turn.rng.up_to(turn.config.chance.start_skew));
        self.countdown = Self::accesses_until_a_stall(&mut turn.rng, turn.config);
        self.now = self.clock;
        self.due = Cycle::NEVER;
        (self.awaits_buffer, self.transfer_end) = (false, None);
        self.queue.reset(turn.config);
        self.draining.clear();
        if turn.model() == Model::Rmo {
            self.loads.fill(Default::default());
            self.control = Cycle::ZERO;
        }
        turn.spent.total = turn.spent.total.minus(self.clock.0);
        if let Some(observer) = turn.pipelines.observer() {
            observer.observe(self.id, Observation::Start(observed(self.clock)));
        }
        self.pipeline = turn.pipelines.start(self.id, &mut turn.system.memory);
    }

    /// Whether the core has run its last instruction. Its stores may still be draining.
    #[inline(always)]
    pub fn has_halted(&self) -> bool {
        self.pending.segment.demand == Demand::Halt
    }

    /// When the core has stopped and all its accesses are complete, once it has no turn left.
    #[inline(always)]
    pub fn end(&self, config: &Config) -> Cycle<N> {
        self.clock.max(self.queue.drained(config)).max(self.queue.loaded())
    }

    /// Takes the turn at `wake`.
    #[inline(always)]
    pub fn meet_demand(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        self.now = self.wake;
        let is_blocking_load = self.pending.segment.demand == Demand::Load && turn.model() != Model::Rmo;
        let Some(value) = (if is_blocking_load { self.load(turn) } else { self.serve(turn) }) else { return };
        self.pipeline = turn.pipelines.resume(self.id, self.pipeline, value, &mut turn.system.memory);
        self.advance(turn);
    }

    /// Runs the pipeline on to a demand that must wait for its turn, and meets those that need not.
    #[inline(always)]
    pub fn advance(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        loop {
            let output = turn.pipelines.output(self.pipeline);
            let PipelineSegment { cycles, instructions, demand, .. } = output.segment;
            self.pending = *output;
            if turn.mode().is_traced {
                for &pc in &turn.pipelines.pipeline(self.pipeline).slots {
                    turn.system.journal.pass(self.id, pc, Fence::NONE, self.clock.0.decide());
                }
            }
            self.clock += Cycle::of(cycles);
            turn.instructions = turn.instructions.plus(u64::from(instructions));
            // A chain of tests, commonest first, is predicted better than a jump through a table.
            let value = if demand == Demand::Load && turn.model() != Model::Rmo {
                self.count_down_to_a_stall(turn);
                return self.wait_in_order(Kind::Load, turn);
            } else if demand == Demand::Store && turn.model() != Model::Rmo {
                self.count_down_to_a_stall(turn);
                if self.is_near() { self.store(turn) } else { self.sleep() }
            } else if demand == Demand::Halt {
                return self.halt(turn);
            } else {
                self.serve_or_sleep(demand, turn)
            };
            let Some(value) = value else { return };
            self.pipeline = turn.pipelines.resume(self.id, self.pipeline, value, &mut turn.system.memory);
        }
    }

    /// Meets a demand at once if it needs no turn of its own, and otherwise schedules one.
    #[inline(never)]
    fn serve_or_sleep(&mut self, demand: Demand, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        if matches!(demand, Demand::Load | Demand::Store | Demand::Atomic) {
            self.count_down_to_a_stall(turn);
        }
        let needs_a_turn = match demand {
            Demand::Pause | Demand::Library | Demand::Fault(_) => true,
            Demand::Fence(_) => turn.model() == Model::Tree,
            _ => turn.model() != Model::Rmo,
        };
        if !needs_a_turn && self.is_near() { self.serve(turn) } else { self.sleep() }
    }

    /// Schedules a demand that awaits the buffer, now that an access there is performed.
    #[inline(always)]
    fn retry(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        match (self.pending.segment.demand, turn.model()) {
            (Demand::Await(tag), _) if self.loads[usize::from(tag.0)].done == Cycle::NEVER => {}
            (Demand::Load, _) => self.wait_in_order(Kind::Load, turn),
            (Demand::Atomic, model) if model != Model::Tree => self.wait_in_order(Kind::Atomic, turn),
            _ => _ = self.sleep(),
        }
    }

    #[inline(always)]
    fn halt(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        if turn.model() == Model::Rmo {
            self.wait(self.now.max(self.queue.loaded()), Account::Miss, turn);
        }
        turn.spent.total = turn.spent.total.plus(self.clock.0);
        self.wake = Cycle::NEVER;
    }

    #[inline(always)]
    fn is_near(&self) -> bool {
        self.is_near_at(self.clock)
    }

    #[inline(always)]
    pub fn is_near_at(&self, clock: Cycle<N>) -> bool {
        clock <= self.now + Cycle::of(Self::SLACK)
    }

    /// Schedules the demand's turn for the clock's time. It returns `None`, which means that the demand is
    /// not met yet.
    #[inline(always)]
    fn sleep(&mut self) -> Option<u64> {
        self.wake = self.clock.max(self.now);
        None
    }

    /// Meets any demand but a blocking load, and returns the value for the pipeline. If the demand must
    /// wait, it sets `wake` and returns `None`.
    #[inline(never)]
    fn serve(&mut self, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        let segment = &self.pending.segment;
        match segment.demand {
            Demand::Load | Demand::Store | Demand::Atomic if turn.model() == Model::Rmo => self.issue(turn),
            Demand::Store => self.store(turn),
            Demand::Atomic => self.atomic(turn),
            Demand::Library => self.library(turn),
            Demand::Fence(fence) => self.fence(fence, turn),
            Demand::Clock => Some(self.read_clock(turn)),
            Demand::Await(tag) => self.await_load(tag),
            Demand::Branch => Some(self.branch(turn)),
            Demand::Fault(kind) => {
                turn.system.fault.get_or_insert(Fault { core: self.id, pc: self.pending.request.site, kind });
                self.sleep()
            }
            Demand::Load | Demand::Pause | Demand::Halt => Some(0),
        }
    }

    /// Under `rmo` the clock first catches up with the loads that are performed, so that it can time them.
    fn read_clock(&mut self, turn: &mut Turn<N, impl Pipelines>) -> u64 {
        if turn.model() == Model::Rmo {
            self.wait(self.now.max(self.queue.loaded()), Account::Miss, turn);
        }
        self.clock.0.decide()
    }

    fn fence(&mut self, fence: Fence, turn: &mut Turn<N, impl Pipelines>) -> Option<u64> {
        if turn.model() != Model::Tree {
            self.queue.fence(fence);
        } else if Model::tree_waits_at(fence) {
            self.empty_the_path(turn)?;
        }
        if turn.mode().is_traced {
            turn.system.journal.pass(self.id, self.pending.request.site, fence, self.clock.0.decide());
        }
        self.wait(self.clock + Cycle::of(turn.config.ordering.barrier), Account::Barrier, turn);
        Some(0)
    }

    /// Holds the pipeline until `time`, and charges the wait to `account`.
    #[inline(always)]
    fn wait(&mut self, time: Cycle<N>, account: Account, turn: &mut Turn<N, impl Pipelines>) {
        if let Some(observer) = turn.pipelines.observer() {
            let (from, until) = (observed(self.clock), observed(self.clock.max(time)));
            observer
                .observe(self.id, Observation::Wait { request: &self.pending.request, account, from, until });
        }
        turn.spent.charge(account, time.saturating_sub(self.clock));
        self.clock = self.clock.max(time);
    }

    /// Notes in the journal that the demanded access is issued.
    #[inline(always)]
    fn note_issue(&mut self, turn: &mut Turn<N, impl Pipelines>) {
        if turn.mode().is_traced {
            let IssuedAccess { access, site, event, .. } = &mut self.pending.request;
            *event = turn.system.journal.issue(self.id, *site, *access, self.clock.0.decide());
        }
    }
}
