//! C in one step.

use crate::sandbox::{Reply, Sandbox};

const PUBLISH: &str = r#"#include <stdatomic.h>
void abort(void);
int data;
atomic_int ready;

void P0(void) {
    data = 42;
    atomic_store_explicit(&ready, 1, ORDER);
}

void P1(void) {
    while (!atomic_load_explicit(&ready, memory_order_acquire)) {}
    if (data != 42) abort();
}
"#;

fn publish(order: &str) -> String {
    PUBLISH.replace("ORDER", &format!("memory_order_{order}"))
}

#[test]
fn without_a_compiler_it_says_what_to_install() {
    let sandbox = Sandbox::new().with("t.c", publish("release"));
    Reply::of(sandbox.command("run t.c").env("PATH", sandbox.path())).exits(2).warns("gcc-sparc64-linux-gnu");
    sandbox.run("run t.c --cc ./absent").exits(2).warns("cannot run the compiler `./absent`");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn gcc_compiles_once_for_the_weakest_model_unless_told() {
    let sandbox = Sandbox::new().with("t.c", publish("release"));
    let reply = sandbox.run("allowed t.c --mem tso,pso --check").exits(0);
    reply.prints("-O2 -g -mmemory-model=pso").prints("not C11. 1 assertion survived");
    let reply = sandbox.run("allowed t.c --mem pso --cflags '-O1 -mmemory-model=tso' --check").exits(1);
    reply.prints("t.c:13 (`if (data != 42) abort();`)").omits("-O2");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn a_c_file_as_people_save_it_keeps_its_lines_and_its_includes() {
    let text = publish("relaxed").replace("int data;", "#include\u{a0}\"data.h\"").replace('\n', "\r\n");
    let bytes: Vec<_> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sandbox = Sandbox::new().with("my código/data.h", "int data;").with("my código/a é.C", bytes);
    for compiler in ["sparc64-linux-gnu-gcc", "clang"] {
        let result = sandbox.json(&format!("allowed 'my código/a é.C' --mem pso --cc {compiler}"));
        assert_eq!(result["faults"][0]["line"], 13, "{compiler}");
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn a_test_that_the_optimiser_deleted_does_not_pass() {
    let program = "#define assert(holds) if (!(holds)) __builtin_trap()\nint x;\n\
        void P0(void) { x = 1; assert(x == 1); }\nvoid P1(void) { x = 2; }\n";
    let sandbox = Sandbox::new().with("t.c", program).with("bad.c", "void P0(void) { oops }\n");
    sandbox.run("allowed t.c --check").exits(2).prints("No assertion survived the optimiser");
    sandbox.run("allowed t.c --check --cflags -O0").exits(1);
    sandbox.run("allowed bad.c").exits(2).warns("bad.c:1");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn every_c_program_runs_from_both_compilers() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/c");
    for compiler in ["sparc64-linux-gnu-gcc", "clang"] {
        for flags in ["-O0", "-O2", "-O2 -g"] {
            let mut command =
                Sandbox::new().command("run --iters 300 --check=observed --max-states 2000 --format json");
            let reply =
                Reply::of(command.args([folder, "--cc", compiler, "--cflags", flags]).current_dir(folder));
            assert!(reply.exits(0).objects().len() >= 5, "{compiler} {flags}");
        }
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn longjmp_runs_and_32_bit_code_is_refused() {
    let program = "#include <setjmp.h>\nasm(\"!@ forall r=43\");\nlong r; jmp_buf b; volatile int k = 3;\n\
        __attribute__((noinline)) void deep(int n) { if (!n) longjmp(b, 40); deep(n - 1); k = 0; }\n\
        void P0(void) { volatile int a = k; if (setjmp(b) == 40) r = 40 + a; else deep(9); }\n";
    let sandbox = Sandbox::new()
        .with("t.c", program)
        .with("bare.c", "int r; void P0(void) { volatile int a = 1; r = a; }");
    for flags in ["-O0", "-O2"] {
        sandbox.run(&format!("allowed t.c --check --cflags {flags}")).exits(0);
    }
    for file in ["t.c", "bare.c"] {
        sandbox.run(&format!("allowed {file} --cflags -m32")).exits(2).warns("-m64");
    }
}
