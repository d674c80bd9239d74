//! Makes [`Types`] from a unit's entries.

use super::entries::{Entries, Entry};
use crate::program::{LARGEST_TYPE, Member, Type, TypeId, Types};
use gimli::constants as dw;
use rustc_hash::FxHashMap;

/// The most qualifiers and `typedef` names around a type.
const ALIAS_LIMIT: usize = 100;

pub struct TypeReader<'a> {
    entries: &'a Entries,
    types: &'a mut Types,
    ids: FxHashMap<usize, TypeId>,
    /// The types that have an id but no definition yet. A list avoids deep recursion through pointers.
    undefined: Vec<(TypeId, &'a Entry)>,
}

impl<'a> TypeReader<'a> {
    pub fn new(entries: &'a Entries, types: &'a mut Types) -> Self {
        Self { entries, types, ids: FxHashMap::default(), undefined: Vec::new() }
    }

    /// The type of a variable, and its size.
    pub fn type_of(&mut self, variable: &'a Entry) -> Option<(TypeId, u64)> {
        let id = self.id(self.entries.inherited(variable, |entry| entry.ty))?;
        while let Some((id, entry)) = self.undefined.pop() {
            self.types.0[id.0 as usize] = self.define(entry).unwrap_or(Type::Unknown);
        }
        Some((id, self.types.size(id)))
    }

    fn without_aliases(&self, offset: Option<usize>) -> Option<&'a Entry> {
        const ALIASES: [dw::DwTag; 5] = [
            dw::DW_TAG_typedef,
            dw::DW_TAG_const_type,
            dw::DW_TAG_volatile_type,
            dw::DW_TAG_restrict_type,
            dw::DW_TAG_atomic_type,
        ];
        let entries = self.entries;
        let names = std::iter::successors(entries.at(offset?), |entry| entries.at(entry.ty?));
        names.take(ALIAS_LIMIT).find(|entry| !ALIASES.contains(&entry.tag))
    }

    fn id(&mut self, offset: Option<usize>) -> Option<TypeId> {
        let entry = self.without_aliases(offset).filter(|entry| entry.tag != dw::DW_TAG_subroutine_type)?;
        if !self.ids.contains_key(&entry.offset) {
            let id = self.add(Type::Unknown);
            self.ids.insert(entry.offset, id);
            self.undefined.push((id, entry));
        }
        Some(self.ids[&entry.offset])
    }

    fn add(&mut self, ty: Type) -> TypeId {
        self.types.0.push(ty);
        TypeId(self.types.0.len() as u32 - 1)
    }

    fn define(&mut self, entry: &'a Entry) -> Option<Type> {
        let (entries, size) =
            (self.entries, entry.number(dw::DW_AT_byte_size).filter(|&size| size < LARGEST_TYPE));
        Some(match entry.tag {
            dw::DW_TAG_base_type | dw::DW_TAG_enumeration_type => {
                let underlying = self.without_aliases(entry.ty).unwrap_or(entry);
                let unsigned =
                    [dw::DW_ATE_unsigned, dw::DW_ATE_unsigned_char, dw::DW_ATE_boolean, dw::DW_ATE_float];
                let encoding = underlying.number(dw::DW_AT_encoding).map(|number| dw::DwAte(number as u8));
                Type::Integer { size: size?, signed: encoding.is_none_or(|it| !unsigned.contains(&it)) }
            }
            dw::DW_TAG_pointer_type => Type::Pointer(self.id(entry.ty)),
            dw::DW_TAG_structure_type | dw::DW_TAG_union_type => Type::Record {
                size: size?,
                is_union: entry.tag == dw::DW_TAG_union_type,
                members: entries
                    .children(entry, dw::DW_TAG_member)
                    .filter_map(|it| self.member(it))
                    .collect(),
            },
            dw::DW_TAG_array_type => {
                let length = |range: &Entry| {
                    range
                        .number(dw::DW_AT_count)
                        .or_else(|| range.number(dw::DW_AT_upper_bound)?.checked_add(1))
                };
                let lengths: Vec<_> = entries.children(entry, dw::DW_TAG_subrange_type).map(length).collect();
                let (&outer, inner) = lengths.split_first()?;
                let scalar = self.id(entry.ty)?;
                let element =
                    inner.iter().rfold(scalar, |element, &length| self.add(Type::Array { element, length }));
                Type::Array { element, length: outer.filter(|&length| length > 0) }
            }
            _ => return None,
        })
    }

    /// Both of DWARF's ways to place a bit-field count from the top bit on a big-endian machine.
    fn member(&mut self, entry: &Entry) -> Option<Member> {
        let number = |name| entry.number(name).map(|number| number.min(LARGEST_TYPE));
        let bits = number(dw::DW_AT_data_bit_offset).or_else(|| number(dw::DW_AT_bit_offset));
        Some(Member {
            name: entry.name.clone().unwrap_or_default(),
            ty: self.id(entry.ty)?,
            bit: 8 * number(dw::DW_AT_data_member_location).unwrap_or(0) + bits.unwrap_or(0),
            bits: number(dw::DW_AT_bit_size),
        })
    }
}
