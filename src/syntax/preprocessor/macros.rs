//! `#define` and macro replacement, as in C11, section 6.10.3.

use super::tokens::{PreprocessingToken, spelled, tokens, trimmed};
use crate::syntax::diagnostic::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// The most uses of macros inside one another's arguments.
const NESTING_LIMIT: usize = 100;
/// The most bytes that are read or made, over a file and its headers.
const WORK_LIMIT: usize = 16 << 20;

struct Define {
    /// `None` for an object-like macro.
    parameters: Option<Vec<Rc<str>>>,
    is_variadic: bool,
    body: Vec<PreprocessingToken>,
}

#[derive(Default)]
pub struct Defines {
    defined: FxHashMap<Rc<str>, Rc<Define>>,
    work: usize,
}

/// Why some tokens could not be expanded.
pub enum Stop {
    /// They end inside a macro's arguments, which may go on in the next line.
    Unclosed,
    Error(Diagnostic),
}

impl From<Diagnostic> for Stop {
    fn from(error: Diagnostic) -> Self {
        Self::Error(error)
    }
}

impl From<Stop> for Diagnostic {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Unclosed => Self::error("the arguments of this macro have no `)`"),
            Stop::Error(error) => error,
        }
    }
}

enum Pending {
    Token(PreprocessingToken),
    /// The end of a macro's replacement, after which its name is replaced again.
    End(Rc<str>),
}

/// The tokens that are still to be scanned, last first.
struct TokenStack {
    stack: Vec<Pending>,
    active: FxHashSet<Rc<str>>,
}

impl TokenStack {
    fn next(&mut self) -> Option<PreprocessingToken> {
        loop {
            match self.stack.pop()? {
                Pending::End(name) => _ = self.active.remove(&name),
                Pending::Token(token) => {
                    return Some(PreprocessingToken {
                        is_final: token.is_final || self.active.contains(&token.text),
                        ..token
                    });
                }
            }
        }
    }

    fn opens_arguments(&self) -> bool {
        let next = self.stack.iter().rev().find_map(|pending| match pending {
            Pending::Token(token) if !token.is_space() => Some(token),
            _ => None,
        });
        next.is_some_and(|token| token.is("("))
    }

    /// Takes a list in brackets. The last of `most` arguments takes any further commas.
    fn arguments(&mut self, most: usize) -> Option<Vec<Vec<PreprocessingToken>>> {
        while !self.next()?.is("(") {}
        let (mut arguments, mut argument, mut depth) = (Vec::new(), Vec::new(), 0);
        loop {
            let token = self.next()?;
            if depth == 0 && (token.is(")") || token.is(",") && arguments.len() + 1 < most) {
                arguments.push(trimmed(&std::mem::take(&mut argument)).to_vec());
                if token.is(")") {
                    return Some(arguments);
                }
            } else {
                depth += i32::from(token.is("(")) - i32::from(token.is(")"));
                argument.push(token);
            }
        }
    }
}

impl Defines {
    pub fn is_defined(&self, name: &str) -> bool {
        self.defined.contains_key(name)
    }

    pub fn undefine(&mut self, name: &str) {
        self.defined.remove(name);
    }

    /// `definition` is what follows `#define`.
    pub fn define(&mut self, definition: &[PreprocessingToken]) -> Result<(), Diagnostic> {
        let (name, mut body) = (trimmed(definition).split_first().filter(|(name, _)| name.is_name()))
            .ok_or_else(|| Diagnostic::error("expected the name of a macro"))?;
        let (mut parameters, mut is_variadic) = (None, false);
        if body.first().is_some_and(|token| token.is("(")) {
            let malformed = || Diagnostic::error("expected a macro's parameters, as in `(a, b)`");
            let close = body.iter().position(|token| token.is(")")).ok_or_else(malformed)?;
            let list: Vec<_> = body[1..close].iter().filter(|token| !token.is_space()).collect();
            let names = parameters.insert(Vec::new());
            for parameter in list.split(|token| token.is(",")).filter(|_| !list.is_empty()) {
                names.push(match parameter {
                    _ if is_variadic => return Err(malformed()),
                    [dots] if dots.is("...") => "__VA_ARGS__".into(),
                    [name] if name.is_name() => Rc::clone(&name.text),
                    [name, dots] if name.is_name() && dots.is("...") => Rc::clone(&name.text),
                    _ => return Err(malformed()),
                });
                is_variadic = parameter.last().is_some_and(|token| token.is("..."));
            }
            if names.len() > NESTING_LIMIT {
                return Err(Diagnostic::limit("parameter", NESTING_LIMIT));
            }
            body = &body[close + 1..];
        }
        let body = trimmed(body).to_vec();
        self.defined.insert(Rc::clone(&name.text), Rc::new(Define { parameters, is_variadic, body }));
        Ok(())
    }

    /// Counts `bytes` against the limit that stops a runaway expansion.
    pub fn charge(&mut self, bytes: usize) -> Result<(), Diagnostic> {
        self.work += bytes + 1;
        match self.work > WORK_LIMIT {
            true => Err(Diagnostic::limit("preprocessing", format!("{} MiB", WORK_LIMIT >> 20))),
            false => Ok(()),
        }
    }

    pub fn expand(&mut self, tokens: &[PreprocessingToken]) -> Result<Vec<PreprocessingToken>, Stop> {
        self.rescan(tokens, FxHashSet::default(), 0)
    }

    fn rescan(
        &mut self,
        tokens: &[PreprocessingToken],
        active: FxHashSet<Rc<str>>,
        depth: usize,
    ) -> Result<Vec<PreprocessingToken>, Stop> {
        if depth > NESTING_LIMIT {
            return Err(Diagnostic::limit("macro nesting", NESTING_LIMIT).into());
        }
        self.charge(size(tokens) + active.len())?;
        let mut input =
            TokenStack { stack: tokens.iter().rev().cloned().map(Pending::Token).collect(), active };
        let mut output = Vec::new();
        while let Some(token) = input.next() {
            let used = self.defined.get(&token.text).filter(|_| !token.is_final).cloned();
            let Some(used) = used.filter(|used| used.parameters.is_none() || input.opens_arguments()) else {
                output.push(token);
                continue;
            };
            let arguments = used.arguments(&token.text, &mut input)?;
            let replacement = self.substitute(&used, &arguments, &input.active, depth)?;
            input.active.insert(Rc::clone(&token.text));
            input.stack.push(Pending::End(token.text));
            input.stack.extend(replacement.into_iter().rev().map(Pending::Token));
        }
        Ok(output)
    }

    /// A macro's body with its arguments in place, and with `#` and `##` applied.
    fn substitute(
        &mut self,
        used: &Define,
        arguments: &[Vec<PreprocessingToken>],
        active: &FxHashSet<Rc<str>>,
        depth: usize,
    ) -> Result<Vec<PreprocessingToken>, Diagnostic> {
        let position =
            |token: &PreprocessingToken| used.parameters.as_ref()?.iter().position(|name| token.is(name));
        let (mut output, mut rest) = (Vec::<PreprocessingToken>::new(), &used.body[..]);
        // After `##`, whether its left operand gave a token to paste onto.
        let mut pasting = None;
        while let Some(token) = rest.split_off_first() {
            let following = trimmed(rest).split_first();
            let after_paste = following.filter(|(next, _)| next.is("##")).map(|(_, after)| trimmed(after));
            // In assembly, a `#` before anything but a parameter is plain text, as in `#StoreLoad`.
            let quoted =
                following.filter(|_| token.is("#")).and_then(|(next, after)| Some((position(next)?, after)));
            let mut operand = match (quoted, position(token)) {
                (Some((index, after)), _) => {
                    rest = after;
                    vec![stringified(&arguments[index])]
                }
                (None, Some(index)) if pasting.is_some() || after_paste.is_some() => arguments[index].clone(),
                (None, Some(index)) => self.rescan(&arguments[index], active.clone(), depth + 1)?,
                (None, None) => vec![token.clone()],
            };
            self.charge(size(&operand))?;
            let has_token = !operand.is_empty() || pasting == Some(true);
            if pasting == Some(true)
                && let Some(left) = output.pop()
            {
                // GNU's `, ## __VA_ARGS__` drops the comma if there are no such arguments.
                let drops_comma = left.is(",") && used.is_variadic && operand.is_empty();
                let right = operand.first().map_or("", |right| &right.text);
                let pasted = if drops_comma { Vec::new() } else { tokens(&format!("{}{right}", left.text)) };
                self.charge(size(&pasted))?;
                operand.splice(..operand.len().min(1), pasted);
            }
            output.extend(operand);
            pasting = after_paste.map(|_| has_token);
            rest = after_paste.unwrap_or(rest);
        }
        Ok(output)
    }
}

impl Define {
    fn arguments(&self, name: &str, input: &mut TokenStack) -> Result<Vec<Vec<PreprocessingToken>>, Stop> {
        let Some(wanted) = self.parameters.as_ref().map(Vec::len) else { return Ok(Vec::new()) };
        let most = if self.is_variadic { wanted } else { usize::MAX };
        let mut arguments = input.arguments(most).ok_or(Stop::Unclosed)?;
        let is_empty_list = wanted == 0 && arguments.len() == 1 && arguments[0].is_empty();
        if is_empty_list || self.is_variadic && arguments.len() + 1 == wanted {
            arguments.resize(wanted, Vec::new());
        }
        if arguments.len() != wanted {
            let message = format!("the number of arguments of `{name}` is {wanted}, not {}", arguments.len());
            return Err(Diagnostic::error(message).into());
        }
        Ok(arguments)
    }
}

fn size(tokens: &[PreprocessingToken]) -> usize {
    tokens.iter().map(|token| token.text.len()).sum()
}

fn stringified(argument: &[PreprocessingToken]) -> PreprocessingToken {
    let escaped = |token: &PreprocessingToken| match token.text.starts_with(['"', '\'']) {
        true => PreprocessingToken::new(&token.text.replace('\\', "\\\\").replace('"', "\\\"")),
        false if token.is_space() => PreprocessingToken::new(" "),
        false => token.clone(),
    };
    PreprocessingToken::new(&format!("\"{}\"", spelled(&argument.iter().map(escaped).collect::<Vec<_>>())))
}
