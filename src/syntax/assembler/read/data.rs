//! Directives that lay down data, or make room for it.

use super::builder::Builder;
use crate::program::Width;
use crate::syntax::assembler::object::{Content, Expression, Segment, integer_bytes};
use crate::syntax::assembler::text::{Cursor, Token};
use crate::syntax::diagnostic::Diagnostic;

const ALIGNMENT_LIMIT: i64 = 1 << 16;

impl Builder<'_, '_> {
    pub fn skip(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let count = self.count(cursor)?;
        let fill = self.optional(cursor)?.unwrap_or(0);
        self.repeated(&[fill as u8], count)
    }

    pub fn fill(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let count = self.count(cursor)?;
        let size = self.optional(cursor)?.unwrap_or(1).clamp(0, 8) as usize;
        // As in GNU as, at most four bytes of the value come first, then zeros.
        let value = (self.optional(cursor)?.unwrap_or(0) as u32).to_be_bytes();
        let mut pattern = value[4 - size.min(4)..].to_vec();
        pattern.resize(size, 0);
        self.repeated(&pattern, count)
    }

    pub fn align(&mut self, cursor: &mut Cursor, as_power: bool) -> Result<(), Diagnostic> {
        let boundary = self.alignment(cursor, as_power)?;
        let fill = self.optional(cursor)?.unwrap_or(0) as u8;
        let most = self.optional(cursor)?.filter(|&most| most > 0).map_or(u32::MAX, |most| most as u32);
        self.push(Content::Align { boundary, most, fill })
    }

    fn count(&mut self, cursor: &mut Cursor) -> Result<u64, Diagnostic> {
        let first = cursor.span;
        let count = self.constant(cursor)?;
        count
            .try_into()
            .map_err(|_| Diagnostic::error(format!("a size cannot be {count}")).at(cursor.since(first)))
    }

    fn alignment(&mut self, cursor: &mut Cursor, as_power: bool) -> Result<u32, Diagnostic> {
        let first = cursor.span;
        let written = self.count(cursor)?;
        match if as_power { 1 << written.min(62) } else { written.max(1) as i64 } {
            bytes if bytes > ALIGNMENT_LIMIT => Err(Diagnostic::limit("alignment", ALIGNMENT_LIMIT)),
            bytes if bytes.count_ones() != 1 => {
                Err(Diagnostic::error(format!("an alignment is a power of two, not {bytes}")))
            }
            bytes => Ok(bytes as u32),
        }
        .map_err(|error| error.at(cursor.since(first)))
    }

    pub fn integers(&mut self, width: Width, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        if cursor.is_done() {
            let warning = Diagnostic::warning("this directive has no value, so it takes no room");
            self.report.add(warning.at(self.written.span).help("write a 0 after it"));
            return Ok(());
        }
        for label in self.sections.last_labels() {
            self.symbols[label].width = Some(width);
        }
        self.each(cursor, |builder, cursor| {
            let first = cursor.span;
            match builder.expression(cursor)? {
                Expression::Number(number) => {
                    let bytes =
                        integer_bytes(number, width).map_err(|error| error.at(cursor.since(first)))?;
                    builder.push(Content::Bytes(bytes))
                }
                expression => builder.push(Content::Value(width, expression)),
            }
        })
    }

    /// `.common name, size, alignment`; `.reserve` names a section before the alignment.
    pub fn common(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        let name = cursor.take(Token::Name, "a symbol")?;
        cursor.expect(",")?;
        let size = self.count(cursor)?;
        let mut boundary = size.clamp(1, 8).next_power_of_two() as u32;
        while cursor.eat(",") {
            if cursor.take(Token::String, "a section").is_err() {
                boundary = self.alignment(cursor, false)?;
            }
        }
        let (current, previous) = (self.sections.current, self.sections.previous);
        self.sections.switch("COMMON", Segment::Data, 0)?;
        self.push(Content::Align { boundary, most: u32::MAX, fill: 0 })?;
        let placed = self.label(name).and_then(|()| self.repeated(&[0], size));
        (self.sections.current, self.sections.previous) = (current, previous);
        let symbol = self.symbols.intern(name);
        self.symbols[symbol].size = Some(Expression::Number(size as i64));
        placed
    }
}

/// DWARF's LEB128: seven bits to a byte, lowest first, with the top bit set on all but the last.
pub fn leb128_bytes(number: i64, signed: bool) -> Vec<u8> {
    let mut rest = if signed { i128::from(number) } else { i128::from(number as u64) };
    let last = if signed { -64..64 } else { 0..128 };
    let mut bytes = Vec::new();
    while !last.contains(&rest) {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8 & 0x7f);
    bytes
}
