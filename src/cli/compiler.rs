//! C in one step: has a SPARC compiler print the assembly. No shell is involved.

use super::console::Remarks;
use super::files;
use super::flags::ProgramFlags;
use super::status::Failure;
use super::subprocess;
use crate::analysis::Compiled;
use crate::model::Model;
use crate::report::shell_words;
use std::env;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

const CANDIDATES: [&str; 6] = [
    "sparc64-linux-gnu-gcc",
    "sparc64-unknown-linux-gnu-gcc",
    "sparc64-linux-gcc",
    "sparc64-elf-gcc",
    "sparc64-unknown-elf-gcc",
    "clang",
];

const INSTALL: &str = "\
install GCC for SPARC (on Debian and Ubuntu: apt install gcc-sparc64-linux-gnu) or Clang,
or name a compiler with --cc";

pub struct Compiler {
    /// `--cc`, as words.
    chosen: Option<Vec<String>>,
    cflags: Vec<String>,
    /// The value of GCC's `-mmemory-model`.
    memory_model: &'static str,
    /// Looked for when the first C file comes.
    found: OnceLock<Result<Found, String>>,
}

struct Found {
    words: Vec<String>,
    is_clang: bool,
}

fn split(flag: &str, text: &str) -> Result<Vec<String>, Failure> {
    shlex::split(text).ok_or_else(|| format!("{flag}: a quote is never closed in `{text}`").into())
}

/// The weakest of `models` as GCC names it, with `rmo` for those that it lacks.
fn memory_model(models: &[Model]) -> &'static str {
    const KNOWN: [Model; 4] = [Model::Sc, Model::Tso, Model::Pso, Model::Rmo];
    let weakness = |model| KNOWN.iter().position(|known| known == model).unwrap_or(KNOWN.len() - 1);
    KNOWN[models.iter().map(weakness).max().unwrap_or(0)].name()
}

fn is_on_path(name: &str) -> bool {
    let file = format!("{name}{}", env::consts::EXE_SUFFIX);
    env::var_os("PATH").is_some_and(|path| env::split_paths(&path).any(|folder| folder.join(&file).is_file()))
}

impl Compiler {
    pub fn new(flags: &ProgramFlags, models: &[Model]) -> Result<Self, Failure> {
        let words =
            |cc: &String| if Path::new(cc).is_file() { Ok(vec![cc.clone()]) } else { split("--cc", cc) };
        let cflags: Vec<_> =
            flags.cflags.iter().map(|text| split("--cflags", text)).collect::<Result<_, _>>()?;
        Ok(Self {
            chosen: flags.cc.as_ref().map(words).transpose()?,
            cflags: cflags.concat(),
            memory_model: memory_model(models),
            found: OnceLock::new(),
        })
    }

    fn find(&self) -> Result<Found, String> {
        let Some(words) = self.chosen.clone() else {
            let name = CANDIDATES.into_iter().find(|name| is_on_path(name));
            let name = name.ok_or(format!("no SPARC C compiler is on PATH\n{INSTALL}"))?;
            return Ok(Found { words: vec![name.into()], is_clang: name == "clang" });
        };
        let (name, rest) = words.split_first().ok_or("--cc names no compiler")?;
        let ask = |flag| {
            let answer = subprocess::output(Command::new(name).args(rest).arg(flag));
            let answer = answer.map_err(|error| {
                let advice = if error.kind() == ErrorKind::NotFound { INSTALL } else { "" };
                format!("cannot run the compiler `{name}`: {error}\n{advice}")
            })?;
            Ok::<_, String>(String::from_utf8_lossy(&answer.stdout).trim().to_owned())
        };
        let is_clang = ask("--version")?.contains("clang");
        let target = if is_clang { String::new() } else { ask("-dumpmachine")? };
        if !target.is_empty() && !target.contains("sparc") {
            return Err(format!("`{name}` compiles for {target}, not for SPARC\n{INSTALL}"));
        }
        Ok(Found { words, is_clang })
    }

    /// Our own flags, less those that the user has chosen otherwise.
    fn defaults(&self, found: &Found) -> Vec<String> {
        let is_given =
            |start: &str| found.words[1..].iter().chain(&self.cflags).any(|word| word.starts_with(start));
        let has_target = is_given("--target") || is_given("-target");
        let flags = [
            ("--target=sparcv9-linux-gnu".into(), found.is_clang && !has_target),
            ("-S".into(), true),
            ("-O2".into(), !is_given("-O")),
            ("-g1".into(), !is_given("-g")),
            (format!("-mmemory-model={}", self.memory_model), !found.is_clang && !is_given("-mmemory-model")),
        ];
        flags.into_iter().filter_map(|(flag, is_wanted)| is_wanted.then_some(flag)).collect()
    }

    /// The assembly for the C file at `path`. Unless that `is_clean`, the compiler gets a copy of
    /// `c_text`, since compilers read neither UTF-16 nor no-break spaces.
    pub fn compile(
        &self,
        path: &Path,
        c_text: String,
        is_clean: bool,
        remarks: &mut Remarks,
    ) -> Result<(String, Compiled), Failure> {
        let found = self.found.get_or_init(|| self.find());
        let found = found.as_ref().map_err(|cause| format!("cannot compile {}: {cause}", path.display()))?;
        let defaults = self.defaults(found);
        let mut command = [&found.words[..], &defaults, &self.cflags].concat();
        command.extend(["-o", "-"].map(String::from));
        if path.extension().is_some_and(|extension| extension != "c") {
            command.push("-xc".into());
        }
        let is_like_a_flag = path.to_string_lossy().starts_with(['-', '@']);
        let path = if is_like_a_flag { Path::new(".").join(path) } else { path.into() };

        let copy = (!is_clean).then(|| CleanCopy::new(&path, &c_text)).transpose()?;
        let file = copy.as_ref().map_or_else(|| vec![path.clone().into()], CleanCopy::arguments);
        let output = subprocess::output(Command::new(&command[0]).args(&command[1..]).args(file));
        let output = output.map_err(|error| format!("cannot run the compiler `{}`: {error}", command[0]))?;
        command.push(path.to_string_lossy().into());

        let said = String::from_utf8_lossy(&output.stderr);
        if !output.status.success() {
            return Err(format!("the compiler failed: {}\n{said}", shell_words(&command)).into());
        }
        if !said.trim().is_empty() {
            remarks.warning(&format!("the compiler says:\n{said}"));
        }
        let assembly = files::decoded(&path, &output.stdout)?.text;
        Ok((assembly, Compiled { command, flags: self.repeating(&defaults), c_text }))
    }

    fn repeating(&self, defaults: &[String]) -> Vec<String> {
        let model = defaults.iter().filter(|flag| flag.starts_with("-mmemory-model"));
        let cflags: Vec<_> = model.chain(&self.cflags).cloned().collect();
        let cc = self.chosen.iter().map(|words| format!("--cc={}", shell_words(words)));
        cc.chain((!cflags.is_empty()).then(|| format!("--cflags={}", shell_words(&cflags)))).collect()
    }
}

/// A C file's clean text in a scratch folder, under its own name.
struct CleanCopy {
    _folder: tempfile::TempDir,
    copy: PathBuf,
    home: PathBuf,
}

impl CleanCopy {
    fn new(path: &Path, text: &str) -> Result<Self, Failure> {
        let folder = tempfile::tempdir()
            .map_err(|error| files::failure("make a folder in", &env::temp_dir(), &error))?;
        let copy = folder.path().join(path.file_name().unwrap_or_default());
        let name = path.to_string_lossy().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        files::write_atomically(&copy, format!("#line 1 \"{name}\"\n{text}").as_bytes())?;
        Ok(Self { _folder: folder, copy, home: Path::new(".").join(path).with_file_name("") })
    }

    fn arguments(&self) -> Vec<OsString> {
        vec!["-iquote".into(), self.home.clone().into(), self.copy.clone().into()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn c_is_compiled_for_the_weakest_model() {
        assert_eq!(memory_model(&[Model::Pso, Model::Sc, Model::Tso]), "pso");
        assert_eq!(memory_model(&[Model::Tso, Model::Tree]), "rmo");
    }
}
