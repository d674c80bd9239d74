//! The commands against the independent answers in `tests/cases`.

use crate::sandbox::{Reply, SIMCPU, Sandbox};
use serde::Deserialize;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::Command;

const FOLDERS: [&str; 6] = ["litmus", "algos", "isa", "compiled", "corners", "while"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    file: PathBuf,
    models: Vec<String>,
    observed: Vec<String>,
    states: Vec<Vec<Value>>,
    can_hang: Option<bool>,
    robust: Option<bool>,
    race_free: Option<bool>,
    min_fences: Option<usize>,
}

/// The value of each name.
type FinalState = BTreeMap<String, String>;

impl Case {
    fn allowed(&self) -> BTreeSet<FinalState> {
        let state = |values: &Vec<Value>| {
            self.observed.iter().cloned().zip(values.iter().map(Value::to_string)).collect()
        };
        self.states.iter().map(state).collect()
    }
}

fn cases(folder: &str) -> Vec<Case> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(folder);
    let read = |line| {
        let case: Case = serde_json::from_str(line).unwrap();
        Case { file: folder.join(&case.file), ..case }
    };
    std::fs::read_to_string(folder.join("expected.jsonl")).unwrap().lines().map(read).collect()
}

/// The states that a result lists, less those that a run never showed.
fn listed(result: &Value) -> BTreeSet<FinalState> {
    let state = |outcome: &Value| {
        outcome["state"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(name, value)| (name.clone(), value.to_string()))
            .collect()
    };
    result["outcomes"].as_array().unwrap().iter().filter(|it| it["count"] != 0).map(state).collect()
}

/// Runs `line` on the cases that `is_chosen` picks, in one process for each model, and checks each result.
fn check_each(
    line: &str,
    folders: &[&str],
    is_chosen: impl Fn(&Case, &str) -> bool,
    mut check: impl FnMut(&Case, &Value, &str),
) {
    let all: Vec<_> = folders.iter().flat_map(|folder| cases(folder)).collect();
    let mut by_model = BTreeMap::<&str, Vec<&Case>>::new();
    for case in &all {
        let models = case.models.iter().filter(|model| is_chosen(case, model));
        models.for_each(|model| by_model.entry(model).or_default().push(case));
    }
    assert!(!by_model.is_empty());
    for (model, cases) in by_model {
        let mut command = Command::new(SIMCPU);
        command.args(line.split(' ')).args(["--mem", model, "--format", "json"]);
        let reply = Reply::of(command.args(cases.iter().map(|case| &case.file)));
        assert!(reply.code == 0, "{model}: exit {}\n{}", reply.code, reply.err);
        let results = reply.objects();
        assert_eq!(results.len(), cases.len(), "{model}\n{}", reply.err);
        for (case, result) in cases.into_iter().zip(&results) {
            check(case, result, &format!("{} under {model}", case.file.display()));
        }
    }
}

fn is_exact(case: &Case, result: &Value, name: &str) {
    assert_eq!(listed(result), case.allowed(), "{name}");
    assert_eq!(result["faults"], Value::Array(Vec::new()), "{name}");
    assert_eq!(result["complete"], true, "{name}");
    assert!(case.can_hang.is_none_or(|can_hang| result["can_hang"] == can_hang), "{name}");
}

#[test]
fn allowed_gives_exactly_the_expected_outcomes() {
    check_each("allowed", &FOLDERS, |_, _| true, is_exact);
}

#[test]
fn the_other_engines_give_them_too() {
    check_each("allowed --engine axiomatic", &["litmus"], |_, model| model != "tree", is_exact);
    check_each("allowed --engine speculative", &["litmus", "corners"], |_, model| model != "tree", is_exact);
}

#[test]
fn the_pomset_engine_gives_them_too() {
    let has_pomsets = |case: &Case, model: &str| {
        let text = std::fs::read_to_string(&case.file).unwrap();
        model == "tso" && !["while ", "spawn ", "ref "].iter().any(|word| text.contains(word))
    };
    check_each("allowed --engine pomset", &["while"], has_pomsets, is_exact);
}

#[test]
fn run_shows_only_expected_outcomes_and_most_of_them() {
    let (mut shown, mut possible) = (0, 0);
    for (folders, iterations) in
        [(&["litmus", "corners"][..], 500), (&["algos", "compiled", "while"], 100), (&["isa"], 2)]
    {
        let line = format!("run --config stress --iters {iterations}");
        check_each(
            &line,
            folders,
            |_, model| model != "spec",
            |case, result, name| {
                let (seen, allowed) = (listed(result), case.allowed());
                assert!(!seen.is_empty() && seen.is_subset(&allowed), "{name}: {seen:?}");
                assert_eq!(result["faults"], Value::Array(Vec::new()), "{name}");
                (shown, possible) = (shown + seen.len(), possible + allowed.len());
            },
        );
    }
    assert!(4 * shown > 3 * possible, "{shown} of {possible}");
}

#[test]
fn races_gives_the_expected_answers() {
    let is_known = |case: &Case, _: &str| case.robust.is_some();
    check_each("races", &["algos", "corners"], is_known, |case, result, name| {
        assert_eq!(result["robust"].as_bool(), case.robust, "{name}");
        assert!(case.race_free.is_none_or(|race_free| result["race_free"] == race_free), "{name}");
    });
}

#[test]
fn fence_inserts_the_fewest_fences_and_they_suffice() {
    for case in cases("algos") {
        for model in &case.models {
            let sandbox = Sandbox::new().with("lock.s", std::fs::read(&case.file).unwrap());
            let name = format!("{} under {model}", case.file.display());
            let line = format!("fence lock.s --mem {model} --iters 100 -o fenced.s --format json");
            let result = &sandbox.run(&line).objects()[0];
            assert_eq!(result["fences"].as_array().map(Vec::len), case.min_fences, "{name}");
            assert_eq!(result["verified"], true, "{name}");
            let code = sandbox.run(&format!("allowed fenced.s --mem {model} --check")).code;
            assert_eq!(code, 0, "{name}");
        }
    }
}
