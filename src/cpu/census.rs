//! Finds how many cores a program with `main` needs, by running it under a few schedules.
//!
//! Every core widens each state of a search and costs the simulator time, so a program gets no more than it is
//! seen to use. Too few is never a wrong answer: `pthread_create` then cuts the execution, and says why.

use super::{Cpu, Memory, Start, Step, Words};
use crate::program::{Access, CoreId, FaultKind, Pc, Program, Role, Threads};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const SCHEDULES: u64 = 6;
const STEPS_PER_SCHEDULE: u64 = 100_000;

/// What has been seen to start on a core.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CoreUse {
    Unused,
    /// One thread, which `main` created with this start function.
    Only(Pc),
    Several,
}

/// Gives a program with `main` the cores that it is seen to need, unless it is `given` a number.
pub fn fit_cores(program: &mut Program, given: Option<usize>) {
    if program.threads.is_none() {
        return;
    }
    program.set_core_count(CoreId::LIMIT);
    let (start, mut uses) = (Start::for_search(program, true), [CoreUse::Unused; CoreId::LIMIT]);
    for schedule in 0..SCHEDULES {
        for (known, seen) in uses.iter_mut().zip(run(&start, schedule)) {
            *known = match (*known, seen) {
                (CoreUse::Unused, it) | (it, CoreUse::Unused) => it,
                (a, b) if a == b => a,
                _ => CoreUse::Several,
            };
        }
    }
    let needed = uses.iter().rposition(|&it| it != CoreUse::Unused).map_or(1, |last| last + 1);
    program.set_core_count(given.unwrap_or(needed).clamp(1, CoreId::LIMIT));
    if let Some(threads) = &mut program.threads {
        // Once a core is used twice, the number of a core is no longer that of its thread.
        let is_regular = !uses.contains(&CoreUse::Several) && given.is_none_or(|given| given <= needed);
        let start =
            |&usage| if let (CoreUse::Only(pc), true) = (usage, is_regular) { Some(pc) } else { None };
        threads.starts = uses[..needed].iter().map(start).collect();
    }
}

/// The first two schedules let each thread run far ahead of those that it creates, and make every choice
/// alike. The others are random.
fn run(start: &Start, schedule: u64) -> [CoreUse; CoreId::LIMIT] {
    let (program, mut rng) = (start.program, ChaCha8Rng::seed_from_u64(schedule));
    let (mut uses, mut memory) = ([CoreUse::Unused; CoreId::LIMIT], Words::over(|word| start.word(word)));
    let mut cpus: Vec<Option<Cpu>> = vec![Some(start.cpu(CoreId::new(0)))];
    let (mut steps, mut steps_before) = (0, u64::MAX);
    while steps < STEPS_PER_SCHEDULE && std::mem::replace(&mut steps_before, steps) != steps {
        for core in 0..cpus.len() {
            for _ in 0..if schedule < 2 { 8000 } else { rng.random_range(1..400) } {
                let Some(cpu) = &mut cpus[core] else { break };
                match cpu.step(program) {
                    Ok(Step::Private | Step::Fence(_)) => {}
                    Err(FaultKind::ReadsClock) => cpu.finish_tick(program, steps),
                    Ok(Step::Halted) | Err(_) => cpus[core] = None,
                    Ok(Step::Access(access)) => {
                        let found = match access.role.choices() {
                            [] => memory.read(access.word),
                            values if schedule < 2 => values[schedule as usize],
                            values => values[rng.random_range(0..values.len())],
                        };
                        if access.waits_at(found) {
                            break;
                        }
                        if access.kind().stores() {
                            memory.write(&access, found);
                        }
                        cpu.finish_access(program, &access, found);
                        if let Some((child, function)) = creation(program, &access) {
                            let usage = &mut uses[child.index()];
                            let is_first = *usage == CoreUse::Unused && core == 0;
                            *usage = function.filter(|_| is_first).map_or(CoreUse::Several, CoreUse::Only);
                            cpus.extend(
                                (cpus.len()..=child.index()).map(|it| Some(start.cpu(CoreId::new(it)))),
                            );
                        }
                    }
                }
                steps += 1;
            }
        }
    }
    uses
}

fn creation(program: &Program, access: &Access) -> Option<(CoreId, Option<Pc>)> {
    let threads = program.threads.as_ref().filter(|_| access.role == Role::Create)?;
    Some((threads.core_of(access.address())?, Threads::start_function(access.apply(0))))
}
