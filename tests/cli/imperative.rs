//! `.while` programs in every command, and `pomsets` and `equiv`.

use crate::sandbox::Sandbox;
use serde_json::json;

const NESTED: &str =
    "local a, b\n~exists a=0 /\\ b=0\nz := 1;\n{ x := 1; with l do a := y\n|| y := 1; b := x }\n";

#[test]
fn a_program_can_be_given_on_the_command_line() {
    let program = "-e 'x := 1; a := y || y := 1; b := x' --exists 'a=0 ∧ b=0'";
    let reply =
        Sandbox::new().run(&format!("run {program} --iters 2000")).exits(0).prints("2 threads").fits();
    let offered = reply.out.lines().find_map(|line| line.strip_prefix("  simcpu trace -e")).unwrap();
    Sandbox::new().run(&format!("trace -e{offered}")).exits(0).prints("reads y=0");
}

#[test]
fn reports_speak_only_of_the_program() {
    let sandbox = Sandbox::new().with("nested.while", NESTED);
    for command in ["allowed", "run --iters 500", "trace", "races", "fence --iters 100", "trace --mem tree"] {
        let reply = sandbox.run(&format!("{command} nested.while")).exits(0).prints("thread");
        reply.omits("membar").omits("#Store").omits("core ").omits("%g").omits("%o").omits("0x");
    }
}

#[test]
fn fence_writes_statements_that_make_the_claim_hold() {
    let sandbox = Sandbox::new().with("nested.while", NESTED);
    sandbox.run("allowed nested.while --check").exits(1);
    sandbox
        .run("fence nested.while --iters 100 -o out.while")
        .exits(0)
        .prints("After `y := 1` on line 5 fence wr");
    assert_eq!(sandbox.read("out.while").matches("fence wr").count(), 2);
    sandbox.run("allowed out.while --check --engine all").exits(0);
    sandbox.run("fence out.while --audit --iters 100").exits(0).omits("Skipped").omits("redundant");
}

#[test]
fn each_race_on_one_line_is_listed() {
    let found = Sandbox::new().json("races -e 'x := 1; y := 1 || a := y; b := x'");
    assert_eq!(found["races"].as_array().unwrap().len(), 2);
}

#[test]
fn dekkers_program_has_its_pomsets() {
    let sandbox = Sandbox::new();
    let found = sandbox.json("pomsets dekker.while --html page.html");
    assert_eq!([&found["po"], &found["tso"], &found["executable"]], [4, 25, 23]);
    assert_eq!(sandbox.read("page.html").matches("<svg").count(), 29);
    sandbox.run("pomsets -e 'x := 1; a := y' --values 0").exits(0).prints("needs y=0, writes x=1 a=0").fits();
    sandbox.run("pomsets -e 'x := 1' --format dot").exits(0).prints("a1_0 -> a1_1;");
}

#[test]
fn what_has_no_pomsets_or_too_many_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.run("pomsets iriw-spawn.while").exits(2).warns("not defined for `spawn`");
    sandbox.run("allowed sb.s --engine pomset").exits(2).warns("not a .while program");
    sandbox.run("allowed sb.while --engine pomset --mem pso").exits(2).warns("only for tso");
    sandbox.run("pomsets dekker.while --max-pomsets 10").exits(3).warns("raise --max-pomsets");
    sandbox.run("allowed sb.while --mem tree --topology '((0 1))'").exits(2).warns("shape the tree");
}

#[test]
fn the_pomset_engine_proves_nothing_about_a_loop_that_it_cut() {
    let sandbox = Sandbox::new();
    let found = sandbox.run("allowed publish.while --engine pomset").exits(3);
    found.prints("--unroll raises it").omits("PROVED ");
    sandbox
        .run("allowed -e 'if x then while true do skip || x := 1' --forall x=1 --engine pomset --check")
        .exits(3);
}

#[test]
fn equiv_shows_the_buffer_that_tells_two_commands_apart() {
    let sandbox = Sandbox::new();
    sandbox
        .run("equiv -e 'skip || x := y' -e 'fence; x := y; fence' --check")
        .exits(0)
        .prints("EQUIVALENT")
        .fits();
    let pair = "equiv -e 'fence; x := y' -e 'x := y'";
    sandbox.run(&format!("{pair} --check")).exits(1).prints("From the buffer [").fits();
    assert_eq!(sandbox.json(pair)["differs_at"], 1);
    sandbox.run("equiv -e 'x := 1' -e 'x := 2' --size 0 --check").exits(3).prints("NOTHING COMPARED");
}

#[test]
fn equiv_finds_the_outcome_that_a_rewrite_adds() {
    let sandbox = Sandbox::new()
        .with("before.while", "x := 1; y := 1 || a := y; b := x")
        .with("after.while", "y := 1; x := 1 || a := y; b := x");
    let pair = "equiv before.while after.while --outcomes";
    assert_eq!(sandbox.json(&format!("{pair} --observe a,b"))["only_right"], json!([{"a": 1, "b": 0}]));
    sandbox
        .run(&format!("{pair} --check"))
        .exits(1)
        .prints("after.while has 1 outcome that before.while lacks");
    sandbox.run(&format!("{pair} --mem pso --check")).exits(0).prints("SAME OUTCOMES");
    sandbox.run("equiv sb.s sb+sls.s --outcomes").exits(0).prints("Only in sb.s");
    sandbox
        .run("equiv -e 'x := 1; y := 1' -e 'x := 1' --outcomes")
        .exits(2)
        .warns("only <left> observes `y`");
}

const PETERSON: &str = "endless\nexclusive cs\ndef worker(mine, other, rival) { while true do {
  mine := 1; turn := rival; while other = 1 and turn = rival do skip; cs: mine := 0 } }
worker(flag0, flag1, 1) || worker(flag1, flag0, 0)\n";

#[test]
fn labels_carry_the_claims_on_endless_programs() {
    let sandbox = Sandbox::new().with("lock.while", PETERSON);
    sandbox.run("allowed lock.while --mem sc --no-starvation cs --check").exits(0);
    sandbox.run("allowed lock.while --mem sc --unreachable '0@cs ∧ flag0=0' --check").exits(0);
    sandbox.run("allowed lock.while --mem sc --unreachable '0@cs ∧ flag1=1' --check").exits(1);
    sandbox.run("allowed lock.while --mem tso --check").exits(1);
    sandbox.run("allowed lock.while --progress sc").exits(2).warns("no statement has the label `sc`");
    sandbox.run("allowed -e 'cs: x := 1 || x := 2' --exclusive cs --check").exits(2).warns("only one thread");
}

#[test]
fn a_lock_excludes_but_may_starve_and_a_parent_that_waits_does_not() {
    let locked =
        "allowed -e 'x := 1; { while true do with l do cs: skip || while true do with l do cs: skip }'";
    let sandbox = Sandbox::new();
    sandbox.run(&format!("{locked} --endless --exclusive cs --progress cs --check")).exits(0);
    sandbox.run(&format!("{locked} --endless --no-starvation cs --check")).exits(1);
    let free = locked.replace("with l do ", "");
    sandbox.run(&format!("{free} --endless --no-starvation cs --check")).exits(0);
    sandbox.run(&format!("{free} --endless --exclusive cs --check")).exits(1);
}

#[test]
fn a_thread_that_spins_through_a_lock_does_not_starve_the_other_in_a_run() {
    let found = Sandbox::new().json("run publish.while --mem sc --iters 50 --max-cycles 50000");
    assert_eq!(found["timeouts"], 0);
}

#[test]
fn equiv_does_not_pass_what_its_bounds_hide() {
    let sandbox = Sandbox::new();
    let pair =
        |text: &str| format!("equiv -e '{}' -e '{}' --check", text.replace('#', "0"), text.replace('#', "1"));
    sandbox.run(&(pair("if x > 5 then y := #") + " --buffer 0")).exits(1);
    sandbox.run(&(pair("if x * 2 = 6 then y := #") + " --buffer 0")).exits(3).prints("enters `y := 0`");
    let long_loop = pair("local i\nif x then while i != 4 do { y := #; i := i + 1 }");
    sandbox.run(&(long_loop + " --buffer 0 --size 4")).exits(3).prints("PARTLY COMPARED");
    sandbox.run(&(pair("x := #; while true do skip") + " --outcomes")).exits(3).prints("NOTHING COMPARED");
    sandbox.run(&(pair("x := 1; y := #") + " --outcomes --observe x")).exits(0).prints("comparing x");
    sandbox.run(&pair("if 1 < 2 then x := 1 else y := #")).exits(0);
}
