//! Whose turn is next: the earliest. In one cycle, buffered accesses go before demands, and then the lower
//! core goes first.

use super::core::TimedCore;
use super::interpreter::Pipelines;
use super::mode::Mode;
use super::turn::Turn;
use crate::sim::{Cycle, Number};

#[derive(Clone, Copy)]
pub struct NextTurn<N = u64> {
    pub core: usize,
    pub time: Cycle<N>,
    /// The index of the buffered access to perform. If there is none, the pipeline's demand is met.
    pub buffered: Option<usize>,
}

impl<N: Number> NextTurn<N> {
    #[inline(always)]
    pub fn take(self, core: &mut TimedCore<N>, turn: &mut Turn<N, impl Pipelines>) {
        match self.buffered {
            Some(index) => core.perform_buffered(index, turn),
            None => core.meet_demand(turn),
        }
    }
}

/// Every turn that could be the next, in the order that breaks ties.
pub fn candidates<N: Number>(cores: &[TimedCore<N>], mode: Mode) -> impl Iterator<Item = NextTurn<N>> {
    let buffered = cores.iter().enumerate().flat_map(move |(core, it)| {
        it.queue.due_times(mode).zip(0..).map(move |(time, index)| NextTurn {
            core,
            time,
            buffered: Some(index),
        })
    });
    buffered.chain(cores.iter().enumerate().map(|(core, it)| NextTurn {
        core,
        time: it.wake,
        buffered: None,
    }))
}

/// The next turn. Its time is `NEVER` if no core has one.
pub fn next_turn<N: Number>(cores: &[TimedCore<N>], mode: Mode) -> NextTurn<N> {
    let first = N::first_least(candidates(cores, mode).map(|turn| turn.time.0));
    candidates(cores, mode).nth(first).expect("a program has at least one core")
}

/// Finds [`next_turn`] throughout an iteration.
pub trait TurnScheduler<P> {
    /// Only the core `changed` has had a turn since the last call. It is `None` when all have just started.
    fn next(&mut self, cores: &[TimedCore], _changed: Option<usize>, mode: Mode) -> NextTurn {
        next_turn(cores, mode)
    }

    /// May move cores forward, short of `limit`, or back again, after the turn that was `taken`. Says whether
    /// it moved any but the core of that turn.
    fn follow_up(
        &mut self,
        _: &mut [TimedCore],
        _taken: NextTurn,
        _: &mut Turn<u64, P>,
        _limit: Cycle,
    ) -> bool {
        false
    }

    /// May take further turns for the core at `index`, short of `limit`. Its last turn has moved no other core.
    fn run_ahead(&mut self, _: &mut [TimedCore], _index: usize, _: &mut Turn<u64, P>, _limit: Cycle) {}

    /// May bring `core` forward to a later demand, short of `limit`, before its demand is met.
    fn fast_forward(&self, _core: &mut TimedCore, _turn: &mut Turn<u64, P>, _limit: Cycle) {}
}

/// Compares all the candidates for every turn.
pub struct LinearScan;

impl<P> TurnScheduler<P> for LinearScan {}
