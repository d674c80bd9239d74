//! A cheap proof that no execution ever ends, neither by finishing nor by a fault.
//!
//! Each core is explored alone, and a load may find any value that any core could ever leave in its word
//! (thread-modular reasoning; Flanagan and Qadeer 2003). That takes in every execution of every model
//! here, since no value comes out of thin air. If even so nothing faults and some core never halts, then
//! a search has nothing left to find once it has broken each claim. An unfenced lock in an endless loop
//! has a great many states and a shallow failure, and this spares it the rest.

use super::automaton::{Automaton, Core, LocalId, Operation};
use crate::program::{Access, WordAddress};
use crate::verify::explicit::{Context, Rules, ThreadEnd, observed};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

pub fn never_ends(rules: &Rules) -> bool {
    let mut context = Context::new(rules);
    loop {
        let answer = explore_alone(&mut context);
        if !context.assumptions.is_refuted() {
            return answer;
        }
        context.assumptions.refine(rules.program);
    }
}

fn explore_alone(context: &mut Context) -> bool {
    /// Past this many steps the proof is no longer cheap, and is given up.
    const MOST_STEPS: u64 = 500_000;
    let (rules, mut values) = (context.rules, FxHashMap::<WordAddress, BTreeSet<u64>>::default());
    let mut automaton = Automaton::new(rules.program.cores.len());
    rules.program.core_ids().for_each(|core| _ = automaton.intern(&Core::start(core, context), context));
    let (mut halted, mut has_grown) = (BTreeSet::new(), true);
    while std::mem::take(&mut has_grown) {
        for id in (0..).map(LocalId) {
            if id.0 as usize == automaton.len {
                break;
            }
            let Core { thread, next, .. } = automaton.core(id);
            let mut found = vec![0];
            match (thread.end, *next) {
                (Some(ThreadEnd::Faulted(_)), _) => return false,
                (Some(ThreadEnd::Halted), _) => {
                    halted.insert(thread.core);
                    continue;
                }
                (None, Operation::Access(access @ Access { word, .. })) => {
                    let known = values.entry(word).or_insert_with(|| [rules.start.word(word)].into());
                    found = Vec::from_iter(known.iter().copied());
                    found.iter().for_each(|&old| has_grown |= known.insert(access.apply(old)));
                    found.iter_mut().for_each(|word| *word = observed(&access, *word));
                }
                (None, _) => {}
            }
            for found in found {
                context.budget.steps += 1;
                if context.budget.steps > MOST_STEPS || context.assumptions.is_refuted() {
                    return false;
                }
                automaton.successor(id, found, context);
            }
        }
    }
    halted.len() < rules.program.cores.len()
}
