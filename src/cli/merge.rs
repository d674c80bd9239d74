//! `simcpu merge`

use super::console::Console;
use super::files;
use super::flags::{CheckFlag, OutputFlags};
use super::printer::Printer;
use super::status::{Failure, Status};
use crate::analysis::Merger;
use clap::Args;
use std::path::{Path, PathBuf};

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

fn read(merger: &mut Merger, path: &Path) -> Result<(), Failure> {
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
    Ok(merger.read(&name, &bytes)?)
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
            status = status.max(
                read(&mut merger, &file).map_or_else(|failure| console.report(failure), |()| Status::Done),
            );
        }
    }
    let batch = match merger.whole_batch()? {
        _ if status != Status::Done => return Ok(status),
        Some(batch) => batch,
        None => return Err("there is no .json file to merge".into()),
    };
    let printer = Printer::new(console, batch.clone(), &arguments.output, arguments.check.by);
    Ok(printer.print_all(1, |position, _| Ok(merger.findings(batch, position)?)))
}
