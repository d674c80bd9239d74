//! Small pieces of markup that several sections use.

use crate::analysis::Standing;
use crate::report::numbers::counted;
use crate::report::{printable, shortened};
use maud::{Markup, html};

/// The most characters shown of a name.
pub const NAME: usize = 48;
/// The most characters shown of a line of source.
pub const LINE: usize = 160;
/// The most characters shown of a sentence.
pub const SENTENCE: usize = 700;

/// Shortens the user's `text` to `longest` characters, and spells out any control character.
pub fn clipped(text: &str, longest: usize) -> String {
    printable(&shortened(text, longest)).into()
}

/// A command to copy. One that is too long is left out, since a part of it would do something else.
pub fn command(command: &str) -> Markup {
    const LONGEST: usize = 8000;
    html! {
        @if command.len() <= LONGEST { pre.command { code { (printable(command)) } } }
        @else { p.note { "The command is too long to show." } }
    }
}

/// The CSS class that colours a verdict, and a sign for readers who cannot see the colour.
pub const fn tone(standing: Standing) -> (&'static str, &'static str) {
    match standing {
        Standing::Bug | Standing::Refuted | Standing::Violated => ("bad", "✗"),
        Standing::Proved | Standing::Impossible => ("good", "✓"),
        Standing::Possible => ("asked", "∃"),
        Standing::NotSeen | Standing::Unknown => ("unsure", "?"),
        Standing::Unclaimed => ("plain", "–"),
    }
}

pub fn caveats(caveats: &[(&str, String)]) -> Markup {
    const LISTED: usize = 16;
    html! {
        @for (label, text) in caveats.iter().take(LISTED) { p.caveat { b { (label) } " " (clipped(text, SENTENCE)) } }
        @if caveats.len() > LISTED { p.caveat { "… and " (counted(caveats.len() - LISTED, "more note")) "." } }
    }
}
