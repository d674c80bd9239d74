//! The library's one error.

use crate::analysis::JobError;
use crate::syntax::Diagnostics;

/// Why a job could not be done. Its text is meant for a person, and its [`kind`](Self::kind) for a program.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The causes of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text of a program or a condition cannot be read.
    Syntax,
    /// A setting is unknown, out of range, or does not suit the program or the model.
    Unsuitable,
    /// The check is known to read something other than what the program's author meant.
    Misread,
    /// A limit was reached before there was an answer.
    Limit,
    /// The flag given to [`Search::stop_on`](crate::Search::stop_on) was set.
    Interrupted,
    /// The program fails whatever fences it gets.
    Unfenceable,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// The cause, to match on.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    // These are not `From` impls, which would put private types into the public interface.
    pub(super) fn of_syntax(diagnostics: Diagnostics) -> Self {
        Self::new(ErrorKind::Syntax, diagnostics)
    }

    pub(super) fn of_job(error: JobError) -> Self {
        let kind = match error {
            JobError::Syntax(_) => ErrorKind::Syntax,
            JobError::Unsuitable(_) => ErrorKind::Unsuitable,
            JobError::Limit(_) => ErrorKind::Limit,
            JobError::Interrupted(_) => ErrorKind::Interrupted,
        };
        Self::new(kind, error)
    }
}
