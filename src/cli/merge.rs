//! `simcpu merge`

use super::console::Console;
use super::files;
use super::flags::{CheckFlag, OutputFlags};
use super::printer::Printer;
use super::status::{Failure, Status};
use crate::model::Model;
use crate::report::numbers::listed;
use crate::report::{Batch, Finding, Piece, Run, Shard, Subject};
use crate::sim::Tally;
use crate::syntax::parse;
use clap::Args;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

const EXAMPLES: &str = "\
Examples:
  simcpu merge shard-*.json
  simcpu merge shards/ --format csv --check";

/// The most bytes in one file of shards.
const SHARD_LIMIT: usize = 1 << 30;

/// Add up the shards of a run, and print what the whole run would have
#[derive(Debug, Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The JSON of `run --shard`, folders of .json files, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    check: CheckFlag,
    #[command(flatten)]
    output: OutputFlags,
}

/// The shards of one program and model that have been read.
struct Sum {
    /// The lowest shard, which speaks for all where they may differ, as in a file's path.
    piece: Piece,
    tally: Tally,
    /// The file of each shard.
    files: BTreeMap<u32, String>,
}

#[derive(Default)]
struct Merger {
    /// The first file read, with its batch and its number of shards.
    first: Option<(String, Batch, u32)>,
    sums: BTreeMap<(usize, Model), Sum>,
}

impl Merger {
    fn read(&mut self, path: &Path) -> Result<(), Failure> {
        let (name, bytes) = (path.display().to_string(), files::read_bytes(path, SHARD_LIMIT)?);
        if bytes.len() > SHARD_LIMIT {
            return Err(format!("{name}: it is larger than the limit of 1 GiB for a file of shards").into());
        }
        // A Windows shell saves output with a byte order mark, or as UTF-16.
        let is_plain = bytes.first() == Some(&b'{') && bytes.get(1) != Some(&0);
        let bytes = if is_plain { bytes } else { files::decoded(path, &bytes)?.text.into_bytes() };
        if bytes.trim_ascii().is_empty() {
            return Err(format!("{name}: it is empty; run that shard again").into());
        }
        Piece::read(&bytes).try_for_each(|read| {
            let added = read.and_then(|(shard, piece)| self.add(&name, shard, piece));
            added.map_err(|cause| format!("{name}: {cause}").into())
        })
    }

    fn add(&mut self, file: &str, shard: Shard, mut piece: Piece) -> Result<(), String> {
        let tally = std::mem::take(&mut piece.run.tally);
        let range = shard.range(piece.run.planned);
        if piece.interrupted || tally.iterations() != range.end - range.start {
            return Err(format!("shard {shard} was interrupted; run it again"));
        }
        let other_run =
            |other: &str, what| format!("it is of another run than {other}: they differ in the {what}");
        let (first, batch, count) =
            self.first.get_or_insert_with(|| (file.into(), piece.batch.clone(), shard.count));
        let differences = [
            ("number of shards", *count != shard.count),
            ("models", batch.models != piece.batch.models),
            ("files that they were given", *batch != piece.batch),
        ];
        if let Some((what, _)) = differences.into_iter().find(|(_, differs)| *differs) {
            return Err(other_run(first, what));
        }
        let blank = || Sum { piece: piece.clone(), tally: Tally::default(), files: BTreeMap::new() };
        let sum = self.sums.entry((piece.position, piece.search.settings.model)).or_insert_with(blank);
        if let Some((what, other)) = sum.piece.difference(&piece).zip(sum.files.values().next()) {
            return Err(other_run(other, what));
        }
        if let Some(other) = sum.files.insert(shard.index, file.into()) {
            return Err(format!("shard {shard} is given twice: it is also in {other}"));
        }
        if sum.files.keys().next() == Some(&shard.index) {
            sum.piece = piece;
        }
        sum.tally.add(&tally);
        Ok(())
    }

    /// The shards that lack some program or model.
    fn missing(&self, batch: &Batch, count: u32) -> BTreeSet<u32> {
        let positions: BTreeSet<_> = self.sums.keys().map(|(position, _)| *position).collect();
        let keys =
            positions.iter().flat_map(|&position| batch.models.iter().map(move |&model| (position, model)));
        let sums: Vec<_> = keys.map(|key| self.sums.get(&key)).collect();
        let is_whole =
            |index: &u32| sums.iter().all(|sum| sum.is_some_and(|sum| sum.files.contains_key(index)));
        (1..=count).filter(|index| !is_whole(index)).collect()
    }

    fn findings(&self, batch: &Batch, position: usize) -> Result<Vec<Finding>, Failure> {
        let sums: Vec<_> =
            batch.models.iter().filter_map(|&model| self.sums.get(&(position, model))).collect();
        let absent =
            || format!("no shard has a result for file {} of the run's {}", position + 1, batch.files);
        let Piece { source, compiled, .. } = sums.first().ok_or_else(absent)?.piece.clone();
        let subject = Arc::new(Subject { program: parse(&source)?.program, source, compiled });
        let finding = |Sum { piece, tally, .. }: &Sum| Finding {
            subject: Arc::clone(&subject),
            search: Arc::new(piece.search.clone()),
            run: Some(Run { shard: None, tally: tally.clone(), ..piece.run.clone() }),
            hardware: piece.hardware.clone(),
            interrupted: false,
        };
        Ok(sums.into_iter().map(finding).collect())
    }
}

/// `2,5-7`, as Slurm's `--array` takes it.
fn ranges(numbers: &BTreeSet<u32>) -> Vec<String> {
    let numbers: Vec<_> = numbers.iter().collect();
    let text = |run: &[&u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => listed(run),
    };
    numbers.chunk_by(|a, b| **a + 1 == **b).map(text).collect()
}

fn files_in(path: &Path) -> Result<Vec<PathBuf>, Failure> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let paths = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = paths.map_err(|error| files::failure("list", path, &error))?;
    paths.retain(|path| path.extension().is_some_and(|end| end == "json" || end == "jsonl"));
    paths.sort();
    Ok(paths)
}

pub fn run(arguments: &Arguments, console: &Console) -> Result<Status, Failure> {
    // Every bad file is named at once, so that one more round of the cluster is enough.
    let (mut merger, mut status) = (Merger::default(), Status::Done);
    for path in &arguments.files {
        for file in files_in(path)? {
            status = status
                .max(merger.read(&file).map_or_else(|failure| console.report(failure), |()| Status::Done));
        }
    }
    let Some((_, batch, count)) = &merger.first else {
        return if status == Status::Done {
            Err("there is no .json file to merge".into())
        } else {
            Ok(status)
        };
    };
    let missing = merger.missing(batch, *count);
    if !missing.is_empty() {
        let (these, them) = if missing.len() == 1 { ("shard", "it") } else { ("shards", "them") };
        let which = ranges(&missing).join(",");
        return Err(format!("missing {these} {which} of {count}; run {them} and merge again").into());
    }
    if status != Status::Done {
        return Ok(status);
    }
    let printer = Printer::new(console, batch.clone(), &arguments.output, arguments.check.by);
    Ok(printer.print_all(1, |position, _| merger.findings(batch, position)))
}
