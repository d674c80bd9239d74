//! A cycle-approximate SPARC multiprocessor simulator and exact checker for weak memory.

mod cli;
mod cpu;
mod fence;
mod generate;
mod model;
mod program;
mod report;
mod sim;
mod syntax;
#[cfg(test)]
mod tests;
mod verify;

#[doc(hidden)]
pub use cli::main;
#[cfg(fuzzing)]
pub use syntax::fuzz::check_any_input;
