//! The C preprocessor, for `.S` files, as `gcc -x assembler-with-cpp` runs it.
//!
//! It is built in so that such a file needs no compiler, and so that each line of output still
//! knows its bytes in the user's file, which diagnostics point at and `fence` edits. It reads no
//! files: the headers are part of the [`Source`].

mod condition;
mod macros;
mod predefined;
#[cfg(test)]
mod tests;
mod tokens;

pub use tokens::quoted_length;

use super::diagnostic::{Diagnostic, Span, near_miss};
use super::{Source, line_at, single_spaced};
use crate::program::Misread;
use macros::{Defines, Stop};
use predefined::{PREDEFINED, is_a_compilers};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use tokens::{LogicalLine, PreprocessingToken, logical_lines, spelled, tokens, trimmed};

/// The most headers inside one another.
const INCLUDE_LIMIT: usize = 50;

pub const DIRECTIVES: [&str; 13] = [
    "if", "ifdef", "ifndef", "elif", "elifdef", "elifndef", "else", "endif", "define", "undef", "include",
    "error", "warning",
];

/// All that preprocessing a file depends on, beside its text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Preprocessing {
    /// `-DNAME`, `-DNAME=VALUE`, `-UNAME` and `-IFOLDER`, in their order.
    pub flags: Vec<String>,
    /// The text of each header, by its path.
    pub headers: BTreeMap<String, String>,
}

/// A line that the assembler is to read.
pub struct OutputLine {
    pub text: String,
    /// The logical line of the user's file that it comes from, which may be an `#include`.
    pub span: Span,
    /// How many of its first bytes are still those of the user's file.
    pub verbatim: usize,
    pub is_included: bool,
}

pub struct Preprocessed {
    pub lines: Vec<OutputLine>,
    pub warnings: Vec<Diagnostic>,
}

/// Gives the text of the header at a path, if there is one.
type HeaderReader<'a> = &'a mut dyn FnMut(&str) -> Option<String>;

pub fn preprocess(source: &Source, settings: &Preprocessing) -> Result<Preprocessed, Diagnostic> {
    run(source, &settings.flags, &mut |path| settings.headers.get(path).cloned())
}

impl Preprocessing {
    /// The settings for `source` under `flags`, with every header that it includes and `read` finds.
    pub fn gather(source: &Source, flags: Vec<String>, read: HeaderReader) -> Self {
        let mut headers = BTreeMap::<String, String>::new();
        // Any error comes again when the source is parsed, which reports it.
        _ = run(source, &flags, &mut |path| {
            let text = headers.get(path).cloned().or_else(|| read(path))?;
            headers.insert(path.into(), text.clone());
            Some(text)
        });
        Self { flags, headers }
    }
}

fn run(source: &Source, flags: &[String], read: HeaderReader) -> Result<Preprocessed, Diagnostic> {
    let mut preprocessor = Preprocessor {
        macros: Defines::default(),
        folders: flags.iter().filter_map(|flag| flag.strip_prefix("-I")).map(Path::new).collect(),
        undefined: flags.iter().filter_map(|flag| flag.strip_prefix("-U")).collect(),
        read,
        included_once: FxHashSet::default(),
        output: Preprocessed { lines: Vec::new(), warnings: Vec::new() },
    };
    let given = flags.iter().map(|flag| flag.split_at_checked(2).unwrap_or_default());
    for (flag, value) in PREDEFINED.split_whitespace().map(|value| ("-D", value)).chain(given) {
        let (name, body) = value.split_once('=').unwrap_or((value, "1"));
        match flag {
            "-D" => (preprocessor.macros.define(&tokens(&format!("{name} {}", single_spaced(body)))))
                .map_err(|error| error.help(format!("this is in the flag `-D{value}`")))?,
            "-U" => preprocessor.macros.undefine(name),
            _ => {}
        }
    }
    preprocessor.file(&File { path: &source.path, text: &source.text, included_at: None, depth: 0 })?;
    Ok(preprocessor.output)
}

struct Preprocessor<'a> {
    macros: Defines,
    folders: Vec<&'a Path>,
    /// The names that a `-U` flag says are not defined.
    undefined: Vec<&'a str>,
    read: HeaderReader<'a>,
    /// The headers that have `#pragma once`.
    included_once: FxHashSet<String>,
    output: Preprocessed,
}

struct File<'a> {
    path: &'a str,
    text: &'a str,
    /// For a header, the line of the user's file that led to it.
    included_at: Option<Span>,
    depth: usize,
}

impl File<'_> {
    /// Points into the user's file, for a diagnostic about `span` of this one.
    fn place(&self, diagnostic: Diagnostic, span: Span) -> Diagnostic {
        let Some(include) = self.included_at else { return diagnostic.or_at(span) };
        let line = line_at(self.text, span.start as usize);
        diagnostic.at(include).help(format!("this is at line {line} of {}", self.path))
    }
}

/// An `#if` whose `#endif` is still to come.
struct Conditional {
    span: Span,
    is_active: bool,
    /// Whether no later branch can be taken.
    is_settled: bool,
    has_else: bool,
}

impl Preprocessor<'_> {
    fn file(&mut self, file: &File) -> Result<(), Diagnostic> {
        self.macros.charge(file.text.len())?;
        let lines = logical_lines(file.text).map_err(|error| file.place(error, Span::default()))?;
        let (mut rest, mut open) = (&lines[..], Vec::<Conditional>::new());
        while let Some(line) = rest.split_off_first() {
            let result = match line.text.trim_start().strip_prefix('#') {
                Some(directive) => self.directive(&tokens(directive), line.span, &mut open, file),
                None if is_active(&open) => self.text_line(line, &mut rest, file),
                None => Ok(()),
            };
            result.map_err(|error| file.place(error, line.span))?;
        }
        open.pop().map_or(Ok(()), |last| {
            Err(file.place(Diagnostic::error("this `#if` has no `#endif`"), last.span))
        })
    }

    /// Takes more lines from `following` while a macro's arguments go on.
    fn text_line(
        &mut self,
        line: &LogicalLine,
        following: &mut &[LogicalLine],
        file: &File,
    ) -> Result<(), Diagnostic> {
        let (mut written, mut span) = (tokens(&line.text), line.span);
        let text = loop {
            match (self.macros.expand(&written), following.split_first()) {
                (Err(Stop::Unclosed), Some((next, rest))) if !next.text.trim_start().starts_with('#') => {
                    written.extend(tokens(&format!(" {}", next.text)));
                    (span.end, *following) = (next.span.end, rest);
                }
                (expanded, _) => break spelled(&expanded?),
            }
        };
        if file.included_at.is_some() && text.trim_start().starts_with("!@") {
            return Err(
                Diagnostic::error("a `!@` line cannot be in a header").help("move it to the main file")
            );
        }
        let unmoved = tokens(&line.text[..line.unmoved]);
        let kept = unmoved.iter().zip(tokens(&text)).take_while(|(before, after)| after.is(&before.text));
        let same: usize = kept.map(|(token, _)| token.text.len()).sum();
        self.output.lines.push(match file.included_at {
            Some(span) => OutputLine { text, span, verbatim: 0, is_included: true },
            None => OutputLine { text, span, verbatim: same, is_included: false },
        });
        Ok(())
    }

    fn directive(
        &mut self,
        line: &[PreprocessingToken],
        span: Span,
        open: &mut Vec<Conditional>,
        file: &File,
    ) -> Result<(), Diagnostic> {
        let Some((word, rest)) = trimmed(line).split_first() else { return Ok(()) };
        let (word, rest) = (&*word.text, trimmed(rest));
        let unmatched = || Diagnostic::error(format!("this `#{word}` has no `#if`"));
        match word {
            "if" | "ifdef" | "ifndef" => {
                let is_reached = is_active(open);
                let is_active = is_reached && self.test(word, rest, span, file)?;
                open.push(Conditional {
                    span,
                    is_active,
                    is_settled: is_active || !is_reached,
                    has_else: false,
                });
            }
            "elif" | "elifdef" | "elifndef" | "else" => {
                let last = open.last_mut().ok_or_else(unmatched)?;
                if std::mem::replace(&mut last.has_else, word == "else") {
                    return Err(Diagnostic::error(format!("this `#{word}` follows an `#else`")));
                }
                last.is_active =
                    !last.is_settled && (word == "else" || self.test(&word[2..], rest, span, file)?);
                last.is_settled |= last.is_active;
            }
            "endif" => _ = open.pop().ok_or_else(unmatched)?,
            _ if !is_active(open) => {}
            "define" => self.macros.define(rest)?,
            "undef" => self.macros.undefine(macro_name(rest)?),
            "include" => self.include(rest, span, file)?,
            "error" => return Err(Diagnostic::error(format!("`#error`: {}", spelled(rest)))),
            "warning" => self.warn(Diagnostic::warning(format!("`#warning`: {}", spelled(rest))), span, file),
            "pragma" if spelled(rest) == "once" => _ = self.included_once.insert(file.path.into()),
            // Any other line that starts with `#` is one of the assembler's comments.
            _ if !line[0].is_space() && near_miss(word, DIRECTIVES).is_some() => {
                let warning =
                    Diagnostic::warning(format!("`#{word}` is no directive, so this line is a comment"));
                self.warn(warning.suggest(word, DIRECTIVES), span, file);
            }
            _ => {}
        }
        Ok(())
    }

    fn warn(&mut self, warning: Diagnostic, span: Span, file: &File) {
        self.output.warnings.push(file.place(warning, span));
    }

    fn test(
        &mut self,
        word: &str,
        rest: &[PreprocessingToken],
        span: Span,
        file: &File,
    ) -> Result<bool, Diagnostic> {
        let is_open = |name: &&str| {
            is_a_compilers(name) && !self.macros.is_defined(name) && !self.undefined.contains(name)
        };
        if let Some(name) = rest.iter().map(|token| &*token.text).find(is_open) {
            let message =
                format!("a compiler may define `{name}`, and so take another branch than simcpu does");
            let help = format!("choose with `--cflags=-D{name}=VALUE` or `--cflags=-U{name}`");
            self.warn(Diagnostic::misreading(Misread::Code, message).help(help), span, file);
        }
        match word {
            "if" => condition::holds(rest, &mut self.macros),
            _ => Ok(self.macros.is_defined(macro_name(rest)?) == (word == "ifdef")),
        }
    }

    fn include(&mut self, rest: &[PreprocessingToken], span: Span, file: &File) -> Result<(), Diagnostic> {
        if file.depth == INCLUDE_LIMIT {
            return Err(Diagnostic::limit("`#include` nesting", INCLUDE_LIMIT));
        }
        let is_computed = rest.first().is_some_and(PreprocessingToken::is_name);
        let written = if is_computed { spelled(&self.macros.expand(rest)?) } else { spelled(rest) };
        let between = |open, close| Some(written.strip_prefix(open)?.split_once(close)?.0);
        let quoted = between('"', '"');
        let name =
            quoted.or(between('<', '>')).ok_or_else(|| Diagnostic::error("expected \"FILE\" or <FILE>"))?;
        let beside = quoted.and(Path::new(file.path).parent());
        let mut paths = beside.iter().chain(&self.folders).map(|folder| joined(folder, name));
        let Some((text, path)) = paths.find_map(|path| Some(((self.read)(&path)?, path))) else {
            let warning = Diagnostic::misreading(Misread::Code, format!("the header {name} was not found"));
            self.warn(warning.help("`--cflags=-IFOLDER` names a folder of headers"), span, file);
            return Ok(());
        };
        if self.included_once.contains(&path) {
            return Ok(());
        }
        let included_at = file.included_at.or(Some(span));
        self.file(&File { path: &path, text: &text, included_at, depth: file.depth + 1 })
    }
}

fn is_active(open: &[Conditional]) -> bool {
    open.last().is_none_or(|last| last.is_active)
}

fn macro_name(rest: &[PreprocessingToken]) -> Result<&str, Diagnostic> {
    let name = rest.first().filter(|token| token.is_name());
    name.map(|name| &*name.text).ok_or_else(|| Diagnostic::error("expected the name of a macro"))
}

fn joined(folder: &Path, name: &str) -> String {
    let path = folder.join(name);
    path.components().filter(|part| *part != Component::CurDir).collect::<PathBuf>().to_string_lossy().into()
}
