//! Takes one turn of the plain machine on symbolic numbers, to see what it does and where it leads.

use super::pack::LARGEST;
use super::snapshot::{self, Counts, MachineSnapshot, SystemSnapshot};
use super::state::LaneState;
use super::symbol::Symbolic;
use super::tape::{Tape, Term};
use crate::cpu::Start;
use crate::sim::accel::fusion::FusedProgram;
use crate::sim::accel::memo::{MemoTable, Memoised};
use crate::sim::accel::spin;
use crate::sim::machine::{MemorySystem, TimedCore, Turn, WriteHistory, iteration, schedule};
use crate::sim::{Cycle, Number, Rng, Settings};
use std::cell::RefCell;

pub enum TurnResult<'t> {
    /// The next state, with the value of each of its variables.
    State(Box<LaneState<'t>>, Vec<Term>),
    /// The final value of each location; then the iteration's index, its length, and its [`Counts`].
    End(Vec<u64>, Vec<Term>),
    /// A fault, a stall that was due, a crowded cache, or more recent writes than a load can look back over.
    SideExit,
}

pub struct TurnTracer<'a, 't> {
    start: &'a Start<'a>,
    program: &'a FusedProgram<'a>,
    settings: &'a Settings,
    pub tape: &'t RefCell<Tape>,
    system: MemorySystem<'a, Symbolic<'t>>,
    memo: MemoTable<'a>,
}

impl<'a, 't> TurnTracer<'a, 't> {
    /// This is added to [`Spent::total`](crate::sim::Spent), which would be negative until the cores halt.
    const TOTAL_BIAS: u64 = LARGEST as u64 / 2;

    pub fn new(
        start: &'a Start,
        program: &'a FusedProgram,
        settings: &'a Settings,
        tape: &'t RefCell<Tape>,
    ) -> Self {
        let mut system = MemorySystem::new(start, settings);
        let memo = MemoTable::new(start, program, settings, &mut system.memory);
        Self { start, program, settings, tape, system, memo }
    }

    /// Once the memo table is full, a pipeline's id no longer names one state, so no turn may be kept.
    pub fn is_full(&self) -> bool {
        self.memo.is_full()
    }

    /// The bytes that each turn has to look through.
    pub fn memory_size(&self) -> usize {
        self.system.memory.size()
    }

    /// Takes the turn from `state` of the iteration that began with `seed`, and has these `values`.
    pub fn take_turn(&mut self, state: &LaneState<'t>, seed: Rng, values: &[u32]) -> TurnResult<'t> {
        let (Settings { config, max_cycles, shortcuts, .. }, mode) = (self.settings, self.system.mode);
        self.tape.borrow_mut().rewind(seed);
        let input = |(index, &value)| Symbolic::on(self.tape, self.tape.borrow_mut().input(index, value));
        let variables: Vec<_> = (0..u8::MAX).zip(values).map(input).collect();
        let MachineSnapshot { index, rng, counts: Counts { spent, instructions }, mut cores, system } =
            state.with(&variables);
        system.restore(&mut self.system);
        let pipelines: Memoised = Memoised(&mut self.memo);
        cores.iter_mut().for_each(|core| snapshot::denormalise(core, mode, &pipelines));
        let mut turn = Turn { spent, instructions, ..Turn::new(&mut self.system, pipelines, config, rng) };

        let stalls = StallCheck { mean: config.chance.stall_every };
        let (mut now, mut missed_a_stall) = (Cycle::ZERO, false);
        if cores.is_empty() {
            turn.rng = Rng(Symbolic::on(self.tape, Term::constant(0)));
            turn.spent.total = Self::TOTAL_BIAS.into();
            for id in self.start.program.core_ids() {
                let core = cores.push_mut(TimedCore::new(id, &self.program.decoded));
                core.reset(&mut turn);
                core.countdown = stalls.biased(core.countdown);
                missed_a_stall |= stalls.defer(core, |core| core.advance(&mut turn));
            }
        } else {
            let next = schedule::next_turn(&cores, mode);
            if next.buffered.is_none() && shortcuts.spin_skipping && spin::applies(&cores[next.core], mode) {
                let others = schedule::candidates(&cores, mode).filter(|other| other.core != next.core);
                let quiet_until = others.fold(Cycle::of(max_cycles.0), |least, other| least.min(other.time));
                spin::skip(&mut cores[next.core], &mut turn, quiet_until);
            }
            missed_a_stall = stalls.defer(&mut cores[next.core], |core| next.take(core, &mut turn));
            now = next.time;
        }

        // The snapshot drops old writes, so the machine's own history may be longer, and may have been trimmed.
        let may_be_trimmed = turn.system.memory.history.writes.len() >= WriteHistory::<u64>::LENGTH / 2;
        if missed_a_stall
            || may_be_trimmed
            || turn.system.memory.capacity.keeps_tags
            || turn.system.fault.is_some()
        {
            return TurnResult::SideExit;
        }
        let (rng, mut counts) = (turn.rng, Counts { spent: turn.spent, instructions: turn.instructions });
        if cores.iter().all(|core| (core.due, core.wake) == (Cycle::NEVER, Cycle::NEVER)) {
            let mut values = Vec::new();
            if iteration::observe(self.start, &cores, &mut turn, &mut values).is_err() {
                return TurnResult::SideExit;
            }
            counts.spent.total = counts.spent.total.minus(Self::TOTAL_BIAS);
            let results = [index, iteration::length(&cores, now, config).0]
                .into_iter()
                .chain(counts.each().map(|count| *count));
            return TurnResult::End(values, results.map(|result| result.term).collect());
        }
        let mut system = SystemSnapshot::take(&mut self.system);
        system.forget_transfers(now);
        if mode.backdates() {
            let running = cores.iter().filter(|core| !core.has_halted());
            let earliest_load = running.fold(Cycle::NEVER, |time, core| time.min(core.clock));
            system.forget_writes(earliest_load.saturating_sub(mode.staleness(config)), now);
        }
        cores.iter_mut().for_each(|core| snapshot::normalise(core, mode.model, config));
        let (state, variables) = LaneState::of(MachineSnapshot { index, rng, counts, cores, system });
        TurnResult::State(Box::new(state), variables)
    }
}

/// Where stalls are rare, a core runs as if none were due, and is checked once when it halts. That takes one
/// fork, where the machine's own test would take one at each access.
#[derive(Clone, Copy)]
struct StallCheck {
    /// The mean number of accesses between stalls, or 0 if there are none.
    mean: u32,
}

impl StallCheck {
    const RARE: u32 = 100;
    /// A deferred countdown runs on past zero, and a lane holds no negative number, so it starts this high.
    const BIAS: u64 = LARGEST as u64 / 4;
    /// While this is added to a countdown, the tape can prove that it is not zero.
    const HUGE: u64 = 1 << 40;

    fn is_deferred(self) -> bool {
        !(1..Self::RARE).contains(&self.mean)
    }

    fn biased<N: Number>(self, countdown: N) -> N {
        match self.mean {
            0 => (2 * Self::BIAS).into(),
            _ if self.is_deferred() => countdown.plus(Self::BIAS),
            _ => countdown,
        }
    }

    /// Runs `work`, and says whether the core has halted in it after missing a stall.
    fn defer<N: Number>(self, core: &mut TimedCore<N>, work: impl FnOnce(&mut TimedCore<N>)) -> bool {
        let (had_halted, lift) = (core.has_halted(), if self.is_deferred() { Self::HUGE } else { 0 });
        core.countdown = core.countdown.plus(lift);
        work(core);
        core.countdown = core.countdown.minus(lift);
        // The turn may have taken even a biased countdown below zero, where it would compare as huge.
        self.is_deferred()
            && !had_halted
            && core.has_halted()
            && core.countdown.plus(Self::BIAS).is_below((2 * Self::BIAS).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::examples;
    use crate::model::Model;
    use crate::sim::Config;
    use crate::sim::machine::Demand;
    use crate::syntax::{Source, parse};
    use std::hash::BuildHasher;

    #[test]
    fn a_countdown_that_has_used_up_its_bias_has_missed_a_stall() {
        let missed = [StallCheck::BIAS, StallCheck::BIAS - 1, 0, 0u64.wrapping_sub(3)].map(|countdown| {
            let mut core = TimedCore { countdown, ..TimedCore::default() };
            StallCheck { mean: 200 }.defer(&mut core, |core| core.pending.segment.demand = Demand::Halt)
        });
        assert_eq!(missed, [false, true, true, true]);
    }

    /// This lets the test below print the whole of a memory system.
    impl std::fmt::Debug for Start<'_> {
        fn fmt(&self, _: &mut std::fmt::Formatter) -> std::fmt::Result {
            Ok(())
        }
    }

    #[test]
    fn the_snapshot_takes_every_number() {
        for name in ["dekker-pso.s", "spinlock.s", "iriw-paired+lls.s", "mp+ss+ctrl.s"] {
            let text = examples::ALL.iter().find(|example| example.name == name).unwrap().text;
            let program = parse(&Source::new(name, text)).ok().unwrap().program;
            for model in Model::ALL.into_iter().filter(|model| model.can_run()) {
                let ended = Config::PRESETS.iter().zip(0..).filter(|&((preset, _), seed)| {
                    let settings = Settings::new(model, Config::preset(preset).unwrap());
                    let (start, fused, tape) =
                        (Start::new(&program), FusedProgram::new(&program, &settings), RefCell::default());
                    follow(TurnTracer::new(&start, &fused, &settings, &tape), Rng(seed))
                });
                assert!(ended.count() > 0, "{name} under {model}");
            }
        }
    }

    /// Traces each turn of one iteration, and says whether it reached the end.
    fn follow(mut tracer: TurnTracer, seed: Rng) -> bool {
        let (mut state, mut values) = (LaneState::start(), vec![0]);
        loop {
            let (next, variables) = match tracer.take_turn(&state, seed, &values) {
                TurnResult::State(next, variables) => (next, variables),
                other => return matches!(other, TurnResult::End(..)),
            };
            let left = format!("{:?}", tracer.system);
            assert!(!left.contains("Symbolic"), "the snapshot left a number behind in {left}");
            // Hashing panics at a number that was left in the state.
            rustc_hash::FxBuildHasher.hash_one(&next);
            values = variables.iter().map(|&term| tracer.tape.borrow().value(term) as u32).collect();
            state = *next;
        }
    }
}
