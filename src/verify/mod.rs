//! Exact answers: the three engines, races, robustness and witnesses.

mod answer;

pub use answer::{Allowed, Cut, Engine, Limit, Limits, Options, Reductions};
