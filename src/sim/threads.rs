//! The threads engine: each simulated core on its own OS thread, against one shared memory.
//!
//! A core takes its turns in the order of its own clock, each under the machine's lock. Nothing orders one
//! core's turns against another's but the host's scheduler, and the time that each thread idles.
//!
//! On a busy host, a thread that yields, or that waits for a descheduled one, loses a whole time slice.
//! So no thread does either. It helps, as in a lock-free algorithm: while another thread is descheduled, it
//! takes that core's turns along with its own, the earliest first.

use super::accel::fusion::FusedProgram;
use super::accel::memo::{MemoTable, Memoised};
use super::machine::{Finish, Overwrite, TimedMachine, Turn, WriteHistory, iteration, next_turn, threads};
use super::recorder::Recorder;
use super::{Control, Cycle, Refusal, Rng, SeedStream, Settings, Spent, Tally};
use crate::cpu::Start;
use crate::program::Program;
use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// The value of [`ThreadedRun::iteration`] that tells the threads to leave.
const OVER: u64 = u64::MAX;
/// A thread that has not held the lock for this long is taken to be descheduled.
const PATIENCE: Duration = Duration::from_micros(20);

/// Runs `iterations` one after another. The counts cannot be repeated from the seed.
pub fn simulate_on_threads(
    program: &Program,
    settings: &Settings,
    iterations: u64,
    control: &Control,
) -> Result<Tally, Refusal> {
    let (start, fused, cores) =
        (&Start::new(program), &FusedProgram::new(program, settings), program.cores.len());
    if super::claims::is_watched(program) {
        return Err(Refusal::Watched);
    }
    if start.stopped.is_some() || iterations == 0 {
        return super::simulate(program, settings, 0..iterations, 1, control);
    }
    let mut machine = TimedMachine::new(start, &fused.decoded, settings);
    let mut shared = SharedMachine {
        memo: MemoTable::new(start, fused, settings, &mut machine.system.memory),
        machine,
        timelines: vec![CoreTimeline::default(); cores],
        last_seen: vec![Instant::now(); cores],
        seeds: SeedStream::new(settings.seed, 0),
        recorder: Recorder::new(program),
        refusal: None,
    };
    shared.begin_iteration();
    let (iteration, arrivals) = Default::default();
    let run = ThreadedRun { control, iterations, cores, shared: Mutex::new(shared), iteration, arrivals };
    let started = crossbeam::scope(|scope| {
        let run = &run;
        let started = (0..cores).all(|core| scope.builder().spawn(move |_| run.run_thread(core)).is_ok());
        if !started {
            run.iteration.store(OVER, Ordering::Relaxed);
        }
        started
    });
    if !started.unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
        return Err(Refusal::NoThreads(cores));
    }
    let shared = run.shared.into_inner();
    shared.refusal.map_or_else(|| Ok(shared.recorder.into_tally()), Err)
}

struct ThreadedRun<'a> {
    control: &'a Control,
    iterations: u64,
    cores: usize,
    shared: Mutex<SharedMachine<'a>>,
    /// The number of the iteration under way, or [`OVER`].
    iteration: CachePadded<AtomicU64>,
    /// How many threads have started.
    arrivals: AtomicUsize,
}

/// Ends the run when its thread leaves, for whatever reason, so that no other waits for ever.
struct EndOnDrop<'r>(&'r AtomicU64);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(OVER, Ordering::Relaxed);
    }
}

impl<'a> ThreadedRun<'a> {
    fn run_thread(&self, own: usize) {
        let _end = EndOnDrop(&self.iteration);
        let current = || self.iteration.load(Ordering::Relaxed);
        self.arrivals.fetch_add(1, Ordering::Relaxed);
        while self.arrivals.load(Ordering::Relaxed) < self.cores && current() != OVER {
            std::thread::yield_now();
        }
        loop {
            let mut shared = self.lock();
            let (iteration, now) = (current(), Instant::now());
            if iteration >= self.iterations || shared.refusal.is_some() || self.control.is_stopped() {
                return;
            }
            let Some(core) = shared.choose_core(own, now) else {
                drop(shared);
                while current() == iteration && now.elapsed() < PATIENCE / 2 {
                    std::hint::spin_loop();
                }
                continue;
            };
            if let Some(finish) = shared.take_turn(core) {
                shared.record(iteration, finish);
                shared.begin_iteration();
                self.control.done.fetch_add(1, Ordering::Relaxed);
                self.iteration.fetch_max(iteration + 1, Ordering::Relaxed);
            }
            let cycles = shared.cycles_to_next_turn(core);
            drop(shared);
            idle(cycles);
        }
    }

    /// `Mutex::lock` would yield, and would hand the lock to a thread that the host is not running.
    fn lock(&self) -> MutexGuard<'_, SharedMachine<'a>> {
        const SPINS: u32 = 1000;
        // The holder may be descheduled. The more threads poll for it, the longer each must sleep to let it run.
        let mut nap = 5 * PATIENCE * self.cores as u32;
        loop {
            for _ in 0..SPINS {
                if let Some(guard) = self.shared.try_lock() {
                    return guard;
                }
                std::hint::spin_loop();
            }
            std::thread::sleep(nap);
            nap = (2 * nap).min(Duration::from_millis(50));
        }
    }
}

/// Lets simulated time pass on the host, so that a store which waits longer is passed more often.
fn idle(cycles: Cycle) {
    const CYCLES_A_PAUSE: u64 = 8;
    const LONGEST: u64 = 256;
    (0..=cycles.0.min(LONGEST) / CYCLES_A_PAUSE).for_each(|_| std::hint::spin_loop());
}

/// What each core keeps for itself, because the cores' clocks are not comparable.
#[derive(Clone, Default)]
struct CoreTimeline {
    rng: Rng,
    turns: u64,
    /// The time of its latest turn.
    now: Cycle,
    /// The recent writes of all cores, each at the time when this one learnt of it.
    history: WriteHistory,
    unseen: Vec<Overwrite>,
    /// It has been found to loop without effect since memory last changed.
    is_idle: bool,
}

struct SharedMachine<'a> {
    machine: TimedMachine<'a>,
    memo: MemoTable<'a>,
    timelines: Vec<CoreTimeline>,
    /// When each core's thread last held the lock.
    last_seen: Vec<Instant>,
    seeds: SeedStream,
    recorder: Recorder<'a>,
    refusal: Option<Refusal>,
}

impl SharedMachine<'_> {
    fn begin_iteration(&mut self) {
        self.machine.system.reset();
        self.machine.work = (Spent::default(), 0);
        let mut rng = self.seeds.next_iteration();
        for timeline in &mut self.timelines {
            (timeline.rng, timeline.turns, timeline.now, timeline.is_idle) =
                (rng.split(), 0, Cycle::ZERO, false);
            timeline.history.clear();
            timeline.unseen.clear();
        }
        // One core can wake or stop another, so each must have left the last iteration's state by then.
        let TimedMachine { start, settings, system, cores, work, .. } = &mut self.machine;
        if start.program.can_block() {
            let pipelines: Memoised = Memoised(&mut self.memo);
            let mut turn = Turn::new(system, pipelines, &settings.config, rng);
            for (core, timeline) in cores.iter_mut().zip(&mut self.timelines) {
                core.reset(&mut turn);
                core.advance(&mut turn);
                timeline.turns = 1;
            }
            *work = (turn.spent, turn.instructions);
        }
    }

    fn record(&mut self, iteration: u64, finish: Finish) {
        if let Finish::Done(_) = finish {
            self.recorder.add_work(&self.machine.work.0, self.machine.work.1);
        }
        self.recorder.record(iteration, finish, &self.machine.values);
        self.refusal = self.recorder.check_size().err();
    }

    /// When a core's next turn is due. Its first turn, at time 0, starts it.
    fn next_time(&self, index: usize) -> Cycle {
        let core = &self.machine.cores[index];
        if self.timelines[index].turns == 0 { Cycle::ZERO } else { core.due.min(core.wake) }
    }

    fn cycles_to_next_turn(&self, index: usize) -> Cycle {
        let next = self.next_time(index);
        if next == Cycle::NEVER { Cycle::ZERO } else { next.saturating_sub(self.timelines[index].now) }
    }

    /// Of a thread's `own` core and those of descheduled threads, the one whose turn is earliest.
    fn choose_core(&mut self, own: usize, now: Instant) -> Option<usize> {
        self.last_seen[own] = now;
        let cores =
            (0..self.timelines.len()).filter(|&core| core == own || now - self.last_seen[core] > PATIENCE);
        cores.filter(|&core| self.next_time(core) != Cycle::NEVER).min_by_key(|&core| self.next_time(core))
    }

    /// Takes a core's next turn, and says how the iteration ended, if it did.
    fn take_turn(&mut self, index: usize) -> Option<Finish> {
        /// The number of a core's turns between checks of whether it is idle.
        const CHECK_EVERY: u64 = 256;
        let now = self.next_time(index);
        let TimedMachine { start, settings, system, cores, work, .. } = &mut self.machine;
        let (core, timeline, mode) = (&mut cores[index], &mut self.timelines[index], system.mode);
        timeline
            .history
            .writes
            .extend(timeline.unseen.drain(..).map(|write| Overwrite { time: now, ..write }));
        timeline.history.trim();
        std::mem::swap(&mut timeline.history, &mut system.memory.history);
        let writes_before = system.memory.writes;
        system.last_change = Cycle::NEVER;

        let pipelines: Memoised = Memoised(&mut self.memo);
        let mut turn = Turn {
            spent: work.0,
            instructions: work.1,
            ..Turn::new(system, pipelines, &settings.config, timeline.rng)
        };
        if timeline.turns == 0 {
            core.reset(&mut turn);
            core.advance(&mut turn);
        } else {
            next_turn(std::slice::from_ref(core), mode).take(core, &mut turn);
        }
        (timeline.rng, timeline.turns, timeline.now) = (turn.rng, timeline.turns + 1, now);
        *work = (turn.spent, turn.instructions);
        std::mem::swap(&mut timeline.history, &mut turn.system.memory.history);
        let is_idle = timeline.turns % CHECK_EVERY == 0 && {
            let last_write = timeline.history.writes.last();
            let settled = last_write.map_or(Cycle::ZERO, |write| write.time + mode.staleness(turn.config));
            !core.has_halted() && core.is_idle_for_ever(start.program, &mut turn, settled)
        };
        self.publish(index, writes_before);
        if self.machine.start.program.can_block() {
            self.follow_up(index, is_idle);
        }
        self.timelines[index].is_idle |= is_idle;
        self.finish(index)
    }

    /// Wakes the cores that a turn of `moved` has unblocked, or stops them all if the program is over.
    fn follow_up(&mut self, moved: usize, is_idle: bool) {
        let is_settled = |core: usize| {
            self.next_time(core) == Cycle::NEVER || self.timelines[core].is_idle || (core == moved && is_idle)
        };
        let is_hung = (0..self.timelines.len()).all(is_settled);
        let TimedMachine { start, settings, system, cores, work, .. } = &mut self.machine;
        let (pipelines, timeline): (Memoised, _) = (Memoised(&mut self.memo), &self.timelines[moved]);
        let mut turn = Turn { spent: work.0, ..Turn::new(system, pipelines, &settings.config, timeline.rng) };
        let has_woken = threads::follow_up(cores, |core| self.timelines[core].now, &mut turn);
        let is_overdue = is_hung || timeline.now > Cycle(1 << 16);
        if !has_woken && is_overdue && threads::is_abandoned(start.program, is_hung, &mut turn) {
            cores.iter_mut().for_each(|core| core.stop(&mut turn));
        }
        (self.timelines[moved].rng, work.0) = (turn.rng, turn.spent);
    }

    /// Tells the other cores of the writes that a turn of `writer` made.
    fn publish(&mut self, writer: usize, writes_before: u64) {
        let system = &self.machine.system;
        if system.last_change != Cycle::NEVER {
            self.timelines.iter_mut().for_each(|timeline| timeline.is_idle = false);
        }
        let count = if system.mode.backdates() { (system.memory.writes - writes_before) as usize } else { 0 };
        for back in (1..=count).rev() {
            let writes = &self.timelines[writer].history.writes;
            let write = writes[writes.len() - back];
            for reader in 0..self.timelines.len() {
                if reader != writer && self.next_time(reader) != Cycle::NEVER {
                    self.timelines[reader].unseen.push(write);
                }
            }
        }
    }

    /// Says how the iteration has ended, if the turn of the core `moved` has ended it.
    fn finish(&mut self, moved: usize) -> Option<Finish> {
        let (all, limit) = (0..self.timelines.len(), self.machine.settings.max_cycles);
        let is_done = |core| self.next_time(core) == Cycle::NEVER;
        if let Some(fault) = self.machine.system.fault {
            return Some(Finish::Fault(fault));
        }
        if !all.clone().all(is_done) {
            let is_hung = all.into_iter().all(|core| is_done(core) || self.timelines[core].is_idle);
            return (is_hung || !is_done(moved) && self.next_time(moved) > limit).then_some(Finish::Timeout);
        }
        let TimedMachine { start, settings, system, cores, values, .. } = &mut self.machine;
        let last = self.timelines.iter().fold(Cycle::ZERO, |last, timeline| last.max(timeline.now));
        let (cycles, pipelines): (_, Memoised) =
            (iteration::length(cores, last, &settings.config), Memoised(&mut self.memo));
        if cycles > limit {
            return Some(Finish::Timeout);
        }
        let mut turn = Turn::new(system, pipelines, &settings.config, Rng::default());
        Some(
            iteration::observe(start, cores, &mut turn, values)
                .map_or_else(Finish::from, |_| Finish::Done(cycles)),
        )
    }
}
