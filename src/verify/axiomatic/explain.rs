//! Why an outcome is forbidden: an execution that would give it, and the axiom that it breaks.

use super::Quota;
use super::axioms::{Axiom, Axioms};
use super::enumerate::{Collector, Enumeration};
use super::runs::{Reads, RunFinder};
use crate::model::{
    self, AnyModel, Communication, Edge, EdgeLabel, Execution, ExecutionGraph, Model, Relation,
};
use crate::program::{Outcome, Program};
use crate::verify::guesses::Guesses;
use crate::verify::{Find, Limits, Options};
use std::slice;

#[derive(Clone, Debug)]
pub struct Refutation {
    pub outcome: Outcome,
    pub axiom: Axiom,
    /// Its events have no place in memory order, so only `communication` relates them.
    pub execution: Execution,
    pub communication: Vec<Edge>,
    /// Each `po` edge in it is one that the model preserves.
    pub cycle: Vec<Edge>,
    /// The pairs that one rule, barrier or dependence orders. A `po` edge of the cycle may join several.
    pub preserved: Vec<Edge>,
    /// Under a `.cat` model, the edges that fail the check. They are in `cycle` too, if they form one of basic edges.
    pub named: Vec<model::cat::NamedEdge>,
}

struct FirstRefutation<'a> {
    wanted: &'a dyn Fn(&Outcome) -> bool,
    model: Model,
    guesses: &'a Guesses,
    found: Option<Refutation>,
}

/// Explains why `model` forbids the `wanted` outcomes. `None` if no execution, legal or not, gives one within
/// the limits: the program's stores cannot supply such values. `tree` has no axioms.
pub fn refute(
    program: &Program,
    model: impl Into<AnyModel>,
    options: &Options,
    wanted: &dyn Fn(&Outcome) -> bool,
) -> Option<Refutation> {
    let model = match model.into().suited_to(program) {
        AnyModel::BuiltIn(model) => model,
        AnyModel::Cat(model) => return super::cat::refute(program, model, options, wanted),
    };
    let start = &options.start(program);
    let guesses = &Guesses::new(start, model);
    let mut collector = FirstRefutation { wanted, model, guesses, found: None };
    // The plainest explanation has short loops, values that some legal run stores, and one broken axiom.
    for (unroll, values_from) in [(1, model), (1, Model::Spec), (options.limits.unroll, model)] {
        let options = Options { limits: Limits { unroll, ..Limits::QUICK }, ..options.clone() };
        let mut discovery = RunFinder::new(start, values_from, &options);
        discovery.discover(&mut Quota::new(&options));
        let mut finder = RunFinder::new(start, model, &options);
        (finder.stores, finder.escaped) = (discovery.stores, discovery.escaped);
        for (enforced, reads) in [(2, Reads::Coherent), (1, Reads::Incoherent), (0, Reads::Incoherent)] {
            let model = &|graph: &ExecutionGraph| Axioms::new(model, guesses, &Axiom::ALL[..enforced], graph);
            Enumeration { start, model, finder: &mut finder, collector: &mut collector }
                .run(reads, &mut Quota::new(&options));
            if collector.found.is_some() {
                return collector.found;
            }
        }
    }
    None
}

impl Collector for FirstRefutation<'_> {
    fn wants(&self, find: &Find) -> bool {
        self.found.is_none() && matches!(find, Find::Outcome(outcome) if (self.wanted)(outcome))
    }

    fn receive(&mut self, find: Find, x: &ExecutionGraph) {
        let mut axioms = Axioms::new(self.model, self.guesses, &[], x);
        let (Find::Outcome(outcome), Some((axiom, cycle))) = (find, broken_axiom(&mut axioms, x)) else {
            return;
        };
        let mut communication = Vec::new();
        for location in &x.locations {
            let Communication { rf, co, fr } = x.communication(location);
            let (next_co, next_fr) = (co.clone() - &co.seq(&co), fr.clone() - &fr.seq(&co));
            communication.extend(edges(
                x,
                [(&rf, EdgeLabel::Rf), (&next_co, EdgeLabel::Co), (&next_fr, EdgeLabel::Fr)],
            ));
        }
        communication.sort_unstable();
        communication.dedup();
        let (execution, preserved) = (x.execution.clone(), edges(x, [(&axioms.ppo, EdgeLabel::Po)]));
        self.found = Some(Refutation {
            outcome,
            axiom,
            execution,
            communication,
            cycle,
            preserved,
            named: Vec::new(),
        });
    }

    fn is_satisfied(&self) -> bool {
        self.found.is_some()
    }
}

/// The pairs as labelled edges, less those that leave an initial write, which is on no cycle.
fn edges<const N: usize>(x: &ExecutionGraph, relations: [(&Relation, EdgeLabel); N]) -> Vec<Edge> {
    let mut edges = Vec::new();
    for (pairs, relation) in relations {
        pairs.for_each(|from, to| edges.push(Edge { from, relation, to }));
    }
    edges.retain(|edge| edge.from.0 < x.execution.events.len());
    edges
}

/// The first axiom that fails, and the shortest cycle in the relations that it names.
fn broken_axiom(axioms: &mut Axioms, x: &ExecutionGraph) -> Option<(Axiom, Vec<Edge>)> {
    use EdgeLabel::{Co, Fr, Po, Rf};
    let (axiom, at) = Axiom::ALL.iter().find_map(|axiom| {
        axioms.enforced = slice::from_ref(axiom);
        Some((*axiom, (0..x.locations.len()).find(|&at| axioms.check(x, at).is_err())?))
    })?;
    let Communication { rf, co, fr } = &x.communication(&x.locations[at]);
    let edges = match axiom {
        Axiom::Check(..) => return None,
        Axiom::Atomicity => edges(x, [(fr, Fr), (co, Co)]),
        Axiom::Coherence => {
            edges(x, [(&axioms.po_loc.within(&x.locations[at].accesses), Po), (rf, Rf), (co, Co), (fr, Fr)])
        }
        Axiom::GlobalOrder => {
            let each = x.locations.iter().map(|location| x.communication(location));
            let global =
                each.flat_map(|it| edges(x, [(&(it.rf - &axioms.po), Rf), (&it.co, Co), (&it.fr, Fr)]));
            global.chain(edges(x, [(&axioms.ppo, Po)])).collect()
        }
    };
    Some((axiom, model::shortest_cycle(x.execution.events.len(), &edges)?))
}
