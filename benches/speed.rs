//! Benchmarks of the library. `benches/compare.py` times the command against herd7 and litmus7.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use simcpu::{Model, Program, Simulation};
use std::time::Duration;

fn load(path: &str) -> Program {
    let text = std::fs::read(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    simcpu::parse(path, text).unwrap()
}

fn run(criterion: &mut Criterion) {
    const ITERATIONS: u64 = 2_000_000;
    let mut group = criterion.benchmark_group("run on one core");
    group.throughput(Throughput::Elements(ITERATIONS));
    let simulation = Simulation::new(ITERATIONS).jobs(1);
    for (name, model) in
        [("sb", Model::Tso), ("sb", Model::Rmo), ("dekker", Model::Pso), ("dekker", Model::Rmo)]
    {
        let program = load(&format!("isa/programs/{name}.s"));
        group.bench_function(format!("{name} {model}"), |bencher| {
            bencher.iter(|| simcpu::simulate(&program, model, &simulation).unwrap())
        });
    }
}

fn allowed(criterion: &mut Criterion) {
    let litmus = ["ladder-3", "ladder-4", "ring-12", "writers-3x2", "writers-4x2"]
        .map(|name| (format!("{name}.litmus"), Model::Tso));
    for (name, model) in litmus.into_iter().chain([("filter3.s".into(), Model::Pso)]) {
        let program = load(&format!("benches/programs/{name}"));
        criterion.bench_function(&format!("allowed/{name} {model}"), |bencher| {
            bencher.iter(|| simcpu::allowed(&program, model))
        });
    }
}

/// The endless locks and protocols under `nsw`, and together all the cases that Memorax was timed on.
fn endless(criterion: &mut Criterion) {
    let table = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/endless/expected.jsonl");
    let mut timed_by_memorax = Vec::new();
    for line in std::fs::read_to_string(table).unwrap().lines() {
        let row: serde_json::Value = serde_json::from_str(line).unwrap();
        let (file, model) =
            (row["file"].as_str().unwrap(), serde_json::from_value(row["model"].clone()).unwrap());
        let program = load(&format!("tests/cases/endless/{file}"));
        if !file.starts_with("random") && model == Model::Nsw {
            criterion.bench_function(&format!("endless/{file} {model}"), |bencher| {
                bencher.iter(|| simcpu::allowed(&program, model))
            });
        }
        if row.get("memorax_cpu_s").is_some() {
            timed_by_memorax.push((program, model));
        }
    }
    criterion.bench_function("endless/all that Memorax was timed on", |bencher| {
        bencher.iter(|| {
            timed_by_memorax.iter().for_each(|(program, model)| _ = simcpu::allowed(program, *model))
        })
    });
}

fn fence(criterion: &mut Criterion) {
    for name in ["bakery", "burns", "chase_lev", "clh", "dekker_rounds", "seqlock", "filter3"] {
        let program = load(&format!("benches/programs/{name}.s"));
        criterion.bench_function(&format!("fence/{name} pso"), |bencher| {
            bencher.iter(|| simcpu::fence(&program, Model::Pso).unwrap())
        });
    }
}

/// Each of these should take under 0.2 seconds.
fn while_programs(criterion: &mut Criterion) {
    let folder = std::fs::read_dir(format!("{}/tests/cases/while", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let mut names: Vec<_> = folder.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| name.ends_with(".while"));
    names.sort();
    for name in names {
        let program = load(&format!("tests/cases/while/{name}"));
        criterion.bench_function(&format!("while/{name}"), |bencher| {
            bencher.iter(|| {
                [Model::Sc, Model::Tso, Model::Pso, Model::Tree].map(|model| simcpu::allowed(&program, model))
            })
        });
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = run, allowed, endless, fence, while_programs
}
criterion_main!(benches);
