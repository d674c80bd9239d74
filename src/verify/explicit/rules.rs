//! What stays fixed for a whole search: the program, the model, and the machine that runs them.

use super::Objective;
use super::claims::StateClaims;
use crate::cpu::Start;
use crate::model::{Dependence, Model, Node, Topology};
use crate::program::{Access, CoreId, Fence, Kind, Op, Pc, Program};
use crate::verify::guesses::Guesses;
use crate::verify::{Engine, Options, Reductions};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MachineKind {
    Buffered,
    Speculative,
}

/// Which moves a search may take to commute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Commutation {
    Never,
    /// Only stores that no other core touches. Shared buffers and old values record the order of the rest.
    UnsharedStores,
    /// Only a speculative load that nothing waits for, which keeps the execution's graph the same.
    LazyLoads,
    UnlessConflicting,
}

pub struct Rules<'a> {
    pub start: &'a Start<'a>,
    pub program: &'a Program,
    pub model: Model,
    pub options: &'a Options,
    pub machine: MachineKind,
    /// The tree of shared buffers, under `tree`.
    pub topology: Option<Topology>,
    /// Whether the [`super::monitor`] is looking for a happens-before cycle.
    pub monitors_cycles: bool,
    seeks_races: bool,
    /// Whether a load may have to wait for a private store, which must then be buffered like any other.
    pub buffers_private_stores: bool,
    /// Whether only one thread ever runs, so that all memory is private to it.
    pub is_single_threaded: bool,
    /// Whether a thread may be stopped for good between two stores, so that buffering one is a move.
    pub stops_at_stores: bool,
    /// Whether a guess may lead to another core's stack, so that no stack can be assumed private.
    pub shares_stacks: bool,
    pub guesses: Guesses,
    /// These are empty in a search for races or cycles.
    pub claims: StateClaims,
}

impl<'a> Rules<'a> {
    pub fn new(start: &'a Start<'a>, model: Model, options: &'a Options, objective: Objective) -> Self {
        let monitors_cycles = matches!(objective, Objective::Cycle);
        let program = start.program;
        let machine = match model {
            Model::Rmo | Model::Spec => MachineKind::Speculative,
            Model::Tree => MachineKind::Buffered,
            // The monitor needs each load to happen at its place in memory order, and a load of an
            // old value does not.
            Model::Nsw if monitors_cycles => MachineKind::Speculative,
            // An old value could be one from the middle of an atomic section.
            Model::Nsw if program.has_atomic_sections() => MachineKind::Speculative,
            _ if options.engine == Engine::Speculative => MachineKind::Speculative,
            _ => MachineKind::Buffered,
        };
        let is_lookaside = |op| matches!(op, Op::Membar(fence) if fence.has(Fence::LOOKASIDE));
        let guesses = Guesses::new(start, model);
        Self {
            start,
            program,
            model,
            options,
            machine,
            topology: (model == Model::Tree)
                .then(|| options.topology.clone().unwrap_or_else(|| Topology::of(program))),
            monitors_cycles,
            seeks_races: matches!(objective, Objective::Races),
            buffers_private_stores: model == Model::Ibm370
                || program.code.iter().any(|at| is_lookaside(at.op)),
            is_single_threaded: program.cores.len() == 1 && !program.can_block(),
            stops_at_stores: program.observes_abandoned_threads(),
            shares_stacks: guesses.may_reach_a_stack(program),
            guesses,
            claims: match objective {
                Objective::Cycle | Objective::Races => StateClaims::default(),
                Objective::Everything | Objective::Witness { .. } => StateClaims::new(program),
            },
        }
    }

    /// The shared buffers between a core and memory, nearest first.
    pub fn path(&self, core: CoreId) -> &[Node] {
        self.topology.as_ref().map_or(&[], |topology| topology.path(core))
    }

    /// Those of them that the barrier at `pc` waits for.
    pub fn awaited(&self, core: CoreId, pc: Pc) -> &[Node] {
        self.topology.as_ref().map_or(&[], |topology| topology.awaited(core, pc))
    }

    /// Whether `access` goes through its core's store buffer.
    pub fn buffers(&self, access: &Access) -> bool {
        access.kind() == Kind::Store && self.model != Model::Sc
    }

    /// Whether putting `access` in the buffer is a local step.
    pub fn buffers_at_once(&self, access: &Access) -> bool {
        self.buffers(access) && !self.stops_at_stores
    }

    /// Whether a store leaves the value that it overwrote for other cores to read.
    pub fn keeps_old_values(&self) -> bool {
        self.model == Model::Nsw && self.machine == MachineKind::Buffered
    }

    /// Whether a core predicts what a load returns from the values that its word has held.
    pub fn predicts_values(&self) -> bool {
        self.model == Model::Nsw && self.machine == MachineKind::Speculative
    }

    /// Whether a core can go on with a guess at what a load returns.
    pub fn guesses_values(&self) -> bool {
        self.machine == MachineKind::Speculative && self.model.dependence() != Dependence::All
    }

    pub fn speculates_lazily(&self) -> bool {
        let Reductions { partial_order, lazy_speculation, .. } = self.options.reductions;
        self.machine == MachineKind::Speculative
            && partial_order
            && lazy_speculation
            && !self.guesses_values()
    }

    /// The monitor adds dependences that read and write sets do not show. So does an atomic section, and an end
    /// of the program that stops other threads where they are. A reduction also skips states and cycles that
    /// a race or a [claim](super::claims) may be about.
    pub fn commutation(&self) -> Commutation {
        let sees_every_order = self.seeks_races
            || self.stops_at_stores
            || self.program.has_atomic_sections()
            || !self.claims.is_empty();
        if sees_every_order || !self.options.reductions.partial_order {
            Commutation::Never
        } else if self.monitors_cycles {
            if self.speculates_lazily() { Commutation::LazyLoads } else { Commutation::Never }
        } else if self.topology.is_some() || self.keeps_old_values() {
            Commutation::UnsharedStores
        } else {
            Commutation::UnlessConflicting
        }
    }
}
