//! Shrinks a random program on which a property fails, by leaving out instructions.

use super::*;
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngAlgorithm, TestError, TestRng, TestRunner};
use std::cell::RefCell;

/// If `check` panics on `text`, panics with the smallest part of it that `is_valid` and still fails.
pub fn check_and_shrink(text: &str, is_valid: impl Fn(&Program) -> bool, check: impl FnMut(&str)) {
    if let Some((reason, smallest)) = smallest_failure(text, is_valid, check) {
        panic!("{reason}\n\nThe smallest program that fails:\n{smallest}");
    }
}

/// Whether the program keeps the generator's promise that no execution faults.
pub fn never_faults(program: &Program) -> bool {
    let allowed = search_with(program, Model::Rmo, Engine::Operational);
    allowed.is_complete() && allowed.faults.is_empty()
}

fn smallest_failure(
    text: &str,
    is_valid: impl Fn(&Program) -> bool,
    check: impl FnMut(&str),
) -> Option<(String, String)> {
    let (check, mut failure) = (RefCell::new(check), None);
    let mut text = text.to_owned();
    // An instruction may be needed only by one that goes later in a pass, so passes are repeated.
    loop {
        let config =
            Config { cases: 1, failure_persistence: None, max_shrink_iters: 10_000, ..Config::default() };
        let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
        let result = runner.run(&with_fewer_instructions(&text), |part| {
            if part == text || parse(&Source::new("test.s", &part)).is_ok_and(|it| is_valid(&it.program)) {
                check.borrow_mut()(&part);
            }
            Ok(())
        });
        match result {
            Err(TestError::Fail(reason, part)) => {
                failure = Some((reason.to_string(), part.clone()));
                if std::mem::replace(&mut text, part) == text {
                    return failure;
                }
            }
            Err(TestError::Abort(reason)) => panic!("{reason}"),
            Ok(()) => return failure,
        }
    }
}

/// Yields `text` itself, and shrinks by dropping indented instructions. A line that is indented
/// further than the one before it is a delay slot, and goes with its branch.
fn with_fewer_instructions(text: &str) -> impl Strategy<Value = String> + use<> {
    let indent = |line: &str| line.len() - line.trim_start().len();
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let is_delay_slot = |before: &&str, line: &&str| before.starts_with(' ') && indent(line) > indent(before);
    let pieces: Vec<_> = lines.chunk_by(is_delay_slot).map(|lines| lines.concat()).collect();
    vec![proptest::bool::weighted(1.0); pieces.len()].prop_map(move |kept| {
        let is_instruction = |piece: &str| piece.starts_with(' ') && !piece.trim_start().starts_with('.');
        pieces
            .iter()
            .zip(kept)
            .filter(|(piece, kept)| *kept || !is_instruction(piece))
            .map(|it| &**it.0)
            .collect()
    })
}

#[test]
fn a_false_property_is_shrunk_to_a_litmus_test() {
    let shape = Shape {
        cores: 2..=2,
        accesses: 5..=5,
        locations: 2..=2,
        branches: true,
        fences: true,
        ..Shape::PLAIN
    };
    let tso_is_sc =
        |text: &str| assert!(outcomes(text, Model::Tso) == outcomes(text, Model::Sc), "it is weak");
    let (reason, smallest) = (0..100)
        .find_map(|seed| smallest_failure(&random(seed, &shape).text, never_faults, tso_is_sc))
        .unwrap();
    assert!(reason.contains("it is weak"), "{reason}");
    assert_ne!(outcomes(&smallest, Model::Tso), outcomes(&smallest, Model::Sc));
    assert_eq!(smallest.matches('[').count(), 4, "{smallest}");
}
