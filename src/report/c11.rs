//! What `races --c11` found, as text, JSON and CSV.

use super::json::{self, CutObject, Headed, Header};
use super::notes::{self, Conclusion};
use super::numbers::counted;
use super::races::{ListedRace, access_object, list};
use super::{Look, Page, csv, text};
use crate::analysis::{C11Report, Standing, Verdict};
use crate::program::Kind;
use crate::verify::c11::{C11Race, Obscurity};
use serde_json::{Value, json};

impl C11Report<'_> {
    pub fn text(&self, look: Look) -> String {
        let mut page = Page::new(look);
        let facts = ["data races in C11".into(), counted(self.found.states, "state")];
        text::heading(&mut page, self.subject, self.settings.model.name(), &facts);
        self.print_races(&mut page);
        self.limits().into_iter().for_each(|limit| page.labelled("Limit", limit));
        page.gap();
        text::conclusions(&mut page, vec![self.conclusion()]);
        page.finish()
    }

    fn location(&self, found: &C11Race) -> String {
        found.location.clone().unwrap_or_else(|| self.instrumented.program.address_name(found.race.address))
    }

    pub(super) fn print_races(&self, page: &mut Page) {
        let listed = |found: &C11Race| ListedRace {
            location: self.location(found),
            race: found.race,
            kinds: kinds(found),
        };
        list(page, self.instrumented, "Data races in C11", self.by_line().into_iter().map(listed).collect());
    }

    /// What kept the search from a proof. It is of no interest once there is a race.
    pub(super) fn limits(&self) -> Vec<String> {
        if self.race_free().is_some() {
            return Vec::new();
        }
        let mut limits = notes::cuts(self.instrumented, &self.found.cuts);
        limits.extend(self.found.obscurities.iter().take(3).map(|obscurity| match *obscurity {
            Obscurity::Fault(pc, kind) => format!("A fault ends a thread early: {kind} at {}.", self.instrumented.place(pc)),
            Obscurity::InlineAssembly(pc) => {
                format!("Assembly touches memory at {}, and C11 gives that no meaning.", self.instrumented.place(pc))
            }
            Obscurity::ReusedCore(_) => {
                "A thread starts on the core of an earlier one that it is not ordered after, and the search for C11 \
                 races cannot tell those two apart."
                    .into()
            }
        }));
        if self.found.race_free() == Some(true) && !self.covers_model {
            let (searched, model) = (self.searched, self.settings.model);
            limits.push(format!(
                "There is no C11 race under {searched}. That settles {model} only for a program that is robust under \
                 {model}, and this one was not proved to be."
            ));
        }
        limits
    }

    pub(super) fn conclusion(&self) -> Conclusion {
        let model = self.settings.model;
        let (standing, headline, text) = match self.race_free() {
            Some(true) => (
                Standing::Proved,
                "NO C11 RACE",
                format!(
                    "In every execution that {model} allows, happens-before orders all conflicting accesses but atomic ones."
                ),
            ),
            Some(false) => {
                let count = counted(self.by_line().len(), "data race");
                let text = format!(
                    "Under {model} it has {count} as C11 defines them, so its behaviour is undefined. Only the first \
                     races of an execution are listed."
                );
                (Standing::Violated, "C11 RACE", text)
            }
            None if let Some(misread) = notes::misread(&self.misreadings()) => return misread,
            None => (
                Standing::Unknown,
                "C11 UNKNOWN",
                "No race as C11 defines it was found, but none was ruled out.".into(),
            ),
        };
        Conclusion { standing, headline, text }
    }

    pub(super) fn fields(&self) -> Value {
        let subject = self.instrumented;
        let race = |found: &C11Race| {
            let access = |index: usize| {
                let racer = found.race.racers[index];
                let mut access = access_object(subject, racer.core, racer.pc, racer.kind);
                access["atomic"] = json!(found.is_atomic[index]);
                access
            };
            json!({"location": subject.program.address_name(found.race.address), "c_location": found.location,
                   "lines": found.race.racers.map(|it| subject.program.line(it.pc)), "accesses": [access(0), access(1)]})
        };
        json!({
            "definition": "c11",
            "complete": self.race_free().is_some(),
            "race_free": self.race_free(),
            "races": self.by_line().into_iter().map(race).collect::<Value>(),
            "searched": self.searched,
            "states": self.found.states,
            "cuts": self.found.cuts.iter().map(|cut| CutObject::new(subject, cut)).collect::<Vec<_>>(),
            "notes": self.limits(),
        })
    }

    pub fn json(&self) -> String {
        let header = Header::new("races", self.subject, self.settings.model, Verdict::Unknown);
        json::line(&Headed { header, rest: self.fields() })
    }

    /// The columns are those of `races`.
    pub fn csv(&self) -> String {
        let program = &self.instrumented.program;
        csv::rows(self.by_line().into_iter().map(|found| {
            let opening = [
                csv::text(&program.name),
                self.settings.model.to_string(),
                String::new(),
                csv::text(&self.location(found)),
            ];
            let racers = found.race.racers.into_iter().zip(kinds(found));
            opening
                .into_iter()
                .chain(racers.flat_map(|(it, kind)| [program.line(it.pc).to_string(), kind.into()]))
                .chain(["false".into()])
        }))
    }
}

fn kinds(found: &C11Race) -> [&'static str; 2] {
    [0, 1].map(|index| match (found.race.racers[index].kind, found.is_atomic[index]) {
        (_, true) => "atomic",
        (Kind::Load, _) => "load",
        _ => "store",
    })
}
