//! `.macro`, `.rept`, `.irp` and `.if`: the directives that choose which statements run.

use super::lexer::{Cursor, Token, unescape};
use super::reader::{EXPANSION_LIMIT, Flow, Reader};
use super::scan::{Kind, Statement, is_in_name, quoted_length, scan};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::rc::Rc;

/// The most macros and repetitions inside one another.
const DEPTH_LIMIT: usize = 100;
const PARAMETER_LIMIT: usize = 100;
const REPETITIONS: [&str; 4] = [".rept", ".rep", ".irp", ".irpc"];

struct Macro<'a> {
    parameters: Vec<Parameter>,
    body: Vec<Statement<'a>>,
}

struct Parameter {
    name: String,
    default: String,
    is_required: bool,
    takes_the_rest: bool,
}

#[derive(Default)]
pub struct Macros<'a> {
    defined: IndexMap<String, Rc<Macro<'a>>, FxBuildHasher>,
    depth: usize,
    /// The value of `\@`.
    uses: usize,
    /// The line that started the expansion in progress.
    pub outermost_use: u32,
}

impl Macros<'_> {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.defined.keys().map(String::as_str).take(1000)
    }

    pub fn forget(&mut self) {
        self.defined.clear();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    Running,
    /// No branch has run yet.
    Waiting,
    Done,
}

/// The open `.if` blocks.
#[derive(Default)]
pub struct Conditionals(Vec<(Branch, Span)>);

impl Conditionals {
    pub fn is_skipping(&self) -> bool {
        self.0.last().is_some_and(|&(branch, _)| branch != Branch::Running)
    }

    pub fn unclosed(&self) -> Option<Span> {
        self.0.last().map(|&(_, span)| span)
    }
}

impl<'a> Reader<'a> {
    /// Runs the statement if it is part of a conditional, and says whether it was.
    pub fn conditional(
        &mut self,
        head: &str,
        rest: Piece,
        statement: &Statement,
        open: &mut Conditionals,
    ) -> Result<bool, Diagnostic> {
        let head = match head {
            ".elsec" => ".else",
            ".endc" => ".endif",
            _ => head,
        };
        let kind = match head {
            ".else" | ".elseif" | ".endif" => "",
            _ if let Some(kind) = head.strip_prefix(".if") => {
                open.0
                    .push((if open.is_skipping() { Branch::Done } else { Branch::Waiting }, statement.span));
                kind
            }
            _ => return Ok(false),
        };
        let (branch, _) =
            open.0.last_mut().ok_or_else(|| Diagnostic::error(format!("this `{head}` has no `.if`")))?;
        if head == ".endif" {
            open.0.pop();
            if !open.is_skipping() {
                self.gap_after(statement)?;
            }
        } else if std::mem::replace(branch, Branch::Done) == Branch::Waiting {
            let holds = head == ".else" || self.holds(kind, rest).map_err(Diagnostic::fatal)?;
            *branch = if holds { Branch::Running } else { Branch::Waiting };
        }
        Ok(true)
    }

    /// The test of `.ifKIND`.
    fn holds(&mut self, kind: &str, text: Piece) -> Result<bool, Diagnostic> {
        let mut cursor = Cursor::new(text);
        let holds = match kind {
            "b" | "nb" => return Ok(text.text.is_empty() == (kind == "b")),
            "c" | "nc" => {
                // As in GNU as, quotes are part of the text, and do not hide a comma.
                let text = squeezed(text.text);
                let (a, b) = text.split_once(',').ok_or_else(|| Diagnostic::error("expected two strings"))?;
                return Ok((a == b) == (kind == "c"));
            }
            "eqs" | "nes" => {
                let first = cursor.string()?;
                cursor.expect(",")?;
                (first == cursor.string()?) == (kind == "eqs")
            }
            "def" | "ndef" | "notdef" => {
                let symbol = self.symbols.find(cursor.take(Token::Name, "a symbol")?);
                symbol.is_some_and(|id| self.symbols[id].is_defined()) == (kind == "def")
            }
            "" | "ne" => self.constant(&mut cursor)? != 0,
            "eq" => self.constant(&mut cursor)? == 0,
            "gt" => self.constant(&mut cursor)? > 0,
            "ge" => self.constant(&mut cursor)? >= 0,
            "lt" => self.constant(&mut cursor)? < 0,
            "le" => self.constant(&mut cursor)? <= 0,
            _ => return Err(Diagnostic::error(format!("unknown directive `.if{kind}`"))),
        };
        cursor.finish()?;
        // The scanner, like GNU as, took the rest for a comment, which is never what was meant.
        let after = self.report.source.text.get(self.written.span.end as usize..).unwrap_or_default();
        if !self.in_runtime && after.trim_start_matches([' ', '\t']).starts_with("!=") {
            let warning =
                Diagnostic::warning("`!=` starts a comment here").help("write `<>` for \"not equal\"");
            self.report.add(warning.at(self.written.span));
        }
        Ok(holds)
    }

    /// Runs the statement if it defines, uses or leaves a macro or a repetition.
    pub fn expansion(
        &mut self,
        head: &str,
        rest: Piece,
        statement: &Statement<'a>,
        following: &mut &[Statement<'a>],
    ) -> Result<Option<Flow>, Diagnostic> {
        if self.macros.depth == 0 {
            self.macros.outermost_use = statement.line.0;
        }
        let (flow, last) = match head {
            ".macro" => {
                let (body, _) = self.block(following, &[".macro"], ".endm")?;
                return self.define(rest, body).map(|()| Some(Flow::Next));
            }
            ".purgem" => {
                self.macros.defined.swap_remove(&rest.text.to_ascii_lowercase());
                return Ok(Some(Flow::Next));
            }
            ".endm" | ".endr" => return Err(Diagnostic::error(format!("this `{head}` closes nothing"))),
            ".exitm" if self.macros.depth == 0 => {
                return Err(Diagnostic::error("`.exitm` is outside any macro"));
            }
            ".exitm" => return Ok(Some(Flow::ExitMacro)),
            ".end" => return Ok(Some(Flow::End)),
            _ if REPETITIONS.contains(&head) => {
                let (body, end) = self.block(following, &REPETITIONS, ".endr")?;
                (self.repeat(head, rest, body)?, end)
            }
            _ if let Some(definition) = self.macros.defined.get(head).cloned() => {
                let arguments = bind(head, &definition.parameters, rest.text)?;
                (self.expand(&definition.body, Some(&arguments))?, statement)
            }
            _ => return Ok(None),
        };
        self.gap_after(last)?;
        Ok(Some(if flow == Flow::ExitMacro { Flow::Next } else { flow }))
    }

    /// Takes a block's body and its closing statement.
    fn block<'s>(
        &mut self,
        following: &mut &'s [Statement<'a>],
        openers: &[&str],
        closer: &str,
    ) -> Result<(&'s [Statement<'a>], &'s Statement<'a>), Diagnostic> {
        let statements = *following;
        let mut depth = 1;
        for (index, statement) in statements.iter().enumerate() {
            self.charge(statement.text.len())?;
            let (head, _) = statement.head();
            if statement.kind == Kind::Operation {
                depth = depth + usize::from(openers.contains(&&*head)) - usize::from(head == closer);
            }
            if depth == 0 {
                *following = &statements[index + 1..];
                return Ok((&statements[..index], statement));
            }
        }
        Err(Diagnostic::error(format!("this block has no `{closer}`")).fatal())
    }

    fn define(&mut self, header: Piece, body: &[Statement<'a>]) -> Result<(), Diagnostic> {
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
        match self.macros.defined.insert(name.text.to_ascii_lowercase(), definition) {
            Some(_) => {
                Err(Diagnostic::error(format!("the macro `{}` is defined twice", name.text)).at(name.span()))
            }
            None => Ok(()),
        }
    }

    fn repeat(&mut self, head: &str, rest: Piece, body: &[Statement<'a>]) -> Result<Flow, Diagnostic> {
        let (name, list) = rest.split_before(|character| !is_in_name(character));
        let list = list.text.trim_start().trim_start_matches(',').trim_start();
        let binding = |value| Some(Arguments::from_iter([(name.text, value)]));
        let rounds: Box<dyn Iterator<Item = Option<Arguments>>> = match head {
            ".irp" | ".irpc" if list.is_empty() => Box::new([binding("")].into_iter()),
            ".irp" => Box::new(arguments(list).map(|(value, _)| binding(unquote(value)))),
            ".irpc" => Box::new(unquote(list).matches(|_| true).map(binding)),
            _ => {
                let mut cursor = Cursor::new(rest);
                let count = self.constant(&mut cursor)?;
                cursor.finish()?;
                if count < 0 {
                    return Err(Diagnostic::error(format!("cannot repeat {count} times")).at(rest.span()));
                }
                Box::new((0..count).map(|_| None))
            }
        };
        for arguments in rounds {
            let flow = self.expand(body, arguments.as_ref())?;
            if flow != Flow::Next {
                return Ok(flow);
            }
        }
        Ok(Flow::Next)
    }

    fn expand(&mut self, body: &[Statement<'a>], arguments: Option<&Arguments>) -> Result<Flow, Diagnostic> {
        self.charge(arguments.map_or(0, FxHashMap::len))?;
        if self.macros.depth == DEPTH_LIMIT {
            return Err(
                Diagnostic::limit("macro depth", DEPTH_LIMIT).help("does a macro use itself without end?")
            );
        }
        let substituted = arguments.map(|arguments| self.substituted(body, arguments)).transpose()?;
        self.macros.depth += 1;
        let flow = self.run(substituted.as_deref().unwrap_or(body));
        self.macros.depth -= 1;
        Ok(flow)
    }

    fn substituted(
        &mut self,
        body: &[Statement<'a>],
        arguments: &Arguments,
    ) -> Result<Vec<Statement<'a>>, Diagnostic> {
        let serial = self.macros.uses.to_string();
        self.macros.uses += 1;
        let mut statements = Vec::with_capacity(body.len());
        for original in body {
            self.charge(original.text.len())?;
            if original.kind == Kind::Annotation || !original.text.contains('\\') {
                statements.push(original.clone());
                continue;
            }
            let mut text = substitute(&original.text, arguments, &serial)?;
            if original.kind == Kind::Label {
                text.push(':');
            }
            // An argument may bring labels or several statements with it.
            let mut parts = scan(&text).map_err(|error| error.at(original.span))?;
            parts.retain(|part| part.kind != Kind::Annotation);
            for (index, part) in parts.iter().enumerate() {
                self.charge(part.text.len())?;
                statements.push(Statement {
                    kind: part.kind,
                    text: part.text.to_string().into(),
                    is_verbatim: false,
                    site: original.site.filter(|_| index + 1 == parts.len()),
                    ..*original
                });
            }
        }
        Ok(statements)
    }
}

type Arguments<'a> = FxHashMap<&'a str, &'a str>;

fn substitute(mut text: &str, arguments: &Arguments, serial: &str) -> Result<String, Diagnostic> {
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
            return Err(Diagnostic::limit("macro expansion", format!("{} MiB", EXPANSION_LIMIT >> 20)));
        }
    }
    Ok(result + text)
}

fn bind<'a>(name: &str, parameters: &'a [Parameter], text: &'a str) -> Result<Arguments<'a>, Diagnostic> {
    let mut bound: Arguments =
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

/// Each argument, and the text from it on. Commas part them, and so does a space between two words.
fn arguments(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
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

fn unquote(text: &str) -> &str {
    text.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(text)
}

/// `text` as GNU as sees it: character constants are numbers, and outside strings the only spaces
/// are single ones between two words.
fn squeezed(mut text: &str) -> String {
    let mut result = String::new();
    while let Some(first) = text.chars().next() {
        let mut length = quoted_length(text.as_bytes()).unwrap_or(1);
        while !text.is_char_boundary(length) {
            length += 1;
        }
        let token;
        (token, text) = text.split_at(length);
        match first {
            '\'' if length > 1 => result += &unescape(&token.as_bytes()[1..])[0].to_string(),
            ' ' | '\t' if result.ends_with(is_in_name) && text.starts_with(is_in_name) => result.push(' '),
            ' ' | '\t' => {}
            _ => result += token,
        }
    }
    result
}
