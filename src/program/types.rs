//! C types, as far as they say how memory is divided into members and elements.

use std::ops::{Index, Range};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TypeId(pub u32);

/// A type, without its qualifiers and the names that `typedef` gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    /// Also an enumeration, or the bits of a floating-point number.
    Integer {
        size: u64,
        signed: bool,
    },
    /// It has no target if it points to `void` or to a function.
    Pointer(Option<TypeId>),
    /// A flexible array member has no length.
    Array {
        element: TypeId,
        length: Option<u64>,
    },
    Record {
        size: u64,
        is_union: bool,
        members: Vec<Member>,
    },
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// It is empty for an anonymous structure or union.
    pub name: String,
    pub ty: TypeId,
    /// Its distance from the start of the record, in bits.
    pub bit: u64,
    /// The width of a bit-field.
    pub bits: Option<u64>,
}

impl Member {
    /// Whether the name belongs to the C library, as those inside a `pthread_mutex_t` do.
    fn is_reserved(&self) -> bool {
        self.name.starts_with("__") || self.name == "_Value"
    }

    fn designator(&self) -> String {
        if self.name.is_empty() { String::new() } else { format!(".{}", self.name) }
    }
}

/// An integer or a pointer inside an object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scalar {
    /// Such as `.slots[2].next`.
    pub designator: String,
    pub ty: TypeId,
    /// The bits that it takes, counted from the top bit of the object's first byte.
    pub bits: Range<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct Types(pub Vec<Type>);

impl Index<TypeId> for Types {
    type Output = Type;
    fn index(&self, id: TypeId) -> &Type {
        &self.0[id.0 as usize]
    }
}

/// The most types that one question visits. Bad debug information can put a type inside itself.
const VISITS: u32 = 500;
/// No object is larger, so sizes in bits cannot overflow.
pub const LARGEST_TYPE: u64 = 1 << 40;

impl Types {
    /// The size in bytes, which is 0 if it is not known.
    pub fn size(&self, mut id: TypeId) -> u64 {
        let mut count = 1u64;
        for _ in 0..VISITS {
            let size = match self[id] {
                Type::Integer { size, .. } | Type::Record { size, .. } => size,
                Type::Pointer(_) => 8,
                Type::Unknown => 0,
                Type::Array { element, length } => {
                    (id, count) = (element, count.saturating_mul(length.unwrap_or(0)));
                    continue;
                }
            };
            return size.saturating_mul(count).min(LARGEST_TYPE);
        }
        0
    }

    pub fn is_signed(&self, id: TypeId) -> bool {
        matches!(self[id], Type::Integer { signed: true, .. })
    }

    /// The scalars that overlap `bytes` of an object. Of a union, it takes the member that fits them best.
    pub fn scalars(&self, id: TypeId, bytes: Range<u64>) -> Vec<Scalar> {
        self.scalars_in(id, 0, &(8 * bytes.start..8 * bytes.end), &mut { VISITS })
    }

    fn scalars_in(&self, id: TypeId, start: u64, wanted: &Range<u64>, visits: &mut u32) -> Vec<Scalar> {
        if *visits == 0 || start >= wanted.end {
            return Vec::new();
        }
        *visits -= 1;
        match &self[id] {
            Type::Integer { .. } | Type::Pointer(_) => scalar(id, start..start + 8 * self.size(id), wanted),
            &Type::Array { element, length } => {
                let stride = 8 * self.size(element);
                let Some(first) = wanted.start.saturating_sub(start).checked_div(stride) else {
                    return Vec::new();
                };
                let end = (wanted.end - start).div_ceil(stride).min(length.unwrap_or(u64::MAX));
                let in_element = |index| {
                    let inner = self.scalars_in(element, start + index * stride, wanted, visits);
                    inner.into_iter().map(move |it| it.under(&format!("[{index}]")))
                };
                (first..end).flat_map(in_element).collect()
            }
            Type::Record { members, is_union, .. } => {
                let in_member = |member| self.scalars_in_member(member, start, wanted, visits);
                let found = members.iter().map(in_member).filter(|scalars| !scalars.is_empty());
                let misfit = |scalars: &Vec<Scalar>| (scalars[0].bits != *wanted, scalars.len());
                if *is_union {
                    found.min_by_key(misfit).unwrap_or_default()
                } else {
                    found.flatten().collect()
                }
            }
            Type::Unknown => Vec::new(),
        }
    }

    fn scalars_in_member(
        &self,
        member: &Member,
        start: u64,
        wanted: &Range<u64>,
        visits: &mut u32,
    ) -> Vec<Scalar> {
        let (start, size) = (start + member.bit, self.size(member.ty));
        let inner = match member.bits {
            Some(bits) => scalar(member.ty, start..start + bits, wanted),
            None if size > 0 && start + 8 * size <= wanted.start => Vec::new(),
            None => self.scalars_in(member.ty, start, wanted, visits),
        };
        let named = |it: Scalar| match member.is_reserved() {
            true => Scalar { designator: String::new(), ..it },
            false => it.under(&member.designator()),
        };
        inner.into_iter().map(named).collect()
    }

    /// The parts of an object that start at `offset`, from the outside in, each with its designator.
    pub fn parts_at(&self, mut id: TypeId, mut offset: u64) -> Vec<(String, TypeId)> {
        let (mut parts, mut designator) = (Vec::new(), String::new());
        for _ in 0..VISITS {
            parts.extend((offset == 0).then(|| (designator.clone(), id)));
            match &self[id] {
                &Type::Array { element, .. } if let stride @ 1.. = self.size(element) => {
                    designator += &format!("[{}]", offset / stride);
                    (id, offset) = (element, offset % stride);
                }
                Type::Record { members, .. } => {
                    let holds = |it: &&Member| offset.wrapping_sub(it.bit / 8) < self.size(it.ty);
                    let Some(member) = members.iter().find(holds).filter(|it| !it.is_reserved()) else {
                        break;
                    };
                    designator += &member.designator();
                    (id, offset) = (member.ty, offset - member.bit / 8);
                }
                _ => break,
            }
        }
        parts
    }

    /// The members that can be named after a `.`, with those of anonymous members in their place.
    pub fn members(&self, id: TypeId) -> Vec<Member> {
        let (mut named, mut open) = (Vec::new(), vec![(id, 0)]);
        for _ in 0..VISITS {
            let Some((id, start)) = open.pop() else { break };
            let Type::Record { members, .. } = &self[id] else { continue };
            for member in members {
                match member.name.is_empty() {
                    true => open.push((member.ty, start + member.bit)),
                    false => named.push(Member { bit: start + member.bit, ..member.clone() }),
                }
            }
        }
        named
    }
}

impl Scalar {
    fn under(self, outer: &str) -> Self {
        Self { designator: format!("{outer}{}", self.designator), ..self }
    }
}

fn scalar(ty: TypeId, bits: Range<u64>, wanted: &Range<u64>) -> Vec<Scalar> {
    let overlaps = bits.start < wanted.end && wanted.start < bits.end && !bits.is_empty();
    Vec::from_iter(overlaps.then(|| Scalar { designator: String::new(), ty, bits }))
}
