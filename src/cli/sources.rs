//! The flags that give programs: files, or `-e` with the text of a `.while` program.

use super::console::Console;
use super::input::Inputs;
use super::status::Failure;
use crate::syntax::Source;
use clap::Args;
use std::path::PathBuf;

/// A command that flattens this must call the argument with its files `files`.
#[derive(Clone, Debug, Args)]
pub struct InlineFlag {
    /// A .while program in place of a file, such as 'x := 1; a := y || y := 1; b := x'
    #[arg(short = 'e', long = "program", value_name = "TEXT", conflicts_with = "files")]
    inline: Option<String>,
}

impl InlineFlag {
    /// The programs in `files`, or else the one that was given as text.
    pub fn inputs(&self, files: &[PathBuf], is_check: bool, console: &Console) -> Result<Inputs, Failure> {
        let mut inputs = Inputs::gather(files, is_check, console)?;
        self.inline.iter().for_each(|text| inputs.add_text(Source::INLINE, text));
        Ok(inputs)
    }
}

/// The programs of a command that takes any number.
#[derive(Clone, Debug, Args)]
pub struct InputFlags {
    /// Assembly, C, .litmus or .while files, folders of them, or - for standard input
    #[arg(required_unless_present = "inline", value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    inline: InlineFlag,
}

impl InputFlags {
    pub fn gather(&self, is_check: bool, console: &Console) -> Result<Inputs, Failure> {
        self.inline.inputs(&self.files, is_check, console)
    }
}
