//! A program, and the ways in which its executions end.

use super::{Error, ErrorKind};
use crate::analysis::Subject;
use crate::program;
use crate::syntax::{self, Source};
use std::sync::Arc;

/// An assembled program.
#[derive(Clone, Debug)]
pub struct Program {
    pub(super) subject: Arc<Subject>,
    pub(super) warnings: String,
}

impl Program {
    /// What the assembler warns of; empty if nothing.
    pub fn warnings(&self) -> &str {
        &self.warnings
    }

    pub(super) fn outcome(&self, outcome: &program::Outcome) -> Outcome {
        let program = &self.subject.program;
        let state = program.state(outcome).map(|(name, value)| (name.into(), value.to_string())).collect();
        Outcome { state, satisfies: program.satisfies(outcome) }
    }

    pub(super) fn fault(&self, fault: &program::Fault) -> Fault {
        let description = crate::report::notes::fault(&self.subject, fault);
        Fault { line: self.subject.program.line(fault.pc).0, description }
    }
}

/// A final state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Each observed location with its value as reports print it, such as `("0:%o0", "1")`.
    pub state: Vec<(String, String)>,
    /// The value of the program's condition, if it has one.
    pub satisfies: Option<bool>,
}

impl Outcome {
    /// The value of one location.
    pub fn get(&self, location: &str) -> Option<&str> {
        self.state.iter().find(|(name, _)| name == location).map(|(_, value)| &**value)
    }
}

/// A way in which an execution ends badly.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The source line, from 1.
    pub line: u32,
    /// What happened, and on which core.
    pub description: String,
}

/// Reads SPARC assembly, a `.litmus` test or a `.while` program. `name` is the file name that errors show,
/// and its extension helps to tell the three apart.
pub fn parse(name: &str, text: impl AsRef<[u8]>) -> Result<Program, Error> {
    let decoded = syntax::decode(text.as_ref())
        .map_err(|cause| Error::new(ErrorKind::Syntax, format!("{name}: {cause}")))?;
    let source = Source::new(name, decoded.text);
    let parsed = syntax::parse(&source).map_err(Error::of_syntax)?;
    if parsed.program.is_riscv() {
        let message = format!("{name}: the architecture `RISCV` is supported only by the command");
        return Err(Error::new(ErrorKind::Syntax, message));
    }
    let warnings = if parsed.warnings.is_empty() { String::new() } else { parsed.warnings.to_string() };
    Ok(Program { subject: Arc::new(Subject { source, program: parsed.program, compiled: None }), warnings })
}
