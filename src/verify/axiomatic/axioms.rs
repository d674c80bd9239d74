//! The built-in models as axioms. They differ only in which program order they preserve.

use super::candidates::Consistency;
use crate::model::{Communication, Dependence, EventId, ExecutionGraph, Model, Pair, Relation};
use crate::program::{Fence, Kind};
use crate::verify::guesses::Guesses;
use serde::Serialize;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Axiom {
    Atomicity,
    Coherence,
    GlobalOrder,
    /// A check of a `.cat` model: its name and its text.
    #[serde(untagged, serialize_with = "by_name")]
    Check(&'static str, &'static str),
}

fn by_name<S: serde::Serializer>(name: &&str, _: &&str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(name)
}

/// A model's axioms for one set of events, with the relations that `rf` and `co` do not change.
pub struct Axioms<'a> {
    /// The others are not checked.
    pub enforced: &'a [Axiom],
    pub po: Relation,
    /// `po` on one address, less the pairs of loads if the model may swap those.
    pub po_loc: Relation,
    /// Preserved program order.
    pub ppo: Relation,
    rmw: Relation,
}

impl<'a> Axioms<'a> {
    /// Checks the first two axioms on the location with the index `at`, and the third on the whole graph.
    pub fn check(&self, x: &ExecutionGraph, at: usize) -> Result<(), Axiom> {
        let (location, mut com) = (&x.locations[at], x.communication(&x.locations[at]));
        let Communication { rf, co, fr } = &com;
        if !self.rmw.is_empty() {
            self.empty(Axiom::Atomicity, fr.seq(co) & &self.rmw)?;
        }
        self.acyclic(Axiom::Coherence, self.po_loc.within(&location.accesses) | rf | co | fr)?;

        x.locations[..at].iter().chain(&x.locations[at + 1..]).for_each(|other| com.add(other));
        // A load may read its own core's store before other cores can, so that `rf` orders nothing.
        let rfe = com.rf - &self.po;
        self.acyclic(Axiom::GlobalOrder, rfe | &self.ppo | &com.co | &com.fr)
    }

    pub fn new(model: Model, guesses: &Guesses, enforced: &'a [Axiom], x: &ExecutionGraph) -> Self {
        let [ordered, po_loc, store_then_load] = x.po_where([
            &|pair| model.orders(pair),
            &|pair| {
                pair.same_address
                    && (pair.first.stores() || model.orders(Pair { fences: Fence::NONE, ..pair }))
            },
            &|pair| pair.same_address && pair.first.stores() && pair.second.loads(),
        ]);
        let event = |id: EventId| x.execution.event(id);
        let ctrl_orders = |to| model.dependence() == Dependence::All && event(to).access.kind() != Kind::Load;
        let dependencies =
            x.addr.iter().chain(&x.data).chain(x.ctrl.iter().filter(|pair| ctrl_orders(pair.1)));
        let is_awaited = |load| !guesses.may_guess(model, &event(load).access, event(load).found);
        let dep = x.relation(dependencies.copied().filter(|pair| is_awaited(pair.0)));
        let ppo = ordered | &dep | &dep.seq(&store_then_load) | &x.relation(x.via_private.iter().copied());
        Self { enforced, po: x.po(), po_loc, ppo, rmw: x.rmw() }
    }

    #[cfg(test)]
    pub fn hold(&self, x: &ExecutionGraph) -> bool {
        (0..x.locations.len()).all(|at| self.check(x, at).is_ok())
    }

    fn empty(&self, axiom: Axiom, relation: Relation) -> Result<(), Axiom> {
        if relation.is_empty() || !self.enforced.contains(&axiom) { Ok(()) } else { Err(axiom) }
    }

    fn acyclic(&self, axiom: Axiom, relation: Relation) -> Result<(), Axiom> {
        if relation.is_acyclic() || !self.enforced.contains(&axiom) { Ok(()) } else { Err(axiom) }
    }
}

impl Consistency for Axioms<'_> {
    /// Every axiom is monotone: deciding more of `rf` and `co` only adds pairs to what it checks.
    fn rules_out(&self, partial: &ExecutionGraph, changed: usize) -> bool {
        self.check(partial, changed).is_err()
    }

    /// Each axiom was checked after the last decision that it depends on.
    fn allows(&self, _: &ExecutionGraph) -> bool {
        true
    }
}

impl Axiom {
    pub const ALL: [Self; 3] = [Self::Atomicity, Self::Coherence, Self::GlobalOrder];

    /// What the axiom demands, in words.
    pub const fn meaning(self) -> &'static str {
        match self {
            Self::Atomicity => "no store comes between an atomic's read and its write",
            Self::Coherence => "all cores agree on the order of the accesses to one address",
            Self::GlobalOrder => "preserved program order, rf between cores, co and fr form no cycle",
            Self::Check(_, text) => text,
        }
    }
}

impl fmt::Display for Axiom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Atomicity => "atomicity",
            Self::Coherence => "coherence",
            Self::GlobalOrder => "global order",
            Self::Check(name, _) => name,
        })
    }
}
