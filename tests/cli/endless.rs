//! Claims on every state and on fair executions, and buffers without a bound.

use crate::sandbox::{Reply, SIMCPU, Sandbox};
use serde_json::{Value, json};
use std::path::Path;
use std::process::Command;

/// A test-and-set lock: it excludes and makes progress, but one core can lose every time.
const TEST_AND_SET: &str = "!@ endless\n!@ cores work work\n.data\nheld: .byte 0\n.text\n\
    work: ldstub [held], %l0\nbrnz %l0, work\nnop\n!@ at inside\nstb %g0, [held]\nba,a work\n";

/// Core 0 waits for core 1's store.
const HANDSHAKE: &str = ".data\ngo: .word 0\nbeat: .word 0\n.text\n\
    P0: ld [go], %l0\nbrz %l0, P0\nnop\nP1: mov 1, %l0\nst %l0, [go]\n";

fn verdicts(result: &Value) -> Value {
    let verdict = |claim: &Value| (claim["kind"].as_str().unwrap().to_owned(), claim["verdict"].clone());
    Value::Object(result["claims"].as_array().unwrap().iter().map(verdict).collect())
}

#[test]
fn the_verdicts_are_those_of_the_independent_answers() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases/endless");
    let table = std::fs::read_to_string(folder.join("expected.jsonl")).unwrap();
    let rows: Vec<Value> = table.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for model in ["sc", "tso", "pso", "nsw"] {
        let rows: Vec<_> = rows.iter().filter(|row| row["model"] == model).collect();
        let files = rows.iter().map(|row| folder.join(row["file"].as_str().unwrap()));
        let mut command = Command::new(SIMCPU);
        let results =
            Reply::of(command.args(["allowed", "-f", "json", "-m", model]).args(files)).exits(0).objects();
        assert_eq!(results.len(), rows.len());
        for (row, result) in rows.iter().zip(results) {
            assert_eq!((&result["verdict"], &result["complete"]), (&row["verdict"], &json!(true)), "{row}");
        }
    }
}

#[test]
fn each_claim_has_a_verdict_of_its_own() {
    let sandbox = Sandbox::new().with("lock.s", TEST_AND_SET);
    let result =
        sandbox.json("allowed lock.s -m sc --exclusive inside --progress inside --no-starvation inside");
    let expected = json!({"exclusive": "proved", "progress": "proved", "no-starvation": "violated", "assertions": "proved"});
    assert_eq!(
        (verdicts(&result), &result["verdict"], &result["can_hang"]),
        (expected, &json!("violated"), &json!(true))
    );
    let trace = sandbox.run("trace lock.s -m sc --no-starvation inside --check").exits(1);
    trace.prints("the steps below repeat for ever").prints("starves");
}

#[test]
fn a_program_that_hangs_still_hears_that_no_assertion_fails() {
    let text = ".data\nx: .word 0\n.text\nP0: ld [x], %l0\nbrz %l0, P0\nnop\ncall abort\nnop\n";
    let sandbox = Sandbox::new().with("t.s", text);
    sandbox.run("allowed t.s --check").exits(1).prints("HANGS").prints("No assertion can fail");
    sandbox.run("allowed t.s --endless --check").exits(0);
}

#[test]
fn a_fair_execution_drains_its_stores_and_gives_up_old_values() {
    let sandbox = Sandbox::new().with("t.s", HANDSHAKE);
    for model in ["sc", "ibm370", "tso", "pso", "nsw", "rmo", "tree"] {
        sandbox.run(&format!("allowed t.s --terminates --check -m {model}")).exits(0);
    }
}

#[test]
fn fair_progress_is_not_proved_where_a_buffer_has_no_bound() {
    let sandbox = Sandbox::new().with("t.s", HANDSHAKE.replace("P0: ", "P0: st %g0, [beat]\n"));
    let result = &sandbox.run("allowed t.s --terminates --format json").exits(3).objects()[0];
    assert_eq!(
        verdicts(result),
        json!({"terminates": "unknown", "assertions": "proved", "can-finish": "proved"})
    );
    sandbox.run("allowed t.s --engine unbounded --mem rmo").exits(2).warns("a store may pass a load");
}

#[test]
fn an_endless_lock_fails_in_a_run_and_is_then_fenced_and_proved() {
    let sandbox = Sandbox::new();
    let before = sandbox.json("run dekker-endless.s --iters 10");
    assert!(before["breaches"].as_u64() > Some(0) && before["mean_cycles_to_failure"].as_f64() > Some(0.0));
    assert_eq!(sandbox.json("trace dekker-endless.s --iter 0")["breaks"], "exclusive critical");
    sandbox.run("fence dekker-endless.s --iters 2 -o fenced.s").exits(0).prints("With 1 new fence");
    sandbox.run("fence fenced.s --audit --iters 2").exits(0).prints("needed");
    let after = sandbox.json("run fenced.s --iters 10 --check");
    assert_eq!(
        (&after["lasted"], &after["timeouts"], &after["verdict"]),
        (&json!(10), &json!(0), &json!("proved"))
    );
    assert!(after["passes"].as_array().unwrap().iter().all(|passes| passes.as_u64() > Some(0)));
}

#[test]
fn a_claim_that_cannot_be_read_or_checked_is_refused() {
    let sandbox = Sandbox::new().with("lock.s", TEST_AND_SET).with("t.s", HANDSHAKE);
    for (line, complaint) in [
        ("allowed lock.s --exclusive insde", "`insde` is not a label of code"),
        ("allowed lock.s --unreachable 2@inside", "numbered from 0 to 1"),
        ("allowed lock.s --never 1@inside", "only `unreachable`"),
        ("allowed lock.s --exclusive inside --engine axiomatic", "sees only final states"),
        ("run lock.s --engine threads", "only the batch engine"),
        ("allowed t.s --exclusive P0 --check", "no two cores have a path"),
    ] {
        sandbox.run(line).exits(2).warns(complaint);
    }
}

#[test]
fn no_command_passes_a_claim_that_it_could_not_test() {
    let sandbox = Sandbox::new().with("lock.s", TEST_AND_SET);
    sandbox.run("fence lock.s --forall held=5 --check --iters 1 --max-cycles 50").exits(2).omits("PROVED");
    sandbox.run("run lock.s --progress inside --check=observed --iters 1").exits(3);
    sandbox.run("allowed lock.s --unreachable @inside --check").exits(1);
}

#[test]
fn the_command_that_shows_a_failure_keeps_the_limits_that_found_it() {
    let reply = Sandbox::new()
        .run("allowed dekker-endless.s --mem tree --max-buffer 2 --max-states 30M --max-steps 1e8");
    reply.prints("simcpu trace dekker-endless.s --mem tree --max-states=30000000 --max-buffer=2\n");
}
