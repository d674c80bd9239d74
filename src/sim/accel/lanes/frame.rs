//! Where a state's variables are, for lanes that have taken turns without being copied.
//!
//! Most of a turn's results are its variables again, at most with a constant added. So lanes can go on to their
//! next turn where they are, by renaming columns, as a processor renames registers.

use super::graph::{Block, Exit, LaneStateId};
use super::step::{ColumnOperand, ColumnStep, LaneColumn};
use super::table::LaneTable;
use std::hint::select_unpredictable;

#[derive(Clone, Copy)]
pub struct Frame<'v> {
    pub state: LaneStateId,
    /// The column that holds each of the state's variables.
    pub variables: &'v [ColumnOperand],
    /// The last scratch column that is in use, by these lanes or by others that have yet to take their way.
    pub scratch: u16,
    /// How many turns the lanes have taken since they left a queue.
    pub turns: u8,
}

impl Frame<'_> {
    /// Fewer lanes than this do better to join others in a queue.
    const FEWEST_LANES: usize = 96;
    /// These limits end a loop, and keep the columns in the host's cache.
    const MOST_TURNS: u8 = 16;
    const MOST_SCRATCH: u16 = 48;

    /// Whether `count` of the lanes of `table` should take the state's `turn` where they are. Its work is done
    /// in every lane, so they must be a good part of the table, and most of it if they are to be divided again.
    #[inline(always)]
    pub fn is_worth_keeping(&self, turn: &Block, table: &LaneTable, count: usize) -> bool {
        let percent = if let Exit::Fork(_) = turn.exit { 70 } else { 25 };
        count >= Self::FEWEST_LANES
            && 100 * count >= percent * table.lanes()
            && self.turns < Self::MOST_TURNS
            && self.scratch < Self::MOST_SCRATCH
    }

    /// Where an operand of one of the state's traces is.
    #[inline(always)]
    pub fn operand(&self, ColumnOperand { column, offset }: ColumnOperand) -> ColumnOperand {
        // Both cases are worked out, because the host could not predict a branch.
        let (LaneColumn::Variable(index) | LaneColumn::Scratch(index)) = column;
        let scratch = LaneColumn::Scratch(select_unpredictable(index == 0, 0, self.scratch + index));
        let found = select_unpredictable(
            matches!(column, LaneColumn::Variable(_)),
            self.variables[usize::from(index).min(self.variables.len() - 1)],
            ColumnOperand { column: scratch, offset: 0 },
        );
        ColumnOperand { offset: found.offset.wrapping_add(offset), ..found }
    }

    #[inline(always)]
    pub fn step(&self, step: &ColumnStep) -> ColumnStep {
        match *step {
            ColumnStep::Apply(operator, a, b) => {
                ColumnStep::Apply(operator, self.operand(a), self.operand(b))
            }
            ColumnStep::Sample(draws, choices) => ColumnStep::Sample(self.operand(draws), choices),
        }
    }
}
