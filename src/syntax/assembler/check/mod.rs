//! Pass 7: looks in the finished code for signs that it is not what its author meant.

mod abi;
mod assertions;
mod entries;
mod flow;
mod mistakes;
mod stops;

pub use abi::check_abi;
pub use assertions::count_assertions;
pub use entries::{check_entries, displaced_entries};
pub use flow::{lost_with_the_window, reachable, written_registers};
pub use mistakes::check_mistakes;
pub use stops::check_stops;
