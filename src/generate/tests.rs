use super::*;
use crate::model::Model;
use crate::program::{Program, Quantifier};
use crate::syntax::{self, Source};
use crate::verify::{self, Allowed, Limits, Options};
use std::collections::BTreeSet;

fn explore(text: &str, model: Model) -> (Program, Allowed) {
    let parsed = syntax::parse(&Source::new("t.s", text)).unwrap_or_else(|errors| panic!("{errors}"));
    assert!(parsed.warnings.is_empty(), "{}", parsed.warnings);
    let options = Options { limits: Limits { steps: 10_000_000, ..Limits::QUICK }, ..Options::default() };
    let allowed = verify::allowed(&parsed.program, model, &options);
    assert!(allowed.faults.is_empty(), "{model}: {allowed:?}\n{text}");
    (parsed.program, allowed)
}

/// Whether the model allows the outcome that the program asks about, or one that breaks its claim.
fn misbehaves(text: &str, model: Model) -> bool {
    let (program, allowed) = explore(text, model);
    let found = allowed.outcomes.iter().any(|outcome| program.claim.as_ref().unwrap().singles_out(outcome));
    assert!(found || allowed.is_complete(), "{model}: {allowed:?}\n{text}");
    found
}

fn cycle(text: &str) -> EdgeCycle {
    text.parse().unwrap()
}

#[test]
fn the_teaching_set_does_what_its_comments_say() {
    let breaks_under = [
        ("dekker", "ibm370 tso pso rmo"),
        ("dekker-tso", "pso rmo"),
        ("dekker-pso", "rmo"),
        ("peterson", "ibm370 tso pso rmo"),
        ("peterson-tso", "pso rmo"),
        ("peterson-pso", "rmo"),
        ("spinlock", "pso rmo"),
        ("spinlock-rmo", ""),
        ("sb", "ibm370 tso pso tree nsw rmo spec"),
        ("sb+sls", ""),
        ("sb+rfis", "tso pso tree nsw rmo spec"),
        ("sb+swaps", "rmo spec"),
        ("mp", "pso tree nsw rmo spec"),
        ("mp+ss", "nsw rmo spec"),
        ("mp+ss+ll", ""),
        ("mp+ss+addr", "nsw spec"),
        ("mp+ss+ctrl", "nsw rmo spec"),
        ("lb", "rmo spec"),
        ("thin-air", "spec"),
        ("r", "ibm370 tso pso tree nsw rmo spec"),
        ("s", "pso tree nsw rmo spec"),
        ("2+2w", "pso tree nsw rmo spec"),
        ("corr", "rmo spec"),
        ("wrc", "tree nsw rmo spec"),
        ("rwc", "ibm370 tso pso tree nsw rmo spec"),
        ("iriw", "nsw rmo spec"),
        ("iriw-paired+lls", "tree"),
    ];
    assert_eq!(breaks_under.len(), examples::ALL.len());
    for ((name, expected), example) in breaks_under.into_iter().zip(examples::ALL) {
        assert_eq!(format!("{name}.s"), example.name);
        assert!((10..=60).contains(&example.summary().len()), "{name}");
        let is_lock = explore(example.text, Model::Sc).0.claim.unwrap().quantifier == Quantifier::Forall;
        let models = Model::ALL
            .into_iter()
            .filter(|model| !is_lock || ![Model::Tree, Model::Nsw, Model::Spec].contains(model));
        let broken: Vec<_> =
            models.filter(|&model| misbehaves(example.text, model)).map(Model::name).collect();
        assert_eq!(broken.join(" "), expected, "{name}");
    }
}

#[test]
fn random_programs_follow_the_seed_and_never_fault() {
    let shape = Shape { spins: true, ..Shape::default() };
    let texts: BTreeSet<_> = (0..200).map(|seed| random(seed, &shape).text).collect();
    assert!(texts.contains(&random(7, &shape).text) && texts.len() == 200);
    for text in &texts {
        assert!(explore(text, Model::Pso).1.is_complete(), "{text}");
    }
    for feature in [
        "ldstub",
        "swap",
        "cas ",
        "casx",
        "stbar",
        "#Sync",
        "#Lookaside",
        "sth",
        "xor",
        "sllx",
        "[slot]",
        "%sp+2223",
    ] {
        assert!(texts.iter().any(|text| text.contains(feature)), "{feature}");
        assert!((0..50).all(|seed| !random(seed, &Shape::PLAIN).text.contains(feature)), "{feature}");
    }
}

#[test]
fn cycles_get_their_usual_names_from_any_rotation() {
    for (edges, name) in [
        ("Fre PodWR Fre PodWR", "SB"),
        ("Rfe,DpAddrdR,Fre,StoreStoredWW", "MP+ss+addr"),
        ("PodWR Fre MFencedWR Fre", "SB+mfence+po"),
        ("Fenced** Wse Membar.StoreLoaddWR Fre", "R+mfence+sl"),
        ("Rfi PodRR Fre Rfi PodRR Fre", "SB+rfi-pos"),
        ("PodWW PodWR Fre PodWR Fre", "SB+po+poW-po"),
        ("podww wse podww coe", "2+2W"),
        ("Rfe LoadLoadd** Fre Rfe LoadLoaddRR Fre", "IRIW+lls"),
        ("Rfe PosRR Fre", "CoRR"),
    ] {
        assert_eq!(cycle(edges).name(), name);
    }
}

#[test]
fn impossible_cycles_are_refused_with_the_reason() {
    for (edges, expected) in [
        ("", "from 2 to 26"),
        ("PodWR Fer PodWR Fre", "did you mean `Fre`"),
        ("PodWR Rfe PodWR Fre", "`PodWR` ends at a load, but the next edge, `Rfe`, starts at a store"),
        ("PodWR PodRW", "between cores"),
        ("Rfe Fre", "program order"),
        ("PodWR Fre Coe", "no other edge comes back"),
        ("DpDatadR Fre PodWW Rfe", "unknown edge"),
        ("PodW* Pod*R Fre PodWR Fre", "nothing settles"),
    ] {
        assert!(edges.parse::<EdgeCycle>().is_err_and(|error| error.contains(expected)), "{edges}");
    }
}

#[test]
fn each_edge_orders_what_it_should() {
    for (edges, model, is_allowed) in [
        ("StoreLoaddWR Fre SyncdWR Fre", Model::Spec, false),
        ("StoreLoaddWR Fre StoreStoredWR Fre", Model::Tso, true),
        ("Rfi DpAddrdR Fre MemIssuedWR Fre", Model::Rmo, true),
        ("LookasidesWR DpAddrdR Fre MemIssuedWR Fre", Model::Rmo, false),
        ("DpDatadW Rfe DpCtrldW Rfe", Model::Rmo, false),
        ("DpDatadW Rfe PodRW Rfe", Model::Rmo, true),
        ("StbardWW Rfe DpCtrldR Fre", Model::Rmo, true),
        // Three stores to one location, whose order takes an observer.
        ("PodWW Coe Coe PodWW Coe", Model::Tso, false),
        ("PodWW Coe Coe PodWW Coe", Model::Pso, true),
    ] {
        assert_eq!(misbehaves(&cycle(edges).test().text, model), is_allowed, "{edges} under {model}");
    }
}

#[test]
fn a_family_has_each_named_test_once() {
    let names = |cores| {
        Family { cores, fences: false, dependences: false }
            .cycles()
            .unwrap()
            .iter()
            .map(EdgeCycle::name)
            .collect::<Vec<_>>()
    };
    assert_eq!(names(2).join(" "), "CoRW1 CoWW 2+2W CoRR CoRW2 CoWR LB MP R S SB");
    assert_eq!((names(3).len(), names(4).len()), (5 + 6 + 17, 5 + 6 + 17 + 45));
    let all = Family { cores: 3, fences: true, dependences: true }.cycles().unwrap();
    assert_eq!(all.iter().map(|cycle| cycle.name().to_lowercase()).collect::<BTreeSet<_>>().len(), all.len());
}

#[test]
fn sc_forbids_every_cycle_and_rmo_allows_those_with_a_bare_pair() {
    for cycle in (Family { cores: 3, fences: true, dependences: true }).cycles().unwrap() {
        let text = cycle.test().text;
        let is_loose = ["Pod", "PosRR", "DpCtrldR"].iter().any(|edge| cycle.to_string().contains(edge));
        assert!(!misbehaves(&text, Model::Sc), "{text}");
        assert_eq!(misbehaves(&text, Model::Rmo), is_loose, "{text}");
    }
}

#[test]
fn every_pair_of_models_can_be_told_apart() {
    let names = |a: Model, b: Model| {
        distinguish(a.into(), b.into())
            .unwrap()
            .into_iter()
            .map(|found| found.test.name)
            .collect::<BTreeSet<_>>()
    };
    assert_eq!(names(Model::Tso, Model::Pso), ["2+2W", "MP", "S"].map(String::from).into());
    for (index, &a) in Model::ALL.iter().enumerate() {
        assert!(distinguish(a.into(), a.into()).is_err());
        for &b in &Model::ALL[..index] {
            let Difference { test, allowed_by, forbidden_by } = &distinguish(a.into(), b.into()).unwrap()[0];
            assert!(misbehaves(&test.text, allowed_by.built_in().unwrap()));
            assert!(!misbehaves(&test.text, forbidden_by.built_in().unwrap()));
        }
    }
}
