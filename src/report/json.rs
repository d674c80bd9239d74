//! JSON: one object on one line for each program and model. Nothing in it depends on the host.

use super::endings::breaches_of;
use super::numbers::Rate;
use super::{claims, notes};
use crate::analysis::{
    ClaimKind, FORMAT, FaultRow, Finding, Run, RunEngine, Sealed, Subject, VERSION, Verdict,
};
use crate::model::{AnyModel, Model};
use crate::program::{
    Breach, CoreId, FaultKind, Line, Outcome, Pc, Program, Quantifier, SourceFrame, Value, Width,
};
use crate::sim::{Config, Cycle, Cycles, Ending, Seen};
use crate::verify::{Cut, Engine, Limit, Limits, Reductions};
use indexmap::IndexMap;
use serde::{Serialize, Serializer};

/// The fields that open every command's object.
#[derive(Serialize)]
struct Stamp {
    format: u32,
    version: &'static str,
    command: &'static str,
}

impl Stamp {
    fn new(command: &'static str) -> Self {
        Self { format: FORMAT, version: VERSION, command }
    }
}

/// The fields that open the object of a command on one program under one model.
#[derive(Serialize)]
struct JobFields<'a> {
    #[serde(flatten)]
    stamp: Stamp,
    program: &'a str,
    file: &'a str,
    program_hash: String,
    model: AnyModel,
}

impl<'a> JobFields<'a> {
    fn new(command: &'static str, subject: &'a Subject, model: AnyModel) -> Self {
        let (program, file, program_hash) = (&*subject.program.name, &*subject.source.path, subject.hash());
        Self { stamp: Stamp::new(command), program, file, program_hash, model }
    }
}

/// The fields that open the object of a command with a verdict. Flatten it into the command's own.
#[derive(Serialize)]
pub struct Header<'a> {
    #[serde(flatten)]
    job: JobFields<'a>,
    verdict: Verdict,
    condition: Option<ConditionObject<'a>>,
    assertions: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    compiler: Option<&'a [String]>,
}

#[derive(Serialize)]
struct ConditionObject<'a> {
    quantifier: Quantifier,
    text: &'a str,
}

impl<'a> Header<'a> {
    pub fn new(command: &'static str, subject: &'a Subject, model: AnyModel, verdict: Verdict) -> Self {
        let program = &subject.program;
        Self {
            job: JobFields::new(command, subject, model),
            verdict,
            condition: program
                .claim
                .as_ref()
                .map(|claim| ConditionObject { quantifier: claim.quantifier, text: &claim.text }),
            assertions: program.assertions,
            compiler: subject.compiled.as_ref().map(|compiled| &*compiled.command),
        }
    }
}

/// A command's object: the header, and then the fields of `rest`.
#[derive(Serialize)]
pub struct Headed<'a> {
    #[serde(flatten)]
    pub header: Header<'a>,
    #[serde(flatten)]
    pub rest: serde_json::Value,
}

/// The object of a command that gives no verdict: what it is about, and then the fields of `rest`.
#[derive(Serialize)]
pub struct BareHeader<'a> {
    #[serde(flatten)]
    job: JobFields<'a>,
    #[serde(flatten)]
    rest: serde_json::Value,
}

impl<'a> BareHeader<'a> {
    pub fn new(
        command: &'static str,
        subject: &'a Subject,
        model: AnyModel,
        rest: serde_json::Value,
    ) -> Self {
        Self { job: JobFields::new(command, subject, model), rest }
    }
}

/// The `settings` of a command that makes no search.
pub fn machine_settings(machine: &crate::analysis::Machine) -> impl Serialize {
    let (simulator, machine_version) = (RunEngine::Batch, crate::sim::MACHINE_VERSION);
    MachineObject { simulator, machine_version, max_cycles: machine.max_cycles, machine: &machine.config }
}

/// The line of a command that is not about one program under one model.
pub fn command_line(command: &'static str, rest: serde_json::Value) -> String {
    #[derive(Serialize)]
    struct Stamped {
        #[serde(flatten)]
        stamp: Stamp,
        #[serde(flatten)]
        rest: serde_json::Value,
    }
    line(&Stamped { stamp: Stamp::new(command), rest })
}

/// `object` on one line, with its newline.
pub fn line(object: &impl Serialize) -> String {
    serde_json::to_string(object).expect("every map that we print has keys that JSON can hold") + "\n"
}

/// An outcome as `{"x": 1, "0:%o0": 0}`.
pub struct StateObject<'a>(pub &'a Program, pub &'a Outcome);

impl Serialize for StateObject<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.state(self.1))
    }
}

/// A core's number, or `"setup"` or `"final"`.
pub struct CoreName(pub CoreId);

impl Serialize for CoreName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            CoreId::SETUP | CoreId::FINAL => serializer.collect_str(&self.0),
            core => core.serialize(serializer),
        }
    }
}

/// A core at an instruction.
#[derive(Serialize)]
pub struct PlaceObject<'a> {
    core: CoreName,
    line: Line,
    source: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    c: Option<CPlaceObject<'a>>,
}

impl<'a> PlaceObject<'a> {
    pub fn new(subject: &'a Subject, (core, pc): (CoreId, Pc)) -> Self {
        let (line, c) = (subject.program.line(pc), CPlaceObject::new(subject, subject.frames(pc)));
        Self { core: CoreName(core), line, source: subject.statement_in_file(pc), c }
    }
}

/// A place in C, in whichever file it is.
#[derive(Serialize)]
pub struct CPlaceObject<'a> {
    file: &'a str,
    line: Line,
    function: Option<&'a str>,
    source: Option<&'a str>,
    /// The inlined calls that lead here, from the inside out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    called_from: Vec<CPlaceObject<'a>>,
}

impl<'a> CPlaceObject<'a> {
    pub fn new(subject: &'a Subject, frames: &'a [SourceFrame]) -> Option<Self> {
        let mut places = subject.telling_frames(frames).iter().map(|frame| Self {
            file: &frame.file,
            line: frame.line,
            function: frame.function.as_deref(),
            source: subject.c_line(frame).map(str::trim),
            called_from: Vec::new(),
        });
        let inner = places.next()?;
        Some(Self { called_from: places.collect(), ..inner })
    }
}

/// An outcome with C's names, signs and pointers, if the program has debug information.
pub fn c_state(subject: &Subject, outcome: &Outcome) -> Option<IndexMap<String, Value>> {
    (!subject.program.source_map.globals.is_empty()).then(|| subject.c_state(outcome).into_iter().collect())
}

/// A limit that cut a search.
#[derive(Serialize)]
pub struct CutObject<'a> {
    limit: Limit,
    bound: u64,
    flag: Option<&'static str>,
    #[serde(flatten)]
    culprit: Option<PlaceObject<'a>>,
}

impl<'a> CutObject<'a> {
    pub fn new(subject: &'a Subject, cut: &Cut) -> Self {
        let culprit = cut.culprit.map(|place| PlaceObject::new(subject, place));
        Self { limit: cut.limit, bound: cut.bound, flag: notes::flag(cut.limit), culprit }
    }
}

/// All that decides a finding, beside the program and the model.
#[derive(Serialize)]
pub struct SettingsObject<'a> {
    engine: Engine,
    limits: Limits,
    reductions: Reductions,
    #[serde(skip_serializing_if = "Option::is_none")]
    topology: Option<&'a str>,
    #[serde(flatten)]
    machine: Option<MachineObject<'a>>,
}

#[derive(Serialize)]
struct MachineObject<'a> {
    simulator: RunEngine,
    machine_version: u32,
    max_cycles: Cycle,
    machine: &'a Config,
}

impl<'a> SettingsObject<'a> {
    pub fn new(finding: &'a Finding) -> Self {
        let search = &finding.search.settings;
        let machine = |run: &'a Run| MachineObject {
            simulator: run.engine,
            machine_version: run.machine_version,
            max_cycles: run.max_cycles,
            machine: &run.config,
        };
        Self {
            engine: search.engine,
            limits: search.limits,
            reductions: search.reductions,
            topology: search.topology.as_deref(),
            machine: finding.run.as_ref().map(machine),
        }
    }
}

/// Cycles per iteration; all `null` if no iteration finished.
#[derive(Serialize)]
pub struct CycleFigures {
    pub min: Option<Cycle>,
    pub mean: Option<f64>,
    pub p50: Option<Cycle>,
    pub p99: Option<Cycle>,
    pub max: Option<Cycle>,
}

impl CycleFigures {
    pub fn new(cycles: &Cycles) -> Self {
        let (min, max) = cycles.range.unzip();
        Self { min, mean: cycles.mean(), p50: cycles.quantile(0.5), p99: cycles.quantile(0.99), max }
    }
}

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
