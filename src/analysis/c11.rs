//! The job of `races --c11`.

use super::{Analyser, JobError, SearchSettings, Subject};
use crate::model::Model;
use crate::program::Misreading;
use crate::verify;
use crate::verify::c11::{self, C11Race, C11Races};
use std::collections::BTreeMap;

pub struct C11Report<'a> {
    pub subject: &'a Subject,
    /// The same source, compiled with instrumentation. Races point into it.
    pub instrumented: &'a Subject,
    pub settings: SearchSettings,
    /// The model that was searched: the one that was asked for, or else a stronger one.
    pub searched: Model,
    /// Whether that search covers every execution of the model that was asked for.
    pub covers_model: bool,
    pub found: C11Races,
}

impl Subject {
    /// Gives an instrumented build the cores of the plain one, since nothing but the search for races can run it.
    pub fn with_cores_of(mut self, plain: &Self) -> Self {
        self.program.set_core_count(plain.program.cores.len());
        if let (Some(own), Some(other)) = (&mut self.program.threads, &plain.program.threads) {
            let namesake = |start: &Option<_>| {
                let name = other.functions.get(start.as_ref()?)?;
                own.functions.iter().find(|(_, function)| *function == name).map(|(&pc, _)| pc)
            };
            own.starts = other.starts.iter().map(namesake).collect();
        }
        self
    }
}

impl Analyser<'_> {
    /// A model that reorders loads is searched as the weakest of [`c11::MODELS`] that it includes. That
    /// misses nothing if the program is robust, since all its executions are then those of `sc`.
    pub fn c11_races<'s>(
        &self,
        subject: &'s Subject,
        instrumented: &'s Subject,
        model: Model,
    ) -> Result<C11Report<'s>, JobError> {
        let searched = match model {
            _ if c11::MODELS.contains(&model) => model,
            Model::Rmo | Model::Spec => Model::Pso,
            _ => Model::Tso,
        };
        let options = self.options(&subject.program, model.into())?;
        let (found, covers_model) =
            self.caller.wait_for(&format!("searching for C11 races under {model}"), || {
                let found = c11::c11_races(&instrumented.program, searched, &options);
                let is_robust =
                    || verify::robustness(&subject.program, model, &options).is_robust() == Some(true);
                let covers_model = searched == model || found.race_free() == Some(true) && is_robust();
                (found, covers_model)
            });
        Ok(C11Report {
            subject,
            instrumented,
            settings: self.settings(model.into()),
            searched,
            covers_model,
            found,
        })
    }
}

impl C11Report<'_> {
    pub fn misreadings(&self) -> Vec<Misreading> {
        self.subject.code_misreadings()
    }

    /// `None` if no race was found, and none was ruled out.
    pub fn race_free(&self) -> Option<bool> {
        self.found
            .race_free()
            .filter(|&is_free| !is_free || self.covers_model && self.misreadings().is_empty())
    }

    /// One race for each pair of source lines and kinds of access, in the order of the lines.
    pub fn by_line(&self) -> Vec<&C11Race> {
        let mut lines = BTreeMap::new();
        for found in &self.found.races {
            let frame = |pc| self.instrumented.program.source_map.frames(pc).first();
            let mut key =
                found.race.racers.map(|racer| (frame(racer.pc).map(|it| (&it.file, it.line)), racer.kind));
            key.sort();
            lines.entry(key).or_insert(found);
        }
        lines.into_values().collect()
    }
}
