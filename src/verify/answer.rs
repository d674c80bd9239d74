//! What a search is asked, and what it answers.

use crate::cpu::Start;
use crate::model::{AnyModel, Model, Topology};
use crate::program::{
    Breach, CoreId, Fault, FaultKind, Outcome, Pc, Program, PropertyId, Role, Threads, Wait, Width,
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// A way of computing what a model allows. Each is a different formalism, so they check one another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Engine {
    /// Explores the states of the model's own machine.
    #[default]
    Operational,
    /// Explores a machine that performs accesses early, and checks each against the model.
    Speculative,
    /// Enumerates execution graphs, and checks each against the model's axioms.
    Axiomatic,
    /// Executes the TSO pomsets of a `.while` program, which it computes from the syntax.
    Pomset,
    /// Decides reachability with store buffers of any length. The operational engine turns to it by
    /// itself when a buffer keeps growing.
    Unbounded,
}

impl Engine {
    /// Those that take any program.
    pub(crate) const ALL: [Self; 3] = [Self::Operational, Self::Speculative, Self::Axiomatic];

    /// Whether this engine can answer for `model`.
    pub fn covers(self, model: Model) -> bool {
        match self {
            Self::Operational => true,
            Self::Speculative | Self::Axiomatic => model != Model::Tree,
            Self::Unbounded => {
                matches!(model, Model::Sc | Model::Ibm370 | Model::Tso | Model::Pso | Model::Nsw)
            }
            Self::Pomset => model == Model::Tso,
        }
    }

    /// The default engine hands a `.cat` model on to the axiomatic one.
    pub(crate) fn covers_any(self, model: AnyModel) -> bool {
        model.built_in().map_or(matches!(self, Self::Operational | Self::Axiomatic), |it| self.covers(it))
    }

    /// Why it does not cover a model.
    pub(crate) const fn limitation(self, model: AnyModel) -> &'static str {
        match self {
            _ if model.is_cat() => "is a list of axioms, so only the axiomatic engine covers it",
            Self::Pomset => "has no pomsets, which are defined only for tso",
            Self::Unbounded => {
                "has no decision procedure: none can exist where a store may pass a load, and none is known for tree"
            }
            _ => "has no single memory order, so only the operational engine covers it",
        }
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Operational => "operational",
            Self::Speculative => "speculative",
            Self::Axiomatic => "axiomatic",
            Self::Pomset => "pomset",
            Self::Unbounded => "unbounded",
        })
    }
}

/// Budgets count states and steps, never seconds, so an answer does not depend on the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// States of the whole machine; for the axiomatic engine, partial executions.
    pub states: u64,
    /// Bytes held by the search.
    pub memory: u64,
    /// Instructions interpreted.
    pub steps: u64,
    /// Stores waiting in one buffer, and old values that one core can still read.
    pub buffer: usize,
    /// Accesses of one core that are performed ahead of an unperformed load.
    pub window: usize,
    /// How often the axiomatic engine follows one branch that depends on a load.
    pub unroll: u32,
}

impl Limits {
    pub const DEFAULT: Self =
        Self { states: 20_000_000, memory: 2 << 30, steps: 1_000_000_000, buffer: 64, window: 16, unroll: 3 };
    /// What `run` spends on the allowed set.
    pub const QUICK: Self = Self { states: 500_000, memory: 128 << 20, steps: 50_000_000, ..Self::DEFAULT };
    pub const OUTCOMES: usize = 1_000_000;
    /// The highest limit on states that a user may set.
    pub const MOST_STATES: u64 = 1_000_000_000;
    /// The highest limit on a buffer, a window or unrolling that a user may set.
    pub const MOST_DEPTH: usize = 4096;
}

/// The ways in which a search saves work. None changes a complete answer, except that under `spec`
/// a private slot is never guessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reductions {
    /// Try one order of moves that commute.
    pub partial_order: bool,
    /// Forget registers that will not be read again.
    pub dead_registers: bool,
    /// Do not interleave accesses to memory that only one core touches.
    pub private_memory: bool,
    /// Do not speculate through an iteration of a loop that has no effect. Without this, a spin loop
    /// can fill any window. Stored results that lack the field had it on.
    #[serde(default = "on")]
    pub idle_rounds: bool,
    /// Turn to the unbounded engine when a buffer keeps growing. Without this, such a buffer cuts the search.
    #[serde(default = "on")]
    pub buffer_summaries: bool,
    /// Under a `.cat` model, skip what its text is shown to forbid, and prune by its monotone checks.
    #[serde(default = "on", skip_serializing_if = "Clone::clone")]
    pub cat_analysis: bool,
    /// Forget the high bits of a register if only its low bits can matter. This refines `dead_registers`.
    #[serde(default = "on")]
    pub dead_bits: bool,
    /// Treat a spin that changes nothing as a wait for a store. This and the next four refine `partial_order`.
    #[serde(default = "on")]
    pub spin_waits: bool,
    /// Make the load and the atomic of a retry loop in one step, and keep no value that it found by speculation.
    #[serde(default = "on")]
    pub retry_loops: bool,
    /// Let a load commute with stores if no value that they write changes what it does.
    #[serde(default = "on")]
    pub indifferent_loads: bool,
    /// Speculate a load only if something waits for it, or if another core is about to write its word.
    #[serde(default = "on")]
    pub lazy_speculation: bool,
    /// Reduce inside a loop that can go on for ever, if the search also finds a way out of it.
    #[serde(default = "on", skip_serializing_if = "Clone::clone")]
    pub loop_exits: bool,
    /// Visit the states of a large graph in batches, which several OS threads can share.
    #[serde(default = "on", skip_serializing_if = "Clone::clone")]
    pub batches: bool,
    /// Keep the states of cores and of memory from one width of the window to the next.
    #[serde(default = "on", skip_serializing_if = "Clone::clone")]
    pub table_reuse: bool,
    /// Let a pass that must be repeated go on at random, so that it learns more for the next.
    #[serde(default = "on", skip_serializing_if = "Clone::clone")]
    pub random_learning: bool,
}

const fn on() -> bool {
    true
}

impl Reductions {
    pub const ALL: Self = Self {
        partial_order: true,
        dead_registers: true,
        private_memory: true,
        idle_rounds: true,
        buffer_summaries: true,
        cat_analysis: true,
        dead_bits: true,
        spin_waits: true,
        retry_loops: true,
        indifferent_loads: true,
        lazy_speculation: true,
        loop_exits: true,
        batches: true,
        table_reuse: true,
        random_learning: true,
    };
}

/// When a search may stop short of its limits, once it has shown that it cannot complete within them.
/// A search that could complete never gives up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum GiveUp {
    Never,
    /// Once it has found a violation, a fault, a hang or a race, whichever it is looking for.
    #[default]
    AfterFailure,
    /// Whether or not it has found a failure, for a caller that has little use for a partial answer.
    AtOnce,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub engine: Engine,
    pub limits: Limits,
    pub reductions: Reductions,
    pub give_up: GiveUp,
    /// For `tree`; neighbours are paired if there is none.
    pub topology: Option<Topology>,
    /// How many OS threads a search may use. No answer depends on it.
    pub jobs: usize,
    /// How many states a graph has before [batches](Reductions::batches) begin.
    pub batches_from: usize,
    /// Set from outside to end the search early.
    pub stop: Arc<AtomicBool>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            engine: Engine::Operational,
            limits: Limits::DEFAULT,
            reductions: Reductions::ALL,
            give_up: GiveUp::default(),
            topology: None,
            jobs: 1,
            batches_from: 1 << 15,
            stop: Arc::default(),
        }
    }
}

impl Options {
    /// Where a search of `program` starts. A claim on every state must see the start of `main` too.
    pub fn start<'a>(&self, program: &'a Program) -> Start<'a> {
        Start::for_search(program, self.reductions.private_memory && program.properties.is_empty())
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// Which of the [`Limits`] cut a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Limit {
    States,
    Memory,
    Steps,
    Buffer,
    Window,
    /// A loop can fill any window. The bound is the widest that was searched whole.
    Endless,
    Unroll,
    /// [`Limits::OUTCOMES`] distinct outcomes.
    Outcomes,
    /// The axiomatic engine's most shared accesses in one execution.
    Events,
    /// The instructions that `setup` or `final` may run.
    Alone,
    Interrupted,
    /// The search could not have completed, and [gave up](GiveUp). The bound is the states that it had.
    Abandoned,
    /// The threads that can be alive at a time.
    Threads,
    /// The threads that one core can create.
    Created,
    /// A call of a function that the runtime lacks.
    Unsupported,
    /// `rd %tick`, whose value no search can know.
    Clock,
    /// A table of the runtime, or a core's heap, is full.
    Library,
    /// The values that are tried for a nondeterministic number.
    Values,
    /// The axiomatic engine has no rule for atomic sections.
    Sections,
    /// A `.cat` model allows the execution that a trace asks for, but no order of steps gives it.
    Unordered,
    /// A RISC-V test may access a variable at another size than its own.
    MixedSizes,
}

impl Limit {
    /// Whether reaching it stops the whole search, and not just some executions.
    pub fn ends_a_search(self) -> bool {
        matches!(
            self,
            Self::States
                | Self::Endless
                | Self::Memory
                | Self::Steps
                | Self::Outcomes
                | Self::Interrupted
                | Self::Abandoned
        ) || self.is_on_threads()
    }

    pub fn is_on_threads(self) -> bool {
        matches!(self, Self::Threads | Self::Created)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cut {
    pub limit: Limit,
    /// The limit's value.
    pub bound: u64,
    /// An instruction of the loop that grows, if one is to blame.
    pub culprit: Option<(CoreId, Pc)>,
}

impl Cut {
    pub const ALONE_TOO_LONG: Self = Self { limit: Limit::Alone, bound: Start::STEP_LIMIT, culprit: None };

    /// The cut for a trap after which we cannot run the program.
    pub fn of_trap(program: &Program, Fault { core, pc, kind }: Fault) -> Self {
        let (limit, bound) = match kind {
            FaultKind::TooManyThreads => (Limit::Threads, program.cores.len() as u64),
            FaultKind::TooManyCreated => (Limit::Created, Threads::CREATION_LIMIT),
            FaultKind::LibraryFull => (Limit::Library, 0),
            FaultKind::ReadsClock => (Limit::Clock, 0),
            _ => (Limit::Unsupported, 0),
        };
        Self { limit, bound, culprit: Some((core, pc)) }
    }

    /// The cut for a load with [`Role::Draw`].
    pub fn of_draw(core: CoreId, site: Pc) -> Self {
        Self::in_loop(Limit::Values, Role::Draw.choices().len(), core, site)
    }

    /// A cut for which the loop around one instruction is to blame.
    pub fn in_loop(limit: Limit, bound: usize, core: CoreId, pc: Pc) -> Self {
        Self { limit, bound: bound as u64, culprit: Some((core, pc)) }
    }
}

/// Everything that a model lets a program do. If the search was cut, what is listed is still
/// possible, but more may be.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Allowed {
    pub outcomes: BTreeSet<Outcome>,
    pub faults: BTreeSet<Fault>,
    /// Whether some reachable state can never finish; `None` if that is not known.
    pub can_hang: Option<bool>,
    /// Where the unfinished cores are in one such state.
    pub stuck: Vec<(CoreId, Pc)>,
    /// What those of them that are blocked wait for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub waits: Vec<Wait>,
    pub cuts: BTreeSet<Cut>,
    /// The size of the search.
    pub states: u64,
    /// Under `spec`, the values that a load may guess.
    pub guesses: Vec<u64>,
    /// Locations, by index, that the program stores to at another width than they are read at.
    pub other_widths: BTreeSet<(usize, Width)>,
    /// The `flag` checks of a `.cat` model that some allowed execution raises.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub flags: BTreeSet<String>,
    /// One for each property that is known to fail.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub breaches: BTreeSet<Breach>,
    /// What leaves the claims on fair executions open, even if all else is complete.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub liveness_cuts: BTreeSet<Cut>,
    /// Whether the unbounded engine gave this answer.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unbounded: bool,
}

impl Allowed {
    pub fn is_complete(&self) -> bool {
        self.cuts.is_empty()
    }

    /// Whether it is complete, and has also decided the claims on fair executions.
    pub fn is_settled(&self) -> bool {
        self.is_complete() && self.liveness_cuts.is_empty()
    }

    pub fn all_cuts(&self) -> impl Iterator<Item = &Cut> {
        self.cuts.union(&self.liveness_cuts)
    }

    pub fn breach(&self, property: PropertyId) -> Option<&Breach> {
        self.breaches.iter().find(|breach| breach.property == property)
    }

    pub fn add_breach(&mut self, breach: Breach) {
        if self.breach(breach.property).is_none() {
            self.breaches.insert(breach);
        }
    }

    /// Whether the model allows `outcome`; `None` if the search was cut before it could tell.
    pub fn admits(&self, outcome: &Outcome) -> Option<bool> {
        let found = self.outcomes.contains(outcome);
        (found || self.is_complete()).then_some(found)
    }
}
