//! The object that `allowed`, `run` and `merge` print.

use super::{CutObject, CycleFigures, Header, PlaceObject, SettingsObject, StateObject, c_state, line};
use crate::analysis::{ClaimKind, FaultRow, Finding, Run, RunEngine, Sealed, Verdict};
use crate::model::{AnyModel, Model};
use crate::program::{Breach, FaultKind, Value, Width};
use crate::report::claims;
use crate::report::endings::breaches_of;
use crate::report::numbers::Rate;
use crate::sim::{Ending, Seen};
use crate::verify::Engine;
use indexmap::IndexMap;
use serde::Serialize;

#[derive(Serialize)]
struct FindingObject<'a> {
    #[serde(flatten)]
    header: Header<'a>,
    claims: Vec<ClaimObject<'a>>,
    exists: Option<bool>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    misreadings: Vec<String>,
    complete: bool,
    can_hang: Option<bool>,
    interrupted: bool,
    #[serde(flatten)]
    run: Option<RunFields>,
    #[serde(flatten)]
    exposure: Option<ExposureFields>,
    outcomes: Vec<OutcomeObject<'a>>,
    faults: Vec<FaultObject<'a>>,
    stuck: Vec<PlaceObject<'a>>,
    cuts: Vec<CutObject<'a>>,
    states: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    guesses: Option<Vec<Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    flags: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    simulated: Option<AnyModel>,
    #[serde(flatten)]
    engines: Option<Engines>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hardware: Option<HardwareObject<'a>>,
    settings: SettingsObject<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shard: Option<Sealed>,
}

#[derive(Serialize)]
struct ClaimObject<'a> {
    kind: String,
    text: String,
    verdict: Verdict,
    /// For a property that fails, the cores at its labels, or those that starve.
    #[serde(skip_serializing_if = "Option::is_none")]
    cores: Option<Vec<PlaceObject<'a>>>,
    /// In a run, the iterations that broke a claim on every state.
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u64>,
}

/// What a run adds for an endless program, or for claims on every state.
#[derive(Serialize)]
struct ExposureFields {
    breaches: u64,
    lasted: u64,
    mean_cycles_to_failure: Option<f64>,
    passes: Vec<u64>,
}

#[derive(Serialize)]
struct RunFields {
    iterations: u64,
    seed: u64,
    repeatable: bool,
    timeouts: u64,
    filtered: u64,
    cycles: CycleFigures,
    spent: SpentObject,
    instructions: u64,
}

#[derive(Serialize)]
struct SpentObject {
    pipeline: u64,
    #[serde(flatten)]
    rest: crate::sim::Spent,
}

#[derive(Serialize)]
struct Counted {
    count: u64,
    interval: (f64, f64),
    allowed: Option<bool>,
    first_iteration: Option<u64>,
}

#[derive(Serialize)]
struct OutcomeObject<'a> {
    state: StateObject<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    c_state: Option<IndexMap<String, Value>>,
    weak: Option<bool>,
    satisfies: Option<bool>,
    #[serde(flatten)]
    counted: Option<Counted>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hardware: Option<u64>,
}

#[derive(Serialize)]
struct FaultObject<'a> {
    #[serde(flatten)]
    place: PlaceObject<'a>,
    kind: FaultKind,
    #[serde(flatten)]
    counted: Option<Counted>,
}

#[derive(Serialize)]
struct Engines {
    engines_agree: bool,
    engines: Vec<EngineObject>,
}

#[derive(Serialize)]
struct EngineObject {
    engine: Engine,
    complete: bool,
    outcomes: usize,
    states: u64,
}

#[derive(Serialize)]
struct HardwareObject<'a> {
    log: &'a str,
    iterations: u64,
    distance: Option<f64>,
    forbidden: Vec<StateObject<'a>>,
}

/// The line of `allowed` or `run`. A shard's also carries all that `merge` needs.
pub fn finding(finding: &Finding, shard: Option<Sealed>) -> String {
    let (subject, allowed) = (&*finding.subject, finding.allowed());
    let (program, iterations) = (&subject.program, finding.iterations());
    let counted = |seen: Option<Seen>, allowed| {
        let (count, first_iteration) = (seen.map_or(0, |seen| seen.count), seen.map(|seen| seen.first));
        let interval = Rate::new(count, iterations).interval();
        finding.run.as_ref().map(|_| Counted { count, interval, allowed, first_iteration })
    };
    let rows = finding.rows();
    let outcomes = rows.iter().map(|row| OutcomeObject {
        state: StateObject(program, row.outcome),
        c_state: c_state(subject, row.outcome),
        weak: row.weak,
        satisfies: row.satisfies,
        counted: counted(row.seen, row.allowed),
        hardware: finding.hardware.as_ref().map(|_| row.on_hardware),
    });
    let fault = |FaultRow { fault, allowed, seen }| FaultObject {
        place: PlaceObject::new(subject, (fault.core, fault.pc)),
        kind: fault.kind,
        counted: counted(seen, allowed),
    };
    let guesses = allowed.guesses.iter().map(|&bits| program.value(bits, Width::Extended, true));
    let command = if finding.run.is_some() { "run" } else { "allowed" };
    line(&FindingObject {
        header: Header::new(command, subject, finding.model(), finding.verdict()),
        claims: finding.claims().into_iter().map(|(kind, verdict)| claim(finding, kind, verdict)).collect(),
        exists: finding.exists(),
        misreadings: finding.misreadings().into_iter().map(|misreading| misreading.reason).collect(),
        complete: allowed.is_settled(),
        can_hang: allowed.can_hang,
        interrupted: finding.interrupted,
        run: finding.run.as_ref().map(run_fields),
        exposure: finding.run.as_ref().filter(|run| !run.tally.exposure.is_empty()).map(|run| {
            ExposureFields {
                breaches: finding.breaches_seen(),
                lasted: run.count(&Ending::Lasted),
                mean_cycles_to_failure: finding.mean_cycles_to_failure(),
                passes: run.tally.exposure.passes.clone(),
            }
        }),
        outcomes: outcomes.collect(),
        faults: finding.faults().into_iter().map(fault).collect(),
        stuck: allowed.stuck.iter().map(|&place| PlaceObject::new(subject, place)).collect(),
        cuts: allowed.all_cuts().map(|cut| CutObject::new(subject, cut)).collect(),
        states: allowed.states,
        guesses: (finding.model() == Model::Spec || !allowed.guesses.is_empty()).then(|| guesses.collect()),
        flags: finding.model().is_cat().then(|| allowed.flags.iter().cloned().collect()),
        simulated: finding.simulated,
        engines: engines(finding),
        hardware: finding.hardware.as_ref().map(|hardware| HardwareObject {
            log: &hardware.log,
            iterations: hardware.total(),
            distance: finding.distance(),
            forbidden: finding.refuted().map(|(outcome, _)| StateObject(program, outcome)).collect(),
        }),
        settings: SettingsObject::new(finding),
        shard,
    })
}

fn claim(finding: &Finding, kind: ClaimKind, verdict: Verdict) -> ClaimObject<'_> {
    let subject = &*finding.subject;
    let id = if let ClaimKind::Property(id) = kind { Some(id) } else { None };
    let places = |breach: &Breach| breach.cores.iter().map(|&at| PlaceObject::new(subject, at)).collect();
    let watched = id.filter(|&id| finding.run.is_some() && !subject.program.property(id).kind.is_liveness());
    let count = watched.map(|id| breaches_of(finding, id).map_or(0, |seen| seen.count));
    let (kind, text) = claims::kind_and_text(subject, kind);
    let cores = id.and_then(|id| finding.breach(id)).map(places);
    ClaimObject { kind, text, verdict, cores, count }
}

fn run_fields(run: &Run) -> RunFields {
    RunFields {
        iterations: run.tally.iterations(),
        seed: run.seed,
        repeatable: run.engine == RunEngine::Batch,
        timeouts: run.count(&Ending::Timeout),
        filtered: run.count(&Ending::Filtered),
        cycles: CycleFigures::new(&run.tally.cycles),
        spent: SpentObject { pipeline: run.tally.spent.pipeline(), rest: run.tally.spent },
        instructions: run.tally.instructions,
    }
}

fn engines(finding: &Finding) -> Option<Engines> {
    let engines = finding.search.answers().map(|(engine, answer)| EngineObject {
        engine,
        complete: answer.is_complete(),
        outcomes: answer.outcomes.len(),
        states: answer.states,
    });
    (!finding.search.others.is_empty())
        .then(|| Engines { engines_agree: finding.disagreements().is_empty(), engines: engines.collect() })
}
