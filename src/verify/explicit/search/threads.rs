//! What a state shows about the threads of a program with `main`.

use super::automaton::LocalId;
use super::space::{StateSpace, locals};
use crate::program::{CoreId, Progress, Register, Role, Wait, WordAddress};
use crate::verify::explicit::machine::CoreMachine;
use crate::verify::explicit::rules::Rules;

impl<C: CoreMachine> StateSpace<C> {
    fn read(&self, state: &[u32], word: WordAddress, rules: &Rules) -> u64 {
        self.automaton.words.read(self.memory(state), word, rules.start)
    }

    pub fn progress(&self, state: &[u32], rules: &Rules) -> Progress {
        match &rules.program.threads {
            Some(threads) if self.automaton.info(LocalId(state[0])).is_finished => {
                threads.progress(rules.program.cores.len(), |word| self.read(state, word, rules))
            }
            _ => Progress::Running,
        }
    }

    /// The core that is in an atomic section, if one is.
    #[inline]
    pub fn atomic_core(&self, state: &[u32], rules: &Rules) -> Option<CoreId> {
        rules.program.threads.as_ref()?.atomic_core(|word| self.read(state, word, rules))
    }

    /// Whether the program's outcome can be read from this state, were every thread stopped where it is.
    pub fn can_stop(&self, state: &[u32], rules: &Rules) -> bool {
        let is_drained = |id| self.automaton.core(id).buffered().next().is_none();
        !rules.stops_at_stores || (locals(state).all(is_drained) && self.memory(state).in_transit() == 0)
    }

    /// How many threads have been created and have yet to start.
    pub fn unstarted(&self, state: &[u32], rules: &Rules) -> usize {
        let of_core = |id| {
            let core = self.automaton.core(id);
            let start = core.thread().next.filter(|access| access.role == Role::Start);
            let can_start =
                start.is_some_and(|access| !access.waits_at(self.read(state, access.word, rules)));
            usize::from(can_start) + core.buffered().filter(|(store, _)| store.role == Role::Create).count()
        };
        locals(state).map(of_core).sum()
    }

    /// The threads that are blocked.
    pub fn waits(&self, state: &[u32], rules: &Rules) -> Vec<Wait> {
        let wait = |id| {
            let thread = self.automaton.core(id).thread();
            let (threads, access) = (rules.program.threads.as_ref()?, thread.next?);
            let (word, i0) = (self.read(state, access.word, rules), thread.cpu.registers[Register::I0]);
            threads.wait(thread.core, thread.site(rules), &access, word, i0)
        };
        locals(state).filter_map(wait).collect()
    }
}
