//! What is known of the models, on random programs.

use super::*;

const LOADS: [&str; 7] = ["ld", "ldsw", "ldub", "lduh", "ldx", "ldsb", "ldsh"];
const STORES: [&str; 4] = ["st", "stb", "sth", "stx"];
const ATOMICS: [&str; 4] = ["ldstub", "swap", "cas", "casx"];
const FULL: &str = "membar 15";

/// Puts a line before and a line after each instruction in `mnemonics`.
fn around(text: &str, mnemonics: &[&str], before: &str, after: &str) -> String {
    let is_chosen =
        |line: &str| line.split_whitespace().next().is_some_and(|first| mnemonics.contains(&first));
    let edited =
        |line| if is_chosen(line) { format!("{before}\n{line}\n{after}\n") } else { format!("{line}\n") };
    text.lines().map(edited).collect()
}

#[test]
fn each_model_in_the_chain_contains_the_one_before() {
    for_random_programs(100, &with_spins(), |_, text| {
        let chain = [Model::Sc, Model::Ibm370, Model::Tso, Model::Pso, Model::Rmo, Model::Spec];
        let sets = chain.map(|model| outcomes(text, model));
        assert!(sets.is_sorted_by(BTreeSet::is_subset), "{text}");
    });
}

#[test]
fn without_atomics_nsw_contains_pso() {
    for_random_programs(150, &Shape { atomics: false, ..with_spins() }, |_, text| {
        assert!(outcomes(text, Model::Pso).is_subset(&outcomes(text, Model::Nsw)), "{text}");
    });
}

#[test]
fn a_full_barrier_after_every_access_gives_sc() {
    for_random_programs(100, &with_spins(), |_, text| {
        let fenced = around(text, &[&LOADS[..], &STORES, &ATOMICS].concat(), "", FULL);
        for model in Model::ALL.into_iter().filter(|&model| barriers_give_sc(model, text)) {
            assert_eq!(outcomes(&fenced, model), outcomes(text, Model::Sc), "{model}\n{fenced}");
        }
    });
}

#[test]
fn pso_with_a_store_barrier_after_every_store_gives_tso() {
    for_random_programs(150, &with_spins(), |_, text| {
        let fenced = around(text, &STORES, "", "membar #StoreStore");
        assert_eq!(outcomes(&fenced, Model::Pso), outcomes(text, Model::Tso), "{fenced}");
    });
}

#[test]
fn rmo_with_a_load_barrier_after_every_load_gives_pso() {
    for_random_programs(150, &with_spins(), |_, text| {
        let fenced = around(text, &[&LOADS[..], &ATOMICS].concat(), "", "membar #LoadLoad | #LoadStore");
        assert_eq!(outcomes(&fenced, Model::Rmo), outcomes(text, Model::Pso), "{fenced}");
    });
}

/// Most random programs race. Making some of the stores and loads atomic leaves enough that do not.
fn with_fewer_races(text: &str, seed: u64) -> String {
    let edited = |(index, line): (usize, &str)| {
        let words: Vec<_> = line.split([' ', '\t', ',']).filter(|word| !word.is_empty()).collect();
        match words[..] {
            _ if (seed + index as u64).is_multiple_of(5) => format!("{line}\n"),
            ["st", value, address, ..] if !address.contains('%') => {
                format!("mov {value}, %g1\nswap {address}, %g1\n")
            }
            ["ld", address, result, ..] if !address.contains('%') => {
                format!(
                    "set {}, %g1\nclr {result}\ncas [%g1], %g0, {result}\n",
                    address.trim_matches(['[', ']'])
                )
            }
            _ => format!("{line}\n"),
        }
    };
    text.lines().enumerate().map(edited).collect()
}

#[test]
fn a_race_free_program_has_only_sc_outcomes() {
    let mut race_free = 0;
    for_random_programs(200, &Shape { published_stack: false, ..Shape::default() }, |seed, text| {
        let text = &with_fewer_races(text, seed);
        if verify::races(&assemble(text), Model::Sc, &Options::default()).race_free() != Some(true) {
            return;
        }
        race_free += 1;
        let under_sc = outcomes(text, Model::Sc);
        for model in [Model::Ibm370, Model::Tso, Model::Nsw, Model::Tree] {
            assert_eq!(outcomes(text, model), under_sc, "{model}\n{text}");
        }
        assert_eq!(outcomes(&around(text, &ATOMICS, FULL, FULL), Model::Pso), under_sc, "{text}");
    });
    assert!(race_free >= 10, "only {race_free} programs were race-free");
}
