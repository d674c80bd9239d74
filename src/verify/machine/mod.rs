//! One core as an automaton: it offers moves to shared memory, and a search tries them.
//!
//! Between moves a core *settles*: it runs on for as long as no other core could tell.

mod buffered;
mod context;
mod lookahead;
mod queue;
mod retries;
mod rounds;
mod speculative;
mod stale;
mod thread;
mod timeline;
mod tint;

pub use buffered::Buffered;
pub use context::{Context, Transition};
pub use speculative::Speculative;
pub use thread::{End, Thread};
pub use tint::{Mark, Tint, Tints};

use crate::program::{Access, CoreId, Pc, WordAddress};
use std::hash::{Hash, Hasher};

/// What a move asks of shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Nothing,
    Access(Access, Mark),
    /// Under `tree`: that every node between the core and memory is empty.
    EmptyPath,
}

#[derive(Clone, Copy, Debug)]
pub struct Offer<Choice> {
    pub choice: Choice,
    pub request: Request,
    /// The user's instruction.
    pub site: Pc,
    /// The core runs no later instruction until it makes this move.
    pub is_next: bool,
}

pub trait Core: Clone + Eq + Hash {
    type Choice: Copy;
    /// Whether two of the core's own moves commute if their accesses do not conflict.
    const MOVES_COMMUTE: bool;

    fn start(core: CoreId, context: &mut Context) -> Self;

    fn thread(&self) -> &Thread;

    fn offers(&self, context: &mut Context) -> Vec<Offer<Self::Choice>>;

    /// Makes a move, at which memory held `found`, and settles.
    fn take(&mut self, choice: Self::Choice, found: u64, context: &mut Context);

    /// The accesses that the core has reached and not performed.
    fn unperformed(&self) -> impl Iterator<Item = Access>;

    /// Whether the first tinted access is among them.
    fn holds_tinted_head(&self) -> bool;

    /// Whether the core has performed accesses that its program has yet to justify.
    fn is_speculating(&self) -> bool {
        false
    }

    /// False if those accesses can no longer be justified.
    fn is_viable(&self, _: &mut Context) -> bool {
        true
    }

    /// Under `nsw`: another core has overwritten `word`, which held `old`.
    fn overwritten(&mut self, _word: WordAddress, _old: u64, _: &mut Context) {}

    /// Roughly how many bytes the state takes.
    fn size(&self) -> usize;
}

/// Bookkeeping for a witness. It rides along in a state without telling two states apart.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stamp<T>(pub T);

impl<T> PartialEq for Stamp<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<T> Eq for Stamp<T> {}

impl<T> Hash for Stamp<T> {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
