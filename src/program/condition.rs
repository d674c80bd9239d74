//! The question asked of a program, and the final states that answer it.

use super::{Address, CoreId, Register, Width};
use serde::{Deserialize, Serialize, Serializer};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    Register(CoreId, Register),
    Memory(Address),
}

/// Something whose final value is recorded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    /// As reports print it: `0:%o0`, `buf+8`, `1:EAX`.
    pub name: String,
    pub place: Place,
    pub width: Width,
    pub signed: bool,
}

impl Location {
    /// Adds `:i64` or the like to the name, to tell it from another reading of the same place.
    pub fn name_its_width(&mut self) {
        self.name += &format!(":{}{}", if self.signed { 'i' } else { 'u' }, 8 * self.width.bytes());
    }
}

/// The final value of each observed location, cut to the location's width.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Outcome(pub Box<[u64]>);

/// A value as it is printed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Value {
    Number(i128),
    Symbol(String),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Symbol(name) => f.pad(name),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Number(number) => serializer.serialize_i128(*number),
            Self::Symbol(name) => serializer.serialize_str(name),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    /// `location` indexes [`super::Program::locations`]; `value` is cut to its width.
    Equals {
        location: usize,
        value: u64,
    },
    Not(Box<Condition>),
    /// True if empty.
    All(Vec<Condition>),
    /// False if empty.
    Any(Vec<Condition>),
}

impl Condition {
    pub fn holds(&self, values: &[u64]) -> bool {
        self.holds_with(&|location| values[location])
    }

    pub fn holds_with(&self, value_of: &impl Fn(usize) -> u64) -> bool {
        match self {
            Self::Equals { location, value } => value_of(*location) == *value,
            Self::Not(inner) => !inner.holds_with(value_of),
            Self::All(parts) => parts.iter().all(|part| part.holds_with(value_of)),
            Self::Any(parts) => parts.iter().any(|part| part.holds_with(value_of)),
        }
    }

    /// The location and the value of each comparison, from left to right.
    pub fn tests(&self) -> Vec<(usize, u64)> {
        match self {
            Self::Equals { location, value } => vec![(*location, *value)],
            Self::Not(inner) => inner.tests(),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::tests).collect(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Quantifier {
    /// Asks whether the condition can hold. No outcome violates this.
    Exists,
    Forall,
    Never,
}

impl fmt::Display for Quantifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Exists => "exists",
            Self::Forall => "forall",
            Self::Never => "~exists",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub quantifier: Quantifier,
    pub condition: Condition,
    /// The condition as the user wrote it, on one line.
    pub text: String,
}

impl Claim {
    /// Whether this is the outcome of interest: a counterexample, or what `exists` asks about.
    pub fn singles_out(&self, outcome: &Outcome) -> bool {
        self.condition.holds(&outcome.0) != (self.quantifier == Quantifier::Forall)
    }

    pub fn is_violated_by(&self, outcome: &Outcome) -> bool {
        self.quantifier != Quantifier::Exists && self.singles_out(outcome)
    }
}
