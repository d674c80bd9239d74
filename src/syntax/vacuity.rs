//! Finds claims that hold, or fail, whatever the cores do, because of how they are written.

use super::assembler::{lost_with_the_window, reachable, written_registers};
use super::diagnostic::Diagnostic;
use crate::program::{
    Address, Alu, Claim, Condition, CoreId, Dialect, Instruction, Location, Logic, Misread, Op, Pc, Place,
    Program, Quantifier, Register, RegisterSet, Width,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::LazyCell;

/// What can change the registers of one core.
struct Writers<'a> {
    written: RegisterSet,
    /// The instructions that it may run.
    code: Vec<&'a Instruction>,
    /// What the code up to the next entry names as a destination, even if it is jumped over.
    named: RegisterSet,
    /// What it can write only in a window that it closes.
    lost: RegisterSet,
}

impl<'a> Writers<'a> {
    fn new(program: &'a Program, entry: Pc) -> Self {
        let own =
            program.code[entry.index()..].iter().take_while(|it| !matches!(it.op, Op::Boundary | Op::Halt));
        Self {
            written: written_registers(program, entry, None),
            lost: lost_with_the_window(program, entry),
            code: reachable(program, entry).into_iter().map(|pc| program.instruction(pc)).collect(),
            named: own.fold(RegisterSet::NONE, |named, instruction| named | instruction.destinations()),
        }
    }

    /// Whether `register` gets only constants and narrow loads, none of which gives `value`.
    fn loads_cannot_give(&self, register: Register, location: &Location, value: u64) -> bool {
        let gives = |bits| location.width.truncate(bits) == value;
        let mut has_load = false;
        for instruction in &self.code {
            let (width, signed) = match instruction.op {
                Op::Save | Op::Restore | Op::Return => return false,
                _ if !instruction.destinations().contains(register) => continue,
                Op::Load { width, signed } => (width, signed),
                Op::Atomic(_, width) => (width, false),
                Op::Alu(Alu::Logic(Logic::Or))
                    if instruction.sources().is_empty() && !gives(instruction.immediate) =>
                {
                    continue;
                }
                _ => return false,
            };
            if gives(if signed { width.sign_extend(value) } else { width.truncate(value) }) {
                return false;
            }
            has_load = true;
        }
        has_load
    }
}

/// What is wrong with the tests of the program's claim, each with the index of its location.
/// `unused` has the locations in memory that are known to stay 0.
pub fn check_claim(program: &Program, dialect: Dialect, unused: &[usize]) -> Vec<(usize, Diagnostic)> {
    let Some(claim) = &program.claim else { return Vec::new() };
    let mut writers = FxHashMap::<CoreId, Writers>::default();
    let mut constants: FxHashMap<_, _> = unused.iter().map(|&index| (index, 0)).collect();
    let (mut found, mut unwritten, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
    let tests = claim.condition.tests();
    let has_pointers = LazyCell::new(|| has_pointers(program));
    for &(index, value) in tests.iter().filter(|&&test| seen.insert(test)) {
        let location = &program.locations[index];
        found.extend(check_address(program, location, value, &has_pointers).map(|it| (index, it)));
        let Place::Register(core, register) = location.place else { continue };
        let entry = &program.cores[core.index()];
        let writers = writers.entry(core).or_insert_with(|| Writers::new(program, entry.pc));
        let given = entry.registers.iter().rev().find(|&&(given, _)| given == register);
        let start = location.width.truncate(given.map_or(0, |&(_, start)| start));
        if [Register::SP, Register::O7].contains(&register) || given.is_some() && value == start {
            continue;
        }
        if writers.lost.contains(register) && writers.named.contains(register) {
            let message =
                format!("`{}` is read after its function has closed the window that held it", location.name);
            let help = "leave the value in `%i0` and observe `%o0`, or store it to memory";
            found.push((index, Diagnostic::misreading(Misread::Condition, message).help(help)));
        } else if !writers.written.contains(register) {
            constants.extend((!writers.named.contains(register)).then_some((index, start)));
            unwritten.push((index, core, start));
        } else if value != start && writers.loads_cannot_give(register, location, value) {
            found.push((index, beyond_its_loads(program, location, value, dialect)));
        }
    }
    let is_unmeetable =
        |&(index, value): &(usize, u64)| constants.get(&index).is_some_and(|&start| start != value);
    let is_vacuous = is_vacuous(claim, &constants);
    let culprit = tests.iter().find(|test| is_vacuous && is_unmeetable(test)).map(|&(index, _)| index);
    for (index, core, start) in unwritten {
        let location = &program.locations[index];
        let message =
            format!("core {core} never writes {}", location.name.split(':').nth(1).unwrap_or_default());
        let diagnostic = match culprit == Some(index) {
            true => Diagnostic::misreading(Misread::Condition, message).help(WHATEVER_HAPPENS),
            false => Diagnostic::warning(message),
        };
        let start = program.value(start, location.width, location.signed);
        found.push((index, diagnostic.label(format!("this is always {start}"))));
    }
    if let Some(index) = culprit.filter(|index| unused.contains(index)) {
        let message = format!("nothing writes `{}`", program.locations[index].name);
        found.push((index, Diagnostic::misreading(Misread::Condition, message).help(WHATEVER_HAPPENS)));
    }
    found.extend(check_contradictions(program, claim));
    found
}

const WHATEVER_HAPPENS: &str = "so the condition has the same value whatever the cores do";

/// Whether no outcome is singled out, given the locations that keep their starting values.
fn is_vacuous(claim: &Claim, constants: &FxHashMap<usize, u64>) -> bool {
    decided(&claim.condition, constants) == Some(claim.quantifier == Quantifier::Forall)
}

/// The value of a condition in Kleene's three-valued logic, where `None` is unknown.
fn decided(condition: &Condition, constants: &FxHashMap<usize, u64>) -> Option<bool> {
    let (parts, dominant) = match condition {
        Condition::Equals { location, value } => return constants.get(location).map(|start| start == value),
        Condition::Not(inner) => return decided(inner, constants).map(|holds| !holds),
        Condition::All(parts) => (parts, false),
        Condition::Any(parts) => (parts, true),
    };
    let values: Vec<_> = parts.iter().map(|part| decided(part, constants)).collect();
    match values.contains(&Some(dominant)) || contradicted(parts, dominant).is_some() {
        true => Some(dominant),
        false => (!values.contains(&None)).then_some(!dominant),
    }
}

/// A location that `parts` give two values, as in `x=1 /\ x=2`; if `negated`, as in `x!=1 \/ x!=2`.
fn contradicted(parts: &[Condition], negated: bool) -> Option<usize> {
    let mut values = FxHashMap::default();
    parts.iter().find_map(|part| {
        let test = match (part, negated) {
            (Condition::Not(inner), true) => inner,
            (_, true) => return None,
            (_, false) => part,
        };
        let &Condition::Equals { location, value } = test else { return None };
        (*values.entry(location).or_insert(value) != value).then_some(location)
    })
}

fn check_contradictions(program: &Program, claim: &Claim) -> Option<(usize, Diagnostic)> {
    fn first(condition: &Condition) -> Option<usize> {
        match condition {
            Condition::Equals { .. } => None,
            Condition::Not(inner) => first(inner),
            Condition::All(parts) | Condition::Any(parts) => {
                contradicted(parts, matches!(condition, Condition::Any(_)))
                    .or_else(|| parts.iter().find_map(first))
            }
        }
    }
    let index = first(&claim.condition)?;
    let message = format!("`{}` cannot end with two values at once", program.locations[index].name);
    Some(match is_vacuous(claim, &FxHashMap::default()) {
        true => (index, Diagnostic::misreading(Misread::Condition, message).help(WHATEVER_HAPPENS)),
        false => (index, Diagnostic::warning(message)),
    })
}

fn beyond_its_loads(program: &Program, location: &Location, value: u64, dialect: Dialect) -> Diagnostic {
    let (name, value) = (&location.name, program.value(value, location.width, location.signed));
    let help = match dialect {
        Dialect::Litmus => {
            format!("declare it at the width of the load, as in `int {name};` between the braces")
        }
        _ => format!("compare it at the width of the load, as in `{name}:i32={value}`"),
    };
    let message = format!("no load into `{name}` can give {value}");
    Diagnostic::misreading(Misread::Condition, message)
        .help("a narrow load fills the register with zeros, or with its sign")
        .help(help)
}

/// In `x=y`, `y` stands for its address, which is surely not meant if no code handles addresses.
fn check_address(
    program: &Program,
    location: &Location,
    value: u64,
    has_pointers: &LazyCell<bool, impl FnOnce() -> bool>,
) -> Option<Diagnostic> {
    let symbol = program.symbol_at(Address(value)).filter(|_| value >= Address::DATA.0)?;
    let is_narrow_in_c = program.dialect == Dialect::CompiledC && location.width < Width::Extended;
    (is_narrow_in_c || !**has_pointers).then(|| {
        let message =
            format!("`{}` is compared with the address of `{symbol}`, which it never holds", location.name);
        Diagnostic::misreading(Misread::Condition, message)
            .help("two locations are compared value by value, as in `x=1 /\\ y=1`")
    })
}

/// Whether the address of any writable data can be a value, and not only name what is accessed.
fn has_pointers(program: &Program) -> bool {
    // `sethi` clears the low ten bits of an address.
    let data = Address::DATA.0 & !0x3ff..=Address::DATA.0 + program.image.data.len() as u64;
    let operands = program.code.iter().filter(|it| it.access_kind().is_none()).map(|it| it.immediate);
    let entries = program.entries();
    let starts = entries.flat_map(|entry| &entry.registers).map(|&(_, value)| value);
    let words =
        [&program.image.data, &program.image.constant].into_iter().flat_map(|bytes| bytes.as_chunks().0);
    let words = words.map(|&word| u64::from(u32::from_be_bytes(word)));
    // Other relocations build an address from shifted or inverted parts.
    let builds_numbers =
        program.code.iter().any(|it| matches!(it.op, Op::Alu(Alu::Sllx | Alu::Logic(Logic::Xor))));
    builds_numbers || operands.chain(starts).chain(words).any(|value| data.contains(&value))
}

/// Assertions that no core can reach cannot fail, and must not pass for a claim.
pub fn check_assertions(program: &Program) -> Option<Diagnostic> {
    if program.assertions == 0
        || !program.properties.is_empty()
        || program.claim.as_ref().is_some_and(|it| it.quantifier != Quantifier::Exists)
    {
        return None;
    }
    let entries: FxHashSet<_> = program.entries().map(|it| it.pc).collect();
    let is_assertion = |pc: &Pc| {
        program.instruction(*pc).is_assertion()
            && (program.origin(*pc).line.0 != 0 || program.threads.is_some())
    };
    if entries.into_iter().any(|entry| reachable(program, entry).iter().any(is_assertion)) {
        return None;
    }
    let message = "no core can reach any of the assertions";
    let diagnostic = match program.claim {
        Some(_) => Diagnostic::warning(message),
        None => Diagnostic::misreading(Misread::Condition, message),
    };
    Some(diagnostic.help("a function that checks the result is named in a `!@ final` line"))
}
