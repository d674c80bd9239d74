//! One execution that shows how something can happen.

use super::{Error, ErrorKind, Fault, Outcome, Program, Search};
use crate::analysis::{End, Request, Subject, Trace};
use crate::model::{EventId, Model};
use crate::report::{Look, notes};
use crate::syntax;
use std::sync::Arc;

/// The execution that [`Search::witness`] looks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wanted<'a> {
    /// One that breaks the claim, or else faults or hangs. For `exists`, one that satisfies the condition.
    Failure,
    /// One that ends in a state that satisfies this condition, such as `x=1 /\ 0:%o0=0`.
    Outcome(&'a str),
    /// One that faults.
    Fault,
    /// One that reaches a state which can never finish.
    Hang,
}

/// An execution that the model allows. If it has neither an outcome nor a fault, it hangs, or it breaks a
/// claim such as `exclusive`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Witness {
    /// Its accesses to shared memory, in the order in which they reached memory.
    pub accesses: Vec<Access>,
    /// Its final state, if it finishes.
    pub outcome: Option<Outcome>,
    /// Its fault, if it has one.
    pub fault: Option<Fault>,
    /// The explanation that `simcpu trace` prints.
    pub text: String,
}

/// A load, a store or an atomic.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// The core that made it, from 0.
    pub core: usize,
    /// The source line, from 1.
    pub line: u32,
    /// The location, as reports name it.
    pub location: String,
    /// The value that a load or an atomic read, as reports print it.
    pub read: Option<String>,
    /// The value that a store or an atomic wrote.
    pub written: Option<String>,
}

impl Search {
    /// Finds a short execution of the kind that is `wanted`. `None` is a proof that there is none; if
    /// the search can neither find one nor rule it out, that is an error.
    pub fn witness(&self, program: &Program, model: Model, wanted: Wanted) -> Result<Option<Witness>, Error> {
        // A condition may name locations that the program does not observe yet.
        let mut subject = Subject::clone(&program.subject);
        let request = match wanted {
            Wanted::Failure => Request::Failure,
            Wanted::Fault => Request::Fault,
            Wanted::Hang => Request::Hang,
            Wanted::Outcome(text) => {
                let query = syntax::query(&subject.source, &mut subject.program, "the condition", text);
                Request::Outcome {
                    text: syntax::single_spaced(text),
                    condition: query.map_err(Error::of_syntax)?.0,
                }
            }
        };
        let trace =
            self.analyser().trace(&Arc::new(subject), model.into(), request).map_err(Error::of_job)?;
        if let Some(witness) = Witness::of(&trace) {
            return Ok(Some(witness));
        }
        if let Some(misread) = notes::misread(&trace.misreadings()) {
            return Err(Error::new(ErrorKind::Misread, misread.text));
        }
        match trace.finding().filter(|_| !trace.is_complete()) {
            None => Ok(None),
            Some(finding) => {
                let kind = if self.analyser().caller.is_stopped() {
                    ErrorKind::Interrupted
                } else {
                    ErrorKind::Limit
                };
                Err(Error::new(kind, notes::cuts(&trace.subject, &finding.allowed().cuts).join(" ")))
            }
        }
    }
}

impl Witness {
    fn of(trace: &Trace) -> Option<Self> {
        let (narrator, end) = (trace.story()?.narrator, trace.end()?);
        let program = Program { subject: Arc::clone(&trace.subject), warnings: String::new() };
        let mut events: Vec<_> = (0..narrator.execution.events.len()).map(EventId).collect();
        events.sort_by_key(|&id| narrator.event(id).performed);
        let access = |id| Access {
            core: narrator.event(id).core.index(),
            line: trace.subject.program.line(narrator.event(id).pc).0,
            location: narrator.address(id),
            read: narrator.read(id).map(|value| value.to_string()),
            written: narrator.written(id).map(|value| value.to_string()),
        };
        Some(Self {
            accesses: events.into_iter().map(access).collect(),
            outcome: if let End::Outcome(outcome) = end { Some(program.outcome(outcome)) } else { None },
            fault: if let End::Fault(fault) = end { Some(program.fault(fault)) } else { None },
            text: trace.text(Look { colour: false, width: 80, fold: true }),
        })
    }
}
