//! The files that flags such as `-o` and `--html` name.
//!
//! A regular file is replaced whole or not at all, and never if the command reads it. Anything else,
//! such as a FIFO or `/dev/stdout`, is written through, and is neither replaced nor truncated.

use super::console::Console;
use super::files::{self, FileId, folder_of};
use super::input::has_extension;
use super::signals::{self, InterruptibleWriter};
use super::status::Failure;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// What an output's path leads to.
#[derive(Debug, PartialEq, Eq)]
enum Destination {
    /// The file behind our standard output, under any name. It has one position to write at, ours.
    StandardOutput,
    StandardError,
    /// A device, a FIFO, or a descriptor that the shell opened, such as `/dev/fd/3`.
    Stream,
    /// The real path of a regular file, which need not exist yet.
    File(PathBuf),
}

impl Destination {
    fn of(path: &Path) -> io::Result<Self> {
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => return Err(io::Error::other("it is a folder")),
            Ok(found) => match FileId::of(path) {
                id if id.is_some() && id == FileId::of_stream(io::stdout()) => {
                    return Ok(Self::StandardOutput);
                }
                id if id.is_some() && id == FileId::of_stream(io::stderr()) => {
                    return Ok(Self::StandardError);
                }
                _ if !found.is_file() => return Ok(Self::Stream),
                _ => {}
            },
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            Err(_) => {}
        }
        // Links are followed one at a time, since the last may dangle, or may stand for a descriptor.
        // `metadata` has ruled out a loop.
        let mut path = path.to_owned();
        loop {
            let name = path
                .file_name()
                .filter(|name| path.as_os_str().as_encoded_bytes().ends_with(name.as_encoded_bytes()));
            let name = name.ok_or_else(|| io::Error::other("it names a folder"))?;
            let folder = fs::canonicalize(folder_of(&path))?;
            if folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd")) {
                return fs::metadata(&path).map(|_| Self::Stream);
            }
            match fs::read_link(&path) {
                Ok(target) => path = folder.join(target),
                Err(_) => return Ok(Self::File(folder.join(name))),
            }
        }
    }
}

fn refusal(path: &Path, cause: &str) -> Failure {
    format!("cannot write {}: {cause}", path.display()).into()
}

/// Where `path` leads, unless that is a file which the command has read. `edited` may be one.
fn destination(path: &Path, edited: Option<&Path>) -> Result<Destination, Failure> {
    let is_edited = edited.is_some_and(|edited| is_same_file(path, edited));
    if let Some(input) = files::read_as(path).filter(|_| !is_edited) {
        return Err(refusal(path, &format!("the command reads that file, as {input}")));
    }
    // A compiler reads headers that we never hear of.
    if path.is_file() && !is_edited && has_extension(path, &["c", "h", "inc"]) {
        return Err(refusal(path, "it is a source file, which a program may include"));
    }
    Destination::of(path).map_err(|error| files::failure("write", path, &error))
}

/// Whether `path` is a regular file that `other` names too.
fn is_same_file(path: &Path, other: &Path) -> bool {
    path.is_file() && FileId::of(path) == FileId::of(other)
}

/// Refuses, before any work is done, outputs that would replace an input or each other, or that have
/// no folder to go in. Call it once every input but `program` has been read. `edit` is an output
/// that holds a new version of the program, and so may replace it.
pub fn check<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    edit: Option<&'a PathBuf>,
    program: &Path,
) -> Result<(), Failure> {
    let mut taken = Vec::new();
    let outputs = outputs.into_iter().map(|path| (path, None));
    for (path, edited) in outputs.chain(edit.map(|path| (path, Some(program)))) {
        if edited.is_none() && is_same_file(path, program) {
            return Err(refusal(path, "it is the program itself"));
        }
        if let Destination::File(file) = destination(path, edited)? {
            if taken.contains(&file) {
                return Err(refusal(path, "it is another output too"));
            }
            taken.push(file);
        }
    }
    Ok(())
}

pub fn write(console: &Console, path: &Path, bytes: &[u8]) -> Result<(), Failure> {
    deliver(console, path, destination(path, None)?, bytes)
}

/// Writes a new version of `program`, which `path` may name.
pub fn write_edit(console: &Console, path: &Path, program: &Path, bytes: &[u8]) -> Result<(), Failure> {
    deliver(console, path, destination(path, Some(program))?, bytes)
}

fn deliver(console: &Console, path: &Path, destination: Destination, bytes: &[u8]) -> Result<(), Failure> {
    // A signal that ended the process here would leave a temporary file behind.
    console.catch_signals();
    let written = match destination {
        Destination::File(file) => files::replace(&file, bytes),
        Destination::StandardOutput => {
            console.print(bytes);
            Ok(())
        }
        Destination::StandardError => console.print_error(bytes),
        Destination::Stream => {
            // Opening a FIFO waits for a reader, who may be waiting for the report.
            console.flush();
            let path = path.to_owned();
            signals::interruptible(signals::WRITE_GRACE, move || File::options().append(true).open(path))
                .and_then(|stream| InterruptibleWriter::new(stream).write_all(bytes))
        }
    };
    written.map_err(|error| files::failure("write", path, &error))
}
