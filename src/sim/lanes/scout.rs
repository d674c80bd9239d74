//! Takes one turn of the real machine on symbols, to see what it does and where it leads.

use super::state::{Counts, Iteration, State};
use super::symbol::Symbol;
use super::tape::{Tape, Term};
use crate::cpu::Start;
use crate::sim::core::{Core, Turn};
use crate::sim::dice::Dice;
use crate::sim::number::Number;
use crate::sim::pipeline::Timing;
use crate::sim::script::Script;
use crate::sim::world::{AnyModel, World, backdates, staleness};
use crate::sim::{Cycle, Settings, machine};
use std::cell::RefCell;

pub enum Arrival<'t> {
    /// With the value of each of its variables.
    State(Box<State<'t>>, Vec<Term>),
    /// With the final value of each location; then its place, its length, and its [`Counts`].
    End(Vec<u64>, Vec<Term>),
    /// A fault, a stall that was ignored, or more recent writes than a load can look back over.
    Elsewhere,
}

pub struct Scout<'a, 't> {
    start: &'a Start<'a>,
    timing: &'a Timing<'a>,
    settings: &'a Settings,
    pub tape: &'t RefCell<Tape>,
    world: World<'a, Symbol<'t>>,
    script: Script<'a>,
}

impl<'a, 't> Scout<'a, 't> {
    /// Where stalls are rarer than this, one fork as a core halts costs less than one at each access.
    const RARE_STALLS: u32 = 100;
    /// Lent to [`Spent::total`](crate::sim::Spent), which would be negative until the cores halt.
    const CREDIT: u64 = Symbol::LARGEST / 2;

    pub fn new(
        start: &'a Start,
        timing: &'a Timing,
        settings: &'a Settings,
        tape: &'t RefCell<Tape>,
    ) -> Self {
        let mut world = World::new(start, &settings.config, settings.topology.as_ref());
        let script = Script::new(start, timing, Script::room(settings), &mut world.memory);
        Self { start, timing, settings, tape, world, script }
    }

    /// Once its pipelines cannot be cached, the turns that it takes must not be kept.
    pub fn is_full(&self) -> bool {
        self.script.is_full()
    }

    /// The bytes that each turn has to look through.
    pub fn burden(&self) -> usize {
        self.world.memory.size()
    }

    /// Takes the turn from `state` of the iteration that began with `seed`, and has these `values`.
    pub fn take_turn(&mut self, state: &State<'t>, seed: Dice, values: &[u32]) -> Arrival<'t> {
        let model = self.settings.model;
        self.tape.borrow_mut().rewind(seed);
        let input = |(index, &value)| Symbol::on(self.tape, self.tape.borrow_mut().input(index, value));
        let variables: Vec<_> = (0..u8::MAX).zip(values).map(input).collect();
        let Iteration { place, dice, counts: Counts { spent, instructions }, mut cores, world } =
            state.with(&variables);
        self.world.restore(world);
        cores.iter_mut().for_each(|core| core.take_out(model, &self.script));
        let had_halted: Vec<_> = cores.iter().map(Core::has_halted).collect();

        let ignores_stalls = !(1..Self::RARE_STALLS).contains(&self.settings.config.chance.stall_every);
        let fresh = Turn::<_, AnyModel>::new(&mut self.world, &mut self.script, self.settings, dice);
        let mut turn = Turn { spent, instructions, ignores_stalls, ..fresh };
        let now = if cores.is_empty() {
            turn.spent.total = Self::CREDIT.into();
            cores.extend(self.start.program.core_ids().map(|id| Core::new(id, self.timing)));
            cores.iter_mut().for_each(|core| core.start(&mut turn));
            Cycle::ZERO
        } else {
            give_next_turn(&mut cores, &mut turn, self.settings.max_cycles)
        };

        let halts =
            |&(index, core): &(usize, &Core<_>)| core.has_halted() && had_halted.get(index) != Some(&true);
        let stalled =
            ignores_stalls && cores.iter().enumerate().filter(halts).any(|(_, core)| core.missed_a_stall());
        if stalled || turn.world.fault.is_some() || turn.world.memory.history.may_be_trimmed() {
            return Arrival::Elsewhere;
        }
        let (dice, mut counts) = (turn.dice, Counts { spent: turn.spent, instructions: turn.instructions });
        if cores.iter().all(|core| core.turns() == (Cycle::NEVER, Cycle::NEVER)) {
            let mut values = Vec::new();
            if machine::observe(self.start, &cores, &mut turn, &mut values).is_err() {
                return Arrival::Elsewhere;
            }
            counts.spent.total = counts.spent.total.minus(Self::CREDIT);
            let results =
                [place, machine::length(&cores, now).0].into_iter().chain(counts.each().map(|count| *count));
            return Arrival::End(values, results.map(|result| result.term).collect());
        }
        let mut world = self.world.snapshot();
        if backdates(model) {
            let running = cores.iter().filter(|core| !core.has_halted());
            let earliest_load = running.fold(Cycle::NEVER, |time, core| time.min(core.clock));
            world
                .history
                .keep_after(earliest_load.saturating_sub(staleness(model, &self.settings.config)), now);
        }
        cores.iter_mut().for_each(|core| core.put_away(model));
        let (state, variables) = State::of(Iteration { place, dice, counts, cores, world });
        Arrival::State(Box::new(state), variables)
    }
}

/// Does as the [schedule](crate::sim::schedule) does, and returns the time.
fn give_next_turn<N: Number>(cores: &mut [Core<N>], turn: &mut Turn<N, AnyModel>, limit: Cycle) -> Cycle<N> {
    // Each buffered access is compared with all the rest, which takes one fork where `due` would take two.
    let buffered = cores.iter().enumerate().flat_map(|(id, core)| {
        core.moves(turn.model()).zip(0..).map(move |(due, index)| (due, id, Some(index)))
    });
    let demands = cores.iter().enumerate().map(|(id, core)| (core.turns().1, id, None));
    let turns: Vec<_> = buffered.chain(demands).collect();
    let (now, first, access) = turns[N::first_least(turns.iter().map(|(time, ..)| time.0))];
    let others = turns.iter().filter(|&&(_, id, _)| id != first);
    match access {
        Some(index) => cores[first].perform(index, turn),
        None => cores[first]
            .meet_demand(turn, || others.fold(Cycle::of(limit.0), |least, &(time, ..)| least.min(time))),
    }
    now
}
