//! Where fences may go in a user's file, and the file with them put in or taken out.

use super::{Diagnostics, Source, litmus};
use crate::program::{CoreId, Dialect, Fence, Line, Pc, Program};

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
    if source.dialect == Dialect::Litmus {
        return litmus::with_slots(source);
    }
    Ok((super::parse(source)?.program, Vec::new()))
}

pub fn existing_fences(source: &Source, program: &Program) -> Vec<(Site, Fence, Vec<Pc>)> {
    if source.dialect == Dialect::Litmus {
        return litmus::existing_fences(program);
    }
    Vec::new()
}

pub fn edit(source: &Source, edits: &[(Site, Edit)]) -> String {
    if source.dialect == Dialect::Litmus {
        return litmus::edit(source, edits);
    }
    source.text.clone()
}
