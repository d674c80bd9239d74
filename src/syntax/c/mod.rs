//! Finds atomic operations and statements in the text of a C file, in order to edit them.
//!
//! This is no parser, and it does not expand macros. That is safe because every edit is compiled and
//! checked before anyone is told to make it.

mod atomics;
mod statements;
mod tokens;

pub use atomics::{AtomicCall, AtomicKind, MemoryOrder};
pub use tokens::CText;

/// Some bytes of a text, and what takes their place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Splice {
    pub range: std::ops::Range<usize>,
    pub text: String,
}

impl Splice {
    fn insert(at: usize, text: String) -> Self {
        Self { range: at..at, text }
    }
}

/// `text` with `splices` made. They must be sorted by where they start.
pub fn spliced(text: &str, splices: &[Splice]) -> String {
    let (mut edited, mut copied) = (String::new(), 0);
    for Splice { range, text: new } in splices {
        edited.extend([&text[copied..range.start.max(copied)], new]);
        copied = copied.max(range.end);
    }
    edited + &text[copied..]
}

/// Where the byte at `offset` of the spliced text was before. New text counts as being where it was put.
pub fn offset_before(splices: &[Splice], offset: usize) -> usize {
    let (mut added, mut removed) = (0, 0);
    for Splice { range, text } in splices {
        let start = (range.start + added).saturating_sub(removed);
        if offset < start {
            break;
        } else if offset < start + text.len() {
            return range.start;
        }
        (added, removed) = (added + text.len(), removed + range.len());
    }
    (offset + removed).saturating_sub(added)
}

#[cfg(test)]
mod tests;
