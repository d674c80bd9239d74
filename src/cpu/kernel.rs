//! Pre-decoded arithmetic, as in threaded code: a function for each operation, which saves the
//! nested matches of [`Cpu::step`].

use super::Cpu;
use crate::program::{Alu, Instruction, Logic, Op, Register};

/// Does to the registers what an instruction does, and leaves `pc` alone.
pub type Kernel = fn(&mut Cpu, &Instruction);

/// The function for `instruction`, if it is a common one that cannot fault, and touches only `%r`
/// registers and the condition codes.
pub fn kernel(instruction: &Instruction) -> Option<Kernel> {
    macro_rules! one_for_each {
        ($($name:ident $(($logic:path))?),*) => {
            match instruction.op {
                $(Op::Alu(Alu::$name $(($logic))?) => |cpu, it| compute(cpu, it, Alu::$name $(($logic))?, false),)*
                $(Op::AluCc(Alu::$name $(($logic))?) => |cpu, it| compute(cpu, it, Alu::$name $(($logic))?, true),)*
                Op::Move(_) => move_if,
                Op::Nop => |_, _| {},
                _ => return None,
            }
        };
    }
    let kernel: Kernel = one_for_each! {
        Add, Addc, Sub, Subc, Sll, Srl, Sra, Sllx, Srlx, Srax, Mulx, Umul, Smul, Popc,
        Logic(Logic::And), Logic(Logic::Andn), Logic(Logic::Or), Logic(Logic::Orn),
        Logic(Logic::Xor), Logic(Logic::Xnor)
    };
    (with_low_registers(instruction) == *instruction).then_some(kernel)
}

/// Reduces the register numbers modulo 32, so that the compiler can drop its bounds checks.
#[inline(always)]
fn with_low_registers(instruction: &Instruction) -> Instruction {
    let [rd, rs1, rs2] =
        [instruction.rd, instruction.rs1, instruction.rs2].map(|register| Register(register.0 % 32));
    Instruction { rd, rs1, rs2, ..*instruction }
}

#[inline(always)]
fn compute(cpu: &mut Cpu, instruction: &Instruction, alu: Alu, sets_codes: bool) {
    let instruction = with_low_registers(instruction);
    let (a, b) = cpu.operands(&instruction);
    cpu.compute(alu, a, b, instruction.rd, sets_codes).expect("only a division can fault");
}

fn move_if(cpu: &mut Cpu, instruction: &Instruction) {
    let (a, b) = cpu.operands(instruction);
    if let Op::Move(test) = instruction.op {
        cpu.move_if(test, a, b, instruction.rd);
    }
}
