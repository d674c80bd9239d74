//! The expression of an `#if`, as in C11, section 6.10.1. Its precedence is C's, not the assembler's.

use super::macros::Defines;
use super::tokens::PreprocessingToken;
use crate::syntax::diagnostic::Diagnostic;

const NESTING_LIMIT: usize = 200;

/// The binary operators, loosest first.
const LEVELS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

pub fn holds(expression: &[PreprocessingToken], macros: &mut Defines) -> Result<bool, Diagnostic> {
    let mut tokens = macros.expand(&without_defined(expression, macros)?)?;
    tokens.retain(|token| !token.is_space());
    // A macro's body may use `defined` too, but its operand has been replaced by now.
    if tokens.iter().any(|token| token.is("defined")) {
        return Err(Diagnostic::error("`defined` is not supported in a macro's body"));
    }
    let mut parser = IfParser { rest: &tokens };
    let value = parser.conditional(0)?;
    if !parser.rest.is_empty() {
        return Err(parser.expected("an operator"));
    }
    value.map(|value| value.bits != 0).ok_or_else(|| Diagnostic::error("this condition divides by zero"))
}

/// Replaces each `defined NAME` and `defined(NAME)` with 1 or 0.
fn without_defined(
    expression: &[PreprocessingToken],
    macros: &Defines,
) -> Result<Vec<PreprocessingToken>, Diagnostic> {
    let words: Vec<_> = expression.iter().filter(|token| !token.is_space()).collect();
    let (mut output, mut rest) = (Vec::new(), &words[..]);
    while let Some(&token) = rest.split_off_first() {
        let name;
        (name, rest) = match rest {
            _ if !token.is("defined") => (None, rest),
            [name, after @ ..] if name.is_name() => (Some(name), after),
            [open, name, close, after @ ..] if open.is("(") && close.is(")") => (Some(name), after),
            _ => return Err(Diagnostic::error("expected the name of a macro after `defined`")),
        };
        let answer = |name: &&PreprocessingToken| {
            PreprocessingToken::new(if macros.is_defined(&name.text) { "1" } else { "0" })
        };
        output.push(name.map_or_else(|| token.clone(), answer));
    }
    Ok(output)
}

/// An `intmax_t` or a `uintmax_t`.
#[derive(Clone, Copy)]
struct Integer {
    bits: u64,
    is_unsigned: bool,
}

impl From<bool> for Integer {
    fn from(truth: bool) -> Self {
        Self { bits: truth.into(), is_unsigned: false }
    }
}

/// `None` is a division by zero, which is an error only if the result depends on it.
type IfValue = Option<Integer>;

struct IfParser<'a> {
    rest: &'a [PreprocessingToken],
}

impl IfParser<'_> {
    fn conditional(&mut self, depth: usize) -> Result<IfValue, Diagnostic> {
        let test = self.binary(0, depth)?;
        if !self.eat("?") {
            return Ok(test);
        }
        let first = self.conditional(depth + 1)?;
        self.expect(":")?;
        let second = self.conditional(depth + 1)?;
        Ok(test.and_then(|test| if test.bits != 0 { first } else { second }))
    }

    /// Precedence climbing, over the operators of `loosest` and tighter levels.
    fn binary(&mut self, loosest: usize, depth: usize) -> Result<IfValue, Diagnostic> {
        let level_of =
            |sign: &PreprocessingToken| LEVELS.iter().position(|signs| signs.contains(&&*sign.text));
        let mut left = self.unary(depth)?;
        while let Some((sign, rest)) = self.rest.split_first()
            && let Some(level) = level_of(sign).filter(|&level| level >= loosest)
        {
            self.rest = rest;
            let right = self.binary(level + 1, depth + 1)?;
            left = left.and_then(|left| apply(&sign.text, left, right));
        }
        Ok(left)
    }

    fn unary(&mut self, depth: usize) -> Result<IfValue, Diagnostic> {
        if depth > NESTING_LIMIT {
            return Err(Diagnostic::limit("expression nesting", NESTING_LIMIT));
        }
        if self.eat("(") {
            let inner = self.conditional(depth + 1)?;
            return self.expect(")").map(|()| inner);
        }
        if let Some(sign) = ["!", "~", "-", "+"].into_iter().find(|sign| self.eat(sign)) {
            return Ok(self.unary(depth + 1)?.map(|value| match sign {
                "!" => (value.bits == 0).into(),
                "~" => Integer { bits: !value.bits, ..value },
                "-" => Integer { bits: value.bits.wrapping_neg(), ..value },
                _ => value,
            }));
        }
        let value = self.rest.first().and_then(operand).ok_or_else(|| self.expected("a number"))?;
        self.rest = &self.rest[1..];
        Ok(Some(value))
    }

    fn eat(&mut self, sign: &str) -> bool {
        let found = self.rest.first().is_some_and(|token| token.is(sign));
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    fn expect(&mut self, sign: &str) -> Result<(), Diagnostic> {
        if self.eat(sign) { Ok(()) } else { Err(self.expected(&format!("`{sign}`"))) }
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let found = self.rest.first().map_or("its end".into(), |token| format!("`{}`", token.text));
        Diagnostic::error(format!("expected {what} in the preprocessor's condition, found {found}"))
    }
}

/// A number, a plain character constant, or a name that is no macro and so counts as 0.
fn operand(token: &PreprocessingToken) -> Option<Integer> {
    if token.is_name() {
        return Some(false.into());
    }
    if let &[b'\'', character, b'\''] = token.text.as_bytes() {
        return Some(Integer { bits: character.into(), is_unsigned: false });
    }
    let text = token.text.to_ascii_lowercase();
    let digits = text.trim_end_matches(['u', 'l']);
    let prefixed = |(prefix, radix)| Some((digits.strip_prefix(prefix)?, radix));
    let plain = (digits, if digits.starts_with('0') { 8 } else { 10 });
    let (digits, radix) = [("0x", 16), ("0b", 2)].into_iter().find_map(prefixed).unwrap_or(plain);
    let bits = u64::from_str_radix(digits, radix).ok()?;
    Some(Integer { bits, is_unsigned: text.contains('u') || i64::try_from(bits).is_err() })
}

fn apply(sign: &str, left: Integer, right: IfValue) -> IfValue {
    let right = match sign {
        "&&" if left.bits == 0 => return Some(false.into()),
        "||" if left.bits != 0 => return Some(true.into()),
        _ => right?,
    };
    let is_unsigned = left.is_unsigned || right.is_unsigned && !matches!(sign, "<<" | ">>");
    let widened = |it: Integer| if is_unsigned { i128::from(it.bits) } else { i128::from(it.bits as i64) };
    let (a, b) = (widened(left), widened(right));
    let number = match sign {
        "&&" | "||" => return Some((b != 0).into()),
        "==" => return Some((a == b).into()),
        "!=" => return Some((a != b).into()),
        "<" => return Some((a < b).into()),
        ">" => return Some((a > b).into()),
        "<=" => return Some((a <= b).into()),
        ">=" => return Some((a >= b).into()),
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "<<" => a << b.clamp(0, 64),
        ">>" => a >> b.clamp(0, 64),
        "+" => a + b,
        "-" => a - b,
        "*" => a.wrapping_mul(b),
        "/" => a.checked_div(b)?,
        _ => a.checked_rem(b)?,
    };
    Some(Integer { bits: number as u64, is_unsigned })
}
