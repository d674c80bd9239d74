//! Compiles a C program with some of its files changed, and writes such changes as a patch.
//!
//! The user's files are never touched. All that the compiler reads, but for the system's headers, is
//! copied under a temporary folder, each file at its own absolute path, so that every `#include` still works.

use super::console::Console;
use super::files;
use super::flags::ProgramFlags;
use super::input::{Inputs, Loader};
use super::status::Failure;
use super::subprocess;
use crate::analysis::{Patch, Recompiled, Recompiler, Subject};
use crate::model::AnyModel;
use crate::report::shell_words;
use diffy::DiffOptions;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Component, Path, PathBuf, absolute};
use std::process::Command;
use std::sync::OnceLock;

/// The compiler's flags that take a path, which is then moved too.
const PATH_FLAGS: [&str; 4] = ["-iquote", "-include", "-imacros", "-I"];

pub struct CopiedTree<'a> {
    main: &'a Path,
    flags: &'a ProgramFlags,
    models: &'a [AnyModel],
    console: &'a Console,
    jobs: usize,
    /// The compiler's command, without its file.
    command: Vec<String>,
    /// The files that the compiler reads, as it names them. It is asked only once they are needed.
    dependencies: OnceLock<BTreeSet<PathBuf>>,
    /// The real path of each file in the debug information, with the path that it has there.
    names: BTreeMap<PathBuf, String>,
}

impl<'a> CopiedTree<'a> {
    /// `None` unless we compiled `subject` ourselves.
    pub fn new(
        subject: &Subject,
        main: &'a Path,
        flags: &'a ProgramFlags,
        models: &'a [AnyModel],
        console: &'a Console,
        jobs: usize,
    ) -> Option<Self> {
        let command = subject.compiled.as_ref()?.command.split_last()?.1.to_vec();
        let files = subject.program.source_map.files.iter();
        let names =
            files.filter_map(|file| Some((fs::canonicalize(&file.path).ok()?, file.path.clone()))).collect();
        Some(Self { main, flags, models, console, jobs, command, dependencies: OnceLock::new(), names })
    }

    fn dependencies(&self) -> &BTreeSet<PathBuf> {
        let of_file = |file: &Path| {
            let mut command = Command::new(&self.command[0]);
            let rule = subprocess::output(
                command.args(&self.command[1..]).arg("-MM").arg(Path::new(".").join(file)),
            );
            let headers =
                rule.map(|rule| prerequisites(&String::from_utf8_lossy(&rule.stdout))).unwrap_or_default();
            headers.into_iter().chain([file.into()])
        };
        let files = [self.main].into_iter().chain(self.flags.link.iter().map(PathBuf::as_path));
        self.dependencies.get_or_init(|| files.flat_map(of_file).filter(|path| path.is_file()).collect())
    }

    /// Loads the copy of the program that is under `root`.
    fn load(&self, root: &Path, needs_lines: bool) -> Result<Subject, Failure> {
        let moved = |path: &Path| under(root, path).unwrap_or_else(|_| path.into());
        let mut words: Vec<_> =
            self.flags.cflags.iter().filter_map(|text| shlex::split(text)).flatten().collect();
        for index in 0..words.len() {
            let Some(flag) = PATH_FLAGS.into_iter().find(|flag| words[index].starts_with(flag)) else {
                continue;
            };
            let (at, start) = if words[index] == flag { (index + 1, 0) } else { (index, flag.len()) };
            if let Some(word) = words.get_mut(at).filter(|word| Path::new(&word[start..]).exists()) {
                *word = format!("{}{}", &word[..start], moved(word[start..].as_ref()).display());
            }
        }
        let mut flags = self.flags.clone();
        flags.cflags = vec![shell_words(&words)];
        flags.include.iter_mut().for_each(|folder| *folder = moved(folder.as_ref()).to_string_lossy().into());
        flags.link.iter_mut().for_each(|file| *file = moved(file));
        let inputs = Inputs::gather(&[moved(self.main)], true, self.console)?;
        let mut loader = Loader::new(&flags, self.models)?;
        (loader.compiler.notes_delay_slots, loader.compiler.jobs) = (needs_lines, self.jobs);
        loader.load(&inputs.files[0], &mut self.console.remarks())
    }

    fn name_of(&self, path: &Path) -> Option<&String> {
        self.names.get(&fs::canonicalize(path).ok()?)
    }

    fn copy(&self, root: &Path, texts: &BTreeMap<String, String>) -> std::io::Result<()> {
        for path in self.dependencies() {
            let copy = under(root, path)?;
            fs::create_dir_all(files::folder_of(&copy))?;
            match self.name_of(path).and_then(|name| texts.get(name)) {
                Some(text) => fs::write(copy, text)?,
                None => fs::write(copy, fs::read(path)?)?,
            }
        }
        Ok(())
    }
}

/// The files after the colon of a `make` rule, in which a backslash protects a space.
fn prerequisites(rule: &str) -> Vec<PathBuf> {
    let files =
        rule.split_once(": ").map_or("", |(_, files)| files).replace("\\\n", " ").replace("\\ ", "\0");
    files
        .split_whitespace()
        .map(|file| file.replace('\0', " ").replace("\\#", "#").replace("$$", "$").into())
        .collect()
}

/// Where the copy of `path` goes. A path that climbs above the root with `..` gets none.
fn under(root: &Path, path: &Path) -> std::io::Result<PathBuf> {
    let (mut copy, mut depth) = (root.to_owned(), 0usize);
    for component in absolute(path)?.components() {
        depth = match component {
            Component::Normal(_) => depth + 1,
            Component::ParentDir => depth.checked_sub(1).ok_or(std::io::ErrorKind::InvalidInput)?,
            _ => continue,
        };
        copy.push(component);
    }
    Ok(copy)
}

impl Recompiler for CopiedTree<'_> {
    fn can_change(&self, path: &str) -> bool {
        self.dependencies().iter().any(|dependency| self.name_of(dependency).is_some_and(|name| name == path))
    }

    fn compile(&self, texts: &BTreeMap<String, String>, needs_lines: bool) -> Result<Recompiled, String> {
        let failure = |error| format!("the files could not be copied ({error})");
        let folder = tempfile::tempdir().map_err(failure)?;
        let root = fs::canonicalize(folder.path()).map_err(failure)?;
        self.copy(&root, texts).map_err(failure)?;
        let subject = self.load(&root, needs_lines).map_err(|_| "the source no longer compiles")?;
        let mut original_paths = BTreeMap::new();
        for file in &subject.program.source_map.files {
            let real = fs::canonicalize(&file.path).unwrap_or_default();
            if self.names.get(&real).is_some_and(|name| texts.contains_key(name)) {
                return Err(format!("the compiler still reads the old {}, by an absolute path", file.path));
            }
            let original =
                real.strip_prefix(&root).ok().and_then(|rest| self.name_of(&Path::new("/").join(rest)));
            original_paths.extend(original.map(|name| (file.path.clone(), name.clone())));
        }
        Ok(Recompiled { subject, original_paths })
    }
}

/// A unified diff for `patch -p1` or `git apply`. Its paths start from the current folder, or from
/// the nearest one above it that holds every changed file, which is then returned too.
pub fn unified_diff(patch: &Patch, subject: &Subject) -> Result<(Vec<u8>, Option<PathBuf>), Failure> {
    let real =
        |path: &str| fs::canonicalize(path).map_err(|error| files::failure("read", path.as_ref(), &error));
    let texts = patch.texts(subject).into_iter().map(|(path, text)| Ok((real(&path)?, text)));
    let (texts, here) = (texts.collect::<Result<Vec<_>, Failure>>()?, real(".")?);
    let base =
        here.ancestors().find(|base| texts.iter().all(|(path, _)| path.starts_with(base))).unwrap_or(&here);
    let mut diff = Vec::new();
    for (path, text) in &texts {
        let old = files::read_bytes(path, crate::syntax::FILE_LIMIT)?;
        let new = files::decoded(path, &old)?.encode(text);
        let name = path.strip_prefix(base).unwrap_or(path).to_string_lossy();
        // A tab ends a name that has spaces in it.
        let end = if name.contains(' ') { "\t" } else { "" };
        diff.extend(format!("--- a/{name}{end}\n+++ b/{name}{end}\n").bytes());
        let hunks = DiffOptions::new().create_patch_bytes(&old, &new).to_bytes();
        diff.extend(hunks.split_inclusive(|&byte| byte == b'\n').skip(2).flatten());
    }
    Ok((diff, (base != here).then(|| base.into())))
}
