use crate::sandbox::{DIVIDES, STUCK, Sandbox};

const SB: &str = "\
X86 SB
{ }
 P0          | P1          ;
 MOV [x],$1  | MOV [y],$1  ;
 MOV EAX,[y] | MOV EAX,[x] ;
exists (0:EAX=0 /\\ 1:EAX=0)
";

const LOG: &str = "\
Test SB Allowed
Histogram (3 states)
12    *>0:EAX=0; 1:EAX=0;
500   :>0:EAX=1; 1:EAX=0;
488   :>0:EAX=0; 1:EAX=1;
Ok
";

fn sandbox() -> Sandbox {
    Sandbox::new().with("sb.litmus", SB).with("chip.log", LOG)
}

#[test]
fn allowed_prints_herds_log() {
    let expected = "\
Test SB Allowed
States 3
0:EAX=0; 1:EAX=1;
0:EAX=1; 1:EAX=0;
0:EAX=1; 1:EAX=1;
No
Witnesses
Positive: 0 Negative: 3
Condition exists (0:EAX=0 /\\ 1:EAX=0)
Observation SB Never 0 3

";
    assert_eq!(sandbox().run("allowed sb.litmus --mem sc --format litmus").exits(0).out, expected);
}

#[test]
fn the_log_of_a_run_reads_back_as_hardware() {
    let sandbox = sandbox();
    sandbox.write("own.log", sandbox.run("run sb.litmus --iters 1e4 --format litmus").exits(0).out);
    let result = sandbox.json("run sb.litmus --iters 1e4 --against own.log --check");
    let outcomes = result["outcomes"].as_array().unwrap();
    assert!(outcomes.len() == 4 && outcomes.iter().all(|outcome| outcome["hardware"] == outcome["count"]));
}

#[test]
fn names_in_a_log_are_those_that_herds_tools_read() {
    let sandbox =
        sandbox().with("t.s", "!@ observe 0:%o0 buf+4\n.data\nbuf: .word 1, 2\n.text\nP0: ld [buf], %o0\n");
    sandbox
        .write("own.log", sandbox.run("run t.s --iters 5 --format litmus").prints("0:o0=1; [buf.4]=2;").out);
    sandbox.run("run t.s --iters 5 --against own.log --check").exits(0);
}

#[test]
fn a_log_does_not_validate_a_program_that_faults_or_never_finishes() {
    let sandbox = sandbox().with("stuck.s", STUCK).with("divides.s", DIVIDES);
    for command in ["allowed", "run --iters 100 --max-cycles 1000"] {
        sandbox.run(&format!("{command} stuck.s --format litmus")).prints("Loop No");
        sandbox.run(&format!("{command} divides.s --format litmus")).prints("Undef");
    }
}

#[test]
fn hardware_that_the_model_forbids_fails_the_check() {
    let sandbox = sandbox();
    let line = "run sb.litmus --iters 100 --against chip.log --check";
    sandbox.run(line).exits(0).fits().prints("CONSISTENT");
    sandbox.run(&format!("{line} --mem sc")).exits(1).fits().prints("sc forbids: 0:EAX=0 1:EAX=0 (12 times)");
    sandbox.run(&format!("{line} --mem sc --max-states 1")).exits(3);
}

#[test]
fn a_log_of_other_tests_checks_nothing() {
    let sandbox = sandbox().with("other.log", LOG.replace("SB", "MP"));
    sandbox.run("run sb.litmus --iters 10 --against other.log --check").exits(2).warns("no test named SB");
    sandbox.run("run sb.litmus --against sb.litmus").exits(2).warns("no test was found");
}

#[test]
fn arrays_are_spelt_as_the_test_names_them_and_read_back() {
    let test = "X86_64 A\n{ int t[2]; 0:rbx=t; }\nP0;\nmovl $-2,(%rbx);\n";
    for (question, state) in [
        ("locations [t;]", ">t={-2,0};"),
        ("exists (t={-2,0})", ">t={-2,0};"),
        ("exists (t[0]=-2 /\\ t[1]=0)", ">t[0]=-2; t[1]=0;"),
    ] {
        let sandbox = Sandbox::new().with("a.litmus", format!("{test}{question}"));
        sandbox.write("own.log", sandbox.run("run a.litmus --iters 5 --format litmus").prints(state).out);
        sandbox.run("run a.litmus --iters 5 --against own.log --check").exits(0);
        sandbox.write("other.log", "Test A Allowed\nHistogram (1 states)\n5 :>t={0,-2};\n");
        sandbox.run("run a.litmus --iters 5 --against other.log --check").exits(1);
    }
}

#[test]
fn a_log_without_kinds_is_read() {
    let sandbox = sandbox().with("bare.log", LOG.replace(" Allowed\n", ""));
    sandbox
        .run("run sb.litmus --iters 100 --against bare.log --check --mem sc")
        .exits(1)
        .prints("(12 times)");
}
