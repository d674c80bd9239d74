//! Runs one iteration of a run again, on the plain machine, with a journal.

use super::machine::{DecodedProgram, Finish, Interpreter, LinearScan, TimedMachine};
use super::{Control, Cycle, Ending, SeedStream, Settings};
use crate::cpu::Start;
use crate::model::{Event, Execution, Model};
use crate::program::{Program, Region};
use rustc_hash::FxHashSet;

/// One iteration of a run, with everything that happened in it.
#[derive(Clone, Debug)]
pub struct Replay {
    pub ending: Ending,
    /// Its length, if it finished.
    pub cycles: Option<Cycle>,
    pub execution: Execution,
}

/// Returns `None` if it was stopped from outside.
pub fn replay(program: &Program, settings: &Settings, iteration: u64, control: &Control) -> Option<Replay> {
    let (start, mut decoded) = (Start::new(program), DecodedProgram::new(program, settings));
    decoded.lists_slots = true;
    let mut machine = TimedMachine::new(&start, &decoded, settings);
    machine.system.mode.is_traced = true;
    let rng = SeedStream::new(settings.seed, iteration).next_iteration();
    let finish = machine.iterate(&mut Interpreter::new(&start, &decoded), &mut LinearScan, rng, control)?;
    let mut execution = std::mem::take(&mut machine.system.journal);
    execution.topology = (settings.model == Model::Tree).then(|| machine.system.topology.clone());
    let region = |event: &Event| program.image.region(event.access.address());
    let visitors = execution.events.iter().filter(|event| region(event) != Region::Stack(event.core));
    let shared: FxHashSet<_> = visitors.map(|event| event.access.word).collect();
    execution.retain(|event| region(event) != Region::Constant && shared.contains(&event.access.word));
    let cycles = if let Finish::Done(cycles) = finish { Some(cycles) } else { None };
    Some(Replay { ending: finish.ending(program, &machine.values), cycles, execution })
}
