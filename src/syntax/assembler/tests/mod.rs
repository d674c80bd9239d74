mod errors;
mod fences;
mod gnu;
mod language;
mod mutation;
mod reference;
mod runtime;
mod windows;

use crate::cpu::tests::{assemble, run};

/// The outcome when the cores run one after another.
fn outcome(text: &str) -> String {
    run(&assemble(text)).unwrap()
}
