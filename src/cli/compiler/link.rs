//! Programs of several files.

use super::{Compiler, Job};
use crate::analysis::Compiled;
use crate::cli::console::Remarks;
use crate::cli::files;
use crate::cli::input::has_extension;
use crate::cli::status::Failure;
use crate::syntax::{FILE_LIMIT, Source, join_units};
use std::ffi::OsString;
use std::path::Path;

impl Compiler {
    /// The assembly of the C file at `path`, followed by that of each `--link`. See [`Self::compile_unit`].
    pub fn compile(
        &self,
        path: &Path,
        source: &Source,
        is_clean: bool,
        remarks: &mut Remarks,
    ) -> Result<(String, Compiled), Failure> {
        let (assembly, compiled) = self.compile_unit(path, source, is_clean, remarks)?;
        if self.linked.is_empty() {
            return Ok((assembly, compiled));
        }
        let mut units = vec![(source.path.clone(), assembly)];
        for path in &self.linked {
            units.push((path.to_string_lossy().into(), self.assembly_of(path, remarks)?));
        }
        Ok((join_units(&units), compiled))
    }

    /// Whether the user has said anything on how to compile.
    pub fn has_flags(&self) -> bool {
        self.chosen.is_some() || !self.cflags.is_empty() || self.has_linked_files()
    }

    pub fn has_linked_files(&self) -> bool {
        !self.linked.is_empty()
    }

    fn assembly_of(&self, path: &Path, remarks: &mut Remarks) -> Result<String, Failure> {
        if !has_extension(path, &["c", "s", "sx"]) {
            return Err(format!("--link {}: expected a .c, .s or .S file", path.display()).into());
        }
        let bytes = files::read_bytes(path, FILE_LIMIT)?;
        let source = Source::new(path.to_string_lossy(), files::decoded(path, &bytes)?.text);
        if has_extension(path, &["c"]) {
            return Ok(self.compile_unit(path, &source, source.text.as_bytes() == bytes, remarks)?.0);
        }
        let Some(Ok(found)) = self.found.get().filter(|_| source.preprocessing.is_some()) else {
            return Ok(source.text);
        };
        let words = [&found.words[..], &self.defaults(found), &self.cflags].concat();
        let file = &Path::new(".").join(path);
        let job = Job { words: words.iter().map(OsString::from).collect(), file };
        let output = job.run([Path::new("-E"), Path::new("-P"), file])?;
        if !output.status.success() {
            let said = String::from_utf8_lossy(&output.stderr);
            return Err(format!("cannot preprocess {}:\n{said}", path.display()).into());
        }
        Ok(files::decoded(path, &output.stdout)?.text)
    }
}
