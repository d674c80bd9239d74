//! The lanes that wait in each state, and which state goes next.

use super::graph::{StateId, Vertex};
use super::table::Table;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

#[derive(Default)]
pub struct Queues {
    tables: Vec<Vec<Table>>,
    /// Lowest rank first, so that lanes which are behind catch up with the others, and join them.
    ready: BinaryHeap<Reverse<u64>>,
    /// The latest to be used is on top, where the host's cache may still hold it.
    spare: Vec<Table>,
}

impl Queues {
    #[inline(always)]
    pub fn empty_table(&mut self, width: usize) -> Table {
        let mut table = self.spare.pop().unwrap_or_default();
        table.clear(width);
        table
    }

    #[inline(always)]
    pub fn recycle(&mut self, table: Table) {
        self.spare.push(table);
    }

    /// Any spare table may grow to the largest size, so in time they must be dropped.
    pub fn trim(&mut self) {
        const ROOM: usize = 6 << 20;
        if self.spare.iter().map(Table::size).sum::<usize>() > ROOM {
            self.spare.clear();
        }
    }

    /// A table in the queue of `state`, with room for `lanes` more.
    #[inline(always)]
    pub fn room(&mut self, vertices: &[Vertex], state: StateId, lanes: usize) -> &mut Table {
        if self.tables.len() < vertices.len() {
            self.tables.resize_with(vertices.len(), Vec::new);
        }
        let (index, vertex) = (state.index(), &vertices[state.index()]);
        if self.tables[index].is_empty() {
            self.ready.push(Reverse(u64::from(vertex.rank) << 32 | u64::from(state.0)));
        }
        if self.tables[index].last().is_none_or(|table| table.lanes() + lanes > Table::LANES) {
            let table = self.empty_table(vertex.width.into());
            return self.tables[index].push_mut(table);
        }
        self.tables[index].last_mut().expect("it has one with room")
    }

    /// Moves the next state's queue into `tables`.
    pub fn next(&mut self, tables: &mut Vec<Table>) -> Option<StateId> {
        let state = StateId(self.ready.pop()?.0 as u32);
        tables.append(&mut self.tables[state.index()]);
        Some(state)
    }
}
