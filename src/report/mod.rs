//! The printers of what `analysis` finds. Each returns text; none writes it, and none decides a verdict.

mod c11;
mod claims;
mod comparison;
pub mod csv;
mod endings;
mod equivalence;
pub mod fence;
pub mod finding;
mod fit;
mod histogram;
#[cfg(feature = "cli")]
pub mod html;
mod imperative;
pub mod json;
mod judged;
pub mod litmus;
pub mod notes;
pub mod numbers;
mod page;
mod pomsets;
mod profile;
mod races;
mod states;
pub mod story;
mod study;
mod subject;
mod suite;
mod sweep;
mod table;
mod text;
mod threads;
pub mod trace;

pub use page::{Look, Page, Span, printable, shortened, style};
pub use subject::shell_words;
pub use suite::{Suite, SuiteRow};
pub use table::{Align, Table};
