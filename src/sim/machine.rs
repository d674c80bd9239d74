//! One iteration on one simulated clock, jumping from turn to turn.

use super::core::{Core, Turn};
use super::dice::Dice;
use super::number::Number;
use super::pipeline::Timing;
use super::recorder::Finish;
use super::schedule::{Next, Schedule};
use super::script::Script;
use super::world::{Hardware, World, staleness};
use super::{Control, Cycle, Settings, Spent};
use crate::cpu::{Start, Stopped};
use crate::program::{CoreId, Register};
use std::sync::atomic::Ordering;

pub struct Machine<'a> {
    start: &'a Start<'a>,
    settings: &'a Settings,
    pub world: World<'a>,
    script: Script<'a>,
    cores: Vec<Core>,
    schedule: Schedule,
    /// The final value of each location, after an iteration that finished.
    pub values: Vec<u64>,
    /// The cycles spent and the instructions run, summed over the iterations that finished.
    pub work: (Spent, u64),
}

impl<'a> Machine<'a> {
    /// When a long iteration is first looked at, and the most cycles between looks.
    const FIRST_LOOK: Cycle = Cycle(1 << 13);
    const LOOK_EVERY: Cycle = Cycle(1 << 17);

    pub fn new(start: &'a Start<'a>, timing: &'a Timing<'a>, settings: &'a Settings) -> Self {
        let mut world = World::new(start, &settings.config, settings.topology.as_ref());
        let script = Script::new(start, timing, Script::room(settings), &mut world.memory);
        let cores: Vec<_> = start.program.core_ids().map(|id| Core::new(id, timing)).collect();
        Self {
            start,
            settings,
            world,
            script,
            schedule: Schedule::new(cores.len()),
            cores,
            values: Vec::new(),
            work: Default::default(),
        }
    }

    /// `None` if the run was stopped from outside.
    #[inline(never)]
    pub fn iterate<H: Hardware>(&mut self, dice: Dice, control: &Control) -> Option<Finish> {
        let Self { start, settings, world, script, cores, schedule, values, work } = self;
        if let Some(stopped) = start.stopped {
            return Some(stopped.into());
        }
        world.reset();
        let mut turn = Turn::<_, H>::new(world, script, settings, dice);
        let mut next = Next::default();
        for (index, core) in cores.iter_mut().enumerate() {
            core.start(&mut turn);
            next = schedule.set(index, core.turns());
        }
        let mut look_at = Self::FIRST_LOOK.min(settings.max_cycles);
        let mut last = Cycle::ZERO;
        loop {
            let Next { core: index, time: now, is_buffered } = next;
            if let Some(fault) = turn.world.fault {
                return Some(Finish::Fault(fault));
            }
            if now > look_at {
                if now == Cycle::NEVER {
                    break;
                }
                if now > settings.max_cycles || is_hung(start, cores, &mut turn) {
                    return Some(Finish::Timeout);
                }
                control.longest.fetch_max(turn.instructions, Ordering::Relaxed);
                if control.is_stopped() {
                    return None;
                }
                look_at = (now + now.min(Self::LOOK_EVERY)).min(settings.max_cycles);
            }
            let core = &mut cores[index];
            if is_buffered {
                core.perform_buffered(&mut turn);
            } else {
                core.meet_demand(&mut turn, || schedule.others(index).min(look_at));
            }
            next = schedule.set(index, core.turns());
            last = now;
        }
        let cycles = length(cores, last);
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

/// How long an iteration took, if its `last` turn was then.
#[inline(always)]
pub fn length<N: Number>(cores: &[Core<N>], last: Cycle<N>) -> Cycle<N> {
    cores.iter().fold(last, |latest, core| latest.max(core.clock))
}

/// Runs `final`, and reads each location into `values`.
#[inline(always)]
pub fn observe<N: Number>(
    start: &Start,
    cores: &[Core<N>],
    turn: &mut Turn<N, impl Hardware>,
    values: &mut Vec<u64>,
) -> Result<u64, Stopped> {
    let register =
        |core: CoreId, name: Register| turn.script.pipeline(cores[core.index()].scene).cpu.registers[name];
    start.finish(&mut turn.world.memory, register, values)
}

#[cold]
fn is_hung(start: &Start, cores: &[Core], turn: &mut Turn<u64, impl Hardware>) -> bool {
    let settled = turn.world.last_change + staleness(turn.model(), turn.config);
    !cores.iter().all(Core::has_halted)
        && cores.iter().all(|core| core.is_idle_for_ever(start.program, turn.script, turn.world, settled))
}

impl From<Stopped> for Finish {
    fn from(stopped: Stopped) -> Self {
        match stopped {
            Stopped::Fault(fault) => Self::Fault(fault),
            Stopped::TooLong => Self::Timeout,
        }
    }
}
