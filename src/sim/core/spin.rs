//! Shortcuts for a core that spins. Neither changes a result.

use super::{Core, Turn};
use crate::cpu::{self, Step};
use crate::program::{Kind, Program};
use crate::sim::Cycle;
use crate::sim::number::{Number, Operator};
use crate::sim::order::{Entry, Stage};
use crate::sim::pipeline::{Demand, Tag};
use crate::sim::script::{Scene, Script};
use crate::sim::world::{Hardware, World};

/// One round of a loop that only hits in the cache.
#[derive(Default)]
struct Lap {
    cycles: u64,
    loads: u64,
    instructions: u64,
}

impl<N: Number> Core<N> {
    /// If the demanded load starts a lap that ends back here, the core will repeat it until something
    /// else happens, so the clock jumps over those laps.
    #[inline(never)]
    pub(super) fn skip_idle_laps(
        &mut self,
        turn: &mut Turn<N, impl Hardware>,
        quiet_until: impl FnOnce() -> Cycle<N>,
    ) {
        let quiet = quiet_until().min(self.due).saturating_sub(self.clock.next());
        // To look for a lap costs about as much as to run it. A symbol looks only once, for all its lanes.
        let longest = if N::IS_SYMBOL { u64::MAX } else { quiet.0.decide() / 4 };
        let Some(lap) = self.idle_lap(longest, turn) else { return };
        let laps = quiet.0.over(lap.cycles).apply(Operator::Min, self.countdown.over(lap.loads));
        self.clock += Cycle(laps.times(lap.cycles));
        self.now = self.clock;
        self.countdown = self.countdown.minus(laps.times(lap.loads));
        turn.instructions = turn.instructions.plus(laps.times(lap.instructions));
    }

    fn idle_lap(&self, longest: u64, turn: &mut Turn<N, impl Hardware>) -> Option<Lap> {
        const MOST_LOADS: u64 = 64;
        let (mut lap, mut at) = (Lap::default(), self.scene);
        // What the later loads must wait for. It is compared last, which spares a symbol needless forks.
        let mut earliest = Cycle::ZERO;
        while lap.cycles < longest && lap.loads < MOST_LOADS && turn.script.is_cached(at) {
            let request = &turn.script.scene(at).request;
            let (load, word) = (&request.access, self.read_fresh(turn.model(), request, turn.world));
            let (found, forwarded) =
                self.order.forward(turn.model(), load, word, None, self.order.entries.len());
            let hits = forwarded.contains(load.bytes) || turn.world.memory.is_held(request.cell, self.id);
            if !hits || load.check_not_freed(found).is_err() {
                return None;
            }
            at = turn.script.peek(at, load.bytes.extract(found), &mut turn.world.memory)?;
            let Scene { request, stretch, .. } = turn.script.scene(at);
            if stretch.demand != Demand::Load {
                return None;
            }
            lap.cycles += u64::from(stretch.cycles);
            lap.loads += 1;
            lap.instructions += u64::from(stretch.instructions);
            if at == self.scene {
                return (lap.cycles > 0 && earliest <= self.clock).then_some(lap);
            }
            earliest = earliest.max(self.order.earliest(turn.model(), Kind::Load, &request.access));
        }
        None
    }

    pub fn has_halted(&self) -> bool {
        self.wake == Cycle::NEVER
    }
}

impl Core {
    /// Whether the core has halted, or will go round for ever and change nothing, as long as memory
    /// stays as it has been since `settled`. If that holds of all cores, the iteration must time out.
    pub fn is_idle_for_ever(
        &self,
        program: &Program,
        script: &Script,
        world: &mut World,
        settled: Cycle,
    ) -> bool {
        const PATIENCE: u32 = 4096;
        let memory = &mut world.memory;
        let is_harmless = |entry: &Entry<u64>| {
            let word = memory.read(entry.request.cell);
            entry.stage == Stage::Performed || entry.request.access.apply(word) == word
        };
        if !self.order.entries.iter().all(is_harmless) {
            return false;
        }
        if self.wake == Cycle::NEVER {
            return true;
        }
        if self.clock <= settled || self.order.entries.iter().any(|entry| entry.due <= settled) {
            return false;
        }
        let value = |tag: Tag| {
            let waiting = self.order.entries.iter().rev().find(|entry| {
                entry.stage == Stage::Waiting && entry.tag == tag && entry.request.access.kind().loads()
            });
            let read =
                |entry: &Entry<u64>| entry.request.access.bytes.extract(memory.read(entry.request.cell));
            waiting.map_or(self.loads[usize::from(tag.0)].value, read)
        };
        let mut cpu = script.pipeline(self.scene).settled(program, value);
        // Brent's cycle finding.
        let mut mark = cpu.clone();
        for step in 1..PATIENCE {
            match cpu.step(program) {
                Ok(Step::Access(access)) => {
                    let word = cpu::Memory::read(memory, access.word);
                    if access.apply(word) != word || access.check_not_freed(word).is_err() {
                        return false;
                    }
                    cpu.finish_access(program, &access, word);
                }
                Ok(Step::Private | Step::Fence(_)) => {}
                Ok(Step::Halted) | Err(_) => return false,
            }
            if cpu == mark {
                return true;
            }
            if step.is_power_of_two() {
                mark = cpu.clone();
            }
        }
        false
    }
}
