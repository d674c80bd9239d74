//! Decides which gaps between statements can take a fence without changing what the code does.

use super::references::References;
use crate::program::{Instruction, Op, Register, Test};
use crate::syntax::assembler::object::{Content, Item, SymbolId, Symbols, runs_delay_slot};
use crate::syntax::site::Site;
use rustc_hash::FxHashSet;

fn never_falls_through(instruction: &Instruction) -> bool {
    match instruction.op {
        Op::Branch { test, .. } => test == Test::Always,
        Op::Jump | Op::Return => instruction.rd == Register::G0,
        _ => false,
    }
}

/// Turns into slots the gaps of each site whose every copy can take a fence.
pub fn choose_slots<'a>(
    text: &mut [Item],
    others: impl Iterator<Item = &'a Item>,
    references: &References,
    entries: &FxHashSet<SymbolId>,
    symbols: &Symbols,
) {
    let site_of = |item: &Item| if let Content::Gap(site) = item.content { Some(site) } else { None };
    let mut unfit: FxHashSet<Site> = others.filter_map(site_of).collect();
    let mut useful: FxHashSet<Site> = FxHashSet::default();
    let ahead = look_ahead(text, entries);
    let mut previous: Option<&Instruction> = None;
    let (mut is_reachable, mut after_data) = (false, false);
    // The label that the gap directly follows, and whether any label since the last instruction matters.
    let (mut label, mut is_labelled, mut is_computed_target) = (None, false, false);
    let mut is_after_gap = false;
    for (item, ahead) in text.iter().zip(ahead) {
        match &item.content {
            &Content::Label(id) => {
                let is_taken = references.address_taken.contains(&id);
                let matters = symbols[id].is_named()
                    || is_taken
                    || references.branched_to.contains(&id)
                    || entries.contains(&id);
                label = Some(matters || (label == Some(true) && !is_after_gap));
                is_computed_target |= is_taken;
                is_labelled |= matters;
                is_reachable |= matters;
                after_data &= !matters;
            }
            Content::Instruction(unresolved, _) => {
                let ends_flow = |instruction: &Instruction, has_slot| {
                    never_falls_through(instruction) && runs_delay_slot(instruction) == has_slot
                };
                is_reachable = !(previous.is_some_and(|transfer| ends_flow(transfer, true) && !is_labelled)
                    || ends_flow(&unresolved.instruction, false));
                previous = Some(&unresolved.instruction);
                (label, is_labelled, is_computed_target, after_data) = (None, false, false, false);
            }
            Content::Bytes(_) | Content::Value(..) => (previous, after_data) = (None, true),
            &Content::Gap(site) => {
                let is_in_table = after_data || ahead.is_data || is_computed_target && ahead.is_jump;
                let shifts_link = is_computed_target && ahead.reads_pc;
                let is_delay_slot = previous.is_some_and(runs_delay_slot);
                // A slot would separate the label from the entry label that it is another name for.
                let parts_labels = is_labelled && ahead.is_entry;
                // Dead code may be an entry in a table of branches.
                let is_between_jumps = !is_reachable && ahead.is_jump;
                if is_in_table
                    || shifts_link
                    || is_delay_slot
                    || parts_labels
                    || is_between_jumps
                    || references.counted.contains(item.position)
                {
                    unfit.insert(site);
                } else if is_reachable && label != Some(false) {
                    useful.insert(site);
                }
            }
            Content::Align { .. } | Content::Slot(_) => {}
        }
        is_after_gap = matches!(item.content, Content::Gap(_));
    }
    for item in text {
        if let Some(site) = site_of(item).filter(|site| useful.contains(site) && !unfit.contains(site)) {
            item.content = Content::Slot(site);
        }
    }
}

/// What comes next in the text, past any labels.
#[derive(Clone, Copy, Default)]
struct Ahead {
    is_data: bool,
    is_jump: bool,
    reads_pc: bool,
    is_entry: bool,
}

fn look_ahead(text: &[Item], entries: &FxHashSet<SymbolId>) -> Vec<Ahead> {
    let mut next = Ahead::default();
    let mut all = vec![next; text.len()];
    for (item, ahead) in text.iter().zip(&mut all).rev() {
        *ahead = next;
        match &item.content {
            Content::Label(id) => next.is_entry |= entries.contains(id),
            Content::Instruction(unresolved, _) => {
                let is_jump = matches!(unresolved.instruction.op, Op::Branch { test: Test::Always, .. });
                let reads_pc = matches!(unresolved.instruction.op, Op::Call(_) | Op::ReadPc);
                next = Ahead { is_jump, reads_pc, ..Ahead::default() };
            }
            content if content.is_data() => next = Ahead { is_data: true, ..Ahead::default() },
            _ => {}
        }
    }
    all
}
