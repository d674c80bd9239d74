//! One core as a labelled transition system: it lists its enabled moves, and applies the one chosen.
//!
//! A move is one step that another core could observe, followed by all the *local* steps up to the
//! next such step. Local steps commute with everything, so merging them loses no behaviour (Lipton 1975).
//! There are two machines: [`Buffered`] runs in order, and [`Speculative`] runs ahead.

mod address_flow;
mod buffered;
mod idle;
mod lookahead;
mod old_values;
mod speculative;
mod spin_edges;
mod store_buffer;
mod thread;
mod window;

pub use address_flow::AddressFlow;
pub use buffered::Buffered;
pub use speculative::Speculative;
pub use spin_edges::SpinEdges;
pub use thread::{Thread, ThreadEnd};
pub use window::to_fresh_address;

use super::Context;
use super::monitor::CycleTag;
use crate::model::{Model, Node};
use crate::program::{Access, Bytes, CoreId, Fence, Pc, WordAddress};
use crate::verify::Cut;
use std::hash::{Hash, Hasher};

/// What a move asks of shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IssuedAccess {
    Nothing,
    Access(Access, CycleTag),
    /// Under `tree`, the move waits until every node between the core and memory is empty.
    EmptyPath,
}

/// A move that a core can make if memory grants its request.
#[derive(Clone, Copy, Debug)]
pub struct EnabledMove<Choice> {
    pub choice: Choice,
    pub request: IssuedAccess,
    /// The user's instruction.
    pub site: Pc,
    /// Whether this is the core's next step in program order.
    pub is_next: bool,
}

/// The moves of one state of a core.
pub struct EnabledMoves<Choice> {
    pub moves: Vec<EnabledMove<Choice>>,
    /// The limit that withholds further moves, if one does.
    pub withheld: Option<Cut>,
    /// The accesses that it withholds, if they are all [lazy](Self::has_lazy_loads) loads.
    pub withheld_loads: Option<Vec<Access>>,
    /// Whether nothing waits for the speculative loads here. In any execution, such a load can be put off until
    /// its turn comes, or something does wait for it, or another core is about to write its word.
    pub has_lazy_loads: bool,
    /// The limit that has already made the core forget something, if one has.
    pub cut: Option<Cut>,
    /// Whether the window is full because of a loop that could fill a window of any size.
    pub fills_any_window: bool,
}

impl<Choice> EnabledMoves<Choice> {
    pub fn new(moves: Vec<EnabledMove<Choice>>, withheld: Option<Cut>) -> Self {
        Self {
            moves,
            withheld,
            withheld_loads: None,
            has_lazy_loads: false,
            cut: None,
            fills_any_window: false,
        }
    }
}

/// What happened during one move.
#[derive(Default)]
pub struct MoveEffects {
    /// Whether the core finished an instruction.
    pub advanced: bool,
    /// Whether it jumped backwards. Every cycle of states has such a move.
    pub looped: bool,
    /// The shared accesses that it newly reached.
    pub reached: Vec<Access>,
    /// Every barrier that it passed.
    pub fences: Fence,
    /// If it passed a `#StoreStore`, how many accesses it reached before the first.
    pub unfenced: Option<usize>,
    /// The limit that a lookahead reached, if one did.
    pub cut: Option<Cut>,
}

/// Something that a fair execution cannot put off for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Duty {
    /// The core gets further in its program, unless it cannot.
    Step(CoreId),
    /// The core's oldest buffered store to these bytes drains.
    Drain(CoreId, WordAddress, Bytes),
    /// Under `nsw`, the core's oldest value of this word can no longer be read.
    Forget(CoreId, WordAddress),
    /// Under `tree`, the oldest store to these bytes leaves a shared buffer.
    Promote(Node, WordAddress, Bytes),
}

impl Duty {
    pub const fn drain(core: CoreId, store: &Access) -> Self {
        Self::Drain(core, store.word, store.bytes)
    }
}

pub trait CoreMachine: Clone + Eq + Hash + Sync {
    type Choice: Copy + Sync;
    /// Whether a move can perform an access that the core has not yet reached.
    const RUNS_AHEAD: bool;

    /// The core after its first local steps.
    fn start(core: CoreId, context: &mut Context) -> Self;

    /// The moves that need no speculation. Those that drain a store come first.
    fn in_order_moves(&self, context: &Context) -> EnabledMoves<Self::Choice>;

    /// The moves that perform an access which the core has not yet reached.
    fn speculative_moves(&self, _: &mut Context) -> EnabledMoves<Self::Choice> {
        EnabledMoves::new(Vec::new(), None)
    }

    /// Whether making this move ahead of the core's other moves loses nothing.
    fn stands_alone(&self, _: Self::Choice, _: &mut Context) -> bool {
        true
    }

    /// For each shared store in the buffer, and then for `next`, a drain that it has to wait for.
    /// That is given by its position among the moves in program order.
    fn obstacles(&self, next: Option<Access>, model: Model) -> Vec<Option<usize>>;

    /// Makes a move, whose request found the word `found` in memory.
    fn apply(&mut self, choice: Self::Choice, found: u64, context: &mut Context) -> MoveEffects;

    fn thread(&self) -> &Thread;

    /// The shared stores in the core's buffer, oldest first.
    fn buffered(&self) -> impl Iterator<Item = (Access, CycleTag)>;

    /// The shared accesses that the core has reached and not performed.
    fn unperformed(&self) -> impl Iterator<Item = Access> {
        self.buffered().map(|(store, _)| store).chain(self.thread().next)
    }

    /// One duty for each store or old value that the core holds.
    fn duties(&self) -> Vec<Duty> {
        self.buffered().map(|(store, _)| Duty::drain(self.thread().core, &store)).collect()
    }

    /// Whether the core's buffers suggest a loop that could fill them without end.
    fn keeps_growing(&self) -> bool {
        false
    }

    /// Whether the core has performed accesses that it has yet to commit.
    fn is_speculating(&self) -> bool {
        false
    }

    /// Whether one of those is a write, which other cores can react to.
    fn has_speculated_write(&self) -> bool {
        false
    }

    /// For each speculated load, the value that it found, and the core as it would be without it.
    fn without_a_speculated_load(&self) -> Vec<(u64, Self)> {
        Vec::new()
    }

    /// Whether the value of the core's next load may be something that a later load has to wait for.
    fn may_feed_a_load(&self, _: &mut Context) -> bool {
        true
    }

    /// Whether the speculated accesses can still all be committed, or the limit that prevents an answer.
    fn is_viable(&self, _: &mut Context) -> Result<bool, Cut> {
        Ok(true)
    }

    /// Under `nsw`, tells the core that another has overwritten `word`, which held `old`.
    fn overwritten(&mut self, _word: WordAddress, _old: u64, _: &Context) {}

    /// Roughly how many bytes of data the state has.
    fn size(&self) -> usize;
}

/// Ghost state: it is carried along for a witness, and does not make two states differ.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ghost<T>(pub T);

impl<T> PartialEq for Ghost<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> Eq for Ghost<T> {}

impl<T> Hash for Ghost<T> {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
