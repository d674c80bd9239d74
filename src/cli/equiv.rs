//! `simcpu equiv`

use super::console::Console;
use super::flags::{LimitFlags, ModelFlags, ProgramFlags};
use super::input::{Inputs, Loader};
use super::pomsets::BoundFlags;
use super::status::{Failure, Status};
use super::values::count_in;
use crate::analysis::{Analyser, Subject};
use crate::model::{AnyModel, Model};
use crate::report::Look;
use crate::verify::Limits;
use clap::{Args, ValueEnum};
use std::path::PathBuf;
use std::sync::Arc;

const EXAMPLES: &str = "\
Examples:
  simcpu equiv -e 'skip || x := y' -e 'fence; x := y; fence'
  simcpu equiv left.while right.while --values 0,1,2 --buffer 1
  simcpu equiv before.s after.s --outcomes --mem tso,pso --check";

/// Say whether two commands mean the same, or two programs have the same outcomes
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Two .while files; with --outcomes, programs in any format
    #[arg(value_name = "FILE", required_unless_present = "programs")]
    files: Vec<PathBuf>,
    /// A .while program in place of a file; give it twice
    #[arg(short = 'e', long = "program", value_name = "TEXT", conflicts_with = "files")]
    programs: Vec<String>,
    /// Compare the outcomes under --mem, in place of the pomsets
    #[arg(long, conflicts_with_all = ["values", "size", "max_pomsets", "buffer"])]
    outcomes: bool,
    #[command(flatten)]
    model: ModelFlags,
    /// Exit with 0 only if the two are shown to be the same
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    bounds: BoundFlags,
    /// The most writes in a starting buffer [default: 2]
    #[arg(long, value_name = "N", value_parser = count_in(0..=64))]
    buffer: Option<u64>,
    /// How to print the comparison
    #[arg(long, short, default_value = "text", ignore_case = true, help_heading = "Output")]
    format: EquivFormat,
    /// List every outcome that differs, however many
    #[arg(long, help_heading = "Output", requires = "outcomes")]
    all: bool,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum EquivFormat {
    Text,
    Json,
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let models = arguments.model.models(console, |_| None)?;
    if !arguments.outcomes && models != [Model::Tso] {
        return Err("pomsets are defined only for tso; --outcomes compares under any model".into());
    }
    let subjects = arguments.load(&models, console)?;
    let models = arguments.model.for_program(&models, &subjects[0].program);
    let analyser = Analyser {
        finds_weak: false,
        ..arguments.limits.analyser(Limits::DEFAULT, &arguments.model, console)
    };
    let (look, is_text) =
        (Look { fold: !arguments.all, ..console.look() }, arguments.format == EquivFormat::Text);
    if !arguments.outcomes {
        let overrides = &subjects[0].source.overrides;
        if !arguments.limits.words().is_empty() || overrides.claim.is_some() || !overrides.observe.is_empty()
        {
            console.note("conditions, --observe and the limits of the search matter only with --outcomes");
        }
        let buffer = arguments.buffer.unwrap_or(2) as usize;
        let found =
            analyser.equivalence([&subjects[0], &subjects[1]], &arguments.bounds.request(), buffer)?;
        console.print(if is_text { found.text(look) } else { found.json() });
        return Ok(match arguments.check {
            true if !found.is_equivalent() => Status::Violated,
            true if !found.is_conclusive() => Status::Partial,
            _ => Status::Done,
        });
    }
    let mut status = Status::Done;
    for (index, &model) in models.iter().enumerate().take_while(|_| !console.is_over(arguments.check)) {
        let found = analyser.compare_outcomes(&subjects, model)?;
        console.print(if is_text { "\n".repeat(index.min(1)) + &found.text(look) } else { found.json() });
        status = status.max(match found.is_equivalent() {
            _ if arguments.check && found.is_misread() => Status::BadInput,
            Some(false) if arguments.check => Status::Violated,
            Some(_) => Status::Done,
            None => Status::Partial,
        });
    }
    Ok(status)
}

impl Arguments {
    fn load(&self, models: &[AnyModel], console: &Console) -> Result<[Arc<Subject>; 2], Failure> {
        let loader = Loader::new(&self.program, models)?;
        let mut inputs = Inputs::gather(&self.files, self.check, console)?;
        let names = ["<left>", "<right>"].into_iter().cycle();
        names.zip(&self.programs).for_each(|(name, text)| inputs.add_text(name, text));
        let ([left, right], false) = (&inputs.files[..], inputs.has_folder) else {
            return Err("`equiv` takes two programs: two files, or -e twice".into());
        };
        let mut remarks = console.remarks();
        let [left, right] = [left, right].map(|input| loader.load(input, &mut remarks).map(Arc::new));
        console.remark(remarks);
        Ok([left?, right?])
    }
}
