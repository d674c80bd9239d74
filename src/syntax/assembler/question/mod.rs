//! Pass 8: gives a program its starting values, its locations and its claim.

mod locations;
mod properties;

use super::annotation::{Annotation, Annotations};
use super::check::written_registers;
use super::link::{STDOUT_SIZE, STDOUT_TEXT};
use super::object::{Segment, Symbols, declared_size};
use super::report::Report;
use super::text::Cursor;
use crate::program::{
    Address, Claim, Condition, Instruction, Kind, Location, Misread, Place, Program, Region, Register,
    Symbol, Width,
};
use crate::syntax::diagnostic::{Diagnostic, Piece, Span};
use crate::syntax::{condition, global_names, kept_symbol, single_spaced, vacuity};
use locations::{Mention, memory_location, register_location};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most locations in an outcome.
const LOCATION_LIMIT: usize = 10_000;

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

    /// Warns of the first starting value in `annotation` that `--init` drops without giving another.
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
}
