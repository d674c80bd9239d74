//! `simcpu pomsets`

use super::console::Console;
use super::flags::ProgramFlags;
use super::input::Loader;
use super::page::PageFlag;
use super::sources::InlineFlag;
use super::status::{Failure, Status};
use super::values::count_in;
use crate::analysis::{Analyser, PomsetRequest};
use crate::model::Model;
use crate::pomset::Budget;
use crate::report::{Look, html};
use crate::verify::Limits;
use clap::{Args, ValueEnum};
use std::collections::BTreeSet;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  simcpu pomsets dekker.while
  simcpu pomsets -e 'x := 1; a := y' --values 0,1
  simcpu pomsets sb.while --html sb.html
  simcpu pomsets sb.while --format dot | dot -Tsvg > sb.svg";

/// List the program-order and TSO pomsets of a .while program
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .while file, or - for standard input
    #[arg(id = "files", required_unless_present = "inline", value_name = "FILE")]
    file: Option<PathBuf>,
    #[command(flatten)]
    inline: InlineFlag,
    #[command(flatten)]
    bounds: BoundFlags,
    /// How to print them; `dot` is for Graphviz
    #[arg(long, short, default_value = "text", ignore_case = true, help_heading = "Output")]
    format: PomsetFormat,
    /// List every pomset, however many
    #[arg(long, help_heading = "Output")]
    all: bool,
    /// Also write a self-contained page that draws them
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum PomsetFormat {
    Text,
    Json,
    Dot,
}

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Bounds on pomsets")]
pub struct BoundFlags {
    /// The values that a read may guess [default: 0, 1 and the program's own]
    #[arg(long, value_name = "LIST", value_parser = values, allow_hyphen_values = true)]
    values: Option<BTreeSet<i32>>,
    /// The most actions in a pomset, not counting flushes [default: 10 with a loop, else any]
    #[arg(long, value_name = "N", value_parser = count_in(0..=1_000_000))]
    size: Option<u64>,
    /// Give up past this many pomsets [default: 100k]
    #[arg(long, value_name = "N", value_parser = count_in(1..=10_000_000))]
    max_pomsets: Option<u64>,
}

fn values(text: &str) -> Result<BTreeSet<i32>, String> {
    let value = |item: &str| {
        item.trim().parse().map_err(|_| "expected 32-bit integers with commas, as in 0,1,2".into())
    };
    text.split(',').map(value).collect()
}

impl BoundFlags {
    pub fn request(&self) -> PomsetRequest {
        let (size, limit) =
            (self.size.map(|size| size as usize), self.max_pomsets.unwrap_or(Budget::DEFAULT_LIMIT));
        PomsetRequest { values: self.values.clone(), size, limit }
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let inputs = arguments.inline.inputs(arguments.file.as_slice(), false, console)?;
    let ([input], false) = (&inputs.files[..], inputs.has_folder) else {
        return Err("`pomsets` takes one program, not a folder".into());
    };
    let page = PageFlag { html: arguments.html.clone() };
    page.check(&inputs)?;
    let loader = Loader::new(&ProgramFlags::default(), &[Model::Tso.into()])?;
    let (subject, request) = (loader.load_and_remark(input, console)?, arguments.bounds.request());
    let pomsets = Analyser::new(console, Limits::DEFAULT).pomsets(&subject, &request)?;
    console.print(match arguments.format {
        PomsetFormat::Text => pomsets.text(Look { fold: !arguments.all, ..console.look() }),
        PomsetFormat::Json => pomsets.json(),
        PomsetFormat::Dot => pomsets.dot(!arguments.all),
    });
    let size = pomsets.bounds.size.map(|size| format!("--size={size}"));
    let limit = arguments.bounds.max_pomsets.map(|limit| format!("--max-pomsets={limit}"));
    let words = [format!("--values={}", pomsets.bounds.value_list())].into_iter().chain(size).chain(limit);
    page.write(console, || html::pomsets(&pomsets, &subject.command("pomsets", words)))?;
    Ok(Status::Done)
}
