//! Notices a store that is wider or narrower than the observed location that it hits.

use super::{Allowed, Options};
use crate::cpu::Start;
use crate::model::Model;
use crate::program::{Access, Bytes, Misread, Misreading, Place, Program, Width, WordAddress};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// Every known misreading of `program`: those in its text, and those that the search `allowed` found.
pub fn misreadings(program: &Program, allowed: &Allowed) -> Vec<Misreading> {
    let wrong_guesses =
        allowed.other_widths.iter().filter(|(index, _)| program.guessed_widths.contains(index));
    let found = wrong_guesses.map(|&(index, stored)| {
        let (location, stored) = (&program.locations[index], 8 * stored.bytes());
        let (name, read) = (&location.name, 8 * location.width.bytes());
        let reason = format!(
            "`{name}` has no declared width and is read as {read} bits, but the program stores {stored} bits \
             there (write `{name}:i{stored}` or `{name}:i{read}` to choose)"
        );
        Misreading { part: Misread::Condition, reason }
    });
    program.misreadings.iter().cloned().chain(found).collect()
}

/// The same, for a caller that has no search of the whole program. It searches only if that could find one.
pub fn search_for_misreadings(program: &Program, model: Model, options: &Options) -> Vec<Misreading> {
    match program.guessed_widths.is_empty() {
        true => program.misreadings.clone(),
        false => misreadings(program, &super::allowed(program, model, options)),
    }
}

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
