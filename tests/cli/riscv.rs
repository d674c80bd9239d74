//! RISC-V tests, through each command that takes one.

use crate::sandbox::Sandbox;

fn message_passing(rows: &str) -> String {
    let start = "{ 0:x5=1; 0:x6=x; 0:x7=y; 1:x6=x; 1:x7=y; }";
    format!("RISCV MP\n{start}\n P0 | P1 ;\n{rows}exists (1:a0=1 /\\ 1:a1=0)\n")
}

fn sandbox() -> Sandbox {
    let plain = message_passing(" sw x5,0(x6) | lw a0,0(x7) ;\n sw x5,0(x7) | lw a1,0(x6) ;\n");
    let store_buffering =
        message_passing(" sw x5,0(x6) | li a0,1 ;\n | sw a0,0(x7) ;\n lw a1,0(x7) | lw a1,0(x6) ;\n");
    Sandbox::new()
        .with("released.litmus", plain.replace("sw x5,0(x7)", "sw.rl x5,0(x7)"))
        .with("sb.litmus", store_buffering.replace("1:a0=1", "0:a1=0"))
        .with("mp.litmus", plain)
}

#[test]
fn each_test_gets_its_own_usual_model() {
    let sandbox = sandbox();
    let models = |command: &str| {
        let findings = sandbox.run(&format!("{command} --format json")).exits(0).objects();
        findings.iter().map(|it| it["model"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(models("allowed sb.s mp.litmus"), ["tso", "rvwmo"]);
    assert_eq!(models("run -n 10 mp.litmus sb.s"), ["rvwmo", "tso"]);
    assert_eq!(models("allowed mp.litmus --mem all"), ["sc", "tso", "rvwmo"]);
    sandbox.run("run mp.litmus --mem tso").exits(2).warns("--mem rvwmo");
    sandbox.run("allowed mp.litmus --mem tree").exits(2).warns("RISC-V");
    sandbox.run("races mp.litmus").exits(2).warns("RISC-V");
}

#[test]
fn a_run_shows_the_weak_outcome_and_its_shards_merge() {
    let (sandbox, run) = (sandbox(), "run mp.litmus --config stress -n 20000");
    let whole = sandbox.json(run);
    let is_seen_and_weak = |it: &serde_json::Value| it["weak"] == true && it["count"] != 0;
    assert!(whole["outcomes"].as_array().unwrap().iter().any(is_seen_and_weak));
    for shard in [1, 2] {
        sandbox
            .write(&format!("{shard}.json"), sandbox.run(&format!("{run} --shard {shard}/2")).exits(0).out);
    }
    assert_eq!(sandbox.json("merge 1.json 2.json")["outcomes"], whole["outcomes"]);
}

#[test]
fn a_trace_does_not_reorder_what_a_release_orders() {
    sandbox().run("trace released.litmus").exits(0).prints("before its earlier load of y");
}

#[test]
fn fence_writes_the_weakest_fences_of_risc_v() {
    let sandbox = sandbox();
    for (name, fences) in
        [("mp", &["fence w,w", "fence r,r"][..]), ("released", &["fence r,r"]), ("sb", &["fence w,r"; 2])]
    {
        sandbox
            .run(&format!("fence {name}.litmus --iters 100 -o fenced.litmus"))
            .exits(0)
            .prints("PROVED")
            .prints("Fewer cannot");
        let text = sandbox.read("fenced.litmus");
        let cells = text.split(['|', ';', '\n']).map(str::trim);
        assert_eq!(cells.filter(|cell| cell.starts_with("fence")).collect::<Vec<_>>(), fences, "{text}");
        assert_eq!(sandbox.json("allowed fenced.litmus")["exists"], false);
    }
}

#[test]
fn an_audit_weakens_a_fence_and_a_loop_is_refused() {
    let fenced =
        " sw x5,0(x6) | lw a0,0(x7) ;\n fence | fence.tso ;\n sw x5,0(x7) | fence.i ;\n | lw a1,0(x6) ;\n";
    let spinning = " sw x5,0(x6) | L: lw a0,0(x7) ;\n sw x5,0(x7) | beqz a0,L ;\n | lw a1,0(x6) ;\n";
    let sandbox = Sandbox::new()
        .with("fenced.litmus", message_passing(fenced))
        .with("spin.litmus", message_passing(spinning));
    sandbox.run("fence fenced.litmus --audit --iters 100 -o slim.litmus").exits(0);
    let slim = sandbox.read("slim.litmus");
    assert!(["fence w,w", "fence r,r", "fence.i"].iter().all(|it| slim.contains(it)), "{slim}");
    sandbox.run("fence spin.litmus").exits(2).warns("loop");
}
