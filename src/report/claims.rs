//! The claims on every state and on fair executions, in sentences.

use super::endings::{OtherEnding, breaches_of};
use super::notes::{self, Conclusion};
use super::numbers::{counted, grouped, listed_up_to};
use crate::analysis::{ClaimKind, Finding, Standing, Subject, Verdict};
use crate::model::Model;
use crate::program::{Breach, Property, PropertyKind};
use crate::verify::{self, Cut, Limit};

/// The most cores that a sentence names.
const NAMED: usize = 4;

/// The `kind` and the `text` of a claim in JSON.
pub fn kind_and_text(subject: &Subject, kind: ClaimKind) -> (String, String) {
    let program = &subject.program;
    match (kind, &program.claim) {
        (ClaimKind::Condition, Some(claim)) => (claim.quantifier.to_string(), claim.text.clone()),
        (ClaimKind::Property(id), _) => {
            (program.property(id).kind.word().into(), program.property(id).text.clone())
        }
        (ClaimKind::CanFinish, _) => ("can-finish".into(), "the program can always still finish".into()),
        _ => ("assertions".into(), "no assertion fails, and nothing else faults".into()),
    }
}

/// What a proof of a property says.
fn guarantee(Property { kind, text, .. }: &Property) -> String {
    match kind {
        PropertyKind::Unreachable => format!("no reachable state has `{text}`"),
        PropertyKind::Exclusive => format!("no two cores are ever at `{text}` together"),
        PropertyKind::Progress => {
            format!("in every fair execution that never ends, some core passes `{text}` again and again")
        }
        PropertyKind::NoStarvation => {
            format!(
                "in every fair execution that never ends, each core that does not stop passes `{text}` again and again"
            )
        }
        PropertyKind::Terminates => "every fair execution ends".into(),
    }
}

/// What an execution does that breaks a property, to follow "this execution".
pub fn breach(subject: &Subject, breach: &Breach) -> String {
    let property = subject.program.property(breach.property);
    let cores = listed_up_to(NAMED, breach.cores.iter().map(|&at| notes::core_at(subject, at)));
    let (starves, passes) =
        if breach.cores.len() == 1 { ("starves", "it never passes") } else { ("starve", "none passes") };
    match property.kind {
        PropertyKind::Unreachable | PropertyKind::Exclusive if breach.cores.is_empty() => {
            format!("reaches a state that breaks `{property}`")
        }
        PropertyKind::Unreachable | PropertyKind::Exclusive => format!("breaks `{property}`, with {cores}"),
        PropertyKind::Terminates => format!("breaks `{property}`: it is fair, and never ends, with {cores}"),
        PropertyKind::Progress | PropertyKind::NoStarvation => {
            format!(
                "breaks `{property}`: it is fair, and yet {cores} {starves}, since {passes} `{}` again",
                property.text
            )
        }
    }
}

/// A conclusion for each claim, the gravest first.
pub fn conclusions(finding: &Finding) -> Vec<Conclusion> {
    let (subject, model) = (&finding.subject, finding.model());
    let conclude = |(kind, verdict): (ClaimKind, Verdict)| {
        let claim = match kind {
            ClaimKind::Condition => "the condition on final states holds".into(),
            ClaimKind::Property(id) => guarantee(subject.program.property(id)),
            ClaimKind::Assertions if subject.program.assertions == 0 => "nothing can fault".into(),
            ClaimKind::Assertions => "no assertion can fail, and nothing else can fault".into(),
            ClaimKind::CanFinish => "the program can always still finish".into(),
        };
        let (standing, headline, text) = match verdict {
            Verdict::Violated => {
                let (headline, text) = failure(finding, kind);
                (Standing::Violated, headline, format!("Under {model}, {text}."))
            }
            Verdict::Proved => (Standing::Proved, "PROVED", format!("Under {model}, {claim}.")),
            Verdict::NotSeen => {
                let iterations = counted(finding.iterations(), "iteration");
                let text = format!(
                    "Under {model}, {iterations} did not refute that {claim}, but {}.",
                    notes::why_unsure(finding)
                );
                (Standing::NotSeen, "NOT SEEN", text)
            }
            Verdict::Unknown => {
                let why = match kind {
                    ClaimKind::Condition if finding.has_no_outcome() => "no execution finishes",
                    _ if finding.is_vacuous() => "no execution has an outcome",
                    ClaimKind::Property(_)
                        if finding.allowed().is_complete() && !finding.is_inconsistent() =>
                    {
                        "that is proved only by a finite search"
                    }
                    _ => notes::why_unsure(finding),
                };
                (
                    Standing::Unknown,
                    "UNKNOWN",
                    format!("Under {model}, it is not known whether {claim}: {why}."),
                )
            }
        };
        Conclusion { standing, headline, text }
    };
    let mut claims = finding.claims();
    claims.sort_by_key(|&(_, verdict)| std::cmp::Reverse(verdict.gravity()));
    claims.into_iter().map(conclude).collect()
}

fn failure(finding: &Finding, kind: ClaimKind) -> (&'static str, String) {
    let in_the_run = |seen| notes::in_the_run(finding, seen);
    match kind {
        ClaimKind::Condition => (
            "VIOLATED",
            format!("the condition on final states can fail{}", in_the_run(finding.singled_out())),
        ),
        ClaimKind::Property(id) => {
            let how = finding.breach(id).map(|found| breach(&finding.subject, found)).unwrap_or_default();
            let seen = match !finding.subject.program.can_test_in_a_run(id) {
                true => String::new(),
                false => in_the_run(breaches_of(finding, id)),
            };
            (
                "VIOLATED",
                format!("an execution {how}{}", seen.replacen(", and did in", ". That happened in", 1)),
            )
        }
        ClaimKind::Assertions => {
            ("FAULTS", format!("the program can fault{}", in_the_run(OtherEnding::Fault.seen(finding))))
        }
        ClaimKind::CanFinish if finding.has_no_outcome() => {
            ("HANGS", "no execution ever finishes; if that is meant, add `!@ endless`".into())
        }
        ClaimKind::CanFinish => ("HANGS", "the program can hang".into()),
    }
}

/// Why the claims on fair executions are left open, if a cut says so.
pub fn liveness_cut(subject: &Subject, cut: &Cut) -> Vec<String> {
    let place = cut.culprit.map_or(String::new(), |at| format!(" of {}", notes::core_at(subject, at)));
    match cut.limit {
        Limit::Buffer => vec![format!(
            "The buffer{place} keeps growing, and then claims on fair executions cannot be decided. \
             None fails with up to {} in one buffer.",
            counted(cut.bound, "store")
        )],
        Limit::Window => {
            vec!["A fair loop never commits all that it has speculated, so it may not be a real one.".into()]
        }
        _ => notes::cuts(subject, [cut]),
    }
}

/// Why a buffer that cut the search was not left to the unbounded engine, or did not help there.
pub fn undecidable(finding: &Finding) -> Option<&'static str> {
    let grows = finding.allowed().cuts.iter().any(|cut| matches!(cut.limit, Limit::Buffer | Limit::Endless));
    match finding.model().built_in()? {
        Model::Rmo | Model::Spec if grows => {
            Some("Where a store may pass a load, no procedure can decide reachability without a bound.")
        }
        Model::Tree if grows => Some("Under tree, no procedure is known for buffers without a bound."),
        _ if grows && !verify::can_decide(&finding.subject.program) => {
            Some("The engine for buffers without a bound cannot run the thread library.")
        }
        _ => None,
    }
}

/// What a run of a watched program measured, each with a label.
pub fn figures(finding: &Finding) -> Vec<(&'static str, String)> {
    let Some(run) = finding.run.as_ref().filter(|run| !run.tally.exposure.is_empty()) else {
        return Vec::new();
    };
    let (program, mut figures) = (&finding.subject.program, Vec::new());
    if program.is_endless {
        figures.push((
            "Length",
            format!("{} in each iteration, which --max-cycles sets", counted(run.max_cycles.0, "cycle")),
        ));
        let mean = finding.mean_cycles_to_failure();
        figures.extend(
            mean.map(|mean| {
                ("Failure", format!("after a mean of {}", counted(mean.round() as u64, "cycle")))
            }),
        );
    }
    if program.properties.iter().any(|property| !property.labels.is_empty()) {
        let passes = run
            .tally
            .exposure
            .passes
            .iter()
            .enumerate()
            .map(|(core, &count)| format!("core {core}: {}", grouped(count)));
        figures.push(("Passes", passes.collect::<Vec<_>>().join(" · ")));
    }
    figures
}
