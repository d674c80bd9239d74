//! Edges of the control-flow graph that always end an idle round, in the sense of [`super::rounds`].
//!
//! A look ahead sees only the rest of the round that its core is in. The code shows what came before:
//! if every way back from an edge reaches the edge's target through instructions that store nothing
//! and write only registers that are dead there, the round was idle, however it began.

use crate::program::{Kind, Op, Pc, Program, Register, RegisterSet, Test};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Retries {
    /// For each branch target, the instructions that can run just before it.
    arrivals: Option<FxHashMap<Pc, Vec<Pc>>>,
    known: FxHashMap<(Pc, Pc), bool>,
}

impl Retries {
    const LONGEST_ROUND: usize = 256;

    /// It finds none unless `jumps_are_known`: that every return lands just after some call.
    pub fn new(jumps_are_known: bool) -> Self {
        Self { arrivals: (!jumps_are_known).then(FxHashMap::default), known: FxHashMap::default() }
    }

    /// Whether going from `from` to `head`, where `live` is live, always ends an idle round.
    pub fn is_retry(&mut self, program: &Program, from: Pc, head: Pc, live: RegisterSet) -> bool {
        let arrivals = self.arrivals.get_or_insert_with(|| arrivals(program));
        arrivals.contains_key(&head)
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
                    if !is_idle || seen.len() > Self::LONGEST_ROUND {
                        return false;
                    }
                    if pc != head {
                        let before = arrivals
                            .get(&pc)
                            .into_iter()
                            .flatten()
                            .copied()
                            .chain(falls_from(program, pc, arrivals));
                        open.extend(before.filter(|&pc| seen.insert(pc)));
                    }
                }
                seen.contains(&head)
            })
    }
}

/// A delay slot stands for itself and its branch. [`Pc::CALLER`], a halt, stands for anywhere.
fn arrivals(program: &Program) -> FxHashMap<Pc, Vec<Pc>> {
    let mut arrivals = FxHashMap::<_, Vec<_>>::default();
    for (pc, pair) in (0..).map(Pc).zip(program.code.windows(2)) {
        match pair[0].op {
            // After a jump that may land anywhere, nothing can be said of how control arrives.
            _ if pair[0].has_delay_slot() && pair[1].has_delay_slot() => return FxHashMap::default(),
            Op::Jump | Op::Return if !pair[0].is_return() => return FxHashMap::default(),
            Op::Branch { test: Test::Always, annul: true, target } => {
                arrivals.entry(target).or_default().push(pc)
            }
            Op::Branch { target, .. } => arrivals.entry(target).or_default().push(pc.next()),
            Op::Call(target) => arrivals.entry(target).or_default().push(Pc::CALLER),
            _ => {}
        }
    }
    program.cores.iter().for_each(|entry| arrivals.entry(entry.pc).or_default().push(Pc::CALLER));
    arrivals
}

/// The instruction before `pc`, unless that runs only as the delay slot of a jump that is always taken.
fn falls_from(program: &Program, pc: Pc, arrivals: &FxHashMap<Pc, Vec<Pc>>) -> Option<Pc> {
    let (before, transfer) = (Pc(pc.0 - 1), program.instruction(Pc(pc.0 - 2)));
    let is_left_behind = matches!(transfer.op, Op::Branch { test: Test::Always, .. } | Op::Return)
        || (transfer.op == Op::Jump && transfer.rd == Register::G0);
    (arrivals.contains_key(&before) || !is_left_behind).then_some(before)
}
