//! Finds which memory orders and fences in the C could be weaker under one model.
//!
//! Each is weakened in turn as far as it can be, on top of the changes so far, so the changes hold together.

use super::{Change, ChangeKind, InC, InCOutcome, Patch, Trials};
use crate::fence::Assurance;
use crate::program::{Fence, Op, Pc, SourceFrame};
use crate::syntax::c::{AtomicCall, AtomicKind, CText, MemoryOrder, Splice};
use std::collections::{BTreeMap, BTreeSet};

/// An order or a fence in the source: as it stands, and its weaker forms from the weakest up.
struct Ladder {
    present: Change,
    weaker: Vec<Change>,
}

impl Trials<'_> {
    pub(super) fn weaken(&mut self, standard: &Assurance) -> InC {
        let mut found = InC {
            patch: Patch::default(),
            outcome: InCOutcome::Checked(standard.clone()),
            needed: Vec::new(),
            untried: 0,
        };
        if matches!(standard, Assurance::Tested { .. }) {
            found.outcome =
                InCOutcome::Failed("the search is cut, and a test is no ground to weaken anything".into());
            return found;
        }
        let mut ladders = self.ladders();
        // Under a strong model, everything can often be as weak as can be.
        let weakest = found.patch.with(ladders.iter().map(|ladder| ladder.weaker[0].clone()));
        if let Some(assurance) = (ladders.len() > 2).then(|| self.check(&weakest, standard)).flatten() {
            (found.patch, found.outcome) = (weakest, InCOutcome::Checked(assurance));
            ladders.clear();
        }
        for Ladder { present, weaker } in ladders {
            let mut patches: Vec<_> = weaker.into_iter().map(|change| found.patch.with([change])).collect();
            match self.first_patch_that_passes(&patches, standard) {
                Some((index, assurance)) => {
                    (found.patch, found.outcome) =
                        (patches.swap_remove(index), InCOutcome::Checked(assurance))
                }
                None if self.must_stop() => found.untried += 1,
                None => found.needed.push(present),
            }
        }
        found
    }

    fn ladders(&self) -> Vec<Ladder> {
        let map = &self.subject.program.source_map;
        let lines: BTreeSet<_> =
            map.chains.iter().flatten().map(|frame| (&*frame.file, frame.line)).collect();
        let (barriers, mut ladders) = (self.barrier_frames(), Vec::new());
        for (file, text) in
            map.files.iter().filter_map(|file| Some((&*file.path, self.editable(&file.path)?)))
        {
            let text = CText::new(text);
            let has_code = |call: &AtomicCall| {
                let [first, last] =
                    [call.range.start, call.range.end].map(|offset| (file, text.line_at(offset)));
                lines.range(first..=last).next().is_some()
            };
            let calls = text.atomic_calls();
            let mut own: Vec<_> =
                calls.iter().filter(|it| has_code(it)).filter_map(|it| of_call(file, &text, it)).collect();
            for (frame, &mask) in barriers.iter().filter(|(frame, _)| frame.file == file) {
                let removal = CText::offset_of(text.text, frame.line, frame.column)
                    .filter(|offset| !calls.iter().any(|call| call.range.contains(offset)))
                    .and_then(|offset| removal(file, &text, offset))
                    .filter(|new| own.iter().all(|ladder| ladder.weaker[0].splices != new.splices));
                own.extend(removal.map(|removal| of_barrier(removal, &text, mask)));
            }
            own.sort_by_key(|ladder| ladder.present.line);
            ladders.extend(own);
        }
        ladders
    }

    /// For each `membar`, the outermost call that brings in no access, such as that of a library's `fence_store()`.
    fn barrier_frames(&self) -> BTreeMap<&SourceFrame, Fence> {
        let program = &self.subject.program;
        let code = || {
            (0..program.runtime.0).map(Pc).map(|pc| (program.instruction(pc), program.source_map.frames(pc)))
        };
        let accesses = code().filter(|(instruction, _)| instruction.access_kind().is_some());
        let with_accesses: BTreeSet<_> = accesses.flat_map(|(_, frames)| frames).collect();
        let mut barriers = BTreeMap::new();
        for (instruction, frames) in code() {
            let outermost = frames.iter().take_while(|it| !with_accesses.contains(it)).last();
            if let (Op::Membar(mask), Some(frame)) = (instruction.op, outermost) {
                *barriers.entry(frame).or_default() |= mask;
            }
        }
        barriers
    }
}

fn of_call(file: &str, text: &CText, call: &AtomicCall) -> Option<Ladder> {
    // An order that a macro gives is not known, and could be any.
    let order = call.order?;
    let is_weaker =
        |&other: &MemoryOrder| other != order && other.join(order) == order && call.kind.admits(other);
    let change = |other| match (call.kind, other) {
        (AtomicKind::Fence, MemoryOrder::Relaxed) => removal(file, text, call.range.start),
        _ => Some(Change::of_order(file, text, call, other)),
    };
    let weaker: Vec<_> = MemoryOrder::ALL.into_iter().filter(is_weaker).filter_map(change).collect();
    (!weaker.is_empty()).then(|| Ladder { present: Change::of_order(file, text, call, order), weaker })
}

/// A statement that gives a barrier may go, or else give way to a fence of C's that orders less.
fn of_barrier(removal: Change, text: &CText, mask: Fence) -> Ladder {
    let fences = [
        (MemoryOrder::Acquire, Fence::LOAD_LOAD | Fence::LOAD_STORE),
        (MemoryOrder::Release, Fence::LOAD_STORE | Fence::STORE_STORE),
        (MemoryOrder::AcqRel, Fence::FULL.without(Fence::STORE_LOAD)),
    ];
    let removed = removal.splices[0].range.clone();
    let start = removed.start + text.text[removed].find(&removal.code).unwrap_or(0);
    let replacement = |(order, _): (MemoryOrder, _)| {
        let statement = order.fence(text.uses_stdatomic());
        let splices = vec![Splice { range: start..start + removal.code.len(), text: statement.clone() }];
        Change { kind: ChangeKind::Replace(statement), splices, ..removal.clone() }
    };
    let weaker = fences.into_iter().filter(|&(_, own)| own != mask && own.without(mask).is_empty());
    let weaker = [removal.clone()].into_iter().chain(weaker.map(replacement)).collect();
    Ladder { present: removal, weaker }
}

fn removal(file: &str, text: &CText, offset: usize) -> Option<Change> {
    let statement = text.statement_at(offset).filter(|statement| text.is_lone_call(statement))?;
    Some(Change {
        file: file.into(),
        line: text.line_at(statement.range.start),
        kind: ChangeKind::Remove,
        code: text.text[statement.range.clone()].into(),
        fences: Vec::new(),
        splices: text.remove(&statement),
    })
}
