//! The logs of herd7 and litmus7, as `mcompare7` and people's scripts read them.

use crate::analysis::{Finding, Row};
use crate::program::{Condition, Location, Place, Program, Quantifier};
use crate::syntax::name_in_log;

/// What herd7 prints for `allowed`, and what litmus7 prints for `run`.
pub fn finding(finding: &Finding) -> String {
    let program = &finding.subject.program;
    let name = program.name.replace(|c: char| !c.is_ascii_alphanumeric() && !"_/.-+[]".contains(c), "_");
    let quantifier = finding.subject.quantifier().unwrap_or(Quantifier::Forall);
    let condition =
        program.claim.as_ref().map_or("true".into(), |claim| condition(program, &claim.condition));
    let is_run = finding.run.is_some();

    let mut rows = finding.rows();
    rows.retain(|row| !is_run || row.seen.is_some());
    let holds = |row: &Row| row.satisfies.unwrap_or(true);
    let weight = |wanted| -> u64 {
        rows.iter().filter(|row| holds(row) == wanted).map(|row| if is_run { row.count() } else { 1 }).sum()
    };
    let (holding, failing) = (weight(true), weight(false));
    let (kind, is_validated, positive, negative) = match quantifier {
        Quantifier::Exists => ("Allowed", holding > 0, holding, failing),
        Quantifier::Forall => ("Required", failing == 0, holding, failing),
        Quantifier::Never => ("Forbidden", holding == 0, failing, holding),
    };
    // herd7's words for a result that leaves executions out, and for one with an undefined execution.
    let (is_partial, faults) = match is_run {
        true => (finding.timeouts().is_some(), finding.faults().iter().any(|row| row.seen.is_some())),
        false => (!finding.allowed().is_complete() || finding.can_hang(), finding.can_fault()),
    };
    let is_validated = is_validated && !faults && !(is_partial && rows.is_empty());
    let answer = match (faults, is_validated) {
        (true, _) => "Undef",
        (_, true) => "Ok",
        (_, false) => "No",
    };
    let answer = if is_partial { format!("Loop {answer}") } else { answer.into() };

    let mut lines = vec![format!("Test {name} {kind}")];
    if is_run {
        lines.push(format!("Histogram ({} states)", rows.len()));
        lines.extend(rows.iter().map(|row| {
            let sign = if holds(row) != (quantifier == Quantifier::Forall) { '*' } else { ':' };
            format!("{:<6}{sign}>{}", row.count(), state(program, row))
        }));
        let not = if is_validated { "" } else { "NOT " };
        lines.push(format!("{answer}\n\nWitnesses\nPositive: {positive}, Negative: {negative}"));
        lines.push(format!("Condition {quantifier} ({condition}) is {not}validated"));
    } else {
        lines.push(format!("States {}", rows.len()));
        lines.extend(rows.iter().map(|row| state(program, row)));
        lines.push(format!("{answer}\nWitnesses\nPositive: {positive} Negative: {negative}"));
        lines.push(format!("Condition {quantifier} ({condition})"));
    }
    let observation = match (holding, failing) {
        (0, _) => "Never",
        (_, 0) => "Always",
        _ => "Sometimes",
    };
    lines.push(format!("Observation {name} {observation} {holding} {failing}\n\n"));
    lines.join("\n")
}

fn assignment(program: &Program, location: &Location, bits: u64) -> String {
    let (name, value) = (name_in_log(location), program.value(bits, location.width, location.signed));
    match location.place {
        Place::Memory(_) if array_of(location).is_none() => format!("[{name}]={value}"),
        _ => format!("{name}={value}"),
    }
}

fn array_of(location: &Location) -> Option<&str> {
    location.name.split_once('[').map(|(array, _)| array)
}

/// Registers by core and name, and then memory by name. An array that the test names whole is `t={1,2}`.
fn state(program: &Program, row: &Row) -> String {
    let mut pairs: Vec<_> = program.observed().iter().zip(&row.outcome.0).collect();
    pairs.sort_by_key(|(location, _)| match location.place {
        Place::Register(core, _) => (core.index(), &*location.name, 0),
        Place::Memory(address) => (usize::MAX, array_of(location).unwrap_or(&location.name), address.0),
    });
    let mut bindings = Vec::new();
    for group in pairs.chunk_by(|(a, _), (b, _)| array_of(a).is_some() && array_of(a) == array_of(b)) {
        let size: u64 = group.iter().map(|(location, _)| location.width.bytes()).sum();
        let is_whole = |array: &&str| {
            program.whole_arrays.iter().any(|name| name == array)
                && program.symbols.iter().any(|symbol| symbol.name == *array && symbol.size == size)
        };
        if let Some(array) = array_of(group[0].0).filter(is_whole) {
            let values =
                group.iter().map(|&(it, &bits)| program.value(bits, it.width, it.signed).to_string());
            bindings.push(format!("{array}={{{}}};", values.collect::<Vec<_>>().join(",")));
        } else {
            bindings.extend(group.iter().map(|&(location, &bits)| assignment(program, location, bits) + ";"));
        }
    }
    bindings.join(" ")
}

fn condition(program: &Program, whole: &Condition) -> String {
    let conjunct = |part: &Condition| match part {
        Condition::Any(parts) if parts.len() > 1 => format!("({})", condition(program, part)),
        _ => condition(program, part),
    };
    match whole {
        Condition::Equals { location, value } => assignment(program, &program.locations[*location], *value),
        Condition::Not(inner) => format!("not ({})", condition(program, inner)),
        Condition::All(parts) if parts.is_empty() => "true".into(),
        Condition::Any(parts) if parts.is_empty() => "false".into(),
        Condition::All(parts) => parts.iter().map(conjunct).collect::<Vec<_>>().join(" /\\ "),
        Condition::Any(parts) => parts.iter().map(conjunct).collect::<Vec<_>>().join(" \\/ "),
    }
}
