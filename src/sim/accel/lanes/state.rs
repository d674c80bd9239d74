//! The machine between two turns, with its numbers taken out.

use super::snapshot::{MachineSnapshot, SystemSnapshot};
use super::symbol::Symbolic;
use super::tape::Term;
use crate::sim::Number;
use crate::sim::machine::TimedCore;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use std::rc::Rc;

/// What a state knows of one of the machine's numbers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Known {
    Zero,
    Never,
    /// Numbers that are a fixed distance apart share a variable, which saves steps and forks.
    Past {
        variable: u16,
        by: i32,
    },
}

/// What the iterations in one state have in common. Each has its own values for the variables, of
/// which the first is always [`MachineSnapshot::index`].
#[derive(Default, PartialEq, Eq, Hash)]
pub struct LaneState<'t> {
    cores: Vec<Rc<TimedCore<Symbolic<'t>>>>,
    system: SystemSnapshot<Symbolic<'t>>,
    known: Box<[Known]>,
}

impl<'t> LaneState<'t> {
    /// The state before the cores start. Its one variable is the index.
    pub fn start() -> Self {
        Self { known: [Known::Past { variable: 0, by: 0 }].into(), ..Self::default() }
    }

    /// The state of `iteration`, and the value of each variable.
    pub fn of(mut iteration: MachineSnapshot<Symbolic<'t>>) -> (Self, Vec<Term>) {
        let mut variables = Vec::new();
        let known =
            iteration.numbers().map(|number| know(std::mem::take(number).term, &mut variables)).collect();
        let cores = iteration.cores.into_iter().map(Rc::new).collect();
        (Self { cores, system: iteration.system, known }, variables)
    }

    pub fn with(&self, variables: &[Symbolic<'t>]) -> MachineSnapshot<Symbolic<'t>> {
        let cores = self.cores.iter().map(|core| TimedCore::clone(core)).collect();
        let mut iteration =
            MachineSnapshot { cores, system: self.system.clone(), ..MachineSnapshot::default() };
        for (number, &known) in iteration.numbers().zip(&self.known) {
            *number = match known {
                Known::Zero => Symbolic::ZERO,
                Known::Never => Symbolic::NEVER,
                Known::Past { variable, by } => {
                    variables[variable as usize].plus(i64::from(by).cast_unsigned())
                }
            };
        }
        iteration
    }

    pub fn variables(&self) -> usize {
        let used =
            |known: &Known| if let Known::Past { variable, .. } = *known { variable as usize + 1 } else { 0 };
        self.known.iter().map(used).max().unwrap_or_default()
    }

    /// Most states differ from another in one core only, so each core is kept once, in `all`. Returns
    /// the bytes that this adds there.
    pub fn share_cores(&mut self, all: &mut CorePool<'t>) -> usize {
        let mut added = 0;
        for core in &mut self.cores {
            if let Some(known) = all.get(core) {
                core.clone_from(known);
            } else {
                added += size_of_val(&**core)
                    + size_of_val(&core.queue.entries[..])
                    + size_of_val(&core.loads[..]);
                all.insert(core.clone());
            }
        }
        added
    }

    /// The bytes that it takes, without its cores.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.system.size() + size_of_val(&self.known[..])
    }
}

pub type CorePool<'t> = IndexSet<Rc<TimedCore<Symbolic<'t>>>, FxBuildHasher>;

fn know(term: Term, variables: &mut Vec<Term>) -> Known {
    let past = |(variable, other): (u16, &Term)| {
        let by = term.offset.wrapping_sub(other.offset).cast_signed().try_into().ok()?;
        (other.node == term.node).then_some(Known::Past { variable, by })
    };
    let known = match term.as_constant() {
        Some(0) => Some(Known::Zero),
        Some(u64::NEVER) => Some(Known::Never),
        Some(_) => None,
        None => (0..).zip(&*variables).find_map(past),
    };
    known.unwrap_or_else(|| {
        variables.push(term);
        Known::Past { variable: variables.len() as u16 - 1, by: 0 }
    })
}
