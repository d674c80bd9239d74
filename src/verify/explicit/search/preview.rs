//! Brief searches under other bounds, for a search that may never reach a failure which is only a few steps away.
//!
//! Whatever they find is possible, so it is added to the result if that is incomplete.

use super::space::StateSpace;
use super::widening::{window_cut, windows};
use super::{Explorer, explore};
use crate::verify::{GiveUp, Limits, Options};

const LEAST_STATES: u64 = 20_000;
const STEPS_PER_STATE: u64 = 200;

/// The states that the last preview of one kind was given.
#[derive(Default)]
pub struct Previews(u64);

impl Previews {
    const OVER: Self = Self(u64::MAX);

    /// A preview is repeated only with several times the states of the last.
    fn grant(&mut self, states: u64) -> Option<u64> {
        let states = states.max(LEAST_STATES);
        (states / 4 >= self.0).then(|| {
            self.0 = states;
            states
        })
    }
}

impl Explorer<'_> {
    /// Searches each wider window briefly, within `states` and `memory`. If a loop has endlessly many
    /// states, the search of the present window never ends, and would hide every failure that needs more
    /// speculation.
    pub(super) fn preview_wider_windows(&mut self, states: u64, memory: u64) {
        let (rules, present) = (self.context.rules, self.context.budget.limits);
        let Some(states) = self.window_previews.grant(states) else { return };
        let mut brief = Explorer {
            give_up: GiveUp::Never,
            window_previews: Previews::OVER,
            buffer_previews: Previews::OVER,
            ..Explorer::new(rules, self.objective)
        };
        let mut space = StateSpace::new();
        for (position, window) in windows(present.window, rules.options.limits.window).skip(1).enumerate() {
            // Each window has half the share of the last, so that all together cost at most twice the first.
            let states = (states >> position).max(LEAST_STATES);
            let steps = brief.context.budget.steps + present.steps.min(STEPS_PER_STATE * states);
            let states = states.min(present.states);
            brief.context.budget.limits = Limits { states, memory, steps, window, ..present };
            let wider = brief.search_wider(&mut space);
            let is_widest = window_cut(&wider).is_none();
            self.preview.merge(wider);
            if is_widest || self.preview.has_failure(self.objective, rules.program) {
                break;
            }
        }
        self.preview.allowed.other_widths.extend(brief.context.recorder.widths.seen);
    }

    /// Searches with short buffers, within `states` and `memory`. Once a loop fills a long buffer, nearly all
    /// states differ only in what that holds.
    pub(super) fn preview_short_buffers(&mut self, states: u64, memory: u64) {
        const SHORT: usize = 2;
        let (rules, present) = (self.context.rules, self.context.budget.limits);
        let Some(states) = self.buffer_previews.grant(states).filter(|_| present.buffer > SHORT) else {
            return;
        };
        let (states, steps) = (states.min(present.states), present.steps.min(STEPS_PER_STATE * states));
        let limits = Limits { states, steps, memory, buffer: SHORT, ..rules.options.limits };
        let options = Options { limits, give_up: GiveUp::Never, ..rules.options.clone() };
        let short = explore(rules.start, rules.model, &options, self.objective);
        if !short.allowed.cuts.iter().any(|cut| cut.limit.ends_a_search()) {
            self.buffer_previews = Previews::OVER;
        }
        self.preview.merge(short);
    }
}
