//! Each job from start to end, and the one verdict. The command line and the library both call this
//! layer. Its results are plain data, which `report` prints.
//!
//! A job is a method of [`Analyser`], in a file of its own.

mod c11;
mod caller;
mod consistency;
mod cores;
mod equivalence;
mod essential;
mod fencing;
mod finding;
mod fit;
mod hardware;
mod in_c;
mod judge;
mod merge;
mod pomsets;
mod profile;
mod races;
mod search;
mod shard;
mod simulate;
mod study;
mod subject;
mod sweep;
mod trace;
mod tracer;
mod verdict;

pub use c11::C11Report;
pub use caller::Caller;
pub use equivalence::{Equivalence, OutcomeComparison, State};
pub use fencing::{FenceRequest, FenceResult, Fencing, Saved};
pub use finding::{
    Baseline, FaultRow, Finding, HardwareCounts, Row, Run, RunEngine, SearchResult, SearchSettings,
};
pub use fit::{Distances, Fit, FitRequest, FittedTest};
pub use hardware::HardwareLog;
pub use in_c::{Change, ChangeKind, InC, InCOutcome, Patch, Recompiled, Recompiler};
pub use merge::Merger;
pub use pomsets::{PomsetRequest, Pomsets, TsoPomset};
pub use profile::{LineRow, ProfileRequest, Profiled, SharedLine, Sharer};
pub use races::RaceReport;
pub use shard::{Batch, FORMAT, Sealed, Shard, ShardResult, VERSION};
pub use simulate::{Machine, Simulator};
pub use study::Study;
pub use subject::{Compiled, Subject};
pub use sweep::{Point, Sweep};
pub use trace::{Answer, End, Iteration, Request, Trace};
pub use tracer::budgeted_tracer;
pub use verdict::{ClaimKind, Standing, Verdict};

use crate::model::{AnyModel, Model, Topology};
use crate::program::Program;
use crate::sim::{Refusal, Settings};
use crate::syntax::Diagnostics;
use crate::verify::{Engine, Limits, Options, Reductions};
use std::sync::Arc;

/// Why a job gave no result. Each text is a sentence for the user.
#[derive(Debug, thiserror::Error)]
pub enum JobError {
    #[error(transparent)]
    Syntax(#[from] Diagnostics),
    /// The settings do not suit the program.
    #[error("{0}")]
    Unsuitable(String),
    #[error("{0}")]
    Limit(String),
    #[error("{0}")]
    Interrupted(String),
}

impl JobError {
    fn of_refusal(subject: &Subject, refusal: Refusal) -> Self {
        let error = if refusal == Refusal::Watched { Self::Unsuitable } else { Self::Limit };
        error(format!("{}: {refusal}", subject.source.path))
    }
}

/// The settings that all jobs share.
#[derive(Clone)]
pub struct Analyser<'a> {
    pub caller: &'a dyn Caller,
    pub limits: Limits,
    pub reductions: Reductions,
    /// Which cores share buffers under `tree`, as the user wrote it.
    pub topology: Option<String>,
    /// The allowed set is computed by each of these that covers the model.
    pub engines: Vec<Engine>,
    /// Whether to search under `sc` as well, to learn which outcomes are weak.
    pub finds_weak: bool,
    /// How many programs are searched at one time, and so share the limit on memory.
    pub parallel_searches: usize,
    /// How many OS threads one search may use.
    pub search_jobs: usize,
}

impl<'a> Analyser<'a> {
    /// Uses the operational engine and every reduction.
    pub fn new(caller: &'a dyn Caller, limits: Limits) -> Self {
        Self {
            caller,
            limits,
            reductions: Reductions::ALL,
            topology: None,
            engines: vec![Engine::Operational],
            finds_weak: true,
            parallel_searches: 1,
            search_jobs: 1,
        }
    }

    /// Searches as an earlier job did, to find the executions behind its results.
    pub fn repeating(caller: &'a dyn Caller, settings: &SearchSettings) -> Self {
        let (reductions, topology) = (settings.reductions, settings.topology.clone());
        Self { reductions, topology, ..Self::new(caller, settings.limits) }
    }

    fn topology_text(&self, model: AnyModel) -> Option<&String> {
        self.topology.as_ref().filter(|_| model == Model::Tree)
    }

    fn topology(&self, program: &Program, model: AnyModel) -> Result<Option<Topology>, JobError> {
        // Every job that searches or simulates comes through here.
        if program.is_riscv() && !model.suited_to(program).is_cat() {
            let name = &program.name;
            return Err(JobError::Unsuitable(format!(
                "{name} is a RISC-V test, which {model} does not cover"
            )));
        }
        let misfit =
            |cause| JobError::Unsuitable(format!("--topology does not fit {}: {cause}", program.name));
        if program.translation.is_some() && self.topology_text(model).is_some() {
            return Err(misfit("`||` and `spawn` shape the tree of a .while program".into()));
        }
        let parse = |text: &String| Topology::parse(text, program.cores.len()).map_err(misfit);
        self.topology_text(model).map(parse).transpose()
    }

    /// What `sim` needs to run `program` on `machine`.
    fn simulation(
        &self,
        program: &Program,
        model: AnyModel,
        machine: &Machine,
    ) -> Result<Settings, JobError> {
        let Some(ordering) = model.machine() else {
            return Err(JobError::Unsuitable(format!("no hardware does {model}, so it cannot be simulated")));
        };
        if program.is_riscv() && !model.is_rvwmo() {
            let name = &program.name;
            return Err(JobError::Unsuitable(format!(
                "{name} is a RISC-V test, which only the machine of rvwmo runs; give --mem rvwmo"
            )));
        }
        let &Machine { seed, max_cycles, shortcuts, ref config, .. } = machine;
        let (topology, is_rvwmo) = (self.topology(program, model)?, model.is_rvwmo());
        Ok(Settings {
            is_rvwmo,
            topology,
            seed,
            max_cycles,
            shortcuts,
            ..Settings::new(ordering, config.clone())
        })
    }

    /// What `verify` needs for a search with the operational engine.
    fn options(&self, program: &Program, model: AnyModel) -> Result<Options, JobError> {
        if let (AnyModel::Cat(_), Some(claim)) = (model, program.properties.first()) {
            let why = "judges only whole executions, so it cannot check";
            return Err(JobError::Unsuitable(format!("{model} {why} `{claim}`")));
        }
        Ok(Options {
            limits: self.limits,
            reductions: self.reductions,
            topology: self.topology(program, model)?,
            jobs: self.search_jobs,
            stop: Arc::clone(self.caller.stop_flag()),
            ..Options::default()
        })
    }

    /// What a result records of [`Analyser::options`].
    fn settings(&self, model: AnyModel) -> SearchSettings {
        SearchSettings {
            model,
            engine: Engine::Operational,
            limits: self.limits,
            reductions: self.reductions,
            topology: self.topology_text(model).cloned(),
        }
    }
}
