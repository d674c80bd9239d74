//! Finds, during a search, the locations that a condition reads at the wrong width or sign.

use super::{Allowed, Options};
use crate::cpu::Start;
use crate::model::AnyModel;
use crate::program::{
    Access, Action, Bytes, Dialect, Location, Misread, Misreading, Place, Program, Update, Width, WordAddress,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// Every known misreading of `program`: those in its text, and those that the search `allowed` found.
pub fn misreadings(program: &Program, allowed: &Allowed) -> Vec<Misreading> {
    let widths = program.guessed_widths.iter().filter_map(|&index| wrong_guess(program, index, allowed));
    // The text may have shown the same mistake already.
    let tests = if program.misreadings.is_empty() { sign_sensitive_tests(program) } else { Vec::new() };
    let signs = tests.into_iter().filter_map(|test| wrong_sign(program, test, allowed));
    let found = widths.chain(signs).map(|reason| Misreading { part: Misread::Condition, reason });
    program.misreadings.iter().cloned().chain(found).collect()
}

/// The [`misreadings`], for a caller with no search of the whole program. It searches only if that could find one.
pub fn search_for_misreadings(program: &Program, model: AnyModel, options: &Options) -> Vec<Misreading> {
    match program.guessed_widths.is_empty() && sign_sensitive_tests(program).is_empty() {
        true => program.misreadings.clone(),
        false => misreadings(program, &super::allowed(program, model, options)),
    }
}

/// A guessed width is wrong if the program stores to the location, and never at that width.
fn wrong_guess(program: &Program, index: usize, allowed: &Allowed) -> Option<String> {
    let Location { name, width, .. } = &program.locations[index];
    let &(_, stored) =
        allowed.other_widths.range((index, Width::Byte)..=(index, Width::Extended)).next_back()?;
    let (read, stored) = (8 * width.bytes(), 8 * stored.bytes());
    (!allowed.other_widths.contains(&(index, *width))).then(|| {
        format!(
            "`{name}` has no declared width and is read as {read} bits, but the program stores {stored} bits \
             there (write `{name}:i{stored}` or `{name}:i{read}` to choose)"
        )
    })
}

/// The 64 bits that a 32-bit value has when it is extended in the other way, if they differ.
fn other_extension(value: u64) -> Option<u64> {
    let (zeros, signs) = (Width::Word.truncate(value), Width::Word.sign_extend(value));
    (zeros != signs && [zeros, signs].contains(&value)).then_some(zeros ^ signs ^ value)
}

/// The claim's tests of a whole register against a number such as -1 or 4294967295.
fn sign_sensitive_tests(program: &Program) -> Vec<(usize, u64)> {
    let tests: BTreeSet<_> = program.claim.iter().flat_map(|claim| claim.condition.tests()).collect();
    let is_sensitive = |&&(index, value): &&(usize, u64)| {
        let location = &program.locations[index];
        matches!((location.place, location.width), (Place::Register(..), Width::Extended))
            && other_extension(value).is_some_and(|other| !tests.contains(&(index, other)))
    };
    tests.iter().filter(is_sensitive).copied().collect()
}

/// A test has the wrong sign if its register ends with the other extension, and never with its own.
fn wrong_sign(program: &Program, (index, value): (usize, u64), allowed: &Allowed) -> Option<String> {
    let (name, other) = (&program.locations[index].name, other_extension(value)?);
    let ends_with = |bits| allowed.outcomes.iter().any(|outcome| outcome.0.get(index) == Some(&bits));
    let remedy = match program.dialect {
        Dialect::Litmus => format!("declare `int {name};`"),
        _ => format!("write `{name}:i32`"),
    };
    (allowed.is_complete() && ends_with(other) && !ends_with(value)).then(|| {
        let (other, value) = (other as i64, value as i64);
        format!("`{name}` can end as {other} but never as {value} ({remedy} to compare 32 bits)")
    })
}

struct Watched {
    index: usize,
    bytes: Bytes,
    is_guessed: bool,
}

/// Notices the stores that are wider or narrower than the location that they hit. Where a
/// location's width is a guess, it also notices those that confirm the guess.
pub struct WidthWatch {
    watched: FxHashMap<WordAddress, Vec<Watched>>,
    pub seen: BTreeSet<(usize, Width)>,
}

impl WidthWatch {
    pub fn new(start: &Start) -> Self {
        let mut watched = FxHashMap::<_, Vec<_>>::default();
        for (index, location) in start.program.locations.iter().enumerate() {
            if let Place::Memory(address) = location.place {
                let (bytes, is_guessed) =
                    (Bytes::at(address, location.width), start.program.guessed_widths.contains(&index));
                watched.entry(address.word()).or_default().push(Watched { index, bytes, is_guessed });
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
        for &Watched { index, bytes, is_guessed } in self.watched.get(&access.word).into_iter().flatten() {
            let is_news = if bytes == access.bytes { is_guessed } else { !is_subword_atomic(access, bytes) };
            if bytes.overlaps(access.bytes) && is_news {
                self.seen.insert((index, access.width()));
            }
        }
    }
}

/// SPARC has no `cas` narrower than a word, so an atomic on a byte or a halfword uses the word around it.
fn is_subword_atomic(access: &Access, location: Bytes) -> bool {
    matches!(access.action, Action::Atomic(Update::CompareAndSwap { .. }))
        && access.width() == Width::Word
        && access.bytes.contains(location)
}
