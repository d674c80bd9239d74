//! The end of pass 6: turns a compiler's debug information into the program's [`SourceMap`].
//!
//! Lines come from `.loc`. Inlined calls, variables and types come from the DWARF sections, which
//! `sections` fills in, `entries` parses, and `scopes` and `types` interpret. A unit whose DWARF
//! cannot be read keeps only its lines.

mod entries;
mod scopes;
mod sections;
mod types;

use super::object::{DebugInfo, Row, Symbols, Written};
use crate::program::{Op, Pc, Program, SourceFrame, SourceMap};
use crate::syntax::delay_slots::noted_frames;
use rustc_hash::{FxHashMap, FxHashSet};
use scopes::Scopes;

/// Gives `program` its source map, and each of its instructions a line of the main C file.
pub fn map_source(program: &mut Program, debug: &DebugInfo, written: &[Written], symbols: &Symbols) {
    if debug.rows.is_empty() {
        return;
    }
    let (mut map, mut scopes) = (SourceMap::default(), Scopes::new(program.runtime));
    for unit in debug.units.iter().filter(|unit| !unit.is_damaged) {
        if let Ok(entries) = entries::read(&sections::filled(unit, symbols)) {
            scopes.add_unit(&entries, unit, program, &mut map);
        }
    }
    map.globals.sort_by_key(|global| global.address);
    map.functions.sort_by_key(|function| function.entry);
    add_chains(&mut map, program, debug, written, &scopes);

    let named: FxHashSet<_> = map.chains.iter().flatten().map(|frame| &frame.file).collect();
    map.files = debug.files.iter().filter(|file| named.contains(&file.path)).cloned().collect();
    let in_main_file =
        |chain: &Vec<SourceFrame>| Some(chain.iter().find(|it| map.is_main_file(&it.file))?.line);
    let lines: Vec<_> = map.chains.iter().map(in_main_file).collect();
    for (origin, chain) in program.origins.iter_mut().zip(&map.chain_of) {
        origin.c_line = chain.and_then(|chain| lines[chain as usize]);
    }
    program.source_map = map.into();
}

fn add_chains(
    map: &mut SourceMap,
    program: &Program,
    debug: &DebugInfo,
    written: &[Written],
    scopes: &Scopes,
) {
    // A call of `abort` or the like goes to a trap of its own in the runtime, which stands for the call.
    let mut callers = FxHashMap::default();
    let mut known = FxHashMap::<(Row, _), u32>::default();
    for (pc, instruction) in (0..).map(Pc).zip(&program.code) {
        if let Op::Call(target) | Op::Branch { target, .. } = instruction.op
            && target >= program.runtime
        {
            callers.insert(target, pc);
        }
        let mut add = |chain| {
            map.chains.push(chain);
            map.chains.len() as u32 - 1
        };
        let chain = match written[pc.index()].row {
            Some(_) if is_moved_access(program, written, pc) => {
                noted_frames(&program.text, written[pc.index()].span.end as usize).map(add)
            }
            Some(row) => {
                let (row, scope) = (debug.rows[row.0 as usize], scopes.at(*callers.get(&pc).unwrap_or(&pc)));
                Some(
                    *known.entry((row, scope)).or_insert_with(|| add(scopes.chain(row, scope, &debug.files))),
                )
            }
            None => None,
        };
        map.chain_of.push(chain);
    }
}

/// Compilers write no `.loc` for what they move into a delay slot, so the row there is the branch's.
fn is_moved_access(program: &Program, written: &[Written], pc: Pc) -> bool {
    let (before, here) = (pc.index().saturating_sub(1), pc.index());
    program.code[here].access_kind().is_some()
        && program.code[before].has_delay_slot()
        && written[before].row == written[here].row
}
