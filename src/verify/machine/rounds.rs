//! Recognising an idle round of a loop, which lets a core that runs ahead stop spinning.
//!
//! A round is idle if it stores nothing shared, and nothing that it changes is read afterwards.
//! Take a legal execution and cut such a round out: every other access keeps its address and value,
//! and loses only constraints, so what is left is legal and ends the same way. So no outcome is lost
//! by never running ahead through an idle round. In-order spinning is still explored, and finds hangs.

use crate::cpu::Registers;
use crate::program::{Access, Bytes, Op, Pc, Program, RegisterSet, WordAddress};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub pc: Pc,
    pub next_pc: Pc,
    pub depth: usize,
}

#[derive(Clone, Copy, Debug)]
pub enum Touch {
    Nothing,
    ReadsPrivate(WordAddress, Bytes),
    WritesPrivate(WordAddress, Bytes),
    /// A load whose address is not known.
    ReadsAnything,
}

impl Touch {
    pub fn private(access: &Access) -> Self {
        let touch = if access.kind().stores() { Self::WritesPrivate } else { Self::ReadsPrivate };
        touch(access.word, access.bytes)
    }
}

/// One instruction on a path that stores nothing shared.
#[derive(Clone, Copy, Debug)]
pub struct Footstep {
    pub position: Position,
    pub touch: Touch,
    /// Whether what it wrote may differ from what was there, in value or in dependence.
    pub changes: bool,
}

/// Whether more than `kept` of the latest rounds that began at `here` are idle. What a round leaves
/// in memory can only be seen to be dead once the next has overwritten it, so the last may not show.
pub fn has_idle_round(
    program: &Program,
    trail: &[Footstep],
    here: Position,
    live: RegisterSet,
    kept: usize,
) -> bool {
    let visits = (0..trail.len()).rev().filter(|&at| trail[at].position == here);
    let mut end = trail.len();
    let is_idle_from = |&start: &usize| {
        let (round, since) = trail[start..].split_at(std::mem::replace(&mut end, start) - start);
        is_idle(program, round, since, live)
    };
    visits.take(kept + 2).filter(is_idle_from).count() > kept
}

fn is_idle(program: &Program, round: &[Footstep], since: &[Footstep], live: RegisterSet) -> bool {
    let mut registers = Registers::<bool>::default();
    let mut memory: Vec<(WordAddress, Bytes)> = Vec::new();
    for step in round.iter().filter(|step| step.changes) {
        let instruction = program.instruction(step.position.pc);
        registers.flow(instruction, true);
        if instruction.op == Op::Save {
            (RegisterSet::OUTS | RegisterSet::LOCALS).iter().for_each(|fresh| registers[fresh] = true);
        }
        if let Touch::WritesPrivate(word, bytes) = step.touch {
            memory.push((word, bytes));
        }
    }
    for step in since {
        let instruction = program.instruction(step.position.pc);
        let reads_memory = match step.touch {
            Touch::Nothing => false,
            Touch::ReadsAnything => !memory.is_empty(),
            Touch::ReadsPrivate(word, bytes) => {
                memory.iter().any(|dirty| dirty.0 == word && dirty.1.overlaps(bytes))
            }
            Touch::WritesPrivate(word, bytes) => {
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
