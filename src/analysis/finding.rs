//! What was found out about one program under one model, by `allowed` or by `run`.

use super::{Shard, Subject};
use crate::model::AnyModel;
use crate::program::{Breach, Fault, Outcome, PropertyId};
use crate::sim::{Config, Cycle, Ending, MACHINE_VERSION, Seen, Tally};
use crate::verify::{Allowed, Cut, Engine, Limits, Reductions};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Finding {
    pub subject: Arc<Subject>,
    pub search: Arc<SearchResult>,
    pub run: Option<Run>,
    /// The model of `run`, if that is not the one that was searched.
    pub simulated: Option<AnyModel>,
    pub hardware: Option<HardwareCounts>,
    pub interrupted: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SearchSettings {
    pub model: AnyModel,
    /// The engine that gave [`SearchResult::allowed`].
    pub engine: Engine,
    pub limits: Limits,
    pub reductions: Reductions,
    /// As `--topology` gave it.
    pub topology: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SearchResult {
    pub settings: SearchSettings,
    pub allowed: Allowed,
    pub baseline: Baseline,
    /// The answers of the other engines, under `--engine all`.
    pub others: Vec<(Engine, Allowed)>,
}

/// What sequential consistency allows, which decides what is weak.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Baseline {
    /// All that the model does.
    Same,
    Searched(Box<Allowed>),
    /// Nothing that will be printed needs it.
    Skipped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RunEngine {
    Batch,
    Threads,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub engine: RunEngine,
    pub seed: u64,
    pub max_cycles: Cycle,
    pub config: Config,
    /// The [`MACHINE_VERSION`] that ran it.
    #[serde(default = "first_machine_version")]
    pub machine_version: u32,
    /// The preset or file, and what `--set` changed.
    pub machine: String,
    /// The flags that give `trace` this machine and seed.
    pub flags: Vec<String>,
    /// The iterations asked for, of all shards together.
    pub planned: u64,
    pub shard: Option<Shard>,
    pub tally: Tally,
}

fn first_machine_version() -> u32 {
    1
}

/// The counts that a log from a real machine gives.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HardwareCounts {
    pub log: String,
    pub counts: Vec<(Outcome, u64)>,
}

/// One outcome, with all that is known of it.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    pub outcome: &'a Outcome,
    pub allowed: Option<bool>,
    pub weak: Option<bool>,
    pub satisfies: Option<bool>,
    pub violates: bool,
    pub seen: Option<Seen>,
    pub on_hardware: u64,
}

/// The faults of one kind, core and source line.
#[derive(Clone, Copy, Debug)]
pub struct FaultRow {
    pub fault: Fault,
    pub allowed: Option<bool>,
    pub seen: Option<Seen>,
}

impl Run {
    /// Whether `trace --iter` gives its iterations again.
    pub fn can_be_replayed(&self) -> bool {
        self.engine == RunEngine::Batch && self.machine_version == MACHINE_VERSION
    }
}

impl Row<'_> {
    pub fn count(&self) -> u64 {
        self.seen.map_or(0, |seen| seen.count)
    }
}

impl FaultRow {
    pub fn count(&self) -> u64 {
        self.seen.map_or(0, |seen| seen.count)
    }
}

impl HardwareCounts {
    pub fn total(&self) -> u64 {
        self.counts.iter().fold(0, |total, (_, count)| total.saturating_add(*count))
    }
}

impl Run {
    pub fn count(&self, ending: &Ending) -> u64 {
        self.tally.seen(ending).map_or(0, |seen| seen.count)
    }
}

impl SearchSettings {
    /// `--mem`, and `--topology` where it matters.
    pub fn model_flags(&self) -> Vec<String> {
        let topology = self.topology.iter().flat_map(|tree| ["--topology".into(), tree.clone()]);
        let more = if let AnyModel::Cat(model) = self.model { model.flags() } else { &[] };
        ["--mem".into(), self.model.to_string()].into_iter().chain(topology).chain(more.to_vec()).collect()
    }

    /// Those, and the limits without which another search might not find what this one did.
    pub fn witness_flags(&self) -> Vec<String> {
        let (own, usual) = (self.limits, Limits::DEFAULT);
        let limits = [
            ("--max-states", own.states, own.states > usual.states),
            ("--max-memory", own.memory, own.memory > usual.memory),
            ("--max-steps", own.steps, own.steps > usual.steps),
            ("--max-buffer", own.buffer as u64, own.buffer != usual.buffer),
            ("--max-window", own.window as u64, own.window != usual.window),
            ("--unroll", own.unroll.into(), own.unroll != usual.unroll),
        ];
        let needed = limits.into_iter().filter(|&(.., is_needed)| is_needed);
        self.model_flags()
            .into_iter()
            .chain(needed.map(|(flag, value, _)| format!("{flag}={value}")))
            .collect()
    }
}

impl SearchResult {
    /// One engine's answer, with nothing to say what is weak.
    pub const fn alone(settings: SearchSettings, allowed: Allowed) -> Self {
        Self { settings, allowed, baseline: Baseline::Skipped, others: Vec::new() }
    }

    pub fn is_weak(&self, outcome: &Outcome) -> Option<bool> {
        match &self.baseline {
            Baseline::Same => Some(self.allowed.admits(outcome) == Some(false)),
            Baseline::Searched(sequential) => sequential.admits(outcome).map(|admitted| !admitted),
            Baseline::Skipped => None,
        }
    }

    /// How many of the allowed outcomes are known to be weak.
    pub fn weak_count(&self) -> usize {
        self.allowed.outcomes.iter().filter(|outcome| self.is_weak(outcome) == Some(true)).count()
    }

    /// What cut any engine's search.
    pub fn cuts(&self) -> impl Iterator<Item = &Cut> {
        self.answers().flat_map(|(_, answer)| &answer.cuts)
    }

    pub fn admits_fault(&self, fault: &Fault) -> Option<bool> {
        let found = self.allowed.faults.contains(fault);
        (found || self.allowed.is_complete()).then_some(found)
    }

    /// Every engine's answer.
    pub fn answers(&self) -> impl Iterator<Item = (Engine, &Allowed)> + Clone {
        let others = self.others.iter().map(|(engine, allowed)| (*engine, allowed));
        [(self.settings.engine, &self.allowed)].into_iter().chain(others)
    }
}

impl Finding {
    /// A search with no run beside it.
    pub fn new(subject: Arc<Subject>, search: SearchResult) -> Self {
        Self {
            subject,
            search: Arc::new(search),
            run: None,
            simulated: None,
            hardware: None,
            interrupted: false,
        }
    }

    pub fn model(&self) -> AnyModel {
        self.search.settings.model
    }

    pub fn allowed(&self) -> &Allowed {
        &self.search.allowed
    }

    /// The iterations that ran.
    pub fn iterations(&self) -> u64 {
        self.run.as_ref().map_or(0, |run| run.tally.iterations())
    }

    pub fn endings(&self) -> impl Iterator<Item = (&Ending, Seen)> {
        self.run.iter().flat_map(|run| &run.tally.endings).map(|(ending, seen)| (ending, *seen))
    }

    pub fn seen_outcomes(&self) -> impl Iterator<Item = (&Outcome, Seen)> {
        self.endings().filter_map(|(ending, seen)| match ending {
            Ending::Outcome(outcome) => Some((outcome, seen)),
            _ => None,
        })
    }

    /// The iterations that broke a claim or faulted.
    pub fn failures(&self) -> Option<Seen> {
        let claim = self.subject.program.claim.as_ref();
        self.seen_where(|ending| match ending {
            Ending::Outcome(outcome) => claim.is_some_and(|claim| claim.is_violated_by(outcome)),
            Ending::Fault(_) | Ending::Breach(_) => true,
            Ending::Timeout | Ending::Filtered | Ending::Lasted => false,
        })
    }

    /// The iterations that broke the claim, or that `exists` asks about.
    pub fn singled_out(&self) -> Option<Seen> {
        let claim = self.subject.program.claim.as_ref()?;
        self.seen_where(|ending| matches!(ending, Ending::Outcome(outcome) if claim.singles_out(outcome)))
    }

    /// How a property can fail, as a search found or the run showed.
    pub fn breach(&self, property: PropertyId) -> Option<&Breach> {
        let seen = self
            .endings()
            .filter_map(|(ending, _)| if let Ending::Breach(it) = ending { Some(it) } else { None });
        let searched = self.search.answers().flat_map(|(_, allowed)| &allowed.breaches);
        searched.chain(seen).find(|breach| breach.property == property)
    }

    /// The iterations that broke a property.
    pub fn breaches_seen(&self) -> u64 {
        self.seen_where(|ending| matches!(ending, Ending::Breach(_))).map_or(0, |seen| seen.count)
    }

    /// For an endless program, all the cycles that ran without a failure, divided by the failures.
    pub fn mean_cycles_to_failure(&self) -> Option<f64> {
        let cycles = self.run.as_ref()?.tally.exposure.cycles_before_failure;
        Some(cycles as f64 / self.failures()?.count as f64).filter(|_| self.subject.program.is_endless)
    }

    /// Whether some iteration ran to its end, or for all the cycles of an endless program.
    pub fn is_tested(&self) -> bool {
        self.seen_where(|ending| matches!(ending, Ending::Outcome(_) | Ending::Lasted)).is_some()
    }

    pub fn timeouts(&self) -> Option<Seen> {
        self.run.as_ref()?.tally.seen(&Ending::Timeout)
    }

    pub fn seen_where(&self, wanted: impl Fn(&Ending) -> bool) -> Option<Seen> {
        let chosen = self.endings().filter(|(ending, _)| wanted(ending)).map(|(_, seen)| seen);
        chosen.reduce(|mut sum, seen| {
            sum.add(seen);
            sum
        })
    }

    /// Every outcome that is allowed, was simulated or was logged, in the order of their values.
    pub fn rows(&self) -> Vec<Row<'_>> {
        let mut known: BTreeMap<_, (Option<Seen>, u64)> =
            self.allowed().outcomes.iter().map(|outcome| (outcome, (None, 0))).collect();
        for (outcome, seen) in self.seen_outcomes() {
            known.entry(outcome).or_default().0 = Some(seen);
        }
        for (outcome, count) in self.hardware.iter().flat_map(|hardware| &hardware.counts) {
            let logged = &mut known.entry(outcome).or_default().1;
            *logged = logged.saturating_add(*count);
        }
        let program = &self.subject.program;
        let row = |(outcome, (seen, on_hardware))| Row {
            outcome,
            allowed: self.allowed().admits(outcome),
            weak: self.search.is_weak(outcome),
            satisfies: program.satisfies(outcome),
            violates: program.claim.as_ref().is_some_and(|claim| claim.is_violated_by(outcome)),
            seen,
            on_hardware,
        };
        known.into_iter().map(row).collect()
    }

    /// Every fault that is allowed or was simulated. Those that would print alike are one.
    pub fn faults(&self) -> Vec<FaultRow> {
        let simulated = self.endings().filter_map(|(ending, seen)| match ending {
            Ending::Fault(fault) => Some((*fault, Some(seen))),
            _ => None,
        });
        let mut rows = BTreeMap::new();
        for (fault, seen) in self.allowed().faults.iter().map(|fault| (*fault, None)).chain(simulated) {
            let allowed = self.search.admits_fault(&fault);
            let key = (fault.core, self.subject.program.line(fault.pc), fault.kind, allowed == Some(false));
            let row = rows.entry(key).or_insert(FaultRow { fault, allowed, seen: None });
            match (&mut row.seen, seen) {
                (Some(sum), Some(seen)) => sum.add(seen),
                (sum, seen) => *sum = sum.or(seen),
            }
        }
        rows.into_values().collect()
    }

    /// How many of the outcomes known to be allowed the run showed.
    pub fn covered(&self) -> usize {
        self.seen_outcomes().filter(|(outcome, _)| self.allowed().outcomes.contains(outcome)).count()
    }
}
