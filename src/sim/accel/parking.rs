//! Parks the cores that spin on one load, so that many spinners cost no more than one.
//!
//! [Skipping](super::spin) stops at any other core's next turn, which is never far off if that core spins too.
//! Parking skips at once to the core's next stall, on the guess that it keeps its line. If a turn takes the line,
//! the loads that would have come after that turn are given back. Nothing else can change what the load finds,
//! except under `tree`, and nothing else can move the core, unless threads can block or exit.

use super::memo::Memoised;
use super::spin::{self, SpinPeriod};
use crate::program::{CoreId, set_bits};
use crate::sim::Cycle;
use crate::sim::machine::{NextTurn, TimedCore, Turn};

/// The place of a turn in the order of one cycle's turns: buffered accesses go first, and then the lower core.
type TurnOrder = (Cycle, bool, usize);

pub struct Parking {
    /// A bit for each core that is parked.
    parked: u64,
    /// For each such core, its period and how many it has skipped.
    skips: Box<[(SpinPeriod, u64); CoreId::LIMIT]>,
    /// The furthest that any turn has come in that order, and the number of writes after the latest turn.
    reached: TurnOrder,
    writes: u64,
}

impl Parking {
    pub fn new() -> Self {
        Self { parked: 0, skips: Box::new([Default::default(); _]), reached: Default::default(), writes: 0 }
    }

    pub fn reset(&mut self) {
        (self.parked, self.reached, self.writes) = Default::default();
    }

    /// Follows the turn that was just `taken`, and says whether that changed another core's next turn.
    #[inline(never)]
    pub fn follow_up<const MODEL: usize>(
        &mut self,
        cores: &mut [TimedCore],
        taken: NextTurn,
        turn: &mut Turn<u64, Memoised<MODEL>>,
        limit: Cycle,
    ) -> bool {
        self.reached = self.reached.max((taken.time, taken.buffered.is_none(), taken.core));
        self.parked &= !(1 << taken.core);
        let (memory, before) = (&turn.system.memory, self.parked);
        // A line is lost only to a write, or to an eviction.
        if std::mem::replace(&mut self.writes, memory.writes) != memory.writes || memory.capacity.keeps_tags {
            for index in set_bits(before).map(usize::from) {
                let core = &mut cores[index];
                if !memory.lines[core.pending.request.location.line as usize].line.is_in_first_level(core.id)
                {
                    self.unpark(core, &mut turn.instructions);
                }
            }
        }
        let has_unparked = self.parked != before;
        let core = &mut cores[taken.core];
        if spin::applies(core, turn.mode())
            && turn.pipelines.0.may_spin(core.pipeline)
            && core.queue.entries.is_empty()
            && let Some(period) = spin::find_period(core, turn, 1)
            && period.loads == 1
        {
            self.skips[taken.core] = (period, period.skip(core, &mut turn.instructions, limit));
            self.parked |= 1 << taken.core;
        }
        has_unparked
    }

    fn unpark(&mut self, core: &mut TimedCore, instructions: &mut u64) {
        let (index, (Cycle(now), ..)) = (core.id.index(), self.reached);
        let (period, skipped) = self.skips[index];
        let first_undone = now + u64::from((Cycle(now), true, index) < self.reached);
        let undone = (core.clock.0.saturating_sub(first_undone) / period.cycles).min(skipped);
        core.clock.0 -= undone * period.cycles;
        core.wake = core.clock;
        core.countdown += undone;
        *instructions -= undone * period.instructions;
        self.parked &= !(1 << index);
    }
}
