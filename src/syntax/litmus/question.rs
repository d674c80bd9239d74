//! What follows the code: `locations`, `filter`, and the final condition.

use super::sections::{after, between, first_word, is_name_char, split_list};
use super::state::{InitialState, Literal, Name};
use crate::program::{Claim, Condition, Quantifier};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use crate::syntax::{condition, single_spaced};

/// A condition whose tests are numbered by `tests`, until the locations have their order.
pub struct Proposition<'a> {
    pub text: Piece<'a>,
    shape: Condition,
    pub tests: Vec<(Name<'a>, Literal)>,
}

impl<'a> Proposition<'a> {
    pub fn parse(text: Piece<'a>, state: &mut InitialState<'a>) -> Result<Self, Diagnostic> {
        let mut tests = Vec::new();
        let shape = condition::parse(text, |location, value| {
            if value.text.contains([':', '[']) {
                let error = Diagnostic::error("a location can be compared only with a number or an address");
                return Err(error.at(value.span()));
            }
            let name = checked_name(location, state)?;
            if let Name::Variable(array) = name
                && state.variables[array].length.is_some()
            {
                let first = tests.len();
                tests.extend(state.elements(array, value)?);
                let equals = |location| Condition::Equals { location, value: 0 };
                return Ok(Condition::All((first..tests.len()).map(equals).collect()));
            }
            tests.push((name, state.literal(value)?));
            Ok(Condition::Equals { location: tests.len() - 1, value: 0 })
        })?;
        Ok(Self { text, shape, tests })
    }

    pub fn names(&self) -> impl Iterator<Item = Name<'a>> {
        self.tests.iter().map(|&(name, _)| name)
    }

    pub fn condition(&self, test: &impl Fn(Name<'a>, Literal) -> Condition) -> Condition {
        self.substitute(&self.shape, test)
    }

    pub fn claim(&self, quantifier: Quantifier, test: &impl Fn(Name<'a>, Literal) -> Condition) -> Claim {
        let text = single_spaced(without_outer_brackets(self.text).text);
        Claim { quantifier, condition: self.condition(test), text }
    }

    fn substitute(&self, shape: &Condition, test: &impl Fn(Name<'a>, Literal) -> Condition) -> Condition {
        let each = |parts: &[Condition]| parts.iter().map(|part| self.substitute(part, test)).collect();
        match shape {
            Condition::Equals { location, .. } => test(self.tests[*location].0, self.tests[*location].1),
            Condition::Not(inner) => Condition::Not(Box::new(self.substitute(inner, test))),
            Condition::All(parts) => Condition::All(each(parts)),
            Condition::Any(parts) => Condition::Any(each(parts)),
        }
    }
}

fn without_outer_brackets(text: Piece<'_>) -> Piece<'_> {
    let stays_open = |inner: &Piece<'_>| {
        let mut depth = 0;
        inner.text.chars().all(|c| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            depth >= 0
        })
    };
    between(text, '(', ')').filter(stays_open).unwrap_or(text)
}

#[derive(Default)]
pub struct Question<'a> {
    /// `None` if the test has no `locations`.
    pub listed: Option<Vec<Name<'a>>>,
    pub filter: Option<Proposition<'a>>,
    pub claim: Option<(Quantifier, Proposition<'a>)>,
}

impl<'a> Question<'a> {
    pub fn parse(mut rest: Piece<'a>, state: &mut InitialState<'a>) -> Result<Self, Diagnostic> {
        let mut question = Self::default();
        while !rest.text.is_empty() {
            let negated = after(rest, "~").or_else(|| after(rest, "not "));
            let (word, body) = first_word(negated.unwrap_or(rest));
            let (body, following) = split_at_keyword(body);
            let second =
                |what| Err(Diagnostic::error(format!("the test has a second {what}")).at(word.span()));
            let quantifier = match (&*word.text.to_ascii_lowercase(), negated.is_some()) {
                ("exists", true) => Some(Quantifier::Never),
                ("exists" | "final", false) => Some(Quantifier::Exists),
                ("", false) if body.text.starts_with('(') => Some(Quantifier::Exists),
                ("forall", false) => Some(Quantifier::Forall),
                ("filter", false) if question.filter.is_some() => return second("filter"),
                ("filter", false) => {
                    question.filter = Some(Proposition::parse(body, state)?);
                    None
                }
                ("locations", false) => {
                    let list = between(body, '[', ']').ok_or_else(|| {
                        Diagnostic::error("expected a list, as in `locations [x; 0:EAX;]`").at(body.span())
                    })?;
                    read_locations(list, state, question.listed.get_or_insert_default())?;
                    None
                }
                // The rest gives the verdicts that old tools expected, which herd7 ignores too.
                ("with", false) if question.claim.is_some() => break,
                _ => {
                    let error =
                        Diagnostic::error("expected `exists`, `~exists`, `forall`, `locations` or `filter`");
                    return Err(error.at(rest.split_before(char::is_whitespace).0.span()));
                }
            };
            if let Some(quantifier) = quantifier
                && question.claim.replace((quantifier, Proposition::parse(body, state)?)).is_some()
            {
                return second("condition");
            }
            rest = after(following, ";").unwrap_or(following);
        }
        Ok(question)
    }
}

/// Splits where the next part of the question starts.
fn split_at_keyword(text: Piece<'_>) -> (Piece<'_>, Piece<'_>) {
    const KEYWORDS: [&str; 6] = ["exists", "forall", "final", "locations", "filter", "with"];
    let (mut depth, mut in_word) = (0, false);
    let end = text.text.char_indices().find(|&(index, c)| {
        depth += i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']'));
        let starts_word = !std::mem::replace(&mut in_word, is_name_char(c));
        let is_keyword = || {
            let rest = text.split_at(index).1;
            let (word, rest) = first_word(after(rest, "~").or_else(|| after(rest, "not ")).unwrap_or(rest));
            KEYWORDS.iter().any(|keyword| word.text.eq_ignore_ascii_case(keyword))
                && !rest.text.starts_with('=')
        };
        depth == 0 && (c == ';' || starts_word && (c == '~' || c.is_ascii_alphabetic()) && is_keyword())
    });
    let (body, rest) = text.split_at(end.map_or(text.text.len(), |(index, _)| index));
    (body.trim(), rest)
}

/// Adds each location of a list to `names`. An array stands for all its elements.
pub fn read_locations<'a>(
    list: Piece<'a>,
    state: &mut InitialState<'a>,
    names: &mut Vec<Name<'a>>,
) -> Result<(), Diagnostic> {
    for item in split_list(list, &[';', ',']).filter(|item| !item.text.is_empty()) {
        // A star marks a pointer, and addresses print as names anyway.
        let item = Piece::new(item.text.trim_end_matches('*'), item.start).trim();
        match checked_name(item, state)? {
            Name::Variable(array) if let Some(length) = state.variables[array].length => {
                state.variables[array].is_named_whole = true;
                names.extend((0..length).map(|index| Name::Element(array, index)));
            }
            name => names.push(name),
        }
    }
    Ok(())
}

fn checked_name<'a>(text: Piece<'a>, state: &mut InitialState<'a>) -> Result<Name<'a>, Diagnostic> {
    match state.name(text)? {
        Name::Element(array, index) if index >= state.variables[array].length.unwrap_or(0) => {
            Err(Diagnostic::error(format!("`{array}` has no element {index}")).at(text.span()))
        }
        name => Ok(name),
    }
}
