//! Collects debug information. None of it can be an error: what cannot be read is left out.

use super::builder::Builder;
use super::data::leb128_bytes;
use crate::program::{Line, SourceFile, Width, file_name};
use crate::syntax::assembler::object::{DebugSection, DebugUnit, Fixup, Row, RowId, SymbolId};
use crate::syntax::assembler::text::{Cursor, Token};
use crate::syntax::diagnostic::Diagnostic;
use std::path::{Component, Path, PathBuf};

/// The sections that describe scopes, variables and types. The line table comes from `.loc`.
const SECTIONS: [&str; 8] = [
    ".debug_info",
    ".debug_abbrev",
    ".debug_str",
    ".debug_line_str",
    ".debug_str_offsets",
    ".debug_addr",
    ".debug_ranges",
    ".debug_rnglists",
];
/// The most files that debug information may name. Code from any others has no place.
const FILE_LIMIT: usize = 4096;

/// What a directive lays down.
#[derive(Clone, Copy)]
pub enum DebugData {
    Integers(Width),
    Leb128 { signed: bool },
    Strings { terminated: bool },
    Zeros,
    Other,
}

impl Builder<'_, '_> {
    /// `.file "a.c"` starts a unit, and `.file 1 "folder" "a.c"` numbers one of its files.
    pub fn file(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let number = (cursor.token == Token::Number).then(|| self.constant(cursor)).transpose()?;
        let (mut folder, mut name) = (Vec::new(), cursor.string()?);
        if cursor.token == Token::String {
            folder = std::mem::replace(&mut name, cursor.string()?);
        }
        let [folder, name] = [&folder, &name].map(|bytes| String::from_utf8_lossy(bytes));
        let is_c = !name.to_ascii_lowercase().ends_with(".s");
        self.c_source.is_compiled |= is_c;
        let is_main = self.c_source.name.get_or_insert_with(|| file_name(&name).into()) == file_name(&name);
        let debug = &mut self.c_source.debug;
        let Some(number) = number else {
            debug.units.push(DebugUnit::default());
            debug.row = None;
            return Ok(());
        };
        if number == 0 {
            debug.unit().directory = folder.to_string();
        }
        let directory = debug.unit().directory.clone();
        let path =
            if folder == directory { Path::new(&*name).into() } else { Path::new(&*folder).join(&*name) };
        let path: PathBuf = path.components().filter(|part| *part != Component::CurDir).collect();
        let path = path.to_string_lossy().into();
        let known = debug.files.iter().position(|file| file.path == path);
        if is_c && (known.is_some() || debug.files.len() < FILE_LIMIT) {
            let index = known.unwrap_or(debug.files.len());
            let is_main = is_main && debug.units.len() == 1;
            debug.files.extend(known.is_none().then_some(SourceFile { path, directory, is_main }));
            debug.unit().files.insert(number, index);
        }
        Ok(())
    }

    /// Line 0 marks code that belongs to no one line.
    pub fn loc(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let (number, line) = (self.constant(cursor)?, self.constant(cursor)?);
        let debug = &mut self.c_source.debug;
        let (file, line) = (debug.unit().files.get(&number).copied(), u32::try_from(line).unwrap_or(0));
        debug.row = file.filter(|_| line > 0).map(|file| {
            debug.rows.push(Row { file, line: Line(line), column: cursor.text.parse().unwrap_or(0) });
            RowId(debug.rows.len() as u32 - 1)
        });
        Ok(())
    }

    /// Notes that the section just entered is called `name`.
    pub fn enter_debug_section(&mut self, name: &str) {
        if let Some(name) = SECTIONS.into_iter().find(|known| *known == name) {
            self.c_source.debug.section_names.insert(self.sections.current, name);
        }
    }

    fn debug_section(&mut self) -> Option<&mut DebugSection> {
        let name = *self.c_source.debug.section_names.get(&self.sections.current)?;
        Some(self.c_source.debug.unit().sections.entry(name).or_default())
    }

    pub fn debug_label(&mut self, id: SymbolId) {
        if let Some(offset) = self.debug_section().map(|section| section.bytes.len() as u64) {
            self.c_source.debug.unit().labels.insert(id, offset);
        }
    }

    pub fn debug_data(&mut self, data: DebugData, cursor: &mut Cursor) {
        if self.debug_section().is_some() {
            let read = self.each(cursor, |builder, cursor| {
                builder.debug_operand(data, cursor).ok_or_else(|| cursor.expected("debug information"))
            });
            self.c_source.debug.unit().is_damaged |= read.is_err() || !cursor.is_done();
        }
    }

    fn debug_operand(&mut self, data: DebugData, cursor: &mut Cursor) -> Option<()> {
        if let DebugData::Strings { terminated } = data {
            let bytes = cursor.string().ok()?.into_iter().chain(terminated.then_some(0));
            return self.debug_section().map(|section| section.bytes.extend(bytes));
        }
        let mut fixup = self.sum(cursor)?;
        let (section, number) = (self.debug_section()?, fixup.addend);
        fixup.offset = section.bytes.len();
        match data {
            DebugData::Integers(width) => {
                fixup.width = Some(width);
                section.bytes.extend(&number.to_be_bytes()[8 - width.bytes() as usize..]);
            }
            DebugData::Leb128 { signed } if fixup.terms.is_empty() => {
                section.bytes.extend(leb128_bytes(number, signed))
            }
            DebugData::Leb128 { .. } => section.bytes.extend([0; Fixup::LEB128_BYTES]),
            DebugData::Zeros if fixup.terms.is_empty() && (0..=16).contains(&number) => {
                section.bytes.extend(std::iter::repeat_n(0, number as usize));
            }
            _ => return None,
        }
        section.fixups.extend((!fixup.terms.is_empty()).then_some(fixup));
        Some(())
    }

    /// Reads a sum of numbers and labels, which is all that compilers write here. Unlike an ordinary
    /// expression, it does not count as a use of a label, and so changes nothing about the program.
    fn sum(&mut self, cursor: &mut Cursor) -> Option<Fixup> {
        let mut sum = Fixup { offset: 0, width: None, addend: 0, terms: Default::default() };
        // The offset of a thread-local variable is written as `%r_tls_dtpoff64(name)`.
        if cursor.token == Token::Percent {
            cursor.advance();
        }
        let mut sign = 1;
        while !cursor.is_done() && cursor.text != "," {
            match (cursor.token, cursor.advance()) {
                (Token::Name, name) => sum.terms.push((sign, self.symbols.intern(name))),
                (Token::Number, text) => {
                    let number = match text.strip_prefix("0x") {
                        Some(digits) => u64::from_str_radix(digits, 16),
                        None => u64::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }),
                    };
                    sum.addend = sum.addend.wrapping_add(sign.wrapping_mul(number.ok()? as i64));
                }
                (_, "+") => sign = 1,
                (_, "-") => sign = -1,
                (_, "(") if sign == 1 => {}
                (_, ")") => {}
                _ => return None,
            }
        }
        Some(sum)
    }
}
