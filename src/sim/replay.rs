//! One iteration of a run again, with a journal.

use super::dice::Stream;
use super::machine::Machine;
use super::pipeline::Timing;
use super::recorder::Finish;
use super::world::AnyModel;
use super::{Control, Cycle, Ending, Settings, Shortcuts};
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

/// `None` if it was stopped from outside.
pub fn replay(program: &Program, settings: &Settings, iteration: u64, control: &Control) -> Option<Replay> {
    // One iteration has nothing to gain from a cache.
    let settings = &Settings { shortcuts: Shortcuts::NONE, ..settings.clone() };
    let (start, mut timing) = (Start::new(program), Timing::new(program, settings));
    timing.lists_slots = true;
    let mut machine = Machine::new(&start, &timing, settings);
    let dice = Stream::new(settings.seed, iteration).next_iteration();
    let finish = machine.iterate::<AnyModel>(dice, control)?;
    let mut execution = std::mem::take(&mut machine.world.journal);
    execution.topology = (settings.model == Model::Tree).then(|| machine.world.topology.clone());
    let region = |event: &Event| program.image.region(event.access.address());
    let visitors = execution.events.iter().filter(|event| region(event) != Region::Stack(event.core));
    let shared: FxHashSet<_> = visitors.map(|event| event.access.word).collect();
    execution.retain(|event| region(event) != Region::Constant && shared.contains(&event.access.word));
    let cycles = if let Finish::Done(cycles) = finish { Some(cycles) } else { None };
    Some(Replay { ending: finish.ending(program, &machine.values), cycles, execution })
}
