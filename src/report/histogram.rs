//! The outcomes of one finding, with how often each was seen.

use super::endings::OtherEnding;
use super::numbers::{Rate, grouped};
use super::states::{Label, StateRow, States, columns, fold};
use super::table::bar;
use super::{Align, Page, Span, Table, style};
use crate::analysis::{Finding, Row, Subject};
use anstyle::Style;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// The sign before a row that needs attention, and what it means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Forbidden,
    Violates,
    Fails,
    Asked,
}

impl Mark {
    pub fn of(subject: &Subject, row: &Row) -> Option<Self> {
        let is_asked = subject.program.claim.as_ref().is_some_and(|claim| claim.singles_out(row.outcome));
        match row.allowed {
            Some(false) => Some(Self::Forbidden),
            _ if row.violates => Some(Self::Violates),
            _ => is_asked.then_some(Self::Asked),
        }
    }

    pub const fn parts(self) -> (&'static str, Style, &'static str) {
        match self {
            Self::Forbidden => ("!", style::BAD, "forbidden by the model"),
            Self::Violates => ("✗", style::BAD, "breaks the claim"),
            Self::Fails => ("✗", style::BAD, "fails"),
            Self::Asked => ("*", style::ACCENT, "satisfies the condition"),
        }
    }

    pub fn row(mark: Option<Self>, label: Label<'_>, otherwise: Style) -> StateRow<'_> {
        let (sign, style, _) = mark.map_or(("", otherwise, ""), Self::parts);
        StateRow { mark: Span::new(sign, style), label, style }
    }

    /// What each of `marks` means.
    pub fn legend(marks: impl Iterator<Item = Self>) -> Vec<String> {
        let marks: BTreeSet<_> = marks.filter(|&mark| mark != Self::Fails).collect();
        marks.into_iter().map(Self::parts).map(|(sign, _, meaning)| format!("{sign} {meaning}")).collect()
    }
}

/// One line of the histogram.
struct HistogramLine<'a> {
    label: Label<'a>,
    mark: Option<Mark>,
    weak: Option<bool>,
    count: u64,
    on_hardware: u64,
}

fn lines<'a>(finding: &'a Finding, shown: &[Row<'a>]) -> Vec<HistogramLine<'a>> {
    let outcome = |row: &Row<'a>| HistogramLine {
        label: Label::Outcome(row.outcome),
        mark: Mark::of(&finding.subject, row),
        weak: row.weak,
        count: row.count(),
        on_hardware: row.on_hardware,
    };
    let mut lines: Vec<_> = shown.iter().map(outcome).collect();
    if finding.run.is_none() {
        return lines;
    }
    for ending in OtherEnding::ALL {
        let count = ending.count(finding);
        let is_hang = ending == OtherEnding::Timeout && finding.can_hang();
        let mark = if is_hang { Some(Mark::Fails) } else { ending.mark() };
        if count > 0 || ending == OtherEnding::Fault && finding.can_fault() {
            lines.push(HistogramLine {
                label: Label::Other(ending.name()),
                mark,
                weak: Some(false),
                count,
                on_hardware: 0,
            });
        }
    }
    lines
}

pub fn print(page: &mut Page, finding: &Finding) {
    const BAR_WIDTHS: (usize, usize) = (9, 24);
    let mut rows = finding.rows();
    rows.sort_by_key(|row| Reverse(row.count()));
    let all: Vec<_> = rows.iter().map(|row| row.outcome).collect();
    let interest = |row: &Row| match Mark::of(&finding.subject, row) {
        Some(Mark::Forbidden) => 3,
        Some(_) => 2,
        None => u8::from(row.weak == Some(true)),
    };
    let (shown, folded) = fold(rows, finding.subject.program.observed, page, interest);
    let lines = lines(finding, &shown);
    if lines.is_empty() {
        return;
    }
    let mut legend = Mark::legend(lines.iter().filter_map(|line| line.mark));
    for (weak, meaning) in [(Some(true), "weak: sc forbids it"), (None, "weak?: the search under sc was cut")]
    {
        legend.extend(lines.iter().any(|line| line.weak == weak).then(|| meaning.into()));
    }
    let state_rows: Vec<_> = lines.iter().map(|line| line.state_row(finding)).collect();
    let narrowest = statistics(finding, &lines, BAR_WIDTHS.0).width();
    let room = page.look.width.saturating_sub(narrowest);
    let states = States::fit(&finding.subject.program, &state_rows, all.iter().copied(), room);
    let bar_width = (BAR_WIDTHS.0 + room.saturating_sub(states.width())).min(BAR_WIDTHS.1);
    let more = (!folded.is_empty()).then(|| fold_note(finding, &folded));
    states.print(page, statistics(finding, &lines, bar_width), more);
    print_legend(page, &legend);
}

pub fn print_legend(page: &mut Page, legend: &[String]) {
    if !legend.is_empty() {
        page.gap();
        page.flow(Span::spaces(2), 2, legend.iter().map(|entry| &**entry), "   ", style::FAINT);
    }
}

impl<'a> HistogramLine<'a> {
    fn state_row(&self, finding: &Finding) -> StateRow<'a> {
        let is_unseen = finding.run.is_some() && self.count == 0 && self.on_hardware == 0;
        Mark::row(self.mark, self.label.clone(), if is_unseen { style::FAINT } else { style::PLAIN })
    }

    fn weakness(&self) -> Span {
        Span::new(self.weak.map_or("weak?", |weak| if weak { "weak" } else { "" }), style::CAUTION)
    }
}

/// The columns to the right of the states.
fn statistics(finding: &Finding, lines: &[HistogramLine], bar_width: usize) -> Table {
    let iterations = finding.iterations();
    let counts = |rate: Rate| {
        let style = if rate.hits == 0 { style::FAINT } else { style::PLAIN };
        let share = if rate.hits == 0 { "unseen".into() } else { rate.share_text() };
        [Span::new(grouped(rate.hits), style), Span::new(share, style)]
    };
    if finding.run.is_none() {
        let mut table = columns([""], Align::Left);
        lines.iter().for_each(|line| table.push([line.weakness()]));
        return table;
    }
    if let Some(hardware) = &finding.hardware {
        let mut table = columns(["hardware", "", "simulated", "", "allowed", ""], Align::Right);
        for line in lines {
            let allowed = match line.label {
                Label::Outcome(outcome) => finding.allowed().admits(outcome),
                Label::Other(_) => None,
            };
            let allowed = allowed.map_or(Span::faint("?"), |allowed| match allowed {
                true => Span::plain("yes"),
                false => Span::new("NO", style::BAD.bold()),
            });
            let both = [Rate::new(line.on_hardware, hardware.total()), Rate::new(line.count, iterations)];
            table.push(both.into_iter().flat_map(counts).chain([allowed, line.weakness()]));
        }
        return table;
    }
    let scale = format!("{:bar_width$}", "log scale");
    let numbers = ["times", "share", "95% interval"].map(|name| (name, Align::Right));
    let mut table = Table::new(numbers.into_iter().chain([("", Align::Left), (&*scale, Align::Left)]));
    for line in lines {
        let rate = Rate::new(line.count, iterations);
        let colour = match line.mark {
            Some(mark) => mark.parts().1,
            None if line.weak == Some(true) => style::CAUTION,
            None => style::BAR,
        };
        let drawn = Span::new(bar(rate.log_length(), bar_width), colour);
        table.push(counts(rate).into_iter().chain([
            Span::faint(rate.interval_text()),
            line.weakness(),
            drawn,
        ]));
    }
    table
}

fn fold_note(finding: &Finding, folded: &[Row]) -> String {
    let count = |wanted: fn(&Row) -> bool, what: &str| {
        let count = folded.iter().filter(|row| wanted(row)).count();
        (count > 0).then(|| format!("{} {what}", grouped(count)))
    };
    let mut kinds =
        vec![count(|row| row.violates, "breaking the claim"), count(|row| row.weak == Some(true), "weak")];
    let mut note = format!("… and {} more", grouped(folded.len()));
    if finding.run.is_some() {
        let rate = Rate::new(folded.iter().map(Row::count).sum(), finding.iterations());
        note += &format!(", with {} of the iterations", rate.share_text());
        kinds.push(count(|row| row.seen.is_none(), "unseen"));
    }
    let kinds: Vec<_> = kinds.into_iter().flatten().collect();
    if !kinds.is_empty() {
        note += &format!(" ({})", kinds.join(", "));
    }
    note + ". --all lists them."
}
