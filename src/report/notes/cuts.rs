//! The sentences on the limits that cut a search.

use super::core_at;
use crate::analysis::{Finding, Subject};
use crate::report::numbers::{bytes, counted, grouped, listed};
use crate::report::{claims, judged, threads};
use crate::verify::{Allowed, Cut, Limit};
use std::collections::BTreeSet;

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
            Limit::MixedSizes => return judged::MIXED_SIZES.into(),
            Limit::Unordered => return judged::UNORDERED.into(),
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

/// The sentences on every cut of a finding, and on why no other engine can do without the limit.
pub fn explained_cuts(subject: &Subject, finding: &Finding) -> Vec<String> {
    let open = finding.allowed().liveness_cuts.iter().flat_map(|cut| claims::liveness_cut(subject, cut));
    let why = claims::undecidable(finding).map(String::from);
    cuts(subject, finding.search.cuts()).into_iter().chain(open).chain(why).collect()
}
