//! The public library: a thin layer over `analysis`. It must stay stable, so it has its own small types.

mod error;
mod fence;
mod program;
mod races;
mod search;
mod simulate;
mod witness;

pub use error::{Error, ErrorKind};
pub use fence::{Fence, Fenced, fence};
pub use program::{Fault, Outcome, Program, parse};
pub use races::{Race, Races};
pub use search::{Allowed, Search, allowed};
pub use simulate::{Histogram, Simulation, simulate};
pub use witness::{Access, Wanted, Witness};
