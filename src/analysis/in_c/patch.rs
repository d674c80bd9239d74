//! Changes to C files, as data.

use crate::analysis::Subject;
use crate::program::Line;
use crate::syntax::c::{AtomicCall, CText, MemoryOrder, Splice, spliced};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// The path that the debug information gives.
    pub file: String,
    pub line: Line,
    pub kind: ChangeKind,
    /// The code that it is about: an atomic operation, or a statement.
    pub code: String,
    /// The indices of the fences in the assembly that it stands for.
    pub fences: Vec<usize>,
    pub(super) splices: Vec<Splice>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    Order {
        call: AtomicCall,
        to: MemoryOrder,
    },
    /// A new statement goes before or after the code.
    Insert {
        statement: String,
        is_after: bool,
    },
    /// A new statement takes the place of the code.
    Replace(String),
    Remove,
}

impl Change {
    pub(super) fn of_order(file: &str, text: &CText, call: &AtomicCall, to: MemoryOrder) -> Self {
        Self {
            file: file.into(),
            line: text.line_at(call.range.start),
            kind: ChangeKind::Order { call: call.clone(), to },
            code: text.text[call.range.clone()].into(),
            fences: Vec::new(),
            splices: call.with_order(to),
        }
    }

    /// Where in its file it starts.
    fn start(&self) -> usize {
        self.splices.first().map_or(0, |splice| splice.range.start)
    }
}

/// Changes in the order of their files and lines.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Patch(pub Vec<Change>);

impl Patch {
    /// The patch with `changes` too. Two that strengthen one operation become one.
    pub(super) fn with(&self, changes: impl IntoIterator<Item = Change>) -> Self {
        let mut all = self.0.clone();
        for change in changes {
            let is_same = |other: &&mut Change| match (&other.kind, &change.kind) {
                _ if other.file != change.file => false,
                (ChangeKind::Order { call, .. }, ChangeKind::Order { call: new, .. }) => call == new,
                _ => other.splices == change.splices,
            };
            let Some(same) = all.iter_mut().find(is_same) else {
                all.push(change);
                continue;
            };
            same.fences.extend(change.fences);
            if let (ChangeKind::Order { call, to }, ChangeKind::Order { to: more, .. }) =
                (&mut same.kind, change.kind)
            {
                *to = to.join(more);
                same.splices = call.with_order(*to);
            }
        }
        all.sort_by(|a, b| (&a.file, a.start()).cmp(&(&b.file, b.start())));
        Self(all)
    }

    pub(super) fn splices(&self, file: &str) -> Vec<Splice> {
        let changes = self.0.iter().filter(|change| change.file == file);
        let mut splices: Vec<_> = changes.flat_map(|change| change.splices.clone()).collect();
        splices.sort_by_key(|splice| (splice.range.start, splice.range.end));
        splices
    }

    /// The new text of each file that it changes.
    pub fn texts(&self, subject: &Subject) -> BTreeMap<String, String> {
        let text = |Change { file, .. }: &Change| {
            Some((file.clone(), spliced(subject.c_text(file)?, &self.splices(file))))
        };
        self.0.iter().filter_map(text).collect()
    }
}
