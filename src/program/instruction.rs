//! A decoded instruction, and the registers that it reads and writes.

use super::{FaultKind, Fence, Kind, Pc, Register, RegisterSet, Role, Width};

/// The second operand is `rs2 + immediate`: one of the two is `%g0` or zero. An address is `rs1`
/// plus the second operand. Unused registers are `%g0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction {
    pub op: Op,
    pub rd: Register,
    pub rs1: Register,
    pub rs2: Register,
    pub immediate: u64,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)] // A plain tag, here and below, is quicker to dispatch on than a packed one.
pub enum Op {
    Nop,
    /// Also `sethi` (an `or` with a wide immediate), `rd` (an `or` from `%y` or `%ccr`), and `wr`.
    Alu(Alu),
    /// The same, setting the condition codes.
    AluCc(Alu),
    /// `rd %pc`.
    ReadPc,
    /// `rd %tick`. Only the timed machine has a clock, so for the other engines it is a trap that cuts.
    ReadTick,
    /// `MOVcc` and `MOVr`: moves the second operand if the test holds.
    Move(Test),
    Load {
        width: Width,
        signed: bool,
    },
    Store(Width),
    LoadPair,
    StorePair,
    Atomic(Atomic, Width),
    Membar(Fence),
    Branch {
        test: Test,
        annul: bool,
        target: Pc,
    },
    /// Links in `rd`.
    Call(Pc),
    /// `jmpl`.
    Jump,
    Return,
    Save,
    Restore,
    Window(WindowOp),
    /// Faults if the test holds: `Tcc`, and with [`Test::Always`], `illtrap` and `abort`.
    Trap(Test, FaultKind),
    /// Allocates a fresh heap block, of as many bytes as the second operand says.
    Allocate,
    /// Stands just before an entry label, and stops every core that did not start there.
    Boundary,
    Halt,
}

/// The parts of moving register windows to the stack and back. The runtime's spill and fill
/// handlers do the rest with ordinary stores and loads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WindowOp {
    /// `flushw`. It does nothing itself: the assembler puts a call of the spill handler before it.
    Flush,
    /// Reads how many callers' windows are in the register file.
    CanRestore,
    /// Takes the oldest window out of the file, into the current locals, ins and `%sp`.
    TakeOldest,
    /// Puts the current locals and ins into the file, as its oldest window.
    PutOldest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Logic {
    And,
    Andn,
    Or,
    Orn,
    Xor,
    Xnor,
}

impl Logic {
    #[inline(always)]
    pub const fn of(self, a: u64, b: u64) -> u64 {
        match self {
            Self::And => a & b,
            Self::Andn => a & !b,
            Self::Or => a | b,
            Self::Orn => a | !b,
            Self::Xor => a ^ b,
            Self::Xnor => a ^ !b,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Alu {
    Add,
    Addc,
    Sub,
    Subc,
    Logic(Logic),
    Sll,
    Srl,
    Sra,
    Sllx,
    Srlx,
    Srax,
    Mulx,
    Sdivx,
    Udivx,
    Umul,
    Smul,
    Udiv,
    Sdiv,
    Mulscc,
    Taddcc,
    Tsubcc,
    Popc,
    /// `wr` to `%y` or `%ccr`: an `xor`, cut to the register's width.
    Write(Width),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Atomic {
    Ldstub,
    Swap,
    /// The address is `rs1` alone, and `rs2` is the expected value.
    Cas,
    /// [`super::Update::Await`], with the operands of a `cas`: `rs2` is the guard.
    Await,
    /// For x86's `lock` prefix: combines `rd` into memory, and leaves the old value in `rd`.
    FetchAdd,
    FetchLogic(Logic),
    FetchExtreme(super::Extreme),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codes {
    Icc,
    Xcc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Greater,
    LessOrEqual,
    GreaterOrEqual,
    Less,
    GreaterUnsigned,
    LessOrEqualUnsigned,
    CarryClear,
    CarrySet,
    Positive,
    Negative,
    OverflowClear,
    OverflowSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Test {
    Always,
    Never,
    Codes(Codes, Comparison),
    /// Compares all 64 bits of `rs1` with zero.
    Register(Comparison),
}

impl Instruction {
    pub const fn bare(op: Op) -> Self {
        Self { op, rd: Register::G0, rs1: Register::G0, rs2: Register::G0, immediate: 0, role: Role::Program }
    }

    #[inline]
    pub fn sources(&self) -> RegisterSet {
        let operands = RegisterSet::of(self.rs1) | self.rs2;
        match self.op {
            Op::Alu(alu) | Op::AluCc(alu) => match alu {
                Alu::Addc | Alu::Subc => operands | Register::CCR,
                Alu::Udiv | Alu::Sdiv => operands | Register::Y,
                Alu::Mulscc => operands | Register::Y | Register::CCR,
                _ => operands,
            },
            Op::Move(Test::Always) | Op::Atomic(Atomic::Ldstub, _) => operands,
            Op::Move(Test::Codes(..)) => operands | self.rd | Register::CCR,
            Op::Move(_) | Op::Store(_) | Op::Atomic(..) => operands | self.rd,
            Op::StorePair => operands | self.rd | self.rd.partner(),
            Op::Branch { test: Test::Codes(..), .. } | Op::Trap(Test::Codes(..), _) => {
                operands | Register::CCR
            }
            Op::Allocate => operands | Register::HEAP,
            Op::Window(WindowOp::PutOldest) => RegisterSet::LOCALS | RegisterSet::INS,
            _ => operands,
        }
    }

    /// The sources that decide the address of an access.
    pub fn address_sources(&self) -> RegisterSet {
        match self.op {
            Op::Atomic(Atomic::Cas | Atomic::Await, _) => RegisterSet::of(self.rs1),
            _ => RegisterSet::of(self.rs1) | self.rs2,
        }
    }

    /// The registers written, named as in the window that follows the instruction.
    #[inline]
    pub fn destinations(&self) -> RegisterSet {
        let result = RegisterSet::of(self.rd);
        let with_y = |alu| match alu {
            Alu::Umul | Alu::Smul | Alu::Mulscc => result | Register::Y,
            _ => result,
        };
        match self.op {
            Op::Alu(alu) => with_y(alu),
            Op::AluCc(alu) => with_y(alu) | Register::CCR,
            Op::Store(_) | Op::StorePair => RegisterSet::NONE,
            Op::LoadPair => result | self.rd.partner(),
            Op::Allocate => result | Register::HEAP,
            _ => result,
        }
    }

    #[inline]
    pub const fn access_kind(&self) -> Option<Kind> {
        match self.op {
            Op::Load { .. } | Op::LoadPair => Some(Kind::Load),
            Op::Store(_) | Op::StorePair => Some(Kind::Store),
            Op::Atomic(..) => Some(Kind::Atomic),
            _ => None,
        }
    }

    /// Whether a stack address can escape here: the instruction uses `%sp` or `%fp` other than to access
    /// a fixed slot, or to move a frame by a fixed size.
    pub fn takes_a_stack_address(&self) -> bool {
        let pointers = RegisterSet::of(Register::SP) | Register::FP;
        let is_fixed = self.rs2 == Register::G0
            && match self.op {
                Op::Load { .. } | Op::LoadPair => true,
                Op::Store(_) => !pointers.contains(self.rd),
                Op::StorePair => !pointers.contains(self.rd) && !pointers.contains(self.rd.partner()),
                Op::Save | Op::Alu(Alu::Add | Alu::Sub) => pointers.contains(self.rd),
                _ => false,
            };
        !is_fixed && !(self.sources() & pointers).is_empty()
    }

    /// A trap that the program's author put there to say that it must not be taken.
    pub fn is_assertion(&self) -> bool {
        use FaultKind::{Abort, AssertionFailed, ErrorReached, IllegalInstruction, Trap};
        matches!(self.op, Op::Trap(test, Abort | AssertionFailed | ErrorReached | IllegalInstruction | Trap)
            if test != Test::Never)
    }

    pub const fn has_delay_slot(&self) -> bool {
        matches!(self.op, Op::Branch { .. } | Op::Call(_) | Op::Jump | Op::Return)
    }

    /// `ret`, `retl` or the usual `return`.
    pub fn is_return(&self) -> bool {
        matches!(self.op, Op::Jump | Op::Return)
            && matches!((self.rs1, self.immediate), (Register::O7 | Register::I7, 8))
    }

    /// Whether the sources decide what runs next, which makes a control dependency.
    #[inline]
    pub const fn steers(&self) -> bool {
        matches!(self.op, Op::Branch { .. } | Op::Jump | Op::Return | Op::Trap(..))
    }
}
