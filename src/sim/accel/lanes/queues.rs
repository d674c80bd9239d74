//! The lanes that wait in each state, and which state goes next.

use super::graph::{LaneStateId, Vertex};
use super::table::{LaneTable, TablePool};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

#[derive(Default)]
struct LaneQueue {
    tables: Vec<LaneTable>,
    /// How many lanes it held last time, which spares its table from growing by steps.
    usual: usize,
}

#[derive(Default)]
pub struct Queues {
    queues: Vec<LaneQueue>,
    /// Lowest rank first, so that lanes which are behind catch up with the others, and join them.
    ready: BinaryHeap<Reverse<u64>>,
    pub pool: TablePool,
}

impl Queues {
    /// A table in the queue of `state`, with room for `lanes` more.
    #[inline(always)]
    pub fn room(&mut self, vertices: &[Vertex], state: LaneStateId, lanes: usize) -> &mut LaneTable {
        if self.queues.len() < vertices.len() {
            self.queues.resize_with(vertices.len(), LaneQueue::default);
        }
        let (LaneQueue { tables, usual }, vertex) =
            (&mut self.queues[state.index()], vertices[state.index()]);
        if tables.is_empty() {
            self.ready.push(Reverse(u64::from(vertex.rank) << 32 | u64::from(state.0)));
        }
        if tables.last().is_none_or(|table| table.lanes() + lanes > LaneTable::LANES) {
            tables.push(self.pool.table(vertex.variables.into(), lanes.max(*usual).min(LaneTable::LANES)));
        }
        let table = tables.last_mut().expect("one was added if there was none");
        self.pool.reserve(table, lanes);
        table
    }

    /// Moves the next state's queue into `tables`.
    pub fn next(&mut self, tables: &mut Vec<LaneTable>) -> Option<LaneStateId> {
        let state = LaneStateId(self.ready.pop()?.0 as u32);
        let queue = &mut self.queues[state.index()];
        queue.usual = queue.tables.iter().map(LaneTable::lanes).sum();
        tables.append(&mut queue.tables);
        Some(state)
    }
}
