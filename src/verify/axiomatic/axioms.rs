//! The axioms. Each only forbids, so an execution that breaks one while half built stays broken.

use super::relation::{Events, Pairs};
use serde::Serialize;
use std::fmt;

/// The communication on one cell: bytes that every access touches either all or none of.
#[derive(Clone)]
pub struct Cell {
    /// Program order between the cell's accesses, less the pairs of loads that the model may swap.
    pub po_loc: Pairs,
    pub rf: Pairs,
    pub co: Pairs,
    pub fr: Pairs,
    pub stores: Events,
}

pub struct Candidate {
    pub po: Pairs,
    /// The program order that the model preserves, by its own rule, by barriers and by dependence.
    pub ppo: Pairs,
    pub cells: Vec<Cell>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Axiom {
    Atomicity,
    Coherence,
    GlobalOrder,
}

impl Axiom {
    pub const ALL: [Self; 3] = [Self::Atomicity, Self::Coherence, Self::GlobalOrder];

    /// Whether the axiom holds. The first two are about one cell, so only `cell` is looked at.
    pub fn holds(self, x: &Candidate, cell: &Cell) -> bool {
        let Cell { po_loc, rf, co, fr, .. } = cell;
        match self {
            Self::Atomicity => fr.then(co).is_irreflexive(),
            Self::Coherence => (po_loc.clone() | rf | co | fr).is_acyclic(),
            Self::GlobalOrder => {
                // A load may read its own core's store before others can, so only `rfe` is global.
                let with = |order: Pairs, Cell { rf, co, fr, .. }: &Cell| order | &(rf - &x.po) | co | fr;
                x.cells.iter().fold(x.ppo.clone(), with).is_acyclic()
            }
        }
    }

    /// What the axiom demands, in words.
    pub const fn meaning(self) -> &'static str {
        match self {
            Self::Atomicity => "no store comes between an atomic's read and its write",
            Self::Coherence => "all cores agree on the order of the accesses to one address",
            Self::GlobalOrder => "preserved program order, rf between cores, co and fr form no cycle",
        }
    }
}

impl fmt::Display for Axiom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Atomicity => "atomicity",
            Self::Coherence => "coherence",
            Self::GlobalOrder => "global order",
        })
    }
}
