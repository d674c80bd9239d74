//! JSON: one object on one line for each program and model. Nothing in it depends on the host.
//!
//! This file has the parts that several commands share.

mod finding;

pub use finding::finding;

use super::notes;
use crate::analysis::{FORMAT, Finding, Run, RunEngine, Subject, VERSION, Verdict};
use crate::model::AnyModel;
use crate::program::{CoreId, Line, Outcome, Pc, Program, Quantifier, SourceFrame, Value};
use crate::sim::{Config, Cycle, Cycles};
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
