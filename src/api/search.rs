//! Exact answers: the settings of a search, and the set that a model allows.

use super::{Error, Fault, Outcome, Program};
use crate::analysis::{Analyser, Verdict};
use crate::model::Model;
use crate::report::notes;
use crate::verify::{Engine, Limits};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// Everything that a model lets a program do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allowed {
    /// On the program's claim and assertions. An `exists` is no claim: see [`Allowed::exists`].
    pub verdict: Verdict,
    /// False if a limit cut the search. What is listed is then still possible, but more may be.
    pub complete: bool,
    /// Each allowed outcome, once.
    pub outcomes: Vec<Outcome>,
    /// Each possible fault, once.
    pub faults: Vec<Fault>,
    /// Whether some reachable state can never finish; `None` if that is not known.
    pub can_hang: Option<bool>,
    /// The answer to the program's `exists`; `None` if it has none, or if the answer is not known.
    pub exists: Option<bool>,
    /// What limits the meaning of this result, in sentences: a limit that cut the search, or a
    /// condition that reads the wrong thing. [`Program::warnings`] has those on the text.
    pub warnings: Vec<String>,
}

/// How to search. Limits count states and steps, never seconds, so no answer depends on the host.
///
/// ```
/// use simcpu::{Engine, Model, Search};
///
/// let program = simcpu::parse("sb.litmus", r"X86 SB
///     { x=0; y=0; }
///      P0          | P1          ;
///      MOV [x],$1  | MOV [y],$1  ;
///      MOV EAX,[y] | MOV EAX,[x] ;
///     exists (0:EAX=0 /\ 1:EAX=0)")?;
/// let search = Search::new().engine(Engine::Axiomatic).max_states(10_000);
/// assert_eq!(search.allowed(&program, Model::Tso)?.exists, Some(true));
/// # Ok::<(), simcpu::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Search {
    engine: Engine,
    limits: Limits,
    topology: Option<String>,
    stop: Arc<AtomicBool>,
}

impl Default for Search {
    fn default() -> Self {
        Self::new()
    }
}

impl Search {
    /// The engine and the limits that `simcpu allowed` has by default.
    pub fn new() -> Self {
        Self { engine: Engine::Operational, limits: Limits::DEFAULT, topology: None, stop: Arc::default() }
    }

    /// The engine for [`Search::allowed`]. The other jobs always use the operational engine.
    pub fn engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// The most states, up to a thousand million.
    pub fn max_states(mut self, states: u64) -> Self {
        self.limits.states = states.clamp(1, Limits::MOST_STATES);
        self
    }

    /// The most bytes of memory.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.limits.memory = bytes;
        self
    }

    /// The most instructions interpreted.
    pub fn max_steps(mut self, steps: u64) -> Self {
        self.limits.steps = steps;
        self
    }

    /// The most stores in one buffer, up to 4,096.
    pub fn max_buffer(mut self, stores: usize) -> Self {
        self.limits.buffer = stores.clamp(1, Limits::MOST_DEPTH);
        self
    }

    /// The most accesses performed ahead of a load, up to 4,096.
    pub fn max_window(mut self, accesses: usize) -> Self {
        self.limits.window = accesses.clamp(1, Limits::MOST_DEPTH);
        self
    }

    /// How often the axiomatic engine goes round a loop, up to 4,096.
    pub fn unroll(mut self, iterations: u32) -> Self {
        self.limits.unroll = iterations.clamp(1, Limits::MOST_DEPTH as u32);
        self
    }

    /// Which cores share buffers under [`Model::Tree`], as in `((0 2) (1 3))`.
    pub fn topology(self, tree: &str) -> Self {
        Self { topology: Some(tree.into()), ..self }
    }

    /// Ends each job early once another thread sets `flag`.
    pub fn stop_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    pub(super) fn analyser(&self) -> Analyser<'_> {
        let (engines, topology) = (vec![self.engine], self.topology.clone());
        Analyser { engines, topology, finds_weak: false, ..Analyser::new(&self.stop, self.limits) }
    }

    /// Explores every execution. It is an error if the engine or the topology does not suit.
    pub fn allowed(&self, program: &Program, model: Model) -> Result<Allowed, Error> {
        let subject = &program.subject;
        let finding = self.analyser().allowed(subject, &[model.into()]).map_err(Error::of_job)?.remove(0);
        let found = finding.allowed();
        let mut warnings = notes::all_cuts(subject, found);
        warnings.extend(notes::misread(&finding.misreadings()).map(|conclusion| conclusion.text));
        warnings.extend(notes::width_warnings(subject, found));
        Ok(Allowed {
            verdict: finding.verdict(),
            complete: found.is_settled(),
            outcomes: found.outcomes.iter().map(|outcome| program.outcome(outcome)).collect(),
            faults: found.faults.iter().map(|fault| program.fault(fault)).collect(),
            can_hang: found.can_hang,
            exists: finding.exists(),
            warnings,
        })
    }
}

/// Explores every execution, within the limits that `simcpu allowed` has by default.
pub fn allowed(program: &Program, model: Model) -> Allowed {
    Search::new().allowed(program, model).expect("the default settings suit every program and model")
}
