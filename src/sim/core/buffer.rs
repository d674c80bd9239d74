//! A core's accesses that are issued and not yet performed.

use super::{Core, Turn};
use crate::model::Model;
use crate::sim::Cycle;
use crate::sim::number::Number;
use crate::sim::order::{Entry, Stage};
use crate::sim::pipeline::Tag;
use crate::sim::world::{Hardware, Ticket};

impl<N: Number> Core<N> {
    #[inline(always)]
    pub(super) fn buffer(&mut self, due: Cycle<N>, ready: Cycle<N>, tag: Tag) {
        self.due = self.due.min(due);
        // With room made first, the entry is built in place. Copying it through the stack stalls the host.
        self.order.entries.reserve(1);
        let (request, stage) = (self.here.request, Stage::Waiting);
        self.order.entries.push(Entry { request, due, stage, ready, tag, before_lookaside: false });
    }

    /// When each access that could be the next gets its turn.
    pub fn moves(&self, model: Model) -> impl Iterator<Item = Cycle<N>> {
        self.order.moves(model)
    }

    /// Performs the access that is due, or moves it one node closer to memory.
    #[inline(always)]
    pub fn perform_buffered(&mut self, turn: &mut Turn<N, impl Hardware>) {
        self.perform(self.order.first(turn.model()), turn)
    }

    /// The same, for one who knows which of [`Core::moves`] is first.
    #[inline(always)]
    pub fn perform(&mut self, index: usize, turn: &mut Turn<N, impl Hardware>) {
        self.now = self.order.entries[index].due;
        let is_done = if turn.model() == Model::Tree {
            self.move_up(index, turn)
        } else if turn.model() == Model::Rmo {
            self.perform_out_of_order(index, false, turn);
            true
        } else {
            turn.world.write(
                turn.mode(),
                self.id,
                &self.order.entries[index].request,
                self.now,
                &mut turn.dice,
            );
            true
        };
        if turn.backdates() {
            self.order.entries[index].stage = Stage::Performed;
        } else if is_done && index + 1 == self.order.entries.len() {
            self.order.entries.pop();
        } else if is_done {
            self.order.entries.remove(index);
        }
        self.due = self.order.due(turn.model());
    }

    /// Under `tree`: moves a store up one node, and says whether it has reached memory.
    fn move_up(&mut self, index: usize, turn: &mut Turn<N, impl Hardware>) -> bool {
        let entry = &mut self.order.entries[index];
        let is_on_its_way = match (entry.stage, turn.world.topology.path(self.id).first()) {
            (Stage::InTransit(ticket), _) => {
                turn.world.promote(turn.mode(), self.id, ticket, self.now, &mut turn.dice)
            }
            (_, Some(&node)) => {
                self.tickets = self.tickets.wrapping_add(1);
                entry.stage = Stage::InTransit(Ticket(self.tickets));
                turn.world.enter(turn.mode(), node, self.id, Ticket(self.tickets), entry.request, self.now);
                true
            }
            (_, None) => {
                turn.world.write(turn.mode(), self.id, &entry.request, self.now, &mut turn.dice);
                false
            }
        };
        let (mut throw, chance) = (turn.dice.throw(), turn.config.chance);
        let stalls = chance.stall_every > 0 && throw.up_to(chance.stall_every - 1).is_below(1.into());
        let stall = if stalls { throw.any_size_up_to(chance.stall).times(2) } else { N::ZERO };
        entry.due = self.now.next()
            + Cycle::of(turn.config.tree.level)
            + Cycle(throw.up_to(chance.jitter).plus(stall));
        !is_on_its_way
    }
}
