//! Under `nsw`, the overwritten values that a core's loads may still return.
//!
//! This is the history buffer of Atig, Bouajjani, Burckhardt and Musuvathi (2012). A load that returns
//! an old value takes its place in memory order just before that value was overwritten. A value is
//! dropped once no later load may be placed that early. `#LoadLoad` drops them all, although it only
//! orders later loads after earlier ones. That loses nothing, since the core could have passed the
//! barrier at the very moment of its latest load.

use super::Ghost;
use crate::model::Moment;
use crate::program::{Access, Bytes, Fence, WordAddress};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OldValue {
    pub word: WordAddress,
    /// The old word, with this core's later stores written over it as forwarding requires.
    pub value: u64,
    /// The bytes that no earlier load has read at a later moment.
    readable: Bytes,
    /// The bytes that this core has stored to since.
    own: Bytes,
    /// Whether this core has performed any store since.
    predates_own_store: bool,
    /// The last moment at which memory held it.
    pub until: Ghost<Moment>,
}

/// Sorted by word, and for each word oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct OldValues {
    pub values: Vec<OldValue>,
}

impl OldValues {
    pub fn keep(&mut self, word: WordAddress, value: u64, until: Moment) {
        let (readable, own, until) = (Bytes::ALL, Bytes::NONE, Ghost(until));
        let at = self.values.partition_point(|old| old.word <= word);
        self.values.insert(at, OldValue { word, value, readable, own, predates_own_store: false, until });
    }

    /// The index of each word's oldest value.
    pub fn oldest(&self) -> impl Iterator<Item = usize> {
        (0..self.values.len()).filter(|&at| at == 0 || self.values[at - 1].word != self.values[at].word)
    }

    pub fn readable_by(&self, load: &Access) -> impl Iterator<Item = usize> {
        let fits = |old: &OldValue| old.word == load.word && old.readable.contains(load.bytes);
        (0..self.values.len()).filter(move |&index| fits(&self.values[index]))
    }

    /// Notes that `load` has read the value at `index`, or memory itself if that is past the end.
    /// Coherence then forbids later loads to read anything older.
    pub fn read(&mut self, load: &Access, index: usize) {
        for older in self.values.iter_mut().take(index).filter(|old| old.word == load.word) {
            older.readable = older.readable & !load.bytes;
        }
        self.values.retain(|old| !old.readable.is_empty());
    }

    /// Notes that one of the core's own stores has been performed, and that `fences` have followed it.
    pub fn stored(&mut self, store: &Access, fences: Fence) {
        for old in &mut self.values {
            old.predates_own_store = true;
            if old.word == store.word {
                old.value = store.apply(old.value);
                old.own = old.own | store.bytes;
            }
        }
        if fences.has(Fence::STORE_LOAD) {
            self.values.clear();
        } else if fences.has(Fence::LOOKASIDE) {
            self.read(store, usize::MAX);
        }
    }

    pub fn fence(&mut self, fence: Fence) {
        self.values.retain_mut(|old| {
            if fence.has(Fence::LOOKASIDE) {
                old.readable = old.readable & !old.own;
            }
            let too_old =
                fence.has(Fence::LOAD_LOAD) || (fence.has(Fence::STORE_LOAD) && old.predates_own_store);
            !too_old && !old.readable.is_empty()
        });
    }
}
