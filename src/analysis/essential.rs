//! Finds a witness whose cycle the failure needs.
//!
//! The shortest cycle of a failing execution may be harmless. So fences are put across that cycle, and
//! the failure is sought again. If it is still there, the new execution replaces the old: fences only
//! remove executions, so it is one of the original program too.

use super::Subject;
use crate::model::{AnyModel, EdgeLabel, Execution};
use crate::program::{Action, Address, Fence, Op, Pc, Program, Region};
use crate::syntax;
use crate::verify::{self, Find, Limits, Options, Witness};
use rustc_hash::FxHashSet;

/// The most harmless cycles that are removed.
const ROUND_LIMIT: usize = 8;

pub fn without_harmless_cycles(
    subject: &Subject,
    model: AnyModel,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
    witness: Witness,
) -> Witness {
    let has_cycle = !witness.execution.truncated && witness.execution.shortest_cycle().is_some();
    // Only of our own models is it known that a fence, even an empty one, adds no execution.
    let is_known = !model.is_cat() || model.is_rvwmo();
    let better = (has_cycle && is_known).then(|| search(subject, model, options, wanted)).flatten();
    better.filter(|better| wanted(&better.find)).unwrap_or(witness)
}

fn search(
    subject: &Subject,
    model: AnyModel,
    options: &Options,
    wanted: &dyn Fn(&Find) -> bool,
) -> Option<Witness> {
    let (mut fenced, slots) = syntax::with_slots(&subject.source).ok()?;
    let original = &subject.program;
    // A query may have added locations to the program since it was read.
    (fenced.locations, fenced.observed) = (original.locations.clone(), original.observed);
    fenced.filter = original.filter.clone();
    let slots: FxHashSet<_> = slots.into_iter().flat_map(|(_, pcs)| pcs).collect();
    let Limits { states, steps, .. } = Limits::QUICK;
    let limits = Limits {
        states: states.min(options.limits.states),
        steps: steps.min(options.limits.steps),
        ..options.limits
    };
    let seek = |program: &Program| {
        verify::witness(program, model, &Options { limits, ..options.clone() }, wanted).ok()
    };
    let (mut witness, mut rounds, mut all_but_first) = (seek(&fenced)?, 0, fenced.clone());
    while rounds < ROUND_LIMIT && fence_the_cycle(&mut fenced, &slots, &witness.execution) {
        if rounds > 0 {
            fence_the_cycle(&mut all_but_first, &slots, &witness.execution);
        }
        let Some(next) = seek(&fenced) else {
            // If the first cycle is enough for the failure too, it is as good an explanation as any.
            rounds = if rounds > 0 && seek(&all_but_first).is_some() { 0 } else { rounds };
            break;
        };
        (witness, rounds) = (next, rounds + 1);
    }
    (rounds > 0).then(|| in_original(witness, &fenced, &slots, original))?
}

/// Orders each pair in program order on the shortest cycle, and says whether that changed the program.
fn fence_the_cycle(program: &mut Program, slots: &FxHashSet<Pc>, execution: &Execution) -> bool {
    let mut has_changed = false;
    for edge in execution.shortest_cycle().into_iter().flatten().filter(|edge| edge.relation == EdgeLabel::Po)
    {
        let (first, second) = (execution.event(edge.from), execution.event(edge.to));
        let mask = match (first.access.kind().stores(), second.access.kind().stores()) {
            (false, false) => Fence::LOAD_LOAD,
            (false, true) => Fence::LOAD_STORE,
            (true, false) => Fence::STORE_LOAD,
            (true, true) => Fence::STORE_STORE,
        };
        let between = execution.barriers.iter().filter(|barrier| {
            barrier.core == first.core && edge.from < barrier.before && barrier.before <= edge.to
        });
        if let Some(slot) = between.map(|barrier| barrier.pc).rfind(|pc| slots.contains(pc))
            && let Op::Membar(old) = &mut program.code[slot.index()].op
        {
            has_changed |= !old.has(mask);
            *old |= mask;
        }
    }
    has_changed
}

/// The same witness without the slots. They move the code and the constants.
fn in_original(
    mut witness: Witness,
    fenced: &Program,
    slots: &FxHashSet<Pc>,
    original: &Program,
) -> Option<Witness> {
    let written = |program: &Program, skipped: Option<&FxHashSet<Pc>>| {
        let is_kept =
            |pc: &Pc| program.instruction(*pc).op != Op::Nop && skipped.is_none_or(|it| !it.contains(pc));
        (0..program.code.len() as u32).map(Pc).filter(is_kept).collect::<Vec<_>>()
    };
    let (from, to) = (written(fenced, Some(slots)), written(original, None));
    let pc = |pc: &mut Pc| {
        let before = from.partition_point(|other| other < pc);
        *pc = *to.get(before).filter(|_| from.get(before) == Some(pc) && from.len() == to.len())?;
        Some(())
    };
    // An address in the code is translated too, but that of a constant cannot be, so the witness is dropped.
    let is_moved = |value: u64| fenced.image.region(Address(value)) == Region::Constant;
    let execution = &mut witness.execution;
    execution.waits.iter_mut().try_for_each(|wait| pc(&mut wait.pc))?;
    execution.barriers.retain(|barrier| !slots.contains(&barrier.pc));
    execution.barriers.iter_mut().try_for_each(|barrier| pc(&mut barrier.pc))?;
    for event in &mut execution.events {
        pc(&mut event.pc)?;
        let translated = |value: u64| {
            let mut at = Pc::at(Address(value), fenced.code.len())?;
            pc(&mut at).map(|()| at.address().0)
        };
        let moved = |value: u64| if is_moved(value) { translated(value) } else { Some(value) };
        event.found = moved(event.found)?;
        let writes_an_address = event.written().is_some_and(is_moved);
        match &mut event.access.action {
            Action::Store(value) => *value = moved(*value)?,
            _ if writes_an_address => return None,
            _ => {}
        }
    }
    match &mut witness.find {
        Find::Outcome(outcome) if outcome.0.iter().any(|&value| is_moved(value)) => return None,
        Find::Breach(_) => return None,
        Find::Fault(fault) => pc(&mut fault.pc)?,
        Find::Hang(stuck) => stuck.iter_mut().try_for_each(|(_, at)| pc(at))?,
        _ => {}
    }
    Some(witness)
}
