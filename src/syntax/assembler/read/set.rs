//! Expands the synthetic instructions `set`, `setsw` and `setx`.

use super::table::Expansion;
use crate::program::{Alu, Instruction, Logic, Op, Register};
use crate::syntax::assembler::object::{Bits, Expression, Field, Symbols, Unresolved, too_wide_for_set};
use crate::syntax::diagnostic::Diagnostic;
use smallvec::{SmallVec, smallvec};

/// The instructions that one statement makes.
pub type Selected = SmallVec<[Unresolved; 2]>;

/// A known number takes as few instructions as it can. Any other value takes the full sequence.
pub fn expand_set(set: Expansion, unresolved: Unresolved, symbols: &Symbols) -> Result<Selected, Diagnostic> {
    const OR: Alu = Alu::Logic(Logic::Or);
    let Unresolved { instruction: Instruction { rd, rs1: scratch, .. }, operand: Some((_, operand)) } =
        unresolved
    else {
        unreachable!("every form of `set` has a value");
    };
    let wide = set == Expansion::SetExtended;
    let known = match operand.value {
        Expression::Number(number) if operand.relocation.is_none() => Some(number),
        _ => symbols.constant(&operand.value).ok().filter(|_| operand.relocation.is_none()),
    };
    let step = |alu, rs1, immediate: i64, rd| {
        Unresolved::from(Instruction {
            rs1,
            rd,
            immediate: immediate as u64,
            ..Instruction::bare(Op::Alu(alu))
        })
    };
    let part = |bits, rs1, rd| Unresolved {
        operand: Some((Field::Part { bits, wide }, operand.clone())),
        ..step(OR, rs1, 0, rd)
    };
    let join = |rs2| Unresolved::from(Instruction { rs2, ..step(OR, rd, 0, rd).instruction });
    // Up to two instructions for a number from -2^31 to 2^32 - 1.
    let short = |number: i64, rd| -> Selected {
        let high = |number| step(OR, Register::G0, Bits::HIGH.of(number) << 10, rd);
        match (number, Bits::LOW.of(number)) {
            (-4096..4096, _) => smallvec![step(OR, Register::G0, number, rd)],
            (..0, low) => smallvec![high(!number), step(Alu::Logic(Logic::Xor), rd, low - 0x400, rd)],
            (_, 0) => smallvec![high(number)],
            (_, low) => smallvec![high(number), step(OR, rd, low, rd)],
        }
    };
    let is_short = |number: i64| (-(1 << 31)..1 << 32).contains(&number);
    if wide && scratch == rd && !known.is_some_and(|number| is_short(number) || number as u32 == 0) {
        return Err(Diagnostic::error("`setx` needs a scratch register other than its destination"));
    }
    let mut steps = match (known, set) {
        (Some(number), Expansion::SetExtended) if !is_short(number) => {
            let upper = if number as u32 == 0 { rd } else { scratch };
            let mut steps = short(number >> 32 & 0xffff_ffff, upper);
            steps.push(step(Alu::Sllx, upper, 32, upper));
            if upper != rd {
                steps.extend(short(number & 0xffff_ffff, rd).into_iter().chain([join(upper)]));
            }
            steps
        }
        (Some(number), _) if !is_short(number) => return Err(too_wide_for_set(number).at(operand.span)),
        (Some(number @ ..-4096), Expansion::SetUnsigned) => short(number & 0xffff_ffff, rd),
        (Some(number), Expansion::SetSigned) => short((number as i32).into(), rd),
        (Some(number), _) => short(number, rd),
        (None, _) => {
            let mut steps: Selected = smallvec![part(Bits::HIGH, Register::G0, rd), part(Bits::LOW, rd, rd)];
            if wide {
                steps.push(part(Bits::UPPER_HIGH, Register::G0, scratch));
                steps.push(part(Bits::UPPER_LOW, scratch, scratch));
                steps.extend([step(Alu::Sllx, scratch, 32, scratch), join(scratch)]);
            } else if set == Expansion::SetSigned {
                steps.push(step(Alu::Sra, rd, 0, rd));
            }
            return Ok(steps);
        }
    };
    steps[0].operand = Some((Field::Made, operand));
    Ok(steps)
}
