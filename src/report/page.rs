//! Styled text for a terminal. All of it passes through [`printable`], so a user's file names and
//! labels cannot drive the terminal.

use anstyle::Style;
use std::borrow::Cow;
use std::fmt::Write;
use unicode_width::UnicodeWidthStr;

/// What each colour means. Nothing is ever said by colour alone.
pub mod style {
    use anstyle::{AnsiColor, Style};

    pub const PLAIN: Style = Style::new();
    pub const STRONG: Style = Style::new().bold();
    pub const FAINT: Style = Style::new().dimmed();
    pub const GOOD: Style = AnsiColor::Green.on_default();
    pub const BAD: Style = AnsiColor::Red.on_default();
    /// Weak outcomes, and results that are not sure.
    pub const CAUTION: Style = AnsiColor::Yellow.on_default();
    /// Commands to paste, and what `exists` asks about.
    pub const ACCENT: Style = AnsiColor::Cyan.on_default();
    pub const BAR: Style = AnsiColor::Blue.on_default();
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Look {
    pub colour: bool,
    pub width: usize,
    /// Whether long lists are folded.
    pub fold: bool,
}

/// Some text in one style.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Span {
    text: String,
    style: Style,
}

impl Span {
    pub fn new(text: impl Into<String>, style: Style) -> Self {
        let text = text.into();
        let text = if text.chars().any(is_unprintable) { printable(&text).into_owned() } else { text };
        Self { text, style }
    }

    pub fn plain(text: impl Into<String>) -> Self {
        Self::new(text, style::PLAIN)
    }

    pub fn faint(text: impl Into<String>) -> Self {
        Self::new(text, style::FAINT)
    }

    pub fn spaces(count: usize) -> Self {
        Self::plain(" ".repeat(count))
    }

    pub fn width(&self) -> usize {
        self.text.width()
    }
}

fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with control characters, and those that reorder a line, spelled out as escapes.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_unprintable) {
        return text.into();
    }
    let spelled = |character: char| match character {
        '\t' => " ".into(),
        _ if is_unprintable(character) => character.escape_default().to_string(),
        _ => character.to_string(),
    };
    text.chars().map(spelled).collect::<String>().into()
}

/// At most `longest` characters of `text`, and then `…` if there were more.
pub fn shortened(text: &str, longest: usize) -> Cow<'_, str> {
    text.char_indices().nth(longest).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]).into())
}

#[derive(Debug)]
pub struct Page {
    pub look: Look,
    text: String,
}

impl Page {
    pub const LABEL_WIDTH: usize = 10;

    pub const fn new(look: Look) -> Self {
        Self { look, text: String::new() }
    }

    pub fn finish(self) -> String {
        self.text
    }

    /// One line, however long.
    pub fn line(&mut self, spans: impl IntoIterator<Item = Span>) {
        for Span { text, style } in spans {
            let words = text.trim_end_matches(' ');
            if self.look.colour && !words.is_empty() {
                _ = write!(self.text, "{style}{words}{style:#}{}", &text[words.len()..]);
            } else {
                self.text.push_str(&text);
            }
        }
        self.text.truncate(self.text.trim_end_matches(' ').len());
        self.text.push('\n');
    }

    /// An empty line, unless there is one already.
    pub fn gap(&mut self) {
        if !self.text.is_empty() && !self.text.ends_with("\n\n") {
            self.text.push('\n');
        }
    }

    /// `lead`, and then `body` wrapped to the page, with later lines indented by `indent`.
    pub fn paragraph(&mut self, lead: Span, indent: usize, body: Span) {
        self.flow(lead, indent, body.text.split(' ').filter(|word| !word.is_empty()), " ", body.style);
    }

    /// A paragraph beside a short label. Those that follow each other line up.
    pub fn labelled(&mut self, label: &str, text: impl Into<String>) {
        let indent = Self::LABEL_WIDTH;
        self.paragraph(Span::faint(format!("{label:indent$}")), indent, Span::plain(text));
    }

    /// Items with `separator` between them, breaking lines only there.
    pub fn flow<'a>(
        &mut self,
        lead: Span,
        indent: usize,
        items: impl IntoIterator<Item = &'a str>,
        separator: &str,
        style: Style,
    ) {
        let (mut lead, mut line) = (lead, String::new());
        for item in items {
            let width = lead.width() + line.width() + separator.width() + item.width();
            if !line.is_empty() && width > self.look.width {
                let full = Span::new(std::mem::take(&mut line), style);
                self.line([std::mem::replace(&mut lead, Span::spaces(indent)), full]);
            }
            if !line.is_empty() {
                line.push_str(separator);
            }
            line.push_str(item);
        }
        self.line([lead, Span::new(line, style)]);
    }

    /// A command to paste, which is never wrapped.
    pub fn command(&mut self, command: impl Into<String>) {
        self.line([Span::spaces(2), Span::new(command, style::ACCENT)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paragraphs_wrap_under_their_lead() {
        let mut page = Page::new(Look { colour: false, width: 16, fold: true });
        page.paragraph(Span::plain("note: "), 2, Span::plain("one two three four five six"));
        assert_eq!(page.finish(), "note: one two\n  three four\n  five six\n");
    }

    #[test]
    fn a_users_text_cannot_drive_the_terminal() {
        assert_eq!(printable("a\x1b[2Jb\n\u{202e}é"), "a\\u{1b}[2Jb\\n\\u{202e}é");
    }
}
