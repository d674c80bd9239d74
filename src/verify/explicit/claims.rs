//! What a search must do differently to check the [properties](crate::program::Property) of a program.
//!
//! The reductions were designed to keep final states. Here is each one, against claims on every state
//! and on fair executions.
//!
//! - **Merged local steps** hide the points that a core passes. So a core *pauses* at each labelled
//!   instruction, and before each one that could change a tested register or tested memory. Take a state
//!   with a core stopped at some point. The search has that core at its next pause or shared access, with
//!   the same tested values, and at the same label or else at one more. One more label cannot make a
//!   condition false unless it is negated, and for such a condition a core pauses everywhere.
//! - **Stubborn sets** skip interleavings, and with them states and fair cycles. They are turned off.
//! - **Dead registers** are cleared, but a tested register is live at every instruction.
//! - **Private memory** is never tested, unless there is one core. Then the test reads that core's copy.
//! - **Idle iterations** are not speculated through. Removing one from an execution changes nothing live,
//!   and so no tested value at any later point. An execution that never ends still never ends without
//!   them: if it spins for ever, keep infinitely many that do not overlap in time, which are explored.
//!   It passes no label more often than before, so it still starves whom it starved.

use super::machine::Thread;
use crate::program::{
    Breach, Bytes, CoreId, Instruction, Kind, Location, Op, Pc, Place, Program, PropertyId, RegisterSet,
    WordAddress,
};
use fixedbitset::FixedBitSet;

#[derive(Default)]
pub struct StateClaims {
    pauses: FixedBitSet,
    /// The properties that one state can break, each with whether it tests memory.
    safety: Vec<(PropertyId, bool)>,
    pub has_liveness: bool,
}

/// The registers, of any core, that a property tests.
pub fn tested_registers(program: &Program) -> RegisterSet {
    let locations = program.properties.iter().flat_map(|property| property.locations(program));
    locations.fold(RegisterSet::NONE, |set, location| match location.place {
        Place::Register(_, register) => set | register,
        Place::Memory(_) => set,
    })
}

impl StateClaims {
    pub fn new(program: &Program) -> Self {
        if program.properties.is_empty() {
            return Self::default();
        }
        let safety = program.property_ids().filter(|&id| !program.property(id).kind.is_liveness());
        let safety: Vec<_> = safety.map(|id| (id, program.property(id).tests_memory(program))).collect();
        let (registers, tests_memory) = (tested_registers(program), safety.iter().any(|&(_, tests)| tests));
        let tests_absence = program.properties.iter().any(|property| property.tests_absence());
        let changes_a_test = |instruction: &Instruction| {
            let moves_windows = matches!(instruction.op, Op::Save | Op::Restore | Op::Return | Op::Window(_));
            tests_absence
                || !(instruction.destinations() & registers).is_empty()
                || (moves_windows && !registers.is_empty())
                || (tests_memory && instruction.access_kind().is_some_and(Kind::stores))
        };
        let mut pauses: FixedBitSet =
            (0..program.code.len()).filter(|&at| changes_a_test(&program.code[at])).collect();
        pauses.extend(program.properties.iter().flat_map(|property| &property.labels).map(|pc| pc.index()));
        Self { pauses, safety, has_liveness: program.liveness_ids().next().is_some() }
    }

    pub fn is_empty(&self) -> bool {
        self.safety.is_empty() && !self.has_liveness
    }

    #[inline]
    pub fn pauses_at(&self, pc: Pc) -> bool {
        self.pauses.contains(pc.index())
    }

    /// The properties that a state of a machine breaks, where no core is speculating. Its buffers
    /// could drain without moving a core, so they need to be empty only for a test of memory.
    pub fn breaches<'t>(
        &self,
        program: &Program,
        thread: impl Fn(CoreId) -> &'t Thread,
        is_drained: impl Fn() -> bool,
        shared: impl Fn(WordAddress) -> u64,
    ) -> Vec<Breach> {
        let read = |location: &Location| match location.place {
            Place::Register(core, register) => location.width.truncate(thread(core).cpu.registers[register]),
            Place::Memory(address) => {
                let private = program.core_ids().find_map(|core| thread(core).private.get(&address.word()));
                let word = private.copied().unwrap_or_else(|| shared(address.word()));
                Bytes::at(address, location.width).extract(word)
            }
        };
        let testable = self.safety.iter().filter(|&&(_, tests_memory)| !tests_memory || is_drained());
        testable
            .filter_map(|&(id, _)| program.breach_in_state(id, |core| thread(core).cpu.pc, read))
            .collect()
    }
}
