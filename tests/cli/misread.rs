//! Where the check is known to read the wrong thing, no command proves anything.

use crate::sandbox::{BOTH_MISS, Reply, Sandbox, claiming_sb};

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
    let result = sandbox.json("allowed t.s");
    assert_eq!(result["verdict"], "unknown");
    assert!(result["misreadings"][0].as_str().unwrap().contains("`a+8` has no declared width"));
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

#[test]
fn the_library_preprocesses_too() {
    let verdict = |name| {
        let program = simcpu::parse(name, guarded_sb("#if 0")).unwrap();
        (simcpu::allowed(&program, simcpu::Model::Tso).verdict, program.warnings().contains("`#if`"))
    };
    assert_eq!(verdict("t.S"), (simcpu::Verdict::Violated, false));
    assert_eq!(verdict("t.s"), (simcpu::Verdict::Proved, true));
}

/// Store buffering, with both barriers under `guard`.
fn guarded_sb(guard: &str) -> String {
    claiming_sb().replace("        ld", &format!("{guard}\n        membar #StoreLoad\n#endif\n        ld"))
}

#[test]
fn a_capital_s_file_is_preprocessed_with_no_compiler() {
    let text = format!("#include <config.h>\n{}", guarded_sb("#if FENCED"));
    let sandbox =
        Sandbox::new().with("d/t.S", &text).with("h/config.h", "#ifndef FENCED\n#define FENCED 0\n#endif\n");
    let run = |line: &str| Reply::of(sandbox.command(line).env("PATH", sandbox.path()));
    run("allowed d --check --cflags=-Ih").exits(1);
    run("allowed d/t.S --check --cflags '-I h -DFENCED'").exits(0).prints("PROVED");
    run("allowed d/t.S --check --cflags=-DFENCED").exits(2).warns("the header config.h was not found");
    run("allowed d/t.S --cflags=-Ih").prints("--cflags=-Ih");

    run("fence d/t.S --cflags=-Ih --iters 10 -o d/fenced.S").exits(0).prints("With 2 new fences");
    let fenced = sandbox.read("d/fenced.S");
    assert_eq!(fenced.replace("]\n        membar #StoreLoad\n#if", "]\n#if"), text);
    run("allowed d/fenced.S --check --cflags=-Ih").exits(0);

    // A shard holds its headers.
    sandbox
        .write("shard.json", run("run d/t.S --cflags=-Ih --iters 10 --shard 1/1 --format json").exits(0).out);
    std::fs::remove_dir_all(sandbox.path().join("h")).unwrap();
    run("merge shard.json --check").exits(1);
}

#[test]
fn misread_code_is_not_race_free_either() {
    let sandbox =
        Sandbox::new().with("t.s", claiming_sb().replace("P1:", "retl\nnop\np1:").replace(BOTH_MISS, "x=2"));
    sandbox
        .run("races t.s --check")
        .exits(2)
        .prints("no core starts at `p1`")
        .omits("RACE-FREE")
        .omits("ROBUST ");
    assert!(sandbox.json("races t.s")["race_free"].is_null());
}

#[test]
fn a_sign_that_only_the_search_shows_is_a_misreading() {
    let text = "!@ ~exists 0:%o0=-1\n.data\nx: .word -1\n.text\nP0: ld [x], %l0\nmov %l0, %o0\n";
    let sandbox = Sandbox::new().with("t.s", text);
    sandbox.run("allowed t.s --check").exits(2).prints("can end as 4294967295 but never as -1");
    sandbox.run("fence t.s --iters 10").exits(2).omits("PROVED");
    sandbox.run("allowed t.s --check --never 0:%o0:i32=-1").exits(1);
    sandbox.run("allowed t.s --check --init x=1").exits(0);
}

#[test]
fn a_store_that_bears_a_guess_out_or_a_byte_atomic_is_no_misreading() {
    let sandbox = Sandbox::new()
        .with("guess.s", "!@ forall a=1\n.data\na: .skip 16\n.text\nP0: stx %g0, [a]\nmov 1, %l0\nst %l0, [a]\n")
        .with("byte.s", "!@ forall b=1\n.data\nb: .byte 0, 0, 0, 0\n.text\nP0: set b, %l0\nset 1 << 24, %l1\ncas [%l0], %g0, %l1\n");
    sandbox.run("allowed guess.s --check").exits(0);
    assert_eq!(sandbox.run("allowed byte.s --check").exits(0).err, "");
}

#[test]
fn cpp_has_a_message_of_its_own() {
    let sandbox =
        Sandbox::new().with("t.cpp", "#include <atomic>\nstd::atomic<int> x;\nvoid P0() { x = 1; }\n");
    sandbox.run("allowed t.cpp").exits(2).warns("C++ is not supported").warns("extern \"C\"");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn what_is_checked_in_c_survives_the_optimiser_at_its_own_width() {
    let sandbox = Sandbox::new().with("last.h", "static inline void P1(void) { x = 2; }\n");
    let first = "volatile int x; void P0(void) { x = 1; }";
    for (claim, text, status) in [
        ("x=1", format!("{first} static void P1(void) {{ x = 2; }}"), 1),
        ("x=1", format!("{first} inline void P1(void) {{ x = 2; }}"), 1),
        ("x=1", format!("{first}\n#include \"last.h\""), 1),
        ("x=1", format!("{first} /* There is no P1. */"), 0),
        ("x=5", "static int x; int y; void P0(void) { x = 5; } void P1(void) { y = x; }".into(), 0),
        ("x=5", "static int x; void P0(void) { x = 5; }".into(), 0),
        ("a+8=1", "long a[4]; void P0(void) { a[1] = 1; }".into(), 0),
        ("a=1 /\\ a+4=2", "int a[2]; void P0(void) { a[0] = 1; a[1] = 2; }".into(), 0),
        ("a+6=1", "static _Atomic short a[2][2] = {{7}}; void P0(void) { a[1][1] = 1; }".into(), 0),
        ("p=y", "int y, *p; void P0(void) { p = &y; p[0] = 1; }".into(), 0),
        ("s+8!=1", "struct { int a; long b; } s = {1, 2}; void P0(void) { s.b = 1; }".into(), 1),
    ] {
        sandbox.write("t.c", &text);
        for compiler in ["sparc64-linux-gnu-gcc", "clang"] {
            let reply = sandbox.run(&format!("allowed t.c --check --cc {compiler} --forall '{claim}'"));
            assert_eq!(
                (reply.code, reply.err.is_empty()),
                (status, status != 2),
                "{compiler}: {text}\n{reply:?}"
            );
        }
    }
    sandbox.write("t.c", "void abort(void);\nstatic void P0(void) {\n    abort();\n}\n");
    for compiler in ["sparc64-linux-gnu-gcc", "clang"] {
        assert_eq!(
            sandbox.json(&format!("allowed t.c --cc {compiler}"))["faults"][0]["line"],
            3,
            "{compiler}"
        );
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn assertions_in_a_c_function_that_nothing_runs_are_not_passed_over() {
    let check = "void abort(void);\nvolatile int x;\nvoid check(void) {\n    if (x != 1) abort();\n}\n";
    let sandbox = Sandbox::new()
        .with("idle.c", format!("{check}void P0(void) {{ x = 2; }}\n"))
        .with("inlined.c", format!("{check}void P0(void) {{ x = 1; check(); }}\n"));
    for compiler in ["sparc64-linux-gnu-gcc", "clang"] {
        let run = |line: &str| sandbox.run(&format!("allowed --check --cc {compiler} {line}"));
        run("idle.c").exits(2).prints("no core can reach any of the assertions");
        run("idle.c --forall x=2").exits(0).warns("no core runs `check`");
        run("idle.c --final check").exits(1);
        assert_eq!(run("inlined.c").exits(0).err, "");
    }
}

#[test]
fn advice_on_a_litmus_file_is_in_its_syntax() {
    let text = "X86_64 T\n{ x=0; }\n P0 ;\n movq $4294967296,%rax ;\n movq %rax,(x) ;\nforall (x=0)\n";
    let sandbox =
        Sandbox::new().with("t.litmus", text).with("advised.litmus", text.replace("{ x", "{ int64_t x"));
    assert!(!sandbox.run("allowed t.litmus").exits(0).warns("`int64_t`").err.contains(":i64"));
    assert_eq!(sandbox.run("allowed advised.litmus --check").exits(1).err, "");
}

const X: &str = "!@ forall x=0\n.data\nx: .word 0\n.text\n";

#[test]
fn a_macro_that_only_a_compiler_knows_must_be_settled() {
    let guarded = |test: &str| format!("{X}P0: mov 1, %l0\n#if {test}\nst %l0, [x]\n#endif\n");
    let sandbox = Sandbox::new()
        .with("int.S", guarded("__SIZEOF_INT__ == 4"))
        .with("pic.S", guarded("defined __PIC__"));
    sandbox.run("allowed int.S --check").exits(1);
    sandbox.run("allowed pic.S --check").exits(2).warns("-U__PIC__");
    sandbox.run("allowed pic.S --check --cflags=-U__PIC__").exits(0);
    sandbox.run("allowed pic.S --check --cflags=-D__PIC__=2").exits(1);
}

#[test]
fn a_misspelt_entry_is_not_excused_by_its_own_directives() {
    let routine = ".type p1, #function\np1: retl\nnop\n.size p1, .-p1\n";
    let sandbox = Sandbox::new()
        .with("idle.s", format!("{X}P0: retl\nnop\n{routine}"))
        .with("called.s", format!("{X}{routine}P0: call p1\nnop\n"));
    sandbox.run("allowed idle.s --check").exits(2).prints("MISREAD");
    sandbox.run("allowed called.s --check").exits(0);
}

#[test]
fn a_routine_without_a_return_is_noticed_behind_an_indirect_call() {
    let calling = |routine: &str| {
        format!("{X}P0: set f, %g1\ncall %g1\nnop\nba done\nnop\nf: {routine}\ndone:\nP1: nop\n")
    };
    let sandbox = Sandbox::new().with("falls.s", calling("nop")).with("returns.s", calling("retl\nnop"));
    sandbox.run("allowed falls.s").warns("in the middle of a call");
    assert_eq!(sandbox.run("allowed returns.s --check").exits(0).err, "");
}

#[test]
fn no_output_replaces_a_header() {
    let sandbox = Sandbox::new().with("lock.h", "int lock;\n");
    sandbox.run("allowed sb.s --html lock.h").exits(2).warns("source file");
    assert_eq!(sandbox.read("lock.h"), "int lock;\n");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn a_misspelt_entry_in_c_is_a_misreading_even_if_static() {
    let text = "volatile int x;\nasm(\"!@ forall x=1\");\nvoid P0(void) { x = 1; }\nstatic void p1(void) { x = 2; }\n";
    for compiler in ["sparc64-linux-gnu-gcc", "clang"] {
        Sandbox::new()
            .with("t.c", text)
            .run(&format!("allowed t.c --check --cc {compiler}"))
            .exits(2)
            .warns("`P1`");
    }
}
