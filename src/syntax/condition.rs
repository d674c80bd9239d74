//! The grammar of conditions. The caller decides what the name of a location means.

use super::diagnostic::{Diagnostic, Piece, Span};
use crate::program::{Condition, CoreId, Pc, Probe, Property};
use std::cell::RefCell;
use std::collections::BTreeSet;

/// The most brackets and negations around any part of a condition.
pub const NESTING_LIMIT: usize = 200;

/// Parses all of `text`, which may have several lines. For each `LOCATION=VALUE`, `equals` gets the
/// two sides, trimmed but perhaps with spaces inside, and makes the test.
pub fn parse<'a>(
    text: Piece<'a>,
    equals: impl FnMut(Piece<'a>, Piece<'a>) -> Result<Condition, Diagnostic>,
) -> Result<Condition, Diagnostic> {
    parse_with_labels(text, equals, None)
}

/// Parses the condition of `unreachable` into `property`. It may also say where a core is: for each
/// `CORE@LABEL`, `at_label` gets the two sides, and gives the core and the label's instructions.
pub fn parse_on_states<'a>(
    text: Piece<'a>,
    property: &mut Property,
    mut equals: impl FnMut(Piece<'a>, Piece<'a>) -> Result<Condition, Diagnostic>,
    mut at_label: impl FnMut(Piece<'a>, Piece<'a>) -> Result<(Option<CoreId>, BTreeSet<Pc>), Diagnostic>,
) -> Result<(), Diagnostic> {
    let probes = RefCell::new(Vec::new());
    let test = |probe, value| {
        probes.borrow_mut().push(probe);
        Condition::Equals { location: probes.borrow().len() - 1, value }
    };
    let equals = |location, value| {
        Ok(match equals(location, value)? {
            Condition::Equals { location, value } => test(Probe::Location(location), value),
            other => other,
        })
    };
    let mut at_label = |core, label| {
        let (core, labels) = at_label(core, label)?;
        property.labels.extend(&labels);
        Ok(test(Probe::At(core, labels), 1))
    };
    let condition = parse_with_labels(text, equals, Some(&mut at_label))?;
    (property.condition, property.probes) = (condition, probes.into_inner());
    Ok(())
}

/// Makes the test for `CORE@LABEL` from its two sides.
type AtLabel<'t, 'a> = &'t mut dyn FnMut(Piece<'a>, Piece<'a>) -> Result<Condition, Diagnostic>;

fn parse_with_labels<'a>(
    text: Piece<'a>,
    equals: impl FnMut(Piece<'a>, Piece<'a>) -> Result<Condition, Diagnostic>,
    at_label: Option<AtLabel<'_, 'a>>,
) -> Result<Condition, Diagnostic> {
    let mut parser = ConditionParser { rest: text.trim(), equals, at_label };
    let condition = parser.disjunction(0)?;
    if parser.rest.text.is_empty() { Ok(condition) } else { Err(parser.expected("`/\\` or `\\/`")) }
}

struct ConditionParser<'t, 'a, F> {
    rest: Piece<'a>,
    equals: F,
    at_label: Option<AtLabel<'t, 'a>>,
}

impl<'a, F: FnMut(Piece<'a>, Piece<'a>) -> Result<Condition, Diagnostic>> ConditionParser<'_, 'a, F> {
    /// As in herd, `=>` binds tighter than `/\`.
    fn implication(&mut self, depth: usize) -> Result<Condition, Diagnostic> {
        let premise = self.term(depth)?;
        if !self.eat("=>") {
            return Ok(premise);
        }
        Ok(Condition::Any(vec![Condition::Not(Box::new(premise)), self.implication(depth + 1)?]))
    }

    fn disjunction(&mut self, depth: usize) -> Result<Condition, Diagnostic> {
        let mut parts = vec![self.conjunction(depth)?];
        while self.eat("\\/") || self.eat("||") {
            parts.push(self.conjunction(depth)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Condition::Any(parts) })
    }

    fn conjunction(&mut self, depth: usize) -> Result<Condition, Diagnostic> {
        let mut parts = vec![self.implication(depth)?];
        while self.eat("/\\") || self.eat("&&") {
            parts.push(self.implication(depth)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Condition::All(parts) })
    }

    fn term(&mut self, depth: usize) -> Result<Condition, Diagnostic> {
        if depth > NESTING_LIMIT {
            return Err(Diagnostic::limit("condition nesting", NESTING_LIMIT).at(self.next_word()));
        }
        if self.eat("~") || self.eat("!") || self.eat_keyword("not") {
            Ok(Condition::Not(Box::new(self.term(depth + 1)?)))
        } else if self.eat("(") {
            let inner = self.disjunction(depth + 1)?;
            if self.eat(")") { Ok(inner) } else { Err(self.expected("`)`, `/\\` or `\\/`")) }
        } else if self.eat_keyword("true") {
            Ok(Condition::All(Vec::new()))
        } else if self.eat_keyword("false") {
            Ok(Condition::Any(Vec::new()))
        } else {
            self.comparison()
        }
    }

    fn comparison(&mut self) -> Result<Condition, Diagnostic> {
        let location = self.operand("a location, as in `x=1`")?;
        if let Some(sign) = location.text.find('@') {
            let (core, label) = (location.split_at(sign).0.trim(), location.split_at(sign + 1).1.trim());
            let refusal =
                || Diagnostic::error("only `unreachable` can say where a core is").at(location.span());
            return self.at_label.as_mut().ok_or_else(refusal)?(core, label);
        }
        let differs = self.eat("!=") || self.eat("<>");
        if !differs && !self.eat("==") && !self.eat("=") {
            return Err(self.expected("`=` or `!=`"));
        }
        // A name stands for its address with or without the `&`.
        _ = !self.rest.text.starts_with("&&") && self.eat("&");
        let value = self.operand("a value")?;
        let test = (self.equals)(location, value)?;
        Ok(if differs { Condition::Not(Box::new(test)) } else { test })
    }

    /// Takes words for as long as signs such as `+` and `:` join them.
    fn operand(&mut self, what: &str) -> Result<Piece<'a>, Diagnostic> {
        let is_word = |c: char| c.is_alphanumeric() || "_.$%".contains(c);
        let (mut after_word, mut after_space) = (false, false);
        let (operand, rest) = self.rest.split_before(|c| {
            let ends = "=!<>()/\\&|~".contains(c) || is_word(c) && after_word && after_space;
            after_space = c.is_whitespace();
            after_word = if after_space { after_word } else { is_word(c) };
            ends
        });
        if operand.text.is_empty() {
            return Err(self.expected(what));
        }
        self.rest = rest.trim();
        Ok(operand.trim())
    }

    fn eat(&mut self, sign: &str) -> bool {
        let found = self.rest.text.starts_with(sign);
        if found {
            self.rest = self.rest.split_at(sign.len()).1.trim();
        }
        found
    }

    /// Takes a keyword, unless it is a location's name.
    fn eat_keyword(&mut self, keyword: &str) -> bool {
        let (word, rest) = self.rest.split_before(|c| !c.is_alphanumeric() && !"_.$".contains(c));
        let rest = rest.trim();
        let is_location = ["=", "!=", "+", ":"].iter().any(|sign| rest.text.starts_with(sign));
        let found = word.text.eq_ignore_ascii_case(keyword) && (!is_location || rest.text.starts_with("=>"));
        if found {
            self.rest = rest;
        }
        found
    }

    fn next_word(&self) -> Span {
        self.rest.split_before(char::is_whitespace).0.span()
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let error = Diagnostic::error(format!("expected {what} in the condition")).at(self.next_word());
        match self.rest.text.chars().next() {
            None => error.label("it ends here"),
            Some('<' | '>') => error.help("a condition compares only with `=` and `!=`"),
            Some(_) => error,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads `a`, `b` and `c` as locations 0, 1 and 2.
    fn read(text: &str) -> Result<Condition, Diagnostic> {
        parse(Piece::new(text, 0), |location, value| {
            let location = usize::from(location.text.as_bytes()[0] - b'a');
            Ok(Condition::Equals { location, value: value.text.parse().unwrap() })
        })
    }

    fn check(text: &str, expected: fn(bool, bool, bool) -> bool) {
        let condition = read(text).unwrap();
        for bits in 0..8 {
            let [a, b, c] = [bits & 1, bits >> 1 & 1, bits >> 2];
            assert_eq!(condition.holds(&[a, b, c]), expected(a == 1, b == 1, c == 1), "{text} at {bits}");
        }
    }

    #[test]
    fn not_binds_tighter_than_and_which_binds_tighter_than_or() {
        check(r"~a=1 /\ b=1 \/ c=1", |a, b, c| !a && b || c);
        check("a == 1||!(b != 1&&c=1)", |a, b, c| a || b || !c);
        check("not (a=1) /\\\n true \\/ false", |a, _, _| !a);
        check(r"a=1 /\ b=1 => c=1", |a, b, c| a && (!b || c));
    }

    #[test]
    fn broken_conditions_are_refused() {
        for text in ["", "a", "a=", "a=1 b=1", "(a=1", "a=1)", r"a=1 /\", "a<1", "a=1 & b=1"] {
            assert!(read(text).is_err(), "{text}");
        }
        assert!(read(&format!("{}a=1", "~".repeat(100_000))).is_err());
    }
}
