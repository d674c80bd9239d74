//! The batch engine: whole iterations, spread over OS threads.

use super::dice::{Dice, Stream};
use super::lanes::{Budget, Lanes};
use super::machine::Machine;
use super::pipeline::Timing;
use super::recorder::{Finish, Recorder, outcome_limit};
use super::world::{Hardware, Mode};
use super::{Control, Cycle, Refusal, Settings, Tally};
use crate::cpu::Start;
use crate::model::Model;
use crate::program::Program;
use crossbeam::utils::CachePadded;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

/// What the workers of one run share.
struct Job<'a> {
    start: &'a Start<'a>,
    timing: &'a Timing<'a>,
    settings: &'a Settings,
    control: &'a Control,
    /// For each worker's lanes, if it is to have any.
    budget: Option<Budget>,
    iterations: Range<u64>,
    /// How many of them have been handed out.
    taken: CachePadded<AtomicU64>,
    share: u64,
    jobs: u64,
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
    let each = iterations.end.saturating_sub(iterations.start) / jobs.max(1) as u64;
    simulate_on_budget(program, settings, iterations, jobs, control, Budget::for_run(each))
}

/// Runs `iterations` on one thread, in lanes wherever they can go, and says how many ended there.
#[cfg(test)]
pub fn simulate_in_lanes(program: &Program, settings: &Settings, iterations: u64) -> (Tally, u64) {
    let control = Control::default();
    let tally = simulate_on_budget(program, settings, 0..iterations, 1, &control, Some(Budget::LAVISH));
    (tally.expect("the outcomes are few"), control.ended_in_lanes.into_inner())
}

fn simulate_on_budget(
    program: &Program,
    settings: &Settings,
    iterations: Range<u64>,
    jobs: usize,
    control: &Control,
    budget: Option<Budget>,
) -> Result<Tally, Refusal> {
    let (start, timing) = (&Start::new(program), &Timing::new(program, settings));
    let count = iterations.end.saturating_sub(iterations.start);
    let jobs = (jobs as u64).min(count).max(1);
    let share = (count / (64 * jobs)).clamp(1, 8192);
    let budget = budget.filter(|_| settings.shortcuts.lanes && program.cores.len() <= Lanes::MOST_CORES);
    let job = Job {
        start,
        timing,
        settings,
        control,
        budget,
        iterations,
        taken: CachePadded::default(),
        share,
        jobs,
    };
    let work = || work(&job);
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

impl Job<'_> {
    /// The next `count` iterations, or what is left; `None` once the run is over.
    fn take(&self, count: u64) -> Option<Range<u64>> {
        let first = self.iterations.start.saturating_add(self.taken.fetch_add(count, Ordering::Relaxed));
        let share = first..first.saturating_add(count).min(self.iterations.end);
        (!share.is_empty() && !self.control.is_stopped()).then_some(share)
    }

    fn left_for_each(&self) -> u64 {
        let next = self.iterations.start.saturating_add(self.taken.load(Ordering::Relaxed));
        self.iterations.end.saturating_sub(next) / self.jobs
    }

    fn with_dice(&self, share: Range<u64>) -> impl Iterator<Item = (u64, Dice)> {
        let mut stream = Stream::new(self.settings.seed, share.start);
        share.map(move |iteration| (iteration, stream.next_iteration()))
    }
}

struct Worker<'a> {
    job: &'a Job<'a>,
    machine: Machine<'a>,
    recorder: Recorder<'a>,
}

fn work(job: &Job) -> Result<Tally, Refusal> {
    /// How many iterations show whether a program is brief enough for lanes.
    const SAMPLE: u64 = 16;
    let machine = Machine::new(job.start, job.timing, job.settings);
    let mut worker = Worker { job, machine, recorder: Recorder::new(job.start.program) };
    if let Some(budget) = job.budget
        && let Some(sample) = job.take(SAMPLE)
        && worker.run_alone(job.with_dice(sample).collect())? >= SAMPLE / 2
    {
        let tape = Default::default();
        let mut lanes = Lanes::new(job.start, job.timing, job.settings, budget, &tape);
        while lanes.is_worthwhile()
            && let Some(wave) = job.take(lanes.next_wave(job.left_for_each()))
        {
            let strays = lanes.run(wave.clone(), &mut worker.recorder);
            let ended = wave.end - wave.start - strays.len() as u64;
            job.control.done.fetch_add(ended, Ordering::Relaxed);
            #[cfg(test)]
            job.control.ended_in_lanes.fetch_add(ended, Ordering::Relaxed);
            worker.run_alone(strays)?;
        }
    }
    while let Some(share) = job.take(job.share) {
        worker.run_alone(job.with_dice(share).collect())?;
    }
    Ok(worker.recorder.into_tally())
}

/// Runs an iteration on a copy of the machine that is compiled for `model` alone.
#[inline(always)]
fn iterate(model: Model, machine: &mut Machine, dice: Dice, control: &Control) -> Option<Finish> {
    macro_rules! with_a_copy_for_each {
        ($($name:ident)*) => {
            match model {
                $(Model::$name => {
                    struct $name;
                    impl Hardware for $name {
                        const MODE: Option<Mode> = Some(Mode { model: Model::$name, is_traced: false });
                    }
                    machine.iterate::<$name>(dice, control)
                })*
                Model::Spec => unreachable!("`Settings::model` must be one that can run"),
            }
        };
    }
    with_a_copy_for_each!(Sc Ibm370 Tso Pso Rmo Nsw Tree)
}

impl Worker<'_> {
    /// Runs `iterations` one by one, and says how many were brief.
    #[inline(never)]
    fn run_alone(&mut self, iterations: Vec<(u64, Dice)>) -> Result<u64, Refusal> {
        const BRIEF: Cycle = Cycle(1 << 14);
        /// A program that strays over this much memory gets a fresh machine.
        const MEMORY_LIMIT: usize = 256 << 20;
        let Self { job, machine, recorder } = self;
        let (mut done, mut brief) = (0, 0);
        for (iteration, dice) in iterations {
            let Some(finish) = iterate(job.settings.model, machine, dice, job.control) else { break };
            recorder.record(iteration, finish, &machine.values);
            done += 1;
            brief += u64::from(matches!(finish, Finish::Done(cycles) if cycles < BRIEF));
        }
        let (spent, instructions) = std::mem::take(&mut machine.work);
        recorder.add_work(&spent, instructions);
        job.control.done.fetch_add(done, Ordering::Relaxed);
        recorder.check_size()?;
        if machine.world.memory.size() > MEMORY_LIMIT {
            *machine = Machine::new(job.start, job.timing, job.settings);
        }
        Ok(brief)
    }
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
