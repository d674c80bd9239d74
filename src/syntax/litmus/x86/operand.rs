//! Operands, in Intel's spelling and in AT&T's.

use super::register::{self, Subregister};
use crate::program::{Register, Width};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use crate::syntax::litmus::sections::{after, between, first_word, split_list, split_once};
use crate::syntax::litmus::state::{InitialState, Literal, VariableId, is_identifier, number};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum X86Operand {
    Immediate(Literal),
    Register(Subregister),
    Memory(Pointer),
}

/// An effective address, which is the sum of these parts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pointer {
    pub variable: Option<VariableId>,
    pub base: Option<Register>,
    /// A register, and how far to shift it left.
    pub index: Option<(Register, u32)>,
    pub offset: i64,
}

impl X86Operand {
    pub const fn number(value: i128) -> Self {
        Self::Immediate(Literal::Number(value))
    }

    pub const fn pointer(self) -> Option<Pointer> {
        if let Self::Memory(pointer) = self { Some(pointer) } else { None }
    }
}

/// An operand, and the width that it implies.
pub fn parse<'a>(
    text: Piece<'a>,
    state: &mut InitialState<'a>,
) -> Result<(X86Operand, Option<Width>), Diagnostic> {
    if let Some(value) = after(text, "$") {
        return Ok((X86Operand::Immediate(state.literal(value)?), None));
    }
    if let Some(part) = register(text, state) {
        return Ok((X86Operand::Register(part), Some(part.width)));
    }
    let (width, place) = size_keyword(text);
    let mut pointer = Pointer::default();
    if let Some(sum) = between(place, '[', ']') {
        pointer.add_sum(sum, state)?;
    } else if let (offset, rest) = place.split_before(|c| c == '(' || c == '[')
        && let Some(inner) = between(rest, '(', ')').or_else(|| between(rest, '[', ']'))
    {
        if !offset.text.is_empty() {
            pointer.add_sum(offset.trim(), state)?;
        }
        pointer.add_bracket(inner, state)?;
    } else if text.text.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
        return Ok((X86Operand::number(number(text)?), None));
    } else if text.text.starts_with('%') || is_identifier(text.text) {
        let error = register::unknown_register(text, state.architecture);
        let is_variable = state.variables.contains_key(text.text) || text.text.len() == 1;
        return Err(if is_variable { error.help("a location goes in brackets") } else { error });
    } else {
        return Err(
            Diagnostic::error("expected a register, a number or a location in brackets").at(text.span())
        );
    }
    if pointer.variable.is_none() && pointer.base.is_none() && pointer.index.is_none() {
        return Err(Diagnostic::error("an address needs a location's name or a register").at(text.span()));
    }
    Ok((X86Operand::Memory(pointer), width))
}

fn register(text: Piece<'_>, state: &InitialState<'_>) -> Option<Subregister> {
    register::part(text.text, state.architecture).or_else(|| {
        let symbolic = register::symbolic_register(text.text.strip_prefix('%')?, &state.symbolic)?;
        Some(Subregister::low(symbolic, register::whole_width(state.architecture)))
    })
}

/// Splits off Intel's `dword ptr`.
fn size_keyword(text: Piece<'_>) -> (Option<Width>, Piece<'_>) {
    let sizes =
        [("byte", Width::Byte), ("word", Width::Half), ("dword", Width::Word), ("qword", Width::Extended)];
    let (word, rest) = first_word(text);
    let Some((_, width)) = sizes.into_iter().find(|(name, _)| word.text.eq_ignore_ascii_case(name)) else {
        return (None, text);
    };
    let (word, place) = first_word(rest);
    (Some(width), if word.text.eq_ignore_ascii_case("ptr") { place } else { rest })
}

impl Pointer {
    /// AT&T's `base, index, scale`.
    fn add_bracket<'a>(&mut self, inner: Piece<'a>, state: &mut InitialState<'a>) -> Result<(), Diagnostic> {
        let parts: Vec<_> = split_list(inner, &[',']).collect();
        let (base, index, scale) = match parts[..] {
            [sum] => return self.add_sum(sum, state),
            [base, index] => (base, index, None),
            [base, index, scale] => (base, index, Some(scale)),
            _ => return Err(Diagnostic::error("expected `(base, index, scale)`").at(inner.span())),
        };
        if !base.text.is_empty() {
            self.add_term(base, state)?;
        }
        self.add_index(index, scale, state)
    }

    /// Intel's `x + EBX + ECX*4 - 8`.
    fn add_sum<'a>(&mut self, mut sum: Piece<'a>, state: &mut InitialState<'a>) -> Result<(), Diagnostic> {
        loop {
            let mut is_first = true;
            let (term, rest) = sum.split_before(|c| !std::mem::take(&mut is_first) && (c == '+' || c == '-'));
            self.add_term(term.trim(), state)?;
            if rest.text.is_empty() {
                return Ok(());
            }
            sum = after(rest, "+").unwrap_or(rest);
        }
    }

    fn add_term<'a>(&mut self, term: Piece<'a>, state: &mut InitialState<'a>) -> Result<(), Diagnostic> {
        // Narrow registers hold no addresses, so `[si]` is a location.
        let base = register(term, state).filter(|part| part.width >= Width::Word);
        if term.text.trim_start_matches('%').eq_ignore_ascii_case("rip") {
            // An address relative to `rip` is that of the location which it names.
        } else if let Some((index, scale)) = split_once(term, '*') {
            self.add_index(index, Some(scale), state)?;
        } else if base.is_some() && self.base.is_some() {
            self.add_index(term, None, state)?;
        } else if let Some(base) = base {
            self.base = Some(base.register);
        } else if term.text.starts_with('%') {
            return Err(register::unknown_register(term, state.architecture));
        } else if term.text.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
            self.offset = self.offset.wrapping_add(number(term)? as i64);
        } else if self.variable.replace(state.variable(term)?).is_some() {
            return Err(Diagnostic::error("an address can name only one location").at(term.span()));
        }
        Ok(())
    }

    fn add_index(
        &mut self,
        index: Piece<'_>,
        scale: Option<Piece<'_>>,
        state: &InitialState<'_>,
    ) -> Result<(), Diagnostic> {
        let part = register(index, state).filter(|part| part.width >= Width::Word && self.index.is_none());
        let part = part.ok_or_else(|| Diagnostic::error("expected one index register").at(index.span()))?;
        let shift = match scale.map(|scale| (scale, number(scale))) {
            None => 0,
            Some((_, Ok(scale @ (1 | 2 | 4 | 8)))) => scale.trailing_zeros(),
            Some((scale, _)) => return Err(Diagnostic::error("a scale is 1, 2, 4 or 8").at(scale.span())),
        };
        self.index = Some((part.register, shift));
        Ok(())
    }
}
