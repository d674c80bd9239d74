//! Arithmetic and condition codes, as in appendix A of the SPARC V9 manual.

use crate::program::{Alu, Codes, Comparison, FaultKind, Test};

const N: u64 = 8;
const Z: u64 = 4;
const V: u64 = 2;
const C: u64 = 1;

/// An operation's inputs: the two operands, and the state that some operations also read.
#[derive(Clone, Copy)]
pub struct Operands {
    pub a: u64,
    pub b: u64,
    pub ccr: u64,
    pub y: u64,
}

#[inline(always)]
pub fn value(alu: Alu, operands: Operands) -> Result<u64, FaultKind> {
    let Operands { a, b, ccr, .. } = operands;
    Ok(match alu {
        Alu::Add | Alu::Taddcc => a.wrapping_add(b),
        Alu::Addc => a.wrapping_add(b).wrapping_add(ccr & C),
        Alu::Sub | Alu::Tsubcc => a.wrapping_sub(b),
        Alu::Subc => a.wrapping_sub(b).wrapping_sub(ccr & C),
        Alu::Logic(logic) => logic.of(a, b),
        Alu::Sll => a << (b & 31),
        Alu::Srl => u64::from(a as u32 >> (b & 31)),
        Alu::Sra => (a as i32 >> (b & 31)) as u64,
        Alu::Sllx => a << (b & 63),
        Alu::Srlx => a >> (b & 63),
        Alu::Srax => (a as i64 >> (b & 63)) as u64,
        Alu::Mulx => a.wrapping_mul(b),
        Alu::Udivx => a.checked_div(b).ok_or(FaultKind::DivisionByZero)?,
        Alu::Sdivx if b == 0 => return Err(FaultKind::DivisionByZero),
        Alu::Sdivx => (a as i64).wrapping_div(b as i64) as u64,
        Alu::Umul => u64::from(a as u32) * u64::from(b as u32),
        Alu::Smul => (i64::from(a as i32) * i64::from(b as i32)) as u64,
        Alu::Udiv | Alu::Sdiv => divide_32(alu, operands)?.0,
        Alu::Mulscc => {
            let (partial, addend) = multiply_step(operands);
            partial + addend
        }
        Alu::Popc => u64::from(b.count_ones()),
        Alu::Write(width) => width.truncate(a ^ b),
    })
}

/// UDIV and SDIV divide `%y:rs1` by 32 bits. A quotient that overflows saturates, and says so.
fn divide_32(alu: Alu, Operands { a, b, y, .. }: Operands) -> Result<(u64, bool), FaultKind> {
    let dividend = y << 32 | u64::from(a as u32);
    let (dividend, divisor, least, most) = match alu {
        Alu::Udiv => (i128::from(dividend), i128::from(b as u32), 0, i128::from(u32::MAX)),
        _ => (i128::from(dividend as i64), i128::from(b as i32), i32::MIN.into(), i32::MAX.into()),
    };
    let quotient = dividend.checked_div(divisor).ok_or(FaultKind::DivisionByZero)?;
    let saturated = quotient.clamp(least, most);
    Ok((saturated as u64, saturated != quotient))
}

/// The two values that MULScc adds.
fn multiply_step(Operands { a, b, ccr, y }: Operands) -> (u64, u64) {
    let sign = u64::from((ccr & N != 0) != (ccr & V != 0));
    (sign << 31 | u64::from(a as u32 >> 1), if y & 1 == 1 { u64::from(b as u32) } else { 0 })
}

/// `%y` after the operation.
#[inline(always)]
pub fn y(alu: Alu, operands: Operands, result: u64) -> Option<u64> {
    match alu {
        Alu::Umul | Alu::Smul => Some(result >> 32),
        Alu::Mulscc => Some((operands.a & 1) << 31 | operands.y >> 1),
        _ => None,
    }
}

/// `%ccr` after the operation's `cc` form.
#[inline(always)]
pub fn codes(alu: Alu, operands: Operands, result: u64) -> u64 {
    let Operands { a, b, .. } = operands;
    // Bit i of each is the overflow, or the carry, out of bit i.
    let sum = |a: u64, b: u64| (!(a ^ b) & (a ^ result), a & b | (a | b) & !result);
    let (mut overflow, carry) = match alu {
        Alu::Add | Alu::Addc | Alu::Taddcc => sum(a, b),
        Alu::Sub | Alu::Subc | Alu::Tsubcc => ((a ^ b) & (a ^ result), !a & b | (!a | b) & result),
        Alu::Mulscc => {
            let (partial, addend) = multiply_step(operands);
            sum(partial, addend)
        }
        Alu::Udiv | Alu::Sdiv => (u64::from(matches!(divide_32(alu, operands), Ok((_, true)))) << 31, 0),
        _ => (0, 0),
    };
    if matches!(alu, Alu::Taddcc | Alu::Tsubcc) && (a | b) & 3 != 0 {
        overflow |= 1 << 31;
    }
    let at = |sign: u32, zero: bool| {
        (result >> sign & 1) * N + u64::from(zero) * Z + (overflow >> sign & 1) * V + (carry >> sign & 1) * C
    };
    at(63, result == 0) << 4 | at(31, result as u32 == 0)
}

#[inline(always)]
pub fn holds(test: Test, ccr: u64, rs1: u64) -> bool {
    let (flags, comparison) = match test {
        Test::Always => return true,
        Test::Never => return false,
        Test::Codes(Codes::Icc, comparison) => (ccr, comparison),
        Test::Codes(Codes::Xcc, comparison) => (ccr >> 4, comparison),
        Test::Register(comparison) => ((rs1 >> 63) * N + u64::from(rs1 == 0) * Z, comparison),
    };
    let [n, z, v, c] = [N, Z, V, C].map(|flag| flags & flag != 0);
    match comparison {
        Comparison::Equal => z,
        Comparison::NotEqual => !z,
        Comparison::Greater => !(z | (n ^ v)),
        Comparison::LessOrEqual => z | (n ^ v),
        Comparison::GreaterOrEqual => !(n ^ v),
        Comparison::Less => n ^ v,
        Comparison::GreaterUnsigned => !(c | z),
        Comparison::LessOrEqualUnsigned => c | z,
        Comparison::CarryClear => !c,
        Comparison::CarrySet => c,
        Comparison::Positive => !n,
        Comparison::Negative => n,
        Comparison::OverflowClear => !v,
        Comparison::OverflowSet => v,
    }
}
