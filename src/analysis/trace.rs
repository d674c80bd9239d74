//! One execution that was asked for, or the reason why there is none.

use super::{Finding, Machine, Run, SearchResult, SearchSettings, Subject};
use crate::model::{AnyModel, Execution};
use crate::program::{Breach, Condition, CoreId, Fault, Misreading, Outcome, Pc};
use crate::sim::{Cycle, Ending};
use crate::verify::{Allowed, Find, Refutation, Witness};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Trace {
    pub subject: Arc<Subject>,
    /// For an iteration, only the model and the topology count.
    pub settings: SearchSettings,
    pub request: Request,
    pub answer: Answer,
}

#[derive(Clone, Debug)]
pub enum Request {
    Iteration(Box<Iteration>),
    Outcome {
        text: String,
        condition: Condition,
    },
    Fault,
    Hang,
    /// A violation of one of the program's own claims, or else a fault or a hang.
    Failure,
}

/// All that decides one iteration of a run.
#[derive(Clone, Debug)]
pub struct Iteration {
    pub number: u64,
    pub machine: Machine,
}

#[derive(Clone, Debug)]
pub enum Answer {
    Shown {
        end: End,
        execution: Execution,
        cycles: Option<Cycle>,
    },
    /// The search found no such execution.
    Absent {
        allowed: Box<Allowed>,
        refutation: Option<Refutation>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum End {
    Outcome(Outcome),
    Fault(Fault),
    Hang(Vec<(CoreId, Pc)>),
    Breach(Breach),
    Timeout,
    Filtered,
    /// An endless program ran for all its cycles.
    Lasted,
    /// The execution was wanted for its cycle, and stops there.
    Cycle,
}

impl From<Ending> for End {
    fn from(ending: Ending) -> Self {
        match ending {
            Ending::Outcome(outcome) => Self::Outcome(outcome),
            Ending::Fault(fault) => Self::Fault(fault),
            Ending::Timeout => Self::Timeout,
            Ending::Filtered => Self::Filtered,
            Ending::Breach(breach) => Self::Breach(breach),
            Ending::Lasted => Self::Lasted,
        }
    }
}

impl From<Find> for End {
    fn from(find: Find) -> Self {
        match find {
            Find::Outcome(outcome) => Self::Outcome(outcome),
            Find::Fault(fault) => Self::Fault(fault),
            Find::Hang(stuck) => Self::Hang(stuck),
            Find::Breach(breach) => Self::Breach(breach),
            Find::Cycle => Self::Cycle,
        }
    }
}

impl From<Witness> for Answer {
    fn from(Witness { find, execution }: Witness) -> Self {
        Self::Shown { end: find.into(), execution, cycles: None }
    }
}

impl Iteration {
    pub fn of(run: &Run, number: u64) -> Self {
        let Run { config, seed, max_cycles, machine: name, flags, .. } = run.clone();
        Self { number, machine: Machine { config, seed, max_cycles, name, flags, ..Machine::default() } }
    }
}

impl Request {
    /// Exactly this outcome.
    pub fn exactly(subject: &Subject, outcome: &Outcome) -> Self {
        let tests =
            outcome.0.iter().enumerate().map(|(location, &value)| Condition::Equals { location, value });
        let pairs: Vec<_> =
            subject.program.state(outcome).map(|(name, value)| format!("{name}={value}")).collect();
        let text = if pairs.is_empty() { "true".into() } else { pairs.join(" /\\ ") };
        Self::Outcome { text, condition: Condition::All(tests.collect()) }
    }

    /// The `trace` flags that ask for it.
    pub fn flags(&self) -> Vec<String> {
        match self {
            Self::Iteration(it) => {
                [&["--iter".into(), it.number.to_string()], &it.machine.flags[..]].concat()
            }
            Self::Outcome { text, .. } => vec!["--outcome".into(), text.clone()],
            Self::Fault => vec!["--fault".into()],
            Self::Hang => vec!["--hang".into()],
            Self::Failure => Vec::new(),
        }
    }
}

impl Trace {
    /// A witness that was found for some other purpose.
    pub fn of_witness(subject: Arc<Subject>, settings: SearchSettings, witness: Witness) -> Self {
        let request = match &witness.find {
            Find::Outcome(outcome) => Request::exactly(&subject, outcome),
            Find::Fault(_) => Request::Fault,
            Find::Hang(_) => Request::Hang,
            Find::Breach(_) | Find::Cycle => Request::Failure,
        };
        Self { subject, settings, request, answer: witness.into() }
    }

    pub const fn model(&self) -> AnyModel {
        self.settings.model
    }

    pub fn iteration(&self) -> Option<&Iteration> {
        if let Request::Iteration(iteration) = &self.request { Some(iteration) } else { None }
    }

    pub const fn end(&self) -> Option<&End> {
        if let Answer::Shown { end, .. } = &self.answer { Some(end) } else { None }
    }

    pub const fn execution(&self) -> Option<&Execution> {
        if let Answer::Shown { execution, .. } = &self.answer { Some(execution) } else { None }
    }

    pub(super) fn search_without_a_witness(&self) -> Option<&Allowed> {
        if let Answer::Absent { allowed, .. } = &self.answer { Some(allowed) } else { None }
    }

    /// What a search that found no witness has shown of the whole program.
    pub fn finding(&self) -> Option<Finding> {
        let Answer::Absent { allowed, .. } = &self.answer else { return None };
        Some(Finding::new(
            Arc::clone(&self.subject),
            SearchResult::alone(self.settings.clone(), (**allowed).clone()),
        ))
    }

    /// Why the absence of an execution would prove nothing.
    pub fn misreadings(&self) -> Vec<Misreading> {
        self.finding().map_or_else(|| self.subject.program.misreadings.clone(), |it| it.misreadings())
    }

    /// Whether the request is answered: by an execution, or by a proof that there is none.
    pub fn is_complete(&self) -> bool {
        let Answer::Absent { allowed, .. } = &self.answer else { return true };
        let asks_for_hangs = matches!(self.request, Request::Hang | Request::Failure);
        let is_complete = if matches!(self.request, Request::Failure) {
            allowed.is_settled()
        } else {
            allowed.is_complete()
        };
        is_complete && (!asks_for_hangs || allowed.can_hang.is_some())
    }
}
