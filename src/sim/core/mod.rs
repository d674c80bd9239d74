//! One simulated core: its clock, and when each demand of its pipeline gets a turn.

mod blocking;
mod buffer;
mod non_blocking;
mod snapshot;
mod spin;
mod stalls;
mod turn;

pub use turn::Turn;

use super::Cycle;
use super::number::Number;
use super::order::Order;
use super::pipeline::{Demand, Stretch, Timing};
use super::script::{Scene, SceneId};
use super::world::{Hardware, Request};
use crate::model::Model;
use crate::program::{CoreId, Fault, Fence, Kind};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Core<N = u64> {
    id: CoreId,
    pub scene: SceneId,
    /// A copy of that scene, which is read many times.
    here: Scene,
    /// When the pipeline issues the scene's demand.
    pub clock: Cycle<N>,
    /// The time of the core's latest turn. Under `rmo` the clock may lag behind it.
    now: Cycle<N>,
    /// When the demand gets its turn, and when the next access in `order` does.
    wake: Cycle<N>,
    due: Cycle<N>,
    order: Order<N>,
    /// Accesses left until a rare stall.
    countdown: N,
    /// How much longer than usual the demand's own access takes, by such a stall.
    hindrance: Cycle<N>,
    tickets: u32,
    /// Under `rmo`: each tag's load, and when every branch so far is decided.
    loads: Vec<non_blocking::Load<N>>,
    control: Cycle<N>,
}

impl<N: Number> Core<N> {
    /// A store, or a non-blocking load, sees the caches as they were at the core's last turn if that
    /// was this recent. Only its cost is approximate, and it saves a turn.
    const SLACK: u64 = 16;

    pub fn new(id: CoreId, timing: &Timing) -> Self {
        let (scene, clock, now, wake, due, order, countdown) = Default::default();
        let (hindrance, tickets, control) = Default::default();
        Self {
            id,
            scene,
            here: Scene::default(),
            clock,
            now,
            wake,
            due,
            order,
            countdown,
            hindrance,
            tickets,
            loads: vec![Default::default(); timing.tags.into()],
            control,
        }
    }

    #[inline(always)]
    pub fn start(&mut self, turn: &mut Turn<N, impl Hardware>) {
        let mut throw = turn.dice.throw();
        self.clock = Cycle(throw.up_to(turn.config.chance.start_skew));
        self.start_countdown(&mut throw, turn);
        self.now = self.clock;
        self.due = Cycle::NEVER;
        self.order.reset();
        if turn.model() == Model::Rmo {
            self.loads.fill(Default::default());
            self.control = Cycle::ZERO;
        }
        turn.spent.total = turn.spent.total.minus(self.clock.0);
        self.scene = turn.script.opening(self.id);
        self.arrive(turn);
    }

    /// When the next buffered access gets its turn, and when the demand does. In the same cycle, every
    /// core's buffered access goes before any demand.
    #[inline(always)]
    pub fn turns(&self) -> (Cycle<N>, Cycle<N>) {
        (self.due, self.wake)
    }

    pub fn next_time(&self) -> Cycle<N> {
        self.due.min(self.wake)
    }

    /// Takes the first of [`Core::turns`].
    pub fn take_turn(&mut self, turn: &mut Turn<N, impl Hardware>) {
        if self.due <= self.wake {
            self.perform_buffered(turn)
        } else {
            self.meet_demand(turn, || Cycle::ZERO)
        }
    }

    /// Gives the pipeline its turn. No other core has one before `quiet_until()`.
    #[inline(always)]
    pub fn meet_demand(&mut self, turn: &mut Turn<N, impl Hardware>, quiet_until: impl FnOnce() -> Cycle<N>) {
        self.now = self.wake;
        let value = if self.here.stretch.demand == Demand::Load && turn.model() != Model::Rmo {
            self.load(turn, quiet_until)
        } else {
            let Some(value) = self.serve(turn) else { return };
            value
        };
        self.scene = self.next_scene(value, turn);
        self.arrive(turn);
    }

    /// Runs the pipeline on to a demand that must wait for its turn.
    #[inline(always)]
    fn arrive(&mut self, turn: &mut Turn<N, impl Hardware>) {
        loop {
            let scene = turn.script.scene(self.scene);
            let Stretch { cycles, instructions, demand, .. } = scene.stretch;
            self.here = *scene;
            if turn.mode().is_traced {
                for &pc in &turn.script.pipeline(self.scene).slots {
                    turn.world.journal.pass(self.id, pc, Fence::NONE, self.clock.0.decide());
                }
            }
            self.clock += Cycle::of(cycles);
            turn.instructions = turn.instructions.plus(u64::from(instructions));
            // A chain of tests, commonest first, is predicted better than a jump through a table.
            let value = if demand == Demand::Load && turn.model() != Model::Rmo {
                self.risk_a_stall(turn);
                return self.wait_in_order(Kind::Load, turn);
            } else if demand == Demand::Store && turn.model() != Model::Rmo {
                self.risk_a_stall(turn);
                if self.is_near() { self.store(turn) } else { self.sleep() }
            } else if demand == Demand::Halt {
                return self.halt(turn);
            } else {
                self.serve_or_sleep(demand, turn)
            };
            let Some(value) = value else { return };
            self.scene = self.next_scene(value, turn);
        }
    }

    #[inline(never)]
    fn serve_or_sleep(&mut self, demand: Demand, turn: &mut Turn<N, impl Hardware>) -> Option<u64> {
        if matches!(demand, Demand::Load | Demand::Store | Demand::Atomic) {
            self.risk_a_stall(turn);
        }
        let needs_a_turn = match demand {
            Demand::Pause | Demand::Fault(_) => true,
            Demand::Fence(_) => turn.model() == Model::Tree,
            _ => turn.model() != Model::Rmo,
        };
        if !needs_a_turn && self.is_near() { self.serve(turn) } else { self.sleep() }
    }

    #[inline(always)]
    fn halt(&mut self, turn: &mut Turn<N, impl Hardware>) {
        if turn.model() == Model::Rmo {
            self.wait(self.now, &mut turn.spent.miss);
        }
        turn.spent.total = turn.spent.total.plus(self.clock.0);
        self.wake = Cycle::NEVER;
    }

    /// The scene that follows once the demand is answered with `value`.
    #[inline(always)]
    fn next_scene(&self, value: u64, turn: &mut Turn<N, impl Hardware>) -> SceneId {
        self.here
            .after(value)
            .unwrap_or_else(|| turn.script.run(self.id, self.scene, value, &mut turn.world.memory))
    }

    #[inline(always)]
    fn is_near(&self) -> bool {
        self.clock <= self.now + Cycle::of(Self::SLACK)
    }

    /// Puts the demand off until the clock's time.
    #[inline(always)]
    fn sleep(&mut self) -> Option<u64> {
        self.wake = self.clock.max(self.now);
        None
    }

    /// Answers any demand but a blocking load, or sets `wake` to try it again.
    #[inline(never)]
    fn serve(&mut self, turn: &mut Turn<N, impl Hardware>) -> Option<u64> {
        let stretch = &self.here.stretch;
        match stretch.demand {
            Demand::Load | Demand::Store | Demand::Atomic if turn.model() == Model::Rmo => self.issue(turn),
            Demand::Store => self.store(turn),
            Demand::Atomic => self.atomic(turn),
            Demand::Fence(fence) => self.fence(fence, turn),
            Demand::Await(tag) => self.await_load(tag),
            Demand::Branch => Some(self.branch(turn)),
            Demand::Fault(kind) => {
                turn.world.fault.get_or_insert(Fault { core: self.id, pc: self.here.request.site, kind });
                self.sleep()
            }
            Demand::Load | Demand::Pause | Demand::Halt => Some(0),
        }
    }

    fn fence(&mut self, fence: Fence, turn: &mut Turn<N, impl Hardware>) -> Option<u64> {
        if turn.model() != Model::Tree {
            self.order.fence(fence);
        } else if Model::tree_waits_at(fence) {
            self.empty_the_path(turn)?;
        }
        if turn.mode().is_traced {
            turn.world.journal.pass(self.id, self.here.request.site, fence, self.clock.0.decide());
        }
        self.wait(self.clock + Cycle::of(turn.config.ordering.barrier), &mut turn.spent.barrier);
        Some(0)
    }

    /// Holds the pipeline until `time`, and charges the wait to `account`.
    #[inline(always)]
    fn wait(&mut self, time: Cycle<N>, account: &mut N) {
        *account = account.plus(time.saturating_sub(self.clock).0);
        self.clock = self.clock.max(time);
    }

    /// Notes in the journal that the demanded access is issued.
    #[inline(always)]
    fn note_issue(&mut self, turn: &mut Turn<N, impl Hardware>) {
        if turn.mode().is_traced {
            let Request { access, site, event, .. } = &mut self.here.request;
            *event = turn.world.journal.issue(self.id, *site, *access, self.clock.0.decide());
        }
    }

    /// How long a store or an atomic takes to become visible, once the core has issued it.
    #[inline(always)]
    fn write_latency(&self, turn: &mut Turn<N, impl Hardware>) -> Cycle<N> {
        let line = turn
            .world
            .memory
            .line(self.here.request.cell, &mut turn.dice)
            .write_cost(self.id, &turn.config.cache);
        Cycle::of(line) + Cycle(turn.dice.throw().up_to(turn.config.chance.jitter))
    }
}
