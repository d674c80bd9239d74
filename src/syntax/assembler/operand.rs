//! An instruction's operands as they are written, before they are fitted to one of its forms.

use super::expression::Expression;
use super::lexer::{Cursor, Token};
use super::symbols::Symbols;
use crate::program::Register;
use crate::syntax::diagnostic::{Diagnostic, Span};

pub const PRIMARY_SPACE: i64 = 0x80;
const SPECIAL_REGISTERS: [&str; 7] = ["%icc", "%xcc", "%y", "%ccr", "%pc", "%asi", "%asr27"];
const SPECIAL_ALIASES: [(&str, &str); 6] = [
    ("%ncc", "%xcc"),
    ("%asr0", "%y"),
    ("%asr2", "%ccr"),
    ("%asr3", "%asi"),
    ("%asr5", "%pc"),
    ("%pause", "%asr27"),
];

/// An operator that picks some bits of a value, as `%hi(x)` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relocation {
    /// `%hi` and `%lo`, which position-independent code gives other meanings.
    Plain(Bits),
    /// Of the place of the value's slot in the global offset table.
    Slot(Bits),
    Absolute(Bits),
    /// `%hix` and `%lox`, which `xor` into a negative number.
    InvertedHigh,
    InvertedLow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits {
    pub lowest: u8,
    pub count: u8,
}

impl Bits {
    pub const HIGH: Self = Self { lowest: 10, count: 22 };
    pub const LOW: Self = Self { lowest: 0, count: 10 };
    pub const UPPER_HIGH: Self = Self { lowest: 42, count: 22 };
    pub const UPPER_LOW: Self = Self { lowest: 32, count: 10 };

    pub const fn of(self, value: i64) -> i64 {
        value >> self.lowest & ((1 << self.count) - 1)
    }
}

const RELOCATIONS: [(&str, Relocation); 21] = [
    ("%hi", Relocation::Plain(Bits::HIGH)),
    ("%lo", Relocation::Plain(Bits::LOW)),
    ("%hh", Relocation::Absolute(Bits::UPPER_HIGH)),
    ("%uhi", Relocation::Absolute(Bits::UPPER_HIGH)),
    ("%hm", Relocation::Absolute(Bits::UPPER_LOW)),
    ("%ulo", Relocation::Absolute(Bits::UPPER_LOW)),
    ("%lm", Relocation::Absolute(Bits::HIGH)),
    ("%h44", Relocation::Absolute(Bits { lowest: 22, count: 22 })),
    ("%m44", Relocation::Absolute(Bits { lowest: 12, count: 10 })),
    ("%l44", Relocation::Absolute(Bits { lowest: 0, count: 12 })),
    ("%h34", Relocation::Absolute(Bits { lowest: 12, count: 22 })),
    ("%l34", Relocation::Absolute(Bits { lowest: 0, count: 12 })),
    ("%hix", Relocation::InvertedHigh),
    ("%lox", Relocation::InvertedLow),
    ("%pc22", Relocation::Plain(Bits::HIGH)),
    ("%pc10", Relocation::Plain(Bits::LOW)),
    ("%got22", Relocation::Slot(Bits::HIGH)),
    ("%got10", Relocation::Slot(Bits::LOW)),
    ("%gdop_hix22", Relocation::Slot(Bits::HIGH)),
    ("%gdop_lox10", Relocation::Slot(Bits::LOW)),
    ("%gdop", Relocation::Slot(Bits::LOW)),
];

/// `value`, or `%relocation(value) + addend`.
#[derive(Clone, Debug)]
pub struct Immediate {
    pub value: Expression,
    pub relocation: Option<Relocation>,
    pub addend: i64,
    pub span: Span,
}

/// `rs1 + rs2` or `rs1 + immediate`, with parts left out.
#[derive(Clone, Debug, Default)]
pub struct Sum {
    pub rs1: Option<Register>,
    pub rs2: Option<Register>,
    pub immediate: Option<Immediate>,
}

#[derive(Clone, Debug)]
pub enum Operand {
    Bare(Sum),
    Memory { address: Sum, names_space: bool },
    Special(&'static str),
}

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

impl Operand {
    pub fn parse(cursor: &mut Cursor, symbols: &mut Symbols) -> Result<Self, Diagnostic> {
        let mut specials = SPECIAL_REGISTERS.into_iter().map(|name| (name, name)).chain(SPECIAL_ALIASES);
        if let Some((_, name)) = specials.find(|(written, _)| written.eq_ignore_ascii_case(cursor.text)) {
            cursor.advance();
            return Ok(Self::Special(name));
        }
        if cursor.is_done() || cursor.text == "," {
            return Err(cursor.expected("an operand"));
        }
        if !cursor.eat("[") {
            return sum(cursor, symbols).map(Self::Bare);
        }
        let address = sum(cursor, symbols)?;
        cursor.expect("]")?;
        let first = cursor.span;
        let is_numbered =
            cursor.token == Token::Number || cursor.text == "(" || cursor.text.starts_with("#ASI");
        let names_space =
            is_numbered || cursor.token == Token::Name || cursor.text.eq_ignore_ascii_case("%asi");
        if names_space && cursor.token == Token::Percent {
            cursor.advance();
        } else if names_space {
            let space = Expression::parse(cursor, symbols)?;
            symbols.constant(&space).and_then(check_space).map_err(|error| error.at(cursor.since(first)))?;
        }
        Ok(Self::Memory { address, names_space })
    }
}

pub fn check_space(space: i64) -> Result<(), Diagnostic> {
    if space == PRIMARY_SPACE {
        return Ok(());
    }
    Err(Diagnostic::error(format!("address space {space:#x} is not supported"))
        .help("only the primary space is: write `0x80` or `#ASI_P`"))
}

fn sum(cursor: &mut Cursor, symbols: &mut Symbols) -> Result<Sum, Diagnostic> {
    let mut sum = Sum::default();
    loop {
        let first = cursor.span;
        let register = register_named(cursor.text);
        match (register, &sum) {
            (Some(_), Sum { rs1: None, .. }) => sum.rs1 = register,
            (Some(_), Sum { rs2: None, immediate: None, .. }) => sum.rs2 = register,
            (None, Sum { rs2: None, immediate: None, .. }) => {
                sum.immediate = Some(immediate(cursor, symbols)?)
            }
            _ => {
                let help = "an address is a register plus a register, or a register plus a number";
                return Err(Diagnostic::error("this address has too many parts").at(first).help(help));
            }
        }
        if register.is_some() {
            cursor.advance();
        }
        // A minus sign stays, as the start of the number.
        if cursor.text != "-" && !cursor.eat("+") {
            return Ok(sum);
        }
    }
}

fn immediate(cursor: &mut Cursor, symbols: &mut Symbols) -> Result<Immediate, Diagnostic> {
    let first = cursor.span;
    if cursor.token != Token::Percent {
        let value = Expression::parse(cursor, symbols)?;
        return Ok(Immediate { value, relocation: None, addend: 0, span: cursor.since(first) });
    }
    let name = cursor.advance();
    let known = RELOCATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    let &(_, relocation) = known.ok_or_else(|| unknown_percent(name, cursor.text == "(").at(first))?;
    cursor.expect("(")?;
    let value = Expression::parse(cursor, symbols)?;
    cursor.expect(")")?;
    let mut addend = 0;
    if matches!(cursor.text, "+" | "-") && cursor.ahead().token != Token::Percent {
        let rest = Expression::parse(cursor, symbols)?;
        addend = symbols.constant(&rest)?;
    }
    Ok(Immediate { value, relocation: Some(relocation), addend, span: cursor.since(first) })
}

fn unknown_percent(written: &str, is_applied: bool) -> Diagnostic {
    const PRIVILEGED: [&str; 21] = [
        "tick",
        "stick",
        "asr",
        "psr",
        "wim",
        "tbr",
        "pstate",
        "tl",
        "pil",
        "tpc",
        "tnpc",
        "tstate",
        "tt",
        "tba",
        "cwp",
        "cansave",
        "canrestore",
        "cleanwin",
        "otherwin",
        "wstate",
        "ver",
    ];
    let name = written[1..].to_ascii_lowercase();
    let stem = name.trim_end_matches(|last: char| last.is_ascii_digit());
    if ["tle_", "tie_", "tgd_", "tldm_", "tldo_"].iter().any(|model| name.starts_with(model)) {
        no_thread_local_storage()
    } else if is_applied {
        Diagnostic::error(format!("unknown relocation `{written}`"))
            .suggest(written, RELOCATIONS.map(|(name, _)| name))
    } else if ["f", "d", "q", "fcc", "fsr", "fprs", "fq", "gsr"].contains(&stem) {
        no_floating_point(written)
    } else if PRIVILEGED.contains(&stem) {
        Diagnostic::error(format!("privileged and ancillary state is not supported: `{written}`"))
    } else if SPECIAL_REGISTERS.contains(&&*written.to_ascii_lowercase()) {
        Diagnostic::error(format!("`{written}` cannot be part of an address"))
    } else {
        unknown_register(written)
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

pub fn no_floating_point(written: &str) -> Diagnostic {
    Diagnostic::error(format!("floating point is not supported: `{written}`"))
        .help("simcpu runs integer instructions only; in C, avoid `float` and `double`")
        .help("GCC also keeps integers in these registers under some `-mcpu` flags: use `-mcpu=v9 -mno-vis`")
}

pub fn not_in_v9(mnemonic: &str) -> Diagnostic {
    Diagnostic::error(format!("`{mnemonic}` is not supported: it is newer than SPARC V9"))
        .help("compile with `-mcpu=v9` in place of a later `-mcpu`, and with no `-mvis` or `-mcbcond`")
}

pub fn no_thread_local_storage() -> Diagnostic {
    Diagnostic::error("thread-local storage is not supported").help(
        "use an array with an element for each core, and pass the index: `!@ cores worker(0) worker(1)`",
    )
}
