//! Runs one iteration of a run again, on the plain machine, with a journal.

use super::machine::{DecodedProgram, Finish, Interpreter, LinearScan, Pipelines, TimedMachine};
use super::{Control, Cycle, Ending, SeedStream, Settings, claims};
use crate::cpu::Start;
use crate::model::{Execution, Model};
use crate::program::{Program, Register};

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
    let mut interpreter = Interpreter::new(&start, &decoded);
    let finish = machine.iterate(&mut interpreter, &mut LinearScan, rng, control)?;
    let mut execution = take_journal(&mut machine);
    if let Some(threads) = program.threads.as_ref().filter(|_| matches!(finish, Finish::Timeout)) {
        let pipelines = &mut interpreter;
        let waits = machine.cores.iter().filter(|core| core.is_blocked()).filter_map(|core| {
            let (request, i0) =
                (core.pending.request, pipelines.pipeline(core.pipeline).cpu.registers[Register::I0]);
            threads.wait(
                core.id,
                request.site,
                &request.access,
                machine.system.memory.read(request.location),
                i0,
            )
        });
        execution.waits = waits.collect();
    }
    let judged =
        claims::is_watched(program).then(|| claims::judge(&start, settings, &mut execution, finish).0);
    let ending = judged.flatten().unwrap_or_else(|| finish.ending(program, &machine.values));
    let cycles = if let Finish::Done(cycles) = finish { Some(cycles) } else { None };
    Some(Replay { ending, cycles, execution })
}

/// The execution of the iteration that has just run, without its private accesses.
pub(super) fn take_journal(machine: &mut TimedMachine) -> Execution {
    let (program, settings) = (machine.start.program, machine.settings);
    let mut execution = std::mem::take(&mut machine.system.journal);
    execution.topology = (settings.model == Model::Tree).then(|| machine.system.topology.clone());
    for event in execution.events.iter_mut().filter(|event| program.is_store_conditional(event.pc)) {
        event.access = event.access.as_store();
    }
    execution.drop_private_events(program);
    execution
}
