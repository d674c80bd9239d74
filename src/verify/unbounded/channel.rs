//! A set of contents of a lossy FIFO channel, as a *product*: a simple regular expression without sums
//! (Abdulla, Bouajjani and Jonsson 1998).
//!
//! A product is a list of factors, oldest first. A factor is one letter that may be missing, as in `a?`,
//! or any word over a set of letters, as in `(a|b)*`. So with each word it holds all its subwords.

use std::collections::{BTreeMap, BTreeSet};

/// How a search keeps its channels finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// Nothing is buffered, as under `sc`.
    Sequential,
    /// A channel loses all but this many factors. Every state is then a real one.
    Truncated(usize),
    /// A channel may gain words, but none of up to this many letters. No real state is then missed.
    Summarised(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Factor<L> {
    /// Sorted, and never empty.
    letters: Vec<L>,
    repeats: bool,
}

impl<L: Copy + Ord> Factor<L> {
    fn new(letters: impl IntoIterator<Item = L>, repeats: bool) -> Self {
        let mut letters = Vec::from_iter(letters);
        letters.sort_unstable();
        letters.dedup();
        Self { letters, repeats }
    }

    fn has(&self, letter: &L) -> bool {
        self.letters.binary_search(letter).is_ok()
    }

    fn covers(&self, other: &Self) -> bool {
        (self.repeats || !other.repeats) && other.letters.iter().all(|letter| self.has(letter))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Channel<L>(Vec<Factor<L>>);

impl<L> Default for Channel<L> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<L: Copy + Ord> Channel<L> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of letters in the expression.
    pub fn size(&self) -> usize {
        self.0.iter().map(|factor| factor.letters.len()).sum()
    }

    /// Each letter, with the index of its factor.
    pub fn letters(&self) -> impl Iterator<Item = (usize, L)> {
        self.0
            .iter()
            .enumerate()
            .flat_map(|(index, factor)| factor.letters.iter().map(move |&it| (index, it)))
    }

    fn push(&mut self, factor: Factor<L>) {
        if factor.letters.is_empty() {
            return;
        }
        while self.0.pop_if(|last| factor.repeats && factor.covers(last)).is_some() {}
        if !self.0.last().is_some_and(|last| last.repeats && last.covers(&factor)) {
            self.0.push(factor);
        }
    }

    pub fn push_letter(&mut self, letter: L) {
        self.push(Factor::new([letter], false));
    }

    /// Appends any word over `letters`.
    pub fn push_any_of(&mut self, letters: &[L]) {
        self.push(Factor::new(letters.iter().copied(), true));
    }

    pub fn append(&mut self, newer: Self) {
        newer.0.into_iter().for_each(|factor| self.push(factor));
    }

    /// What can stand before a letter that is taken from the factor at `index`, and what after it.
    pub fn split_at(&self, index: usize) -> (Self, Self) {
        let own = usize::from(self.0[index].repeats);
        (Self(self.0[..index + own].to_vec()), Self(self.0[index + 1 - own..].to_vec()))
    }

    /// Replaces or deletes each letter.
    pub fn filter_map(&self, change: impl Fn(L) -> Option<L>) -> Self {
        let mut changed = Self::default();
        for Factor { letters, repeats } in &self.0 {
            changed.push(Factor::new(letters.iter().copied().filter_map(&change), *repeats));
        }
        changed
    }

    /// Whether this has every word of `other`. The leftmost match is always as good as any.
    pub fn covers(&self, other: &Self) -> bool {
        let mut rest = &self.0[..];
        other.0.iter().all(|factor| {
            let found = rest.iter().position(|own| own.covers(factor));
            found.inspect(|&at| rest = &rest[at + usize::from(!rest[at].repeats)..]).is_some()
        })
    }

    pub fn limit(&mut self, precision: Precision) {
        match precision {
            Precision::Sequential => self.0.clear(),
            Precision::Truncated(length) => self.0.truncate(length),
            #[cfg(test)]
            Precision::Summarised(_) if crate::verify::sabotage::SUMMARIES_FORGET.get() => {
                self.0.drain(..self.0.len().saturating_sub(1));
            }
            Precision::Summarised(depth) => self.summarise(depth),
        }
    }

    /// Merges two neighbours into one repeating factor wherever that adds no word of up to `depth`
    /// letters. A merge only adds words, so one that has been refused need not be tried again.
    ///
    /// Only finitely many products are left. A stretch that shows its whole alphabet `depth` times over
    /// has all the short words already, and is merged. So what remains is fewer than `depth` rounds, and
    /// a round without its last factor has a smaller alphabet; induction on that bounds the length.
    fn summarise(&mut self, depth: usize) {
        let (mut index, mut spans) = (0, self.spans());
        while let Some([older, newer]) = self.0.get(index..index + 2) {
            let letters = || older.letters.iter().chain(&newer.letters);
            // The merged factor has its letters in either order, which rules out most merges quickly.
            let has_all_pairs =
                letters().map(|it| spans[it].0).max() <= letters().map(|it| spans[it].1).min();
            if depth < 2 || has_all_pairs {
                let mut merged = Self(self.0[..index].to_vec());
                merged.push(Factor::new(letters().copied(), true));
                let place = merged.0.len() - 1;
                merged.append(Self(self.0[index + 2..].to_vec()));
                if !merged.has_new_word(self, depth, spans.keys()) {
                    (*self, index) = (merged, place.saturating_sub(1));
                    spans = self.spans();
                    continue;
                }
            }
            index += 1;
        }
    }

    /// The first and the last factor that has each letter.
    fn spans(&self) -> BTreeMap<L, (usize, usize)> {
        let mut spans = BTreeMap::new();
        self.letters().for_each(|(index, letter)| spans.entry(letter).or_insert((index, index)).1 = index);
        spans
    }

    /// Where the leftmost match of a word goes on, if it is at `from` and the next letter is this.
    fn after(&self, from: usize, letter: &L) -> Option<usize> {
        let at = from + self.0[from..].iter().position(|factor| factor.has(letter))?;
        Some(at + usize::from(!self.0[at].repeats))
    }

    /// Whether this has a word of up to `depth` letters that `other` lacks.
    fn has_new_word<'l>(
        &self,
        other: &Self,
        depth: usize,
        alphabet: impl Iterator<Item = &'l L> + Clone,
    ) -> bool
    where
        L: 'l,
    {
        let (mut seen, mut matches) = (BTreeSet::from([(0, 0)]), vec![(0, 0)]);
        for _ in 0..depth {
            for (own, others) in std::mem::take(&mut matches) {
                for letter in alphabet.clone() {
                    match (self.after(own, letter), other.after(others, letter)) {
                        (Some(_), None) => return true,
                        (Some(own), Some(others)) if seen.insert((own, others)) => {
                            matches.push((own, others))
                        }
                        _ => {}
                    }
                }
            }
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(word: &[u8]) -> Channel<u8> {
        let mut channel = Channel::default();
        word.iter().for_each(|&letter| channel.push_letter(letter));
        channel
    }

    fn words(length: u32) -> impl Iterator<Item = Vec<u8>> {
        (0..3u32.pow(length)).map(move |code| (0..length).map(|at| (code / 3u32.pow(at) % 3) as u8).collect())
    }

    #[test]
    fn a_summary_keeps_every_word_and_gains_no_short_one() {
        for (word, depth) in words(6).flat_map(|word| [1, 2, 3].map(|depth| (word.clone(), depth))) {
            let (exact, mut summary) = (of(&word), of(&word));
            summary.limit(Precision::Summarised(depth as usize));
            assert!(summary.covers(&exact), "{word:?}");
            for short in (1..=depth).flat_map(words).map(|short| of(&short)) {
                assert_eq!(summary.covers(&short), exact.covers(&short), "{word:?} at depth {depth}");
            }
        }
    }

    #[test]
    fn two_loops_in_a_row_keep_their_order() {
        let mut channel = Channel::default();
        for &letter in [b"ab".repeat(50), b"cd".repeat(50)].concat().iter() {
            channel.push_letter(letter);
            channel.limit(Precision::Summarised(3));
        }
        assert_eq!(channel.0, [Factor::new(*b"ab", true), Factor::new(*b"cd", true)]);
    }
}
