//! Data races and robustness.

use super::explicit::{Objective, explore};
use super::{Cut, Engine, GiveUp, Options, Race};
use crate::model::{Execution, Model};
use crate::program::Program;
use std::collections::BTreeSet;

#[derive(Clone, Debug)]
pub struct Races {
    /// Those that can happen under `sc`.
    pub races: BTreeSet<Race>,
    /// Under `spec`, those that only a guess brings about.
    pub speculative: BTreeSet<Race>,
    /// What cut the search under `sc`, and the one under `spec`.
    pub cuts: BTreeSet<Cut>,
    pub speculative_cuts: BTreeSet<Cut>,
}

impl Races {
    /// `None` if the search was cut before it found a race.
    pub fn race_free(&self) -> Option<bool> {
        (!self.races.is_empty() || self.cuts.is_empty()).then_some(self.races.is_empty())
    }
}

pub fn races(program: &Program, model: Model, options: &Options) -> Races {
    let (start, options) =
        (options.start(program), Options { engine: Engine::Operational, ..options.clone() });
    let under_sc = explore(&start, Model::Sc, &options, Objective::Races);
    let (mut speculative, mut speculative_cuts) = Default::default();
    if model == Model::Spec {
        // A race that `rmo` also has is not caused by a guess.
        let [under_rmo, under_spec] =
            [Model::Rmo, model].map(|model| explore(&start, model, &options, Objective::Races));
        let known: BTreeSet<_> =
            under_sc.races.iter().chain(&under_rmo.races).map(Race::instructions).collect();
        speculative =
            under_spec.races.into_iter().filter(|race| !known.contains(&race.instructions())).collect();
        speculative_cuts = under_spec.allowed.cuts;
    }
    Races { races: under_sc.races, speculative, cuts: under_sc.allowed.cuts, speculative_cuts }
}

#[derive(Clone, Debug)]
pub enum Robustness {
    Robust,
    /// This execution has a cycle.
    Fragile(Box<Execution>),
    /// No cycle was found. The search was cut, or else it met a cycle that it could not confirm.
    Unknown(BTreeSet<Cut>),
}

impl Robustness {
    pub fn is_robust(&self) -> Option<bool> {
        (!matches!(self, Self::Unknown(_))).then_some(matches!(self, Self::Robust))
    }
}

pub fn robustness(program: &Program, model: Model, options: &Options) -> Robustness {
    if model == Model::Sc {
        return Robustness::Robust;
    }
    let found = explore(&options.start(program), model, options, Objective::Cycle);
    match found.witness {
        Some(witness) => Robustness::Fragile(Box::new(witness.execution)),
        None if found.allowed.is_complete() && !found.has_unconfirmed_cycle => Robustness::Robust,
        None => Robustness::Unknown(found.allowed.cuts),
    }
}

/// Answers both questions. A known race counts as a failure for the second search too, which
/// therefore gives up if it cannot complete.
pub fn races_and_robustness(program: &Program, model: Model, options: &Options) -> (Races, Robustness) {
    let races = races(program, model, options);
    let has_failed = options.give_up == GiveUp::AfterFailure && races.race_free() == Some(false);
    let give_up = if has_failed { GiveUp::AtOnce } else { options.give_up };
    (races, robustness(program, model, &Options { give_up, ..options.clone() }))
}
