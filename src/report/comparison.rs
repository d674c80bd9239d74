//! One program under several models: a table of outcomes by models.

use super::endings::OtherEnding;
use super::histogram::{Mark, print_legend};
use super::notes::{self, Conclusion};
use super::numbers::{Rate, grouped, listed};
use super::states::{Label, States, columns, fold, more_to_list};
use super::text;
use super::{Align, Page, Span, style};
use crate::analysis::{Finding, Row};
use crate::model::{AnyModel, Model};
use crate::program::Outcome;
use std::collections::{BTreeMap, BTreeSet};

/// An outcome, and its row under each model that has one for it.
struct Across<'a> {
    outcome: &'a Outcome,
    rows: Vec<Option<Row<'a>>>,
    /// The first model that admits it, with its rank: its place in [`Model::ALL`], which `.cat` models follow.
    first: Option<(usize, AnyModel)>,
    mark: Option<Mark>,
}

fn across(findings: &[Finding]) -> Vec<Across<'_>> {
    let mut outcomes = BTreeMap::new();
    for (column, finding) in findings.iter().enumerate() {
        let strength = Model::ALL.iter().position(|&model| finding.model() == model);
        let strength = Some((strength.unwrap_or(Model::ALL.len() + column), finding.model()));
        for row in finding.rows() {
            let blank =
                || Across { outcome: row.outcome, rows: vec![None; findings.len()], first: None, mark: None };
            let entry = outcomes.entry(row.outcome).or_insert_with(blank);
            entry.rows[column] = Some(row);
            entry.mark = entry.mark.into_iter().chain(Mark::of(&finding.subject, &row)).min();
            if row.allowed == Some(true) || row.seen.is_some() {
                entry.first = entry.first.into_iter().chain(strength).min();
            }
        }
    }
    let mut outcomes: Vec<_> = outcomes.into_values().collect();
    outcomes.sort_by_key(|entry| entry.first.map_or(usize::MAX, |(rank, _)| rank));
    outcomes
}

pub fn print(page: &mut Page, findings: &[Finding]) {
    let Some(first) = findings.first() else { return };
    text::heading(
        page,
        &first.subject,
        &listed(findings.iter().map(Finding::model)),
        &joined_facts(findings),
    );
    if !findings.iter().all(|finding| text::hides_outcomes(page, finding)) {
        outcomes(page, findings);
    }
    page.gap();
    totals(page, findings);
    page.gap();
    troubles(page, findings);
    text::caveats(page, findings);
    page.gap();
    text::conclusions(page, joined_conclusions(findings));
    let traceable = findings.iter().filter(|finding| notes::trace(finding).is_some());
    let is_unseen = |finding: &Finding| finding.failures().or(finding.singled_out()).is_none();
    if let Some(finding) = traceable.min_by_key(|finding| (finding.standing(), is_unseen(finding))) {
        text::trace(page, finding);
    }
}

/// What a model says of one ending, and how often its run had it.
fn cell(finding: &Finding, allowed: Option<bool>, count: u64, meanings: &mut BTreeSet<&str>) -> Span {
    let (span, meaning) = match allowed {
        _ if count > 0 => return Span::plain(Rate::new(count, finding.iterations()).brief_text()),
        Some(true) if finding.run.is_some() => (Span::faint("0"), "0 allowed, but unseen"),
        Some(true) => (Span::plain("●"), "● allowed"),
        Some(false) => (Span::faint("·"), "· forbidden"),
        None => (Span::new("?", style::CAUTION), "? not known"),
    };
    meanings.insert(meaning);
    span
}

fn outcomes(page: &mut Page, findings: &[Finding]) {
    let all = across(findings);
    let outcomes: Vec<_> = all.iter().map(|entry| entry.outcome).collect();
    let weakest = all.iter().filter_map(|entry| entry.first).max();
    let (shown, folded) = fold(all, findings[0].subject.program.observed, page, |entry| {
        2 * u8::from(entry.mark.is_some()) + u8::from(entry.first == weakest)
    });
    let (is_run, hardware) = (findings[0].run.is_some(), findings[0].hardware.as_ref());

    let models = findings.iter().map(|finding| finding.model().name());
    let headings =
        hardware.map(|_| "hardware").into_iter().chain(models).chain((!is_run).then_some("first in"));
    let mut table = columns(headings.chain([""]), Align::Right);
    let (mut rows, mut meanings) = (Vec::new(), BTreeSet::new());
    for entry in &shown {
        let known = || entry.rows.iter().flatten();
        let logged = known().map(|row| row.on_hardware).max().unwrap_or(0);
        let mut cells =
            Vec::from_iter(hardware.map(|log| Span::plain(Rate::new(logged, log.total()).brief_text())));
        for (finding, row) in findings.iter().zip(&entry.rows) {
            let count = row.map_or(0, |row| row.count());
            cells.push(cell(finding, finding.allowed().admits(entry.outcome), count, &mut meanings));
        }
        let is_weak = known().any(|row| row.weak == Some(true));
        if !is_run {
            cells.push(Span::plain(entry.first.map_or("", |(_, model)| model.name())));
        }
        cells.extend(is_weak.then(|| Span::new("weak", style::CAUTION)));
        meanings.extend(is_weak.then_some("weak: sc forbids it"));
        table.push(cells);
        rows.push(Mark::row(entry.mark, Label::Outcome(entry.outcome), style::PLAIN));
    }
    for ending in OtherEnding::ALL {
        let (mark, answers) = (ending.mark(), Vec::from_iter(findings.iter().map(|it| answer(it, ending))));
        if answers.iter().any(|&(allowed, count)| allowed == Some(true) || count > 0) {
            let cells = findings.iter().zip(answers).map(|(finding, (allowed, count))| match mark {
                None if count == 0 => Span::faint("0"),
                _ => cell(finding, allowed, count, &mut meanings),
            });
            table.push(hardware.map(|_| Span::default()).into_iter().chain(cells));
            rows.push(Mark::row(mark, Label::Other(ending.name()), style::PLAIN));
        }
    }
    if rows.is_empty() {
        return;
    }
    let more = (!folded.is_empty()).then(|| more_to_list(folded.len()));
    let room = page.look.width.saturating_sub(table.width());
    States::fit(&findings[0].subject.program, &rows, outcomes.iter().copied(), room).print(page, table, more);
    let mut legend = Mark::legend(shown.iter().filter_map(|entry| entry.mark));
    legend.extend(meanings.into_iter().rev().map(String::from));
    print_legend(page, &legend);
}

/// Under one model, whether an ending is allowed, and how often it was seen. The table gives only counts for
/// breaches, and in a run for hangs, which show as timeouts.
fn answer(finding: &Finding, ending: OtherEnding) -> (Option<bool>, u64) {
    let is_only_counted =
        ending == OtherEnding::Breach || ending == OtherEnding::Hang && finding.run.is_some();
    (ending.allowed(finding).filter(|_| !is_only_counted), ending.count(finding))
}

/// A line for each model.
fn totals(page: &mut Page, findings: &[Finding]) {
    let is_run = findings[0].run.is_some();
    let headings: &[_] =
        if is_run { &["allowed", "seen", "cycles p50", "p99"] } else { &["allowed", "states"] };
    let numbers = headings.iter().map(|&heading| (heading, Align::Right));
    let mut table =
        super::Table::new([("model", Align::Left)].into_iter().chain(numbers).chain([("", Align::Left)]));
    for finding in findings {
        let allowed = finding.allowed();
        let at_least = if allowed.is_complete() { "" } else { "≥ " };
        let mut cells =
            vec![finding.model().to_string(), format!("{at_least}{}", grouped(allowed.outcomes.len()))];
        match &finding.run {
            None => cells.push(grouped(allowed.states)),
            Some(run) => {
                let cycles =
                    |share| run.tally.cycles.quantile(share).map_or("–".into(), |cycle| grouped(cycle.0));
                cells.extend([grouped(finding.seen_outcomes().count()), cycles(0.5), cycles(0.99)]);
            }
        }
        let standing = finding.standing();
        table.push(
            cells
                .into_iter()
                .map(Span::plain)
                .chain([Span::new(standing.word(), text::standing_style(standing))]),
        );
    }
    page.table(table);
}

fn troubles(page: &mut Page, findings: &[Finding]) {
    let mut models = indexmap::IndexMap::<_, Vec<_>>::new();
    for finding in findings {
        let faults =
            finding.faults().into_iter().map(|row| ("Fault", notes::fault(&finding.subject, &row.fault)));
        for trouble in
            faults.chain(notes::hang(&finding.subject, finding.allowed()).map(|hang| ("Hang", hang)))
        {
            models.entry(trouble).or_default().push(finding.model());
        }
    }
    let (shown, folded) = fold(models.into_iter().collect(), 1, page, |_| 0);
    for ((label, text), models) in shown {
        page.labelled(label, format!("{}: {text}", listed(models)));
    }
    if !folded.is_empty() {
        page.labelled("", more_to_list(folded.len()));
    }
}

/// The facts of every finding, each once.
pub fn joined_facts(findings: &[Finding]) -> Vec<String> {
    findings.iter().flat_map(text::facts).collect::<indexmap::IndexSet<_>>().into_iter().collect()
}

/// Says once what holds alike under several models.
pub fn joined_conclusions(findings: &[Finding]) -> Vec<Conclusion> {
    let mut alike = indexmap::IndexMap::<_, (Conclusion, Vec<AnyModel>)>::new();
    for finding in findings {
        for conclusion in notes::conclusions(finding) {
            let key = conclusion.text.replacen(&format!("nder {}", finding.model()), "", 1);
            alike.entry(key).or_insert((conclusion, Vec::new())).1.push(finding.model());
        }
    }
    let joined = alike.into_values().map(|(conclusion, models)| {
        let (one, all) = (format!("nder {}", models[0]), format!("nder {}", listed(models)));
        Conclusion { text: conclusion.text.replacen(&one, &all, 1), ..conclusion }
    });
    joined.collect()
}
