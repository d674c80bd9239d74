//! A finding in sentences, for any printer that people read.

use super::claims;
use super::endings::OtherEnding;
use super::numbers::{Rate, bytes, counted, grouped, listed, listed_up_to};
use super::threads;
use crate::analysis::{ClaimKind, Finding, SearchSettings, Standing, Subject, Verdict};
use crate::model::Model;
use crate::program::{CoreId, Dialect, Fault, Kind, Misreading, Op, Pc, Quantifier, Wait, Width};
use crate::sim::{Ending, Seen};
use crate::verify::{Allowed, Cut, Limit};
use std::collections::BTreeSet;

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
        .chain(super::judged::conclusion(finding))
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
pub(super) fn in_the_run(finding: &Finding, seen: Option<Seen>) -> String {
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

pub(super) fn why_unsure(finding: &Finding) -> &'static str {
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

pub(super) fn core_at(subject: &Subject, (core, pc): (CoreId, Pc)) -> String {
    match core {
        CoreId::SETUP | CoreId::FINAL => format!("the {core} function at {}", subject.place(pc)),
        _ => format!("{} at {}", subject.thread(core), subject.place(pc)),
    }
}

/// What an access does to the location named after it.
pub const fn access_to(kind: Kind) -> &'static str {
    match kind {
        Kind::Load => "load of",
        Kind::Store => "store to",
        Kind::Atomic => "atomic on",
    }
}

pub fn fault(subject: &Subject, fault: &Fault) -> String {
    format!("{} in {}", fault.kind, core_at(subject, (fault.core, fault.pc)))
}

/// The hang that a search found, if it found one.
pub fn hang(subject: &Subject, allowed: &Allowed) -> Option<String> {
    (allowed.can_hang == Some(true) && !subject.program.is_endless)
        .then(|| stuck(subject, &allowed.stuck, &allowed.waits))
}

/// Where the cores are in a state that can never finish.
pub fn stuck(subject: &Subject, cores: &[(CoreId, Pc)], waits: &[Wait]) -> String {
    const NAMED: usize = 4;
    if !waits.is_empty() {
        return format!("it never finishes, since {}", threads::waiting(subject, cores, waits));
    }
    if cores.is_empty() {
        return "some state can never finish".into();
    }
    format!("it never finishes with {}", listed_up_to(NAMED, cores.iter().map(|&at| core_at(subject, at))))
}

/// The flag that raises a limit.
pub const fn flag(limit: Limit) -> Option<&'static str> {
    match limit {
        Limit::States => Some("--max-states"),
        Limit::Memory => Some("--max-memory"),
        Limit::Steps | Limit::Endless => Some("--max-steps"),
        Limit::Buffer => Some("--max-buffer"),
        Limit::Window => Some("--max-window"),
        Limit::Unroll => Some("--unroll"),
        Limit::Outcomes | Limit::Events | Limit::Alone | Limit::Interrupted | Limit::Abandoned => None,
        Limit::Threads => Some("--max-threads"),
        Limit::Clock
        | Limit::Created
        | Limit::Unsupported
        | Limit::Library
        | Limit::Values
        | Limit::Sections
        | Limit::Unordered
        | Limit::MixedSizes => None,
    }
}

/// A sentence for each limit that cut a search: which one, the loop to blame, and the way out.
pub fn cuts<'a>(subject: &Subject, cuts: impl IntoIterator<Item = &'a Cut>) -> Vec<String> {
    const NAMED: usize = 3;
    let cuts: BTreeSet<_> = cuts.into_iter().collect();
    // Searches that gave up did so at different sizes, and one sentence covers them all.
    let bound = |cut: &Cut| if cut.limit == Limit::Abandoned { 0 } else { cut.bound };
    let limits: BTreeSet<_> = cuts.iter().map(|cut| (cut.limit, bound(cut))).collect();
    let sentence = |(limit, bound): (Limit, u64)| {
        let reached = match limit {
            Limit::States | Limit::Abandoned => counted(bound, "state"),
            Limit::Memory => format!("{} of memory", bytes(bound)),
            Limit::Steps => counted(bound, "step"),
            Limit::Buffer => format!("{} in one buffer", counted(bound, "store")),
            Limit::Window | Limit::Endless => format!(
                "{} performed ahead of a load",
                if bound == 1 { "1 access".into() } else { format!("{} accesses", grouped(bound)) }
            ),
            Limit::Unroll => format!("{} of an unrolled loop", counted(bound, "iteration")),
            Limit::Outcomes => counted(bound, "distinct outcome"),
            Limit::Events => format!("{} in one execution", counted(bound, "event")),
            Limit::Alone => format!("{} in setup or final", counted(bound, "instruction")),
            Limit::MixedSizes => return super::judged::MIXED_SIZES.into(),
            Limit::Unordered => return super::judged::UNORDERED.into(),
            Limit::Interrupted => return "The search was interrupted.".into(),
            _ => {
                let places = cuts.iter().filter(|cut| cut.limit == limit).filter_map(|cut| cut.culprit);
                return threads::cut(subject, limit, bound, places.map(|(_, pc)| pc).collect());
            }
        };
        let culprits: BTreeSet<_> =
            cuts.iter().filter(|cut| cut.limit == limit).filter_map(|cut| cut.culprit).collect();
        let loops: Vec<_> = culprits.into_iter().take(NAMED).map(|at| core_at(subject, at)).collect();
        let blame =
            if loops.is_empty() { String::new() } else { format!(", in the loop of {}", listed(loops)) };
        if limit == Limit::Endless {
            let culprit = blame.strip_prefix(", in ").unwrap_or("a loop");
            return format!(
                "The search cannot complete, since any number of iterations of {culprit} can run ahead of an \
                 earlier load; a barrier in the loop would stop that. It covered every execution with up to {reached}."
            );
        }
        if limit == Limit::Abandoned {
            return format!(
                "The search stopped early, since it could not have completed within its limits{blame}."
            );
        }
        let remedy = match (flag(limit), limit) {
            (Some(flag), _) => format!("{flag} raises it"),
            (None, Limit::Outcomes) => "Observe fewer locations".into(),
            (None, Limit::Alone) => "Make that function shorter".into(),
            (None, _) => "The operational engine has no such limit".into(),
        };
        format!("The search reached its limit of {reached}{blame}. {remedy}.")
    };
    limits.into_iter().map(sentence).collect()
}

/// The sentences of [`cuts`] for one answer, with those on its claims about fair executions.
pub fn all_cuts(subject: &Subject, allowed: &Allowed) -> Vec<String> {
    let open = allowed.liveness_cuts.iter().flat_map(|cut| claims::liveness_cut(subject, cut));
    cuts(subject, &allowed.cuts).into_iter().chain(open).collect()
}

/// The range of guesses that a result under `spec` rests on.
pub fn guesses(finding: &Finding) -> Option<String> {
    const NAMED: usize = 12;
    let (program, guesses) = (&finding.subject.program, &finding.allowed().guesses);
    let values = listed_up_to(NAMED, guesses.iter().map(|&bits| program.value(bits, Width::Extended, true)));
    let values = if guesses.is_empty() { values } else { format!(" ({values})") };
    if finding.model() != Model::Spec {
        return super::judged::guesses(finding, &values);
    }
    Some(format!(
        "Under spec a load guesses only 0, initial values and the program's constants{values}. \
             Other guesses might allow more."
    ))
}

/// Warns of each location in a condition that the program stores to at another width.
pub fn width_warnings(subject: &Subject, allowed: &Allowed) -> Vec<String> {
    let program = &subject.program;
    let Some(claim) = &program.claim else { return Vec::new() };
    let tested: BTreeSet<_> = claim.condition.tests().into_iter().map(|(index, _)| index).collect();
    let written: String = claim.text.split_whitespace().collect();
    let warning = |&(index, stored): &(usize, Width)| {
        let location = program.locations.get(index).filter(|_| tested.contains(&index))?;
        let (name, read, stored) = (&location.name, location.width.bytes(), stored.bytes());
        let is_deliberate = name.contains(':') || written.contains(&format!("{name}:"));
        let advice = match program.dialect {
            _ if is_deliberate || stored == read => return None,
            // A C variable's width is known, and a compiler merges the stores to neighbours.
            Dialect::CompiledC if stored > read && !program.guessed_widths.contains(&index) => return None,
            Dialect::Litmus => {
                format!("declare it as an `int{}_t` between the braces to read what it stores", 8 * stored)
            }
            _ => format!(
                "write `{name}:i{}` to read what it stores, or `{name}:i{}` if this is meant",
                8 * stored,
                8 * read
            ),
        };
        let (read, stored) = (counted(read, "byte"), counted(stored, "byte"));
        Some(format!(
            "the condition reads `{name}` as {read}, but the program stores {stored} there; {advice}"
        ))
    };
    allowed.other_widths.iter().filter_map(warning).collect()
}

/// What a verdict on a C file does and does not cover.
pub fn compiled(subject: &Subject) -> Option<String> {
    subject.compiled.as_ref()?;
    let assertions = match subject.program.assertions {
        0 if subject.has_lost_its_assertions() => {
            " No assertion survived the optimiser, which can delete a broken test.".into()
        }
        0 => " It has no assertions.".into(),
        count => format!(" {} survived the optimiser.", counted(count, "assertion")),
    };
    let unchecked = subject.program.threads.as_ref().map_or(String::new(), threads::unchecked);
    Some(format!("The verdict covers this assembly, not C11.{assertions}{unchecked}"))
}

/// The `trace` command that shows the execution of most interest, and what it shows.
pub fn trace(finding: &Finding) -> Option<(&'static str, String)> {
    let command = |first: &[&str], last: &[String]| {
        let first = first.iter().map(|&word| word.to_owned());
        finding
            .subject
            .command("trace", first.chain(finding.search.settings.model_flags()).chain(last.iter().cloned()))
    };
    let replay = |what, seen: Option<Seen>| {
        let run = finding.run.as_ref().filter(|run| run.can_be_replayed())?;
        let model = finding.simulated.unwrap_or(finding.model());
        let flags = SearchSettings { model, ..finding.search.settings.clone() }.model_flags();
        let iteration = vec!["--iter".into(), seen?.first.to_string()];
        Some((what, finding.subject.command("trace", [iteration, flags, run.flags.clone()].concat())))
    };
    let witness = |what, is_there: bool, flags: &[&str]| is_there.then(|| (what, command(flags, &[])));
    let condition = finding.subject.program.claim.as_ref().map_or("", |claim| &claim.text);
    replay("Replay the first forbidden iteration", finding.seen_where(|ending| finding.rejects(ending)))
        .or_else(|| replay("Replay the first failure", finding.failures()))
        .or_else(|| {
            witness("See how it fails", finding.can_violate() || !finding.allowed().breaches.is_empty(), &[])
        })
        .or_else(|| witness("See how it faults", finding.can_fault(), &["--fault"]))
        .or_else(|| witness("See how it hangs", finding.can_hang(), &["--hang"]))
        .or_else(|| replay("Replay the first such iteration", finding.singled_out()))
        .or_else(|| witness("See how", finding.exists() == Some(true), &["--outcome", condition]))
}
