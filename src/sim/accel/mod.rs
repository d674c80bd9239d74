//! Accelerators, which get the results of the [plain machine](super::machine) with less work.
//!
//! | module | switch | applies to |
//! |---|---|---|
//! | [`fusion`] | `fusion` | straight arithmetic and branches |
//! | [`memo`] | `pipeline-cache` | every pipeline, until the table is full |
//! | [`chaining`] | `fusion` | pipelines that have left that table, except under `rmo` |
//! | [`decoupling`] | `decoupling` | such pipelines, under `tso` and `pso`, while they hit and no other core has a turn |
//! | [`spin`] | `spin-skipping` | memoised loops of loads that hit, except under `rmo` and `nsw` |
//! | [`parking`] | `spin-skipping` | such loops of one load, on three cores or more, except under `tree` or with `main` |
//! | [`lanes`] | `lanes`, `simd` | long runs of brief iterations, on at most eight cores |
//! | [`tournament`], and a copy of the machine for each model | `all` | every batch |
//!
//! They take their costs and ordering rules from the machine, but those that skip hits rely on what a hit does
//! there. `src/tests/shortcuts.rs` compares each with the plain machine.

mod chaining;
mod decoupling;
pub mod fusion;
pub mod lanes;
pub mod memo;
mod parking;
mod spin;
mod tournament;

use crate::model::Model;
use crate::sim::machine::{Finish, Mode, NextTurn, TimedCore, TimedMachine, Turn, TurnScheduler};
use crate::sim::{Control, Cycle, Rng};
use decoupling::Decoupler;
use fusion::FusedProgram;
use memo::{MemoTable, Memoised};
use parking::Parking;
pub use tournament::Tournament;

/// Runs single iterations with every accelerator that is switched on.
pub struct Accelerator<'a> {
    memo: MemoTable<'a>,
    scheduler: FastScheduler,
}

impl<'a> Accelerator<'a> {
    pub fn new(machine: &mut TimedMachine, fused: &'a FusedProgram<'a>) -> Self {
        let (tournament, skips_spins) =
            (Tournament::new(machine.cores.len()), machine.settings.shortcuts.spin_skipping);
        let memo = MemoTable::new(machine.start, fused, machine.settings, &mut machine.system.memory);
        // With two cores, a spinner skips to the other's next turn anyway.
        let parks = skips_spins
            && machine.cores.len() > 2
            && machine.settings.model != Model::Tree
            && !machine.start.program.code.iter().any(|instruction| instruction.role.is_library())
            && machine.start.program.threads.is_none();
        let (parking, decoupler) =
            (parks.then(Parking::new), machine.settings.shortcuts.decoupling.then(Decoupler::default));
        Self { memo, scheduler: FastScheduler { tournament, skips_spins, parking, decoupler } }
    }

    /// Calls [`TimedMachine::iterate`], in a copy that is compiled for the one model.
    #[inline(always)]
    pub fn iterate(&mut self, machine: &mut TimedMachine, rng: Rng, control: &Control) -> Option<Finish> {
        if let Some(parking) = &mut self.scheduler.parking {
            parking.reset();
        }
        macro_rules! with_a_copy_for_each {
            ($($name:ident)*) => {
                match machine.settings.model {
                    $(Model::$name => {
                        let pipelines = Memoised::<{ memo::index_of(Model::$name) }>(&mut self.memo);
                        machine.iterate(pipelines, &mut self.scheduler, rng, control)
                    })*
                    Model::Spec => unreachable!("`Settings::model` must be one that can run"),
                }
            };
        }
        with_a_copy_for_each!(Sc Ibm370 Tso Pso Rmo Nsw Tree)
    }
}

impl<P> TurnScheduler<P> for Tournament {
    fn next(&mut self, cores: &[TimedCore], changed: Option<usize>, mode: Mode) -> NextTurn {
        Tournament::next(self, cores, changed, mode)
    }
}

struct FastScheduler {
    tournament: Tournament,
    skips_spins: bool,
    parking: Option<Parking>,
    decoupler: Option<Decoupler>,
}

impl<'t, 'a, const MODEL: usize> TurnScheduler<Memoised<'t, 'a, MODEL>> for FastScheduler {
    #[inline(always)]
    fn next(&mut self, cores: &[TimedCore], changed: Option<usize>, mode: Mode) -> NextTurn {
        self.tournament.next(cores, changed, mode)
    }

    #[inline(always)]
    fn follow_up(
        &mut self,
        cores: &mut [TimedCore],
        taken: NextTurn,
        turn: &mut Turn<u64, Memoised<'t, 'a, MODEL>>,
        limit: Cycle,
    ) -> bool {
        !turn.mode().backdates()
            && self.parking.as_mut().is_some_and(|parking| parking.follow_up(cores, taken, turn, limit))
    }

    #[inline(always)]
    fn run_ahead(
        &mut self,
        cores: &mut [TimedCore],
        index: usize,
        turn: &mut Turn<u64, Memoised<'t, 'a, MODEL>>,
        limit: Cycle,
    ) {
        if const { decoupling::covers(Model::ALL[MODEL]) }
            && !turn.pipelines.0.is_memoised(cores[index].pipeline)
            && decoupling::applies(&cores[index])
            && let Some(decoupler) = &mut self.decoupler
        {
            decoupler.run_ahead(cores, index, turn, self.tournament.earliest_other(index).min(limit));
        }
    }

    #[inline(always)]
    fn fast_forward(
        &self,
        core: &mut TimedCore,
        turn: &mut Turn<u64, Memoised<'t, 'a, MODEL>>,
        limit: Cycle,
    ) {
        if spin::applies(core, turn.mode()) && turn.pipelines.0.may_spin(core.pipeline) && self.skips_spins {
            spin::skip(core, turn, self.tournament.earliest_other(core.id.index()).min(limit));
        }
    }
}
