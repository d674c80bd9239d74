//! From the fences that a program's assembly needs to changes in its C.
//!
//! Each fence has a list of candidates, the most idiomatic first. Usually the first of each is right,
//! and one compilation shows it. Otherwise candidates are tried one at a time, and one is kept if
//! the program then lacks fewer fences. They are added to those first choices, or failing that to the original.

use super::{Change, ChangeKind, InC, InCOutcome, Patch, Recompiled, Trials};
use crate::analysis::Subject;
use crate::fence::{Assurance, Inserted, Party, Repair};
use crate::program::{Fence, Kind, SourceFrame};
use crate::syntax::c::{AtomicCall, AtomicKind, CText, MemoryOrder, offset_before};

/// The most rounds of trying candidates one at a time.
const ROUND_LIMIT: usize = 24;

/// A position in the original text of a file that may be changed.
struct Position<'a> {
    file: String,
    text: CText<'a>,
    offset: usize,
    has_column: bool,
}

/// The weakest order whose fence has every bit of `mask`.
fn order_for(mask: Fence) -> MemoryOrder {
    match (mask.has(Fence::LOAD_LOAD), mask.has(Fence::STORE_STORE)) {
        _ if mask.has(Fence::STORE_LOAD) => MemoryOrder::SeqCst,
        (true, true) => MemoryOrder::AcqRel,
        (true, false) => MemoryOrder::Acquire,
        (false, _) => MemoryOrder::Release,
    }
}

impl<'a> Trials<'a> {
    pub(super) fn strengthen(&mut self, repair: &Repair) -> InC {
        let none = Patch::default();
        let firsts = repair.fences.iter().enumerate().filter_map(|(index, fence)| {
            let changes = self.candidates(fence, None).into_iter().next()?;
            Some(changes.into_iter().map(move |change| Change { fences: vec![index], ..change }))
        });
        let direct = none.with(firsts.flatten().collect::<Vec<_>>());
        let (patch, outcome) = if self.recompiler.is_none() {
            (direct, InCOutcome::Unchecked)
        } else if let Some(assurance) =
            (direct != none).then(|| self.check(&direct, &repair.assurance)).flatten()
        {
            (direct, InCOutcome::Checked(assurance))
        } else if let Some((patch, assurance)) = self
            .complete_patch(&direct, repair)
            .or_else(|| self.one_at_a_time(none.clone(), None, repair.fences.clone(), repair))
        {
            (patch, InCOutcome::Checked(assurance))
        } else if self.job.options.is_stopped() {
            (direct, InCOutcome::Unchecked)
        } else {
            let reason = match &self.last_error {
                _ if self.subject.program.source_map.files.is_empty() => {
                    "the compiler gave no line numbers".into()
                }
                Some(error) => format!("no change that was tried is enough, and after one of them {error}"),
                None => "no change that was tried is enough once it is compiled".into(),
            };
            (none, InCOutcome::Failed(reason))
        };
        InC { patch, outcome, needed: Vec::new(), untried: 0 }
    }

    /// Adds to a patch that is not enough, if it does the work of some of the fences.
    fn complete_patch(&mut self, patch: &Patch, repair: &Repair) -> Option<(Patch, Assurance)> {
        if patch.0.is_empty() || repair.fences.len() == 1 {
            return None;
        }
        let (compiled, missing) =
            self.missing_fences(patch).filter(|(_, left)| left.len() < repair.fences.len())?;
        self.one_at_a_time(patch.clone(), Some(compiled), missing, repair)
    }

    /// Adds to `patch`, which leaves fences `missing`. Unless it is empty, it has been `compiled`.
    fn one_at_a_time(
        &mut self,
        mut patch: Patch,
        mut compiled: Option<Recompiled>,
        mut missing: Vec<Inserted>,
        repair: &Repair,
    ) -> Option<(Patch, Assurance)> {
        for _ in 0..ROUND_LIMIT {
            let Some(fence) = missing.first() else { break };
            let candidates = self.candidates(fence, compiled.as_ref().map(|compiled| (compiled, &patch)));
            let is_same = |other: &Inserted| accesses(other) == accesses(fence) && other.mask == fence.mask;
            let mut tried =
                candidates.into_iter().map(|changes| patch.with(changes)).filter(|it| *it != patch);
            let (wider, (new, left)) = tried.find_map(|wider| {
                let (new, left) = self.missing_fences(&wider)?;
                let helps =
                    left.len() < missing.len() || left.len() == missing.len() && !left.iter().any(is_same);
                helps.then_some((wider, (new, left)))
            })?;
            (patch, compiled, missing) = (wider, Some(new), left);
        }
        let mut assurance = self.check(&patch, &repair.assurance)?;
        // A later change may have made an earlier one needless.
        let mut untried = patch.0.len();
        loop {
            let without = |index| Patch([&patch.0[..index], &patch.0[index + 1..]].concat());
            let mut fewer: Vec<_> = (0..untried).rev().map(without).collect();
            let Some((position, still)) = self.first_patch_that_passes(&fewer, &assurance) else { break };
            (patch, assurance, untried) = (fewer.swap_remove(position), still, untried - position - 1);
        }
        Some((patch, assurance))
    }

    /// The ways to write `fence` in C. It was found in the original program, or in a `patched` one.
    fn candidates(&self, fence: &Inserted, patched: Option<(&Recompiled, &Patch)>) -> Vec<Vec<Change>> {
        let Some(pair) = &fence.orders else { return Vec::new() };
        let [first, second] = [&pair.first, &pair.second].map(|party| self.positions(party, patched));
        let order = order_for(fence.mask);
        let raise =
            |positions: &[Position], party: &Party, order| stronger(positions.first()?, party.kind, order);
        let acquire = raise(&first, &pair.first, MemoryOrder::Acquire).map(|change| vec![change]);
        let release = raise(&second, &pair.second, MemoryOrder::Release).map(|change| vec![change]);
        let mut candidates: Vec<_> = match order {
            // C orders a store before a load only if both are sequentially consistent.
            MemoryOrder::SeqCst => {
                let both = [raise(&first, &pair.first, order), raise(&second, &pair.second, order)];
                both.into_iter().collect::<Option<Vec<_>>>().into_iter().collect()
            }
            MemoryOrder::AcqRel => {
                acquire.zip(release).map(|both| [both.0, both.1].concat()).into_iter().collect()
            }
            MemoryOrder::Acquire => acquire.into_iter().collect(),
            _ if fence.mask == Fence::LOAD_STORE => release.into_iter().chain(acquire).collect(),
            _ => release.into_iter().collect(),
        };
        // On SPARC one access's barrier serves its neighbours too. In C it does not, so a run of them gets a fence.
        let orders_a_run = match order {
            MemoryOrder::Acquire => first.first().is_some_and(|it| has_relaxed_neighbour(it, false)),
            MemoryOrder::Release => second.first().is_some_and(|it| has_relaxed_neighbour(it, true)),
            _ => false,
        };
        let last_resorts = if orders_a_run { std::mem::take(&mut candidates) } else { Vec::new() };
        // A fence goes next to the access that synchronises: before a store that publishes, or after a load that sees it.
        let is_atomic = |positions: &[Position]| positions.first().is_some_and(|it| atomic_at(it).is_some());
        let prefers_after = order != MemoryOrder::Release && (is_atomic(&first) || !is_atomic(&second));
        let sides = if prefers_after {
            [(&first, true), (&second, false)]
        } else {
            [(&second, false), (&first, true)]
        };
        let depth = first.len().max(second.len());
        let places =
            (0..depth).flat_map(|depth| sides.map(|(side, is_after)| Some((side.get(depth)?, is_after))));
        let places: Vec<_> = places.flatten().collect();
        for is_assembly in [false, true] {
            candidates.extend(places.iter().filter_map(|&(position, is_after)| {
                // A compiler that was told of a stronger model leaves out a fence that it thinks needless.
                let statement = match is_assembly {
                    true => format!("__asm__ __volatile__(\"membar {}\" ::: \"memory\");", fence.mask),
                    false => order.fence(position.text.uses_stdatomic()),
                };
                Some(vec![inserted(position, statement, is_after)?])
            }));
        }
        candidates.extend(last_resorts);
        candidates
    }

    /// Where an access was written, and then each inlined call around it.
    fn positions(&self, party: &Party, patched: Option<(&Recompiled, &Patch)>) -> Vec<Position<'a>> {
        let subject: &Subject = patched.map_or(self.subject, |(compiled, _)| &compiled.subject);
        let position = |frame: &SourceFrame| {
            let offset = CText::offset_of(subject.c_text(&frame.file)?, frame.line, frame.column)?;
            let (file, offset) = match patched {
                Some((compiled, patch)) => {
                    let file = compiled.original_paths.get(&frame.file)?;
                    (file, offset_before(&patch.splices(file), offset))
                }
                None => (&frame.file, offset),
            };
            let text = CText::new(self.editable(file)?);
            Some(Position { file: file.clone(), text, offset, has_column: frame.column > 0 })
        };
        // A primitive serves all its callers, so it is changed only if it is written with an order.
        let (all, telling) = (&party.frames, subject.telling_frames(&party.frames));
        let primitive =
            all[..all.len() - telling.len()].first().and_then(position).filter(|it| atomic_at(it).is_some());
        primitive.into_iter().chain(telling.iter().filter_map(position)).collect()
    }
}

/// What tells a fence's pair of accesses from others, though lines and addresses move.
fn accesses(fence: &Inserted) -> Option<[(Kind, Option<&String>); 2]> {
    let pair = fence.orders.as_ref()?;
    Some(
        [&pair.first, &pair.second]
            .map(|party| (party.kind, party.frames.first().and_then(|it| it.function.as_ref()))),
    )
}

/// Compilers give an atomic operation the position of its name.
fn atomic_at(position: &Position) -> Option<AtomicCall> {
    let Position { text, offset, has_column, .. } = position;
    let mut calls = text.atomic_calls();
    calls.retain(|call| match has_column {
        true => call.range.start == *offset,
        false => text.line_at(call.range.start) == text.line_at(*offset),
    });
    calls.pop().filter(|call| calls.is_empty() && call.kind != AtomicKind::Fence)
}

/// Whether the atomic operation at `position` has a relaxed one of its kind in the statement before or after it.
fn has_relaxed_neighbour(position: &Position, is_after: bool) -> bool {
    let Some(call) = atomic_at(position) else { return false };
    position.text.atomic_calls().iter().any(|other| {
        let (earlier, later) = if is_after { (&call, other) } else { (other, &call) };
        let between = position.text.text.get(earlier.range.end..later.range.start);
        (other.kind, other.order) == (call.kind, Some(MemoryOrder::Relaxed))
            && between.is_some_and(|text| text.matches(';').count() == 1 && !text.contains(['{', '}', '(']))
    })
}

/// Adds `order` to the atomic operation at `position`, if there is one that can take it.
fn stronger(position: &Position, kind: Kind, order: MemoryOrder) -> Option<Change> {
    let call = atomic_at(position)?;
    let is_it = match call.kind {
        AtomicKind::Load => kind == Kind::Load,
        AtomicKind::Store => kind.stores(),
        _ => true,
    };
    let to = call.order.map_or(order, |old| old.join(order));
    let changes = Some(to) != call.order;
    (is_it && changes && call.kind.admits(to))
        .then(|| Change::of_order(&position.file, &position.text, &call, to))
}

fn inserted(Position { file, text, offset, .. }: &Position, new: String, is_after: bool) -> Option<Change> {
    let statement = text.statement_at(*offset).filter(|statement| !(is_after && statement.leaves))?;
    Some(Change {
        file: file.clone(),
        line: text.line_at(if is_after { statement.range.end } else { statement.range.start }),
        code: text.text[statement.range.clone()].into(),
        fences: Vec::new(),
        splices: text.insert_beside(&statement, &new, is_after),
        kind: ChangeKind::Insert { statement: new, is_after },
    })
}
