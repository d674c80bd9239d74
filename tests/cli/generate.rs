//! `simcpu gen`.

use crate::sandbox::Sandbox;
use std::fs;

#[test]
fn a_cycle_becomes_a_test_that_the_other_commands_read() {
    let sandbox = Sandbox::new();
    sandbox.run("gen Fre PodWR 'Fre PodWR'").exits(0).prints("SB.s").prints("Wrote 1 test to generated.");
    let is_possible = |model| {
        let answer = sandbox.json(&format!("allowed generated/SB.s --mem {model}"));
        answer["outcomes"].as_array().unwrap().iter().any(|outcome| outcome["satisfies"] == true)
    };
    assert!(is_possible("tso") && !is_possible("sc"));
    let printed = sandbox.run("gen PodWR,Fre,PodWR,Fre -o -").exits(0).out;
    assert_eq!(printed, fs::read_to_string(sandbox.path().join("generated/SB.s")).unwrap());
}

#[test]
fn a_family_fills_a_folder() {
    let sandbox = Sandbox::new();
    sandbox.run("gen --cores 3 -o a/b").exits(0).prints("and 8 more").prints("Wrote 28 tests").fits();
    assert_eq!(sandbox.run("allowed a/b --format json").exits(0).objects().len(), 28);
}

#[test]
fn models_are_told_apart() {
    let reply = Sandbox::new().run("gen --distinguish pso,tso").exits(0);
    reply.prints("MP.s allowed under pso, forbidden under tso").omits("SB.s");
}

#[test]
fn a_random_program_depends_only_on_its_seed() {
    let sandbox = Sandbox::new();
    sandbox.run("gen --random 3 --seed 5").exits(0).prints("random-5.s random-6.s random-7.s");
    let alone = sandbox.run("gen --random 1 --seed 7 -o -").exits(0).out;
    assert_eq!(alone, fs::read_to_string(sandbox.path().join("generated/random-7.s")).unwrap());
}

#[test]
fn a_file_with_other_text_is_replaced_only_by_force() {
    let sandbox = Sandbox::new().with("generated/SB.s", "! mine\n");
    sandbox.run("gen --cores 2").exits(2).warns("SB.s already exists").warns("--force");
    assert_eq!(fs::read_dir(sandbox.path().join("generated")).unwrap().count(), 1);
    assert_eq!(fs::read_to_string(sandbox.path().join("generated/SB.s")).unwrap(), "! mine\n");
    sandbox.run("gen --cores 2 --force").exits(0).prints("Wrote 11 tests");
    sandbox.run("gen --cores 3").exits(0).prints("Wrote 17 tests to generated; 11 already there.");
}

#[test]
fn bad_requests_write_nothing() {
    let sandbox = Sandbox::new();
    for (line, cause) in [
        ("gen", "--cores"),
        ("gen PodWR Fer PodWR Fre", "did you mean `Fre`?"),
        ("gen --cores 1", "from 2 to 8 cores"),
        ("gen --cores 2 --random 5", "cannot be used with"),
        ("gen --cores 2 --seed 5", "cannot be used with"),
        ("gen --cores 2 -o -", "name a folder"),
        ("gen --distinguish tso,tso", "two different models"),
    ] {
        sandbox.run(line).exits(2).warns(cause);
    }
    assert_eq!(fs::read_dir(sandbox.path()).unwrap().count(), 0);
}
