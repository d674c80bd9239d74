//! Reading and writing files, with errors that name them.

use super::status::Failure;
use crate::syntax::{Decoded, FILE_LIMIT, decode};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

/// `cannot read x.s: no such file or directory`
pub fn failure(verb: &str, path: &Path, error: &io::Error) -> Failure {
    let cause = error.to_string();
    let cause = cause.split(" (os error").next().unwrap_or_default().to_lowercase();
    format!("cannot {verb} {}: {cause}", path.display()).into()
}

/// The bytes of a file, or of standard input for `-`; one more than `limit` if there are more.
pub fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::with_capacity(4096);
    let most = limit as u64 + 1;
    let read = if path == Path::new("-") {
        io::stdin().take(most).read_to_end(&mut bytes)
    } else {
        File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes))
    };
    read.map(|_| bytes).map_err(|error| failure("read", path, &error))
}

/// `bytes`, which came from `path`, as clean text.
pub fn decoded(path: &Path, bytes: &[u8]) -> Result<Decoded, Failure> {
    decode(bytes).map_err(|cause| format!("{}: {cause}", path.display()).into())
}

pub fn read_text(path: &Path) -> Result<String, Failure> {
    Ok(decoded(path, &read_bytes(path, FILE_LIMIT)?)?.text)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Refuses, before any work is done, outputs that would replace the program or each other, or that
/// have no folder to go in.
pub fn check_outputs(
    outputs: impl IntoIterator<Item = impl AsRef<Path>>,
    program: &Path,
) -> Result<(), Failure> {
    let mut taken = Vec::from_iter(fs::canonicalize(program).ok().map(|path| (path, "the program itself")));
    for output in outputs {
        let path = output.as_ref();
        let folder = folder_of(path);
        let fresh =
            |_| fs::canonicalize(folder).map(|folder| folder.join(path.file_name().unwrap_or_default()));
        let target = fs::canonicalize(path).or_else(fresh).map_err(|error| failure("write", path, &error))?;
        let clash = taken.iter().find(|(other, _)| *other == target).map(|&(_, what)| what);
        if let Some(what) = clash.or(target.is_dir().then_some("a folder")) {
            return Err(format!("cannot write {}: it is {what}", path.display()).into());
        }
        taken.push((target, "another output too"));
    }
    Ok(())
}

/// Replaces the file whole or not at all, keeping its permissions and any link to it.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), Failure> {
    let write = || {
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let old = fs::metadata(&target).ok();
        // A device or a pipe, such as /dev/stdout, must not be replaced.
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return fs::write(path, bytes);
        }
        let folder = folder_of(&target);
        let create = |path: &Path| File::create_new(path);
        let mut draft = tempfile::Builder::new().prefix(".simcpu-").make_in(folder, create)?;
        draft.write_all(bytes)?;
        if let Some(old) = old {
            draft.as_file().set_permissions(old.permissions())?;
        }
        draft.persist(&target).map(drop).map_err(|failed| failed.error)
    };
    write().map_err(|error| failure("write", path, &error))
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use std::os::unix::fs::{PermissionsExt, symlink};

    #[test]
    fn a_rewritten_file_keeps_its_link_and_its_permissions() {
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("file"), folder.path().join("link"));
        fs::write(&file, "old").unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
        symlink(&file, &link).unwrap();
        write_atomically(&link, b"new").unwrap();
        assert_eq!(fs::read(&file).unwrap(), b"new");
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o640);
        assert!(link.is_symlink());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }
}
