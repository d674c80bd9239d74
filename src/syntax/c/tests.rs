use super::*;

/// Edits `marked` at the position of its `@`.
fn edited(marked: &str, edit: impl Fn(&CText, usize) -> Vec<Splice>) -> String {
    let text = marked.replace('@', "");
    spliced(&text, &edit(&CText::new(&text), marked.find('@').unwrap()))
}

#[test]
fn a_fence_goes_beside_the_whole_statement() {
    for (marked, is_after, expected) in [
        ("{\n\ta;\n\tx @= 1; // why\n}", true, "{\n\ta;\n\tx = 1; // why\n\tF;\n}"),
        ("{\n  /* ; */ a;\n  x @= \";\";\n}", false, "{\n  /* ; */ a;\n  F;\n  x = \";\";\n}"),
        ("{ if (c) @x = 1; else y; }", false, "{ if (c) { F; x = 1; } else y; }"),
        ("{ if (c) x; else @y; }", true, "{ if (c) x; else { y; F; } }"),
        ("{ a; while (!@f) { b; } c; }", true, "{ a; while (!f) { b; } F; c; }"),
        ("{ a; do { b; } while (@f); c; }", false, "{ a; F; do { b; } while (f); c; }"),
        ("{ for (i = 0; @f; i++) b; c; }", true, "{ for (i = 0; f; i++) b; F; c; }"),
        ("{ switch (n) { case 1: @x = 1; } }", false, "{ switch (n) { case 1: F; x = 1; } }"),
        ("{\n#if A /* { */\n  @x;\n#endif\n}", false, "{\n#if A /* { */\n  F;\n  x;\n#endif\n}"),
    ] {
        assert_eq!(
            edited(marked, |c, at| c.insert_beside(&c.statement_at(at).unwrap(), "F;", is_after)),
            expected
        );
    }
}

#[test]
fn an_order_is_changed_in_the_spelling_of_its_call() {
    use MemoryOrder::*;
    for (marked, order, expected) in [
        (
            "@__atomic_store_n(f(a, b), 0, __ATOMIC_RELAXED)",
            Release,
            "__atomic_store_n(f(a, b), 0, __ATOMIC_RELEASE)",
        ),
        ("@atomic_load(&x)", Acquire, "atomic_load_explicit(&x, memory_order_acquire)"),
        (
            "@atomic_fetch_add_explicit(&x, 1, MO)",
            AcqRel,
            "atomic_fetch_add_explicit(&x, 1, memory_order_acq_rel)",
        ),
        (
            "@atomic_compare_exchange_weak_explicit(p, &e, n, memory_order_seq_cst, memory_order_acquire)",
            Release,
            "atomic_compare_exchange_weak_explicit(p, &e, n, memory_order_release, memory_order_relaxed)",
        ),
    ] {
        assert_eq!(edited(marked, |c, _| c.atomic_calls()[0].with_order(order)), expected);
    }
}

#[test]
fn offsets_map_back_through_splices() {
    let splices = [Splice::insert(1, "XY".into()), Splice { range: 2..5, text: "Z".into() }];
    assert_eq!(spliced("abcdefg", &splices), "aXYbZfg");
    assert_eq!(Vec::from_iter((0..7).map(|offset| offset_before(&splices, offset))), [0, 1, 1, 1, 2, 5, 6]);
}

#[test]
fn no_prefix_or_suffix_of_a_file_causes_a_panic() {
    let text =
        "void f() { é: do { if (atomic_load(&x)) /* é */ g(\"é\"); } while (atomic_store_explicit(,));\n}";
    let cuts = || (0..=text.len()).filter(|&at| text.is_char_boundary(at));
    let mut statements = 0;
    for part in cuts().flat_map(|at| [&text[..at], &text[at..]]) {
        let c = CText::new(part);
        c.atomic_calls().iter().for_each(|call| _ = spliced(part, &call.with_order(MemoryOrder::SeqCst)));
        for statement in (0..part.len()).filter_map(|at| c.statement_at(at)) {
            statements += usize::from(!c.is_lone_call(&statement));
            _ = [c.remove(&statement), c.insert_beside(&statement, "F;", true)].map(|it| spliced(part, &it));
        }
    }
    assert!(statements > 100);
}
