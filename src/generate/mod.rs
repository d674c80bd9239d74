//! Programs that we write ourselves: the teaching set, tests from cycles, and random programs.

pub mod examples;
mod listing;
mod random;

pub use random::{Shape, random};

/// A program in commented SPARC assembly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Test {
    /// The file name, without `.s`.
    pub name: String,
    pub text: String,
}
