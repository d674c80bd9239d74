//! x86 registers, and the SPARC registers that stand for them.

use crate::program::{Register, Width};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use crate::syntax::litmus::sections::Architecture;

/// Each SPARC register with its 64-, 32-, 16- and 8-bit x86 names. Both are in herd7's order.
const REGISTERS: [(Register, [&str; 4]); 16] = [
    (Register(8), ["rax", "EAX", "ax", "al"]),
    (Register(9), ["rbx", "EBX", "bx", "bl"]),
    (Register(10), ["rcx", "ECX", "cx", "cl"]),
    (Register(11), ["rdx", "EDX", "dx", "dl"]),
    (Register(12), ["rsi", "ESI", "si", "sil"]),
    (Register(13), ["rdi", "EDI", "di", "dil"]),
    (Register(16), ["rbp", "EBP", "bp", "bpl"]),
    (Register(17), ["rsp", "ESP", "sp", "spl"]),
    (Register(18), ["r8", "r8d", "r8w", "r8b"]),
    (Register(19), ["r9", "r9d", "r9w", "r9b"]),
    (Register(20), ["r10", "r10d", "r10w", "r10b"]),
    (Register(21), ["r11", "r11d", "r11w", "r11b"]),
    (Register(22), ["r12", "r12d", "r12w", "r12b"]),
    (Register(23), ["r13", "r13d", "r13w", "r13b"]),
    (Register(24), ["r14", "r14d", "r14w", "r14b"]),
    (Register(25), ["r15", "r15d", "r15w", "r15b"]),
];
const WIDTHS: [Width; 4] = [Width::Extended, Width::Word, Width::Half, Width::Byte];
const HIGH_BYTES: [&str; 4] = ["ah", "bh", "ch", "dh"];
const SYMBOLIC: [Register; 4] = [Register(26), Register(27), Register(28), Register(29)];

/// As in herd7, a state may name these, but no instruction changes them.
const INERT: [(Register, &str); 2] = [(Register(30), "rip"), (Register(31), "cs")];

pub const ACCUMULATOR: Register = REGISTERS[0].0;
pub const STACK_POINTER: Register = REGISTERS[7].0;

/// A register, or the part of one that a name such as `al` picks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subregister {
    pub register: Register,
    pub width: Width,
    /// Bits 8 to 15.
    pub is_high: bool,
}

impl Subregister {
    pub const fn low(register: Register, width: Width) -> Self {
        Self { register, width, is_high: false }
    }
}

pub const fn whole_width(architecture: Architecture) -> Width {
    if matches!(architecture, Architecture::X86) { Width::Word } else { Width::Extended }
}

fn parts(architecture: Architecture) -> impl Iterator<Item = (&'static str, Subregister)> {
    let count = if architecture == Architecture::X86 { 8 } else { 16 };
    let widths = WIDTHS.into_iter().enumerate().filter(move |&(_, width)| width <= whole_width(architecture));
    let low = widths.flat_map(move |(column, width)| {
        REGISTERS[..count]
            .iter()
            .map(move |(register, names)| (names[column], Subregister::low(*register, width)))
    });
    let high = |(name, (register, _))| (name, Subregister { register, width: Width::Byte, is_high: true });
    low.chain(HIGH_BYTES.into_iter().zip(REGISTERS).map(high))
}

/// Looks up a name in either case, with or without its `%`.
pub fn part(name: &str, architecture: Architecture) -> Option<Subregister> {
    let name = name.strip_prefix('%').unwrap_or(name);
    parts(architecture).find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, part)| part)
}

pub fn is_register(name: &str, architecture: Architecture) -> bool {
    part(name, architecture).is_some()
}

pub fn symbolic_register(name: &str, declared: &[&str]) -> Option<Register> {
    SYMBOLIC.get(declared.iter().position(|known| *known == name)?).copied()
}

/// The register of `0:EAX`. Under `X86_64`, `0:eax` is taken for `0:rax`.
pub fn whole_register(name: Piece<'_>, architecture: Architecture) -> Result<Register, Diagnostic> {
    match part(name.text, architecture) {
        Some(part) if part.width >= Width::Word => Ok(part.register),
        Some(part) => Err(Diagnostic::error(format!("`{}` is only a part of a register", name.text))
            .at(name.span())
            .help(format!("name the whole of it: `{}`", register_name(part.register, architecture)))),
        None => {
            let written = name.text.trim_start_matches('%');
            let inert = INERT.iter().find(|(_, known)| known.eq_ignore_ascii_case(written));
            inert.map(|&(register, _)| register).ok_or_else(|| unknown_register(name, architecture))
        }
    }
}

pub fn unknown_register(name: Piece<'_>, architecture: Architecture) -> Diagnostic {
    let error = Diagnostic::error(format!("unknown register `{}`", name.text)).at(name.span());
    if is_register(name.text, Architecture::X86_64) {
        return error.help("it exists only in X86_64 tests");
    }
    let case = |name: &str| {
        if architecture == Architecture::X86 { name.to_uppercase() } else { name.to_lowercase() }
    };
    error.suggest(name.text.trim_start_matches('%'), parts(architecture).map(|(name, _)| case(name)))
}

/// The name that herd7 prints.
pub fn register_name(register: Register, architecture: Architecture) -> &'static str {
    if let Some((_, name)) = INERT.iter().find(|(stand_in, _)| *stand_in == register) {
        return name;
    }
    let names = REGISTERS.iter().find(|(stand_in, _)| *stand_in == register);
    names.map_or("symbolic", |(_, names)| names[usize::from(architecture == Architecture::X86)])
}
