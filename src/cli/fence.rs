//! `simcpu fence`

use super::console::Console;
use super::flags::{self, DataFormat, JobFlags, LimitFlags, MachineFlags, ModelFlags, ProgramFlags};
use super::input::{Input, Loader, has_extension};
use super::output;
use super::page::PageFlag;
use super::printer::warn_of_widths;
use super::recompile::{CopiedTree, unified_diff};
use super::sources::InlineFlag;
use super::status::{Failure, Status};
use super::values::{self, LARGEST, count_in};
use crate::analysis::{Analyser, FenceRequest, Fencing, Machine, Saved, Subject};
use crate::fence::{BestSoFar, Goal, Priority};
use crate::model::AnyModel;
use crate::report::html;
use crate::verify::Limits;
use clap::{Args, ValueEnum};
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  simcpu fence dekker.s --mem pso -o fenced.s
  simcpu fence lock.c --mem rmo --patch lock.diff
  simcpu fence fenced.s --mem tso --audit -o slim.s
  simcpu fence queue.s --mem pso --goal robust --minimize cycles";

/// Insert the cheapest fences that make a program right, or audit those it has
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
    /// Write the edited file here; for a C file, its assembly
    #[arg(long, short, value_name = "OUT")]
    output: Option<PathBuf>,
    /// For a C file, write the changes to it and its headers here, as a patch
    #[arg(long, value_name = "FILE.diff")]
    patch: Option<PathBuf>,
    /// Test each fence that is there, and drop or weaken what is not needed
    #[arg(long)]
    audit: bool,
    /// What the fences must achieve [default: claim; sc without a condition]
    #[arg(long, ignore_case = true)]
    goal: Option<GoalName>,
    /// What to have least of
    #[arg(long, alias = "minimise", default_value = "count", ignore_case = true, conflicts_with = "audit")]
    minimize: Minimize,
    /// Iterations for each failure rate [default: 200k, or fewer for a long program]
    #[arg(long, value_name = "N", value_parser = count_in(1..=LARGEST))]
    iters: Option<u64>,
    /// Exit with 0 only if the file as it stands is proved to need no new fence
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    jobs: JobFlags,
    #[arg(long, short, default_value = "text", ignore_case = true, help_heading = "Output")]
    format: DataFormat,
    #[command(flatten)]
    machine: MachineFlags,
    #[command(flatten)]
    page: PageFlag,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum GoalName {
    /// The claim and the assertions hold; an `exists` becomes impossible
    Claim,
    /// Only the outcomes of sc are left
    Sc,
    /// Every execution is one of sc
    Robust,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Minimize {
    /// The fewest fences, then the fewest cycles
    #[value(alias = "fences")]
    Count,
    /// The fewest simulated cycles
    Cycles,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let models = arguments.model.models(console, flags::cannot_run)?;
    if models.len() > 1 && arguments.output.is_some() {
        return Err("-o writes one file, so it goes with one model".into());
    }
    if arguments.patch.as_ref().is_some_and(|patch| models.len() > 1 || patch == Path::new("-")) {
        return Err("--patch writes one file, so it goes with one model and takes a file's name".into());
    }
    if arguments.output.as_deref() == Some(Path::new("-")) {
        return Err("-o takes a file, since the report goes to standard output".into());
    }
    let inputs = arguments.inline.inputs(arguments.file.as_slice(), arguments.check, console)?;
    let ([input], false) = (&inputs.files[..], inputs.has_folder) else {
        return Err("`fence` takes one file, not a folder".into());
    };
    let mut loader = Loader::new(&arguments.program, &models)?;
    loader.compiler.jobs = arguments.jobs.jobs();
    let subject = loader.load_and_remark(input, console)?;
    let models = arguments.model.for_program(&models, &subject.program);
    if let Some(output) = arguments
        .output
        .as_deref()
        .filter(|output| subject.compiled.is_some() && has_extension(output, &["c"]))
    {
        return Err(format!("-o {}: the output is assembly, so name a .s file", output.display()).into());
    }
    if arguments.patch.is_some() && subject.compiled.is_none() {
        return Err("--patch changes C, so give it the C file; -o writes edited assembly".into());
    }
    if arguments.patch.is_some() && !input.path.is_file() {
        return Err(format!("--patch changes files, so save {} as one first", input.path.display()).into());
    }
    let copies =
        CopiedTree::new(&subject, &input.path, &arguments.program, &models, console, arguments.jobs.jobs());
    let request = arguments.request(arguments.machine.machine()?);
    // Assembly may be edited in place, but must not replace the C that it came from.
    let (edit, assembly) = match subject.compiled {
        None => (arguments.output.as_ref(), None),
        Some(_) => (None, arguments.output.as_ref()),
    };
    output::check(arguments.page.html.iter().chain(assembly).chain(&arguments.patch), edit, &input.path)?;
    if arguments.format == DataFormat::Csv {
        console.print(Fencing::CSV_HEADER);
    }
    let analyser = Analyser {
        search_jobs: arguments.jobs.jobs(),
        ..arguments.limits.analyser(Limits::DEFAULT, &arguments.model, console)
    };
    let (mut status, mut fencings) = (Status::Done, Vec::new());
    for (index, &model) in models.iter().enumerate() {
        warn_of_widths(console, &analyser, &subject, model)?;
        let fencing = analyser.fence(&subject, model, &request);
        let mut fencing =
            fencing.inspect_err(|_| arguments.print_best(&request.best.lock(), &subject, model, console))?;
        analyser.carry_to_c(&mut fencing, copies.as_ref().map(|copies| copies as _));
        // The report is printed even if the file cannot be written, so that the work is not lost.
        let written =
            arguments.write(&mut fencing, input, console).and(arguments.write_patch(&mut fencing, console));
        console.print(match arguments.format {
            DataFormat::Text => {
                format!("{}{}", if index > 0 { "\n" } else { "" }, fencing.text(console.look()))
            }
            DataFormat::Json => fencing.json(),
            DataFormat::Csv => fencing.csv(),
        });
        written?;
        status = status.max(Status::of_fencing(&fencing, arguments.check));
        if arguments.patch.is_some() && fencing.edited().is_some() && !matches!(fencing.patch, Saved::To(_)) {
            status = status.max(Status::Partial);
        }
        fencings.push(fencing);
    }
    let flags = arguments.words(&models, &request.machine);
    arguments.page.write(console, || {
        let witnesses: Vec<_> = fencings.iter().filter_map(Fencing::failure_before_fencing).collect();
        html::fence(&fencings, &witnesses, &subject.command("fence", flags))
    })?;
    Ok(status)
}

impl Arguments {
    fn request(&self, machine: Machine) -> FenceRequest {
        FenceRequest {
            goal: self.goal.map(|goal| match goal {
                GoalName::Claim => Goal::Claim,
                GoalName::Sc => Goal::Sc,
                GoalName::Robust => Goal::Robust,
            }),
            audit: self.audit,
            priority: match self.minimize {
                Minimize::Count => Priority::Count,
                Minimize::Cycles => Priority::Cycles,
            },
            machine,
            iterations: self.iters,
            measures_rates: true,
            jobs: self.jobs.jobs(),
            best: Default::default(),
        }
    }

    /// The flags that repeat the job.
    fn words(&self, models: &[AnyModel], machine: &Machine) -> Vec<String> {
        let mut words = [self.model.words(models), self.limits.words(), machine.flags.clone()].concat();
        words.push(if self.audit { "--audit".into() } else { values::word("--minimize", &self.minimize) });
        words.extend(self.goal.iter().map(|goal| values::word("--goal", goal)));
        words.extend(self.iters.map(|iterations| format!("--iters={iterations}")));
        words
    }

    fn print_best(&self, best: &BestSoFar, subject: &Subject, model: AnyModel, console: &Console) {
        match self.format {
            _ if best.is_empty() => {}
            DataFormat::Text => console.print(best.text(subject, model, console.look())),
            DataFormat::Json => console.print(best.json(subject, model)),
            DataFormat::Csv => {}
        }
    }

    /// Only changes that were compiled and checked are written. If none is needed, the patch is empty.
    fn write_patch(&self, fencing: &mut Fencing, console: &Console) -> Result<(), Failure> {
        let needs_none =
            fencing.in_c.is_none() && fencing.edited().is_some() && fencing.misreadings.is_empty();
        let Some(path) = self.patch.as_ref().filter(|_| needs_none || fencing.answers_in_c()) else {
            return Ok(());
        };
        fencing.patch = Saved::Failed;
        let patch = fencing.in_c.as_ref().map(|in_c| in_c.patch.clone()).unwrap_or_default();
        let (diff, folder) = unified_diff(&patch, fencing.subject)?;
        output::write(console, path, &diff)?;
        let how = match folder {
            _ if diff.is_empty() => "is empty".into(),
            Some(folder) => format!("`patch -p1` applies in {}", folder.display()),
            None => "`patch -p1` applies".into(),
        };
        fencing.patch = Saved::To(format!("{}, which {how}", path.display()));
        Ok(())
    }

    fn write(&self, fencing: &mut Fencing, input: &Input, console: &Console) -> Result<(), Failure> {
        let (Some(path), Some((text, ..))) = (&self.output, fencing.edited()) else { return Ok(()) };
        let bytes = if fencing.subject.compiled.is_some() {
            Ok(text.into())
        } else {
            input.decoded().map(|old| old.encode(text))
        };
        let written = bytes.and_then(|bytes| output::write_edit(console, path, &input.path, &bytes));
        fencing.output = if written.is_ok() { Saved::To(path.display().to_string()) } else { Saved::Failed };
        written
    }
}
