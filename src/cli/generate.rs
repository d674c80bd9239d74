//! `simcpu gen`: writes tests into a folder.

use super::console::Console;
use super::status::{Failure, Status};
use super::values::{self, Models, Seed, count_in};
use super::{files, output};
use crate::generate::{self, EdgeCycle, Family, GeneratedTest, Shape};
use crate::report::printable;
use clap::{ArgGroup, Args};
use std::path::{Path, PathBuf};
use std::{fs, io};

const EXAMPLES: &str = "\
Examples:
  simcpu gen PodWR Fre PodWR Fre
  simcpu gen StoreStoredWW Rfe DpAddrdR Fre -o -
  simcpu gen --cores 3 --fences -o suite
  simcpu gen --distinguish tso,pso
  simcpu gen --random 100 --seed 7 -o fuzz

Edges (d: to a different location, s: to the same; R: a load, W: a store):
  Rfe Fre Coe     reads-from, from-read, coherence; Rfi Fri Coi stay on one core
  PodWR PosRR     program order, for any two of R and W
  DpAddrdR        a dependence on a load; also DpDatadW and DpCtrldW
  StoreLoaddWR    a membar with any one of its bits; MFencedWR has all four";

/// How many of the files are named in the summary.
const SHOWN: usize = 20;

/// Write litmus tests: from a cycle, a whole family, or at random
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
#[command(group = ArgGroup::new("kind").required(true).args(["edges", "cores", "distinguish", "random"]))]
pub struct Arguments {
    /// A cycle of edges, as diy7 writes it
    #[arg(value_name = "EDGE")]
    edges: Vec<String>,
    /// Every test of up to N cores, under its usual name
    #[arg(long, visible_alias = "family", value_name = "N")]
    cores: Option<usize>,
    /// With --cores: also with a membar between each pair of accesses
    #[arg(long, conflicts_with_all = ["edges", "distinguish", "random"])]
    fences: bool,
    /// With --cores: also with address, data and control dependences
    #[arg(long, aliases = ["deps", "dependencies"], conflicts_with_all = ["edges", "distinguish", "random"])]
    dependences: bool,
    /// The smallest tests that one model allows and the other forbids
    #[arg(long, value_name = "MODEL,MODEL", value_parser = two_models)]
    distinguish: Option<[String; 2]>,
    #[command(flatten)]
    cat: super::cat::CatFlags,
    /// N small random programs
    #[arg(long, value_name = "N", value_parser = count_in(1..=100_000))]
    random: Option<u64>,
    /// With --random: the first program's seed, or `random` [default: 1]
    #[arg(long, value_name = "N", value_parser = values::seed)]
    #[arg(conflicts_with_all = ["edges", "cores", "distinguish"])]
    seed: Option<Seed>,
    /// The folder to write to; `-` prints a single test
    #[arg(short, long, alias = "out", value_name = "DIR", default_value = "generated")]
    output: PathBuf,
    /// Replace files whose text differs
    #[arg(long)]
    force: bool,
}

fn two_models(text: &str) -> Result<[String; 2], String> {
    match &values::models(text)? {
        Models::Listed(models) if let [a, b] = models[..] => Ok([a, b].map(|model| model.name().into())),
        Models::WithFiles(names) if let [a, b] = &names[..] => Ok([a.clone(), b.clone()]),
        _ => Err("expected two different models, as in tso,pso".into()),
    }
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    let tests = tests(arguments, console)?;
    let folder = &arguments.output;
    if folder == Path::new("-") {
        let [(test, _)] = &tests[..] else {
            return Err(
                format!("`-o -` prints one test, and there are {}: name a folder", tests.len()).into()
            );
        };
        console.print(&test.text);
        return Ok(Status::Done);
    }
    let written = write_all(&tests, folder, arguments.force, console)?;
    let width = tests.iter().take(SHOWN).map(|(test, _)| test.name.len()).max().unwrap_or(0) + ".s".len();
    for (test, about) in tests.iter().take(SHOWN) {
        console.print(format!("{:width$}  {about}", format!("{}.s", test.name)).trim_end().to_owned() + "\n");
    }
    if tests.len() > SHOWN {
        console.print(format!("and {} more\n", tests.len() - SHOWN));
    }
    let noun = if written == 1 { "test" } else { "tests" };
    let unchanged = match tests.len() - written {
        0 => String::new(),
        count => format!("; {count} already there"),
    };
    console
        .print(format!("\nWrote {written} {noun} to {}{unchanged}.\n", printable(&folder.to_string_lossy())));
    Ok(Status::Done)
}

/// Each test, with a few words about it.
fn tests(arguments: &Arguments, console: &Console) -> Result<Vec<(GeneratedTest, String)>, Failure> {
    let &Arguments { fences, dependences, .. } = arguments;
    let of_cycle = |cycle: EdgeCycle| (cycle.test(), cycle.to_string());
    Ok(if let Some(cores) = arguments.cores {
        Family { cores, fences, dependences }.cycles()?.into_iter().map(of_cycle).collect()
    } else if let Some([a, b]) = &arguments.distinguish {
        let (a, b) = (arguments.cat.model(a, console)?, arguments.cat.model(b, console)?);
        let describe = |found: generate::Difference| {
            (
                found.test,
                format!("allowed under {}, forbidden under {}", found.allowed_by, found.forbidden_by),
            )
        };
        generate::distinguish(a, b)?.into_iter().map(describe).collect()
    } else if let Some(count) = arguments.random {
        let first = match arguments.seed.unwrap_or(Seed::Fixed(1)) {
            Seed::Fixed(seed) => seed,
            Seed::Random => rand::random::<u32>().into(),
        };
        let program = |index| (generate::random(first.wrapping_add(index), &Shape::default()), String::new());
        (0..count).map(program).collect()
    } else {
        vec![of_cycle(arguments.edges.join(" ").parse()?)]
    })
}

/// Writes the files that are missing or differ, and counts them. A clash stops all before any is written.
fn write_all(
    tests: &[(GeneratedTest, String)],
    folder: &Path,
    force: bool,
    console: &Console,
) -> Result<usize, Failure> {
    let (mut pending, mut clashes) = (Vec::new(), Vec::new());
    for (test, _) in tests {
        let path = folder.join(format!("{}.s", test.name));
        let holds_test = |old: fs::Metadata| {
            Ok(old.is_file()
                && old.len() == test.text.len() as u64
                && fs::read(&path)? == test.text.as_bytes())
        };
        match fs::metadata(&path).and_then(holds_test) {
            Ok(true) => {}
            Ok(false) if !force => clashes.push(path),
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                return Err(files::failure("write", &path, &error));
            }
            _ => pending.push((path, test)),
        }
    }
    if let Some(first) = clashes.first() {
        let others =
            if clashes.len() > 1 { format!(", as do {} more", clashes.len() - 1) } else { String::new() };
        let advice = "Nothing was written. Name another folder with -o, or replace with --force.";
        return Err(format!("{} already exists with other text{others}\n{advice}", first.display()).into());
    }
    fs::create_dir_all(folder).map_err(|error| files::failure("create", folder, &error))?;
    for (written, (path, test)) in pending.iter().enumerate() {
        if console.is_stopped() {
            let message = format!("interrupted after {written} of {} files", pending.len());
            return Err(Failure::Message(Status::Interrupted, message));
        }
        output::write(console, path, test.text.as_bytes())?;
    }
    Ok(pending.len())
}
