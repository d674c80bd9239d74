//! Memory models in herd's cat language.
//!
//! `compile` expands a model's includes, functions and procedures, which leaves a [`Formula`]: a list
//! of operations on relations, and the checks on their results. `evaluate` runs that on the `events` of
//! an execution graph. `monotone` and `implied` show what a search may assume of the model.

mod compile;
mod evaluate;
mod events;
mod explain;
mod formula;
mod implied;
pub mod library;
mod monotone;
mod operators;

pub use compile::{File, Includes};
pub use evaluate::Evaluator;
pub use explain::NamedEdge;
pub use formula::Check;
pub use implied::Implied;

use crate::program::{Instruction, Kind, Program};
use crate::syntax::Diagnostics;
use formula::Formula;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{self, AtomicUsize};

/// A model that was read from a `.cat` file. It stays in memory for good, so that it can be copied freely.
#[derive(Clone, Copy)]
pub struct CatModel(&'static Loaded);

struct Loaded {
    /// Tells the models apart, in the order of their loading.
    serial: usize,
    name: &'static str,
    flags: Vec<String>,
    formula: Formula,
    /// Where an atomic is two events, and where it is one.
    implied: [Implied; 2],
}

impl CatModel {
    /// `name` is what `--mem` takes, and `flags` are the other flags that give this model again.
    pub(crate) fn load(
        name: &str,
        flags: Vec<String>,
        file: File,
        includes: Includes,
        variants: &[String],
    ) -> Result<Self, Diagnostics> {
        static LOADED: AtomicUsize = AtomicUsize::new(0);
        let formula = compile::compile(file, includes, variants)?;
        let (serial, implied) = (
            LOADED.fetch_add(1, atomic::Ordering::Relaxed),
            [false, true].map(|is_one| implied::by(&formula, is_one)),
        );
        Ok(Self(Box::leak(Box::new(Loaded {
            serial,
            name: name.to_owned().leak(),
            flags,
            formula,
            implied,
        }))))
    }

    pub(crate) const fn name(self) -> &'static str {
        self.0.name
    }

    pub(crate) fn flags(self) -> &'static [String] {
        &self.0.flags
    }

    pub(crate) fn checks(self) -> &'static [Check] {
        &self.0.formula.checks
    }

    /// What a search of `program` may assume.
    pub(crate) fn implied(self, program: &Program) -> Implied {
        let implied = self.0.implied[usize::from(program.is_riscv())];
        // The proof takes every atomic to be in `X`, and some of the thread library's are not.
        let is_outside = |it: &Instruction| it.access_kind() == Some(Kind::Atomic) && it.role.passes_stores();
        let no_thin_air = implied.causality || (implied.no_thin_air && !program.code.iter().any(is_outside));
        Implied { no_thin_air, ..implied }
    }
}

/// Compiles any text as a model, and panics if anything is amiss.
#[cfg(any(test, fuzzing))]
pub fn check_any_text(text: &str) {
    match compile::compile(File { path: "input.cat".into(), text: text.into() }, &|_, _| Ok(None), &[]) {
        Ok(formula) => _ = implied::by(&formula, false),
        Err(errors) => assert!(errors.render(false).contains("error")),
    }
}

impl PartialEq for CatModel {
    fn eq(&self, other: &Self) -> bool {
        self.0.serial == other.0.serial
    }
}

impl Eq for CatModel {}

impl Ord for CatModel {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.serial.cmp(&other.0.serial)
    }
}

impl PartialOrd for CatModel {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for CatModel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.serial.hash(state);
    }
}

impl fmt::Debug for CatModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name().fmt(f)
    }
}
