//! The program that a job is about, with the text that it came from.

use crate::program::{Program, Quantifier};
use crate::syntax::{Preprocessing, Source};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

#[derive(Clone, Debug)]
pub struct Subject {
    pub source: Source,
    pub program: Program,
    pub compiled: Option<Compiled>,
}

/// How a C file became the assembly in [`Source::text`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Compiled {
    /// The compiler's command, as words.
    pub command: Vec<String>,
    /// Our own flags that compile it the same way again, whatever `--mem` is.
    pub flags: Vec<String>,
    pub c_text: String,
}

impl Subject {
    /// A hash of the text and the flags that override it, but not of the file's name.
    pub fn hash(&self) -> String {
        let Source { text, dialect, overrides, .. } = &self.source;
        // Compiled assembly names the folder that it was compiled in.
        let text = self.compiled.as_ref().map_or(text, |compiled| &compiled.c_text);
        let mut bytes = serde_json::to_vec(&(dialect, overrides)).unwrap_or_default();
        bytes.extend(text.bytes());
        if let Some(Preprocessing { flags, headers }) = &self.source.preprocessing {
            let definitions = flags.iter().filter(|flag| !flag.starts_with("-I"));
            bytes.extend(definitions.chain(headers.values()).flat_map(|text| text.bytes()));
        }
        if self.compiled.is_some() {
            bytes.extend(self.program.origins.iter().flat_map(|origin| origin.statement.bytes()));
        }
        format!("{:016x}", xxh3_64(&bytes))
    }

    /// Whether there is anything to prove: a claim or an assertion. `exists` only asks.
    pub fn has_claim(&self) -> bool {
        self.program.assertions > 0 || self.quantifier().is_some_and(|word| word != Quantifier::Exists)
    }

    /// Whether a C file speaks of assertions, though its assembly has none.
    pub fn has_lost_its_assertions(&self) -> bool {
        let asserts =
            |text: &str| ["assert(", "abort(", "__builtin_trap("].iter().any(|call| text.contains(call));
        self.program.assertions == 0
            && self.compiled.as_ref().is_some_and(|compiled| asserts(&compiled.c_text))
    }

    pub fn quantifier(&self) -> Option<Quantifier> {
        self.program.claim.as_ref().map(|claim| claim.quantifier)
    }
}
