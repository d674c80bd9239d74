//! Tests of what is a misreading, what is only a warning, and what is neither.

use super::{Overrides, Parsed, Source, parse};

const DATA: &str = "\n.data\nx: .word 0\nb: .byte 0\n.align 8\nbuf: .skip 16\n.size buf, 16\n.word 0\n";

fn parsed(text: &str, overrides: Overrides) -> Parsed {
    let text = if text.starts_with("X86") || text.starts_with("SPARC") {
        text.into()
    } else {
        format!("{text}{DATA}")
    };
    parse(&Source { overrides, ..Source::new("t", text) }).unwrap()
}

fn litmus(start: &str, condition: &str) -> String {
    format!("X86 T\n{{ {start} }}\n P0 | P1 ;\n MOV [x],$1 | MOV EAX,[x] ;\n{condition}\n")
}

#[test]
fn what_is_known_to_be_misread_is_a_misreading() {
    for (text, reason) in [
        ("P0: retl\nnop\np1: nop", "no core starts at `p1`"),
        ("P0: retl\nnop\nP01: nop", "no core starts at `P01`"),
        ("P0: retl\nnop\n_Z2P1v: nop", "no core starts at `_Z2P1v`"),
        ("worker:\nP0: st %g0, [x]\nP1: mov 1, %o0\nba worker\nnop", "`P1` stops at the entry `P0` before"),
        ("P0: ba worker\nnop\nworker:\nP1: st %g0, [x]", "`P0` stops at the entry `P1` before"),
        (
            "P0: call f\nnop\nst %g0, [x]\nretl\nnop\nf: nop\nP1: nop",
            "the entry `P1` in the middle of a call",
        ),
        ("P0: call f\nnop\nst %g0, [x]\nretl\nnop\nf: nop", "the end of the text in the middle of a call"),
        ("!@ final check\nP0: nop\ncheck: st %g0, [x]", "`P0` runs on into `check`"),
        ("!@ cores P0 P0\nP0: nop\nP1: st %g0, [x]", "`P0` runs on into `P1`"),
        ("!@ forall b=256\nP0: nop", "`b` has 8 bits, which cannot hold 256"),
        ("!@ init b=-129\nP0: nop", "`b` has 8 bits, which cannot hold -129"),
        ("!@ forall buf+16=0\nP0: nop", "lies outside `buf`"),
        ("!@ ~exists 0:%o0=-1\nP0: clr %o0\nld [x], %o0", "no load into `0:%o0` can give -1"),
        ("!@ ~exists 0:%o0=255\nP0: ldsb [b], %o0", "no load into `0:%o0` can give 255"),
        ("!@ ~exists 0:%o0=-1\nP0: ldstub [b], %o0", "no load into `0:%o0` can give -1"),
        ("!@ ~exists 0:%o0=0 /\\ 0:%o1=1\nP0: ld [x], %o0", "core 0 never writes %o1"),
        ("!@ ~exists 0:%l0=1\nP0: save %sp, -176, %sp\nld [x], %l0\nret\nrestore", "has closed the window"),
        ("!@ ~exists x=b\nP0: st %g0, [x]", "the address of `b`"),
        (
            ".file \"t.c\"\n.ident \"clang version 14\"\n!@ forall n!=5\nP0: nop\n.local n\n.comm n,1,4",
            "shrunk",
        ),
        ("!@ ~exists x=0 /\\ x=1\nP0: nop", "`x` cannot end with two values"),
        ("!@ forall x!=0 \\/ x!=1\nP0: nop", "`x` cannot end with two values"),
        ("!@ init x=1 !@ forall x=0\nP0: nop", "a second `!@` on one line"),
        ("P0: retl\nnop\ncheck: ta 5", "no core can reach any of the assertions"),
        (
            ".file \"t.c\"\n!@ init n=2\nP0: nop\n.section .rodata\n.align 4\nn: .word 1\n.size n, 4",
            "`n` is a constant",
        ),
        (&litmus("", "~exists (1:EBX=1)"), "core 1 never writes EBX"),
        (&litmus("1:EBX=0;", "exists (1:EAX=1 /\\ 1:EBX=1)"), "core 1 never writes EBX"),
        (&litmus("", "~exists (z=1)"), "nothing writes `z`"),
        (&litmus("", "~exists (x=0x100000002)"), "more than its 32 bits"),
        ("SPARC T\n{ x=-1; }\n P0 ;\n ld [x],%o0 ;\n~exists (0:%o0=-1)\n", "can give -1"),
    ] {
        let found = parsed(text, Overrides::default()).program.misreadings;
        assert!(matches!(&found[..], [only] if only.reason.contains(reason)), "{text}\n{found:?}");
    }
}

#[test]
fn what_may_be_meant_is_only_a_warning() {
    for (text, warning) in [
        ("P0: nop\n#ifdef FENCED\nstbar\n#endif", "`#ifdef` and its kin are comments"),
        ("P0: nop\n.end\nP1: nop", "not read if the `.end` at line 2"),
        ("! @init x=1\nP0: nop", "this `init` is in a plain comment"),
        ("P0: nop\np1: ld [x], %o0\nbrz %o0, p1\nnop", "no core starts at `p1`"),
        ("P0: retl\nnop\nmain: nop", "no core starts at `main`"),
        ("top:\nP0: nop\nP1: ld [x], %o0\nbrz %o0, top\nnop", "this branch stops `P1`"),
        (
            "P0: call f\nnop\nst %g0, [x]\nf: brz %o0, out\nnop\nretl\nnop\nout:\nP1: nop",
            "in the middle of a call",
        ),
        ("!@ forall 0:%o1=0\nP0: nop", "core 0 never writes %o1"),
        ("!@ ~exists 0:%o1=1\nP0: ba,a 1f\nmov 1, %o1\n1: nop", "core 0 never writes %o1"),
        ("!@ forall x=0\n! /\\ b=1\nP0: nop", "no part of the condition above"),
        ("!@ init buf+8=1\nP0: nop", "`buf+8` has no declared width"),
        (&litmus("", "~exists (1:EAX=2 \\/ 1:EBX=1)"), "core 1 never writes EBX"),
    ] {
        let Parsed { program, warnings } = parsed(text, Overrides::default());
        assert!(
            program.misreadings.is_empty() && warnings.to_string().contains(warning),
            "{text}\n{warnings}"
        );
    }
    let init = |values: &[&str]| Overrides {
        init: values.iter().map(|&it| it.into()).collect(),
        ..Overrides::default()
    };
    let warnings = |values| parsed("!@ init x=1 b=1\nP0: nop", init(values)).warnings.to_string();
    assert!(warnings(&["x=2"]).contains("`b` does not get this value"));
    assert_eq!(warnings(&["x=2", "b=2"]), "");
}

#[test]
fn the_usual_ways_to_write_a_test_draw_nothing() {
    for text in [
        "# if the lock is free, take it\nP0: nop",
        "P0: ld [x], %o0\nbrz %o0, done\nnop\nst %g0, [x]\ndone:\nP1: nop",
        "worker:\nP0: st %g0, [x]\nretl\nnop\nP1: call worker\nnop\nst %g0, [x]",
        "P0: st %g0, [x]\nP1: ba P0\nnop",
        "P0: call f\nnop\nretl\nnop\nf: call abort\nnop\nP1: nop",
        "P0: call 1f\nnop\n1: st %g0, [x]\nP1: nop",
        "!@ final check\nP0: retl\nnop\ncheck: ta 5",
        "!@ ~exists 0:%l0=1\nP0: save %sp, -176, %sp\nld [x], %l0",
        "!@ ~exists 0:%o0=1\nP0: save %sp, -176, %sp\nld [x], %i0\nret\nrestore",
        "!@ ~exists x=b\nP0: set b, %l0\nst %l0, [x]",
        "!@ forall b=255 \\/ b=-2 \\/ x=-1\nP0: nop",
        "!@ ~exists 0:%o0=-1\nP0: ldsw [x], %o0",
        "!@ ~exists 0:%o0:i32=-1\nP0: ld [x], %o0",
        "!@ ~exists 0:%o0=-1\nP0: ld [x], %o0\nmovrz %o0, -1, %o0",
        &litmus("1:EBX=1;", "~exists (1:EAX=-1 /\\ 1:EBX=1)"),
    ] {
        assert_eq!(parsed(text, Overrides::default()).warnings.to_string(), "", "{text}");
    }
}

#[test]
fn a_flood_of_warnings_hides_no_misreading() {
    let warnings: String = (0..40).map(|number| format!(".warning \"{number}\"\n")).collect();
    let program = parsed(&format!("{warnings}!@ forall b=256\nP0: nop"), Overrides::default()).program;
    assert_eq!(program.misreadings.len(), 1);
}
