//! What a compiler's debug information says about a program: the C behind each instruction, and
//! the variables behind its memory. Whatever is not known is absent.

use super::{Address, Line, Pc, TypeId, Types};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::path::Path;

/// A position in C, within one function.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SourceFrame {
    /// The path as the compiler named it.
    pub file: String,
    pub line: Line,
    /// Counted in bytes from 1, or 0 if it is not known.
    pub column: u32,
    pub function: Option<String>,
    /// Whether the function's definition starts on this line too, as that of one from a macro does.
    pub opens_function: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceFile {
    /// The path as the compiler named it.
    pub path: String,
    /// The folder that the compiler ran in, or nothing if it is not known.
    pub directory: String,
    /// Whether this is the file that the compiler was given.
    pub is_main: bool,
}

/// A piece of memory that has a name in C.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    pub name: String,
    pub address: Address,
    pub size: u64,
    pub ty: Option<TypeId>,
    /// Whether it holds several of `ty`, as a heap block may.
    pub is_array: bool,
}

impl Object {
    pub fn contains(&self, address: Address) -> bool {
        address.0.wrapping_sub(self.address.0) < self.size
    }
}

/// A function that has code of its own.
#[derive(Clone, Debug)]
pub struct Function {
    pub name: String,
    pub entry: Pc,
    /// Its variables and parameters, and those of the functions that are inlined in it.
    pub locals: Vec<Local>,
}

#[derive(Clone, Debug)]
pub struct Local {
    pub name: String,
    /// The function that declares it, which may have been inlined.
    pub function: String,
    pub declared: Option<Line>,
    pub ty: TypeId,
    /// Its distance from the value that `%sp` has on entry, if it stays in one stack slot.
    pub offset: Option<i64>,
    /// The code in which it is in scope.
    pub scope: Vec<Range<Pc>>,
}

impl Local {
    pub fn is_in_scope(&self, pc: Pc) -> bool {
        self.scope.iter().any(|range| range.contains(&pc))
    }
}

#[derive(Clone, Debug, Default)]
pub struct SourceMap {
    /// The files that frames name.
    pub files: Vec<SourceFile>,
    /// Each is a position, followed by the inlined calls that lead to it, from the inside out.
    pub chains: Vec<Vec<SourceFrame>>,
    /// For each instruction, an index into `chains`.
    pub chain_of: Vec<Option<u32>>,
    pub types: Types,
    /// The variables with a fixed address, sorted by it.
    pub globals: Vec<Object>,
    /// Sorted by entry.
    pub functions: Vec<Function>,
}

impl SourceMap {
    /// Where the instruction was written, and then each inlined call around it. It is empty if that is not known.
    pub fn frames(&self, pc: Pc) -> &[SourceFrame] {
        let index = self.chain_of.get(pc.index()).copied().flatten();
        index.map_or(&[], |index| &self.chains[index as usize])
    }

    pub fn is_main_file(&self, path: &str) -> bool {
        self.files.iter().any(|file| file.is_main && file.path == path)
    }

    /// The shortest end of a path that no other file has.
    pub fn short_name<'a>(&self, path: &'a str) -> &'a str {
        let is_its_own = |end: &&str| {
            self.files.iter().all(|other| other.path == path || !Path::new(&other.path).ends_with(end))
        };
        path.rmatch_indices('/').map(|(at, _)| &path[at + 1..]).find(is_its_own).unwrap_or(path)
    }

    pub fn global_at(&self, address: Address) -> Option<&Object> {
        let before = &self.globals[..self.globals.partition_point(|global| global.address <= address)];
        before.last().filter(|global| global.contains(address))
    }

    pub fn function_starting_at(&self, pc: Pc) -> Option<&Function> {
        let index = self.functions.binary_search_by_key(&pc, |function| function.entry).ok()?;
        Some(&self.functions[index])
    }
}

/// The last part of a path.
pub fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}
