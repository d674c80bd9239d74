//! Iterative widening of the speculation window, which is iterative deepening applied to reordering.
//!
//! A loop with stores can run ahead without end. Narrow windows come first, so that a search which is
//! cut has still covered every execution with little speculation. Each window allows all that a
//! narrower one does, and a search is complete at the first window that withholds no move.
//!
//! The width matters only to a core whose window is full. So what one search has worked out for every other
//! state of a core, and for memory, still holds in the next.

use super::pass::outcome_bytes;
use super::space::StateSpace;
use super::{Exploration, Explorer};
use crate::verify::explicit::Context;
use crate::verify::explicit::machine::Speculative;
use crate::verify::{Cut, Limit, Limits};

/// The sizes to try, from `first` up to `widest`.
pub fn windows(first: usize, widest: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(first), move |&size| {
        (size < widest).then(|| (size + 1 + size / 2).min(widest))
    })
}

pub fn window_cut(found: &Exploration) -> Option<Cut> {
    found.allowed.cuts.iter().copied().find(|cut| cut.limit == Limit::Window)
}

fn has_run_out(found: &Exploration) -> bool {
    use Limit::{Buffer, Library, Unsupported, Values, Window};
    found
        .allowed
        .cuts
        .iter()
        .any(|cut| !matches!(cut.limit, Window | Buffer | Unsupported | Library | Values))
}

impl Explorer<'_> {
    pub(super) fn widen(&mut self) -> Exploration {
        /// The budget is divided by this once a loop is known to fill any window.
        const ENDLESS_SHARE: u64 = 32;
        let limits = self.context.rules.options.limits;
        let (mut found, mut is_endless) = (Exploration::default(), false);
        let mut space = StateSpace::new();
        for window in windows(0, limits.window) {
            let share = if is_endless { ENDLESS_SHARE } else { 1 };
            let (states, steps) = (limits.states.div_ceil(share), limits.steps.div_ceil(share));
            self.context.budget.limits = Limits { states, steps, window, ..limits };
            let narrower = std::mem::replace(&mut found, self.search_wider(&mut space));
            if has_run_out(&found) {
                explain_cuts(&mut found, window_cut(&narrower), is_endless);
                found.merge(narrower);
            }
            if window_cut(&found).is_none() || found.witness.is_some() {
                break;
            }
            is_endless |= found.fills_any_window;
            self.retained_bytes = outcome_bytes(&found.allowed.outcomes);
        }
        found
    }

    /// Searches the window that the budget gives. `space` is empty, or has been searched with a narrower one.
    pub(super) fn search_wider(&mut self, space: &mut StateSpace<Speculative>) -> Exploration {
        let Context { rules, assumptions, .. } = &self.context;
        // Once unrolling is bounded, any state of a core may have a cut that names the narrower window.
        if rules.options.reductions.table_reuse
            && !assumptions.have_changed()
            && !assumptions.bounds_unrolling()
        {
            space.automaton.forget_withheld_speculation();
        } else {
            let future = std::mem::take(&mut space.automaton.future);
            *space = StateSpace::new();
            space.automaton.future = future;
        }
        self.refine(space)
    }
}

/// Rewrites the cuts of a search that ran out of budget. The size of its window was our own choice and
/// no limit of the user's, so it is not reported. But the loop that filled the `narrower` one is to blame.
fn explain_cuts(found: &mut Exploration, narrower: Option<Cut>, is_endless: bool) {
    let explained = |cut: &Cut| match (cut.limit, narrower) {
        (Limit::States | Limit::Steps, Some(window)) if is_endless => Cut { limit: Limit::Endless, ..window },
        _ => Cut { culprit: cut.culprit.or(narrower.and_then(|window| window.culprit)), ..*cut },
    };
    found.allowed.cuts =
        found.allowed.cuts.iter().filter(|cut| cut.limit != Limit::Window).map(explained).collect();
}
