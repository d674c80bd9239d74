//! What the reader makes and the later passes consume: an object file, held in memory.
//!
//! This folder is data, and no pass.

mod debug;
mod expression;
mod instruction;
mod position;
mod sections;
mod symbols;

pub use debug::{DebugInfo, DebugSection, DebugUnit, Fixup, Row, RowId};
pub use expression::{Expression, NESTING_LIMIT, Operator, SymbolId};
pub use instruction::{Bits, Field, Immediate, Relocation, Unresolved, runs_delay_slot, too_wide_for_set};
pub use position::{Position, Segment, Written};
pub use sections::{Content, Item, Sections, integer_bytes};
pub use symbols::{
    Definition, OFFSET_TABLE, Relocatable, SymbolEntry, Symbols, TLS_END, TLS_SECTION, TLS_START,
    declared_size,
};

use crate::program::Dialect;
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

/// What a compiler's `.file` and `.loc` lines say.
#[derive(Default)]
pub struct CSource {
    /// Whether a compiler wrote the text.
    pub is_compiled: bool,
    pub name: Option<String>,
    pub debug: DebugInfo,
}

pub struct ObjectFile {
    pub sections: Sections,
    pub symbols: Symbols,
    /// The text of each `!@` line, by where it starts.
    pub annotations: IndexMap<usize, String, FxBuildHasher>,
    pub c_source: CSource,
}

impl ObjectFile {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            sections: Sections::new(),
            symbols: Symbols::default(),
            annotations: IndexMap::default(),
            c_source: CSource { is_compiled: dialect == Dialect::CompiledC, ..CSource::default() },
        }
    }
}
