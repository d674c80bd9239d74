//! How threads that block, exit or are left behind bear on an iteration as a whole.

use super::core::TimedCore;
use super::interpreter::Pipelines;
use super::turn::Turn;
use crate::cpu::Memory;
use crate::program::{FaultKind, Program, Progress};
use crate::sim::{Cycle, Number};

/// Follows up a turn: it may have called `exit`, or have written a word that a core waits for. A core is
/// woken at `now`. Says whether any core's next turn has changed.
#[inline(never)]
pub fn follow_up(
    cores: &mut [TimedCore],
    now: impl Fn(usize) -> Cycle,
    turn: &mut Turn<u64, impl Pipelines>,
) -> bool {
    if turn.system.fault.take_if(|fault| fault.kind == FaultKind::Exit).is_some() {
        cores.iter_mut().for_each(|core| core.stop(turn));
        return true;
    }
    cores.iter_mut().enumerate().fold(false, |any, (index, core)| core.unblock(now(index), turn) | any)
}

pub fn progress<N: Number>(program: &Program, turn: &mut Turn<N, impl Pipelines>) -> Progress {
    let read = |word| Memory::read(&mut turn.system.memory, word);
    program.threads.as_ref().map_or(Progress::Running, |threads| threads.progress(program.cores.len(), read))
}

/// Whether the program is over although some core still has turns, which only a detached thread's can be.
/// If an outcome could tell where that thread has come to, it must be known to change nothing more.
pub fn is_abandoned(program: &Program, is_hung: bool, turn: &mut Turn<u64, impl Pipelines>) -> bool {
    (is_hung || !program.observes_abandoned_threads()) && progress(program, turn) == Progress::OnlyDetached
}
