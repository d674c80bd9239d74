//! Tells the calls of the thread library, and what is printed, in place of the accesses that carry them out.

use crate::analysis::Subject;
use crate::model::{Event, EventId, Execution, Objects};
use crate::program::{CoreId, Role, Threads};
use crate::report::threads::object_name;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct LibraryCalls {
    /// What each access that is worth showing does, such as `locks m`. The library's others are left out.
    phrases: FxHashMap<EventId, String>,
    /// For each core, its threads in order: the first event of each, and its number and start function.
    threads: FxHashMap<CoreId, Vec<(EventId, usize, String)>>,
}

impl LibraryCalls {
    pub fn new(subject: &Subject, execution: &Execution, objects: &Objects) -> Self {
        let mut calls = Self::default();
        let threads = subject.program.threads.as_ref();
        if let Some(threads) = threads {
            calls.number_threads(threads, execution);
        }
        let mut lines = FxHashMap::<CoreId, (EventId, Vec<u8>)>::default();
        for (id, event) in execution.ids().zip(&execution.events) {
            let is_output = event.access.role == Role::Output;
            if is_output {
                let (last, text) = lines.entry(event.core).or_default();
                *last = id;
                text.push(event.access.address().0 as u8);
            }
            let is_whole = |(_, text): &(EventId, Vec<u8>)| !is_output || text.ends_with(b"\n");
            if event.access.role != Role::Internal && lines.get(&event.core).is_some_and(is_whole) {
                calls.print(lines.remove(&event.core));
            }
            let other = threads.and_then(|threads| threads.core_of(event.access.address()));
            let phrase = calls.phrase(id, event, other, || {
                let names = objects.names(&subject.program, execution, id);
                object_name(subject, &names, event.access.address())
            });
            calls.phrases.extend(phrase.map(|phrase| (id, phrase)));
        }
        lines.into_values().for_each(|line| calls.print(Some(line)));
        calls
    }

    fn number_threads(&mut self, threads: &Threads, execution: &Execution) {
        self.threads.insert(CoreId::new(0), vec![(EventId(0), 0, "main".into())]);
        let mut creations: Vec<_> =
            execution.ids().filter(|&id| execution.event(id).access.role == Role::Create).collect();
        creations.sort_by_key(|&id| execution.event(id).issued);
        for (id, number) in creations.into_iter().zip(1..) {
            let access = execution.event(id).access;
            let function = Threads::start_function(access.apply(0)).and_then(|pc| threads.functions.get(&pc));
            if let Some(core) = threads.core_of(access.address()) {
                self.threads.entry(core).or_default().push((
                    id,
                    number,
                    function.map_or("?".into(), String::clone),
                ));
            }
        }
    }

    fn print(&mut self, line: Option<(EventId, Vec<u8>)>) {
        self.phrases
            .extend(line.map(|(id, text)| (id, format!("prints {:?}", String::from_utf8_lossy(&text)))));
    }

    /// The number and the start function of the thread that `core` has at the time of `event`.
    pub fn thread(&self, core: CoreId, event: EventId) -> Option<(usize, &str)> {
        let threads = self.threads.get(&core)?;
        let (_, number, function) = threads.iter().rfind(|(first, ..)| *first <= event).or(threads.first())?;
        Some((*number, function))
    }

    /// `thread 1 (worker)`, if `core` runs only that thread.
    pub fn sole_thread(&self, core: CoreId) -> Option<String> {
        let [(_, number, function)] = &self.threads.get(&core)?[..] else { return None };
        Some(format!("thread {number} ({function})"))
    }

    pub fn get(&self, event: EventId) -> Option<&str> {
        self.phrases.get(&event).map(String::as_str)
    }

    /// `other` is the core whose record the access touches.
    fn phrase(
        &self,
        id: EventId,
        event: &Event,
        other: Option<CoreId>,
        object: impl Fn() -> String,
    ) -> Option<String> {
        let thread = || {
            let named = other.and_then(|core| self.thread(core, id));
            named.map_or("a thread".into(), |(number, function)| format!("thread {number} ({function})"))
        };
        let has_failed = event.access.is_failed_cas(event.found);
        Some(match event.access.role {
            Role::Lock if has_failed => format!("fails to lock {}", object()),
            Role::Begin if event.found == 0 => "starts".into(),
            Role::Rejoin => format!("joins {}", object().trim_start_matches("end of ")),
            Role::NewCell => format!("makes {}", object()),
            Role::Lock | Role::Acquire => format!("locks {}", object()),
            Role::ReadLock => format!("locks {} to read", object()),
            Role::Unlock | Role::ReadUnlock => format!("unlocks {}", object()),
            Role::Create => format!("creates {}", thread()),
            Role::Start => format!("{} starts", thread()),
            Role::End => format!("{} ends", thread()),
            Role::Join => format!("joins {}", thread()),
            Role::Post => format!("posts to {}", object()),
            Role::Wait => format!("takes from {}", object()),
            Role::Signal => format!("wakes {}", thread()),
            Role::Wake | Role::Leave => "is woken".into(),
            Role::Arrive if !has_failed => format!("arrives at {}", object()),
            Role::OnceDone => format!("completes {}", object()),
            Role::BeginAtomic => "begins an atomic section".into(),
            Role::EndAtomic => "ends the atomic section".into(),
            Role::Choice | Role::Draw => format!("chooses {}", event.found as i64),
            _ => return None,
        })
    }
}
