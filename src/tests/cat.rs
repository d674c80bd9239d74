//! Models in cat: the language, and that the shipped files equal the built-in models.

use super::*;
use crate::model::cat::{CatModel, File, check_any_text, library};
use crate::verify::{Find, Limit, Reductions};

fn try_load(text: &str) -> Result<AnyModel, String> {
    let file = File { path: "test.cat".into(), text: text.into() };
    let loaded = CatModel::load("test.cat", Vec::new(), file, &|_, _| Ok(None), &["on".into()]);
    loaded.map(AnyModel::Cat).map_err(|errors| errors.render(false))
}

pub fn load(text: &str) -> AnyModel {
    try_load(text).unwrap_or_else(|errors| panic!("{errors}"))
}

pub fn shipped(name: &str) -> AnyModel {
    load(&library::include(&format!("{name}.cat")).unwrap().text)
}

pub fn is_possible(text: &str, model: impl Into<AnyModel>) -> bool {
    let program = assemble(text);
    outcomes(text, model).iter().any(|outcome| program.satisfies(outcome) == Some(true))
}

fn litmus(cores: &str, condition: &str) -> String {
    format!("!@ exists {condition}\n.data\nx: .word 0\ny: .word 0\n.text\n{cores}")
}

#[test]
fn each_shipped_file_equals_its_built_in_model() {
    let models = Model::ALL.into_iter().filter(|&model| model != Model::Tree);
    let pairs: Vec<_> = models.map(|model| (model, shipped(model.name()))).collect();
    let compare = |text: &str| {
        for &(model, file) in &pairs {
            assert_eq!(outcomes(text, file), outcomes(text, model), "{model}\n{text}");
        }
    };
    for name in ["sb.s", "sb+rfis.s", "mp.s", "mp+ss.s", "mp+ss+addr.s", "lb.s", "corr.s", "thin-air.s"] {
        compare(example(name));
    }
    for_random_programs(60, &Shape { cores: 2..=2, ..Shape::default() }, |_, text| compare(text));
}

#[test]
fn the_undecidable_models_each_allow_one_thing_more() {
    let [early, non_atomic] = ["tso-early-stores", "nsw-non-atomic"].map(shipped);
    assert!(is_possible(example("lb.s"), early) && !is_possible(example("mp.s"), early));
    let iriw = example("iriw-paired+lls.s");
    assert!(is_possible(iriw, non_atomic) && !is_possible(iriw, Model::Nsw));
    assert!(!is_possible(example("lb.s"), non_atomic));
}

#[test]
fn coherence_is_not_assumed() {
    let misses_own = litmus("P0: mov 1, %l0\nst %l0, [x]\nld [x], %o0", "0:o0=0");
    let reads_later = litmus("P0: ld [x], %o0\nmov 1, %l0\nst %l0, [x]", "0:o0=1");
    for (model, expected) in [
        ("", [true, true]),
        ("acyclic po | rf", [true, false]),
        ("acyclic (po-loc \\ (W * R)) | rf | co | fr", [true, false]),
        ("acyclic po-loc | rfe | co | fr", [false, true]),
        ("flag acyclic po-loc | rf | co | fr as coherent", [true, true]),
        ("acyclic po-loc | rf | co | fr", [false, false]),
    ] {
        assert_eq!(
            [&misses_own, &reads_later].map(|text| is_possible(text, load(model))),
            expected,
            "{model}"
        );
    }
}

#[test]
fn a_store_may_justify_the_branch_that_leads_to_it() {
    let core = |n, from, to| {
        format!("P{n}: ld [{from}], %o0\nbrz %o0, 1f\nmov 1, %l0\nmembar #LoadLoad\nst %l0, [{to}]\n1: nop\n")
    };
    let text = litmus(&(core(0, "x", "y") + &core(1, "y", "x")), "0:o0=1 /\\ 1:o0=1");
    assert!(is_possible(&text, load("acyclic po-loc | rf | co | fr")));
    assert!(!is_possible(&text, load("acyclic (ctrl; [F]; po) | rf")));
}

#[test]
fn only_monotone_checks_prune() {
    let all = outcomes(example("sb.s"), load(""));
    for model in
        ["empty R \\ range(rf)", "~empty rf", "empty (FW * FW) & (loc \\ id)", "empty [R] \\ (rf^-1; rf)"]
    {
        assert_eq!(outcomes(example("sb.s"), load(model)), all, "{model}");
    }
}

#[test]
fn many_spellings_of_sc_agree() {
    for model in [
        "let rec hb = po | rf | co | fr | hb; hb\nirreflexive hb",
        "let rec a = b | po and b = (a; a) | rf | co | fr\nirreflexive a",
        "let rec S = range(po) | range([S]; po)\nacyclic po; [S] | rf | co | fr",
        "Title \"more\" (* a (* nested *) comment *) irreflexive po; (po | rf | co | fr)* // rest",
        "let join(a, b) = a | b\nlet twice f = fun r -> f(r, r)\nacyclic twice join (po | rf | co | fr)",
        "procedure p(r) = acyclic r | rf | co | fr end\ncall p(po) as sc\nshow po, rf\nshow co as order",
        "acyclic (try unknown with po) | (let c = co in c | rf^-1; c) | rf",
        "if \"on\" && not \"off\" include \"sc.cat\" else empty _ end",
        "acyclic (if \"off\" then 0 else ~~po & _ * _) | rf | co | fr",
        "include \"cross.cat\"\nwith co from generate_cos(co0)\nacyclic po | rf | co | fr",
    ] {
        for name in ["sb.s", "mp.s"] {
            assert_eq!(outcomes(example(name), load(model)), outcomes(example(name), Model::Sc), "{model}");
        }
    }
}

#[test]
fn a_flag_is_raised_by_any_allowed_execution() {
    let flags = "\nflag ~acyclic po | rf | co | fr as weak\nflag ~empty rmw as atomic";
    let raised = |base: &str| search(example("sb.s"), load(&(base.to_owned() + flags))).flags;
    assert_eq!(raised("include \"tso.cat\""), ["weak".to_owned()].into());
    assert_eq!(raised("include \"sc.cat\""), BTreeSet::new());
}

#[test]
fn a_refutation_uses_the_model_s_names() {
    let model = load("let kept = [W]; po; [W] | [R]; po; [R]\nacyclic kept | rfe | fr as order");
    let program = assemble(example("mp.s"));
    let wanted = |outcome: &Outcome| program.satisfies(outcome) == Some(true);
    let refutation = verify::refute(&program, model, &Options::default(), &wanted).unwrap();
    let names: BTreeSet<_> = refutation.named.iter().map(|edge| &*edge.1).collect();
    assert_eq!(names, ["[W]; po; [W], in kept", "[R]; po; [R], in kept", "rfe", "fr"].into());
    assert_eq!((refutation.axiom.to_string(), refutation.cycle.len()), ("order".into(), 4));
}

#[test]
fn every_outcome_has_a_witness_that_the_built_in_model_admits() {
    let (file, options) = (shipped("tso"), Options::default());
    for_random_programs(15, &Shape { cores: 2..=2, ..Shape::PLAIN }, |_, text| {
        let program = assemble(text);
        for outcome in outcomes(text, Model::Tso) {
            let wanted = Find::Outcome(outcome);
            let witness = verify::witness(&program, file, &options, &|find| *find == wanted).unwrap();
            assert!(verify::admits(&program, Model::Tso, &witness.execution), "{text}");
        }
    });
    let program = assemble(&litmus("P0: mov 1, %l0\nst %l0, [x]\nld [x], %o0", "0:o0=0"));
    let wanted = |find: &Find| matches!(find, Find::Outcome(it) if program.satisfies(it) == Some(true));
    let unshown = verify::witness(&program, load(""), &options, &wanted).unwrap_err();
    assert!(unshown.cuts.iter().any(|cut| cut.limit == Limit::Unordered));
}

#[test]
fn mistakes_are_named() {
    let deep = format!("acyclic {}po{}", "(".repeat(500), ")".repeat(500));
    let doubling = format!("let f(r) = r; r\n{}acyclic f(po)", "let f(r) = f(r) | f(r)\n".repeat(25));
    for (model, expected) in [
        ("acyclic po-lok", "did you mean `po-loc`?"),
        ("acylic po", "did you mean `acyclic`?"),
        ("acyclic R; po", "needs a relation here, but this is a set"),
        ("empty po * W", "needs a set here, but this is a relation"),
        ("acyclic fencerel(po)", "test.cat:1"),
        ("acyclic fencerel", "this is a function"),
        ("include \"coss.cat\"", "did you mean `cos.cat`?"),
        ("(* open", "never ends"),
        ("let rec a = po \\ a", "is not supported"),
        ("acyclic try iico_data with 0", "`iico_data` is not supported"),
        ("enum Kinds = 'a", "`enum` is not supported"),
        ("with order from linearisations(W, co)", "is not supported"),
        ("let rec f(r) = f(r)\nacyclic f(po)", "recursion depth limit"),
        (&deep, "nesting limit"),
        (&doubling, "evaluation step limit"),
    ] {
        let error = try_load(model).err().unwrap_or_default();
        assert!(error.contains(expected), "{model}: {error}");
    }
}

#[test]
fn no_cut_of_a_shipped_file_panics() {
    for name in library::file_names() {
        let text = library::include(name).unwrap().text;
        load(&text);
        for at in (0..text.len()).step_by(23) {
            check_any_text(&text[..at]);
            check_any_text(&(text[..at].to_owned() + &text[(at + 5).min(text.len())..]));
        }
    }
}

#[test]
fn what_a_model_implies_is_found() {
    let (sparc, riscv) = (assemble(example("sb.s")), assemble("RISCV T\n{ }\nP0 ;\nnop ;\nexists (0:x5=0)"));
    let implied = |text: &str, program| {
        let AnyModel::Cat(model) = load(text) else { unreachable!() };
        let implied = model.implied(program);
        [implied.coherence, implied.no_thin_air, implied.causality]
    };
    let rvwmo = library::include("rvwmo.cat").unwrap().text;
    assert_eq!(implied("include \"tso.cat\"", &sparc), [true; 3]);
    assert_eq!(implied("include \"spec.cat\"", &sparc), [true, false, false]);
    for program in [&sparc, &riscv] {
        assert_eq!(implied(&rvwmo, program), [true, true, false]);
        for rule in ["| (addr | data); rfi", "| ctrl; [W]", "| [X]; rfi", "| rfe"] {
            assert_eq!(implied(&rvwmo.replace(rule, ""), program), [true, false, false], "{rule}");
        }
    }
}

pub fn assert_analysis_changes_nothing(text: &str, model: AnyModel) {
    let reductions = Reductions { cat_analysis: false, ..Reductions::ALL };
    let plain = verify::allowed(&assemble(text), model, &Options { reductions, ..Options::default() });
    assert!(plain.is_complete(), "{model}\n{text}");
    assert_eq!(plain.outcomes, outcomes(text, model), "{model}\n{text}");
}

#[test]
fn the_analysis_of_a_model_changes_no_answer() {
    let models = ["tso", "rmo", "rvwmo"].map(shipped);
    for_random_programs(15, &Shape { cores: 2..=2, ..Shape::PLAIN }, |_, text| {
        models.iter().for_each(|&model| assert_analysis_changes_nothing(text, model));
    });
}
