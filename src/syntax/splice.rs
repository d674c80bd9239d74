//! Edits to a text, each of which replaces a range of its bytes.

use std::ops::Range;

/// Some bytes of a text, and what takes their place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Splice {
    pub range: Range<usize>,
    pub text: String,
}

impl Splice {
    pub(super) fn replace(range: Range<usize>, text: impl Into<String>) -> Self {
        Self { range, text: text.into() }
    }

    pub(super) fn insert(at: usize, text: String) -> Self {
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

/// [`spliced`], for splices in any order. Those with the same range keep their order.
pub fn spliced_unsorted(text: &str, mut splices: Vec<Splice>) -> String {
    splices.sort_by_key(|splice| (splice.range.start, splice.range.end));
    spliced(text, &splices)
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
