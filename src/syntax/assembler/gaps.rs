//! Decides which gaps between statements can take a fence without changing what the code does.

use super::expression::Expression;
use super::sections::{Content, Item, Position, Segment, runs_delay_slot};
use super::select::Field;
use super::symbols::{OFFSET_TABLE, SymbolId, Symbols, Value};
use crate::program::{Instruction, Op, Register, Test};
use crate::syntax::edit::Site;
use rustc_hash::FxHashSet;

/// Stretches of text whose length some operand counts on, as `ba .+12` does.
#[derive(Default)]
pub struct Rigid(Vec<(Position, Position)>);

impl Rigid {
    fn add(&mut self, from: Position, distance: i64) {
        let offset = i64::from(from.offset).saturating_add(distance).clamp(0, u32::MAX.into()) as u32;
        if from.segment == Segment::Text {
            let to = Position { offset, ..from };
            self.0.push((from.min(to), from.max(to)));
        }
    }

    /// Sorts the stretches, and extends each to the furthest end so far, for `contains`.
    fn index(&mut self) {
        self.0.sort_unstable();
        for index in 1..self.0.len() {
            self.0[index].1 = self.0[index].1.max(self.0[index - 1].1);
        }
    }

    pub fn contains(&self, position: Position) -> bool {
        let started = &self.0[..self.0.partition_point(|&(start, _)| start <= position)];
        started.last().is_some_and(|&(_, end)| position <= end)
    }
}

/// How the program refers to its own text.
#[derive(Default)]
pub struct References {
    pub rigid: Rigid,
    branched_to: FxHashSet<SymbolId>,
    address_taken: FxHashSet<SymbolId>,
}

impl References {
    pub fn find<'a>(text: &'a [Item], others: impl Iterator<Item = &'a Item>, symbols: &Symbols) -> Self {
        let mut references = Self::default();
        for item in text.iter().chain(others) {
            match &item.content {
                Content::Instruction(pending, _) if let Some((field, immediate)) = &pending.operand => {
                    references.note(&immediate.value, Some(*field), item.position, symbols);
                }
                Content::Value(_, expression) => references.note(expression, None, item.position, symbols),
                _ => {}
            }
        }
        // A function that returns past `%o7+8` skips instructions after its call.
        let furthest = text.iter().filter_map(|item| return_offset(item, symbols)).max().unwrap_or(8);
        for item in text.iter().filter(|_| furthest > 8) {
            if item
                .content
                .instruction()
                .is_some_and(|instruction| instruction.has_delay_slot() && instruction.rd == Register::O7)
            {
                references
                    .rigid
                    .add(Position { offset: item.position.offset + 4, ..item.position }, furthest - 8);
            }
        }
        references.note_couples(text, symbols);
        references.rigid.index();
        references
    }

    /// With a branch in a branch's delay slot, the first one's target is the second one's slot.
    fn note_couples(&mut self, text: &[Item], symbols: &Symbols) {
        let instructions = text.iter().filter_map(|item| match &item.content {
            Content::Instruction(pending, _) => Some(pending),
            _ => None,
        });
        for (first, second) in instructions.clone().zip(instructions.skip(1)) {
            if runs_delay_slot(&first.instruction)
                && second.instruction.has_delay_slot()
                && let Some((Field::Target, target)) = &first.operand
                && let Ok(Value { label: Some(label), .. }) = symbols.evaluate(&target.value)
                && let Some(position) = symbols[label].position()
            {
                self.rigid.add(position, 0);
            }
        }
    }

    fn note(&mut self, expression: &Expression, field: Option<Field>, here: Position, symbols: &Symbols) {
        let value = symbols.evaluate(expression).ok();
        match value.and_then(|value| Some((&symbols[value.label?], value.offset))) {
            // The offset is the distance from the instruction that reads the program counter.
            Some((symbol, offset)) if &*symbol.name == OFFSET_TABLE => {
                if offset != 0 && (-16..=16).contains(&offset) {
                    self.rigid.add(here, -offset);
                }
                return;
            }
            Some((symbol, offset))
                if offset != 0
                    && let Some(position) = symbol.position() =>
            {
                self.rigid.add(position, offset)
            }
            _ => {}
        }
        if value.is_some_and(|value| value.label.is_none()) && field.is_some() {
            // The distance between two labels, as a number.
            let mut ends = Vec::new();
            expression.for_each_symbol(&mut |id| ends.extend(symbols[id].position()));
            if let (Some(&from), Some(&to)) = (ends.iter().min(), ends.iter().max()) {
                self.rigid.add(from, i64::from(to.offset) - i64::from(from.offset));
            }
        }
        let used = if field == Some(Field::Target) { &mut self.branched_to } else { &mut self.address_taken };
        used.extend(value.and_then(|value| value.label));
        expression.for_each_symbol(&mut |id| _ = used.insert(id));
    }
}

fn return_offset(item: &Item, symbols: &Symbols) -> Option<i64> {
    let Content::Instruction(pending, _) = &item.content else { return None };
    let Instruction { op: Op::Jump | Op::Return, rs1: Register::O7 | Register::I7, .. } = pending.instruction
    else {
        return None;
    };
    symbols.constant(&pending.operand.as_ref()?.1.value).ok()
}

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
            Content::Instruction(pending, _) => {
                let ends_flow = |instruction: &Instruction, has_slot| {
                    never_falls_through(instruction) && runs_delay_slot(instruction) == has_slot
                };
                is_reachable = !(previous.is_some_and(|transfer| ends_flow(transfer, true) && !is_labelled)
                    || ends_flow(&pending.instruction, false));
                previous = Some(&pending.instruction);
                (label, is_labelled, is_computed_target, after_data) = (None, false, false, false);
            }
            Content::Bytes(_) | Content::Value(..) => (previous, after_data) = (None, true),
            &Content::Gap(site) => {
                let is_in_table = after_data || ahead.is_data || is_computed_target && ahead.is_jump;
                let shifts_link = is_computed_target && ahead.reads_pc;
                let is_delay_slot = previous.is_some_and(runs_delay_slot);
                // A slot would part the label from the entry label that it is another name for.
                let parts_labels = is_labelled && ahead.is_entry;
                // Dead code may be an entry in a table of branches.
                let is_between_jumps = !is_reachable && ahead.is_jump;
                if is_in_table
                    || shifts_link
                    || is_delay_slot
                    || parts_labels
                    || is_between_jumps
                    || references.rigid.contains(item.position)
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
            Content::Instruction(pending, _) => {
                let is_jump = matches!(pending.instruction.op, Op::Branch { test: Test::Always, .. });
                let reads_pc = matches!(pending.instruction.op, Op::Call(_) | Op::ReadPc);
                next = Ahead { is_jump, reads_pc, ..Ahead::default() };
            }
            content if content.is_data() => next = Ahead { is_data: true, ..Ahead::default() },
            _ => {}
        }
    }
    all
}
