//! Reads the locations and the values in a `!@` line or a flag, such as `1:%o0`, `buf+8:i64` and `&node.next`.

use super::QuestionBuilder;
use crate::program::{Address, CoreId, Location, Misread, Place, Program, Region, Register, Width};
use crate::syntax::assembler::object::{Expression, SymbolId, Symbols, TLS_END, TLS_START, declared_size};
use crate::syntax::assembler::read::parse_expression;
use crate::syntax::assembler::registers::{any_register_named, unknown_register};
use crate::syntax::assembler::text::{Cursor, Token};
use crate::syntax::designator::Designated;
use crate::syntax::diagnostic::{Diagnostic, Span};

/// A location as one line wrote it.
pub(super) struct Mention {
    pub location: Location,
    pub has_suffix: bool,
    /// Whether nothing says how wide it is.
    pub is_guessed: bool,
    pub span: Span,
}

impl QuestionBuilder<'_> {
    pub(super) fn value(&mut self, cursor: &mut Cursor) -> Result<u64, Diagnostic> {
        cursor.eat("&");
        if let Some(part) = designate(self.program, self.symbols, cursor)? {
            return Ok(part.address.0);
        }
        if self.is_compiled && self.symbols.find("NULL").is_none() && cursor.eat("NULL") {
            return Ok(0);
        }
        let first = cursor.span;
        let expression = parse_expression(cursor, self.symbols)?;
        let number = self.symbols.evaluate(&expression).and_then(|value| self.symbols.number(value));
        number.map(|number| number as u64).map_err(|error| error.at(cursor.since(first)))
    }

    /// Reads a value and cuts it to the width of `location`. One that does not fit is a misreading of `part`.
    pub(super) fn value_for(
        &mut self,
        location: &Location,
        part: Misread,
        cursor: &mut Cursor,
    ) -> Result<u64, Diagnostic> {
        let first = cursor.span;
        let (value, Location { name, width, .. }) = (self.value(cursor)?, location);
        if !width.holds((value as i64).into()) {
            let message =
                format!("`{name}` has {} bits, which cannot hold {}", 8 * width.bytes(), value as i64);
            let help = format!("only the low bits would count; a suffix such as `{name}:i64` sets the width");
            self.warnings.push(Diagnostic::misreading(part, message).at(cursor.since(first)).help(help));
        }
        Ok(width.truncate(value))
    }

    /// `1:%o0` or `buf+8`, with an optional suffix such as `:i64`.
    pub(super) fn mention(&mut self, cursor: &mut Cursor) -> Result<Mention, Diagnostic> {
        let first = cursor.span;
        let is_register = cursor.token == Token::Number
            || cursor.ahead().text == ":" && cursor.ahead().ahead().token == Token::Percent;
        let (mut location, is_guessed) = match cursor.token {
            Token::Name if cursor.text == "stdout" && self.program.threads.is_some() => {
                return Err(Diagnostic::error(
                    "`stdout` can be observed, but has no value to test or to set",
                )
                .at(first));
            }
            _ if is_register => (self.register(cursor)?, false),
            Token::Name => self.memory(cursor)?,
            Token::Percent => {
                let help = format!("say which core's register this is, as in `0:{}`", cursor.text);
                return Err(cursor.expected("a location").help(help));
            }
            _ if cursor.text == "[" && cursor.ahead().token == Token::Name => {
                cursor.advance();
                let location = self.memory(cursor)?;
                cursor.expect("]").map(|()| location)?
            }
            _ => return Err(cursor.expected("a location such as `x` or `0:%o0`")),
        };
        let has_suffix = cursor.eat(":");
        let declared =
            if has_suffix { Some(suffix(cursor)?) } else { self.declared.get(&location.name).copied() };
        (location.width, location.signed) = declared.unwrap_or((location.width, location.signed));
        let span = cursor.since(first);
        let is_guessed = is_guessed && declared.is_none();
        if let Place::Memory(address) = location.place {
            if is_guessed || declared.is_none() && !self.is_compiled {
                self.check_byte_array(&location, span);
            }
            let (name, bytes) = (&location.name, location.width.bytes());
            if !matches!(self.program.image.region(address), Region::Data | Region::Constant) {
                return Err(Diagnostic::error(format!("`{name}` lies outside the program's data")).at(span));
            }
            let bound = |label| self.runtime_address(label);
            if bound(TLS_START)
                .zip(bound(TLS_END))
                .is_some_and(|(start, end)| (start..end).contains(&address))
            {
                return Err(
                    Diagnostic::error(format!("`{name}` is thread-local, so it has no one value")).at(span)
                );
            }
            if !address.0.is_multiple_of(bytes) {
                let narrower = 8 << address.0.trailing_zeros();
                let otherwise = match self.is_compiled {
                    true => "name a member".into(),
                    false => format!("put `.align {bytes}` before the data"),
                };
                return Err(Diagnostic::error(format!(
                    "`{name}` is not aligned for its width of {bytes} bytes"
                ))
                .at(span)
                .help(format!("give it a width, as in `{name}:i{narrower}`, or {otherwise}")));
            }
        }
        Ok(Mention { location, has_suffix, is_guessed, span })
    }

    fn register(&mut self, cursor: &mut Cursor) -> Result<Location, Diagnostic> {
        let number = cursor
            .text
            .trim_start_matches('P')
            .parse::<usize>()
            .map_err(|_| cursor.expected("a core's number"))?;
        if self.program.threads.is_some() {
            let error = Diagnostic::error("a thread of a program with `main` has no final registers");
            return Err(error.at(cursor.span).help("store the value in a global variable"));
        }
        let cores = self.program.cores.len();
        if number >= cores {
            let error = Diagnostic::error(format!("there is no core {number}")).at(cursor.span);
            return Err(error.help(format!("the cores are numbered from 0 to {}", cores - 1)));
        }
        cursor.advance();
        cursor.expect(":")?;
        if !matches!(cursor.token, Token::Percent | Token::Name) {
            return Err(cursor.expected("a register"));
        }
        let name = format!("%{}", cursor.text.trim_start_matches('%').to_ascii_lowercase());
        let register = any_register_named(&name).ok_or_else(|| unknown_register(&name).at(cursor.span))?;
        cursor.advance();
        Ok(register_location(CoreId::new(number), register, &name))
    }

    /// Reads a location in memory, and says whether its width is only a guess.
    fn memory(&mut self, cursor: &mut Cursor) -> Result<(Location, bool), Diagnostic> {
        let first = cursor.span;
        if let Some(part) = designate(self.program, self.symbols, cursor)? {
            let (width, signed) = part.scalar().map_err(|error| error.at(cursor.since(first)))?;
            return Ok((
                Location { name: part.name, place: Place::Memory(part.address), width, signed },
                false,
            ));
        }
        let name = cursor.advance();
        let id = self.symbols.find(name).ok_or_else(|| self.symbols.undefined(name).at(first))?;
        let value = self.symbols.evaluate(&Expression::Symbol(id)).map_err(|error| error.at(first))?;
        let start = self.symbols.number(value).map_err(|error| error.at(first))?;
        let is_data = |label: SymbolId| {
            let symbol = &self.symbols[label];
            symbol.width.is_some() || symbol.position().is_some_and(|position| !position.segment.is_code())
        };
        if !value.label.is_some_and(is_data) {
            let error = Diagnostic::error(format!("`{name}` is not a data symbol")).at(first);
            return Err(if value.label.is_some() { error.help("data goes after `.data`") } else { error });
        }
        let mut offset = 0;
        if matches!(cursor.text, "+" | "-") {
            let expression = parse_expression(cursor, self.symbols)?;
            offset = self.symbols.constant(&expression).map_err(|error| error.at(cursor.since(first)))?;
        }
        if let Some(size) = declared_size(self.symbols, id).filter(|&size| offset as u64 >= size) {
            let message = format!("`{name}{offset:+}` lies outside `{name}`, whose size is {size}");
            self.warnings.push(Diagnostic::misreading(Misread::Condition, message).at(cursor.since(first)));
        }
        let name = if offset == 0 { name.to_owned() } else { format!("{name}{offset:+}") };
        let (width, is_guessed) = self.width_of(id, offset);
        Ok((memory_location(name, Address(start.wrapping_add(offset) as u64), width), is_guessed))
    }

    /// GCC writes an initialised `long` array as `.byte` lines, which gives it the width of a byte.
    fn check_byte_array(&mut self, location: &Location, span: Span) {
        let symbol = location.name.split(['+', '-']).next().and_then(|name| self.symbols.find(name));
        let size = symbol.and_then(|id| declared_size(self.symbols, id));
        if let Some(size) =
            size.filter(|&size| location.width == Width::Byte && size > 8 && size.is_multiple_of(8))
        {
            let name = &location.name;
            let warning = Diagnostic::warning(format!("`{name}` is read as one byte of an array of {size}"));
            self.warnings.push(
                warning
                    .at(span)
                    .help(format!("write `{name}:i64` for a long, or `{name}:u8` if this is meant")),
            );
        }
    }

    /// The width at which a symbol is read at `offset`, and whether that is only a guess.
    pub(super) fn width_of(&self, id: SymbolId, offset: i64) -> (Width, bool) {
        let label =
            self.symbols.evaluate(&Expression::Symbol(id)).ok().and_then(|value| value.label).unwrap_or(id);
        let size = |id| declared_size(self.symbols, id).and_then(Width::from_bytes);
        let address = self.symbols[label].address.map(|start| Address(start.0.wrapping_add_signed(offset)));
        let member = address.and_then(|address| self.program.names().width_at(address));
        if let Some(width) = member.or_else(|| size(id)).or_else(|| size(label)) {
            return (width, false);
        }
        // A compiler's first directive gives the first member's width at best.
        let directive = self.symbols[label].width;
        (directive.unwrap_or(Width::Word), directive.is_none() || self.is_compiled)
    }
}

/// Reads a C designator such as `slots[2].next`. It reads nothing if the name has no member or subscript.
fn designate<'a>(
    program: &'a Program,
    symbols: &mut Symbols,
    cursor: &mut Cursor,
) -> Result<Option<Designated<'a>>, Diagnostic> {
    // A `.` may be part of a name, so `queue.head` is one token.
    let (first, text) = (cursor.span, cursor.text);
    let name = if symbols.find(text).is_some() { text } else { text.split('.').next().unwrap_or(text) };
    let continues =
        |cursor: &Cursor| cursor.since(first).end == cursor.span.start && cursor.text.starts_with(['[', '.']);
    let address = symbols.find(name).and_then(|id| symbols[id].address);
    let Some(address) =
        address.filter(|_| cursor.token == Token::Name && (name != text || continues(&cursor.ahead())))
    else {
        return Ok(None);
    };
    let map = &program.source_map;
    let variable = map.global_at(address).filter(|variable| variable.address == address);
    let mut part =
        variable.and_then(|variable| Designated::new(&map.types, name, variable)).ok_or_else(|| {
            Diagnostic::error(format!("the type of `{name}` is not known"))
                .at(first)
                .help(format!("compile C with `-g`, or give an offset and a width, as in `{name}+8:i64`"))
        })?;
    let mut members = &cursor.advance()[name.len()..];
    loop {
        members
            .split('.')
            .skip(1)
            .try_for_each(|it| part.member(it))
            .map_err(|error| error.at(cursor.since(first)))?;
        if !continues(cursor) {
            return Ok(Some(part));
        }
        members = "";
        if cursor.eat("[") {
            let index = parse_expression(cursor, symbols)?;
            cursor.expect("]")?;
            let element = symbols.constant(&index).and_then(|index| part.element(index));
            element.map_err(|error| error.at(cursor.since(first)))?;
        } else {
            members = cursor.advance();
        }
    }
}

pub(super) fn register_location(core: CoreId, register: Register, name: &str) -> Location {
    Location {
        name: format!("{core}:{name}"),
        place: Place::Register(core, register),
        width: Width::Extended,
        signed: true,
    }
}

pub(super) fn memory_location(name: String, address: Address, width: Width) -> Location {
    Location { name, place: Place::Memory(address), width, signed: width >= Width::Word }
}

/// `i64`, `u8` and the like.
fn suffix(cursor: &mut Cursor) -> Result<(Width, bool), Diagnostic> {
    let text = cursor.text.to_ascii_lowercase();
    let bits = text.strip_prefix(['i', 'u']).and_then(|bits| bits.parse::<u64>().ok());
    let width = bits.filter(|bits| bits.is_multiple_of(8)).and_then(|bits| Width::from_bytes(bits / 8));
    let width = width.ok_or_else(|| cursor.expected("a width: i8, i16, i32, i64, u8, u16, u32 or u64"))?;
    cursor.advance();
    Ok((width, text.starts_with('i')))
}
