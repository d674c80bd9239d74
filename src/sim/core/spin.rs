//! Shortcuts for a core that spins. Neither changes a result.

use super::{Core, Turn};
use crate::cpu::{self, Step};
use crate::program::Program;
use crate::sim::Cycle;
use crate::sim::order::{Entry, Stage};
use crate::sim::pipeline::Tag;
use crate::sim::script::{SceneId, Script};
use crate::sim::world::World;

/// Where a core was at a load, since when it has only hit in its cache.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lap {
    scene: SceneId,
    /// How many writes memory had seen; `u64::MAX` if the lap was abandoned.
    writes: u64,
    clock: Cycle,
    countdown: u64,
    instructions: u64,
}

impl Lap {
    /// The most loads in a loop that is recognised.
    const LOADS: u64 = 16;

    #[inline(always)]
    pub fn abandon(&mut self) {
        self.writes = u64::MAX;
    }
}

impl Core {
    /// If the core is back where it was and nothing has been written, it will repeat that lap until
    /// something else happens, so the clock jumps over those laps.
    #[inline(always)]
    pub(super) fn skip_idle_laps(&mut self, turn: &mut Turn, quiet_until: impl FnOnce() -> Cycle) {
        let writes = turn.world.memory.writes;
        let loads = self.lap.countdown.wrapping_sub(self.countdown);
        let goes_on = (self.lap.writes == writes) & (loads < Lap::LOADS);
        if goes_on {
            self.lap.instructions += u64::from(self.here.stretch.instructions);
            if self.lap.scene != self.scene || !turn.script.is_cached(self.scene) {
                return;
            }
            let length = (self.clock.0 - self.lap.clock.0).max(1);
            let quiet = quiet_until().min(self.due).0.saturating_sub(self.clock.0 + 1);
            let laps = (quiet / length).min(self.countdown / loads.max(1));
            self.clock += Cycle(laps * length);
            self.now = self.clock;
            self.countdown -= laps * loads;
            turn.instructions += laps * self.lap.instructions;
        }
        self.lap =
            Lap { scene: self.scene, writes, clock: self.clock, countdown: self.countdown, instructions: 0 };
    }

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
        let is_harmless = |entry: &Entry| {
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
            let read = |entry: &Entry| entry.request.access.bytes.extract(memory.read(entry.request.cell));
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

    pub fn has_halted(&self) -> bool {
        self.wake == Cycle::NEVER
    }
}
