//! Claims about every state, and about executions that never end.
//!
//! A *state* is the end of a legal execution in which each core is stopped at some point of its own,
//! and all that it did before has reached memory (Atig, Bouajjani, Burckhardt and Musuvathi 2012).
//! An execution is *fair* if every core that can always move does, and every buffered store drains.

use super::{Condition, CoreId, Location, Pc, Place, Program};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PropertyKind {
    /// No state satisfies a condition.
    Unreachable,
    /// No state has two cores at the labels.
    Exclusive,
    /// In each fair execution that never ends, some core passes the labels again and again.
    Progress,
    /// In each such execution, every core that does not stop passes them again and again.
    NoStarvation,
    /// Every fair execution ends.
    Terminates,
}

impl PropertyKind {
    pub const ALL: [Self; 5] =
        [Self::Unreachable, Self::Exclusive, Self::Progress, Self::NoStarvation, Self::Terminates];

    /// The flag that makes this claim.
    pub const fn flag(self) -> &'static str {
        match self {
            Self::Unreachable => "--unreachable",
            Self::Exclusive => "--exclusive",
            Self::Progress => "--progress",
            Self::NoStarvation => "--no-starvation",
            Self::Terminates => "--terminates",
        }
    }

    /// The word of its `!@` line.
    pub fn word(self) -> &'static str {
        self.flag().trim_start_matches('-')
    }

    /// Whether only an execution that never ends can break it.
    pub const fn is_liveness(self) -> bool {
        !matches!(self, Self::Unreachable | Self::Exclusive)
    }
}

/// An index into [`Program::properties`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PropertyId(pub usize);

/// Something that a condition on states can test.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Probe {
    /// This is 1 if the core, or else any core, is about to run one of these instructions, and otherwise 0.
    At(Option<CoreId>, BTreeSet<Pc>),
    /// An index into [`Program::locations`].
    Location(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Property {
    pub kind: PropertyKind,
    /// What follows the word, as the user wrote it.
    pub text: String,
    /// The instructions at all the labels that it names.
    pub labels: BTreeSet<Pc>,
    /// For `unreachable`, a condition whose locations index `probes`.
    pub condition: Condition,
    pub probes: Vec<Probe>,
}

/// How an execution breaks a property.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Breach {
    pub property: PropertyId,
    /// For a state, the cores that are at the property's labels. For an execution that never ends,
    /// the cores that starve, each at an instruction of its loop.
    pub cores: Vec<(CoreId, Pc)>,
}

impl Property {
    /// The most in one program, since each is tested in every state.
    pub const LIMIT: usize = 256;

    /// A property that names no label and tests nothing yet.
    pub fn new(kind: PropertyKind, text: String) -> Self {
        Self {
            kind,
            text,
            labels: BTreeSet::new(),
            condition: Condition::Any(Vec::new()),
            probes: Vec::new(),
        }
    }

    /// The locations that it tests.
    pub fn locations<'p>(&'p self, program: &'p Program) -> impl Iterator<Item = &'p Location> {
        self.probes.iter().filter_map(|probe| match probe {
            Probe::Location(index) => Some(&program.locations[*index]),
            Probe::At(..) => None,
        })
    }

    pub fn tests_memory(&self, program: &Program) -> bool {
        self.locations(program).any(|location| matches!(location.place, Place::Memory(_)))
    }

    /// Whether a state can break it because some core is *not* at a label.
    pub fn tests_absence(&self) -> bool {
        fn is_negated(condition: &Condition, negated: bool, probes: &[Probe]) -> bool {
            match condition {
                Condition::Equals { location, .. } => negated && matches!(probes[*location], Probe::At(..)),
                Condition::Not(inner) => is_negated(inner, !negated, probes),
                Condition::All(parts) | Condition::Any(parts) => {
                    parts.iter().any(|part| is_negated(part, negated, probes))
                }
            }
        }
        is_negated(&self.condition, false, &self.probes)
    }
}

impl fmt::Display for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(format!("{} {}", self.kind.word(), self.text).trim_end())
    }
}

impl Program {
    pub fn property(&self, id: PropertyId) -> &Property {
        &self.properties[id.0]
    }

    pub fn property_ids(&self) -> impl Iterator<Item = PropertyId> + use<> {
        (0..self.properties.len()).map(PropertyId)
    }

    pub fn liveness_ids(&self) -> impl Iterator<Item = PropertyId> {
        self.property_ids().filter(|&id| self.property(id).kind.is_liveness())
    }

    /// Whether an iteration of a run can show that a property fails. None is long enough for a claim on
    /// fair executions, and a journal does not show where a core is inside an atomic section.
    pub fn can_test_in_a_run(&self, id: PropertyId) -> bool {
        !self.property(id).kind.is_liveness() && !self.has_atomic_sections()
    }

    /// Whether a state breaks a property. `position` gives the instruction that a core is about to
    /// run, and `read` the value of a location.
    pub fn breach_in_state(
        &self,
        id: PropertyId,
        position: impl Fn(CoreId) -> Pc,
        read: impl Fn(&Location) -> u64,
    ) -> Option<Breach> {
        let property = self.property(id);
        let at_labels = || {
            self.core_ids().map(|core| (core, position(core))).filter(|(_, pc)| property.labels.contains(pc))
        };
        let is_broken = match property.kind {
            PropertyKind::Exclusive => at_labels().count() > 1,
            PropertyKind::Unreachable => {
                property.condition.holds_with(&|index| match &property.probes[index] {
                    Probe::At(Some(core), labels) => u64::from(labels.contains(&position(*core))),
                    Probe::At(None, labels) => {
                        u64::from(self.core_ids().any(|core| labels.contains(&position(core))))
                    }
                    Probe::Location(index) => read(&self.locations[*index]),
                })
            }
            _ => false,
        };
        is_broken.then(|| Breach { property: id, cores: at_labels().collect() })
    }
}
