//! The outcomes: a histogram for each run, and the models side by side.

use super::endings::{EndingCell, EndingKind, EndingRow, EndingTable};
use super::markup::{NAME, clipped, tone};
use crate::analysis::Finding;
use crate::program::{Outcome, Program, Quantifier};
use crate::report::endings::OtherEnding;
use crate::report::histogram::Mark;
use crate::report::numbers::{Rate, counted, grouped, rate_unit};
use maud::{Markup, html};

pub fn section(table: &EndingTable, title: &str) -> Markup {
    let labels = labels(table);
    let mut legend = Mark::legend(table.rows.iter().filter_map(|row| row.mark));
    legend.extend(table.rows.iter().any(EndingRow::is_weak).then(|| "weak: sc forbids it".into()));
    let is_run = table.findings[0].run.is_some();
    html! {
        section #outcomes {
            h2 { (title) }
            @if table.rows.is_empty() { p { "No outcome was found." } }
            @else {
                @if !table.traces.is_empty() { p.note {
                    "Choose an outcome to see how it comes about, or why it cannot."
                    @if table.rows.iter().flat_map(|row| &row.cells).any(|cell| cell.trace.is_none()) {
                        " This page has executions only for those in boxes."
                    }
                } }
                @if table.findings.len() == 1 { (histogram(table, &labels, 0)) } @else { (matrix(table, &labels)) }
            }
            @if table.omitted > 0 {
                p.note { "… and " (counted(table.omitted, "more outcome")) ". " code { "--format csv" } " lists them all." }
            }
            p.legend { @for entry in legend { span { (entry) } " " } }
            @for (column, finding) in table.findings.iter().enumerate().filter(|_| is_run && table.findings.len() > 1) {
                details { summary { "Histogram under " (finding.model()) } (histogram(table, &labels, column)) }
            }
        }
    }
}

/// Names each row. If there are many locations, those that differ between rows are shown first.
fn labels(table: &EndingTable) -> Vec<Markup> {
    const LOCATIONS: usize = 16;
    let program = &table.findings[0].subject.program;
    let outcome = |row: &EndingRow<'_>| {
        if let EndingKind::Outcome(outcome) = row.kind { Some(outcome.clone()) } else { None }
    };
    let outcomes: Vec<Outcome> = table.rows.iter().filter_map(outcome).collect();
    let varies = |at: usize| outcomes.windows(2).any(|pair| pair[0].0[at] != pair[1].0[at]);
    let mut shown: Vec<_> = (0..program.observed).collect();
    shown.sort_by_cached_key(|&at| !varies(at));
    shown.truncate(LOCATIONS);
    shown.sort_unstable();
    table.rows.iter().map(|row| label(program, row, &shown)).collect()
}

fn label(program: &Program, row: &EndingRow, shown: &[usize]) -> Markup {
    let asks = program.claim.as_ref().is_some_and(|claim| claim.quantifier == Quantifier::Exists);
    html! {
        @match row.kind {
            EndingKind::Outcome(outcome) => code.state {
                @for (_, (name, value)) in (0..program.observed).map(|at| program.observation(outcome, at)).enumerate().filter(|(at, _)| shown.contains(at)) {
                    span { (clipped(&name, NAME)) "=" b { (clipped(&value.to_string(), NAME)) } } " "
                }
                @if shown.len() < program.observed { "…" }
                @if shown.is_empty() { "finishes" }
            },
            EndingKind::RuledOut => i { @if asks { "any that satisfies the condition" } @else { "any that breaks the claim" } },
            EndingKind::Other(ending) => i { (ending.name()) },
        }
        @if let Some(mark) = row.mark { " " span.mark title=(mark.parts().2) { (mark.parts().0) } }
    }
}

const fn class(row: &EndingRow, is_weak: bool) -> &'static str {
    match row.mark {
        Some(Mark::Asked) => "asked",
        Some(_) => "bad",
        None if is_weak => "unsure",
        None => "plain",
    }
}

/// `content` as a button, if there is an execution to show.
fn chooser(cell: &EndingCell, content: &Markup) -> Markup {
    html! {
        @match cell.trace {
            Some(index) => button.choice type="button" data-trace={ "trace-" (index) } { (content) },
            None => span.inert title="This page has no execution for it" { (content) },
        }
    }
}

/// A logarithmic scale of shares, from a little under one iteration up to all of them.
#[derive(Clone, Copy)]
struct LogScale {
    decades: u32,
}

impl LogScale {
    fn new(iterations: u64) -> Self {
        Self { decades: iterations.max(1).saturating_mul(2).ilog10() + 1 }
    }

    fn percent(self, share: f64) -> String {
        format!("{:.1}%", (100.0 * (1.0 + share.log10() / f64::from(self.decades))).max(0.0))
    }

    fn axis(self) -> Markup {
        let name = |decade: u32| {
            let (exponent, unit) = rate_unit(1.0 / 10f64.powi(decade as i32));
            let power = exponent - decade as i32;
            format!("{:.*}{unit}", (-power).max(0) as usize, 10f64.powi(power))
        };
        html! {
            div.axis {
                @for decade in (0..self.decades).step_by(self.decades.div_ceil(3) as usize) {
                    span style={ "left:" (self.percent(0.1f64.powi(decade as i32))) } { (name(decade)) }
                }
            }
        }
    }

    fn bar(self, rate: Rate) -> Markup {
        let (low, high) = rate.interval();
        html! {
            div.track style={ "--decades:" (self.decades) } aria-hidden="true" {
                span.bar style={ "width:" (self.percent(rate.share())) } {}
                span.whisker style={ "left:" (self.percent(low)) ";right:calc(100% - " (self.percent(high)) ")" } {}
            }
        }
    }
}

fn tags(finding: &Finding, row: &EndingRow, cell: &EndingCell) -> Markup {
    let is_outcome = matches!(row.kind, EndingKind::Outcome(_));
    html! {
        @if cell.weak == Some(true) { span.tag.unsure { "weak" } }
        @if cell.weak.is_none() && cell.is_possible() { span.tag title="The search under sc was cut" { "weak?" } }
        @if cell.allowed == Some(false) { span.tag { "forbidden" } }
        @else if finding.run.is_some() && is_outcome && cell.seen.is_none() { span.tag { "unseen" } }
        @if cell.on_hardware > 0 { span.tag { (grouped(cell.on_hardware)) " on hardware" } }
    }
}

fn histogram(table: &EndingTable, labels: &[Markup], column: usize) -> Markup {
    let finding = &table.findings[column];
    let (is_run, scale) = (finding.run.is_some(), LogScale::new(finding.iterations()));
    let entries = table.rows.iter().zip(labels).map(|(row, label)| (row, label, &row.cells[column]));
    let is_listed = |cell: &EndingCell| table.findings.len() == 1 || cell.is_possible();
    let (allowed, at_least) =
        (finding.allowed(), if finding.allowed().is_complete() { "" } else { "at least " });
    html! {
        table.histogram.counted[is_run] {
            @if is_run {
                thead { tr {
                    th { "outcome" } th {} th.number { "count" } th.number { "share" } th.number { "95% interval" }
                    th.plot aria-label="share, on a log scale" { (scale.axis()) }
                } }
            }
            tbody {
                @for (row, label, cell) in entries.filter(|(.., cell)| is_listed(cell)) {
                    @let rate = Rate::new(cell.count(), finding.iterations());
                    tr.(class(row, cell.weak == Some(true))) {
                        th scope="row" { (chooser(cell, label)) }
                        td.tags { (tags(finding, row, cell)) }
                        @if is_run && (matches!(row.kind, EndingKind::RuledOut | EndingKind::Other(OtherEnding::Hang))) { td colspan="4" {} }
                        @else if is_run {
                            td.number { (grouped(rate.hits)) }
                            td.number { (rate.share_text()) }
                            td.number.faint { (rate.interval_text()) }
                            td.plot { (scale.bar(rate)) }
                        }
                    }
                }
            }
        }
        p.note {
            @if is_run { (grouped(finding.covered())) " of " }
            (at_least) (counted(allowed.outcomes.len(), "allowed outcome"))
            @if is_run { " seen. The scale is logarithmic, and each whisker spans the 95% interval." }
            @else { ", from " (counted(allowed.states, "state")) "." }
        }
    }
}

fn matrix(table: &EndingTable, labels: &[Markup]) -> Markup {
    let entry = |finding: &Finding, row: &EndingRow, cell: &EndingCell| match cell.allowed {
        _ if cell.seen.is_some() => html! { (Rate::new(cell.count(), finding.iterations()).share_text()) },
        _ if matches!(row.kind, EndingKind::Other(ending) if ending.mark().is_none()) => {
            html! { span.faint { "0%" } }
        }
        Some(true) if finding.run.is_some() && !matches!(row.kind, EndingKind::Other(OtherEnding::Hang)) => {
            html! { "unseen" }
        }
        Some(true) => html! { span aria-label="allowed" { "●" } },
        Some(false) => html! { span.faint aria-label="forbidden" { "–" } },
        None => html! { span aria-label="not known" { "?" } },
    };
    html! {
        div.scrolls { table.matrix {
            thead { tr { th { "outcome" } th {} @for finding in table.findings { th { (finding.model()) } } } }
            tbody {
                @for (row, label) in table.rows.iter().zip(labels) {
                    tr.(class(row, row.is_weak())) {
                        th scope="row" { (label) }
                        td.tags {
                            @if row.is_weak() { span.tag.unsure { "weak" } }
                            @if let Some(count @ 1..) = row.cells.iter().map(|cell| cell.on_hardware).max() {
                                span.tag { (grouped(count)) " on hardware" }
                            }
                        }
                        @for (finding, cell) in table.findings.iter().zip(&row.cells) {
                            td.possible[cell.is_possible()] data-model=(finding.model()) { (chooser(cell, &entry(finding, row, cell))) }
                        }
                    }
                }
            }
            tfoot { tr {
                th { "verdict" } td.tags {}
                @for finding in table.findings {
                    @let standing = finding.standing();
                    td.(tone(standing).0) data-model=(finding.model()) { (standing.word().to_lowercase()) }
                }
            } }
        } }
        p.legend { @if table.findings[0].run.is_none() { span { "● allowed" } " " } span { "– forbidden" } " " span { "? not known" } }
    }
}
