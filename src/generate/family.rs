//! All the critical cycles (Shasha and Snir 1988) up to a number of cores.
//!
//! A core has two accesses to different locations, or one store that the next core reads. Any
//! other cycle through several locations has a shortcut, and so tests nothing new.

use super::cycle::EdgeCycle;
use super::edge::Direction::{self, Read, Write};
use super::edge::{CycleEdge, Separator};
use std::collections::BTreeSet;

/// The cycles on one location, which test coherence.
const COHERENCE: [&str; 5] = ["PosWW Coe", "PosRW Rfe", "Rfe PosRR Fre", "Rfe PosRW Coe", "Coe PosWR Fre"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Family {
    pub cores: usize,
    /// Also put, between each pair, the `membar` that orders it.
    pub fences: bool,
    /// Also make each access after a load depend on it, in each way.
    pub dependences: bool,
}

impl Family {
    /// The most cores for which the family is still of a size to be written out.
    pub const fn core_limit(self) -> usize {
        match (self.fences, self.dependences) {
            (false, false) => 8,
            (true, true) => 4,
            _ => 5,
        }
    }

    /// Each cycle once, those with fewer cores first.
    pub fn cycles(self) -> Result<Vec<EdgeCycle>, String> {
        if !(2..=self.core_limit()).contains(&self.cores) {
            return Err(format!("this family can have from 2 to {} cores", self.core_limit()));
        }
        let mut found =
            COHERENCE.iter().map(|text| text.parse()).collect::<Result<BTreeSet<EdgeCycle>, _>>()?;
        for first in [Read, Write] {
            self.extend(&mut Vec::new(), first, self.cores, &mut found);
        }
        let mut cycles: Vec<_> = found.into_iter().collect();
        cycles.sort_by_cached_key(|cycle| (cycle.cores().count(), cycle.name()));
        Ok(cycles)
    }

    /// Adds a core that starts with `first`, and the edge to the next core, in every way.
    fn extend(
        self,
        edges: &mut Vec<CycleEdge>,
        first: Direction,
        cores_left: usize,
        found: &mut BTreeSet<EdgeCycle>,
    ) {
        if edges.first().is_some_and(|edge| edge.from == first) {
            found.extend(EdgeCycle::new(edges.clone()));
        }
        if cores_left == 0 {
            return;
        }
        let pairs = [Read, Write].into_iter().flat_map(|last| {
            self.separators(first, last).map(move |separator| CycleEdge::order(separator, first, last))
        });
        for pair in pairs.map(Some).chain((first == Write).then_some(None)) {
            for next in [Read, Write].into_iter().filter(|&next| pair.is_some() || next == Read) {
                let Some(onward) = CycleEdge::between_cores(pair.map_or(first, |pair| pair.to), next) else {
                    continue;
                };
                let length = edges.len();
                edges.extend(pair.into_iter().chain([onward]));
                self.extend(edges, next, cores_left - 1, found);
                edges.truncate(length);
            }
        }
    }

    fn separators(self, from: Direction, to: Direction) -> impl Iterator<Item = Separator> {
        let dependences = [Separator::Address, Separator::Data, Separator::Control].into_iter();
        let dependences =
            dependences.filter(move |separator| self.dependences && separator.can_join(from, to));
        [Separator::Nothing]
            .into_iter()
            .chain(self.fences.then_some(Separator::membar_for(from, to)))
            .chain(dependences)
    }
}
