//! Records what one turn does to numbers: each operation, and each comparison that chooses the path.
//!
//! One real iteration guides the turn, so its path is a possible one. An operation or a comparison is left out
//! if interval analysis, with the differences that earlier comparisons imply, can prove its result.

use super::pack::LARGEST;
use super::step::LaneColumn;
use crate::sim::{Number, NumberOp, Rng};
use smallvec::SmallVec;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NodeId(pub usize);

/// A node's value plus a constant, which makes adding constants free. The sum wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Term {
    pub node: NodeId,
    pub offset: u64,
}

impl Term {
    pub const fn constant(value: u64) -> Self {
        Self { node: NodeId(0), offset: value }
    }

    pub fn as_constant(self) -> Option<u64> {
        (self.node == NodeId(0)).then_some(self.offset)
    }

    pub fn shifted(self, by: u64) -> Self {
        Self { offset: self.offset.wrapping_add(by), ..self }
    }

    fn bare(self) -> Self {
        Self { offset: 0, ..self }
    }

    /// The offset as a signed distance from the node. A constant is never negative.
    fn shift(self) -> i128 {
        self.as_constant().map_or(self.offset.cast_signed().into(), i128::from)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TapeOp {
    /// What the lane held when the turn began.
    Input(LaneColumn),
    Apply(NumberOp, Term, Term),
    /// The draw with this number, from so many choices.
    Sample(Term, u32),
}

pub struct TapeNode {
    pub formula: TapeOp,
    /// Its value in the guiding iteration.
    value: u64,
    least: i128,
    most: i128,
}

/// Asks which of a few terms is least. The first wins a tie.
pub struct PathFork {
    pub terms: SmallVec<[Term; PathFork::WAYS]>,
    pub way: usize,
}

impl PathFork {
    pub const WAYS: usize = 8;
}

#[derive(Default)]
pub struct Tape {
    /// Each node comes after its operands. The first is the constant zero.
    pub nodes: Vec<TapeNode>,
    pub forks: Vec<PathFork>,
    /// What the forks have shown: that the first of each pair is no less than the second.
    facts: Vec<(Term, Term)>,
    /// The generator with which the guiding iteration began.
    rng: Rng,
}

impl Tape {
    /// How far a proof looks into formulas.
    const DEPTH: u32 = 3;

    pub fn rewind(&mut self, rng: Rng) {
        self.rng = rng;
        self.nodes.clear();
        self.forks.clear();
        self.facts.clear();
        self.push(TapeNode { formula: TapeOp::Input(LaneColumn::ZERO), value: 0, least: 0, most: 0 });
    }

    /// A variable, which is `value` in the guiding iteration.
    pub fn input(&mut self, variable: u8, value: u32) -> Term {
        let formula = TapeOp::Input(LaneColumn::Variable(variable.into()));
        self.push(TapeNode { formula, value: value.into(), least: 0, most: LARGEST.into() })
    }

    /// The draw whose number is `draws`.
    pub fn draw(&mut self, draws: Term, choices: u32) -> Term {
        if choices == 1 { Term::constant(0) } else { self.node(TapeOp::Sample(draws, choices)) }
    }

    fn push(&mut self, node: TapeNode) -> Term {
        self.nodes.push(node);
        Term { node: NodeId(self.nodes.len() - 1), offset: 0 }
    }

    pub fn value(&self, term: Term) -> u64 {
        self.nodes[term.node.0].value.wrapping_add(term.offset)
    }

    pub fn range(&self, term: Term) -> RangeInclusive<i128> {
        let TapeNode { least, most, .. } = self.nodes[term.node.0];
        least + term.shift()..=most + term.shift()
    }

    pub fn apply(&mut self, operator: NumberOp, a: Term, b: Term) -> Term {
        let result = self.simplify(operator, a, b);
        assert!(
            !cfg!(test) || self.value(result) == operator.of(self.value(a), self.value(b)),
            "a proof is wrong"
        );
        result
    }

    fn simplify(&mut self, operator: NumberOp, a: Term, b: Term) -> Term {
        use NumberOp::*;
        match (operator, a.as_constant(), b.as_constant()) {
            (_, Some(a), Some(b)) => Term::constant(operator.of(a, b)),
            (Add, ..) if a.offset != 0 || b.offset != 0 => {
                self.apply(Add, a.bare(), b.bare()).shifted(a.offset).shifted(b.offset)
            }
            (Subtract, ..) if a.offset != 0 || b.offset != 0 => {
                self.apply(Subtract, a.bare(), b.bare()).shifted(a.offset.wrapping_sub(b.offset))
            }
            (Add | Subtract | ShiftRight, _, Some(0)) | (Multiply | Divide, _, Some(1)) => a,
            (Add, Some(0), _) => b,
            (Subtract, ..) if a == b => Term::constant(0),
            (Subtract, ..) if let Some(rest) = self.other_addend(a, b) => rest,
            (Multiply, _, Some(0)) => Term::constant(0),
            (Max, ..) if self.least_gap(a, b) >= 0 => a,
            (Max, ..) if self.least_gap(b, a) >= 0 => b,
            (Min, ..) if self.least_gap(b, a) >= 0 => a,
            (Min, ..) if self.least_gap(a, b) >= 0 => b,
            // With its operands in order, an operation is computed once however it is written.
            (Add | Max | Min, ..) if a.node.0 < b.node.0 => self.node(TapeOp::Apply(operator, b, a)),
            _ => self.node(TapeOp::Apply(operator, a, b)),
        }
    }

    /// What was added to `addend` to make `sum`, if it was made so. Neither may have an offset.
    fn other_addend(&self, sum: Term, addend: Term) -> Option<Term> {
        let TapeOp::Apply(NumberOp::Add, p, q) = self.nodes[sum.node.0].formula else { return None };
        [(p, q), (q, p)].into_iter().find_map(|(one, other)| (one == addend).then_some(other))
    }

    fn node(&mut self, formula: TapeOp) -> Term {
        if let Some(known) = self.nodes.iter().position(|node| node.formula == formula) {
            return Term { node: NodeId(known), offset: 0 };
        }
        let (value, (least, most)) = match formula {
            TapeOp::Apply(operator, a, b) => {
                (operator.of(self.value(a), self.value(b)), self.bounds(operator, a, b))
            }
            TapeOp::Sample(draws, choices) => {
                (self.rng.nth(self.value(draws), choices), (0, i128::from(choices) - 1))
            }
            TapeOp::Input(_) => unreachable!("an input comes with its value"),
        };
        self.push(TapeNode { formula, value, least, most })
    }

    fn bounds(&self, operator: NumberOp, a: Term, b: Term) -> (i128, i128) {
        let ((a_least, a_most), (b_least, b_most)) = (self.range(a).into_inner(), self.range(b).into_inner());
        match operator {
            NumberOp::Add => (a_least + b_least, a_most + b_most),
            NumberOp::Subtract => (self.least_gap(a, b), a_most - b_least),
            NumberOp::Max => (a_least.max(b_least), a_most.max(b_most)),
            NumberOp::Min => (a_least.min(b_least), a_most.min(b_most)),
            NumberOp::Multiply => (0, a_most.saturating_mul(b_most).min(u64::MAX.into())),
            NumberOp::Divide => (0, a_most / b_least),
            NumberOp::ShiftRight => (0, a_most),
        }
    }

    /// Which of `terms` is least, with ties to the first.
    pub fn first_least(&mut self, terms: &[Term]) -> usize {
        assert!(
            !cfg!(test) || terms.iter().all(|&term| self.value(term).cast_signed() >= 0),
            "a number has wrapped"
        );
        if let [a, b] = *terms
            && let Some(simpler) = self.without_a_max(a, b)
        {
            return self.first_least(&simpler);
        }
        let beats = |winner: usize, loser: usize| {
            winner != loser && self.least_gap(terms[loser], terms[winner]) >= i128::from(winner > loser)
        };
        let can_win = |&index: &usize| !(0..terms.len()).any(|rival| beats(rival, index));
        let rivals: SmallVec<[usize; PathFork::WAYS]> = (0..terms.len()).filter(can_win).collect();
        let winner = rivals
            [self.fork(&rivals.iter().map(|&index| terms[index]).collect::<SmallVec<[_; PathFork::WAYS]>>())];
        assert!(!cfg!(test) || winner == self.guided_way(terms), "a proof is wrong");
        // A loser is no less than the winner, and is more if it would have won a tie.
        let losers = rivals.into_iter().filter(|&index| index != winner);
        self.facts.extend(losers.map(|index| (terms[index], terms[winner].shifted((index < winner).into()))));
        winner
    }

    /// The test `b < a` with a maximum replaced by one operand, if the other cannot change the answer. The fork then
    /// shows a fact about that operand, which often proves the maximum too.
    fn without_a_max(&self, a: Term, b: Term) -> Option<[Term; 2]> {
        let deciding = |term: Term, is_idle: &dyn Fn(Term) -> bool| {
            let TapeOp::Apply(NumberOp::Max, p, q) = self.nodes[term.node.0].formula else { return None };
            let (p, q) = (p.shifted(term.offset), q.shifted(term.offset));
            let is_natural = |term: Term| self.range(term).start() >= &0 && term.offset.cast_signed() >= 0;
            let kept = |(kept, other)| is_idle(other).then_some(kept);
            [(p, q), (q, p)].into_iter().filter(|_| is_natural(p) && is_natural(q)).find_map(kept)
        };
        let first = deciding(a, &|other| self.least_gap(b, other) >= 0).map(|a| [a, b]);
        first.or_else(|| deciding(b, &|other| self.least_gap(a, other) > 0).map(|b| [a, b]))
    }

    /// Which of `terms` is least in the guiding iteration.
    fn guided_way(&self, terms: &[Term]) -> usize {
        u64::first_least(terms.iter().map(|&term| self.value(term)))
    }

    /// With too many terms for one fork, its last way stands for all the rest, which then get another.
    fn fork(&mut self, terms: &[Term]) -> usize {
        if terms.len() == 1 {
            return 0;
        }
        let (first, rest) = terms.split_at(terms.len().min(PathFork::WAYS) - 1);
        let last = rest.iter().copied().reduce(|a, b| self.apply(NumberOp::Min, a, b));
        let terms: SmallVec<[Term; PathFork::WAYS]> = first.iter().copied().chain(last).collect();
        let way = self.guided_way(&terms);
        self.forks.push(PathFork { terms, way });
        if way < first.len() { way } else { way + self.fork(rest) }
    }

    /// The least that `a - b` can be, on this path.
    fn least_gap(&self, a: Term, b: Term) -> i128 {
        self.prove_gap(a, b, Self::DEPTH)
    }

    fn prove_gap(&self, a: Term, b: Term, depth: u32) -> i128 {
        let (shift, a, b) = (a.shift() - b.shift(), a.bare(), b.bare());
        if a == b {
            return shift;
        }
        let mut gap = self.range(a).start() - self.range(b).end();
        for (more, less) in
            self.facts.iter().filter(|(more, less)| (more.node, less.node) == (a.node, b.node))
        {
            gap = gap.max(less.shift() - more.shift());
        }
        if let Some(depth) = depth.checked_sub(1) {
            let deeper = |a, b| self.prove_gap(a, b, depth);
            // Only the later node can be made of the other.
            gap = gap.max(match (a.node.0 > b.node.0, self.nodes[a.node.0.max(b.node.0)].formula) {
                (true, TapeOp::Apply(NumberOp::Add, p, q)) => {
                    (deeper(p, b) + self.range(q).start()).max(deeper(q, b) + self.range(p).start())
                }
                (true, TapeOp::Apply(NumberOp::Max, p, q)) => deeper(p, b).max(deeper(q, b)),
                (true, TapeOp::Apply(NumberOp::Min, p, q)) => deeper(p, b).min(deeper(q, b)),
                (false, TapeOp::Apply(NumberOp::Add, p, q)) => {
                    (deeper(a, p) - self.range(q).end()).max(deeper(a, q) - self.range(p).end())
                }
                (false, TapeOp::Apply(NumberOp::Min, p, q)) => deeper(a, p).max(deeper(a, q)),
                _ => gap,
            });
        }
        gap + shift
    }
}
