//! Proves from a model's text that it forbids certain cycles, so that a search need not try them.
//!
//! This is abstract interpretation in three-valued logic. For a few classes of path, such as "from a
//! load to a later store", it finds the nodes that relate the ends of every such path in every execution.
//! If one `acyclic` check does so for all the paths in a cycle, the model forbids that cycle. A failure to
//! prove this only makes the search slower.

use super::events::Primitive;
use super::formula::{Formula, Op};
use crate::syntax::cat::Test;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Implied {
    /// No load reads a later store of its own core, or one that its core has overwritten.
    pub coherence: bool,
    /// `coherence` holds, and there is no cycle of `po` and `rf`.
    pub causality: bool,
    /// `coherence` holds, and there is no cycle of dependencies and `rf`, so no value justifies itself.
    pub no_thin_air: bool,
}

/// The sets that an access is in. It is no initial write.
type Access = &'static [Primitive];
/// The relations that hold an edge, and those that do not.
type Edge = (&'static [Primitive], &'static [Primitive]);

/// A class of paths through two or three distinct accesses.
struct Class<'a>(&'a [Access], &'a [Edge]);

/// With `has_updates`, an atomic is one event, which is both a read and a write.
pub fn by(formula: &Formula, has_updates: bool) -> Implied {
    use Primitive::*;
    const R: Access = &[Reads];
    const W: Access = &[Writes];
    const PO_LOC: Edge = (&[Po, Location, Internal], &[]);
    const ADDR: Edge = (&[Addr, Po, Internal], &[]);
    const DATA: Edge = (&[Data, Po, Internal], &[]);
    // With coherence, `rf` within a core follows `po`.
    const RFI: Edge = (&[Rf, Po, Location, Internal], &[]);
    const RFE: Edge = (&[Rf, Location], &[Internal, Po]);
    let forbids = |classes: &[Class]| {
        let facts: Vec<_> = classes.iter().map(|class| relates_ends(formula, class, has_updates)).collect();
        let mut checks =
            formula.checks.iter().filter(|it| it.test == Test::Acyclic && !it.is_flag && !it.is_negated);
        checks.any(|check| facts.iter().all(|facts| facts[check.subject]))
    };
    let coherence = forbids(&[
        Class(&[R, W], &[PO_LOC]),
        Class(&[W, R], &[PO_LOC]),
        Class(&[W, W], &[PO_LOC]),
        Class(&[W, R], &[(&[Rf, Location], &[])]),
        Class(&[W, W], &[(&[Co, Location], &[])]),
        Class(&[R, W], &[(&[Fr, Location], &[])]),
    ]);
    let causality =
        coherence && forbids(&[Class(&[R, W], &[(&[Po, Internal], &[])]), Class(&[W, R], &[RFE])]);
    let mut flows = vec![
        Class(&[W, R], &[RFE]),
        Class(&[R, R], &[ADDR]),
        Class(&[R, W], &[ADDR]),
        Class(&[R, W], &[DATA]),
        Class(&[R, W], &[(&[Ctrl, Po, Internal], &[])]),
        Class(&[R, W, R], &[ADDR, RFI]),
        Class(&[R, W, R], &[DATA, RFI]),
        Class(&[&[Writes, Atomics], R], &[RFI]),
    ];
    if !has_updates {
        flows.push(Class(&[&[Reads, Atomics], &[Writes, Atomics]], &[(&[Rmw, Po, Location, Internal], &[])]));
    }
    Implied { coherence, causality, no_thin_air: causality || (coherence && forbids(&flows)) }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Truth {
    Never,
    Unknown,
    Always,
}

/// Whether a node relates each access of a path to itself, and to each later one.
type Facts = [[Truth; 3]; 3];

/// For each node, whether it always leads from one end of such a path to the other.
fn relates_ends(formula: &Formula, class: &Class, has_updates: bool) -> Vec<bool> {
    use Truth::*;
    let (last, not) = (class.1.len(), |truth| [Always, Unknown, Never][truth as usize]);
    let each = |fact: &dyn Fn(usize, usize) -> Truth| -> Facts {
        std::array::from_fn(|from| {
            std::array::from_fn(|to| if from <= to && to <= last { fact(from, to) } else { Unknown })
        })
    };
    let sequence = |a: &Facts, b: &Facts, from, to| {
        (from..=to).map(|middle: usize| a[from][middle].min(b[middle][to])).fold(Unknown, Truth::max)
    };
    let mut all: Vec<Facts> = Vec::new();
    for node in &formula.nodes {
        all.push(match node.op {
            Op::Empty => each(&|_, _| Never),
            Op::Primitive(primitive) => each(&|from, to| match from == to {
                true => of_access(primitive, class.0[from], has_updates),
                false => of_path(primitive, &class.1[from..to]),
            }),
            Op::Union(a, b) => each(&|from, to| all[a][from][to].max(all[b][from][to])),
            Op::Intersection(a, b) => each(&|from, to| all[a][from][to].min(all[b][from][to])),
            Op::Difference(a, b) => each(&|from, to| all[a][from][to].min(not(all[b][from][to]))),
            Op::Product(a, b) => each(&|from, to| all[a][from][from].min(all[b][to][to])),
            Op::Sequence(a, b) => each(&|from, to| sequence(&all[a], &all[b], from, to)),
            Op::Closure(a) => each(&|from, to| all[a][from][to].max(Unknown)),
            Op::Inverse(_) | Op::Domain(_) | Op::Recursive(_) | Op::Repeat { .. } => each(&|_, _| Unknown),
        });
    }
    all.iter().map(|it| it[0][last] == Always || (0..last).all(|at| it[at][at + 1] == Always)).collect()
}

fn of_access(primitive: Primitive, access: Access, has_updates: bool) -> Truth {
    use Primitive::*;
    match primitive {
        Events | SameAccess => Truth::Always,
        _ if access.contains(&primitive) => Truth::Always,
        Reads | Writes if has_updates => Truth::Unknown,
        Reads | Writes | Fences(..) | RiscvFences(_) => Truth::Never,
        _ => Truth::Unknown,
    }
}

fn of_path(primitive: Primitive, edges: &[Edge]) -> Truth {
    let is_transitive = matches!(primitive, Primitive::Po | Primitive::Internal | Primitive::Location);
    match edges {
        _ if primitive.is_set() => Truth::Never,
        [(_, outside)] if outside.contains(&primitive) => Truth::Never,
        _ if (edges.len() == 1 || is_transitive) && edges.iter().all(|it| it.0.contains(&primitive)) => {
            Truth::Always
        }
        _ => Truth::Unknown,
    }
}
