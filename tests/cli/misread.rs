//! Where the check is known to read the wrong thing, no command proves anything.

use crate::sandbox::Sandbox;

/// `a+8` is read as 4 bytes, which are the high half of what is stored.
const HALF_READ: &str = "!@ ~exists a+8=1\n.data\na: .skip 32\n.text\nP0: mov 1, %l0\nstx %l0, [a+8]\n";

#[test]
fn no_command_proves_a_misread_claim() {
    let sandbox = Sandbox::new().with("t.s", HALF_READ);
    for command in ["allowed", "run --iters 10", "trace", "fence --iters 10"] {
        let reply = sandbox.run(&format!("{command} t.s --check")).exits(2);
        reply.prints("MISREAD").prints("`a+8:i64`").omits("PROVED");
    }
    sandbox.run("run t.s --iters 10 --check=observed").exits(2);
    sandbox.run("allowed t.s --exists a+8=1").exits(0).prints("MISREAD").omits("IMPOSSIBLE");
    sandbox.run("trace t.s --forall true --outcome a+8=1").prints("MISREAD").omits("IMPOSSIBLE");
    assert_eq!(sandbox.json("allowed t.s")["verdict"], "unknown");
    sandbox.run("races t.s --check").exits(0);
    sandbox.run("allowed t.s --check --never a+8:i32=1").exits(0);
    sandbox.run("allowed t.s --check --never a+8:i64=1").exits(1);
}

#[test]
fn nor_does_the_library() {
    let program = simcpu::parse("t.s", HALF_READ).unwrap();
    assert_eq!(simcpu::allowed(&program, simcpu::Model::Tso).verdict, simcpu::Verdict::Unknown);
    assert!(!simcpu::fence(&program, simcpu::Model::Tso).unwrap().verified);
}
