//! A finding in sentences, for any printer that people read.

mod conclusions;
mod cuts;

pub use conclusions::{Conclusion, bugs, conclusions, misread};
pub(super) use conclusions::{in_the_run, why_unsure};
pub use cuts::{all_cuts, cuts, explained_cuts, flag};

use super::numbers::{counted, listed_up_to};
use super::threads;
use crate::analysis::{Finding, SearchSettings, Subject};
use crate::model::Model;
use crate::program::{CoreId, Dialect, Fault, Kind, Pc, Wait, Width};
use crate::sim::Seen;
use crate::verify::Allowed;
use std::collections::BTreeSet;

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
        finding.subject.command(
            "trace",
            first.chain(finding.search.settings.witness_flags()).chain(last.iter().cloned()),
        )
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
