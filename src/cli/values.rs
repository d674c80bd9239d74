//! The values of flags, as people type them.

use crate::analysis::Shard;
use crate::model::Model;
use crate::model::cat::library;
use crate::report::numbers::grouped;
use crate::syntax::near_miss;
use clap::builder::{PossibleValue, TypedValueParser};
use std::ffi::OsStr;
use std::ops::RangeInclusive;

/// The largest count of anything, which every reader of JSON holds exactly.
pub const LARGEST: u64 = 1_000_000_000_000_000;

/// `10000`, `10_000`, `10,000`, `1e4` or `2.5e3`, times `unit`, if that is a whole number.
fn scaled(text: &str, unit: u64) -> Option<u128> {
    let (digits, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let is_grouped = whole.split(',').skip(1).all(|group| group.len() == 3);
    // `1.000` is a thousand in much of the world, and one in the rest.
    let is_ambiguous = fraction.len() == 3 && unit == 1 && digits == text;
    let digits: String =
        whole.replace(',', "").chars().chain(fraction.chars()).filter(|&c| c != '_').collect();
    let number: u128 = digits.parse().ok().filter(|_| is_grouped && !is_ambiguous)?;
    let number =
        number.saturating_mul(unit.into()).saturating_mul(10u128.saturating_pow(exponent.parse().ok()?));
    let divisor = 10u128.checked_pow(fraction.replace('_', "").len().try_into().ok()?)?;
    (number == u128::MAX || number.is_multiple_of(divisor)).then_some(number / divisor)
}

/// A number that may end in k, M, G or T, each `step` times the last.
fn with_unit(text: &str, step: u64) -> Option<u128> {
    let power = ['k', 'm', 'g', 't'].iter().position(|&unit| text.ends_with(unit));
    match power {
        Some(power) => scaled(text[..text.len() - 1].trim_end(), step.pow(power as u32 + 1)),
        None => scaled(text, 1),
    }
}

fn within(number: u128, range: &RangeInclusive<u64>) -> Result<u64, String> {
    let number = u64::try_from(number).ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("it must be from {} to {}", grouped(range.start()), grouped(range.end())))
}

pub fn count(text: &str, range: RangeInclusive<u64>) -> Result<u64, String> {
    let number = with_unit(&text.trim().to_ascii_lowercase(), 1000);
    within(number.ok_or("expected a whole number, such as 5000, 10_000, 1e7 or 5M")?, &range)
}

/// A parser of counts in `range`.
pub fn count_in(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| count(text, range.clone())
}

pub fn size(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_lowercase();
    let text = text.strip_suffix("ib").or(text.strip_suffix('b')).unwrap_or(&text);
    let bytes = with_unit(text, 1024).ok_or("expected a size, such as 512M or 8G")?;
    within(bytes, &(1..=16 << 30)).map_err(|_| "it must be from 1 byte to 16G".into())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seed {
    Fixed(u64),
    Random,
}

pub fn seed(text: &str) -> Result<Seed, String> {
    let text = text.trim().to_ascii_lowercase();
    match text.strip_prefix("0x") {
        _ if text == "random" => Some(Seed::Random),
        Some(digits) => u64::from_str_radix(digits, 16).ok().map(Seed::Fixed),
        None => count(&text, 0..=u64::MAX).ok().map(Seed::Fixed),
    }
    .ok_or("expected `random`, or a whole number below 2^64".into())
}

pub fn shard(text: &str) -> Result<Shard, String> {
    const MOST: u64 = 1_000_000;
    let (index, total) = text.split_once('/').ok_or("expected I/N, as in 3/16")?;
    let total = count(total, 1..=MOST).map_err(|cause| format!("for N, {cause}"))?;
    let index = count(index, 1..=total).map_err(|cause| format!("for I, {cause}"))?;
    Ok(Shard { index: index as u32, count: total as u32 })
}

/// What `--mem` names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Models {
    All,
    Listed(Vec<Model>),
    /// Names of which some are `.cat` files, which are read once the other flags are known.
    WithFiles(Vec<String>),
}

/// What to put after a name that is not known, if `near` is what may have been meant.
pub fn hint(near: Option<&str>) -> String {
    near.map_or(String::new(), |near| format!(" (did you mean `{near}`?)"))
}

pub fn model(name: &str) -> Result<Model, String> {
    let names = Model::ALL.map(Model::name);
    Model::ALL.into_iter().find(|model| model.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
        let guess = hint(near_miss(name, names.into_iter().chain(library::only_in_cat())));
        format!("unknown model `{name}`{guess}; the models are {}, rvwmo, or a .cat file", names.join(", "))
    })
}

pub fn models(text: &str) -> Result<Models, String> {
    if text.trim().eq_ignore_ascii_case("all") {
        return Ok(Models::All);
    }
    if text.split(',').map(str::trim).any(super::cat::is_named) {
        let names: indexmap::IndexSet<_> =
            text.split(',').map(str::trim).filter(|it| !it.is_empty()).collect();
        return Ok(Models::WithFiles(names.into_iter().map(String::from).collect()));
    }
    let names = text.split([',', ' ']).filter(|name| !name.is_empty());
    let models: indexmap::IndexSet<_> = names.map(model).collect::<Result<_, _>>()?;
    if models.is_empty() {
        return Err("expected a model, a list such as tso,pso, or `all`".into());
    }
    Ok(Models::Listed(models.into_iter().collect()))
}

/// A parser that also tells the shell's completion some values.
#[derive(Clone)]
pub struct Suggesting<Parser>(pub Parser, pub Vec<&'static str>);

impl<Parser: TypedValueParser> TypedValueParser for Suggesting<Parser> {
    type Value = Parser::Value;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Self::Value, clap::Error> {
        self.0.parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.1.iter().map(|&name| PossibleValue::new(name))))
    }
}

/// Splits at the commas that are in no brackets: `a(1,2),b` has two items.
pub fn items(lists: &[String]) -> Vec<String> {
    let split = |list: &String| {
        let mut depth = 0i64;
        let is_separator = |character| {
            depth += i64::from(character == '(') - i64::from(character == ')');
            character == ',' && depth == 0
        };
        list.split(is_separator).map(|item| item.trim().to_owned()).collect::<Vec<_>>()
    };
    lists.iter().flat_map(split).collect()
}

/// `--flag=value`, as the user would write it.
pub fn word(flag: &str, value: &impl clap::ValueEnum) -> String {
    value.to_possible_value().map_or(String::new(), |value| format!("{flag}={}", value.get_name()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_read_exactly() {
        for (text, value) in [
            ("1e7", 10_000_000),
            ("1E+3", 1000),
            ("2.5e3", 2500),
            ("10_000", 10_000),
            ("1,000,000", 1_000_000),
            ("5M", 5_000_000),
            ("1.1k", 1100),
            (" 7 ", 7),
        ] {
            assert_eq!(count(text, 1..=LARGEST), Ok(value), "{text}");
        }
        assert_eq!(seed("18446744073709551615"), Ok(Seed::Fixed(u64::MAX)));
        assert_eq!([size("512M"), size("2GiB"), size("1.5 kb")], [Ok(512 << 20), Ok(2 << 30), Ok(1536)]);
    }

    #[test]
    fn a_doubtful_count_is_refused() {
        for text in ["", "k", "1.5", "1,5", "1.000", "-1", "1e-3", "0", "1e99", "1e4000000000", "nan", "5é"]
        {
            assert!(count(text, 1..=LARGEST).is_err(), "{text}");
        }
    }

    #[test]
    fn lists_keep_their_order_and_their_brackets() {
        assert_eq!(models("PSO, tso,pso"), Ok(Models::Listed(vec![Model::Pso, Model::Tso])));
        assert_eq!(items(&["w(1,2), r".into(), "x".into()]), ["w(1,2)", "r", "x"]);
    }
}
