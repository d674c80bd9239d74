//! The terminal report of `run`, `allowed` and `merge` on one program.

use super::numbers::{Rate, counted, grouped};
use super::states::{fold, more_to_list};
use super::text::{caveats, conclusions, facts, heading, hides_outcomes, trace};
use super::{Look, Page, claims, comparison, histogram, notes};
use crate::analysis::{Finding, Run};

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
    if !hides_outcomes(page, finding) {
        histogram::print(page, finding);
    }
    page.gap();
    troubles(page, finding);
    if let Some(run) = &finding.run {
        coverage(page, finding);
        cycles(page, run);
        claims::figures(finding).into_iter().for_each(|(label, text)| page.labelled(label, text));
    } else {
        search(page, finding);
    }
    caveats(page, std::slice::from_ref(finding));
    page.gap();
    conclusions(page, notes::conclusions(finding));
    trace(page, finding);
}

/// Faults, hangs and timeouts.
fn troubles(page: &mut Page, finding: &Finding) {
    let (shown, folded) = fold(finding.faults(), 1, page, |row| u8::from(row.seen.is_some()));
    for row in shown {
        let times = match row.seen {
            Some(seen) => format!("{}: ", counted(seen.count, "time")),
            None if finding.run.is_some() => "unseen: ".into(),
            None => String::new(),
        };
        page.labelled("Fault", times + &notes::fault(&finding.subject, &row.fault));
    }
    if !folded.is_empty() {
        page.labelled("", more_to_list(folded.len()));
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
    if finding.subject.program.is_endless && finding.has_no_outcome() {
        return;
    }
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
    let share =
        |(name, cycles): (&str, u64)| format!("{name} {}", Rate::new(cycles, spent.total).percent_text());
    page.labelled("Spent on", causes.map(share).join(" · "));
}

fn search(page: &mut Page, finding: &Finding) {
    let allowed = finding.allowed();
    let weak = finding.search.weak_count();
    let at_least = if allowed.is_complete() { "" } else { "at least " };
    let outcomes = counted(allowed.outcomes.len(), "outcome");
    let text = match allowed.outcomes.is_empty() {
        true if allowed.is_complete() => "no outcome".into(),
        true => "no outcome was found before the cut".into(),
        false => format!("{at_least}{outcomes}, {} weak", grouped(weak)),
    };
    page.labelled("Allowed", text);
    for (index, (engine, answer)) in finding.search.answers().enumerate() {
        let extent = if answer.is_complete() { "complete" } else { "cut" };
        let mut text = format!("{extent} after {}", counted(answer.states, "state"));
        if answer.is_unbounded {
            text += ", with buffers of any length";
        }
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
