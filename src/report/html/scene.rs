//! One trace in a page: what it shows, the machine and its timeline, and the graph.

use super::{SENTENCE, caveats, clipped, command, graph, player};
use crate::model::Edge;
use crate::report::story::{Narrator, Story};
use crate::report::trace::{End, Refuted, Trace};
use maud::{Markup, html};

/// The scene of `traces[n]` has the id `scene-n`. The script shows one at a time.
pub fn section(traces: &[Trace], title: &str) -> Markup {
    with_chooser(traces, title, &html! {})
}

/// The same, chosen by model.
pub fn tabs(traces: &[Trace], title: &str) -> Markup {
    let tabs = html! {
        @if traces.len() > 1 {
            nav.tabs { @for (index, trace) in traces.iter().enumerate() {
                button.choice type="button" data-scene={ "scene-" (index) } { (trace.model()) }
            } }
        }
    };
    with_chooser(traces, title, &tabs)
}

fn with_chooser(traces: &[Trace], title: &str, chooser: &Markup) -> Markup {
    /// The steps of all scenes together, and the fewest and most of one.
    const STEPS: (usize, usize, usize) = (2400, 50, 600);
    html! {
        @if let Some(share) = STEPS.0.checked_div(traces.len()) {
            section #execution {
                h2 { (title) }
                (chooser)
                @for (index, trace) in traces.iter().enumerate() {
                    (scene(trace, &format!("scene-{index}"), share.clamp(STEPS.1, STEPS.2)))
                }
            }
        }
    }
}

fn scene(trace: &Trace, id: &str, steps: usize) -> Markup {
    html! {
        article.scene id=(id) {
            h3 { (clipped(&trace.conclusion().text, SENTENCE)) }
            (caveats(&trace.caveats()))
            @if let Some(story) = trace.story().filter(|story| story.length() > 0) { (shown(&story, id, steps)) }
            @if let Some(refuted) = trace.refuted() { (forbidden(&refuted, id)) }
            @if trace.end() != Some(&End::Cycle) { (command(&trace.command())) }
        }
    }
}

const ACCESSES: usize = 28;

fn shown(story: &Story, id: &str, steps: usize) -> Markup {
    const SENTENCES: usize = 4;
    let (machine, timeline) = player::parts(story, steps);
    let cores = story.narrator.program().cores.len();
    html! {
        @for sentence in story.sentences().iter().take(SENTENCES) {
            p.reason { b { "▶ Reordered: " } (clipped(sentence, SENTENCE)) "." }
        }
        @if let Some(sentence) = story.orderliness() { p.note { (sentence) } }
        div.views.wide[cores > 2] {
            div.stage { (machine) (timeline) }
            div { (graph::figure(&story.narrator, &story.graph(ACCESSES), id)) }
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
    let name = |event| clipped(&narrator.name(event), super::LINE);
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
