//! Parses `.debug_info` into a tree of entries, with the few attributes that we use.

use super::sections::SectionBytes;
use gimli::constants as dw;
use gimli::{
    AttributeValue, BigEndian, DebuggingInformationEntry, Dwarf, EndianSlice, Operation, SectionId, Unit,
};
use std::ops::Range;

type Reader<'a> = EndianSlice<'a, BigEndian>;

/// The assembler builds `.debug_line`, and we read `.loc` instead. But each unit points to a line
/// table, so this is the header of an empty one, in DWARF 2.
const NO_LINES: &[u8] = &[0, 0, 0, 13, 0, 2, 0, 0, 0, 7, 4, 1, 0, 1, 1, 0, 0];
/// The most address ranges in one unit.
const RANGE_LIMIT: usize = 4_000_000;
const FRAME_POINTER: gimli::Register = gimli::Register(30);
/// The canonical frame address is this far above the `%sp` of a function's entry.
const STACK_BIAS: i64 = crate::program::Address::STACK_BIAS as i64;

/// Where a variable stays for all of its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Fixed(u64),
    /// A distance from the function's frame base.
    InFrame(i64),
    /// A distance from the value that `%sp` has on entry.
    OnStack(i64),
}

/// A debugging information entry. Entries refer to each other by their offsets.
#[derive(Debug)]
pub struct Entry {
    pub offset: usize,
    pub tag: dw::DwTag,
    /// Indices into [`Entries`], in which a parent comes before its children.
    pub parent: Option<usize>,
    pub children: Vec<usize>,
    pub name: Option<String>,
    pub ty: Option<usize>,
    /// The abstract instance or the declaration that has the rest of its attributes.
    pub origin: Option<usize>,
    pub storage: Option<Storage>,
    pub code: Vec<Range<u64>>,
    numbers: Vec<(dw::DwAt, u64)>,
}

impl Entry {
    pub fn number(&self, name: dw::DwAt) -> Option<u64> {
        self.numbers.iter().find(|(other, _)| *other == name).map(|&(_, number)| number)
    }
}

/// A unit's entries, in the order of their offsets.
pub struct Entries(pub Vec<Entry>);

impl Entries {
    pub fn at(&self, offset: usize) -> Option<&Entry> {
        self.0.binary_search_by_key(&offset, |entry| entry.offset).ok().map(|index| &self.0[index])
    }

    pub fn children<'a>(&'a self, entry: &'a Entry, tag: dw::DwTag) -> impl Iterator<Item = &'a Entry> {
        entry.children.iter().map(|&index| &self.0[index]).filter(move |child| child.tag == tag)
    }

    /// An attribute of `entry`, or of what it is an instance of.
    pub fn inherited<'a, T>(&'a self, entry: &'a Entry, get: impl Fn(&'a Entry) -> Option<T>) -> Option<T> {
        std::iter::successors(Some(entry), |entry| self.at(entry.origin?)).take(8).find_map(get)
    }
}

pub fn read(sections: &SectionBytes) -> gimli::Result<Entries> {
    let dwarf = Dwarf::load(|id| {
        let absent = if id == SectionId::DebugLine { NO_LINES } else { &[] };
        gimli::Result::Ok(Reader::new(sections.get(id.name()).map_or(absent, Vec::as_slice), BigEndian))
    })?;
    let (mut entries, mut ranges) = (Vec::<Entry>::new(), 0);
    let mut headers = dwarf.units();
    while let Some(header) = headers.next()? {
        let unit = dwarf.unit(header)?;
        let (mut cursor, mut ancestors) = (unit.entries(), Vec::new());
        while let Some(raw) = cursor.next_dfs()? {
            ancestors.truncate(raw.depth().max(0) as usize);
            let (index, parent) = (entries.len(), ancestors.last().copied());
            let entry = parse(&dwarf, &unit, raw, parent)?;
            ranges += entry.code.len();
            if ranges > RANGE_LIMIT {
                return Err(gimli::Error::UnsupportedOffset);
            }
            entries.push(entry);
            parent.into_iter().for_each(|parent: usize| entries[parent].children.push(index));
            ancestors.push(index);
        }
    }
    Ok(Entries(entries))
}

fn parse<'a>(
    dwarf: &Dwarf<Reader<'a>>,
    unit: &Unit<Reader<'a>>,
    raw: &DebuggingInformationEntry<Reader<'a>>,
    parent: Option<usize>,
) -> gimli::Result<Entry> {
    let start = unit.header.debug_info_offset().map_or(0, |offset| offset.0);
    let reference = |name| match raw.attr_value(name)? {
        AttributeValue::UnitRef(offset) => start.checked_add(offset.0),
        AttributeValue::DebugInfoRef(offset) => Some(offset.0),
        _ => None,
    };
    let name = raw.attr_value(dw::DW_AT_name).map(|name| dwarf.attr_string(unit, name)).transpose()?;
    let number = |attribute: &gimli::Attribute<_>| {
        let value =
            attribute.raw_value().udata_value().or_else(|| match only_operation(unit, attribute.value())? {
                // DWARF 2 gives a member's offset as an expression.
                Operation::PlusConstant { value } => Some(value),
                _ => None,
            });
        Some((attribute.name(), value?))
    };
    let location = raw.attr_value(dw::DW_AT_location).or_else(|| raw.attr_value(dw::DW_AT_frame_base));
    let storage = match location.and_then(|value| only_operation(unit, value)) {
        Some(Operation::Address { address }) => Some(Storage::Fixed(address)),
        Some(Operation::AddressIndex { index }) => Some(Storage::Fixed(dwarf.address(unit, index)?)),
        Some(Operation::FrameOffset { offset }) => Some(Storage::InFrame(offset)),
        Some(Operation::RegisterOffset { register: FRAME_POINTER, offset, .. }) => {
            Some(Storage::OnStack(offset))
        }
        Some(Operation::CallFrameCFA) => Some(Storage::OnStack(STACK_BIAS)),
        Some(Operation::Register { register: FRAME_POINTER }) if raw.tag() == dw::DW_TAG_subprogram => {
            Some(Storage::OnStack(0))
        }
        _ => None,
    };
    Ok(Entry {
        offset: start + raw.offset().0,
        tag: raw.tag(),
        parent,
        children: Vec::new(),
        name: name.map(|name| name.to_string_lossy().into()),
        ty: reference(dw::DW_AT_type),
        origin: reference(dw::DW_AT_abstract_origin).or_else(|| reference(dw::DW_AT_specification)),
        storage,
        code: code(dwarf, unit, raw)?,
        numbers: raw.attrs().iter().filter_map(number).collect(),
    })
}

/// The addresses of an entry's instructions.
fn code<'a>(
    dwarf: &Dwarf<Reader<'a>>,
    unit: &Unit<Reader<'a>>,
    raw: &DebuggingInformationEntry<Reader<'a>>,
) -> gimli::Result<Vec<Range<u64>>> {
    let (mut ranges, mut code) = (dwarf.die_ranges(unit, raw)?, Vec::new());
    while let Some(range) = ranges.next()? {
        code.push(range.begin..range.end);
    }
    Ok(code)
}

/// A longer expression describes a variable that the optimiser has split or re-encoded.
fn only_operation<'a>(
    unit: &Unit<Reader<'a>>,
    value: AttributeValue<Reader<'a>>,
) -> Option<Operation<Reader<'a>>> {
    let mut operations = value.exprloc_value()?.operations(unit.encoding());
    let first = operations.next().ok()??;
    matches!(operations.next(), Ok(None)).then_some(first)
}
