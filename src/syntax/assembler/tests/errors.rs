//! What bad programs are told.

use crate::program::Quantifier;
use crate::syntax::{Source, parse};

fn errors(text: &str) -> String {
    parse(&Source::new("bad.s", text)).map(|_| ()).expect_err(&text[..text.len().min(80)]).to_string()
}

fn warnings(text: &str) -> String {
    parse(&Source::new("odd.s", text)).unwrap().warnings.to_string()
}

#[track_caller]
fn check(said: String, expected: &str) {
    assert!(said.contains(expected), "expected `{expected}` in:\n{said}");
}

#[test]
fn several_errors_come_at_once_with_carets_and_near_misses() {
    let text =
        ".data\nflag: .word 0\n.text\nP0: st %g0, [flga]\n    membr #StoreLoad\n    membar #StoreLaod\n";
    let expected = "\
error: undefined symbol `flga`
 --> bad.s:4:14
  |
4 | P0: st %g0, [flga]
  |              ^^^^
  |
  = help: did you mean `flag`?

error: unknown instruction `membr`
 --> bad.s:5:5
  |
5 |     membr #StoreLoad
  |     ^^^^^
  |
  = help: did you mean `membar`?

error: unknown mask `#StoreLaod`
 --> bad.s:6:12
  |
6 |     membar #StoreLaod
  |            ^^^^^^^^^^
  |
  = help: did you mean `#StoreLoad`?
  = help: the masks are #LoadLoad, #StoreLoad, #LoadStore, #StoreStore, #Lookaside, #MemIssue, #Sync";
    assert_eq!(errors(text), expected);
}

#[test]
fn each_mistake_is_named() {
    let cases = [
        ("mov 4096, %o0", "4096 does not fit in the immediate"),
        ("movrz %o0, 512, %o0", "expected -512 to 511"),
        ("sll %o0, 32, %o0", "expected 0 to 31"),
        ("ld [%o0+4096], %o0", "does not fit in an offset"),
        ("set 1<<32, %o0", "`setx` takes"),
        ("mov x, %o0", "`set x, %l0` makes the address"),
        ("setx x, %o0, %o0", "scratch register"),
        ("membar 128", "expected 0 to 127"),
        ("membar StoreLoad", "did you mean `#StoreLoad`?"),
        ("membar #LoadLoad, #StoreLoad", "join masks with `|`"),
        ("add %o0, 1", "`add` takes 3 operands"),
        ("st [x], %o0", "operand 1 of `st` must be a register"),
        ("cas [x], %o0, %o1", "one register in brackets"),
        ("ld [%o0+%o1+4], %o0", "too many parts"),
        ("ldd [x], %o1", "even register"),
        ("mov 1, %o8", "unknown register `%o8`"),
        ("ld [x], o0", "must be a register"),
        ("mov o1, %o0", "did you mean the register `%o1`?"),
        ("mov 09, %o0", "octal"),
        ("mov 1/0, %o0", "divides by zero"),
        ("mov 1, %o0 # one", "starts with `!`"),
        ("mov \u{2212}1, %o0", "U+2212"),
        ("ba x", "`x` is data"),
        ("ba 1", "`1f` ahead"),
        ("ba 1f", "no label `1:` after"),
        ("ba 1b", "no label `1:` before"),
        ("ba .+4000", "no instruction at this target"),
        ("ba nowhere", "undefined symbol `nowhere`"),
        ("x: nop", "first definition is on line 1"),
        ("faddd %f0, %f2, %f4", "floating point is not supported"),
        ("ld [x], %f0", "floating point is not supported"),
        ("wrpr %g0, 0, %pil", "privileged instructions are not supported"),
        ("lduwa [%o0] 0x88, %o0", "address space 0x88 is not supported"),
        ("allocate 8, %o0", "unknown instruction"),
        ("call pthread_create", "starts at `main`"),
        ("sethi %tle_hix22(x), %g1", "thread-local storage"),
        (".section .init_array", "!@ setup"),
        (".wrod 0", "did you mean `.word`?"),
        (".byte 256", "256 does not fit in 8 bits"),
        (".byte 0; nop", "misaligned"),
        (".data; nop", "put `.text` before"),
        (".align 3", "power of two"),
        (".skip later; later = 1", "must be known by this line"),
        (".ascii \"open", "no closing quote"),
        ("/* open", "no `*/`"),
        (".if 1", "no `.endif`"),
        (".rept 2", "no `.endr`"),
        (".macro m a; inc \\a; .endm\nm %q", "as expanded from line 3, this reads `inc %q`"),
        (".macro m a; .endm; m 1, 2", "too many arguments"),
        ("a = b; b = a; mov a, %o0", "in terms of itself"),
        ("P2:", "there is a `P2` but no `P1`"),
        ("!@ exist x=1", "did you mean `exists`?"),
        ("!@ exists x=1\n!@ forall x=1", "second condition"),
        ("!@ exists x=1 x=2", "expected `/\\` or `\\/`"),
        ("!@ exists 1:%o0=1", "there is no core 1"),
        ("!@ exists %o0=1", "as in `0:%o0`"),
        ("!@ observe x+2", "`x+2:i16`"),
        ("!@ observe x+64", "outside the program's data"),
        ("!@ observe P0", "not a data symbol"),
        ("!@ observe x:i24", "expected a width"),
        ("!@ init x", "expected `=`"),
        ("!@ cores x", "not a label of code"),
    ];
    for (mistake, expected) in cases {
        check(errors(&format!(".data; x: .word 0; .text; P0:\n{mistake}")), expected);
    }
    check(errors(" \n"), "the file is empty");
    check(errors("start: nop"), "the program has no cores");
}

#[test]
fn an_error_in_a_flag_points_into_the_flag() {
    let mut source = Source::new("good.s", ".data; count: .word 0; .text; P0:");
    source.overrides.claim = Some((Quantifier::Forall, "count=1 \\/ conut=2".into()));
    let said = parse(&source).unwrap_err().to_string();
    check(said.clone(), "--forall:1:12");
    check(said, "did you mean `count`?");
}

#[test]
fn quoted_text_cannot_drive_the_terminal() {
    let said = errors("P0: .error \"\\033[2J\"\nmov \x1b[2J \u{9b}");
    assert!(!said.contains(['\x1b', '\u{9b}']), "{said}");
}

#[test]
fn each_limit_is_named() {
    let doubling: String = (0..60).map(|level| format!("a{level} = a{0} * a{0}; ", level + 1)).collect();
    let cases = [
        (".macro m; m; .endm; m".to_owned(), "macro depth limit"),
        (".rept 1<<60; .endr".to_owned(), "macro expansion limit"),
        (".data; .skip 1<<40".to_owned(), "data size limit"),
        (".fill 1<<62, 8".to_owned(), "text size limit"),
        (".p2align 40".to_owned(), "alignment limit"),
        (format!("mov {}1, %o0", "(".repeat(100_000)), "expression nesting limit"),
        (format!("set P0{}, %o0", "+1".repeat(100_000)), "expression nesting limit"),
        (format!("{doubling} a60 = 1; mov a0, %o0"), "expression step limit"),
        (format!("!@ exists {}", "(".repeat(100_000)), "condition nesting limit"),
        (format!("!@ cores {}", "P0 ".repeat(65)), "core limit"),
    ];
    for (text, expected) in cases {
        check(errors(&format!("P0: {text}")), expected);
    }
    assert_eq!(warnings(&format!("P0:\n!@ cores {}", "P0 ".repeat(64))), "");
}

#[test]
fn classic_slips_are_warned_of() {
    let cases = [
        ("P0: retl", "has no delay slot"),
        ("P0: retl\nP1: nop", "is a core's entry"),
        ("P0: be 1f\n1: nop", "is itself a branch target"),
        ("P0: be P0\nretl\nnop", "holds another branch"),
        ("P0: be P0\nset 70000, %o0", "only the first instruction of a `set`"),
        ("x: .word 0\nP0: st %g0, [x]", "put `.data` before"),
        ("P0: st %g0, [%sp-4]", "2047"),
        ("P0: call memcyp; nop", "undefined function `memcyp`"),
        ("P0: .if 1 != 1\n.endif", "write `<>`"),
        ("!@ exists 0:%o1=0\nP0: inc %o0\nP1: inc %o1", "core 0 never writes %o1"),
    ];
    for (slip, expected) in cases {
        check(warnings(slip), expected);
    }
}

#[test]
fn sound_code_gets_no_warning() {
    let cases = [
        "P0: ba,a 1f\n1: ba,a P0\nP1: nop",
        "!@ exists 0:%o0=1\nP0: save %sp, -176, %sp; mov 1, %i0; ret; restore",
        "!@ exists 0:%o0=1\nP0: set f, %l0; call %l0; nop; P1: retl; nop; f: retl; mov 1, %o0",
        "!@ exists 0:%o0=1\n!@ cores P0(1)\nP0: be P0; set 1, %o1",
        ".file \"a.c\"\nP0: be 1f\n1: nop",
    ];
    for text in cases {
        assert_eq!(warnings(text), "");
    }
}
