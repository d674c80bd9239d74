//! A [`Number`] that writes its arithmetic on a [`Tape`].

use super::tape::{PathFork, Tape, Term};
use crate::sim::{Number, NumberOp};
use smallvec::SmallVec;
use std::cell::RefCell;
use std::hash::{Hash, Hasher};

#[derive(Clone, Copy, Default)]
pub struct Symbolic<'t> {
    /// A constant has no tape.
    tape: Option<&'t RefCell<Tape>>,
    pub term: Term,
}

impl<'t> Symbolic<'t> {
    pub fn on(tape: &'t RefCell<Tape>, term: Term) -> Self {
        Self { tape: Some(tape), term }
    }

    const fn constant(value: u64) -> Self {
        Self { tape: None, term: Term::constant(value) }
    }
}

impl Number for Symbolic<'_> {
    const ZERO: Self = Self::constant(0);
    const NEVER: Self = Self::constant(u64::NEVER);

    /// A symbolic generator's state is the number of draws that it has made.
    fn draw(&mut self, choices: u32) -> Self {
        *self = self.plus(1u64);
        let tape = self.tape.expect("the tracer puts the count of draws on its tape");
        Self::on(tape, tape.borrow_mut().draw(self.term, choices))
    }

    fn apply(self, operator: NumberOp, other: Self) -> Self {
        match self.tape.or(other.tape) {
            Some(tape) => Self::on(tape, tape.borrow_mut().apply(operator, self.term, other.term)),
            None => Self::constant(operator.of(self.term.offset, other.term.offset)),
        }
    }

    fn first_least(numbers: impl Iterator<Item = Self>) -> usize {
        let mut tape = None;
        let terms: SmallVec<[Term; PathFork::WAYS]> =
            numbers.inspect(|it| tape = tape.or(it.tape)).map(|it| it.term).collect();
        match tape {
            Some(tape) => tape.borrow_mut().first_least(&terms),
            None => u64::first_least(terms.iter().map(|term| term.offset)),
        }
    }

    fn known(self) -> Option<u64> {
        None
    }

    fn decide(self) -> u64 {
        let Some(tape) = self.tape else { return self.term.offset };
        let (least, most) = tape.borrow().range(self.term).into_inner();
        let (mut least, mut most) = (least.max(0) as u64, most.min(u64::MAX.into()) as u64);
        while least < most {
            let middle = least.midpoint(most);
            if Self::from(middle).is_below(self) { least = middle + 1 } else { most = middle }
        }
        least
    }
}

impl From<u64> for Symbolic<'_> {
    fn from(value: u64) -> Self {
        Self::constant(value)
    }
}

/// Like any comparison, this forks the path, unless the answer can be proved, as it can against `NEVER`.
impl PartialEq for Symbolic<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.term == other.term || !(self.is_below(*other) || other.is_below(*self))
    }
}

impl Eq for Symbolic<'_> {}

/// A state is hashed with its numbers taken out. One that is still symbolic was missed.
impl Hash for Symbolic<'_> {
    fn hash<H: Hasher>(&self, _: &mut H) {
        assert!(self.tape.is_none(), "`snapshot.rs` must list every number of the machine");
    }
}

impl std::fmt::Debug for Symbolic<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{}({:?})", if self.tape.is_some() { "Symbolic" } else { "Constant" }, self.term)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::random::Rng;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    #[test]
    fn draws_of_any_size_keep_their_values_and_stay_in_their_ranges() {
        let (mut rng, tape) = (ChaCha8Rng::seed_from_u64(0), RefCell::new(Tape::default()));
        for _ in 0..2000 {
            let seed: u64 = rng.random();
            tape.borrow_mut().rewind(Rng(seed));
            let input = tape.borrow_mut().input(0, 0);
            let (mut plain, mut symbolic) = (Rng(seed), Rng(Symbolic::on(&tape, input)));
            for _ in 0..4 {
                let most = rng.random_range(0..=2_000_000) >> rng.random_range(0..21);
                let (value, term) = match rng.random() {
                    true => (plain.up_to(most), symbolic.up_to(most).term),
                    false => (plain.log_uniform(most), symbolic.log_uniform(most).term),
                };
                assert_eq!(tape.borrow().value(term), value);
                assert!(tape.borrow().range(term).contains(&value.into()), "{value} of {most}");
            }
        }
    }
}
