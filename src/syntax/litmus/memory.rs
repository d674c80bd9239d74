//! Where a test's variables lie, what they start with, and how their final values are read.

use super::assembly::{Assembly, emit};
use super::sections::Architecture;
use super::sparc;
use super::state::{InitialState, Literal, Name, Type, Variable};
use crate::program::{Address, Location, Place, Program, Symbol, Width};
use crate::syntax::diagnostic::Diagnostic;

/// Each variable starts a cache line of its own.
const LINE_BYTES: usize = 64;

/// The label of a variable. x86 and RISC-V tests may use names that the assembler could not.
fn label(state: &InitialState<'_>, index: usize, name: &str) -> String {
    if state.architecture == Architecture::Sparc { name.into() } else { format!("v{index}") }
}

pub fn reserve(state: &InitialState<'_>, out: &mut Assembly<'_>) {
    out.start_data();
    emit!(out, ".align {LINE_BYTES}");
    for (index, (name, variable)) in state.variables.iter().enumerate() {
        let bytes = (8 * variable.length.unwrap_or(1)).next_multiple_of(LINE_BYTES);
        emit!(out, "{}: .skip {bytes}", label(state, index, name));
    }
}

/// The variables of an assembled test.
pub struct Variables<'s, 'a> {
    state: &'s InitialState<'a>,
    /// For each variable, its address and the width of its values.
    places: Vec<(Address, Width)>,
    /// The variables of a SPARC test whose width is a guess.
    mixed_width: Vec<&'a str>,
}

impl<'s, 'a> Variables<'s, 'a> {
    pub fn new(state: &'s InitialState<'a>, program: &Program) -> Self {
        let mut memory = Self { state, places: Vec::new(), mixed_width: Vec::new() };
        for (index, (name, variable)) in state.variables.iter().enumerate() {
            let label = label(state, index, name);
            let symbol = program.symbols.iter().find(|symbol| symbol.name == label);
            let address = symbol.expect("`reserve` defined the label").address;
            let declared = variable.declared.map(|declared| declared.width);
            let width = if state.architecture == Architecture::Sparc && declared.is_none() {
                let widths = sparc::access_widths(&program.code[..program.runtime.index()], address);
                memory.mixed_width.extend((widths.len() > 1).then_some(name));
                widths.last().copied()
            } else {
                variable.accessed.or(declared)
            };
            memory.places.push((address, width.unwrap_or(Width::Word)));
        }
        memory
    }

    pub fn bits(&self, literal: Literal) -> u64 {
        match literal {
            Literal::Number(number) => number as u64,
            Literal::Address(variable) => self.places[variable.0].0.0,
        }
    }

    /// Gives `program` the test's symbols and starting values.
    pub fn load(&self, program: &mut Program) -> Result<(), Diagnostic> {
        program.symbols.clear();
        for ((name, variable), &(address, width)) in self.state.variables.iter().zip(&self.places) {
            let size = width.bytes() * variable.length.unwrap_or(1) as u64;
            program.symbols.push(Symbol { name: (*name).into(), address, size });
            program.whole_arrays.extend(variable.is_named_whole.then(|| (*name).into()));
            let data = &mut program.image.data[(address.0 - Address::DATA.0) as usize..];
            for (bytes, &value) in data.chunks_mut(width.bytes() as usize).zip(&variable.values) {
                let bits = self.starting_bits(Name::Variable(name), value, width)?;
                bytes.copy_from_slice(&bits.to_be_bytes()[8 - bytes.len()..]);
            }
        }
        let width = if self.state.architecture == Architecture::X86 { Width::Word } else { Width::Extended };
        for (&(core, register), start) in &self.state.registers {
            if let Some(value) = start.value {
                let bits = self.starting_bits(Name::Register(core, register), value, width)?;
                program.cores[core.index()].registers.push((register, bits));
            }
        }
        Ok(())
    }

    fn starting_bits(&self, name: Name<'_>, value: Literal, width: Width) -> Result<u64, Diagnostic> {
        if self.fits(value, width) {
            return Ok(width.truncate(self.bits(value)));
        }
        let (name, bits) = (self.state.spell(name), 8 * width.bytes());
        Err(Diagnostic::error(format!("the starting value of `{name}` does not fit in its {bits} bits")))
    }

    pub fn fits(&self, value: Literal, width: Width) -> bool {
        width.holds(if let Literal::Number(number) = value { number } else { self.bits(value).into() })
    }

    /// As in herd7, whatever an x86 test does not declare is read as a 32-bit `int`.
    pub fn location(&self, name: Name<'_>) -> Location {
        let is_x86 = matches!(self.state.architecture, Architecture::X86 | Architecture::X86_64);
        let (place, Type { width, signed }) = match name {
            Name::Register(core, register) => {
                let declared = self.state.registers.get(&(core, register)).and_then(|start| start.declared);
                let default = if is_x86 { Type::INT } else { Type { width: Width::Extended, signed: true } };
                (Place::Register(core, register), declared.unwrap_or(default))
            }
            Name::Variable(variable) => self.element(variable, 0),
            Name::Element(variable, index) => self.element(variable, index as u64),
        };
        Location { name: self.state.spell(name), place, width, signed }
    }

    fn element(&self, name: &str, index: u64) -> (Place, Type) {
        let (id, _, Variable { declared, .. }) =
            self.state.variables.get_full(name).expect("names are declared");
        let (address, stored) = self.places[id];
        let natural = Type { width: stored, signed: stored >= Width::Word };
        let wanted = declared.unwrap_or(
            if matches!(self.state.architecture, Architecture::Sparc | Architecture::RiscV) {
                natural
            } else {
                Type::INT
            },
        );
        let read = if wanted.width > stored { Type { width: stored, signed: false } } else { wanted };
        // The low bytes of a value are its last.
        (Place::Memory(Address(address.0 + (index + 1) * stored.bytes() - read.width.bytes())), read)
    }

    pub fn width_warning(&self, name: Name<'_>) -> Option<Diagnostic> {
        let Name::Variable(name) = name else { return None };
        self.mixed_width.contains(&name).then(|| {
            let bytes = self.location(Name::Variable(name)).width.bytes();
            Diagnostic::warning(format!(
                "`{name}` may be accessed at several widths, and is read as {bytes} bytes"
            ))
            .help(format!("declare its type between the braces, as in `uint32_t {name};`"))
        })
    }
}
