//! The programs that simcpu supplies: the teaching set, tests from cycles, and random programs.

mod cycle;
mod distinguish;
mod edge;
pub mod examples;
mod family;
mod listing;
mod random;
mod realise;
#[cfg(test)]
mod tests;

pub use cycle::EdgeCycle;
pub use distinguish::{Difference, distinguish};
pub use family::Family;
pub use random::{Shape, random};

/// A program in commented SPARC assembly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GeneratedTest {
    /// The file name, without `.s`.
    pub name: String,
    pub text: String,
}
