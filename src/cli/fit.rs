//! `simcpu fit`

use super::console::Console;
use super::flags::{self, DataFormat, JobFlags, LimitFlags, MachineFlags, ModelFlags, ProgramFlags};
use super::input::{Inputs, Loader};
use super::status::{Failure, Status};
use super::values::count_in;
use super::{files, output};
use crate::analysis::{Analyser, FitRequest, HardwareLog};
use crate::report::numbers::counted;
use crate::verify::Limits;
use clap::Args;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  simcpu fit hardware.log tests/ -o fitted.toml
  simcpu fit hardware.log tests/ --config ultrasparc-ii --mem pso -o fitted.toml";

/// Fit a machine to the frequencies in a litmus7 log
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A litmus7 log from real hardware
    #[arg(value_name = "LOG")]
    log: PathBuf,
    /// The log's tests, or folders of them; every other one is held out, to judge the fit
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Write the machine to this TOML file, for --config
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    model: ModelFlags,
    /// How many iterations of each test in one trial
    #[arg(long, short = 'n', value_name = "N", default_value = "2000", value_parser = count_in(1..=1_000_000_000))]
    iters: u64,
    #[command(flatten)]
    jobs: JobFlags,
    /// How to print the distances
    #[arg(long, short, default_value = "text", ignore_case = true, help_heading = "Output")]
    format: DataFormat,
    #[command(flatten)]
    machine: MachineFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let [model] = arguments.model.models(console, flags::cannot_run)?[..] else {
        return Err("--mem: a machine is fitted under one model, that of the hardware".into());
    };
    let loader = Loader::new(&arguments.program, &[model])?;
    let machine = arguments.machine.machine()?;
    let log_name = arguments.log.display().to_string();
    let log = HardwareLog::read(log_name.clone(), &files::read_text(&arguments.log)?)?;
    let inputs = Inputs::gather(&arguments.files, false, console)?;
    let mut tests = Vec::new();
    for input in &inputs.files {
        let subject = loader.load_and_remark(input, console)?;
        output::check(&arguments.output, None, &input.path)?;
        tests.extend(
            log.counts_for(&subject)?.filter(|counts| counts.total() > 0).map(|counts| (subject, counts)),
        );
    }
    // A test that was given twice could be both fitted to and held out.
    let mut names = std::collections::BTreeSet::new();
    tests.retain(|(subject, _)| names.insert(subject.program.name.clone()));
    match inputs.files.len() - tests.len() {
        _ if tests.is_empty() => {
            return Err(format!("{log_name} has counts for none of these programs").into());
        }
        0 => {}
        unused => {
            console.note(&format!("left out {}: not in the log, or given twice", counted(unused, "program")))
        }
    }
    let analyser =
        Analyser { finds_weak: false, ..arguments.limits.analyser(Limits::QUICK, &arguments.model, console) };
    let request = FitRequest { machine, iterations: arguments.iters, jobs: arguments.jobs.jobs() };
    let fit = analyser.fit(&tests, model, &request)?;
    if let Some(path) = &arguments.output {
        output::write(console, path, fit.toml().as_bytes())?;
    }
    let saved = arguments.output.as_ref().map(|path| path.display().to_string());
    console.print(match arguments.format {
        DataFormat::Text => fit.text(console.look(), saved.as_deref()),
        DataFormat::Json => fit.json(),
        DataFormat::Csv => fit.csv(),
    });
    Ok(Status::Done)
}
