//! What programs mean.

use super::outcome;
use crate::cpu::tests::{assemble, check, run};
use crate::program::{Address, Line, Op, Quantifier};
use crate::syntax::{Overrides, Source, parse};

#[test]
fn expressions_bind_as_in_gnu_as() {
    let cases = [
        ("1<<2+1", 5),
        ("6&3+1", 3),
        ("1|2&4", 0),
        ("-7/2", -3),
        ("~0b101", -6),
        ("017 % 4", 3),
        ("2>1", -1),
        ("'!'", 33),
    ];
    for (expression, value) in cases {
        check(&format!("mov {expression}, %o0"), &[("%o0", value)]);
    }
}

#[test]
fn a_symbol_has_the_value_that_it_had_on_that_line() {
    check(
        "mov n, %o0; n = 1; n = n + 1; mov n, %o1; .set n, y - x; mov n, %o2",
        &[("%o0", 1), ("%o1", 2), ("%o2", 8)],
    );
}

#[test]
fn set_makes_any_number_whether_or_not_it_is_known_yet() {
    for number in [0, -1, 4096, -4097, 1 << 31, -(1 << 31), 0xffff_ffff, 1 << 32, i64::MIN, -0x1234_5678_9abc]
    {
        check(
            &format!("setx {number}, %g1, %o0; setx n, %g1, %o1; n = {number}"),
            &[("%o0", number), ("%o1", number)],
        );
    }
    check(
        "set -5000, %o0; setsw 0xffff0000, %o1; setsw n, %o2; n = -9",
        &[("%o0", (1 << 32) - 5000), ("%o1", -0x10000), ("%o2", -9)],
    );
}

#[test]
fn every_way_to_take_an_address_agrees() {
    let gcc_table = "sethi %hi(_GLOBAL_OFFSET_TABLE_-4), %l7; rd %pc, %o7; add %l7, %lo(_GLOBAL_OFFSET_TABLE_+4), %l7; add %l7, %o7, %l7";
    let clang_table = ".La: call .Lc; .Lb: sethi %hi(_GLOBAL_OFFSET_TABLE_+(.Lb-.La)), %l7
        .Lc: or %l7, %lo(_GLOBAL_OFFSET_TABLE_+(.Lc-.La)), %l7; add %l7, %o7, %l7";
    let ways = [
        "set y, %o0".to_owned(),
        "sethi %hi(y), %o0; or %o0, %lo(y), %o0".to_owned(),
        "sethi %h44(y), %o0; or %o0, %m44(y), %o0; sllx %o0, 12, %o0; or %o0, %l44(y), %o0".to_owned(),
        format!(
            "{gcc_table}; sethi %gdop_hix22(y), %g1; xor %g1, %gdop_lox10(y), %g1; ldx [%l7+%g1], %o0, %gdop(y)"
        ),
        format!("{clang_table}; sethi %hi(y), %g1; add %g1, %lo(y), %g1; ldx [%l7+%g1], %o0"),
        format!("{clang_table}; ldx [%l7+x], %o0; ldx [%l7+y], %o0"),
    ];
    for way in ways {
        check(&format!("{way}; set x, %o1; sub %o0, %o1, %o2"), &[("%o2", 8)]);
    }
}

#[test]
fn data_lies_in_the_order_of_its_sections_and_subsections() {
    let text = r#".data 1; .half 0x0304; .data; .byte 1; .pushsection .rodata; .byte 9; .popsection
        .bss; .skip 1; .previous; .asciz "\x41\n"; .fill 1, 2, 7; .align 4, 0xee; .common c, 2, 2; .text; P0:"#;
    let data = [1, 0x41, 10, 0, 0, 7, 0xee, 0xee, 3, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    assert_eq!(assemble(text).image.data, data);
}

#[test]
fn a_jump_table_in_the_text_can_be_read() {
    let code = "set .Lt, %l0; ldsw [%l0+4], %l1; jmp %l0+%l1; nop
        .subsection -1; .Lt: .word .La-.Lt, .Lb-.Lt; .previous
        .La: inc %o0; .Lb: inc 2, %o0";
    check(code, &[("%o0", 2)]);
}

#[test]
fn macros_take_defaults_keywords_and_lists() {
    let code = r#".macro sum to:req, by=1, rest:vararg; add \to, \by, \to; .ifnb \rest; sum \to, \rest; .endif; .endm
        .macro skip; ba,a .L\@; illtrap; .L\@:; .exitm; illtrap; .endm
        SUM %o0; sum by=5, to=%o0; sum %o1 1 + 1, 20, 300; skip; skip
        .irp n, 2, 3; mov \n, %o\n; .endr; .irpc d, 45; inc \d\()0, %o4; .endr
        .if 0; .if 1; illtrap; .else; illtrap; .endif; .elseif 2 > 1; .rept 3; inc %o5; .endr; .else; illtrap; .endif"#;
    check(code, &[("%o0", 6), ("%o1", 322), ("%o2", 2), ("%o3", 3), ("%o4", 90), ("%o5", 3)]);
}

#[test]
fn capitals_comments_and_spaces_change_nothing() {
    let clean = "!@ exists 0:%o0=1 /\\ x+4=-1\n.data\nx: .word 1, -1\n.text\nP0: ld [x], %o0\nmembar #StoreLoad\nbne,a,pt %icc, P0\nnop\n";
    let messy =
        "# note\n!@EXISTS ( 0 : %O0 == 1 ) /* a */ && x + 4 = - 1 ! b\n.DATA // c\nx : .WORD 1,/* ; */-1
        .Text;P0:LD [ x ] , %O0 /* \"\n */\nMEMBAR #storeload ! it's\nBNE,A,PT %ICC,P0;Nop";
    let (clean, messy) = (assemble(clean), assemble(messy));
    assert_eq!(
        (clean.code, clean.locations, clean.image.data),
        (messy.code, messy.locations, messy.image.data)
    );
    assert_eq!(clean.claim.unwrap().condition, messy.claim.unwrap().condition);
}

#[test]
fn a_core_stops_at_the_next_cores_entry_unless_it_names_it() {
    let after =
        |transfer: &str| outcome(&format!("!@ observe 0:%o0 1:%o0\nP0: {transfer}\nalias: P1: inc %o0"));
    for stops in ["nop", "ba alias; nop", "ba,a alias"] {
        assert_eq!(after(stops), "0:%o0=0 1:%o0=1", "{stops}");
    }
    for runs in ["ba,a P1", "call P1; nop", "call alias; nop", "retl"] {
        assert_eq!(after(runs), "0:%o0=1 1:%o0=1", "{runs}");
    }
}

#[test]
fn two_entry_labels_in_one_place_share_their_code() {
    assert_eq!(outcome("!@ observe 0:%o0 1:%o0\nP0:\nP1: inc %o0"), "0:%o0=1 1:%o0=1");
}

const WORKERS: &str = "!@ cores add(2) add(3, 4)\n!@ setup add(10)\n!@ final add(100)\n!@ init n=1000 1:%o1=n\n!@ observe n 1:%o1
    .data; n: .word 0; .text; add: ld [n], %l0; add %l0, %o0, %l0; retl; st %l0, [n]";

#[test]
fn annotations_choose_the_cores_and_their_start() {
    assert_eq!(outcome(WORKERS), "n=1115 1:%o1=n");
}

#[test]
fn flags_replace_annotations() {
    let overrides = Overrides {
        claim: Some((Quantifier::Never, "n = 7".into())),
        observe: vec!["0:%o0".into()],
        init: vec!["n=1".into()],
        cores: vec!["add(1),add(2)".into()],
        setup: Some("add".into()),
        finale: Some("add(3)".into()),
        ..Overrides::default()
    };
    let program = parse(&Source { overrides, ..Source::new("test.s", WORKERS) }).unwrap().program;
    assert_eq!(run(&program).unwrap(), "0:%o0=1 n=7");
    assert_eq!(program.claim.unwrap().quantifier, Quantifier::Never);
}

#[test]
fn a_location_takes_its_width_from_its_size_its_directive_or_its_suffix() {
    let text = "!@ observe a b c+2 d:i8 e:i64\n!@ exists e=0 \\/ a:u8=-1 \\/ e+4:u32=0
        .data; a: .word -1, -1; .size a, 8; b: .skip 4, 0xff; c: .half 0, -1; d: .byte -1; .align 8; e: .word 0, 5
        .text; P0:";
    assert_eq!(outcome(text), "a=-1 b=-1 c+2=65535 d=-1 e=5 a:u8=255 e+4=5");
}

#[test]
fn with_no_question_the_outcome_is_the_loaded_registers_and_the_variables() {
    let text = ".data; x: .word 1; p: .word x+2; end:; .section .rodata; k: .word 2; .text
        P0: ld [x], %o0; mov 1, %o1; P1: ba,a 1f; ld [x], %o2; 1: swap [x], %l3";
    assert_eq!(outcome(text), "0:%o0=1 1:%l3=1 x=0 p=x+2");
}

#[test]
fn origins_give_the_macros_line_and_the_main_c_files() {
    let text = ".file \"a.c\"; .file 1 \"src/a.c\"; .file 2 \"b.h\"\n.macro m r\n  inc\t\\r ! one\n.endm
        P0: .loc 2 99 0; .loc 1 7 3 view .LVU1; m %o0; .section .debug_info; .uleb128 unknown";
    let program = assemble(text);
    let origin = program.origin(program.cores[0].pc);
    assert_eq!((origin.line, origin.c_line, &*origin.statement), (Line(3), Some(Line(7)), "inc %o0"));
}

#[test]
fn constants_and_assertions_are_the_users_own() {
    let program = assemble(
        ".data; x: .word 9; .text; P0: save %sp, -176, %sp; set 70000, %o0; set x, %o1; cmp %o0, 3; ld [%o1+8], %o2
        call free; mov 3, %o0; call abort; nop; call __stack_chk_fail; nop; ta 3; tne 5",
    );
    assert_eq!((program.constants, program.assertions), (vec![3, 70000], 2));
    assert_eq!(program.symbols[0].address, Address::DATA);
    assert!(program.code.iter().rev().take(4).all(|instruction| instruction.op == Op::Halt));
}
