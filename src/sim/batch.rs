//! The batch engine: whole iterations, spread over OS threads.

use super::accel::Accelerator;
use super::accel::fusion::FusedProgram;
use super::accel::lanes::{LaneBudget, Lanes};
use super::machine::{Finish, Interpreter, LinearScan, TimedMachine};
use super::recorder::{Recorder, outcome_limit};
use super::replay::take_journal;
use super::{Control, Cycle, Refusal, Rng, SeedStream, Settings, Shortcuts, Tally, claims};
use crate::cpu::Start;
use crate::parallel;
use crate::program::Program;
use crossbeam::utils::CachePadded;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

/// What the workers of one run share.
struct BatchJob<'a> {
    start: &'a Start<'a>,
    fused: &'a FusedProgram<'a>,
    settings: &'a Settings,
    control: &'a Control,
    /// The budget of each worker's lanes, if lanes apply.
    budget: Option<LaneBudget>,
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
    simulate_on_budget(program, settings, iterations, jobs, control, LaneBudget::for_run(each))
}

/// Runs `iterations` on one thread, in lanes wherever they can go, and says how many ended there.
#[cfg(test)]
pub fn simulate_in_lanes(program: &Program, settings: &Settings, iterations: u64) -> (Tally, u64) {
    let control = Control::default();
    let tally =
        simulate_on_budget(program, settings, 0..iterations, 1, &control, Some(LaneBudget::UNLIMITED));
    (tally.expect("the outcomes are few"), control.ended_in_lanes.into_inner())
}

fn simulate_on_budget(
    program: &Program,
    settings: &Settings,
    iterations: Range<u64>,
    jobs: usize,
    control: &Control,
    budget: Option<LaneBudget>,
) -> Result<Tally, Refusal> {
    let settings = &claims::settings_for(program, settings);
    let (start, fused) = (&Start::new(program), &FusedProgram::new(program, settings));
    let count = iterations.end.saturating_sub(iterations.start);
    let jobs = (jobs as u64).min(count).max(1);
    let share = (count / (64 * jobs)).clamp(1, 8192);
    let suits_lanes = program.cores.len() <= Lanes::MOST_CORES
        && !program.can_block()
        && !program.annotations.iter().flatten().any(|it| it.is_exclusive);
    let budget = budget.filter(|_| settings.shortcuts.lanes && suits_lanes);
    let job = BatchJob {
        start,
        fused,
        settings,
        control,
        budget,
        iterations,
        taken: CachePadded::default(),
        share,
        jobs,
    };
    let mut total = Tally::default();
    for tally in parallel::on_threads(jobs as usize, || work(&job)) {
        total.add(&tally?);
    }
    let limit = outcome_limit(program);
    if total.endings.len() > limit { Err(Refusal::TooManyOutcomes(limit)) } else { Ok(total) }
}

impl<'a> BatchJob<'a> {
    fn new_machine(&self) -> (TimedMachine<'a>, Option<Accelerator<'a>>) {
        let mut machine = TimedMachine::new(self.start, &self.fused.decoded, self.settings);
        machine.system.mode.is_traced = claims::is_watched(self.start.program);
        let accelerator =
            (self.settings.shortcuts != Shortcuts::NONE).then(|| Accelerator::new(&mut machine, self.fused));
        (machine, accelerator)
    }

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

    fn with_rngs(&self, share: Range<u64>) -> impl Iterator<Item = (u64, Rng)> {
        let mut stream = SeedStream::new(self.settings.seed, share.start);
        share.map(move |iteration| (iteration, stream.next_iteration()))
    }
}

struct BatchWorker<'a> {
    job: &'a BatchJob<'a>,
    machine: TimedMachine<'a>,
    /// It is absent if every shortcut is switched off.
    accelerator: Option<Accelerator<'a>>,
    recorder: Recorder<'a>,
}

fn work(job: &BatchJob) -> Result<Tally, Refusal> {
    /// How many iterations show whether a program is brief enough for lanes.
    const SAMPLE: u64 = 16;
    let (machine, accelerator) = job.new_machine();
    let mut worker = BatchWorker { job, machine, accelerator, recorder: Recorder::new(job.start.program) };
    if let Some(budget) = job.budget
        && let Some(sample) = job.take(SAMPLE)
        && worker.run_alone(job.with_rngs(sample).collect())? >= SAMPLE / 2
    {
        let tape = Default::default();
        let mut lanes = Lanes::new(job.start, job.fused, job.settings, budget, &tape);
        while lanes.is_worthwhile()
            && let Some(wave) = job.take(lanes.next_wave(job.left_for_each()))
        {
            let side_exits = lanes.run(wave.clone(), &mut worker.recorder);
            let ended = wave.end - wave.start - side_exits.len() as u64;
            job.control.done.fetch_add(ended, Ordering::Relaxed);
            #[cfg(test)]
            job.control.ended_in_lanes.fetch_add(ended, Ordering::Relaxed);
            worker.run_alone(side_exits)?;
        }
    }
    while let Some(share) = job.take(job.share) {
        worker.run_alone(job.with_rngs(share).collect())?;
    }
    Ok(worker.recorder.into_tally())
}

impl BatchWorker<'_> {
    /// Runs `iterations` one by one, and says how many were brief.
    #[inline(never)]
    fn run_alone(&mut self, iterations: Vec<(u64, Rng)>) -> Result<u64, Refusal> {
        /// A program that has touched this many bytes, over all iterations, gets a fresh machine.
        const MEMORY_LIMIT: usize = 256 << 20;
        let Self { job, machine, accelerator, recorder } = self;
        let mut interpreter = None;
        let (mut done, mut brief, limit) = (0, 0, job.budget.map_or(Cycle::ZERO, |budget| budget.brief));
        for (iteration, rng) in iterations {
            let finish = match accelerator {
                Some(accelerator) => accelerator.iterate(machine, rng, job.control),
                None => {
                    let pipelines =
                        interpreter.get_or_insert_with(|| Interpreter::new(job.start, &job.fused.decoded));
                    machine.iterate(pipelines, &mut LinearScan, rng, job.control)
                }
            };
            let Some(finish) = finish else { break };
            if machine.system.mode.is_traced {
                let judged =
                    claims::judge(machine.start, machine.settings, &mut take_journal(machine), finish);
                recorder.record_watched(iteration, finish, &machine.values, judged);
            } else {
                recorder.record(iteration, finish, &machine.values);
            }
            done += 1;
            brief += u64::from(matches!(finish, Finish::Done(cycles) if cycles < limit));
        }
        let (spent, instructions) = std::mem::take(&mut machine.work);
        recorder.add_work(&spent, instructions);
        job.control.done.fetch_add(done, Ordering::Relaxed);
        recorder.check_size()?;
        if machine.system.memory.size() > MEMORY_LIMIT {
            (*machine, *accelerator) = job.new_machine();
        }
        Ok(brief)
    }
}

/// What a short program can afford.
pub const MOST_AFFORDABLE: u64 = 1_000_000;

/// A million, or the lower power of ten that a long program can run in a few seconds.
pub fn affordable_iterations(program: &Program, settings: &Settings) -> u64 {
    const SAMPLE: u64 = 8;
    const INSTRUCTIONS: u64 = 200_000_000;
    /// An iteration that passes this is taken to go ten times as far, which keeps the sample short.
    const HORIZON: Cycle = Cycle(1 << 20);
    /// The cycles, summed over cores, for a program whose every iteration has a journal.
    const WATCHED_CYCLES: u64 = 100_000_000;
    if program.is_endless {
        let each = settings.max_cycles.0.saturating_mul(program.cores.len() as u64);
        return 10u64.pow((WATCHED_CYCLES / each.max(1)).clamp(1, MOST_AFFORDABLE).ilog10());
    }
    let (settings, control) =
        (Settings { max_cycles: settings.max_cycles.min(HORIZON), ..settings.clone() }, Control::default());
    let Ok(tally) = simulate(program, &settings, 0..SAMPLE, 1, &control) else { return 1 };
    let unfinished = SAMPLE - tally.cycles.count();
    let instructions = tally.instructions + 10 * unfinished * control.longest.into_inner();
    10u64.pow((INSTRUCTIONS * SAMPLE / instructions.max(1)).clamp(1, MOST_AFFORDABLE).ilog10())
}
