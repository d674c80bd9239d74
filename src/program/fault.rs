//! The ways in which an execution can end badly.

use super::{CoreId, Pc};
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FaultKind {
    Misaligned,
    Unmapped,
    ReadOnly,
    DivisionByZero,
    StackOverflow,
    WindowUnderflow,
    BadJump,
    UseAfterFree,
    DoubleFree,
    InvalidFree,
    HeapExhausted,
    IllegalInstruction,
    Trap,
    Abort,
    AssertionFailed,
    StackSmashed,
    UndefinedFunction,
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Misaligned => "misaligned access",
            Self::Unmapped => "access to unmapped memory",
            Self::ReadOnly => "store to read-only memory",
            Self::DivisionByZero => "division by zero",
            Self::StackOverflow => "stack overflow",
            Self::WindowUnderflow => "restore without a save",
            Self::BadJump => "jump to an address that holds no code",
            Self::UseAfterFree => "use after free",
            Self::DoubleFree => "second free of a block",
            Self::InvalidFree => "free of an address that malloc did not give",
            Self::HeapExhausted => "allocation past the heap limit",
            Self::IllegalInstruction => "illegal instruction",
            Self::Trap => "trap",
            Self::Abort => "call to abort",
            Self::AssertionFailed => "failed assertion",
            Self::StackSmashed => "stack smashing detected",
            Self::UndefinedFunction => "call to an undefined function",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Fault {
    pub core: CoreId,
    /// The user's instruction: for a fault inside the runtime, the call.
    pub pc: Pc,
    pub kind: FaultKind,
}
