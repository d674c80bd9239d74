//! What a step does, in a few words.

use super::{Action, Frame, Narrator, Repeat, Step};
use crate::model::CacheResult;
use crate::program::Value;
use crate::report::numbers::grouped;
use std::fmt;

impl Narrator<'_> {
    /// What the step found in its core's caches. A store looks there when it reaches memory.
    pub fn cache_result(&self, step: Step) -> Option<CacheResult> {
        let uses_its_line = step.act.writes_memory() || matches!(step.act, Action::Load(_));
        self.event(step.event.filter(|_| uses_its_line)?).cache
    }

    /// The action, such as `reads x=1`, and a detail, which may be empty.
    pub fn phrases(&self, frame: &Frame) -> (String, String) {
        let step = frame.step;
        if let Some(phrase) = frame.access().and_then(|id| self.calls.get(id)) {
            return (phrase.into(), String::new());
        }
        let text = |value: Option<Value>| value.map_or(String::new(), |value| value.to_string());
        let words = step.event.map(|id| (self.address(id), text(self.read(id)), text(self.written(id))));
        let (address, read, written) = words.unwrap_or_default();
        let description = match step.act {
            Action::Load(_) => format!("reads {address}={read}"),
            Action::Atomic(_) if read == written => format!("keeps {address}={read}"),
            Action::Atomic(_) => format!("turns {address}={read} into {written}"),
            Action::Store => format!("writes {address}={written}"),
            Action::Buffer => format!("buffers {address}={written}"),
            Action::Hop(_) => format!("{address}={written} moves up"),
            Action::Drain => format!("{address}={written} reaches memory"),
            Action::Barrier(fence) => self.subject.barrier(fence),
        };
        let mut detail = match step.act {
            Action::Load(source) | Action::Atomic(source) => self.source(source),
            Action::Store => "to memory".into(),
            _ => String::new(),
        };
        if let Some(result) = self.cache_result(step) {
            let word = match result {
                CacheResult::Hit => "hit",
                CacheResult::Upgrade => "upgrade",
                CacheResult::Miss => "miss",
            };
            detail += &format!("{}{word}", if detail.is_empty() { "" } else { ", " });
        }
        if let Some(load) = frame.passes.filter(|_| frame.reordering.is_none()) {
            let comma = if detail.is_empty() { "" } else { ", " };
            detail += &format!("{comma}ahead of {}", self.line(self.event(load).pc));
        }
        (description, detail)
    }
}

impl fmt::Display for Repeat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = if self.accesses == 1 { String::new() } else { format!("the last {}, ", self.accesses) };
        match self.rounds {
            1 => write!(f, "↻ {what}once more"),
            rounds => write!(f, "↻ {what}{} more times", grouped(rounds)),
        }
    }
}
