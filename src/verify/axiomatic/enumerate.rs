//! Takes one run of each core in every way, and looks for one allowed graph for each ending.

use super::Quota;
use super::candidates::{self, Consistency, Decision, search};
use super::dependencies::EventSets;
use super::runs::{CoreRun, Reads, RunEnd, RunFinder};
use crate::cpu::{Memory, Start, Stopped, Words};
use crate::model::{Barrier, EventId, Execution, ExecutionGraph, SharedLocation, Write};
use crate::program::{Access, Bytes, CoreId, Fault, FaultEffect, Place, Progress, Role, WordAddress};
use crate::verify::{Cut, Find};

/// Decides which endings are worth an execution, and receives those that have one.
pub trait Collector {
    fn wants(&self, find: &Find) -> bool;
    fn receive(&mut self, find: Find, graph: &ExecutionGraph);
    fn is_satisfied(&self) -> bool;
}

pub struct Enumeration<'a, 's, M, C> {
    pub start: &'a Start<'a>,
    /// Prepares the model for a graph whose `rf` and `co` are not yet decided.
    pub model: &'a dyn Fn(&ExecutionGraph) -> M,
    pub finder: &'a mut RunFinder<'s>,
    pub collector: &'a mut C,
}

/// The events of `runs`, core after core.
pub fn events_of(runs: &[&CoreRun]) -> Execution {
    let mut all = Execution::default();
    all.events.reserve(runs.iter().map(|run| run.events.len()).sum());
    for run in runs {
        let first = all.events.len();
        all.barriers
            .extend(run.barriers.iter().map(|it| Barrier { before: EventId(first + it.before.0), ..*it }));
        all.events.extend_from_slice(&run.events);
    }
    all
}

/// The traps with this effect that end any of `runs`.
fn traps(runs: &[&CoreRun], effect: FaultEffect) -> impl Iterator<Item = Fault> {
    runs.iter().filter_map(move |run| match run.end {
        RunEnd::Faulted(fault) if fault.kind.effect() == effect => Some(fault),
        _ => None,
    })
}

pub fn add_dependencies(graph: &mut ExecutionGraph, runs: &[&CoreRun], sets: &EventSets) {
    let mut fences = (graph.execution.events.len()..).map(EventId);
    let ExecutionGraph { addr, data, ctrl, ctrl_to_fences, via_private, .. } = graph;
    let (mut relations, mut first) = ([addr, data, ctrl, via_private], 0);
    for run in runs {
        for (sources, to) in run.dependencies.iter().zip(first..) {
            for (pairs, &set) in relations.iter_mut().zip(sources).filter(|(_, set)| !set.is_empty()) {
                pairs.extend(sets.members(set).map(|from| (EventId(first + from), EventId(to))));
            }
        }
        for (&set, fence) in run.barrier_ctrl.iter().zip(&mut fences) {
            ctrl_to_fences.extend(sets.members(set).map(|from| (EventId(first + from), fence)));
        }
        first += run.events.len();
    }
}

impl<M: Consistency, C: Collector> Enumeration<'_, '_, M, C> {
    pub fn run(&mut self, reads: Reads, quota: &mut Quota) {
        let runs = self.finder.of_every_core(reads, quota);
        self.combine(&mut Vec::new(), &runs, quota);
    }

    /// Extends `chosen` with a run of each core in `rest`.
    fn combine<'r>(&mut self, chosen: &mut Vec<&'r CoreRun>, rest: &'r [Vec<CoreRun>], quota: &mut Quota) {
        let Some((runs, rest)) = rest.split_first() else { return self.examine(chosen, quota) };
        for run in runs {
            let events = chosen.iter().fold(run.events.len(), |sum, run| sum + run.events.len());
            if self.collector.is_satisfied() || !quota.take_graph(events) {
                return;
            }
            chosen.push(run);
            if self.every_value_has_a_writer(chosen) {
                self.combine(chosen, rest, quota);
            }
            chosen.pop();
        }
    }

    /// Whether each byte that is read is initial, stored by a chosen run, or storable by a later core.
    fn every_value_has_a_writer(&self, chosen: &[&CoreRun]) -> bool {
        let events = || chosen.iter().flat_map(|run| &run.events);
        events().filter(|event| event.access.kind().loads()).all(|load| {
            let word = load.access.word;
            let agreeing = |bytes: Bytes, value: u64| {
                let differing = Bytes(value ^ load.found);
                if !differing.overlaps(bytes) {
                    return bytes;
                }
                bytes
                    .each()
                    .filter(|byte| !byte.overlaps(differing))
                    .fold(Bytes::NONE, |all, byte| all | byte)
            };
            let made = events().filter(|event| event.access.word == word && event.access.kind().stores());
            let later = self
                .finder
                .stores
                .get(&word)
                .into_iter()
                .flatten()
                .filter(|(core, _)| core.index() >= chosen.len());
            let stores = (made.map(|event| (event.access.bytes, event.stored_bytes())))
                .chain(later.map(|(_, store): &(CoreId, Access)| (store.bytes, store.apply(0))));
            let mut covered = agreeing(load.access.bytes, self.start.word(word));
            covered == load.access.bytes
                || stores.into_iter().any(|(bytes, value)| {
                    covered = covered | agreeing(bytes & load.access.bytes, value);
                    covered == load.access.bytes
                })
        })
    }

    fn examine(&mut self, runs: &[&CoreRun], quota: &mut Quota) {
        let faults = traps(runs, FaultEffect::Fails).map(Find::Fault);
        let faults: Vec<_> = faults.filter(|find| self.collector.wants(find)).collect();
        let beyond =
            runs.iter().filter_map(|run| if let RunEnd::Beyond(cut) = run.end { Some(cut) } else { None });
        let cuts =
            traps(runs, FaultEffect::Cuts).map(|trap| Cut::of_trap(self.start.program, trap)).chain(beyond);
        let cuts: Vec<_> = cuts.filter(|cut| !quota.has_noted(cut.limit)).collect();
        let has_ending = traps(runs, FaultEffect::Exits).next().is_some()
            || runs.iter().all(|run| match run.end {
                RunEnd::Before(access) => access.can_wait(),
                end => end == RunEnd::Halted,
            });
        if faults.is_empty() && cuts.is_empty() && !has_ending {
            return;
        }
        let (start, execution) = (self.start, events_of(runs));
        let graph = &mut ExecutionGraph::new(&execution);
        // A dependency takes 16 bytes, and there can be one for half of all pairs.
        quota.check_memory(8 * graph.size() * graph.size());
        if !quota.take_passes(graph.size(), graph.size())
            || quota.is_spent
            || !candidates::order_frees(start, graph)
        {
            return;
        }
        add_dependencies(graph, runs, &self.finder.sets);
        let (model, rf_and_co) = (&(self.model)(graph), candidates::rf_and_co(graph));
        let complete = |graph: &mut ExecutionGraph, finds: &[Find], collector: &mut C, quota: &mut Quota| {
            search(start, graph, &rf_and_co, model, quota, |graph, quota| {
                let is_allowed = model.allows(graph);
                cuts.iter().filter(|_| is_allowed).for_each(|&cut| quota.note(cut));
                finds.iter().filter(|_| is_allowed).for_each(|find| collector.receive(find.clone(), graph));
                is_allowed
            });
        };
        if !(faults.is_empty() && cuts.is_empty()) {
            complete(graph, &faults, self.collector, quota);
        }
        if !has_ending {
            return;
        }
        // The last writes settle the outcome, so the rest need only be decided if that is a new one.
        let matters = |at: &usize| {
            let location = &graph.locations[*at];
            self.is_read_at_the_end(location)
                || (location.writes.len() > 1 && self.tells_progress(location.word, runs))
        };
        let last: Vec<_> =
            (0..graph.locations.len()).filter(matters).map(|at| (at, Decision::Last)).collect();
        search(start, graph, &last, model, quota, |graph, quota| {
            if let Some(find) = self.ending(graph, runs, quota).filter(|find| self.collector.wants(find)) {
                complete(graph, &[find], self.collector, quota);
            }
            false
        });
    }

    /// Whether the outcome can depend on which store to `location` is last.
    fn is_read_at_the_end(&self, &SharedLocation { word, bytes, ref writes, .. }: &SharedLocation) -> bool {
        let program = self.start.program;
        let is_observed = || {
            program.locations.iter().any(|location| match location.place {
                Place::Memory(address) => {
                    address.word() == word && Bytes::at(address, location.width).overlaps(bytes)
                }
                Place::Register(..) => false,
            })
        };
        writes.len() > 1 && (program.finale.is_some() || is_observed())
    }

    /// Whether the final value of `word` says if a thread is blocked, or has ended.
    fn tells_progress(&self, word: WordAddress, runs: &[&CoreRun]) -> bool {
        self.start.program.threads.as_ref().is_some_and(|threads| threads.core_of(word.address()).is_some())
            || runs.iter().any(|run| matches!(run.end, RunEnd::Before(access) if access.word == word))
    }

    fn ending(&mut self, graph: &ExecutionGraph, runs: &[&CoreRun], quota: &mut Quota) -> Option<Find> {
        let mut memory = Words::over(|word| {
            let private = runs.iter().find_map(|run| run.private.get(&word).copied());
            let merge = |value, at: &SharedLocation| match at.writes.iter().find(|it| it.rank == Write::LAST)
            {
                Some(last) => at.bytes.merge(value, graph.execution.event(last.event).stored_bytes()),
                None => value,
            };
            let locations = graph.locations.iter().filter(|location| location.word == word);
            locations.fold(private.unwrap_or_else(|| self.start.word(word)), merge)
        });
        let program = self.start.program;
        if program.can_block() && traps(runs, FaultEffect::Exits).next().is_none() {
            let mut stuck = Vec::new();
            for (core, run) in program.core_ids().zip(runs) {
                let RunEnd::Before(access) = run.end else { continue };
                if !access.waits_at(memory.read(access.word)) {
                    return None;
                }
                stuck.extend((access.role != Role::Start).then(|| (core, run.cpu.site(program))));
            }
            let progress =
                program.threads.as_ref().map(|it| it.progress(runs.len(), |word| memory.read(word)));
            if progress.map_or(!stuck.is_empty(), |progress| progress == Progress::Running) {
                return Some(Find::Hang(stuck));
            }
        }
        let mut values = Vec::new();
        match self.start.finish(
            &mut memory,
            |core, register| runs[core.index()].cpu.registers[register],
            &mut values,
        ) {
            Ok(steps) => {
                quota.take_steps(steps);
                memory.stores.iter().for_each(|store| self.finder.widths.notice(store));
                self.start.program.outcome(&values).map(Find::Outcome)
            }
            Err(Stopped::Fault(fault)) => {
                if fault.kind.effect() == FaultEffect::Cuts {
                    quota.note(Cut::of_trap(program, fault));
                }
                (fault.kind.effect() == FaultEffect::Fails).then_some(Find::Fault(fault))
            }
            Err(Stopped::TooLong) => {
                quota.take_steps(Start::STEP_LIMIT);
                quota.note(Cut::ALONE_TOO_LONG);
                None
            }
        }
    }
}
