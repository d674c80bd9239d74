//! A decision procedure for store buffers without a bound, under `ibm370`, `tso`, `pso` and `nsw`.
//!
//! Atig, Bouajjani, Burckhardt and Musuvathi (2010, 2012) prove that reachability is decidable for these
//! models if each core has finitely many states. Their procedure searches backwards, but machine code
//! cannot be run backwards. This one searches forwards, by Expand, Enlarge and Check (Geeraerts, Raskin
//! and Van Begin 2006), over the same well-quasi-order.
//!
//! [`buffers`] restates each model with lossy channels, and [`machine`] gives the moves. A round has a
//! depth k, and up to three steps.
//!
//! 1. *Enlarge.* Search with each channel [summarised](channel::Precision::Summarised). A summary has
//!    all the channel's words, and no new word of up to k letters. There are finitely many, so the search
//!    ends, and it misses nothing. Each outcome, fault or broken claim that it meets is an *alarm*.
//! 2. *Expand.* An alarm counts once [`confirm`] has turned its path into a real execution. For any that
//!    are left, search again with each channel cut to k factors, where every path is real.
//! 3. *Check.* If every alarm is confirmed, the answer is exact. Otherwise start again with a greater k.
//!
//! [`hangs`] decides whether the program can hang, and [`modular`] ends some searches early.
//!
//! **Why it ends.** Order states by equal cores, memory and newest stores, and by the subword order on
//! each channel. By Higman's lemma that is a well-quasi-order, and a greater state can do all that a
//! lesser one can. So the states from which an alarm can be reached are an upward-closed set U, with
//! finitely many minimal states. Let K be the length of the longest channel in those. Suppose that the
//! alarm is false, so that the initial state is outside U. A move never enters U from outside. Nor does
//! a summary of depth K or more, since whether a state is in U depends only on its subwords of up to K
//! letters. So the alarm is gone once k reaches K. A true alarm has a finite execution, which step 2
//! finds once k is the length of its longest channel. And there are finitely many alarms.
//!
//! The argument needs finitely many [shapes](buffers::Shape). That fails in one case: under `pso` and
//! `nsw`, a loop without a barrier that stores to the same bytes at two widths. The answer is then still
//! sound, but the search may reach a limit.

mod automaton;
mod buffers;
mod channel;
mod confirm;
mod coverage;
mod hangs;
mod machine;
mod modular;
mod search;
mod tables;

use super::Options;
use super::explicit::{Context, Exploration, Objective, Rules};
use crate::cpu::Start;
use crate::model::Model;
use crate::program::Program;
use search::Decider;

/// Whether the engine has a rule for all that `program` does. It has none for the thread library.
pub fn can_decide(program: &Program) -> bool {
    program.threads.is_none() && program.code.iter().all(|instruction| !instruction.role.is_library())
}

/// Finds outcomes, faults, hangs and the states that break a claim. It says nothing of fair executions.
/// It gives up if the cores have more than `most_local_states` between them.
pub fn decide(
    start: &Start,
    model: Model,
    options: &Options,
    objective: Objective,
    most_local_states: usize,
) -> Exploration {
    let rules = Rules::new(start, model, options, objective);
    Decider::new(Context::new(&rules), objective, most_local_states).decide()
}
