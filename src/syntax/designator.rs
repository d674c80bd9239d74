//! Finds the part of a C variable that a designator such as `.slots[2].next` names.

use super::diagnostic::Diagnostic;
use crate::program::{Address, Object, Type, TypeId, Types, Width};

/// A variable, or a member or element of one.
pub struct Designated<'a> {
    types: &'a Types,
    /// As C writes it.
    pub name: String,
    pub address: Address,
    ty: TypeId,
}

impl<'a> Designated<'a> {
    pub fn new(types: &'a Types, name: &str, variable: &Object) -> Option<Self> {
        Some(Self { types, name: name.into(), address: variable.address, ty: variable.ty? })
    }

    pub fn member(&mut self, name: &str) -> Result<(), Diagnostic> {
        let members = self.types.members(self.ty);
        let Some(member) = members.iter().find(|member| member.name == name) else {
            let error = Diagnostic::error(format!("`{}` has no member `{name}`", self.name));
            return Err(self.explain(error.suggest(name, members.iter().map(|member| &*member.name))));
        };
        self.name += &format!(".{name}");
        if member.bits.is_some() {
            let error = Diagnostic::error(format!("`{}` is a bit-field, which has no address", self.name));
            return Err(
                error.help("test it with an `assert`, or copy it to a variable in a `!@ final` function")
            );
        }
        (self.address, self.ty) = (Address(self.address.0.wrapping_add(member.bit / 8)), member.ty);
        Ok(())
    }

    pub fn element(&mut self, index: i64) -> Result<(), Diagnostic> {
        let Type::Array { element, length } = self.types[self.ty] else {
            return Err(self.explain(Diagnostic::error(format!("`{}` is not an array", self.name))));
        };
        let length = length.unwrap_or(0);
        if index as u64 >= length {
            return Err(Diagnostic::error(format!(
                "`{}` has {length} elements, so none is at {index}",
                self.name
            )));
        }
        self.name += &format!("[{index}]");
        let offset = self.types.size(element).wrapping_mul(index as u64);
        (self.address, self.ty) = (Address(self.address.0.wrapping_add(offset)), element);
        Ok(())
    }

    /// Its width and whether it is signed, if it has one value.
    pub fn scalar(&self) -> Result<(Width, bool), Diagnostic> {
        let width = Width::from_bytes(self.types.size(self.ty));
        // A structure around one scalar, such as an `atomic_flag`, stands for it.
        match width.map(|width| (width, self.types.scalars(self.ty, 0..width.bytes()))) {
            Some((width, scalars)) if scalars.len() == 1 => Ok((width, self.types.is_signed(scalars[0].ty))),
            _ => {
                let error = Diagnostic::error(format!("`{}` is not one integer or pointer", self.name));
                Err(match self.types.scalars(self.ty, 0..1).first().filter(|it| !it.designator.is_empty()) {
                    Some(first) => {
                        error.help(format!("name a part of it, such as `{}{}`", self.name, first.designator))
                    }
                    None => error,
                })
            }
        }
    }

    fn explain(&self, error: Diagnostic) -> Diagnostic {
        match self.types[self.ty] {
            Type::Pointer(_) => error.help("it is a pointer, and a location must have a fixed address"),
            _ => error,
        }
    }
}
