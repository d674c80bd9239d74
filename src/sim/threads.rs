//! The threads engine: each simulated core on its own OS thread, against one shared memory.
//!
//! A core takes its turns in the order of its own clock, each under the memory's lock. Nothing orders
//! one core's turns against another's but the host's scheduler, and the time that each thread idles.

use super::core::{Core, Turn};
use super::dice::{Dice, Stream};
use super::memory::{History, Overwrite};
use super::pipeline::Timing;
use super::recorder::{Finish, Recorder};
use super::script::Script;
use super::world::{AnyModel, World, backdates};
use super::{Control, Cycle, Refusal, Settings, Spent, Tally};
use crate::cpu::{Registers, Start};
use crate::model::Model;
use crate::program::{CoreId, Program, Register};
use crossbeam::utils::{Backoff, CachePadded};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

/// The round in which the threads are told to leave.
const OVER: u64 = u64::MAX;

struct Shared<'a> {
    world: World<'a>,
    /// For each core, the writes that it has not yet placed on its own clock.
    news: Vec<Vec<Overwrite>>,
    /// The cores that have been found idle since memory last changed.
    idle: u64,
    /// The cores that have left this iteration.
    left: u64,
    timed_out: bool,
    registers: Vec<Registers<u64>>,
    cycles: Cycle,
    spent: Spent,
    instructions: u64,
    recorder: Recorder<'a>,
    refusal: Option<Refusal>,
}

struct Run<'a> {
    start: &'a Start<'a>,
    timing: &'a Timing<'a>,
    settings: &'a Settings,
    control: &'a Control,
    iterations: u64,
    /// Whether the host has a core for every thread.
    has_room: bool,
    shared: Mutex<Shared<'a>>,
    /// One more than the iteration under way.
    round: CachePadded<AtomicU64>,
    /// Counts the threads that have entered an iteration, over all iterations.
    arrivals: CachePadded<AtomicU64>,
}

/// Runs `iterations` one after another. The counts cannot be repeated from the seed.
pub fn simulate_on_threads(
    program: &Program,
    settings: &Settings,
    iterations: u64,
    control: &Control,
) -> Result<Tally, Refusal> {
    let (start, timing) = (&Start::new(program), &Timing::new(program, settings));
    let cores = program.cores.len();
    if start.stopped.is_some() || iterations == 0 {
        return super::simulate(program, settings, 0..iterations, 1, control);
    }
    let mut world = World::new(start, &settings.config, settings.topology.as_ref());
    world.reset();
    let (idle, left, timed_out, cycles, spent, instructions, refusal) = Default::default();
    let (news, registers, recorder) =
        (vec![Vec::new(); cores], vec![Registers::default(); cores], Recorder::new(program));
    let shared = Shared {
        world,
        news,
        idle,
        left,
        timed_out,
        registers,
        cycles,
        spent,
        instructions,
        recorder,
        refusal,
    };
    let has_room = std::thread::available_parallelism().is_ok_and(|host| host.get() >= cores);
    let (shared, round, arrivals) = (Mutex::new(shared), CachePadded::default(), CachePadded::default());
    let run = &Run { start, timing, settings, control, iterations, has_room, shared, round, arrivals };
    let started = crossbeam::scope(|scope| {
        let spawn = |core| scope.builder().spawn(move |_| run_core(run, core)).is_ok();
        let started = program.core_ids().all(spawn);
        run.round.store(if started { 1 } else { OVER }, Ordering::Release);
        started
    });
    if !started.unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
        return Err(Refusal::NoThreads(cores));
    }
    let mut shared = run.shared.lock();
    let tally = std::mem::replace(&mut shared.recorder, Recorder::new(program)).into_tally();
    shared.refusal.map_or(Ok(tally), Err)
}

/// Ends the run when its thread leaves, for whatever reason, so that no other waits for ever.
struct Departure<'r>(&'r AtomicU64);

impl Drop for Departure<'_> {
    fn drop(&mut self) {
        self.0.store(OVER, Ordering::Release);
    }
}

fn run_core(run: &Run, id: CoreId) {
    let _departure = Departure(&run.round);
    let room = Script::room(run.settings) / run.start.program.cores.len();
    let mut script = Script::new(run.start, run.timing, room, &mut run.shared.lock().world.memory);
    let (mut core, mut history) = (Core::new(id, run.timing), History::default());
    let mut stream = Stream::new(run.settings.seed, 0);
    for iteration in 0..run.iterations {
        if !run.meet(iteration) {
            return;
        }
        let mut dice = stream.next_iteration();
        let own = (0..=id.index()).map(|_| dice.split()).last().unwrap_or(dice);
        history.clear();
        run.iterate(iteration, id, &mut core, &mut script, &mut history, own);
    }
    run.wait_until(|| false);
}

impl<'a> Run<'a> {
    /// False if the run ended first.
    fn wait_until(&self, is_ready: impl Fn() -> bool) -> bool {
        let backoff = Backoff::new();
        while self.round.load(Ordering::Acquire) != OVER {
            if is_ready() {
                return true;
            }
            if self.has_room { backoff.snooze() } else { std::thread::yield_now() }
        }
        false
    }

    /// Waits for an iteration to open, and then for every thread, so that they start together.
    fn meet(&self, iteration: u64) -> bool {
        let everyone = (iteration + 1).wrapping_mul(self.start.program.cores.len() as u64);
        self.wait_until(|| self.round.load(Ordering::Acquire) > iteration) && {
            self.arrivals.fetch_add(1, Ordering::AcqRel);
            self.wait_until(|| self.arrivals.load(Ordering::Acquire) >= everyone)
        }
    }

    /// Lets simulated time pass on the host, so that a store which waits longer is passed more often.
    fn idle(&self, cycles: u64, dice: &mut Dice) {
        const CYCLES_A_PAUSE: u64 = 8;
        const LONGEST: u64 = 256;
        // Without a host core each, threads overlap only where one gives way. Sometimes doing so
        // anyway keeps that true on a host whose cores are busy with other work.
        let odds = if self.has_room { 16 * LONGEST } else { LONGEST / 4 };
        if dice.throw().up_to(odds as u32) < cycles.min(LONGEST) {
            std::thread::yield_now();
        }
        (0..cycles.min(LONGEST) / CYCLES_A_PAUSE).for_each(|_| std::hint::spin_loop());
    }

    fn iterate(
        &self,
        iteration: u64,
        id: CoreId,
        core: &mut Core,
        script: &mut Script<'a>,
        history: &mut History,
        mut dice: Dice,
    ) {
        /// Turns between looks at whether every core is idle.
        const LOOK_EVERY: u64 = 256;
        let (mut spent, mut instructions, mut now) = (Spent::default(), 0, Cycle::ZERO);
        for turns in 0.. {
            let mut guard = self.shared.lock();
            let shared = &mut *guard;
            if shared.world.fault.is_none() && !shared.timed_out {
                history.writes.extend(shared.news[id.index()].drain(..).map(|mut write| {
                    write.time = now;
                    write
                }));
                history.trim();
                std::mem::swap(history, &mut shared.world.memory.history);
                let before = shared.world.memory.writes;
                shared.world.last_change = Cycle::NEVER;
                let mut turn = Turn {
                    spent,
                    instructions,
                    ..Turn::<_, AnyModel>::new(&mut shared.world, script, self.settings, dice)
                };
                if turns == 0 {
                    core.start(&mut turn)
                } else {
                    core.take_turn(&mut turn)
                }
                (dice, spent, instructions) = (turn.dice, turn.spent, turn.instructions);
                std::mem::swap(history, &mut shared.world.memory.history);
                shared.publish(self.settings.model, id, history, before);
                if turns % LOOK_EVERY == LOOK_EVERY - 1 || core.next_time() == Cycle::NEVER {
                    self.look_for_a_hang(id, core, script, history, shared);
                }
            }
            let next = core.next_time();
            let length = if next == Cycle::NEVER { now.max(core.clock) } else { next };
            shared.timed_out |= length > self.settings.max_cycles;
            if next == Cycle::NEVER || shared.world.fault.is_some() || shared.timed_out || self.is_ending() {
                shared.registers[id.index()].clone_from(&script.pipeline(core.scene).cpu.registers);
                shared.cycles = shared.cycles.max(length);
                shared.spent.add(&spent);
                shared.instructions += instructions;
                return self.leave(iteration, id, shared);
            }
            drop(guard);
            self.idle(next.0.saturating_sub(now.0), &mut dice);
            if turns % 64 == 63 {
                // A core that spins waits for another, which may need this host core.
                std::thread::yield_now();
            }
            now = next;
        }
    }

    fn is_ending(&self) -> bool {
        self.control.is_stopped() || self.round.load(Ordering::Relaxed) == OVER
    }

    fn look_for_a_hang(
        &self,
        id: CoreId,
        core: &Core,
        script: &Script,
        history: &History,
        shared: &mut Shared,
    ) {
        let (program, staleness) = (self.start.program, Cycle(self.settings.config.nsw.staleness.into()));
        let settled = history.writes.last().map_or(Cycle::ZERO, |write| write.time + staleness);
        if core.is_idle_for_ever(program, script, &mut shared.world, settled) {
            shared.idle |= 1 << id.index();
        }
        shared.timed_out |= !core.has_halted() && shared.idle.count_ones() as usize == program.cores.len();
    }

    /// The last core to leave records the iteration and opens the next.
    fn leave(&self, iteration: u64, id: CoreId, shared: &mut Shared) {
        shared.left |= 1 << id.index();
        if (shared.left.count_ones() as usize) < self.start.program.cores.len() {
            return;
        }
        let mut values = Vec::new();
        let register = |core: CoreId, name: Register| shared.registers[core.index()][name];
        let (cycles, spent, instructions) = (shared.cycles, shared.spent, shared.instructions);
        if !self.is_ending() {
            let finish = match shared.world.fault {
                Some(fault) => Finish::Fault(fault),
                None if shared.timed_out => Finish::Timeout,
                None => (self.start.finish(&mut shared.world.memory, register, &mut values))
                    .map_or_else(Finish::from, |_| Finish::Done(cycles)),
            };
            if let Finish::Done(_) = finish {
                shared.recorder.add_work(&spent, instructions);
            }
            shared.recorder.record(iteration, finish, &values);
            shared.refusal = shared.recorder.check_size().err();
            self.control.done.fetch_add(1, Ordering::Relaxed);
        }
        shared.world.reset();
        shared.news.iter_mut().for_each(Vec::clear);
        (shared.idle, shared.left, shared.timed_out, shared.cycles, shared.spent, shared.instructions) =
            Default::default();
        let goes_on = iteration + 1 < self.iterations && !self.is_ending() && shared.refusal.is_none();
        self.round.fetch_max(if goes_on { iteration + 2 } else { OVER }, Ordering::AcqRel);
    }
}

impl Shared<'_> {
    /// Tells the other cores of the writes that a turn made.
    fn publish(&mut self, model: Model, id: CoreId, history: &History, writes_before: u64) {
        if self.world.last_change != Cycle::NEVER {
            self.idle &= self.left;
        }
        if backdates(model) {
            let made =
                &history.writes[history.writes.len() - (self.world.memory.writes - writes_before) as usize..];
            let running = self
                .news
                .iter_mut()
                .enumerate()
                .filter(|(core, _)| *core != id.index() && self.left >> core & 1 == 0);
            running.for_each(|(_, news)| news.extend_from_slice(made));
        }
    }
}
