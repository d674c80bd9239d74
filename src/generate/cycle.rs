//! Parses a cycle of edges, rotates it into a canonical form, and gives it its usual name.

use super::edge::{CycleEdge, Direction};
use super::listing::LOAD_LIMIT;
use std::fmt;
use std::str::FromStr;

/// A test's comments name each access by a letter.
const EDGE_LIMIT: usize = 26;

/// The families that the literature has named, by the first and last access of each core.
const FAMILIES: [(&str, &str); 34] = [
    ("WW", "CoWW"),
    ("RW", "CoRW1"),
    ("W+RW", "CoRW2"),
    ("W+RR", "CoRR"),
    ("W+WR", "CoWR"),
    ("WW+WW", "2+2W"),
    ("WW+RR", "MP"),
    ("WW+RW", "S"),
    ("WW+WR", "R"),
    ("RW+RW", "LB"),
    ("WR+WR", "SB"),
    ("W+RR+WW", "WRR+2W"),
    ("W+RR+WR", "RWC"),
    ("W+RW+WW", "WRW+2W"),
    ("W+RW+RR", "WRC"),
    ("W+RW+RW", "WWC"),
    ("W+RW+WR", "WRW+WR"),
    ("WW+WW+WW", "3.2W"),
    ("WW+WW+RR", "Z6.3"),
    ("WW+WW+RW", "Z6.1"),
    ("WW+WW+WR", "Z6.5"),
    ("WW+RR+WR", "W+RWC"),
    ("WW+RW+RR", "ISA2"),
    ("WW+RW+RW", "Z6.2"),
    ("WW+RW+WR", "Z6.0"),
    ("WW+WR+WR", "Z6.4"),
    ("RW+RW+RW", "3.LB"),
    ("WR+WR+WR", "3.SB"),
    ("W+RR+W+RR", "IRIW"),
    ("W+RR+W+RW", "IRRWIW"),
    ("W+RW+W+RW", "IRWIW"),
    ("WW+WW+WW+WW", "4.2W"),
    ("RW+RW+RW+RW", "4.LB"),
    ("WR+WR+WR+WR", "4.SB"),
];

/// A cycle that sequential consistency forbids. It starts at core 0's first access, and all
/// rotations of one cycle are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct EdgeCycle {
    edges: Vec<CycleEdge>,
}

/// A core's first and last access, in the order that decides which core is core 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Ends {
    W,
    Ww,
    Rr,
    Rw,
    Wr,
    R,
}

impl Ends {
    /// `core` has the edge that leaves each access of one core.
    fn of(core: &[CycleEdge]) -> Self {
        use Direction::{Read, Write};
        match (core.len(), core[0].from, core[core.len() - 1].from) {
            (1, Write, _) => Self::W,
            (1, Read, _) => Self::R,
            (_, Write, Write) => Self::Ww,
            (_, Read, Read) => Self::Rr,
            (_, Read, Write) => Self::Rw,
            (_, Write, Read) => Self::Wr,
        }
    }
}

impl EdgeCycle {
    pub(super) fn new(mut edges: Vec<CycleEdge>) -> Result<Self, String> {
        if let Some((a, b)) = edges.iter().zip(edges.iter().cycle().skip(1)).find(|(a, b)| a.to != b.from) {
            let access = |direction| if direction == Direction::Read { "a load" } else { "a store" };
            return Err(format!(
                "`{a}` ends at {}, but the next edge, `{b}`, starts at {}",
                access(a.to),
                access(b.from)
            ));
        }
        let Some(last) = edges.iter().position(|edge| edge.changes_core()) else {
            return Err("a cycle needs an edge between cores: `Rfe`, `Fre` or `Coe`".into());
        };
        if edges.iter().all(|edge| edge.separator().is_none()) {
            return Err("a cycle needs an edge of program order, such as `PodWR`".into());
        }
        if let [lone] = edges.iter().filter(|edge| edge.changes_location()).collect::<Vec<_>>()[..] {
            return Err(format!("`{lone}` goes to a different location, and no other edge comes back"));
        }
        edges.rotate_left(last + 1);
        let mut cores: Vec<_> = edges.split_inclusive(|edge| edge.changes_core()).collect();
        if cores.iter().any(|core| core.len() > LOAD_LIMIT) {
            return Err(format!("a core can have at most {LOAD_LIMIT} accesses"));
        }
        let rank = |&first: &usize| {
            let rotated = || cores.iter().cycle().skip(first).take(cores.len());
            (
                rotated().map(|core| Ends::of(core)).collect::<Vec<_>>(),
                rotated().map(|&core| (core.len(), core)).collect::<Vec<_>>(),
            )
        };
        let first = (0..cores.len()).min_by_key(rank).unwrap_or(0);
        cores.rotate_left(first);
        Ok(Self { edges: cores.concat() })
    }

    /// The edge that leaves each access.
    pub(super) fn edges(&self) -> &[CycleEdge] {
        &self.edges
    }

    pub(super) fn cores(&self) -> impl Iterator<Item = &[CycleEdge]> {
        self.edges.split_inclusive(|edge| edge.changes_core())
    }

    /// The family, then what lies between each core's accesses, as in `MP+ss+addr` and `SB+sls`.
    pub fn name(&self) -> String {
        let ends: Vec<_> = self.cores().map(|core| format!("{:?}", Ends::of(core)).to_uppercase()).collect();
        let ends = ends.join("+");
        let family = FAMILIES.iter().find(|(shape, _)| *shape == ends).map_or(&*ends, |(_, name)| name);
        let parts: Vec<_> = self
            .cores()
            .filter(|core| core.len() > 1)
            .map(|core| inner_name(&core[..core.len() - 1]))
            .collect();
        match &parts[..] {
            [only] if only == "pos" => family.into(),
            _ if parts.iter().all(|part| part == "po") => family.into(),
            [first, _, ..] if parts.iter().all(|part| part == first) => format!("{family}+{first}s"),
            _ => format!("{family}+{}", parts.join("+")),
        }
    }
}

/// The part of a name for one core's edges. A direction is added where neither neighbour implies it.
fn inner_name(edges: &[CycleEdge]) -> String {
    let name = |(index, edge): (usize, &CycleEdge)| {
        let next_is_open = edges
            .get(index + 1)
            .and_then(|next| next.separator())
            .is_some_and(|separator| !separator.is_dependence());
        let direction =
            if edge.separator().is_some() && next_is_open { edge.to.to_string() } else { String::new() };
        edge.short_name() + &direction
    };
    edges.iter().enumerate().map(name).collect::<Vec<_>>().join("-")
}

/// Reads edges with spaces or commas between them. A neighbour may settle a `*`.
impl FromStr for EdgeCycle {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let words: Vec<_> = text
            .split(|c: char| c.is_whitespace() || ",[]".contains(c))
            .filter(|word| !word.is_empty())
            .collect();
        if !(2..=EDGE_LIMIT).contains(&words.len()) {
            return Err(format!("a cycle has from 2 to {EDGE_LIMIT} edges, as in `PodWR Fre PodWR Fre`"));
        }
        let meanings = words.iter().map(|word| CycleEdge::named(word)).collect::<Result<Vec<_>, _>>()?;
        let settle = |(index, edges): (usize, &Vec<CycleEdge>)| {
            let (before, after) =
                (&meanings[(index + words.len() - 1) % words.len()], &meanings[(index + 1) % words.len()]);
            let fits = |edge: &&CycleEdge| {
                before.iter().any(|b| b.to == edge.from) && after.iter().any(|a| a.from == edge.to)
            };
            match edges.iter().filter(fits).collect::<Vec<_>>()[..] {
                [] => Ok(edges[0]),
                [edge] => Ok(*edge),
                _ => Err(format!("nothing settles the `*` in `{}`: write `R` or `W`", words[index])),
            }
        };
        Self::new(meanings.iter().enumerate().map(settle).collect::<Result<_, _>>()?)
    }
}

impl fmt::Display for EdgeCycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.edges.iter().map(CycleEdge::to_string).collect::<Vec<_>>().join(" "))
    }
}
