//! Pass 8: gives a program its starting values, its locations and its claim.

mod properties;

use super::annotation::{Annotation, Annotations};
use super::check::written_registers;
use super::link::{STDOUT_SIZE, STDOUT_TEXT};
use super::object::{Expression, Segment, SymbolId, Symbols, TLS_END, TLS_START, declared_size};
use super::read::parse_expression;
use super::registers::{any_register_named, unknown_register};
use super::report::Report;
use super::text::{Cursor, Token};
use crate::program::{
    Address, Claim, Condition, CoreId, Instruction, Kind, Location, Misread, Place, Program, Region,
    Register, Symbol, Width,
};
use crate::syntax::designator::Designated;
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use crate::syntax::{condition, global_names, kept_symbol, single_spaced, vacuity};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most locations in an outcome.
const LOCATION_LIMIT: usize = 10_000;

/// A location as one line wrote it.
struct Mention {
    location: Location,
    has_suffix: bool,
    /// Whether nothing says how wide it is.
    is_guessed: bool,
    span: Span,
}

struct QuestionBuilder<'a> {
    program: &'a mut Program,
    symbols: &'a mut Symbols,
    indices: FxHashMap<(Place, Width, Option<String>), usize>,
    names: FxHashSet<String>,
    /// The suffixes that `observe` gave, which hold where the location is named again without one.
    declared: FxHashMap<String, (Width, bool)>,
    warnings: Vec<Diagnostic>,
    /// Where the claim first names each location.
    tested: FxHashMap<usize, Span>,
    is_compiled: bool,
}

pub fn ask(
    program: &mut Program,
    annotations: &Annotations,
    symbols: &mut Symbols,
    is_compiled: bool,
    report: &mut Report,
) {
    // With errors in the code, what it seems never to write means nothing.
    let is_sound = !report.diagnostics.has_errors();
    let mut builder = QuestionBuilder {
        program,
        symbols,
        indices: FxHashMap::default(),
        names: FxHashSet::default(),
        declared: FxHashMap::default(),
        warnings: Vec::new(),
        tested: FxHashMap::default(),
        is_compiled,
    };
    let warn = |builder: &mut QuestionBuilder, annotation: &Annotation, report: &mut Report| {
        builder
            .warnings
            .drain(..)
            .filter(|_| is_sound)
            .for_each(|warning| annotation.complain(report, warning));
    };
    let mut given = FxHashSet::default();
    for annotation in &annotations.init {
        annotation.each(report, "`LOCATION=VALUE`", |cursor| {
            builder.init(cursor).map(|place| _ = given.insert(place))
        });
        warn(&mut builder, annotation, report);
    }
    for annotation in &annotations.replaced_init {
        builder.check_replaced(annotation, &given);
        warn(&mut builder, annotation, report);
    }
    for annotation in &annotations.observe {
        annotation.each(report, "a location", |cursor| builder.observe(cursor));
        warn(&mut builder, annotation, report);
    }
    if let Some((quantifier, annotation)) = annotations.claim {
        let mut errors = Vec::new();
        let parsed = condition::parse(annotation.body, |location, value| {
            builder.equals(location, value).or_else(|error| {
                if error.is_fatal() || errors.len() == 100 {
                    return Err(error);
                }
                errors.push(error);
                Ok(Condition::All(Vec::new()))
            })
        });
        let text = single_spaced(annotation.body.text);
        match parsed {
            Ok(condition) => builder.program.claim = Some(Claim { quantifier, condition, text }),
            Err(error) => errors.push(error),
        }
        if errors.is_empty() && is_sound {
            let found = vacuity::check_claim(builder.program, report.source.dialect, &[]);
            builder
                .warnings
                .extend(found.into_iter().map(|(location, warning)| warning.at(builder.tested[&location])));
        }
        errors.into_iter().for_each(|error| annotation.complain(report, error));
        warn(&mut builder, &annotation, report);
    } else if annotations.observe.is_empty()
        && builder.program.threads.is_none()
        && let Err(error) = builder.observe_everything()
    {
        report.add(error.help("name the locations that matter in an `!@ observe` line"));
    }
    let text = builder.runtime_address(STDOUT_TEXT).unwrap_or_default();
    builder.program.observed = builder.program.locations.len();
    builder.program.is_endless = annotations.is_endless;
    for (kind, annotation) in &annotations.properties {
        builder.add_property(*kind, annotation, report);
        warn(&mut builder, annotation, report);
    }
    let word = |index| memory_location(String::new(), Address(text.0 + 8 * index), Width::Extended);
    let printed = builder.program.printed_words() as u64;
    builder.program.locations.extend((0..printed).map(word));
    program.observes_by_default = annotations.claim.is_none() && annotations.observe.is_empty();
}

impl QuestionBuilder<'_> {
    fn init(&mut self, cursor: &mut Cursor) -> Result<Place, Diagnostic> {
        let Mention { location, span, is_guessed, .. } = self.mention(cursor)?;
        cursor.expect("=")?;
        let value = self.value_for(&location, Misread::Code, cursor)?;
        self.check_init(&location, is_guessed, span);
        match location.place {
            Place::Register(_, Register::G0) => return Err(Diagnostic::error("%g0 is always zero").at(span)),
            Place::Register(core, register) => {
                let registers = &mut self.program.cores[core.index()].registers;
                registers.retain(|&(other, _)| other != register);
                registers.push((register, value));
            }
            Place::Memory(address) => {
                let image = &mut self.program.image;
                let (bytes, base) = match image.region(address) {
                    Region::Data => (&mut image.data, Address::DATA),
                    _ => (&mut image.constant, Address::TEXT),
                };
                let (start, size) = ((address.0 - base.0) as usize, location.width.bytes() as usize);
                bytes.resize(bytes.len().max(start + size), 0);
                bytes[start..start + size].copy_from_slice(&value.to_be_bytes()[8 - size..]);
            }
        }
        Ok(location.place)
    }

    /// Warns of a starting value that the code may never see.
    fn check_init(&mut self, location: &Location, is_guessed: bool, span: Span) {
        let (Place::Memory(address), name) = (location.place, &location.name) else { return };
        if self.is_compiled && self.program.image.region(address) == Region::Constant {
            let message =
                format!("`{name}` is a constant, so the compiler may have built its old value into the code");
            self.warnings.push(
                Diagnostic::misreading(Misread::Code, message).at(span).help("declare it without `const`"),
            );
        } else if is_guessed {
            let bits = 8 * location.width.bytes();
            let warning =
                Diagnostic::warning(format!("`{name}` has no declared width, so this sets {bits} bits"));
            self.warnings
                .push(warning.at(span).help(format!("give it one, as in `{name}:i64` or `{name}:i{bits}`")));
        }
    }

    fn runtime_address(&self, label: &str) -> Option<Address> {
        self.symbols[self.symbols.find(label)?].address
    }

    fn observe(&mut self, cursor: &mut Cursor) -> Result<(), Diagnostic> {
        if let Some(size) = self.runtime_address(STDOUT_SIZE).filter(|_| cursor.text == "stdout") {
            let index = self.index(memory_location(cursor.advance().into(), size, Width::Extended))?;
            self.program.threads.iter_mut().for_each(|threads| threads.stdout = Some(index));
            return Ok(());
        }
        let Mention { location, has_suffix, span, .. } = self.mention(cursor)?;
        if has_suffix && !self.names.contains(&location.name) {
            self.declared.insert(location.name.clone(), (location.width, location.signed));
        }
        self.index(location).map(|_| ()).map_err(|error| error.at(span))
    }

    fn equals(&mut self, location: Piece, value: Piece) -> Result<Condition, Diagnostic> {
        let (mut left, mut right) = (Cursor::new(location), Cursor::new(value));
        let Mention { location, span, is_guessed, .. } = self.mention(&mut left)?;
        if !left.is_done() {
            return Err(left.expected("`=` or `!=`"));
        }
        let value = self.value_for(&location, Misread::Condition, &mut right)?;
        if !right.is_done() {
            return Err(right.expected("`/\\` or `\\/`"));
        }
        self.check_shrunk(&location, value, span);
        let location = self.index(location)?;
        self.tested.entry(location).or_insert(span);
        self.program.guessed_widths.extend(is_guessed.then_some(location));
        Ok(Condition::Equals { location, value })
    }

    /// Clang turns a `static` variable that takes two values into a byte that holds 0 or 1.
    fn check_shrunk(&mut self, location: &Location, value: u64, span: Span) {
        let (name, text) = (&location.name, &self.program.text);
        let may_be_shrunk = self.is_compiled
            && self.symbols.find(name).is_some_and(|id| declared_size(self.symbols, id) == Some(1))
            && self.symbols.find(&kept_symbol(name)).is_none()
            && text.contains("clang version")
            && !global_names(text).contains(&**name);
        if may_be_shrunk {
            let message =
                format!("`{name}` is `static`, and Clang may have shrunk it to a flag that holds 0 or 1");
            let diagnostic = match value {
                0 | 1 => Diagnostic::warning(message),
                _ => Diagnostic::misreading(Misread::Condition, message),
            };
            self.warnings.push(diagnostic.at(span).help("make it a global variable"));
        }
    }

    /// Warns of the first starting value in `clause` that `--init` drops without giving another.
    fn check_replaced(&mut self, annotation: &Annotation, given: &FxHashSet<Place>) {
        let mut cursor = Cursor::new(annotation.body);
        let mut dropped = None;
        while dropped.is_none()
            && let Ok(mention) = self.mention(&mut cursor)
            && cursor.eat("=")
            && self.value(&mut cursor).is_ok()
        {
            dropped = (!given.contains(&mention.location.place)).then_some(mention);
            _ = cursor.eat(",") || cursor.eat(";");
        }
        // Nothing else about a line that is replaced matters.
        self.warnings = Vec::from_iter(dropped.map(|Mention { location, span, .. }| {
            let message = format!(
                "`{}` does not get this value, since --init replaces every `!@ init` line",
                location.name
            );
            Diagnostic::warning(message).at(span).help("repeat it in another --init to keep it")
        }));
    }

    /// Every register that a load or an atomic writes, and every named symbol that can change.
    fn observe_everything(&mut self) -> Result<(), Diagnostic> {
        let loads: fn(&Instruction) -> bool =
            |instruction| instruction.access_kind().is_some_and(Kind::loads);
        for core in self.program.core_ids() {
            for register in
                written_registers(self.program, self.program.cores[core.index()].pc, Some(loads)).iter()
            {
                self.index(register_location(core, register, &register.to_string()))?;
            }
        }
        for index in 0..self.program.symbols.len() {
            let Symbol { name, address, size } = self.program.symbols[index].clone();
            let symbol = self.symbols.find(&name).filter(|&id| self.symbols[id].is_named());
            if let Some(id) = symbol.filter(|&id| size > 0 && self.symbols[id].is_in(Segment::Data)) {
                // A structure that fits in a register is observed whole.
                let whole = declared_size(self.symbols, id).and_then(Width::from_bytes);
                let aligned = whole
                    .unwrap_or_else(|| self.width_of(id, 0).0)
                    .bytes()
                    .min(1 << address.0.trailing_zeros());
                self.index(memory_location(
                    name,
                    address,
                    Width::from_bytes(aligned).unwrap_or(Width::Byte),
                ))?;
            }
        }
        Ok(())
    }

    fn index(&mut self, mut location: Location) -> Result<usize, Diagnostic> {
        let locations = &mut self.program.locations;
        // Two names for one word both show, but a register shows once.
        let name = matches!(location.place, Place::Memory(_)).then(|| location.name.clone());
        let key = (location.place, location.width, name);
        if let Some(&index) = self.indices.get(&key) {
            return Ok(index);
        }
        if locations.len() == LOCATION_LIMIT {
            return Err(Diagnostic::limit("location", LOCATION_LIMIT));
        }
        if self.names.contains(&location.name) {
            location.name_its_width();
        }
        self.names.insert(location.name.clone());
        self.indices.insert(key, locations.len());
        locations.push(location);
        Ok(locations.len() - 1)
    }

    fn value(&mut self, cursor: &mut Cursor) -> Result<u64, Diagnostic> {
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

    /// A value cut to the width of `location`, which misreads `part` unless it fits.
    fn value_for(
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
    fn mention(&mut self, cursor: &mut Cursor) -> Result<Mention, Diagnostic> {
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

    /// Also says whether its width is only a guess.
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
    fn width_of(&self, id: SymbolId, offset: i64) -> (Width, bool) {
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

fn register_location(core: CoreId, register: Register, name: &str) -> Location {
    Location {
        name: format!("{core}:{name}"),
        place: Place::Register(core, register),
        width: Width::Extended,
        signed: true,
    }
}

fn memory_location(name: String, address: Address, width: Width) -> Location {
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
