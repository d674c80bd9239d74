//! Notices a store that is wider or narrower than the observed location that it hits.

use crate::program::{Access, Bytes, Place, Program, Width, WordAddress};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

pub struct WidthWatch {
    watched: FxHashMap<WordAddress, Vec<(usize, Bytes)>>,
    pub seen: BTreeSet<(usize, Width)>,
}

impl WidthWatch {
    pub fn new(program: &Program) -> Self {
        let mut watched = FxHashMap::<_, Vec<_>>::default();
        for (index, location) in program.locations.iter().enumerate() {
            if let Place::Memory(address) = location.place {
                watched.entry(address.word()).or_default().push((index, Bytes::at(address, location.width)));
            }
        }
        Self { watched, seen: BTreeSet::new() }
    }

    pub fn notice(&mut self, access: &Access) {
        if !access.kind().stores() {
            return;
        }
        for &(index, bytes) in self.watched.get(&access.word).into_iter().flatten() {
            if bytes.overlaps(access.bytes) && bytes != access.bytes {
                self.seen.insert((index, access.width()));
            }
        }
    }
}
