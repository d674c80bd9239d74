//! The logs that litmus7 writes on real hardware.

use crate::program::{Location, Outcome, Place, Program};
use indexmap::IndexMap;

/// A final state: each location, less its square brackets, with its value as printed.
pub type LoggedState = Vec<(String, String)>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HardwareTest {
    pub name: String,
    /// Each state that was seen, and how often.
    pub histogram: Vec<(LoggedState, u64)>,
}

/// Every test in a log. Several runs of one test add up. An error names its line.
pub fn read_log(text: &str) -> Result<Vec<HardwareTest>, String> {
    let mut tests: IndexMap<&str, IndexMap<LoggedState, u64>> = IndexMap::new();
    let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..).peekable();
    while let Some((line, number)) = lines.next() {
        // With `-kind false`, litmus7 runs the two lines together: `Test SBHistogram (2 states)`.
        let (title, joined) = line.split_at(line.rfind("Histogram (").unwrap_or(line.len()));
        let Some(name) = test_name(title) else {
            if line.starts_with("Histogram (") || histogram_row(line).is_some() {
                return Err(format!("line {number}: this belongs to no `Test` line and its histogram"));
            }
            continue;
        };
        let shown = name.escape_debug();
        let heading = match joined {
            "" => lines.find(|(line, _)| !line.is_empty()).map_or("", |(line, _)| line),
            _ => joined,
        };
        if heading.starts_with("States ") {
            return Err(format!(
                "line {number}: test {shown} has no counts: is this herd7's log, not litmus7's?"
            ));
        }
        let states = histogram_size(heading).ok_or_else(|| {
            format!("line {number}: test {shown} is not followed by `Histogram (N states)`")
        })?;
        let histogram = tests.entry(name).or_default();
        for read in 0..states {
            let (line, number) = lines.find(|(line, _)| !line.is_empty()).unwrap_or(("", number));
            let (count, state) = histogram_row(line).ok_or_else(|| {
                format!("line {number}: the histogram of test {shown} stops after {read} of {states} states")
            })?;
            let state = read_state(state)
                .ok_or_else(|| format!("line {number}: expected a state, as in `0:EAX=1; [x]=2;`"))?;
            let too_large = || format!("line {number}: the count is too large");
            let total = histogram.entry(state).or_default();
            *total = count.parse().ok().and_then(|count| total.checked_add(count)).ok_or_else(too_large)?;
        }
        if histogram.values().try_fold(0u64, |sum, &count| sum.checked_add(count)).is_none() {
            return Err(format!("line {number}: the counts of test {shown} are too large"));
        }
    }
    if tests.is_empty() {
        return Err("no test was found: a litmus7 log has lines such as `Test SB Allowed`".into());
    }
    let test = |(name, histogram): (&str, IndexMap<_, _>)| HardwareTest {
        name: name.into(),
        histogram: histogram.into_iter().collect(),
    };
    Ok(tests.into_iter().map(test).collect())
}

fn test_name(line: &str) -> Option<&str> {
    match line.split_whitespace().take(4).collect::<Vec<_>>()[..] {
        ["Test", name]
        | ["Test", name, "Allowed" | "Forbidden" | "Required" | "Allow" | "Forbid" | "Require"] => Some(name),
        _ => None,
    }
}

fn histogram_size(line: &str) -> Option<usize> {
    line.strip_prefix("Histogram")?.trim_start().strip_prefix('(')?.split_whitespace().next()?.parse().ok()
}

/// Splits `40410 :>x=1;`. A star in place of the colon marks a state that the condition asks about.
fn histogram_row(line: &str) -> Option<(&str, &str)> {
    let (count, state) = line.split_once('>')?;
    let count = count.strip_suffix([':', '*'])?.trim_end();
    (!count.is_empty() && count.bytes().all(|byte| byte.is_ascii_digit())).then_some((count, state))
}

/// An array, `t={1,2}`, gives a binding for each element.
fn read_state(text: &str) -> Option<LoggedState> {
    let mut state = LoggedState::new();
    for binding in text.trim().split_inclusive(';') {
        let (location, value) = binding.strip_suffix(';')?.split_once('=')?;
        let (location, value) = (location.trim(), value.trim());
        let name = location.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(location);
        if name.is_empty() || value.is_empty() {
            return None;
        }
        let element = |(index, value): (usize, &str)| (format!("{name}[{index}]"), value.trim().to_owned());
        match value.strip_prefix('{') {
            Some(list) => state.extend(list.strip_suffix('}')?.split(',').enumerate().map(element)),
            None => state.push((name.to_owned(), value.to_owned())),
        }
    }
    Some(state)
}

impl HardwareTest {
    /// The histogram as outcomes of `program`, each once. The two must record the same locations.
    pub fn outcomes(&self, program: &Program) -> Result<Vec<(Outcome, u64)>, String> {
        let mut outcomes: IndexMap<Outcome, u64> = IndexMap::new();
        for (state, count) in &self.histogram {
            let outcome = outcome_of(state, program)
                .map_err(|cause| format!("the log's test {} {cause}", self.name.escape_debug()))?;
            *outcomes.entry(outcome).or_default() += count;
        }
        Ok(outcomes.into_iter().collect())
    }
}

fn outcome_of(state: &LoggedState, program: &Program) -> Result<Outcome, String> {
    let locations = program.observed();
    let mut values = vec![None; locations.len()];
    for (name, value) in state {
        let (shown, shown_value) = (name.escape_debug(), value.escape_debug());
        let index = locations
            .iter()
            .position(|location| is_named(location, name))
            .ok_or_else(|| format!("records {shown}, which the program does not observe"))?;
        let bits = bits_of(value, &locations[index], program)
            .ok_or_else(|| format!("gives {shown} the value {shown_value}, which it cannot hold"))?;
        // A log may give an element both alone and in its array.
        if values[index].replace(bits).is_some_and(|earlier| earlier != bits || !name.ends_with(']')) {
            return Err(format!("records {shown} twice in one state"));
        }
    }
    let value = |(value, location): (Option<u64>, &Location)| {
        value.ok_or_else(|| format!("does not record {}, which the program observes", location.name))
    };
    values.into_iter().zip(locations).map(value).collect::<Result<_, _>>().map(Outcome)
}

/// A location's name in the few characters that herd's tools read: `0:o0`, `t[1]` and `buf.8`.
pub fn name_in_log(location: &Location) -> String {
    match location.place {
        Place::Register(..) => location.name.replace('%', ""),
        Place::Memory(_) if location.name.ends_with(']') => location.name.clone(),
        Place::Memory(_) => dotted(&location.name),
    }
}

fn dotted(name: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '_', ".")
}

/// Versions of litmus7 differ in the case of registers, and print `rax` or `eax` for one register.
fn is_named(location: &Location, name: &str) -> bool {
    let plain = |name: &str| name.to_ascii_lowercase().replace('%', "").replace(":e", ":r");
    location.name == name
        || name_in_log(location) == name
        || dotted(&location.name) == name
        || matches!(location.place, Place::Register(..)) && plain(&location.name) == plain(name)
}

fn bits_of(value: &str, location: &Location, program: &Program) -> Option<u64> {
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    };
    let address = || {
        let (name, offset) = value.split_once('+').unwrap_or((value, "0"));
        let symbol = program.symbols.iter().find(|symbol| symbol.name == name)?;
        number(offset)?.checked_add(symbol.address.0.into())
    };
    let value = number(value).or_else(address)?;
    location.width.holds(value).then(|| location.width.truncate(value as u64))
}
