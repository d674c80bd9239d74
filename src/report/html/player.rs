//! A story to step through: a picture of the machine, and the list of steps that drives it.

use super::{LINE, NAME, clipped};
use crate::cpu::Start;
use crate::model::EventId;
use crate::program::{Bytes, WordAddress};
use crate::report::numbers::counted;
use crate::report::story::{Clock, Frame, Holder, Scene, Story};
use indexmap::{IndexMap, IndexSet};
use maud::{Markup, PreEscaped, html};
use serde::Serialize;
use std::cmp::Reverse;

/// What the script needs to draw the machine after one step.
#[derive(Serialize)]
struct State {
    core: usize,
    /// `None` while a buffer moves.
    line: Option<u32>,
    event: Option<EventId>,
    /// The memory cell that the step writes, or reads from.
    cell: Option<usize>,
    writes: bool,
    /// The waiting stores: each one's buffer, event and text.
    stores: Vec<(usize, EventId, String)>,
    memory: Vec<String>,
}

struct Picture<'a> {
    story: &'a Story<'a>,
    start: Start<'a>,
    /// The cores' buffers, and then the shared ones from the cores towards memory.
    holders: IndexSet<Holder>,
    /// The memory that is drawn, with an access that names each cell.
    cells: IndexMap<(WordAddress, Bytes), EventId>,
}

impl<'a> Picture<'a> {
    const CELLS: usize = 16;
    const STORES: usize = 24;

    fn new(story: &'a Story<'a>, limit: usize) -> Self {
        let (program, execution) = (story.narrator.program(), story.execution());
        let paths = execution.topology.iter().flat_map(|tree| program.core_ids().map(|core| tree.path(core)));
        let mut nodes: Vec<_> = paths.flat_map(|path| path.iter().rev().enumerate()).collect();
        nodes.sort_by_key(|&(depth, _)| Reverse(depth));
        let shared = nodes.into_iter().map(|(_, &node)| Holder::Shared(node));
        let mut accesses: Vec<_> = story.cycle.iter().map(|edge| edge.from).collect();
        story.play(limit, |frame, _| accesses.extend(frame.access()));
        let mut cells: IndexMap<_, _> = accesses
            .into_iter()
            .map(|id| ((execution.event(id).access.word, execution.event(id).access.bytes), id))
            .collect();
        cells.truncate(Self::CELLS);
        cells.sort_by_cached_key(|_, &id| execution.event(id).access.address());
        let holders = program.core_ids().map(Holder::Core).chain(shared).collect();
        Self { story, start: Start::new(program), holders, cells }
    }

    fn memory(&self, scene: &Scene) -> Vec<String> {
        let narrator = &self.story.narrator;
        let value = |(&(word, bytes), &id): (&(WordAddress, Bytes), &EventId)| {
            let (written, new) = scene.written.get(&word).copied().unwrap_or_default();
            let bits = bytes.extract(written.merge(self.start.word(word), new));
            clipped(&narrator.value(bits, narrator.event(id).access.width()).to_string(), NAME)
        };
        self.cells.iter().map(value).collect()
    }

    fn state(&self, frame: &Frame, scene: &Scene) -> State {
        use crate::report::story::Source::{Initial, Memory};
        let (narrator, step) = (&self.story.narrator, frame.step);
        let is_at_memory = step.act.writes_memory() || matches!(step.act.source(), Some(Initial | Memory(_)));
        let access = frame.access().filter(|_| is_at_memory).map(|id| narrator.event(id).access);
        let store = |&(holder, id): &(Holder, EventId)| {
            Some((self.holders.get_index_of(&holder)?, id, clipped(&narrator.entry(id), NAME)))
        };
        State {
            core: step.core.index(),
            line: step.act.is_instruction().then(|| narrator.program().line(step.pc).0),
            event: frame.access(),
            cell: access.and_then(|access| self.cells.get_index_of(&(access.word, access.bytes))),
            writes: step.act.writes_memory(),
            stores: scene.waiting.iter().take(Self::STORES).filter_map(store).collect(),
            memory: self.memory(scene),
        }
    }

    fn machine(&self) -> Markup {
        let (narrator, cores) = (&self.story.narrator, self.story.narrator.program().cores.len());
        let span = |holder| {
            let owners = narrator.owners(holder);
            let column = |core: Option<&crate::program::CoreId>| core.map_or(0, |core| core.index()) + 1;
            format!("grid-column:{}/{}", column(owners.first()), column(owners.last()) + 1)
        };
        html! {
            div.scrolls { div.machine style={ "--cores:" (cores) } {
                @for core in 0..cores { div.processor { h4 { "core " (core) } div.window {} } }
                @for &holder in &self.holders {
                    div.buffer style=(span(holder)) { h4 { (clipped(&narrator.holder(holder), NAME)) } }
                }
                div.memory {
                    h4 { "memory" }
                    @for (&id, value) in self.cells.values().zip(self.memory(&Scene::default())) {
                        span.cell { (clipped(&narrator.address(id), NAME)) "=" b { (value) } }
                    }
                }
            } }
        }
    }

    fn row(&self, frame: &Frame) -> Markup {
        let (narrator, step) = (&self.story.narrator, frame.step);
        let (deed, detail) = narrator.phrases(frame);
        html! {
            @if frame.skipped > 0 { li.gap { "⋮ " (counted(frame.skipped, "step")) " left out" } }
            li.step.early[frame.reordering.is_some()].late[frame.is_overtaken].moves[!step.act.is_instruction()] {
                span.time { @if self.story.clock == Clock::Cycles { (step.time) } @else { (frame.number) } }
                span.lane { span.deed style={ "--core:" (step.core.index()) } {
                    span.who { "core " (step.core) ", " (narrator.line(step.pc)) ": " }
                    b { (clipped(&deed, LINE)) }
                    @if !detail.is_empty() { " " small { (detail) } }
                    @if let Some(reordering) = frame.reordering { " " em { "▶ " (reordering.brief(narrator)) } }
                    @if let Some(repeat) = frame.repeat { " " i { (repeat) } }
                } }
            }
        }
    }
}

/// The machine with its controls, and the timeline, of at most `limit` steps.
pub fn parts(story: &Story, limit: usize) -> (Markup, Markup) {
    let picture = Picture::new(story, limit);
    let (mut states, mut rows) = (Vec::new(), Vec::new());
    story.play(limit, |frame, scene| {
        states.push(picture.state(frame, scene));
        rows.push(picture.row(frame));
    });
    // Without `<`, no text can close the element or open a comment in it.
    let data = crate::report::json::line(&states).replace('<', "\\u003c");
    let cores = story.narrator.program().cores.len();
    let machine = html! {
        div.player {
            (picture.machine())
            p.caption aria-live="polite" {}
            div.controls {
                button type="button" data-move="-1" aria-label="Previous step" { "←" }
                button.play type="button" { "Play" }
                button type="button" data-move="1" aria-label="Next step" { "→" }
                input type="range" min="0" max=(rows.len()) aria-label="Step";
                output {}
            }
            script type="application/json" { (PreEscaped(data)) }
        }
    };
    let timeline = html! {
        div.timeline style={ "--cores:" (cores) } {
            div.heads aria-hidden="true" {
                span.time { @if story.clock == Clock::Cycles { "cycle" } @else { "step" } }
                span.lane { @for core in 0..cores { span style={ "--core:" (core) } { @if cores <= 4 { "core " } (core) } } }
            }
            ol tabindex="0" aria-label="Steps; the arrow keys move through them" { @for row in rows { (row) } }
        }
    };
    (machine, timeline)
}
