//! `simcpu profile`

use super::console::Console;
use super::flags::{self, DataFormat, JobFlags, LimitFlags, MachineFlags, ModelFlags, ProgramFlags};
use super::input::Loader;
use super::page::PageFlag;
use super::sources::InputFlags;
use super::status::{Failure, Status};
use super::values::{self, LARGEST, count_in};
use crate::analysis::{ProfileRequest, Profiled};
use crate::report::{Look, html};
use crate::verify::Limits;
use clap::Args;
use std::sync::Arc;

const EXAMPLES: &str = "\
Examples:
  simcpu profile locks.S -D LOCK=TICKET --cores 'worker(0..7)'
  simcpu profile dekker.s --config ultrasparc-ii
  simcpu profile queue.c --at enqueued --html profile.html";

/// Show where the cycles go, by core, source line and variable
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    model: ModelFlags,
    /// How many iterations [default: 1000; fewer for a long program]
    #[arg(long, short = 'n', value_name = "N", value_parser = count_in(1..=LARGEST))]
    iters: Option<u64>,
    #[command(flatten)]
    labels: LabelFlag,
    #[command(flatten)]
    jobs: JobFlags,
    /// How to print the profile
    #[arg(long, short, default_value = "text", ignore_case = true, help_heading = "Output")]
    format: DataFormat,
    /// List every core, line and variable, however many
    #[arg(long, help_heading = "Output")]
    all: bool,
    #[command(flatten)]
    machine: MachineFlags,
    #[command(flatten)]
    page: PageFlag,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Clone, Debug, Args)]
pub struct LabelFlag {
    /// Measure throughput and fairness at this label [default: each `!@ at` line]
    #[arg(long, value_name = "LABEL")]
    at: Vec<String>,
}

impl LabelFlag {
    pub fn names(&self) -> Vec<String> {
        values::items(&self.at)
    }

    pub fn words(&self) -> impl Iterator<Item = String> {
        self.at.iter().map(|label| format!("--at={label}"))
    }
}

impl Arguments {
    fn print(&self, profile: &Profiled, is_first: bool, console: &Console) {
        let look = Look { fold: !self.all, ..console.look() };
        let csv = || [Profiled::csv_header(), profile.csv()];
        console.print(self.format.one_of_several(is_first, || profile.text(look), || profile.json(), csv));
        if self.format != DataFormat::Text {
            warn_of(&profile.subject.source.path, profile.caveats(), console);
        }
    }
}

/// Puts on standard error what a report for programs has no place for.
pub fn warn_of(path: &str, caveats: Vec<(&str, String)>, console: &Console) {
    let mut remarks = console.remarks();
    caveats.into_iter().for_each(|(_, text)| remarks.warning(&format!("{path}: {text}")));
    console.remark(remarks);
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let models = arguments.model.models(console, flags::cannot_run)?;
    let loader = Loader::new(&arguments.program, &models)?;
    let (machine, labels) = (arguments.machine.machine()?, arguments.labels.names());
    let request = ProfileRequest {
        machine,
        iterations: arguments.iters,
        usual_iterations: 1000,
        labels,
        jobs: arguments.jobs.jobs(),
    };
    if !arguments.limits.words().is_empty() {
        console.note("a profile makes no search, so the limits of one have no effect");
    }
    let analyser = arguments.limits.analyser(Limits::QUICK, &arguments.model, console);
    let inputs = arguments.inputs.gather(false, console)?;
    arguments.page.check(&inputs)?;
    let (mut status, mut is_first) = (Status::Done, true);
    for input in inputs.files.iter().take_while(|_| !console.is_over(false)) {
        let loaded = loader.load_and_remark(input, console).map(Arc::new);
        let profiled = loaded.and_then(|subject| {
            let (models, mut profiles) = (arguments.model.for_program(&models, &subject.program), Vec::new());
            for &model in models.iter().take_while(|_| !console.is_over(false)) {
                let profile = profiles.push_mut(analyser.profile(&subject, model, &request)?);
                arguments.print(profile, std::mem::take(&mut is_first), console);
            }
            let Some(first) = profiles.first() else { return Ok(()) };
            let mut flags = [arguments.model.words(&models), request.machine.flags.clone()].concat();
            flags.extend(arguments.labels.words().chain([format!("--iters={}", first.profile.iterations)]));
            arguments.page.write(console, || html::profile(&profiles, &subject.command("profile", flags)))
        });
        if let Err(failure) = profiled {
            status = status.max(console.report(failure));
        }
    }
    Ok(status)
}
