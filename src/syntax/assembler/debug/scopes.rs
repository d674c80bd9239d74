//! Finds the functions, inlined calls and variables among a unit's entries.

use super::entries::{Entries, Entry, Storage};
use super::types::TypeReader;
use crate::program::{
    Address, Function, Line, Local, Object, Pc, Program, Region, SourceFile, SourceFrame, SourceMap,
};
use crate::syntax::assembler::object::{DebugUnit, Row};
use gimli::constants as dw;
use std::ops::Range;

/// The most inlined calls in a chain.
const DEPTH_LIMIT: usize = 64;
/// The most instructions that are assigned to scopes, counting each once for every scope around it.
const ASSIGNMENT_LIMIT: usize = 50_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScopeId(u32);

/// A function's own code, or one inlined copy of it.
struct Scope {
    function: Option<String>,
    declared: Option<Line>,
    /// Where it was inlined.
    call: Option<(Row, ScopeId)>,
}

pub struct Scopes {
    all: Vec<Scope>,
    /// The innermost scope of each of the user's instructions.
    innermost: Vec<Option<ScopeId>>,
    assignments: usize,
}

/// What an entry's children are inside.
#[derive(Clone, Copy, Default)]
struct Enclosing<'a> {
    scope: Option<ScopeId>,
    /// An index into [`SourceMap::functions`], and that function's frame base.
    function: Option<(usize, Option<Storage>)>,
    code: &'a [Range<u64>],
}

impl Scopes {
    pub fn new(end_of_text: Pc) -> Self {
        Self { all: Vec::new(), innermost: vec![None; end_of_text.index()], assignments: 0 }
    }

    pub fn at(&self, pc: Pc) -> Option<ScopeId> {
        self.innermost.get(pc.index()).copied().flatten()
    }

    /// The frame of `row`, and one for each inlined call that `scope` is inside.
    pub fn chain(&self, row: Row, scope: Option<ScopeId>, files: &[SourceFile]) -> Vec<SourceFrame> {
        let find = |id: ScopeId| &self.all[id.0 as usize];
        let outer = |&(_, scope): &(Row, Option<&Scope>)| scope?.call.map(|(row, id)| (row, Some(find(id))));
        let frame = |(row, scope): (Row, Option<&Scope>)| SourceFrame {
            file: files[row.file].path.clone(),
            line: row.line,
            column: row.column,
            function: scope.and_then(|scope| scope.function.clone()),
            opens_function: scope.is_some_and(|scope| scope.declared == Some(row.line)),
        };
        let mut chain: Vec<_> =
            std::iter::successors(Some((row, scope.map(find))), outer).take(DEPTH_LIMIT).map(frame).collect();
        // GCC may split a function, and inline the part back at the function's first line.
        chain.dedup_by(|outer, inner| outer.opens_function && outer.function == inner.function);
        chain
    }

    pub fn add_unit(&mut self, entries: &Entries, unit: &DebugUnit, program: &Program, map: &mut SourceMap) {
        let mut types = TypeReader::new(entries, &mut map.types);
        let mut enclosing: Vec<Enclosing> = Vec::with_capacity(entries.0.len());
        for entry in &entries.0 {
            let mut here = entry.parent.map_or_else(Enclosing::default, |parent| enclosing[parent]);
            let name = entries.inherited(entry, |entry| entry.name.clone());
            let declared = entries.inherited(entry, |entry| line(entry, dw::DW_AT_decl_line));
            match entry.tag {
                dw::DW_TAG_subprogram => {
                    let start = self.instructions(&entry.code).first().map(|range| range.start);
                    let function = name.clone().zip(start).map(|(name, start)| {
                        map.functions.push(Function { name, entry: start, locals: Vec::new() });
                        (map.functions.len() - 1, entry.storage)
                    });
                    let scope = self.open(Scope { function: name, declared, call: None }, entry);
                    here = Enclosing { scope: Some(scope), function, code: &entry.code };
                }
                dw::DW_TAG_inlined_subroutine => {
                    let call = call_site(entry, unit).zip(here.scope);
                    let scope = self.open(Scope { function: name, declared, call }, entry);
                    (here.scope, here.code) = (Some(scope), &entry.code);
                }
                dw::DW_TAG_lexical_block if !entry.code.is_empty() => here.code = &entry.code,
                dw::DW_TAG_variable | dw::DW_TAG_formal_parameter
                    if let Some((name, (ty, size))) = name.clone().zip(types.type_of(entry)) =>
                {
                    if let Some(Storage::Fixed(address)) = entry.storage {
                        let address = Address(address);
                        let is_data =
                            matches!(program.image.region(address), Region::Data | Region::Constant);
                        let global = Object { name, address, size, ty: Some(ty), is_array: false };
                        map.globals.extend((is_data && size > 0).then_some(global));
                    } else if let Some(((index, base), scope)) = here.function.zip(here.scope) {
                        let offset = match (entry.storage, base) {
                            (Some(Storage::InFrame(offset)), Some(Storage::OnStack(base))) => {
                                offset.checked_add(base)
                            }
                            (Some(Storage::OnStack(offset)), _) => Some(offset),
                            _ => None,
                        };
                        let function = self.all[scope.0 as usize].function.clone().unwrap_or_default();
                        let scope = self.instructions(here.code);
                        map.functions[index].locals.push(Local {
                            name,
                            function,
                            declared,
                            ty,
                            offset,
                            scope,
                        });
                    }
                }
                _ => {}
            }
            enclosing.push(here);
        }
    }

    /// A scope's entry comes after those around it, so the last to claim an instruction is the innermost.
    fn open(&mut self, scope: Scope, entry: &Entry) -> ScopeId {
        let id = ScopeId(self.all.len() as u32);
        self.all.push(scope);
        for range in self.instructions(&entry.code) {
            let (start, end) = (range.start.index(), range.end.index());
            self.assignments += end - start;
            if self.assignments > ASSIGNMENT_LIMIT {
                self.innermost.clear();
                break;
            }
            self.innermost[start..end].fill(Some(id));
        }
        id
    }

    fn instructions(&self, code: &[Range<u64>]) -> Vec<Range<Pc>> {
        let pc = |address| Pc::at(Address(address), self.innermost.len() + 1);
        code.iter().filter_map(|it| Some(pc(it.start)?..pc(it.end)?)).filter(|it| !it.is_empty()).collect()
    }
}

fn line(entry: &Entry, name: dw::DwAt) -> Option<Line> {
    u32::try_from(entry.number(name)?).ok().filter(|&line| line > 0).map(Line)
}

fn call_site(entry: &Entry, unit: &DebugUnit) -> Option<Row> {
    Some(Row {
        file: *unit.files.get(&(entry.number(dw::DW_AT_call_file)? as i64))?,
        line: line(entry, dw::DW_AT_call_line)?,
        column: entry.number(dw::DW_AT_call_column).unwrap_or(0) as u32,
    })
}
