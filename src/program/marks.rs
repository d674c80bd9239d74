//! The places in the code that have a name.

use super::{Pc, Program};
use std::collections::BTreeSet;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Label(String),
    /// `!@ at NAME`, which a compiler may copy many times.
    At(String),
    /// `!@ begin` and `!@ end`, which bound the region that a profile counts.
    Begin,
    End,
}

impl Program {
    /// The instruction at each copy of `mark`.
    pub fn marked(&self, mark: &Mark) -> BTreeSet<Pc> {
        self.marks.iter().filter(|(known, _)| known == mark).map(|&(_, pc)| pc).collect()
    }
}
