//! The player that steps through an execution: its controls, a diagram of the machine, and a timeline.

use super::markup::{LINE, NAME, clipped};
use super::source::line_key;
use crate::analysis::End;
use crate::cpu::Start;
use crate::model::EventId;
use crate::program::{Bytes, CoreId, Pc, WordAddress};
use crate::report::numbers::counted;
use crate::report::story::{BufferState, Clock, Frame, StoreBuffer, Story};
use indexmap::{IndexMap, IndexSet};
use maud::{Markup, PreEscaped, html};
use serde::Serialize;
use std::cmp::Reverse;

/// What the script needs to draw the machine after one step.
#[derive(Clone, Default, Serialize)]
struct StepState {
    /// `None` for a fault in the `setup` or `final` function.
    core: Option<usize>,
    /// The line's key in the listing. It is `None` when a buffer acts, and no instruction.
    line: Option<u64>,
    event: Option<EventId>,
    /// The memory cell that the step writes, or reads from.
    cell: Option<usize>,
    writes: bool,
    /// Each buffered store's buffer, event and text, and whether a reordering passes it.
    stores: Vec<(usize, EventId, String, bool)>,
    memory: Vec<String>,
}

struct MachineDiagram<'a> {
    story: &'a Story<'a>,
    start: Start<'a>,
    /// The cores' buffers, and then the shared ones from the cores towards memory.
    holders: IndexSet<StoreBuffer>,
    /// The memory that is drawn, with an access that names each cell.
    cells: IndexMap<(WordAddress, Bytes), EventId>,
}

impl<'a> MachineDiagram<'a> {
    const CELLS: usize = 16;
    const STORES: usize = 24;

    fn new(story: &'a Story<'a>, limit: usize) -> Self {
        let (program, execution) = (story.narrator.program(), story.execution());
        let paths = execution.topology.iter().flat_map(|tree| program.core_ids().map(|core| tree.path(core)));
        let mut nodes: Vec<_> = paths.flat_map(|path| path.iter().rev().enumerate()).collect();
        nodes.sort_by_key(|&(depth, _)| Reverse(depth));
        let shared = nodes.into_iter().map(|(_, &node)| StoreBuffer::Shared(node));
        let mut accesses: Vec<_> = story.cycle.iter().map(|edge| edge.from).collect();
        story.play(limit, |frame, _| accesses.extend(frame.access()));
        let mut cells: IndexMap<_, _> = accesses
            .into_iter()
            .map(|id| ((execution.event(id).access.word, execution.event(id).access.bytes), id))
            .collect();
        cells.truncate(Self::CELLS);
        cells.sort_by_cached_key(|_, &id| execution.event(id).access.address());
        let holders = program.core_ids().map(StoreBuffer::Core).chain(shared).collect();
        Self { story, start: Start::new(program), holders, cells }
    }

    fn memory(&self, buffers: &BufferState) -> Vec<String> {
        let narrator = &self.story.narrator;
        let value = |(&(word, bytes), &id): (&(WordAddress, Bytes), &EventId)| {
            let (written, new) = buffers.written.get(&word).copied().unwrap_or_default();
            let bits = bytes.extract(written.merge(self.start.word(word), new));
            clipped(&narrator.value(id, bits).to_string(), NAME)
        };
        self.cells.iter().map(value).collect()
    }

    fn state(&self, frame: &Frame, buffers: &BufferState) -> StepState {
        use crate::report::story::ReadFrom::{Initial, Memory};
        let (narrator, step) = (&self.story.narrator, frame.step);
        let is_at_memory = step.act.writes_memory() || matches!(step.act.source(), Some(Initial | Memory(_)));
        let access = frame.access().filter(|_| is_at_memory).map(|id| narrator.event(id).access);
        let store = |&(holder, id): &(StoreBuffer, EventId)| {
            let is_late = self.story.reorderings.iter().any(|reordering| reordering.late == id);
            Some((self.holders.get_index_of(&holder)?, id, clipped(&narrator.entry(id), NAME), is_late))
        };
        StepState {
            core: Some(step.core.index()),
            line: step.act.is_instruction().then(|| line_key(narrator.subject, step.pc)),
            event: frame.access(),
            cell: access.and_then(|access| self.cells.get_index_of(&(access.word, access.bytes))),
            writes: step.act.writes_memory(),
            stores: buffers.waiting.iter().take(Self::STORES).filter_map(store).collect(),
            memory: self.memory(buffers),
        }
    }

    fn machine(&self) -> Markup {
        let (narrator, cores) = (&self.story.narrator, self.story.narrator.program().cores.len());
        let span = |holder| {
            let owners = narrator.owners(holder);
            let column = |core: Option<&CoreId>| core.map_or(0, |core| core.index()) + 1;
            format!("grid-column:{}/{}", column(owners.first()), column(owners.last()) + 1)
        };
        html! {
            div.scrolls { div.machine style={ "--cores:" (cores) } {
                @for core in 0..cores { div.processor { h4 { (narrator.subject.agent()) " " (core) } div.window {} } }
                @for &holder in &self.holders {
                    div.buffer style=(span(holder)) { h4 { (clipped(&narrator.holder(holder), NAME)) } }
                }
                div.memory {
                    h4 { "memory" }
                    @for (&id, value) in self.cells.values().zip(self.memory(&BufferState::default())) {
                        span.cell { (clipped(&narrator.address(id), NAME)) "=" b { (value) } }
                    }
                }
            } }
        }
    }

    /// The line number and the statement at `pc`.
    fn statement(&self, pc: Pc) -> Markup {
        let narrator = &self.story.narrator;
        let (line, text) = (narrator.subject.brief_line(pc), clipped(&narrator.statement(pc), LINE));
        html! { code.statement { span { (line) } " " (text) } }
    }

    /// Names the access that passes the one in `frame`, if a reordering does so.
    fn passed_by(&self, frame: &Frame) -> Option<String> {
        let narrator = &self.story.narrator;
        let reordering = self.story.reorderings.iter().find(|it| Some(it.late) == frame.access())?;
        let early = narrator.event(reordering.early);
        Some(match early.core == frame.step.core {
            true => format!("passed by {}", narrator.line(early.pc)),
            false => format!("seen early by {} {}", narrator.subject.agent(), early.core),
        })
    }

    fn row(&self, frame: &Frame) -> Markup {
        let (narrator, step) = (&self.story.narrator, frame.step);
        let (action, detail) = narrator.phrases(frame);
        html! {
            @if frame.skipped > 0 { li.gap { "⋮ " (counted(frame.skipped, "step")) " left out" } }
            li.step.early[frame.reordering.is_some()].late[frame.is_overtaken].moves[!step.act.is_instruction()] {
                span.time { @if self.story.clock == Clock::Cycles { (step.time) } @else { (frame.number) } }
                span.lane { span.entry style={ "--core:" (step.core.index()) } {
                    (self.statement(step.pc))
                    span.action {
                        span.who { (narrator.subject.agent()) " " (step.core) ", " (narrator.line(step.pc)) ": " }
                        b { (clipped(&action, LINE)) }
                        @if !detail.is_empty() { " " small { (detail) } }
                        @if let Some(reordering) = frame.reordering { " " em { "▶ " (reordering.brief(narrator)) } }
                        @if let Some(passer) = self.passed_by(frame) { " " mark { "▷ " (passer) } }
                        @if let Some(repeat) = frame.repeat { " " i { (repeat) } }
                    }
                } }
            }
        }
    }

    /// A last step that shows `core` failing at `pc`, with buffers and memory as they are in `last`.
    fn failure(&self, core: CoreId, pc: Pc, action: &str, last: &StepState) -> (StepState, Markup) {
        let narrator = &self.story.narrator;
        let column = Some(core.index()).filter(|&index| index < narrator.program().cores.len());
        let state = StepState {
            core: column,
            line: Some(line_key(narrator.subject, pc)),
            stores: last.stores.clone(),
            memory: last.memory.clone(),
            ..StepState::default()
        };
        let row = html! {
            li.step.fails {
                span.time { "end" }
                span.lane { span.entry style={ "--core:" (column.unwrap_or(0)) } {
                    (self.statement(pc))
                    span.action {
                        @if column.is_some() { span.who { (narrator.subject.agent()) " " (core) ", " (narrator.line(pc)) ": " } }
                        @else { "the " (core) " function " }
                        b { "✗ " (clipped(action, LINE)) }
                    }
                } }
            }
        };
        (state, row)
    }
}

/// The machine with its controls, and the timeline. They show at most `limit` steps, and then any
/// fault or hang. `None` if there is nothing to show.
pub fn parts(story: &Story, end: &End, limit: usize) -> Option<(Markup, Markup)> {
    let diagram = MachineDiagram::new(story, limit);
    let mut steps = Vec::new();
    story.play(limit, |frame, buffers| steps.push((diagram.state(frame, buffers), diagram.row(frame))));
    let initial = || StepState { memory: diagram.memory(&BufferState::default()), ..StepState::default() };
    let last = steps.last().map_or_else(initial, |(state, _)| state.clone());
    match end {
        End::Fault(fault) => {
            steps.push(diagram.failure(fault.core, fault.pc, &format!("faults: {}", fault.kind), &last));
        }
        End::Breach(breach) => {
            let property = story.narrator.program().property(breach.property);
            let what =
                if property.kind.is_liveness() { "starves".into() } else { format!("breaks {property}") };
            steps.extend(breach.cores.iter().map(|&(core, pc)| diagram.failure(core, pc, &what, &last)));
        }
        End::Hang(stuck) => {
            steps.extend(stuck.iter().map(|&(core, pc)| diagram.failure(core, pc, "never finishes", &last)));
        }
        _ => {}
    }
    if steps.is_empty() {
        return None;
    }
    let (states, rows): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    // Without `<`, no text can close the element or open a comment in it.
    let data = crate::report::json::line(&states).replace('<', "\\u003c");
    let cores = story.narrator.program().cores.len();
    let machine = html! {
        div.player {
            // The controls come first, so that they stay put when a buffer or the caption grows.
            div.controls {
                button type="button" data-move="-1" aria-label="Previous step" { "←" }
                button.play type="button" { "Play" }
                button type="button" data-move="1" aria-label="Next step" { "→" }
                input type="range" min="0" max=(rows.len()) aria-label="Step";
                output {}
            }
            (diagram.machine())
            p.caption aria-live="polite" {}
            script type="application/json" { (PreEscaped(data)) }
        }
    };
    let timeline = html! {
        div.timeline style={ "--cores:" (cores) } {
            div.heads aria-hidden="true" {
                span.time { @if story.clock == Clock::Cycles { "cycle" } @else { "step" } }
                span.lane { @for core in 0..cores { span style={ "--core:" (core) } { @if cores <= 4 { (story.narrator.subject.agent()) " " } (core) } } }
            }
            ol tabindex="0" aria-label="Steps; the arrow keys move through them" { @for row in rows { (row) } }
        }
    };
    Some((machine, timeline))
}
