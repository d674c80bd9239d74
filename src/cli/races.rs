//! `simcpu races`

use super::console::Console;
use super::flags::{DataFormat, JobFlags, LimitFlags, ModelFlags, ProgramFlags};
use super::inline::InlineFlag;
use super::input::Loader;
use super::status::{Failure, Status};
use crate::analysis::{RaceReport, Subject};
use crate::model::Model;
use crate::report::Look;
use crate::verify::Limits;
use clap::Args;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  simcpu races dekker.s --mem tso
  simcpu races thin-air.s --mem spec
  simcpu races queue.c --mem tso,pso --format json";

/// Find data races, and say whether a program is robust
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Assembly, C, .litmus or .while files, folders of them, or - for standard input
    #[arg(required_unless_present = "inline", value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    inline: InlineFlag,
    #[command(flatten)]
    model: ModelFlags,
    /// Exit with 0 only if the program is proved race-free and robust
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    jobs: JobFlags,
    #[arg(long, short, default_value = "text", ignore_case = true, help_heading = "Output")]
    format: DataFormat,
    /// List every race, however many
    #[arg(long, help_heading = "Output")]
    all: bool,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let models = arguments.model.models(console, |_| None)?;
    let loader = Loader::new(&arguments.program, &models)?;
    let inputs = arguments.inline.inputs(&arguments.files, arguments.check, console)?;
    if arguments.format == DataFormat::Csv {
        console.print(RaceReport::CSV_HEADER);
    }
    let (mut status, mut is_first) = (Status::Done, true);
    for input in inputs.files.iter().take_while(|_| !console.is_over(arguments.check)) {
        let mut remarks = console.remarks();
        let subject = loader.load(input, &mut remarks);
        console.remark(remarks);
        let examined = subject.and_then(|subject| {
            let examine = |&model| arguments.examine(&subject, model, std::mem::take(&mut is_first), console);
            models.iter().map(examine).try_fold(Status::Done, |worst, status| Ok(worst.max(status?)))
        });
        status = status.max(examined.unwrap_or_else(|failure| console.report(failure)));
    }
    Ok(status)
}

impl Arguments {
    fn examine(
        &self,
        subject: &Subject,
        model: Model,
        is_first: bool,
        console: &Console,
    ) -> Result<Status, Failure> {
        let report = self.limits.analyser(Limits::DEFAULT, &self.model, console).races(subject, model)?;
        console.print(match self.format {
            DataFormat::Text => {
                format!(
                    "{}{}",
                    if is_first { "" } else { "\n" },
                    report.text(Look { fold: !self.all, ..console.look() })
                )
            }
            DataFormat::Json => report.json(),
            DataFormat::Csv => report.csv(),
        });
        Ok(Status::of_races(&report, self.check))
    }
}
