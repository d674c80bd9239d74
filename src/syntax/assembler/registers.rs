//! The names of registers.

use crate::program::Register;
use crate::syntax::diagnostic::Diagnostic;

pub const SPECIAL_REGISTERS: [&str; 8] = ["%tick", "%icc", "%xcc", "%y", "%ccr", "%pc", "%asi", "%asr27"];

pub const SPECIAL_ALIASES: [(&str, &str); 7] = [
    ("%ncc", "%xcc"),
    ("%asr0", "%y"),
    ("%asr2", "%ccr"),
    ("%asr3", "%asi"),
    ("%asr4", "%tick"),
    ("%asr5", "%pc"),
    ("%pause", "%asr27"),
];

pub fn register_named(name: &str) -> Option<Register> {
    let [b'%', bank, digits @ ..] = name.as_bytes() else { return None };
    let (first, count) = match (bank.to_ascii_lowercase(), digits) {
        (b's', [b'p' | b'P']) => return Some(Register::SP),
        (b'f', [b'p' | b'P']) => return Some(Register::FP),
        (b'g', _) => (0, 8),
        (b'o', _) => (8, 8),
        (b'l', _) => (16, 8),
        (b'i', _) => (24, 8),
        (b'r', _) => (0, 32),
        _ => return None,
    };
    name[2..].parse::<u8>().ok().filter(|&number| number < count).map(|number| Register(first + number))
}

/// [`register_named`], or `%y` or `%ccr`, which hold values but are no ordinary operands. `name` is in lower case.
pub fn any_register_named(name: &str) -> Option<Register> {
    match name {
        "%y" => Some(Register::Y),
        "%ccr" => Some(Register::CCR),
        _ => register_named(name),
    }
}

pub fn unknown_register(written: &str) -> Diagnostic {
    let error = Diagnostic::error(format!("unknown register `{written}`"));
    let error = if written.ends_with(['8', '9']) { error } else { error.suggest(written, register_names()) };
    error.help("the registers are %g0-%g7, %o0-%o7, %l0-%l7, %i0-%i7, %sp and %fp")
}

fn register_names() -> impl Iterator<Item = String> {
    (0..32).map(|number| Register(number).to_string()).chain(SPECIAL_REGISTERS.map(String::from))
}
