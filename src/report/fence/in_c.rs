//! What `fence` says about the C: the changes to make, and how far they are known to work.

use super::{DiffLine, hunks, overtaking};
use crate::analysis::{Change, ChangeKind, FenceResult, Fencing, InC, InCOutcome, Standing};
use crate::fence::Assurance;
use crate::report::notes::Conclusion;
use crate::report::numbers::counted;
use crate::report::shortened;
use crate::syntax::single_spaced;
use serde_json::{Value, json};
use std::collections::BTreeSet;

impl Change {
    /// What to write, such as ``use memory_order_release in `atomic_store_explicit(…)` ``.
    pub fn instruction(&self) -> String {
        let code = self.quoted();
        match &self.kind {
            ChangeKind::Order { call, to } => format!("use {} in {code}", to.spelling(call.is_standard)),
            ChangeKind::Insert { statement, is_after } => {
                format!("add `{statement}` {} {code}", if *is_after { "after" } else { "before" })
            }
            ChangeKind::Replace(statement) => format!("write `{statement}` for {code}"),
            ChangeKind::Remove => format!("remove {code}"),
        }
    }

    pub fn quoted(&self) -> String {
        format!("`{}`", shortened(&single_spaced(&self.code), 120))
    }

    fn json(&self) -> Value {
        let (action, new) = match &self.kind {
            ChangeKind::Order { call, to } => ("order", Some(to.spelling(call.is_standard))),
            ChangeKind::Insert { statement, is_after: true } => ("insert-after", Some(statement.clone())),
            ChangeKind::Insert { statement, is_after: false } => ("insert-before", Some(statement.clone())),
            ChangeKind::Replace(statement) => ("replace", Some(statement.clone())),
            ChangeKind::Remove => ("remove", None),
        };
        json!({"file": self.file, "line": self.line, "source": self.code, "action": action, "new": new})
    }
}

impl InC {
    pub(super) fn json(&self) -> Value {
        let needed =
            self.needed.iter().map(|it| json!({"file": it.file, "line": it.line, "source": it.code}));
        let failure = if let InCOutcome::Failed(reason) = &self.outcome { Some(reason) } else { None };
        json!({
            "verified": self.outcome == InCOutcome::Checked(Assurance::Proved),
            "compiled": matches!(self.outcome, InCOutcome::Checked(_)),
            "failure": failure,
            "changes": self.patch.0.iter().map(Change::json).collect::<Value>(),
            "needed": needed.collect::<Value>(),
            "untried": self.untried,
        })
    }
}

impl Fencing<'_> {
    /// Whether the answer is in the C, so that the edited assembly is of no interest unless it is saved.
    pub fn answers_in_c(&self) -> bool {
        self.in_c.as_ref().is_some_and(|in_c| matches!(in_c.outcome, InCOutcome::Checked(_)))
    }

    /// For each C file that changes, its path and its hunks.
    pub fn c_diffs(&self) -> Vec<(String, Vec<Vec<DiffLine>>)> {
        let texts = self.in_c.iter().flat_map(|in_c| in_c.patch.texts(self.subject));
        texts
            .filter_map(|(path, new)| Some((path.clone(), hunks(self.subject.c_text(&path)?, &new))))
            .collect()
    }

    /// For each change, and each order or fence that must stay, its place and a sentence.
    pub fn c_advice(&self) -> Vec<(String, String)> {
        let Some(in_c) = &self.in_c else { return Vec::new() };
        let place = |change: &Change| {
            format!("{}:{}", self.subject.program.source_map.short_name(&change.file), change.line)
        };
        let mut explained = BTreeSet::new();
        let changes = in_c.patch.0.iter().map(|change| {
            let pair = match &self.result {
                FenceResult::Repaired(repair) => change
                    .fences
                    .iter()
                    .filter(|&&at| explained.insert(at))
                    .filter_map(|&at| repair.fences[at].orders.as_ref())
                    .min_by_key(|pair| pair.core),
                _ => None,
            };
            let why =
                pair.map_or(String::new(), |pair| format!(" That keeps {}.", overtaking(self.subject, pair)));
            (place(change), format!("{}.{why}", change.instruction()))
        });
        changes
            .chain(in_c.needed.iter().map(|it| (place(it), format!("keep {} as it is.", it.quoted()))))
            .collect()
    }

    pub(super) fn on_c(&self) -> Option<Conclusion> {
        let (in_c, model) = (self.in_c.as_ref()?, self.model());
        let (changes, is_audit) = (
            if in_c.patch.0.len() == 1 { "change".into() } else { counted(in_c.patch.0.len(), "change") },
            matches!(self.result, FenceResult::Audited(_)),
        );
        let how_far = |assurance: &Assurance| match assurance {
            Assurance::Proved => (Standing::Proved, "that is proved too"),
            _ => (Standing::NotSeen, "no failure was found in that either, which is no proof"),
        };
        let (standing, headline, mut text) = match &in_c.outcome {
            InCOutcome::Checked(_) if in_c.patch.0.is_empty() => (
                Standing::Unclaimed,
                "IN C",
                format!("No order or fence that was tried can be weaker under {model}."),
            ),
            InCOutcome::Checked(assurance) => {
                let (standing, result) = how_far(assurance);
                (
                    standing,
                    "IN C",
                    format!("The source was compiled again with the {changes} above, and {result}."),
                )
            }
            InCOutcome::Unchecked if in_c.patch.0.is_empty() => return None,
            InCOutcome::Unchecked => {
                let text = "The changes to the C were not compiled, and a compiler may move other things. \
                            Run `fence` on the C file, to its end, to check them.";
                (Standing::Unknown, "NOT CHECKED", text.into())
            }
            InCOutcome::Failed(reason) if is_audit => {
                (Standing::Unknown, "ASSEMBLY ONLY", format!("The C was not audited: {reason}."))
            }
            InCOutcome::Failed(reason) => (
                Standing::Unknown,
                "ASSEMBLY ONLY",
                format!("Only the assembly could be mended, not the C: {reason}."),
            ),
        };
        if in_c.untried > 0 {
            text += &format!(" The audit stopped early, with {} more to try.", in_c.untried);
        }
        if is_audit && !in_c.patch.0.is_empty() {
            text += &format!(
                " That is no verdict on C11: it holds for {model}, this compiler and this test, and the weaker \
                 source may have a data race. `races --c11` looks for one."
            );
        }
        Some(Conclusion { standing, headline, text })
    }
}
