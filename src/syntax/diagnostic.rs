//! Errors and warnings that point into the text.

use super::line_at;
use crate::program::{Misread, Misreading};
use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use std::fmt;

/// A range of bytes in a file, or in a flag's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub const fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    pub const fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// A slice of a text, with its offset in the whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece<'a> {
    pub text: &'a str,
    pub start: usize,
}

impl<'a> Piece<'a> {
    pub const fn new(text: &'a str, start: usize) -> Self {
        Self { text, start }
    }

    pub const fn span(self) -> Span {
        Span::new(self.start, self.start + self.text.len())
    }

    pub fn split_at(self, index: usize) -> (Self, Self) {
        let (head, tail) = self.text.split_at(index);
        (Self::new(head, self.start), Self::new(tail, self.start + index))
    }

    /// Splits before the first character that `ends` accepts, or at the end.
    pub fn split_before(self, ends: impl FnMut(char) -> bool) -> (Self, Self) {
        self.split_at(self.text.find(ends).unwrap_or(self.text.len()))
    }

    pub fn trim(self) -> Self {
        let rest = self.text.trim_start();
        Self::new(rest.trim_end(), self.start + self.text.len() - rest.len())
    }
}

/// One error or warning, not yet tied to a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    is_error: bool,
    is_fatal: bool,
    misread: Option<Misread>,
    message: String,
    span: Option<Span>,
    label: String,
    helps: Vec<String>,
}

impl Diagnostic {
    pub fn error(message: impl AsRef<str>) -> Self {
        let message = printable(message.as_ref());
        let (misread, label, helps) = (None, String::new(), Vec::new());
        Self(Box::new(Details {
            is_error: true,
            is_fatal: false,
            misread,
            message,
            span: None,
            label,
            helps,
        }))
    }

    pub fn warning(message: impl AsRef<str>) -> Self {
        let mut warning = Self::error(message);
        warning.0.is_error = false;
        warning
    }

    /// A warning that also rules out any proof: see [`Misreading`].
    pub fn misreading(part: Misread, message: impl AsRef<str>) -> Self {
        let mut warning = Self::warning(message);
        warning.0.misread = Some(part);
        warning
    }

    /// Turns a misreading into a plain warning, where it is suspected and not known.
    pub fn into_warning(mut self) -> Self {
        self.0.misread = None;
        self
    }

    /// The error for input that goes past a limit: `what` is like "macro depth".
    pub fn limit(what: &str, limit: impl fmt::Display) -> Self {
        Self::error(format!("this goes past the {what} limit of {limit}")).fatal()
    }

    /// Marks an error that stops the reading, since later errors would only follow from it.
    pub fn fatal(mut self) -> Self {
        self.0.is_fatal = true;
        self
    }

    pub fn is_fatal(&self) -> bool {
        self.0.is_fatal
    }

    pub fn at(mut self, span: Span) -> Self {
        self.0.span = Some(span);
        self
    }

    /// Points at `span`, unless the diagnostic already points somewhere.
    pub fn or_at(self, span: Span) -> Self {
        if self.0.span.is_some() { self } else { self.at(span) }
    }

    /// The words beside the caret.
    pub fn label(mut self, label: impl AsRef<str>) -> Self {
        self.0.label = printable(label.as_ref());
        self
    }

    pub fn help(mut self, help: impl AsRef<str>) -> Self {
        self.0.helps.push(printable(help.as_ref()));
        self
    }

    /// Adds "did you mean", if one of `known` is a near miss of `written`.
    pub fn suggest<S: AsRef<str>>(self, written: &str, known: impl IntoIterator<Item = S>) -> Self {
        match near_miss(written, known) {
            Some(name) => self.help(format!("did you mean `{}`?", name.as_ref())),
            None => self,
        }
    }
}

/// The one of `known` that `written` is most likely a misspelling of.
pub fn near_miss<S: AsRef<str>>(written: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    const LONGEST_NAME: usize = 64;
    let reach = (written.len() / 3).clamp(1, 3);
    let lower = written.to_lowercase();
    let ranked = known.into_iter().filter_map(|name| {
        let text = name.as_ref();
        if text == written || text.len() > LONGEST_NAME || text.len().abs_diff(written.len()) > reach {
            return None;
        }
        let distance = strsim::osa_distance(&lower, &text.to_lowercase());
        let is_near = distance <= reach && distance < written.len();
        let rank = (distance, text.len().abs_diff(written.len()), text.to_owned());
        is_near.then_some((rank, name))
    });
    ranked.min_by(|a, b| a.0.cmp(&b.0)).map(|(_, name)| name)
}

/// Makes quoted input safe for a terminal: it limits the length, and lets no control character through.
fn printable(text: &str) -> String {
    const LONGEST: usize = 400;
    let visible = text.chars().map(|c| if c.is_control() && c != '\t' { '\u{fffd}' } else { c });
    visible.take(LONGEST).chain(text.chars().nth(LONGEST).map(|_| '…')).collect()
}

/// The line that a diagnostic points into.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Excerpt {
    line: usize,
    column: usize,
    /// The line and the marked bytes in it, unless it is too long to show.
    shown: Option<(String, std::ops::Range<usize>)>,
}

impl Excerpt {
    const LONGEST_LINE: usize = 2000;

    fn new(text: &str, span: Span) -> Self {
        let at = text.floor_char_boundary(span.start as usize);
        let start = text[..at].rfind('\n').map_or(0, |index| index + 1);
        let end = text[at..].find('\n').map_or(text.len(), |index| at + index);
        let marked = at - start..text.floor_char_boundary((span.end as usize).clamp(at, end)) - start;
        let blank_controls = |c: char| if c.is_control() && !c.is_ascii() { '¿' } else { c };
        Self {
            line: line_at(text, start).0 as usize,
            column: text[start..at].chars().count() + 1,
            shown: (end - start <= Self::LONGEST_LINE)
                .then(|| (text[start..end].chars().map(blank_controls).collect(), marked)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Placed {
    diagnostic: Diagnostic,
    path: String,
    excerpt: Option<Excerpt>,
}

/// Errors and warnings, each with the path and the line that are needed to print it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diagnostics {
    placed: Vec<Placed>,
    is_cut: bool,
}

impl Diagnostics {
    /// The most errors that are kept, and the most warnings.
    const LIMIT: usize = 20;

    pub fn single(path: &str, text: &str, diagnostic: Diagnostic) -> Self {
        let mut diagnostics = Self::default();
        diagnostics.push(path, text, diagnostic);
        diagnostics
    }

    /// Adds a diagnostic whose span lies in `text`. `path` names the file, or the flag.
    pub fn push(&mut self, path: &str, text: &str, diagnostic: Diagnostic) {
        if self.placed.iter().any(|placed| placed.diagnostic == diagnostic && placed.path == path) {
            return;
        }
        // However many warnings there are, the first misreading of each part is kept.
        let misread = diagnostic.0.misread;
        let is_vital = misread.is_some() && self.placed.iter().all(|it| it.diagnostic.0.misread != misread);
        if self.count(diagnostic.0.is_error) >= Self::LIMIT && !is_vital {
            self.is_cut = true;
            return;
        }
        let excerpt = diagnostic.0.span.map(|span| Excerpt::new(text, span));
        self.placed.push(Placed { diagnostic, path: printable(path), excerpt });
    }

    /// The same diagnostics, for text that was made from `text`. `origin` leads back to it.
    pub fn moved(self, path: &str, text: &str, origin: impl Fn(Span) -> Option<Span>) -> Self {
        let mut moved = Self { placed: Vec::new(), is_cut: self.is_cut };
        for Placed { mut diagnostic, .. } in self.placed {
            diagnostic.0.span = diagnostic.0.span.and_then(&origin);
            moved.push(path, text, diagnostic);
        }
        moved
    }

    /// Moves the diagnostics of `path` from its assembly to `text`, which that was made from.
    /// `origin` gives the bytes of `text` behind a line's number and statement, if it knows them.
    pub(super) fn relocate(
        &mut self,
        path: &str,
        text: &str,
        origin: impl Fn(usize, &str) -> Option<std::ops::Range<usize>>,
    ) {
        for placed in self.placed.iter_mut().filter(|placed| placed.path == printable(path)) {
            let Some(Excerpt { line, shown, .. }) = placed.excerpt.clone() else { continue };
            let (written, marked) = shown.unwrap_or_default();
            let (statement, indent) = (written.trim(), written.len() - written.trim_start().len());
            let Some(range) = origin(line, statement) else {
                placed.path += " (assembly)";
                continue;
            };
            let span = if text[range.clone()] == *statement {
                let moved = |index: usize| range.start + index.saturating_sub(indent);
                Span::new(moved(marked.start), moved(marked.end))
            } else {
                let statement = statement.replace('\t', " ");
                placed.diagnostic.0.helps.push(printable(&format!("it compiles to `{statement}`")));
                Span::new(range.start, range.end)
            };
            placed.excerpt = Some(Excerpt::new(text, span));
        }
        self.placed.dedup_by(|a, b| a.excerpt.is_some() && a.excerpt == b.excerpt && a.path == b.path);
    }

    /// The errors, and the warnings about the flag `old`, for a value that the user gave to `new`.
    pub fn of_flag(mut self, old: &str, new: &str) -> Self {
        self.placed.retain(|placed| placed.path == old || placed.diagnostic.0.is_error);
        self.placed
            .iter_mut()
            .filter(|placed| placed.path == old)
            .for_each(|placed| placed.path = new.into());
        self
    }

    pub fn misreadings(&self) -> impl Iterator<Item = Misreading> {
        let details = self.placed.iter().map(|placed| &placed.diagnostic.0);
        details.filter_map(|it| Some(Misreading { part: it.misread?, reason: it.message.clone() }))
    }

    pub fn is_empty(&self) -> bool {
        self.placed.is_empty()
    }

    pub fn has_errors(&self) -> bool {
        self.count(true) > 0
    }

    /// Whether more errors would go unshown, so that looking for them is pointless.
    pub fn is_full(&self) -> bool {
        self.is_cut && self.count(true) == Self::LIMIT
    }

    /// The headline of each diagnostic.
    #[cfg(any(test, fuzzing))]
    pub fn messages(&self) -> impl Iterator<Item = &str> {
        self.placed.iter().map(|placed| &*placed.diagnostic.0.message)
    }

    /// Every diagnostic in the order of its line, starting `error:` or `warning:`, with no last newline.
    pub fn render(&self, colour: bool) -> String {
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        let mut ordered: Vec<_> = self.placed.iter().collect();
        ordered.sort_by_key(|placed| placed.excerpt.as_ref().map_or(usize::MAX, |excerpt| excerpt.line));
        let mut parts: Vec<_> = ordered.iter().map(|placed| renderer.render(&[placed.group()])).collect();
        if self.is_cut {
            parts.push(format!("note: only the first {} are shown", Self::LIMIT));
        }
        parts.join("\n\n")
    }

    fn count(&self, errors: bool) -> usize {
        self.placed.iter().filter(|placed| placed.diagnostic.0.is_error == errors).count()
    }
}

impl Placed {
    fn group(&self) -> Group<'_> {
        let details = &*self.diagnostic.0;
        let level = if details.is_error { Level::ERROR } else { Level::WARNING };
        let title = level.primary_title(&details.message);
        let group = match &self.excerpt {
            Some(Excerpt { line, shown: Some((text, marked)), .. }) => {
                let label = Some(&details.label).filter(|label| !label.is_empty());
                let caret = AnnotationKind::Primary.span(marked.clone()).label(label);
                title.element(Snippet::source(text).line_start(*line).path(&self.path).annotation(caret))
            }
            Some(Excerpt { line, column, .. }) => {
                title.element(Origin::path(&self.path).line(*line).char_column(*column))
            }
            None => title.element(Origin::path(&self.path)),
        };
        group.elements(details.helps.iter().map(|help| Level::HELP.message(help)))
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Diagnostics {}
