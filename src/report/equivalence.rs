//! What `equiv` prints.

use super::notes::{self, Conclusion};
use super::numbers::{counted, grouped, listed, listed_up_to};
use super::{Look, Page, Span, json, shortened, style, text};
use crate::analysis::{Equivalence, OutcomeComparison, Standing, State};
use crate::pomset::{Buffer, Difference};
use crate::syntax::{line_at, single_spaced};
use serde_json::{Map, Value, json};

const SIDES: [&str; 2] = ["left", "right"];

impl Equivalence<'_> {
    pub fn text(&self, look: Look) -> String {
        let (mut page, paths) = (Page::new(look), self.subjects.map(|subject| &subject.source.path));
        let (comparison, mut facts) = (&self.comparison, self.bounds.facts());
        facts.push(format!("buffers of at most {}", counted(self.buffer, "write")));
        text::title(&mut page, format!("{} against {}, by TSO pomsets", paths[0], paths[1]), &facts);
        page.gap();
        let (standing, headline, text) = match &comparison.difference {
            Some(Difference { start, side, pomset, end }) => {
                let shown = |buffer: &Buffer| match buffer.is_empty() {
                    true => "an empty buffer".into(),
                    false => format!("the buffer [{}]", comparison.alphabet.writes(buffer).join(", ")),
                };
                page.labelled("From", shown(start));
                page.labelled("Pomset", comparison.alphabet.term(pomset));
                page.labelled("Leaves", shown(end));
                let text = format!(
                    "Only {} has this run. One may still safely replace the other in a given program, which \
                     --outcomes can tell.",
                    paths[*side]
                );
                (Standing::Violated, "DIFFERENT", text)
            }
            None if self.is_vacuous() => {
                let text = "Neither command has a run that finishes within these bounds. Raise --size, or add --values.";
                (Standing::Unknown, "NOTHING COMPARED", text.into())
            }
            None if !self.is_conclusive() => {
                let statement = |side: usize| {
                    let (text, range) =
                        (&self.subjects[side].source.text, comparison.unreached[side].clone()?);
                    let (line, statement) = (line_at(text, range.start), single_spaced(&text[range]));
                    Some(format!("`{}` (line {line} of {})", shortened(&statement, 40), paths[side]))
                };
                let text = format!(
                    "No difference was found, but no run that finishes within these bounds enters {}. Unless that \
                     can never run, add --values or raise --size.",
                    listed((0..2).filter_map(statement))
                );
                (Standing::Unknown, "PARTLY COMPARED", text)
            }
            None => {
                let (buffers, runs) =
                    (counted(comparison.buffers, "starting buffer"), counted(comparison.runs, "run"));
                let cut = if comparison.is_cut {
                    " Longer runs, and those that never end, were not compared."
                } else {
                    ""
                };
                let text = format!("Within these bounds the two have the same {runs}, from {buffers}.{cut}");
                let mut trees =
                    self.subjects.iter().filter_map(|subject| subject.program.translation.as_ref());
                let has_registers =
                    trees.any(|tree| tree.source.locals.iter().any(|local| !local.name.is_empty()));
                let registers =
                    if has_registers { " The final values of registers are ignored." } else { "" };
                (Standing::Proved, "EQUIVALENT", text + registers)
            }
        };
        page.gap();
        text::conclusions(&mut page, vec![Conclusion { standing, headline, text }]);
        page.finish()
    }

    pub fn json(&self) -> String {
        let (comparison, alphabet) = (&self.comparison, &self.comparison.alphabet);
        let difference = comparison.difference.as_ref();
        let described = |it: &Difference| {
            json!({"only_in": SIDES[it.side], "buffer": alphabet.writes(&it.start),
                   "pomset": alphabet.term(&it.pomset), "final_buffer": alphabet.writes(&it.end)})
        };
        json::command_line(
            "equiv",
            json!({
                "left": self.subjects[0].source.path, "right": self.subjects[1].source.path,
                "values": self.bounds.values, "size": self.bounds.size, "buffer": self.buffer,
                "equivalent": self.is_equivalent(), "differs_at": difference.map(|it| it.start.len()),
                "difference": difference.map(described), "conclusive": self.is_conclusive(),
                "runs": comparison.runs, "cut": comparison.is_cut,
            }),
        )
    }
}

impl OutcomeComparison {
    fn path(&self, side: usize) -> &str {
        &self.findings[side].subject.source.path
    }

    /// What one program surely has and the other lacks, such as `2 outcomes and a hang`.
    fn surplus(&self, side: usize) -> String {
        let is_sure = self.findings[1 - side].allowed().is_complete() && !self.only[side].is_empty();
        let pairs = self.failures(side).into_iter().zip(self.failures(1 - side));
        let failures = ["a fault", "a hang"]
            .into_iter()
            .zip(pairs)
            .filter(|(_, pair)| *pair == (Some(true), Some(false)));
        let outcomes = is_sure.then(|| counted(self.only[side].len(), "outcome"));
        listed(outcomes.into_iter().chain(failures.map(|(name, _)| name.into())))
    }

    fn conclusion(&self) -> Conclusion {
        let (model, conclusion) =
            (self.model(), |standing, headline, text| Conclusion { standing, headline, text });
        let misreadings: Vec<_> = self.findings.iter().flat_map(|finding| finding.misreadings()).collect();
        match (notes::misread(&misreadings), self.is_equivalent()) {
            (Some(misread), _) => misread,
            (_, Some(true)) => {
                let text = format!("Under {model} both have the same {}.", counted(self.common, "outcome"));
                let alike =
                    ["fault", "hang"].into_iter().zip(self.failures(0)).filter(|(_, can)| *can == Some(true));
                let alike: String = alike.map(|(verb, _)| format!(" Both can {verb}.")).collect();
                conclusion(Standing::Proved, "SAME OUTCOMES", text + &alike)
            }
            (_, Some(false)) => {
                let sentence = |side: usize| {
                    format!(
                        "{} has {} that {} lacks.",
                        self.path(side),
                        self.surplus(side),
                        self.path(1 - side)
                    )
                };
                let sentences: Vec<_> = (0..2).filter(|&side| self.has_more(side)).map(sentence).collect();
                conclusion(Standing::Violated, "DIFFERENT", format!("Under {model}, {}", sentences.join(" ")))
            }
            (_, None) if self.is_vacuous() => {
                conclusion(Standing::Unknown, "NOTHING COMPARED", "Neither program has an outcome.".into())
            }
            (_, None) => {
                conclusion(Standing::Unknown, "UNKNOWN", "A limit cut a search before it could tell.".into())
            }
        }
    }

    pub fn text(&self, look: Look) -> String {
        let (mut page, most) = (Page::new(look), if look.fold { 24 } else { usize::MAX });
        let title = format!("{} against {} under {}", self.path(0), self.path(1), self.model());
        let names =
            if self.names.is_empty() { "no location".into() } else { listed_up_to(12, self.names.iter()) };
        let common = format!("{} in common", counted(self.common, "outcome"));
        text::title(&mut page, title, &[format!("comparing {names}"), common]);
        page.gap();
        for (side, states) in self.only.iter().enumerate().filter(|(_, states)| !states.is_empty()) {
            let verb = if self.findings[1 - side].allowed().is_complete() { "Only" } else { "Found only" };
            page.paragraph(
                Span::default(),
                2,
                Span::new(format!("{verb} in {}", self.path(side)), style::STRONG),
            );
            for state in states.iter().take(most) {
                let pairs: Vec<_> =
                    self.names.iter().zip(state).map(|(name, value)| format!("{name}={value}")).collect();
                page.paragraph(Span::spaces(2), 4, Span::plain(pairs.join(" ")));
            }
            if states.len() > most {
                page.line([Span::faint(format!(
                    "  … {} more; --all lists them",
                    grouped(states.len() - most)
                ))]);
            }
            page.gap();
        }
        for (side, finding) in self.findings.iter().enumerate() {
            for cut in notes::cuts(&finding.subject, finding.search.cuts()) {
                page.labelled("Cut", format!("{}: {cut}", self.path(side)));
            }
        }
        page.gap();
        text::conclusions(&mut page, vec![self.conclusion()]);
        page.finish()
    }

    pub fn json(&self) -> String {
        let state =
            |state: &State| Map::from_iter(self.names.iter().cloned().zip(state.iter().map(|it| json!(it))));
        let only = |side: usize| self.only[side].iter().map(state).collect::<Value>();
        let failure = |kind: usize| json!({"left": self.failures(0)[kind], "right": self.failures(1)[kind]});
        json::command_line(
            "equiv",
            json!({
                "left": self.path(0), "right": self.path(1), "model": self.model(), "locations": self.names,
                "equivalent": self.is_equivalent(),
                "complete": self.findings.iter().all(|finding| finding.allowed().is_complete()),
                "common": self.common, "only_left": only(0), "only_right": only(1),
                "can_fault": failure(0), "can_hang": failure(1),
            }),
        )
    }
}
