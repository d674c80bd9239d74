//! One iteration, from the start of the cores until the last store drains.

use super::core::TimedCore;
use super::hang::is_hung;
use super::interpreter::Pipelines;
use super::pipeline::DecodedProgram;
use super::schedule::TurnScheduler;
use super::system::MemorySystem;
use super::threads;
use super::turn::Turn;
use crate::cpu::{Start, Stopped};
use crate::program::{CoreId, Fault, FaultEffect, Program, Progress, Register};
use crate::sim::{Config, Control, Cycle, Ending, Number, Rng, Settings, Spent};
use std::sync::atomic::Ordering;

pub struct TimedMachine<'a> {
    pub start: &'a Start<'a>,
    pub settings: &'a Settings,
    pub system: MemorySystem<'a>,
    pub cores: Vec<TimedCore>,
    /// The final value of each location, after an iteration that finished.
    pub values: Vec<u64>,
    /// The cycles spent and the instructions run, summed over the iterations that finished.
    pub work: (Spent, u64),
}

impl<'a> TimedMachine<'a> {
    /// When a long iteration is first checked for a hang or a stop, and the most cycles between checks.
    const FIRST_CHECK: Cycle = Cycle(1 << 13);
    const CHECK_EVERY: Cycle = Cycle(1 << 17);

    pub fn new(start: &'a Start<'a>, decoded: &DecodedProgram, settings: &'a Settings) -> Self {
        let system = MemorySystem::new(start, settings);
        let cores = start.program.core_ids().map(|id| TimedCore::new(id, decoded)).collect();
        Self { start, settings, system, cores, values: Vec::new(), work: Default::default() }
    }

    /// Runs one iteration. Returns `None` if the run was stopped from outside.
    #[inline(never)]
    pub fn iterate<P: Pipelines>(
        &mut self,
        pipelines: P,
        scheduler: &mut impl TurnScheduler<P>,
        rng: Rng,
        control: &Control,
    ) -> Option<Finish> {
        let Self { start, settings, system, cores, values, work } = self;
        if let Some(stopped) = start.stopped {
            return Some(stopped.into());
        }
        system.reset();
        let mut turn = Turn::new(system, pipelines, &settings.config, rng);
        for core in cores.iter_mut() {
            core.reset(&mut turn);
            core.advance(&mut turn);
        }
        let mut next = scheduler.next(cores, None, turn.mode());
        let mut check_at = Self::FIRST_CHECK.min(settings.max_cycles);
        let (mut last, has_threads) = (Cycle::ZERO, start.program.can_block());
        loop {
            if let Some(fault) = turn.system.fault {
                return Some(Finish::Fault(fault));
            }
            let now = next.time;
            if now > check_at {
                if now == Cycle::NEVER {
                    break;
                }
                // At the limit of cycles, a livelock matters only if it lets the program end without its threads.
                let is_hung =
                    (now <= settings.max_cycles || has_threads) && is_hung(start.program, cores, &mut turn);
                if threads::is_abandoned(start.program, is_hung, &mut turn) {
                    cores.iter_mut().for_each(|core| core.stop(&mut turn));
                    break;
                }
                if now > settings.max_cycles || is_hung {
                    return Some(Finish::Timeout);
                }
                control.longest.fetch_max(turn.instructions, Ordering::Relaxed);
                if control.is_stopped() {
                    return None;
                }
                check_at = (now + now.min(Self::CHECK_EVERY)).min(settings.max_cycles);
            }
            let core = &mut cores[next.core];
            if next.buffered.is_none() {
                scheduler.fast_forward(core, &mut turn, check_at);
            }
            let writes = turn.system.memory.writes;
            next.take(core, &mut turn);
            // Only a write can wake a thread, and `exit` is a fault.
            let moves_others = has_threads
                && (turn.system.memory.writes != writes || turn.system.fault.is_some())
                && threads::follow_up(cores, |_| now, &mut turn);
            let moves_others = moves_others | scheduler.follow_up(cores, next, &mut turn, check_at);
            if !moves_others {
                scheduler.run_ahead(cores, next.core, &mut turn, check_at);
            }
            next = scheduler.next(cores, (!moves_others).then_some(next.core), turn.mode());
            last = now;
        }
        let cycles = length(cores, last, &settings.config);
        if cycles > settings.max_cycles {
            return Some(Finish::Timeout);
        }
        if let Err(stopped) = observe(start, cores, &mut turn, values) {
            return Some(stopped.into());
        }
        work.0.add(&turn.spent);
        work.1 = work.1.saturating_add(turn.instructions);
        Some(Finish::Done(cycles))
    }
}

/// The length of an iteration whose last turn was at time `last`.
#[inline(always)]
pub fn length<N: Number>(cores: &[TimedCore<N>], last: Cycle<N>, config: &Config) -> Cycle<N> {
    cores.iter().fold(last, |latest, core| latest.max(core.end(config)))
}

/// Once no core has a turn left, runs `final` and reads each location into `values`. A core that has not
/// halted by then would wait for ever, which is no hang if it is idle or its thread is detached.
#[inline(always)]
pub fn observe<N: Number>(
    start: &Start,
    cores: &[TimedCore<N>],
    turn: &mut Turn<N, impl Pipelines>,
    values: &mut Vec<u64>,
) -> Result<u64, Stopped> {
    if !cores.iter().all(TimedCore::has_halted) && threads::progress(start.program, turn) == Progress::Running
    {
        return Err(Stopped::TooLong);
    }
    let register = |core: CoreId, name: Register| {
        turn.pipelines.pipeline(cores[core.index()].pipeline).cpu.registers[name]
    };
    start.finish(&mut turn.system.memory, register, values)
}

/// How an iteration ended, without its final values.
#[derive(Clone, Copy, Debug)]
#[repr(u64)] // Whole words are quicker to pass on.
pub enum Finish {
    Done(Cycle),
    Fault(Fault),
    Timeout,
}

impl Finish {
    pub fn ending(self, program: &Program, values: &[u64]) -> Ending {
        match self {
            Self::Done(_) => program.outcome(values).map_or(Ending::Filtered, Ending::Outcome),
            Self::Fault(fault) => match fault.kind.effect() {
                FaultEffect::Fails => Ending::Fault(fault),
                FaultEffect::Drops | FaultEffect::Exits => Ending::Filtered,
                FaultEffect::Cuts => Ending::Timeout,
            },
            Self::Timeout => Ending::Timeout,
        }
    }
}

impl From<Stopped> for Finish {
    fn from(stopped: Stopped) -> Self {
        match stopped {
            Stopped::Fault(fault) => Self::Fault(fault),
            Stopped::TooLong => Self::Timeout,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;
    use crate::sim::machine::{Interpreter, LinearScan};
    use crate::syntax::{Source, parse};

    #[test]
    fn a_core_with_no_turn_scheduled_has_not_halted() {
        let program =
            parse(&Source::new("test.s", ".data\nx: .word 0\n.text\nP0: ld [x], %l0")).ok().unwrap().program;
        let (start, settings) = (Start::new(&program), Settings::new(Model::Tso, Config::default()));
        let decoded = DecodedProgram::new(&program, &settings);
        let (mut machine, mut pipelines) =
            (TimedMachine::new(&start, &decoded, &settings), Interpreter::new(&start, &decoded));
        let finish = machine.iterate(&mut pipelines, &mut LinearScan, Rng(0), &Control::default());
        assert!(matches!(finish, Some(Finish::Done(_))));

        let mut turn = Turn::new(&mut machine.system, &mut pipelines, &settings.config, Rng(0));
        machine.cores[0].reset(&mut turn);
        machine.cores[0].advance(&mut turn);
        machine.cores[0].wake = Cycle::NEVER;
        assert_eq!(observe(&start, &machine.cores, &mut turn, &mut Vec::new()), Err(Stopped::TooLong));
    }
}
