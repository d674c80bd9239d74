//! `simcpu fence` and `simcpu races`.

use crate::sandbox::{BOTH_MISS, DIVIDES, SB, Sandbox, claiming_sb};
use serde_json::json;

#[test]
fn the_output_is_the_users_file_with_new_lines_and_passes_the_check() {
    let saved = format!("\u{feff}{}", claiming_sb().replace('\n', " ! note\r\n").replacen(" ! note", "", 1));
    let sandbox = Sandbox::new().with("sb.s", &saved);
    let result = sandbox.json("fence sb.s --iters 2000 -o out.s");
    let fences: Vec<_> =
        result["fences"].as_array().unwrap().iter().map(|it| (&it["line"], &it["mask"])).collect();
    assert_eq!(fences, [(&json!(7), &json!(["StoreLoad"])), (&json!(10), &json!(["StoreLoad"]))]);
    assert_eq!(
        (&result["verified"], &result["minimal"], &result["after"]["failures"]),
        (&json!(true), &json!(true), &json!(0))
    );
    assert_eq!(
        sandbox
            .read("out.s")
            .replace("        membar #StoreLoad\r\n", "")
            .replace("        membar  #StoreLoad\r\n", ""),
        saved
    );
    assert_eq!(sandbox.read("sb.s"), saved);
    sandbox.run("allowed out.s --check").exits(0);
    sandbox.run("fence out.s --iters 10 --check").exits(0).prints("It needs no fence");
    sandbox.run("fence sb.s --iters 10 --check").exits(1);
}

#[test]
fn the_report_names_each_pair_and_the_goal() {
    let sandbox = Sandbox::new().with("sb.s", SB);
    let reply = sandbox.run(&format!("fence sb.s --iters 2000 --exists '{BOTH_MISS}'")).exits(0).fits();
    reply
        .prints("core 0's store to x (line 6) before its load of y (line 7)")
        .prints("`exists` asks about is impossible");
    sandbox.run("fence sb.s --iters 10").exits(0).prints("only the outcomes of sc");
    sandbox.run("fence sb.s --iters 10 --observe x").exits(0).prints("It needs no fence");
    sandbox.run("fence sb.s --iters 10 --observe x --goal robust").exits(0).prints("With 2 new fences");
}

#[test]
fn a_program_that_is_wrong_under_sc_gets_no_file() {
    let sandbox = Sandbox::new().with("bug.s", DIVIDES);
    sandbox.run("fence bug.s -o out.s").exits(1).prints("NO FENCE CAN HELP").prints("division by zero");
    assert!(!sandbox.path().join("out.s").exists());
}

#[test]
fn a_cut_proof_is_not_verified() {
    let reply = Sandbox::new().run("fence peterson.s --max-states 10 --iters 20000").exits(3);
    reply.prints("TESTED, NOT PROVED").prints("20,000 iterations").fits();
}

/// Store buffering, with `wait` run `before` times ahead of core 0's part and `after` times behind it.
fn delayed_sb(wait: &str, before: u32, after: u32) -> String {
    let delay = |rounds| format!("set {rounds}, %l1\n1: {wait}\ndeccc %l1\nbne 1b\nnop\n");
    SB.replace("        .text", "z: .word 0\n.text")
        .replace("P0:", &format!("!@ observe 0:%o0 1:%o0\nP0: {}", delay(before)))
        .replace("P1:", &format!("{}P1:", delay(after)))
}

// In the next four, no iteration finishes in one cycle, so testing finds no failure.

#[test]
fn an_iteration_that_times_out_is_not_a_passed_test() {
    let sandbox = Sandbox::new().with("sb.s", claiming_sb());
    let command = "fence sb.s --max-states 1 --max-cycles 1 --iters 1";
    sandbox.run(command).exits(3).prints("no iteration finished");
    let reply = sandbox.run(&format!("{command} --format json"));
    reply.exits(3).prints(r#""tested":{"iterations":0,"failure_rate_below":1.0}"#);
}

#[test]
fn fences_that_pass_their_tests_and_fail_the_last_search_are_chosen_again() {
    // The first loop hides the failure from a quick search, and the second cuts the search under sc.
    let sandbox = Sandbox::new().with("late.s", delayed_sb("ld [z], %g0", 4000, 100_000));
    let reply = sandbox.run("fence late.s --goal robust --max-states 1e5 --max-cycles 1 --iters 1 -o out.s");
    reply.exits(3).prints("With 2 new fences");
    assert_eq!(sandbox.json(&format!("allowed out.s --exists '{BOTH_MISS}'"))["exists"], false);
}

#[test]
fn a_failure_that_the_limits_keep_from_being_placed_is_not_blamed_on_jumps() {
    // The file fits in the limit on steps, but not once it has a slot for a fence after each line.
    let sandbox = Sandbox::new().with("long.s", delayed_sb("nop", 100_000, 1));
    let reply = sandbox.run("fence long.s --max-steps 5e5 --max-cycles 1 --iters 1 -o out.s");
    reply.exits(3).warns("failed its last check");
    assert!(!sandbox.path().join("out.s").exists());
}

#[test]
fn a_failure_that_a_cut_search_under_sc_missed_is_not_blamed_on_jumps() {
    let sandbox = Sandbox::new().with("sb.s", format!("!@ ~exists 0:%o0=1 /\\ 1:%o0=1\n{SB}"));
    let fence = |states| sandbox.run(&format!("fence sb.s --max-states {states} --max-cycles 1 --iters 1"));
    let replies: Vec<_> = (1..16).map(fence).collect();
    assert!(replies.iter().all(|reply| matches!(reply.code, 1 | 3)), "{replies:?}");
    assert!(replies.iter().any(|reply| reply.err.contains("with nothing reordered")), "{replies:?}");
}

#[test]
fn new_lines_may_not_move_the_target_of_a_jump() {
    let text =
        claiming_sb().replace("ld [y], %o0", "ld [y], %o0\nrd %pc, %l2\njmp %l2+16\nnop\nclr %o0\nnop");
    Sandbox::new().with("sb.s", text).run("fence sb.s --iters 1").exits(2).warns("give each jump a label");
}

#[test]
fn an_audit_slims_the_file_in_place() {
    let sandbox = Sandbox::new().with("lock.s", Sandbox::new().run("examples dekker-pso.s").out);
    sandbox
        .run("fence lock.s --audit --iters 2000 -o lock.s")
        .exits(0)
        .prints("redundant")
        .prints("needed")
        .fits();
    sandbox.run("allowed lock.s --check").exits(0);
    sandbox.run("fence lock.s --audit --iters 10 --mem pso").exits(1).prints("TOO FEW FENCES");
    let again = sandbox.json("fence lock.s --audit --iters 10");
    assert!(again["audit"].as_array().unwrap().iter().all(|fence| fence["status"] == "needed"), "{again}");
}

#[test]
fn a_litmus_test_gets_mfence_in_its_columns() {
    let test = "X86 SB\n{ }\n P0 | P1 ;\n MOV [x],$1 | MOV [y],$1 ;\n MOV EAX,[y] | MOV EAX,[x] ;\nexists (0:EAX=0 /\\ 1:EAX=0)\n";
    let sandbox = Sandbox::new().with("SB.litmus", test);
    sandbox.run("fence SB.litmus --iters 10 -o out.litmus").exits(0);
    assert_eq!(sandbox.read("out.litmus").to_lowercase().matches("mfence").count(), 2);
    assert_eq!(sandbox.json("allowed out.litmus")["exists"], false);
}

#[test]
fn races_are_pairs_of_lines_and_a_cycle_shows_why_it_is_not_robust() {
    let sandbox = Sandbox::new().with("sb.s", SB);
    let result = sandbox.json("races sb.s");
    let lines: Vec<_> =
        result["races"].as_array().unwrap().iter().map(|race| race["lines"].clone()).collect();
    assert_eq!(lines, [json!([6, 10]), json!([7, 9])]);
    assert_eq!((&result["race_free"], &result["robust"]), (&json!(false), &json!(false)));
    assert_eq!(result["cycle"].as_array().unwrap().len(), 4);
    sandbox.run("races sb.s --check").exits(1).prints("NOT ROBUST").fits();
    sandbox.run("races thin-air.s --mem tso").exits(0).prints("RACE-FREE").prints("DRF guarantee promises");
    sandbox.run("races thin-air.s --mem spec").exits(0).prints("only a guess brings about");
    assert_eq!(
        sandbox.run("races sb.s --max-states 1 --format json").exits(3).objects()[0]["robust"],
        json!(null)
    );
}

#[test]
fn a_store_of_another_width_is_warned_of_wherever_it_is_made() {
    let data = "!@ forall bad=0\n.data\n.align 8\nbad: .skip 24\nx: .word 0\ny: .word 0\n.text\n";
    let only_if_weak = "P0: mov 1, %l0\nst %l0, [x]\nst %l0, [y]\n\
                        P1: ld [y], %l0\nld [x], %l1\nandn %l0, %l1, %l0\nbrnz,a %l0, 1f\nstx %l0, [bad]\n1: nop\n";
    let in_final = "!@ final last\nlast: mov 1, %l0\nretl\nstx %l0, [bad]\nP0: nop\n";
    for code in [only_if_weak, in_final] {
        let sandbox = Sandbox::new().with("wide.s", format!("{data}{code}"));
        for command in ["allowed", "allowed --engine axiomatic", "fence --iters 1", "trace"] {
            sandbox.run(&format!("{command} wide.s --mem pso")).warns("`bad:i64`");
        }
    }
    let bytes = "!@ forall bad=0\n.data\n.size bad, 16\nbad: .byte 0\n.skip 15\n.text\nP0: nop\n";
    Sandbox::new().with("bytes.s", bytes).run("allowed bytes.s").warns("`bad:i64`");
}

#[test]
fn a_claim_that_fails_under_sc_stops_every_goal() {
    for goal in ["claim", "sc", "robust"] {
        Sandbox::new()
            .run(&format!("fence dekker.s --forall count=3 --goal {goal}"))
            .exits(1)
            .prints("NO FENCE CAN HELP");
    }
}

#[test]
fn a_fence_goes_between_several_labels_and_their_instruction() {
    let text = SB.replace("        st %l0, [y]\n        ld", "ba 1f\nst %l0, [y]\n1: 2: ld");
    assert_eq!(
        Sandbox::new().with("sb.s", text).json("fence sb.s --iters 1")["fences"][1]["after_label"],
        true
    );
}

#[test]
fn the_best_so_far_does_not_depend_on_the_jobs() {
    // Several placements pass, and the job then fails because a new line changes what `rd %pc` reads.
    let text = "!@ exists 0:%o0=0 /\\ 1:%o0=0\n!@ observe 0:%o3\n.data\nx: .word 0\ny: .word 0\nz: .word 0\nw: .word 0\n.text\n\
                P0: mov 1, %l0\nst %l0, [x]\nld [z], %l1\nst %l0, [w]\nld [y], %o0\nrd %pc, %o3\nand %o3, 255, %o3\n\
                P1: mov 1, %l0\nst %l0, [y]\nld [w], %l1\nst %l0, [z]\nld [x], %o0\n";
    let sandbox = Sandbox::new().with("t.s", text);
    let best = |jobs| {
        sandbox.run(&format!("fence t.s --mem rmo --iters 100 --jobs {jobs}")).prints("BEST SO FAR").out
    };
    let alone = best(1);
    (0..20).for_each(|_| assert_eq!(best(4), alone));
}
