use crate::sandbox::{DIVIDES, Reply, SIMCPU, Sandbox, claiming_sb};
use std::process::Command;

const RUN: &str = "run t.s --iters 3001 --config stress";

fn sharded(run: &str, count: u32) -> Sandbox {
    let sandbox =
        Sandbox::new().with("t.s", claiming_sb()).with("suite/a.s", DIVIDES).with("suite/b.s", claiming_sb());
    for index in 1..=count {
        sandbox.write(
            &format!("{index}.json"),
            sandbox.run(&format!("{run} --shard {index}/{count}")).exits(0).out,
        );
    }
    sandbox
}

#[test]
fn merge_prints_the_bytes_of_the_whole_run() {
    for run in [
        RUN,
        "run t.s --iters 2 --mem all --observe x",
        "run suite --mem sc,pso --iters 999",
        "run suite/a.s t.s -n 99",
    ] {
        let sandbox = sharded(run, 3);
        for format in ["text", "json", "csv", "litmus"] {
            let whole = sandbox.run(&format!("{run} --format {format} --check"));
            let merged = sandbox.run(&format!("merge 3.json 1.json 2.json --format {format} --check"));
            assert_eq!((merged.code, merged.out), (whole.code, whole.out), "{run} as {format}");
        }
    }
}

#[test]
fn merge_needs_nothing_but_the_shards() {
    let sandbox = sharded(RUN, 2);
    let whole = sandbox.run(RUN).out;
    std::fs::remove_file(sandbox.path().join("t.s")).unwrap();
    assert_eq!(sandbox.run("merge .").exits(0).out, whole);
}

#[test]
fn merge_names_the_missing_shards() {
    let reply = sharded(RUN, 6).run("merge 2.json 6.json").exits(2).warns("missing shards 1,3-5 of 6");
    assert_eq!(reply.out, "");
}

#[test]
fn merge_refuses_what_does_not_belong() {
    let sandbox = sharded(RUN, 2).with("other.s", DIVIDES);
    let second = sandbox.read("2.json");
    let output = |line: &str| sandbox.run(line).out;
    for (content, cause) in [
        (output(&format!("{RUN} --shard 1/2")), "given twice"),
        (output(&format!("{RUN} --shard 2/2 --seed 9")), "differ in the seed"),
        (output(&format!("{RUN} --shard 2/3")), "number of shards"),
        (output(&format!("{RUN} --shard 2/2 --mem pso")), "differ in the models"),
        (output(&format!("{RUN} --shard 2/2 --set buffer.depth=1")), "machine settings"),
        (output("run t.s --iters 3002 --config stress --shard 2/2"), "number of iterations"),
        (output("run other.s --iters 3001 --config stress --shard 2/2"), "differ in the program"),
        (output(&format!("{RUN} --format json")), "not the result of `run --shard"),
        (second.replace(r#"\"planned\":3001"#, r#"\"planned\":3002"#), "damaged"),
        (second.replacen(env!("CARGO_PKG_VERSION"), "0.0.0", 1), "differ in the version"),
        (second.replacen(r#""format":1"#, r#""format":9"#, 1), "cannot read"),
        (second[..second.len() / 2].into(), "in the middle"),
        (String::new(), "empty"),
    ] {
        sandbox.write("odd.json", content);
        assert_eq!(sandbox.run("merge 1.json odd.json").exits(2).warns(cause).out, "");
    }
}

#[test]
#[ignore = "needs GNU parallel"]
fn the_parallel_script_prints_the_whole_run() {
    let sandbox = Sandbox::new().with("my test.s", claiming_sb());
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/parallel.sh"));
    script.args(["5", "my test.s", "--iters", "1e4", "--", "--format", "json"]);
    let merged = Reply::of(script.env("SIMCPU", SIMCPU).current_dir(sandbox.path())).exits(0);
    assert_eq!(merged.out, sandbox.run("run 'my test.s' --iters 1e4 --format json").out);
}

/// The fixture is what users have stored. If this fails, write a migration; never regenerate it.
#[test]
fn shards_of_format_1_still_merge() {
    let sandbox = Sandbox::new().with("old.json", include_str!("../stored/shards-format-1.json"));
    let merged = sandbox.json("merge old.json");
    let counts = |list: &str| {
        merged[list].as_array().unwrap().iter().map(|it| it["count"].as_u64().unwrap()).sum::<u64>()
    };
    assert_eq!((counts("outcomes") + counts("faults"), &merged["faults"][0]["line"]), (100, &8.into()));
    assert_eq!(merged["settings"]["reductions"]["idle_rounds"], true);
    assert_eq!(merged["settings"]["machine_version"], 1);
    assert!(!sandbox.run("merge old.json").out.contains("--iter"), "this machine cannot replay them");
}

#[test]
fn shards_of_the_first_machine_never_merge_with_new_ones() {
    let stored = include_str!("../stored/shards-format-1.json").lines().next().unwrap();
    let sandbox = Sandbox::new().with("old.json", stored).with("divides.s", DIVIDES);
    sandbox.write("new.json", sandbox.run("run divides.s --iters 100 --shard 2/2").exits(0).out);
    sandbox.run("merge old.json new.json").exits(2).warns("differ in the version of the simulated machine");
}
