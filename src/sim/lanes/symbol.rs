//! A [`Number`] that writes its arithmetic on a [`Tape`].

use super::pack::LARGEST;
use super::tape::{Fork, Tape, Term};
use crate::sim::number::{Number, Operator};
use smallvec::SmallVec;
use std::cell::RefCell;
use std::hash::{Hash, Hasher};

#[derive(Clone, Copy, Default)]
pub struct Symbol<'t> {
    /// A constant needs none.
    tape: Option<&'t RefCell<Tape>>,
    pub term: Term,
}

impl<'t> Symbol<'t> {
    pub fn on(tape: &'t RefCell<Tape>, term: Term) -> Self {
        Self { tape: Some(tape), term }
    }

    const fn constant(value: u64) -> Self {
        Self { tape: None, term: Term::constant(value) }
    }
}

impl Number for Symbol<'_> {
    const ZERO: Self = Self::constant(0);
    const NEVER: Self = Self::constant(u64::NEVER);
    const LARGEST: u64 = LARGEST as u64;
    const IS_SYMBOL: bool = true;

    /// The symbol counts the throws.
    fn throw(&mut self) -> Self {
        *self = self.plus(1u64);
        let tape = self.tape.expect("the dice are one of every state's variables");
        Self::on(tape, tape.borrow_mut().throw(self.term))
    }

    fn apply(self, operator: Operator, other: Self) -> Self {
        match self.tape.or(other.tape) {
            Some(tape) => Self::on(tape, tape.borrow_mut().apply(operator, self.term, other.term)),
            None => Self::constant(operator.of(self.term.offset, other.term.offset)),
        }
    }

    fn first_least(numbers: impl Iterator<Item = Self>) -> usize {
        let mut tape = None;
        let terms: SmallVec<[Term; Fork::WAYS]> =
            numbers.inspect(|it| tape = tape.or(it.tape)).map(|it| it.term).collect();
        match tape {
            Some(tape) => tape.borrow_mut().first_least(&terms),
            None => u64::first_least(terms.iter().map(|term| term.offset)),
        }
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

impl From<u64> for Symbol<'_> {
    fn from(value: u64) -> Self {
        Self::constant(value)
    }
}

/// Like any comparison, this forks the path, unless the answer can be proved, as it can against `NEVER`.
impl PartialEq for Symbol<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.term == other.term || !(self.is_below(*other) || other.is_below(*self))
    }
}

impl Eq for Symbol<'_> {}

/// States are hashed with their numbers taken out, so there is nothing to tell apart.
impl Hash for Symbol<'_> {
    fn hash<H: Hasher>(&self, _: &mut H) {
        assert!(self.tape.is_none(), "a state's `numbers` must list them all");
    }
}

impl std::fmt::Debug for Symbol<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.term.fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::dice::Dice;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    #[test]
    fn dice_of_any_size_keep_their_values_and_stay_in_their_ranges() {
        let (mut rng, tape) = (ChaCha8Rng::seed_from_u64(0), RefCell::new(Tape::default()));
        for _ in 0..2000 {
            let seed: u64 = rng.random();
            tape.borrow_mut().rewind(Dice(seed));
            let input = tape.borrow_mut().input(0, 0);
            let (mut plain, mut symbolic) = (Dice(seed).throw(), Dice(Symbol::on(&tape, input)).throw());
            for _ in 0..4 {
                let most = rng.random_range(0..=2_000_000) >> rng.random_range(0..21);
                let (value, term) = match rng.random() {
                    true => (plain.up_to(most), symbolic.up_to(most).term),
                    false => (plain.any_size_up_to(most), symbolic.any_size_up_to(most).term),
                };
                assert_eq!(tape.borrow().value(term), value);
                assert!(tape.borrow().range(term).contains(&value.into()), "{value} of {most}");
            }
        }
    }
}
