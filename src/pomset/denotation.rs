//! The pomsets of a command, from those of its parts (Kavanagh and Brookes 2018).
//!
//! Each phrase extends a run in every way that it can. [`Denotation::command`] and
//! [`Denotation::expression`] have one clause for each phrase. The paper lets flushes happen before and
//! after each step; here they happen just before each action and at the end, which gives each run once.

use super::budget::{Budget, Exhausted};
use super::term::{Action, Alphabet, Pomset};
use crate::program::Fence;
use crate::program::command::{Command, CommandKind, Expression, LockId, Target, VariableId, WhileProgram};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::Cell;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// There is no buffer: a write is global at once, and every read guesses.
    Program,
    Tso,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bounds {
    /// The values that a read may guess.
    pub values: BTreeSet<i32>,
    /// The most actions, not counting flushes.
    pub size: Option<usize>,
    /// The most rounds of a loop each time that it is reached.
    pub rounds: Option<u32>,
}

/// Writes, oldest first.
pub type Buffer = Vec<(VariableId, i32)>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Run {
    /// The pomset so far is these in sequence.
    parts: Vec<Pomset>,
    size: usize,
    pub buffer: Buffer,
    pub registers: Vec<i32>,
    /// Which of the watched commands it has entered.
    pub entered: FixedBitSet,
}

impl Run {
    pub fn pomset(&self) -> Pomset {
        Pomset::sequence(self.parts.iter().cloned())
    }

    /// Sends the `count` oldest writes of the buffer to memory.
    fn flushed(mut self, count: usize) -> Self {
        let writes = self.buffer.drain(..count).map(|(variable, value)| Action::GlobalWrite(variable, value));
        self.parts.extend(writes.map(Pomset::Action));
        self
    }

    fn emptied(self) -> Self {
        let count = self.buffer.len();
        self.flushed(count)
    }
}

type Many<T> = Result<Vec<T>, Exhausted>;

/// The phrase that keeps a program from having pomsets, if it has one.
pub fn obstacle(program: &WhileProgram) -> Option<&'static str> {
    use crate::program::command::Phrase;
    program.phrases().find_map(|phrase| match (phrase, phrase.kind()) {
        (_, Some(CommandKind::Spawn(_))) => Some("spawn"),
        (Phrase::Expression(Expression::NewCell(..)), _) => Some("ref"),
        (Phrase::Expression(Expression::Contents(_)), _)
        | (_, Some(CommandKind::Assign(Target::Cell(_), _))) => Some("!"),
        _ => None,
    })
}

pub struct Denotation<'a> {
    program: &'a WhileProgram,
    /// The program's variables and locks, as the alphabet numbers them.
    variables: Vec<VariableId>,
    locks: Vec<LockId>,
    order: Order,
    bounds: &'a Bounds,
    budget: &'a Budget<'a>,
    is_cut: Cell<bool>,
    /// The index of each watched command.
    watched: FxHashMap<*const Command, usize>,
}

impl<'a> Denotation<'a> {
    /// The program must have no [`obstacle`], and the alphabet must have its names.
    pub fn new(
        program: &'a WhileProgram,
        alphabet: &Alphabet,
        order: Order,
        bounds: &'a Bounds,
        budget: &'a Budget<'a>,
    ) -> Self {
        let variables = program.variables.iter().filter_map(|it| alphabet.variables.get_index_of(&it.name));
        let locks = program.locks.iter().filter_map(|name| alphabet.locks.get_index_of(name));
        Self {
            program,
            variables: variables.map(|index| VariableId(index as u32)).collect(),
            locks: locks.map(|index| LockId(index as u32)).collect(),
            order,
            bounds,
            budget,
            is_cut: Cell::new(false),
            watched: FxHashMap::default(),
        }
    }

    /// Has each run note which of `commands` it enters.
    pub fn watching(self, commands: &[&'a Command]) -> Self {
        Self {
            watched: commands.iter().map(|&command| std::ptr::from_ref(command)).zip(0..).collect(),
            ..self
        }
    }

    /// Whether some run was dropped because it did not finish within the bounds.
    pub fn is_cut(&self) -> bool {
        self.is_cut.get()
    }

    /// The runs that start and end with an empty buffer.
    pub fn closed_runs(&self) -> Many<Run> {
        Ok(self.run_from(Vec::new())?.into_iter().map(Run::emptied).collect())
    }

    /// The runs that start with `buffer`, and end with any.
    pub fn open_runs(&self, buffer: Buffer) -> Many<Run> {
        self.each(self.run_from(buffer)?, |run| self.flushes(&run))
    }

    fn run_from(&self, buffer: Buffer) -> Many<Run> {
        let registers = self.program.locals.iter().map(|local| local.start).collect();
        self.command(
            &self.program.command,
            Run { parts: Vec::new(), size: 0, buffer, registers, entered: FixedBitSet::new() },
        )
    }

    fn command(&self, command: &Command, mut run: Run) -> Many<Run> {
        self.budget.spend(1)?;
        run.entered.extend(self.watched.get(&std::ptr::from_ref(command)).copied());
        match &command.kind {
            CommandKind::Skip => Ok(vec![run]),
            CommandKind::Fence(fence) if fence.has(Fence::STORE_LOAD) => Ok(vec![run.emptied()]),
            CommandKind::Fence(_) => Ok(vec![run]),
            CommandKind::Assign(Target::Variable(x), e) => {
                self.each(self.expression(e, run)?, |(run, v)| self.write(self.variables[x.index()], v, &run))
            }
            CommandKind::Assign(Target::Local(r), e) => {
                self.each(self.expression(e, run)?, |(mut run, v)| {
                    run.registers[r.index()] = v;
                    Ok(vec![run])
                })
            }
            CommandKind::Sequence(parts) => {
                parts.iter().try_fold(vec![run], |runs, c| self.each(runs, |run| self.command(c, run)))
            }
            CommandKind::If(b, c1, c2) => self.each(self.expression(b, run)?, |(run, v)| match c2 {
                _ if v != 0 => self.command(c1, run),
                Some(c2) => self.command(c2, run),
                None => Ok(vec![run]),
            }),
            CommandKind::While(b, c) => self.repeat(b, c, run),
            CommandKind::Parallel(parts) => self.fork(parts, run.emptied()),
            CommandKind::With(l, c) => {
                let l = self.locks[l.index()];
                let locked = self.each(self.flushes(&run)?, |run| self.append(run, Action::Lock(l)))?;
                let done = self.each(locked, |run| self.command(c, run))?;
                self.each(done, |run| self.append(run.emptied(), Action::Unlock(l)))
            }
            CommandKind::Call(c) | CommandKind::Label(_, c) => self.command(c, run),
            CommandKind::Spawn(_) | CommandKind::Assign(Target::Cell(_), _) => {
                unreachable!("it is an obstacle")
            }
        }
    }

    /// The runs of an expression, each with the value that it gives.
    fn expression(&self, expression: &Expression, run: Run) -> Many<(Run, i32)> {
        self.budget.spend(1)?;
        match expression {
            Expression::Number(v) => Ok(vec![(run, *v)]),
            Expression::Local(r) => {
                let v = run.registers[r.index()];
                Ok(vec![(run, v)])
            }
            Expression::Variable(x) => {
                self.each(self.flushes(&run)?, |run| self.read(self.variables[x.index()], &run))
            }
            Expression::Not(e) => {
                self.each(self.expression(e, run)?, |(run, v)| Ok(vec![(run, (v == 0).into())]))
            }
            Expression::Binary(operator, operands) => {
                self.each(self.pair(operands, run)?, |(run, v1, v2)| Ok(vec![(run, operator.apply(v1, v2))]))
            }
            Expression::Forked(fork, e) => self.each(self.command(fork, run)?, |run| self.expression(e, run)),
            Expression::Cas(x, operands) => self.each(self.pair(operands, run)?, |(run, old, new)| {
                let (variable, run) = (self.variables[x.index()], run.emptied());
                self.each(&self.bounds.values, |&read| {
                    let action =
                        Action::Cas { variable, read, written: if read == old { new } else { read } };
                    self.giving((read == old).into(), &run, action)
                })
            }),
            Expression::Contents(_) | Expression::NewCell(..) => unreachable!("it is an obstacle"),
        }
    }

    /// Two operands, from left to right.
    fn pair(&self, [e1, e2]: &[Expression; 2], run: Run) -> Many<(Run, i32, i32)> {
        self.each(self.expression(e1, run)?, |(run, v1)| {
            self.each(self.expression(e2, run)?, |(run, v2)| Ok(vec![(run, v1, v2)]))
        })
    }

    /// A read takes the newest value of `x` in the buffer. If there is none, it guesses.
    fn read(&self, x: VariableId, run: &Run) -> Many<(Run, i32)> {
        match run.buffer.iter().rfind(|&&(variable, _)| variable == x) {
            Some(&(_, v)) => self.giving(v, run, Action::Read(x, v)),
            None => self.each(&self.bounds.values, |&v| self.giving(v, run, Action::Read(x, v))),
        }
    }

    fn write(&self, x: VariableId, v: i32, run: &Run) -> Many<Run> {
        self.each(self.flushes(run)?, |mut run| match self.order {
            Order::Program => self.append(run, Action::GlobalWrite(x, v)),
            Order::Tso => {
                run.buffer.push((x, v));
                self.append(run, Action::BufferWrite(x, v))
            }
        })
    }

    /// Each part runs from the empty pomset and empties its buffer. No two change the same register.
    fn fork(&self, parts: &[Command], run: Run) -> Many<Run> {
        let start = Run { parts: Vec::new(), ..run.clone() };
        // Until the end, the `parts` of these runs are in parallel.
        let mut forks = vec![start.clone()];
        for part in parts {
            let ends = self.command(part, self.copy(&start)?)?.into_iter().map(Run::emptied);
            let ends: Vec<_> = ends.map(|end| (end.pomset(), end)).collect();
            forks = self.each(forks, |fork| {
                self.each(&ends, |(pomset, end)| {
                    let mut fork = self.copy(&fork)?;
                    self.budget.spend(end.size - start.size)?;
                    fork.parts.push(pomset.clone());
                    fork.entered.union_with(&end.entered);
                    fork.size += end.size - start.size;
                    for ((kept, &new), &old) in
                        fork.registers.iter_mut().zip(&end.registers).zip(&start.registers)
                    {
                        *kept = if new == old { *kept } else { new };
                    }
                    Ok(self.within_size(fork))
                })
            })?;
        }
        let mut seen = FxHashSet::default();
        self.each(forks, |Run { parts, size, registers, entered, .. }| {
            let mut joined = Run { size, registers, entered, ..self.copy(&run)? };
            match Pomset::parallel(parts) {
                Pomset::Sequence(parts) => joined.parts.extend_from_slice(&parts),
                part => joined.parts.push(part),
            }
            Ok(Vec::from_iter(seen.insert(joined.clone()).then_some(joined)))
        })
    }

    /// The least fixed point: the runs that leave the loop after any number of rounds.
    fn repeat(&self, test: &Expression, body: &Command, run: Run) -> Many<Run> {
        let (mut open, mut finished, mut seen) = (vec![run], Vec::new(), FxHashSet::default());
        for round in 0.. {
            let tested = self.each(open, |run| self.expression(test, run))?;
            let (leaving, staying): (Vec<_>, Vec<_>) = tested.into_iter().partition(|&(_, value)| value == 0);
            finished.extend(leaving.into_iter().map(|(run, _)| run));
            open = self.each(staying, |(run, _)| {
                // A round with no action and no effect would be repeated for ever.
                if self.bounds.rounds == Some(round) || !seen.insert(self.copy(&run)?) {
                    self.is_cut.set(true);
                    return Ok(Vec::new());
                }
                self.command(body, run)
            })?;
            self.budget.hold(finished.len().max(seen.len()))?;
            if open.is_empty() {
                break;
            }
        }
        Ok(finished)
    }

    /// The run after each number of flushes.
    fn flushes(&self, run: &Run) -> Many<Run> {
        (0..=run.buffer.len()).map(|count| Ok(self.copy(run)?.flushed(count))).collect()
    }

    fn append(&self, mut run: Run, action: Action) -> Many<Run> {
        run.parts.push(Pomset::Action(action));
        run.size += 1;
        Ok(self.within_size(run))
    }

    fn giving(&self, value: i32, run: &Run, action: Action) -> Many<(Run, i32)> {
        Ok(self.append(self.copy(run)?, action)?.into_iter().map(|run| (run, value)).collect())
    }

    fn within_size(&self, run: Run) -> Vec<Run> {
        let fits = self.bounds.size.is_none_or(|most| run.size <= most);
        self.is_cut.set(self.is_cut() || !fits);
        Vec::from_iter(fits.then_some(run))
    }

    fn copy(&self, run: &Run) -> Result<Run, Exhausted> {
        self.budget
            .spend(1 + run.parts.len() + run.buffer.len() + run.registers.len() / 4)
            .map(|()| run.clone())
    }

    /// All that `extend` makes of each item.
    fn each<T, U>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut extend: impl FnMut(T) -> Many<U>,
    ) -> Many<U> {
        let mut all = Vec::new();
        for item in items {
            all.append(&mut extend(item)?);
            self.budget.hold(all.len())?;
        }
        Ok(all)
    }
}
