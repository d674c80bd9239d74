//! One simulated core: its clock, its store buffer, and what each demand on memory costs.

mod blocking;
mod non_blocking;
mod snapshot;
mod spin;

use super::dice::{Dice, Throw};
use super::number::{LARGEST, Number};
use super::order::{Entry, Order, Stage};
use super::pipeline::{Demand, Stretch, Tag, Timing};
use super::script::{Scene, SceneId, Script};
use super::world::{Hardware, Request, Ticket, World};
use super::{Config, Cycle, Settings, Spent};
use crate::model::Model;
use crate::program::{CoreId, Fault, Fence, Kind};

/// What a core needs to take a turn.
pub struct Turn<'t, 'a, N = u64> {
    pub world: &'t mut World<'a, N>,
    pub script: &'t mut Script<'a>,
    pub config: &'t Config,
    pub skips_spins: bool,
    /// Whether to go on as if no stall were due, and ask [`Core::missed_a_stall`] afterwards.
    pub ignores_stalls: bool,
    pub dice: Dice<N>,
    pub spent: Spent<N>,
    pub instructions: N,
}

impl<'t, 'a, N: Number> Turn<'t, 'a, N> {
    #[inline(always)]
    pub fn new(
        world: &'t mut World<'a, N>,
        script: &'t mut Script<'a>,
        settings: &'t Settings,
        dice: Dice<N>,
    ) -> Self {
        let (config, skips_spins) = (&settings.config, settings.shortcuts.spin_skipping);
        Self {
            world,
            script,
            config,
            skips_spins,
            ignores_stalls: false,
            dice,
            spent: Spent::default(),
            instructions: N::ZERO,
        }
    }
}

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
    /// More accesses than any iteration makes.
    const ENDLESS: u64 = LARGEST / 4;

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
    pub fn start<H: Hardware>(&mut self, turn: &mut Turn<N>) {
        let mut throw = turn.dice.throw();
        self.clock = Cycle(throw.up_to(turn.config.chance.start_skew));
        self.countdown = Self::accesses_until_a_stall(&mut throw, turn.config);
        if turn.ignores_stalls {
            self.countdown = self.countdown.plus(Self::ENDLESS);
        }
        self.now = self.clock;
        self.due = Cycle::NEVER;
        self.order.reset();
        if H::MODEL == Model::Rmo {
            self.loads.fill(Default::default());
            self.control = Cycle::ZERO;
        }
        turn.spent.total = turn.spent.total.minus(self.clock.0);
        self.scene = turn.script.opening(self.id);
        self.arrive::<H>(turn);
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
    pub fn take_turn<H: Hardware>(&mut self, turn: &mut Turn<N>) {
        if self.due <= self.wake {
            self.perform_buffered::<H>(turn)
        } else {
            self.meet_demand::<H>(turn, || Cycle::ZERO)
        }
    }

    /// Gives the pipeline its turn. No other core has one before `quiet_until()`.
    #[inline(always)]
    pub fn meet_demand<H: Hardware>(&mut self, turn: &mut Turn<N>, quiet_until: impl FnOnce() -> Cycle<N>) {
        self.now = self.wake;
        let value = if self.here.stretch.demand == Demand::Load && H::MODEL != Model::Rmo {
            self.load::<H>(turn, quiet_until)
        } else {
            let Some(value) = self.serve::<H>(turn) else { return };
            value
        };
        self.scene = self.next_scene(value, turn);
        self.arrive::<H>(turn);
    }

    /// Runs the pipeline on to a demand that must wait for its turn.
    #[inline(always)]
    fn arrive<H: Hardware>(&mut self, turn: &mut Turn<N>) {
        loop {
            let scene = turn.script.scene(self.scene);
            let Stretch { cycles, instructions, demand, .. } = scene.stretch;
            self.here = *scene;
            if H::TRACED {
                for &pc in &turn.script.pipeline(self.scene).slots {
                    turn.world.journal.pass(self.id, pc, Fence::NONE, self.clock.0.decide());
                }
            }
            self.clock += Cycle::of(cycles);
            turn.instructions = turn.instructions.plus(u64::from(instructions));
            // A chain of tests, commonest first, is predicted better than a jump through a table.
            let value = if demand == Demand::Load && H::MODEL != Model::Rmo {
                self.risk_a_stall(turn);
                return self.wait_in_order::<H>(Kind::Load, turn);
            } else if demand == Demand::Store && H::MODEL != Model::Rmo {
                self.risk_a_stall(turn);
                if self.is_near() { self.store::<H>(turn) } else { self.sleep() }
            } else if demand == Demand::Halt {
                return self.halt::<H>(turn);
            } else {
                self.serve_or_sleep::<H>(demand, turn)
            };
            let Some(value) = value else { return };
            self.scene = self.next_scene(value, turn);
        }
    }

    #[inline(never)]
    fn serve_or_sleep<H: Hardware>(&mut self, demand: Demand, turn: &mut Turn<N>) -> Option<u64> {
        if matches!(demand, Demand::Load | Demand::Store | Demand::Atomic) {
            self.risk_a_stall(turn);
        }
        let needs_a_turn = match demand {
            Demand::Pause | Demand::Fault(_) => true,
            Demand::Fence(_) => H::MODEL == Model::Tree,
            _ => H::MODEL != Model::Rmo,
        };
        if !needs_a_turn && self.is_near() { self.serve::<H>(turn) } else { self.sleep() }
    }

    #[inline(always)]
    fn halt<H: Hardware>(&mut self, turn: &mut Turn<N>) {
        if H::MODEL == Model::Rmo {
            self.wait(self.now, &mut turn.spent.miss);
        }
        turn.spent.total = turn.spent.total.plus(self.clock.0);
        self.wake = Cycle::NEVER;
    }

    /// The scene that follows once the demand is answered with `value`.
    #[inline(always)]
    fn next_scene(&self, value: u64, turn: &mut Turn<N>) -> SceneId {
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
    fn serve<H: Hardware>(&mut self, turn: &mut Turn<N>) -> Option<u64> {
        let stretch = &self.here.stretch;
        match stretch.demand {
            Demand::Load | Demand::Store | Demand::Atomic if H::MODEL == Model::Rmo => self.issue::<H>(turn),
            Demand::Store => self.store::<H>(turn),
            Demand::Atomic => self.atomic::<H>(turn),
            Demand::Fence(fence) => self.fence::<H>(fence, turn),
            Demand::Await(tag) => self.await_load(tag),
            Demand::Branch => Some(self.branch(turn)),
            Demand::Fault(kind) => {
                turn.world.fault.get_or_insert(Fault { core: self.id, pc: self.here.request.site, kind });
                self.sleep()
            }
            Demand::Load | Demand::Pause | Demand::Halt => Some(0),
        }
    }

    fn fence<H: Hardware>(&mut self, fence: Fence, turn: &mut Turn<N>) -> Option<u64> {
        if H::MODEL != Model::Tree {
            self.order.fence(fence);
        } else if Model::tree_waits_at(fence) {
            self.empty_the_path::<H>(turn)?;
        }
        if H::TRACED {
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

    #[inline(always)]
    fn accesses_until_a_stall(throw: &mut Throw<N>, config: &Config) -> N {
        match config.chance.stall_every {
            0 => Self::ENDLESS.into(),
            mean => throw.up_to(2 * (mean - 1)),
        }
    }

    #[inline(always)]
    fn risk_a_stall(&mut self, turn: &mut Turn<N>) {
        self.hindrance = Cycle::ZERO;
        if (N::IS_SYMBOL && turn.ignores_stalls) || N::ZERO.is_below(self.countdown) {
            self.countdown = self.countdown.minus(1u64);
        } else {
            self.stall(turn);
        }
    }

    pub fn missed_a_stall(&self) -> bool {
        self.countdown.is_below(Self::ENDLESS.into())
    }

    #[inline(never)]
    fn stall(&mut self, turn: &mut Turn<N>) {
        let (mut throw, longest) = (turn.dice.throw(), turn.config.chance.stall);
        self.countdown = Self::accesses_until_a_stall(&mut throw, turn.config);
        self.hindrance = Cycle(turn.dice.throw().any_size_up_to(longest).times(2));
        self.wait(self.clock + Cycle(throw.any_size_up_to(longest)), &mut turn.spent.stall);
    }

    /// Notes in the journal that the demanded access is issued.
    #[inline(always)]
    fn note_issue<H: Hardware>(&mut self, turn: &mut Turn<N>) {
        if H::TRACED {
            let Request { access, site, event, .. } = &mut self.here.request;
            *event = turn.world.journal.issue(self.id, *site, *access, self.clock.0.decide());
        }
    }

    /// How long a store or an atomic takes to become visible, once the core has issued it.
    #[inline(always)]
    fn write_latency(&self, turn: &mut Turn<N>) -> Cycle<N> {
        let line = turn
            .world
            .memory
            .line(self.here.request.cell, &mut turn.dice)
            .write_cost(self.id, &turn.config.cache);
        Cycle::of(line) + Cycle(turn.dice.throw().up_to(turn.config.chance.jitter))
    }

    #[inline(always)]
    fn buffer(&mut self, due: Cycle<N>, ready: Cycle<N>, tag: Tag) {
        self.due = self.due.min(due);
        // Filled in place: copying a whole entry through the stack stalls the host.
        let entry = self.order.entries.push_mut(Entry::default());
        entry.request = self.here.request;
        (entry.due, entry.ready, entry.tag) = (due, ready, tag);
    }

    /// Performs the access that is due, or moves it one node closer to memory.
    #[inline(always)]
    pub fn perform_buffered<H: Hardware>(&mut self, turn: &mut Turn<N>) {
        self.now = self.due;
        let index = self.order.first::<H>();
        let is_done = if H::MODEL == Model::Tree {
            self.move_up::<H>(index, turn)
        } else if H::MODEL == Model::Rmo {
            self.perform_out_of_order::<H>(index, turn);
            true
        } else {
            turn.world.write::<H>(self.id, &self.order.entries[index].request, self.now, &mut turn.dice);
            true
        };
        if H::BACKDATES {
            self.order.entries[index].stage = Stage::Performed;
        } else if is_done && index + 1 == self.order.entries.len() {
            self.order.entries.pop();
        } else if is_done {
            self.order.entries.remove(index);
        }
        self.due = self.order.due::<H>();
    }

    /// Under `tree`: moves a store up one node, and says whether it has reached memory.
    fn move_up<H: Hardware>(&mut self, index: usize, turn: &mut Turn<N>) -> bool {
        let entry = &mut self.order.entries[index];
        let is_on_its_way = match (entry.stage, turn.world.topology.path(self.id).first()) {
            (Stage::InTransit(ticket), _) => {
                turn.world.promote::<H>(self.id, ticket, self.now, &mut turn.dice)
            }
            (_, Some(&node)) => {
                self.tickets = self.tickets.wrapping_add(1);
                entry.stage = Stage::InTransit(Ticket(self.tickets));
                turn.world.enter::<H>(node, self.id, Ticket(self.tickets), entry.request, self.now);
                true
            }
            (_, None) => {
                turn.world.write::<H>(self.id, &entry.request, self.now, &mut turn.dice);
                false
            }
        };
        let (mut throw, chance) = (turn.dice.throw(), turn.config.chance);
        let stalls = chance.stall_every > 0 && throw.up_to(chance.stall_every - 1).is_below(1.into());
        let stall = if stalls { throw.any_size_up_to(chance.stall).times(2) } else { N::ZERO };
        entry.due = self.now.next()
            + Cycle::of(turn.config.tree.level)
            + Cycle(throw.up_to(chance.jitter).plus(stall));
        !is_on_its_way
    }
}
