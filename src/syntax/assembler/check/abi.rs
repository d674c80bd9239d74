//! Recognises compiled code for the 32-bit ABI, whose stack has no bias and whose pointers cannot
//! hold a heap address. Running it would give faults that the program does not have.

use crate::program::{Alu, Instruction, Op, Register};
use crate::syntax::assembler::object::Written;
use crate::syntax::assembler::unsupported::not_64_bit;
use crate::syntax::diagnostic::Diagnostic;

const STACK_BIAS: i64 = crate::program::Address::STACK_BIAS as i64;
/// A 64-bit frame has at least the room to spill a window, and is a multiple of 16 bytes.
const SMALLEST_FRAME: i64 = 128;

pub fn check_abi(text: &[Instruction], written: &[Written]) -> Result<(), Diagnostic> {
    // The size of the frame that the last `save` opened, or 0 if it is not a constant.
    let mut frame = 0;
    for (instruction, written) in text.iter().zip(written) {
        let (offset, is_fixed) = (instruction.immediate as i64, instruction.rs2 == Register::G0);
        let is_access = instruction.access_kind().is_some();
        let is_32_bit = match (instruction.op, instruction.rs1) {
            (Op::Save, Register::SP) => {
                frame = if is_fixed { -offset } else { 0 };
                frame > 0 && (frame < SMALLEST_FRAME || frame % 16 != 0)
            }
            (Op::Alu(Alu::Add), Register::SP) if instruction.rd == Register::SP => {
                offset < 0 && offset % 16 != 0
            }
            // With the bias, these would be below the frame.
            (_, Register::SP) => is_fixed && is_access && (0..STACK_BIAS - SMALLEST_FRAME).contains(&offset),
            (op, Register::FP) if is_access || op == Op::Alu(Alu::Add) => {
                is_fixed
                    && frame < STACK_BIAS
                    && (-frame..0).contains(&offset)
                    && (is_access || offset % 4 == 0)
            }
            _ => false,
        };
        if is_32_bit {
            return Err(not_64_bit().at(written.span));
        }
    }
    Ok(())
}
