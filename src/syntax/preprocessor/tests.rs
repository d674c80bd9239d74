//! The expected texts follow C11, section 6.10, and GCC's manual for assembly.

use super::*;
use crate::program::{Fence, Line, Op};
use crate::syntax::{Edit, edit, existing_fences, parse, with_slots};

fn output(text: &str) -> Result<String, Diagnostic> {
    let lines = preprocess(&Source::new("t.S", text), &Preprocessing::default())?.lines;
    Ok(single_spaced(&lines.into_iter().map(|line| line.text + "\n").collect::<String>()))
}

#[test]
fn macros_are_replaced_as_in_c() {
    for (text, expected) in [
        ("#define N 4\nN N1 \"N\" 1N .N", "4 N1 \"N\" 1N .4"),
        ("#define F(a, b) b, a\nF((1, 2), F(3, 4)) F", "4, 3, (1, 2) F"),
        ("#define BAR(m) membar #StoreLoad | m\nBAR(#LoadLoad)", "membar #StoreLoad | #LoadLoad"),
        ("#define N 1\n#define L(n) P ## n: #n\n#define M(n) L(n)\nL(N) M(N)", "PN: \"N\" P1: \"1\""),
        ("#define J(a, b, c) x a##b##c\nJ(,,z) J(p,,) J(,,)", "x z x p x"),
        ("#define x x+y\n#define y x\nx y", "x+x x+y"),
        ("#define f(a) a*g\n#define g(a) f(a)\nf(2)(9)", "2*9*g"),
        ("#define V(a, ...) a, ## __VA_ARGS__\nV(1) V(1, 2, 3)", "1 1,2, 3"),
        ("#define TWO a; \\\n b /* c\n d */ e\nTWO // f", "a; b e"),
        ("#define F(a, b) a b\nF(1,\n2) 3", "1 2 3"),
        ("#define N 1\n#undef N\n# plain comment\nN", "N"),
    ] {
        assert_eq!(output(text).unwrap(), expected, "{text}");
    }
}

#[test]
fn conditions_have_the_precedence_and_the_types_of_c() {
    let holds = |test: &str| output(&format!("#define N 3\n#if {test}\nyes\n#endif")).unwrap() == "yes";
    for test in
        ["N == 3", "1 << 1 + 1 == 4", "defined N && !defined(M)", "-1 > 0u", "1 || 1 / 0", "__arch64__"]
    {
        assert!(holds(test), "{test}");
    }
    for test in ["M", "2 & 2 == 2", "-1 > 0", "010 != 8", "N ? 0 : 1", "0x10L - 16", "7 - 4 - 3"] {
        assert!(!holds(test), "{test}");
    }
    let nested = "#if 0\n#if 1 +\na\n#else\nb\n#endif\n#elif 1\nc\n#elif 1\nd\n#else\ne\n#endif";
    assert_eq!(output(nested).unwrap(), "c");
}

#[test]
fn what_gcc_refuses_is_refused() {
    let deep = format!("#define F(a) a\n{}1{}", "F(".repeat(200), ")".repeat(200));
    let broken =
        ["#if 1", "#endif", "#if\n#endif", "#if 1/0\n#endif", "#define", "#define F(a\n", "#error no", "/*"];
    for text in broken.into_iter().chain(["#define F(a) a\nF(1", "#define F(a) a\nF(1, 2)", &deep]) {
        assert!(output(text).is_err(), "{text}");
    }
    let source = Source::new("t.S", "#include \"t.S\"");
    assert!(parse(&Source { preprocessing: Some(gathered(&source, &source.text)), ..source }).is_err());
}

fn gathered(source: &Source, header: &str) -> Preprocessing {
    Preprocessing::gather(source, Vec::new(), &mut |_| Some(header.into()))
}

const TEXT: &str = "\
#include \"h.h\"
#define PUT(to) \\
    st %l0, [to]
.data
x: .word ONE
.text
P0: PUT(x) /* two
    lines */
#if 0
    membar #StoreLoad
#endif
    FENCE
    membar #LoadLoad
    ld [x], %o0
";

#[test]
fn lines_and_edits_are_those_of_the_users_file() {
    let source = Source::new("t.S", TEXT);
    let preprocessing = Some(gathered(&source, "#define ONE 1\n#define FENCE stbar\n.align 4\n"));
    let source = Source { preprocessing, ..source };
    let program = parse(&source).unwrap().program;
    let is_written = |(instruction, _): &(&crate::program::Instruction, _)| {
        !matches!(instruction.op, Op::Halt | Op::Boundary)
    };
    let lines: Vec<_> =
        program.code.iter().zip(&program.origins).filter(is_written).map(|(_, it)| it.line.0).collect();
    assert_eq!(lines, [7, 12, 13, 14]);

    let fences = existing_fences(&source, &program);
    assert_eq!(fences.iter().map(|(site, ..)| site.line).collect::<Vec<_>>(), [Line(13)]);
    let (after_store, _) =
        with_slots(&source).unwrap().1.into_iter().find(|(site, _)| site.line == Line(8)).unwrap();
    let edited = edit(&source, &[(after_store, Edit::Insert(Fence::FULL)), (fences[0].0, Edit::Remove)]);
    let expected = TEXT
        .replace("    membar #LoadLoad\n", "")
        .replace("*/\n", &format!("*/\n    membar {}\n", Fence::FULL));
    assert_eq!(edited, expected);
}

#[test]
fn a_missing_header_is_a_misreading() {
    let program = parse(&Source::new("t.S", "#include <config.h>\nP0: nop")).unwrap().program;
    assert_eq!(program.misreadings[0].reason, "the header config.h was not found");
}
