//! Where fences may go, and how they are written.

use crate::cpu::tests::assemble;
use crate::program::{Fence, Line};
use crate::syntax::{Edit, Site, Source, edit, existing_fences, with_slots};

/// Each site's line, then `:` if it follows a label on it, then how many copies it has if several.
fn sites(lines: &[&str]) -> String {
    let (program, slots) = with_slots(&Source::new("test.s", lines.join("\n"))).unwrap();
    let names = slots.iter().map(|(site, copies)| {
        assert!(copies.iter().all(|&pc| program.origin(pc).line == site.line));
        let count = if copies.len() > 1 { format!("x{}", copies.len()) } else { String::new() };
        format!("{}{}{count}", site.line, if site.after_label { ":" } else { "" })
    });
    names.collect::<Vec<_>>().join(" ")
}

fn site(line: u32, after_label: bool) -> Site {
    Site { line: Line(line), after_label, column: None, statement: None }
}

fn edited(text: &str, edits: &[(Site, Edit)]) -> String {
    edit(&Source::new("test.s", text), edits)
}

#[test]
fn fences_follow_labels_and_instructions_but_stay_out_of_delay_slots() {
    assert_eq!(
        sites(&["P0: nop", "loop:", "be loop", "nop", "bn,a loop", "nop", "retl", "nop"]),
        "1: 1 2 4 6"
    );
    assert_eq!(sites(&["P0:", "nop /* a", "b */", "be P0", "slot: nop", "before:", "P1: ! c"]), "1 3 5 7");
}

#[test]
fn a_site_in_a_macro_has_many_copies_and_all_must_be_fit() {
    let body = [".macro m", "first\\@: nop", "nop", ".endm", "P0:", "m"];
    assert_eq!(sites(&[&body[..], &["m", ".rept 3", "nop", ".endr"]].concat()), "2:x2 2x2 3x2 5 6 7 9x3 10");
    assert_eq!(sites(&[&body[..], &["be P0", "m"]].concat()), "2x2 3x2 5 6 8");
}

#[test]
fn code_whose_length_is_counted_takes_no_fence() {
    assert_eq!(sites(&["P0:", "nop", "be .+16", "nop", "nop", "nop", "nop"]), "1 7");
    assert_eq!(
        sites(&["P0:", "set t, %l0", "jmp %l0+%o0", "nop", "t:", "ba,a P0", "ba,a P0", "u:", ".word 0"]),
        "1 2"
    );
    let clang = [
        "P0: nop",
        ".Ltmp0:",
        "call .Ltmp1",
        ".Ltmp2:",
        "sethi %hi(_GLOBAL_OFFSET_TABLE_+(.Ltmp2-.Ltmp0)), %l7",
        ".Ltmp1:",
        "or %l7, %lo(_GLOBAL_OFFSET_TABLE_+(.Ltmp1-.Ltmp0)), %l7",
        ".LVL0:",
    ];
    assert_eq!(sites(&clang), "1: 7");
}

#[test]
fn new_lines_look_like_their_neighbours() {
    let insert = Edit::Insert(Fence::STORE_LOAD);
    let text = "P0:     be      P0      ! spin\n         nop\nout:    inc     %o0";
    let expected = "P0:     be      P0      ! spin\n         nop\n        membar  #StoreLoad\n\
        out:\n        membar  #StoreLoad\n        inc     %o0\n        membar  #StoreLoad";
    assert_eq!(
        edited(text, &[(site(3, false), insert), (site(3, true), insert), (site(2, false), insert)]),
        expected
    );

    let compiled = "\t.file\t\"a.c\"\n\t.file 1 \"a.c\"\nP0:\n\t.loc 1 12 0\n\tinc\t%o0\n";
    assert_eq!(
        edited(compiled, &[(site(5, false), insert)]),
        format!("{compiled}\tmembar\t#StoreLoad\t! a.c:12\n")
    );
}

#[test]
fn fences_are_found_replaced_and_removed() {
    let text = "P0: stbar\n  membar 15\n  membar 2 ! why\n  be P0\n   stbar\n  inc %o0; MEMBAR #Sync\n";
    let source = Source::new("test.s", text);
    let found = existing_fences(&source, &assemble(text));
    let masks: Vec<_> = found.iter().map(|(site, fence, _)| (site.line.0, fence.0)).collect();
    assert_eq!(masks, [(1, 8), (2, 15), (3, 2), (5, 8), (6, 0x40)]);
    assert_eq!(existing_fences(&source, &with_slots(&source).unwrap().0).len(), found.len());

    let everywhere =
        |change| edited(text, &found.iter().map(|&(site, ..)| (site, change)).collect::<Vec<_>>());
    assert_eq!(everywhere(Edit::Remove), "P0:\n  ! why\n  be P0\n   nop\n  inc %o0;\n");
    assert_eq!(
        everywhere(Edit::Replace(Fence::LOAD_LOAD)),
        "P0: membar #LoadLoad\n  membar #LoadLoad\n  membar #LoadLoad ! why\n  be P0\n   membar #LoadLoad\n  inc %o0; MEMBAR #LoadLoad\n"
    );
}

#[test]
fn a_fence_that_holds_a_place_becomes_a_nop() {
    let remove = [(site(2, false), Edit::Remove)];
    assert_eq!(edited("P0: ba,a .+12; nop\nstbar\nnop", &remove), "P0: ba,a .+12; nop\nnop\nnop");
    assert_eq!(edited("P0:\nstbar\nP1: inc %o0", &remove), "P0:\nnop\nP1: inc %o0");
}
