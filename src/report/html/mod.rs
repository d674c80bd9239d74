//! The self-contained page that `--html` writes.
//!
//! Every list in a page has a limit, so that the page's size has one. All of the user's text goes
//! through [`markup::clipped`] and maud's escaping.

mod cycles;
mod document;
mod endings;
mod fence;
mod graph;
mod markup;
mod outcomes;
mod player;
mod plot;
mod pomsets;
mod profile;
mod source;
mod sweep;
mod traces;

pub use endings::Finder;
pub use fence::fence;
pub use pomsets::pomsets;
pub use profile::{profile, study};
pub use sweep::sweep;

use super::comparison;
use crate::analysis::{Finding, Trace};
use document::{Document, MachineSettings, caveats_of};
use endings::EndingTable;
use maud::html;

/// The page of `run` or `allowed`, for one program under at least one model.
pub fn findings(findings: &[Finding], command: &str, finder: &mut Finder) -> String {
    let (first, table) = (&findings[0], EndingTable::new(findings, finder));
    let document = Document {
        shows_cores: true,
        subject: &first.subject,
        models: findings.iter().map(Finding::model).collect(),
        facts: comparison::joined_facts(findings),
        conclusions: comparison::joined_conclusions(findings),
        caveats: caveats_of(findings.iter()),
        command,
        machine: MachineSettings::of(first),
    };
    document.around(&html! {
        (outcomes::section(&table, "Outcomes"))
        (traces::section(&table.traces, "One execution"))
        (cycles::section(findings))
    })
}

/// The page of `trace`, for one program under at least one model.
pub fn traces(traces: &[Trace], command: &str) -> String {
    let first = &traces[0];
    let document = Document {
        shows_cores: true,
        subject: &first.subject,
        models: traces.iter().map(Trace::model).collect(),
        facts: if traces.len() == 1 { first.facts() } else { Vec::new() },
        conclusions: traces.iter().map(Trace::conclusion).collect(),
        caveats: Vec::new(),
        command,
        machine: first
            .iteration()
            .map(|iteration| MachineSettings::new(iteration.machine.seed, &iteration.machine.config)),
    };
    document.around(&traces::tabs(traces, "The execution"))
}
