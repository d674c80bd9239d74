//! Races and robustness against brute force.

use super::*;
use crate::cpu::{Cpu, Memory, Start, Step, Words};
use crate::model::{Execution, Moment, Pair};
use crate::program::{Access, Fence, Kind, Pc, WordAddress};
use rustc_hash::FxHashMap;

/// Runs to the core's next access.
fn next_access(cpu: &mut Cpu, program: &Program, fences: &mut Fence) -> Option<Access> {
    loop {
        match cpu.step(program).unwrap() {
            Step::Access(access) => return Some(access),
            Step::Halted => return None,
            Step::Fence(fence) => *fences |= fence,
            Step::Private => {}
        }
    }
}

fn races_in_every_interleaving(
    start: &Start,
    mut cpus: Vec<Cpu>,
    written: &FxHashMap<WordAddress, u64>,
    races: &mut BTreeSet<[Pc; 2]>,
) {
    let next: Vec<_> =
        cpus.iter_mut().map(|cpu| next_access(cpu, start.program, &mut Fence::default())).collect();
    for (core, access) in next.iter().enumerate().filter_map(|(core, access)| Some((core, (*access)?))) {
        for (other, rival) in
            next[..core].iter().enumerate().filter_map(|(other, rival)| Some((other, (*rival)?)))
        {
            let kinds = [access.kind(), rival.kind()];
            if access.overlaps(&rival) && kinds != [Kind::Load; 2] && kinds != [Kind::Atomic; 2] {
                races.insert([cpus[other].pc, cpus[core].pc]);
            }
        }
        let (mut cpus, mut memory) = (cpus.clone(), Words::over(|word| start.word(word)));
        memory.written.clone_from(written);
        let found = memory.read(access.word);
        memory.write(&access, found);
        cpus[core].finish_access(start.program, &access, found);
        races_in_every_interleaving(start, cpus, &memory.written, races);
    }
}

#[test]
fn races_are_those_of_every_interleaving() {
    for_random_programs(
        100,
        &Shape { spills: false, published_stack: false, ..Shape::default() },
        |_, text| {
            let program = assemble(text);
            let (start, mut expected) = (Start::new(&program), BTreeSet::new());
            races_in_every_interleaving(
                &start,
                program.core_ids().map(|core| start.cpu(core)).collect(),
                &FxHashMap::default(),
                &mut expected,
            );
            let found = verify::races(&program, Model::Tso, &Options::default()).races;
            assert_eq!(
                found.iter().map(|race| race.instructions()).collect::<BTreeSet<_>>(),
                expected,
                "{text}"
            );
        },
    );
}

/// For a program whose accesses do not depend on loaded values: its events, and for each the
/// earlier ones that the model orders before it.
fn straight_line(program: &Program, model: Model) -> (Execution, Vec<Vec<usize>>) {
    let (start, mut execution, mut follows) = (Start::new(program), Execution::default(), Vec::new());
    for core in program.core_ids() {
        let (mut cpu, mut earlier, mut fences) =
            (start.cpu(core), Vec::<(usize, Access, Fence)>::new(), Fence::NONE);
        while let Some(access) = next_access(&mut cpu, program, &mut fences) {
            earlier.iter_mut().for_each(|(_, _, since)| *since |= fences);
            let precedes = |&&(_, first, fences): &&(usize, Access, Fence)| {
                model.orders(Pair {
                    first: first.kind(),
                    second: access.kind(),
                    same_address: first.overlaps(&access),
                    fences,
                })
            };
            follows.push(earlier.iter().filter(precedes).map(|&(id, ..)| id).collect());
            fences = Fence::NONE;
            earlier.push((execution.issue(core, cpu.pc, access, 0).0, access, fences));
            cpu.finish_access(program, &access, 0);
        }
    }
    (execution, follows)
}

fn some_memory_order_has_a_cycle(execution: &mut Execution, follows: &[Vec<usize>], placed: u64) -> bool {
    if placed as usize == follows.len() {
        return execution.shortest_cycle().is_some();
    }
    (0..follows.len()).any(|next| {
        let is_placed = |id: usize| execution.events[id].performed != Moment::NEVER;
        if is_placed(next) || !follows[next].iter().all(|&id| is_placed(id)) {
            return false;
        }
        execution.events[next].performed = Moment { order: placed, time: 0 };
        let found = some_memory_order_has_a_cycle(execution, follows, placed + 1);
        execution.events[next].performed = Moment::NEVER;
        found
    })
}

#[test]
fn robustness_is_that_of_every_memory_order() {
    let shape = Shape { cores: 2..=2, atomics: true, mixed_sizes: true, fences: true, ..Shape::PLAIN };
    let mut answers = Vec::new();
    for_random_programs(80, &shape, |_, text| {
        let program = assemble(text);
        for model in [Model::Ibm370, Model::Tso, Model::Pso, Model::Nsw, Model::Rmo] {
            let (mut execution, follows) = straight_line(&program, model);
            let is_robust = !some_memory_order_has_a_cycle(&mut execution, &follows, 0);
            let answer = verify::robustness(&program, model, &Options::default()).is_robust();
            assert_ne!(answer, Some(!is_robust), "{model}\n{text}");
            answers.push(answer);
        }
    });
    assert_mostly_known(&answers);
}

fn assert_mostly_known(answers: &[Option<bool>]) {
    let count = |answer| answers.iter().filter(|&&it| it == answer).count();
    assert!(
        count(Some(true)) > 0 && count(Some(false)) > 0 && count(None) <= answers.len() / 100,
        "{answers:?}"
    );
}

#[test]
fn a_robust_program_has_only_sc_outcomes() {
    let (options, mut answers) =
        (Options { limits: verify::Limits::QUICK, ..Options::default() }, Vec::new());
    for_random_programs(40, &with_spins(), |_, text| {
        for model in Model::ALL {
            let answer = verify::robustness(&assemble(text), model, &options).is_robust();
            assert!(
                answer != Some(true) || outcomes(text, model) == outcomes(text, Model::Sc),
                "{model}\n{text}"
            );
            answers.push(answer);
        }
    });
    assert_mostly_known(&answers);
}

#[test]
fn only_speculation_makes_thin_air_race() {
    let races = verify::races(&assemble(example("thin-air.s")), Model::Spec, &Options::default());
    assert_eq!((races.race_free(), races.speculative.len()), (Some(true), 2));
}
