//! Tests the claims on every state against the journal of one iteration, and counts each core's passes.
//!
//! The machine runs a core's arithmetic ahead of time, so it never has all the cores "at" instructions.
//! Instead each core is run again here, against the values that its loads found. At a moment t, a core
//! could have been stopped at any point such that its earlier loads were performed by t and none of its
//! later stores was visible yet. Nothing up to t would have changed. So one such point for each core is
//! a [state](crate::program::Property) of a legal execution, once the earlier stores have drained.

use super::machine::Finish;
use super::{Ending, Settings, Shortcuts};
use crate::cpu::{Cpu, Memory, Start, Step, Words};
use crate::model::{Event, Execution, Moment};
use crate::program::{
    Access, Breach, Bytes, CoreId, Kind, Location, Pc, Place, Probe, Program, Property, PropertyId,
    PropertyKind, Region, Register, Role, WordAddress,
};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// Whether the iterations of `program` need a journal.
pub fn is_watched(program: &Program) -> bool {
    program.is_endless || program.properties.iter().any(|property| !property.kind.is_liveness())
}

/// The settings for `program`. Only the plain machine keeps a journal.
pub fn settings_for(program: &Program, settings: &Settings) -> Settings {
    Settings {
        shortcuts: if is_watched(program) { Shortcuts::NONE } else { settings.shortcuts },
        ..settings.clone()
    }
}

/// Sums over the iterations of a program that is watched.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exposure {
    /// The cycles that were simulated, and those of them that came before their iteration failed.
    pub cycles: u128,
    pub cycles_before_failure: u128,
    /// How often each core passed a label that a claim names.
    pub passes: Vec<u64>,
}

impl Exposure {
    pub fn is_empty(&self) -> bool {
        self.passes.is_empty()
    }

    pub fn add(&mut self, other: &Self) {
        self.cycles += other.cycles;
        self.cycles_before_failure += other.cycles_before_failure;
        self.passes.resize(self.passes.len().max(other.passes.len()), 0);
        self.passes.iter_mut().zip(&other.passes).for_each(|(sum, more)| *sum = sum.saturating_add(*more));
    }

    /// The cycles from one pass, by any core, to the next.
    pub fn cycles_per_pass(&self) -> Option<f64> {
        let passes: f64 = self.passes.iter().map(|&count| count as f64).sum();
        (passes > 0.0).then(|| self.cycles as f64 / passes)
    }
}

/// Returns the ending that takes the place of an iteration's `finish`, if one does, and its figures.
/// After a breach, `execution` is cut back to the state that shows it.
pub fn judge(
    start: &Start,
    settings: &Settings,
    execution: &mut Execution,
    finish: Finish,
) -> (Option<Ending>, Exposure) {
    let program = start.program;
    let latest = || execution.events.iter().map(|event| event.issued).max().unwrap_or(0);
    let length = match finish {
        Finish::Done(cycles) => cycles.0,
        Finish::Timeout if !execution.truncated => settings.max_cycles.0,
        _ => latest(),
    };
    let tracks: Vec<_> = program.core_ids().map(|core| Track::new(start, execution, core)).collect();
    let passes = tracks.iter().map(|track| track.passes).collect();
    let safety = program.property_ids().filter(|&id| program.can_test_in_a_run(id));
    let first =
        safety.filter_map(|id| first_breach(start, execution, &tracks, id)).min_by_key(|it| it.moment);
    // Stores that a truncated journal lacks may have been visible from its last cycle on.
    let first = first.filter(|first| !execution.truncated || first.moment.time < length);
    let before_failure = first.as_ref().map_or(length, |first| first.moment.time.min(length));
    let exposure = Exposure { cycles: length.into(), cycles_before_failure: before_failure.into(), passes };
    let Some(Sighting { breach, events_before, .. }) = first else {
        let has_lasted = program.is_endless && matches!(finish, Finish::Timeout) && !execution.truncated;
        return (has_lasted.then_some(Ending::Lasted), exposure);
    };
    execution.keep_prefixes(&events_before);
    (Some(Ending::Breach(breach)), exposure)
}

/// Performs `access`, and returns the word that it found.
fn perform(memory: &mut impl Memory, access: &Access) -> u64 {
    let found = memory.read(access.word);
    memory.write(access, found);
    found
}

/// What the claims can see of a core: the label that it is at, and its tested registers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct View {
    label: Option<Pc>,
    registers: SmallVec<[(Register, u64); 2]>,
}

/// One core's run through an iteration, rebuilt from the journal.
struct Track<'e> {
    events: Vec<&'e Event>,
    /// Each view that it had, with the number of its events before that.
    points: Vec<(usize, View)>,
    passes: u64,
}

impl<'e> Track<'e> {
    /// After its last access, a core is followed for this many instructions.
    const TAIL: usize = 1024;
    /// A core is given up after this many instructions between two accesses.
    const LONGEST_GAP: usize = 1 << 22;

    fn new(start: &Start, execution: &'e Execution, core: CoreId) -> Self {
        let program = start.program;
        let events: Vec<_> = execution.events.iter().filter(|event| event.core == core).collect();
        let own_stack = |word: &WordAddress| program.image.region(word.address()) == Region::Stack(core);
        let shared_stack: FxHashSet<_> =
            events.iter().map(|event| event.access.word).filter(own_stack).collect();
        let labels: FxHashSet<_> =
            program.properties.iter().flat_map(|it| it.labels.iter().copied()).collect();
        let locations = program.properties.iter().flat_map(|property| property.locations(program));
        let tested: Vec<_> = locations
            .filter_map(|it| {
                if let Place::Register(owner, name) = it.place {
                    (owner == core).then_some(name)
                } else {
                    None
                }
            })
            .collect();
        let view = |cpu: &Cpu| View {
            label: labels.contains(&cpu.pc).then_some(cpu.pc),
            registers: tested.iter().map(|&register| (register, cpu.registers[register])).collect(),
        };
        let (mut cpu, mut private) = (start.cpu(core), Words::over(|word| start.word(word)));
        let (mut track, mut done, mut gap) = (Self { events, points: Vec::new(), passes: 0 }, 0, 0);
        while gap < if done < track.events.len() { Self::LONGEST_GAP } else { Self::TAIL } {
            let point = (done, view(&cpu));
            track.passes += u64::from(point.1.label.is_some());
            if track.points.last() != Some(&point) {
                track.points.push(point);
            }
            gap += 1;
            let access = match cpu.step(program) {
                Ok(Step::Access(access)) => access,
                Ok(Step::Private | Step::Fence(_)) => continue,
                Ok(Step::Halted) | Err(_) => break,
            };
            let is_recorded = access.role == Role::Output || access.role.is_nondeterministic();
            let is_private = (program.image.region(access.address()) == Region::Constant && !is_recorded)
                || (own_stack(&access.word) && !shared_stack.contains(&access.word));
            let found = match track.events.get(done) {
                _ if is_private => perform(&mut private, &access),
                Some(event)
                    if event.access == access
                        && (access.kind() == Kind::Store || event.performed != Moment::NEVER) =>
                {
                    (done, gap) = (done + 1, 0);
                    event.found
                }
                _ => break,
            };
            cpu.finish_access(program, &access, found);
        }
        track
    }

    /// For each number of events, the moments from which and until which the core could stop after them.
    fn windows(&self, waits_for_stores: bool) -> Vec<(Moment, Moment)> {
        let mut windows = vec![(Moment::default(), Moment::NEVER); self.events.len() + 1];
        for (index, event) in self.events.iter().enumerate() {
            let counts = waits_for_stores || event.access.kind().loads();
            windows[index + 1].0 =
                windows[index].0.max(if counts { event.performed } else { Moment::default() });
        }
        for (index, event) in self.events.iter().enumerate().rev() {
            let visible = event.hops.first().map_or(event.performed, |&(_, moment)| moment);
            windows[index].1 =
                windows[index + 1].1.min(if event.access.kind().stores() { visible } else { Moment::NEVER });
        }
        windows
    }
}

/// A state that breaks a property.
struct Sighting {
    moment: Moment,
    breach: Breach,
    /// How many events each core has made.
    events_before: Vec<usize>,
}

/// What one property can tell of a core's view.
fn projected(program: &Program, property: &Property, core: CoreId, view: &View) -> View {
    let is_probed = |pc: &Pc| {
        property
            .probes
            .iter()
            .any(|it| matches!(it, Probe::At(at, pcs) if at.is_none_or(|at| at == core) && pcs.contains(pc)))
    };
    let is_tested =
        |register| property.locations(program).any(|it| it.place == Place::Register(core, register));
    View {
        label: view.label.filter(|pc| {
            if property.probes.is_empty() { property.labels.contains(pc) } else { is_probed(pc) }
        }),
        registers: view.registers.iter().copied().filter(|&(register, _)| is_tested(register)).collect(),
    }
}

/// Sweeps through memory order, keeping for each core the views at which it could be stopped.
fn first_breach(start: &Start, execution: &Execution, tracks: &[Track], id: PropertyId) -> Option<Sighting> {
    /// The most combinations of views that are tried at one moment.
    const COMBINATIONS: usize = 4096;
    let (program, property) = (start.program, start.program.property(id));
    let tests_memory = property.tests_memory(program);
    let mut openings = Vec::new();
    for (core, track) in program.core_ids().zip(tracks) {
        let windows = track.windows(tests_memory);
        let points = track.points.iter().map(|(done, view)| (windows[*done], core, *done, view));
        openings.extend(points.filter(|((from, until), ..)| from < until));
    }
    openings.sort_by_key(|&((from, _), ..)| from);
    let mut stores: Vec<_> =
        execution.events.iter().filter(|it| tests_memory && it.access.kind().stores()).collect();
    stores.sort_by_key(|store| store.performed);
    let (mut stores, mut memory) = (stores.into_iter().peekable(), Words::over(|word| start.word(word)));
    let mut open = vec![BTreeMap::<View, (Moment, usize)>::new(); tracks.len()];
    for ((moment, until), core, done, view) in openings {
        while let Some(store) = stores.next_if(|store| store.performed <= moment) {
            perform(&mut memory, &store.access);
        }
        open[core.index()].insert(projected(program, property, core, view), (until, done));
        open.iter_mut().for_each(|views| views.retain(|_, &mut (until, _)| moment < until));
        // A view with a label sorts last, and is the only one that `exclusive` needs.
        let choices = |views: &BTreeMap<_, _>| {
            views.len().min(if property.kind == PropertyKind::Exclusive { 1 } else { usize::MAX })
        };
        for combination in 0..open.iter().map(choices).fold(1, usize::saturating_mul).min(COMBINATIONS) {
            let mut digits = combination;
            let chosen: SmallVec<[_; 4]> = (open.iter())
                .filter_map(|views| {
                    let digit = digits % choices(views);
                    digits /= choices(views);
                    views.iter().nth_back(digit)
                })
                .collect();
            let words: SmallVec<[_; 4]> = (property.locations(program))
                .filter_map(|it| {
                    if let Place::Memory(at) = it.place {
                        Some((at.word(), memory.read(at.word())))
                    } else {
                        None
                    }
                })
                .collect();
            let read = |location: &Location| match location.place {
                Place::Register(core, name) => {
                    let registers = &chosen[core.index()].0.registers;
                    location.width.truncate(registers.iter().find(|it| it.0 == name).map_or(0, |it| it.1))
                }
                Place::Memory(at) => Bytes::at(at, location.width)
                    .extract(words.iter().find(|it| it.0 == at.word()).map_or(0, |it| it.1)),
            };
            if let Some(breach) =
                program.breach_in_state(id, |core| chosen[core.index()].0.label.unwrap_or(Pc::CALLER), read)
            {
                return Some(Sighting {
                    moment,
                    breach,
                    events_before: chosen.iter().map(|&(_, &(_, done))| done).collect(),
                });
            }
        }
    }
    None
}
