//! An instruction's operands as they are written, before they are fitted to one of its forms.

use super::parser::parse_expression;
use crate::program::Register;
use crate::syntax::assembler::object::{Bits, Immediate, Relocation, Symbols};
use crate::syntax::assembler::registers::{
    SPECIAL_ALIASES, SPECIAL_REGISTERS, register_named, unknown_register,
};
use crate::syntax::assembler::text::{Cursor, Token};
use crate::syntax::assembler::unsupported::no_floating_point;
use crate::syntax::diagnostic::Diagnostic;

pub const PRIMARY_SPACE: i64 = 0x80;

const RELOCATIONS: [(&str, Relocation); 38] = [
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
    ("%tle_hix22", Relocation::ThreadHigh),
    ("%tle_lox10", Relocation::ThreadLow),
    ("%tldo_hix22", Relocation::ThreadHigh),
    ("%tldo_lox10", Relocation::ThreadLow),
    ("%tie_hi22", Relocation::ThreadSlot(Bits::HIGH)),
    ("%tie_lo10", Relocation::ThreadSlot(Bits::LOW)),
    ("%tgd_hi22", Relocation::ThreadSlot(Bits::HIGH)),
    ("%tgd_lo10", Relocation::ThreadSlot(Bits::LOW)),
    ("%tldm_hi22", Relocation::ModuleSlot(Bits::HIGH)),
    ("%tldm_lo10", Relocation::ModuleSlot(Bits::LOW)),
    // These are only notes to the linker.
    ("%tie_ldx", Relocation::ThreadLow),
    ("%tie_add", Relocation::ThreadLow),
    ("%tgd_add", Relocation::ThreadLow),
    ("%tgd_call", Relocation::ThreadLow),
    ("%tldm_add", Relocation::ThreadLow),
    ("%tldm_call", Relocation::ThreadLow),
    ("%tldo_add", Relocation::ThreadLow),
];

/// `rs1 + rs2` or `rs1 + immediate`, with parts left out.
#[derive(Clone, Debug, Default)]
pub struct AddressSum {
    pub rs1: Option<Register>,
    pub rs2: Option<Register>,
    pub immediate: Option<Immediate>,
}

#[derive(Clone, Debug)]
pub enum Operand {
    Bare(AddressSum),
    Memory { address: AddressSum, names_space: bool },
    Special(&'static str),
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
            let space = parse_expression(cursor, symbols)?;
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

fn sum(cursor: &mut Cursor, symbols: &mut Symbols) -> Result<AddressSum, Diagnostic> {
    let mut sum = AddressSum::default();
    loop {
        let first = cursor.span;
        let register = register_named(cursor.text);
        match (register, &sum) {
            (Some(_), AddressSum { rs1: None, .. }) => sum.rs1 = register,
            (Some(_), AddressSum { rs2: None, immediate: None, .. }) => sum.rs2 = register,
            (None, AddressSum { rs2: None, immediate: None, .. }) => {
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
        let value = parse_expression(cursor, symbols)?;
        return Ok(Immediate { value, relocation: None, addend: 0, span: cursor.since(first) });
    }
    let name = cursor.advance();
    let known = RELOCATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    let &(_, relocation) = known.ok_or_else(|| unknown_percent(name, cursor.text == "(").at(first))?;
    cursor.expect("(")?;
    let value = parse_expression(cursor, symbols)?;
    cursor.expect(")")?;
    let mut addend = 0;
    if matches!(cursor.text, "+" | "-") && cursor.ahead().token != Token::Percent {
        let rest = parse_expression(cursor, symbols)?;
        addend = symbols.constant(&rest)?;
    }
    Ok(Immediate { value, relocation: Some(relocation), addend, span: cursor.since(first) })
}

fn unknown_percent(written: &str, is_applied: bool) -> Diagnostic {
    const PRIVILEGED: &str = "stick asr psr wim tbr pstate tl pil tpc tnpc tstate tt tba cwp cansave canrestore \
        cleanwin otherwin wstate ver";
    let name = written[1..].to_ascii_lowercase();
    let stem = name.trim_end_matches(|last: char| last.is_ascii_digit());
    if is_applied {
        Diagnostic::error(format!("unknown relocation `{written}`"))
            .suggest(written, RELOCATIONS.map(|(name, _)| name))
    } else if ["f", "d", "q", "fcc", "fsr", "fprs", "fq", "gsr"].contains(&stem) {
        no_floating_point(written)
    } else if PRIVILEGED.split(' ').any(|register| register == stem) {
        Diagnostic::error(format!("privileged and ancillary state is not supported: `{written}`"))
    } else if SPECIAL_REGISTERS.contains(&&*written.to_ascii_lowercase()) {
        Diagnostic::error(format!("`{written}` cannot be part of an address"))
    } else {
        unknown_register(written)
    }
}
