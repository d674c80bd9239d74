//! C programs with `main`.

use crate::sandbox::{Reply, Sandbox};

const HEADERS: &str = "#include <assert.h>\n#include <pthread.h>\n#include <stdio.h>\n#include <stdlib.h>\n";

fn program(text: &str) -> Sandbox {
    Sandbox::new().with("t.c", format!("{HEADERS}{text}"))
}

#[test]
fn the_bundled_c_programs_need_no_compiler() {
    let sandbox = Sandbox::new();
    let run = |line| Reply::of(sandbox.command(line).env("PATH", sandbox.path())).exits(0);
    run("allowed publish.c --mem tso").prints("PROVED");
    run("trace publish.c --mem pso").prints("creates thread 1").prints("assert(data == 42)");
    run("allowed transfer.c").prints("HANGS").prints("`savings`");
    run("run mailbox.c --iters 100").prints("PROVED");
    run("fence publish.c --mem pso --iters 50").prints("#StoreStore").omits("only sc");
    run("races mailbox.c").omits("RACY");
    run("examples mailbox.c").prints("pthread_cond_wait(&changed");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn the_bundled_c_programs_match_their_assembly() {
    for name in ["publish.c", "transfer.c", "mailbox.c"] {
        let verdict = |sandbox: &Sandbox| {
            sandbox.json(&format!("allowed {name} --mem pso --format json"))["verdict"].clone()
        };
        let saved = Sandbox::new().with(name, Sandbox::new().run(&format!("examples {name}")).out);
        assert_eq!(verdict(&saved), verdict(&Sandbox::new()), "{name}");
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn the_c_library_gives_the_standard_results() {
    let sandbox = Sandbox::new().with("t.c", include_str!("libc.c"));
    sandbox.run("allowed t.c --cflags '-O0 -fno-builtin -w' --check").exits(0);
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn linked_files_keep_their_statics_and_share_thread_locals_in_every_tls_model() {
    let sandbox = program(
        "#include <api.h>
         static int calls;
         void *f(void *unused) { mine += STEP; calls++; assert(bump() == 1 && mine == 3); return 0; }
         int main(void) {
             pthread_t t;
             for (int i = 0; i < 2; i++) { pthread_create(&t, 0, f, 0); pthread_join(t, 0); }
             assert(calls == 2 && bump() == 1 && bump() == 2 && mine == 1);
         }",
    )
    .with("api.h", "extern __thread int mine; int bump(void);")
    .with("other.c", "__thread int mine = 1; static __thread int calls, more; int bump(void) { return ++calls + more++ / 9; }");
    for flags in ["-O2", "-O0", "-fPIC", "-fpic", "-fno-pic", "-fPIC --cc clang", "-fno-pic --cc clang"] {
        sandbox.run(&format!("allowed t.c -I . -D STEP=2 --link other.c --check --cflags={flags}")).exits(0);
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn output_can_be_observed_and_a_library_check_is_no_claim() {
    let sandbox = program(
        r#"void *f(void *unused) { puts("b"); return 0; }
           int main(void) { pthread_t t; if (pthread_create(&t, 0, f, 0)) abort(); printf("a%d", 1); }"#,
    );
    sandbox
        .run("allowed t.c --observe stdout")
        .exits(0)
        .prints(r#""a1b\n""#)
        .prints(r#""b\na1""#)
        .prints("NO CLAIM");
    sandbox.run("trace t.c --iter 0").exits(0).prints(r#"prints "a1""#);
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn a_rare_thread_gets_a_core_and_endless_threads_meet_a_limit() {
    let sandbox = program(
        "extern _Bool __VERIFIER_nondet_bool(void);
         int x;
         void *f(void *unused) { x = 1; return 0; }
         int main(void) {
             pthread_t t;
             for (int i = 0; i < 30; i++) if (__VERIFIER_nondet_bool() != i % 2) return 0;
             do pthread_create(&t, 0, f, 0); while (ENDLESS);
             pthread_join(t, 0);
             assert(x == 1);
         }",
    );
    sandbox.run("allowed t.c -D ENDLESS=0 --check").exits(0);
    sandbox.run("allowed t.c -D ENDLESS=0 --max-threads 1").omits("PROVED").prints("--max-threads raises");
    sandbox.run("allowed t.c -D ENDLESS=1 --max-threads 64").prints("64 threads");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn a_spurious_wakeup_is_asked_for() {
    let sandbox = program(
        "pthread_mutex_t m; pthread_cond_t c; int done;
         void *f(void *unused) { pthread_mutex_lock(&m); done = 1; pthread_cond_signal(&c); pthread_mutex_unlock(&m); return 0; }
         int main(void) { pthread_t t; pthread_mutex_lock(&m); pthread_create(&t, 0, f, 0); pthread_cond_wait(&c, &m);
                          assert(done); pthread_mutex_unlock(&m); }",
    );
    sandbox.run("allowed t.c --check").exits(0);
    sandbox.run("allowed t.c --check --spurious-wakeups").exits(1);
}
