//! Finds atomic operations and statements in the text of a C file, in order to edit them.
//!
//! This is no parser, and it does not expand macros. That is safe because every edit is compiled and
//! checked before anyone is told to make it.

mod atomics;
mod statements;
mod tokens;

pub use super::splice::{Splice, offset_before, spliced};
pub use atomics::{AtomicCall, AtomicKind, MemoryOrder};
pub use tokens::CText;

#[cfg(test)]
mod tests;
