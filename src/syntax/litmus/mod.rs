//! herd's `.litmus` files, for `X86`, `X86_64`, `SPARC` and `RISCV`.
//!
//! The columns become assembly text, which the assembler reads. The starting state and the
//! question are then put on the program that it makes.

mod assembly;
mod fences;
mod memory;
mod question;
mod riscv;
mod sections;
mod sparc;
mod state;
#[cfg(test)]
mod tests;
mod x86;

pub use fences::{edit, existing_fences, with_slots};
pub use riscv::spell_fence as riscv_fence;

use super::diagnostic::{Diagnostic, Diagnostics, Piece};
use super::site::Slots;
use super::{Parsed, Source, vacuity};
use crate::program::{Condition, Dialect, Misread, Place, Program};
use assembly::Assembly;
use memory::Variables;
use question::{Proposition, Question};
use sections::{Architecture, TestParts};
use state::{InitialState, Name};

pub fn parse(source: &Source) -> Result<Parsed, Diagnostics> {
    let clean = sections::blank_comments(&source.text).map_err(in_file(source))?;
    let sections = sections::split(&clean).map_err(in_file(source))?;
    Ok(build(source, &sections, false)?.0)
}

fn in_file(source: &Source) -> impl Fn(Diagnostic) -> Diagnostics {
    |diagnostic| Diagnostics::single(&source.path, &source.text, diagnostic)
}

fn build<'a>(
    source: &'a Source,
    sections: &TestParts<'a>,
    has_slots: bool,
) -> Result<(Parsed, Slots), Diagnostics> {
    let mut state = InitialState::new(sections.architecture, sections.cores);
    state.read_block(sections.init).map_err(in_file(source))?;

    let mut assembly = Assembly::new(has_slots);
    let is_riscv = sections.architecture == Architecture::RiscV;
    let riscv = is_riscv.then(|| riscv::translate(sections, &state, &mut assembly));
    let riscv = riscv.transpose().map_err(in_file(source))?;
    let x86 = if is_riscv {
        None
    } else if sections.architecture == Architecture::Sparc {
        sparc::copy(sections, &mut state, &mut assembly).map_err(in_file(source))?;
        None
    } else {
        Some(x86::translate(sections, &mut state, &mut assembly).map_err(|errors| {
            let mut diagnostics = Diagnostics::default();
            errors.into_iter().for_each(|error| diagnostics.push(&source.path, &source.text, error));
            diagnostics
        })?)
    };

    override_start(source, &mut state)?;
    x86.iter().try_for_each(|code| code.check_sizes(&mut state)).map_err(in_file(source))?;

    riscv.iter().try_for_each(|code| code.prepare(&mut state)).map_err(in_file(source))?;

    let known = state.variables.len();
    let mut question = Question::parse(sections.question, &mut state).map_err(in_file(source))?;
    override_question(source, &mut question, &mut state)?;

    memory::reserve(&state, &mut assembly);
    let (Parsed { mut program, mut warnings }, slots) =
        assembly.assemble(source, x86.is_some() || is_riscv)?;
    program.annotations = riscv.as_ref().map(|code| code.annotations(&program));
    let memory = Variables::new(&state, &program);
    memory.load(&mut program).map_err(|error| in_file(source)(error.at(sections.init.trim().span())))?;
    let loaded = match x86 {
        Some(code) => {
            program.constants = code.constants();
            code.loaded_registers()
        }
        None => riscv.map_or_else(|| registers(&program), |code| code.results()),
    };
    if question.claim.is_none() && question.listed.is_none() {
        question.listed = Some(loaded.into_iter().chain(every_variable(&state)).collect());
    }
    let unused = state.variables.keys().skip(known).map(|name| {
        Diagnostic::warning(format!("`{name}` is in neither the code nor the initial state, so it stays 0"))
            .suggest(name, state.variables.keys().take(known))
    });
    let doubts = ask(&question, &memory, &mut program);
    let is_unused = |&index: &usize| {
        state.variables.get_index_of(&*program.locations[index].name).is_some_and(|id| id >= known)
    };
    let constant: Vec<_> = (0..program.locations.len()).filter(is_unused).collect();
    let vacuous = vacuity::check_claim(&program, Dialect::Litmus, &constant).into_iter().map(|(_, it)| it);
    for warning in unused.chain(doubts).chain(vacuous) {
        warnings.push(&source.path, &source.text, warning);
    }
    let program = Program {
        name: sections.name.into(),
        dialect: Dialect::Litmus,
        text: source.text.clone(),
        ..program
    };
    Ok((Parsed { program, warnings }, slots))
}

/// The registers that the assembler observes when it is asked nothing.
fn registers(program: &Program) -> Vec<Name<'static>> {
    let register = |place| {
        if let Place::Register(core, register) = place { Some(Name::Register(core, register)) } else { None }
    };
    program.locations.iter().filter_map(|location| register(location.place)).collect()
}

fn every_variable<'a>(state: &InitialState<'a>) -> impl Iterator<Item = Name<'a>> {
    state.variables.iter().flat_map(|(&name, variable)| {
        let name = move |index| {
            if variable.length.is_some() { Name::Element(name, index) } else { Name::Variable(name) }
        };
        (0..variable.length.unwrap_or(1)).map(name)
    })
}

fn override_start<'a>(source: &'a Source, state: &mut InitialState<'a>) -> Result<(), Diagnostics> {
    let overrides = &source.overrides;
    if !overrides.cores.is_empty() || overrides.setup.is_some() || overrides.finale.is_some() {
        let error = Diagnostic::error("--cores, --setup and --final do not apply to a .litmus file");
        return Err(in_file(source)(error.help("its columns are its cores")));
    }
    for text in &overrides.init {
        let has_several = text.matches('=').count() > 1;
        for item in text.split(|c: char| has_several && c.is_whitespace()).filter(|item| !item.is_empty()) {
            read_flag("--init", item, state, |item, state| state.read_item(item, true))?;
        }
    }
    Ok(())
}

fn override_question<'a>(
    source: &'a Source,
    question: &mut Question<'a>,
    state: &mut InitialState<'a>,
) -> Result<(), Diagnostics> {
    if let Some((quantifier, flag, text)) = source.overrides.flagged_claim() {
        question.claim = Some((quantifier, read_flag(flag, text, state, Proposition::parse)?));
    }
    if !source.overrides.observe.is_empty() {
        let listed = question.listed.insert(Vec::new());
        for text in source.overrides.observe.iter().flat_map(|text| text.split_whitespace()) {
            read_flag("--observe", text, state, |list, state| question::read_locations(list, state, listed))?;
        }
    }
    Ok(())
}

/// Reads a flag's value, which may name only what the file has.
fn read_flag<'a, T>(
    flag: &str,
    text: &'a str,
    state: &mut InitialState<'a>,
    read: impl FnOnce(Piece<'a>, &mut InitialState<'a>) -> Result<T, Diagnostic>,
) -> Result<T, Diagnostics> {
    let known = state.variables.len();
    let result =
        read(Piece::new(text, 0).trim(), state).and_then(|value| match state.variables.get_index(known) {
            None => Ok(value),
            Some((name, _)) => Err(Diagnostic::error(format!("the test has no location `{name}`"))
                .suggest(name, state.variables.keys().take(known))),
        });
    result.map_err(|error| Diagnostics::single(flag, text, error))
}

/// Sets the locations, the claim and the filter, and returns the warnings about them.
fn ask<'a>(question: &Question<'a>, memory: &Variables<'_, 'a>, program: &mut Program) -> Vec<Diagnostic> {
    let claim = question.claim.as_ref().map(|(_, formula)| formula);
    let mut names: Vec<_> = question.listed.iter().flatten().copied().collect();
    names.extend(claim.into_iter().flat_map(Proposition::names));
    names.sort_unstable();
    names.dedup();
    program.observed = names.len();
    for name in question.filter.iter().flat_map(Proposition::names) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    let locations: Vec<_> = names.iter().map(|&name| memory.location(name)).collect();
    let index = |name| names.iter().position(|&known| known == name).expect("every name was listed");
    let test = |name, value| {
        let location = index(name);
        Condition::Equals { location, value: locations[location].width.truncate(memory.bits(value)) }
    };
    program.claim = question.claim.as_ref().map(|(quantifier, formula)| formula.claim(*quantifier, &test));
    program.filter = question.filter.as_ref().map(|filter| filter.condition(&test));

    let mut warnings: Vec<_> = names.iter().filter_map(|&name| memory.width_warning(name)).collect();
    for &(name, value) in claim.into_iter().chain(&question.filter).flat_map(|formula| &formula.tests) {
        let location = &locations[index(name)];
        if !memory.fits(value, location.width) {
            let (name, bits) = (&location.name, 8 * location.width.bytes());
            let warning = Diagnostic::misreading(
                Misread::Condition,
                format!("`{name}` is compared with a value of more than its {bits} bits"),
            );
            warnings.push(
                warning.help("only the low bits count; a declaration such as `uint64_t x;` sets the width"),
            );
        }
    }
    program.locations = locations;
    warnings
}
