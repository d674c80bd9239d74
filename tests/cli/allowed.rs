use crate::sandbox::{BOTH_MISS, DIVIDES, Reply, SB, STUCK, Sandbox, claiming_sb};
use serde_json::json;

#[test]
fn json_lists_each_outcome_once_and_marks_the_weak_one() {
    let result = Sandbox::new().with("t.s", SB).json(&format!("allowed t.s --exists '{BOTH_MISS}'"));
    let outcomes = result["outcomes"].as_array().unwrap();
    assert_eq!(outcomes.len(), 4);
    assert_eq!(outcomes[0], json!({"state": {"0:%o0": 0, "1:%o0": 0}, "weak": true, "satisfies": true}));
    assert!(outcomes[1..].iter().all(|outcome| outcome["weak"] == false && outcome["satisfies"] == false));
    let fields = ["program", "model", "complete", "can_hang", "exists", "verdict"].map(|key| &result[key]);
    assert_eq!(json!(fields), json!(["t", "tso", true, false, true, "unknown"]));
}

#[test]
fn a_comparison_shows_which_model_first_admits_an_outcome() {
    let reply = Sandbox::new().with("t.s", claiming_sb()).run("allowed t.s --mem PSO,sc,tso").exits(0).fits();
    reply
        .prints("✗ 0 0 │ ● · ● tso weak")
        .prints("VIOLATED Under pso and tso, the claim can fail.")
        .prints("PROVED Under sc, the claim holds in every execution")
        .prints("simcpu trace t.s --mem pso");
}

#[test]
fn a_cut_names_its_limit_and_the_flag_that_raises_it() {
    let sandbox = Sandbox::new();
    sandbox
        .run("allowed dekker-pso.s --max-states 5")
        .exits(3)
        .prints("--max-states raises it")
        .omits("PROVED");
    let endless = "!@ forall x=0\n.data\nx: .word 0\ny: .word 0\n.text\n\
        P0: xor %l1, 1, %l1\nst %l1, [x]\nld [y], %o0\nbrz %o0, P0\nnop\n\
        P1: mov 1, %l0\nst %l0, [y]\nswap [x], %l0\n";
    let reply =
        sandbox.with("t.s", endless).run("allowed t.s --max-buffer 4 --no-reduce buffer-summaries").exits(3);
    reply.prints("4 stores in one buffer, in the loop of core 0 at line").prints("--max-buffer raises it");
}

#[test]
fn faults_and_hangs_point_at_their_lines() {
    let sandbox = Sandbox::new().with("divides.s", DIVIDES).with("stuck.s", STUCK);
    sandbox
        .run("allowed divides.s")
        .exits(0)
        .prints("division by zero in core 1 at line 8 (`udivx %o0, %o0, %o1`)");
    sandbox.run("allowed stuck.s").exits(0).prints("no execution ever finishes").omits("PROVED");
    let fault = &sandbox.json("allowed divides.s")["faults"][0];
    assert_eq!(json!([fault["core"], fault["line"], fault["kind"]]), json!([1, 8, "division-by-zero"]));
}

#[test]
fn all_skips_a_model_that_an_engine_lacks_but_naming_it_is_an_error() {
    let sandbox = Sandbox::new();
    let reply = sandbox.run("allowed sb.s --mem all --engine speculative --format json").exits(0);
    assert_eq!(reply.warns("skipping tree").objects().len(), 7);
    sandbox.run("allowed sb.s --mem tree --engine speculative").exits(2).warns("only the operational engine");
    sandbox.run("allowed sb.s --engine ALL").exits(0).prints("the engines agree");
}

#[test]
fn a_topology_changes_who_sees_a_store_early() {
    let sandbox = Sandbox::new();
    let exists =
        |flags| sandbox.json(&format!("allowed iriw-paired+lls.s --mem tree {flags}"))["exists"].clone();
    assert_eq!([exists(""), exists("--topology '(0 1 2 3)'")], [true, false]);
    sandbox.run("allowed sb.s --mem tree --topology '(0 1 2)'").exits(2).warns("has 2 cores");
    sandbox.run("allowed sb.s --topology '(0 1)'").exits(2).warns("--mem tree");
}

#[test]
fn spec_states_its_range_of_guesses() {
    Sandbox::new().run("allowed thin-air.s --mem spec").exits(0).prints("guesses only 0, initial values");
}

#[test]
fn a_condition_of_another_width_than_the_store_gets_the_suffix() {
    let program = ".data\n.align 8\nbad: .skip 24\n.text\nP0: mov 1, %l0\nstx %l0, [bad]\n";
    let sandbox = Sandbox::new().with("t.s", program);
    sandbox.run("allowed t.s --forall bad=0").warns("write `bad:i64`");
    assert_eq!(sandbox.run("allowed t.s --forall bad:i64=0 --check").exits(1).err, "");
    assert_eq!(sandbox.run("allowed t.s --forall bad:i32=0 --check").exits(0).err, "");
}

#[test]
fn standard_input_is_a_file() {
    let sandbox = Sandbox::new().with("t.s", claiming_sb());
    let input = std::fs::File::open(sandbox.path().join("t.s")).unwrap();
    Reply::of(sandbox.command("allowed - --mem sc --check").stdin(input)).exits(0).prints("PROVED");
}

#[test]
fn a_users_text_stays_text() {
    let sandbox = Sandbox::new().with("=a\x1b[2J,'$(x)'.s", claiming_sb());
    let reply =
        |format| Reply::of(sandbox.command(&format!("allowed --format {format}")).arg("=a\x1b[2J,'$(x)'.s"));
    assert!(!reply("text").exits(0).out.contains('\x1b'));
    reply("csv").exits(0).prints("\"'=a\\u{1b}[2J,'$(x)'\",tso,outcome");
}

#[test]
fn without_idle_rounds_a_spin_loop_cuts_the_search_and_proves_nothing() {
    let text = "!@ forall 1:%o0=1\n.data\nx: .word 0\n.text\nP0: mov 1, %l0\nst %l0, [x]\n\
                P1: ld [x], %o0\nbrz %o0, P1\nnop\n";
    let sandbox = Sandbox::new().with("spin.s", text);
    sandbox.run("allowed spin.s --mem rmo --check").exits(0);
    for off in ["idle-rounds", "all"] {
        let reply = sandbox.run(&format!("allowed spin.s --mem rmo --check --no-reduce {off} --format json"));
        let result = &reply.exits(3).objects()[0];
        assert_eq!(result["settings"]["reductions"]["idle_rounds"], false);
        assert_eq!((&result["complete"], &result["verdict"]), (&false.into(), &"unknown".into()));
    }
}

#[test]
fn every_engine_carries_a_loaded_value_through_a_flush_of_the_windows() {
    let core = |mine, other, result| {
        format!(
            "mov 1, %l1; st %l1, [{mine}]; ld [{other}], %l0; call f; nop; inc 5, %l0; st %l0, [{result}]"
        )
    };
    let program = format!(
        "!@ observe a b\n.data; x: .word 0; y: .word 0; a: .word 0; b: .word 0; .text
        f: save %sp, -176, %sp; flushw; ret; restore\nP0: {}\nP1: {}",
        core("x", "y", "a"),
        core("y", "x", "b")
    );
    let sandbox = Sandbox::new().with("t.s", program);
    for engine in ["", "--engine speculative", "--engine axiomatic"] {
        for (model, weak) in [("sc", ""), ("tso", "[a]=5; [b]=5; "), ("rmo", "[a]=5; [b]=5; ")] {
            let states = format!("{weak}[a]=5; [b]=6; [a]=6; [b]=5; [a]=6; [b]=6; Ok");
            let heading = format!("States {}", 3 + usize::from(!weak.is_empty()));
            let line = format!("allowed t.s --mem {model} {engine} --format litmus");
            sandbox.run(&line).exits(0).prints(&format!("{heading} {states}"));
        }
    }
}
