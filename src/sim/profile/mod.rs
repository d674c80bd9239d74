//! Where the cycles of a run go: by core, by instruction and by address.
//!
//! A profile runs the same iterations as a batch does, one instruction at a time, and observes them.

mod counts;
mod profiler;
mod sharing;
mod spinning;

pub use counts::{AccessCounts, CoreTime, FalseSharing, Passes, Profile};

use super::accel::Tournament;
use super::machine::{DecodedProgram, Finish, TimedMachine};
use super::recorder::Recorder;
use super::{Control, Refusal, SeedStream, Settings};
use crate::cpu::Start;
use crate::parallel;
use crate::program::{Pc, Program};
use profiler::Profiler;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::Ordering;

/// Profiles `iterations` on `jobs` threads, and counts the passes of each of `labels`. The result does not
/// depend on `jobs`. An iteration that faults or times out counts as far as it got.
pub fn profile(
    program: &Program,
    settings: &Settings,
    labels: &[BTreeSet<Pc>],
    iterations: u64,
    jobs: usize,
    control: &Control,
) -> Result<Profile, Refusal> {
    let (start, decoded) = (&Start::new(program), &DecodedProgram::new(program, settings));
    let share = iterations.div_ceil(jobs.max(1) as u64).max(1);
    let work = |&first: &u64| {
        profile_alone(start, decoded, settings, labels, first..iterations.min(first + share), control)
    };
    let firsts = Vec::from_iter((0..iterations.max(1)).step_by(share as usize));
    let mut profiles = parallel::map(&firsts, jobs, work).into_iter();
    let mut total = profiles.next().expect("there is a first share")?;
    for profile in profiles {
        total.add(profile?);
    }
    Ok(total)
}

fn profile_alone(
    start: &Start,
    decoded: &DecodedProgram,
    settings: &Settings,
    labels: &[BTreeSet<Pc>],
    iterations: Range<u64>,
    control: &Control,
) -> Result<Profile, Refusal> {
    let mut machine = TimedMachine::new(start, decoded, settings);
    let (mut profiler, mut recorder) =
        (Profiler::new(start, decoded, settings, labels), Recorder::new(start.program));
    let mut scheduler = Tournament::new(machine.cores.len());
    let mut seeds = SeedStream::new(settings.seed, iterations.start);
    for iteration in iterations.take_while(|_| !control.is_stopped()) {
        let finish = machine.iterate(&mut profiler, &mut scheduler, seeds.next_iteration(), control);
        // The profiler has counted part of an interrupted iteration, so that must be one of its iterations.
        profiler.end_iteration(if let Some(Finish::Done(length)) = finish { Some(length) } else { None });
        let Some(finish) = finish else { break };
        recorder.record(iteration, finish, &machine.values);
        recorder.check_size()?;
        control.done.fetch_add(1, Ordering::Relaxed);
    }
    recorder.add_work(&machine.work.0, machine.work.1);
    Ok(Profile { tally: recorder.into_tally(), ..profiler.profile })
}
