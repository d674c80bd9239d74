//! The denotational semantics of TSO for `.while` programs, after Kavanagh and Brookes, "A denotational
//! semantics for SPARC TSO" (2018). It works on the tree of commands, and shares nothing with the machines.

mod budget;
mod denotation;
mod equivalence;
mod executions;
mod footprint;
mod term;

pub use budget::{Budget, Exhausted};
pub use denotation::{Bounds, Buffer, Denotation, Order, obstacle};
pub use equivalence::{Comparison, Difference, compare};
pub use executions::{add_written_values, allowed};
pub use footprint::{Footstep, Store, footprint};
pub use term::{Action, Alphabet, Pomset};
