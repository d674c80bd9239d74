//! The exit statuses of `--check`.

use crate::sandbox::{BOTH_MISS, DIVIDES, SB, STUCK, Sandbox, claiming_sb};

const FILTERED: &str = "X86 none\n{ }\n P0 ;\n MOV EAX,[x] ;\nfilter (0:EAX=1)\nforall (0:EAX=5)\n";

fn sandbox() -> Sandbox {
    Sandbox::new()
        .with("claim.s", claiming_sb())
        .with("question.s", format!("!@ exists {BOTH_MISS}\n{SB}"))
        .with("plain.s", SB)
        .with("asserts.s", "P0: brz %g0, 1f\nnop\nta 5\n1: nop\n")
        .with("divides.s", DIVIDES)
        .with("stuck.s", STUCK)
        .with("filtered.litmus", FILTERED)
        .with("broken.s", "P0: frob\n")
}

#[test]
fn each_situation_has_its_status() {
    let sandbox = sandbox();
    for (flags, code) in [
        ("claim.s --mem sc", 0),
        ("asserts.s", 0),
        ("claim.s", 1),
        ("claim.s --mem sc,tso", 1),
        ("divides.s", 1),
        ("stuck.s", 1),
        ("question.s", 2),
        ("plain.s", 2),
        ("filtered.litmus", 2),
        ("dekker-pso.s", 2),
        ("claim.s broken.s", 2),
        ("claim.s question.s --mem sc", 2),
        ("claim.s --mem sc --max-states 1", 3),
    ] {
        for command in ["allowed", "run --iters 100 --max-cycles 5000"] {
            let reply = sandbox.run(&format!("{command} --check {flags}"));
            assert_eq!(reply.code, code, "{command} {flags}: {reply:?}");
        }
    }
}

#[test]
fn without_check_a_finding_is_no_failure() {
    sandbox().run("run claim.s divides.s stuck.s --iters 10 --max-cycles 5000").exits(0);
}

#[test]
fn a_violation_that_is_allowed_but_unseen_fails_unless_only_iterations_count() {
    let sandbox = sandbox();
    let never_overlapping = "run claim.s --iters 20 --set chance.start_skew=1000000";
    sandbox.run(&format!("{never_overlapping} --check")).exits(1).prints("though that was not seen");
    sandbox.run(&format!("{never_overlapping} --check=observed")).exits(0);
    sandbox.run("run claim.s --iters 1e4 --check=OBSERVED").exits(1);
}

#[test]
fn a_seen_violation_beats_a_cut_and_a_timeout_fails_the_observed_check() {
    let sandbox = sandbox();
    sandbox.run("run claim.s --iters 1e4 --max-states 1 --check").exits(1);
    sandbox.run("run claim.s --mem sc --iters 100 --max-states 1 --check=observed").exits(0);
    sandbox.run("run claim.s --mem sc --iters 100 --max-cycles 1 --check=observed").exits(1);
}

#[test]
fn a_claim_with_no_case_is_not_proved() {
    let sandbox = sandbox();
    sandbox.run("allowed filtered.litmus").exits(0).prints("no execution passes the filter").omits("PROVED");
    assert_eq!(sandbox.json("allowed filtered.litmus")["verdict"], "unknown");
    assert_eq!(sandbox.json("run filtered.litmus --iters 7")["filtered"], 7);
}
