//! The report on one program, for a terminal.

use super::notes::{self, Conclusion};
use super::numbers::{Rate, counted, grouped, listed};
use super::states::{Label, StateRow, States, columns, fold};
use super::table::bar;
use super::{Align, Finding, Look, Page, Row, Run, RunEngine, Span, Standing, Subject, Table};
use super::{comparison, shell_words, style};
use crate::sim::Ending;
use anstyle::Style;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// One finding in full, or the findings of several models side by side.
pub fn report(findings: &[Finding], look: Look) -> String {
    let mut page = Page::new(look);
    match findings {
        [] => {}
        [finding] => single(&mut page, finding),
        _ => comparison::print(&mut page, findings),
    }
    page.finish()
}

fn single(page: &mut Page, finding: &Finding) {
    heading(page, &finding.subject, finding.model().name(), &facts(finding));
    outcomes(page, finding);
    page.gap();
    troubles(page, finding);
    if let Some(run) = &finding.run {
        coverage(page, finding);
        cycles(page, run);
    } else {
        search(page, finding);
    }
    caveats(page, std::slice::from_ref(finding));
    page.gap();
    notes::conclusions(finding).into_iter().for_each(|each| conclusion(page, each));
    trace(page, finding);
}

/// The file, the models, some facts about the job, and the question asked.
pub fn heading(page: &mut Page, subject: &Subject, models: &str, facts: &[String]) {
    const LONGEST_CLAIM: usize = 300;
    let title = format!("{} under {models}", subject.source.path);
    page.paragraph(Span::default(), 2, Span::new(title, style::STRONG));
    let cores = counted(subject.program.cores.len(), "core");
    page.flow(Span::default(), 0, [&cores].into_iter().chain(facts).map(|fact| &**fact), " · ", style::FAINT);
    if let Some(claim) = &subject.program.claim {
        let mut text = claim.text.clone();
        if let Some((end, _)) = text.char_indices().nth(LONGEST_CLAIM).filter(|_| page.look.fold) {
            text.replace_range(end.., "…");
        }
        page.paragraph(Span::new(format!("{} ", claim.quantifier), style::ACCENT), 2, Span::plain(text));
    }
    page.gap();
}

pub(super) fn facts(finding: &Finding) -> Vec<String> {
    let mut facts = match &finding.run {
        None if finding.search.others.is_empty() => {
            vec![format!("{} engine", finding.search.settings.engine)]
        }
        None => vec!["all engines".into()],
        Some(run) => {
            let iterations = counted(finding.iterations(), "iteration");
            let shard = run.shard.map(|shard| format!("shard {shard}"));
            let always = [iterations, format!("seed {}", run.seed), format!("machine {}", run.machine)];
            always.into_iter().chain(shard).collect()
        }
    };
    facts.extend(finding.search.settings.topology.iter().map(|tree| format!("topology {tree}")));
    facts
}

/// The sign before a row that needs attention, and what it means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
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
struct Line<'a> {
    label: Label<'a>,
    mark: Option<Mark>,
    weak: Option<bool>,
    count: u64,
    on_hardware: u64,
}

fn lines<'a>(finding: &'a Finding, shown: &[Row<'a>]) -> Vec<Line<'a>> {
    let outcome = |row: &Row<'a>| Line {
        label: Label::Outcome(row.outcome),
        mark: Mark::of(&finding.subject, row),
        weak: row.weak,
        count: row.count(),
        on_hardware: row.on_hardware,
    };
    let mut lines: Vec<_> = shown.iter().map(outcome).collect();
    let Some(run) = &finding.run else { return lines };
    let faults = finding.faults().iter().map(|row| row.count()).sum();
    for (name, mark, count, is_possible) in [
        ("fault", Some(Mark::Fails), faults, finding.can_fault()),
        ("timeout", finding.can_hang().then_some(Mark::Fails), run.count(&Ending::Timeout), false),
        ("filtered", None, run.count(&Ending::Filtered), false),
    ] {
        if count > 0 || is_possible {
            lines.push(Line {
                label: Label::Other(name.into()),
                mark,
                weak: Some(false),
                count,
                on_hardware: 0,
            });
        }
    }
    lines
}

fn outcomes(page: &mut Page, finding: &Finding) {
    const BAR_WIDTHS: (usize, usize) = (9, 30);
    let mut rows = finding.rows();
    rows.sort_by_key(|row| Reverse(row.count()));
    let all: Vec<_> = rows.iter().map(|row| row.outcome).collect();
    let interest = |row: &Row| match Mark::of(&finding.subject, row) {
        Some(Mark::Forbidden) => 3,
        Some(_) => 2,
        None => u8::from(row.weak == Some(true)),
    };
    let (shown, folded) = fold(rows, page, interest);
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
    states.print(page, statistics(finding, &lines, bar_width));
    if !folded.is_empty() {
        page.paragraph(Span::spaces(2), 4, Span::faint(fold_note(finding, &folded)));
    }
    print_legend(page, &legend);
}

pub(super) fn print_legend(page: &mut Page, legend: &[String]) {
    if !legend.is_empty() {
        page.gap();
        page.flow(Span::spaces(2), 2, legend.iter().map(|entry| &**entry), "   ", style::FAINT);
    }
}

impl<'a> Line<'a> {
    fn state_row(&self, finding: &Finding) -> StateRow<'a> {
        let is_unseen = finding.run.is_some() && self.count == 0 && self.on_hardware == 0;
        Mark::row(self.mark, self.label.clone(), if is_unseen { style::FAINT } else { style::PLAIN })
    }

    fn weakness(&self) -> Span {
        Span::new(self.weak.map_or("weak?", |weak| if weak { "weak" } else { "" }), style::CAUTION)
    }
}

/// The columns to the right of the states.
fn statistics(finding: &Finding, lines: &[Line], bar_width: usize) -> Table {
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
    let numbers = ["count", "share", "95% interval"].map(|name| (name, Align::Right));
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

/// Faults, hangs and timeouts.
fn troubles(page: &mut Page, finding: &Finding) {
    let (shown, folded) = fold(finding.faults(), page, |row| u8::from(row.seen.is_some()));
    for row in shown {
        let times =
            finding.run.as_ref().map_or(String::new(), |_| format!(", {}", counted(row.count(), "time")));
        page.labelled("Fault", notes::fault(&finding.subject, &row.fault) + &times);
    }
    if !folded.is_empty() {
        page.labelled("", format!("… and {} more. --all lists them.", grouped(folded.len())));
    }
    if let Some(hang) = notes::hang(&finding.subject, finding.allowed()) {
        page.labelled("Hang", hang);
    }
    if let (Some(run), Some(seen)) = (&finding.run, finding.timeouts()) {
        let (count, cycles) = (counted(seen.count, "iteration"), counted(run.max_cycles.0, "cycle"));
        page.labelled("Timeout", format!("{count} passed the limit of {cycles}, which --max-cycles raises"));
    }
}

fn coverage(page: &mut Page, finding: &Finding) {
    let (covered, allowed) = (finding.covered(), finding.allowed().outcomes.len());
    let text = if finding.allowed().is_complete() {
        format!("{} of {} seen", grouped(covered), counted(allowed, "allowed outcome"))
    } else {
        let seen = finding.seen_outcomes().count();
        format!(
            "{} seen, of at least {} allowed",
            counted(seen, "outcome"),
            grouped(allowed + seen - covered)
        )
    };
    page.labelled("Coverage", text);
}

fn cycles(page: &mut Page, run: &Run) {
    let (cycles, spent) = (&run.tally.cycles, &run.tally.spent);
    let (Some(mean), Some((least, most))) = (cycles.mean(), cycles.range) else { return };
    let [median, tail] = [0.5, 0.99].map(|quantile| cycles.quantile(quantile).unwrap_or(most).0);
    let figures =
        [("min", least.0), ("mean", mean.round() as u64), ("p50", median), ("p99", tail), ("max", most.0)];
    page.labelled("Cycles", figures.map(|(name, value)| format!("{name} {}", grouped(value))).join(" · "));
    let causes = [
        ("pipeline", spent.pipeline()),
        ("miss", spent.miss),
        ("barrier", spent.barrier),
        ("buffer full", spent.buffer_full),
        ("stall", spent.stall),
    ];
    let share = |(name, cycles): (&str, u64)| match 100.0 * Rate::new(cycles, spent.total).share() {
        percent if cycles > 0 && percent < 0.5 => format!("{name} <1%"),
        percent => format!("{name} {percent:.0}%"),
    };
    page.labelled("Spent on", causes.map(share).join(" · "));
}

fn search(page: &mut Page, finding: &Finding) {
    let allowed = finding.allowed();
    let weak =
        allowed.outcomes.iter().filter(|outcome| finding.search.is_weak(outcome) == Some(true)).count();
    let at_least = if allowed.is_complete() { "" } else { "at least " };
    let outcomes = counted(allowed.outcomes.len(), "outcome");
    page.labelled("Allowed", format!("{at_least}{outcomes}, {} weak", grouped(weak)));
    for (index, (engine, answer)) in finding.search.answers().enumerate() {
        let extent = if answer.is_complete() { "complete" } else { "cut" };
        let mut text = format!("{extent} after {}", counted(answer.states, "state"));
        if !finding.search.others.is_empty() {
            text = format!("{engine}: {}, {text}", counted(answer.outcomes.len(), "outcome"));
        }
        page.labelled(if index == 0 { "Search" } else { "" }, text);
    }
    if !finding.search.others.is_empty() && !finding.is_inconsistent() {
        let all_complete = finding.search.answers().all(|(_, answer)| answer.is_complete());
        page.labelled(
            "",
            if all_complete { "the engines agree" } else { "the engines agree as far as they got" },
        );
    }
}

/// All that limits what the findings on one program mean.
pub(super) fn caveats(page: &mut Page, findings: &[Finding]) {
    let Some(first) = findings.first() else { return };
    let subject = &first.subject;
    let mut cuts = indexmap::IndexMap::<_, Vec<_>>::new();
    for finding in findings {
        for cut in notes::cuts(subject, finding.search.answers().flat_map(|(_, answer)| &answer.cuts)) {
            cuts.entry(cut).or_default().push(finding.model());
        }
    }
    for (cut, models) in cuts {
        page.labelled("Cut", if findings.len() == 1 { cut } else { format!("{}: {cut}", listed(models)) });
    }
    for guesses in findings.iter().filter_map(notes::guesses) {
        page.labelled("Guesses", guesses);
    }
    if let (Some(compiled), Some(note)) = (&subject.compiled, notes::compiled(subject)) {
        page.labelled("Compiled", note);
        page.command(shell_words(&compiled.command));
    }
    if first.run.as_ref().is_some_and(|run| run.engine == RunEngine::Threads) {
        let note = "Each core ran on its own OS thread, so these counts cannot be repeated from the seed.";
        page.labelled("Threads", note);
    }
    for finding in findings.iter().filter(|finding| finding.interrupted) {
        let progress = finding.run.as_ref().map_or(String::new(), |run| {
            format!(" after {} of {}", grouped(finding.iterations()), counted(run.planned, "iteration"))
        });
        page.labelled("Partial", format!("interrupted under {}{progress}", finding.model()));
    }
}

pub const fn standing_style(standing: Standing) -> Style {
    match standing {
        Standing::Bug | Standing::Refuted | Standing::Violated => style::BAD,
        Standing::Proved | Standing::Impossible => style::GOOD,
        Standing::Possible => style::ACCENT,
        Standing::NotSeen | Standing::Unknown => style::CAUTION,
        Standing::Unclaimed => style::PLAIN,
    }
}

pub fn conclusion(page: &mut Page, Conclusion { standing, headline, text }: Conclusion) {
    let lead = Span::new(format!("{headline:8}  "), standing_style(standing).bold());
    let indent = lead.width();
    page.paragraph(lead, indent, Span::plain(text));
}

/// Offers the command that shows the execution of most interest, if there is one.
pub(super) fn trace(page: &mut Page, finding: &Finding) {
    if let Some((what, command)) = notes::trace(finding) {
        page.gap();
        page.line([Span::faint(format!("{what}:"))]);
        page.command(command);
    }
}
