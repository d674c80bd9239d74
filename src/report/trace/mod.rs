//! What `trace` found, and the sentences that its printers share.

mod dot;
mod json;
mod perfetto;
mod refuted;
mod text;

pub use refuted::Refuted;

use super::claims;
use super::notes::{self, Conclusion};
use super::numbers::{counted, grouped};
use super::story::{Clock, Story};
use super::threads;
use crate::analysis::{Answer, End, Iteration, Machine, Request, Standing, Trace, Verdict};
use crate::model::{Execution, Model};
use crate::program::Quantifier;

impl Trace {
    pub fn story(&self) -> Option<Story<'_>> {
        let execution = self.execution()?;
        let clock = if self.iteration().is_some() { Clock::Cycles } else { Clock::Moves };
        Some(Story::new(&self.subject, self.model(), execution, clock))
    }

    pub fn refuted(&self) -> Option<Refuted<'_>> {
        let Answer::Absent { refutation, .. } = &self.answer else { return None };
        Some(Refuted::new(&self.subject, self.model(), refutation.as_ref()?))
    }

    /// The command that prints this trace.
    pub fn command(&self) -> String {
        self.subject.command("trace", [self.request.flags(), self.settings.witness_flags()].concat())
    }

    /// For a heading: where the execution comes from.
    pub fn facts(&self) -> Vec<String> {
        let mut facts = match (self.iteration(), &self.answer) {
            (Some(Iteration { number, machine: Machine { seed, name, .. } }), _) => {
                vec![
                    format!("iteration {}", grouped(number)),
                    format!("seed {seed}"),
                    format!("machine {name}"),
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
        let waits = self.execution().map_or(&[][..], |execution| &execution.waits);
        let (standing, headline, rest) = match end {
            End::Outcome(outcome) => {
                let ends = if outcome.0.is_empty()
                    || subject.has_incidental_outcomes() && !matches!(self.request, Request::Outcome { .. })
                {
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
            End::Breach(breach) => (Standing::Violated, "VIOLATED", claims::breach(subject, breach)),
            End::Lasted => {
                let limit = self.iteration().map_or(0, |it| it.machine.max_cycles.0);
                (Standing::Unclaimed, "RAN ON", format!("does not fail in its {}", counted(limit, "cycle")))
            }
            End::Hang(stuck) if subject.program.is_endless => (
                Standing::Possible,
                "POSSIBLE",
                format!("goes on as it is meant to: {}", notes::stuck(subject, stuck, &[])),
            ),
            End::Hang(stuck) => {
                (Standing::Violated, "HANGS", format!("hangs: {}", notes::stuck(subject, stuck, waits)))
            }
            End::Timeout if !waits.is_empty() => {
                let blocked: Vec<_> = waits.iter().map(|wait| (wait.core, wait.pc)).collect();
                (
                    Standing::Unknown,
                    "TIMEOUT",
                    format!("does not finish: {}", threads::waiting(subject, &blocked, waits)),
                )
            }
            End::Timeout => {
                let limit = self.iteration().map_or(0, |it| it.machine.max_cycles.0);
                (Standing::Unknown, "TIMEOUT", format!("does not finish within {}", counted(limit, "cycle")))
            }
            End::Filtered if subject.program.threads.is_some() => {
                (Standing::Unclaimed, "FILTERED", "is dropped by an assumption".into())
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
            _ if self.subject.program.is_endless => "breaks a claim or faults".into(),
            _ if !self.subject.program.properties.is_empty() => "breaks a claim, faults or hangs".into(),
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
        if self.model().is_cat() && self.execution().is_some() && self.iteration().is_none() {
            let note = "A .cat model judges only the graph. These steps are one order that gives each load its value.";
            caveats.push(("Steps", note.into()));
        }
        if self.execution().is_some_and(|execution| execution.truncated) {
            let kept = grouped(Execution::EVENT_LIMIT);
            caveats.push(("Partial", format!("Only the first {kept} accesses or barriers were recorded.")));
        }
        if let Some(finding) = self.finding() {
            caveats.extend(
                notes::all_cuts(&self.subject, finding.allowed()).into_iter().map(|cut| ("Cut", cut)),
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
