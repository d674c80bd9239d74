//! Results as plain data, and their printers. Every printer returns text; none writes it.

mod comparison;
pub mod csv;
pub mod fence;
mod finding;
mod histogram;
pub mod html;
pub mod json;
pub mod litmus;
pub mod notes;
pub mod numbers;
mod page;
pub mod races;
mod shard;
mod states;
pub mod story;
mod subject;
mod suite;
mod sweep;
mod table;
pub mod text;
pub mod trace;
mod verdict;

pub use finding::{Baseline, FaultRow, Finding, Hardware, Row, Run, RunEngine, Search, SearchSettings};
pub use page::{Look, Page, Span, printable, shortened, style};
pub use shard::{Batch, Piece, Shard};
pub use subject::{Compiled, Subject, shell_words};
pub use suite::{Suite, SuiteRow};
pub use sweep::{Point, Sweep};
pub use table::{Align, Table};
pub use verdict::{Standing, Verdict};
