//! Addresses and values as C would write them: `queue.slots[2].next`, `&nodes[1]`, `-1`.

use super::{
    Address, Location, Object, Outcome, Pc, Place, Program, Scalar, Type, TypeId, Types, Value, Width,
};

/// Names memory by a program's global variables, and by any other objects that its maker knows of.
pub struct Names<'a> {
    program: &'a Program,
    others: Box<dyn Fn(Address) -> Option<&'a Object> + 'a>,
}

/// A scalar that an access touches.
struct Part {
    name: String,
    ty: TypeId,
    /// Its bits, counted from the top bit of the access, which need not hold them all.
    start: i64,
    end: i64,
}

impl Part {
    fn fits(&self, width: Width) -> bool {
        self.start >= 0 && self.end <= 8 * width.bytes() as i64
    }
}

impl Program {
    pub fn names(&self) -> Names<'_> {
        Names::with(self, |_| None)
    }

    /// The observed location with this index and its value in `outcome`, as [`Names::observation`] gives them.
    pub fn observation(&self, outcome: &Outcome, index: usize) -> (String, Value) {
        let (name, value) = self.names().observation(&self.locations[index], outcome.0[index]);
        (name, self.printed(outcome, index).unwrap_or(value))
    }
}

impl<'a> Names<'a> {
    pub fn with(program: &'a Program, others: impl Fn(Address) -> Option<&'a Object> + 'a) -> Self {
        Self { program, others: Box::new(others) }
    }

    fn types(&self) -> &'a Types {
        &self.program.source_map.types
    }

    fn object_at(&self, address: Address) -> Option<&'a Object> {
        self.program.source_map.global_at(address).or_else(|| (self.others)(address))
    }

    /// The element of `object` that holds `address`, or else all of it: its name, type and address.
    fn element(&self, object: &Object, address: Address) -> Option<(String, TypeId, u64)> {
        let ty = object.ty?;
        let stride = self.types().size(ty);
        Some(match (address.0 - object.address.0).checked_div(stride).filter(|_| object.is_array) {
            Some(index) => (format!("{}[{index}]", object.name), ty, object.address.0 + index * stride),
            None => (object.name.clone(), ty, object.address.0),
        })
    }

    /// A compiler merges the stores to neighbours, so one access can touch several scalars, or several variables.
    fn parts(&self, address: Address, width: Width) -> Vec<Part> {
        let (mut parts, mut at, end) = (Vec::new(), address.0, address.0.saturating_add(width.bytes()));
        while at < end {
            let object = self.object_at(Address(at));
            let Some((name, ty, base)) = object.and_then(|object| self.element(object, Address(at))) else {
                at += 1;
                continue;
            };
            let first_bit = 8 * (address.0 as i64 - base as i64);
            let part = |Scalar { designator, ty, bits }| Part {
                name: format!("{name}{designator}"),
                ty,
                start: bits.start as i64 - first_bit,
                end: bits.end as i64 - first_bit,
            };
            parts.extend(self.types().scalars(ty, at - base..end - base).into_iter().map(part));
            at = Some(base + self.types().size(ty)).filter(|&next| next > at).unwrap_or(end);
        }
        parts.dedup_by(|next, part| {
            next.name == part.name && {
                part.end = next.end;
                true
            }
        });
        parts
    }

    /// The type of the scalar that an access reads or writes whole.
    pub fn type_at(&self, address: Address, width: Width) -> Option<TypeId> {
        match &self.parts(address, width)[..] {
            [part] if (part.start, part.end) == (0, 8 * width.bytes() as i64) => Some(part.ty),
            _ => None,
        }
    }

    /// The width of the scalar that starts at `address`, unless it is a bit-field.
    pub fn width_at(&self, address: Address) -> Option<Width> {
        let part = self.parts(address, Width::Byte).into_iter().next()?;
        let width = Width::from_bytes(self.types().size(part.ty))?;
        (part.start == 0 && part.end == 8 * width.bytes() as i64).then_some(width)
    }

    /// `node.next`, or `node.{count,locked}` for an access to several members.
    pub fn location(&self, address: Address, width: Width) -> Option<String> {
        match &self.parts(address, width)[..] {
            [] => {
                self.object_at(address).map(|object| offset_name(&object.name, address.0 - object.address.0))
            }
            [part] => Some(offset_name(&part.name, (-part.start).max(0) as u64 / 8)),
            parts => {
                let first = &parts[0].name;
                let is_shared = |&at: &usize| {
                    parts.iter().all(|it| it.name.as_bytes().get(..=at) == first.as_bytes().get(..=at))
                };
                let boundary = first.match_indices(['.', '[']).map(|(at, _)| at).rfind(is_shared);
                let shared = boundary.map_or(0, |at| at + usize::from(first[at..].starts_with('.')));
                let rests: Vec<_> = parts.iter().map(|part| &part.name[shared..]).collect();
                Some(format!("{}{{{}}}", &first[..shared], rests.join(",")))
            }
        }
    }

    /// What `bits` mean in the memory that [`Names::location`] names: a value for each of its members.
    pub fn value(&self, address: Address, width: Width, bits: u64) -> Option<Value> {
        let value = |part: &Part| {
            let (spare, length) = (64 - 8 * width.bytes() as i64, part.end - part.start);
            let top = part.fits(width).then(|| bits << (spare + part.start))?;
            let number = match self.types()[part.ty] {
                Type::Pointer(_) if top == 0 => return Some(Value::Symbol("NULL".into())),
                Type::Pointer(target) => {
                    let name = self.pointer(top, target);
                    return Some(Value::Symbol(
                        name.unwrap_or_else(|| self.program.address_name(Address(top))),
                    ));
                }
                _ if length == 64
                    && let Some(name) = self.pointer(top, None) =>
                {
                    return Some(Value::Symbol(name));
                }
                Type::Integer { signed: true, .. } => i128::from(top as i64 >> (64 - length)),
                _ => i128::from(top >> (64 - length)),
            };
            Some(Value::Number(number))
        };
        let mut values = self.parts(address, width).iter().map(value).collect::<Option<Vec<_>>>()?;
        if values.len() < 2 {
            return values.pop();
        }
        let texts: Vec<_> = values.iter().map(Value::to_string).collect();
        Some(Value::Symbol(format!("{{{}}}", texts.join(","))))
    }

    /// `&nodes[1]`: the part at that address which has the `target` type, or else the largest that is no array.
    pub fn pointer(&self, bits: u64, target: Option<TypeId>) -> Option<String> {
        let (map, address) = (&self.program.source_map, Address(bits));
        if let Some(function) =
            Pc::at(address, self.program.code.len()).and_then(|pc| map.function_starting_at(pc))
        {
            return Some(function.name.clone());
        }
        let object = self.object_at(address)?;
        let part = self.element(object, address).and_then(|(name, ty, base)| {
            let parts = self.types().parts_at(ty, bits - base);
            let is_array = |ty| matches!(self.types()[ty], Type::Array { .. });
            let exact = parts.iter().find(|(_, ty)| Some(*ty) == target);
            Some(name + &exact.or_else(|| parts.iter().find(|(_, ty)| !is_array(*ty)))?.0)
        });
        Some(format!("&{}", part.unwrap_or_else(|| offset_name(&object.name, bits - object.address.0))))
    }

    /// An observed location and its value, in C's terms where the location holds whole scalars.
    pub fn observation(&self, location: &Location, bits: u64) -> (String, Value) {
        let Location { name, place, width, signed } = location;
        let plain = || (name.clone(), self.program.value(bits, *width, *signed));
        let &Place::Memory(address) = place else { return plain() };
        let parts = self.parts(address, *width);
        // Only a suffix such as `:u32` gives a sign that is neither the usual one nor the type's.
        let has_its_sign =
            |part: &Part| [*width >= Width::Word, self.types().is_signed(part.ty)].contains(signed);
        let is_inside = |part: &Part| part.name.starts_with(name.split(['+', '-']).next().unwrap_or(name));
        if name.contains(':')
            || !parts.iter().all(|part| part.fits(*width) && has_its_sign(part) && is_inside(part))
        {
            return plain();
        }
        let own = self.location(address, *width).filter(|own| {
            let symbol = name.split(['+', '-']).next().unwrap_or(name);
            own.strip_prefix(symbol).is_some_and(|rest| rest.starts_with(['.', '[']))
        });
        let value = self.value(address, *width, bits).filter(|_| !is_dynamic(Address(bits)));
        (own.unwrap_or_else(|| name.clone()), value.unwrap_or_else(|| plain().1))
    }
}

fn offset_name(name: &str, offset: u64) -> String {
    if offset == 0 { name.into() } else { format!("{name}+{offset}") }
}

/// An outcome is not tied to one execution, so it cannot say which block or variable is at such an address.
fn is_dynamic(address: Address) -> bool {
    address.is_heap() || address.stack_owner().is_some()
}
