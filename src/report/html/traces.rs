//! The traces of a page. Each has a summary, a player and an execution graph.

use super::markup::{LINE, SENTENCE, caveats, clipped, command};
use super::{graph, player};
use crate::analysis::{End, Trace, Verdict};
use crate::model::Edge;
use crate::report::story::{Narrator, Story};
use crate::report::trace::Refuted;
use maud::{Markup, html};

/// All traces of a page share this many steps, but each gets from `FEWEST_STEPS` to `MOST_STEPS`.
const TOTAL_STEPS: usize = 2400;
const FEWEST_STEPS: usize = 50;
const MOST_STEPS: usize = 600;

/// Traces that buttons elsewhere choose by their ids, `trace-0` and so on. The script shows one at a
/// time, and starts with the first.
pub fn section(traces: &[Trace], title: &str) -> Markup {
    with_chooser(traces, title, &html! {}, 0)
}

/// Traces with a tab for each one's model. The page opens on a failure, or else on an execution.
pub fn tabs(traces: &[Trace], title: &str) -> Markup {
    let tabs = html! {
        @if traces.len() > 1 {
            nav.tabs { @for (index, trace) in traces.iter().enumerate() {
                button.choice type="button" data-trace={ "trace-" (index) } { (trace.model()) }
            } }
        }
    };
    let rank = |trace: &Trace| (trace.execution().is_none(), trace.verdict() != Verdict::Violated);
    let initial = (0..traces.len()).min_by_key(|&index| rank(&traces[index]));
    with_chooser(traces, title, &tabs, initial.unwrap_or(0))
}

fn with_chooser(traces: &[Trace], title: &str, chooser: &Markup, initial: usize) -> Markup {
    html! {
        @if let Some(share) = TOTAL_STEPS.checked_div(traces.len()) {
            section #execution data-initial={ "trace-" (initial) } {
                h2 { (title) }
                (chooser)
                @for (index, trace) in traces.iter().enumerate() {
                    (article(trace, &format!("trace-{index}"), share.clamp(FEWEST_STEPS, MOST_STEPS)))
                }
            }
        }
    }
}

fn article(trace: &Trace, id: &str, steps: usize) -> Markup {
    html! {
        article.trace id=(id) {
            h3 { (clipped(&trace.conclusion().text, SENTENCE)) }
            (caveats(&trace.caveats()))
            @if let Some((story, end)) = trace.story().zip(trace.end()) { (execution(&story, end, id, steps)) }
            @if let Some(refuted) = trace.refuted() { (forbidden(&refuted, id)) }
            @if trace.end() != Some(&End::Cycle) { (command(&trace.command())) }
        }
    }
}

/// The most accesses in one graph.
const ACCESSES: usize = 28;

fn execution(story: &Story, end: &End, id: &str, steps: usize) -> Markup {
    const SENTENCES: usize = 4;
    let Some((machine, timeline)) = player::parts(story, end, steps) else { return html! {} };
    let cores = story.narrator.program().cores.len();
    html! {
        @for sentence in story.sentences().iter().take(SENTENCES) {
            p.reason { b { "▶ Reordered: " } (clipped(sentence, SENTENCE)) "." }
        }
        @if let Some(sentence) = story.orderliness().filter(|_| story.length() > 0) { p.note { (sentence) } }
        div.views.wide[cores > 2] {
            div.stage { (machine) (timeline) }
            @if story.length() > 0 { div { (graph::figure(&story.narrator, &story.graph(ACCESSES), id)) } }
        }
    }
}

fn forbidden(refuted: &Refuted, id: &str) -> Markup {
    html! {
        p.reason { (clipped(&refuted.sentence(), SENTENCE)) }
        div.views {
            (cycle(&refuted.narrator, &refuted.cycle, |edge| refuted.reason(edge)))
            (graph::figure(&refuted.narrator, &refuted.graph(ACCESSES), id))
        }
    }
}

fn cycle(narrator: &Narrator, cycle: &[Edge], reason: impl Fn(&Edge) -> Option<String>) -> Markup {
    let name = |event| clipped(&narrator.name(event), LINE);
    html! {
        ol.links {
            @for edge in cycle.iter().take(ACCESSES) {
                li {
                    b.(edge.relation.name()) { (edge.relation.name()) } " "
                    span {
                        (name(edge.from)) " " (edge.relation.phrase()) " " (name(edge.to))
                        @if let Some(reason) = reason(edge) { br; strong { (reason) } }
                    }
                }
            }
        }
    }
}
