//! GNU `as` syntax to a [`Program`](crate::program::Program).

use super::{Diagnostic, Diagnostics, Parsed, Source};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mnemonics {
    Sparc,
    /// Also, with S one of `b`, `h`, `w`, `x`: `fetchaddS`, `fetchandS`, `fetchorS`, `fetchxorS` and
    /// `swapS`, all `[address], rd`; and `casS [rs1], rs2, rd`.
    Internal,
}

pub fn assemble(source: &Source, _: Mnemonics) -> Result<Parsed, Diagnostics> {
    Err(Diagnostics::single(&source.path, &source.text, Diagnostic::error("the assembler is not built yet")))
}
