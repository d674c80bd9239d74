//! Reads the C files that a program's debug information names, so that reports can quote them.

use super::files;
use crate::analysis::Subject;
use crate::program::SourceFile;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// The most bytes of C that are kept with a program. Lines of other files are named but not quoted.
const TEXT_LIMIT: u64 = 4 << 20;

pub fn read_c_files(subject: &mut Subject) {
    let (source, mut room) = (&mut subject.source, TEXT_LIMIT);
    for file in &subject.program.source_map.files {
        let path = match subject.compiled {
            Some(_) if file.is_main => continue,
            Some(_) => Some(PathBuf::from(&file.path)),
            None => beside_assembly(file, Path::new(&source.path)),
        };
        let size =
            path.as_ref().and_then(|path| path.metadata().ok()).filter(|it| it.is_file()).map(|it| it.len());
        if let Some((path, size)) = path.zip(size).filter(|&(_, size)| size <= room)
            && let Ok(text) = files::read_text(&path)
        {
            room -= size;
            source.c_texts.insert(file.path.clone(), text);
        }
    }
}

/// Looks where the compiler ran, and then beside the assembly. A file that has changed since then has other lines.
fn beside_assembly(file: &SourceFile, assembly: &Path) -> Option<PathBuf> {
    let modified = |path: &Path| -> Option<SystemTime> { path.metadata().ok()?.modified().ok() };
    let is_c = super::input::has_extension(file.path.as_ref(), &["c", "h", "i", "inc", "cc", "cpp", "hpp"]);
    let paths =
        [Path::new(&file.directory), files::folder_of(assembly)].map(|folder| folder.join(&file.path));
    let path = paths.into_iter().find(|path| is_c && path.is_file())?;
    (modified(&path)? <= modified(assembly)?).then_some(path)
}
