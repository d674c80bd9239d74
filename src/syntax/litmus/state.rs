//! The names in a test, and their types and starting values.

use super::sections::{Architecture, after, between, first_word, is_name_char, split_list, split_once};
use super::{riscv, sparc, x86};
use crate::program::{CoreId, Register, Width};
use crate::syntax::diagnostic::{Diagnostic, Piece};
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use std::collections::BTreeMap;

const VARIABLE_LIMIT: usize = 1024;
const ARRAY_LIMIT: usize = 1024;

/// An index into [`InitialState::variables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VariableId(pub usize);

/// Something that holds a value. The order is the one in which herd7 prints a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name<'a> {
    Register(CoreId, Register),
    Variable(&'a str),
    Element(&'a str, usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Literal {
    Number(i128),
    Address(VariableId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    pub width: Width,
    pub signed: bool,
}

impl Type {
    /// The type of all that an x86 test does not declare.
    pub const INT: Self = Self { width: Width::Word, signed: true };
    const POINTER: Self = Self { width: Width::Extended, signed: true };

    const NAMES: [(&str, Width); 16] = [
        ("int", Width::Word),
        ("char", Width::Byte),
        ("short", Width::Half),
        ("long", Width::Extended),
        ("int8_t", Width::Byte),
        ("int16_t", Width::Half),
        ("int32_t", Width::Word),
        ("int64_t", Width::Extended),
        ("intptr_t", Width::Extended),
        ("unsigned", Width::Word),
        ("uint8_t", Width::Byte),
        ("uint16_t", Width::Half),
        ("uint32_t", Width::Word),
        ("uint64_t", Width::Extended),
        ("uintptr_t", Width::Extended),
        ("atomic_t", Width::Word),
    ];

    /// Adds one word of a declaration, such as `unsigned long`, to what came before.
    fn refine(before: Option<Self>, word: Piece<'_>) -> Result<Self, Diagnostic> {
        let names = Self::NAMES.into_iter();
        let (name, width) = names.clone().find(|(name, _)| *name == word.text).ok_or_else(|| {
            let error = Diagnostic::error(format!("unknown type `{}`", word.text)).at(word.span());
            error.suggest(word.text, names.map(|(name, _)| name))
        })?;
        Ok(match before {
            Some(before) if name == "int" => before,
            _ => Self { width, signed: !name.starts_with('u') && before.is_none_or(|before| before.signed) },
        })
    }
}

/// A location in memory, or an array of them.
#[derive(Clone, Debug, Default)]
pub struct Variable {
    pub declared: Option<Type>,
    pub length: Option<usize>,
    /// The starting values of the first elements. The rest start at zero.
    pub values: Vec<Literal>,
    /// The width of the x86 or RISC-V accesses that reach it.
    pub accessed: Option<Width>,
    /// Whether the question names this array as a whole.
    pub is_named_whole: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RegisterStart {
    pub declared: Option<Type>,
    pub value: Option<Literal>,
}

pub struct InitialState<'a> {
    pub architecture: Architecture,
    pub cores: usize,
    pub variables: IndexMap<&'a str, Variable, FxBuildHasher>,
    pub registers: BTreeMap<(CoreId, Register), RegisterStart>,
    /// herd's symbolic registers, such as `%x0`, which start alike on every core.
    pub symbolic: Vec<&'a str>,
}

impl<'a> InitialState<'a> {
    pub fn new(architecture: Architecture, cores: usize) -> Self {
        Self {
            architecture,
            cores,
            variables: IndexMap::default(),
            registers: BTreeMap::new(),
            symbolic: vec![],
        }
    }

    /// A variable exists from its first mention.
    pub fn variable(&mut self, name: Piece<'a>) -> Result<VariableId, Diagnostic> {
        if !is_identifier(name.text) {
            let message = format!("expected the name of a location, not `{}`", name.text);
            return Err(Diagnostic::error(message).at(name.span()));
        }
        let entry = self.variables.entry(name.text);
        let index = entry.index();
        entry.or_default();
        if index == VARIABLE_LIMIT {
            return Err(Diagnostic::limit("location", VARIABLE_LIMIT).at(name.span()));
        }
        Ok(VariableId(index))
    }

    /// Reads `0:EAX`, `P0:EAX`, `x`, `[x]` or `t[1]`.
    pub fn name(&mut self, text: Piece<'a>) -> Result<Name<'a>, Diagnostic> {
        if let Some((core, register)) = split_once(text, ':') {
            return Ok(Name::Register(self.core(core)?, self.register(register)?));
        }
        let text = between(text, '[', ']').unwrap_or(text);
        let (name, rest) = first_word(text);
        let index = between(rest, '[', ']').and_then(|index| index.text.parse().ok());
        self.variable(if index.is_some() { name } else { text })?;
        Ok(index.map_or(Name::Variable(name.text), |index| Name::Element(name.text, index)))
    }

    fn core(&self, text: Piece<'_>) -> Result<CoreId, Diagnostic> {
        let number = text.text.strip_prefix(['P', 'p']).unwrap_or(text.text).parse().ok();
        number.filter(|&number| number < self.cores).map(CoreId::new).ok_or_else(|| {
            Diagnostic::error(format!("the test has no core `{}`", text.text))
                .at(text.span())
                .help(format!("its last column is P{}", self.cores - 1))
        })
    }

    fn register(&self, text: Piece<'_>) -> Result<Register, Diagnostic> {
        match self.architecture {
            Architecture::Sparc => sparc::register(text),
            Architecture::RiscV => riscv::register(text),
            architecture => x86::whole_register(text, architecture),
        }
    }

    /// The name as herd7 prints it, less the square brackets.
    pub fn spell(&self, name: Name<'_>) -> String {
        match name {
            Name::Register(core, register) => match self.architecture {
                Architecture::Sparc => format!("{core}:{register}"),
                Architecture::RiscV => format!("{core}:x{}", register.0),
                architecture => format!("{core}:{}", x86::register_name(register, architecture)),
            },
            Name::Variable(name) => name.into(),
            Name::Element(name, index) => format!("{name}[{index}]"),
        }
    }

    /// Reads a number, or the name of a variable, which stands for its address.
    pub fn literal(&mut self, text: Piece<'a>) -> Result<Literal, Diagnostic> {
        let name = after(text, "&").unwrap_or(text);
        if is_identifier(name.text) {
            return self.variable(name).map(Literal::Address);
        }
        number(text).map(Literal::Number)
    }

    /// Reads `{1,2}` as the value of `array`, and pairs each element with its own.
    pub fn elements(
        &mut self,
        array: &'a str,
        text: Piece<'a>,
    ) -> Result<Vec<(Name<'a>, Literal)>, Diagnostic> {
        let length = self.variables[array].length.unwrap_or(1);
        let values = between(text, '{', '}').map(|list| split_list(list, &[',']).collect::<Vec<_>>());
        let values = values.filter(|values| values.len() == length).ok_or_else(|| {
            Diagnostic::error(format!("`{array}` is an array of {length}"))
                .at(text.span())
                .help(format!("give all its values in braces, or compare one element, as in `{array}[0]=1`"))
        })?;
        self.variables[array].is_named_whole = true;
        let pair = |(index, value)| Ok((Name::Element(array, index), self.literal(value)?));
        values.into_iter().enumerate().map(pair).collect()
    }

    /// Reads the text between the braces.
    pub fn read_block(&mut self, block: Piece<'a>) -> Result<(), Diagnostic> {
        split_list(block, &[';'])
            .filter(|item| !item.text.is_empty())
            .try_for_each(|item| self.read_item(item, false))
    }

    /// Reads `[TYPE] NAME [= VALUE]`. Only an item that `overrides` may give a name a second value.
    pub fn read_item(&mut self, item: Piece<'a>, overrides: bool) -> Result<(), Diagnostic> {
        let (left, value) = split_once(item, '=').map_or((item, None), |(left, value)| (left, Some(value)));
        if let Some(second) = value.and_then(|value| split_once(value, '=')) {
            return Err(Diagnostic::error("expected `;` between two starting values").at(second.0.span()));
        }
        if overrides && value.is_none() {
            return Err(Diagnostic::error("expected `LOCATION=VALUE`").at(item.span()));
        }
        let (declared, target) = self.declaration(left)?;
        let values = match value.map(|value| (value, between(value, '{', '}'))) {
            None => Vec::new(),
            Some((value, None)) => vec![self.literal(value)?],
            Some((_, Some(list))) => {
                split_list(list, &[',']).map(|v| self.literal(v)).collect::<Result<_, _>>()?
            }
        };
        let refuse =
            |problem: &str| Err(Diagnostic::error(format!("`{}` {problem}", target.text)).at(item.span()));
        let had_value = match self.target(target)? {
            Target::Registers(_) if values.len() > 1 => return refuse("holds one value"),
            Target::Registers(registers) => registers.into_iter().fold(false, |_, register| {
                let start = self.registers.entry(register).or_default();
                let had_value = start.value.is_some();
                start.declared = declared.or(start.declared);
                start.value = values.first().copied().or(start.value);
                had_value
            }),
            Target::Variable(name, length) if declared.is_some() || length.is_none() => {
                let variable = &mut self.variables[name];
                variable.declared = declared.or(variable.declared);
                variable.length = length.or(variable.length);
                if length.is_some_and(|length| !(1..=ARRAY_LIMIT).contains(&length)) {
                    return refuse(&format!("must have from 1 to {ARRAY_LIMIT} elements"));
                }
                if !values.is_empty() && values.len() != variable.length.unwrap_or(1) {
                    return refuse(&format!("takes {} values", variable.length.unwrap_or(1)));
                }
                !values.is_empty() && !std::mem::replace(&mut variable.values, values).is_empty()
            }
            Target::Variable(..) => {
                return refuse("is an element: start an array whole, as in `int t[2]={1,2}`");
            }
        };
        if had_value && value.is_some() && !overrides { refuse("is given a value twice") } else { Ok(()) }
    }

    /// Splits `uint64_t 0:rax` or `int *p` into its type and its name.
    fn declaration(&self, mut text: Piece<'a>) -> Result<(Option<Type>, Piece<'a>), Diagnostic> {
        let mut declared = None;
        loop {
            let (word, rest) = first_word(text);
            if let Some(rest) = after(rest, "*") {
                let width =
                    if self.architecture == Architecture::X86 { Width::Word } else { Width::Extended };
                (declared, text) = (Some(Type { width, ..Type::POINTER }), rest);
                continue;
            }
            let is_spaced = rest.start > word.start + word.text.len();
            if !is_identifier(word.text) || !is_spaced || rest.text.is_empty() || rest.text.starts_with(':') {
                return Ok((declared, text));
            }
            if !["_Atomic", "volatile", "signed"].contains(&word.text) {
                declared = Some(Type::refine(declared, word)?);
            }
            text = rest;
        }
    }

    fn target(&mut self, text: Piece<'a>) -> Result<Target<'a>, Diagnostic> {
        if let Some(name) = text.text.strip_prefix('%') {
            if matches!(self.architecture, Architecture::Sparc | Architecture::RiscV)
                || x86::is_register(name, self.architecture)
            {
                let error = Diagnostic::error("a register needs its core").at(text.span());
                return Err(error.help(format!("write `0:{}`", text.text)));
            }
            if !self.symbolic.contains(&name) {
                self.symbolic.push(name);
            }
            let register = x86::symbolic_register(name, &self.symbolic).ok_or_else(|| {
                Diagnostic::limit("symbolic register", self.symbolic.len() - 1).at(text.span())
            })?;
            return Ok(Target::Registers(
                (0..self.cores).map(|core| (CoreId::new(core), register)).collect(),
            ));
        }
        Ok(match self.name(text)? {
            Name::Register(core, register) => Target::Registers(vec![(core, register)]),
            Name::Variable(name) => Target::Variable(name, None),
            Name::Element(name, length) => Target::Variable(name, Some(length)),
        })
    }
}

/// What an item of the initial state sets.
enum Target<'a> {
    Registers(Vec<(CoreId, Register)>),
    /// With its length, if it is an array.
    Variable(&'a str, Option<usize>),
}

pub fn is_identifier(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') && text.chars().all(is_name_char)
}

/// A decimal or hexadecimal number of at most 64 bits, signed or not.
pub fn number(text: Piece<'_>) -> Result<i128, Diagnostic> {
    let (sign, digits) =
        text.text.strip_prefix('-').map_or((1, text.text), |digits| (-1, digits.trim_start()));
    let hexadecimal = digits.strip_prefix("0x").or_else(|| digits.strip_prefix("0X"));
    let (digits, radix) = hexadecimal.map_or((digits, 10), |digits| (digits, 16));
    if digits.is_empty() || !digits.chars().all(|c| c.is_digit(radix)) {
        let error = Diagnostic::error(format!("expected a number, not `{}`", text.text));
        return Err(error.at(text.span()));
    }
    let value = u64::from_str_radix(digits, radix).ok().map(|magnitude| sign * i128::from(magnitude));
    value
        .filter(|&value| Width::Extended.holds(value))
        .ok_or_else(|| Diagnostic::error("this number does not fit in 64 bits").at(text.span()))
}
