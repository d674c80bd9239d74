//! `simcpu examples`, `models` and `configs`: what is built into the binary.

use super::console::Console;
use super::input::bundled;
use super::status::{Failure, Status};
use super::values::Suggesting;
use super::{flags, values};
use crate::generate::examples;
use crate::model::Model;
use crate::model::cat::library;
use crate::report::{Page, Span, style};
use crate::sim::Config;
use crate::syntax::near_miss;
use clap::Args;
use clap::builder::StringValueParser;

/// Prints names with what each is, and then a hint.
fn list(console: &Console, entries: &[(&str, String)], hint: &str) -> Result<Status, Failure> {
    let indent = entries.iter().map(|(name, _)| name.len() + 2).max().unwrap_or(0);
    let mut page = Page::new(console.look());
    let is_roomy = entries.iter().any(|(_, text)| indent + text.len() > page.look.width);
    for (name, text) in entries {
        page.paragraph(Span::new(format!("{name:indent$}"), style::STRONG), indent, Span::plain(text));
        if is_roomy {
            page.gap();
        }
    }
    page.gap();
    page.paragraph(Span::default(), 0, Span::faint(hint));
    console.print(page.finish());
    Ok(Status::Done)
}

/// List the bundled programs, or print one
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  simcpu examples\n  simcpu examples dekker.s > my-lock.s")]
pub struct Examples {
    /// The program to print
    #[arg(hide_possible_values = true)]
    #[arg(value_parser = Suggesting(StringValueParser::new(), examples::bundled().map(|each| each.name).collect()))]
    name: Option<String>,
}

impl Examples {
    pub fn run(&self, console: &Console) -> Result<Status, Failure> {
        let Some(name) = &self.name else {
            let entries: Vec<_> =
                examples::bundled().map(|each| (each.name, each.summary().into())).collect();
            return list(
                console,
                &entries,
                "`simcpu examples NAME` prints one. `simcpu run NAME` runs it from any folder.",
            );
        };
        let example = bundled(name).ok_or_else(|| {
            let names = examples::bundled().flat_map(|each| [each.name, each.name.trim_end_matches(".s")]);
            let guess = values::hint(near_miss(name, names));
            format!("no bundled program is named `{name}`{guess}; `simcpu examples` lists them")
        })?;
        console.print(example.text);
        Ok(Status::Done)
    }
}

/// Explain each memory model in a few lines, or print one as a .cat file
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  simcpu models\n  simcpu models tso pso\n  simcpu models tso > mine.cat")]
pub struct ModelList {
    /// One model to print, or several to explain [default: all]
    #[arg(value_name = "MODEL")]
    #[arg(value_parser = Suggesting(StringValueParser::new(), Model::ALL.map(Model::name).into()))]
    models: Vec<String>,
}

/// The models that exist only as `.cat` files.
const SHIPPED: [(&str, &str); 3] = [
    (
        library::RVWMO,
        "RISC-V's model, and the default for its tests. As rmo, but loads of one address stay in order, and \
         `.aq` and `.rl` order the accesses after and before them.",
    ),
    ("tso-early-stores", "As tso, but a store may pass an earlier load (lb.s). It has no `run`."),
    ("nsw-non-atomic", "As nsw, but a store may reach cores at different times. It has no `run`."),
];

const fn explanation(model: Model) -> &'static str {
    match model {
        Model::Sc => {
            "Sequential consistency. The cores' accesses interleave, each core's in program order. An \
             outcome that it forbids is called weak."
        }
        Model::Ibm370 => {
            "Stores wait in a FIFO buffer, so a load can pass an earlier store (sb.s). There is no \
             forwarding: a load of a buffered address waits for the store to drain."
        }
        Model::Tso => {
            "Total store order, as on x86 and most SPARC chips. As ibm370, but a core reads its own \
             buffered stores early (sb+rfis.s). `membar #StoreLoad` restores order."
        }
        Model::Pso => {
            "Partial store order. Each address has its own FIFO, so stores to different addresses can \
             swap (mp.s) unless `membar #StoreStore` parts them. An atomic does not wait for stores to \
             other addresses."
        }
        Model::Tree => {
            "As pso, with buffers that neighbouring cores share, so some cores see a store before others \
             do (iriw-paired+lls.s). --topology shapes the tree. Only the operational engine covers it."
        }
        Model::Nsw => {
            "No speculative writes. As pso, but a load may return an older state of memory, even where it \
             depends on another (mp+ss+addr.s). A store never passes a load, and atomics are fences."
        }
        Model::Rmo => {
            "Relaxed memory order, SPARC V9's weakest. Loads complete out of order too (mp+ss.s, lb.s), \
             even of one address (corr.s). Only dependence, a store to the same address and `membar` keep \
             order; an atomic is no fence."
        }
        Model::Spec => {
            "As rmo, with value and branch prediction that other cores can see, so a guess can justify \
             itself (thin-air.s). Guesses range over 0, the initial values and the program's constants. \
             No hardware does this, so it has no `run`."
        }
    }
}

impl ModelList {
    pub fn run(&self, console: &Console) -> Result<Status, Failure> {
        if let [name] = &self.models[..]
            && let Some(file) =
                library::include(&format!("{}.cat", name.to_lowercase().trim_end_matches(".cat")))
        {
            let mut page = Page::new(console.look());
            if let Ok(model) = values::model(name) {
                page.paragraph(
                    Span::plain("(* "),
                    3,
                    Span::plain(format!("{model}: {} *)", explanation(model))),
                );
            }
            console.print(page.finish() + &file.text);
            return Ok(Status::Done);
        }
        let entry = |name: &str| match SHIPPED.iter().find(|it| it.0.eq_ignore_ascii_case(name)) {
            Some(&(name, text)) => Ok((name, text.into())),
            None => values::model(name).map(|model| (model.name(), explanation(model).into())),
        };
        let names = match &self.models[..] {
            [] => Model::ALL.map(Model::name).into_iter().chain([library::RVWMO]).collect(),
            named => Vec::from_iter(named.iter().map(String::as_str)),
        };
        let entries: Vec<_> = names.into_iter().map(entry).collect::<Result<_, _>>()?;
        list(
            console,
            &entries,
            "`simcpu allowed mp.s --mem all` compares them on a program. `simcpu models NAME` prints one as a .cat file; so it does for tso-early-stores and nsw-non-atomic, which are only .cat files.",
        )
    }
}

/// List the machine presets, or print one
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  simcpu configs\n  simcpu configs default > my-machine.toml")]
pub struct Configs {
    /// A preset to print, or a TOML file to check and print in full
    #[arg(value_name = "NAME|FILE", hide_possible_values = true)]
    #[arg(value_parser = Suggesting(StringValueParser::new(), Config::PRESETS.map(|(name, _)| name).into()))]
    name: Option<String>,
}

/// The first sentence of a preset's opening comment.
fn summary(preset: &str) -> String {
    let comment: Vec<_> = preset.lines().map_while(|line| line.strip_prefix('#')).map(str::trim).collect();
    comment.join(" ").split_inclusive(". ").next().unwrap_or_default().trim().into()
}

impl Configs {
    pub fn run(&self, console: &Console) -> Result<Status, Failure> {
        let Some(name) = &self.name else {
            let hint = "`simcpu configs default` explains every setting. --config takes a preset or a TOML \
                        file, and --set changes one value.";
            return list(console, &Config::PRESETS.map(|(name, text)| (name, summary(text))), hint);
        };
        match Config::PRESETS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some((_, text)) => console.print(text),
            None => {
                console.print(toml::to_string(&flags::read_config(name)?).map_err(|error| error.to_string())?)
            }
        }
        Ok(Status::Done)
    }
}
