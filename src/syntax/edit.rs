//! Where fences may go in a user's file, and the file with them put in or taken out.

use super::assembler::{self, Mnemonics};
use super::site::{Edit, Site, Slots};
use super::{Diagnostics, Source, imperative, litmus};
use crate::program::{Dialect, Fence, Pc, Program};
use std::collections::BTreeMap;

/// The program with an empty `membar` wherever a fence may go. Origins give the original lines.
pub fn with_slots(source: &Source) -> Result<(Program, Slots), Diagnostics> {
    match source.dialect {
        Dialect::Litmus => litmus::with_slots(source),
        Dialect::While => imperative::with_slots(source),
        Dialect::Assembly | Dialect::CompiledC => assembly_with_slots(source),
    }
}

fn assembly_with_slots(source: &Source) -> Result<(Program, Slots), Diagnostics> {
    let assembled = assembler::assemble_with_slots(source, Mnemonics::Sparc)?;
    let mut copies: BTreeMap<Site, Vec<Pc>> = BTreeMap::new();
    for (site, pc) in assembled.slots {
        copies.entry(site).or_default().push(pc);
    }
    let mut slots: Slots = copies.into_iter().collect();
    slots.sort_by_key(|(site, _)| (site.line, !site.after_label));
    Ok((assembled.parsed.program, slots))
}

/// The fences written in the file, with their places in `program`, which may have slots.
pub fn existing_fences(source: &Source, program: &Program) -> Vec<(Site, Fence, Vec<Pc>)> {
    match source.dialect {
        Dialect::Litmus => litmus::existing_fences(program),
        Dialect::While => imperative::existing_fences(source, program),
        Dialect::Assembly | Dialect::CompiledC => assembler::rewrite::existing_fences(source, program),
    }
}

/// The user's text with `edits` made, and all else as it was.
pub fn edit(source: &Source, edits: &[(Site, Edit)]) -> String {
    match source.dialect {
        Dialect::Litmus => litmus::edit(source, edits),
        Dialect::While => imperative::edit(source, edits),
        Dialect::Assembly | Dialect::CompiledC => assembler::rewrite::rewrite(source, edits),
    }
}
