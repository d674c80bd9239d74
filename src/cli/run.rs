//! `simcpu run`

use super::console::Console;
use super::files;
use super::flags::{
    self, CheckFlag, Format, JobFlags, LimitFlags, MachineFlags, ModelFlags, OutputFlags, ProgramFlags,
};
use super::input::Loader;
use super::page::{FindingsPage, PageFlag};
use super::printer::Printer;
use super::sources::InputFlags;
use super::status::{Failure, Status};
use super::values::{self, LARGEST, Seed, count_in};
use crate::analysis::{Analyser, Batch, Finding, HardwareLog, RunEngine, Shard, Simulator};
use crate::report::numbers::{counted, grouped};
use crate::verify::Limits;
use clap::{Args, ValueEnum};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

const EXAMPLES: &str = "\
Examples:
  simcpu run dekker.s --mem pso --iters 1e7
  simcpu run mp.s --mem sc,tso,pso --config stress
  simcpu run lock.c --mem rmo --check
  simcpu run sb.s --engine threads
  simcpu run tests/ --against hardware.log --check
  simcpu run dekker.s --iters 1e10 --shard 3/16 > shard-3.json";

/// Simulate many iterations, and show the histogram beside the allowed set
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    model: ModelFlags,
    /// How many iterations: 1e7, 10_000, 5M [default: 1e6; fewer for a long program]
    #[arg(long, short = 'n', value_name = "N", value_parser = count_in(1..=LARGEST))]
    iters: Option<u64>,
    /// `threads` gives each core an OS thread, so its counts cannot be repeated
    #[arg(long, default_value = "batch", ignore_case = true)]
    engine: Scheduler,
    #[command(flatten)]
    check: CheckFlag,
    /// Compare with a litmus7 log from real hardware
    #[arg(long, value_name = "LOG")]
    against: Option<PathBuf>,
    /// Take the allowed set from this model or .cat file, and hold the run against it
    #[arg(long, value_name = "MODEL", conflicts_with_all = ["shard", "html"])]
    judge: Option<String>,
    /// Run share I of N, and print JSON for `simcpu merge`
    #[arg(long, value_name = "I/N", value_parser = values::shard)]
    shard: Option<Shard>,
    #[command(flatten)]
    jobs: JobFlags,
    #[command(flatten)]
    machine: MachineFlags,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    page: PageFlag,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Scheduler {
    Batch,
    Threads,
}

impl Arguments {
    fn refuse_conflicts(&self) -> Result<(), Failure> {
        match self.shard {
            Some(_) if self.engine == Scheduler::Threads => {
                Err("--shard cannot go with --engine threads, whose iterations cannot be repeated".into())
            }
            Some(_) if self.machine.seed == Some(Seed::Random) => {
                Err("--shard cannot go with --seed random: every shard needs the same seed".into())
            }
            _ => Ok(()),
        }
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    arguments.refuse_conflicts()?;
    let models = arguments.model.models(console, |model| {
        let needs_no_machine =
            arguments.against.is_some() && arguments.shard.is_none() && arguments.judge.is_none();
        flags::cannot_run(model).filter(|_| !(needs_no_machine && model.is_cat()))
    })?;
    let judge = arguments.judge.as_ref().map(|name| arguments.model.cat.model(name, console)).transpose()?;
    if judge.is_some() && models.len() > 1 {
        return Err("--judge goes with one model to simulate".into());
    }
    let loader = Loader::new(&arguments.program, &models)?;
    let machine = arguments.machine.machine()?;
    let log = match &arguments.against {
        Some(path) => Some(HardwareLog::read(path.display().to_string(), &files::read_text(path)?)?),
        None => None,
    };
    let inputs = arguments.inputs.gather(arguments.check.by.is_some(), console)?;
    let page = FindingsPage::new(&arguments.page, &inputs)?;

    // Many files keep every thread busy by themselves; a few share out their iterations.
    let (jobs, files) = (arguments.jobs.jobs(), inputs.files.len());
    let engine = if arguments.engine == Scheduler::Threads { RunEngine::Threads } else { RunEngine::Batch };
    let (file_jobs, jobs) =
        if engine == RunEngine::Batch && files >= 4 * jobs { (jobs, 1) } else { (1, jobs) };
    let simulator = Simulator { machine, engine, iterations: arguments.iters, shard: arguments.shard, jobs };
    let format = arguments.output.format.or(arguments.shard.map(|_| Format::Json));
    let analyser = Analyser {
        search_jobs: jobs,
        finds_weak: format != Some(Format::Litmus) || arguments.page.html.is_some(),
        ..arguments.limits.analyser(Limits::QUICK, &arguments.model, console)
    };

    let batch = Batch {
        files,
        has_folder: inputs.has_folder,
        has_log: log.is_some(),
        models: judge.map_or(models.clone(), |judge| vec![judge]),
    };
    let printer =
        Printer::new(console, batch, &OutputFlags { format, ..arguments.output }, arguments.check.by);
    let (started, simulated) = (Instant::now(), AtomicU64::new(0));
    let status = printer.print_all(file_jobs, |position, remarks| {
        let subject = Arc::new(loader.load(&inputs.files[position], remarks)?);
        let hardware = log.as_ref().map(|log| log.counts_for(&subject)).transpose()?.flatten();
        if log.is_some() && hardware.is_none() {
            let (path, name) = (&subject.source.path, &subject.program.name);
            remarks.warning(&format!("{path}: the log has no test named {name}"));
        }
        let models = arguments.model.for_program(&models, &subject.program);
        let findings = match judge {
            Some(judge) => analyser.judge(&subject, [models[0], judge], &simulator, hardware.as_ref())?,
            None => analyser.run(&subject, &models, &simulator, hardware.as_ref())?,
        };
        simulated.fetch_add(findings.iter().map(Finding::iterations).sum(), Ordering::Relaxed);
        page.keep(&findings);
        Ok(findings)
    });
    if let Some((unused, all)) =
        log.map(|log| log.unused()).filter(|&(unused, all)| 0 < unused && unused < all)
    {
        console.note(&format!("{unused} of the log's {all} tests were not compared with any program"));
    }
    let (iterations, seconds) = (simulated.into_inner(), started.elapsed().as_secs_f64());
    if iterations > 0 {
        let rate = grouped((iterations as f64 / seconds) as u64);
        console.aside(&format!("{} in {seconds:.2} s, {rate} a second", counted(iterations, "iteration")));
    }
    let flags = [arguments.model.words(&models), arguments.limits.words()].concat();
    Ok(status.max(page.write("run", flags, console)))
}
