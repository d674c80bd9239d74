//! Corners of the syntax. Each answer is the one that GNU as 2.40 gives.

use crate::cpu::tests::assemble;
use crate::syntax::{Source, parse};

fn data(text: &str) -> Vec<u8> {
    assemble(&format!(".data\n{text}\n.text; P0:\n!@ observe 0:%sp")).image.data
}

#[track_caller]
fn refused(text: &str, expected: &str) {
    let error = parse(&Source::new("test.s", format!("P0: {text}"))).expect_err(text).to_string();
    assert!(error.contains(expected), "{error}");
}

#[test]
fn eqv_is_evaluated_at_each_use() {
    assert_eq!(data("a=1; .eqv b,a+1; .eqv c,b*2; .byte c; a=3; .byte c"), [4, 8]);
    assert_eq!(data("a=1; b==a+1; a=5; .byte b; c=b; a=9; .byte c,b"), [6, 6, 10]);
    assert_eq!(data(".eqv b,a+1; .byte b; a=5; .byte b; a=7; .byte b"), [6, 6, 8]);
    assert_eq!(data("s: .eqv h,.-s; .byte h; .byte h, h"), [0, 1, 2]);
    refused(".eqv b,1; b=2", "defined twice");
    refused("b=1; .eqv b,2", "defined twice");
    refused(".eqv b,b+1; mov b, %o0", "in terms of itself");
}

#[test]
fn ifc_compares_text_and_ifeqs_compares_strings() {
    let cases = [
        (r#".ifc "a",a"#, false),
        (r#".ifc "a" , "a""#, true),
        (r#".ifc "a,b","a,b""#, false),
        (r#".ifc "a  b","a b""#, false),
        (r#".ifnc "","#, true),
        (".ifc ,", true),
        (".ifc 'a',a", false),
        (".ifc 'a',97", true),
        (".ifc [%o0 + 4],[%o0+4]", true),
        (".ifc a  b,a b", true),
        (".ifc a b,ab", false),
        (r#".ifeqs "a,b","a,b""#, true),
        (r#".ifeqs "\x41","A""#, true),
        (r#".ifnes "a" , "b""#, true),
    ];
    for (test, holds) in cases {
        assert_eq!(data(&format!("{test}\n.byte 1; .elsec; .byte 0; .endc")), [u8::from(holds)], "{test}");
    }
}

#[test]
fn adjacent_strings_are_one() {
    assert_eq!(data(r#".ascii "a" "b", "c""d"; .asciz "e" "f", "g""#), b"abcdef\0g\0");
}

#[test]
fn leb128_takes_as_few_bytes_as_it_can() {
    assert_eq!(data(".uleb128 0,127,128,624485"), [0, 0x7f, 0x80, 1, 0xe5, 0x8e, 0x26]);
    assert_eq!(data(".uleb128 -1"), [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1]);
    assert_eq!(data(".sleb128 63,64,-64,-65,-123456"), [0x3f, 0xc0, 0, 0x40, 0xbf, 0x7f, 0xc0, 0xbb, 0x78]);
}

#[test]
fn other_spellings_make_the_same_code() {
    let pairs = [
        ("membar #LoadLoad #StoreLoad#Sync", "membar #LoadLoad | #StoreLoad | #Sync"),
        ("bne,a %ncc, P0; movg %ncc, 1, %o0", "bne,a %xcc, P0; movg %xcc, 1, %o0"),
        ("ldn [%o0], %o1; stn %o1, [%o0]; clrn [%o0]", "ldx [%o0], %o1; stx %o1, [%o0]; clrx [%o0]"),
        ("casn [%o0], %o1, %o2; ldna [%o0] 0x80, %o1", "casx [%o0], %o1, %o2; ldx [%o0], %o1"),
        ("slln %o0, 40, %o0; sran %o0, 1, %o0", "sllx %o0, 40, %o0; srax %o0, 1, %o0"),
        ("rd %asr2, %o0; wr %o0, 1, %asr0", "rd %ccr, %o0; wr %o0, 1, %y"),
        ("pause; pause 64; wr %g0, 64, %asr27; mov %o0, %asr27", "nop; nop; nop; nop"),
    ];
    for (other, usual) in pairs {
        assert_eq!(assemble(&format!("P0: {other}")).code, assemble(&format!("P0: {usual}")).code, "{other}");
    }
}

#[test]
fn code_for_another_target_is_refused_with_the_flag_to_change() {
    for later in ["cwbe %o0, 1, P0", "addxc %o0, %o1, %o2", "ldd [%o0], %f8", "movxtod %o0, %f8"] {
        refused(later, "-mcpu=v9");
    }
    for narrow in [
        "save %sp, -96, %sp",
        "add %sp, -232, %sp",
        "add %sp, -80, %sp; st %g1, [%sp+76]",
        "save %sp, -144, %sp; add %fp, -48, %o0",
        "ld [%l7+%g1], %g1, %gdop(P0)",
    ] {
        refused(&format!(".file \"a.c\"; {narrow}"), "-m64");
    }
}
