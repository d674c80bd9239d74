//! Known differences between the program that is checked and the one that its author meant.

use std::fmt;

/// A reason why a proof about the program would say nothing about what its author meant. Such a
/// program still loads and runs, but nothing is reported as proved or impossible.
///
/// A mere suspicion is a warning, and never a misreading.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Misreading {
    pub part: Misread,
    /// A clause with no full stop, such as "core 1 stops before its first instruction".
    pub reason: String,
}

/// The part of a program that is misread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misread {
    /// What the cores do, which every result depends on.
    Code,
    /// What a condition tests, which races and robustness do not depend on.
    Condition,
}

impl fmt::Display for Misreading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)
    }
}
