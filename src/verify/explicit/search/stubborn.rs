//! Partial-order reduction by stubborn sets (Valmari 1990).
//!
//! A set of moves is enough to try if nothing outside it can ever come to conflict with it, since every
//! execution can then be reordered to start with one of them. That preserves every final state. A set
//! with a backward jump is never used, so every cycle has a state at which all moves are tried and no
//! core is ignored for ever. This is the cycle proviso, and it preserves faults and hangs too.
//!
//! The enabled moves of a core serve as the necessary enabling set of its later ones. A core that waits for
//! a word to change adds the enabling sets of the cores that may write that word.

use super::access_sets::ReadWriteSet;

/// A set of one state's moves, by position.
pub type MoveSet = u128;

#[derive(Clone, Copy)]
pub struct MoveSummary {
    pub core: usize,
    pub accesses: ReadWriteSet,
    /// Whether this is the core's next step in program order, so that its later accesses must follow it.
    pub is_next: bool,
    pub looped: bool,
}

#[derive(Clone, Copy, Default)]
pub struct CoreSummary {
    /// Moves of which one must be made before the core can make any that is not enabled now.
    pub moves: MoveSet,
    /// The accesses that wait for memory to change.
    pub awaited: ReadWriteSet,
    /// Accesses that the core has reached but cannot perform yet.
    pub blocked: ReadWriteSet,
    /// The blocked accesses, and those that the core has yet to reach.
    pub later: ReadWriteSet,
}

/// Gives each waiting core the moves of all those that could wake it, and of those that could wake them.
pub fn add_enabling_moves(moves: &[MoveSummary], cores: &mut [CoreSummary]) {
    for core in cores.iter_mut() {
        core.later |= core.awaited;
        for (index, other) in moves.iter().enumerate() {
            core.moves |= MoveSet::from(core.awaited.reads_from(other.accesses)) << index;
        }
    }
    let mut has_grown = true;
    while std::mem::take(&mut has_grown) {
        for waiter in 0..cores.len() {
            let CoreSummary { awaited, moves: before, .. } = cores[waiter];
            let wakers = cores.iter().filter(|other| awaited.reads_from(other.later));
            cores[waiter].moves = wakers.fold(before, |all, waker| all | waker.moves);
            has_grown |= cores[waiter].moves != before;
        }
    }
}

/// The smallest stubborn set, or else all the moves.
pub fn smallest(moves: &[MoveSummary], cores: &[CoreSummary], own_moves_commute: bool) -> MoveSet {
    let needs = |index: usize| {
        let MoveSummary { core, accesses, is_next, .. } = moves[index];
        let mut needs = if own_moves_commute { 0 } else { cores[core].moves };
        for (other, summary) in cores.iter().enumerate() {
            let later =
                if other == core && is_next && own_moves_commute { summary.blocked } else { summary.later };
            needs |= if accesses.conflicts_with(later) { summary.moves } else { 0 };
        }
        let conflicting =
            moves.iter().enumerate().filter(|(_, other)| accesses.conflicts_with(other.accesses));
        conflicting.fold(needs, |needs, (other, _)| needs | 1 << other)
    };
    let looping = (0..moves.len()).filter(|&index| moves[index].looped);
    // Seeds join this once they are tried, since a set that contains one cannot be smaller than its set.
    let mut excluded = looping.fold(0, |set: MoveSet, index| set | 1 << index);
    let mut best = MoveSet::MAX;
    for seed in 0..moves.len() {
        let (mut set, mut done): (MoveSet, MoveSet) = (1 << seed, 0);
        while set != done && set & excluded == 0 && set.count_ones() < best.count_ones() {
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
        excluded |= 1 << seed;
    }
    best
}
