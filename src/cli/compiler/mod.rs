//! C in one step: has a SPARC compiler print the assembly. No shell is involved.

mod byte_order;
mod link;
mod probe;

use super::console::Remarks;
use super::files;
use super::flags::ProgramFlags;
use super::status::Failure;
use super::subprocess;
use crate::analysis::Compiled;
use crate::model::{AnyModel, Model};
use crate::parallel;
use crate::report::shell_words;
use crate::syntax::delay_slots::note_delay_slots;
use crate::syntax::{CPP_ADVICE, Source};
use parking_lot::Mutex;
use probe::Probes;
use std::env;
use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::OnceLock;

const CANDIDATES: [&str; 6] = [
    "sparc64-linux-gnu-gcc",
    "sparc64-unknown-linux-gnu-gcc",
    "sparc64-linux-gcc",
    "sparc64-elf-gcc",
    "sparc64-unknown-elf-gcc",
    "clang",
];

/// Longer assembly is compiled again with lines alone, so that types cannot push it past a limit.
const DEBUG_OUTPUT_LIMIT: usize = 8 << 20;

const INSTALL: &str = "\
install GCC for SPARC with its C library, or name a compiler with --cc. On Debian and Ubuntu:
  sudo apt install gcc-sparc64-linux-gnu libc6-dev-sparc64-cross";

const ONLY_64_BITS: &str =
    "simcpu has the 64-bit ABI only, so 32-bit code can fault falsely: use `-m64` in place of `-m32`";

pub struct Compiler {
    /// `--cc`, as words.
    chosen: Option<Vec<String>>,
    cflags: Vec<String>,
    /// The other files of the program.
    linked: Vec<PathBuf>,
    /// The value of GCC's `-mmemory-model`.
    memory_model: &'static str,
    /// Whether to find the lines of accesses in delay slots, by compiling a second time.
    pub notes_delay_slots: bool,
    /// With more than one, that second compilation starts beside the first, before it is known to be needed.
    pub jobs: usize,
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
fn memory_model(models: &[AnyModel]) -> &'static str {
    const KNOWN: [Model; 4] = [Model::Sc, Model::Tso, Model::Pso, Model::Rmo];
    let weakness =
        |model: &AnyModel| KNOWN.iter().position(|known| model == known).unwrap_or(KNOWN.len() - 1);
    KNOWN[models.iter().map(weakness).max().unwrap_or(0)].name()
}

fn is_on_path(name: &str) -> bool {
    let file = format!("{name}{}", env::consts::EXE_SUFFIX);
    env::var_os("PATH").is_some_and(|path| env::split_paths(&path).any(|folder| folder.join(&file).is_file()))
}

impl Compiler {
    pub fn new(flags: &ProgramFlags, models: &[AnyModel]) -> Result<Self, Failure> {
        let words =
            |cc: &String| if Path::new(cc).is_file() { Ok(vec![cc.clone()]) } else { split("--cc", cc) };
        let cflags: Vec<_> =
            flags.cflags.iter().map(|text| split("--cflags", text)).collect::<Result<_, _>>()?;
        let folders = flags.include.iter().map(|folder| format!("-I{folder}"));
        let macros = flags.define.iter().map(|definition| format!("-D{definition}"));
        Ok(Self {
            linked: flags.link.clone(),
            chosen: flags.cc.as_ref().map(words).transpose()?,
            cflags: cflags.into_iter().flatten().chain(folders).chain(macros).collect(),
            memory_model: memory_model(models),
            notes_delay_slots: true,
            jobs: 1,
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
            ("-g".into(), !is_given("-g")),
            (format!("-mmemory-model={}", self.memory_model), !found.is_clang && !is_given("-mmemory-model")),
        ];
        flags.into_iter().filter_map(|(flag, is_wanted)| is_wanted.then_some(flag)).collect()
    }

    /// The assembly for the C file at `path`, whose text and flags are in `source`. Unless the file
    /// `is_clean`, the compiler gets a copy, since compilers read neither UTF-16 nor no-break spaces.
    fn compile_unit(
        &self,
        path: &Path,
        source: &Source,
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
        let copy = (!is_clean).then(|| clean_copy(&path, &source.text)).transpose()?;
        let mut job = Job { words: command.iter().map(OsString::from).collect(), file: &path };
        if let Some(copy) = &copy {
            job.words.extend(["-iquote".into(), Path::new(".").join(&path).with_file_name("").into()]);
            job.file = &copy.path;
        }
        command.push(path.to_string_lossy().into());

        let twin = (self.notes_delay_slots && self.jobs > 1).then(|| job.without_delay_slots(found.is_clang));
        let both: Vec<_> = [&job].into_iter().chain(&twin).collect();
        let mut outputs = parallel::map(&both, self.jobs, |job| job.run([job.file]));
        let (mut output, mut twin_output) = (outputs.remove(0)?, outputs.pop());
        if output.stdout.len() > DEBUG_OUTPUT_LIMIT && defaults.iter().any(|flag| flag == "-g") {
            job.words.push("-g1".into());
            command.insert(command.len() - 1, "-g1".into());
            (output, twin_output) = (job.run([job.file])?, None);
        }
        let said = String::from_utf8_lossy(&output.stderr);
        let abi = command.iter().rfind(|word| ["-m32", "-m64"].contains(&word.as_str()));
        let abi_advice = abi.filter(|flag| *flag == "-m32").map(|_| ONLY_64_BITS);
        if !output.status.success() {
            let is_cpp =
                ["std::", "include <atomic>", "include <thread>"].iter().any(|it| source.text.contains(it));
            let lacks_libc = [
                "bits/",
                "gnu/stubs",
                "'pthread.h' file not",
                "pthread.h: No such",
                "assert.h: No such",
                "'assert.h' file not",
            ];
            let advice = if let Some(advice) = abi_advice {
                advice.into()
            } else if said.contains("fatal error") && lacks_libc.iter().any(|it| said.contains(it)) {
                INSTALL.into()
            } else if is_cpp {
                format!("C++ is not supported: {CPP_ADVICE}")
            } else {
                String::new()
            };
            return Err(format!("the compiler failed: {}\n{said}{advice}", shell_words(&command)).into());
        }
        abi_advice.into_iter().for_each(|advice| remarks.warning(advice));
        if !said.trim().is_empty() {
            remarks.warning(&format!("the compiler says:\n{said}"));
        }
        self.check_byte_order(&job, &source.text, remarks);
        let plain = files::decoded(&path, &output.stdout)?.text;
        let mut probes = Probes::new(&source.text, &plain, &source.overrides);
        let assembly = job.with_probes(&mut probes, found.is_clang)?.unwrap_or(plain);
        let unfilled =
            || job.without_delay_slots(found.is_clang).assembly(&mut probes, found.is_clang, twin_output);
        let assembly = if self.notes_delay_slots { note_delay_slots(assembly, unfilled) } else { assembly };
        Ok((assembly, Compiled { command, flags: self.repeating(&defaults), c_text: source.text.clone() }))
    }

    /// The `-D`, `-U` and `-I` among our flags, each as one word.
    pub fn preprocessor_flags(&self) -> Result<Vec<String>, Failure> {
        let (mut words, mut flags) = (self.chosen.iter().flatten().chain(&self.cflags), Vec::new());
        while let Some(word) = words.next() {
            match &**word {
                "-D" | "-U" | "-I" => flags.extend(words.next().map(|value| format!("{word}{value}"))),
                _ if ["-D", "-U", "-I"].iter().any(|flag| word.starts_with(flag)) => flags.push(word.clone()),
                _ if word.starts_with("-i") || word.starts_with("-Wp,") => {
                    return Err(format!("--cflags: a .S file takes -D, -U and -I, but not {word}").into());
                }
                _ => {}
            }
        }
        Ok(flags)
    }

    fn repeating(&self, defaults: &[String]) -> Vec<String> {
        let model = defaults.iter().filter(|flag| flag.starts_with("-mmemory-model"));
        let cflags: Vec<_> = model.chain(&self.cflags).cloned().collect();
        let cc = self.chosen.iter().map(|words| format!("--cc={}", shell_words(words)));
        cc.chain((!cflags.is_empty()).then(|| format!("--cflags={}", shell_words(&cflags))))
            .chain(self.linked.iter().map(|path| format!("--link={}", path.display())))
            .collect()
    }
}

/// A compiler's command, and the file that it is to read.
struct Job<'a> {
    words: Vec<OsString>,
    file: &'a Path,
}

impl Job<'_> {
    fn run(&self, more: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Output, Failure> {
        // With `-save-temps`, two compilers would read and write the same file in the current folder.
        static CURRENT_FOLDER: Mutex<()> = Mutex::new(());
        let saves_files = self.words.iter().any(|word| word.to_string_lossy().contains("-save-temps"));
        let _alone = saves_files.then(|| CURRENT_FOLDER.lock());
        let output = subprocess::output(Command::new(&self.words[0]).args(&self.words[1..]).args(more));
        output
            .map_err(|error| format!("cannot run the compiler `{}`: {error}", self.words[0].display()).into())
    }

    /// The job that gives the same assembly, with only `nop` in its delay slots.
    fn without_delay_slots(&self, is_clang: bool) -> Self {
        let flags: &[_] =
            if is_clang { &["-mllvm", "-disable-sparc-delay-filler"] } else { &["-fno-delayed-branch"] };
        let words = self.words.iter().cloned().chain(flags.iter().map(OsString::from)).collect();
        Job { words, ..*self }
    }

    /// The assembly with `probes`, if the compiler gives it. It may have given its `plain` output already.
    fn assembly(
        &self,
        probes: &mut Probes,
        is_clang: bool,
        plain: Option<Result<Output, Failure>>,
    ) -> Option<String> {
        self.with_probes(probes, is_clang).ok()?.or_else(|| {
            let output =
                plain.unwrap_or_else(|| self.run([self.file])).ok().filter(|it| it.status.success())?;
            Some(files::decoded(self.file, &output.stdout).ok()?.text)
        })
    }

    /// The assembly of the file followed by those of `probes` that compile, if any do.
    fn with_probes(&self, probes: &mut Probes, is_clang: bool) -> Result<Option<String>, Failure> {
        let all_errors = if is_clang { "-ferror-limit=0" } else { "-fmax-errors=0" };
        while !probes.is_empty() {
            // The assembly is named after this file, which must be the user's name for lines to be found.
            let main = ScratchFile::new(self.file, &probes.text())?;
            let flags = ["-w", all_errors, "-include"].map(Path::new);
            let output = self.run(flags.into_iter().chain([self.file, &main.path]))?;
            if output.status.success() {
                return Ok(Some(files::decoded(self.file, &output.stdout)?.text));
            }
            let said = String::from_utf8_lossy(&output.stderr);
            if !probes.drop_refused(&said) {
                let file = self.file.display();
                return Err(format!(
                    "the compiler failed when asked to keep what is checked in {file}:\n{said}"
                )
                .into());
            }
        }
        Ok(None)
    }
}

fn clean_copy(path: &Path, text: &str) -> Result<ScratchFile, Failure> {
    let name = path.to_string_lossy().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
    ScratchFile::new(path, &format!("#line 1 \"{name}\"\n{text}"))
}

/// A file in a folder of its own, which lasts as long as this does.
struct ScratchFile {
    _folder: tempfile::TempDir,
    path: PathBuf,
}

impl ScratchFile {
    fn new(namesake: &Path, text: &str) -> Result<Self, Failure> {
        let folder = tempfile::tempdir()
            .map_err(|error| files::failure("make a folder in", &env::temp_dir(), &error))?;
        let path = folder.path().join(namesake.file_name().unwrap_or_default());
        files::write_atomically(&path, text.as_bytes())?;
        Ok(Self { _folder: folder, path })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn c_is_compiled_for_the_weakest_model() {
        assert_eq!(memory_model(&[Model::Pso, Model::Sc, Model::Tso].map(AnyModel::from)), "pso");
        assert_eq!(memory_model(&[Model::Tso, Model::Tree].map(AnyModel::from)), "rmo");
    }
}
