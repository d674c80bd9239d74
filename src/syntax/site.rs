//! The places in a user's file that can hold a fence, and the changes that can be made at one.

use crate::program::{CoreId, Fence, Line, Pc};

/// A place for a fence: after a line. For a fence that is already there, its own line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Site {
    pub line: Line,
    /// Between a label and the instruction on the same line, which splits that line.
    pub after_label: bool,
    /// The thread, in a `.litmus` file.
    pub column: Option<CoreId>,
    /// In a `.while` file, the byte at which a statement starts. The site is after that statement, or with
    /// `after_label`, before it.
    pub statement: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Insert(Fence),
    Replace(Fence),
    Remove,
}

/// Each site, with the copies that macros make of it.
pub type Slots = Vec<(Site, Vec<Pc>)>;
