//! Finds how the program refers to its own text, which limits where instructions can be inserted.

use crate::program::{Instruction, Op, Register};
use crate::syntax::assembler::object::{
    Content, Expression, Field, Item, OFFSET_TABLE, Position, Relocatable, Segment, SymbolId, Symbols,
    runs_delay_slot,
};
use rustc_hash::FxHashSet;

/// Ranges of the text whose length an operand depends on, as in `ba .+12`.
#[derive(Default)]
pub struct CountedRanges(Vec<(Position, Position)>);

impl CountedRanges {
    fn add(&mut self, from: Position, distance: i64) {
        let offset = i64::from(from.offset).saturating_add(distance).clamp(0, u32::MAX.into()) as u32;
        if from.segment == Segment::Text {
            let to = Position { offset, ..from };
            self.0.push((from.min(to), from.max(to)));
        }
    }

    /// Sorts the ranges, and extends each to the furthest end so far, so that `contains` can bisect.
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
    pub counted: CountedRanges,
    pub branched_to: FxHashSet<SymbolId>,
    pub address_taken: FxHashSet<SymbolId>,
}

impl References {
    pub fn find<'a>(text: &'a [Item], others: impl Iterator<Item = &'a Item>, symbols: &Symbols) -> Self {
        let mut references = Self::default();
        for item in text.iter().chain(others) {
            match &item.content {
                Content::Instruction(unresolved, _) if let Some((field, immediate)) = &unresolved.operand => {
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
                    .counted
                    .add(Position { offset: item.position.offset + 4, ..item.position }, furthest - 8);
            }
        }
        references.note_couples(text, symbols);
        references.counted.index();
        references
    }

    /// In a DCTI couple (a branch in a branch's delay slot), the first one's target is the second one's slot.
    fn note_couples(&mut self, text: &[Item], symbols: &Symbols) {
        let instructions = text.iter().filter_map(|item| match &item.content {
            Content::Instruction(unresolved, _) => Some(unresolved),
            _ => None,
        });
        for (first, second) in instructions.clone().zip(instructions.skip(1)) {
            if runs_delay_slot(&first.instruction)
                && second.instruction.has_delay_slot()
                && let Some((Field::Target, target)) = &first.operand
                && let Ok(Relocatable { label: Some(label), .. }) = symbols.evaluate(&target.value)
                && let Some(position) = symbols[label].position()
            {
                self.counted.add(position, 0);
            }
        }
    }

    fn note(&mut self, expression: &Expression, field: Option<Field>, here: Position, symbols: &Symbols) {
        let value = symbols.evaluate(expression).ok();
        match value.and_then(|value| Some((&symbols[value.label?], value.offset))) {
            // The offset is the distance from the instruction that reads the program counter.
            Some((symbol, offset)) if &*symbol.name == OFFSET_TABLE => {
                if offset != 0 && (-16..=16).contains(&offset) {
                    self.counted.add(here, -offset);
                }
                return;
            }
            Some((symbol, offset))
                if offset != 0
                    && let Some(position) = symbol.position() =>
            {
                self.counted.add(position, offset)
            }
            _ => {}
        }
        if value.is_some_and(|value| value.label.is_none()) && field.is_some() {
            // The distance between two labels, as a number.
            let mut ends = Vec::new();
            expression.for_each_symbol(&mut |id| ends.extend(symbols[id].position()));
            if let (Some(&from), Some(&to)) = (ends.iter().min(), ends.iter().max()) {
                self.counted.add(from, i64::from(to.offset) - i64::from(from.offset));
            }
        }
        let used = if field == Some(Field::Target) { &mut self.branched_to } else { &mut self.address_taken };
        used.extend(value.and_then(|value| value.label));
        expression.for_each_symbol(&mut |id| _ = used.insert(id));
    }
}

fn return_offset(item: &Item, symbols: &Symbols) -> Option<i64> {
    let Content::Instruction(unresolved, _) = &item.content else { return None };
    let Instruction { op: Op::Jump | Op::Return, rs1: Register::O7 | Register::I7, .. } =
        unresolved.instruction
    else {
        return None;
    };
    symbols.constant(&unresolved.operand.as_ref()?.1.value).ok()
}
