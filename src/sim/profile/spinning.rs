//! Finds the cycles that a core spends spinning. A round of a loop is a spin if it writes nothing, and either
//! comes back to a load with the same registers, or tries again an atomic that changed nothing.

use super::counts::CoreTime;
use crate::program::Pc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoopPoint {
    /// A load, with a hash of the core's registers.
    Load(u64),
    Atomic(Pc),
}

/// The points that a core has passed since it last wrote, with its time at each.
#[derive(Clone, Default)]
pub struct SpinDetector(Vec<(LoopPoint, CoreTime)>);

impl SpinDetector {
    /// A loop with more accesses than this is taken to be computing.
    const LONGEST: usize = 64;

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// If the core has been at `point` before, the part of its `time` since then becomes spinning.
    pub fn pass(&mut self, point: LoopPoint, time: &mut CoreTime) {
        if let Some(index) = self.0.iter().rposition(|(known, _)| *known == point) {
            let before = self.0[index].1;
            let round = (time.cycles() - time.blocked) - (before.cycles() - before.blocked);
            let (instructions, blocked) = (time.instructions, time.blocked);
            *time = CoreTime { instructions, blocked, spinning: before.spinning + round, ..before };
            self.0.truncate(index);
        } else if self.0.len() == Self::LONGEST {
            self.0.clear();
        }
        self.0.push((point, *time));
    }
}
