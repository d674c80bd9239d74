//! The machine between two turns, with its numbers taken out.

use super::symbol::Symbol;
use super::tape::Term;
use crate::sim::Spent;
use crate::sim::core::Core;
use crate::sim::dice::Dice;
use crate::sim::number::Number;
use crate::sim::world::Snapshot;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use std::rc::Rc;

/// What an iteration counts.
#[derive(Default)]
pub struct Counts<N> {
    pub spent: Spent<N>,
    pub instructions: N,
}

impl<N> Counts<N> {
    pub fn each(&mut self) -> impl Iterator<Item = &mut N> {
        self.spent.accounts().into_iter().chain([&mut self.instructions])
    }
}

/// All that an iteration carries from turn to turn. Before the start it has no cores.
#[derive(Default)]
pub struct Iteration<N> {
    /// Which of its wave it is.
    pub place: N,
    /// How many throws it has made.
    pub dice: Dice<N>,
    pub counts: Counts<N>,
    pub cores: Vec<Core<N>>,
    pub world: Snapshot<N>,
}

impl<N: Number> Iteration<N> {
    fn numbers(&mut self) -> impl Iterator<Item = &mut N> {
        let writes = self.world.history.writes.iter_mut().map(|write| &mut write.time.0);
        let own = [&mut self.place, &mut self.dice.0].into_iter().chain(self.counts.each());
        own.chain(self.cores.iter_mut().flat_map(Core::numbers)).chain(writes)
    }
}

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
/// which the first is always [`Iteration::place`].
#[derive(Default, PartialEq, Eq, Hash)]
pub struct State<'t> {
    cores: Vec<Rc<Core<Symbol<'t>>>>,
    world: Snapshot<Symbol<'t>>,
    known: Box<[Known]>,
}

impl<'t> State<'t> {
    /// Its variables are the place and the dice.
    pub fn start() -> Self {
        Self { known: [0, 1].map(|variable| Known::Past { variable, by: 0 }).into(), ..Self::default() }
    }

    /// The state of `iteration`, and the value of each variable.
    pub fn of(mut iteration: Iteration<Symbol<'t>>) -> (Self, Vec<Term>) {
        let mut variables = Vec::new();
        let known =
            iteration.numbers().map(|number| know(std::mem::take(number).term, &mut variables)).collect();
        let cores = iteration.cores.into_iter().map(Rc::new).collect();
        (Self { cores, world: iteration.world, known }, variables)
    }

    pub fn with(&self, variables: &[Symbol<'t>]) -> Iteration<Symbol<'t>> {
        let cores = self.cores.iter().map(|core| Core::clone(core)).collect();
        let mut iteration = Iteration { cores, world: self.world.clone(), ..Iteration::default() };
        for (number, &known) in iteration.numbers().zip(&self.known) {
            *number = match known {
                Known::Zero => Symbol::ZERO,
                Known::Never => Symbol::NEVER,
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
    pub fn share_cores(&mut self, all: &mut Cores<'t>) -> usize {
        let mut added = 0;
        for core in &mut self.cores {
            if let Some(known) = all.get(core) {
                core.clone_from(known);
            } else {
                added += core.size();
                all.insert(core.clone());
            }
        }
        added
    }

    /// Without its cores.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.world.size() + size_of_val(&self.known[..])
    }
}

pub type Cores<'t> = IndexSet<Rc<Core<Symbol<'t>>>, FxBuildHasher>;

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
