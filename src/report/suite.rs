//! Many programs at a glance: a table of programs by models, and a summary.

use super::histogram::print_legend;
use super::numbers::{counted, grouped, listed};
use super::text::{self, standing_style};
use super::{Align, Look, Page, Span, Table, notes, style};
use crate::analysis::{Finding, Standing};
use crate::model::{AnyModel, Model};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, Default)]
pub struct Suite {
    pub rows: Vec<SuiteRow>,
    /// How many files were named, including those that gave no result.
    pub files: usize,
}

/// What the table keeps of one program.
#[derive(Clone, Debug)]
pub struct SuiteRow {
    path: String,
    cells: Vec<SuiteCell>,
    /// The facts of its run, if there was one.
    facts: Vec<String>,
    caveats: Vec<(&'static str, String)>,
}

#[derive(Clone, Copy, Debug)]
struct SuiteCell {
    model: AnyModel,
    standing: Standing,
    complete: bool,
    allowed: usize,
    weak: usize,
    seen: Option<usize>,
    /// Whether there is a hardware log of it, all of which the model allows.
    fits_log: bool,
    /// How far the run's frequencies are from that log's.
    distance: Option<f64>,
}

impl Standing {
    pub const fn word(self) -> &'static str {
        self.words().0
    }

    /// The word for a standing, a short form for a narrow table, and its meaning.
    const fn words(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Bug => ("SIMULATOR BUG", "BUG", "simcpu contradicts itself"),
            Self::Refuted => ("REFUTED", "LOG", "the hardware did what the model forbids"),
            Self::Violated => ("VIOLATED", "FAIL", "the claim fails, or it faults or hangs"),
            Self::Proved => ("proved", "ok", "the claim is proved"),
            Self::Possible => ("possible", "yes", "the condition can hold"),
            Self::Impossible => ("impossible", "no", "the condition cannot hold"),
            Self::NotSeen => ("not seen", "unseen", "not seen, and not proved"),
            Self::Unknown => ("unknown", "?", "unknown"),
            Self::Unclaimed => ("no claim", "–", "no claim"),
        }
    }
}

impl SuiteRow {
    pub fn new(findings: &[Finding]) -> Option<Self> {
        let first = findings.first()?;
        let cell = |finding: &Finding| SuiteCell {
            model: finding.model(),
            standing: finding.standing(),
            complete: finding.allowed().is_complete(),
            allowed: finding.allowed().outcomes.len(),
            weak: finding.search.weak_count(),
            fits_log: finding.fits_hardware(),
            distance: finding.distance(),
            seen: finding.run.as_ref().map(|_| finding.seen_outcomes().count()),
        };
        let cuts = findings.iter().flat_map(|finding| finding.search.cuts());
        let cuts = notes::cuts(&first.subject, cuts).into_iter().map(|cut| ("Cut", cut));
        let timeouts: u64 = findings.iter().filter_map(Finding::timeouts).map(|seen| seen.count).sum();
        let timeouts = (timeouts > 0)
            .then(|| ("Timeout", format!("{} passed --max-cycles", counted(timeouts, "iteration"))));
        Some(Self {
            path: first.subject.source.path.clone(),
            cells: findings.iter().map(cell).collect(),
            facts: first.run.as_ref().map(|_| text::facts(first)).unwrap_or_default(),
            caveats: cuts
                .chain(timeouts)
                .chain(
                    findings
                        .iter()
                        .find_map(|it| notes::misread(&it.misreadings()))
                        .map(|it| ("Misread", it.text)),
                )
                .chain(notes::compiled(&first.subject).map(|note| ("Compiled", note)))
                .collect(),
        })
    }
}

impl Suite {
    /// With `caveats`, it also says what each program's own report would have said of its limits.
    pub fn text(&self, look: Look, caveats: bool) -> String {
        let mut page = Page::new(look);
        let Some(first) = self.rows.iter().max_by_key(|row| row.cells.len()) else { return page.finish() };
        let cells = first.cells.iter().chain(self.rows.iter().flat_map(|row| &row.cells));
        let models = Vec::from_iter(cells.map(|cell| cell.model).collect::<indexmap::IndexSet<_>>());
        let folder = self.common_folder();
        let within = if folder.is_empty() { String::new() } else { format!(" in {folder}") };
        let title = format!("{}{within} under {}", counted(self.rows.len(), "program"), listed(&models));
        let shared = first.facts.iter().filter(|fact| self.rows.iter().all(|row| row.facts.contains(fact)));
        text::title(&mut page, title, shared);
        page.gap();
        match models[..] {
            [_] => page.table(self.one_model(folder)),
            _ => self.several_models(&mut page, folder, &models),
        }
        page.gap();
        for row in self.rows.iter().filter(|_| caveats) {
            for (label, text) in &row.caveats {
                page.labelled(label, format!("{}: {text}", &row.path[folder.len()..]));
            }
        }
        if caveats && models.contains(&Model::Spec.into()) {
            page.labelled(
                "Guesses",
                "Under spec a load guesses only 0, initial values and the program's constants.",
            );
        }
        page.gap();
        for model in models {
            page.labelled(model.name(), self.summary(model));
        }
        if self.files > self.rows.len() {
            let missing =
                format!("{} of {}", grouped(self.files - self.rows.len()), counted(self.files, "file"));
            page.line([Span::new(format!("{missing} gave no result."), style::BAD)]);
        }
        page.finish()
    }

    /// The folder that holds every program, with its last slash.
    fn common_folder(&self) -> &str {
        let first = self.rows.first().map_or("", |row| &row.path);
        let mut folders = first.rmatch_indices(std::path::is_separator).map(|(slash, _)| &first[..=slash]);
        folders.find(|folder| self.rows.iter().all(|row| row.path.starts_with(folder))).unwrap_or("")
    }

    fn one_model(&self, folder: &str) -> Table {
        let seen = if self.rows.iter().any(|row| !row.facts.is_empty()) { "seen" } else { "" };
        let has_log = self.rows.iter().flat_map(|row| &row.cells).any(|cell| cell.distance.is_some());
        let numbers = ["allowed", "weak", seen, if has_log { "distance" } else { "" }]
            .map(|heading| (heading, Align::Right));
        let mut table = Table::new(
            [("program", Align::Left)].into_iter().chain(numbers).chain([("verdict", Align::Left)]),
        );
        for (row, cell) in self.rows.iter().flat_map(|row| row.cells.iter().map(move |cell| (row, cell))) {
            let at_least = if cell.complete { "" } else { "≥ " };
            table.push([
                Span::plain(&row.path[folder.len()..]),
                Span::plain(format!("{at_least}{}", grouped(cell.allowed))),
                Span::new(grouped(cell.weak), if cell.weak > 0 { style::CAUTION } else { style::FAINT }),
                Span::plain(cell.seen.map(grouped).unwrap_or_default()),
                Span::plain(cell.distance.map(|distance| format!("{distance:.2}")).unwrap_or_default()),
                Span::new(cell.standing.word(), standing_style(cell.standing)),
            ]);
        }
        table
    }

    fn several_models(&self, page: &mut Page, folder: &str, models: &[AnyModel]) {
        let table = |word: fn(Standing) -> &'static str| {
            let headings = ["program"].into_iter().chain(models.iter().map(|model| model.name()));
            let mut table = Table::new(headings.map(|heading| (heading, Align::Left)));
            for row in &self.rows {
                let cells = models.iter().map(|&model| {
                    let cell = row.cells.iter().find(|cell| cell.model == model);
                    cell.map_or(Span::default(), |cell| {
                        Span::new(word(cell.standing), standing_style(cell.standing))
                    })
                });
                table.push([Span::plain(&row.path[folder.len()..])].into_iter().chain(cells));
            }
            table
        };
        let spelled_out = table(Standing::word);
        if spelled_out.width() <= page.look.width {
            return page.table(spelled_out);
        }
        page.table(table(|standing| standing.words().1));
        let used: BTreeSet<_> =
            self.rows.iter().flat_map(|row| &row.cells).map(|cell| cell.standing).collect();
        let legend =
            used.into_iter().map(Standing::words).map(|(_, word, meaning)| format!("{word}: {meaning}"));
        print_legend(page, &legend.collect::<Vec<_>>());
    }

    fn summary(&self, model: AnyModel) -> String {
        let cells = || self.rows.iter().flat_map(|row| &row.cells).filter(|cell| cell.model == model);
        let mut counts = BTreeMap::<_, usize>::new();
        for cell in cells() {
            *counts.entry(cell.standing).or_default() += 1;
        }
        let cut = cells().filter(|cell| !cell.complete).count();
        let fitting = cells().filter(|cell| cell.fits_log).count();
        let extras =
            [(cut, "cut"), (fitting, "consistent with the log")].into_iter().filter(|(count, _)| *count > 0);
        let parts = counts.into_iter().map(|(standing, count)| (count, standing.word())).chain(extras);
        let distances: Vec<_> = cells().filter_map(|cell| cell.distance).collect();
        let distance = (!distances.is_empty()).then(|| {
            format!(
                "mean distance from the log {:.2}",
                distances.iter().sum::<f64>() / distances.len() as f64
            )
        });
        parts
            .map(|(count, what)| format!("{} {what}", grouped(count)))
            .chain(distance)
            .collect::<Vec<_>>()
            .join(" · ")
    }
}
