//! Takes a table of lanes through one turn. A wave is a set of iterations that run in lanes together.

use super::budget::Effort;
use super::columns::{Columns, Scratch};
use super::frame::Frame;
use super::graph::{Block, BlockId, Exit, LaneGraph, LaneStateId};
use super::pack::Pack;
use super::queues::Queues;
use super::simd::Simd;
use super::snapshot::Counts;
use super::step::{ColumnOperand, LaneColumn, Seeds};
use super::table::{LaneTable, Selection};
use crate::sim::recorder::Recorder;
use crate::sim::{Cycle, Seen};
use smallvec::SmallVec;

pub struct Wave<'w, 'a, S> {
    pub simd: S,
    pub queues: &'w mut Queues,
    pub seeds: Seeds,
    pub scratch: &'w mut Vec<Scratch>,
    pub recorder: &'w mut Recorder<'a>,
    pub max_cycles: Cycle,
    /// A path is traced once more than this many lanes have come to it.
    pub threshold: u32,
    /// For each path that is to be traced, its state and the lanes that wait for it.
    pub held: Vec<(LaneStateId, LaneTable)>,
    /// The indices of the iterations that must be run again, each on its own.
    pub side_exits: Vec<u32>,
    pub effort: Effort,
}

/// Some lanes of a table that have taken the same path.
#[derive(Clone, Copy)]
struct Group<'g> {
    table: &'g LaneTable,
    chosen: &'g Selection<'g>,
    frame: &'g Frame<'g>,
}

impl<S: Simd> Wave<'_, '_, S> {
    pub fn take_turn(&mut self, graph: &LaneGraph, state: LaneStateId, table: LaneTable) {
        self.effort.turns += table.lanes() as u64;
        let frame = Frame { state, variables: &[], scratch: 0, turns: 0 };
        self.run_all(graph, graph.vertices[state.index()].turn, table, &frame);
    }

    pub fn give_up(&mut self, table: LaneTable) {
        self.side_exit(&table, &table.all());
        self.queues.pool.recycle(table);
    }

    /// Runs all of `table`, whose columns are the variables of the state of `frame`.
    #[inline(always)]
    fn run_all(&mut self, graph: &LaneGraph, block: BlockId, table: LaneTable, frame: &Frame) {
        let frame = Frame { variables: ColumnOperand::first(table.width()), ..*frame };
        self.run(graph, block, Group { table: &table, chosen: &table.all(), frame: &frame });
        self.queues.pool.recycle(table);
    }

    #[inline(never)]
    fn run(&mut self, graph: &LaneGraph, block: BlockId, group: Group) {
        self.simd.run(
            #[inline(always)]
            || self.run_block(graph, block, group),
        )
    }

    #[inline(always)]
    fn run_block(&mut self, graph: &LaneGraph, block: BlockId, group: Group) {
        let Group { table, chosen, frame } = group;
        let (simd, Block { trace, exit }, count) = (self.simd, graph.block(block), chosen.count);
        let ((steps, operands), variables) = (graph.traces.get(trace), frame.variables);
        // Steps and forks are taken in every lane, chosen or not. If few are, it pays to pack them first.
        // A fork leads to about one more copy of the variables; a copy costs two rows more than it reads.
        let copies = usize::from(matches!(exit, Exit::Fork(_)));
        let saved = (table.height() - count.div_ceil(Pack::LANES))
            * (usize::from(trace.weight) + copies * variables.len());
        if saved > (table.height() + 2) * variables.len() {
            let packed = self.copy(table, chosen, variables);
            return self.run_all(graph, block, packed, frame);
        }
        self.effort.blocks += 1;
        self.effort.packs += (table.height() * (usize::from(trace.weight) + operands.len())) as u64;
        let last = frame.scratch + steps.len() as u16;
        if self.scratch.len() <= last.into() {
            self.scratch.resize(usize::from(last) + 1, [Pack::default(); _]);
        }
        for (step, column) in steps.iter().zip(usize::from(frame.scratch) + 1..) {
            let (scratch, unused) = self.scratch.split_at_mut(column);
            simd.apply(&frame.step(step), &Columns::new(table, scratch), self.seeds, &mut unused[0]);
        }
        let columns = &Columns::new(table, self.scratch);
        let mut renamed: SmallVec<[ColumnOperand; 32]>;
        // In their first turn, lanes have nothing to rename.
        let results = if frame.turns == 0 {
            operands
        } else {
            renamed = SmallVec::from_slice(operands);
            renamed.iter_mut().for_each(|operand| *operand = frame.operand(*operand));
            &renamed
        };
        match *exit {
            Exit::Fork(first) => {
                let mut ways = [[0; _]; _];
                simd.sort(results, columns, chosen, &mut ways);
                for (way, mask) in ways[..results.len()].iter().enumerate() {
                    let chosen = &Selection::new(mask);
                    if chosen.count > 0 {
                        self.run(graph, first.way(way), Group { chosen, ..group });
                    }
                }
            }
            Exit::State(state) => {
                let next = Frame { state, variables: results, scratch: last, turns: frame.turns + 1 };
                let turn = graph.vertices[state.index()].turn;
                // A copy would check that the variables fit. One that has not changed is known to.
                let mut stays = next.is_worth_keeping(graph.block(turn), table, count);
                for (operand, &result) in operands.iter().zip(results) {
                    if !stays {
                        break;
                    }
                    stays = matches!(operand, ColumnOperand { column: LaneColumn::Variable(_), offset: 0 })
                        || simd.fits(result, columns, chosen);
                }
                if stays {
                    self.effort.turns += count as u64;
                    self.run(graph, turn, Group { frame: &next, ..group });
                } else {
                    simd.append(columns, chosen, results, self.queues.room(&graph.vertices, state, count));
                }
            }
            Exit::End(end) => {
                let ended = self.copy(table, chosen, results);
                self.record(graph.end(end), ended);
            }
            Exit::Unknown(ref visitors) => {
                visitors.update(|visitors| visitors.saturating_add(count as u32));
                if visitors.get() <= self.threshold {
                    return self.side_exit(table, chosen);
                }
                let held = self.copy(table, chosen, variables);
                self.held.push((frame.state, held));
            }
            Exit::Side => self.side_exit(table, chosen),
        }
    }

    #[inline(always)]
    fn copy(&mut self, table: &LaneTable, chosen: &Selection, operands: &[ColumnOperand]) -> LaneTable {
        let mut copy = self.queues.pool.table(operands.len(), chosen.count);
        self.simd.append(&Columns::new(table, self.scratch), chosen, operands, &mut copy);
        self.effort.packs += (table.height() * operands.len()) as u64;
        copy
    }

    fn side_exit(&mut self, table: &LaneTable, chosen: &Selection) {
        let indices = table.numbers(0);
        chosen.lanes().for_each(|lane| self.side_exits.push(indices[lane]));
    }

    /// `ended` has the columns of [`super::tracer::TurnResult::End`].
    #[inline(always)]
    fn record(&mut self, values: &[u64], ended: LaneTable) {
        let (indices, lengths) = (ended.numbers(0), ended.numbers(1));
        let longest = lengths.iter().copied().fold(0, u32::max);
        if ended.has_overflowed() || Cycle(longest.into()) > self.max_cycles {
            return self.give_up(ended);
        }
        lengths.iter().for_each(|&length| self.recorder.add_length(Cycle(length.into())));
        let mut counts = Counts::default();
        for (count, column) in counts.each().zip(2..) {
            *count = ended.numbers(column).iter().map(|&number| u64::from(number)).sum();
        }
        let first = self.seeds.first + u64::from(indices.iter().copied().fold(u32::MAX, u32::min));
        self.recorder.add_values(values, Seen { count: ended.lanes() as u64, first });
        self.recorder.add_work(&counts.spent, counts.instructions);
        self.queues.pool.recycle(ended);
    }
}
