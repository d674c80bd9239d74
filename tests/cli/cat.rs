//! `.cat` models, through each command that takes one.

use crate::sandbox::Sandbox;
use serde_json::json;

/// Has `mine.cat`, made as docs/cat.md describes.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    let tso = sandbox.run("models tso").exits(0).out;
    for name in ["sb.s", "dekker.s"] {
        sandbox.write(name, sandbox.run(&format!("examples {name}")).out);
    }
    sandbox.with("mine.cat", tso.replace("[M]; po; [Store]", "po-loc; [Store]"))
}

#[test]
fn one_changed_line_is_told_apart() {
    let sandbox = sandbox();
    sandbox.run("gen --distinguish tso,mine.cat").exits(0).prints("MP.s");
    let findings = sandbox.run("allowed mp.s --mem tso,mine.cat --format json").exits(0).objects();
    let answers: Vec<_> = findings.iter().map(|it| json!([it["model"], it["exists"]])).collect();
    assert_eq!(answers, [json!(["tso", false]), json!(["mine.cat", true])]);
    sandbox.run("trace mp.s --mem mine.cat").exits(0).prints("POSSIBLE");
    sandbox.run("trace mp+ss.s --mem mine.cat").exits(0).prints("global-order").prints("in ppo");
}

#[test]
fn a_judge_s_objection_is_a_finding() {
    let sandbox = sandbox();
    let run = "run sb.s --mem tso --config stress -n 2000 --judge";
    sandbox.run(&format!("{run} sc.cat")).exits(0).prints("REFUTED").omits("BUG").prints("--mem tso");
    sandbox.run(&format!("{run} sc --check")).exits(1);
    sandbox.run(&format!("{run} mine.cat")).exits(0).prints("CONSISTENT");
}

#[test]
fn a_hardware_log_needs_no_machine() {
    let test = "X86 SB\n{ }\nP0 | P1 ;\nMOV [x],$1 | MOV [y],$1 ;\nMOV EAX,[y] | MOV EAX,[x] ;\nexists (0:EAX=0 /\\ 1:EAX=0)";
    let log = "Test SB Allowed\nHistogram (1 states)\n12 *>0:EAX=0; 1:EAX=0;\nOk\n";
    let sandbox = sandbox().with("sb.litmus", test).with("chip.log", log);
    let run = "run sb.litmus -n 100 --against chip.log --check --mem";
    sandbox.run(&format!("{run} mine.cat")).exits(0).prints("CONSISTENT");
    sandbox.run(&format!("{run} tso,sc.cat")).exits(1).prints("REFUTED");
}

#[test]
fn includes_are_sought_in_order() {
    let sandbox =
        Sandbox::new().with("m/top.cat", "include \"tso.cat\"").with("lib/tso.cat", "include \"sc.cat\"");
    let exists =
        |flags: &str| sandbox.json(&format!("allowed sb.s --mem m/top.cat {flags}"))["exists"].clone();
    assert_eq!([exists(""), exists("--cat-path lib")], [true, false]);
    sandbox.write("m/tso.cat", "include \"top.cat\"\nif \"strong\" acyclic po | fr end");
    assert_eq!([exists("--cat-path lib"), exists("--variant strong")], [true, false]);
}

#[test]
fn what_needs_a_machine_is_refused() {
    let sandbox = sandbox().with("bad.cat", "let a = po\nacyclic a | W\n");
    for command in ["run", "fence", "races", "allowed --engine speculative", "trace --iter 1"] {
        sandbox.run(&format!("{command} dekker.s --mem mine.cat")).exits(2).warns("mine.cat");
    }
    sandbox.run("allowed sb.s --mem bad.cat").exits(2).warns("bad.cat:2:13").warns("a set");
    sandbox.run("allowed sb.s --mem absent.cat").exits(2).warns("cannot read absent.cat");
}

#[test]
fn an_unrolled_loop_proves_nothing() {
    sandbox()
        .run("allowed dekker.s --mem sc.cat --unroll 1 --check")
        .exits(3)
        .prints("unrolled")
        .omits("PROVED");
}

#[test]
fn a_likely_slip_gets_a_warning() {
    let sandbox = sandbox().with("empty.cat", "").with("v.cat", "if \"strong\" include \"sc.cat\" end");
    sandbox.run("allowed sb.s --mem empty.cat").exits(0).warns("has no check");
    sandbox.run("allowed sb.s --mem v.cat --variant strogn").exits(0).warns("--variant strogn has no effect");
    assert_eq!(sandbox.run("allowed sb.s --mem v.cat --variant strong").exits(0).err, "");
}

#[test]
fn a_model_that_is_only_a_file_needs_no_extension() {
    assert_eq!(sandbox().json("allowed lb.s --mem tso-early-stores")["exists"], true);
}
