//! Finds the smallest cycles that one model allows and another forbids. Cycles are enumerated in order
//! of length, and the explorer runs the test of each under both models.

use super::GeneratedTest;
use super::cycle::EdgeCycle;
use super::edge::{CycleEdge, Direction, EdgeKind, Separator};
use crate::model::AnyModel;
use crate::program::Program;
use crate::syntax::{self, Source};
use crate::verify::{self, Options};
use std::collections::BTreeSet;

/// Any two of our models differ on some cycle of this many accesses or fewer.
const LONGEST: usize = 6;

/// A test that tells two models apart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    pub test: GeneratedTest,
    pub allowed_by: AnyModel,
    pub forbidden_by: AnyModel,
}

/// The tests with the fewest accesses and, among those, the fewest fences and dependences.
pub fn distinguish(a: AnyModel, b: AnyModel) -> Result<Vec<Difference>, String> {
    if a == b {
        return Err(format!("no test tells {a} from itself"));
    }
    let alphabet: Vec<_> = CycleEdge::all().filter(is_useful).collect();
    for length in 2..=LONGEST {
        let mut found = BTreeSet::new();
        extend(&mut Vec::new(), length, &alphabet, &mut found);
        let mut cycles: Vec<_> = found.into_iter().collect();
        cycles.sort_by_key(fences_and_dependences);
        for peers in
            cycles.chunk_by(|one, other| fences_and_dependences(one) == fences_and_dependences(other))
        {
            let differences = peers.iter().filter_map(|cycle| difference(cycle, a, b).transpose());
            let differences = differences.collect::<Result<Vec<_>, _>>()?;
            if !differences.is_empty() {
                return Ok(differences);
            }
        }
    }
    Err(format!("{a} and {b} agree on every cycle of up to {LONGEST} accesses"))
}

/// False for an edge whose fence names some other pair of accesses, or that is equivalent to a useful edge.
fn is_useful(edge: &CycleEdge) -> bool {
    let is_store_then_load = (edge.from, edge.to) == (Direction::Write, Direction::Read);
    match edge.kind {
        EdgeKind::Communication { external } => external || is_store_then_load,
        EdgeKind::Order { separator, same_location: true } => {
            separator == Separator::Nothing && !is_store_then_load
        }
        EdgeKind::Order { separator: separator @ Separator::Membar(_), .. } => {
            separator == Separator::membar_for(edge.from, edge.to)
        }
        EdgeKind::Order { .. } => true,
    }
}

fn fences_and_dependences(cycle: &EdgeCycle) -> usize {
    cycle
        .edges()
        .iter()
        .filter(|edge| edge.separator().is_some_and(|separator| separator != Separator::Nothing))
        .count()
}

/// Some rotation of every cycle starts with its least edge, so only those are tried.
fn extend(
    edges: &mut Vec<CycleEdge>,
    length: usize,
    alphabet: &[CycleEdge],
    found: &mut BTreeSet<EdgeCycle>,
) {
    if edges.len() == length {
        return found.extend(EdgeCycle::new(edges.clone()));
    }
    for &edge in alphabet {
        if edges.last().is_none_or(|last| last.to == edge.from && edges[0] <= edge) {
            edges.push(edge);
            extend(edges, length, alphabet, found);
            edges.pop();
        }
    }
}

fn difference(cycle: &EdgeCycle, a: AnyModel, b: AnyModel) -> Result<Option<Difference>, String> {
    let GeneratedTest { name, text } = cycle.test();
    let program =
        syntax::parse(&Source::new(format!("{name}.s"), text)).map_err(|errors| errors.to_string())?.program;
    let (allowed_by, forbidden_by) = match (allows(&program, a)?, allows(&program, b)?) {
        (true, false) => (a, b),
        (false, true) => (b, a),
        _ => return Ok(None),
    };
    let test = cycle
        .test_with_note(&format!("It is allowed under {allowed_by}, and forbidden under {forbidden_by}."));
    Ok(Some(Difference { test, allowed_by, forbidden_by }))
}

fn allows(program: &Program, model: AnyModel) -> Result<bool, String> {
    let allowed = verify::allowed(program, model, &Options::default());
    let found = allowed.outcomes.iter().any(|outcome| program.satisfies(outcome) == Some(true));
    if found || allowed.is_complete() {
        Ok(found)
    } else {
        Err(format!("the search of {} under {model} was cut", program.name))
    }
}
