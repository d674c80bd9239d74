//! Tells false sharing from true, after Torrellas, Lam and Hennessy ("False sharing and spatial locality in
//! multiprocessor caches", 1994). The protocol is run a second time, as if each byte had a line of its own. A
//! transfer between cores that would have been a hit there is false sharing.

use crate::program::{Access, CoreId, WordAddress};
use crate::sim::machine::{IssuedAccess, Lookup};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Default)]
struct ByteState {
    holders: u64,
    is_modified: bool,
}

#[derive(Default)]
pub struct SharingClassifier {
    words: FxHashMap<WordAddress, [ByteState; 8]>,
    /// For each line, the cores whose copy another has invalidated. That rules out a miss of capacity.
    invalidated: FxHashMap<u32, u64>,
}

impl SharingClassifier {
    pub fn clear(&mut self) {
        self.words.clear();
        self.invalidated.clear();
    }

    /// Follows an access to a line that has these `holders`, and says whether it suffers from false sharing.
    pub fn is_false(&mut self, core: CoreId, request: &IssuedAccess, lookup: Lookup, holders: u64) -> bool {
        let own = 1 << core.index();
        let would_hit = self.access_bytes(own, &request.access);
        if lookup.is_hit() {
            return false;
        }
        let invalidated = self.invalidated.entry(request.location.line).or_default();
        let had_lost_it = *invalidated & own != 0;
        *invalidated = (*invalidated | if request.access.kind().stores() { holders } else { 0 }) & !own;
        would_hit && (had_lost_it || lookup == Lookup::Upgrade)
    }

    fn access_bytes(&mut self, own: u64, access: &Access) -> bool {
        let (first, count) = ((access.address().0 % 8) as usize, access.width().bytes() as usize);
        let mut would_hit = true;
        for byte in self.words.entry(access.word).or_default().iter_mut().skip(first).take(count) {
            if access.kind().stores() {
                would_hit &= byte.holders == own && byte.is_modified;
                *byte = ByteState { holders: own, is_modified: true };
            } else {
                would_hit &= byte.holders & own != 0;
                byte.holders |= own;
            }
        }
        would_hit
    }
}
