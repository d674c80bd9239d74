//! Reading and replacing files, with errors that name them.

use super::signals;
use super::status::Failure;
use crate::syntax::{Decoded, FILE_LIMIT, decode};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

/// Each file that has been read, with its name, so that no output replaces it.
static INPUTS: Mutex<BTreeMap<FileId, String>> = Mutex::new(BTreeMap::new());

/// What is the same for all names of one file: its device and inode, or else its real path.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileId(#[cfg(unix)] (u64, u64), #[cfg(not(unix))] std::path::PathBuf);

#[cfg(unix)]
impl FileId {
    fn new(metadata: fs::Metadata) -> Self {
        use std::os::unix::fs::MetadataExt;
        Self((metadata.dev(), metadata.ino()))
    }

    pub fn of(path: &Path) -> Option<Self> {
        fs::metadata(path).ok().map(Self::new)
    }

    pub fn of_stream(stream: impl std::os::fd::AsFd) -> Option<Self> {
        File::from(stream.as_fd().try_clone_to_owned().ok()?).metadata().ok().map(Self::new)
    }
}

#[cfg(not(unix))]
impl FileId {
    pub fn of(path: &Path) -> Option<Self> {
        fs::canonicalize(path).ok().map(Self)
    }

    pub fn of_stream<S>(_: S) -> Option<Self> {
        None
    }
}

/// The name under which the regular file at `path` was read, if it was.
pub fn read_as(path: &Path) -> Option<String> {
    INPUTS.lock().get(&FileId::of(path).filter(|_| path.is_file())?).cloned()
}

/// `cannot read x.s: no such file or directory`
pub fn failure(verb: &str, path: &Path, error: &io::Error) -> Failure {
    let cause = error.to_string();
    let cause = cause.split(" (os error").next().unwrap_or_default().to_lowercase();
    format!("cannot {verb} {}: {cause}", path.display()).into()
}

/// The bytes of a file, or of standard input for `-`; one more than `limit` if there are more.
pub fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>, Failure> {
    let is_standard_input = path == Path::new("-");
    let (id, name) = match is_standard_input {
        true => (FileId::of_stream(io::stdin()), "standard input".into()),
        false => (FileId::of(path), path.display().to_string()),
    };
    INPUTS.lock().extend(id.map(|id| (id, name)));
    let owned = path.to_owned();
    let read = move || {
        let source: Box<dyn Read> =
            if is_standard_input { Box::new(io::stdin()) } else { Box::new(File::open(owned)?) };
        let mut bytes = Vec::with_capacity(4096);
        source.take(limit as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
    };
    let bytes = if path.is_file() { read() } else { signals::interruptible(Duration::ZERO, read) };
    bytes.map_err(|error| failure("read", path, &error))
}

/// `bytes`, which came from `path`, as clean text.
pub fn decoded(path: &Path, bytes: &[u8]) -> Result<Decoded, Failure> {
    decode(bytes).map_err(|cause| format!("{}: {cause}", path.display()).into())
}

pub fn read_text(path: &Path) -> Result<String, Failure> {
    Ok(decoded(path, &read_bytes(path, FILE_LIMIT)?)?.text)
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Replaces the regular file at `path` whole or not at all, and keeps its permissions.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let create = |path: &Path| File::create_new(path);
    let mut draft = tempfile::Builder::new().prefix(".simcpu-").make_in(folder_of(path), create)?;
    draft.as_file_mut().write_all(bytes)?;
    if let Ok(old) = fs::metadata(path) {
        draft.as_file().set_permissions(old.permissions())?;
    }
    draft.persist(path).map(drop).map_err(|failed| failed.error)
}

/// Writes a scratch file. A file that the user names goes through [`super::output`].
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), Failure> {
    replace(path, bytes).map_err(|error| failure("write", path, &error))
}
