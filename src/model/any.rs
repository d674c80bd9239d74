//! Whatever `--mem` can name. The operational engines and the simulator take only a [`Model`].

use super::Model;
use super::cat::{CatModel, library};
use crate::program::Program;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum AnyModel {
    BuiltIn(Model),
    Cat(CatModel),
}

impl AnyModel {
    pub fn rvwmo() -> Self {
        Self::Cat(library::rvwmo())
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::BuiltIn(model) => model.name(),
            Self::Cat(model) => model.name(),
        }
    }

    pub const fn built_in(self) -> Option<Model> {
        if let Self::BuiltIn(model) = self { Some(model) } else { None }
    }

    pub const fn is_cat(self) -> bool {
        matches!(self, Self::Cat(_))
    }

    pub fn is_rvwmo(self) -> bool {
        self.is_cat() && self.name() == library::RVWMO
    }

    /// The machine that simulates it. That of `rvwmo` keeps some further orders.
    pub fn machine(self) -> Option<Model> {
        if self.is_rvwmo() { Some(Model::Rmo) } else { self.built_in().filter(|model| model.can_run()) }
    }

    /// The form in which to search `program`. Only the engine for `.cat` models knows `lr` and `sc`, so
    /// a RISC-V test gets the file that equals a built-in model.
    pub fn suited_to(self, program: &Program) -> Self {
        let file = self.built_in().filter(|_| program.is_riscv()).and_then(|it| library::model(it.name()));
        file.map_or(self, Self::Cat)
    }
}

impl From<Model> for AnyModel {
    fn from(model: Model) -> Self {
        Self::BuiltIn(model)
    }
}

impl PartialEq<Model> for AnyModel {
    fn eq(&self, other: &Model) -> bool {
        self.built_in() == Some(*other)
    }
}

impl fmt::Display for AnyModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for AnyModel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// Only shards are read back, and so only the models that have a machine.
impl<'de> Deserialize<'de> for AnyModel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match &*String::deserialize(deserializer)? {
            library::RVWMO => Ok(Self::rvwmo()),
            name => Model::deserialize(name.into_deserializer()).map(Self::BuiltIn),
        }
    }
}
