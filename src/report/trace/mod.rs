//! One execution that was asked for, or the reason why there is none.

mod dot;
mod json;
mod perfetto;
mod refuted;
mod text;

pub use refuted::Refuted;

use super::notes::{self, Conclusion};
use super::numbers::{counted, grouped};
use super::story::{Clock, Story};
use super::{Finding, Run, SearchSettings, Standing, Subject, Verdict};
use crate::model::{Execution, Model};
use crate::program::{Condition, CoreId, Fault, Misreading, Outcome, Pc, Quantifier};
use crate::sim::{Config, Cycle, Ending};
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
    /// A violation of the program's own claim, or else a fault or a hang.
    Failure,
}

/// All that decides one iteration of a run.
#[derive(Clone, Debug)]
pub struct Iteration {
    pub number: u64,
    pub seed: u64,
    pub max_cycles: Cycle,
    pub config: Config,
    /// As in [`Run`].
    pub machine: String,
    pub flags: Vec<String>,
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
    Timeout,
    Filtered,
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
        }
    }
}

impl From<Find> for End {
    fn from(find: Find) -> Self {
        match find {
            Find::Outcome(outcome) => Self::Outcome(outcome),
            Find::Fault(fault) => Self::Fault(fault),
            Find::Hang(stuck) => Self::Hang(stuck),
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
        let (config, machine, flags) = (run.config.clone(), run.machine.clone(), run.flags.clone());
        Self { number, seed: run.seed, max_cycles: run.max_cycles, config, machine, flags }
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
            Self::Iteration(it) => [&["--iter".into(), it.number.to_string()], &it.flags[..]].concat(),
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
            Find::Cycle => Request::Failure,
        };
        Self { subject, settings, request, answer: witness.into() }
    }

    pub const fn model(&self) -> Model {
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

    pub fn story(&self) -> Option<Story<'_>> {
        let execution = self.execution()?;
        let clock = if self.iteration().is_some() { Clock::Cycles } else { Clock::Moves };
        Some(Story::new(&self.subject, self.model(), execution, clock))
    }

    pub fn refuted(&self) -> Option<Refuted<'_>> {
        let Answer::Absent { refutation, .. } = &self.answer else { return None };
        Some(Refuted::new(&self.subject, self.model(), refutation.as_ref()?))
    }

    /// What a search that found no witness has shown of the whole program.
    pub fn finding(&self) -> Option<Finding> {
        let Answer::Absent { allowed, .. } = &self.answer else { return None };
        Some(Finding::of_search(Arc::clone(&self.subject), self.settings.clone(), (**allowed).clone()))
    }

    /// Why the absence of an execution would prove nothing.
    pub fn misreadings(&self) -> Vec<Misreading> {
        self.finding().map_or_else(|| self.subject.program.misreadings.clone(), |it| it.misreadings())
    }

    /// Whether the request is answered: by an execution, or by a proof that there is none.
    pub fn is_complete(&self) -> bool {
        let Answer::Absent { allowed, .. } = &self.answer else { return true };
        let asks_for_hangs = matches!(self.request, Request::Hang | Request::Failure);
        allowed.is_complete() && (!asks_for_hangs || allowed.can_hang == Some(false))
    }

    /// On the program's own claim.
    pub fn verdict(&self) -> Verdict {
        let claim = self.subject.program.claim.as_ref();
        match self.end() {
            None => self.finding().map_or(Verdict::Unknown, |finding| finding.verdict()),
            Some(End::Fault(_) | End::Hang(_)) => Verdict::Violated,
            Some(End::Outcome(outcome)) if claim.is_some_and(|claim| claim.is_violated_by(outcome)) => {
                Verdict::Violated
            }
            Some(End::Outcome(_)) if self.subject.has_claim() && self.iteration().is_some() => {
                Verdict::NotSeen
            }
            Some(_) => Verdict::Unknown,
        }
    }

    /// The command that prints this trace.
    pub fn command(&self) -> String {
        self.subject.command("trace", [self.request.flags(), self.settings.model_flags()].concat())
    }

    /// For a heading: where the execution comes from.
    pub fn facts(&self) -> Vec<String> {
        let mut facts = match (self.iteration(), &self.answer) {
            (Some(Iteration { number, seed, machine, .. }), _) => {
                vec![
                    format!("iteration {}", grouped(number)),
                    format!("seed {seed}"),
                    format!("machine {machine}"),
                ]
            }
            (None, Answer::Shown { .. }) => vec!["found by search".into()],
            (None, Answer::Absent { allowed, .. }) => {
                vec![format!("{} searched", counted(allowed.states, "state"))]
            }
        };
        if let Answer::Shown { cycles: Some(cycles), .. } = self.answer {
            facts.push(counted(cycles.0, "cycle"));
        }
        facts.extend(self.settings.topology.iter().map(|tree| format!("topology {tree}")));
        facts
    }

    pub fn conclusion(&self) -> Conclusion {
        let (standing, headline, text) = match self.end() {
            Some(end) => self.on_the_end(end),
            None => self.on_the_absence(),
        };
        Conclusion { standing, headline, text }
    }

    fn on_the_end(&self, end: &End) -> (Standing, &'static str, String) {
        let (subject, model) = (&*self.subject, self.model());
        let this = self
            .iteration()
            .map_or("this execution".into(), |it| format!("iteration {}", grouped(it.number)));
        let (standing, headline, rest) = match end {
            End::Outcome(outcome) => {
                let ends = if outcome.0.is_empty() {
                    "finishes".into()
                } else {
                    format!("ends with {}", subject.state(outcome))
                };
                match subject
                    .program
                    .claim
                    .as_ref()
                    .map(|claim| (claim.quantifier, claim.singles_out(outcome)))
                {
                    Some((Quantifier::Exists, true)) => {
                        (Standing::Possible, "POSSIBLE", format!("{ends}, which satisfies the condition"))
                    }
                    Some((_, true)) => {
                        (Standing::Violated, "VIOLATED", format!("{ends}, which breaks the claim"))
                    }
                    _ if self.iteration().is_some() => (Standing::Unclaimed, "FINISHED", ends),
                    _ => (Standing::Possible, "POSSIBLE", ends),
                }
            }
            End::Fault(fault) => {
                (Standing::Violated, "FAULTS", format!("faults: {}", notes::fault(subject, fault)))
            }
            End::Hang(stuck) => {
                (Standing::Violated, "HANGS", format!("hangs: {}", notes::stuck(subject, stuck)))
            }
            End::Timeout => {
                let limit = self.iteration().map_or(0, |it| it.max_cycles.0);
                (Standing::Unknown, "TIMEOUT", format!("does not finish within {}", counted(limit, "cycle")))
            }
            End::Filtered => {
                (Standing::Unclaimed, "FILTERED", "ends in a state that the filter drops".into())
            }
            End::Cycle => (Standing::Possible, "WEAK", "is one that no interleaving gives".into()),
        };
        (standing, headline, format!("Under {model}, {this} {rest}."))
    }

    fn on_the_absence(&self) -> (Standing, &'static str, String) {
        let model = self.model();
        let does = match &self.request {
            Request::Outcome { text, .. } => format!("ends with {text}"),
            Request::Fault => "faults".into(),
            Request::Hang => "hangs".into(),
            _ if self.subject.program.claim.is_some() => "breaks the claim, faults or hangs".into(),
            _ => "faults or hangs".into(),
        };
        if let Some(Conclusion { standing, headline, text }) = notes::misread(&self.misreadings()) {
            return (standing, headline, text);
        }
        if !self.is_complete() {
            let text = format!("Under {model}, no execution was found that {does}, but the search was cut.");
            return (Standing::Unknown, "UNKNOWN", text);
        }
        let text = format!("Under {model}, no execution {does}: every state was explored.");
        match self.request {
            Request::Failure if self.verdict() == Verdict::Proved => (Standing::Proved, "PROVED", text),
            Request::Failure => {
                (Standing::Unclaimed, "NO FAILURE", text + " --outcome COND or --iter K picks one to show.")
            }
            _ => (Standing::Impossible, "IMPOSSIBLE", text),
        }
    }

    /// All that limits what the trace means, each with a label.
    pub fn caveats(&self) -> Vec<(&'static str, String)> {
        let mut caveats = Vec::new();
        if self.execution().is_some_and(|execution| execution.truncated) {
            let kept = grouped(Execution::EVENT_LIMIT);
            caveats.push(("Partial", format!("Only the first {kept} accesses or barriers were recorded.")));
        }
        if let Some(finding) = self.finding() {
            caveats.extend(
                notes::cuts(&self.subject, &finding.allowed().cuts).into_iter().map(|cut| ("Cut", cut)),
            );
            caveats.extend(notes::guesses(&finding).map(|guesses| ("Guesses", guesses)));
            caveats.extend(notes::compiled(&self.subject).map(|note| ("Compiled", note)));
            if self.is_complete() {
                caveats.extend(self.why_no_cycle().map(|why| ("No cycle", why.into())));
                let is_asked = matches!(self.request, Request::Fault);
                caveats.extend(
                    (finding.can_fault() && !is_asked)
                        .then(|| ("Fault", "The program can fault; --fault shows how.".into())),
                );
                caveats.extend(
                    finding.can_hang().then(|| ("Hang", "The program can hang; --hang shows how.".into())),
                );
            }
        }
        caveats
    }

    fn why_no_cycle(&self) -> Option<&'static str> {
        match (&self.answer, &self.request) {
            (Answer::Absent { refutation: None, .. }, Request::Outcome { .. })
                if self.model() == Model::Tree =>
            {
                Some("tree has no single memory order, and so no axiom to break. The search is the proof.")
            }
            (Answer::Absent { refutation: None, .. }, Request::Outcome { .. }) => Some(
                "A short search found no execution with such an outcome, even among those that break an axiom.",
            ),
            _ => None,
        }
    }
}
