//! Proves from a model's text that it forbids certain cycles, so that a search need not try them.
//!
//! This is abstract interpretation in three-valued logic. For a few classes of edge, such as "from a
//! load to a later store", it finds the nodes that hold every such edge in every execution. If one
//! `acyclic` check holds all the edges of a cycle, the model forbids that cycle. A failure to prove this
//! only makes the search slower.

use super::events::Primitive;
use super::formula::{Formula, Op};
use crate::syntax::cat::Test;

pub struct Implied {
    pub coherence: bool,
    pub causality: bool,
}

/// A class of edges between two distinct accesses, neither of them an initial write.
struct Class {
    /// `Reads` or `Writes`, for the source and the target.
    ends: [Primitive; 2],
    /// The primitive relations that hold every such edge.
    within: &'static [Primitive],
    /// Those that hold none.
    outside: &'static [Primitive],
    has_updates: bool,
}

/// With `has_updates`, an access may be both a read and a write.
pub fn by(formula: &Formula, has_updates: bool) -> Implied {
    use Primitive::{Co, Fr, Internal, Location, Po, Reads as R, Rf, Writes as W};
    let class = |ends, within, outside| Class { ends, within, outside, has_updates };
    let forbids = |classes: &[Class]| {
        let facts: Vec<_> = classes.iter().map(|class| facts(formula, class)).collect();
        let checks =
            formula.checks.iter().filter(|it| it.test == Test::Acyclic && !it.is_flag && !it.is_negated);
        checks.into_iter().any(|check| facts.iter().all(|facts| facts[check.subject][EDGE] == Truth::Always))
    };
    let po_loc = |ends| class(ends, &[Po, Location, Internal], &[]);
    let coherence = forbids(&[
        po_loc([R, W]),
        po_loc([W, R]),
        po_loc([W, W]),
        class([W, R], &[Rf, Location], &[]),
        class([W, W], &[Co, Location], &[]),
        class([R, W], &[Fr, Location], &[]),
    ]);
    // With coherence, `rf` within a core follows `po`, so a cycle of the two has only these edges.
    let external = [class([R, W], &[Po, Internal], &[]), class([W, R], &[Rf, Location], &[Internal, Po])];
    Implied { coherence, causality: coherence && forbids(&external) }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Truth {
    Never,
    Unknown,
    Always,
}

/// Whether a node relates an edge's source to itself, its target to itself, and its source to its target.
type Facts = [Truth; 3];
const SOURCE: usize = 0;
const TARGET: usize = 1;
const EDGE: usize = 2;

fn facts(formula: &Formula, class: &Class) -> Vec<Facts> {
    use Truth::*;
    let not = |truth| [Always, Unknown, Never][truth as usize];
    let mut all: Vec<Facts> = Vec::new();
    for node in &formula.nodes {
        let each = |fact: &dyn Fn(usize) -> Truth| [SOURCE, TARGET, EDGE].map(fact);
        all.push(match node.op {
            Op::Empty => [Never; 3],
            Op::Primitive(primitive) => each(&|at| of_primitive(primitive, class, at)),
            Op::Union(a, b) => each(&|at| all[a][at].max(all[b][at])),
            Op::Intersection(a, b) => each(&|at| all[a][at].min(all[b][at])),
            Op::Difference(a, b) => each(&|at| all[a][at].min(not(all[b][at]))),
            Op::Product(a, b) => each(&|at| match at {
                EDGE => all[a][SOURCE].min(all[b][TARGET]),
                _ => all[a][at].min(all[b][at]),
            }),
            Op::Sequence(a, b) => each(&|at| match at {
                EDGE => all[a][SOURCE].min(all[b][EDGE]).max(all[a][EDGE].min(all[b][TARGET])).max(Unknown),
                _ => all[a][at].min(all[b][at]).max(Unknown),
            }),
            Op::Closure(a) => each(&|at| all[a][at].max(Unknown)),
            Op::Inverse(_) | Op::Domain(_) | Op::Recursive(_) | Op::Repeat { .. } => [Unknown; 3],
        });
    }
    all
}

fn of_primitive(primitive: Primitive, class: &Class, at: usize) -> Truth {
    use Primitive::*;
    match (primitive, at) {
        (_, EDGE) if class.within.contains(&primitive) => Truth::Always,
        (_, EDGE) if class.outside.contains(&primitive) || primitive.is_set() => Truth::Never,
        (_, EDGE) => Truth::Unknown,
        (Reads | Writes, _) if class.ends[at] == primitive => Truth::Always,
        (Reads | Writes, _) if class.has_updates => Truth::Unknown,
        (Reads | Writes | Fences(..), _) => Truth::Never,
        (Events | SameAccess, _) => Truth::Always,
        _ => Truth::Unknown,
    }
}
