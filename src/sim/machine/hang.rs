//! Detects a livelock: every core has halted, or loops for ever without changing memory. The iteration
//! then times out at once, as it would have done at the limit of cycles.
//!
//! A loop is found by running a copy of the core's registers against memory as it stands, with Brent's
//! cycle detection ("An improved Monte Carlo factorization algorithm", 1980).

use super::core::TimedCore;
use super::interpreter::Pipelines;
use super::order::{BufferEntry, EntryStage};
use super::pipeline::Tag;
use super::turn::Turn;
use crate::cpu::{self, Step};
use crate::program::Program;
use crate::sim::Cycle;

#[cold]
pub fn is_hung(program: &Program, cores: &[TimedCore], turn: &mut Turn<u64, impl Pipelines>) -> bool {
    let settled = turn.system.last_change + turn.mode().staleness(turn.config);
    !cores.iter().all(TimedCore::has_halted)
        && cores.iter().all(|core| core.is_idle_for_ever(program, turn, settled))
}

impl TimedCore {
    /// Whether the core has halted, or will loop for ever and change nothing, as long as memory stays as it
    /// has been since `settled`.
    pub fn is_idle_for_ever(
        &self,
        program: &Program,
        turn: &mut Turn<u64, impl Pipelines>,
        settled: Cycle,
    ) -> bool {
        const MOST_STEPS: u32 = 4096;
        let memory = &mut turn.system.memory;
        let is_harmless = |entry: &BufferEntry<u64>| {
            let word = memory.read(entry.request.location);
            // The result of an `sc` is not in memory.
            let is_known = !entry.annotation.is_exclusive;
            entry.stage == EntryStage::Performed || (is_known && entry.request.access.apply(word) == word)
        };
        if !self.queue.entries.iter().all(is_harmless) {
            return false;
        }
        if self.has_halted() || self.is_blocked() {
            return true;
        }
        if self.clock <= settled || self.queue.entries.iter().any(|entry| entry.due <= settled) {
            return false;
        }
        let value = |tag: Tag| {
            let waiting = self.queue.entries.iter().rev().find(|entry| {
                entry.stage == EntryStage::Waiting && entry.tag == tag && entry.request.access.kind().loads()
            });
            let read = |entry: &BufferEntry<u64>| {
                entry.request.access.bytes.extract(memory.read(entry.request.location))
            };
            waiting.map_or(self.loads[usize::from(tag.0)].value, read)
        };
        let mut cpu = turn.pipelines.pipeline(self.pipeline).settled(program, value);
        let mut mark = cpu.clone();
        for step in 1..MOST_STEPS {
            match cpu.step(program) {
                Ok(Step::Access(access)) => {
                    let word = cpu::Memory::read(memory, access.word);
                    let is_free = access.can_wait() || access.role.is_nondeterministic();
                    if is_free || access.apply(word) != word || access.check_not_freed(word).is_err() {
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
