//! A compiler's debug information as it was written: `.file` and `.loc` lines, and DWARF sections.

use super::expression::SymbolId;
use super::position::SubsectionId;
use crate::program::{Line, SourceFile, Width};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// An index into [`DebugInfo::rows`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RowId(pub u32);

/// A row of the line table, which is one `.loc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Row {
    /// An index into [`DebugInfo::files`].
    pub file: usize,
    pub line: Line,
    pub column: u32,
}

#[derive(Default)]
pub struct DebugInfo {
    pub files: Vec<SourceFile>,
    pub rows: Vec<Row>,
    /// The row of the next instruction.
    pub row: Option<RowId>,
    pub units: Vec<DebugUnit>,
    /// The name of each subsection that is a DWARF section which we read.
    pub section_names: FxHashMap<SubsectionId, &'static str>,
}

/// What one run of a compiler wrote. Offsets and the numbers of files count within it.
#[derive(Default)]
pub struct DebugUnit {
    pub directory: String,
    /// The index into [`DebugInfo::files`] of each file's number.
    pub files: FxHashMap<i64, usize>,
    pub sections: FxHashMap<&'static str, DebugSection>,
    /// The offset of each label in its section.
    pub labels: FxHashMap<SymbolId, u64>,
    /// A section holds something that we could not read, so its offsets may be wrong.
    pub is_damaged: bool,
}

#[derive(Default)]
pub struct DebugSection {
    pub bytes: Vec<u8>,
    pub fixups: Vec<Fixup>,
}

/// Bytes that are filled in once labels have addresses.
pub struct Fixup {
    pub offset: usize,
    /// `None` for a LEB128 number, which is padded to [`Fixup::LEB128_BYTES`].
    pub width: Option<Width>,
    pub addend: i64,
    /// Each label, with 1 or -1 to multiply it by.
    pub terms: SmallVec<[(i64, SymbolId); 2]>,
}

impl Fixup {
    /// A compiler cannot know the length of such a number either, so no offset that it writes depends on it.
    pub const LEB128_BYTES: usize = 5;
}

impl DebugInfo {
    /// The unit that is being read.
    pub fn unit(&mut self) -> &mut DebugUnit {
        if self.units.is_empty() {
            self.units.push(DebugUnit::default());
        }
        self.units.last_mut().expect("there is a unit")
    }
}
