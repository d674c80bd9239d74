//! What one state of the whole machine shows: broken claims, faults, a cycle, or an outcome.

use super::automaton::LocalId;
use super::space::{StateSpace, locals};
use crate::cpu::{Stopped, Words};
use crate::program::{Breach, CoreId, Fault, Progress};
use crate::verify::explicit::machine::{CoreMachine, Thread, ThreadEnd};
use crate::verify::explicit::rules::Rules;
use crate::verify::explicit::{Context, monitor};

impl<C: CoreMachine> StateSpace<C> {
    pub fn thread(&self, state: &[u32], core: CoreId) -> &Thread {
        self.automaton.core(LocalId(state[core.index()])).thread()
    }

    /// The claims on every state that this one breaks.
    pub fn breaches(&self, state: &[u32], rules: &Rules) -> Vec<Breach> {
        if rules.claims.is_empty() || self.is_speculating(state) {
            return Vec::new();
        }
        let is_drained = || {
            self.memory(state).in_transit() == 0
                && locals(state).all(|id| self.automaton.core(id).buffered().next().is_none())
        };
        let shared = |word| self.automaton.words.read(self.memory(state), word, rules.start);
        let mut breaches =
            rules.claims.breaches(rules.program, |core| self.thread(state, core), is_drained, shared);
        // An atomic section hides what memory holds inside it, except from a claim on a label there.
        if let Some(inside) = self.atomic_core(state, rules) {
            breaches.retain(|breach| {
                !rules.program.property(breach.property).tests_memory(rules.program)
                    || breach.cores.iter().any(|&(core, _)| core == inside)
            });
        }
        breaches
    }

    /// Whether a state may break a claim, have a fault, be final or complete a cycle.
    #[inline]
    pub fn is_notable(&self, state: &[u32], rules: &Rules) -> bool {
        self.faults(state).next().is_some()
            || match rules.monitors_cycles {
                true => self.detects_cycle(state),
                false => self.is_finished(state, rules) || !self.breaches(state, rules).is_empty(),
            }
    }

    /// Whether the monitor has seen a whole happens-before cycle.
    pub fn detects_cycle(&self, state: &[u32]) -> bool {
        let cores = || locals(state).map(|local| self.automaton.core(local));
        let buffered = cores().flat_map(C::buffered).map(|(_, tag)| tag).chain(self.memory(state).tags());
        !self.is_speculating(state)
            && monitor::detects_cycle(cores().map(|core| core.thread().monitor), buffered)
    }

    pub fn is_speculating(&self, state: &[u32]) -> bool {
        locals(state).any(|id| self.automaton.info(id).is_speculating)
    }

    pub fn is_finished(&self, state: &[u32], rules: &Rules) -> bool {
        let have_ended = match rules.program.threads {
            Some(_) => self.progress(state, rules) == Progress::Finished,
            None => locals(state).all(|id| self.automaton.info(id).is_finished),
        };
        have_ended && self.memory(state).in_transit() == 0
    }

    pub fn faults<'s>(&'s self, state: &'s [u32]) -> impl Iterator<Item = Fault> + 's {
        let of_cores = locals(state).filter_map(|id| match self.automaton.info(id).end {
            Some(ThreadEnd::Faulted(fault)) => Some(fault),
            _ => None,
        });
        of_cores.chain(self.memory(state).fault)
    }

    /// Runs `final` on a finished state, and reads its locations into `values`.
    pub fn finish(&self, state: &[u32], values: &mut Vec<u64>, context: &mut Context) -> Result<(), Stopped> {
        let thread = |core| self.thread(state, core);
        let start = context.rules.start;
        let mut memory = Words::over(|word| {
            let private = start.program.core_ids().find_map(|core| thread(core).private.get(&word).copied());
            private.unwrap_or_else(|| self.automaton.words.read(self.memory(state), word, start))
        });
        context.budget.steps +=
            start.finish(&mut memory, |core, register| thread(core).cpu.registers[register], values)?;
        memory.stores.iter().for_each(|store| context.recorder.widths.notice(store));
        Ok(())
    }
}
