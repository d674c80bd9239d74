//! The page of `fence`: the diff, what each fence is for, its cost, and a failure without it.

use super::document::{Document, MachineSettings};
use super::markup::{LINE, SENTENCE, clipped};
use super::traces;
use crate::analysis::{FenceResult, Fencing, Trace};
use crate::fence::{Audit, Repair};
use crate::report::fence::{DiffLine, change, mean_cycles, overtaking, per_million, without_tabs};
use crate::report::notes;
use crate::report::numbers::counted;
use maud::{Markup, html};

/// The most fences listed.
const FENCES: usize = 200;

/// The page for one program under at least one model. `witnesses` are failures of the file as it stands.
pub fn fence(fencings: &[Fencing], witnesses: &[Trace], command: &str) -> String {
    let first = &fencings[0];
    let document = Document {
        shows_cores: true,
        subject: first.subject,
        models: fencings.iter().map(Fencing::model).collect(),
        facts: first.facts(),
        conclusions: fencings.iter().flat_map(Fencing::conclusions).collect(),
        caveats: Vec::from_iter(notes::compiled(first.subject).map(|note| ("Compiled", note))),
        command,
        machine: Some(MachineSettings::new(first.job.settings.seed, &first.job.settings.config)),
    };
    document.around(&html! {
        @for fencing in fencings.iter().filter(|fencing| fencing.edited().is_some()) {
            section.fences {
                h2 { "Fences under " (fencing.model()) }
                @match &fencing.result {
                    FenceResult::Repaired(repair) => (inserted(fencing, repair)),
                    FenceResult::Audited(audit) => (audited(fencing, audit)),
                    FenceResult::Beyond(_) => {},
                }
                @for (path, hunks) in fencing.c_diffs() { div.c { h4 { (clipped(&path, LINE)) } (diff(&hunks)) } }
                @for (place, advice) in fencing.c_advice().iter().take(FENCES) {
                    p { code { b { (clipped(place, LINE)) } } ": " (clipped(advice, SENTENCE)) }
                }
                @if !fencing.answers_in_c() { (diff(&fencing.diff())) }
                (costs(fencing))
            }
        }
        (traces::tabs(witnesses, "What goes wrong in the file as it stands"))
    })
}

fn inserted(fencing: &Fencing, repair: &Repair) -> Markup {
    html! {
        ol.links {
            @for fence in repair.fences.iter().take(FENCES) {
                li { span {
                    @let barrier = html! { code { b { (fencing.subject.barrier(fence.mask)) } } };
                    @if let Some(place) = fencing.subject.beside_statement(fence.site) { (clipped(&place, SENTENCE)) ", " (barrier) }
                    @else {
                        (barrier) " after " (fencing.new_site(fence.site))
                    }
                    @if let Some(pair) = &fence.orders { " keeps " (clipped(&overtaking(fencing.subject, pair), SENTENCE)) } "."
                } }
            }
        }
        @if repair.fences.len() > FENCES { p.note { "These are the first " (FENCES) "." } }
    }
}

fn audited(fencing: &Fencing, audit: &Audit) -> Markup {
    html! {
        @if audit.fences.is_empty() { p { "The program has no fence to audit." } }
        @else {
            div.scrolls { table.figures {
                thead { tr { th { "line" } th.words { "fence" } th { "fails without, per million" } th { "cycles" } } }
                @for fence in audit.fences.iter().take(FENCES) {
                    tr {
                        th scope="row" { (fencing.site(fence.site)) }
                        td.words { code { b { (fencing.subject.barrier(fence.mask)) } } ": " (clipped(&fencing.remark(fence), SENTENCE)) }
                        td { (per_million(fence.without)) }
                        td { (change(audit.before, fence.without, true).unwrap_or("–".into())) }
                    }
                }
            } }
        }
        @if audit.fences.len() > FENCES { p.note { "These are the first " (FENCES) "." } }
    }
}

fn diff(hunks: &[Vec<DiffLine>]) -> Markup {
    const LINES: usize = 5 * FENCES;
    let lines: Vec<_> = hunks.iter().flat_map(|hunk| hunk.iter().enumerate()).collect();
    html! {
        @if !lines.is_empty() {
            div.listing.diff {
                @for (index, line) in lines.iter().take(LINES) {
                    div.apart[*index == 0].good[line.sign == '+'].bad[line.sign == '-'] data-line=[line.line] {
                        (line.sign) " " (clipped(&without_tabs(&line.text), LINE))
                    }
                }
                @if lines.len() > LINES { p.note { "… the rest is left out" } }
            }
        }
    }
}

fn costs(fencing: &Fencing) -> Markup {
    let Some((text, _, [before, after])) = fencing.edited() else { return html! {} };
    let adds_fences = matches!(fencing.result, FenceResult::Repaired(_));
    let rows = [("as it stands", before, None), ("edited", after, change(after, before, adds_fences))];
    html! {
        div.scrolls { table.figures {
            thead { tr { th.words { (counted(before.iterations, "iteration")) } th { "failures per million" } th { "mean cycles" } th { "cycles of waiting" } } }
            @for (name, measure, change) in &rows[..if text == fencing.subject.source.text { 1 } else { 2 }] {
                tr {
                    th.words scope="row" { (name) }
                    td { (per_million(*measure)) } td { (mean_cycles(*measure)) } td { (change.as_deref().unwrap_or_default()) }
                }
            }
        } }
    }
}
