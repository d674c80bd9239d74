//! `simcpu races`

use super::console::Console;
use super::flags::{DataFormat, JobFlags, LimitFlags, ModelFlags, ProgramFlags};
use super::input::{Input, Loader};
use super::sources::InputFlags;
use super::status::{Failure, Status};
use crate::analysis::{Analyser, RaceReport, Subject};
use crate::model::{AnyModel, Model};
use crate::report::Look;
use crate::verify::Limits;
use clap::Args;

const EXAMPLES: &str = "\
Examples:
  simcpu races dekker.s --mem tso
  simcpu races thin-air.s --mem spec
  simcpu races queue.c --c11 --check
  simcpu races queue.c --mem tso,pso --format json";

/// Find data races, and say whether a program is robust
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    model: ModelFlags,
    /// Look for data races as C11 defines them, in a C file
    #[arg(long)]
    c11: bool,
    /// Exit with 0 only if the program is proved race-free and robust; with --c11, free of those races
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
    let models = arguments.model.models(console, |model| {
        model.is_cat().then(|| "races and robustness need a built-in model".into())
    })?;
    let loader = Loader::new(&arguments.program, &models)?;
    let inputs = arguments.inputs.gather(arguments.check, console)?;
    if arguments.format == DataFormat::Csv {
        console.print(RaceReport::CSV_HEADER);
    }
    let (mut status, mut is_first) = (Status::Done, true);
    for input in inputs.files.iter().take_while(|_| !console.is_over(arguments.check)) {
        let examined = loader.load_and_remark(input, console).and_then(|subject| {
            let instrumented = arguments.instrumented(&subject, input, &models, console)?;
            let examine = |model| {
                arguments.examine(
                    &subject,
                    instrumented.as_ref(),
                    model,
                    std::mem::take(&mut is_first),
                    console,
                )
            };
            models
                .iter()
                .filter_map(|model| model.built_in())
                .map(examine)
                .try_fold(Status::Done, |worst, status| Ok(worst.max(status?)))
        });
        status = status.max(examined.unwrap_or_else(|failure| console.report(failure)));
    }
    Ok(status)
}

impl Arguments {
    /// The build in which C11 races are sought. A C program with `main` gets one without being asked.
    fn instrumented(
        &self,
        subject: &Subject,
        input: &Input,
        models: &[AnyModel],
        console: &Console,
    ) -> Result<Option<Subject>, Failure> {
        let Some(compiled) = subject.compiled.as_ref() else {
            let refusal =
                format!("--c11 needs a C file, since {} no longer says what is atomic", subject.source.path);
            return if self.c11 { Err(refusal.into()) } else { Ok(None) };
        };
        if !self.c11 && (subject.program.threads.is_none() || self.format == DataFormat::Csv) {
            return Ok(None);
        }
        // Clang's driver offers no sanitizer for SPARC, though its compiler has one.
        let is_clang = subject.source.text.contains("clang version") || compiled.command[0].contains("clang");
        let mut flags = self.program.clone();
        // An optimiser may add and remove accesses. The user's own `-O` comes later, and wins.
        flags.cflags.insert(
            0,
            format!(
                "-O0 -w -fno-builtin -fno-optimize-sibling-calls {}-fsanitize=thread",
                if is_clang { "-Xclang " } else { "" }
            ),
        );
        match Loader::new(&flags, models)?.load(input, &mut console.remarks()) {
            Err(_) if !self.c11 => {
                let mut remarks = console.remarks();
                remarks.warning("races as C11 defines them were not sought; --c11 says why");
                console.remark(remarks);
                Ok(None)
            }
            loaded => loaded.map(|instrumented| Some(instrumented.with_cores_of(subject))),
        }
    }

    fn examine(
        &self,
        subject: &Subject,
        instrumented: Option<&Subject>,
        model: Model,
        is_first: bool,
        console: &Console,
    ) -> Result<Status, Failure> {
        let analyser = Analyser {
            search_jobs: self.jobs.jobs(),
            ..self.limits.analyser(Limits::DEFAULT, &self.model, console)
        };
        let c11 =
            instrumented.map(|instrumented| analyser.c11_races(subject, instrumented, model)).transpose()?;
        let (gap, look) = (if is_first { "" } else { "\n" }, Look { fold: !self.all, ..console.look() });
        if let Some(report) = c11.as_ref().filter(|_| self.c11) {
            console.print(match self.format {
                DataFormat::Text => format!("{gap}{}", report.text(look)),
                DataFormat::Json => report.json(),
                DataFormat::Csv => report.csv(),
            });
            return Ok(match report.race_free() {
                _ if self.check && !report.misreadings().is_empty() => Status::BadInput,
                Some(false) if self.check => Status::Violated,
                Some(_) => Status::Done,
                None => Status::Partial,
            });
        }
        let report = analyser.races(subject, model)?;
        console.print(match self.format {
            DataFormat::Text => format!("{gap}{}", report.text(c11.as_ref(), look)),
            DataFormat::Json => report.json(c11.as_ref()),
            DataFormat::Csv => report.csv(),
        });
        Ok(Status::of_races(&report, self.check))
    }
}
