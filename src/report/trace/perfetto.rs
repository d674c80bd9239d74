//! Chrome's trace-event format, which Perfetto opens. A cycle, or a step, shows as a microsecond.

use crate::analysis::Trace;
use crate::report::json;
use crate::report::story::{Action, Clock, Story};
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

impl Trace {
    /// Unless `all`, a long execution is cut down to an excerpt.
    pub fn perfetto(&self, all: bool) -> String {
        const EXCERPT: usize = 50_000;
        let title = format!("{} under {}", self.subject.source.path, self.model());
        let mut events = vec![json!({"ph": "M", "pid": 1, "name": "process_name", "args": {"name": title}})];
        for core in 0..self.subject.program.cores.len() {
            let args = json!({"name": format!("core {core}")});
            events.push(json!({"ph": "M", "pid": 1, "tid": core + 1, "name": "thread_name", "args": args}));
        }
        if let Some(story) = self.story() {
            add_steps(&mut events, &story, if all { usize::MAX } else { EXCERPT });
        }
        json::line(&json!({"traceEvents": events, "otherData": {"conclusion": self.conclusion().text}}))
    }
}

/// A slice for each instruction, a span for each store's wait, and an arrow from a store to each
/// load that reads it.
fn add_steps(events: &mut Vec<Value>, story: &Story, limit: usize) {
    let narrator = &story.narrator;
    let (mut issued, mut waiting, mut end) = (FxHashMap::default(), indexmap::IndexSet::new(), 0);
    let span = |phase, store: crate::model::EventId, time: u64| {
        let core = narrator.event(store).core;
        let name = format!("core {core} buffers {}", narrator.entry(store));
        json!({"ph": phase, "pid": 1, "tid": core.index() + 1, "ts": time, "cat": "buffer", "id": store, "name": name})
    };
    story.play(limit, |frame, _| {
        let (step, thread) = (frame.step, frame.step.core.index() + 1);
        let time = if story.clock == Clock::Cycles { step.time } else { frame.number as u64 };
        end = end.max(time + 1);
        if step.act.is_instruction() {
            let (name, detail) = narrator.phrases(frame);
            let args = json!({
                "line": narrator.program().line(step.pc),
                "source": crate::syntax::single_spaced(narrator.subject.statement_in_file(step.pc)),
                "detail": detail,
                "repeat": frame.repeat.map(|repeat| repeat.to_string()),
                "reordering": frame.reordering.map(|reordering| reordering.sentence(narrator)),
            });
            events.push(json!({"ph": "X", "pid": 1, "tid": thread, "ts": time, "dur": 1, "cat": "access", "name": name, "args": args}));
        }
        if let Some(&source) = step.act.source().and_then(|source| issued.get(&source.store()?)) {
            for (phase, (thread, time)) in [("s", source), ("f", (thread, time))] {
                events.push(json!({"ph": phase, "bp": "e", "pid": 1, "tid": thread, "ts": time, "cat": "rf", "name": "rf", "id": frame.number}));
            }
        }
        let Some(event) = frame.access() else { return };
        if step.act.is_instruction() {
            issued.insert(event, (thread, time));
        }
        if step.act == Action::Buffer {
            waiting.insert(event);
            events.push(span("b", event, time));
        } else if step.act == Action::Drain && waiting.swap_remove(&event) {
            events.push(span("e", event, time));
        }
    });
    events.extend(waiting.into_iter().map(|store| span("e", store, end)));
}
