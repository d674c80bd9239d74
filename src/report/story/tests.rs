//! A story must agree with itself: what it says a load read is what its own picture holds there.

use super::{Action, Clock, ReadFrom, StoreBuffer, Story};
use crate::analysis::Subject;
use crate::cpu::Start;
use crate::generate::examples;
use crate::model::{Execution, Model};
use crate::sim::{self, Config, Control, Settings};
use crate::syntax::{self, parse};
use crate::verify::{self, Find, Limits, Options};

fn subjects() -> impl Iterator<Item = Subject> {
    examples::ALL.iter().map(|example| {
        let source = syntax::Source::new(example.name, example.text);
        Subject { program: parse(&source).unwrap().program, source, compiled: None }
    })
}

/// Returns whether there was a cycle.
fn check(subject: &Subject, model: Model, execution: &Execution, clock: Clock) -> bool {
    let (story, start) = (Story::new(subject, model.into(), execution, clock), Start::new(&subject.program));
    let name = format!("{} under {model}, in {clock:?}", subject.source.path);
    assert_eq!(story.cycle.is_empty(), story.reorderings.is_empty(), "{name}");
    assert_eq!(story.cycle.is_empty(), execution.shortest_cycle().is_none(), "{name}");
    let (mut time, mut marked, mut waiting) = (0, 0, 0);
    story.play(usize::MAX, |frame, buffers| {
        assert!(std::mem::replace(&mut time, frame.step.time) <= time, "{name}: time runs back at {frame:?}");
        (marked, waiting) = (marked + usize::from(frame.reordering.is_some()), buffers.waiting.len());
        let (Some(id), Action::Load(source)) = (frame.access(), frame.step.act) else { return };
        let load = execution.event(id);
        let (bytes, new) = buffers.written.get(&load.access.word).copied().unwrap_or_default();
        let in_memory = load.access.bytes.extract(bytes.merge(start.word(load.access.word), new));
        let holder =
            |store| buffers.waiting.iter().find(|(_, other)| *other == store).map(|&(holder, _)| holder);
        let agrees = match source {
            ReadFrom::Initial | ReadFrom::Memory(_) => load.read() == Some(in_memory),
            // A load that runs ahead may read a store that its core has yet to reach.
            ReadFrom::OwnBuffer(store) => {
                holder(store).is_none_or(|holder| holder == StoreBuffer::Core(load.core))
            }
            ReadFrom::SharedBuffer(store) => {
                story.is_folded(store) || matches!(holder(store), Some(StoreBuffer::Shared(_)))
            }
            ReadFrom::Old(_) => model == Model::Nsw,
            ReadFrom::Several => false,
        };
        let written = source.store().map(|store| execution.event(store).written());
        assert!(agrees && written.is_none_or(|written| written == load.read()), "{name}: {frame:?}");
    });
    assert_eq!((marked, waiting), (story.reorderings.len(), 0), "{name}");
    !story.cycle.is_empty()
}

#[test]
fn replays_are_told_truly() {
    let mut cycles = 0;
    for subject in subjects() {
        for model in Model::ALL.into_iter().filter(|model| model.can_run()) {
            let settings = Settings::new(model, Config::preset("stress").unwrap());
            for iteration in 0..20 {
                let replay =
                    sim::replay(&subject.program, &settings, iteration, &Control::default()).unwrap();
                cycles += usize::from(check(&subject, model, &replay.execution, Clock::Cycles));
            }
        }
    }
    assert!(cycles > 0);
}

#[test]
fn witnesses_are_told_truly() {
    let options = Options { limits: Limits { states: 5000, ..Limits::QUICK }, ..Options::default() };
    let mut cycles = 0;
    for subject in subjects() {
        let claim = subject.program.claim.as_ref().unwrap();
        let wanted = |find: &Find| matches!(find, Find::Outcome(outcome) if claim.singles_out(outcome));
        for model in Model::ALL {
            if let Ok(witness) = verify::witness(&subject.program, model, &options, &wanted) {
                cycles += usize::from(check(&subject, model, &witness.execution, Clock::Moves));
            }
        }
    }
    assert!(cycles > 0);
}
