//! `simcpu trace`

use super::console::{Console, Remarks};
use super::flags::{self, JobFlags, LimitFlags, MachineFlags, ModelFlags, ProgramFlags};
use super::input::Loader;
use super::output;
use super::page::PageFlag;
use super::printer::warn_of_widths;
use super::sources::InlineFlag;
use super::status::{Failure, Status};
use super::values::{LARGEST, count_in};
use crate::analysis::{Analyser, Iteration, Request, Subject, Trace};
use crate::report::{Look, html};
use crate::syntax;
use crate::verify::Limits;
use clap::{Args, ValueEnum};
use std::path::PathBuf;
use std::sync::Arc;

const EXAMPLES: &str = "\
Examples:
  simcpu trace dekker.s --mem pso
  simcpu trace dekker.s --mem pso --iter 12 --seed 1
  simcpu trace sb.s --outcome '0:%o0=0 && 1:%o0=0' --mem sc
  simcpu trace lock.c --mem rmo --hang
  simcpu trace iriw.s --mem rmo --dot iriw.dot";

/// Show one execution step by step, or why there is none
///
/// With no choice of execution, it shows one that breaks the program's claim, or else faults or
/// hangs. For `exists`, it shows one that satisfies the condition.
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// An assembly, C, .litmus or .while file, or - for standard input
    #[arg(id = "files", required_unless_present = "inline", value_name = "FILE")]
    file: Option<PathBuf>,
    #[command(flatten)]
    inline: InlineFlag,
    #[command(flatten)]
    model: ModelFlags,
    /// Replay iteration K of `run`, counted from 0; give the run's own flags too
    #[arg(long, value_name = "K", group = "execution", value_parser = count_in(0..=LARGEST))]
    iter: Option<u64>,
    /// Find a short execution that ends in COND, or say why the model forbids it
    #[arg(long, value_name = "COND", group = "execution")]
    outcome: Option<String>,
    /// Find an execution that faults
    #[arg(long, group = "execution")]
    fault: bool,
    /// Find an execution that can never finish
    #[arg(long, group = "execution")]
    hang: bool,
    /// Exit with 0 only if the claim is proved
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    run: RunFlags,
    #[command(flatten)]
    machine: MachineFlags,
    #[command(flatten)]
    output: Outputs,
    #[command(flatten)]
    page: PageFlag,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

/// Flags of `run` that change no iteration, taken so that its command line can be reused.
#[derive(Debug, Args)]
struct RunFlags {
    #[arg(long, short = 'n', hide = true, value_parser = count_in(1..=LARGEST))]
    iters: Option<u64>,
    #[arg(long, hide = true, value_parser = ["batch"])]
    engine: Option<String>,
    #[command(flatten)]
    jobs: JobFlags,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
struct Outputs {
    /// How to print the trace
    #[arg(long, short, default_value = "text", ignore_case = true)]
    format: TraceFormat,
    /// Show every step, however many
    #[arg(long)]
    all: bool,
    /// Also write the execution graph, for Graphviz
    #[arg(long, value_name = "FILE")]
    dot: Option<PathBuf>,
    /// Also write the timeline in Chrome's trace-event format, for Perfetto
    #[arg(long, value_name = "FILE")]
    perfetto: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum TraceFormat {
    Text,
    Json,
}

impl Arguments {
    /// `--outcome` may add to what the subject observes.
    fn request(&self, subject: &mut Subject, remarks: &mut Remarks) -> Result<Request, Failure> {
        let machine = self.machine.machine()?;
        if let Some(number) = self.iter {
            if let Some(iterations) = self.run.iters.filter(|&iterations| number >= iterations) {
                remarks.warning(&format!(
                    "a run of {iterations} ends at iteration {}, before {number}",
                    iterations - 1
                ));
            }
            return Ok(Request::Iteration(Box::new(Iteration { number, machine })));
        }
        if self.machine.seed.is_some() || machine.name != "default" {
            remarks.note(
                "without --iter the trace is found by a search, so the seed and the machine play no part",
            );
        }
        Ok(match &self.outcome {
            Some(text) => {
                let (condition, warnings) =
                    syntax::query(&subject.source, &mut subject.program, "--outcome", text)?;
                remarks.diagnostics(&warnings);
                Request::Outcome { text: syntax::single_spaced(text), condition }
            }
            None if self.fault => Request::Fault,
            None if self.hang => Request::Hang,
            None => Request::Failure,
        })
    }
}

impl Outputs {
    fn deliver(&self, trace: &Trace, is_first: bool, console: &Console) -> Result<(), Failure> {
        if self.format == TraceFormat::Json {
            let mut remarks = console.remarks();
            trace
                .caveats()
                .iter()
                .filter(|_| !trace.is_complete())
                .for_each(|(_, caveat)| remarks.warning(caveat));
            console.remark(remarks);
            console.print(trace.json(self.all));
        } else {
            console.print(if is_first { "" } else { "\n\n" });
            console.print(trace.text(Look { fold: !self.all, ..console.look() }));
        }
        if let Some(path) = &self.dot {
            output::write(console, path, trace.dot().as_bytes())?;
        }
        if let Some(path) = &self.perfetto {
            output::write(console, path, trace.perfetto(self.all).as_bytes())?;
        }
        Ok(())
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let (output, limits) = (&arguments.output, &arguments.limits);
    let models = arguments.model.models(console, |model| arguments.iter.and(flags::cannot_run(model)))?;
    if models.len() > 1 && (output.dot.is_some() || output.perfetto.is_some()) {
        return Err("--dot and --perfetto hold one execution, so they take one model".into());
    }
    let loader = Loader::new(&arguments.program, &models)?;
    let inputs = arguments.inline.inputs(arguments.file.as_slice(), arguments.check, console)?;
    let ([input], false) = (&inputs.files[..], inputs.has_folder) else {
        let folder = arguments.file.clone().unwrap_or_default();
        return Err(format!("{} is a folder, and trace takes one program", folder.display()).into());
    };
    let mut remarks = console.remarks();
    let loaded = loader.load(input, &mut remarks).and_then(|mut subject| {
        let request = arguments.request(&mut subject, &mut remarks)?;
        Ok((Arc::new(subject), request))
    });
    console.remark(remarks);
    let (subject, request) = loaded?;
    let models = arguments.model.for_program(&models, &subject.program);
    output::check(
        [&output.dot, &output.perfetto, &arguments.page.html].into_iter().flatten(),
        None,
        &input.path,
    )?;
    if arguments.check && !subject.has_claim() {
        return Err(format!(
            "--check has nothing to check in {}: it has no claim or assertion",
            subject.source.path
        )
        .into());
    }

    let analyser = Analyser {
        search_jobs: arguments.run.jobs.jobs(),
        ..limits.analyser(Limits::DEFAULT, &arguments.model, console)
    };
    let (mut traces, mut status) = (Vec::new(), Status::Done);
    for &model in &models {
        warn_of_widths(console, &analyser, &subject, model)?;
        let trace = analyser.trace(&subject, model, request.clone())?;
        output.deliver(&trace, traces.is_empty(), console)?;
        status = status.max(Status::of_trace(&trace, arguments.check));
        traces.push(trace);
        if console.is_stopped() {
            break;
        }
    }
    let flags = [request.flags(), arguments.model.words(&models), limits.words()].concat();
    arguments.page.write(console, || html::traces(&traces, &subject.command("trace", flags)))?;
    Ok(status)
}
