//! The edges of a cycle, in diy7's vocabulary.

use crate::program::Fence;
use crate::syntax::near_miss;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Direction {
    Read,
    Write,
}
use Direction::{Read, Write};

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Read { "R" } else { "W" })
    }
}

/// What stands between two accesses of one core. The order is that of the parts of a test's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Separator {
    Membar(Fence),
    Address,
    Data,
    Control,
    Nothing,
}

/// Each separator's name in an edge, and in the name of a test.
const SEPARATORS: [(Separator, &str, &str); 12] = [
    (Separator::Nothing, "Po", "po"),
    (Separator::Address, "DpAddr", "addr"),
    (Separator::Data, "DpData", "data"),
    (Separator::Control, "DpCtrl", "ctrl"),
    (Separator::Membar(Fence::FULL), "MFence", "mfence"),
    (Separator::Membar(Fence::LOAD_LOAD), "LoadLoad", "ll"),
    (Separator::Membar(Fence::STORE_LOAD), "StoreLoad", "sl"),
    (Separator::Membar(Fence::LOAD_STORE), "LoadStore", "ls"),
    (Separator::Membar(Fence::STORE_STORE), "StoreStore", "ss"),
    (Separator::Membar(Fence::LOOKASIDE), "Lookaside", "lookaside"),
    (Separator::Membar(Fence::MEM_ISSUE), "MemIssue", "memissue"),
    (Separator::Membar(Fence::SYNC), "Sync", "sync"),
];

/// Other ways to start an edge's name.
const SYNONYMS: [(&str, &str); 4] =
    [("Ws", "Co"), ("Fence", "MFence"), ("Stbar", "StoreStore"), ("Ctrl", "DpCtrl")];

impl Separator {
    /// The one `membar` bit that orders this pair.
    pub const fn membar_for(from: Direction, to: Direction) -> Self {
        Self::Membar(match (from, to) {
            (Read, Read) => Fence::LOAD_LOAD,
            (Read, Write) => Fence::LOAD_STORE,
            (Write, Read) => Fence::STORE_LOAD,
            (Write, Write) => Fence::STORE_STORE,
        })
    }

    pub const fn is_dependence(self) -> bool {
        matches!(self, Self::Address | Self::Data | Self::Control)
    }

    /// A dependence starts at a load, and only a store has data.
    pub fn can_join(self, from: Direction, to: Direction) -> bool {
        !self.is_dependence() || from == Read && (self != Self::Data || to == Write)
    }

    fn names(self) -> (&'static str, &'static str) {
        let entry = SEPARATORS.iter().find(|(separator, ..)| *separator == self);
        entry.map_or(("MFence", "mfence"), |&(_, in_edge, in_test)| (in_edge, in_test))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum EdgeKind {
    /// Program order.
    Order { separator: Separator, same_location: bool },
    /// Reads-from, from-read or coherence, as the directions say.
    Communication { external: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CycleEdge {
    pub kind: EdgeKind,
    pub from: Direction,
    pub to: Direction,
}

impl CycleEdge {
    /// Program order, to another location.
    pub const fn order(separator: Separator, from: Direction, to: Direction) -> Self {
        Self { kind: EdgeKind::Order { separator, same_location: false }, from, to }
    }

    /// `Rfe`, `Fre` or `Coe`. Nothing leads from one core's load to another's.
    pub fn between_cores(from: Direction, to: Direction) -> Option<Self> {
        (from == Write || to == Write).then_some(Self {
            kind: EdgeKind::Communication { external: true },
            from,
            to,
        })
    }

    /// Every edge that has a name.
    pub fn all() -> impl Iterator<Item = Self> {
        let orders = SEPARATORS.into_iter().flat_map(|(separator, ..)| {
            [false, true].map(|same_location| EdgeKind::Order { separator, same_location })
        });
        let kinds =
            [true, false].map(|external| EdgeKind::Communication { external }).into_iter().chain(orders);
        let pairs = [(Read, Read), (Read, Write), (Write, Read), (Write, Write)];
        kinds.flat_map(move |kind| pairs.map(|(from, to)| Self { kind, from, to })).filter(|edge| match edge
            .kind
        {
            EdgeKind::Order { separator, .. } => separator.can_join(edge.from, edge.to),
            EdgeKind::Communication { .. } => edge.from == Write || edge.to == Write,
        })
    }

    /// The edges that a word may mean: several, if it has a `*` for a direction.
    pub fn named(word: &str) -> Result<Vec<Self>, String> {
        let mut full = word.to_ascii_lowercase();
        full = full.strip_prefix("membar.").map(str::to_owned).unwrap_or(full);
        if let Some((rest, name)) =
            SYNONYMS.iter().find_map(|(old, new)| Some((full.strip_prefix(&old.to_lowercase())?, new)))
        {
            full = name.to_lowercase() + rest;
        }
        let matches = |edge: &Self| {
            let name = edge.to_string();
            let wild_from = name.len() - edge.spelled_directions();
            let same = |(index, (a, b)): (usize, (u8, u8))| {
                a.eq_ignore_ascii_case(&b) || b == b'*' && index >= wild_from
            };
            name.len() == full.len() && name.bytes().zip(full.bytes()).enumerate().all(same)
        };
        let edges: Vec<_> = Self::all().filter(matches).collect();
        if !edges.is_empty() {
            return Ok(edges);
        }
        let hint = match near_miss(word, Self::all().map(|edge| edge.to_string())) {
            Some(name) => format!("did you mean `{name}`?"),
            None => "edges look like `Rfe`, `Fre`, `Coe`, `PodWR`, `DpAddrdR` and `StoreLoaddWR`".into(),
        };
        Err(format!("unknown edge `{}`: {hint}", word.escape_debug()))
    }

    pub const fn changes_core(self) -> bool {
        matches!(self.kind, EdgeKind::Communication { external: true })
    }

    pub const fn changes_location(self) -> bool {
        matches!(self.kind, EdgeKind::Order { same_location: false, .. })
    }

    /// What stands between the two accesses, or `None` if the edge is not one of program order.
    pub const fn separator(self) -> Option<Separator> {
        if let EdgeKind::Order { separator, .. } = self.kind { Some(separator) } else { None }
    }

    /// As a part of a test's name: `po`, `addr`, `rfi`.
    pub fn short_name(self) -> String {
        match self.kind {
            EdgeKind::Order { separator, same_location } => {
                format!("{}{}", separator.names().1, if same_location { "s" } else { "" })
            }
            EdgeKind::Communication { .. } => self.to_string().to_lowercase(),
        }
    }

    /// How many directions end the edge's name.
    fn spelled_directions(self) -> usize {
        self.separator().map_or(0, |separator| if separator.is_dependence() { 1 } else { 2 })
    }
}

impl fmt::Display for CycleEdge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, from, to } = *self;
        match kind {
            EdgeKind::Communication { external } => {
                let name = match (from, to) {
                    (Write, Read) => "Rf",
                    (Read, _) => "Fr",
                    (Write, Write) => "Co",
                };
                write!(f, "{name}{}", if external { 'e' } else { 'i' })
            }
            EdgeKind::Order { separator, same_location } => {
                write!(f, "{}{}", separator.names().0, if same_location { 's' } else { 'd' })?;
                if separator.is_dependence() { write!(f, "{to}") } else { write!(f, "{from}{to}") }
            }
        }
    }
}
