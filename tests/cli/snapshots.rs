//! Pins all that each command prints, and its exit status, on a few programs.
//!
//! After an intended change, run `INSTA_UPDATE=always cargo test --test cli snapshot` and read the diff.

use crate::sandbox::{DIVIDES, Reply, STUCK, Sandbox};
use std::fmt::Write;

const X86_SB: &str = "\
X86 SB
{ x=0; y=0; }
 P0          | P1          ;
 MOV [x],$1  | MOV [y],$1  ;
 MOV EAX,[y] | MOV EAX,[x] ;
exists (0:EAX=0 /\\ 1:EAX=0)
";

const X86_SB_LOG: &str = "\
Test SB Allowed
Histogram (3 states)
12    *>0:EAX=0; 1:EAX=0;
500   :>0:EAX=1; 1:EAX=0;
488   :>0:EAX=0; 1:EAX=1;
Ok
";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new()
        .with("stuck.s", STUCK)
        .with("divides.s", DIVIDES)
        .with("typo.s", "P0: mvo 1, %l0\n")
        .with("suite/SB.litmus", X86_SB)
        .with("hardware.log", X86_SB_LOG);
    for name in ["dekker.s", "dekker-pso.s", "sb.s", "mp.s", "iriw.s", "lb.s", "spinlock.s"] {
        sandbox.write(name, sandbox.run(&format!("examples {name}")).exits(0).out);
    }
    sandbox.write("suite/spinlock.s", sandbox.read("spinlock.s"));
    sandbox
}

/// Each command line, followed by what it printed and its status.
fn transcript(sandbox: &Sandbox, lines: &[&str]) -> String {
    let mut text = String::new();
    for line in lines {
        let Reply { code, out, err } = sandbox.run(line);
        let err: String = err.lines().map(|line| format!("[stderr] {line}\n")).collect();
        writeln!(text, "$ simcpu {line}\n{err}{out}[exit {code}]\n").unwrap();
    }
    text.replace(env!("CARGO_PKG_VERSION"), "VERSION")
}

#[test]
fn allowed() {
    insta::assert_snapshot!(transcript(
        &sandbox(),
        &[
            "allowed dekker.s --mem pso --check",
            "allowed dekker-pso.s --mem pso --check",
            "allowed sb.s --mem all",
            "allowed iriw.s --mem rmo --engine all",
            "allowed stuck.s --check",
            "allowed divides.s",
            "allowed sb.s --check",
            "allowed typo.s",
            "allowed suite --mem sc,pso",
            "allowed sb.s --format json",
            "allowed divides.s --format json",
            "allowed mp.s --mem tso,pso --format csv",
            "allowed suite/SB.litmus --format litmus",
        ]
    ));
}

#[test]
fn run() {
    insta::assert_snapshot!(transcript(
        &sandbox(),
        &[
            "run dekker.s --mem pso --iters 5000 --check",
            "run mp.s --mem sc,pso,rmo --config stress --iters 2000",
            "run sb.s --iters 50000 --jobs 1",
            "run divides.s --iters 200",
            "run stuck.s --iters 3 --max-cycles 1000 --check=observed",
            "run suite/SB.litmus --iters 500 --mem sc,tso --against hardware.log --check",
            "run sb.s --iters 500 --format json",
            "run mp.s --mem nsw,tree --iters 500 --format csv",
            "run suite/SB.litmus --iters 500 --format litmus",
        ]
    ));
}

#[test]
fn trace() {
    insta::assert_snapshot!(transcript(
        &sandbox(),
        &[
            "trace dekker.s --mem pso --check",
            "trace dekker-pso.s --mem pso --check",
            "trace sb.s --mem sc",
            "trace lb.s --mem rmo",
            "trace iriw.s --mem tree",
            "trace sb.s --iter 7",
            "trace stuck.s --hang",
            "trace divides.s --fault",
            "trace sb.s --format json",
            "trace mp.s --format json",
        ]
    ));
}

#[test]
fn fence() {
    let sandbox = sandbox();
    let printed = transcript(
        &sandbox,
        &[
            "fence dekker.s --mem pso --iters 1000 -o fenced.s",
            "fence fenced.s --mem tso --audit --iters 1000",
            "fence dekker-pso.s --mem pso --iters 100 --check",
            "fence mp.s --mem rmo --goal robust --iters 100 --check",
            "fence divides.s --iters 100",
            "fence suite/SB.litmus --iters 100 --format json",
            "fence spinlock.s --mem pso,rmo --iters 100 --format csv",
        ],
    );
    insta::assert_snapshot!(printed + &sandbox.read("fenced.s"));
}

#[test]
fn races() {
    insta::assert_snapshot!(transcript(
        &sandbox(),
        &[
            "races sb.s --check",
            "races spinlock.s --mem tso,pso",
            "races mp.s --mem pso --format json",
            "races mp.s sb.s --format csv",
        ]
    ));
}

#[test]
fn sweep() {
    insta::assert_snapshot!(transcript(
        &sandbox(),
        &[
            "sweep dekker.s --mem pso --vary buffer.depth=1,4 --vary cache.miss=50,100 --iters 500",
            "sweep sb.s --vary buffer.delay=0,50 --iters 200 --format json",
            "sweep sb.s --vary buffer.delay=0,50 --iters 200 --format csv",
        ]
    ));
}

#[test]
fn merge() {
    let sandbox = sandbox();
    for index in 1..=2 {
        let shard = sandbox.run(&format!("run dekker.s --mem pso --iters 2000 --shard {index}/2"));
        sandbox.write(&format!("{index}.json"), shard.exits(0).out);
    }
    insta::assert_snapshot!(transcript(
        &sandbox,
        &[
            "merge 1.json 2.json --check",
            "merge 2.json 1.json --format json",
            "merge 1.json 2.json --format csv",
            "merge 1.json",
            "merge 1.json 1.json 2.json",
        ]
    ));
}

#[test]
fn catalogs() {
    insta::assert_snapshot!(transcript(
        &Sandbox::new(),
        &["examples", "models", "configs", "gen PodWR Fre PodWR Fre -o -", "gen --random 1 --seed 3 -o -"]
    ));
}
