//! Answers in the user's C: places, names, patches and C11 races.

use crate::sandbox::Sandbox;
use std::fs;
use std::path::Path;

const COMPILERS: [&str; 2] = ["sparc64-linux-gnu-gcc", "clang"];
const QUICK: &str = "--iters 50 --jobs 1";

fn with_cases(folder: &str) -> Sandbox {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(folder)).unwrap();
    files.map(Result::unwrap).fold(Sandbox::new(), |sandbox, file| {
        sandbox.with(file.file_name().to_str().unwrap(), fs::read(file.path()).unwrap())
    })
}

/// Applies a patch that changes one file, and returns that file's name.
fn apply(sandbox: &Sandbox, patch: &str) -> String {
    let text = sandbox.read(patch);
    let patch = diffy::Patch::from_str(&text).unwrap();
    let name = patch.modified().unwrap().strip_prefix("b/").unwrap();
    sandbox.write(name, diffy::apply(&sandbox.read(name), &patch).unwrap());
    name.into()
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn a_store_in_a_header_is_placed_there_even_in_a_delay_slot() {
    let sandbox = with_cases("source");
    for (compiler, flags) in
        COMPILERS.into_iter().flat_map(|it| ["-O0", "-O2", "-fno-pic", "-gdwarf-4"].map(|flags| (it, flags)))
    {
        let trace = sandbox.json(&format!("trace header-line.c --mem pso --cc {compiler} --cflags={flags}"));
        let unlock = &trace["cycle"][0]["to"];
        let is_in_header = unlock["c"]["file"].as_str().unwrap().ends_with("lock.h");
        assert!(is_in_header && unlock["c"]["line"] == 5, "{compiler} {flags}: {unlock}");
        assert!(
            flags == "-O0" || unlock["line"] == 8 && unlock["c"]["called_from"][0]["line"] == 8,
            "{unlock}"
        );
    }
    sandbox
        .run("trace header-line.c --mem pso --cflags=-g0")
        .exits(0)
        .prints("assembly line")
        .omits("lock.h");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn members_blocks_and_stack_variables_have_their_names_and_signs() {
    let text = "#include <stdlib.h>\nstruct node { signed char tag; struct node *next; } *volatile head, all[3];\n\
        volatile int done; volatile unsigned big;\n\
        void P0(void) {\n  struct node local, *n = malloc(sizeof *n);\n  local.next = &all[2];\n\
          n->tag = -2; n->next = &local; asm(\"\" ::: \"memory\"); big = -1; head = n;\n  while (!done) {}\n}\n\
        void P1(void) { while (!head) {} if (head->next->next == &all[2]) abort(); done = 1; }\n";
    let sandbox = Sandbox::new().with("t.c", text);
    for compiler in COMPILERS {
        let trace = sandbox.json(&format!("trace t.c --mem sc --fault --cc {compiler}"));
        let steps = trace["steps"].as_array().unwrap().iter();
        let written: Vec<_> = steps
            .map(|step| format!("{}={}", step["c_address"], step["c_written"]).replace('"', ""))
            .collect();
        for expected in [
            "heap(t.c:5).tag=-2",
            "heap(t.c:5).next=&P0::local",
            "P0::local.next=&all[2]",
            "head=&heap(t.c:5)",
            "big=4294967295",
        ] {
            assert!(written.iter().any(|it| it == expected), "{compiler}: {expected} is not in {written:?}");
        }
        assert!(
            trace.to_string().contains(r#""address":"big","written":-1"#),
            "the old fields keep their spelling"
        );
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn conditions_take_designators_at_their_own_width() {
    let text = "struct { int count, owner; struct { short n[2]; int *p; unsigned bit : 1; } in[2]; } s;\n\
        void P0(void) { s.count = 1; s.in[1].n[1] = -3; s.in[0].p = &s.owner; }\n";
    let sandbox = Sandbox::new().with("t.c", text);
    for compiler in COMPILERS {
        let check =
            |claim: &str| sandbox.run(&format!("allowed t.c --check --cc {compiler} --forall '{claim}'"));
        check("s=1 && s.in[1].n[1]=-3 && s.in[0].p=&s.owner && s.in[1].p=NULL").exits(0).prints("&s.owner");
        check("s.in[1].n[0]=-3").exits(1);
        check("s.in[2].p=0").exits(2).warns("has 2 elements");
        check("s.ownr=0").exits(2).warns("did you mean `owner`?");
        check("s.in[0].bit=0").exits(2).warns("bit-field");
        check("s.in[0]=0").exits(2).warns("`s.in[0].n[0]`");
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn assembly_made_with_g_has_places_and_damage_to_it_costs_only_names() {
    let sandbox = with_cases("source");
    sandbox
        .run(&format!("fence header-line.c --mem tso -o t.s --cflags=-mmemory-model=pso {QUICK}"))
        .exits(0);
    sandbox
        .run("trace t.s --mem pso")
        .exits(0)
        .prints("lock.h:5 __atomic_store_n")
        .prints("called from header-line.c:8");
    sandbox
        .run(&format!("fence t.s --mem pso {QUICK}"))
        .exits(0)
        .prints("__ATOMIC_RELEASE")
        .prints("NOT CHECKED");
    let text = sandbox.read("t.s");
    let lines: Vec<_> = text.lines().collect();
    let first = lines.iter().position(|line| line.contains(".debug_info")).unwrap();
    for at in (first + 1..lines.len())
        .filter(|&at| lines[at].starts_with("\t.u") || lines[at].starts_with("\t.byte"))
        .step_by(9)
    {
        let damaged = [&lines[..at], &["\t.byte 0xff"], &lines[at + 1..]].concat();
        sandbox.write("t.s", damaged.join("\n") + "\n");
        sandbox.run("trace t.s --mem pso").exits(0).prints("(lock.h:5)");
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn the_patch_for_each_weak_memory_bug_compiles_and_is_proved() {
    for (name, model, expected) in [
        ("double-check-wrong", "pso", "memory_order_release"),
        ("mp-relaxed", "rmo", "memory_order_acquire"),
        ("mp-release-only", "rmo", "memory_order_acquire"),
        ("never-joined", "tso", "memory_order_seq_cst"),
        ("peterson-one-fence", "pso", "memory_order_"),
        ("sb-release-acquire", "tso", "memory_order_seq_cst"),
        ("seqlock-no-read-fence", "rmo", "atomic_thread_fence(memory_order_acquire)"),
        ("sleep-wake", "tso", "memory_order_seq_cst"),
    ] {
        let (sandbox, check) = (with_cases("weak-c"), format!("allowed {name}.c --mem {model} --check"));
        sandbox.run(&check).exits(1);
        sandbox.run(&format!("fence {name}.c --mem {model} --patch p.diff {QUICK}")).exits(0).prints("IN C");
        let patch = sandbox.read("p.diff");
        assert!(patch.lines().any(|line| line.starts_with('+') && line.contains(expected)), "{patch}");
        apply(&sandbox, "p.diff");
        sandbox.run(&check).exits(0);
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn a_patch_reaches_a_header_in_another_folder_and_keeps_its_line_ends() {
    for compiler in COMPILERS {
        let sandbox = with_cases("source");
        sandbox.write("my lib/locks.h", sandbox.read("lock.h").replace('\n', "\r\n"));
        sandbox.write("t.c", sandbox.read("header-line.c").replace("\"lock.h\"", "<locks.h>"));
        let flags = format!("t.c --mem pso --cc {compiler} --cflags \"-I 'my lib'\"");
        sandbox.run(&format!("fence {flags} --patch p.diff {QUICK}")).exits(0).prints("locks.h:5");
        assert_eq!(apply(&sandbox, "p.diff"), "my lib/locks.h");
        assert!(sandbox.read("my lib/locks.h").contains("__ATOMIC_RELEASE); /* the bug: line 5 */\r\n"));
        sandbox.run(&format!("allowed {flags} --check")).exits(0);
    }
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn a_change_counts_only_if_the_compiled_result_is_proved() {
    let sandbox = with_cases("source");
    // Told of tso, GCC gives a release no barrier, so only assembly will do.
    let reply = sandbox
        .run(&format!("fence header-line.c --mem pso --cflags=-mmemory-model=tso --patch p.diff {QUICK}"));
    reply.exits(0).prints("membar #StoreStore").omits("__ATOMIC_RELEASE");
    // No statement can go between two stores of one `asm`.
    let text = "asm(\"!@ forall bad=0\"); volatile int x, y, bad;\n\
        void P0(void) { asm volatile(\"st %0, [%1]\\n st %0, [%2]\" :: \"r\"(1), \"r\"(&x), \"r\"(&y)); }\n\
        void P1(void) { if (y) bad = !x; }\n";
    sandbox.write("t.c", text);
    sandbox
        .run(&format!("fence t.c --mem pso --patch q.diff {QUICK}"))
        .exits(3)
        .prints("Only the assembly could be mended");
    assert!(!sandbox.path().join("q.diff").exists());
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn an_audit_weakens_what_the_model_does_not_need() {
    let text = "#include <stdatomic.h>\nasm(\"!@ forall seen=1\"); int data, seen; atomic_int ready;\n\
        void P0(void) {\n  data = 1;\n  atomic_store(&ready, 1);\n  __sync_synchronize();\n}\n\
        void P1(void) {\n  while (!atomic_load_explicit(&ready, memory_order_acquire)) {}\n  seen = data;\n}\n";
    let sandbox = Sandbox::new().with("t.c", text);
    sandbox
        .run(&format!("fence t.c --mem rmo --audit --patch p.diff {QUICK}"))
        .exits(0)
        .prints("C11:")
        .prints("t.c:9: keep");
    apply(&sandbox, "p.diff");
    let expected = text.replace("store(&ready, 1)", "store_explicit(&ready, 1, memory_order_release)");
    assert_eq!(sandbox.read("t.c"), expected.replace("  __sync_synchronize();\n", ""));
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc and clang"]
fn c11_races_follow_happens_before() {
    const PRELUDE: &str = "#include <stdatomic.h>\n#include <pthread.h>\nint d, r; atomic_int f, g;\n\
        #define S(x, v, o) atomic_store_explicit(&x, v, memory_order_##o)\n\
        #define L(x, o) atomic_load_explicit(&x, memory_order_##o)\n\
        #define F(o) atomic_thread_fence(memory_order_##o)\n\
        #define T(n, body) void P##n(void) { body; }\n";
    let main = |body| {
        format!(
            "pthread_mutex_t m; void *w(void *p) {{ pthread_mutex_lock(&m); d++; pthread_mutex_unlock(&m); return 0; }}\n\
        int main(void) {{ pthread_t t; d = 1; pthread_create(&t, 0, w, 0); {body}; }}"
        )
    };
    let reader = "T(1, if (L(f, acquire) == 2) r = d)";
    let dekker =
        "T(0, S(f, 1, release); if (!L(g, acquire)) d = 1) T(1, S(g, 1, release); if (!L(f, acquire)) d = 2)";
    for (text, model, is_free) in [
        (format!("T(0, d = 1; S(f, 2, release)) {reader}"), "rmo", true),
        (format!("T(0, S(f, 2, release); d = 1) {reader}"), "sc", false),
        (format!("T(0, d = 1; S(f, 2, relaxed)) {reader}"), "sc", false),
        ("T(0, d = 1; F(release); S(f, 1, relaxed)) T(1, while (!L(f, relaxed)); F(acquire); r = d)".into(), "pso", true),
        ("T(0, F(release); d = 1; S(f, 1, relaxed)) T(1, while (!L(f, relaxed)); F(acquire); r = d)".into(), "sc", false),
        ("T(0, d = 1; F(release); S(f, 1, relaxed)) T(1, F(acquire); while (!L(f, relaxed)); r = d)".into(), "sc", false),
        // A release sequence goes on through its thread's stores and anyone's updates, and no further.
        (format!("T(0, d = 1; S(f, 1, release); S(f, 2, relaxed)) {reader}"), "tso", true),
        (format!("T(0, d = 1; S(f, 1, release)) {reader} T(2, atomic_fetch_add_explicit(&f, 1, memory_order_relaxed))"), "tso", true),
        (format!("T(0, d = 1; S(f, 1, release)) {reader} T(2, if (L(f, relaxed)) S(f, 2, relaxed))"), "tso", false),
        ("T(0, S(f, 1, seq_cst)) T(1, r = *(int *)&f)".into(), "sc", false),
        ("struct s { long a, b, c; } s; void use(struct s v) {} T(0, s.a = 1) T(1, use(s))".into(), "sc", false),
        ("struct { int a : 3; char b; } s; T(0, s.a = 1) T(1, s.b = 1)".into(), "sc", true),
        (dekker.into(), "sc", true),
        (dekker.into(), "tso", false),
        (dekker.replace("release", "seq_cst").replace("acquire", "seq_cst"), "pso", true),
        ("#define W for (;;) { int e = 0; if (atomic_compare_exchange_weak(&f, &e, 1)) { d ^= 1; f = 0; } }\nT(0, W) T(1, W)".into(), "tso", true),
        (main("pthread_join(t, 0); r = d"), "tso", true),
        (main("w(0); pthread_join(t, 0)"), "pso", true),
        (main("r = d; pthread_join(t, 0)"), "sc", false),
    ] {
        let sandbox = Sandbox::new().with("t.c", format!("{PRELUDE}{text}\n"));
        for compiler in COMPILERS {
            let found = sandbox.json(&format!("races t.c --c11 --mem {model} --cc {compiler}"));
            assert_eq!(found["race_free"], is_free, "{compiler} under {model}: {text}\n{found}");
        }
    }
    let sandbox = Sandbox::new().with("main.c", PRELUDE.to_owned() + &main("r = d")).with(
        "asm.c",
        "int x; void P0(void) { asm volatile(\"st %%g0, [%0]\" :: \"r\"(&x)); } void P1(void) { x = 1; }",
    );
    sandbox.run("races main.c").exits(0).prints("RACY").prints("C11 RACE");
    sandbox.run("races asm.c --c11 --check").exits(3).prints("Assembly touches");
}

#[test]
fn c11_races_and_patches_are_refused_for_assembly() {
    let sandbox = Sandbox::new();
    sandbox.run("races sb.s --c11").exits(2).warns("needs a C file");
    sandbox.run("fence sb.s --patch p.diff").exits(2).warns("give it the C file");
}

#[test]
fn a_trace_leaves_out_a_cycle_that_the_failure_does_not_need() {
    // The cores first buffer their stores to a and b, which is harmless, and then pass a message.
    let text = "!@ forall bad=0\n.data\na: .word 0\nb: .word 0\ndata: .word 0\nflag: .word 0\nbad: .word 0\n.text\n\
        P0: mov 1, %o0\nst %o0, [a]\nld [b], %o1\nst %o0, [data]\nst %o0, [flag]\nretl\nnop\n\
        P1: mov 1, %o0\nst %o0, [b]\nld [a], %o1\nld [flag], %o2\nld [data], %o3\nandn %o2, %o3, %o2\nst %o2, [bad]\nretl\nnop\n";
    let trace = Sandbox::new().with("t.s", text).json("trace t.s --mem pso");
    let reorderings = trace["reorderings"].to_string();
    assert!(reorderings.contains("store to flag") && !reorderings.contains("load of"), "{reorderings}");
}

#[test]
fn a_failed_cas_is_not_the_writer_of_a_value() {
    let text = "!@ exists 1:%o2=7\n.data\nx: .word 0\n.text\nP0: mov 7, %o0\nst %o0, [x]\nretl\nnop\n\
        P1: set x, %o1\nmov 5, %o0\ncas [%o1], %o0, %o0\nld [x], %o2\ncmp %o0, 7\nmovne %icc, 0, %o2\nretl\nnop\n";
    let trace = Sandbox::new().with("t.s", text).json("trace t.s --mem sc");
    let load = trace["steps"].as_array().unwrap().iter().find(|step| step["action"] == "load").unwrap();
    assert_eq!(load["from"]["store"]["core"], 0, "{load}");
}

#[test]
#[ignore = "needs sparc64-linux-gnu-gcc"]
fn fences_and_changes_do_not_depend_on_the_jobs() {
    let lock = fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/programs/many-threads/mcs.c"));
    let sandbox = Sandbox::new().with("mcs.c", lock.unwrap());
    for work in ["--cflags=-mmemory-model=tso", "--audit"] {
        let [one, three] = [1, 3].map(|jobs| {
            sandbox.json(&format!("fence mcs.c -DN=2 --mem rmo {work} --iters 50 --jobs {jobs}"))
        });
        assert!(one["c"]["verified"] == true && one["c"]["changes"].as_array().unwrap().len() > 2, "{one}");
        assert_eq!(one, three);
    }
}
