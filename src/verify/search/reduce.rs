//! Partial-order reduction by stubborn sets (Valmari 1990).
//!
//! A set of moves is enough to try if nothing outside it can ever come to conflict with it: then
//! every execution can be reordered to start with one of them. That keeps every final state. A set
//! with a backward jump is not used, so every cycle has a state at which all moves are tried, and no
//! core is put off for ever. That keeps faults and hangs too.

use super::footprint::Footprint;

/// A set of one state's moves, by position.
pub type Moves = u128;

#[derive(Clone, Copy)]
pub struct Candidate {
    pub core: usize,
    pub footprint: Footprint,
    /// The core runs no later instruction until it makes this move.
    pub is_next: bool,
    pub looped: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Outlook {
    pub moves: Moves,
    /// Accesses that the core has reached but cannot perform yet.
    pub blocked: Footprint,
    /// Those, and the accesses that it has yet to reach.
    pub later: Footprint,
}

/// The smallest stubborn set, or all moves.
pub fn choose(candidates: &[Candidate], cores: &[Outlook], own_moves_commute: bool) -> Moves {
    let needs = |index: usize| {
        let Candidate { core, footprint, is_next, .. } = candidates[index];
        let mut needs = if own_moves_commute { 0 } else { cores[core].moves };
        for (other, outlook) in cores.iter().enumerate() {
            let later = if other == core && is_next { outlook.blocked } else { outlook.later };
            needs |= if footprint.conflicts_with(later) { outlook.moves } else { 0 };
        }
        let rivals =
            candidates.iter().enumerate().filter(|(_, other)| footprint.conflicts_with(other.footprint));
        rivals.fold(needs, |needs, (other, _)| needs | 1 << other)
    };
    let looping = (0..candidates.len()).filter(|&index| candidates[index].looped);
    // A set that needs a seed already tried holds that seed's whole set, and cannot be smaller.
    let mut hopeless = looping.fold(0, |set: Moves, index| set | 1 << index);
    let mut best = Moves::MAX;
    for seed in 0..candidates.len() {
        let (mut set, mut done): (Moves, Moves) = (1 << seed, 0);
        while set != done && set & hopeless == 0 && set.count_ones() < best.count_ones() {
            let index = (set & !done).trailing_zeros() as usize;
            done |= 1 << index;
            set |= needs(index);
        }
        if set == done {
            best = set;
            if best.count_ones() == 1 {
                break;
            }
        }
        hopeless |= 1 << seed;
    }
    best
}
