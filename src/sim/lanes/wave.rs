//! Takes a table of lanes through one turn.

use super::Seeds;
use super::budget::Effort;
use super::graph::{Block, BlockId, Exit, Graph, StateId};
use super::host::Host;
use super::pack::Pack;
use super::queues::Queues;
use super::sheet::{Scratch, Sheet};
use super::state::Counts;
use super::step::Operand;
use super::table::{Selection, Table};
use crate::program::set_bits;
use crate::sim::recorder::Recorder;
use crate::sim::{Cycle, Seen};

pub struct Wave<'w, 'a, S> {
    host: S,
    pub queues: &'w mut Queues,
    seeds: &'w Seeds,
    scratch: Vec<Scratch>,
    recorder: &'w mut Recorder<'a>,
    /// The iteration in the first place.
    first: u64,
    max_cycles: Cycle,
    /// As in [`super::Budget`].
    demand: u32,
    /// For each way that is to be scouted, the lanes that wait for it.
    pub held: Vec<Table>,
    /// The places of the iterations that must be run again, each on its own.
    pub strays: Vec<u32>,
    pub effort: Effort,
}

impl<'w, 'a, S: Host> Wave<'w, 'a, S> {
    pub fn new(
        host: S,
        queues: &'w mut Queues,
        seeds: &'w Seeds,
        recorder: &'w mut Recorder<'a>,
        first: u64,
        max_cycles: Cycle,
        demand: u32,
    ) -> Self {
        let (scratch, held, strays, effort) = Default::default();
        Self { host, queues, seeds, scratch, recorder, first, max_cycles, demand, held, strays, effort }
    }

    pub fn take_turn(&mut self, graph: &Graph, state: StateId, table: Table) {
        self.effort.turns += table.lanes() as u64;
        self.run_all(graph, graph.vertices[state.index()].turn, table);
    }

    pub fn give_up(&mut self, table: Table) {
        self.stray(&table, &table.all());
        self.queues.pool.recycle(table);
    }

    #[inline(always)]
    fn run_all(&mut self, graph: &Graph, block: BlockId, table: Table) {
        self.run(graph, block, &table, &table.all());
        self.queues.pool.recycle(table);
    }

    #[inline(never)]
    fn run(&mut self, graph: &Graph, block: BlockId, table: &Table, chosen: &Selection) {
        self.host.run(
            #[inline(always)]
            || self.run_block(graph, block, table, chosen),
        )
    }

    #[inline(always)]
    fn run_block(&mut self, graph: &Graph, block: BlockId, table: &Table, chosen: &Selection) {
        let (host, Block { recipe, exit }, count) = (self.host, graph.block(block), chosen.count());
        let ((steps, results), variables) = (graph.recipes.get(recipe), Operand::first(table.width()));
        // Steps and forks are taken in every lane, chosen or not. If few are, it pays to pack them first.
        // A fork leads to about two copies of the variables; a copy costs two rows more than it reads.
        let copies = if let Exit::Fork(_) = exit { 2 } else { 0 };
        let saved = (table.height() - count.div_ceil(Pack::LANES))
            * (usize::from(recipe.weight) + copies * variables.len());
        if saved > (table.height() + 2) * variables.len() {
            let packed = self.copy(table, chosen, variables);
            return self.run_all(graph, block, packed);
        }
        self.effort.blocks += 1;
        self.effort.packs += (table.height() * (usize::from(recipe.weight) + results.len())) as u64;
        if self.scratch.len() <= steps.len() {
            self.scratch.resize(steps.len() + 1, [Pack::default(); _]);
        }
        for (step, column) in steps.iter().zip(1..) {
            let (scratch, unused) = self.scratch.split_at_mut(column);
            host.apply(step, Sheet { table, scratch }, self.seeds, &mut unused[0]);
        }
        let sheet = Sheet { table, scratch: &self.scratch };
        match *exit {
            Exit::Fork(first) => {
                for (way, chosen) in host.sort(results, sheet, chosen)[..results.len()].iter().enumerate() {
                    if *chosen != Selection::NONE {
                        self.run(graph, first.way(way), table, chosen);
                    }
                }
            }
            Exit::State(state) => {
                host.append(sheet, chosen, results, self.queues.room(&graph.vertices, state, count))
            }
            Exit::End(end) => {
                let ended = self.copy(table, chosen, results);
                self.record(graph.end(end), ended);
            }
            Exit::Unknown(ref visitors) => {
                visitors.update(|visitors| visitors.saturating_add(count as u32));
                if visitors.get() <= self.demand {
                    return self.stray(table, chosen);
                }
                let held = self.copy(table, chosen, variables);
                self.held.push(held);
            }
            Exit::Elsewhere => self.stray(table, chosen),
        }
    }

    #[inline(always)]
    fn copy(&mut self, table: &Table, chosen: &Selection, operands: &[Operand]) -> Table {
        let mut copy = self.queues.pool.table(operands.len(), chosen.count());
        self.host.append(Sheet { table, scratch: &self.scratch }, chosen, operands, &mut copy);
        self.effort.packs += (table.height() * operands.len()) as u64;
        copy
    }

    fn stray(&mut self, table: &Table, chosen: &Selection) {
        for (row, chosen) in chosen.rows() {
            self.strays.extend(set_bits(chosen.into()).map(|lane| table.column(0)[row].0[usize::from(lane)]));
        }
    }

    /// `ended` has the columns of [`super::scout::Arrival::End`].
    #[inline(always)]
    fn record(&mut self, values: &[u64], ended: Table) {
        let (places, lengths) = (ended.numbers(0), ended.numbers(1));
        let longest = lengths.iter().copied().fold(0, u32::max);
        if ended.has_overflowed() || Cycle(longest.into()) > self.max_cycles {
            return self.give_up(ended);
        }
        lengths.iter().for_each(|&length| self.recorder.add_length(Cycle(length.into())));
        let mut counts = Counts::default();
        for (count, column) in counts.each().zip(2..) {
            *count = ended.numbers(column).iter().map(|&number| u64::from(number)).sum();
        }
        let first = self.first + u64::from(places.iter().copied().fold(u32::MAX, u32::min));
        self.recorder.add_values(values, Seen { count: ended.lanes() as u64, first });
        self.recorder.add_work(&counts.spent, counts.instructions);
        self.queues.pool.recycle(ended);
    }
}
