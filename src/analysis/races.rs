//! The job of `races`: data races, and robustness.

use super::subject::c_name;
use super::{Analyser, JobError, SearchSettings, Subject};
use crate::model::{Event, EventId, Model, Objects};
use crate::program::{Dialect, Misreading, Program};
use crate::verify::{self, Cut, Limits, Options, Race, Racer, Races, Robustness, Witness};
use std::collections::{BTreeMap, BTreeSet};

pub struct RaceReport<'a> {
    pub subject: &'a Subject,
    pub model: Model,
    pub settings: SearchSettings,
    pub races: Races,
    pub robustness: Robustness,
    /// The names in C of what the races are on.
    pub c_locations: BTreeMap<Race, String>,
}

impl Analyser<'_> {
    pub fn races<'s>(&self, subject: &'s Subject, model: Model) -> Result<RaceReport<'s>, JobError> {
        let (program, options) = (&subject.program, self.options(&subject.program, model.into())?);
        if program.is_riscv() {
            let path = &subject.source.path;
            return Err(JobError::Unsuitable(format!(
                "{path} is a RISC-V test, which `races` does not support"
            )));
        }
        let (races, robustness) = self.caller.wait_for(&format!("searching under {model}"), || {
            verify::races_and_robustness(program, model, &options)
        });
        let c_locations =
            c_locations(program, &options, races.races.iter().chain(&races.speculative).copied());
        Ok(RaceReport {
            subject,
            model,
            settings: self.settings(model.into()),
            races,
            robustness,
            c_locations,
        })
    }
}

/// A heap block or a stack slot has a name only in an execution. So one is found, and a race is named
/// from it if one of the two instructions touches the same address there.
fn c_locations(
    program: &Program,
    options: &Options,
    races: impl Iterator<Item = Race>,
) -> BTreeMap<Race, String> {
    let mut named: Vec<_> = races.map(|race| (race, c_name(program, race.address))).collect();
    let states = options.limits.states.min(Limits::QUICK.states);
    let options = Options { limits: Limits { states, ..options.limits }, ..options.clone() };
    if named.iter().any(|(_, name)| name.is_none())
        && !program.source_map.functions.is_empty()
        && let Ok(Witness { execution, .. }) = verify::any_witness(program, Model::Sc, &options, &|_| true)
    {
        let objects = Objects::of(program, &execution);
        for (race, name) in named.iter_mut().filter(|(_, name)| name.is_none()) {
            let is_racer =
                |event: &Event| race.racers.iter().any(|it| (it.core, it.pc) == (event.core, event.pc));
            let touches = |id: &EventId| {
                is_racer(execution.event(*id)) && execution.event(*id).access.address() == race.address
            };
            let name_at = |id| {
                objects
                    .names(program, &execution, id)
                    .location(race.address, execution.event(id).access.width())
            };
            *name = execution.ids().find(touches).and_then(name_at);
        }
    }
    named.into_iter().filter_map(|(race, name)| Some((race, name?))).collect()
}

impl RaceReport<'_> {
    pub fn is_complete(&self) -> bool {
        self.races.cuts.is_empty()
            && self.races.speculative_cuts.is_empty()
            && self.robustness.is_robust().is_some()
    }

    pub fn misreadings(&self) -> Vec<Misreading> {
        self.subject.code_misreadings()
    }

    /// `None` if a cut or a misreading leaves it open.
    pub fn race_free(&self) -> Option<bool> {
        self.races.race_free().filter(|&is_free| !is_free || self.misreadings().is_empty())
    }

    /// `None` if a cut or a misreading leaves it open.
    pub fn is_robust(&self) -> Option<bool> {
        self.robustness.is_robust().filter(|&is_robust| !is_robust || self.misreadings().is_empty())
    }

    /// Whether the program is known to have a race, or known not to be robust.
    pub fn fails(&self) -> bool {
        [self.races.race_free(), self.robustness.is_robust()].contains(&Some(false))
    }

    /// What cut any of the searches.
    pub fn cuts(&self) -> BTreeSet<Cut> {
        let of_robustness = if let Robustness::Unknown(cuts) = &self.robustness { Some(cuts) } else { None };
        let of_races = [&self.races.cuts, &self.races.speculative_cuts];
        of_races.into_iter().chain(of_robustness).flatten().copied().collect()
    }

    /// One race for each pair of source lines and kinds of access, in the order of the lines.
    pub fn by_line(&self, races: &BTreeSet<Race>) -> Vec<Race> {
        let program = &self.subject.program;
        let key = |racer: &Racer| {
            let frames = self.subject.telling_frames(program.source_map.frames(racer.pc));
            let inlined = frames
                .first()
                .filter(|it| self.subject.compiled.is_some() && !program.source_map.is_main_file(&it.file));
            (program.line(racer.pc), inlined.map(|frame| (&frame.file, frame.line)), racer.kind)
        };
        let mut lines = BTreeMap::new();
        for mut race in races.iter().copied() {
            race.racers.sort_by_key(key);
            // The cores of a litmus test share their lines, and differ by column.
            let column = race.racers.map(|racer| (program.dialect == Dialect::Litmus).then_some(racer.core));
            // One line of a `.while` program holds many statements.
            let statements = race.racers.map(|racer| &program.origin(racer.pc).statement);
            let statements = (program.dialect == Dialect::While).then_some((race.address, statements));
            lines.entry((race.racers.each_ref().map(key), column, statements)).or_insert(race);
        }
        lines.into_values().collect()
    }
}
