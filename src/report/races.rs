//! What `races` found, as text, JSON and CSV.

use super::json::{self, CutObject, Headed, Header, PlaceObject};
use super::notes::{self, Conclusion};
use super::numbers::counted;
use super::story::{Clock, Story};
use super::{Look, Page, Span, csv, style, text};
use crate::analysis::{C11Report, RaceReport, SearchSettings, Standing, Subject, Verdict};
use crate::model::Model;
use crate::program::{CoreId, Kind, Pc};
use crate::verify::{Race, Robustness};
use serde_json::{Value, json};
use std::collections::BTreeSet;

impl RaceReport<'_> {
    pub const CSV_HEADER: &'static str =
        "program,model,robust,location,line_a,access_a,line_b,access_b,speculative\n";

    fn story(&self) -> Option<Story<'_>> {
        let Robustness::Fragile(execution) = &self.robustness else { return None };
        Some(Story::new(self.subject, self.settings.model, execution, Clock::Moves))
    }

    /// With the answer for C11 beside the machine's, if there is one.
    pub fn text(&self, c11: Option<&C11Report>, look: Look) -> String {
        let mut page = Page::new(look);
        text::heading(
            &mut page,
            self.subject,
            self.settings.model.name(),
            &["data races and robustness".into()],
        );
        c11.iter().for_each(|c11| c11.print_races(&mut page));
        let title = if self.subject.speaks_c() { "Races between instructions" } else { "Data races" };
        self.list(&mut page, &format!("{title}, reachable under sc"), &self.races.races);
        self.list(&mut page, "Races that only a guess brings about", &self.races.speculative);
        if let Some(story) = self.story() {
            page.line([Span::new("The shortest cycle", style::STRONG)]);
            story.print_cycle(&mut page);
            page.gap();
        }
        notes::cuts(self.subject, &self.cuts()).into_iter().for_each(|cut| page.labelled("Limit", cut));
        c11.iter().flat_map(|c11| c11.limits()).for_each(|limit| page.labelled("Limit", limit));
        page.gap();
        let mut conclusions = vec![self.on_races(c11.is_some()), self.on_robustness()];
        conclusions.extend(c11.map(C11Report::conclusion));
        if let Some(misread) = notes::misread(&self.misreadings()) {
            conclusions.retain(|conclusion| conclusion.standing != Standing::Unknown);
            conclusions.push(misread);
        }
        text::conclusions(&mut page, conclusions);
        page.finish()
    }

    fn list(&self, page: &mut Page, title: &str, races: &BTreeSet<Race>) {
        let listed = |race: Race| ListedRace {
            location: self
                .c_locations
                .get(&race)
                .cloned()
                .unwrap_or_else(|| self.subject.program.address_name(race.address)),
            race,
            kinds: race.racers.map(|racer| kind(racer.kind)),
        };
        list(page, self.subject, title, self.by_line(races).into_iter().map(listed).collect());
    }

    fn on_races(&self, shows_c11: bool) -> Conclusion {
        let model = self.settings.model;
        let promise = match self.model {
            Model::Sc => "Under sc there is nothing more to promise.".into(),
            Model::Ibm370 | Model::Tso | Model::Nsw | Model::Tree => {
                format!("Under {model} atomics are fences, so the DRF guarantee promises only the outcomes of sc.")
            }
            Model::Pso if self.subject.is_while() => "Under pso the DRF guarantee promises only the outcomes of sc if the program has no `cas`, and otherwise nothing.".into(),
            Model::Pso => "Under pso the DRF guarantee promises only the outcomes of sc if each atomic has a full membar on both sides, and otherwise nothing.".into(),
            Model::Rmo | Model::Spec => format!("The DRF guarantee fails under {model}, so that promises nothing by itself."),
        };
        let (standing, headline, text) = match self.race_free() {
            Some(true) => (
                Standing::Proved,
                "RACE-FREE",
                format!(
                    "No two {}s are ever about to make conflicting accesses under sc. {promise}",
                    self.subject.agent()
                ),
            ),
            Some(false) => {
                let more = if self.races.cuts.is_empty() {
                    ""
                } else {
                    ", and the search was cut, so there may be more"
                };
                let in_c = match (self.subject.speaks_c(), self.subject.compiled.is_some() && !shows_c11) {
                    (false, _) => String::new(),
                    (true, can_ask) => format!(
                        " That need not be a bug in C: an atomic load or store is an ordinary instruction here, so \
                         correct uses of them race too.{}",
                        if can_ask { " --c11 looks for races as C11 defines them." } else { "" }
                    ),
                };
                let count = counted(self.by_line(&self.races.races).len(), "data race");
                (
                    Standing::Possible,
                    "RACY",
                    format!("It has {count}{more}. The DRF guarantee does not apply.{in_c}"),
                )
            }
            None => (Standing::Unknown, "RACES UNKNOWN", "No race was found, but the search was cut.".into()),
        };
        Conclusion { standing, headline, text }
    }

    fn on_robustness(&self) -> Conclusion {
        let model = self.settings.model;
        let (standing, headline, text) = match self.is_robust() {
            Some(true) => (
                Standing::Proved,
                "ROBUST",
                format!("No execution under {model} has a cycle, so it behaves as under sc, races or not."),
            ),
            Some(false) => {
                let how = self
                    .story()
                    .and_then(|story| story.sentences().into_iter().next())
                    .map_or(String::new(), |how| format!(": {how}"));
                (
                    Standing::Violated,
                    "NOT ROBUST",
                    format!("Under {model} it can do what no interleaving can{how}."),
                )
            }
            None => (
                Standing::Unknown,
                "ROBUSTNESS UNKNOWN",
                format!("No cycle was found under {model}, but none was ruled out either."),
            ),
        };
        Conclusion { standing, headline, text }
    }

    pub fn json(&self, c11: Option<&C11Report>) -> String {
        let (subject, program) = (self.subject, &self.subject.program);
        let access = |core, pc, kind| access_object(subject, core, pc, kind);
        let race = |race: Race| {
            let mut object = json!({"location": program.address_name(race.address),
                "lines": race.racers.map(|it| program.line(it.pc)),
                "accesses": race.racers.map(|it| access(it.core, it.pc, it.kind))});
            self.c_locations.get(&race).into_iter().for_each(|name| object["c_location"] = json!(name));
            object
        };
        let cycle = self.story().map(|story| {
            let edges = story.cycle.iter().map(|edge| {
                let event = story.execution().event(edge.from);
                let mut step = access(event.core, event.pc, event.access.kind());
                (step["location"], step["edge"]) =
                    (json!(program.address_name(event.access.address())), json!(edge.relation));
                story
                    .narrator
                    .c_address(edge.from)
                    .into_iter()
                    .for_each(|name| step["c_location"] = json!(name));
                step
            });
            edges.collect::<Value>()
        });
        let SearchSettings { limits, reductions, topology, .. } = &self.settings;
        let mut rest = json!({
            "settings": {"limits": limits, "reductions": reductions, "topology": topology},
            "complete": self.is_complete(),
            "race_free": self.race_free(),
            "robust": self.is_robust(),
            "races": self.by_line(&self.races.races).into_iter().map(race).collect::<Value>(),
            "speculative_races": self.by_line(&self.races.speculative).into_iter().map(race).collect::<Value>(),
            "cycle": cycle,
            "cuts": self.cuts().iter().map(|cut| CutObject::new(subject, cut)).collect::<Vec<_>>(),
        });
        c11.iter().for_each(|c11| rest["c11"] = c11.fields());
        json::line(&Headed {
            header: Header::new("races", subject, self.settings.model, Verdict::Unknown),
            rest,
        })
    }

    pub fn csv(&self) -> String {
        let program = &self.subject.program;
        let row = |race: Race, is_speculative: bool| {
            let opening =
                [csv::text(&program.name), self.settings.model.to_string(), csv::optional(self.is_robust())];
            let racers = race
                .racers
                .into_iter()
                .flat_map(|it| [program.line(it.pc).to_string(), kind(it.kind).into()]);
            opening
                .into_iter()
                .chain([csv::text(&program.address_name(race.address))])
                .chain(racers)
                .chain([is_speculative.to_string()])
        };
        let sets = [(&self.races.races, false), (&self.races.speculative, true)];
        csv::rows(
            sets.into_iter()
                .flat_map(|(races, flag)| self.by_line(races).into_iter().map(move |race| row(race, flag))),
        )
    }
}

/// An access's place and its kind, in JSON.
pub(super) fn access_object(subject: &Subject, core: CoreId, pc: Pc, kind: Kind) -> Value {
    let mut access = json!(PlaceObject::new(subject, (core, pc)));
    access["kind"] = json!(kind);
    access
}

pub(super) struct ListedRace {
    pub location: String,
    pub race: Race,
    pub kinds: [&'static str; 2],
}

pub(super) fn list(page: &mut Page, subject: &Subject, title: &str, races: Vec<ListedRace>) {
    const SHOWN: usize = 24;
    if races.is_empty() {
        return;
    }
    page.line([Span::new(title, style::STRONG)]);
    let shown = &races[..if page.look.fold { SHOWN.min(races.len()) } else { races.len() }];
    let racers = || shown.iter().flat_map(|listed| listed.race.racers);
    let width = shown.iter().map(|listed| listed.location.chars().count()).max().unwrap_or(0);
    let line_width = racers().map(|racer| subject.line(racer.pc).len()).fold(9, usize::max);
    let who_width = racers().map(|racer| subject.thread(racer.core).len()).max().unwrap_or(0);
    for ListedRace { location, race, kinds } in shown {
        for ((label, racer), kind) in [location, ""].into_iter().zip(race.racers).zip(kinds) {
            let (who, line) = (subject.thread(racer.core), subject.line(racer.pc));
            page.line([
                Span::new(format!("  {label:width$}"), style::CAUTION),
                Span::faint(format!("  {who:who_width$} {kind:6}  {line:line_width$} ")),
                Span::plain(subject.spaced_statement(racer.pc)),
            ]);
        }
    }
    if races.len() > shown.len() {
        page.line([Span::faint(format!("  and {} more, which --all lists", races.len() - shown.len()))]);
    }
    page.gap();
}

const fn kind(kind: Kind) -> &'static str {
    match kind {
        Kind::Load => "load",
        Kind::Store => "store",
        Kind::Atomic => "atomic",
    }
}
