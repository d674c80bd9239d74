//! `simcpu allowed`

use super::console::Console;
use super::flags::{Format, JobFlags, LimitFlags, ModelFlags, OutputFlags, ProgramFlags};
use super::input::Loader;
use super::page::{FindingsPage, PageFlag};
use super::printer::Printer;
use super::sources::InputFlags;
use super::status::{Check, Failure, Status};
use super::values;
use crate::analysis::{Analyser, Batch};
use crate::verify::{Engine, Limits};
use clap::{Args, ValueEnum};
use std::sync::Arc;

const EXAMPLES: &str = "\
Examples:
  simcpu allowed dekker.s --mem pso
  simcpu allowed sb.s --mem all
  simcpu allowed lock.c --mem tso,pso,rmo --check
  simcpu allowed iriw.s --mem rmo --engine all
  simcpu allowed tests/ --format litmus > simcpu.log";

/// Compute exactly what a model allows
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    model: ModelFlags,
    /// The formalism; with `all`, the bounded ones that apply must agree
    #[arg(long, default_value = "operational", ignore_case = true)]
    engine: Formalism,
    /// Exit with 0 only if the claim is proved
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    jobs: JobFlags,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    page: PageFlag,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Formalism {
    Operational,
    Speculative,
    Axiomatic,
    Pomset,
    Unbounded,
    All,
}

impl Formalism {
    fn engines(self) -> Vec<Engine> {
        match self {
            Self::Operational => vec![Engine::Operational],
            Self::Speculative => vec![Engine::Speculative],
            Self::Axiomatic => vec![Engine::Axiomatic],
            Self::Unbounded => vec![Engine::Unbounded],
            Self::Pomset => vec![Engine::Pomset],
            Self::All => Engine::ALL.into_iter().chain([Engine::Pomset]).collect(),
        }
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let engines = arguments.engine.engines();
    let models = arguments.model.models(console, |model| {
        let is_covered = engines.iter().any(|engine| engine.covers_any(model));
        (!is_covered).then(|| format!("it {}", engines[0].limitation(model)))
    })?;
    let loader = Loader::new(&arguments.program, &models)?;
    let inputs = arguments.inputs.gather(arguments.check, console)?;
    let page = FindingsPage::new(&arguments.page, &inputs)?;
    let jobs = arguments.jobs.jobs().min(inputs.files.len());
    let analyser = Analyser {
        engines,
        parallel_searches: jobs,
        search_jobs: arguments.jobs.jobs() / jobs.max(1),
        finds_weak: arguments.output.format != Some(Format::Litmus) || arguments.page.html.is_some(),
        ..arguments.limits.analyser(Limits::DEFAULT, &arguments.model, console)
    };
    let batch = Batch {
        files: inputs.files.len(),
        has_folder: inputs.has_folder,
        has_log: false,
        models: models.clone(),
    };
    let printer = Printer::new(console, batch, &arguments.output, arguments.check.then_some(Check::Allowed));
    let status = printer.print_all(jobs, |position, remarks| {
        let subject = Arc::new(loader.load(&inputs.files[position], remarks)?);
        let findings = analyser.allowed(&subject, &arguments.model.for_program(&models, &subject.program))?;
        page.keep(&findings);
        Ok(findings)
    });
    let engine = vec![values::word("--engine", &arguments.engine)];
    let flags = [arguments.model.words(&models), engine, arguments.limits.words()].concat();
    Ok(status.max(page.write("allowed", flags, console)))
}
