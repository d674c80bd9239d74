//! A core's accesses that are issued and not yet performed.

use super::TimedCore;
use crate::model::Model;
use crate::sim::machine::interpreter::Pipelines;
use crate::sim::machine::order::{BufferEntry, EntryStage};
use crate::sim::machine::pipeline::Tag;
use crate::sim::machine::system::Ticket;
use crate::sim::machine::turn::Turn;
use crate::sim::{Cycle, Number};

impl<N: Number> TimedCore<N> {
    #[inline(always)]
    pub(super) fn buffer(&mut self, due: Cycle<N>, ready: Cycle<N>, tag: Tag) {
        self.due = self.due.min(due);
        // With room made first, the entry is built in place. Copying it through the stack stalls the host.
        self.queue.entries.reserve(1);
        let (request, stage) = (self.pending.request, EntryStage::Waiting);
        self.queue.entries.push(BufferEntry { request, due, stage, ready, tag, before_lookaside: false });
    }

    /// Performs the buffered access at `index`, which must be the earliest due. Under `tree` it may only
    /// move one node closer to memory.
    #[inline(always)]
    pub fn perform_buffered(&mut self, index: usize, turn: &mut Turn<N, impl Pipelines>) {
        self.now = self.queue.entries[index].due;
        let is_done = if turn.model() == Model::Tree {
            self.move_up(index, turn)
        } else if turn.model() == Model::Rmo {
            self.perform_out_of_order(index, false, turn);
            true
        } else {
            turn.system.write(
                turn.mode(),
                self.id,
                &self.queue.entries[index].request,
                self.now,
                &mut turn.rng,
            );
            true
        };
        if turn.mode().backdates() {
            self.queue.entries[index].stage = EntryStage::Performed;
        } else if is_done && index + 1 == self.queue.entries.len() {
            self.queue.entries.pop();
        } else if is_done {
            self.queue.entries.remove(index);
        }
        self.due = self.queue.due(turn.mode());
    }

    /// Under `tree`: moves a store up one node, and says whether it has reached memory.
    fn move_up(&mut self, index: usize, turn: &mut Turn<N, impl Pipelines>) -> bool {
        let entry = &mut self.queue.entries[index];
        let is_on_its_way = match (entry.stage, turn.system.topology.path(self.id).first()) {
            (EntryStage::InTransit(ticket), _) => {
                turn.system.promote(self.id, ticket, self.now, &mut turn.rng)
            }
            (_, Some(&node)) => {
                self.tickets = self.tickets.wrapping_add(1);
                entry.stage = EntryStage::InTransit(Ticket(self.tickets));
                turn.system.enter(node, self.id, Ticket(self.tickets), entry.request, self.now);
                true
            }
            (_, None) => {
                turn.system.write(turn.mode(), self.id, &entry.request, self.now, &mut turn.rng);
                false
            }
        };
        let (mut draw, chance) = (turn.rng.draw(), turn.config.chance);
        let stalls = chance.stall_every > 0 && draw.up_to(chance.stall_every - 1).is_below(1.into());
        let stall = if stalls { draw.log_uniform(chance.stall).times(2) } else { N::ZERO };
        entry.due = self.now.next()
            + Cycle::of(turn.config.tree.level)
            + Cycle(draw.up_to(chance.jitter).plus(stall));
        !is_on_its_way
    }
}
