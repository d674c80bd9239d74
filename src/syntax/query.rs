//! A second condition on a program, which leaves the program's own claim and locations in place.

use super::{Diagnostics, Overrides, Parsed, Source, parse};
use crate::program::{Condition, Probe, Program, Quantifier};

/// Reads `text`, the value of `flag`, and has `program` observe whatever more it names.
pub fn query(
    source: &Source,
    program: &mut Program,
    flag: &str,
    text: &str,
) -> Result<(Condition, Diagnostics), Diagnostics> {
    let overrides = Overrides { claim: Some((Quantifier::Exists, text.into())), ..source.overrides.clone() };
    let of_flag = |diagnostics: Diagnostics| diagnostics.of_flag("--exists", flag);
    let Parsed { program: asked, warnings } =
        parse(&Source { overrides, ..source.clone() }).map_err(of_flag)?;
    for misreading in asked.misreadings {
        if !program.misreadings.contains(&misreading) {
            program.misreadings.push(misreading);
        }
    }
    let mut condition = asked.claim.expect("a claim was given").condition;
    let observed = program.observed;
    let (filtered, guessed) =
        (program.locations.split_off(observed), program.guessed_widths.split_off(&observed));
    renumber(&mut condition, &mut |index| {
        let mut location = asked.locations[index].clone();
        let known = &mut program.locations;
        let same = known.iter().position(|it| (it.place, it.width) == (location.place, location.width));
        let at = same.unwrap_or_else(|| {
            if known.iter().any(|other| other.name == location.name) {
                location.name_its_width();
            }
            known.push(location);
            known.len() - 1
        });
        program.guessed_widths.extend(asked.guessed_widths.contains(&index).then_some(at));
        at
    });
    program.observed = program.locations.len();
    program.locations.extend(filtered);
    let added = program.observed - observed;
    let mut moved = |index| if index < observed { index } else { index + added };
    if let Some(filter) = &mut program.filter {
        renumber(filter, &mut moved);
    }
    for probe in program.properties.iter_mut().flat_map(|property| &mut property.probes) {
        if let Probe::Location(index) = probe {
            *index = moved(*index);
        }
    }
    program.guessed_widths.extend(guessed.into_iter().map(moved));
    Ok((condition, of_flag(warnings)))
}

fn renumber(condition: &mut Condition, new: &mut impl FnMut(usize) -> usize) {
    match condition {
        Condition::Equals { location, .. } => *location = new(*location),
        Condition::Not(inner) => renumber(inner, new),
        Condition::All(parts) | Condition::Any(parts) => {
            parts.iter_mut().for_each(|part| renumber(part, new))
        }
    }
}
