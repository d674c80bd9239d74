//! The threads of a program with `main`, in the user's terms.

use super::numbers::{counted, listed, listed_up_to};
use crate::analysis::Subject;
use crate::program::{Address, CoreId, Names, Pc, Role, Threads, Wait, Width};
use crate::verify::Limit;
use std::collections::BTreeSet;

impl Subject {
    /// `core 1`, or with `main`, `thread 1 (worker)`.
    pub fn thread(&self, core: CoreId) -> String {
        let Some(threads) = &self.program.threads else { return format!("{} {core}", self.agent()) };
        match threads.starts.get(core.index()).and_then(|start| threads.functions.get(&(*start)?)) {
            _ if core.index() == 0 => "thread 0 (main)".into(),
            Some(function) => format!("thread {core} ({function})"),
            None => format!("the thread on core {core}"),
        }
    }
}

/// Which thread waits for what, and who holds it. The other `stuck` cores loop for ever.
pub fn waiting(subject: &Subject, stuck: &[(CoreId, Pc)], waits: &[Wait]) -> String {
    const NAMED: usize = 8;
    let clause = |&(core, pc): &(CoreId, Pc)| {
        let state = match waits.iter().find(|wait| wait.core == core) {
            Some(wait) => format!("waits {}", awaited(subject, wait, stuck)),
            None => "loops".into(),
        };
        format!("{} {state} at {}", subject.thread(core), subject.line(pc))
    };
    let mut clauses: Vec<_> = stuck.iter().take(NAMED).map(clause).collect();
    clauses.extend((stuck.len() > NAMED).then(|| format!("and {} more", stuck.len() - NAMED)));
    clauses.join("; ")
}

/// The name of a lock or the like, without the C library's own members, whose names start with `__`.
pub fn object_name(subject: &Subject, names: &Names, address: Address) -> String {
    let first_member = names.location(address, Width::Byte);
    let whole = first_member.as_ref().map(|name| name.split(".__").next().unwrap_or(name).to_owned());
    whole.unwrap_or_else(|| subject.program.address_name(address))
}

fn awaited(subject: &Subject, wait: &Wait, stuck: &[(CoreId, Pc)]) -> String {
    let object = object_name(subject, &subject.program.names(), wait.object);
    match (wait.role, wait.holder) {
        (Role::Join, Some(core)) => format!("for {} to end", subject.thread(core)),
        (_, Some(core)) if core == wait.core => format!("for `{object}`, which it holds itself,"),
        (_, Some(core)) if stuck.iter().any(|&(other, _)| other == core) => {
            format!("for `{object}`, which {} holds,", subject.thread(core))
        }
        (_, Some(core)) => format!("for `{object}`, which {} held when it ended,", subject.thread(core)),
        (Role::Lock, None) => format!("for the readers of `{object}`"),
        (Role::Wait, _) => format!("for a post to `{object}`"),
        (Role::Wake, _) => format!("for a signal on `{object}`"),
        (Role::Leave, _) => format!("for the other threads of the barrier `{object}`"),
        (Role::Once, _) => format!("for the routine of `{object}` to return"),
        _ => format!("for `{object}`"),
    }
}

/// What no verdict on a program with `main` covers, as sentences that each start with a space.
pub fn unchecked(threads: &Threads) -> String {
    let sentences = [
        (true, " Leaks, uninitialised reads and overruns of a stack or a global are not detected."),
        (threads.uses_rand, " Only one sequence of `rand` is checked, and it is not glibc's."),
        (
            threads.has_still_clock,
            " The clock stands still, so code that waits for it to move is not checked.",
        ),
    ];
    sentences.into_iter().filter_map(|(applies, sentence)| applies.then_some(sentence)).collect()
}

/// The sentence for a limit that only a program with `main` can reach, at the calls in `places`.
pub fn cut(subject: &Subject, limit: Limit, bound: u64, places: BTreeSet<Pc>) -> String {
    const NAMED: usize = 3;
    let at = listed_up_to(NAMED, places.iter().map(|&pc| subject.place(pc)));
    match limit {
        Limit::Threads if bound < CoreId::LIMIT as u64 => format!(
            "The program can have more than {} at a time, by the call at {at}. --max-threads raises that.",
            counted(bound, "thread")
        ),
        Limit::Threads => {
            format!("The call at {at} passes the limit of {bound} threads at a time. Use fewer.")
        }
        Limit::Created => {
            format!("The call at {at} passes the limit of {} created by one core.", counted(bound, "thread"))
        }
        Limit::Library => format!(
            "The call at {at} passes a limit of the library: {}.",
            listed([
                "256 KiB in a block",
                "16 MiB of heap for a core",
                "384 locks held",
                "64 keys",
                "256 bytes of observed output"
            ])
        ),
        Limit::Values => format!("The search tried only {bound} values of the number that is drawn at {at}."),
        Limit::Clock => format!("A search cannot know the clock that is read at {at}, so it stopped there."),
        Limit::Sections => "The axiomatic engine has no rule for atomic sections. The other two have.".into(),
        _ => format!("simcpu cannot run the call at {at}, so nothing is known of what follows it."),
    }
}
