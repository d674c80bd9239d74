//! x86 instructions as SPARC ones, with the same accesses in the same order.
//!
//! A value in flight is right in its low `width` bytes only. Flags live in the condition codes of
//! the architecture's whole width, so narrower operands are shifted up before they are compared.

use super::operand::{Pointer, X86Operand};
use super::register::{ACCUMULATOR, Subregister};
use super::statement::{Arithmetic, DataInstruction, Flags, Opcode};
use crate::program::{Register, Width};
use crate::syntax::litmus::assembly::{Assembly, emit};
use crate::syntax::litmus::state::Literal;

const ZERO: Register = Register::G0;
const OLD: Register = Register(1);
const OPERAND: Register = Register(2);
const ADDRESS: Register = Register(3);
const RESULT: Register = Register(4);
/// These two are scratch registers, which any method may overwrite.
const LEFT: Register = Register(5);
const RIGHT: Register = Register(6);
/// Flags on their way into the condition codes, placed as in `%icc`.
const BITS: Register = Register(7);

const CARRY: u64 = 1;
const OVERFLOW: u64 = 2;

/// Facts about a whole column that decide how each instruction is translated.
#[derive(Clone, Copy)]
pub struct CoreTraits {
    pub whole: Width,
    /// Flags that no instruction of the core reads are not computed.
    pub reads_flags: bool,
    pub reads_carry: bool,
}

impl CoreTraits {
    pub const fn codes(self) -> &'static str {
        if matches!(self.whole, Width::Extended) { "%xcc" } else { "%icc" }
    }
}

pub fn translate(data: &DataInstruction, traits: CoreTraits, out: &mut Assembly<'_>) {
    let mut writer = Translator { out, traits, width: data.width, address: String::new() };
    if let Some(pointer) = data.target.pointer().or(data.source.pointer()) {
        let needs_register = data.operation == Opcode::LoadAddress
            || data.operation == Opcode::CompareExchange && data.is_atomic;
        writer.address = writer.locate(pointer, needs_register);
    }
    writer.instruction(data);
}

struct Translator<'a, 'b> {
    out: &'a mut Assembly<'b>,
    traits: CoreTraits,
    width: Width,
    /// The instruction's one memory operand, as it goes between SPARC's brackets.
    address: String,
}

impl Translator<'_, '_> {
    fn instruction(&mut self, data: &DataInstruction) {
        let &DataInstruction { target, source, width, .. } = data;
        let codes = self.traits.codes();
        match data.operation {
            Opcode::Move => match (target, source) {
                (X86Operand::Register(to), X86Operand::Memory(_) | X86Operand::Immediate(_))
                    if to.width >= Width::Word =>
                {
                    if self.read(source, to.register) == ZERO {
                        emit!(self.out, "mov 0, {}", to.register);
                    }
                }
                _ => {
                    let value = self.read(source, OPERAND);
                    self.write(target, value);
                }
            },
            Opcode::Extend { signed } => {
                self.width = data.source_width;
                let value = self.read(source, OPERAND);
                self.extend(value, signed, RESULT);
                self.width = width;
                self.write(target, RESULT);
            }
            Opcode::LoadAddress => self.write(target, ADDRESS),
            Opcode::Update(arithmetic, flags) => {
                let operand = self.read(source, OPERAND);
                self.update(data, arithmetic, operand, flags);
            }
            Opcode::Compare(arithmetic, flags) => {
                let (old, operand) = (self.read(target, OLD), self.read(source, OPERAND));
                self.set_flags(flags, arithmetic, old, operand);
            }
            Opcode::Negate => {
                let old = self.read(target, OLD);
                self.set_flags(Flags::All, Arithmetic::Sub, ZERO, old);
                emit!(self.out, "sub {ZERO}, {old}, {RESULT}");
                self.write(target, RESULT);
            }
            Opcode::ShiftLeft | Opcode::ShiftRight { .. } => self.shift(data),
            Opcode::Exchange if data.is_atomic => {
                self.copy(source, OLD);
                self.atomic("swap");
                self.write(source, OLD);
            }
            Opcode::Exchange => {
                self.copy(target, OLD);
                self.copy(source, OPERAND);
                self.write(source, OLD);
                self.write(target, OPERAND);
            }
            Opcode::ExchangeAdd => {
                self.copy(source, OPERAND);
                self.update(data, Arithmetic::Add, OPERAND, Flags::All);
                if source != target {
                    self.write(source, OLD);
                }
            }
            Opcode::CompareExchange => self.compare_exchange(data),
            Opcode::SetIf(test) => {
                emit!(self.out, "mov 0, {RESULT}");
                emit!(self.out, "mov{test} {codes}, 1, {RESULT}");
                self.write(target, RESULT);
            }
            Opcode::MoveIf(test) => {
                // x86 loads the source whether or not the test holds.
                let value = self.read(source, OPERAND);
                self.copy(target, RESULT);
                emit!(self.out, "mov{test} {codes}, {value}, {RESULT}");
                self.write(target, RESULT);
            }
        }
    }

    /// Combines `operand` into the target, atomically or as a load and a store. `OLD` gets the old value.
    fn update(&mut self, data: &DataInstruction, arithmetic: Arithmetic, operand: Register, flags: Flags) {
        if data.is_atomic {
            let negates = arithmetic == Arithmetic::Sub;
            emit!(self.out, "{} {ZERO}, {operand}, {OLD}", if negates { "sub" } else { "or" });
            self.atomic(&format!("fetch{}", mnemonic(if negates { Arithmetic::Add } else { arithmetic })));
            self.set_flags(flags, arithmetic, OLD, operand);
        } else {
            self.copy(data.target, OLD);
            self.set_flags(flags, arithmetic, OLD, operand);
            emit!(self.out, "{} {OLD}, {operand}, {RESULT}", mnemonic(arithmetic));
            self.write(data.target, RESULT);
        }
    }

    /// As on x86, a comparison that fails stores the old value back.
    fn compare_exchange(&mut self, data: &DataInstruction) {
        let codes = self.traits.codes();
        if data.is_atomic {
            self.copy(data.source, OLD);
            emit!(self.out, "cas{} [{ADDRESS}], {ACCUMULATOR}, {OLD}", suffix(self.width));
            self.compare(Arithmetic::Sub, ACCUMULATOR, OLD);
        } else {
            self.copy(data.source, RESULT);
            self.copy(data.target, OLD);
            self.compare(Arithmetic::Sub, ACCUMULATOR, OLD);
            emit!(self.out, "movne {codes}, {OLD}, {RESULT}");
            self.write(data.target, RESULT);
        }
        if self.width >= Width::Word {
            emit!(self.out, "movne {codes}, {OLD}, {ACCUMULATOR}");
        } else {
            self.write(X86Operand::Register(Subregister::low(ACCUMULATOR, self.width)), OLD);
        }
    }

    /// Shifts by all but one place, and then by the last, which decides the carry.
    fn shift(&mut self, data: &DataInstruction) {
        let X86Operand::Immediate(Literal::Number(count)) = data.source else { return };
        let count = count & if self.width == Width::Extended { 63 } else { 31 };
        self.copy(data.target, RESULT);
        match data.operation {
            _ if count == 0 => {}
            Opcode::ShiftRight { signed } => {
                let shift = if signed { "srax" } else { "srlx" };
                self.extend(RESULT, signed, RESULT);
                emit!(self.out, "{shift} {RESULT}, {}, {OLD}", count - 1);
                emit!(self.out, "{shift} {OLD}, 1, {RESULT}");
                if self.traits.reads_flags {
                    self.compare(Arithmetic::Or, RESULT, ZERO);
                    emit!(self.out, "and {OLD}, {CARRY}, {BITS}");
                    if !signed {
                        // `shr` overflows if it clears the sign.
                        emit!(self.out, "srlx {OLD}, {}, {OLD}", 8 * self.width.bytes() - 2);
                        emit!(self.out, "and {OLD}, {OVERFLOW}, {OLD}");
                        emit!(self.out, "or {BITS}, {OLD}, {BITS}");
                    }
                    self.put_flags(CARRY | OVERFLOW);
                }
            }
            _ => {
                emit!(self.out, "sllx {RESULT}, {}, {RESULT}", count - 1);
                self.set_flags(Flags::All, Arithmetic::Add, RESULT, RESULT);
                emit!(self.out, "add {RESULT}, {RESULT}, {RESULT}");
            }
        }
        self.write(data.target, RESULT);
    }

    fn set_flags(&mut self, flags: Flags, arithmetic: Arithmetic, a: Register, b: Register) {
        let CoreTraits { reads_flags, reads_carry, .. } = self.traits;
        match flags {
            Flags::AllButCarry if reads_carry => {
                emit!(self.out, "mov 0, {BITS}");
                emit!(self.out, "movcs {}, {CARRY}, {BITS}", self.traits.codes());
                self.compare(arithmetic, a, b);
                self.put_flags(CARRY);
            }
            Flags::All | Flags::AllButCarry if reads_flags => self.compare(arithmetic, a, b),
            Flags::CarryFromBit(bit) if reads_carry => {
                emit!(self.out, "srlx {a}, {bit}, {BITS}");
                emit!(self.out, "and {BITS}, {CARRY}, {BITS}");
                self.put_flags(CARRY);
            }
            _ => {}
        }
    }

    fn compare(&mut self, arithmetic: Arithmetic, mut a: Register, mut b: Register) {
        let spare = 8 * (self.traits.whole.bytes() - self.width.bytes());
        if spare > 0 {
            emit!(self.out, "sllx {a}, {spare}, {LEFT}");
            emit!(self.out, "sllx {b}, {spare}, {RIGHT}");
            (a, b) = (LEFT, RIGHT);
        }
        emit!(self.out, "{}cc {a}, {b}, {ZERO}", mnemonic(arithmetic));
    }

    /// Replaces the flags in `mask` with those in `BITS`.
    fn put_flags(&mut self, mut mask: u64) {
        if self.traits.whole == Width::Extended {
            emit!(self.out, "sllx {BITS}, 4, {BITS}");
            mask <<= 4;
        }
        emit!(self.out, "rd %ccr, {LEFT}");
        emit!(self.out, "andn {LEFT}, {mask}, {LEFT}");
        emit!(self.out, "wr {LEFT}, {BITS}, %ccr");
    }

    fn locate(&mut self, pointer: Pointer, needs_register: bool) -> String {
        let Pointer { variable, base, index, offset } = pointer;
        match (variable, base, index) {
            _ if needs_register => {}
            (Some(variable), None, None) if offset == 0 => return format!("v{}", variable.0),
            (None, Some(base), None) if offset == 0 => return base.to_string(),
            _ => {}
        }
        let mut sum = self.constant(offset as u64, ADDRESS);
        let mut add = |out: &mut Assembly<'_>, term: Register| {
            emit!(out, "add {sum}, {term}, {ADDRESS}");
            sum = ADDRESS;
        };
        if let Some(variable) = variable {
            emit!(self.out, "set v{}, {LEFT}", variable.0);
            add(self.out, LEFT);
        }
        if let Some(base) = base {
            add(self.out, base);
        }
        if let Some((index, shift)) = index {
            emit!(self.out, "sllx {index}, {shift}, {LEFT}");
            add(self.out, LEFT);
        }
        if self.traits.whole == Width::Word && (base.is_some() || index.is_some()) {
            emit!(self.out, "srl {ADDRESS}, 0, {ADDRESS}");
        }
        ADDRESS.to_string()
    }

    /// A register that holds the operand: its own, `ZERO`, or else `spare`.
    fn read(&mut self, operand: X86Operand, spare: Register) -> Register {
        match operand {
            X86Operand::Register(Subregister { register, is_high: false, .. }) => return register,
            X86Operand::Register(Subregister { register, .. }) => {
                emit!(self.out, "srlx {register}, 8, {spare}")
            }
            X86Operand::Immediate(Literal::Number(value)) => {
                return self.constant(self.width.truncate(value as u64), spare);
            }
            X86Operand::Immediate(Literal::Address(variable)) => {
                emit!(self.out, "set v{}, {spare}", variable.0)
            }
            X86Operand::Memory(_) if self.width == Width::Extended => {
                emit!(self.out, "ldx [{}], {spare}", self.address)
            }
            X86Operand::Memory(_) => emit!(self.out, "ldu{} [{}], {spare}", suffix(self.width), self.address),
        }
        spare
    }

    fn copy(&mut self, operand: X86Operand, to: Register) {
        let value = self.read(operand, to);
        if value != to {
            emit!(self.out, "mov {value}, {to}");
        }
    }

    fn write(&mut self, operand: X86Operand, value: Register) {
        let X86Operand::Register(Subregister { register, width, is_high }) = operand else {
            return emit!(self.out, "st{} {value}, [{}]", suffix(self.width), self.address);
        };
        // A write of 32 bits clears the rest of the register, and a narrower one keeps it.
        if width >= Width::Word {
            return self.extend(value, false, register);
        }
        let shift = if is_high { 8 } else { 0 };
        self.constant(width.truncate(u64::MAX) << shift, RIGHT);
        emit!(self.out, "sllx {value}, {shift}, {LEFT}");
        emit!(self.out, "and {LEFT}, {RIGHT}, {LEFT}");
        emit!(self.out, "andn {register}, {RIGHT}, {register}");
        emit!(self.out, "or {register}, {LEFT}, {register}");
    }

    fn extend(&mut self, value: Register, signed: bool, to: Register) {
        let shift = if signed { "sra" } else { "srl" };
        match self.width {
            Width::Extended => emit!(self.out, "mov {value}, {to}"),
            Width::Word => emit!(self.out, "{shift} {value}, 0, {to}"),
            width => {
                emit!(self.out, "sllx {value}, {}, {to}", 64 - 8 * width.bytes());
                emit!(self.out, "{shift}x {to}, {}, {to}", 64 - 8 * width.bytes());
            }
        }
    }

    fn constant(&mut self, value: u64, spare: Register) -> Register {
        match value as i64 {
            0 => return ZERO,
            small @ (-4096..0 | 1..4096) => emit!(self.out, "mov {small}, {spare}"),
            4096..=0xffff_ffff => emit!(self.out, "set {value}, {spare}"),
            _ => emit!(self.out, "setx {value:#x}, {LEFT}, {spare}"),
        }
        spare
    }

    /// An atomic whose operand is in `OLD`, where it leaves the old value.
    fn atomic(&mut self, stem: &str) {
        emit!(self.out, "{stem}{} [{}], {OLD}", suffix(self.width), self.address);
    }
}

const fn suffix(width: Width) -> char {
    match width {
        Width::Byte => 'b',
        Width::Half => 'h',
        Width::Word => 'w',
        Width::Extended => 'x',
    }
}

const fn mnemonic(arithmetic: Arithmetic) -> &'static str {
    match arithmetic {
        Arithmetic::Add => "add",
        Arithmetic::Sub => "sub",
        Arithmetic::And => "and",
        Arithmetic::Or => "or",
        Arithmetic::Xor => "xor",
    }
}
