//! Recognises an idle iteration of a spin loop: one that has no effect.
//!
//! An iteration is idle if it stores nothing shared, and nothing that it changes is read afterwards.
//! This is the purity of Flanagan, Freund and Qadeer (2004), tested on one path. If such an iteration is
//! removed from a legal execution, every other access keeps its address and value and only loses
//! constraints, so the rest is legal and ends the same way. So a core loses no outcome by never
//! speculating through an idle iteration. Spinning in program order is still explored, and finds hangs.

use crate::cpu::Registers;
use crate::program::{Access, Bytes, Op, Pc, Program, RegisterSet, WordAddress};

/// A place in the code, at one depth of register windows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ControlPoint {
    pub pc: Pc,
    pub next_pc: Pc,
    pub depth: usize,
}

/// What an instruction does to private memory.
#[derive(Clone, Copy, Debug)]
pub enum PrivateUse {
    Nothing,
    ReadsPrivate(WordAddress, Bytes),
    WritesPrivate(WordAddress, Bytes),
    /// A load whose address is not known.
    ReadsAnything,
}

impl PrivateUse {
    pub fn is_private(self) -> bool {
        matches!(self, Self::ReadsPrivate(..) | Self::WritesPrivate(..))
    }

    pub fn private(access: &Access) -> Self {
        let memory_use = if access.kind().stores() { Self::WritesPrivate } else { Self::ReadsPrivate };
        memory_use(access.word, access.bytes)
    }
}

/// One instruction on a path that stores nothing shared.
#[derive(Clone, Copy, Debug)]
pub struct PathStep {
    pub position: ControlPoint,
    pub memory_use: PrivateUse,
    /// Whether what it wrote may differ from what was there, in value or in dependence.
    pub changes: bool,
}

/// Whether more than `kept` of the latest iterations that began at `here` are idle. A store to private
/// memory is known to be dead only once it is overwritten, so the last iteration may not be recognised.
pub fn has_idle_iteration(
    program: &Program,
    path: &[PathStep],
    here: ControlPoint,
    live: RegisterSet,
    kept: usize,
) -> bool {
    let visits = (0..path.len()).rev().filter(|&at| path[at].position == here);
    let mut end = path.len();
    let is_idle_from = |&start: &usize| {
        let (iteration, since) = path[start..].split_at(std::mem::replace(&mut end, start) - start);
        is_idle(program, iteration, since, live)
    };
    visits.take(kept + 2).filter(is_idle_from).count() > kept
}

/// Whether all that `iteration` changed is dead: not read by the steps `since`, and not `live` after them.
fn is_idle(program: &Program, iteration: &[PathStep], since: &[PathStep], live: RegisterSet) -> bool {
    let mut registers = Registers::<bool>::default();
    let mut memory: Vec<(WordAddress, Bytes)> = Vec::new();
    for step in iteration.iter().filter(|step| step.changes) {
        let instruction = program.instruction(step.position.pc);
        registers.flow(instruction, true);
        if instruction.op == Op::Save {
            (RegisterSet::OUTS | RegisterSet::LOCALS).iter().for_each(|fresh| registers[fresh] = true);
        }
        if let PrivateUse::WritesPrivate(word, bytes) = step.memory_use {
            memory.push((word, bytes));
        }
    }
    for step in since {
        let instruction = program.instruction(step.position.pc);
        let reads_memory = match step.memory_use {
            PrivateUse::Nothing => false,
            PrivateUse::ReadsAnything => !memory.is_empty(),
            PrivateUse::ReadsPrivate(word, bytes) => {
                memory.iter().any(|dirty| dirty.0 == word && dirty.1.overlaps(bytes))
            }
            PrivateUse::WritesPrivate(word, bytes) => {
                memory.retain(|dirty| dirty.0 != word || !bytes.contains(dirty.1));
                false
            }
        };
        if reads_memory || registers.read(instruction.sources()).any(|changed| changed) {
            return false;
        }
        registers.flow(instruction, false);
    }
    registers.retain(live);
    memory.is_empty() && registers.iter_mut().all(|changed| !*changed)
}
