//! Chooses between the explorer, whose buffers have a bound, and the [`unbounded`] engine.
//!
//! The explorer is quicker where buffers stay short, so it goes first, and stops at the first sign that
//! one could grow without end. From then on the two take turns with growing shares of the limits. So a
//! program costs a small multiple of what the better engine needs for it.

use super::explicit::{Exploration, Objective, explore, explore_until_buffers_grow};
use super::{Cut, Engine, GiveUp, Limit, Limits, Options, unbounded};
use crate::cpu::Start;
use crate::model::Model;

/// Cores with more states than this are taken to have a counter, which the explorer handles better.
const COUNTER_STATES: usize = 20_000;

pub fn search(start: &Start, model: Model, options: &Options, objective: Objective) -> Exploration {
    let question = Question { start, model, options, objective };
    match options.engine {
        _ if start.stopped.is_some()
            || !Engine::Unbounded.covers(model)
            || !unbounded::can_decide(start.program) =>
        {
            question.bounded(1)
        }
        Engine::Unbounded => question.with_liveness(question.unbounded(1, usize::MAX)),
        Engine::Operational if model != Model::Sc && options.reductions.buffer_summaries => {
            question.in_turns()
        }
        _ => question.bounded(1),
    }
}

struct Question<'a> {
    start: &'a Start<'a>,
    model: Model,
    options: &'a Options,
    objective: Objective<'a>,
}

fn is_answer(found: &Exploration) -> bool {
    found.witness.is_some() || found.allowed.is_complete()
}

fn buffer_cut(found: &Exploration) -> Option<Cut> {
    found.allowed.cuts.iter().copied().find(|cut| cut.limit == Limit::Buffer)
}

impl Question<'_> {
    /// The options, with the states and steps divided by `share`.
    fn share(&self, share: u64) -> Options {
        let limits = self.options.limits;
        let (states, steps) = (limits.states.div_ceil(share), limits.steps.div_ceil(share));
        Options { limits: Limits { states, steps, ..limits }, ..self.options.clone() }
    }

    fn bounded(&self, share: u64) -> Exploration {
        explore(self.start, self.model, &self.share(share), self.objective)
    }

    fn unbounded(&self, share: u64, most_local_states: usize) -> Exploration {
        unbounded::decide(self.start, self.model, &self.share(share), self.objective, most_local_states)
    }

    fn in_turns(&self) -> Exploration {
        let mut known = explore_until_buffers_grow(self.start, self.model, self.options, self.objective);
        if known.witness.is_some() || buffer_cut(&known).is_none() {
            return known;
        }
        let (mut has_counter, mut overflows) = (false, false);
        for share in [64, 8, 1] {
            if !has_counter {
                let summarised = self.unbounded(share, COUNTER_STATES);
                if is_answer(&summarised) {
                    return self.with_liveness(summarised);
                }
                has_counter = summarised.has_counter;
                known.merge(summarised);
            }
            if share == 1 || !(has_counter || overflows) {
                let bounded = self.bounded(share);
                if is_answer(&bounded) {
                    return bounded;
                }
                overflows = buffer_cut(&bounded).is_some();
                let earlier = std::mem::replace(&mut known, bounded);
                known.merge(earlier);
            }
        }
        if has_counter && known.allowed.cuts.iter().all(|cut| cut.limit == Limit::Buffer) {
            let summarised = self.unbounded(1, usize::MAX);
            if is_answer(&summarised) {
                return self.with_liveness(summarised);
            }
            known.merge(summarised);
        }
        known
    }

    /// Adds the claims on fair executions to what the unbounded engine found. Those are undecidable
    /// without a bound, so the explorer tries ever longer buffers. Any of them can show a failure,
    /// but only a search that no bound cuts is a proof.
    fn with_liveness(&self, mut found: Exploration) -> Exploration {
        /// The part of the limits that each length gets, once a shorter one has been too short.
        const SHARE: u64 = 64;
        let (program, longest) = (self.start.program, self.options.limits.buffer);
        let lengths =
            std::iter::successors(Some(1), |&length| (length < longest).then(|| longest.min(2 * length)));
        let mut overflow = None;
        for buffer in lengths {
            let is_open = |id| found.allowed.breach(id).is_none();
            if found.witness.is_some() || !program.liveness_ids().any(is_open) {
                break;
            }
            let mut options = self.share(if overflow.is_some() { SHARE } else { 1 });
            (options.limits.buffer, options.engine, options.give_up) =
                (buffer, Engine::Operational, GiveUp::Never);
            let bounded = explore(self.start, self.model, &options, self.objective);
            let has_run_out = bounded.allowed.cuts.iter().any(|cut| cut.limit.ends_a_search());
            overflow = if has_run_out { overflow } else { buffer_cut(&bounded) };
            found.allowed.liveness_cuts = match overflow {
                Some(cut) => [cut].into(),
                None => bounded.allowed.cuts.union(&bounded.allowed.liveness_cuts).copied().collect(),
            };
            found.merge(bounded);
            if has_run_out || overflow.is_none() {
                break;
            }
        }
        if program.liveness_ids().all(|id| found.allowed.breach(id).is_some()) {
            found.allowed.liveness_cuts.clear();
        }
        found
    }
}
