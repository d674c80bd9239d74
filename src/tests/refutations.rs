//! The cycle of a refutation breaks the axiom that it names, by the definitions in docs/models.md.

use super::*;
use crate::model::{Edge, EdgeLabel, EventId, Pair};
use crate::program::{Bytes, Fence, Kind};
use crate::verify::{Axiom, Refutation};

/// Whether one or more steps lead from `from` to `to`.
fn leads(events: usize, from: EventId, to: EventId, is_step: impl Fn(EventId, EventId) -> bool) -> bool {
    let (mut reached, mut open) = (BTreeSet::new(), vec![from]);
    while let Some(at) = open.pop() {
        open.extend((0..events).map(EventId).filter(|&next| is_step(at, next) && reached.insert(next)));
    }
    reached.contains(&to)
}

/// Whether `cycle` is a cycle of the execution that `axiom` forbids. It knows nothing of order by
/// dependence or through a stack, so a program must need neither.
fn breaks(refutation: &Refutation, cycle: &[Edge], axiom: Axiom, model: Model) -> bool {
    let Refutation { execution, communication, .. } = refutation;
    let (events, access) = (execution.events.len(), |id| execution.event(id).access);
    let has = |from, relation, to| communication.contains(&Edge { from, relation, to });
    let co = |from, to| leads(events, from, to, |a, b| has(a, EdgeLabel::Co, b));
    let is_in_the_execution = |&Edge { from, relation, to }: &Edge| match relation {
        _ if from == to => false,
        EdgeLabel::Po => execution.in_program_order(from, to),
        EdgeLabel::Rf => {
            let (store, load) = (execution.event(from), execution.event(to));
            let agrees = |byte: Bytes| (store.access.apply(store.found) ^ load.found) & byte.0 == 0;
            has(from, relation, to) && (store.access.bytes & load.access.bytes).each().any(agrees)
        }
        EdgeLabel::Co => co(from, to),
        EdgeLabel::Fr => {
            execution.ids().any(|next| has(from, relation, next) && (next == to || co(next, to)))
        }
    };
    let joins_up = cycle.iter().zip(cycle.iter().cycle().skip(1)).all(|(a, b)| a.to == b.from);
    let Some(first) = cycle.first().filter(|_| joins_up && cycle.iter().all(is_in_the_execution)) else {
        return false;
    };

    let is_on_one_byte = cycle.iter().all(|edge| access(edge.to).word == access(first.from).word)
        && !cycle.iter().fold(Bytes::ALL, |shared, edge| shared & access(edge.to).bytes).is_empty();
    let po_is_kept_by = |keeps: &dyn Fn(EventId, EventId) -> bool| {
        let is_step = |a, b| execution.in_program_order(a, b) && keeps(a, b);
        cycle.iter().all(|edge| edge.relation != EdgeLabel::Po || leads(events, edge.from, edge.to, is_step))
    };
    match axiom {
        // An atomic reads something older than a store that comes before the atomic in `co`.
        Axiom::Check(..) => panic!("a built-in model has no such axiom"),
        Axiom::Atomicity => {
            let intervenes = |it: &Edge| {
                it.relation == EdgeLabel::Fr && access(it.from).kind() == Kind::Atomic && co(it.to, it.from)
            };
            is_on_one_byte && cycle.len() == 2 && cycle.iter().any(intervenes)
        }
        Axiom::Coherence => {
            let may_swap = |a, b| {
                matches!(model, Model::Rmo | Model::Spec)
                    && [a, b].map(|id| access(id).kind()) == [Kind::Load; 2]
            };
            is_on_one_byte && po_is_kept_by(&|a, b| access(a).overlaps(&access(b)) && !may_swap(a, b))
        }
        Axiom::GlobalOrder => {
            let is_forwarding =
                |it: &Edge| it.relation == EdgeLabel::Rf && execution.in_program_order(it.from, it.to);
            let is_preserved = |a: EventId, b: EventId| {
                let own = execution.barriers.iter().filter(|it| it.core == execution.event(a).core);
                let fences = own
                    .filter(|it| a < it.before && it.before <= b)
                    .fold(Fence::NONE, |all, it| all | it.fence);
                model.orders(Pair::of(&access(a), &access(b), fences))
            };
            !cycle.iter().any(is_forwarding) && po_is_kept_by(&is_preserved)
        }
    }
}

#[test]
fn every_outcome_that_only_a_weaker_model_allows_has_a_cycle_that_breaks_the_named_axiom() {
    let (shape, mut seen) =
        (Shape { spills: false, published_stack: false, ..Shape::default() }, BTreeSet::new());
    for_random_programs(100, &shape, |_, text| {
        let (program, weak) = (assemble(text), outcomes(text, Model::Rmo));
        for model in [Model::Sc, Model::Ibm370, Model::Tso, Model::Pso, Model::Nsw] {
            for outcome in weak.difference(&outcomes(text, model)).take(2) {
                let found =
                    verify::refute(&program, model, &Options::default(), &|it| it == outcome).unwrap();
                assert!(breaks(&found, &found.cycle, found.axiom, model), "{model} {found:?}");
                seen.insert(found.axiom);
            }
        }
    });
    assert_eq!(seen, [Axiom::Coherence, Axiom::GlobalOrder].into());
}

fn refutation_of(text: &str, model: Model) -> Refutation {
    let program = assemble(text);
    verify::refute(&program, model, &Options::default(), &|it| program.satisfies(it) == Some(true)).unwrap()
}

#[test]
fn a_lost_update_breaks_atomicity() {
    for (other, condition) in [("swap [x], %o0", "1:%o0=0"), ("st %o0, [x]", "x=1")] {
        let text = format!(
            "!@ exists 0:%o0=0 /\\ {condition}\n.data\nx: .word 0\n.text\nP0: mov 1, %o0\nswap [x], %o0\nP1: mov 2, %o0\n{other}"
        );
        let found = refutation_of(&text, Model::Rmo);
        assert_eq!(found.axiom, Axiom::Atomicity);
        assert!(breaks(&found, &found.cycle, found.axiom, Model::Rmo), "{found:?}");
    }
}

#[test]
fn a_cycle_does_not_pass_for_another_axiom_or_a_weaker_model() {
    for (name, model, axiom, weaker) in [
        ("sb.s", Model::Sc, Axiom::GlobalOrder, Model::Tso),
        ("corr.s", Model::Pso, Axiom::Coherence, Model::Rmo),
    ] {
        let found = refutation_of(example(name), model);
        assert!(found.axiom == axiom && breaks(&found, &found.cycle, axiom, model), "{found:?}");
        assert!(!breaks(&found, &found.cycle, axiom, weaker), "{name}");
        assert!(!breaks(&found, &found.cycle, Axiom::Atomicity, model), "{name}");
        let reversed: Vec<_> =
            found.cycle.iter().rev().map(|it| Edge { from: it.to, to: it.from, ..*it }).collect();
        assert!(!breaks(&found, &reversed, axiom, model), "{name}");
    }
}
