//! The public library. What is here is a promise, so it has its own small types.

use crate::fence::{Assurance, Goal, Job, Obstacle, Priority};
use crate::model::Model;
use crate::report::{Finding, SearchSettings, Subject, Verdict};
use crate::sim::{self, Config, Control, Ending, Settings};
use crate::syntax::{self, Source};
use crate::verify::{self, Options};
use crate::{fence as fencing, program};
use std::sync::Arc;

/// Why a job could not be done. Its text is meant for a person.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// An assembled program.
#[derive(Clone, Debug)]
pub struct Program {
    subject: Arc<Subject>,
    warnings: String,
}

impl Program {
    /// What the assembler warns of; empty if nothing.
    pub fn warnings(&self) -> &str {
        &self.warnings
    }

    fn outcome(&self, outcome: &program::Outcome) -> Outcome {
        let program = &self.subject.program;
        let state = program.state(outcome).map(|(name, value)| (name.into(), value.to_string())).collect();
        Outcome { state, satisfies: program.satisfies(outcome) }
    }

    fn fault(&self, fault: &program::Fault) -> Fault {
        let description = crate::report::notes::fault(&self.subject, fault);
        Fault { line: self.subject.program.line(fault.pc).0, description }
    }
}

/// A final state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Each observed location with its value as reports print it, such as `("0:%o0", "1")`.
    pub state: Vec<(String, String)>,
    /// The value of the program's condition, if it has one.
    pub satisfies: Option<bool>,
}

impl Outcome {
    /// The value of one location.
    pub fn get(&self, location: &str) -> Option<&str> {
        self.state.iter().find(|(name, _)| name == location).map(|(_, value)| &**value)
    }
}

/// A way in which an execution ends badly.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The source line, from 1.
    pub line: u32,
    /// What happened, and on which core.
    pub description: String,
}

/// Reads SPARC assembly or a `.litmus` test. `name` is the file name that errors show.
pub fn parse(name: &str, text: impl AsRef<[u8]>) -> Result<Program, Error> {
    let decoded = syntax::decode(text.as_ref()).map_err(|cause| Error(format!("{name}: {cause}")))?;
    let source = Source::new(name, decoded.text);
    let parsed = syntax::parse(&source).map_err(|errors| Error(errors.to_string()))?;
    let warnings = if parsed.warnings.is_empty() { String::new() } else { parsed.warnings.to_string() };
    Ok(Program { subject: Arc::new(Subject { source, program: parsed.program, compiled: None }), warnings })
}

/// Everything that a model lets a program do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allowed {
    /// On the program's claim and assertions. An `exists` is no claim: see [`Outcome::satisfies`].
    pub verdict: Verdict,
    /// False if a limit cut the search. What is listed is then still possible, but more may be.
    pub complete: bool,
    /// Each allowed outcome, once.
    pub outcomes: Vec<Outcome>,
    /// Each possible fault, once.
    pub faults: Vec<Fault>,
    /// Whether some reachable state can never finish; `None` if that is not known.
    pub can_hang: Option<bool>,
}

/// Explores every execution, within the limits that `simcpu allowed` has by default.
pub fn allowed(program: &Program, model: Model) -> Allowed {
    let options @ Options { engine, limits, reductions, .. } = &Options::default();
    let allowed = verify::allowed(&program.subject.program, model, options);
    let settings =
        SearchSettings { model, engine: *engine, limits: *limits, reductions: *reductions, topology: None };
    let finding = Finding::of_search(Arc::clone(&program.subject), settings, allowed);
    let found = finding.allowed();
    Allowed {
        verdict: finding.verdict(),
        complete: found.is_complete(),
        outcomes: found.outcomes.iter().map(|outcome| program.outcome(outcome)).collect(),
        faults: found.faults.iter().map(|fault| program.fault(fault)).collect(),
        can_hang: found.can_hang,
    }
}

/// How to simulate. The same settings give the same counts.
#[derive(Clone, Debug)]
pub struct Simulation {
    iterations: u64,
    seed: u64,
    jobs: usize,
    config: Config,
}

impl Simulation {
    /// So many iterations on the `default` machine, with seed 1, on all of the host's cores.
    pub fn new(iterations: u64) -> Self {
        let jobs = std::thread::available_parallelism().map_or(1, usize::from);
        Self { iterations, seed: Settings::DEFAULT_SEED, jobs, config: Config::default() }
    }

    /// The seed of all chance.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// How many OS threads work. No count depends on it.
    pub fn jobs(self, jobs: usize) -> Self {
        Self { jobs, ..self }
    }

    /// Starts again from a preset, such as `stress`.
    pub fn machine(self, preset: &str) -> Result<Self, Error> {
        let config = Config::preset(preset).ok_or_else(|| Error(format!("there is no preset `{preset}`")))?;
        Ok(Self { config, ..self })
    }

    /// Changes one of the machine's settings, such as `buffer.depth`.
    pub fn set(mut self, key: &str, value: &str) -> Result<Self, Error> {
        self.config.set(key, value).map_err(Error)?;
        Ok(self)
    }
}

/// What a simulation counted.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Histogram {
    /// Each outcome that showed, and how often.
    pub outcomes: Vec<(Outcome, u64)>,
    /// Each fault that showed, and how often.
    pub faults: Vec<(Fault, u64)>,
    /// Iterations that passed ten million cycles.
    pub timeouts: u64,
    /// Iterations that a `.litmus` test's `filter` dropped.
    pub filtered: u64,
    /// Of the iterations that finished.
    pub mean_cycles: Option<f64>,
}

fn settings(model: Model, config: Config) -> Result<Settings, Error> {
    match model.can_run() {
        true => Ok(Settings::new(model, config)),
        false => Err(Error(format!("no hardware does {model}, so it cannot be simulated"))),
    }
}

/// Runs a program many times on a timed machine. What does not show may still be allowed.
pub fn simulate(program: &Program, model: Model, simulation: &Simulation) -> Result<Histogram, Error> {
    let settings = Settings { seed: simulation.seed, ..settings(model, simulation.config.clone())? };
    let tally = sim::simulate(
        &program.subject.program,
        &settings,
        0..simulation.iterations,
        simulation.jobs,
        &Control::default(),
    );
    let tally = tally.map_err(|refusal| Error(refusal.to_string()))?;
    let mut histogram = Histogram { mean_cycles: tally.cycles.mean(), ..Histogram::default() };
    for (ending, seen) in &tally.endings {
        match ending {
            Ending::Outcome(outcome) => histogram.outcomes.push((program.outcome(outcome), seen.count)),
            Ending::Fault(fault) => histogram.faults.push((program.fault(fault), seen.count)),
            Ending::Timeout => histogram.timeouts = seen.count,
            Ending::Filtered => histogram.filtered = seen.count,
        }
    }
    Ok(histogram)
}

/// A `membar` to insert.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fence {
    /// The source line that it follows, or whose label it follows.
    pub line: u32,
    /// Such as `["StoreLoad"]`.
    pub mask: Vec<&'static str>,
}

/// A program with the fences that it needs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fenced {
    /// The source, with the new lines in it.
    pub text: String,
    /// The new lines; none if the program was right already.
    pub fences: Vec<Fence>,
    /// It is proved that the fences are enough. Otherwise a limit cut the proof.
    pub verified: bool,
    /// It is proved that no fewer or weaker ones would do.
    pub minimal: bool,
}

/// Inserts the fewest fences that make the claim hold or an `exists` impossible. With no condition,
/// they leave only the outcomes of `sc`. It is an error if no fence can help.
pub fn fence(program: &Program, model: Model) -> Result<Fenced, Error> {
    let Subject { source, program, .. } = &*program.subject;
    let job = Job::new(
        program,
        Goal::usual_for(program),
        settings(model, Config::default())?,
        Options::default(),
        None,
        1,
    );
    let is_misread = !verify::search_for_misreadings(program, model, &job.options).is_empty();
    // The rates before and after are not returned, so they need not be measured.
    let repair = fencing::repair(source, program, &Job { iterations: 1, ..job }, Priority::Count);
    let repair = repair.map_err(|obstacle: Obstacle| Error(obstacle.to_string()))?;
    let fences = repair
        .fences
        .iter()
        .map(|fence| Fence { line: fence.site.line.0, mask: fence.mask.names().collect() })
        .collect();
    Ok(Fenced {
        text: repair.text,
        fences,
        verified: repair.assurance == Assurance::Proved && !is_misread,
        minimal: repair.is_minimal && !is_misread,
    })
}
