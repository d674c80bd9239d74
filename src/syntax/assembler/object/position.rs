//! Places in the sections, and in the source file.

use super::debug::RowId;
use crate::program::{Address, Line};
use crate::syntax::diagnostic::{Diagnostic, Span};

/// The most bytes of text: a million instructions.
const TEXT_LIMIT: u64 = 4 << 20;

/// The parts of the address space, in the order of their addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Segment {
    Text,
    Runtime,
    Constant,
    Data,
    /// Debug information and notes.
    Ignored,
}

impl Segment {
    pub fn is_code(self) -> bool {
        matches!(self, Self::Text | Self::Runtime)
    }

    pub fn check_size(self, bytes: u64) -> Result<(), Diagnostic> {
        let (what, limit) =
            if self.is_code() { ("text size", TEXT_LIMIT) } else { ("data size", Address::SEGMENT_LIMIT) };
        if bytes > limit { Err(Diagnostic::limit(what, format!("{} MiB", limit >> 20))) } else { Ok(()) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SubsectionId(pub(super) u32);

/// A place in a subsection, counted as GNU `as` would.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: Segment,
    pub subsection: SubsectionId,
    pub offset: u32,
}

/// Where in the user's file something was written.
#[derive(Clone, Copy, Debug)]
pub struct Written {
    pub span: Span,
    /// The line, which is 0 in the runtime.
    pub line: Line,
    /// The last `.loc` before it.
    pub row: Option<RowId>,
}

impl Written {
    pub const NOWHERE: Self = Self { span: Span::new(0, 0), line: Line(0), row: None };
}
