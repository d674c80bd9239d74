//! Two kinds of load that need less interleaving than their addresses suggest. Both are recognised by
//! trying the core on every value in the word's [domain](super::domains), and not by the look of the code.
//!
//! An *indifferent* load leads to the same state whichever value it finds. It commutes with every store,
//! which is the conditional independence of Katz and Peled (1992).
//!
//! A *retry loop* loads a word, and then tries an atomic on it until the word still holds that value. This
//! is how compilers build `fetch_add` and `exchange` from `cas`. Suppose that, on any other value, the atomic
//! changes nothing, and leaves the core either before the load or as if the load had found that value. Then
//! in any execution a failed atomic can be replaced by the load, and the load before a successful one can be
//! delayed until just before it. So the search makes the two in one step, and never holds a stale value.
//!
//! Speculation would bring a stale value back. In `ld [y]; ld [x]; cas [x]`, the load of `x` can pass that of `y`.
//! Suppose that performing the load of `y` then commits the other, and leaves the core at the atomic with nothing
//! else speculated. Had `x` not been speculated, the same execution would leave the core just before that load, from
//! where, as above, it can do all the same. So here the load of `y` is *redundant*. It is enabled, for the choice of
//! a stubborn set, but it is a [dead end](super::ignoring). The other execution may meet a redundant load too, but it
//! speculates one access fewer, so this comes to an end. The two start alike from any state with no speculation, and
//! only those are judged for hangs.

use super::automaton::{LocalId, MoveId};
use super::domains::DomainId;
use super::space::StateSpace;
use super::stubborn::Status;
use crate::program::{Access, Kind, Pc};
use crate::verify::explicit::Context;
use crate::verify::explicit::budget::{table_bytes, vec_bytes};
use crate::verify::explicit::machine::{CoreMachine, EnabledMove, IssuedAccess};
use rustc_hash::{FxHashMap, FxHashSet};

/// A load that a core makes in one of its states, with what it found and where that led.
#[derive(Clone, Copy)]
pub struct Load {
    pub from: LocalId,
    pub by: MoveId,
    pub found: u64,
    pub to: LocalId,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Pattern {
    Indifferent,
    Retry,
    /// The load lets the core commit the speculated load of a retry loop.
    CommitsRetry,
}

/// That a load fits a pattern, as far as the first `checked` values of its domain show.
struct Hypothesis {
    pattern: Pattern,
    load: Load,
    checked: usize,
}

#[derive(Default)]
pub struct LoadPatterns {
    /// How each load stands, by its move and the value that it found.
    statuses: FxHashMap<(MoveId, u64), Status>,
    /// Those of them that stand only until a domain changes.
    undecided: Vec<(MoveId, u64)>,
    hypotheses: FxHashMap<DomainId, Vec<Hypothesis>>,
    hypothesis_count: usize,
    /// The instructions at which a new value has refuted a pattern. They are not tried again, so passes are few.
    refuted: FxHashSet<(Pc, Pattern)>,
}

impl LoadPatterns {
    /// This rises whenever something that a pass may have relied on turns out to be untrue.
    pub fn version(&self) -> u64 {
        self.refuted.len() as u64
    }

    /// How a load stands, if that is known.
    #[inline]
    pub fn status<C: CoreMachine>(&self, space: &StateSpace<C>, load: Load) -> Option<Status> {
        // Most loads have long shown that their value matters, and have no atomic after them.
        if space.automaton.get(load.by).has_branched && !space.automaton.info(load.to).is_at_atomic {
            return Some(Status::Enabled);
        }
        self.statuses.get(&(load.by, load.found)).copied()
    }

    pub fn add_status<C: CoreMachine>(
        &mut self,
        space: &mut StateSpace<C>,
        load: Load,
        context: &mut Context,
    ) {
        let (key, status) = ((load.by, load.found), self.classify(space, load, context));
        self.undecided.extend(status.is_none().then_some(key));
        self.statuses.insert(key, status.unwrap_or(Status::Enabled));
    }

    /// Returns `None` if the load's word has held only one value, so that nothing shows whether it matters.
    fn classify<C: CoreMachine>(
        &mut self,
        space: &mut StateSpace<C>,
        load: Load,
        context: &mut Context,
    ) -> Option<Status> {
        let (made, reductions) = (space.automaton.get(load.by), context.rules.options.reductions);
        let operation = made.operation?;
        let access = operation.access;
        let (before, after) = (space.automaton.core(load.from), space.automaton.core(load.to));
        let may_retry =
            |next: &Access| reductions.retry_loops && next.kind() == Kind::Atomic && !next.can_wait();
        let atomic = after.thread().next.filter(may_retry);
        if let Some(atomic) = atomic.filter(|_| before.is_speculating() && !after.is_speculating()) {
            let domain = space.domains.find_or_add(&atomic, context.rules.start.word(atomic.word));
            if let Some(status) = self.assume(Pattern::CommitsRetry, domain, space, load, context) {
                return Some(status);
            }
        }
        let (pattern, domain) = match space.domains.find(&access) {
            _ if is_forwarded(before, &access) => return Some(Status::Enabled),
            _ if atomic.is_some_and(|atomic| has_same_bytes(&atomic, &access)) => {
                (Pattern::Retry, space.domains.find_or_add(&access, operation.initial))
            }
            domain if reductions.indifferent_loads => (Pattern::Indifferent, domain?),
            _ => return Some(Status::Enabled),
        };
        if pattern == Pattern::Indifferent
            && matches!(space.domains.values(domain), Some([_]))
            && !self.refuted.contains(&(made.enabled.site, pattern))
        {
            return None;
        }
        Some(self.assume(pattern, domain, space, load, context).unwrap_or(Status::Enabled))
    }

    /// How a load stands, if it fits `pattern` on the values so far. Later ones will be checked.
    fn assume<C: CoreMachine>(
        &mut self,
        pattern: Pattern,
        domain: DomainId,
        space: &StateSpace<C>,
        load: Load,
        context: &mut Context,
    ) -> Option<Status> {
        let site = space.automaton.get(load.by).enabled.site;
        let values = space.domains.values(domain).filter(|_| !self.refuted.contains(&(site, pattern)))?;
        let status = fit(pattern, space, load, values, context)?;
        self.hypotheses.entry(domain).or_default().push(Hypothesis { pattern, load, checked: values.len() });
        self.hypothesis_count += 1;
        Some(status)
    }

    /// Tries the hypotheses on the values that have been written since the last call.
    pub fn check_new_values<C: CoreMachine>(&mut self, space: &mut StateSpace<C>, context: &mut Context) {
        while let Some(domain) = space.domains.changed.pop() {
            self.undecided.drain(..).for_each(|key| _ = self.statuses.remove(&key));
            let (values, version) = (space.domains.values(domain), self.version());
            let site = |load: Load| space.automaton.get(load.by).enabled.site;
            for Hypothesis { pattern, load, checked } in
                self.hypotheses.get_mut(&domain).into_iter().flatten()
            {
                let new = values.map(|values| &values[std::mem::replace(checked, values.len())..]);
                if new
                    .is_none_or(|new| !new.is_empty() && fit(*pattern, space, *load, new, context).is_none())
                {
                    self.refuted.insert((site(*load), *pattern));
                }
            }
            if self.version() != version {
                (self.statuses, self.hypotheses, self.hypothesis_count) = Default::default();
            }
        }
    }

    pub fn bytes(&self) -> usize {
        table_bytes::<((MoveId, u64), Status)>(self.statuses.capacity())
            + vec_bytes(&self.undecided)
            + table_bytes::<(DomainId, Vec<Hypothesis>)>(self.hypotheses.capacity())
            + 2 * self.hypothesis_count * size_of::<Hypothesis>()
    }
}

/// How the load stands, if it fits the pattern on each of `values`.
fn fit<C: CoreMachine>(
    pattern: Pattern,
    space: &StateSpace<C>,
    load: Load,
    values: &[u64],
    context: &mut Context,
) -> Option<Status> {
    let (before, after) = (space.automaton.core(load.from), space.automaton.core(load.to));
    let choice = space.automaton.get(load.by).enabled.choice;
    let mut others = values.iter().copied().filter(|&value| value != load.found);
    // These moves may be in no execution, so the stores that they reach must not be reported.
    let seen = context.recorder.widths.seen.clone();
    let status = match pattern {
        Pattern::Indifferent => others
            .all(|value| applied(before, choice, value, context) == *after)
            .then_some(Status::Indifferent),
        Pattern::Retry => retry(before.clone(), choice, after.clone(), load.found, values, context),
        Pattern::CommitsRetry => before_last_commit(before, choice, load.found, after, context)
            .and_then(|(core, choice, stale)| retry(core, choice, after.clone(), stale, values, context))
            .map(|_| Status::Redundant),
    };
    context.recorder.widths.seen = seen;
    status
}

/// A forwarded value does not come from the domain.
fn is_forwarded<C: CoreMachine>(core: &C, load: &Access) -> bool {
    core.buffered().any(|(store, _)| store.overlaps(load))
}

fn has_same_bytes(one: &Access, other: &Access) -> bool {
    (one.word, one.bytes) == (other.word, other.bytes)
}

fn next_move<C: CoreMachine>(core: &C, context: &Context) -> Option<EnabledMove<C::Choice>> {
    core.in_order_moves(context).moves.into_iter().find(|it| it.is_next)
}

/// A `step` from `before` has `found` a value, and led to `after`, which is at an atomic. If the last thing that it
/// committed was a load of the same bytes, returns the core as it would be at that load had it not been speculated,
/// with the load and the value that it found.
fn before_last_commit<C: CoreMachine>(
    before: &C,
    step: C::Choice,
    found: u64,
    after: &C,
    context: &mut Context,
) -> Option<(C, C::Choice, u64)> {
    let atomic = after.thread().next?;
    before.without_a_speculated_load().into_iter().find_map(|(stale, core)| {
        let core = applied(&core, step, found, context);
        let (load, choice) = (core.thread().next?, next_move(&core, context)?.choice);
        let fits = load.kind() == Kind::Load && has_same_bytes(&load, &atomic) && !is_forwarded(&core, &load);
        (fits && applied(&core, choice, stale, context) == *after).then_some((core, choice, stale))
    })
}

/// Tests for a retry loop, given the core `before` its `load`, and `after` that has `found` a value.
fn retry<C: CoreMachine>(
    mut before: C,
    load: C::Choice,
    mut after: C,
    found: u64,
    values: &[u64],
    context: &mut Context,
) -> Option<Status> {
    if before.is_speculating() || !before.buffered().eq(after.buffered()) {
        return None;
    }
    // The load may be put off until the buffer is empty only if the atomic has to wait as long.
    let status = if next_move(&after, context).is_some() { Status::Fused } else { Status::Deferred };
    while status == Status::Deferred && after.buffered().next().is_some() {
        if next_move(&after, context).is_some() {
            return None;
        }
        for core in [&mut before, &mut after] {
            let oldest = core.in_order_moves(context).moves.first()?.choice;
            core.apply(oldest, 0, context);
        }
    }
    let Some(EnabledMove { choice: atomic, request: IssuedAccess::Access(access, _), .. }) =
        next_move(&after, context)
    else {
        return None;
    };
    if C::RUNS_AHEAD && after.buffered().next().is_some() {
        return None;
    }
    // What is performed between the two will come before the delayed load, and so must not have to wait for it.
    let ahead = after.speculative_moves(context);
    if !ahead.moves.is_empty() || ahead.withheld.is_some() {
        let is_load = |it: &EnabledMove<_>| matches!(it.request, IssuedAccess::Access(it, _) if it.kind() == Kind::Load);
        let are_lazy_loads = match ahead.withheld {
            Some(_) => ahead.withheld_loads.is_some(),
            None => ahead.has_lazy_loads && ahead.moves.iter().all(is_load),
        };
        let mut is_fenced = |value| !before.clone().apply(load, value, context).fences.is_empty();
        if !are_lazy_loads
            || values.iter().chain([&found]).any(|&it| is_fenced(it))
            || before.may_feed_a_load(context)
        {
            return None;
        }
    }
    let starts_again = |&value: &u64| {
        let failed = applied(&after, atomic, value, context);
        access.apply(value) == value && (failed == before || failed == applied(&before, load, value, context))
    };
    values.iter().filter(|&&value| value != found).all(starts_again).then_some(status)
}

fn applied<C: CoreMachine>(core: &C, choice: C::Choice, found: u64, context: &mut Context) -> C {
    let mut core = core.clone();
    context.budget.steps += core.size() as u64 / 32;
    core.apply(choice, found, context);
    core
}
