//! Text to [`Program`]: SPARC assembly, `.litmus` files and conditions, with errors that point.

use crate::program::{Dialect, Quantifier};
use serde::{Deserialize, Serialize};

/// Everything that a program is made from, so that it can be stored, edited and read again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    /// The file as the user named it. Its stem names the program.
    pub path: String,
    /// Decoded, with `\n` line ends.
    pub text: String,
    pub dialect: Dialect,
    pub overrides: Overrides,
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
}
