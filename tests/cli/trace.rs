//! `simcpu trace`

use crate::sandbox::{BOTH_MISS, DIVIDES, SB, STUCK, Sandbox, claiming_sb};
use serde_json::{Value, json};

fn steps(trace: &Value) -> &[Value] {
    trace["steps"].as_array().unwrap()
}

#[test]
fn a_violation_is_told_with_the_reordering_behind_it() {
    let sandbox = Sandbox::new().with("sb.s", claiming_sb());
    let reply =
        sandbox.run("trace sb.s").exits(0).fits().prints("VIOLATED").prints("was still in the buffer");
    reply.prints("reads a value older than");
    let trace = sandbox.json("trace sb.s");
    assert_eq!((&trace["state"], &trace["verdict"]), (&json!({"0:%o0": 0, "1:%o0": 0}), &json!("violated")));
    let early = steps(&trace).iter().find(|step| step["reordered"] == true).unwrap();
    assert_eq!((&early["action"], &early["from"]["place"]), (&json!("load"), &json!("initial")));
    assert!(
        early["buffers"].as_array().unwrap().iter().any(|buffer| buffer["cores"] == json!([early["core"]]))
    );
    assert_eq!(steps(&trace).last().unwrap()["buffers"], json!([]));
    sandbox.run("trace sb.s --check").exits(1);
    sandbox.run("trace sb.s --check --mem sc").exits(0).prints("PROVED");
}

#[test]
fn the_command_that_run_prints_replays_its_first_failure() {
    let sandbox = Sandbox::new();
    let run = sandbox.run("run dekker.s --mem pso --iters 1e4 --seed 7 --set buffer.depth=3").exits(0);
    let command = run.out.lines().find_map(|line| line.strip_prefix("  simcpu ")).unwrap();
    assert_eq!(sandbox.json(&format!("{command} --iters 1e4 --jobs 2"))["state"], json!({"count": 1}));
    sandbox.run("trace dekker.s --iter 999_999_999_999").exits(0).fits().prints("iteration 999,999,999,999");
}

#[test]
fn each_way_to_come_by_a_value_is_named() {
    let sandbox = Sandbox::new();
    for (job, place, words) in [
        ("sb+rfis.s --mem tso", "own-buffer", "from own buffer"),
        ("mp+ss.s --mem rmo", "memory", "ran before its earlier load"),
        ("mp+ss+addr.s --mem nsw", "old", "read memory as it was before"),
        ("iriw-paired+lls.s --mem tree", "shared-buffer", "in a shared buffer, before it reached memory"),
    ] {
        sandbox.run(&format!("trace {job}")).exits(0).fits().prints(words);
        let trace = sandbox.json(&format!("trace {job}"));
        assert!(steps(&trace).iter().any(|step| step["from"]["place"] == place), "{job}: {trace}");
    }
}

#[test]
fn a_forbidden_outcome_gets_its_axiom_and_a_reason_for_each_kept_order() {
    let sandbox = Sandbox::new();
    for (job, words) in [
        ("mp.s --mem tso", "tso keeps a store before a store"),
        ("mp+ss+ll.s --mem rmo", "kept by membar #LoadLoad, line"),
        ("mp+ss+addr.s --mem rmo", "kept by a dependence"),
        ("sb+swaps.s --mem tso", "tso keeps an atomic before a load"),
        ("corr.s --mem tso", "axiom of coherence"),
        ("mp+ss+ll.s --mem tree", "no axiom to break"),
        ("sb.s --outcome x=5", "no execution with such an outcome"),
    ] {
        sandbox.run(&format!("trace {job}")).exits(0).fits().prints("IMPOSSIBLE").prints(words);
    }
    let trace = sandbox.json("trace sb.s --mem sc");
    assert_eq!(
        [&trace["found"], &trace["axiom"], &trace["state"]],
        [&json!(false), &json!("global-order"), &Value::Null]
    );
}

#[test]
fn a_cut_search_forbids_nothing() {
    let sandbox = Sandbox::new();
    let job = "trace dekker.s --mem sc --outcome count=1 --max-states 3";
    sandbox.run(job).exits(3).prints("the search was cut").omits("IMPOSSIBLE").omits("axiom");
    assert_eq!(sandbox.run(&format!("{job} -f json")).exits(3).objects()[0]["found"], Value::Null);
}

#[test]
fn an_outcome_may_name_more_than_the_file_observes() {
    let litmus = "X86 F\n{}\nP0 | P1;\nMOV [x],$1 | MOV EAX,[x];\nMOV [y],$1 | MOV EBX,[y];\nfilter (1:EAX=1)\nexists (x=1)\n";
    let sandbox = Sandbox::new().with("sb.s", claiming_sb()).with("f.litmus", litmus);
    assert_eq!(
        sandbox.json("trace sb.s --outcome 'y=1 && 0:%o0=1 && 1:%o0=0'")["state"],
        json!({"0:%o0": 1, "1:%o0": 0, "y": 1})
    );
    assert_eq!(sandbox.json("trace f.litmus --outcome 1:EBX=0")["state"], json!({"x": 1, "1:EBX": 0}));
    assert_eq!(sandbox.json("trace f.litmus --outcome 1:EAX=0")["found"], false);
    sandbox.run("trace sb.s --outcome z=1").exits(2).warns("--outcome");
}

#[test]
fn faults_hangs_and_timeouts_are_shown() {
    let sandbox = Sandbox::new().with("divides.s", DIVIDES).with("stuck.s", STUCK);
    for flag in ["", "--fault"] {
        sandbox.run(&format!("trace divides.s {flag}")).exits(0).prints("division by zero in core 1");
    }
    sandbox.run("trace divides.s --hang").exits(0).prints("no execution hangs");
    for flag in ["", "--hang"] {
        sandbox.run(&format!("trace stuck.s {flag}")).exits(0).prints("HANGS");
    }
    let trace = sandbox.json("trace stuck.s --iter 0 --max-cycles 500");
    assert_eq!((&trace["ending"], steps(&trace).len()), (&json!("timeout"), 1));
    assert!(steps(&trace)[0]["repeat"]["rounds"].as_u64().unwrap() > 10);
}

#[test]
fn a_long_execution_is_cut_to_an_excerpt_that_says_so() {
    let counting = ".data\nx: .word 0\n.text\nP0: mov 500, %l0\n1: st %l0, [x]\nbrnz %l0, 1b\ndec %l0\n";
    let sandbox = Sandbox::new().with("long.s", counting);
    let excerpt =
        sandbox.run("trace long.s --iter 0").exits(0).prints("x=500").prints("x=0").prints("steps left out");
    excerpt.omits("x=250");
    sandbox.run("trace long.s --iter 0 --all").exits(0).prints("x=250").omits("left out");
}

#[test]
fn many_cores_fit_the_terminal() {
    let sandbox = Sandbox::new().with("sb.s", SB);
    for cores in [3, 8, 32] {
        sandbox
            .run(&format!("trace sb.s --iter 0 --observe x --cores {}", vec!["P0"; cores].join(",")))
            .exits(0)
            .fits();
    }
}

#[test]
fn the_graph_and_the_timeline_are_written() {
    let name = "a\"] \\N &lt;\n.s";
    let sandbox = Sandbox::new().with(name, SB);
    sandbox.run(&format!("trace '{name}' --outcome '{BOTH_MISS}' --dot g.dot --perfetto t.json")).exits(0);
    let dot = sandbox.read("g.dot");
    assert!(dot.contains(r#"label="a\"] \\N &amp;lt;\\n.s\n"#), "{dot}");
    assert_eq!(dot.matches("penwidth=3").count(), 4);
    let timeline: Value = serde_json::from_str(&sandbox.read("t.json")).unwrap();
    let count =
        |phase| timeline["traceEvents"].as_array().unwrap().iter().filter(|it| it["ph"] == phase).count();
    assert_eq!((count("X"), count("b")), (4, count("e")));
}

#[test]
fn flags_that_cannot_work_are_refused() {
    let sandbox = Sandbox::new().with("sb.s", SB).with("folder/sb.s", SB);
    for (flags, cause) in [
        ("sb.s --iter 1 --hang", "cannot be used with"),
        ("sb.s --iter 1 --mem spec", "no timing"),
        ("sb.s --iter 1 --engine threads", "threads"),
        ("sb.s --mem sc,tso --dot g", "one model"),
        ("sb.s --dot ./sb.s", "the program itself"),
        ("sb.s --dot g --perfetto g", "another output"),
        ("sb.s --check", "nothing to check"),
        ("folder", "one program"),
    ] {
        sandbox.run(&format!("trace {flags}")).exits(2).warns(cause);
    }
    assert_eq!(sandbox.read("sb.s"), SB);
}
