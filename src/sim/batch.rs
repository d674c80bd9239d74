//! The batch engine: whole iterations, spread over OS threads.

use super::dice::{Dice, Stream};
use super::machine::Machine;
use super::pipeline::Timing;
use super::recorder::{Finish, Recorder, outcome_limit};
use super::script::Script;
use super::world::Hardware;
use super::{Control, Cycle, Ending, Refusal, Settings, Tally, on_hardware};
use crate::cpu::Start;
use crate::model::{Event, Execution, Model};
use crate::program::{Program, Region};
use crossbeam::utils::CachePadded;
use rustc_hash::FxHashSet;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

/// What the workers of one run share.
struct Job<'a> {
    start: &'a Start<'a>,
    timing: &'a Timing<'a>,
    settings: &'a Settings,
    control: &'a Control,
    room: usize,
    iterations: Range<u64>,
    /// How many of them have been handed out.
    taken: CachePadded<AtomicU64>,
    share: u64,
}

/// Runs `iterations` on `jobs` threads. The tally does not depend on `jobs`; after a stop, it holds
/// the iterations that finished.
pub fn simulate(
    program: &Program,
    settings: &Settings,
    iterations: Range<u64>,
    jobs: usize,
    control: &Control,
) -> Result<Tally, Refusal> {
    simulate_with_room(program, settings, iterations, jobs, control, Script::ROOM)
}

/// The same, with `room` bytes for each worker's [`Script`].
pub fn simulate_with_room(
    program: &Program,
    settings: &Settings,
    iterations: Range<u64>,
    jobs: usize,
    control: &Control,
    room: usize,
) -> Result<Tally, Refusal> {
    let (start, timing) = (&Start::new(program), &Timing::new(program, settings));
    let count = iterations.end.saturating_sub(iterations.start);
    let jobs = (jobs as u64).min(count).max(1);
    let share = (count / (64 * jobs)).clamp(1, 8192);
    let job =
        Job { start, timing, settings, control, room, iterations, taken: CachePadded::default(), share };
    let work = || on_hardware!(settings.model, false, work(&job));
    let tallies = crossbeam::scope(|scope| {
        let helpers: Vec<_> = (1..jobs).filter_map(|_| scope.builder().spawn(|_| work()).ok()).collect();
        let mut tallies = vec![work()];
        tallies.extend(
            helpers
                .into_iter()
                .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
        );
        tallies
    });
    let mut total = Tally::default();
    for tally in tallies.unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
        total.add(&tally?);
    }
    let limit = outcome_limit(program);
    if total.endings.len() > limit { Err(Refusal::TooManyOutcomes(limit)) } else { Ok(total) }
}

fn work<H: Hardware>(job: &Job) -> Result<Tally, Refusal> {
    /// A program that strays over this much memory gets a fresh machine.
    const MEMORY_LIMIT: usize = 256 << 20;
    let fresh = || Machine::new(job.start, job.timing, job.settings, job.room);
    let mut machine = fresh();
    let mut recorder = Recorder::new(job.start.program);
    while !job.control.is_stopped() {
        let first = job.iterations.start.saturating_add(job.taken.fetch_add(job.share, Ordering::Relaxed));
        let share = first..first.saturating_add(job.share).min(job.iterations.end);
        if share.is_empty() {
            break;
        }
        let mut stream = Stream::new(job.settings.seed, first);
        let mut done = 0;
        for iteration in share {
            let Some(finish) = machine.iterate::<H>(stream.next_iteration(), job.control) else { break };
            recorder.record(iteration, finish, &machine.values);
            done += 1;
        }
        let (spent, instructions) = std::mem::take(&mut machine.work);
        recorder.add_work(&spent, instructions);
        job.control.done.fetch_add(done, Ordering::Relaxed);
        recorder.check_size()?;
        if machine.world.memory.size() > MEMORY_LIMIT {
            machine = fresh();
        }
    }
    Ok(recorder.into_tally())
}

/// A million, or the lower power of ten that a long program can run in a few seconds.
pub fn affordable_iterations(program: &Program, settings: &Settings) -> u64 {
    const SAMPLE: u64 = 8;
    const INSTRUCTIONS: u64 = 200_000_000;
    /// An iteration that passes this is taken to go ten times as far, which keeps the sample short.
    const HORIZON: Cycle = Cycle(1 << 20);
    let (settings, control) =
        (Settings { max_cycles: settings.max_cycles.min(HORIZON), ..settings.clone() }, Control::default());
    let Ok(tally) = simulate(program, &settings, 0..SAMPLE, 1, &control) else { return 1 };
    let unfinished = SAMPLE - tally.cycles.count();
    let instructions = tally.instructions + 10 * unfinished * control.longest.into_inner();
    10u64.pow((INSTRUCTIONS * SAMPLE / instructions.max(1)).clamp(1, 1_000_000).ilog10())
}

/// One iteration of a run, with everything that happened in it.
#[derive(Clone, Debug)]
pub struct Replay {
    pub ending: Ending,
    /// Its length, if it finished.
    pub cycles: Option<Cycle>,
    pub execution: Execution,
}

/// `None` if it was stopped from outside.
pub fn replay(program: &Program, settings: &Settings, iteration: u64, control: &Control) -> Option<Replay> {
    let (start, mut timing) = (Start::new(program), Timing::new(program, settings));
    timing.lists_slots = true;
    let mut machine = Machine::new(&start, &timing, settings, 0);
    let dice = Stream::new(settings.seed, iteration).next_iteration();
    fn iterate<H: Hardware>(machine: &mut Machine, dice: Dice, control: &Control) -> Option<Finish> {
        machine.iterate::<H>(dice, control)
    }
    let finish = on_hardware!(settings.model, true, iterate(&mut machine, dice, control))?;
    let mut execution = std::mem::take(&mut machine.world.journal);
    execution.topology = (settings.model == Model::Tree).then(|| machine.world.topology.clone());
    let region = |event: &Event| program.image.region(event.access.address());
    let visitors = execution.events.iter().filter(|event| region(event) != Region::Stack(event.core));
    let shared: FxHashSet<_> = visitors.map(|event| event.access.word).collect();
    execution.retain(|event| region(event) != Region::Constant && shared.contains(&event.access.word));
    let cycles = if let Finish::Done(cycles) = finish { Some(cycles) } else { None };
    Some(Replay { ending: finish.ending(program, &machine.values), cycles, execution })
}
