//! Notices a store that is wider or narrower than the observed location that it hits.

use crate::cpu::Start;
use crate::program::{Access, Bytes, Place, Width, WordAddress};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

pub struct WidthWatch {
    watched: FxHashMap<WordAddress, Vec<(usize, Bytes)>>,
    pub seen: BTreeSet<(usize, Width)>,
}

impl WidthWatch {
    pub fn new(start: &Start) -> Self {
        let mut watched = FxHashMap::<_, Vec<_>>::default();
        for (index, location) in start.program.locations.iter().enumerate() {
            if let Place::Memory(address) = location.place {
                watched.entry(address.word()).or_default().push((index, Bytes::at(address, location.width)));
            }
        }
        let mut watch = Self { watched, seen: BTreeSet::new() };
        start.stores.iter().for_each(|store| watch.notice(store));
        watch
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
