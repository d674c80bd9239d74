//! Takes a table of lanes through one turn.

use super::budget::Effort;
use super::graph::{Block, BlockId, Exit, Graph, StateId};
use super::host::Host;
use super::pack::Pack;
use super::queues::Queues;
use super::state::Counts;
use super::step::Operand;
use super::table::{Selection, Table};
use crate::program::set_bits;
use crate::sim::number::Word;
use crate::sim::recorder::Recorder;
use crate::sim::{Cycle, Seen};

pub struct Wave<'w, 'a, S> {
    host: S,
    pub queues: &'w mut Queues,
    recorder: &'w mut Recorder<'a>,
    /// The iteration in the first place.
    first: u64,
    max_cycles: Cycle,
    /// As in [`super::Budget`].
    demand: u32,
    /// For each way that is to be scouted, the lanes that wait for it.
    pub held: Vec<Table>,
    /// The places of the iterations that must be run again, each on its own.
    pub strays: Vec<u64>,
    pub effort: Effort,
}

/// Some lanes of a table, whose first columns are the variables of their state.
struct Group<'g> {
    table: &'g mut Table,
    chosen: &'g Selection,
    variables: usize,
}

impl<'w, 'a, S: Host> Wave<'w, 'a, S> {
    pub fn new(
        host: S,
        queues: &'w mut Queues,
        recorder: &'w mut Recorder<'a>,
        first: u64,
        max_cycles: Cycle,
        demand: u32,
    ) -> Self {
        let (held, strays, effort) = Default::default();
        Self { host, queues, recorder, first, max_cycles, demand, held, strays, effort }
    }

    pub fn take_turn(&mut self, graph: &Graph, state: StateId, table: Table) {
        let vertex = graph.vertices[state.index()];
        self.effort.turns += table.lanes() as u64;
        self.run_all(graph, vertex.turn, table, vertex.variables.into());
    }

    pub fn give_up(&mut self, table: Table) {
        self.stray(&table, &table.all());
        self.queues.pool.recycle(table);
    }

    #[inline(always)]
    fn run_all(&mut self, graph: &Graph, block: BlockId, mut table: Table, variables: usize) {
        let chosen = &table.all();
        self.run(graph, block, Group { table: &mut table, chosen, variables });
        self.queues.pool.recycle(table);
    }

    #[inline(never)]
    fn run(&mut self, graph: &Graph, block: BlockId, group: Group) {
        self.host.run(
            #[inline(always)]
            || self.run_block(graph, block, group),
        )
    }

    #[inline(always)]
    fn run_block(&mut self, graph: &Graph, block: BlockId, Group { table, chosen, variables }: Group) {
        let (host, Block { recipe, exit }, count) = (self.host, graph.block(block), chosen.count());
        let (steps, results) = graph.recipes.get(recipe);
        // Steps and forks are taken in every lane, chosen or not. If few are, it pays to pack them first.
        // A fork leads to about two copies of the variables; a copy costs two rows more than it reads.
        let copies = if let Exit::Fork(_) = exit { 2 } else { 0 };
        let saved = (table.height() - count.div_ceil(Pack::LANES))
            * (S::STEP_WEIGHT * steps.len() + copies * variables);
        let is_sparse = saved > (table.height() + 2) * variables;
        // The table may have been made before this recipe was learnt.
        let width = table.width().max(variables + steps.len());
        if is_sparse || width > table.width() {
            let packed = self.copy(table, chosen, Operand::first(variables), width);
            return self.run_all(graph, block, packed, variables);
        }
        self.effort.blocks += 1;
        self.effort.packs += (table.height() * (steps.len() + results.len())) as u64;
        for step in steps {
            host.apply(step, table);
        }
        match *exit {
            Exit::Fork(first) => {
                for (way, chosen) in host.sort(results, table, chosen)[..results.len()].iter().enumerate() {
                    if *chosen != Selection::NONE {
                        self.run(graph, first.way(way), Group { table, chosen, variables });
                    }
                }
            }
            Exit::State(state) => {
                host.append(table, chosen, results, self.queues.room(&graph.vertices, state, count))
            }
            Exit::End(end) => {
                let ended = self.copy(table, chosen, results, results.len());
                self.record(graph.end(end), ended);
            }
            Exit::Unknown(ref visitors) => {
                visitors.update(|visitors| visitors.saturating_add(count as u32));
                if visitors.get() <= self.demand {
                    return self.stray(table, chosen);
                }
                let held = self.copy(table, chosen, Operand::first(variables), variables);
                self.held.push(held);
            }
            Exit::Elsewhere => self.stray(table, chosen),
        }
    }

    #[inline(always)]
    fn copy(&mut self, table: &Table, chosen: &Selection, operands: &[Operand], width: usize) -> Table {
        let mut copy = self.queues.pool.table(width, chosen.count());
        self.host.append(table, chosen, operands, &mut copy);
        self.effort.packs += (table.height() * operands.len()) as u64;
        copy
    }

    fn stray(&mut self, table: &Table, chosen: &Selection) {
        for (row, chosen) in chosen.rows() {
            self.strays.extend(set_bits(chosen.into()).map(|lane| table.row(row)[0].0[usize::from(lane)]));
        }
    }

    /// `ended` has the columns of [`super::scout::Arrival::End`].
    #[inline(always)]
    fn record(&mut self, values: &[u64], mut ended: Table) {
        const COLUMNS: usize = 2 + Counts::<u64>::LENGTH;
        let (mut first, mut longest) = (Pack([u64::MAX; _]), Pack::default());
        let mut sums = [Pack::default(); Counts::<u64>::LENGTH];
        ended.pad(|column| if column == 0 { u64::MAX } else { 0 });
        for [places, lengths, counts @ ..] in ended.rows().filter_map(<[_]>::first_chunk::<COLUMNS>) {
            (first, longest) = (first.zip(*places, u64::min), longest.zip(*lengths, u64::max));
            sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum = sum.zip(*count, u64::wrapping_add));
        }
        if longest.0.into_iter().any(|length| Cycle(length) > self.max_cycles) {
            return self.give_up(ended);
        }
        for (row, before) in ended.rows().zip((0..).step_by(Pack::LANES)) {
            let lengths = &row[1].0[..(ended.lanes() - before).min(Pack::LANES)];
            lengths.iter().for_each(|&length| self.recorder.add_length(Cycle(length)));
        }
        let mut counts = Counts::default();
        counts.each().zip(sums).for_each(|(count, sum)| *count = sum.0.into_iter().sum());
        let first = self.first + first.0.into_iter().fold(u64::MAX, u64::min);
        self.recorder.add_values(values, Seen { count: ended.lanes() as u64, first });
        self.recorder.add_work(&counts.spent, counts.instructions);
        self.queues.pool.recycle(ended);
    }
}
