//! The outcomes: a histogram for each run, and the models side by side.

use super::board::{Board, Cell, Line, What};
use super::{NAME, clipped, tone};
use crate::program::{Outcome, Program, Quantifier};
use crate::report::Finding;
use crate::report::histogram::Mark;
use crate::report::numbers::{Rate, counted, grouped};
use maud::{Markup, html};

pub fn section(board: &Board, title: &str) -> Markup {
    let labels = labels(board);
    let mut legend = Mark::legend(board.lines.iter().filter_map(|line| line.mark));
    legend.extend(board.lines.iter().any(Line::is_weak).then(|| "weak: sc forbids it".into()));
    let is_run = board.findings[0].run.is_some();
    html! {
        section #outcomes {
            h2 { (title) }
            @if board.lines.is_empty() { p { "No outcome was found." } }
            @else {
                @if !board.traces.is_empty() { p.note { "Choose one to see how it comes about, or why it cannot." } }
                @if board.findings.len() == 1 { (histogram(board, &labels, 0)) } @else { (matrix(board, &labels)) }
            }
            @if board.folded > 0 {
                p.note { "… and " (counted(board.folded, "more outcome")) ". " code { "--format csv" } " lists them all." }
            }
            p.legend { @for entry in legend { span { (entry) } " " } }
            @for (column, finding) in board.findings.iter().enumerate().filter(|_| is_run && board.findings.len() > 1) {
                details { summary { "Histogram under " (finding.model()) } (histogram(board, &labels, column)) }
            }
        }
    }
}

/// Each line's name. Of many locations, only the first few that differ between lines are given.
fn labels(board: &Board) -> Vec<Markup> {
    const LOCATIONS: usize = 16;
    let program = &board.findings[0].subject.program;
    let outcome =
        |line: &Line<'_>| if let What::Outcome(outcome) = line.what { Some(outcome.clone()) } else { None };
    let outcomes: Vec<Outcome> = board.lines.iter().filter_map(outcome).collect();
    let varies = |at: usize| outcomes.windows(2).any(|pair| pair[0].0[at] != pair[1].0[at]);
    let mut shown: Vec<_> = (0..program.observed).collect();
    shown.sort_by_cached_key(|&at| !varies(at));
    shown.truncate(LOCATIONS);
    shown.sort_unstable();
    board.lines.iter().map(|line| label(program, line, &shown)).collect()
}

fn label(program: &Program, line: &Line, shown: &[usize]) -> Markup {
    let asks = program.claim.as_ref().is_some_and(|claim| claim.quantifier == Quantifier::Exists);
    html! {
        @match line.what {
            What::Outcome(outcome) => code.state {
                @for (_, (name, value)) in program.state(outcome).enumerate().filter(|(at, _)| shown.contains(at)) {
                    span { (clipped(name, NAME)) "=" b { (clipped(&value.to_string(), NAME)) } } " "
                }
                @if shown.len() < program.observed { "…" }
                @if shown.is_empty() { "finishes" }
            },
            What::SingledOut => i { @if asks { "any that satisfies the condition" } @else { "any that breaks the claim" } },
            What::Fault => i { "fault" },
            What::Hang => i { "hang" },
            What::Timeout => i { "timeout" },
            What::Filtered => i { "filtered" },
        }
        @if let Some(mark) = line.mark { " " span.mark title=(mark.parts().2) { (mark.parts().0) } }
    }
}

const fn class(line: &Line, is_weak: bool) -> &'static str {
    match line.mark {
        Some(Mark::Asked) => "asked",
        Some(_) => "bad",
        None if is_weak => "unsure",
        None => "plain",
    }
}

/// `content` as a button, if there is an execution to show.
fn chooser(cell: &Cell, content: &Markup) -> Markup {
    html! {
        @match cell.trace {
            Some(index) => button.choice type="button" data-scene={ "scene-" (index) } { (content) },
            None => span.choice { (content) },
        }
    }
}

/// Shares from a little under one iteration up to all of them.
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
        let name = |decade: u32| match decade {
            0..=3 => ["100%", "10%", "1%", "0.1%"][decade as usize].into(),
            _ => format!("1e-{decade}"),
        };
        html! {
            div.axis {
                @for decade in (0..self.decades).step_by(self.decades.div_ceil(4) as usize) {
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

fn tags(finding: &Finding, line: &Line, cell: &Cell) -> Markup {
    let is_outcome = matches!(line.what, What::Outcome(_));
    html! {
        @if cell.weak == Some(true) { span.tag.unsure { "weak" } }
        @if cell.weak.is_none() && cell.is_possible() { span.tag title="The search under sc was cut" { "weak?" } }
        @if cell.allowed == Some(false) { span.tag { "forbidden" } }
        @else if finding.run.is_some() && is_outcome && cell.seen.is_none() { span.tag { "unseen" } }
        @if cell.on_hardware > 0 { span.tag { (grouped(cell.on_hardware)) " on hardware" } }
    }
}

fn histogram(board: &Board, labels: &[Markup], column: usize) -> Markup {
    let finding = &board.findings[column];
    let (is_run, scale) = (finding.run.is_some(), LogScale::new(finding.iterations()));
    let rows = board.lines.iter().zip(labels).map(|(line, label)| (line, label, &line.cells[column]));
    let is_listed = |cell: &Cell| board.findings.len() == 1 || cell.is_possible();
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
                @for (line, label, cell) in rows.filter(|(.., cell)| is_listed(cell)) {
                    @let rate = Rate::new(cell.count(), finding.iterations());
                    tr.(class(line, cell.weak == Some(true))) {
                        th scope="row" { (chooser(cell, label)) }
                        td.tags { (tags(finding, line, cell)) }
                        @if is_run && (matches!(line.what, What::SingledOut | What::Hang)) { td colspan="4" {} }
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

fn matrix(board: &Board, labels: &[Markup]) -> Markup {
    let entry = |finding: &Finding, line: &Line, cell: &Cell| match cell.allowed {
        _ if cell.seen.is_some() => html! { (Rate::new(cell.count(), finding.iterations()).brief_text()) },
        _ if matches!(line.what, What::Timeout | What::Filtered) => html! { span.faint { "0" } },
        Some(true) if finding.run.is_some() && !matches!(line.what, What::Hang) => html! { "unseen" },
        Some(true) => html! { span aria-label="allowed" { "●" } },
        Some(false) => html! { span.faint aria-label="forbidden" { "–" } },
        None => html! { span aria-label="not known" { "?" } },
    };
    html! {
        div.scrolls { table.matrix {
            thead { tr { th { "outcome" } th {} @for finding in board.findings { th { (finding.model()) } } } }
            tbody {
                @for (line, label) in board.lines.iter().zip(labels) {
                    tr.(class(line, line.is_weak())) {
                        th scope="row" { span.choice { (label) } }
                        td.tags {
                            @if line.is_weak() { span.tag.unsure { "weak" } }
                            @if let Some(count @ 1..) = line.cells.iter().map(|cell| cell.on_hardware).max() {
                                span.tag { (grouped(count)) " on hardware" }
                            }
                        }
                        @for (finding, cell) in board.findings.iter().zip(&line.cells) {
                            td.possible[cell.is_possible()] { (chooser(cell, &entry(finding, line, cell))) }
                        }
                    }
                }
            }
            tfoot { tr {
                th { "verdict" } td {}
                @for standing in board.findings.iter().map(Finding::standing) {
                    td.(tone(standing).0) { (standing.word().to_lowercase()) }
                }
            } }
        } }
        p.legend { @if board.findings[0].run.is_none() { span { "● allowed" } " " } span { "– forbidden" } " " span { "? not known" } }
    }
}
