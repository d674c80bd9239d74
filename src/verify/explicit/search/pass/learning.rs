//! How long a pass goes on once it is outdated, and in which order.
//!
//! All that such a pass can still do is teach the next one, so that passes are few. Depth-first search stays in one
//! corner of the graph, and meets a rare access late. So in all but a small graph it takes its moves at random,
//! until it stops learning.

use crate::verify::explicit::Context;
use crate::verify::explicit::search::Objective;
use crate::verify::explicit::search::frontier::Frontier;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub struct Learning {
    /// The pass goes on until it has this many states, and while it is learning, until it has `most_states`.
    least_states: usize,
    most_states: usize,
    /// A number that rises with each thing that is learnt, and the visit at which it last did.
    lessons: u64,
    last_lesson: u64,
    next_jump: u64,
    /// It is absent if `random_learning` is off.
    random: Option<ChaCha8Rng>,
    /// This picks the actor that moves next, unless the usual order stands.
    pub chance: Option<usize>,
}

impl Learning {
    /// A smaller graph is soon explored whole, and the usual order gives the clearest witnesses.
    const SMALL: usize = 256;
    /// The search goes to another part of the graph after this many visits.
    const JUMP_INTERVAL: u64 = 64;

    /// The states that a search's first outdated pass gets. It gets more if it can still find a witness, which is
    /// the only result of such a pass that is kept.
    pub fn first_share(objective: Objective) -> usize {
        const FOR_LEARNING: usize = 16;
        const FOR_A_WITNESS: usize = 256;
        if matches!(objective, Objective::Everything) { FOR_LEARNING } else { FOR_A_WITNESS }
    }

    pub fn new(least_states: usize, context: &Context) -> Self {
        // A pass that reaches the limit on states is the last, so the extra learning stops well short of it.
        let most_states = (4 * least_states).min(context.budget.limits.states as usize / 4).max(least_states);
        let is_random = context.rules.options.reductions.random_learning;
        let random = is_random.then(|| ChaCha8Rng::seed_from_u64(least_states as u64));
        Self {
            least_states,
            most_states,
            lessons: u64::MAX,
            last_lesson: 0,
            next_jump: 0,
            random,
            chance: None,
        }
    }

    /// Says whether the pass should make another visit, and steers it if so.
    pub fn goes_on(&mut self, states: usize, visits: u64, lessons: u64, frontier: &mut Frontier) -> bool {
        if std::mem::replace(&mut self.lessons, lessons) != lessons {
            self.last_lesson = visits;
        }
        self.chance = None;
        let is_depth_first = !frontier.is_breadth_first() && !frontier.is_fair();
        if let Some(random) = self.random.as_mut().filter(|_| states > Self::SMALL && is_depth_first) {
            self.chance = Some(random.random::<u32>() as usize);
            if visits >= self.next_jump {
                self.next_jump = visits + Self::JUMP_INTERVAL;
                frontier.jump(random.random::<u32>() as usize);
            }
        }
        let is_learning = visits - self.last_lesson <= visits / 3;
        states <= if is_learning { self.most_states } else { self.least_states }
    }
}
