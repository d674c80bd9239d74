//! The definitions of macros, and the binding and substitution of their arguments.

use crate::syntax::FILE_LIMIT;
use crate::syntax::assembler::text::{Cursor, Statement, is_in_name, quoted_length};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::rc::Rc;

/// The most bytes of statements, counting each that a macro or a repetition makes.
pub const EXPANSION_LIMIT: usize = 2 * FILE_LIMIT;
const PARAMETER_LIMIT: usize = 100;

pub fn expansion_too_large() -> Diagnostic {
    Diagnostic::limit("macro expansion", format!("{} MiB", EXPANSION_LIMIT >> 20))
}

pub struct Macro<'a> {
    pub parameters: Vec<Parameter>,
    pub body: Vec<Statement<'a>>,
}

pub struct Parameter {
    name: String,
    default: String,
    is_required: bool,
    takes_the_rest: bool,
}

#[derive(Default)]
pub struct Macros<'a> {
    /// By name, in lower case.
    pub defined: IndexMap<String, Rc<Macro<'a>>, FxBuildHasher>,
}

impl<'a> Macros<'a> {
    /// The names to suggest for an unknown instruction.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.defined.keys().map(String::as_str).take(1000)
    }

    pub fn define(&mut self, header: Piece, body: &[Statement<'a>]) -> Result<(), Diagnostic> {
        let (name, list) = header.split_before(|character| !is_in_name(character));
        if name.text.is_empty() {
            return Err(Cursor::new(header).expected("the macro's name"));
        }
        let parameters = arguments(list.text.trim_start_matches([' ', '\t', ','])).map(|(written, _)| {
            let (declared, default) = written.split_once('=').unwrap_or((written, ""));
            let (name, qualifier) = declared.split_once(':').unwrap_or((declared, ""));
            Parameter {
                name: name.trim().to_owned(),
                default: unquote(default.trim()).to_owned(),
                is_required: qualifier.trim() == "req",
                takes_the_rest: qualifier.trim() == "vararg",
            }
        });
        let parameters: Vec<_> = parameters.take(PARAMETER_LIMIT + 1).collect();
        if parameters.len() > PARAMETER_LIMIT {
            return Err(Diagnostic::limit("macro parameter", PARAMETER_LIMIT));
        }
        let definition = Rc::new(Macro { parameters, body: body.to_vec() });
        match self.defined.insert(name.text.to_ascii_lowercase(), definition) {
            Some(_) => {
                Err(Diagnostic::error(format!("the macro `{}` is defined twice", name.text)).at(name.span()))
            }
            None => Ok(()),
        }
    }
}

/// The value of each parameter.
pub type Bindings<'a> = FxHashMap<&'a str, &'a str>;

pub fn substitute(mut text: &str, arguments: &Bindings, serial: &str) -> Result<String, Diagnostic> {
    let mut result = String::new();
    while let Some((before, after)) = text.split_once('\\') {
        let name = &after[..after.find(|character| !is_in_name(character)).unwrap_or(after.len())];
        let (value, taken) = match arguments.get(name) {
            Some(&value) if !name.is_empty() => (value, name.len()),
            _ if after.starts_with('@') => (serial, 1),
            _ if after.starts_with("()") => ("", 2),
            _ if after.starts_with('\\') => ("\\\\", 1),
            _ => ("\\", 0),
        };
        result.extend([before, value]);
        text = &after[taken..];
        if result.len() > EXPANSION_LIMIT {
            return Err(expansion_too_large());
        }
    }
    Ok(result + text)
}

pub fn bind<'a>(name: &str, parameters: &'a [Parameter], text: &'a str) -> Result<Bindings<'a>, Diagnostic> {
    let mut bound: Bindings =
        parameters.iter().map(|parameter| (&*parameter.name, &*parameter.default)).collect();
    let mut in_order = parameters.iter();
    for (written, with_the_rest) in arguments(text) {
        let keyword = written.split_once('=').filter(|(_, value)| !value.starts_with('='));
        if let Some((key, value)) = keyword.filter(|(key, _)| bound.contains_key(key.trim())) {
            bound.insert(key.trim(), unquote(value.trim()));
            continue;
        }
        let parameter = in_order.next().ok_or_else(|| {
            Diagnostic::error(format!("too many arguments: the macro `{name}` takes {}", parameters.len()))
        })?;
        if parameter.takes_the_rest {
            bound.insert(&parameter.name, with_the_rest);
            break;
        }
        if !written.is_empty() {
            bound.insert(&parameter.name, unquote(written));
        }
    }
    match parameters.iter().find(|parameter| parameter.is_required && bound[&*parameter.name].is_empty()) {
        Some(missing) => {
            Err(Diagnostic::error(format!("the macro `{name}` needs a value for `{}`", missing.name)))
        }
        None => Ok(bound),
    }
}

/// Each argument, and the text from it on. A comma separates arguments, as does a space between two words.
pub fn arguments(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
    let is_in_word = |byte: u8| !byte.is_ascii() || is_in_name(byte.into()) || b"\"'%#\\".contains(&byte);
    std::iter::from_fn(move || {
        let from = Some(text.trim_ascii_start()).filter(|from| !from.is_empty())?;
        let bytes = from.as_bytes();
        let (mut at, mut depth, mut after_word) = (0, 0usize, false);
        while let Some(&byte) = bytes.get(at) {
            let starts_word = is_in_word(byte) || matches!(byte, b'(' | b'[');
            if depth == 0
                && (byte == b',' || after_word && starts_word && bytes[at - 1].is_ascii_whitespace())
            {
                break;
            }
            match byte {
                b'(' | b'[' => depth += 1,
                b')' | b']' => depth = depth.saturating_sub(1),
                _ => {}
            }
            if !byte.is_ascii_whitespace() {
                after_word = is_in_word(byte) || matches!(byte, b')' | b']');
            }
            at += quoted_length(&bytes[at..]).unwrap_or(1);
        }
        text = from[at..].strip_prefix(',').unwrap_or(&from[at..]);
        Some((from[..at].trim_ascii_end(), from))
    })
}

pub fn unquote(text: &str) -> &str {
    text.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(text)
}
