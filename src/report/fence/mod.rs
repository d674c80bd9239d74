//! What `fence` found, and the sentences that its printers share.

mod data;
mod in_c;
mod text;
mod unfinished;

use super::claims;
use super::notes::{self, Conclusion};
use super::numbers::{Rate, counted, grouped};
use crate::analysis::{FenceResult, Fencing, Standing, Subject};
use crate::fence::{Assurance, Goal, Measure, Obstacle, Overtaking, Party, Priority, Repair};
use crate::program::Quantifier;
use crate::verify::Find;
use diffy::{DiffOptions, Hunk, Line};

/// A line of a unified diff: its sign, its number in the original, and its text.
pub struct DiffLine {
    pub sign: char,
    pub line: Option<usize>,
    pub text: String,
}

impl Fencing<'_> {
    /// The facts about the job that a heading lists.
    pub fn facts(&self) -> Vec<String> {
        let goal = match self.job.goal {
            Goal::Claim if !self.subject.program.properties.is_empty() => "goal: the claims hold",
            Goal::Claim if self.subject.has_claim() && self.subject.quantifier().is_none() => {
                "goal: the assertions hold"
            }
            Goal::Claim if self.subject.quantifier() == Some(Quantifier::Exists) => {
                "goal: make it impossible"
            }
            Goal::Claim => "goal: the claim holds",
            Goal::Sc => "goal: only sc's outcomes",
            Goal::Robust => "goal: robust",
        };
        vec![goal.into(), format!("seed {}", self.job.settings.seed), format!("machine {}", self.machine)]
    }

    /// The changes, in hunks with two lines around them.
    pub fn diff(&self) -> Vec<Vec<DiffLine>> {
        let Some((text, ..)) = self.edited() else { return Vec::new() };
        hunks(&self.subject.source.text, text)
    }

    /// What the edited program must do, to follow "Under pso,".
    pub fn goal(&self) -> String {
        let program = &self.subject.program;
        let stops = if program.is_endless { "nothing faults" } else { "nothing faults or hangs" };
        match (self.job.goal, &program.claim) {
            (Goal::Claim, _) if !program.properties.is_empty() => format!("every claim holds, and {stops}"),
            (Goal::Claim, Some(claim)) if claim.quantifier == Quantifier::Exists => {
                format!("the outcome that `exists` asks about is impossible, and {stops}")
            }
            (Goal::Claim, Some(_)) => format!("the claim holds, and {stops}"),
            (Goal::Claim, None) => format!("no assertion fails, and {stops}"),
            (Goal::Sc, _) => format!("only the outcomes of sc are left, and {stops}"),
            (Goal::Robust, _) => "the program is robust: every execution is one of sc".into(),
        }
    }

    pub fn failure(&self, find: &Find) -> String {
        match find {
            Find::Outcome(outcome) => format!("the program can end with {}", self.subject.state(outcome)),
            Find::Fault(fault) => format!("the program can fault: {}", notes::fault(self.subject, fault)),
            Find::Hang(_) => "the program can hang".into(),
            Find::Breach(breach) => format!("an execution {}", claims::breach(self.subject, breach)),
            Find::Cycle => "the program is not robust".into(),
        }
    }

    pub fn conclusions(&self) -> Vec<Conclusion> {
        self.on_the_assembly().into_iter().chain(self.on_c()).collect()
    }

    fn on_the_assembly(&self) -> Vec<Conclusion> {
        if let Some(misread) = notes::misread(&self.misreadings) {
            return vec![misread];
        }
        let (model, goal) = (self.model(), self.goal());
        let conclusion = |standing, headline, text| vec![Conclusion { standing, headline, text }];
        let (with, more) = match &self.result {
            FenceResult::Repaired(repair) if repair.fences.is_empty() => {
                ("As it is".into(), " It needs no fence.".into())
            }
            FenceResult::Repaired(repair) => {
                let place = if self.in_c.is_some() { " in the assembly" } else { "" };
                (
                    format!("With {}{place}", counted(repair.fences.len(), "new fence")),
                    self.minimality(repair),
                )
            }
            FenceResult::Audited(audit) if audit.text == self.subject.source.text => {
                ("As it is".into(), String::new())
            }
            FenceResult::Audited(_) if self.answers_in_c() => {
                ("With the assembly's fences slimmed as in the table".into(), String::new())
            }
            FenceResult::Audited(_) => ("With the changes above, made together".into(), String::new()),
            FenceResult::Beyond(Obstacle::WrongUnderSc(witness)) => {
                let text = format!(
                    "Even under sc {}. That takes no reordering, so no barrier prevents it.",
                    self.failure(&witness.find)
                );
                return conclusion(Standing::Violated, "NO FENCE CAN HELP", text);
            }
            FenceResult::Beyond(Obstacle::AlreadyBroken(witness)) => {
                let failure = self.failure(&witness.find);
                let text = format!(
                    "With all its fences, under {model} {failure}. Run `fence` without --audit to add what is missing."
                );
                return conclusion(Standing::Violated, "TOO FEW FENCES", text);
            }
            FenceResult::Beyond(obstacle) => {
                let pair = if let Obstacle::NoRoom(Some(pair)) = obstacle {
                    overtaking(self.subject, pair)
                } else {
                    "one access before another".into()
                };
                let text = format!(
                    "Under {model} it needs {pair}, and no new line can go between them. If they share a line, split it."
                );
                return conclusion(Standing::Violated, "NO PLACE FOR A FENCE", text);
            }
        };
        match self.edited().map(|(_, assurance, _)| assurance) {
            Some(Assurance::Bounded(cuts)) => {
                let cuts = notes::cuts(self.subject, cuts).join(" ");
                let text =
                    format!("{with}, under {model} {goal}, in every execution that was explored. {cuts}");
                conclusion(Standing::NotSeen, "NOT PROVED", text)
            }
            Some(Assurance::Tested { cuts, iterations: 0 }) => {
                let cuts = notes::cuts(self.subject, cuts).join(" ");
                let text = format!(
                    "{with}, no iteration finished under {model} on the stress machine, so nothing is known. \
                     Raise --max-cycles. {cuts}"
                );
                conclusion(Standing::NotSeen, "NOT PROVED", text)
            }
            Some(Assurance::Tested { cuts, iterations }) => {
                let (bound, cuts) =
                    (Rate::new(0, *iterations).bound_text(), notes::cuts(self.subject, cuts).join(" "));
                let text = format!(
                    "{with}, nothing failed under {model} in {} iterations on the stress machine, which puts its failure \
                     rate there below {bound} with 95% confidence. A rarer failure may remain. {cuts}",
                    grouped(iterations)
                );
                conclusion(Standing::NotSeen, "TESTED, NOT PROVED", text)
            }
            _ => conclusion(Standing::Proved, "PROVED", format!("{with}, under {model} {goal}.{more}")),
        }
    }

    fn minimality(&self, repair: &Repair) -> String {
        match repair.least {
            _ if repair.is_minimal => " Fewer cannot do it, and no mask has a bit to spare.".into(),
            Some(least) if least < repair.fences.len() && self.priority == Priority::Cycles => {
                format!(" {} would do, at more cycles.", counted(least, "fence"))
            }
            _ => " That they are minimal is not proved.".into(),
        }
    }
}

fn hunks(old: &str, new: &str) -> Vec<Vec<DiffLine>> {
    let [old, new] = [old, new].map(|text| text.trim_end_matches('\n').to_owned() + "\n");
    let patch = DiffOptions::new().set_context_len(2).create_patch(&old, &new);
    let lines = |hunk: &Hunk<str>| {
        let mut numbers = hunk.old_range().start()..;
        let numbered = |line: &Line<str>| {
            let (sign, line, text) = match line {
                Line::Context(text) => (' ', numbers.next(), text),
                Line::Delete(text) => ('-', numbers.next(), text),
                Line::Insert(text) => ('+', None, text),
            };
            DiffLine { sign, line, text: text.trim_end().to_owned() }
        };
        hunk.lines().iter().map(numbered).collect()
    };
    patch.hunks().iter().map(lines).collect()
}

fn party(subject: &Subject, party: &Party) -> String {
    let (access, location) =
        (notes::access_to(party.kind), party.c_location.as_ref().unwrap_or(&party.location));
    format!("{access} {location} ({})", subject.line_of(&party.frames, party.line))
}

/// `core 0's store to x (line 3) before its load of y (line 4)`
pub fn overtaking(subject: &Subject, pair: &Overtaking) -> String {
    let seen = if pair.is_overtaken { "" } else { ", and the neighbour's stores that it saw," };
    let [first, second] = [&pair.first, &pair.second].map(|it| party(subject, it));
    let who = subject.thread(pair.core);
    format!("{}'s {first}{seen} before its {second}", who.split(" (").next().unwrap_or(&who))
}

/// Failures in a million iterations. If there were none, this gives the upper bound at 95% confidence.
pub fn per_million(measure: Measure) -> String {
    let rate = Rate::new(measure.failures, measure.iterations);
    let shown = |share: f64| {
        if share < 1e-5 { format!("{:.1}", share * 1e6) } else { grouped((share * 1e6).round() as u64) }
    };
    if measure.failures == 0 { format!("0 (< {})", shown(rate.interval().1)) } else { shown(rate.share()) }
}

pub fn mean_cycles(measure: Measure) -> String {
    measure.mean_cycles.map_or("-".into(), |cycles| format!("{cycles:.1}"))
}

/// The cycles of waiting that fences add, or that taking some away saves: `+12.0` or `-3.5`.
pub fn change(after: Measure, before: Measure, adds_fences: bool) -> Option<String> {
    let (sign, price) = if adds_fences { ('+', after.price(before)?) } else { ('-', before.price(after)?) };
    Some(format!("{sign}{price:.1}"))
}

pub fn without_tabs(line: &str) -> String {
    let mut spaced = String::new();
    for (index, piece) in line.split('\t').enumerate() {
        if index > 0 {
            spaced += &" ".repeat(8 - spaced.chars().count() % 8);
        }
        spaced += piece;
    }
    spaced
}
