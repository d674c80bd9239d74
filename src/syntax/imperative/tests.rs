use super::*;
use crate::program::Fence;
use crate::syntax::{self, Edit, fuzz};

fn source(text: &str) -> Source {
    Source::new("test.while", text)
}

fn program(text: &str) -> Program {
    syntax::parse(&source(text)).unwrap_or_else(|errors| panic!("{errors}")).program
}

#[track_caller]
fn refuses(text: &str, phrase: &str) {
    let errors = syntax::parse(&source(text)).expect_err(text).to_string();
    assert!(errors.contains(phrase), "no `{phrase}` in\n{errors}");
}

#[test]
fn what_papers_print_is_the_same_program() {
    let plain =
        program("exists x=1 /\\ ~y!=0\nif not x != 1 and y <= 2 or x = -1 then { x := 1 || y := 2 * y }");
    let pasted = program("EXISTS x=1 ∧ ¬y≠0\nIF ¬x ≠ 1 && y ≤ 2 ∨ x == −1 Then (x ≔ 1 ∥ y := 2 × y)");
    assert_eq!(plain.code, pasted.code);
    assert_eq!(plain.claim.unwrap().condition, pasted.claim.unwrap().condition);
}

#[test]
fn operators_group_as_the_grammar_says() {
    for (bare, bracketed) in [
        ("x := a - b - c * d", "x := (a - b) - (c * d)"),
        ("x := not a = b and c or d", "x := ((not (a = b)) and c) or d"),
        ("if a then if b then x := 1 else x := 2", "if a then { if b then x := 1 else x := 2 }"),
        ("x := 1; y := 1 || z := 1", "{ x := 1; y := 1 } || z := 1"),
        ("def f(v, n) { v := n } def g(x) { f(x, 2); f(y, x) } g(z)", "z := 2; y := z"),
    ] {
        assert_eq!(program(bare).code, program(bracketed).code, "{bare}");
    }
}

#[test]
fn errors_name_their_cause() {
    for (text, phrase) in [
        ("", "expected a statement"),
        ("x = 1", "assignment is `:=`"),
        ("x := 1\ny := 2", "a `;` goes between"),
        ("whlie x do skip", "did you mean `while`?"),
        ("if x || y then skip", "disjunction is `or`"),
        ("if x then skip; else skip", "no `;` goes before `else`"),
        ("x := a < b < c", "do not chain"),
        ("x := 2147483648", "not a 32-bit integer"),
        ("x := 0x10", "neither a name nor a decimal"),
        ("init := 1", "reserved word"),
        ("while x do spawn skip", "inside a `while`"),
        ("while x do x := ref 1", "inside a `while`"),
        ("spawn skip || skip", "inside a branch"),
        ("local a\na := 1 || x := a", "another branch"),
        ("local a\nspawn x := a; a := 1", "an earlier `spawn`"),
        ("local a\nx := cas(a, 0, 1)", "`a` is a register"),
        ("x := cas(x, y, 1)", "must not touch memory"),
        ("def f() { f() } f()", "no earlier `def`"),
        ("def f(v) { v := 1 } f(2)", "must be a name"),
        ("def f(v) { v := 1 } f()", "does not match"),
        ("observe cuont\ncount := 1", "did you mean `count`?"),
        ("init x = 1\nx := 2", "no spaces"),
        ("exists x=y\nx := y", "only with a value"),
        ("exists x=1\nforall x=1\nx := 1", "one condition"),
    ] {
        refuses(text, phrase);
    }
}

#[test]
fn every_limit_is_a_quick_refusal() {
    let doubling: String = (1..40).map(|at| format!("def f{at}() {{ f{0}(); f{0}() }}\n", at - 1)).collect();
    let registers: Vec<_> = (0..30).map(|at| format!("r{at}")).collect();
    refuses(&format!("def f0() {{ skip }}\n{doubling} f39()"), "program size limit");
    refuses(&"{".repeat(50_000), "nesting limit");
    refuses(&format!("x := {}1", "(".repeat(50_000)), "nesting limit");
    refuses(&format!("x := {}1", "1+".repeat(5000)), "operator limit");
    refuses(&["x := 1"; 65].join("||"), "thread limit");
    refuses(&format!("local {}\nx := {}", registers.join(" "), registers.join("+")), "register limit");
}

#[test]
fn a_condition_on_a_name_that_nothing_writes_is_a_misreading() {
    assert_eq!(program("local a, b\n~exists b=1\na := x").misreadings.len(), 1);
    assert_eq!(program("local a\n~exists a=1\na := x").misreadings, []);
}

#[test]
fn a_fence_is_written_beside_its_statement() {
    let source = source("if x then y := 1 else { z := 1 }; // done\nw := 1");
    let (_, slots) = syntax::with_slots(&source).unwrap();
    let edits: Vec<_> = slots.iter().map(|&(site, _)| (site, Edit::Insert(Fence::FULL))).collect();
    let expected =
        "if x then { fence; y := 1; fence } else { fence; z := 1; fence }; fence; // done\nw := 1; fence";
    assert_eq!(syntax::edit(&source, &edits), expected);
}

#[test]
fn a_fence_is_removed_or_weakened_in_place() {
    let text = "fence; x := 1; if x then fence; fence";
    let fences = syntax::existing_fences(&source(text), &program(text));
    let edited = |edit| syntax::edit(&source(text), &Vec::from_iter(fences.iter().map(|it| (it.0, edit))));
    assert_eq!(edited(Edit::Remove), "x := 1; if x then skip; skip");
    let both = edited(Edit::Replace(Fence::STORE_LOAD | Fence::LOAD_LOAD));
    assert_eq!(both, "fence wr; fence rr; x := 1; if x then { fence wr; fence rr }; fence wr; fence rr");
}

#[test]
fn no_prefix_or_deletion_of_an_example_breaks_the_reader() {
    for example in crate::generate::examples::WHILE {
        let text = &example.text[example.text.find("\n\n").unwrap()..];
        for at in (0..text.len()).step_by(3) {
            fuzz::check_any_input(format!("local a\n{}", &text[..at]).as_bytes());
            fuzz::check_any_input(format!("local a\n{}{}", &text[..at], &text[at + 1..]).as_bytes());
        }
    }
}

#[test]
fn the_words_of_the_claims_can_name_variables() {
    let plain = program("progress := 1;\nendless := 2; if\nprogress then\nexclusive := progress");
    assert_eq!((plain.properties.len(), plain.is_endless, plain.observed), (0, false, 3));
    let claiming = program("endless\nprogress cs\nunreachable (x=2)\nobserve y\ncs: x := y");
    assert_eq!((claiming.properties.len(), claiming.is_endless, claiming.observed), (2, true, 1));
}
