//! Spin-loop fast-forwarding: the clock jumps over the iterations of a loop that have no effect.
//!
//! It applies to a loop of loads that all hit, and that returns to the same state of the
//! [memo table](super::memo). A hit changes nothing and draws no random number, so the core would repeat the
//! loop until another turn or a stall comes. It does not apply where loads are backdated.

use super::memo::Memoised;
use crate::program::Kind;
use crate::sim::machine::{Demand, Mode, PipelineOutput, Pipelines, TimedCore, Turn};
use crate::sim::{Cycle, Number, NumberOp};

/// What one iteration of a spin loop takes.
#[derive(Clone, Copy, Default)]
pub struct SpinPeriod {
    pub cycles: u64,
    pub loads: u64,
    pub instructions: u64,
}

impl SpinPeriod {
    /// Skips the periods that end before `quiet_until` and before the core's next stall, and says how many.
    #[inline(always)]
    pub fn skip<N: Number>(self, core: &mut TimedCore<N>, instructions: &mut N, quiet_until: Cycle<N>) -> N {
        let quiet = quiet_until.saturating_sub(core.clock.next());
        let skipped = quiet.0.over(self.cycles).apply(NumberOp::Min, core.countdown.over(self.loads));
        core.clock += Cycle(skipped.times(self.cycles));
        core.wake = core.clock;
        core.countdown = core.countdown.minus(skipped.times(self.loads));
        *instructions = instructions.plus(skipped.times(self.instructions));
        skipped
    }
}

#[inline(always)]
pub fn applies<N>(core: &TimedCore<N>, mode: Mode) -> bool {
    !mode.backdates() && core.pending.segment.demand == Demand::Load && core.transfer_end.is_none()
}

/// If the core's pending load starts a spin loop, skips the periods of it that end before `quiet_until`.
#[inline(never)]
pub fn skip<N: Number, const MODEL: usize>(
    core: &mut TimedCore<N>,
    turn: &mut Turn<N, Memoised<MODEL>>,
    quiet_until: Cycle<N>,
) {
    let quiet_until = quiet_until.min(core.due);
    let quiet = quiet_until.saturating_sub(core.clock.next());
    // Finding a period costs about as much as running it, unless one search serves many lanes.
    let longest = quiet.0.known().map_or(u64::MAX, |cycles| cycles / 4);
    if let Some(period) = find_period(core, turn, longest) {
        period.skip(core, &mut turn.instructions, quiet_until);
    }
}

/// Follows the core for up to `longest` cycles, to see whether it comes back to where it is.
pub fn find_period<N: Number, const MODEL: usize>(
    core: &TimedCore<N>,
    turn: &mut Turn<N, Memoised<MODEL>>,
    longest: u64,
) -> Option<SpinPeriod> {
    const MOST_LOADS: u64 = 64;
    let (mode, mut period, mut at) = (turn.mode(), SpinPeriod::default(), core.pipeline);
    // The loads must wait for this. It is compared once, at the end, so that the lanes fork less.
    let mut earliest = Cycle::ZERO;
    while period.cycles < longest && period.loads < MOST_LOADS && turn.pipelines.0.is_memoised(at) {
        let request = &turn.pipelines.output(at).request;
        let (load, word) = (&request.access, turn.system.read(mode, core.id, request));
        let (found, forwarded) = core.queue.forward(mode, load, word, None, core.queue.entries.len());
        if !forwarded.contains(load.bytes) {
            let entry = turn.system.memory.used_line(request.location);
            let queue = entry.filter(|entry| entry.line.is_in_first_level(core.id))?.queue;
            earliest = earliest.max(queue.usable_from(core.id, false).unwrap_or(Cycle::ZERO));
        }
        load.check_not_freed(found).ok()?;
        at = turn.pipelines.0.successor(at, load.bytes.extract(found), &mut turn.system.memory)?;
        let PipelineOutput { request, segment } = turn.pipelines.output(at);
        if segment.demand != Demand::Load {
            return None;
        }
        period.cycles += u64::from(segment.cycles);
        period.loads += 1;
        period.instructions += u64::from(segment.instructions);
        if at == core.pipeline {
            return (period.cycles > 0 && earliest <= core.clock).then_some(period);
        }
        let constraint = core.queue.constraint(mode, Kind::Load, request);
        if constraint.blockers > 0 {
            return None;
        }
        earliest = earliest.max(constraint.earliest);
    }
    None
}
