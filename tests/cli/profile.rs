use crate::sandbox::Sandbox;
use serde_json::Value;

const QUIET: &str = "--set chance.start_skew=0,chance.warm_percent=0,chance.jitter=0,chance.stall_every=0";

/// Each of two cores swaps its own word 50 times.
fn counters(padding: u32) -> String {
    let core = |id, name| format!("P{id}: mov 50, %l1\n1: swap [{name}], %l0\ndeccc %l1\nbg 1b\nnop\n");
    format!(
        "!@ observe mine\n.data\n.align 64\nmine: .word 0\n.skip {padding}\nyours: .word 0\n.text\n{}{}",
        core(0, "mine"),
        core(1, "yours")
    )
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn false_sharing_is_named_and_padding_or_true_sharing_has_none() {
    let sandbox = Sandbox::new().with("near.s", counters(0)).with("far.s", counters(60));
    let line = &sandbox.json("profile near.s -n 3")["false_sharing"][0];
    let sharers = serde_json::json!([
        {"name": "mine", "writers": [0], "readers": []}, {"name": "yours", "writers": [1], "readers": []},
    ]);
    assert_eq!(line["variables"], sharers);
    assert!(number(&line["transfers"]) > 50.0 && number(&line["cycles"]) > 50.0 * 60.0, "{line}");
    let text = sandbox.run("profile near.s -n 3").exits(0).out;
    assert!(text.contains("mine (written by core 0)"), "{text}");
    sandbox.write("same.s", counters(0).replace("[yours]", "[mine]"));
    for other in ["far.s", "same.s"] {
        assert_eq!(sandbox.json(&format!("profile {other} -n 3"))["false_sharing"], serde_json::json!([]));
    }
}

#[test]
fn a_variable_has_the_counts_that_the_rules_give() {
    // Both ask in cycle 0. Core 0 gets the line from memory in 80 cycles, and core 1 queues for those.
    let text = "!@ observe x\n.data\nx: .word 0\n.text\nP0: ldstub [x], %l0\nld [x], %l0\n\
                P1: ld [x], %l1\nset x, %l2\ncas [%l2], %g0, %l1";
    let profile = Sandbox::new().with("t.s", text).json(&format!("profile t.s -n 2 {QUIET}"));
    let counts = ["misses", "upgrades", "hits", "invalidations", "failed_cas"]
        .map(|key| number(&profile["variables"][0][key]));
    // Core 0's load hits, since core 1's load leaves it a copy. The `cas` then upgrades, and fails.
    assert_eq!(counts, [2.0, 1.0, 1.0, 1.0, 1.0]);
    assert_eq!(profile["variables"][0]["queued"], 80.0);
}

#[test]
fn a_core_that_only_spins_is_not_computing() {
    let text = "!@ observe x\n.data\nx: .word 0\n.text\nP0: ld [x], %l0\nbrz %l0, P0\nnop\n\
                P1: mov 2000, %l1\n1: ld [x], %l0\ndeccc %l1\nbg 1b\nnop\nldstub [x], %l0";
    for model in ["tso", "rmo"] {
        let profile =
            Sandbox::new().with("t.s", text).json(&format!("profile t.s -n 2 --mem {model} {QUIET}"));
        let share = |core: usize| {
            number(&profile["cores"][core]["spinning"]) / number(&profile["cores"][core]["cycles"])
        };
        assert!(share(0) > 0.9 && share(1) == 0.0, "{profile}");
    }
}

#[test]
fn a_thread_is_blocked_for_as_long_as_the_one_that_it_joins_works() {
    let [short, long] = [3000, 4000].map(|rounds| {
        let text = format!(
            ".data\n.align 8\nthread: .xword 0\n.text\nmain: save %sp, -176, %sp\n\
             set thread, %o0\nclr %o1\nset work, %o2\ncall pthread_create\nclr %o3\n\
             ldx [thread], %o0\ncall pthread_join\nclr %o1\nret\nrestore %g0, 0, %o0\n\
             work: mov {rounds}, %o1\n1: deccc %o1\nbg 1b\nnop\nretl\nnop"
        );
        Sandbox::new().with("t.s", text).json(&format!("profile t.s -n 1 {QUIET}"))
    });
    let more = |core: usize, key| number(&long["cores"][core][key]) - number(&short["cores"][core][key]);
    // A round takes three cycles.
    assert_eq!(["computing", "blocked"].map(|key| more(1, key)), [3000.0, 0.0]);
    assert_eq!(["cycles", "blocked", "spinning"].map(|key| more(0, key)), [3000.0, 3000.0, 0.0]);
}

#[test]
fn a_profile_is_of_the_iterations_that_run_does_whatever_the_jobs() {
    let sandbox = Sandbox::new();
    for model in ["sc", "pso", "rmo", "nsw", "tree"] {
        let flags = format!("dekker.s --mem {model} -n 40");
        let (run, profile) =
            (sandbox.json(&format!("run {flags}")), sandbox.json(&format!("profile {flags} -j 1")));
        let sum = |key: &str| {
            40.0 * profile["cores"].as_array().unwrap().iter().map(|it| number(&it[key])).sum::<f64>()
        };
        assert_eq!(profile["cycles"], run["cycles"]["mean"]);
        assert_eq!(
            [sum("cycles").round(), sum("instructions").round()],
            [&run["spent"]["total"], &run["instructions"]].map(number)
        );
        assert_eq!(profile, sandbox.json(&format!("profile {flags} -j 3")));
    }
}

#[test]
fn a_core_that_never_passes_a_label_is_reported() {
    let text = "!@ cores worker(0..3)\n!@ observe x\n.data\nx: .word 0\n.text\n\
                worker: brz %o0, out\nnop\nwon: nop\nout: retl\nnop";
    let sandbox = Sandbox::new().with("t.s", text);
    let label = &sandbox.json("profile t.s -n 5 --at won")["labels"][0];
    assert_eq!((&label["fairness"], &label["starved"]), (&0.75.into(), &serde_json::json!([5, 0, 0, 0])));
    assert!(sandbox.run("profile t.s -n 5 --at won").out.contains("core 0 never passed won"));
    sandbox.run("profile t.s --at wonn").exits(2).warns("did you mean `won`");
}

#[test]
fn only_the_region_is_counted_and_the_clock_times_it() {
    let text = "!@ observe 0:%l3\n.data\nx: .word 0\n.text\nP0: ld [x], %l0\nadd %l0, 1, %l0\n!@ begin\nrd %tick, %l1\n\
                udivx %l0, 1, %l0\nadd %l0, 1, %l0\nrd %tick, %l2\n!@ end\nsub %l2, %l1, %l3";
    let sandbox = Sandbox::new().with("t.s", text);
    let flags = format!("t.s -n 2 {QUIET},pipeline.issue_width=1");
    // The divide issues a cycle after the first `rd`, and takes 24. The `add` and the second `rd` follow.
    let run = sandbox.json(&format!("run {flags}"));
    assert_eq!((&run["outcomes"][0]["state"]["0:%l3"], &run["complete"]), (&26.into(), &false.into()));
    let profile = sandbox.json(&format!("profile {flags}"));
    assert_eq!((&profile["cycles"], &profile["cores"][0]["miss"]), (&28.0.into(), &0.0.into()));
    for engine in ["operational", "speculative", "axiomatic"] {
        let text =
            sandbox.run(&format!("allowed t.s --forall 0:%l3=0 --check --engine {engine}")).exits(3).out;
        assert!(text.contains("cannot know the clock") && !text.contains("PROVED"), "{text}");
    }
}

#[test]
fn a_range_of_cores_is_checked() {
    let sandbox = Sandbox::new();
    for (range, cause) in [("3..1", "empty"), ("0..64", "64"), ("0..1,0..1", "only one"), ("0..x", "decimal")]
    {
        sandbox.run(&format!("profile locks.S --cores worker({range})")).exits(2).warns(cause);
    }
}

#[test]
fn a_study_varies_the_cores_and_a_macro_with_no_search() {
    let sandbox = Sandbox::new();
    let flags = "locks.S --vary D.LOCK=TAS,TTAS,BACKOFF,TICKET,MCS --vary cores=3,12 --cflags=-DN=3 --cflags=-DTHINK=5 -n 1";
    let study = sandbox.json(&format!("sweep {flags} --html plot.html"));
    let points = study["points"].as_array().unwrap();
    for point in points {
        assert_eq!(number(&point["labels"][0]["passes"]), 3.0 * number(&point["set"]["cores"]), "{point}");
    }
    let growth = |lock: usize| {
        let [few, many] =
            [0, 1].map(|index| number(&points[2 * lock + index]["labels"][0]["cycles_per_pass"]));
        many / few
    };
    assert!(growth(3) > 1.5 && growth(4) < 1.2, "ticket {} and MCS {}", growth(3), growth(4));
    assert!(sandbox.read("plot.html").contains("Cycles for each pass of acquired"));
    for (line, cause) in [
        ("locks.S --vary cores=65", "from 1 to 64"),
        ("locks.S --vary D.LOCK=CLH", "LOCK must be"),
        ("locks.S --vary D.1=2", "not the name of a macro"),
        ("sb.s --vary D.N=2", "has no macros"),
        ("sb.s --vary cores=1", "needs 2 or more"),
        ("locks.S --vary cores=2 --check", "no --check"),
    ] {
        sandbox.run(&format!("sweep {line}")).exits(2).warns(cause);
    }
}

#[test]
fn each_bundled_lock_excludes() {
    for lock in ["TAS", "TTAS", "BACKOFF", "TICKET", "MCS"] {
        let macros = format!("--cflags=-DLOCK={lock} --cflags=-DN=3 --cflags=-DTHINK=0");
        let flags = format!("locks.S {macros} --cores worker(0..2) --forall count=9 --config stress -n 30");
        let profile = Sandbox::new().json(&format!("profile {flags}"));
        assert_eq!((&profile["failures"], &profile["timeouts"]), (&0.into(), &0.into()), "{lock}");
    }
}

#[test]
fn fit_comes_nearer_to_a_log_on_a_test_that_it_held_out() {
    let sandbox = Sandbox::new();
    let hardware = "--set chance.start_skew=3200 --format litmus -n 4000";
    sandbox.write("hardware.log", sandbox.run(&format!("run sb.s r.s {hardware}")).exits(0).out);
    let distance = |flags: &str| {
        number(
            &sandbox.json(&format!("run r.s --against hardware.log -n 4000 {flags}"))["hardware"]["distance"],
        )
    };
    assert_eq!(distance("--set chance.start_skew=3200"), 0.0);
    let fit = sandbox.json("fit hardware.log sb.s r.s -n 400 -j 1 -o fitted.toml");
    let [before, after] = ["before", "after"].map(|key| number(&fit["held_out"][key]));
    assert!(before > 0.1 && after < before / 2.0, "{fit}");
    assert_eq!(distance("--config fitted.toml"), after);
    assert!(sandbox.read("fitted.toml").contains("stand in for the test harness"));
    sandbox.run("fit hardware.log sb.s -o hardware.log").exits(2).warns("reads that file");
    sandbox.run("fit hardware.log mp.s").exits(2).warns("none of these programs");
}
