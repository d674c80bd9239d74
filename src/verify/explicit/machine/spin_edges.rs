//! A static test for the back edges of spin loops: those that always end an [idle](super::idle) iteration.
//!
//! A lookahead sees only the rest of the iteration that its core is in, but the control-flow graph
//! shows what came before. If every path backwards from an edge reaches the edge's target through
//! instructions that store nothing, and write only registers that are dead there, then the iteration
//! was idle however it began.

use crate::program::{Kind, Op, Pc, Program, Register, RegisterSet, Test};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct SpinEdges {
    /// For each branch target, the instructions that can run just before it.
    predecessors: Option<FxHashMap<Pc, Vec<Pc>>>,
    known: FxHashMap<(Pc, Pc), bool>,
}

impl SpinEdges {
    const LONGEST_ITERATION: usize = 256;

    /// No edge passes the test unless `jumps_are_known`, which says that every return follows some call.
    pub fn new(jumps_are_known: bool) -> Self {
        Self { predecessors: (!jumps_are_known).then(FxHashMap::default), known: FxHashMap::default() }
    }

    /// Whether the edge from `from` to `head` always ends an idle iteration. `live` is live at `head`.
    pub fn ends_idle_iteration(&mut self, program: &Program, from: Pc, head: Pc, live: RegisterSet) -> bool {
        let predecessors = self.predecessors.get_or_insert_with(|| predecessors(program));
        predecessors.contains_key(&head)
            && *self.known.entry((from, head)).or_insert_with(|| {
                let (mut seen, mut open) = (FxHashSet::from_iter([from]), vec![from]);
                while let Some(pc) = open.pop() {
                    let instruction = program.instruction(pc);
                    let is_idle = !instruction.access_kind().is_some_and(Kind::stores)
                        && (instruction.destinations() & live).is_empty()
                        && !matches!(
                            instruction.op,
                            Op::Call(_)
                                | Op::Jump
                                | Op::Return
                                | Op::Save
                                | Op::Restore
                                | Op::Boundary
                                | Op::Halt
                        );
                    if !is_idle || seen.len() > Self::LONGEST_ITERATION {
                        return false;
                    }
                    if pc != head {
                        let before = predecessors
                            .get(&pc)
                            .into_iter()
                            .flatten()
                            .copied()
                            .chain(fall_through(program, pc, predecessors));
                        open.extend(before.filter(|&pc| seen.insert(pc)));
                    }
                }
                seen.contains(&head)
            })
    }
}

/// For each branch target, the instructions that jump to it. A branch is listed by its delay slot.
/// A call or a core's start is listed as [`Pc::CALLER`], which is a halt and so is never idle.
fn predecessors(program: &Program) -> FxHashMap<Pc, Vec<Pc>> {
    let mut predecessors = FxHashMap::<_, Vec<_>>::default();
    for (pc, pair) in (0..).map(Pc).zip(program.code.windows(2)) {
        match pair[0].op {
            // After a jump that may land anywhere, nothing can be said of how control arrives.
            _ if pair[0].has_delay_slot() && pair[1].has_delay_slot() => return FxHashMap::default(),
            // The runtime calls only the functions that are listed below.
            Op::Jump if pair[0].rd == Register::O7 && pc >= program.runtime && program.threads.is_some() => {}
            Op::Jump | Op::Return if !pair[0].is_return() => return FxHashMap::default(),
            Op::Branch { test: Test::Always, annul: true, target } => {
                predecessors.entry(target).or_default().push(pc)
            }
            Op::Branch { target, .. } => predecessors.entry(target).or_default().push(pc.next()),
            Op::Call(target) => predecessors.entry(target).or_default().push(Pc::CALLER),
            _ => {}
        }
    }
    let functions = program.threads.iter().flat_map(|threads| threads.functions.keys().copied());
    for entry in program.cores.iter().map(|entry| entry.pc).chain(functions) {
        predecessors.entry(entry).or_default().push(Pc::CALLER);
    }
    predecessors
}

/// The instruction before `pc`, unless that runs only as the delay slot of a jump that is always taken.
fn fall_through(program: &Program, pc: Pc, predecessors: &FxHashMap<Pc, Vec<Pc>>) -> Option<Pc> {
    let (before, transfer) = (Pc(pc.0 - 1), program.instruction(Pc(pc.0 - 2)));
    let is_left_behind = matches!(transfer.op, Op::Branch { test: Test::Always, .. } | Op::Return)
        || (transfer.op == Op::Jump && transfer.rd == Register::G0);
    (predecessors.contains_key(&before) || !is_left_behind).then_some(before)
}
