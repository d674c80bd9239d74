//! The program that a job is about, with the text that it came from.

use crate::program::{Address, Line, Misread, Misreading, Pc, Program, Quantifier, SourceFrame, Width};
use crate::syntax::{Preprocessing, Source};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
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
        self.program.assertions > 0
            || !self.program.properties.is_empty()
            || self.quantifier().is_some_and(|word| word != Quantifier::Exists)
    }

    /// The misreadings of the code alone, for a job that no condition bears on.
    pub(super) fn code_misreadings(&self) -> Vec<Misreading> {
        self.program.misreadings.iter().filter(|it| it.part == Misread::Code).cloned().collect()
    }

    /// Whether a C file has assertions, though its assembly has none.
    pub fn has_lost_its_assertions(&self) -> bool {
        let asserts =
            |text: &str| ["assert(", "abort(", "__builtin_trap("].iter().any(|call| text.contains(call));
        self.program.assertions == 0
            && self.compiled.as_ref().is_some_and(|compiled| asserts(&compiled.c_text))
    }

    /// Whether outcomes are beside the point: the claim is the assertions, and nothing was asked for.
    pub fn has_incidental_outcomes(&self) -> bool {
        const FEW: usize = 8;
        let program = &self.program;
        program.observes_by_default
            && program.assertions > 0
            && (self.compiled.is_some() || program.observed > FEW)
    }

    /// Where in the C the assertions are that survived the optimiser.
    pub fn assertion_lines(&self) -> BTreeSet<(&str, Line)> {
        let program = &self.program;
        let assertions =
            (0..).map(Pc).zip(&program.code).filter(|(_, instruction)| instruction.is_assertion());
        assertions
            .filter_map(|(pc, _)| program.source_map.frames(pc).first())
            .map(|it| (&*it.file, it.line))
            .collect()
    }

    /// The text of a C file, by the path that the debug information gives it.
    pub fn c_text(&self, path: &str) -> Option<&str> {
        let main = self.compiled.as_ref().filter(|_| self.program.source_map.is_main_file(path));
        main.map(|compiled| &compiled.c_text).or_else(|| self.source.c_texts.get(path)).map(String::as_str)
    }

    pub fn c_line(&self, frame: &SourceFrame) -> Option<&str> {
        let Line(line) = frame.line;
        self.c_text(&frame.file)?.lines().nth(line.checked_sub(1)? as usize)
    }

    /// Drops the inner frames that would tell a reader nothing. Those are in the system's headers, or in a
    /// library's primitives: functions that a macro defines, or that the library calls by way of a macro.
    pub fn telling_frames<'a>(&self, frames: &'a [SourceFrame]) -> &'a [SourceFrame] {
        let is_primitive = |frame: &SourceFrame, caller: &SourceFrame| {
            let is_absent_from = |at: &SourceFrame| {
                frame
                    .function
                    .as_deref()
                    .zip(self.c_line(at))
                    .is_some_and(|(name, line)| !line.contains(name))
            };
            frame.file.starts_with("/usr/") && !frame.file.starts_with("/usr/local/")
                || frame.opens_function && is_absent_from(frame)
                || !self.program.source_map.is_main_file(&caller.file) && is_absent_from(caller)
        };
        &frames[frames.windows(2).take_while(|pair| is_primitive(&pair[0], &pair[1])).count()..]
    }

    pub fn quantifier(&self) -> Option<Quantifier> {
        self.program.claim.as_ref().map(|claim| claim.quantifier)
    }
}

/// The C name of what is at `address`, if it has one outside any execution.
pub(super) fn c_name(program: &Program, address: Address) -> Option<String> {
    let names = program.names();
    names.location(address, names.width_at(address).unwrap_or(Width::Byte))
}
