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
    OutOfBounds,
    ErrorReached,
    BadJoin,
    NotHeld,
    DestroyedInUse,
    NotInitialised,
    NotAnInteger,
    NotAReference,
    // The rest stop a thread through no fault of the program's. See `FaultKind::effect`.
    Exit,
    AssumptionFailed,
    Unsupported,
    TooManyThreads,
    TooManyCreated,
    LibraryFull,
    ReadsClock,
}

/// What a trap means for its execution. Every engine stops the core alike, and only then tells these apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultEffect {
    /// The program is wrong.
    Fails,
    /// The program is over, and has an outcome.
    Exits,
    /// The execution does not count.
    Drops,
    /// We cannot run the rest, so nothing is known about it.
    Cuts,
}

impl FaultKind {
    pub const fn is_on_freed_memory(self) -> bool {
        matches!(self, Self::UseAfterFree | Self::DoubleFree)
    }

    pub const fn effect(self) -> FaultEffect {
        match self {
            Self::Exit => FaultEffect::Exits,
            Self::AssumptionFailed => FaultEffect::Drops,
            Self::Unsupported
            | Self::TooManyThreads
            | Self::TooManyCreated
            | Self::LibraryFull
            | Self::ReadsClock => FaultEffect::Cuts,
            _ => FaultEffect::Fails,
        }
    }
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
            Self::OutOfBounds => "access outside a heap block",
            Self::ErrorReached => "call to the error function",
            Self::BadJoin => {
                "join or detach of a thread that is already joined or detached, or was never created"
            }
            Self::NotHeld => "unlock of a lock that the thread does not hold",
            Self::DestroyedInUse => "destruction of an object that is in use",
            Self::NotInitialised => "use of an object that is destroyed or not initialised",
            Self::NotAnInteger => "operator or test on a reference",
            Self::NotAReference => "`!` on an integer",
            Self::Exit => "call to exit",
            Self::AssumptionFailed => "failed assumption",
            Self::Unsupported => "call that simcpu cannot run",
            Self::TooManyThreads => "creation of a thread with no core left",
            Self::TooManyCreated => "creation of too many threads",
            Self::LibraryFull => "call past a limit of the library",
            Self::ReadsClock => "read of %tick where there is no clock",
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
