//! From the names on the command line to programs.

use super::c_files::read_c_files;
use super::compiler::Compiler;
use super::console::{Console, Remarks};
use super::files;
use super::flags::ProgramFlags;
use super::status::Failure;
use crate::analysis::{Compiled, Subject};
use crate::generate::examples::{self, Example};
use crate::model::AnyModel;
use crate::program::Dialect;
use crate::syntax::{
    Decoded, Diagnostics, FILE_LIMIT, Overrides, Preprocessing, Source, annotations_in_c_comments, near_miss,
    parse, point_into_c,
};
use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::{fs, io};

/// The programs that a command was given, with folders opened.
#[derive(Debug, Default)]
pub struct Inputs {
    pub files: Vec<Input>,
    pub has_folder: bool,
}

#[derive(Debug)]
pub struct Input {
    pub path: PathBuf,
    content: InputContent,
}

#[derive(Debug)]
enum InputContent {
    File,
    StandardInput(Vec<u8>),
    /// A `.while` program from the command line.
    Inline(String),
    Bundled(&'static Example),
    /// Why there is none, which is reported in its turn.
    Missing(String),
}

pub fn bundled(name: &str) -> Option<&'static Example> {
    let is_named = |known: &str| {
        [known, known.trim_end_matches(".s").trim_end_matches(".S")]
            .iter()
            .any(|form| form.eq_ignore_ascii_case(name))
    };
    examples::bundled().find(|example| is_named(example.name))
}

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension()
        .is_some_and(|found| extensions.iter().any(|extension| found.eq_ignore_ascii_case(extension)))
}

impl Inputs {
    /// Opens folders and reads standard input, after which signals are caught. A bundled program never
    /// stands in for a missing file when `is_check`, since a check must not pass on the wrong file.
    pub fn gather(paths: &[PathBuf], is_check: bool, console: &Console) -> Result<Self, Failure> {
        if paths.iter().filter(|path| *path == Path::new("-")).count() > 1 {
            return Err("standard input (`-`) can be read only once".into());
        }
        let mut inputs = Self::default();
        for path in paths {
            let content = match fs::metadata(path) {
                _ if path == Path::new("-") => {
                    InputContent::StandardInput(files::read_bytes(path, FILE_LIMIT)?)
                }
                Ok(found) if found.is_dir() => {
                    let before = inputs.files.len();
                    inputs.has_folder = true;
                    inputs.add_folder(path);
                    if inputs.files.len() > before {
                        continue;
                    }
                    InputContent::Missing(format!(
                        "the folder {} has no .s, .c, .litmus or .while file",
                        path.display()
                    ))
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() => {
                    absent(path, is_check)
                }
                _ => InputContent::File,
            };
            inputs.files.push(Input { path: path.clone(), content });
        }
        console.catch_signals();
        Ok(inputs)
    }

    pub fn add_text(&mut self, name: &str, text: &str) {
        self.files.push(Input { path: name.into(), content: InputContent::Inline(text.into()) });
    }

    /// In the order of their names, without hidden files or links to folders.
    fn add_folder(&mut self, folder: &Path) {
        let listed = |entry: io::Result<fs::DirEntry>| {
            entry.and_then(|entry| Ok((entry.file_name(), entry.file_type()?)))
        };
        let mut entries: Vec<_> = match fs::read_dir(folder).and_then(|entries| entries.map(listed).collect())
        {
            Ok(entries) => entries,
            Err(error) => {
                let content = InputContent::Missing(format!("cannot list {}: {error}", folder.display()));
                return self.files.push(Input { path: folder.into(), content });
            }
        };
        entries.retain(|(name, _)| !name.as_encoded_bytes().starts_with(b"."));
        entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for (name, kind) in entries {
            let path = folder.join(name);
            if kind.is_dir() {
                self.add_folder(&path);
            } else if (kind.is_file() || kind.is_symlink())
                && has_extension(&path, &["s", "sx", "c", "litmus", "while"])
            {
                self.files.push(Input { path, content: InputContent::File });
            }
        }
    }
}

fn absent(path: &Path, is_check: bool) -> InputContent {
    let name = path.to_string_lossy();
    let hint = match bundled(&name) {
        Some(example) if !is_check => return InputContent::Bundled(example),
        Some(Example { name, .. }) => {
            format!(
                "\n--check never falls back on a bundled program; `simcpu examples {name} > {name}` saves it"
            )
        }
        None => near_miss(&name, examples::bundled().map(|example| example.name))
            .map_or(String::new(), |near| format!("\ndid you mean the bundled `{near}`?")),
    };
    InputContent::Missing(format!("cannot read {name}: no such file or directory{hint}"))
}

/// Turns inputs into programs, as the flags say.
pub struct Loader {
    overrides: Overrides,
    pub compiler: Compiler,
}

impl Loader {
    /// C is compiled once, for the weakest of `models`.
    pub fn new(flags: &ProgramFlags, models: &[AnyModel]) -> Result<Self, Failure> {
        Ok(Self { overrides: flags.overrides()?, compiler: Compiler::new(flags, models)? })
    }

    /// Loads `input`, and prints its notes and warnings at once.
    pub fn load_and_remark(&self, input: &Input, console: &Console) -> Result<Subject, Failure> {
        let mut remarks = console.remarks();
        let subject = self.load(input, &mut remarks);
        console.remark(remarks);
        subject
    }

    pub fn load(&self, input: &Input, remarks: &mut Remarks) -> Result<Subject, Failure> {
        let bytes = input.bytes()?;
        let text = files::decoded(&input.path, &bytes)?.text;
        let mut source = Source::new(input.path.to_string_lossy(), text);
        source.path_bytes =
            input.path.to_str().is_none().then(|| input.path.as_os_str().as_encoded_bytes().into());
        source.overrides = self.overrides.clone();
        let mut compiled = None;
        if self.compiler.has_linked_files() && !has_extension(&input.path, &["c"]) {
            return Err(format!("--link needs a C file as the program, and {} is none", source.path).into());
        }
        match input.content {
            InputContent::Bundled(Example { name, assembly, .. }) => {
                remarks.note(&format!("there is no file {}, so this is the bundled {name}", source.path));
                if let Some(assembly) = assembly {
                    if self.compiler.has_flags() {
                        let advice = format!("`simcpu examples {name} > {name}` saves it");
                        return Err(format!("the bundled {name} is already compiled; {advice}").into());
                    }
                    let command = examples::COMPILE.split(' ').chain([*name]).map(String::from).collect();
                    let c_text = std::mem::replace(&mut source.text, (*assembly).into());
                    source.dialect = Dialect::CompiledC;
                    compiled = Some(Compiled { command, flags: Vec::new(), c_text });
                }
                if name.ends_with(".S") {
                    let flags = self.compiler.preprocessor_flags()?;
                    source.preprocessing = Some(Preprocessing { flags, ..Preprocessing::default() });
                }
            }
            InputContent::StandardInput(_) => {}
            InputContent::Inline(_) => source.dialect = Dialect::While,
            _ if has_extension(&input.path, &["c"]) => {
                let is_clean = source.text.as_bytes() == &*bytes;
                let (assembly, record) = self.compiler.compile(&input.path, &source, is_clean, remarks)?;
                let mut lost = Diagnostics::default();
                annotations_in_c_comments(&source.text)
                    .for_each(|it| lost.push(&source.path, &source.text, it));
                remarks.diagnostics(&lost);
                (source.text, source.dialect, compiled) = (assembly, Dialect::CompiledC, Some(record));
            }
            _ if source.preprocessing.is_some() => {
                let flags = self.compiler.preprocessor_flags()?;
                let mut read =
                    |path: &str| Path::new(path).is_file().then(|| files::read_text(path.as_ref()).ok())?;
                source.preprocessing = Some(Preprocessing::gather(&source, flags, &mut read));
            }
            _ => {}
        }
        let placed = |mut diagnostics| {
            if let Some(Compiled { c_text, .. }) = &compiled {
                point_into_c(&mut diagnostics, &source.path, &source.text, c_text);
            }
            diagnostics
        };
        let parsed = parse(&source).map_err(placed)?;
        remarks.diagnostics(&placed(parsed.warnings));
        let mut subject = Subject { source, program: parsed.program, compiled };
        read_c_files(&mut subject);
        Ok(subject)
    }
}

impl Input {
    fn bytes(&self) -> Result<Cow<'_, [u8]>, Failure> {
        match &self.content {
            InputContent::File => files::read_bytes(&self.path, FILE_LIMIT).map(Cow::Owned),
            InputContent::StandardInput(bytes) => Ok(bytes.into()),
            InputContent::Inline(text) => Ok(text.as_bytes().into()),
            InputContent::Bundled(example) => Ok(example.text.as_bytes().into()),
            InputContent::Missing(why) => Err(why.clone().into()),
        }
    }

    /// The text with the way in which it was saved, for writing an edited copy.
    pub fn decoded(&self) -> Result<Decoded, Failure> {
        files::decoded(&self.path, &self.bytes()?)
    }
}
