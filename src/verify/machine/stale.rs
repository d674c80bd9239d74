//! Under `nsw`: the old states of memory that a core's loads may still return.
//!
//! A load that returns one takes its place in memory order just before that state was overwritten.
//! A state goes once no later load may be placed that early. `#LoadLoad` drops them all, although
//! it only orders later loads after earlier ones: nothing is lost, since the core could have passed
//! the barrier at the very moment of its latest load.

use super::Stamp;
use crate::model::Moment;
use crate::program::{Access, Bytes, Fence, WordAddress};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OldState {
    word: WordAddress,
    /// With this core's later stores written over it, as forwarding would have it.
    pub value: u64,
    /// The bytes that no earlier load has read at a later moment.
    readable: Bytes,
    /// The bytes that this core has stored to since.
    own: Bytes,
    /// Whether this core has performed any store since.
    predates_own_store: bool,
    pub until: Stamp<Moment>,
}

/// Sorted by word, and for each word oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stale {
    pub states: Vec<OldState>,
}

impl Stale {
    pub fn keep(&mut self, word: WordAddress, value: u64, until: Moment) {
        let (readable, own, until) = (Bytes::ALL, Bytes::NONE, Stamp(until));
        let at = self.states.partition_point(|state| state.word <= word);
        self.states.insert(at, OldState { word, value, readable, own, predates_own_store: false, until });
    }

    pub fn readable_by(&self, load: &Access) -> impl Iterator<Item = usize> {
        let fits = |state: &OldState| state.word == load.word && state.readable.contains(load.bytes);
        (0..self.states.len()).filter(move |&index| fits(&self.states[index]))
    }

    /// `load` has read the state at `index`, or the present one if that is past the end.
    pub fn read(&mut self, load: &Access, index: usize) {
        for older in self.states.iter_mut().take(index).filter(|state| state.word == load.word) {
            older.readable = older.readable & !load.bytes;
        }
        self.states.retain(|state| !state.readable.is_empty());
    }

    /// One of the core's own stores has been performed, with `fences` already behind it.
    pub fn stored(&mut self, store: &Access, fences: Fence) {
        for state in &mut self.states {
            state.predates_own_store = true;
            if state.word == store.word {
                state.value = store.apply(state.value);
                state.own = state.own | store.bytes;
            }
        }
        if fences.has(Fence::STORE_LOAD) {
            self.states.clear();
        } else if fences.has(Fence::LOOKASIDE) {
            self.read(store, usize::MAX);
        }
    }

    pub fn fence(&mut self, fence: Fence) {
        self.states.retain_mut(|state| {
            if fence.has(Fence::LOOKASIDE) {
                state.readable = state.readable & !state.own;
            }
            let too_old =
                fence.has(Fence::LOAD_LOAD) || (fence.has(Fence::STORE_LOAD) && state.predates_own_store);
            !too_old && !state.readable.is_empty()
        });
    }
}
