//! Data races and robustness.

use super::{Error, Program, Search};
use crate::model::Model;
use crate::report::notes;

/// What `simcpu races` finds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Races {
    /// Whether no data race is reachable under `sc`; `None` if that is not known.
    pub race_free: Option<bool>,
    /// Whether every execution under the model is one of `sc`; `None` if that is not known.
    pub robust: Option<bool>,
    /// One race for each pair of source lines.
    pub races: Vec<Race>,
    /// Why an answer is not known, in sentences.
    pub warnings: Vec<String>,
}

/// Two conflicting accesses that two cores can be about to make at once.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Race {
    /// The location, as reports name it.
    pub location: String,
    /// The core of each access, from 0.
    pub cores: [usize; 2],
    /// The source line of each access, from 1.
    pub lines: [u32; 2],
}

impl Search {
    /// Finds the program's data races, and whether it is robust against `model`.
    pub fn races(&self, program: &Program, model: Model) -> Result<Races, Error> {
        let report = self.analyser().races(&program.subject, model).map_err(Error::of_job)?;
        let program = &report.subject.program;
        let races = report.by_line(&report.races.races).into_iter().map(|race| Race {
            location: program.address_name(race.address),
            cores: race.racers.map(|racer| racer.core.index()),
            lines: race.racers.map(|racer| program.line(racer.pc).0),
        });
        let mut warnings = notes::cuts(report.subject, &report.cuts());
        warnings.extend(notes::misread(&report.misreadings()).map(|conclusion| conclusion.text));
        Ok(Races {
            race_free: report.race_free(),
            robust: report.is_robust(),
            races: races.collect(),
            warnings,
        })
    }
}
