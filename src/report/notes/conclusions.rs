//! The sentences that give a finding's verdict.

use super::fault;
use crate::analysis::{ClaimKind, Finding, Standing, Subject, Verdict};
use crate::program::{Misreading, Op, Pc, Quantifier};
use crate::report::endings::OtherEnding;
use crate::report::numbers::{Rate, counted, grouped, listed_up_to};
use crate::report::{claims, judged};
use crate::sim::{Ending, Seen};

/// A conclusion: a word or two, and the sentences that back it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conclusion {
    pub standing: Standing,
    pub headline: &'static str,
    pub text: String,
}

/// What a reader must take away, the gravest first.
pub fn conclusions(finding: &Finding) -> Vec<Conclusion> {
    let bugs = bugs(finding).into_iter().map(|text| conclusion(Standing::Bug, "SIMULATOR BUG", text));
    let mut conclusions: Vec<_> = bugs
        .chain(on_hardware(finding))
        .chain(judged::conclusion(finding))
        .chain(on_question(finding))
        .chain(on_claims(finding))
        .collect();
    if let Some(misread) = misread(&finding.misreadings()) {
        let is_witnessed =
            |it: &Conclusion| it.standing <= Standing::Violated || it.standing == Standing::Possible;
        conclusions.retain(is_witnessed);
        conclusions.push(misread);
    }
    conclusions
}

/// What stands in place of a proof, if there are any `misreadings`.
pub fn misread(misreadings: &[Misreading]) -> Option<Conclusion> {
    const NAMED: usize = 3;
    let reasons: Vec<_> = misreadings.iter().take(NAMED).map(Misreading::to_string).collect();
    let text =
        format!("Nothing is proved, because the check does not read what was meant: {}.", reasons.join("; "));
    (!reasons.is_empty()).then(|| conclusion(Standing::Unknown, "MISREAD", text))
}

fn conclusion(standing: Standing, headline: &'static str, text: String) -> Conclusion {
    Conclusion { standing, headline, text }
}

/// `12 of 1,000 iterations (1.20%)`
fn frequency(finding: &Finding, seen: Seen) -> String {
    let rate = Rate::new(seen.count, finding.iterations());
    format!("{} of {} ({})", grouped(rate.hits), counted(rate.trials, "iteration"), rate.share_text())
}

/// A clause on how often the run showed something that is known to be possible.
pub fn in_the_run(finding: &Finding, seen: Option<Seen>) -> String {
    match seen {
        Some(seen) => format!(", and did in {}", frequency(finding, seen)),
        None if finding.iterations() == 0 => String::new(),
        None => format!(", though that was not seen in {}", counted(finding.iterations(), "iteration")),
    }
}

fn not_seen(finding: &Finding, what: &str) -> String {
    let finished = finding.iterations() - finding.timeouts().map_or(0, |seen| seen.count);
    let noun = if finished < finding.iterations() { "finished iteration" } else { "iteration" };
    format!(
        "Under {}, {what} was not seen in {}, so on this machine its rate is below {} (95% confidence). \
         That is no proof: {}.",
        finding.model(),
        counted(finished, noun),
        Rate::new(0, finished).bound_text(),
        why_unsure(finding)
    )
}

pub fn why_unsure(finding: &Finding) -> &'static str {
    if finding.is_inconsistent() {
        "the results contradict each other"
    } else if finding.allowed().is_complete() {
        "this engine cannot tell whether the program can hang"
    } else {
        "the search was cut"
    }
}

fn on_question(finding: &Finding) -> Option<Conclusion> {
    finding.subject.quantifier().filter(|&word| word == Quantifier::Exists)?;
    let model = finding.model();
    Some(match finding.exists() {
        Some(true) => {
            let run = in_the_run(finding, finding.singled_out());
            conclusion(Standing::Possible, "POSSIBLE", format!("Under {model}, the condition can hold{run}."))
        }
        // The conclusion on the claim already says that there is no outcome.
        Some(false) if finding.has_no_outcome() && !finding.subject.program.is_endless => return None,
        Some(false) => {
            let text = format!(
                "Under {model}, the condition is proved impossible: no allowed outcome satisfies it."
            );
            conclusion(Standing::Impossible, "IMPOSSIBLE", text)
        }
        None if finding.seen_outcomes().next().is_some() => {
            conclusion(Standing::NotSeen, "NOT SEEN", not_seen(finding, "the condition"))
        }
        None => {
            let why = why_unsure(finding);
            let text = format!("Under {model}, no outcome found satisfies the condition, but {why}.");
            conclusion(Standing::Unknown, "UNKNOWN", text)
        }
    })
}

/// A program with the claims of only final states gets one conclusion, and any other gets one for each.
fn on_claims(finding: &Finding) -> Vec<Conclusion> {
    let program = &finding.subject.program;
    match program.properties.is_empty() && !(program.is_endless && finding.subject.has_claim()) {
        true => Vec::from_iter(on_claim(finding)),
        false => claims::conclusions(finding),
    }
}

/// Whether the user's code can jump backwards. Without that, a program that can finish always does.
fn may_loop(subject: &Subject) -> bool {
    let code = &subject.program.code[..subject.program.runtime.index()];
    (0..).zip(code).any(|(at, instruction)| match instruction.op {
        Op::Branch { target, .. } => target <= Pc(at),
        Op::Call(_) => true,
        Op::Jump => !instruction.is_return(),
        _ => false,
    })
}

fn on_claim(finding: &Finding) -> Option<Conclusion> {
    let (model, subject) = (finding.model(), &finding.subject);
    let is_claimed = subject.quantifier().is_some_and(|word| word != Quantifier::Exists);
    Some(match finding.verdict() {
        Verdict::Violated if finding.can_violate() => {
            conclusion(Standing::Violated, "VIOLATED", failure(finding))
        }
        Verdict::Violated if finding.can_fault() => {
            conclusion(Standing::Violated, "FAULTS", failure(finding))
        }
        Verdict::Violated => conclusion(Standing::Violated, "HANGS", failure(finding)),
        Verdict::Proved => {
            let holds =
                if is_claimed { "the claim holds in every execution" } else { "no assertion can fail" };
            let ends = match may_loop(subject) {
                true => "nothing can fault, and the program can always still finish",
                false => "and the program cannot fault or hang",
            };
            let text = format!("Under {model}, {holds}, {ends}.");
            conclusion(Standing::Proved, "PROVED", text)
        }
        Verdict::NotSeen => conclusion(Standing::NotSeen, "NOT SEEN", not_seen(finding, "a failure")),
        Verdict::Unknown if finding.is_vacuous() => {
            let why = match (&subject.program.filter, &subject.program.threads) {
                (Some(_), _) => "passes the filter",
                (_, Some(_)) => "passes its assumptions",
                _ if model.is_cat() => "both finishes and passes the model's checks",
                _ => "finishes",
            };
            let text = format!("Under {model}, no execution {why}, so there is nothing to judge.");
            conclusion(Standing::Unknown, "NO OUTCOME", text)
        }
        Verdict::Unknown if subject.has_claim() => {
            let text = format!("Under {model}, no failure was found, but {}.", why_unsure(finding));
            conclusion(Standing::Unknown, "UNKNOWN", text)
        }
        Verdict::Unknown if subject.quantifier().is_some() || finding.hardware.is_some() => return None,
        Verdict::Unknown => {
            let text = format!("There is nothing to judge under {model}: --forall COND would state a claim.");
            conclusion(Standing::Unclaimed, "NO CLAIM", text)
        }
    })
}

fn failure(finding: &Finding) -> String {
    let mut parts = Vec::new();
    if finding.can_violate() {
        parts.push(format!("the claim can fail{}", in_the_run(finding, finding.singled_out())));
    }
    if finding.can_fault() {
        let seen = OtherEnding::Fault.seen(finding);
        parts.push(format!("the program can fault{}", in_the_run(finding, seen)));
    }
    if finding.can_hang() {
        let always =
            finding.has_no_outcome() && !finding.can_fault() && finding.subject.program.filter.is_none();
        parts.push(match always {
            true => "no execution ever finishes".into(),
            false if parts.is_empty() => "the program can hang".into(),
            false => "it can also hang".into(),
        });
    }
    let is_proved = |kind| finding.claims().contains(&(kind, Verdict::Proved));
    let holds = [
        (is_proved(ClaimKind::Condition) && finding.can_hang())
            .then_some(" The claim holds in every execution that finishes."),
        (is_proved(ClaimKind::Assertions) && finding.subject.program.assertions > 0)
            .then_some(" No assertion can fail."),
    ];
    format!(
        "Under {}, {}.{}",
        finding.model(),
        parts.join("; "),
        String::from_iter(holds.into_iter().flatten())
    )
}

fn on_hardware(finding: &Finding) -> Option<Conclusion> {
    const NAMED: usize = 3;
    let (hardware, model) = (finding.hardware.as_ref()?, finding.model());
    let refuted: Vec<_> = finding.refuted().collect();
    let distance = finding.distance().map_or(String::new(), |distance| {
        format!(" The frequencies are {distance:.2} apart, in total variation distance.")
    });

    Some(if !refuted.is_empty() {
        let named = |(outcome, count): &&_| {
            format!("{} ({})", finding.subject.state(outcome), counted(count, "time"))
        };
        let all = listed_up_to(NAMED, refuted.iter().map(named));
        conclusion(
            Standing::Refuted,
            "REFUTED",
            format!("The hardware did what {model} forbids: {all}.{distance}"),
        )
    } else if finding.fits_hardware() {
        let runs = counted(hardware.total(), "run");
        conclusion(
            Standing::Proved,
            "CONSISTENT",
            format!("Under {model}, all that the hardware did in {runs} is allowed.{distance}"),
        )
    } else {
        let text = format!(
            "The search was cut before it could tell whether {model} allows all that the hardware did.{distance}"
        );
        conclusion(Standing::Unknown, "UNKNOWN", text)
    })
}

/// The ways in which our own results contradict each other.
pub fn bugs(finding: &Finding) -> Vec<String> {
    const NAMED: usize = 5;
    let (subject, model) = (&finding.subject, finding.model());
    let named = |ending: &Ending| match ending {
        Ending::Outcome(outcome) => format!("the outcome {}", subject.state(outcome)),
        Ending::Fault(found) => format!("a fault ({})", fault(subject, found)),
        Ending::Breach(breach) => format!("a breach of `{}`", subject.program.property(breach.property)),
        Ending::Timeout | Ending::Filtered | Ending::Lasted => "a hang".into(),
    };
    let simulated = finding.forbidden().take(NAMED).map(|(ending, seen)| {
        format!("Iteration {} gave {}, which {model} forbids. Please report this.", seen.first, named(ending))
    });
    let searched = finding.disagreements().into_iter().map(|difference| {
        let (finds, denies, ending) = (difference.finds, difference.denies, named(&difference.ending));
        format!("Under {model}, the {finds} engine finds {ending}, which the {denies} engine rules out. Please report this.")
    });
    simulated.chain(searched).collect()
}
