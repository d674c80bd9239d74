//! Text to [`Program`]: SPARC assembly, `.litmus` and `.while` files, and conditions, with errors that point.

mod assembler;
pub mod c;
pub mod cat;
mod compiled;
mod condition;
mod decode;
pub mod delay_slots;
mod designator;
mod diagnostic;
mod edit;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod imperative;
mod lines;
mod litmus;
mod log;
mod preprocessor;
mod query;
mod site;
mod splice;
#[cfg(test)]
mod tests;
mod units;
mod vacuity;

pub use assembler::annotations_in_c_comments;
pub use compiled::{global_names, kept_symbol, point_into_c};
pub use decode::{Decoded, FILE_LIMIT, decode};
pub use diagnostic::{Diagnostic, Diagnostics, near_miss};
pub use edit::{edit, existing_fences, with_slots};
pub use imperative::{fence_statements, statement_at};
pub use lines::line_at;
pub use litmus::riscv_fence;
pub use log::{HardwareTest, name_in_log, read_log};
pub use preprocessor::Preprocessing;
pub use query::query;
pub use site::{Edit, Site};
pub use units::join_units;

use crate::program::{Dialect, Program, PropertyKind, Quantifier};
use assembler::Mnemonics;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;

/// Everything that a program is made from, so that it can be stored, edited and read again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    /// The file as the user named it. Its stem names the program.
    pub path: String,
    /// The bytes of a path that is not UTF-8, which `path` only approximates.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path_bytes: Option<Vec<u8>>,
    /// Decoded, with `\n` line ends.
    pub text: String,
    pub dialect: Dialect,
    pub overrides: Overrides,
    /// Present if the text goes through the C preprocessor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub preprocessing: Option<Preprocessing>,
    /// The C files that the text's debug information names, by their paths there.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub c_texts: BTreeMap<String, String>,
}

/// Flags that replace the file's `!@` lines.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Overrides {
    pub claim: Option<(Quantifier, String)>,
    pub observe: Vec<String>,
    pub init: Vec<String>,
    pub cores: Vec<String>,
    pub setup: Option<String>,
    pub finale: Option<String>,
    /// The cores of a program with `main`, in place of as many as it is seen to need.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub threads: Option<usize>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub spurious_wakeups: bool,
    /// These add to the file's own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub properties: Vec<(PropertyKind, String)>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub endless: bool,
}

impl Overrides {
    /// The claim, with the flag that gives it.
    pub fn flagged_claim(&self) -> Option<(Quantifier, &'static str, &str)> {
        let (quantifier, text) = self.claim.as_ref()?;
        let flag = match quantifier {
            Quantifier::Exists => "--exists",
            Quantifier::Forall => "--forall",
            Quantifier::Never => "--never",
        };
        Some((*quantifier, flag, text))
    }
}

impl Source {
    /// The path of a program that was given on the command line.
    pub const INLINE: &'static str = "<program>";

    /// A `.litmus` or `.while` file, by its extension or its first line; otherwise assembly.
    pub fn new(path: impl Into<String>, text: impl Into<String>) -> Self {
        let (path, text) = (path.into(), text.into());
        let dialect = match Path::new(&path).extension().map(|end| end.to_ascii_lowercase()) {
            Some(end) if end == "while" => Dialect::While,
            Some(end) if end == "litmus" => Dialect::Litmus,
            None if imperative::looks_like_while(&text) => Dialect::While,
            Some(end) if end == "txt" && imperative::looks_like_while(&text) => Dialect::While,
            _ if looks_like_litmus(&text) => Dialect::Litmus,
            _ => Dialect::Assembly,
        };
        let source = Self {
            path,
            path_bytes: None,
            text,
            dialect,
            overrides: Overrides::default(),
            preprocessing: None,
            c_texts: BTreeMap::new(),
        };
        Self { preprocessing: source.is_named_for_preprocessing().then(Preprocessing::default), ..source }
    }

    /// Whether a compiler driver would preprocess the file before assembling it.
    fn is_named_for_preprocessing(&self) -> bool {
        self.dialect == Dialect::Assembly && self.has_extension(&["S", "sx"])
    }

    fn has_extension(&self, extensions: &[&str]) -> bool {
        Path::new(&self.path)
            .extension()
            .is_some_and(|end| extensions.iter().any(|extension| end == *extension))
    }

    /// The program's name: the file's, less its folder and extension.
    pub fn name(&self) -> String {
        Path::new(&self.path).file_stem().map_or(self.path.clone(), |stem| stem.to_string_lossy().into())
    }
}

/// A litmus test opens with its architecture and its name.
fn looks_like_litmus(text: &str) -> bool {
    const ARCHITECTURES: [&str; 10] =
        ["X86", "X86_64", "SPARC", "AArch64", "ARM", "PPC", "RISCV", "MIPS", "LISA", "C"];
    let mut words = text.trim_start().lines().next().unwrap_or("").split_whitespace();
    words.next().is_some_and(|first| ARCHITECTURES.iter().any(|name| name.eq_ignore_ascii_case(first)))
        && words.next().is_some_and(|name| !name.starts_with(['=', ':']))
}

/// The words of `text` on one line, with one space between them.
pub fn single_spaced(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for word in text.split_whitespace() {
        line.extend([if line.is_empty() { "" } else { " " }, word]);
    }
    line
}

/// The length of the `(* *)` comment that opens `text`, unless it never ends. As in herd, comments nest.
fn comment_length(text: &str) -> Option<usize> {
    let (mut depth, mut index) = (0, 0);
    loop {
        match text.as_bytes().get(index..index + 2)? {
            b"(*" => (depth, index) = (depth + 1, index + 2),
            b"*)" if depth == 1 => return Some(index + 2),
            b"*)" => (depth, index) = (depth - 1, index + 2),
            _ => index += 1,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Parsed {
    pub program: Program,
    pub warnings: Diagnostics,
}

pub fn parse(source: &Source) -> Result<Parsed, Diagnostics> {
    let mut parsed = match source.dialect {
        Dialect::Litmus => litmus::parse(source),
        Dialect::While => imperative::parse(source),
        Dialect::Assembly | Dialect::CompiledC => assembler::assemble(source, Mnemonics::Sparc),
    }
    .map_err(|errors| if source.has_extension(&CPP_EXTENSIONS) { refuse_cpp(source) } else { errors })?;
    let Overrides { properties, endless, .. } = &source.overrides;
    let dropped =
        properties.first().filter(|_| parsed.program.properties.is_empty()).map(|(kind, _)| kind.flag());
    if let Some(flag) = dropped.or((*endless && !parsed.program.is_endless).then_some("--endless")) {
        let error = Diagnostic::error(format!("{flag} applies only to assembly, C and .while files"));
        return Err(Diagnostics::single(&source.path, &source.text, error));
    }
    if let Some(warning) = vacuity::check_assertions(&parsed.program) {
        parsed.warnings.push(&source.path, &source.text, warning);
    }
    parsed.program.misreadings = parsed.warnings.misreadings().collect();
    Ok(parsed)
}

const CPP_EXTENSIONS: [&str; 8] = ["cpp", "cc", "cxx", "c++", "cp", "CPP", "hpp", "ii"];

/// What to do with a C++ file, to follow "C++ is not supported".
pub const CPP_ADVICE: &str = "write it in C, where <stdatomic.h> has the same atomics; or declare the entry \
    functions `extern \"C\"`, and run the .s file that a SPARC C++ compiler prints with `-O2 -S -fno-exceptions`";

fn refuse_cpp(source: &Source) -> Diagnostics {
    Diagnostics::single(
        &source.path,
        &source.text,
        Diagnostic::error("C++ is not supported").help(CPP_ADVICE),
    )
}
