//! Fills in the parts of a unit's DWARF sections that depend on labels.

use crate::syntax::assembler::object::{DebugSection, DebugUnit, Fixup, Symbols};
use rustc_hash::FxHashMap;

pub type SectionBytes = FxHashMap<&'static str, Vec<u8>>;

pub fn filled(unit: &DebugUnit, symbols: &Symbols) -> SectionBytes {
    // Any other name is a section's own, or a label in a section that we do not read, or a view number.
    let value_of = |id| {
        let address = || symbols[symbols.label_of(id)?].address.map(|address| address.0);
        unit.labels.get(&id).copied().or_else(address).unwrap_or(0) as i64
    };
    let fill = |DebugSection { bytes, fixups }: &DebugSection| {
        let mut bytes = bytes.clone();
        for Fixup { offset, width, addend, terms } in fixups {
            let value = terms.iter().fold(*addend, |sum, &(sign, id)| sum.wrapping_add(sign * value_of(id)));
            let new: &[u8] = match width {
                Some(width) => &value.to_be_bytes()[8 - width.bytes() as usize..],
                None => &padded_leb128(value),
            };
            bytes[*offset..][..new.len()].copy_from_slice(new);
        }
        bytes
    };
    unit.sections.iter().map(|(&name, section)| (name, fill(section))).collect()
}

fn padded_leb128(value: i64) -> [u8; Fixup::LEB128_BYTES] {
    let more = |index| if index + 1 < Fixup::LEB128_BYTES { 0x80 } else { 0 };
    std::array::from_fn(|index| (value >> (7 * index)) as u8 & 0x7f | more(index))
}
