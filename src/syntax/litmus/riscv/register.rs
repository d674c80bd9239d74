//! RISC-V's integer registers. `xN` is held in our register N, so `x0` is `%g0`.

use crate::program::Register;
use crate::syntax::diagnostic::{Diagnostic, Piece};

const ABI_NAMES: [&str; 32] = [
    "zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4", "a5", "a6",
    "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4", "t5", "t6",
];

pub fn register(name: Piece<'_>) -> Result<Register, Diagnostic> {
    let lower = name.text.to_ascii_lowercase();
    let text = if lower == "fp" { "s0" } else { &lower };
    let number =
        (0..32).find(|&number| text == ABI_NAMES[usize::from(number)] || text == format!("x{number}"));
    number.map(Register).ok_or_else(|| {
        Diagnostic::error(format!("unknown register `{}`", name.text))
            .at(name.span())
            .suggest(text, ABI_NAMES)
    })
}
