//! Pass 4: sorts the `!@` lines, and the flags that replace them, and finds the cores' entry labels.

use super::link::START_MAIN;
use super::object::{Expression, Segment, SymbolId, Symbols};
use super::read::parse_expression;
use super::report::Report;
use super::text::{Cursor, EXTERN_C, Token, WORDS, mangled_number};
use crate::program::{CoreId, Misread, PropertyKind, Quantifier};
use crate::syntax::Source;
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use std::ops::RangeInclusive;

/// `%o0` to `%o5`.
const ARGUMENT_LIMIT: usize = 6;

/// What follows the word of a `!@` line, or a flag's value.
#[derive(Clone, Copy)]
pub struct Annotation<'a> {
    pub body: Piece<'a>,
    flag: Option<&'static str>,
}

impl<'a> Annotation<'a> {
    fn of_flag(flag: &'static str, value: &'a str) -> Self {
        Self { body: Piece::new(value, 0), flag: Some(flag) }
    }

    pub fn complain(&self, report: &mut Report, diagnostic: Diagnostic) {
        let diagnostic = diagnostic.or_at(self.body.span());
        match self.flag {
            Some(flag) => report.diagnostics.push(flag, self.body.text, diagnostic),
            None => report.add(diagnostic),
        }
    }

    /// Reads a list that is separated by spaces or commas, as far as its first error.
    pub fn each(
        &self,
        report: &mut Report,
        what: &str,
        mut read: impl FnMut(&mut Cursor<'a>) -> Result<(), Diagnostic>,
    ) {
        let mut cursor = Cursor::new(self.body);
        let mut result = if cursor.is_done() { Err(cursor.expected(what)) } else { Ok(()) };
        while result.is_ok() && !cursor.is_done() && !report.diagnostics.is_full() {
            result = read(&mut cursor);
            _ = cursor.eat(",") || cursor.eat(";");
        }
        if let Err(error) = result {
            self.complain(report, error);
        }
    }
}

#[derive(Default)]
pub struct Annotations<'a> {
    pub claim: Option<(Quantifier, Annotation<'a>)>,
    pub observe: Vec<Annotation<'a>>,
    pub init: Vec<Annotation<'a>>,
    /// The file's own `init` lines, if `--init` takes their place.
    pub replaced_init: Vec<Annotation<'a>>,
    pub properties: Vec<(PropertyKind, Annotation<'a>)>,
    pub is_endless: bool,
    cores: Vec<Annotation<'a>>,
    setup: Option<Annotation<'a>>,
    finale: Option<Annotation<'a>>,
}

impl<'a> Annotations<'a> {
    pub fn gather(lines: impl Iterator<Item = Piece<'a>>, source: &'a Source, report: &mut Report) -> Self {
        let mut annotations = Self::default();
        for line in lines {
            if let Some(second) = line.text.find("!@") {
                let message = "a second `!@` on one line is a comment, and has no effect";
                let misreading =
                    Diagnostic::misreading(Misread::Code, message).at(line.split_at(second).1.span());
                report.add(
                    misreading.help("give it a line of its own; in C, end the string before it with `\\n`"),
                );
            }
            if !report.diagnostics.is_full()
                && let Err(error) = annotations.add(line.trim())
            {
                report.add(error);
            }
        }
        let flags = &source.overrides;
        if let Some((quantifier, flag, text)) = flags.flagged_claim() {
            annotations.claim = Some((quantifier, Annotation::of_flag(flag, text)));
        }
        annotations.is_endless |= flags.endless;
        let flagged =
            flags.properties.iter().map(|(kind, text)| (*kind, Annotation::of_flag(kind.flag(), text)));
        annotations.properties.extend(flagged);
        if !flags.init.is_empty() {
            annotations.replaced_init = std::mem::take(&mut annotations.init);
        }
        for (flag, values, list) in [
            ("--observe", &flags.observe, &mut annotations.observe),
            ("--init", &flags.init, &mut annotations.init),
            ("--cores", &flags.cores, &mut annotations.cores),
        ] {
            if !values.is_empty() {
                *list = values.iter().map(|value| Annotation::of_flag(flag, value)).collect();
            }
        }
        annotations.setup =
            flags.setup.as_ref().map(|label| Annotation::of_flag("--setup", label)).or(annotations.setup);
        annotations.finale =
            flags.finale.as_ref().map(|label| Annotation::of_flag("--final", label)).or(annotations.finale);
        annotations
    }

    /// Whether a line or a flag names the cores, in place of the labels `Pn`.
    pub fn names_cores(&self) -> bool {
        !self.cores.is_empty()
    }

    fn add(&mut self, line: Piece<'a>) -> Result<(), Diagnostic> {
        let sign = line.text.len() - line.text.strip_prefix('~').map_or(line.text, str::trim_start).len();
        let length =
            line.split_at(sign).1.split_before(|character| !character.is_alphanumeric()).0.text.len();
        let hyphenated = PropertyKind::NoStarvation.word();
        let is_hyphenated = line.split_before(char::is_whitespace).0.text.eq_ignore_ascii_case(hyphenated);
        let (written, body) = line.split_at(if is_hyphenated { hyphenated.len() } else { sign + length });
        let word: String = written.text.split_whitespace().collect::<String>().to_lowercase();
        let annotation = Annotation { body: without_comment(body.trim()), flag: None };
        let second = |what: &str| Diagnostic::error(format!("this is a second {what}")).at(written.span());
        let quantifier = match &*word {
            "exists" => Quantifier::Exists,
            "forall" => Quantifier::Forall,
            "~exists" => Quantifier::Never,
            "observe" | "init" => {
                if word == "init" { &mut self.init } else { &mut self.observe }.push(annotation);
                return Ok(());
            }
            "begin" | "end" | "endless" | "terminates"
                if !annotation.body.text.is_empty() && !annotation.body.text.starts_with('!') =>
            {
                return Err(
                    Diagnostic::error(format!("nothing follows `!@ {word}`")).at(annotation.body.span())
                );
            }
            "endless" => {
                self.is_endless = true;
                return Ok(());
            }
            _ if let Some(kind) = PropertyKind::ALL.into_iter().find(|kind| kind.word() == word) => {
                self.properties.push((kind, annotation));
                return Ok(());
            }
            "cores" if self.cores.is_empty() => {
                self.cores.push(annotation);
                return Ok(());
            }
            "setup" if self.setup.replace(annotation).is_none() => return Ok(()),
            "final" if self.finale.replace(annotation).is_none() => return Ok(()),
            "cores" | "setup" | "final" => return Err(second(&format!("`!@ {word}` line"))),
            _ => {
                let found = line.split_before(char::is_whitespace).0;
                let message = if found.text.is_empty() {
                    "expected a word after `!@`".to_owned()
                } else {
                    format!("unknown word `{}` after `!@`", found.text)
                };
                let help = format!("the words are {}", WORDS.join(", "));
                return Err(Diagnostic::error(message).at(found.span()).suggest(&word, WORDS).help(help));
            }
        };
        match self.claim.replace((quantifier, annotation)) {
            Some(_) => Err(second("condition").help("a program has one; join the two with `/\\` or `\\/`")),
            None => Ok(()),
        }
    }
}

/// A `!` that follows a value cannot mean "not", so it starts a comment.
fn without_comment(body: Piece) -> Piece {
    let starts_comment = |&(index, _): &(usize, &str)| {
        let before = body.text[..index].trim_end();
        !body.text[index..].starts_with("!=")
            && before.ends_with(|last: char| last.is_alphanumeric() || last == ')')
    };
    body.text.match_indices('!').find(starts_comment).map_or(body, |(index, _)| body.split_at(index).0.trim())
}

/// A function to start in, before it has an address.
pub struct EntryLabel<'a> {
    pub name: String,
    pub label: SymbolId,
    pub arguments: Vec<(Expression, Span)>,
    pub annotation: Option<Annotation<'a>>,
}

#[derive(Default)]
pub struct EntryLabels<'a> {
    pub cores: Vec<EntryLabel<'a>>,
    pub setup: Option<EntryLabel<'a>>,
    pub finale: Option<EntryLabel<'a>>,
}

impl<'a> EntryLabels<'a> {
    pub fn find(annotations: &Annotations<'a>, symbols: &mut Symbols, report: &mut Report) -> Self {
        let mut read = |annotation: &Annotation<'a>, most: usize| {
            let mut starts = Vec::new();
            annotation.each(report, "a label", |cursor| {
                let span = cursor.span;
                starts.extend(start(cursor, *annotation, symbols)?);
                let is_too_many = starts.len() > most;
                starts.truncate(most);
                match is_too_many {
                    true if most == 1 => Err(Diagnostic::error("expected only one label").at(span)),
                    true => Err(too_many_cores().at(span)),
                    false => Ok(()),
                }
            });
            starts
        };
        let setup = annotations.setup.and_then(|annotation| read(&annotation, 1).pop());
        let finale = annotations.finale.and_then(|annotation| read(&annotation, 1).pop());
        let mut cores: Vec<_> =
            annotations.cores.iter().flat_map(|annotation| read(annotation, CoreId::LIMIT)).collect();
        if let Some(label) = symbols.find(START_MAIN).filter(|&id| symbols[id].is_in(Segment::Runtime)) {
            cores.push(EntryLabel { name: "main".into(), label, arguments: Vec::new(), annotation: None });
            if let Some(setup) = annotations.setup {
                let error = Diagnostic::error("a program that starts at `main` has no `setup` function");
                setup.complain(report, error.help("call the function at the start of `main`"));
            }
        } else if annotations.cores.is_empty() {
            match numbered_cores(symbols) {
                Ok(numbered) => cores = numbered,
                Err(error) => report.add(error),
            }
        }
        if cores.len() > CoreId::LIMIT {
            report.add(too_many_cores());
            cores.clear();
        }
        Self { cores, setup, finale }
    }
}

fn too_many_cores() -> Diagnostic {
    Diagnostic::limit("core", CoreId::LIMIT)
}

/// `label` or `label(argument, ...)`. One argument may be a range, `0..7`, which gives a core for each value.
fn start<'a>(
    cursor: &mut Cursor,
    annotation: Annotation<'a>,
    symbols: &mut Symbols,
) -> Result<Vec<EntryLabel<'a>>, Diagnostic> {
    let first = cursor.span;
    let name = cursor.take(Token::Name, "a label")?;
    let label = entry_label(name, symbols).map_err(|error| error.at(first))?;
    let (mut arguments, mut range) = (Vec::new(), None);
    if cursor.eat("(") {
        while !cursor.eat(")") {
            if !arguments.is_empty() && !cursor.eat(",") {
                return Err(cursor.expected("`,` or `)`"));
            }
            let first = cursor.span;
            if arguments.len() == ARGUMENT_LIMIT {
                return Err(Diagnostic::limit("argument", ARGUMENT_LIMIT).at(first));
            }
            cursor.eat("&");
            let value = parse_expression(cursor, symbols)?;
            if cursor.text.starts_with("..") {
                let values = range_from(&value, cursor).map_err(|error| error.at(cursor.since(first)))?;
                if range.replace((arguments.len(), values)).is_some() {
                    return Err(Diagnostic::error("only one argument can be a range").at(cursor.since(first)));
                }
            }
            arguments.push((value, cursor.since(first)));
        }
    }
    let entry =
        |arguments| EntryLabel { name: name.to_owned(), label, arguments, annotation: Some(annotation) };
    let Some((index, values)) = range else { return Ok(vec![entry(arguments)]) };
    let with = |value| {
        arguments[index].0 = Expression::Number(value);
        entry(arguments.clone())
    };
    // One past the limit is enough to refuse.
    Ok(values.take(CoreId::LIMIT + 1).map(with).collect())
}

/// Reads the `..7` of `0..7`, which is one token. The range includes both ends.
fn range_from(first: &Expression, cursor: &mut Cursor) -> Result<RangeInclusive<i64>, Diagnostic> {
    match (first, cursor.advance()[2..].parse()) {
        (&Expression::Number(first), Ok(last)) if first <= last => Ok(first..=last),
        (Expression::Number(_), Ok(_)) => Err(Diagnostic::error("this range is empty")),
        _ => Err(Diagnostic::error("expected a range of two decimal numbers, as in `0..7`")),
    }
}

fn entry_label(name: &str, symbols: &Symbols) -> Result<SymbolId, Diagnostic> {
    let symbol = symbols.find(name).filter(|&id| symbols[id].is_defined()).ok_or_else(|| {
        symbols.undefined(name).help("in a compiler's assembly, a `static` function may have been dropped")
    })?;
    let is_code = |&label: &SymbolId| {
        symbols[label].position().is_some_and(|at| at.segment == Segment::Text && at.offset.is_multiple_of(4))
    };
    symbols
        .label_of(symbol)
        .filter(is_code)
        .ok_or_else(|| Diagnostic::error(format!("`{name}` is not a label of code")))
}

/// `P0`, `P1` and so on.
fn numbered_cores<'a>(symbols: &Symbols) -> Result<Vec<EntryLabel<'a>>, Diagnostic> {
    let mut numbered: Vec<_> = symbols
        .iter()
        .filter_map(|(id, symbol)| {
            let digits =
                symbol.name.strip_prefix('P').filter(|digits| *digits == "0" || !digits.starts_with('0'))?;
            let number: usize = digits.parse().ok()?;
            let label = symbols.label_of(id).filter(|&label| symbols[label].is_in(Segment::Text))?;
            Some((number, symbol, label))
        })
        .collect();
    numbered.sort_by_key(|&(number, ..)| number);
    if numbered.is_empty() {
        let error = Diagnostic::error("the program has no cores")
            .help("a C program starts at `main`, if it has one")
            .help("core 0 starts at the label `P0:` in `.text` (in C, `void P0(void)`), and core 1 at `P1:`")
            .help("or name the functions that the cores run: `!@ cores producer consumer`");
        let is_cpp = symbols.iter().any(|(_, symbol)| mangled_number(&symbol.name).is_some());
        return Err(match symbols.find("p0").and_then(|id| symbols[id].span) {
            Some(span) => error.at(span).label("did you mean `P0`?"),
            None if is_cpp => error.help(EXTERN_C),
            None => error,
        });
    }
    let starts = numbered.into_iter().enumerate().map(|(index, (number, symbol, label))| {
        let at_label = |error: Diagnostic| error.at(symbol.span.unwrap_or_default());
        if number != index {
            let message = format!("there is a `P{number}` but no `P{index}`");
            return Err(at_label(Diagnostic::error(message).help("cores are numbered from 0, with no gaps")));
        }
        entry_label(&symbol.name, symbols).map_err(at_label)?;
        Ok(EntryLabel { name: symbol.name.to_string(), label, arguments: Vec::new(), annotation: None })
    });
    starts.collect()
}
