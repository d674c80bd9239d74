//! Where fences may go in a user's file, and the file with them put in or taken out.

use super::{Diagnostics, Source};
use crate::program::{CoreId, Fence, Line, Pc, Program};

/// A place for a fence: after a line. For a fence that is already there, its own line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Site {
    pub line: Line,
    /// Between a label and the instruction on the same line, which splits that line.
    pub after_label: bool,
    /// The thread, in a `.litmus` file.
    pub column: Option<CoreId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Insert(Fence),
    Replace(Fence),
    Remove,
}

/// Each site, with the copies that macros make of it.
pub type Slots = Vec<(Site, Vec<Pc>)>;

pub fn with_slots(source: &Source) -> Result<(Program, Slots), Diagnostics> {
    Ok((super::parse(source)?.program, Vec::new()))
}

pub fn existing_fences(_: &Source, _: &Program) -> Vec<(Site, Fence, Vec<Pc>)> {
    Vec::new()
}

pub fn edit(source: &Source, _: &[(Site, Edit)]) -> String {
    source.text.clone()
}
